"""From the flags of `corenet verify` to a core with an ePDG on it."""

import time
from contextlib import ExitStack
from typing import Any

import click

from corenet.access.certificates import load_certificates
from corenet.access.epdg.defects import reference_epdg
from corenet.access.epdg.features import DEFECTS, Feature
from corenet.access.epdg.settings import EpdgSettings
from corenet.access.ue.resolver import NoAnswer, Resolver
from corenet.cli.banner import gateway_settings
from corenet.cli.options import address_of, check_names, is_address
from corenet.client.client import Client
from corenet.client.operator import operator_of
from corenet.core import Core
from corenet.core.background import BackgroundLoop
from corenet.protocols import dns_names
from corenet.runtime.text import host_and_port, printable, quoted
from corenet.transport.sockets import CannotListen, source_for
from corenet.verify.target import Target

_OF_OWN_CORE = ("profile", "bind", "advertise", "listen")
_POLL = 0.1  # seconds


def check_flags(options: dict[str, Any]) -> None:
    if bool(options["epdg"]) == options["reference"]:
        raise click.UsageError("give either --epdg HOST[:PORT] or --reference")
    if options["defects"] and not options["reference"]:
        raise click.UsageError("--defect is for --reference")
    if options["ca"] and options["reference"]:
        raise click.UsageError("--ca is for --epdg; the reference ePDG signs its own certificate")
    if options["url"] and (flag := next((flag for flag in _OF_OWN_CORE if options[flag]), None)):
        raise click.UsageError(f"--{flag} is for a core of its own, and does not go with --core")
    check_names(options["without"], list(Feature), "feature", "--without")
    check_names(options["defects"], DEFECTS, "defect", "--defect")


def set_up(stack: ExitStack, options: dict[str, Any]) -> tuple[Target, str]:
    """With the words for the ePDG. Raises what `clear_errors` takes."""
    authorities = load_certificates(options["ca"]) if options["ca"] else ()
    background, without = stack.enter_context(BackgroundLoop()), set(map(Feature, options["without"]))
    core = _core(stack, background, options)
    operator = operator_of(core.profile())
    if absent := next((node for node in ("aaa", "pgw", "hss") if node not in core.endpoints), None):
        raise click.ClickException(f"the scenarios need the {absent.upper()}, which does not run in this core")
    if not operator.apns.keys() - {operator.emergency.apn}:
        raise click.ClickException("the scenarios need an ordinary APN, and the profile has none")
    name: str | None
    if options["reference"]:
        settings = EpdgSettings.of(operator, without)
        gateway = reference_epdg(core.endpoints, settings, [("127.0.0.1", 0)], options["defects"], operator)
        stack.enter_context(background.entered(gateway))
        address, subject = gateway.addresses[0], "the reference ePDG"
        name, authorities = (
            dns_names.epdg_name(settings.plmn),
            settings.credentials.chain if settings.credentials else (),
        )
    else:
        host, port = options["epdg"]
        address, name = (_address_of(host, core, background), port), None if is_address(host) else host
        source_for(address)
        subject = f"the ePDG at {host_and_port(host, port)}"
        if not options["url"]:
            click.echo("\n".join(map(printable, gateway_settings(core.endpoints, operator, options["advertise"]))))
        _wait_for_epdg(core, options["wait"])
    return Target(background, core, address, name, without, authorities, options["timeout"]), subject


def _core(stack: ExitStack, background: BackgroundLoop, options: dict[str, Any]) -> Client:
    if options["url"]:
        return Client(options["url"], options["token"])
    given = {flag: options[flag] for flag in _OF_OWN_CORE if options[flag]}
    if not options["reference"]:  # an ePDG needs only the AAA server and the PGW on known ports
        given["listen"] = {"aaa": ":3868", "pgw": ":2123", "pgw-u": ":2152"} | options["listen"]
    given["listen"] = {"http": "127.0.0.1:0"} | given.get("listen", {})
    try:
        core = stack.enter_context(background.entered(Core(**given)))
    except CannotListen as error:
        raise click.ClickException(
            str(error).replace("--free-ports", "--core URL for a core that is running")
        ) from None
    return Client(core.url, core.token)


def _address_of(host: str, core: Client, background: BackgroundLoop) -> str:
    """An operator's name is asked of the core, so that no test ever reaches a live network by it."""
    if not host.lower().rstrip(".").endswith(f".{dns_names.DOMAIN}"):
        return address_of(host, "--epdg")
    if (server := core.endpoints.get("dns")) is None:
        raise click.ClickException(f"{quoted(host)} is for the core's DNS node, which does not run")
    try:
        return background.run(Resolver((address_of(server["host"], "--core"), server["port"])).addresses(host))[0]
    except (NoAnswer, IndexError):
        raise click.BadParameter(f"the core's DNS has no address for {quoted(host)}", param_hint="--epdg") from None


def _wait_for_epdg(core: Client, seconds: float) -> None:
    def is_connected() -> bool:
        return any("SWm" in peer["interfaces"] for peer in core.peers())

    if not seconds or is_connected():
        return
    click.echo(f"Waiting up to {seconds:g} s for the ePDG to connect on SWm.\n")
    deadline = time.monotonic() + seconds
    while not is_connected():
        if time.monotonic() > deadline:
            mend = "for an ePDG that connects only when a UE comes, give --wait 0"
            raise click.ClickException(f"no peer has connected on SWm within {seconds:g} s; {mend}")
        time.sleep(_POLL)
