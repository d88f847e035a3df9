"""The session action that sends a packet to the UE."""

from typing import Annotated, Literal

from pydantic import Field

from corenet.nodes.pgw.connections import PdnConnection
from corenet.nodes.pgw.user_plane.drop_log import Dropped
from corenet.nodes.pgw.user_plane.forwarding import Router
from corenet.nodes.pgw.user_plane.pdn import Pdn, belongs_to, link_gateways
from corenet.nodes.pgw.user_plane.responder import DISCARD_PORT
from corenet.nodes.session_directory import Inapplicable, Report
from corenet.profile import fields
from corenet.protocols.gtp.values import pack_address
from corenet.protocols.ip.describe import describe
from corenet.protocols.ip.icmp import echo_request
from corenet.protocols.ip.packet import Packet, build_udp
from corenet.runtime.text import host_and_port

_Port = Annotated[int, Field(ge=0, le=0xFFFF)]


class Downlink(fields.Request):
    """Sends the UE one UDP datagram or one ping, on the bearer that the packet filters choose."""

    family: Annotated[Literal["ipv4", "ipv6"] | None, fields.AnyCase] = Field(
        default=None, description="By default that of the addresses given, or else IPv4 if the UE has it"
    )
    protocol: Annotated[Literal["udp", "icmp"], fields.AnyCase] = "udp"
    source: fields.Address | None = Field(default=None, description="By default the gateway address")
    destination: fields.Address | None = Field(default=None, description="By default the UE's; any in its /64")
    source_port: _Port = DISCARD_PORT
    destination_port: _Port = DISCARD_PORT
    payload: str = Field(default="corenet", max_length=16_000, description="Sent as UTF-8")


def send_downlink(router: Router, connection: PdnConnection, request: Downlink) -> Report:
    """Builds the packet that is asked for, and tunnels it to the gateway. Raises Inapplicable."""
    packet = _packet(request, connection, router.pdn_of(connection))
    try:
        bearer, gateway = router.to_tunnel(connection, packet)
    except Dropped as dropped:
        raise Inapplicable(str(dropped.decision)) from None
    kind = "default" if bearer.ebi == connection.ebi else "dedicated"
    reason = (
        f"sent {describe(packet)} on {kind} bearer {bearer.ebi}, "
        f"to TEID {bearer.peer.teid:#x} at {host_and_port(*gateway)}"
    )
    return Report(reason, connection.interface, "G-PDU", is_one_way=True)


def _packet(request: Downlink, connection: PdnConnection, pdn: Pdn) -> Packet:
    family = _family(request, connection)
    own = connection.ipv4 if family == "ipv4" else connection.ipv6
    if own is None:
        raise Inapplicable(f"the connection has no {family} address")
    destination = pack_address(request.destination or own)
    if not belongs_to(destination, connection):
        raise Inapplicable(f"the destination {request.destination} is not the UE's, which has {own}")
    gateways = (address for address in (*pdn.gateways, *link_gateways(connection)) if len(address) == len(destination))
    source = pack_address(request.source) if request.source else next(gateways, None)
    if source is None:
        raise Inapplicable(f"the profile has no {family} pool for APN {connection.apn}, so no gateway; give a source")
    data = request.payload.encode(errors="replace")
    if request.protocol == "icmp":
        return echo_request(source, destination, data)
    return build_udp(source, destination, (request.source_port, request.destination_port), data)


def _family(request: Downlink, connection: PdnConnection) -> str:
    named = {"ipv6" if ":" in address else "ipv4" for address in (request.source, request.destination) if address}
    named |= {request.family} if request.family else set()
    if len(named) > 1:
        raise Inapplicable("family, source and destination must be all IPv4 or all IPv6")
    return named.pop() if named else "ipv4" if connection.ipv4 else "ipv6"
