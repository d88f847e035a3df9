"""Where the ePDG sees a UE: the address and port that it must report (TS 23.402 7.2.4)."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress

from corenet.journal import MessageEntry
from corenet.protocols.gtp.values import pack_address
from corenet.protocols.ikev2 import nat
from corenet.protocols.ikev2.message import Message
from corenet.protocols.ikev2.numbers import Exchange, Notice


class UeLocation:
    """The UE's own addresses and ports or, behind a real NAT, the address in the ePDG's NAT detection."""

    def __init__(self, entries: Sequence[MessageEntry]) -> None:
        """Takes the messages of one tunnel on SWu."""
        self._sources = list(dict.fromkeys(entry.hop.source for entry in entries if entry.hop.sender == "UE"))
        self.port = self._sources[0][1]
        self._seen_as: tuple[bytes, bytes] | None = None  # behind a real NAT: the SPIs, and the hash over them
        self.is_nat_detected = False
        inits = [entry for entry in entries if entry.message.startswith(Exchange.IKE_SA_INIT.name)]
        last = {entry.hop.sender: entry for entry in inits}
        if len(last) == 2:
            request, response = last.pop("UE"), last.popitem()[1]
            answer: Message = response.decoded()
            if told := answer.notice(Notice.NAT_DETECTION_DESTINATION_IP):
                if nat.translated(answer, response.hop.source, request.hop.source)[1]:
                    self._seen_as = answer.header.initiator_spi + answer.header.responder_spi, told.data
                is_claimed = nat.translated(request.decoded(), request.hop.source, request.hop.destination)[0]
                self.is_nat_detected = is_claimed or self.is_translated

    @property
    def is_translated(self) -> bool:
        return self._seen_as is not None

    def describe(self) -> str:
        own = repr(self._sources[0][0])
        return f"{own} or the address in the ePDG's NAT_DETECTION_DESTINATION_IP" if self.is_translated else own

    def has_address(self, address: str) -> bool:
        if any(address == host for host, _ in self._sources):
            return True
        with suppress(OSError, ValueError):  # it is no address
            if self._seen_as:
                # The NAT's port is not known here, so each is tried (RFC 7296 2.23).
                front, digest = self._seen_as[0] + pack_address(address), self._seen_as[1]
                return any(hashlib.sha1(front + port.to_bytes(2)).digest() == digest for port in range(1 << 16))
        return False

    def has_port(self, port: object) -> bool:
        """A real NAT may give the UE any port, and another when IKE moves to port 4500."""
        return self.is_translated or any(port == own for _, own in self._sources)
