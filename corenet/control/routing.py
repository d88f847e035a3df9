"""Routes as data, so that the server and the API's description come from one table."""

import asyncio
import io
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeVar

from aiohttp import web
from pydantic import BaseModel

from corenet.access.reference_calls import HeldGateways
from corenet.control.network import Network
from corenet.control.problems import HttpProblem
from corenet.errors import ProfileError
from corenet.profile.document import Document, read_document
from corenet.profile.validation import validate
from corenet.runtime.threads import in_thread

MAX_BODY = 8 << 20
_SMALL_BODY, _SMALL_BODY_VALUES = 1 << 20, 5_000
_PIECE = 1 << 16
_BODY_TIMEOUT = 30

Model = TypeVar("Model", bound=BaseModel)
Item = TypeVar("Item")


@dataclass(slots=True)
class ServerState:
    """The state that all requests to one server share."""

    changing: asyncio.Lock = field(default_factory=asyncio.Lock)
    gateways: HeldGateways = field(default_factory=HeldGateways)
    journal_readers: int = 0
    calls: int = 0  # that are being placed
    placed: int = 0
    largest_answer: int = 0  # octets, of those that may be sent back


@dataclass(frozen=True, slots=True)
class Call:
    """One HTTP request to a core."""

    network: Network
    request: web.Request
    shared: ServerState

    @property
    def changing(self) -> asyncio.Lock:
        """The lock that is held while the store is changed, since documents are checked off the event loop."""
        return self.shared.changing

    def path(self, model: type[Model]) -> Model:
        return _validated(model, dict(self.request.match_info))

    def query(self, model: type[Model]) -> Model:
        query = self.request.query
        if repeated := next((name for name in query if len(query.getall(name)) > 1), None):
            raise HttpProblem.in_field(400, repeated[:100], "is given more than once")
        return _validated(model, dict(query))

    async def body(self, limit: int = MAX_BODY) -> bytes:
        too_large = HttpProblem(413, f"the body is larger than {limit >> 20} MiB")
        if (self.request.content_length or 0) > limit:
            raise too_large
        body = io.BytesIO()  # which gives its content up without a copy
        try:
            async with asyncio.timeout(_BODY_TIMEOUT):
                while piece := await self.request.content.read(_PIECE):
                    if body.tell() + len(piece) > limit:
                        raise too_large
                    body.write(piece)
                    await asyncio.sleep(0)
        except TimeoutError:
            raise HttpProblem(408, f"the body did not arrive within {_BODY_TIMEOUT} s") from None
        except web.RequestPayloadError:
            raise HttpProblem(400, "the body cannot be read as its headers describe it") from None
        return body.getvalue()

    async def document(self) -> Document:
        """The body, parsed as JSON or YAML whatever the Content-Type says.

        It is small enough to be validated on the event loop.
        """
        return await in_thread(read_document, await self.body(_SMALL_BODY), "body", _SMALL_BODY_VALUES)


Handler = Callable[[Call], Awaitable[Any]]


@dataclass(frozen=True, slots=True)
class Route:
    """One operation of the API: its method, path, handler and models."""

    method: str
    path: str
    handler: Handler
    returns: str | None  # a model in `schemas`, a media type, or None for no content
    parameters: type[BaseModel] | None = None  # of the path and the query
    body: type[BaseModel] | str | None = None  # a model, or the name of one in `schemas`
    status: int = 200
    needs_token: bool = True


def _validated(model: type[Model], parameters: dict[str, str]) -> Model:
    try:
        return validate(model, Document(parameters))
    except ProfileError as error:
        raise HttpProblem(400, str(error), error.problems) from None


def page(
    items: Iterable[Item], limit: int, show: Callable[[Item], Any], cursor: Callable[[Item], Any]
) -> dict[str, Any]:
    taken = list(islice(items, limit + 1))
    return {
        "items": [show(item) for item in taken[:limit]],
        "next": cursor(taken[limit - 1]) if taken[limit:] else None,
    }
