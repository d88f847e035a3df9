"""`corenet store`, which exports and imports a store."""

import sys
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, TypeVar

import click

from corenet.cli.common import clear_errors, run
from corenet.runtime.outputs import EXPORT, OutputFile

if TYPE_CHECKING:
    from corenet.store.backend import Backend, Contents

T = TypeVar("T")

_store_option = click.option(
    "--store", "url", required=True, envvar="CORENET_STORE", metavar="URL", help="sqlite:///FILE or redis://HOST:PORT."
)


@click.group()
def store() -> None:
    """Export and import a whole store as YAML, with its keys."""


@store.command()
@click.argument("file", type=click.Path(dir_okay=False, readable=False, path_type=Path), required=False)
@_store_option
def export(file: Path | None, url: str) -> None:
    """Write the store to FILE, which only its owner can read, or else to standard output. Its core may be running."""
    from corenet.store.archive import as_yaml

    to_file = file is not None and str(file) != "-"
    if file and to_file and url.lower().startswith("sqlite:///") and file.resolve() == Path(url[10:]).resolve():
        raise click.UsageError("FILE is the store itself; name another")
    with clear_errors():
        contents = run(_using(url, lambda backend: backend.read_all()))
    if file and to_file:
        with clear_errors():
            OutputFile(file, EXPORT).write(as_yaml(contents).encode())
        click.echo(f"Exported {_summary(contents)}.", err=True)
    else:
        sys.stdout.write(as_yaml(contents))


@store.command("import")
@click.argument("file", type=click.File("rb"))
@_store_option
@click.option("--replace", is_flag=True, help="Drops the profiles, subscribers and equipment that the store has.")
def import_(file: BinaryIO, url: str, replace: bool) -> None:
    """Fill the store from an export, all or nothing. No SQN goes back. Its core must be stopped."""
    from corenet.store.archive import from_yaml, merged

    with clear_errors():
        contents = from_yaml(file.read(), getattr(file, "name", "<stdin>"))
        run(_using(url, lambda backend: backend.replace_all(partial(merged, contents, replace))))
    click.echo(f"Imported {_summary(contents)}.")


async def _using(url: str, work: "Callable[[Backend], Awaitable[T]]") -> T:
    from corenet.runtime.clock import Clock
    from corenet.runtime.limits import Limits
    from corenet.store import backend_at

    backend = backend_at(url, Clock(), Limits())
    try:
        return await work(backend)
    finally:
        await backend.close()


def _summary(contents: "Contents") -> str:
    from corenet.store.records import EQUIPMENT, PROFILE, RANGE, SUBSCRIBER, Tombstone

    kinds = [kind for (kind, _), value in contents.records.items() if value is not Tombstone.DELETED]
    names = {PROFILE: "profile", SUBSCRIBER: "subscriber", RANGE: "range", EQUIPMENT: "device"}
    counts = {name: kinds.count(kind) for kind, name in names.items()} | {"SQN": len(contents.seqs)}
    return ", ".join(f"{count:,} {name}{'s' * (count != 1)}" for name, count in counts.items())
