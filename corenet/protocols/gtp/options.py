"""Answers to the requests in PCO and APCO (TS 24.008 10.5.6.3)."""

from collections.abc import Sequence
from functools import lru_cache

from corenet.protocols.gtp.numbers import Container
from corenet.protocols.gtp.values import Options, pack_address, unpack_address

_CONFIGURE_REQUEST, _CONFIGURE_NAK = 1, 3  # RFC 1661 5
_IPCP_DNS_OPTIONS = (129, 131)  # primary and secondary, RFC 1877 1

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


@lru_cache(128)
def answer_options(requests: Options, dns: tuple[str, ...], pcscf: tuple[str, ...], mtu: int) -> Options:
    offers = {
        Container.PCSCF_IPV4: _of_size(pcscf, 4),
        Container.PCSCF_IPV6: _of_size(pcscf, 16),
        Container.DNS_IPV4: _of_size(dns, 4),
        Container.DNS_IPV6: _of_size(dns, 16),
        Container.IPV4_LINK_MTU: [mtu.to_bytes(2)],
    }
    asked = dict(requests)
    if Container.IPCP in asked:
        offers[Container.IPCP] = _ipcp_answer(asked[Container.IPCP], offers[Container.DNS_IPV4])
    return tuple((number, content) for number in asked for content in offers.get(number, ()))


def addresses_in(options: Options, *containers: int) -> list[str]:
    return [unpack_address(content) for number, content in options if number in containers and len(content) in (4, 16)]


def _of_size(addresses: Sequence[str], size: int) -> list[bytes]:
    return [packed for packed in map(pack_address, addresses) if len(packed) == size]


def _ipcp_answer(packet: bytes, servers: list[bytes]) -> list[bytes]:
    if len(packet) < 4 or packet[0] != _CONFIGURE_REQUEST:
        return []
    asked, offset = set(), 4
    while offset + 1 < len(packet) and packet[offset + 1] >= 2:
        asked.add(packet[offset])
        offset += packet[offset + 1]
    offered = zip(_IPCP_DNS_OPTIONS, servers, strict=False)
    body = b"".join(bytes((option, 6)) + server for option, server in offered if option in asked)
    return [bytes((_CONFIGURE_NAK, packet[1])) + (4 + len(body)).to_bytes(2) + body] if body else []
