"""The SWm and S2b side of a reference ePDG (TS 23.402 7.2.4 and 7.2.5, TS 33.402 8.2.2 and 13.3)."""

from collections.abc import Awaitable, Callable, Collection
from functools import partial

from corenet.access.epdg import authorization
from corenet.access.gateway.attachment import Attachment
from corenet.access.gateway.base import Gateway
from corenet.access.pdn_addresses import DUAL_STACK
from corenet.access.ue import Ue
from corenet.access.ue.eap_peer import EapPeer
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.eap.packet import EapError
from corenet.protocols.gtp.interfaces import S2B
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.numbers import Container
from corenet.protocols.gtp.pco import ASK_FOR_DNS_AND_PCSCF
from corenet.protocols.gtp.values import Options, Paa
from corenet.protocols.identity import apn_name, imei_of_15_digits, imsi_in_user_name, parse_nai

_UE_LOCAL_ADDRESS = "198.51.100.7"  # only ever reported; nothing is sent to it
_MOST_ROUNDS = 20
SERVER_CONTAINERS = (Container.DNS_IPV4, Container.DNS_IPV6, Container.PCSCF_IPV4, Container.PCSCF_IPV6)


class Epdg(Gateway):
    """An ePDG without IKEv2: it runs the UE's side of EAP in the same process."""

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
        """Authenticates the UE and connects it. `handover` holds the addresses that it has on its other access."""
        attachment = await self.authenticate(ue, apn, emergency, imei_first)
        if attachment.is_authorized:
            paa = handover or authorization.addresses(attachment, DUAL_STACK)
            await self.connect(attachment, paa, handover=handover is not None)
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
        """Runs EAP between the UE and the AAA server.

        Without `imei_first`, the IMEI is given only when asked for. `avps` add to a DER's, or replace them.
        """
        peer, attachment = (
            EapPeer(ue, emergency),
            Attachment(session_id or self.diameter.requests.new_session_id(), emergency),
        )
        attachment.imei = imei_of_15_digits(ue.imei) if imei_first or ue.usim is None else None
        attachment.imsi, attachment.requested_apn = ue.imsi, apn and apn_name(apn)
        attachment.location = {"UE Local IP Address": _UE_LOCAL_ADDRESS}
        if not ue.reselects_pcscf:
            attachment.options = requests_for_ue(SERVER_CONTAINERS, reselects_pcscf=False)
        first = payload = peer.identity_response()
        request = self.der_avps(attachment, peer.identity.decode(), apn)
        for _ in range(_MOST_ROUNDS):
            answer = await self.relay(attachment, request, payload, not (attachment.answers or session_id), avps)
            if answer.result == results.MULTI_ROUND_AUTH:
                try:
                    payload = peer.respond(answer.get("EAP-Payload", b""))
                except EapError:
                    break
            elif authorization.needs_imei(attachment):
                attachment.imei, payload = imei_of_15_digits(ue.imei), first
            else:
                break
        self.finish_authentication(
            attachment, partial(self.authenticate, ue, apn, emergency, imei_first, avps, attachment.session_id)
        )
        if not attachment.authenticated:
            peer.keys = None
        msk = answer.get("EAP-Master-Session-Key")
        attachment.keys_match = msk is not None and msk == peer.msk
        return attachment

    def der_avps(self, attachment: Attachment, identity: str, apn: str | None) -> AvpValues:
        """The AVPs that every DER of the session has."""
        return {
            "Session-Id": attachment.session_id,
            "Auth-Request-Type": epc.AuthRequestType.AUTHORIZE_AUTHENTICATE,
            "User-Name": identity,
            "RAT-Type": epc.RatType.WLAN,
            "Service-Selection": None if attachment.emergency else apn,
            "MIP6-Feature-Vector": epc.Mobility.GTPV2_SUPPORTED,
            "UE-Local-IP-Address": attachment.location.get("UE Local IP Address"),
            "Emergency-Services": epc.EMERGENCY_INDICATION if attachment.emergency else None,
        }

    async def relay(
        self, attachment: Attachment, usual: AvpValues, payload: bytes, opens: bool, avps: AvpValues | None = None
    ) -> Message:
        """Sends one EAP packet in a DER, and adds the DEA to the attachment's answers."""
        this_round = {"EAP-Payload": payload, "Terminal-Information": epc.terminal_information(attachment.imei)}
        attachment.answers.append(
            await self.ask_aaa("DER", usual | this_round | (avps or {}), attachment.emergency, opens)
        )
        return attachment.answers[-1]

    def finish_authentication(
        self, attachment: Attachment, renew: Callable[[], Awaitable[Attachment]] | None = None
    ) -> None:
        """Takes the user's identity from the last DEA, and keeps the session if it is authorized."""
        identity = attachment.answers[-1].get("Mobile-Node-Identifier", "")
        attachment.authenticated = attachment.is_authorized and parse_nai(identity).imei is None
        attachment.imsi = imsi_in_user_name(identity) or attachment.imsi
        self.aaa_sessions.add(attachment, renew)

    async def connect(
        self, attachment: Attachment, paa: Paa = DUAL_STACK, ies: IeValues | None = None, handover: bool = False
    ) -> None:
        """Sets up the PDN connection. `ies` add to those of the Create Session Request, or replace them."""
        own = attachment.location | {
            "APCO": attachment.options or None,
            "Charging Characteristics": authorization.charging_characteristics(attachment),
        }
        settings = authorization.pdn_settings(attachment, self.emergency_data)
        await self.create_session(attachment, settings, paa, own | (ies or {}), handover)


def requests_for_ue(containers: Collection[int], reselects_pcscf: bool) -> Options:
    """The APCO requests for these DNS and P-CSCF containers, and for reselection only if the UE has announced it."""
    wanted = {*containers, *[Container.PCSCF_RESELECTION] * reselects_pcscf}
    return tuple(request for request in ASK_FOR_DNS_AND_PCSCF if request[0] in wanted)
