"""The `Extension` that an entry point is given. It is public, so it shows none of the core's own types."""

import os
import re
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from corenet.nodes.catalogue import ENDPOINTS
from corenet.runtime.text import quoted

Avps = dict[str, Any]
Answer = Avps | Awaitable[Avps]

_NODE_NAME = re.compile(r"[a-z][a-z0-9]{0,31}")


class Hook(NamedTuple):
    """An extension's function, and the request that it serves or intercepts."""

    node: str
    application: str
    request: str
    function: Callable[..., Answer]
    intercepts: bool


@dataclass(slots=True)
class Declarations:
    """What one extension has declared: its dictionaries, nodes and hooks."""

    name: str
    dictionaries: list[str | os.PathLike[str]] = field(default_factory=list)
    ports: dict[str, int] = field(default_factory=dict)  # by node
    hooks: list[Hook] = field(default_factory=list)


class Extension:
    """What an extension declares its dictionaries, nodes and handlers with.

    Messages are dicts by AVP name: numbers, text, bytes, a dict for a grouped AVP, a list where one repeats.
    """

    def __init__(self, declarations: Declarations) -> None:
        self._declarations = declarations

    def add_dictionary(self, file: str | os.PathLike[str]) -> None:
        """Loads a dictionary file, as `--dictionary` does."""
        self._declarations.dictionaries.append(os.fspath(file))

    def add_node(self, name: str, *, port: int) -> None:
        """Adds a Diameter server with its own identity and endpoint. `--nodes` and `--listen` take its name."""
        if not _NODE_NAME.fullmatch(name) or name in ENDPOINTS or name in self._declarations.ports:
            raise ValueError(f"a node needs a new name of lower-case letters and digits, not {quoted(name)}")
        if not 0 <= port < 65536:
            raise ValueError(f"{port} is not a port")
        self._declarations.ports[name] = port

    def serve(self, node: str, application: str, request: str, handler: Callable[[Avps], Answer]) -> None:
        """Serves a request that the node does not serve yet. `handler(avps)` returns the AVPs of the answer."""
        self._add(Hook(node, application, request, handler, intercepts=False))

    def intercept(
        self,
        node: str,
        application: str,
        request: str,
        interceptor: Callable[[Avps, Callable[[Avps], Awaitable[Avps]]], Answer],
    ) -> None:
        """Intercepts a request that the node serves.

        `interceptor(avps, proceed)` returns the AVPs of the answer. `await proceed(avps)` gives the node's own.
        """
        self._add(Hook(node, application, request, interceptor, intercepts=True))

    def _add(self, hook: Hook) -> None:
        if not (all(isinstance(name, str) for name in hook[:3]) and callable(hook.function)):
            raise TypeError("give the names of a node, an application and a request, and then a function")
        self._declarations.hooks.append(hook)
