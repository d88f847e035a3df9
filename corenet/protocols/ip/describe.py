"""A packet in words."""

import ipaddress

from corenet.protocols.ip.packet import ICMP, ICMPV6, TCP, UDP, Packet
from corenet.runtime.text import host_and_port

_PROTOCOL_NAMES = {ICMP: "ICMP", TCP: "TCP", UDP: "UDP", ICMPV6: "ICMPv6"}


def describe(packet: Packet) -> str:
    ends = [str(ipaddress.ip_address(address)) for address in (packet.source, packet.destination)]
    if ports := packet.ports:
        ends = list(map(host_and_port, ends, ports))
    return f"{_PROTOCOL_NAMES.get(packet.protocol, f'protocol {packet.protocol}')} from {ends[0]} to {ends[1]}"
