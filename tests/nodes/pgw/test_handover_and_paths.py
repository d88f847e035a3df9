"""Handovers at the PGW, GTP-C path management by Echo and Recovery, and late requests."""

import pytest

from corenet import ApiError
from corenet.policy.timed_out_requests import time_stamp
from corenet.protocols.gtp.values import Paa
from tests.support.clock import until
from tests.support.lab import IMEI, ORDINARY, OTHER, UNKNOWN, profile, ue
from tests.support.trusted import phone


def connections(lab):
    return [(s["interface"], s["ipv4"], s["ipv6"]) for s in lab.core.sessions() if "ipv4" in s]


@pytest.mark.parametrize("access", ["S2b", "S2a"])
@pytest.mark.parametrize(("imsi", "apn"), [(ORDINARY, "ims"), (ORDINARY, "sos"), (UNKNOWN, "sos"), (None, "sos")])
async def test_from_lte_and_back_with_a_call_in_progress(start, clock, links, access, imsi, apn):
    lab = await start(clock=clock, links=links)
    await lab.epdg.attach(ue(OTHER), emergency=apn == "sos")  # takes the pool's first address
    on_lte = await lab.http(
        "POST", "/v1/sessions", {"imsi": imsi, "imei": IMEI, "apn": apn, "authenticated": imsi == ORDINARY}
    )
    assert lab.sent("Gx", "CCR")[-1].items() >= {"IP-CAN-Type": 5, "RAT-Type": 1004}.items()
    assert (await lab.act("call"))["reason"] == "no bearer had to change"
    await lab.epdg.detach(next(iter(lab.epdg.attachments.values())))
    addresses = on_lte["ipv4"], on_lte["ipv6"]

    if access == "S2b":
        attachment = await lab.epdg.attach(ue(imsi), emergency=apn == "sos", handover=Paa(*addresses))
    else:
        attachment = await (await lab.twan()).attach(phone("scm", imsi), apn, apn == "sos", handover=True)
    assert (attachment.paa[:2], connections(lab)) == (addresses, [(access, *addresses)])
    await until(lambda: len(lab.core.sessions()[-1]["bearers"]) == 2)

    assert (await lab.act("handover"))["code"] == 16
    assert lab.sent(access, "Delete Bearer Request") == [{"Linked EBI": 5, "Cause": 10}]
    await until(lambda: len(lab.core.sessions()) == 1)
    assert connections(lab) == [("S5", *addresses)]
    updates = [ccr["IP-CAN-Type"] for ccr in lab.sent("Gx", "CCR") if ccr["CC-Request-Type"] == 2]
    assert (updates, len(lab.network.pcrf.sessions), lab.sent("S6b", "STR")[-1]["Termination-Cause"]) == ([6, 5], 1, 7)
    await lab.act("release")
    await lab.assert_nothing_left()


async def test_a_handover_between_wlans_releases_the_old_side(start, clock):
    lab = await start(clock=clock)
    before = (await lab.epdg.attach(ue())).paa
    twan = await lab.twan()
    after = await twan.attach(phone("mcm"), "ims", handover=True)
    await until(lambda: lab.sent("SWm", "STA"))
    assert (after.paa, [session["interface"] for session in lab.core.sessions()]) == (before, ["STa", "S2a"])
    await twan.detach(after)
    await lab.assert_nothing_left()


async def test_a_handover_that_fails_leaves_the_connection_where_it_was(lab):
    on_lte = await lab.http("POST", "/v1/sessions", {"imsi": ORDINARY})
    fault = {"match": {"message": "CCR"}, "action": {"type": "reject", "code": 5012}, "times": 1}
    await lab.http("POST", "/v1/faults", fault)
    assert (await lab.http("POST", "/v1/calls", {"handover": True}))["cause"] == 72
    assert lab.core.sessions() == [on_lte]
    assert (await lab.http("POST", "/v1/calls", {"handover": True, "detach": False}))["ipv4"] == on_lte["ipv4"]
    await lab.http("POST", "/v1/faults", fault)
    with pytest.raises(ApiError, match="the PCRF answered 5012"):
        await lab.act("handover")
    assert connections(lab)[0][0] == "S2b"


@pytest.mark.parametrize("body", [{}, {"imsi": ORDINARY, "apn": "imss"}, {"imei": IMEI}])
async def test_a_connection_on_lte_needs_a_user_and_its_apn(lab, body):
    with pytest.raises(ApiError) as raised:
        await lab.http("POST", "/v1/sessions", body)
    assert (raised.value.status, await lab.held()) == (422, {})


async def test_echo_supervision(start, clock):
    lab = await start(profile(pgw={"echo_seconds": 5}), clock=clock)
    await lab.epdg.attach(ue())
    await clock.advance(11)
    assert (len(lab.sent("S2b", "Echo Response")), len(lab.core.sessions())) == (2, 2)
    lab.silence({"gtp"})
    await clock.advance(20)
    assert "the path has failed" in lab.journal(kind="decision", interface="S2b")[1]["reason"]
    await clock.advance(10)
    await lab.assert_nothing_left(findings=True)


@pytest.mark.parametrize(("step", "is_restart"), [(0, False), (-1, False), (1, True), (100, True)])
async def test_a_higher_recovery_means_that_the_gateway_has_restarted(start, clock, step, is_restart):
    lab = await start(clock=clock)
    await lab.epdg.attach(ue())
    await (await lab.twan()).attach(phone("scm", OTHER))
    await lab.epdg.ask_pgw("Echo Request", {"Recovery": (lab.epdg.gtp.restart_counter + step) % 256})
    assert [interface for interface, *_ in connections(lab)] == ["S2b"] * (not is_restart) + ["S2a"]
    assert lab.sent("S2b", "Delete Bearer Request") == []


async def test_our_own_restart(start, clock):
    lab = await start(clock=clock)
    before = (await lab.epdg.attach(ue())).response.ies["Recovery"]
    await (await lab.twan()).attach(phone("scm", OTHER))
    assert (await lab.act("restart"))["answer"] == "Echo Response"
    await until(lambda: lab.sent("S2b", "Echo Response"))
    assert lab.sent("S2a", "Echo Request") == lab.sent("S2b", "Echo Request") == [{"Recovery": (before + 1) % 256}]
    await clock.advance(6)
    await lab.assert_nothing_left()


@pytest.mark.parametrize("to_source_port", [False, True])
async def test_where_the_pgws_requests_go(start, to_source_port):
    lab = await start(profile(pgw={"authorize": False, "reply_to_source_port": to_source_port}))
    gtp = lab.gtp()
    await gtp.create()
    [connection] = lab.network.pgw.procedures.connections.all()
    assert connection.peer == ("127.0.0.1", gtp.socket.getsockname()[1] if to_source_port else 2123)


@pytest.mark.parametrize("authorize", [False, True])
async def test_late_requests(start, authorize):
    lab = await start(profile(pgw={"authorize": authorize}))
    await lab.epdg.authenticate(ue())
    gtp, now = lab.gtp(), time_stamp(lab.clock.wall())

    async def cause(age, wait=60_000):
        return (await gtp.create({"Origination Time Stamp": now - age, "Maximum Wait Time": wait})).ies["Cause"].code

    assert [await cause(5000, wait=1000), await cause(100), await cause(200), await cause(0)] == [122, 16, 121, 16]
    assert len(connections(lab)) == 1


async def test_late_requests_on_s6b(lab):
    await lab.epdg.authenticate(ue())
    one, other = [await lab.diameter("S6b", f"{name}.example.net") for name in ("one", "other")]
    now = time_stamp(lab.clock.wall())

    async def result(pgw, age, wait=60_000):
        avps = {"Auth-Request-Type": 2, "User-Name": ORDINARY, "Service-Selection": "ims"}
        return (
            await pgw.ask("S6b", "AAR", avps | {"Origination-Time-Stamp": now - age, "Maximum-Wait-Time": wait})
        ).result.code

    assert [await result(one, 5000, wait=1000), await result(one, 100), await result(other, 200)] == [5454, 2001, 5453]
    assert await result(one, 200) == 2001  # a PGW orders its own requests


@pytest.mark.parametrize(
    ("before", "after", "has_restarted"), [(255, 0, True), (200, 71, True), (200, 72, False), (0, 255, False)]
)
async def test_a_gateways_recovery_wraps_at_256(start, before, after, has_restarted):
    lab = await start(profile(pgw={"authorize": False}))
    gtp = lab.gtp()
    await gtp.create({"Recovery": before})
    await gtp.ask("Echo Request", {"Recovery": after}, None)
    assert len(lab.core.sessions()) == (not has_restarted)


async def test_the_pgws_own_recovery_wraps_at_256(start):
    lab = await start(profile(pgw={"authorize": False}))
    gtp, counters = lab.gtp(), []
    for _ in range(257):
        await lab.network.store.count_restart()
        lab.network.pgw.gtp.restart(lab.network.store.restart_counter)
        counters.append((await gtp.ask("Echo Request", {"Recovery": 0}, None)).ies["Recovery"])
    assert (sorted(counters[:256]), counters[256]) == (list(range(256)), counters[0])
