"""Diameter messages to octets and back (RFC 6733 3 and 4.1).

The framing is ours because python-diameter's accepts wrong lengths and cannot say which AVP was at fault.
"""

import struct
from collections.abc import Iterator

from corenet.protocols.diameter import quick_decoder, results
from corenet.protocols.diameter.decoder import AvpDecoder
from corenet.protocols.diameter.dictionary import Dictionary
from corenet.protocols.diameter.encoder import AvpEncoder
from corenet.protocols.diameter.message import Defect, Message

HEADER_SIZE = 20
_VERSION = 1
_HEADER = struct.Struct(">IIIII")


def encode(message: Message, dictionary: Dictionary) -> bytes:
    if message.wire is not None:
        return message.wire
    encoder = dictionary.encoders.get(message.application_id) or _encoder_for(message.application_id, dictionary)
    body = encoder.encode(message.values)
    header = _HEADER.pack(
        _VERSION << 24 | HEADER_SIZE + len(body),
        message.flags << 24 | message.command_code,
        message.application_id,
        message.hop_by_hop,
        message.end_to_end,
    )
    return header + body


def decode(data: bytes, dictionary: Dictionary) -> Message:
    """Reads all that can be read of at least a header. What is wrong goes into `defects`; it never raises."""
    _, command, application_id, hop_by_hop, end_to_end = _HEADER.unpack_from(data)
    message = Message(application_id, command & 0xFFFFFF, command >> 24, {}, hop_by_hop, end_to_end, data)
    if (values := quick_decoder.read(data, HEADER_SIZE, application_id, command, dictionary)) is None:
        application = dictionary.applications_by_id.get(application_id)
        decoder = AvpDecoder(dictionary, application.clear_m_bit if application else frozenset())
        values = decoder.decode(data, HEADER_SIZE)
        message.defects, message.lacking_m_bit = decoder.defects, decoder.lacking_m_bit
    message.values = values
    return message


def _encoder_for(application_id: int, dictionary: Dictionary) -> AvpEncoder:
    if (application := dictionary.applications_by_id.get(application_id)) is None:
        return AvpEncoder(dictionary, frozenset())
    encoder = dictionary.encoders[application_id] = AvpEncoder(dictionary, application.clear_m_bit)
    return encoder


class FramingLost(Exception):
    """The stream cannot be cut into messages any more. `header` is the one that broke it."""

    def __init__(self, header: Message, defect: Defect) -> None:
        super().__init__(defect.reason)
        self.header = header
        self.defect = defect


class StreamReader:
    """Cuts a byte stream into messages by the length in each header."""

    def __init__(self, dictionary: Dictionary, max_size: int) -> None:
        self._dictionary = dictionary
        self._max_size = max_size
        self._buffer = bytearray()

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def messages(self) -> Iterator[Message]:
        buffer = self._buffer
        while len(buffer) >= HEADER_SIZE:
            length = buffer[1] << 16 | buffer[2] << 8 | buffer[3]
            if buffer[0] != _VERSION or length % 4 or not HEADER_SIZE <= length <= self._max_size:
                header = decode(bytes(buffer[:HEADER_SIZE]), self._dictionary)
                raise FramingLost(header, self._header_defect(buffer[0], length))
            if len(buffer) < length:
                return
            data = bytes(buffer[:length])
            del buffer[:length]
            yield decode(data, self._dictionary)

    def _header_defect(self, version: int, length: int) -> Defect:
        if version != _VERSION:
            return Defect(results.UNSUPPORTED_VERSION, f"the header has version {version}, not 1", "RFC 6733 3")
        reason = f"the message length {length} is not a multiple of 4 from {HEADER_SIZE} to {self._max_size}"
        return Defect(results.INVALID_MESSAGE_LENGTH, reason, "RFC 6733 3")
