"""What the PGW itself answers inside a tunnel: ping, UDP echo and solicitations."""

from corenet.nodes.pgw.connections import PdnConnection
from corenet.nodes.pgw.user_plane.drop_log import Dropped
from corenet.nodes.pgw.user_plane.pdn import LINK_LOCAL_GATEWAY, Pdn, link_gateways, prefix_of
from corenet.protocols.ip import icmp
from corenet.protocols.ip.describe import describe
from corenet.protocols.ip.packet import UDP, Malformed, Packet, build_udp, udp_data

DISCARD_PORT = 9  # RFC 863. A UE that echoes what comes from this port starts no endless exchange


def answer(packet: Packet, connection: PdnConnection, pdn: Pdn) -> Packet | None:
    """The reply to a packet for one of the PGW's addresses or for the link. None if it needs none. Raises Dropped."""
    if packet.fragment:
        raise Dropped("fragment", f"{describe(packet)} is a fragment, and the PGW does not reassemble")
    # An echo cannot go back to the unspecified address.
    is_ours = any(packet.source) and packet.destination in (*pdn.gateways, *pdn.pcscf, *link_gateways(connection))
    try:
        if packet.protocol == icmp.PROTOCOL[packet.version]:
            return _answer_icmp(packet, connection, pdn, is_ours)
        if packet.protocol == UDP and is_ours:
            return _echo_udp(packet)
    except Malformed as error:
        raise Dropped("damaged", f"{describe(packet)} is not answered: {error}") from None
    raise _not_served(packet)


def _answer_icmp(packet: Packet, connection: PdnConnection, pdn: Pdn, is_ours: bool) -> Packet | None:
    kind = icmp.type_of(packet)
    if kind == icmp.ECHO_REQUEST[packet.version] and is_ours:
        return icmp.echo_reply(packet)
    if kind == icmp.ECHO_REPLY[packet.version]:
        return None
    if packet.version == 6 and kind == icmp.ROUTER_SOLICITATION:
        return icmp.router_advertisement(LINK_LOCAL_GATEWAY, packet, prefix_of(connection), pdn.mtu)
    if packet.version == 6 and kind == icmp.NEIGHBOR_SOLICITATION:
        is_for_gateway = icmp.solicited_target(packet) in link_gateways(connection)
        return icmp.neighbor_advertisement(packet) if is_for_gateway else None
    raise _not_served(packet, f", type {kind},")


def _echo_udp(packet: Packet) -> Packet | None:
    data = udp_data(packet)
    source_port, destination_port = packet.ports or (0, 0)
    if source_port == 0 or destination_port == DISCARD_PORT:  # 0 asks for no reply (RFC 768)
        return None
    return build_udp(packet.destination, packet.source, (destination_port, source_port), data)


def _not_served(packet: Packet, detail: str = "") -> Dropped:
    reason = f"{describe(packet)}{detail} is not answered: the PGW serves ping, UDP echo and solicitations only"
    return Dropped("not served", reason)
