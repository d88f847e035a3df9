"""`corenet verify --core` leaves a running core as it found it."""

import pytest
from click.testing import CliRunner

from corenet import ApiError, Client, Core
from corenet.cli import main
from corenet.core.background import BackgroundLoop
from tests.support.lab import KEYS, ORDINARY, UNKNOWN, profile

SCENARIO = """
import corenet

@corenet.scenario("TS 29.273 7.1.2.1")
def switches(lab):
    "The profile is another."
    lab.subscriber()
    lab.core.use_profile("case-c")
"""


@pytest.fixture
def core():
    with BackgroundLoop() as background, background.entered(Core()) as core:
        client = Client(core.url)
        client.use_profile(profile(subscribers=[{"imsi": ORDINARY, "k": "11" * 16, "op": "22" * 16}]))
        client.put_subscriber(UNKNOWN, **KEYS)
        yield core


def verify(core, folder):
    (folder / "own.py").write_text(SCENARIO)
    flags = ["--reference", "--core", core.url, "--scenarios", str(folder / "own.py"), "--only", "switches"]
    return CliRunner().invoke(main, ["verify", *flags], catch_exceptions=False)


def test_the_profile_comes_back_with_its_keys_after_a_scenario_has_switched_it(core, tmp_path):
    before, subscribers = core._network.store.profile, Client(core.url).subscribers()
    done = verify(core, tmp_path)
    assert done.exit_code == 0, done.output
    assert (core._network.store.profile, Client(core.url).subscribers()) == (before, subscribers)


def test_a_profile_that_cannot_be_set_back_is_told_and_resets_nothing(core, tmp_path, monkeypatch):
    def use_names_only(client, wanted, use_profile=Client.use_profile):
        if not isinstance(wanted, str):
            raise ApiError("the body is too large", 413)
        return use_profile(client, wanted)

    monkeypatch.setattr(Client, "use_profile", use_names_only)
    done = verify(core, tmp_path)
    assert done.exit_code != 0
    assert "cannot be set back" in done.output
    assert [one["imsi"] for one in Client(core.url).subscribers() if one["source"] == "provisioned"] == [UNKNOWN]
