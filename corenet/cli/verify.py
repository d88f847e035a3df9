"""`corenet verify`."""

import re
import signal
import textwrap
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from corenet.cli.banner import epdg_settings
from corenet.cli.common import clear_errors, terminal_width, token_option
from corenet.cli.epdg import defect_option
from corenet.cli.options import HostAndPort, Number, Output, check_names, read_by_name, read_list, write_output
from corenet.runtime.outputs import HTML_REPORT, JSON_REPORT, JUNIT_REPORT
from corenet.runtime.text import host_and_port, printable

if TYPE_CHECKING:
    from corenet.verify.result import Result, Run
    from corenet.verify.target import Target

_COLOURS = {"pass": "green", "warn": "yellow", "fail": "red", "skip": None}
_INTERRUPTED = 130
_OF_OWN_CORE = ("profile", "bind", "advertise", "listen")
_NOT_RECORDED = ("token", "lists", "json", "junit", "html")
_MOST_NAMES = 6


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
    "overload-control, handover, ipv6, dedicated-bearers, user-plane, s2b.",
)
@click.option(
    "--aaa",
    default="swm",
    type=click.Choice(["swm", "radius", "own"]),
    help="Whether the ePDG asks the core's AAA server on SWm or in RADIUS, or has one of its own.",
)
@click.option(
    "--s6b", metavar="HOST:PORT", help="Where the PGW dials the ePDG's own AAA server; sctp:// may go before it."
)
@click.option("--ca", type=Path, metavar="FILE", help="Vouches for the ePDG's certificate, which else is not checked.")
@click.option("--wait", default=60, type=Number(0, 86_400), metavar="SECONDS", help="For the ePDG to connect.")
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
@click.option("--strict", is_flag=True, help="Fails a scenario that has a warning.")
@click.option("--baseline", type=Path, metavar="FILE", help="An earlier --json report, whose failures are known.")
@click.option("--json", type=Output(JSON_REPORT), metavar="FILE", help="Writes the verdicts as JSON.")
@click.option("--junit", type=Output(JUNIT_REPORT), metavar="FILE", help="Writes JUnit XML.")
@click.option("--html", type=Output(HTML_REPORT), metavar="FILE", help="Writes a report with ladders and captures.")
@defect_option
@token_option
def verify(**options: Any) -> None:
    """Judge an ePDG, with a UE in front of it and the core behind it.

    Exits with 1 if a scenario fails or cannot be judged.
    """
    from corenet.verify.baseline import Baseline
    from corenet.verify.result import Run
    from corenet.verify.runner import Runner
    from corenet.verify.selection import all_scenarios, names_and_groups, select

    with clear_errors():
        known = all_scenarios(options["files"])
    check_names(options["only"], names_and_groups(known), "scenario", "--only")
    scenarios = select(known, options["only"])
    if options["lists"]:
        for scenario in scenarios:
            clause = scenario.clause + ("" if scenario.is_confirmed else ", unconfirmed")
            click.echo(printable(f"{scenario.group:16} {scenario.name:31} {scenario.title} ({clause})"))
        return
    _check_flags(options)
    with clear_errors():
        baseline = Baseline(options["baseline"]) if options["baseline"] else None
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    run, began, is_interrupted = Run(len(scenarios), _recorded(options)), time.monotonic(), False
    try:
        with clear_errors(), ExitStack() as stack:
            target, run.subject = _set_up(stack, options)
            run.note_core(target.core)
            for result in Runner(target, options["strict"]).run(scenarios):
                result.is_known = baseline is not None and baseline.knows(result)
                run.results.append(result)
                _show(result)
    except KeyboardInterrupt:
        is_interrupted, run.breaks_off = True, "the run was interrupted"
    except click.ClickException as error:
        run.breaks_off = error.message
        raise
    finally:
        run.mended = baseline.mended(run.results) if baseline else []
        if run.results or is_interrupted:
            _sum_up(run, time.monotonic() - began)
        _write_reports(run, options)
    raise SystemExit(_INTERRUPTED if is_interrupted else int(run.has_failed))


def _recorded(options: dict[str, Any]) -> dict[str, str | bool]:
    """The flags in force, each with its value as it would be typed."""

    def typed(value: Any) -> str:
        if isinstance(value, dict):
            return ",".join(f"{name}={one}" for name, values in value.items() for one in values)
        if isinstance(value, list | tuple):
            return ",".join(map(str, value))
        return f"{value:g}" if isinstance(value, float) else str(value)

    given = options | {"epdg": options["epdg"] and host_and_port(*options["epdg"])}
    given["url"] = options["url"] and re.sub(r"[^/]*@", "", options["url"])  # a password is not for a report
    return {
        parameter.opts[0].removeprefix("--"): value is True or typed(value)
        for parameter in verify.params
        if parameter.name not in _NOT_RECORDED and ((value := given[str(parameter.name)]) or parameter.name == "wait")
    }


def _write_reports(run: "Run", options: dict[str, Any]) -> None:
    from corenet.verify.html_report import page
    from corenet.verify.json_report import json_report
    from corenet.verify.junit import junit

    for flag, report in (("json", json_report), ("junit", junit), ("html", page)):
        if options[flag]:
            write_output(options[flag], report(run))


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
    if options["aaa"] != "swm" and options["reference"]:
        raise click.UsageError("--aaa is for --epdg; the reference ePDG has SWm")
    if options["s6b"] and (options["aaa"] != "own" or options["url"] or "s2b" in options["without"]):
        raise click.UsageError("--s6b is for --aaa own, and goes neither with --core nor with --without s2b")
    if "swm" in options["without"]:
        raise click.UsageError("say what the ePDG has in place of SWm: --aaa radius or --aaa own")
    if options["baseline"] and options["json"] and options["baseline"].resolve() == options["json"].path.resolve():
        raise click.UsageError(
            "--json would replace the baseline, and make this run's failures known; name another file"
        )
    check_names(options["without"], list(Feature), "feature", "--without")
    check_names(options["defects"], DEFECTS, "defect", "--defect")


def _set_up(stack: ExitStack, options: dict[str, Any]) -> tuple["Target", str]:
    """Has the run assembled from the flags, and returns its target with the words that name the ePDG."""
    from corenet.access.epdg.features import Feature
    from corenet.verify.assembly import RunSettings, UnresolvedName, assemble, wait_for_epdg
    from corenet.verify.target import AaaKind

    settings = RunSettings(
        **{flag: options[flag] for flag in ("epdg", "defects", "ca", "timeout", "url", "token")},
        without=set(map(Feature, options["without"])),
        aaa=AaaKind(options["aaa"]),
        s6b=options["s6b"] and (options["s6b"] if "://" in options["s6b"] else f"tcp://{options['s6b']}"),
        core_options={flag: options[flag] for flag in _OF_OWN_CORE if options[flag]},
    )
    try:
        target, operator = assemble(stack, settings)
    except UnresolvedName as error:
        raise click.BadParameter(str(error), param_hint=error.flag) from None
    if settings.epdg is None:
        return target, "the reference ePDG"
    if not settings.url:
        has_s2b = Feature.S2B not in settings.without
        lines = epdg_settings(target.core.endpoints, operator, options["advertise"], settings.aaa, has_s2b)
        click.echo("\n".join(map(printable, lines)))
    waiting = f"Waiting up to {options['wait']:g} s for the ePDG to connect on"
    wait_for_epdg(target, options["wait"], lambda interfaces: click.echo(f"{waiting} {interfaces}.\n"))
    return target, f"the ePDG at {host_and_port(*settings.epdg)}"


def _show(result: "Result") -> None:
    """Prints a verdict. What is not judged is named at the end, with its cause."""
    if result.depends_on:
        return
    scenario, known = result.scenario, " (known)" * result.is_known
    verdict = click.style(result.verdict.upper(), fg=_COLOURS[result.verdict], bold=result.fails_the_run)
    click.echo(f"{verdict}  " + printable(f"{scenario.name:31} {scenario.clause:21} {scenario.title}{known}"))
    for line in (line for reason in result.reasons for line in reason.split("\n")):
        _echo_wrapped(line, 8)


def _sum_up(run: "Run", seconds: float) -> None:
    from corenet.verify.causes import causes_of

    if causes := causes_of(run.results):
        click.secho("\nCauses", bold=True)
    for cause in causes:
        _echo_wrapped(f"- {'Known: ' * cause.is_known}{cause.text}", 0)
        affected = (("Failed", cause.failed), ("Not judged", cause.not_judged))
        parts = [f"{label}: {_names(results)}." for label, results in affected if results]
        _echo_wrapped(" ".join([*parts, *filter(None, [cause.mend])]), 4)
    if run.mended:
        click.echo(printable(f"\nKnown failures that are gone: {', '.join(run.mended)}. Write the baseline anew."))
    left = run.planned - len(run.results)
    click.secho(f"\n{run.totals}{f'; {left} not run' if left else ''}, in {seconds:.1f} s.", bold=True)


def _names(results: list["Result"]) -> str:
    names, rest = (printable(one.scenario.name) for one in results[:_MOST_NAMES]), len(results) - _MOST_NAMES
    return ", ".join(names) + (f" and {rest} more" if rest > 0 else "")


def _echo_wrapped(line: str, indent: int) -> None:
    width, first = max(terminal_width(), 60), " " * indent
    click.echo(textwrap.fill(line, width, initial_indent=first, subsequent_indent=f"{first}  ", break_on_hyphens=False))
