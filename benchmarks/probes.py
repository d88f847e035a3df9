"""A Diameter peer that only sends watchdog requests, from a thread."""

import socket
from typing import Any, Self

from corenet.protocols.diameter import capabilities, codec
from corenet.protocols.diameter.dictionary import standard_dictionary
from corenet.protocols.diameter.message import REQUEST, AvpValues, Message

_ORIGIN = {"Origin-Host": "watchdog.example.net", "Origin-Realm": "example.net"}


class Watchdog:
    def __init__(self, endpoint: dict[str, Any]) -> None:
        self._dictionary, self._number = standard_dictionary(), 0
        self._socket = socket.create_connection((endpoint["host"], endpoint["port"]), timeout=5)

    def __enter__(self) -> Self:
        self._exchange("CER", capabilities.advertise("127.0.0.1", 1, [self._dictionary.applications["SWm"].id]))
        return self

    def __exit__(self, *exception: object) -> None:
        self._socket.close()

    def ask(self) -> None:
        self._exchange("DWR", {})

    def _exchange(self, name: str, avps: AvpValues) -> None:
        """Raises OSError."""
        self._number += 1
        code = self._dictionary.applications["base"].requests[name].code
        self._socket.sendall(
            codec.encode(Message(0, code, REQUEST, _ORIGIN | avps, self._number, self._number), self._dictionary)
        )
        start = self._socket.recv(4, socket.MSG_WAITALL)
        answer = start + self._socket.recv(max(int.from_bytes(start[1:]) - 4, 0))
        if len(answer) < codec.HEADER_SIZE or not codec.decode(answer, self._dictionary).result.is_success:
            raise ConnectionError(f"the {name} was not answered with success")
