"""Assembles what a run of `corenet verify` needs: a core, and the ePDG under test in front of it."""

import time
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from corenet.access.certificates import load_certificates
from corenet.access.epdg.defects import reference_epdg
from corenet.access.epdg.features import Feature
from corenet.access.epdg.settings import EpdgSettings
from corenet.access.ue.resolver import NoAnswer, Resolver
from corenet.client.client import Client
from corenet.client.operator import operator_of
from corenet.core import Core
from corenet.core.background import BackgroundLoop
from corenet.errors import StartupError
from corenet.journal import Address
from corenet.nodes.catalogue import ENDPOINTS, NODES
from corenet.profile import Profile
from corenet.protocols import dns_names
from corenet.runtime.hosts import is_address, resolve
from corenet.runtime.text import quoted
from corenet.transport.sockets import CannotListen, source_for
from corenet.verify.core_setup import check_nodes, check_s6b, prepared
from corenet.verify.target import AaaKind, Target

_POLL = 0.1  # seconds
_REACHED = {AaaKind.SWM: ("aaa",), AaaKind.RADIUS: ("radius", "radius-acct"), AaaKind.OWN: ("hss", "eir")}


class UnresolvedName(StartupError):
    """A host name has no address. `flag` is the one that gave the name."""

    def __init__(self, message: str, flag: str) -> None:
        super().__init__(message)
        self.flag = flag


@dataclass(frozen=True)
class RunSettings:
    """Which ePDG a run judges, and with which core."""

    epdg: Address | None  # by name or address; None for the reference ePDG
    defects: Collection[str]  # of the reference ePDG
    without: Collection[Feature]
    ca: Path | None
    timeout: float
    url: str | None  # of a running core; None for a core of the run's own
    token: str | None
    core_options: Mapping[str, Any]  # arguments of the run's own `Core`
    aaa: AaaKind = AaaKind.SWM
    s6b: str | None = None  # the URL of the ePDG's own AAA server


def assemble(stack: ExitStack, settings: RunSettings) -> tuple[Target, Profile]:
    """Starts or finds the core and the ePDG, and returns them with the operator's data. `stack` stops what it starts.

    Raises StartupError, ProfileError, ApiError and ConnectionError.
    """
    authorities = load_certificates(settings.ca) if settings.ca else ()
    background = stack.enter_context(BackgroundLoop())
    core = Client(settings.url, settings.token) if settings.url else _start_core(stack, background, settings)
    operator = operator_of(core.profile())
    check_nodes(core.status(), settings.aaa)
    if settings.aaa is AaaKind.OWN and Feature.S2B not in settings.without:
        check_s6b(core)
    if not operator.apns.keys() - {operator.emergency.apn}:
        raise StartupError("the scenarios need an ordinary APN, and the profile has none")
    stack.enter_context(prepared(core, settings.timeout))
    gateway = None
    if settings.epdg:
        host, port = settings.epdg
        address, name = (_epdg_address(host, core, background), port), None if is_address(host) else host
        source_for(address)  # raises if there is no route
    else:
        own = EpdgSettings.of(operator, settings.without)
        gateway = reference_epdg(core.endpoints, own, [("127.0.0.1", 0)], settings.defects, operator)
        stack.enter_context(background.entered(gateway))
        address, name = gateway.addresses[0], dns_names.epdg_name(own.plmn)
        authorities = own.credentials.chain if own.credentials else ()
    without = {*settings.without, *[Feature.SWM] * (settings.aaa is not AaaKind.SWM)}
    return Target(
        background, core, address, name, without, authorities, settings.timeout, gateway, aaa=settings.aaa
    ), operator


def wait_for_epdg(target: Target, seconds: float, on_waiting: Callable[[str], None]) -> None:
    """Waits for the ePDG's Diameter connections, unless `seconds` is 0. Raises StartupError if one stays closed.

    `on_waiting` is told their interfaces. RADIUS has no connection to wait for.
    """
    if not seconds or not (missing := _unconnected(target)):
        return
    on_waiting(" and ".join(missing))
    deadline = time.monotonic() + seconds
    while missing := _unconnected(target):
        if time.monotonic() > deadline:
            interface, mend = next(iter(missing.items()))
            raise StartupError(f"no peer has connected on {interface} within {seconds:g} s; {mend}")
        time.sleep(_POLL)


def _unconnected(target: Target) -> dict[str, str]:
    """The interfaces that have no connection yet, each with what to do about it."""
    if target.aaa is AaaKind.RADIUS:
        return {}
    lazy, missing = "for an ePDG that connects only when a UE comes, give --wait 0", {}
    dialled, mend = ("SWx", lazy) if target.aaa is AaaKind.OWN else ("SWm", f"{lazy}, and for one without SWm, --aaa")
    if not any(dialled in peer["interfaces"] for peer in target.core.peers()):
        missing[dialled] = mend
    for link in target.core.status()["links"]:
        if link["link"] == "s6b" and link["url"] and link["problem"]:
            missing["S6b"] = f"at {link['url']}, {link['problem']}"
    return missing


def _start_core(stack: ExitStack, background: BackgroundLoop, settings: RunSettings) -> Client:
    options, listen = dict(settings.core_options), {"http": "127.0.0.1:0"}
    if settings.epdg:  # only what the ePDG reaches needs its usual port
        reached = _REACHED[settings.aaa] + ("pgw", "pgw-u") * (Feature.S2B not in settings.without)
        listen |= {name: f":{ENDPOINTS[name].port}" for name in reached}
    if settings.aaa is AaaKind.OWN:
        options |= {"nodes": [node for node in NODES if node != "aaa"], "connect": {"s6b": settings.s6b or ()}}
    options["listen"] = listen | options.get("listen", {})
    try:
        core = stack.enter_context(background.entered(Core(**options)))
    except CannotListen as error:
        raise StartupError(str(error).replace("--free-ports", "--core URL for a core that is running")) from None
    return Client(core.url, core.token)


def _epdg_address(host: str, core: Client, background: BackgroundLoop) -> str:
    """Resolves the ePDG's name. An operator's is asked of the core, so that no test reaches a live network by it."""
    if not host.lower().rstrip(".").endswith(f".{dns_names.DOMAIN}"):
        return _system_address(host, "--epdg")
    if (server := core.endpoints.get("dns")) is None:
        raise StartupError(f"{quoted(host)} is for the core's DNS node, which does not run")
    resolver = Resolver((_system_address(server["host"], "--core"), server["port"]))
    try:
        return background.run(resolver.addresses(host))[0]
    except (NoAnswer, IndexError):
        raise UnresolvedName(f"the core's DNS has no address for {quoted(host)}", "--epdg") from None


def _system_address(host: str, flag: str) -> str:
    if (address := resolve(host)) is None:
        raise UnresolvedName(f"{quoted(host)} does not resolve", flag)
    return address
