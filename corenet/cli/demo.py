"""`corenet demo`, which places the reference calls, and draws their ladders."""

from contextlib import AsyncExitStack, aclosing

import click

from corenet.cli.common import clear_errors, run, terminal_width, token_option
from corenet.client.http import Api
from corenet.client.ladder import draw
from corenet.runtime.text import quoted, suggestion


@click.command()
@click.argument("scenarios", nargs=-1)
@click.option("--core", "url", metavar="URL", help="Calls this running core, in place of one of its own.")
@token_option
def demo(scenarios: tuple[str, ...], url: str | None, token: str | None) -> None:
    """Place reference calls and print their ladders.

    SCENARIOS are normal, case-b, case-c, case-d, trusted-tscm, trusted-scm, trusted-mcm, trusted-case-b,
    trusted-case-c, trusted-case-d and dial; all of them by default. Exits with 1 if one goes wrong.
    """
    from corenet.demo.reference_calls import NAMES

    if unknown := next((name for name in scenarios if name not in NAMES), None):
        raise click.UsageError(f"there is no scenario {quoted(unknown)}; {suggestion(unknown, NAMES)}")
    names = list(scenarios or NAMES)
    with clear_errors():
        failed = run(_demo(names, url, token))
    click.echo(f"{len(names) - failed} of {len(names)} calls went as they should.")
    raise SystemExit(1 if failed else 0)


async def _demo(names: list[str], url: str | None, token: str | None) -> int:
    from corenet.core import Core
    from corenet.demo.reference_calls import run_demo

    failed, width = 0, terminal_width()
    async with AsyncExitStack() as stack:
        api = Api(url or (await stack.enter_async_context(Core())).url, token)
        async for report in await stack.enter_async_context(aclosing(run_demo(api, names))):
            click.secho(f"{report.name}: {report.title}\n", bold=True)
            click.echo(draw(report.items, width))
            verdict = f"FAILED: {report.fault}" if report.fault else "ok: attached with matching keys, and detached"
            click.secho(f"\n{verdict}\n", fg="red" if report.fault else "green")
            failed += bool(report.fault)
    return failed
