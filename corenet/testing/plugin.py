"""The pytest plug-in. Every pytest run imports this module, so it imports the rest only when the fixture is used."""

import os
import re
import zlib
from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from corenet.client.client import Client

_CLIENT: pytest.StashKey["Client"] = pytest.StashKey()
_LADDER_ENTRIES = 300


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("corenet")
    group.addoption("--corenet-url", metavar="URL", help="use this running core; its token is taken from CORENET_TOKEN")
    group.addoption("--corenet-profile", metavar="NAME|FILE", help="the profile that each test starts with")
    group.addoption(
        "--corenet-captures", metavar="DIR", default="corenet-captures", help="where a failed test's pcapng goes"
    )


@pytest.fixture(scope="session")
def corenet_options() -> dict[str, Any]:
    """Arguments of `corenet.Core`. Override it to give the core fixed ports, another address or a seed."""
    return {}


@pytest.fixture(scope="session")
def corenet_session(request: pytest.FixtureRequest, corenet_options: dict[str, Any]) -> Iterator["Client"]:
    """The client of `corenet` without its reset, for a gateway fixture that outlives a test."""
    from corenet.client.client import Client

    url, profile = request.config.getoption("corenet_url"), request.config.getoption("corenet_profile")
    if url:
        if getattr(request.config, "workerinput", {}).get("workercount", 1) > 1:
            pytest.fail(
                "xdist workers would reset the core of --corenet-url under each other; drop -n or the URL", False
            )
        yield Client(url, os.environ.get("CORENET_TOKEN"))
        return
    from corenet.core import Core
    from corenet.core.background import running

    with running(Core(**corenet_options | ({"profile": profile} if profile else {}))) as core:
        yield Client(core.url, core.token)


@pytest.fixture
def corenet(request: pytest.FixtureRequest, corenet_session: "Client") -> "Client":
    """A `corenet.Client` for a core that was reset before this test."""
    corenet_session.reset()
    if request.config.getoption("corenet_url") and (profile := request.config.getoption("corenet_profile")):
        corenet_session.use_profile(profile)
    request.node.stash[_CLIENT] = corenet_session
    return corenet_session


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    report = (yield).get_result()
    if report.failed and _CLIENT in item.stash:
        client = item.stash[_CLIENT]
        del item.stash[_CLIENT]
        report.sections.append(("corenet", _evidence(client, item)))


def _evidence(client: "Client", item: pytest.Item) -> str:
    """Saves the capture of a failed test, and returns its ladder with the file's name."""
    from corenet.client.ladder import draw
    from corenet.errors import ApiError
    from corenet.runtime.outputs import CAPTURE, CannotWrite, OutputFile

    name = re.sub(r"[^A-Za-z0-9_.-]+", "_", item.name)[:100]
    folder = item.config.invocation_params.dir / item.config.getoption("corenet_captures")
    file = folder / f"{name}-{zlib.crc32(item.nodeid.encode(errors='replace')):08x}.pcapng"
    lines = []
    try:
        entries = client.journal()
        if len(entries) > _LADDER_ENTRIES:
            lines.append(f"(the last {_LADDER_ENTRIES} of {len(entries)} entries)")
        lines.append(draw(entries[-_LADDER_ENTRIES:]))
        folder.mkdir(parents=True, exist_ok=True)
        OutputFile(file, CAPTURE).write(client.capture())
        lines.append(f"capture: {file}")
    except (ApiError, CannotWrite, OSError) as error:
        lines.append(f"no capture was saved: {error}")
    return "\n".join(lines)
