"""Bounds the HTTP connections, which otherwise could take every file descriptor from the nodes."""

from collections.abc import Iterator
from contextlib import contextmanager

from aiohttp import web


class ConnectionLimiter:
    """Keeps the number of HTTP connections within a limit, and knows which have a request in progress."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._in_use: set[object] = set()

    def accept(self, server: web.Server) -> web.RequestHandler:
        """Takes a new connection. Past the limit, it closes the oldest idle one; if none is idle, the newest."""
        present = [one for one in server.connections if one.transport and not one.transport.is_closing()]
        if (excess := len(present) + 1 - self._limit) > 0:
            idle = [one for one in present if one not in self._in_use]
            for one in [*idle, *reversed(present)][:excess]:
                assert one.transport is not None
                one.transport.abort()
        return server()

    @contextmanager
    def in_use(self, request: web.Request) -> Iterator[None]:
        self._in_use.add(request.protocol)
        try:
            yield
        finally:
            self._in_use.discard(request.protocol)
