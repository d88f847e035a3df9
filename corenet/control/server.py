"""The HTTP server: it checks access, calls the handler of a route, and turns errors into problem details."""

import asyncio
import logging
import socket
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from aiohttp import web

from corenet.control import (
    actions,
    calls,
    equipment,
    faults,
    findings,
    journal,
    metrics,
    page,
    profiles,
    reset,
    sessions,
    subscribers,
)
from corenet.control.access_control import AccessControl
from corenet.control.connections import ConnectionLimiter
from corenet.control.large_bodies import ITEMS_AT_ONCE, json_in_pieces, pieces_of_page
from corenet.control.network import Network
from corenet.control.problems import HttpProblem
from corenet.control.routing import MAX_BODY, Call, Route, ServerState
from corenet.errors import ProfileError
from corenet.runtime.text import host_and_port, quoted
from corenet.runtime.threads import in_thread
from corenet.store import Unavailable
from corenet.store.provisioning import StoreFull
from corenet.transport.sockets import reachable


async def _describe(call: Call) -> Any:
    """This description."""
    from corenet.control.openapi import document

    return await in_thread(document, ROUTES)


_MODULES = (sessions, reset, actions, profiles, subscribers, equipment, journal, findings, faults, calls, metrics, page)
ROUTES: tuple[Route, ...] = (
    *(route for module in _MODULES for route in module.ROUTES),
    Route("GET", "/openapi.json", _describe, "application/json", needs_token=False),
)

_log = logging.getLogger("corenet")
_quiet = logging.Logger("corenet.http", logging.CRITICAL)  # bytes that are not HTTP get 400, and need no traceback


class ControlServer:
    """The HTTP API and the web page of one core."""

    def __init__(self, network: Network, token: str | None) -> None:
        address = network.addresses["http"]
        self._network = network
        self._access_control = AccessControl(address[0], token)
        self._shared = ServerState()
        self._connections = ConnectionLimiter(network.environment.limits.connections_per_node)
        self._listener: asyncio.Server | None = None
        self.url = f"http://{host_and_port(*reachable(address))}"
        self.token = self._access_control.token
        application = web.Application(client_max_size=MAX_BODY, middlewares=[_as_problem])
        application.on_response_prepare.append(_add_headers)
        for route in ROUTES:
            application.router.add_route(route.method, route.path, partial(self._serve, route))
        self._runner = web.AppRunner(
            application,
            access_log=None,
            logger=_quiet,
            shutdown_timeout=0.1,
            handler_cancellation=True,
            keepalive_timeout=75,
        )

    async def start(self, bound: socket.socket) -> None:
        await self._runner.setup()
        assert self._runner.server is not None
        accept = partial(self._connections.accept, self._runner.server)
        self._listener = await asyncio.get_running_loop().create_server(accept, sock=bound, backlog=512)

    async def stop(self) -> None:
        if self._listener:
            self._listener.close()
        await self._runner.cleanup()
        await self._shared.gateways.close()

    async def _serve(self, route: Route, request: web.Request) -> web.StreamResponse:
        self._access_control.check(request, route.needs_token)
        handling = route.handler(Call(self._network, request, self._shared))
        # A change that has begun is finished, also if the client hangs up.
        with self._connections.in_use(request):
            result = await (handling if request.method == "GET" else _run_to_completion(handling))
        if isinstance(result, web.StreamResponse):
            return result
        if result is None:
            return web.Response(status=204)
        if len(result.get("items", ())) > ITEMS_AT_ONCE:
            return await json_in_pieces(pieces_of_page(result))
        return web.json_response(result, status=route.status)


async def _run_to_completion(handling: Awaitable[Any]) -> Any:
    task = asyncio.ensure_future(handling)
    try:
        return await asyncio.shield(task)
    except asyncio.CancelledError:
        await asyncio.gather(task, return_exceptions=True)
        raise
    finally:
        del task  # the traceback of its exception holds this frame


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update({"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"})


@web.middleware
async def _as_problem(
    request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
) -> web.StreamResponse:
    try:
        return await handler(request)
    except HttpProblem as raised:
        return raised.response()
    except ProfileError as error:
        problem = HttpProblem(422, str(error), error.problems)
    except StoreFull as error:
        problem = HttpProblem(409, str(error))
    except Unavailable as error:
        problem = HttpProblem(503, str(error))
    except web.HTTPMethodNotAllowed as error:
        allowed = ", ".join(sorted(error.allowed_methods))
        problem = HttpProblem(405, f"{quoted(request.path)} takes {allowed}", headers={"Allow": allowed})
    except web.HTTPNotFound:
        paths = ", ".join(dict.fromkeys(route.path for route in ROUTES))
        problem = HttpProblem(404, f"there is no route {quoted(request.path)}; the routes are {paths}")
    except ConnectionError:
        problem = HttpProblem(400, "the connection broke")
    except Exception as error:  # noqa: BLE001
        _log.exception("internal error while serving %s %s", request.method, quoted(request.path))
        problem = HttpProblem(500, f"internal error in corenet ({type(error).__name__}); see its log")
    return problem.response()
