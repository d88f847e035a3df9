"""Loads extensions, and puts what they declare on the nodes."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from importlib.metadata import entry_points

from corenet.errors import StartupError
from corenet.extensions.extension import Declarations, Extension, Hook
from corenet.extensions.guard import GuardedHandler, describe
from corenet.nodes.callers import caller_in
from corenet.nodes.catalogue import DIAMETER_NODES, EndpointKind
from corenet.runtime.text import quoted, suggestion
from corenet.transport.diameter import DiameterNode, Service

GROUP = "corenet.extensions"
Setup = Callable[[Extension], None]


class LoadedExtensions:
    """The extensions of a core, each given by the name of its entry point or as its function. Raises StartupError."""

    def __init__(self, extensions: Iterable[str | Setup]) -> None:
        self._all = [_load(extension) for extension in dict.fromkeys(extensions)]
        self.dictionaries = [file for declared in self._all for file in declared.dictionaries]
        self.endpoints: dict[str, EndpointKind] = {}
        hooks = [hook for declared in self._all for hook in declared.hooks]
        for declared in self._all:
            for node, port in declared.ports.items():
                serves = ", ".join(dict.fromkeys(hook.application for hook in hooks if hook.node == node))
                if node in self.endpoints or not serves:
                    problem = "is also another extension's" if serves else "serves nothing"
                    raise _broken(declared.name, f"its node {node} {problem}")
                self.endpoints[node] = EndpointKind(port, "tcp", serves, node)

    def install(self, running: Mapping[str, DiameterNode]) -> None:
        known = [*DIAMETER_NODES, *self.endpoints]
        hooks = [(declared.name, hook) for declared in self._all for hook in declared.hooks]
        for name, hook in sorted(hooks, key=lambda item: item[1].intercepts):
            if hook.node not in known:
                raise _broken(name, f"there is no node {quoted(hook.node)}; {suggestion(hook.node, known)}")
            if hook.node in running:
                _install(name, hook, running[hook.node])


def _install(name: str, hook: Hook, node: DiameterNode) -> None:
    applications = {key: value for key, value in node.environment.dictionary.applications.items() if value.id}
    if (application := applications.get(hook.application)) is None:
        mend = suggestion(hook.application, applications)
        raise _broken(name, f"there is no application {quoted(hook.application)}; {mend}")
    if hook.request not in application.requests:
        mend = suggestion(hook.request, application.requests)
        raise _broken(name, f"{application.name} has no request {quoted(hook.request)}; {mend}")
    service = node.server.services.get(application.id) or Service(application.name, {}, caller_in)
    own = service.handlers.get(hook.request)
    if hook.intercepts != (own is not None):
        state = "already serves {}; use intercept" if own else "does not serve {}; use serve"
        raise _broken(name, f"{hook.node} {state.format(f'{application.name} {hook.request}')}")
    handler = GuardedHandler(name, node, hook.function, own)
    node.offer(replace(service, handlers={**service.handlers, hook.request: handler}))


def _load(extension: str | Setup) -> Declarations:
    name = extension if isinstance(extension, str) else getattr(extension, "__name__", repr(extension))
    installed = entry_points(group=GROUP) if isinstance(extension, str) else None
    if installed is not None and name not in installed.names:
        mend = suggestion(name, sorted(installed.names)) if installed else f"no package has an entry point in {GROUP}"
        raise StartupError(f"there is no extension {quoted(name)}; {mend}")
    declarations = Declarations(name)
    try:
        setup = extension if installed is None else installed[name].load()
        if not callable(setup) or inspect.iscoroutinefunction(setup):
            raise TypeError("its entry point must be a plain function that takes an Extension")
        setup(Extension(declarations))
    except (Exception, SystemExit) as error:
        raise _broken(name, describe(error)) from error
    return declarations


def _broken(name: str, problem: str) -> StartupError:
    return StartupError(f"the extension {quoted(name)} cannot be used: {problem}")
