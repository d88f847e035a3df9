"""`corenet verify`."""

import signal
import textwrap
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from corenet.cli.banner import gateway_settings
from corenet.cli.common import clear_errors, terminal_width, token_option
from corenet.cli.epdg import defect_option
from corenet.cli.options import HostAndPort, Number, Output, check_names, read_by_name, read_list, write_output
from corenet.runtime.outputs import HTML_REPORT, JUNIT_REPORT, OutputFile
from corenet.runtime.text import host_and_port, printable

if TYPE_CHECKING:
    from corenet.verify.runner import Result
    from corenet.verify.target import Target

_COLOURS = {"pass": "green", "warn": "yellow", "fail": "red", "skip": None}
_INTERRUPTED = 130
_OF_OWN_CORE = ("profile", "bind", "advertise", "listen")


@click.command(context_settings={"show_default": True})
@click.option("--epdg", type=HostAndPort(500), help="The ePDG to judge; on port 500 unless one is given.")
@click.option("--reference", is_flag=True, help="Judges the reference ePDG, in place of --epdg.")
@click.option("--core", "url", metavar="URL", help="A running corenet, in place of one of its own.")
@click.option("--profile", metavar="NAME|FILE", help="Of its own core. It has the ePDG's PLMN and emergency data.")
@click.option("--bind", metavar="ADDRESS", help="Where its own core listens; 127.0.0.1 by default.")
@click.option("--advertise", metavar="ADDRESS", help="As for serve.")
@click.option(
    "--listen",
    multiple=True,
    callback=read_by_name("aaa=127.0.0.1:3868"),
    metavar="ENDPOINT=HOST:PORT",
    help="As for serve.",
)
@click.option(
    "--without",
    multiple=True,
    callback=read_list,
    metavar="FEATURE,...",
    help="What the ePDG is not configured for: emergency, unauthenticated, imei-signalling, certificate, "
    "overload-control, handover, ipv6, dedicated-bearers.",
)
@click.option("--ca", type=Path, metavar="FILE", help="Vouches for the ePDG's certificate, which else is not checked.")
@click.option("--wait", default=60, type=Number(0, 86_400), metavar="SECONDS", help="For the ePDG to connect on SWm.")
@click.option("--timeout", default=5, type=Number(0.1, 600), metavar="SECONDS", help="For each step of the ePDG.")
@click.option("--only", multiple=True, callback=read_list, metavar="NAME,...", help="Runs these scenarios or groups.")
@click.option(
    "--scenarios",
    "files",
    multiple=True,
    type=click.Path(True, dir_okay=False, path_type=Path),
    metavar="FILE",
    help="A Python file with further ones.",
)
@click.option("--list", "lists", is_flag=True, help="Prints the scenarios, and runs none.")
@click.option("--junit", type=Output(JUNIT_REPORT), metavar="FILE", help="Writes JUnit XML.")
@click.option("--html", type=Output(HTML_REPORT), metavar="FILE", help="Writes a report with ladders and captures.")
@defect_option
@token_option
def verify(
    only: list[str], files: list[Path], lists: bool, junit: OutputFile | None, html: OutputFile | None, **options: Any
) -> None:
    """Judge an ePDG, with a UE in front of it and the core behind it.

    Exits with 1 if a scenario fails.
    """
    from corenet.verify import junit as junit_report
    from corenet.verify.html_report import page, totals
    from corenet.verify.runner import Runner
    from corenet.verify.selection import all_scenarios, names_and_groups, select

    results, is_interrupted = list["Result"](), False
    with clear_errors():
        known = all_scenarios(files)
    check_names(only, names_and_groups(known), "scenario", "--only")
    scenarios = select(known, only)
    if lists:
        for scenario in scenarios:
            clause = scenario.clause + ("" if scenario.is_confirmed else ", unconfirmed")
            click.echo(printable(f"{scenario.group:16} {scenario.name:31} {scenario.title} ({clause})"))
        return
    _check_flags(options)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    began, subject, cause = time.monotonic(), "the ePDG", "the run broke off"
    try:
        with clear_errors(), ExitStack() as stack:
            target, subject = _set_up(stack, options)
            for result in Runner(target).run(scenarios):
                results.append(result)
                _show(result)
    except KeyboardInterrupt:
        is_interrupted, cause = True, "the run was interrupted"
    except click.ClickException as error:
        cause = error.message
        raise
    finally:
        left = len(scenarios) - len(results)
        unfinished = f"{left} of {len(scenarios)} scenarios were not run: {cause}" if left else None
        if results or is_interrupted:
            ending = f"; {left} not run" if left else ""
            click.secho(f"\n{totals(results)}{ending}, in {time.monotonic() - began:.1f} s.", bold=True)
        if junit:
            write_output(junit, junit_report.junit(results, unfinished))
        if html:
            write_output(html, page(results, subject, unfinished))
    raise SystemExit(_INTERRUPTED if is_interrupted else int(any(result.verdict == "fail" for result in results)))


def _check_flags(options: dict[str, Any]) -> None:
    from corenet.access.epdg.features import DEFECTS, Feature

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


def _set_up(stack: ExitStack, options: dict[str, Any]) -> tuple["Target", str]:
    """Has the run assembled from the flags, and returns its target with the words that name the ePDG."""
    from corenet.access.epdg.features import Feature
    from corenet.verify.assembly import RunSettings, UnresolvedName, assemble, wait_for_epdg

    settings = RunSettings(
        **{flag: options[flag] for flag in ("epdg", "defects", "ca", "timeout", "url", "token")},
        without=set(map(Feature, options["without"])),
        core_options={flag: options[flag] for flag in _OF_OWN_CORE if options[flag]},
    )
    try:
        target, operator = assemble(stack, settings)
    except UnresolvedName as error:
        raise click.BadParameter(str(error), param_hint=error.flag) from None
    if settings.epdg is None:
        return target, "the reference ePDG"
    if not settings.url:
        click.echo("\n".join(map(printable, gateway_settings(target.core.endpoints, operator, options["advertise"]))))
    waiting = f"Waiting up to {options['wait']:g} s for the ePDG to connect on SWm.\n"
    wait_for_epdg(target.core, options["wait"], lambda: click.echo(waiting))
    return target, f"the ePDG at {host_and_port(*settings.epdg)}"


def _show(result: "Result") -> None:
    scenario = result.scenario
    verdict = click.style(result.verdict.upper(), fg=_COLOURS[result.verdict], bold=result.verdict == "fail")
    click.echo(f"{verdict}  " + printable(f"{scenario.name:31} {scenario.clause:21} {scenario.title}"))
    for line in (line for reason in result.reasons for line in reason.split("\n")):
        click.echo(textwrap.fill(line, max(terminal_width(), 60), initial_indent=" " * 8, subsequent_indent=" " * 10))
