"""`corenet load`, which offers calls to a core at a fixed rate."""

import asyncio
import json
import signal
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click

from corenet.cli.common import DEFAULT_URL, clear_errors, run, token_option
from corenet.cli.options import Number, outside_endpoints, read_apn
from corenet.client.http import Api
from corenet.runtime.garbage_collection import collecting_in_small_steps, starting_up
from corenet.runtime.text import quoted, suggestion

if TYPE_CHECKING:
    from corenet.load.generator import Generator


def _mix(context: click.Context, parameter: click.Parameter, text: str) -> dict[str, float]:
    from corenet.access.reference_calls import CALLS

    weights: dict[str, float] = {}
    for name, has_weight, weight in (part.strip().partition("=") for part in text.split(",")):
        if name not in CALLS:
            raise click.BadParameter(f"there is no class {quoted(name)}; {suggestion(name, CALLS)}")
        if name in weights:
            raise click.BadParameter(f"{name} is named twice")
        weights[name] = Number(0, 1e9).convert(weight.removesuffix("%"), parameter, context) if has_weight else 1
    if not any(weights.values()):
        raise click.BadParameter("every weight is 0")
    return {name: weight for name, weight in weights.items() if weight}


@click.command(context_settings={"show_default": True})
@click.option("--rate", default=100, type=Number(0.01, 100_000), metavar="N", help="New calls a second.")
@click.option("--duration", default=10, type=Number(0.1, 1e7), metavar="SECONDS", help="For how long to place them.")
@click.option("--hold", default=0, type=Number(0, 1e7), metavar="SECONDS", help="From an attach to its detach.")
@click.option("--mix", default="normal", callback=_mix, metavar="CLASS=WEIGHT,...", help="As in normal=95,case-d=5.")
@click.option("--apn", callback=read_apn, metavar="APN", help="Of the normal calls; by default the subscriber's own.")
@click.option("--core", "url", envvar="CORENET_URL", default=DEFAULT_URL, metavar="URL", help="A running corenet.")
@click.option("--aaa", metavar="[tcp|sctp://]HOST:PORT[?realm=REALM]", help="Any AAA server, in place of --core.")
@click.option("--pgw", metavar="HOST:PORT", help="The PGW that goes with --aaa.")
@click.option("--profile", default="default", metavar="NAME|FILE", help="Gives the SIMs, the PLMN and emergency data.")
@click.option("--ignore-overload", is_flag=True, help="Announces no overload control, and holds nothing back.")
@click.option("--json", "as_json", is_flag=True, help="Prints the report as JSON.")
@token_option
def load(
    url: str, aaa: str | None, pgw: str | None, profile: str, token: str | None, as_json: bool, **options: Any
) -> None:
    """Place calls at a fixed rate, and report on each class.

    The classes are normal, case-b, case-c, case-d, trusted-tscm, trusted-scm, trusted-mcm, trusted-case-b,
    trusted-case-c and trusted-case-d. Ctrl-C ends the run early, with a report.
    """
    if (aaa is None) != (pgw is None):
        raise click.UsageError("--aaa and --pgw go together")
    with clear_errors():
        with starting_up():
            from corenet.load.generator import Generator, Plan
            from corenet.load.table import draw
            from corenet.profile import load_profile

            operator = load_profile(profile)
        if options["apn"] == operator.emergency.apn:
            raise click.BadParameter("that is the emergency APN; for emergencies use --mix case-b", param_hint="--apn")
        endpoints = (
            outside_endpoints(aaa, pgw, operator.plmn.value.realm) if aaa and pgw else Api(url, token).endpoints()
        )
        plan = Plan(obeys_overload=not options.pop("ignore_overload"), **options)
        generator = Generator(endpoints, operator, plan)
        if generator.lacks_subscribers:
            raise click.ClickException("the profile has no subscriber who may attach")
        report = run(_run(generator))
    click.echo(json.dumps(report, indent=2) if as_json else draw(report))
    if absent := [name for name, stats in generator.statistics.items() if not stats.offered]:
        click.echo(f"No call of {', '.join(absent)} was placed; raise the weight, the rate or the duration.", err=True)
    if generator.is_pgw_silent:
        raise click.ClickException("the PGW has answered no request")


async def _run(generator: "Generator") -> dict[str, Any]:
    loop, is_terminal = asyncio.get_running_loop(), sys.stderr.isatty()

    def show_progress(elapsed: float | None) -> None:
        offered, connected, others, up = generator.progress
        if elapsed is None:
            line = f"waiting for {generator.unfinished:,} calls to end; Ctrl-C leaves them"
        else:
            line = f"{elapsed:4.0f} s: {offered:,} offered, {connected:,} connected, {others:,} not, {up:,} up"
        click.echo(f"\r{line}\x1b[K" if is_terminal else line, nl=not is_terminal, err=True)

    for number in (signal.SIGINT, signal.SIGTERM):
        with suppress(NotImplementedError):
            loop.add_signal_handler(number, generator.stop)
    try:
        async with collecting_in_small_steps():
            return await generator.run(show_progress)
    finally:
        click.echo(nl=is_terminal, err=True)
