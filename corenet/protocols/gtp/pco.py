"""Answers to the requests in PCO and APCO (TS 24.008 10.5.6.3)."""

from collections.abc import Sequence
from functools import lru_cache

from corenet.protocols.gtp import ppp
from corenet.protocols.gtp.numbers import Container
from corenet.protocols.gtp.values import Options, pack_address, unpack_address
from corenet.protocols.identity import encode_tbcd

_MSISDN = 0x000E
_INTERNATIONAL_E164 = b"\x91"  # the type of number and the numbering plan (TS 24.008 10.5.4.7)
_ROOM = 250  # of the IE's 253 octets, after its type, its length and the configuration protocol
_UNIT_HEADER = 3
_PROTOCOLS = frozenset((ppp.PAP, ppp.CHAP, Container.IPCP, ppp.LCP))
_PERSONAL = _PROTOCOLS | {_MSISDN}  # the request or its answer differs from UE to UE

ASK_FOR_DNS_AND_PCSCF: Options = tuple(
    (number, b"")
    for number in (
        Container.PCSCF_IPV4,
        Container.PCSCF_IPV6,
        Container.DNS_IPV4,
        Container.DNS_IPV6,
        Container.PCSCF_RESELECTION,
    )
)


def answer_options(
    requests: Options,
    dns: tuple[str, ...],
    pcscf: tuple[str, ...],
    mtu: int,
    ipv4: str | None = None,
    msisdn: str | None = None,
) -> Options:
    """The PPP packets, and then the containers. A unit that is not supported gets no answer."""
    asked = dict(requests)
    containers = _containers(tuple(asked), dns, pcscf, mtu)
    if _PERSONAL.isdisjoint(asked):
        return containers
    if msisdn and msisdn.isascii() and msisdn.isdigit() and _MSISDN in asked:
        containers += ((_MSISDN, _INTERNATIONAL_E164 + encode_tbcd(msisdn)),)
    room, packets = _ROOM - sum(_UNIT_HEADER + len(content) for _, content in containers), []
    # Only a packet that repeats a long request can be too large, and those come last.
    for number, packet in _ppp_answers(requests, dns, ipv4):
        if _UNIT_HEADER + len(packet) <= room:
            packets.append((number, packet))
            room -= _UNIT_HEADER + len(packet)
    return (*packets, *containers)


def addresses_in(options: Options, *containers: int) -> list[str]:
    return [unpack_address(content) for number, content in options if number in containers and len(content) in (4, 16)]


@lru_cache(128)
def _containers(asked: tuple[int, ...], dns: tuple[str, ...], pcscf: tuple[str, ...], mtu: int) -> Options:
    offers = {
        Container.PCSCF_IPV4: _of_size(pcscf, 4),
        Container.PCSCF_IPV6: _of_size(pcscf, 16),
        Container.DNS_IPV4: _of_size(dns, 4),
        Container.DNS_IPV6: _of_size(dns, 16),
        Container.IPV4_LINK_MTU: [mtu.to_bytes(2)],
    }
    return tuple((number, content) for number in asked for content in offers.get(number, ()))


def _ppp_answers(requests: Options, dns: tuple[str, ...], ipv4: str | None) -> list[tuple[int, bytes]]:
    packets = {protocol: [content for number, content in requests if number == protocol] for protocol in _PROTOCOLS}
    values = dict(zip((ppp.PRIMARY_DNS, ppp.SECONDARY_DNS), _of_size(dns, 4), strict=False))
    if ipv4:
        values[ppp.IP_ADDRESS] = pack_address(ipv4)
    answers = {
        ppp.PAP: ppp.answer_pap(packets[ppp.PAP]),
        ppp.CHAP: ppp.answer_chap(packets[ppp.CHAP]),
        Container.IPCP: ppp.answer_ipcp(packets[Container.IPCP], values),
        ppp.LCP: ppp.answer_lcp(packets[ppp.LCP]),
    }
    return [(protocol, packet) for protocol, each in answers.items() for packet in each]


def _of_size(addresses: Sequence[str], size: int) -> list[bytes]:
    return [packed for packed in map(pack_address, addresses) if len(packed) == size]
