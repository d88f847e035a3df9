"""What the HSS starts by itself: deregistration and profile push (TS 29.273 8.1.2.2.3 and 8.1.2.3)."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

from pydantic import Field

from corenet.journal import Caller
from corenet.nodes.hss.registrations import FEATURES, Registration, Registrations
from corenet.nodes.hss.user_data import subscription_of
from corenet.nodes.session_directory import Action, Inapplicable, Report, Session
from corenet.profile.apns import AmbrSettings, QosSettings
from corenet.profile.fields import Inconsistent, Qci, Request
from corenet.profile.subscribers import RangeIndex, SubscribedQos, Subscriber
from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.features import SWX_PCSCF_RESTORATION, supported_features
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.runtime.threads import SLICE, in_slices
from corenet.store import Store
from corenet.transport.diameter import DiameterNode
from corenet.transport.diameter.answers import explain, is_unanswered

_REASONS, _RESTORATION = names_in("Reason-Code"), names_in("PPR-Flags").PCSCF_RESTORATION
_LEFT_ALONE = Report("the HSS leaves an emergency connection alone (TS 23.402 4.5.7.2.1)")


class Deregister(Request):
    """The HSS sends RTR, and the AAA server aborts the user's sessions, except for an emergency."""

    reason: Literal["permanent-termination", "new-server-assigned"] = "permanent-termination"


class PushProfile(Request):
    """The HSS sends PPR, and the AAA server asks the gateway to re-authorize."""


class ChangeQos(Request):
    """Changes what the subscriber has for this APN and pushes it. The gateway is to send a Modify Bearer Command."""

    qci: Qci | None = None
    arp: int | None = Field(default=None, ge=1, le=15)
    ambr: AmbrSettings | None = None


class RestorePcscf(Request):
    """The HSS asks for P-CSCF restoration: an Update Bearer Request if extended, else Delete Bearer with cause 8."""

    extended: bool | None = Field(default=None, description="By default, if the UE supports it")


class HssInitiatedProcedures:
    """Sends RTR and PPR, when a registered subscriber changes in the store or a tester asks for it."""

    def __init__(self, diameter: DiameterNode, store: Store, registrations: Registrations) -> None:
        self._diameter, self._store, self._registrations = diameter, store, registrations
        self._changed: dict[str, None] = {}
        store.on_change = self._on_change
        self.actions = {
            "deregister": Action(False, Deregister, self._deregister),
            "push-profile": Action(False, PushProfile, self._push_profile),
            "change-qos": Action(True, ChangeQos, self._change_qos),
            "restore-pcscf": Action(True, RestorePcscf, self._restore_pcscf),
        }

    def reset(self) -> None:
        self._changed.clear()

    def hand_over(self, imsi: str, former: Registration, caller: Caller) -> None:
        """Takes a user from an AAA server that another has declared failed, and tries to tell it."""
        self._registrations.remove(imsi)
        self._diameter.environment.tasks.start(self._tell_of_end(imsi, former, caller, _REASONS.NEW_SERVER_ASSIGNED))

    def _on_change(self, imsis: Sequence[str], ranges: Sequence[Subscriber]) -> None:
        if len(imsis) > SLICE or ranges:
            self._diameter.environment.tasks.start(self._look_through(imsis, ranges))
        else:
            self._note(imsis)

    async def _look_through(self, imsis: Sequence[str], ranges: Sequence[Subscriber]) -> None:
        async for some in in_slices(imsis):
            self._note(some)
        index = RangeIndex(ranges)
        async for some in in_slices(self._registrations.imsis() if ranges else ()):
            self._note(filter(index.find, some))

    def _note(self, imsis: Iterable[str]) -> None:
        registered = [imsi for imsi in imsis if self._registrations.get(imsi)]
        if registered and not self._changed:
            self._diameter.environment.tasks.start(self._tell_of_changes())
        self._changed.update(dict.fromkeys(registered))

    async def _tell_of_changes(self) -> None:
        """Pushes the changed subscribers one at a time, since an import may change a great many."""
        while self._changed:
            imsi = next(iter(self._changed))
            if registration := self._registrations.get(imsi):
                sent = self._store.subscriber(self._store.profile, imsi)
                await self._push(imsi, registration, Caller(imsi))
                if sent is not self._store.subscriber(self._store.profile, imsi):
                    continue
            self._changed.pop(imsi, None)

    async def _push(self, imsi: str, registration: Registration, caller: Caller) -> Report | None:
        profile = self._store.profile
        subscriber = self._store.subscriber(profile, imsi)
        if subscriber is None or not subscriber.non_3gpp_subscription:
            return await self._terminate(imsi, registration, caller, _REASONS.PERMANENT_TERMINATION)
        data = subscription_of(imsi, subscriber, profile, registration).avps()
        return await self._ask(registration, "PPR", {"User-Name": imsi, "Non-3GPP-User-Data": data}, caller)

    async def _terminate(self, imsi: str, registration: Registration, caller: Caller, reason: int) -> Report | None:
        self._registrations.remove(imsi)
        return await self._tell_of_end(imsi, registration, caller, reason)

    async def _tell_of_end(self, imsi: str, registration: Registration, caller: Caller, reason: int) -> Report | None:
        avps = {"User-Name": imsi, "Deregistration-Reason": {"Reason-Code": reason}}
        return await self._ask(registration, "RTR", avps, caller)

    async def _ask(self, registration: Registration, name: str, avps: AvpValues, caller: Caller) -> Report | None:
        """Sends RTR or PPR. Returns the report of a failure, or None if the AAA server has accepted it."""
        if name == "PPR":
            avps["Supported-Features"] = supported_features(FEATURES)
        answer: Message = await self._diameter.request_back(registration.origin, "SWx", name, avps, caller)
        if answer.succeeded:
            return None
        return Report(explain(answer, "AAA server"), "SWx", name, None if is_unanswered(answer) else answer)

    async def _deregister(self, session: Session, wanted: Deregister) -> Report | None:
        reason = getattr(_REASONS, wanted.reason.upper().replace("-", "_"))
        return await self._terminate(*self._registration_of(session), session.caller, reason)

    async def _push_profile(self, session: Session, wanted: PushProfile) -> Report | None:
        return await self._push(*self._registration_of(session), session.caller)

    async def _change_qos(self, session: Session, wanted: ChangeQos) -> Report | None:
        if session.emergency:
            return _LEFT_ALONE
        (imsi, _), profile, apn = self._registration_of(session), self._store.profile, session.apn or ""
        subscriber = self._store.subscriber(profile, imsi)
        qos, ambr = profile.qos_of(subscriber, apn)
        changed = (
            qos._replace(qci=wanted.qci or qos.qci, arp=wanted.arp or qos.arp),
            wanted.ambr.value if wanted.ambr else ambr,
        )
        if subscriber is None or changed == (qos, ambr):
            raise Inapplicable("give a qci, an arp or an ambr that the subscriber does not have yet")
        settings = QosSettings(
            qci=changed[0].qci, arp=changed[0].arp, may_preempt=qos.may_preempt, preemptable=qos.preemptable
        )
        own = subscriber.qos | {apn: SubscribedQos(qos=settings, ambr=AmbrSettings(**changed[1]._asdict()))}
        entry = subscriber.model_copy(
            update={"imsi": imsi, "count": 1, "msisdn": subscriber.msisdn_of(imsi), "qos": own}
        )
        try:
            profile.check_subscriber(entry)
        except Inconsistent as error:
            raise Inapplicable(str(error)) from None
        await self._store.provision([entry], sqn="ignore")
        return None

    async def _restore_pcscf(self, connection: Any, wanted: RestorePcscf) -> Report | None:
        if connection.emergency:
            return _LEFT_ALONE
        (imsi, registration), apn = self._registration_of(connection), self._store.profile.apns.get(connection.apn)
        if not (apn and apn.pcscf and connection.s6b_session):
            raise Inapplicable("the connection has no P-CSCF, or no S6b session")
        if not registration.features & SWX_PCSCF_RESTORATION:
            raise Inapplicable("the AAA server has not announced P-CSCF restoration on SWx (TS 29.273 8.2.3.16)")
        if wanted.extended and not connection.takes_new_pcscf:
            raise Inapplicable("the UE has not announced P-CSCF reselection, or its mode allows only the basic form")
        connection.takes_new_pcscf &= wanted.extended is not False
        avps = {"User-Name": imsi, "Non-3GPP-User-Data": {}, "PPR-Flags": _RESTORATION}  # TS 29.273 8.1.2.3.2
        return await self._ask(registration, "PPR", avps, connection.caller)

    def _registration_of(self, session: Session) -> tuple[str, Registration]:
        registration = self._registrations.get(session.imsi or "") if session.authenticated else None
        if registration is None or session.imsi is None:
            raise Inapplicable("this core's HSS has not registered the user")
        return session.imsi, registration
