"""Deliberate defects of the reference ePDG, which show that a scenario can fail."""

from collections.abc import Awaitable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

from corenet.access.epdg.features import DEFECTS, Feature
from corenet.access.epdg.ike_auth import CoreProcedures, Responder
from corenet.access.epdg.ike_sa import IkeSa
from corenet.access.epdg.ike_sa_init import Handshake
from corenet.access.epdg.packet_defects import EpdgWithPacketDefects
from corenet.access.epdg.settings import EpdgSettings
from corenet.access.epdg.swu import SwuEpdg
from corenet.access.gateway.attachment import Attachment, PdnSettings
from corenet.journal import Address, Trace
from corenet.profile import Profile
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.message import Message as GtpMessage
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.values import Cause, Paa
from corenet.protocols.ikev2 import swu
from corenet.protocols.ikev2.message import Header
from corenet.protocols.ikev2.numbers import CFG_REPLY, Exchange, IdType, Notice
from corenet.protocols.ikev2.payloads import Auth, Config, IdResponder, Notify, Payload, Sa
from corenet.transport.gtp import Request
from corenet.transport.ike import Exchanges, Path

_LEFT_OUT_AVPS = {"no-emergency-indication": "Emergency-Services", "no-terminal-information": "Terminal-Information"}
_LEFT_OUT_IES = {"no-mei": "MEI", "no-local-address": "UE Local IP Address"}
_LEFT_OUT_FLAGS = {"no-uimsi": "UIMSI", "no-handover-indication": "HI"}


def reference_epdg(
    endpoints: Mapping[str, Mapping[str, Any]],
    settings: EpdgSettings,
    listen: Sequence[Address],
    defects: Collection[str],
    profile: Profile,
) -> SwuEpdg:
    """Makes the reference ePDG, with the named defects if there are any."""
    if not defects:
        return SwuEpdg(endpoints, settings, listen)
    return DefectiveEpdg(endpoints, settings, listen).with_defects(defects, profile)


def _refuse_bearer(request: Request, trace: Trace) -> IeValues:
    cause = Cause(Causes.SERVICE_NOT_SUPPORTED)
    return {"Cause": cause, "Bearer Context": {"EBI": 0, "Cause": cause}}


class DefectiveEpdg(EpdgWithPacketDefects):
    """A reference ePDG with some of the `DEFECTS`."""

    def with_defects(self, defects: Collection[str], profile: Profile) -> Self:
        """Sets the defects, before it starts. The first ordinary APN of `profile` stands for a subscription."""
        assert set(defects) <= DEFECTS.keys()
        self.defects, without = defects, set(self.settings.without)
        apn = next((name for name in profile.apns if name != profile.emergency.apn), "ims")
        subscribed = PdnSettings(apn, *profile.qos_of(None, apn))
        if "subscribed-apn" in defects:
            self.emergency_data = self.emergency_data._replace(apn=subscribed.apn)
        if "subscribed-qos" in defects:
            self.emergency_data = subscribed._replace(apn=self.emergency_data.apn)
        if "never-asks-imei" in defects:
            without.add(Feature.IMEI_SIGNALLING)
        if "always-unauthenticated" in defects:
            without.discard(Feature.UNAUTHENTICATED)
        if "no-retransmission" in defects:
            self.environment.limits = replace(self.environment.limits, gtp_attempts=1)
        self.settings = replace(self.settings, without=without, emergency_data=self.emergency_data)
        return self

    async def __aenter__(self) -> Self:
        await super().__aenter__()
        if "no-dedicated-bearers" in self.defects:
            self.pgw_initiated.handlers["Create Bearer Request"] = _refuse_bearer
        return self

    def new_responder(self, exchanges: Exchanges, agreed: Handshake, core: CoreProcedures) -> Responder:
        responder = _DefectiveResponder(exchanges, agreed, self.diameter.requests.new_session_id(), self.settings, core)
        responder.defects = self.defects
        return responder

    def _receive(self, header: Header, wire: bytes, path: Path) -> None:
        if "wrong-marker" in self.defects and header.exchange == Exchange.INFORMATIONAL:
            path = path._replace(is_marked=not path.is_marked)
        super()._receive(header, wire, path)

    def ask_aaa(self, name: str, avps: AvpValues, *rest: Any, **options: Any) -> Awaitable[Message]:
        left_out = {avp: None for defect, avp in _LEFT_OUT_AVPS.items() if defect in self.defects}
        return super().ask_aaa(name, avps | left_out, *rest, **options)

    def ask_pgw(self, name: str, ies: IeValues, *rest: Any, **options: Any) -> Awaitable[GtpMessage | None]:
        if name == "Create Session Request":
            flags = {flag for defect, flag in _LEFT_OUT_FLAGS.items() if defect in self.defects}
            ies = ies | {ie: None for defect, ie in _LEFT_OUT_IES.items() if defect in self.defects}
            ies["Indication"] = (ies["Indication"] or frozenset()) - flags or None
        return super().ask_pgw(name, ies, *rest, **options)

    def may_hold_back(self, attachment: Attachment) -> bool:
        return "throttles-emergencies" in self.defects or super().may_hold_back(attachment)

    async def admit(self, new: Attachment, is_first: bool) -> None:
        if not (new.emergency and "second-emergency" in self.defects):
            await super().admit(new, is_first)

    def release_tunnel(self, ike_sa: IkeSa) -> None:
        if "keeps-tunnel" not in self.defects:
            super().release_tunnel(ike_sa)


class _DefectiveResponder(Responder):
    defects: Collection[str]

    def own_identity(self, apn: IdResponder | None) -> IdResponder:
        if self.attachment.emergency and "apn-in-idr" in self.defects:
            return IdResponder(IdType.FQDN, self.settings.emergency_data.apn.encode())
        return super().own_identity(apn)

    def check_auth(self, sent: Auth, msk: bytes) -> None:
        if "unchecked-auth" not in self.defects:
            super().check_auth(sent, msk)

    def reply(self) -> Config:
        if "own-address" in self.defects:
            return Config(CFG_REPLY, tuple(swu.address_attributes(Paa("192.0.2.99"))))
        return super().reply()

    def respond(self, payloads: list[Payload]) -> None:
        unsaid = [Notify(Notice.EMERGENCY_SUPPORT)] if "no-emergency-support" in self.defects else []
        if "loose-proposal" in self.defects:
            payloads = [_without_last_transform(one) if isinstance(one, Sa) else one for one in payloads]
        super().respond([payload for payload in payloads if payload not in unsaid])


def _without_last_transform(sa: Sa) -> Sa:
    return Sa(tuple(proposal._replace(transforms=proposal.transforms[:-1]) for proposal in sa.proposals))
