"""Dedicated bearers and Rx."""

import asyncio

import pytest

from corenet.protocols.gtp.flows import BIDIRECTIONAL, DOWNLINK, UPLINK, Flow
from corenet.protocols.gtp.values import pack_address
from corenet.protocols.qos import Ambr, Qos
from tests.support.clock import until
from tests.support.lab import IMEI, ORDINARY, UNKNOWN, profile, ue
from tests.support.trusted import phone

CREATE = "Create Bearer Request"


@pytest.fixture
async def timed(start, clock):
    return await start(profile(pgw={"echo_seconds": 0}), clock=clock)


def bearers(lab):
    return [(bearer["ebi"], bearer["qci"], bearer["arp"]) for bearer in lab.core.sessions()[-1]["bearers"]]


def voice(attachment, session="call", media=None, **avps):
    flows = ["permit out 17 from 192.0.2.20 4000 to any 5000", "permit in 17 from any 5000 to 192.0.2.20 4000"]
    component = {
        "Media-Component-Number": 1,
        "Media-Type": 0,
        "Media-Sub-Component": {"Flow-Number": 1, "Flow-Description": flows},
    }
    own = {"Session-Id": f"raw.example.net;{session}", "Framed-IP-Address": pack_address(attachment.paa.ipv4)}
    return (
        own
        | {"Media-Component-Description": component | (media or {})}
        | {k.replace("_", "-"): v for k, v in avps.items()}
    )


@pytest.mark.parametrize(
    ("description", "direction", "flow"),
    [
        ("permit out ip from any to assigned", BIDIRECTIONAL, Flow()),
        (
            "permit out 17 from 192.0.2.1 5060 to 10.0.0.2 7-9",
            None,
            Flow(DOWNLINK, 17, "192.0.2.1/32", (5060, 5060), (7, 9)),
        ),
        ("permit in 6 from 10.0.0.2 to 2001:db8::/32 80", None, Flow(UPLINK, 6, "2001:db8::/32", (80, 80))),
        ("permit out 17 from 10.0.0.2 1 to 192.0.2.1 2", None, Flow(UPLINK, 17, "192.0.2.1/32", (2, 2), (1, 1))),
    ],
)
def test_flow_descriptions(description, direction, flow):
    assert Flow.parse(description, direction, ue=[pack_address("10.0.0.2")]) == flow
    assert Flow.parse(flow.description(), flow.direction) == flow


@pytest.mark.parametrize("access", ["S2b", "S2a"])
async def test_create_update_and_delete(start, clock, links, access):
    lab = await start(clock=clock, links=links)
    gateway = lab.epdg if access == "S2b" else await lab.twan()
    attachment = await gateway.attach(phone("scm"))
    assert (await lab.act("create-bearer", gbr="40 kbps", mbr="50 kbps"))["fields"]["Bearer Context"]["EBI"] == 6
    assert attachment.dedicated[6]["Bearer QoS"] == Qos(1, 9, False, True, Ambr(50_000, 50_000), Ambr(40_000, 40_000))
    assert attachment.dedicated[6][f"{access}-U PGW F-TEID"].teid in lab.network.pgw.procedures.connections.tunnels
    assert (await lab.act("create-bearer", qci=8, flows=["permit out 6 from any 80 to assigned"]))["request"] == CREATE
    assert (await lab.act("create-bearer", flows=["permit out 17 from any 9 to assigned"]))[
        "request"
    ] == "Update Bearer Request"
    assert attachment.dedicated[6]["Bearer QoS"].gbr == Ambr(104_000, 104_000)
    assert (await lab.act("update-bearer", ebi=7, qci=7, arp=4))["request"] == "Update Bearer Request"
    assert bearers(lab) == [(5, 5, 9), (6, 1, 9), (7, 7, 4)]
    assert (await lab.act("create-bearer", qci=5))["reason"] == "no bearer had to change"
    assert (await lab.act("delete-bearer", ebi=6))["code"] == 16
    assert (lab.sent(access, "Delete Bearer Request"), list(attachment.dedicated)) == ([{"EBI": 6}], [7])
    assert len(lab.sent("Gx", "RAR")) == 6
    await gateway.detach(attachment)
    await lab.assert_nothing_left()


@pytest.mark.parametrize(
    ("message", "action"),
    [
        (CREATE, {"type": "drop"}),
        ("Create Bearer Response", {"type": "reject", "code": 73}),
        ("Create Bearer Response", {"type": "set", "field": "Bearer Context.EBI", "value": 5}),
        ("Create Bearer Response", {"type": "set", "field": "Bearer Context.Cause", "value": 73}),
        ("Create Bearer Response", {"type": "remove", "field": "Bearer Context"}),
        ("RAR", {"type": "reject", "code": 5012}),
        ("RAR", {"type": "drop"}),
    ],
)
@pytest.mark.parametrize("how", ["create-bearer", "call"])
async def test_a_bearer_that_fails_leaves_no_rule_tunnel_or_call(timed, how, message, action):
    attachment = await timed.epdg.attach(ue())
    await timed.http("POST", "/v1/faults", {"match": {"message": message}, "action": action})
    await timed.act_in_time(how)
    [session] = timed.network.pcrf.sessions.values()
    await until(lambda: not (session.rules or timed.network.pcrf.calls))
    assert (bearers(timed), len(timed.network.pgw.procedures.connections.tunnels)) == ([(5, 5, 9)], 1)
    await timed.epdg.detach(attachment)
    await timed.assert_nothing_left()


async def test_a_connection_that_the_gateway_has_forgotten_is_dropped(timed):
    timed.epdg.forget_connection(await timed.epdg.attach(ue()))
    assert (await timed.act("create-bearer"))["code"] == 64
    await timed.clock.advance(6)
    await timed.assert_nothing_left()


async def test_a_detach_in_the_middle_of_a_bearer_procedure(timed):
    attachment = await timed.epdg.attach(ue())
    await timed.http(
        "POST",
        "/v1/faults",
        {"match": {"message": "Create Bearer Response"}, "action": {"type": "delay", "seconds": 1}},
    )
    acting = asyncio.create_task(timed.act("call"))
    await until(lambda: timed.journal(kind="fault"))
    await timed.epdg.detach(attachment)
    await timed.clock.advance(1.5)
    await acting
    await timed.assert_nothing_left()


async def test_a_voice_call_over_rx(timed):
    attachment, rx = await timed.epdg.attach(ue()), await timed.diameter("Rx")
    answer = await rx.ask("Rx", "AAR", voice(attachment, AF_Requested_Data=1))
    assert (answer.result.code, answer.get("IP-CAN-Type"), answer.get("Subscription-Id")) == (2001, 6, None)
    await until(lambda: bearers(timed) == [(5, 5, 9), (6, 1, 9)])
    await rx.ask(
        "Rx", "AAR", voice(attachment, media={"Max-Requested-Bandwidth-UL": 9000, "Max-Requested-Bandwidth-DL": 8000})
    )
    await until(lambda: attachment.dedicated[6]["Bearer QoS"].gbr == Ambr(9000, 8000))
    await rx.ask("Rx", "AAR", voice(attachment, media={"Media-Component-Number": 2, "Media-Type": 1}))
    await until(lambda: bearers(timed)[-1] == (7, 2, 9))
    await rx.ask("Rx", "AAR", voice(attachment, media={"Media-Component-Number": 2, "Flow-Status": 4}))
    await until(lambda: len(bearers(timed)) == 2)
    end = {"Session-Id": "raw.example.net;call", "Termination-Cause": 1}
    assert [(await rx.ask("Rx", "STR", end)).result.code for _ in range(2)] == [2001, 5002]
    await until(lambda: not attachment.dedicated)
    assert {item["imsi"] for item in timed.journal(interface="Rx", message="AAR")} == {ORDINARY}
    await timed.epdg.detach(attachment)
    await timed.assert_nothing_left()


async def test_rx_refusals(timed):
    attachment, rx = await timed.epdg.attach(ue()), await timed.diameter("Rx")
    assert (await rx.ask("Rx", "AAR", voice(attachment, Framed_IP_Address=bytes(4)))).result.code == 5065
    wrong = {"Media-Sub-Component": {"Flow-Description": "deny out ip from any to any"}}
    assert (await rx.ask("Rx", "AAR", voice(attachment, media=wrong))).result.code == 5062
    assert timed.network.pcrf.calls == {}


@pytest.mark.parametrize("pcscf_ends_it", [True, False])
async def test_a_call_outlasts_its_connection_until_str_or_a_timer(timed, pcscf_ends_it):
    attachment, rx = await timed.epdg.attach(ue()), await timed.diameter("Rx")
    await rx.ask("Rx", "AAR", voice(attachment))
    await until(lambda: len(bearers(timed)) == 2)
    await timed.epdg.detach(attachment)
    abort = await rx.receive()
    assert (abort.command_code, abort.get("Abort-Cause"), abort.get("Destination-Host")) == (274, 0, "raw.example.net")
    if pcscf_ends_it:
        assert (
            await rx.ask("Rx", "STR", {"Session-Id": "raw.example.net;call", "Termination-Cause": 1})
        ).result.code == 2001
    await timed.clock.advance(3 if pcscf_ends_it else 61)
    await timed.assert_nothing_left(findings=True)


@pytest.mark.parametrize("imsi", [ORDINARY, UNKNOWN, None])
async def test_an_emergency_connection_carries_only_emergency_calls(timed, imsi):
    attachment, rx = await timed.epdg.attach(ue(imsi), emergency=True), await timed.diameter("Rx")
    for urn in (None, "counseling", "sosa"):
        assert str((await rx.ask("Rx", "AAR", voice(attachment, Service_URN=urn))).result).startswith("3GPP 5066")
    answer = await rx.ask("Rx", "AAR", voice(attachment, Service_URN="sos.fire", AF_Requested_Data=1))
    await until(lambda: bearers(timed) == [(5, 5, 1), (6, 1, 1)])
    identities = [group.get("Subscription-Id-Data") for group in answer.groups("Subscription-Id")]
    assert identities == ([ORDINARY, "999010000001"] if imsi == ORDINARY else [])
    assert answer.group("User-Equipment-Info").get("User-Equipment-Info-Value")[:14] == IMEI[:14].encode()


async def test_the_inactivity_timer_runs_between_emergency_calls(start, clock):
    lab = await start(profile(emergency={"inactivity_seconds": 10}), clock=clock)
    await lab.epdg.attach(ue(None), emergency=True)
    assert (await lab.act("call", service_urn=""))["code"] == 5066
    for _ in range(2):
        await clock.advance(9)
        assert (await lab.act("call"))["request"] == CREATE
        await clock.advance(11)
        assert (await lab.act("hang-up"))["request"] == "Delete Bearer Request"
    assert lab.sent("Rx", "AAR")[-1]["Service-URN"] == "sos"
    await clock.advance(10.1)
    await lab.assert_nothing_left()
    assert lab.sent("S2b", "Delete Bearer Request")[-1] == {"Linked EBI": 5, "Cause": 11}


async def test_a_call_on_an_ipv6_connection(start):
    lab = await start(profile(apns={"ims": {"ipv4_pool": None}}))
    await lab.epdg.attach(ue())
    assert (await lab.act("call"))["code"] == 16


@pytest.mark.parametrize(
    ("rule", "changes"),
    [
        ("gtp-ie-missing", {"S2b-U PGW F-TEID": None}),
        ("gtp-ebi-in-use", {"EBI": 5}),
        ("gtp-grammar", {"Cause": None}),
        ("gtp-wrong-instance", "instance 5"),
    ],
)
async def test_what_real_gateways_get_wrong_in_create_bearer_response(lab, rule, changes):
    await lab.epdg.attach(ue())
    proper = lab.epdg.gtp._handlers[CREATE]

    def respond(request, trace):
        members = proper(request, trace)["Bearer Context"]
        moved = {"S2b-U ePDG F-TEID": None, "F-TEID/5": members["S2b-U ePDG F-TEID"]}
        return {
            "Cause": members["Cause"],
            "Bearer Context": members | (changes if isinstance(changes, dict) else moved),
        }

    lab.epdg.gtp._handlers[CREATE] = respond
    await lab.act("create-bearer")
    assert rule in [finding["rule"] for finding in lab.core.findings()]
    assert len(bearers(lab)) == (1 if rule == "gtp-ebi-in-use" else 2)


async def test_a_downlink_packet_awaits_no_answer(lab):
    await lab.epdg.attach(ue())
    result = await lab.act("downlink")
    assert (result["request"], result["answer"], result["timed_out"]) == ("G-PDU", None, False)
