"""The session state machines: any order of events, and any message between the nodes lost, late or refused."""

import asyncio
from contextlib import suppress
from random import Random

import pytest

from corenet import ApiError
from corenet.protocols.diameter.watchdog import Action, State, Watchdog
from tests.support.lab import ORDINARY, OTHER, UNKNOWN, profile, ue
from tests.support.trusted import phone

QUICK = profile(pgw={"echo_seconds": 0})


@pytest.mark.parametrize("seed", range(6))
async def test_the_core_holds_what_the_gateways_hold_after_any_events(start, clock, links, seed):
    lab, random = await start(QUICK, clock=clock, links=links), Random(seed)
    twan, calls = await lab.twan(), []

    async def attach():
        imsi, gateway = random.choice((ORDINARY, OTHER, UNKNOWN, None)), random.choice((lab.epdg, twan))
        device = ue(imsi) if gateway is lab.epdg else phone(random.choice(("tscm", "scm", "mcm")), imsi)
        calls.append((gateway, await gateway.attach(device, random.choice(("ims", "internet")), random.random() < 0.4)))
        if not calls[-1][1].is_connected:
            await gateway.detach(calls.pop()[1])

    async def detach():
        if calls:
            gateway, call = calls.pop(random.randrange(len(calls)))
            await gateway.detach(call)

    async def act():
        name = random.choice(
            ("release", "abort", "reauthorize", "reauthenticate", "deregister", "call", "create-bearer")
        )
        if sessions := lab.core.sessions():
            with suppress(ApiError):  # it may not apply
                await lab.http("POST", f"/v1/sessions/{random.choice(sessions)['id']}/actions", {"action": name})

    async def switch():
        lab.core.use_profile(QUICK | {"extends": random.choice(("default", "default", "case-a", "case-c"))})

    for _ in range(40):
        await random.choice((attach, attach, attach, detach, act, switch))()
        await clock.advance(0.1)
        sessions = lab.core.sessions()
        connections = [session for session in sessions if session["interface"] in ("S2a", "S2b")]
        held = [call for gateway in (lab.epdg, twan) for call in gateway.connections.values()]
        assert sorted((one["teid"], one["ipv4"]) for one in connections) == sorted(
            (c.pgw_teid, c.paa.ipv4) for c in held
        )
        assert {one.get("session_id") for one in sessions} - {None} == {*lab.epdg.attachments, *twan.attachments}
        assert len({one["ipv4"] for one in connections}) == len(lab.network.pcrf.sessions) == len(connections)
    while calls:
        await detach()
    await clock.advance(10)
    assert lab.left() == {}


@pytest.mark.parametrize(
    "action",
    [{"type": "drop"}, {"type": "delay", "seconds": 9}, {"type": "reject", "code": 5012}, {"type": "close"}],
    ids=lambda one: one["type"],
)
@pytest.mark.parametrize(
    ("interface", "message", "fields"),
    [
        *(("SWx", "SAR", {"Server-Assignment-Type": kind}) for kind in ("REGISTRATION", "USER_DEREGISTRATION")),
        *(("Gx", "CCR", {"CC-Request-Type": kind}) for kind in (1, 3)),
        *(("S6b", name, None) for name in ("AAR", "AAA", "STR")),
        ("SWx", "SAA", None),
        ("Gx", "CCA", None),
    ],
)
async def test_one_mishap_between_the_nodes_leaves_nothing(start, clock, interface, message, fields, action):
    lab = await start(QUICK, clock=clock)
    match = {"interface": interface, "message": message, "fields": fields}
    fault = await lab.http("POST", "/v1/faults", {"match": match, "action": action, "times": 1})

    async def call():
        await lab.epdg.detach(await lab.epdg.attach(ue()))

    calling = asyncio.create_task(call())
    while not calling.done():
        await clock.advance(0.5)
    await calling
    await clock.advance(20)
    assert (await lab.http("GET", f"/v1/faults/{fault['id']}"))["hits"] == 1
    assert lab.left().keys() <= {"_sweep"}  # the timer for a link that was lost


async def test_an_ending_that_is_never_answered_is_given_up(start, clock):
    lab = await start(QUICK, clock=clock, limits={"watchdog_interval": 10_000})
    call = await lab.epdg.attach(ue())
    await lab.http("POST", "/v1/faults", {"match": {"interface": "Gx"}, "action": {"type": "reject", "code": 3004}})
    await lab.epdg.detach(call)
    await clock.advance(1000)
    assert len(lab.sent("Gx", "CCR")) == 1 + 1 + 7
    assert lab.left().keys() == {"gx", "Gx addresses"}


@pytest.mark.parametrize("seed", range(50))
def test_the_watchdog_closes_on_a_silent_peer_whatever_came_before(seed):
    random, now = Random(seed), 0
    watchdog = Watchdog(30, random, now, random.random() < 0.5)
    for _ in range(random.randrange(30)):
        now += random.uniform(0, watchdog.deadline - now)
        if random.random() < 0.7:
            assert watchdog.receive(now, random.random() < 0.5) is not Action.CLOSE
        elif watchdog.expire(now := watchdog.deadline) is Action.CLOSE:
            return
    silent_since = now
    while watchdog.expire(now := watchdog.deadline) is not Action.CLOSE:
        assert now < silent_since + 4 * 32
    assert watchdog.state is not State.OKAY
