"""A short, seeded run of what `make fuzz` runs for long."""

from random import Random

import pytest

from tests.hostile.damage import Damage
from tests.hostile.rig import Rig
from tests.hostile.steps import Step, pack, unpack
from tests.hostile.targets import TARGETS


@pytest.fixture
def rig():
    with Rig() as rig:
        yield rig


@pytest.mark.parametrize("name", TARGETS)
def test_damaged_input_causes_no_error_and_leaves_nothing(rig, name):
    target = TARGETS[name](rig)
    damage = Damage(Random(name), target.donors)
    for _ in range({"parsers": 6000, "ikev2": 120}.get(name, 400)):
        data = damage.random.choice(target.seeds)
        for _ in range(damage.random.choice((1, 1, 2, 4))):
            data = target.damaged(data, damage)
        target.take(data)


@pytest.mark.parametrize(
    ("name", "reached"),
    [
        ("diameter", {"Create Bearer Response", "ASA", "PPA", "RTA", "CCA", "ECA", "DWA"}),
        ("gtp-c", {"Modify Bearer Response", "Update Bearer Response", "Delete Session Response"}),
        ("eap", {"DEA"}),
        ("radius", {"Access-Accept", "Accounting-Response"}),
    ],
)
def test_the_recordings_play_through_to_success(rig, name, reached):
    """Otherwise the damage would only ever meet a refusal."""
    target, succeeded = TARGETS[name](rig), set()
    for seed in target.seeds:
        target.take(seed)
        messages = rig.lab.journal(kind="message")
        succeeded |= {
            item["message"] for item in messages if item["code"] in (16, 2001) or item["interface"] == "RADIUS"
        }
    assert succeeded >= reached


def test_user_packets_are_answered_and_no_datagram_leaves(rig):
    target = TARGETS["gtp-u"](rig)
    target.take(target.seeds[0])
    assert [to for _, source, to in rig.sent if source == rig.network.addresses["pgw-u"]] == [("127.0.0.1", 2152)] * 2


def test_the_rig_notices_an_error_and_a_leak(rig, monkeypatch):
    target = TARGETS["gtp-c"](rig)
    abandoned = pack([step for step in unpack(target.seeds[0]) if step[0] != Step.GTP_C or step[1][1] == 32])
    with monkeypatch.context() as patch:
        patch.setattr(rig.network.pgw.procedures.addresses, "release", lambda address: None)
        with pytest.raises(AssertionError, match="addresses"):
            target.take(abandoned)
    monkeypatch.setattr(rig.network.pgw._congestion, "admit", None)
    with pytest.raises(AssertionError, match="internal error"):
        target.take(abandoned)
