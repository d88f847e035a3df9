"""The answers to the PPP packets that travel in protocol configuration options (TS 24.008 10.5.6.3.1).

The options cross the network once in each direction, so there is one round of each protocol.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from pycrate_core.charpy import Charpy
from pycrate_core.elt import Envelope
from pycrate_mobile import PPP

from corenet.protocols.gtp.instance_pool import InstancePool

LCP, PAP, CHAP = 0xC021, 0xC023, 0xC223
IP_ADDRESS, PRIMARY_DNS, SECONDARY_DNS = 3, 129, 131  # options of IPCP (RFC 1332 3.3, RFC 1877 1)

_PACKET_HEADER, _OPTION_HEADER = 4, 2
_CONFIGURE_REQUEST, _CONFIGURE_ACK, _CONFIGURE_NAK, _CONFIGURE_REJECT = 1, 2, 3, 4  # RFC 1661 5
_AUTHENTICATE_REQUEST, _AUTHENTICATE_ACK = 1, 2
_CHAP_RESPONSE, _CHAP_SUCCESS = 2, 3  # RFC 1994 4
# They shape a link that ends in the UE: MRU, character map, authentication, magic number and the two compressions.
_LINK_OPTIONS = (1, 2, 3, 5, 7, 8)


class _Packet(PPP.LCP):  # type: ignore[misc]
    """The form that all four protocols share. pycrate's takes the shape of the first code that it reads, for good."""

    def _from_char(self, char: Charpy) -> None:
        Envelope._from_char(self, char)


_PACKET, _OPTION = InstancePool(_Packet), InstancePool(PPP.LCPOpt)

Option = tuple[int, bytes]  # type and data


def answer_pap(packets: Sequence[bytes]) -> list[bytes]:
    """Acknowledges any credentials, since no APN has an AAA server of its own (TS 29.061 11.2.1.2.2)."""
    request = _first(packets, _AUTHENTICATE_REQUEST)
    return [_packet(_AUTHENTICATE_ACK, request[0], b"\0")] if request else []  # with an empty message


def answer_chap(packets: Sequence[bytes]) -> list[bytes]:
    """Answers a Response with Success. The sender has made the Challenge itself, and sends it beside the Response."""
    response = _first(packets, _CHAP_RESPONSE)
    return [_packet(_CHAP_SUCCESS, response[0], b"")] if response else []


def answer_lcp(packets: Sequence[bytes]) -> list[bytes]:
    if (request := _configure_request(packets)) is None:
        return []
    identifier, options = request
    unknown = [option for option in options if option[0] not in _LINK_OPTIONS]
    return [_packet(_CONFIGURE_REJECT if unknown else _CONFIGURE_ACK, identifier, _joined(unknown or options))]


def answer_ipcp(packets: Sequence[bytes], values: Mapping[int, bytes]) -> list[bytes]:
    """At most one Nak, one Ack and one Reject, which cover every option, as from a GGSN (TS 29.061 11.2.1.2.1)."""
    if (request := _configure_request(packets)) is None:
        return []
    identifier, options = request
    verdicts: dict[int, list[Option]] = {_CONFIGURE_NAK: [], _CONFIGURE_ACK: [], _CONFIGURE_REJECT: []}
    for kind, asked in dict.fromkeys(options):
        if (value := values.get(kind)) is None:
            verdicts[_CONFIGURE_REJECT].append((kind, asked))
        else:
            verdicts[_CONFIGURE_ACK if asked == value else _CONFIGURE_NAK].append((kind, value))
    answers = [_packet(code, identifier, _joined(each)) for code, each in verdicts.items() if each]
    return answers or [_packet(_CONFIGURE_ACK, identifier, b"")]


def _packet(code: int, identifier: int, data: bytes) -> bytes:
    return _PACKET.write([code, identifier, _PACKET_HEADER + len(data), data])


def _joined(options: Sequence[Option]) -> bytes:
    return b"".join(_OPTION.write([kind, _OPTION_HEADER + len(data), data]) for kind, data in options)


def _first(packets: Sequence[bytes], wanted: int) -> tuple[int, bytes] | None:
    """The identifier and data of the first packet with this code.

    A packet with a wrong length is discarded, and what follows one is padding.
    """
    for packet in packets:
        with suppress(ValueError):
            code, identifier, length, data = _PACKET.read(packet).get_val()
            if code == wanted and length >= _PACKET_HEADER:
                return identifier, data
    return None


def _configure_request(packets: Sequence[bytes]) -> tuple[int, list[Option]] | None:
    """The identifier and options of the Configure-Request. One that an option overruns is discarded (RFC 1661 6)."""
    if (request := _first(packets, _CONFIGURE_REQUEST)) is None:
        return None
    rest, options = Charpy(request[1]), []
    while rest.len_bit():
        try:
            kind, length, data = _OPTION.read(rest).get_val()
        except ValueError:
            return None
        if length < _OPTION_HEADER:
            return None
        options.append((kind, data))
    return request[0], options
