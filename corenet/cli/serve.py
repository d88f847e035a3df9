"""`corenet serve`, which runs a core."""

import json
import logging
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar

import click

from corenet.cli.banner import banner
from corenet.cli.common import clear_errors, run, stop_signal, token_option
from corenet.cli.console import Console
from corenet.cli.options import read_by_name, read_list
from corenet.runtime.descriptors import raise_descriptor_limit
from corenet.runtime.garbage_collection import collecting_in_small_steps, starting_up
from corenet.runtime.outputs import READY_FILE, OutputFile

Command = TypeVar("Command", bound=Callable[..., Any])


def _option(name: str, **settings: Any) -> Callable[[Command], Command]:
    variable = "CORENET_" + name.upper().replace("-", "_")
    return click.option(f"--{name}", envvar=variable, show_envvar=True, show_default=True, **settings)


@click.command()
@_option("profile", metavar="NAME|FILE", help="The operator profile. Without it, the store's, or else default.")
@_option("store", default="memory", metavar="URL", help="memory, sqlite:///FILE, or redis://HOST:PORT to share it.")
@_option("instance", metavar="NAME", help="Names this process in its Diameter identities, as in aaa-NAME.")
@_option("bind", default="127.0.0.1", metavar="ADDRESS", help="The address to listen on.")
@_option("advertise", metavar="ADDRESS", help="The address in F-TEIDs and Host-IP-Address, for use behind NAT.")
@_option(
    "listen",
    multiple=True,
    callback=read_by_name("aaa=127.0.0.1:3868"),
    metavar="ENDPOINT=[SCHEME://]HOST:PORT",
    help="Moves one endpoint: aaa, hss, eir, pcrf, pgw, pgw-u, radius, radius-acct, dns or http. May be repeated. "
    "A Diameter endpoint takes tcp, sctp or tls, and several addresses.",
)
@_option("nodes", metavar="NODE,...", help="Runs only these of aaa, hss, eir, pgw, pcrf and dns.")
@_option(
    "connect",
    multiple=True,
    callback=read_by_name("swx=tcp://127.0.0.1:3869"),
    metavar="LINK=SCHEME://HOST:PORT",
    help="Dials an outside peer over tcp, sctp or tls. LINK is swx, s13, s6b, gx, home (a roamer's AAA server) or "
    "aaa-agent (a routing agent; likewise for other nodes). Repeat it for peers to fail over to.",
)
@_option("tls-cert", type=Path, metavar="FILE", help="The PEM certificate for tls://, to listen and to dial with.")
@_option("tls-key", type=Path, metavar="FILE", help="Its key, unless that is in the same file.")
@_option("tls-ca", type=Path, metavar="FILE", help="Vouches for the peers that are dialled, in place of the system's.")
@_option("tls-client-ca", type=Path, metavar="FILE", help="Peers that dial in over TLS need a certificate from it.")
@_option("extension", multiple=True, callback=read_list, metavar="NAME", help="Loads an installed extension.")
@_option("free-ports", is_flag=True, help="Takes any free port for each endpoint that --listen does not name.")
@_option("ready-file", type=Path, metavar="FILE", help="Holds the status as JSON for as long as everything listens.")
@_option("links", type=click.Choice(["memory", "tcp"]), default="memory", help="How the nodes reach each other.")
@_option("pcap", type=Path, metavar="FILE", help="Writes every message, with the decisions as comments, as pcapng.")
@_option("show-ies", is_flag=True, help="Prints each GTPv2-C message, with its IEs decoded.")
@_option(
    "dictionary", type=click.Path(), multiple=True, metavar="FILE", help="Adds to the dictionaries. May be repeated."
)
@_option("tun", metavar="NAME", help="Forwards user packets to this TUN device.")
@_option("seed", type=int, metavar="N", help="Makes RAND, identifiers and faults repeatable. For tests only.")
@token_option
def serve(ready_file: Path | None, show_ies: bool, **options: Any) -> None:
    """Run the core."""
    if ready_file and options["pcap"] and ready_file.resolve() == options["pcap"].resolve():
        raise click.UsageError("--pcap and --ready-file name the same file")
    raise_descriptor_limit()
    console, errors = Console(1), Console(2)
    logging.getLogger().addHandler(errors)
    try:
        with clear_errors(), suppress(KeyboardInterrupt):
            run(_serve(console, ready_file, show_ies, options))
    finally:
        console.finish()
        errors.finish()


async def _serve(console: Console, ready_file: Path | None, show_ies: bool, options: dict[str, Any]) -> None:
    with starting_up():
        from corenet.cli.ies import IePrinter
        from corenet.core import Core

    ready = OutputFile(ready_file, READY_FILE) if ready_file else None
    if ready:  # before the core starts, and empties its capture
        ready.check()
    stop, printer = stop_signal(), IePrinter(console)
    async with collecting_in_small_steps(), Core(**options) as core:
        network = core._network
        generated_token = None if options["token"] else core.token
        console.say(banner(core.status(), network.store.profile, core.url, generated_token, options["advertise"]))
        network.journal.event_listeners.append(console.on_event)
        if show_ies:
            network.journal.listeners.append(printer.on_entry)
        with ready.kept(json.dumps(core.status(), indent=2).encode() + b"\n") if ready else nullcontext():
            await stop.wait()
    printer.say_messages()
    console.say_events()
    console.say("corenet has stopped.")
