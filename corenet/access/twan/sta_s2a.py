"""A reference TWAN: STa and S2a, in all three modes (TS 23.402 16.2.1, 16.2.1a and 16.8)."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from corenet.access.gateway.attachment import Attachment, PdnSettings
from corenet.access.gateway.base import Gateway
from corenet.access.pdn_addresses import addresses_under
from corenet.access.ue import Ue
from corenet.access.ue.connection_mode import TrustedAccess
from corenet.access.ue.eap_peer import EapPeer
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.diameter.trusted_wlan import MODE_BITS, Connectivity, DeaFlags, DerFlags, S2aFailure, modes_in
from corenet.protocols.eap.aka import DEFAULT_NETWORK_NAME
from corenet.protocols.eap.packet import EapError
from corenet.protocols.gtp.interfaces import S2A
from corenet.protocols.gtp.numbers import TWAN_MODES, Causes
from corenet.protocols.gtp.pco import ASK_FOR_DNS_AND_PCSCF
from corenet.protocols.gtp.values import FORMATS, Options, Paa, TwanIdentifier, pack_address, unpack_address
from corenet.protocols.identity import WILDCARD_APN, apn_name, imsi_in_user_name, parse_nai

_UE_MAC, _TWAG_MAC, _BSSID = "02-00-00-00-00-01", "02-00-00-00-00-FE", "02:00:00:00:00:aa"
_MOST_ROUNDS = 20
_FAILURES = {
    Causes.NO_RESOURCES_AVAILABLE: S2aFailure.NO_RESOURCES,
    Causes.ALL_DYNAMIC_ADDRESSES_OCCUPIED: S2aFailure.NO_RESOURCES,
    Causes.APN_CONGESTION: S2aFailure.NO_RESOURCES,
    Causes.GTPC_ENTITY_CONGESTION: S2aFailure.NO_RESOURCES,
    Causes.MISSING_OR_UNKNOWN_APN: S2aFailure.UNKNOWN_APN,
    Causes.USER_AUTHENTICATION_FAILED: S2aFailure.AUTHENTICATION_FAILED,
    Causes.APN_ACCESS_DENIED: S2aFailure.NOT_SUBSCRIBED,
    Causes.CONTEXT_NOT_FOUND: S2aFailure.NO_SUCH_CONNECTION,
    Causes.SYSTEM_FAILURE: S2aFailure.NETWORK_FAILURE,
}


@dataclass(eq=False)
class TrustedAttachment(Attachment):
    """An attach on a trusted WLAN. It is itself the first PDN connection; in MCM, `further` holds the later ones."""

    mode: str = "tscm"
    ue: TrustedAccess | None = None
    failure: int | None = None  # why the TWAN has no PDN connection for it, as TWAN-S2a-Failure-Cause numbers it
    further: list["TrustedAttachment"] = field(default_factory=list)

    @property
    def ends_with_its_connection(self) -> bool:
        return self.mode != "mcm"

    @property
    def pdn_connections(self) -> list[Attachment]:
        return [connection for connection in (*self.further, self) if connection.is_connected]


class Twan(Gateway):
    """A trusted WLAN access network, which runs the UE's side of EAP in the same process."""

    application = "STa"
    access = S2A

    def __init__(
        self,
        endpoints: Mapping[str, Mapping[str, Any]],
        emergency: PdnSettings | None = None,
        *,
        modes: Collection[str] = tuple(MODE_BITS),
        supports_emergency: bool = True,
        ssid: str = "corenet",
        **options: Any,
    ) -> None:
        super().__init__(endpoints, emergency, **options)
        self.modes, self.supports_emergency, self.ssid = modes, supports_emergency, ssid
        self._emergency_calls: dict[str | None, TrustedAttachment] = {}

    async def attach(
        self,
        ue: Ue,
        apn: str | None = None,
        emergency: bool = False,
        nswo: bool = False,
        avps: AvpValues | None = None,
        handover: bool = False,
    ) -> TrustedAttachment:
        """Authenticates the UE and connects it, in MCM too, unless it wants NSWO. `avps` add to a DER's."""
        negotiation = TrustedAccess(self.environment.twan, ue, emergency, apn, nswo, handover)
        attachment = await self.authenticate(negotiation, avps)
        if attachment.is_authorized and attachment.mode == "mcm" and not nswo:
            await self._connect(attachment, Connectivity(apn, handover=handover))
        elif attachment.is_authorized and attachment.mode == "tscm" and attachment.answers[-1].get("APN-Configuration"):
            await self._connect(attachment, Connectivity())  # the UE cannot name an APN
        return attachment

    async def authenticate(
        self, negotiation: TrustedAccess, avps: AvpValues | None = None, session_id: str | None = None
    ) -> TrustedAttachment:
        peer, attachment = (
            EapPeer(negotiation.ue, negotiation.emergency, negotiation),
            TrustedAttachment(session_id or self.diameter.requests.new_session_id(), False),
        )
        attachment.ue = negotiation
        request, payload, twan_avps = (
            self._request(attachment, peer) | (avps or {}),
            peer.identity_response(),
            AvpValues(),
        )
        for _ in range(_MOST_ROUNDS):
            flags = request["DER-Flags"] and request["DER-Flags"] | twan_avps.pop("DER-Flags", 0)
            this_round = {"EAP-Payload": payload, "DER-Flags": flags, **twan_avps}
            answer = await self.ask_aaa(
                "DER", request | this_round, negotiation.emergency, not (attachment.answers or session_id)
            )
            self._take(attachment, answer)
            if answer.result != results.MULTI_ROUND_AUTH:
                break
            twan_avps = await self._twan_avps(attachment, answer)
            try:
                payload = payload if twan_avps else peer.respond(answer.get("EAP-Payload", b""))
            except EapError:
                break
        if not attachment.is_authorized and attachment.is_connected:
            await self.disconnect(attachment)
        attachment.keys_match = answer.get("EAP-Master-Session-Key") == peer.msk
        attachment.keys_match &= answer.get("WLCP-Key") == (peer.wlcp_key if attachment.mode == "mcm" else None)
        self.aaa_sessions.add(attachment, partial(self.authenticate, negotiation, avps, attachment.session_id))
        return attachment

    async def request_connection(
        self, attachment: TrustedAttachment, apn: str | None = None, emergency: bool = False
    ) -> TrustedAttachment:
        """Opens a further PDN connection in MCM. It stands for WLCP's PDN Connectivity Request."""
        connection = replace(attachment, emergency=emergency, response=None, failure=None, further=[], dedicated={})
        if attachment.mode != "mcm" or (attachment.emergency and not emergency):
            connection.failure = S2aFailure.NOT_SUPPORTED
        else:
            await self._connect(connection, Connectivity(apn))
        if connection.is_connected:
            attachment.further.append(connection)
        return connection

    def aar_avps(self, attachment: Attachment) -> AvpValues:
        """Adds the server's name and the UE's location (TS 29.273 5.1.2.3.1 and 5.1.2.3.4)."""
        return super().aar_avps(attachment) | {
            "Destination-Host": attachment.answers[-1].get("Origin-Host"),
            "Access-Network-Info": {"SSID": self.ssid, "BSSID": _BSSID.replace(":", "-").upper()},
            "Local-Time-Zone": {"Time-Zone": "+0", "Daylight-Saving-Time": 0},
        }

    def forget_connection(self, attachment: Attachment) -> None:
        if self._emergency_calls.get(attachment.user) is attachment:
            del self._emergency_calls[attachment.user]
        super().forget_connection(attachment)

    def _request(self, attachment: Attachment, peer: EapPeer) -> AvpValues:
        return {
            "Session-Id": attachment.session_id,
            "Auth-Request-Type": epc.AuthRequestType.AUTHORIZE_AUTHENTICATE,
            "User-Name": peer.identity.decode(),
            "Calling-Station-Id": _UE_MAC,
            "RAT-Type": epc.RatType.WLAN,
            "ANID": DEFAULT_NETWORK_NAME,
            "MIP6-Feature-Vector": epc.Mobility.GTPV2_SUPPORTED,
            "WLAN-Identifier": {"SSID": self.ssid},
            "DER-Flags": DerFlags.NSWO_CAPABILITY | DerFlags.EMERGENCY_CAPABILITY * self.supports_emergency,
            "TWAN-Connection-Mode": sum(MODE_BITS[mode] for mode in self.modes),
            "TWAG-CP-Address": self.gtp.address[0] if "mcm" in self.modes else None,
        }

    def _take(self, attachment: TrustedAttachment, answer: Message) -> None:
        attachment.answers.append(answer)
        if identity := answer.get("Mobile-Node-Identifier"):
            claimed = attachment.ue and attachment.ue.ue.usim and attachment.ue.ue.usim.imsi
            attachment.authenticated = parse_nai(identity).imei is None
            attachment.imsi = imsi_in_user_name(identity) or claimed or None
            attachment.imei = epc.read_terminal_information(answer.group("Terminal-Information"))
            attachment.emergency, attachment.mode = epc.is_emergency(answer), min(modes_in(answer), default="tscm")

    async def _twan_avps(self, attachment: TrustedAttachment, answer: Message) -> AvpValues:
        """The AVPs of the next DER, where the DEA was for the TWAN itself and not for the UE."""
        if answer.has_flag("DEA-Flags", DeaFlags.IMEI_CHECK_REQUEST_IN_VPLMN):
            imei = answer.get("Terminal-Information")
            return {"DER-Flags": DerFlags.IMEI_CHECK_REQUEST_IN_VPLMN, "Terminal-Information": imei}
        if not answer.has_flag("DEA-Flags", DeaFlags.S2A_CONNECTIVITY):
            return {}
        granted = await self._connect(attachment, Connectivity.read(answer.group("TWAN-Connectivity-Parameters")))
        return {"DER-Flags": DerFlags.S2A_CONNECTIVITY, "TWAN-Connectivity-Parameters": granted.avps()}

    async def _connect(self, attachment: TrustedAttachment, asked: Connectivity) -> Connectivity:
        kind = asked.pdn_type or "ipv4v6"
        wanted = Paa("0.0.0.0" if "v4" in kind else None, "::" if "v6" in kind else None, 0)
        authorized = self._authorize(attachment, asked.apn, wanted)
        if isinstance(authorized, int):
            attachment.failure = authorized
            return Connectivity(failure=authorized)
        settings, paa = authorized
        container = "APCO" if attachment.mode == "tscm" else "PCO"
        own = {
            "TWAN Mode": TWAN_MODES.get(attachment.mode),
            "TWAN Identifier": TwanIdentifier(self.ssid, _BSSID),
            "UE Time Zone": bytes(2),
            "Selection Mode": 0,  # on S2a, always "subscription verified" (TS 29.274 7.2.1)
            container: _options_in(asked.options),
        }
        await self.create_session(attachment, settings, paa, own, handover=bool(asked.handover))
        if attachment.response is None or not attachment.is_connected:
            cause = attachment.cause
            attachment.failure = _FAILURES.get(cause.code, S2aFailure.REFUSED) if cause else S2aFailure.NETWORK_FAILURE
            return Connectivity(failure=attachment.failure)
        if attachment.emergency:
            self._emergency_calls[attachment.user] = attachment
        return self._granted(attachment.paa, settings.apn, attachment.response.ies.get(container))

    def _authorize(self, attachment: TrustedAttachment, apn: str | None, wanted: Paa) -> tuple[PdnSettings, Paa] | int:
        """What the PGW is asked for, or the cause for not asking it."""
        if attachment.emergency:
            if not self.supports_emergency:
                return int(S2aFailure.NOT_SUPPORTED)
            return (
                int(S2aFailure.REFUSED) if attachment.user in self._emergency_calls else (self.emergency_data, wanted)
            )
        answer = attachment.renewal or attachment.answers[-1]
        apns = [ApnConfiguration.read(group) for group in answer.groups("APN-Configuration")]
        names = (apn_name(apn), WILDCARD_APN) if apn else ()
        chosen = next((known for name in names for known in apns if known.name == name), None)
        named = (known for known in apns if known.name != WILDCARD_APN)
        chosen = chosen if apn else next((k for k in named if k.context == answer.get("Context-Identifier")), None)
        if chosen is None or chosen.qos is None or chosen.ambr is None:
            return int(S2aFailure.NOT_SUBSCRIBED)
        paa = addresses_under(chosen, wanted)
        if not (paa.ipv4 or paa.ipv6):
            return int(S2aFailure.IPV4_ONLY if chosen.ipv4 else S2aFailure.IPV6_ONLY)
        return PdnSettings(apn_name(apn or chosen.name), chosen.qos, chosen.ambr), paa

    def _granted(self, paa: Paa, apn: str, options: Options | None) -> Connectivity:
        identifier = paa.ipv6 and unpack_address(bytes(8) + pack_address(paa.ipv6)[8:])
        return Connectivity(
            apn=f"{apn}.{self.serving_network.operator_identifier}",
            pdn_type="ip" + "v4" * bool(paa.ipv4) + "v6" * bool(paa.ipv6),
            options=FORMATS["options"].encode(options) if options else None,
            addresses=tuple(filter(None, (paa.ipv4, identifier))),
            twag_mac=_TWAG_MAC,
        )


def _options_in(octets: bytes | None) -> Options:
    try:
        options: Options = FORMATS["options"].decode(octets) if octets else ASK_FOR_DNS_AND_PCSCF
    except ValueError:
        return ()
    return options
