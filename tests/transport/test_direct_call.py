"""A direct call between two nodes leaves what the plain way over their link leaves."""

import re
from collections import Counter

import pytest

from corenet.access.reference_calls import CALLS, place
from corenet.transport.diameter.direct_call import DirectChannel
from corenet.transport.diameter.links import MemoryLink
from tests.support.clock import settle
from tests.support.lab import BARRED, PROHIBITED_IMEI, UNKNOWN, ue

# A core numbers its sessions by the time of its start, and the ports and the gateway's address are free ones.
_VARYING = re.compile(r";\d+;\d+|127(\.\d+){3}(:\d+)?|'(Origin-State-Id|[\w -]*Time ?[Ss]tamp)': [^,}]+")


async def run(start, monkeypatch, calls, is_direct):
    """What the journal says of the links between the nodes, and how many messages crossed those."""
    crossed, send = [], MemoryLink.send
    with monkeypatch.context() as patch:
        if not is_direct:
            patch.setattr(DirectChannel, "join", lambda *far_end: None)
        lab = await start(seed=1)
        patch.setattr(MemoryLink, "send", lambda link, message: crossed.append(message) or send(link, message))
        await calls(lab)
        await settle()
    entries = [entry for entry in lab.journal() if entry["interface"] in ("SWx", "S13", "S6b", "Gx")]
    shown = ("kind", "message", "imsi", "imei", "emergency", "from", "to", "summary", "fields")
    by_interface = {}
    for entry in entries:
        by_interface.setdefault(entry["interface"], []).append(_VARYING.sub("", repr([*map(entry.get, shown)])))
    return (by_interface, Counter(lab.network.journal.counters.messages), await lab.held()), len(crossed)


async def assert_alike(start, monkeypatch, calls):
    direct, crossed_directly = await run(start, monkeypatch, calls, True)
    plain, crossed_plainly = await run(start, monkeypatch, calls, False)
    assert direct == plain
    assert crossed_directly < crossed_plainly


@pytest.mark.parametrize("name", CALLS)
async def test_in_a_reference_call(start, monkeypatch, name):
    async def calls(lab):
        gateway = await lab.twan() if CALLS[name].mode else lab.epdg
        assert (await place(CALLS[name], gateway, lab.network.store.profile.emergency)).fault is None

    await assert_alike(start, monkeypatch, calls)


async def test_in_refusals(start, monkeypatch):
    async def calls(lab):
        for device in (ue(UNKNOWN), ue(BARRED), ue(imei=PROHIBITED_IMEI)):
            assert not (await lab.epdg.attach(device)).is_connected

    await assert_alike(start, monkeypatch, calls)
