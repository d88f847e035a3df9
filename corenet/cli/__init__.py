"""The `corenet` command."""

import click

from corenet.cli.common import clear_errors
from corenet.cli.demo import demo
from corenet.cli.dial import dial
from corenet.cli.epdg import epdg
from corenet.cli.load import load
from corenet.cli.profile import profile
from corenet.cli.serve import serve
from corenet.cli.store import store
from corenet.cli.verify import verify
from corenet.runtime.platforms import check_platform
from corenet.version import __version__

_WITHOUT_NODES = (profile.name, store.name)


@click.group(
    commands=[serve, demo, verify, epdg, dial, load, profile, store],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="corenet")
@click.pass_context
def main(context: click.Context) -> None:
    """The core network behind an ePDG under test: 3GPP AAA server, HSS, EIR, PGW and PCRF."""
    if context.invoked_subcommand not in _WITHOUT_NODES:
        with clear_errors():
            check_platform()
