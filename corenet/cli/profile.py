"""`corenet profile`, which lists, shows, checks and switches profiles."""

import click

from corenet.cli.common import DEFAULT_URL, clear_errors, token_option
from corenet.client.http import Api
from corenet.runtime.text import printable


@click.group()
def profile() -> None:
    """List, show, check and switch operator profiles."""


@profile.command("list")
def list_built_in() -> None:
    """List the built-in profiles."""
    from corenet.profile import built_in_names, load_profile

    for name in built_in_names():
        click.echo(f"{name:14}{load_profile(name).description}")


@profile.command()
@click.argument("source", metavar="[NAME|FILE]", required=False)
@click.option("--core", "url", metavar="URL", help="Shows the active profile of this running core.")
@token_option
def show(source: str | None, url: str | None, token: str | None) -> None:
    """Print a profile with everything resolved, and its keys hidden."""
    import yaml

    from corenet.profile import load_profile

    if source and url:
        raise click.UsageError("give a profile or --core, not both")
    with clear_errors():
        resolved = Api(url, token).call("GET", "/v1/profile") if url else load_profile(source or "default").public()
    click.echo(
        yaml.safe_dump(resolved, sort_keys=False, default_flow_style=None, width=120, allow_unicode=True), nl=False
    )


@profile.command()
@click.argument("sources", metavar="NAME|FILE...", nargs=-1, required=True)
def check(sources: tuple[str, ...]) -> None:
    """Check profiles. Exits with 1 if one is wrong."""
    from corenet.profile import load_profile

    wrong = False
    for source in sources:
        try:
            with clear_errors():
                checked = load_profile(source)
        except click.ClickException as error:
            error.show()
            wrong = True
        else:
            subscribers = sum(subscriber.count for subscriber in checked.subscribers)
            facts = f"emergency case {checked.emergency.case}, {len(checked.apns)} APNs, {subscribers:,} subscribers"
            click.echo(printable(f"{source} is valid: {facts}"))
    raise SystemExit(int(wrong))


@profile.command()
@click.argument("source", metavar="NAME|FILE")
@click.option(
    "--core", "url", default=DEFAULT_URL, envvar="CORENET_URL", show_default=True, metavar="URL", help="The core."
)
@token_option
def use(source: str, url: str, token: str | None) -> None:
    """Switch a running core to a profile."""
    from corenet.profile.loader import self_contained

    with clear_errors():
        active = Api(url, token).call("PUT", "/v1/profile", self_contained(source))
    click.echo(printable(f"The core now runs profile {active['name']}, emergency case {active['emergency']['case']}."))
