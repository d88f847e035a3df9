"""`corenet epdg`."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from corenet.cli.common import DEFAULT_URL, clear_errors, run, stop_signal, token_option
from corenet.cli.console import Console
from corenet.cli.options import HostAndPort, Number, check_names, outside_endpoints, read_list
from corenet.client.http import Api
from corenet.runtime.text import host_and_port

if TYPE_CHECKING:
    from corenet.access.epdg.swu import SwuEpdg

defect_option = click.option(
    "--defect", "defects", multiple=True, callback=read_list, metavar="NAME,...", help="Deliberate defects."
)


@click.command(context_settings={"show_default": True})
@click.option(
    "--listen",
    multiple=True,
    default=["127.0.0.1"],
    type=HostAndPort(4500, 0),
    help="For IKE, on port 4500 unless one is given. May be repeated.",
)
@click.option("--core", "url", envvar="CORENET_URL", default=DEFAULT_URL, metavar="URL", help="A running corenet.")
@click.option("--aaa", metavar="[tcp|sctp://]HOST:PORT[?realm=REALM]", help="Any AAA server, in place of --core.")
@click.option("--pgw", metavar="HOST:PORT", help="The PGW that goes with --aaa.")
@click.option("--profile", metavar="NAME|FILE", help="Gives the PLMN and emergency data; by default the core's.")
@click.option("--cert", type=Path, metavar="FILE", help="Its PEM certificate; by default one that it signs itself.")
@click.option("--key", type=Path, metavar="FILE", help="Its key, unless that is in the same file.")
@click.option(
    "--without",
    multiple=True,
    callback=read_list,
    metavar="FEATURE,...",
    help="Some of emergency, unauthenticated, imei-signalling, certificate and overload-control.",
)
@click.option(
    "--lifetime", default=86_400, type=Number(0.5, 1e7), metavar="SECONDS", help="After which it rekeys a tunnel."
)
@defect_option
@token_option
def epdg(
    listen: Sequence[tuple[str, int]],
    url: str,
    aaa: str | None,
    pgw: str | None,
    profile: str | None,
    cert: Path | None,
    key: Path | None,
    without: list[str],
    lifetime: float,
    defects: list[str],
    token: str | None,
) -> None:
    """Run the reference ePDG."""
    from corenet.access.certificates import Credentials
    from corenet.access.epdg.defects import reference_epdg
    from corenet.access.epdg.features import DEFECTS, SWITCHABLE, Feature
    from corenet.access.epdg.settings import EpdgSettings
    from corenet.client.operator import operator_of
    from corenet.profile import load_profile

    check_names(without, SWITCHABLE, "feature", "--without")
    check_names(defects, DEFECTS, "defect", "--defect")
    if (aaa is None) != (pgw is None):
        raise click.UsageError("--aaa and --pgw go together")
    if key and not cert:
        raise click.UsageError("--key needs --cert")
    console = Console(1)
    try:
        with clear_errors(), suppress(KeyboardInterrupt):
            api, credentials = Api(url, token), Credentials.load(cert, key) if cert else None
            operator = (
                load_profile(profile or "default") if profile or aaa else operator_of(api.call("GET", "/v1/profile"))
            )
            endpoints = outside_endpoints(aaa, pgw, operator.plmn.value.realm) if aaa and pgw else api.endpoints()
            settings = replace(EpdgSettings.of(operator, set(map(Feature, without)), credentials), lifetime=lifetime)
            run(_serve(reference_epdg(endpoints, settings, listen, defects, operator), console))
    finally:
        console.finish()


async def _serve(gateway: "SwuEpdg", console: Console) -> None:
    stop, data, journal = stop_signal(), gateway.emergency_data, gateway.keep_journal()
    async with gateway:
        journal.event_listeners.append(console.on_event)
        console.say(
            f"The reference ePDG is ready on UDP {' and '.join(host_and_port(*one) for one in gateway.addresses)}, "
            f"with emergency APN {data.apn}, QCI {data.qos.qci} and ARP {data.qos.arp}. Ctrl-C stops it."
        )
        if left_out := gateway.settings.emergency_numbers.left_out:
            console.say(f"EMERGENCY_CALL_NUMBERS has no room for {', '.join(left_out)} (TS 24.302 8.2.9.8).")
        await stop.wait()
        await gateway.release_all("the ePDG stops")
    console.say_events()
    console.say("The ePDG has stopped.")
