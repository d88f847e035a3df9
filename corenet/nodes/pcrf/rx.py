"""Rx: a P-CSCF's calls become PCC rules (TS 29.214 4.4 and A.5)."""

from collections.abc import Awaitable, Iterator
from itertools import count

from corenet.journal import Caller, Trace
from corenet.limits import has_room
from corenet.nodes.pcrf.rules import default_qos
from corenet.nodes.pcrf.sessions import AfSession, IpCanSession, Sessions, addresses_in
from corenet.policy.decision import Refused, accept, refuse, release
from corenet.protocols.diameter import results
from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.message import Avps, AvpValues, Message
from corenet.protocols.diameter.pcc import Rule, read_rates
from corenet.protocols.gtp.tft import Flow
from corenet.qos import Ambr, Qos
from corenet.store import Store
from corenet.text import quoted
from corenet.transport.diameter import DiameterNode, Origin, Service
from corenet.transport.diameter.answers import explain

AbortCause = names_in("Abort-Cause")

_MEDIA = names_in("Media-Type")
_QCI_AND_RATE = {
    _MEDIA.AUDIO: (1, 64_000),
    _MEDIA.VIDEO: (2, 1_000_000),
}  # TS 29.213 6.3; the rates if none is asked for
_SIGNALLING, _REMOVED = names_in("Flow-Usage").AF_SIGNALLING, names_in("Flow-Status").REMOVED
_IDENTITIES = names_in("AF-Requested-Data").EPC_LEVEL_IDENTITIES
_PRECEDENCE, _MOST_PER_SESSION = 10, 32
_EMERGENCY = "TS 29.214 A.5"


class Rx:
    def __init__(self, diameter: DiameterNode, store: Store, sessions: Sessions) -> None:
        self._diameter, self._store, self._sessions = diameter, store, sessions
        self._numbers = count(1)
        diameter.offer(Service("Rx", {"AAR": self._authorize, "STR": self._terminate}, self._recognise))

    def abort(self, call: AfSession, cause: int) -> None:
        """The P-CSCF is to answer with STR. The timer is for one that does not."""
        environment = self._diameter.environment
        if call.expiry is None:
            self._diameter.request_back(
                call.origin,
                "Rx",
                "ASR",
                {"Session-Id": call.id, "Abort-Cause": cause},
                call.caller,
                call.caller.emergency,
            )
            call.expiry = environment.clock.call_later(environment.limits.aborted_call_time, self.end, call)

    def end(self, call: AfSession) -> Awaitable[Message] | None:
        """Returns the PGW's answer to come, if rules had to be removed."""
        self._sessions.forget_call(call)
        left = sorted(call.rules.intersection(call.ip_can.rules)) if call.ip_can else []
        return self._sessions.push(call.ip_can, [], left) if call.ip_can and left else None

    def _recognise(self, request: Message) -> Caller:
        known = self._sessions.calls.get(request.get("Session-Id")) or self._session_at(request)
        return known.caller if known else Caller()

    async def _authorize(self, request: Message, trace: Trace) -> AvpValues:
        known = self._sessions.calls.get(request.get("Session-Id"))
        session = known.ip_can if known else self._session_at(request)
        if session is None:
            reason = (
                "its PDN connection has ended" if known else "no PDN connection has this Framed-IP-Address or prefix"
            )
            raise Refused(refuse(results.IP_CAN_SESSION_NOT_AVAILABLE, reason, "TS 29.214 4.4.1"))
        urn = request.get("Service-URN", known and known.service_urn)
        if session.emergency and (urn or "").lower().removeprefix("urn:service:").partition(".")[0] != "sos":
            reason = f"a call on an emergency connection needs a sos Service-URN, not {quoted(urn) if urn else 'none'}"
            raise Refused(refuse(results.UNAUTHORIZED_NON_EMERGENCY_SESSION, reason, _EMERGENCY))
        call = known or AfSession(
            request.get("Session-Id"), Origin.of(request, trace), next(self._numbers), session, session.caller, urn
        )
        changes = dict(self._rules_for(request, call, session))
        self._check_room(session, call if known is None else None, len(changes))
        if known is None:
            self._sessions.calls[call.id] = call
            session.calls.append(call)

        install, remove = list(filter(None, changes.values())), [name for name, rule in changes.items() if not rule]
        call.rules = call.rules.union(changes).difference(remove)
        answer = await self._sessions.push(session, install, remove) if changes else None
        if answer and not answer.succeeded:
            if known is None and call.id in self._sessions.calls:
                self._sessions.forget_call(call)
            raise Refused(refuse(results.UNABLE_TO_COMPLY, explain(answer, "PGW"), "TS 29.214 4.4.1"))
        for rule in install[:1]:
            assert rule.qos is not None
            kind, clause = ("the emergency call", _EMERGENCY) if session.emergency else ("the call", "TS 29.214 4.4.1")
            trace.decide(accept(f"{kind} gets QCI {rule.qos.qci} and ARP {rule.qos.arp}", clause))
        gives_identities = session.emergency and request.has_flag("AF-Requested-Data", _IDENTITIES)
        return session.access | ((gives_identities and session.identities) or {})

    def _terminate(self, request: Message, trace: Trace) -> AvpValues:
        call = self._sessions.calls.get(request.get("Session-Id"))
        if call is None:
            reason = f"no Rx session has the Session-Id {quoted(request.get('Session-Id'))}"
            raise Refused(refuse(results.UNKNOWN_SESSION_ID, reason, "RFC 6733 7.1.5"))
        trace.decide(release("the call has ended", "TS 29.214 4.4.4"))
        self.end(call)
        return {}

    def _session_at(self, request: Message) -> IpCanSession | None:
        return next(filter(None, map(self._sessions.by_address.get, addresses_in(request))), None)

    def _check_room(self, session: IpCanSession, new: AfSession | None, rules: int) -> None:
        limit = self._diameter.environment.limits.sessions
        is_full = new and (
            len(session.calls) >= _MOST_PER_SESSION or not has_room(len(self._sessions.calls), limit, session.emergency)
        )
        if is_full or len(session.rules) + rules > 2 * _MOST_PER_SESSION:
            reason = f"a connection has at most {_MOST_PER_SESSION} calls and twice as many rules; the PCRF, {limit}"
            raise Refused(refuse(results.UNABLE_TO_COMPLY, reason, "RFC 6733 7.1.5"))

    def _rules_for(self, request: Message, call: AfSession, session: IpCanSession) -> Iterator[tuple[str, Rule | None]]:
        """One for each media component, by its name; None removes it."""
        default = default_qos(self._store, session)
        for media in request.groups("Media-Component-Description"):
            name = f"call-{call.number}-{media.get('Media-Component-Number', 0)}"
            earlier = session.rules.get(name)
            flows = tuple(_flows_in(media, session)) or (earlier.flows if earlier else ())
            if media.get("Flow-Status") == _REMOVED:
                yield from [(name, None)] * bool(earlier)
            elif flows and (qos := _qos_for(media, default, earlier)):
                yield name, Rule(name, _PRECEDENCE, flows, qos)


def _flows_in(media: Avps, session: IpCanSession) -> Iterator[Flow]:
    """Signalling stays on the default bearer."""
    for part in media.groups("Media-Sub-Component"):
        if part.get("Flow-Usage") != _SIGNALLING and part.get("Flow-Status") != _REMOVED:
            for description in part.all("Flow-Description"):
                try:
                    yield Flow.parse(description, ue=session.addresses)
                except ValueError as error:
                    reason = f"the flow {quoted(description)} cannot be used: {error}"
                    raise Refused(refuse(results.FILTER_RESTRICTIONS, reason, "TS 29.214 5.3.8")) from None


def _qos_for(media: Avps, default: Qos, earlier: Rule | None) -> Qos | None:
    """With the default bearer's ARP, which on an emergency connection is the reserved one."""
    asked = read_rates(media)
    if media.get("Media-Type") in _QCI_AND_RATE:
        qci, rate = _QCI_AND_RATE[media.get("Media-Type")]
        rates = asked or Ambr(rate, rate)
        return default._replace(qci=qci, mbr=rates, gbr=rates)
    if earlier and earlier.qos and asked:
        return earlier.qos._replace(mbr=asked, gbr=asked)
    return earlier.qos if earlier else None
