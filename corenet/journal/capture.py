"""Journal entries as pcapng: a packet for each message, and everything else as comments on the packets.

Packets are Wireshark's exported PDUs, which name their dissector, so ports and in-memory links do not matter.
"""

import struct
from collections import deque
from collections.abc import Iterable, Iterator

from corenet.journal.entries import Entry, EventEntry, MessageEntry
from corenet.protocols.gtp.values import pack_address
from corenet.runtime.text import printable
from corenet.version import __version__

_SECTION_HEADER, _INTERFACE_DESCRIPTION, _ENHANCED_PACKET = 0x0A0D0D0A, 1, 6
_COMMENT, _APPLICATION = 1, 4
_LINKTYPE_UPPER_PDU = 252
_DISSECTOR, _IPV4_SOURCE, _IPV6_SOURCE, _PORT_TYPE, _SOURCE_PORT, _DESTINATION_PORT = 12, 20, 22, 24, 25, 26
_DISSECTOR_TABLE, _TABLE_KEY = 14, 32
# Wireshark 4.0 knows the dissector of IKE and ESP in UDP only by its port.
_BY_PORT = {"udpencap": [(_DISSECTOR_TABLE, b"udp.port"), (_TABLE_KEY, (4500).to_bytes(4))]}
_PORT_TYPES = {"ip": 0, "sctp": 1, "udp": 3}
_TCP = 2
_COMMENTS_PER_PACKET = 32


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _block(kind: int, body: bytes, options: list[tuple[int, bytes]]) -> bytes:
    body += b"".join(struct.pack("<HH", code, len(value)) + _padded(value) for code, value in options) + bytes(4)
    length = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + length + body + length


FILE_HEADER = _block(
    _SECTION_HEADER, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1), [(_APPLICATION, f"corenet {__version__}".encode())]
) + _block(_INTERFACE_DESCRIPTION, struct.pack("<HHI", _LINKTYPE_UPPER_PDU, 0, 0), [])


class Capture:
    """Collects journal entries, and turns them into pcapng blocks.

    A comment goes on the message that it is about. If that one is not at hand, it goes on the next.
    """

    def __init__(self) -> None:
        self._waiting: dict[int, tuple[MessageEntry, list[str]]] = {}
        self._unattached: deque[str] = deque(maxlen=_COMMENTS_PER_PACKET)

    def __len__(self) -> int:
        return len(self._waiting)

    def remark(self, text: str) -> None:
        self._unattached.append(text)

    def add(self, entry: Entry) -> None:
        if isinstance(entry, MessageEntry):
            self._waiting[entry.seq] = entry, list(self._unattached)
            self._unattached.clear()
        elif isinstance(entry, EventEntry):
            if entry.message_seq in self._waiting:
                self._waiting[entry.message_seq][1].append(entry.sentence)
            else:
                self.remark(f"{entry.interface} {entry.message}".rstrip() + f": {entry.sentence}")

    def take_blocks(self, is_last: bool) -> Iterator[bytes]:
        waiting, self._waiting = list(self._waiting.values()), {}
        if is_last and waiting:
            waiting[-1][1].extend(self._unattached)
        return (_packet(entry, comments) for entry, comments in waiting)


def capture_of(entries: Iterable[Entry]) -> bytes:
    capture = Capture()
    for entry in entries:
        capture.add(entry)
    return FILE_HEADER + b"".join(capture.take_blocks(is_last=True))


def merged(*captures: bytes) -> bytes:
    """Joins captures that this module made into one, in the order of time."""
    packets = []
    for capture in captures:
        start = 0
        while start + 12 <= len(capture):
            kind, size = struct.unpack_from("<II", capture, start)
            packets += [capture[start : start + size]] * (kind == _ENHANCED_PACKET)
            start += max(size, 12)
    return FILE_HEADER + b"".join(sorted(packets, key=lambda packet: struct.unpack_from("<II", packet, 12)))


def _packet(entry: MessageEntry, comments: list[str]) -> bytes:
    hop = entry.hop
    source, destination = pack_address(hop.source[0]), pack_address(hop.destination[0])
    tags = [
        *(_BY_PORT.get(entry.view.protocol) or [(_DISSECTOR, _padded(entry.view.protocol.encode()))]),
        (_IPV4_SOURCE if len(source) == 4 else _IPV6_SOURCE, source),
        (1 + (_IPV4_SOURCE if len(destination) == 4 else _IPV6_SOURCE), destination),
        (_PORT_TYPE, _PORT_TYPES.get(hop.transport, _TCP).to_bytes(4)),
        (_SOURCE_PORT, hop.source[1].to_bytes(4)),
        (_DESTINATION_PORT, hop.destination[1].to_bytes(4)),
        (0, b""),
    ]
    wire = entry.wire()
    framing = len(wire).to_bytes(2) if (entry.view.protocol, hop.transport) == ("dns", "tcp") else b""
    data = b"".join(struct.pack(">HH", tag, len(value)) + value for tag, value in tags) + framing + wire
    high, low = divmod(round(entry.time * 1e6), 1 << 32)
    options = [(_COMMENT, printable(comment)[:4000].encode()) for comment in comments[:_COMMENTS_PER_PACKET]]
    return _block(_ENHANCED_PACKET, struct.pack("<5I", 0, high, low, len(data), len(data)) + _padded(data), options)
