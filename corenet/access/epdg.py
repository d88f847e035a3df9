"""The SWm and S2b side of a reference ePDG (TS 23.402 7.2.4 and 7.2.5, TS 33.402 8.2.2 and 13.3)."""

from collections.abc import Awaitable, Callable
from functools import partial

from corenet.access.gateway import DUAL_STACK, Attachment, Gateway, PdnSettings
from corenet.access.ue import Ue
from corenet.access.ue.eap_peer import EapPeer
from corenet.identity import WILDCARD_APN, apn_name, imei_of_15_digits, imsi_in_user_name, parse_nai
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.eap.packet import EapError
from corenet.protocols.gtp.accesses import S2B
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.options import ASK_FOR_DNS_AND_PCSCF
from corenet.protocols.gtp.values import Paa

_UE_LOCAL_ADDRESS = "198.51.100.7"  # only ever reported; nothing is sent to it
_MOST_ROUNDS = 20


class Epdg(Gateway):
    application = "SWm"
    access = S2B

    async def attach(
        self,
        ue: Ue,
        apn: str | None = None,
        emergency: bool = False,
        imei_first: bool = True,
        handover: Paa | None = None,
    ) -> Attachment:
        """`handover` holds the addresses that the UE has on its other access."""
        attachment = await self.authenticate(ue, apn, emergency, imei_first)
        if attachment.is_authorized:
            await self.connect(attachment, handover or DUAL_STACK, handover=handover is not None)
        return attachment

    async def authenticate(
        self,
        ue: Ue,
        apn: str | None = None,
        emergency: bool = False,
        imei_first: bool = True,
        avps: AvpValues | None = None,
        session_id: str | None = None,
    ) -> Attachment:
        """Without `imei_first`, the IMEI is given only when asked for. `avps` add to a DER's, or replace them."""
        peer, attachment = EapPeer(ue, emergency), Attachment(session_id or self.diameter.new_session_id(), emergency)
        attachment.imei = imei_of_15_digits(ue.imei) if imei_first or ue.usim is None else None
        attachment.imsi, attachment.requested_apn = ue.imsi, apn and apn_name(apn)
        first = payload = peer.identity_response()
        request = self.der_avps(attachment, peer.identity.decode(), apn)
        for _ in range(_MOST_ROUNDS):
            answer = await self.relay(attachment, request, payload, not (attachment.answers or session_id), avps)
            if answer.result == results.MULTI_ROUND_AUTH:
                try:
                    payload = peer.respond(answer.get("EAP-Payload", b""))
                except EapError:
                    break
            elif self.is_asked_for_imei(attachment):
                attachment.imei, payload = imei_of_15_digits(ue.imei), first
            else:
                break
        self.conclude(
            attachment, partial(self.authenticate, ue, apn, emergency, imei_first, avps, attachment.session_id)
        )
        if not attachment.authenticated:
            peer.keys = None
        msk = answer.get("EAP-Master-Session-Key")
        attachment.keys_match = msk is not None and msk == peer.msk
        return attachment

    def der_avps(self, attachment: Attachment, identity: str, apn: str | None) -> AvpValues:
        """What every DER of the session has."""
        return {
            "Session-Id": attachment.session_id,
            "Auth-Request-Type": epc.AuthRequestType.AUTHORIZE_AUTHENTICATE,
            "User-Name": identity,
            "RAT-Type": epc.RatType.WLAN,
            "Service-Selection": None if attachment.emergency else apn,
            "MIP6-Feature-Vector": epc.Mobility.GTPV2_SUPPORTED,
            "UE-Local-IP-Address": attachment.location[0] if attachment.location else _UE_LOCAL_ADDRESS,
            "Emergency-Services": epc.EMERGENCY_INDICATION if attachment.emergency else None,
        }

    async def relay(
        self, attachment: Attachment, usual: AvpValues, payload: bytes, opens: bool, avps: AvpValues | None = None
    ) -> Message:
        this_round = {"EAP-Payload": payload, "Terminal-Information": epc.terminal_information(attachment.imei)}
        attachment.answers.append(
            await self.ask_aaa("DER", usual | this_round | (avps or {}), attachment.emergency, opens)
        )
        return attachment.answers[-1]

    def is_asked_for_imei(self, attachment: Attachment) -> bool:
        """TS 33.402 13.3, step 5."""
        is_refusal = attachment.imei or attachment.answers[-1].get("EAP-Payload")
        return attachment.emergency and attachment.result == results.USER_UNKNOWN and not is_refusal

    def conclude(self, attachment: Attachment, renew: Callable[[], Awaitable[Attachment]] | None = None) -> None:
        identity = attachment.answers[-1].get("Mobile-Node-Identifier", "")
        attachment.authenticated = attachment.is_authorized and parse_nai(identity).imei is None
        attachment.imsi = imsi_in_user_name(identity) or attachment.imsi
        self.remember(attachment, renew)

    async def connect(
        self, attachment: Attachment, paa: Paa = DUAL_STACK, ies: IeValues | None = None, handover: bool = False
    ) -> None:
        """`ies` add to those of the Create Session Request, or replace them."""
        subscribed = ApnConfiguration.read(attachment.answers[-1].group("APN-Configuration"))
        if attachment.emergency or not (subscribed.qos and subscribed.ambr):
            settings = self.emergency_data
        else:
            apn = attachment.requested_apn if subscribed.name == WILDCARD_APN else None  # TS 29.273 7.1.2.1.2
            settings = PdnSettings(apn or subscribed.name, subscribed.qos, subscribed.ambr)
        own = {"UE Local IP Address": _UE_LOCAL_ADDRESS, "APCO": ASK_FOR_DNS_AND_PCSCF, **attachment.location_ies}
        await self.create_session(attachment, settings, paa, own | (ies or {}), handover)
