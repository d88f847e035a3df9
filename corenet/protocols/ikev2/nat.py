"""NAT detection (RFC 7296 2.23)."""

import hashlib

from corenet.protocols.gtp.values import pack_address
from corenet.protocols.ikev2.message import Message
from corenet.protocols.ikev2.numbers import Notice
from corenet.protocols.ikev2.payloads import Notify

_Address = tuple[str, int]


def feigned(source: _Address, is_feigned: bool) -> _Address:
    """A source that looks translated, so that the other side sends ESP in UDP."""
    return (source[0], 0) if is_feigned else source


def detection(spis: tuple[bytes, bytes], source: _Address, destination: _Address) -> tuple[Notify, Notify]:
    def digest(address: _Address) -> bytes:
        return hashlib.sha1(b"".join(spis) + pack_address(address[0]) + address[1].to_bytes(2)).digest()

    return (
        Notify(Notice.NAT_DETECTION_SOURCE_IP, digest(source)),
        Notify(Notice.NAT_DETECTION_DESTINATION_IP, digest(destination)),
    )


def translated(message: Message, source: _Address, destination: _Address) -> tuple[bool, bool]:
    """Whether its sender, and whether its receiver, is behind a NAT. Neither, if the sender does not take part."""
    sender, receiver = (
        message.notice(seen.type) is not None
        and not any((told.type, told.data) == (seen.type, seen.data) for told in message.every(Notify))
        for seen in detection(message.header[:2], source, destination)
    )
    return sender, receiver
