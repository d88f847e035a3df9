"""Faults in a running core: their actions, what they match, and their bounds."""

import asyncio

import pytest

from corenet import ApiError
from corenet.access.epdg.swm_s2b import Epdg
from corenet.faults import FaultRequest
from tests.support.clock import settle, until
from tests.support.lab import ORDINARY, OTHER, profile, ue
from tests.support.peers import create_session_ies

CREATE, CREATED = "Create Session Request", "Create Session Response"


async def arm(lab, interface, message, action, **options):
    match = {"interface": interface, "message": message} | options.pop("match", {})
    return await lab.http("POST", "/v1/faults", {"match": match, "action": action, **options})


async def test_the_pgw_refuses_once(lab):
    fault = await arm(lab, "S2b", CREATE, {"type": "reject", "code": 73}, times=1)
    attachment = await lab.epdg.attach(ue())
    assert (attachment.cause.code, lab.sent("S6b", "AAR")) == (73, [])
    assert attachment.response.teid == lab.sent("S2b", CREATE)[0]["Sender F-TEID"]["teid"]
    await lab.epdg.connect(attachment)
    assert attachment.is_connected
    [entry] = lab.journal(kind="fault", imsi=ORDINARY)
    assert entry["reason"] == "fault 1 rejected the Create Session Request with 73 NO_RESOURCES_AVAILABLE"
    assert await lab.http("GET", f"/v1/faults/{fault['id']}") == fault | {"hits": 1, "remaining": 0}
    assert lab.core.findings() == []


@pytest.mark.parametrize(
    ("interface", "message", "action", "result", "cause"),
    [
        ("SWm", "DER", {"code": 5003}, "5003", None),
        ("SWm", "DEA", {"code": 5554}, "3GPP 5554", None),
        ("SWm", None, {"code": 3004}, "3004", None),
        ("SWx", "MAR", {"code": 5001, "experimental": True}, "3GPP 5001", None),
        ("SWx", "SAA", {"code": 5450}, "3GPP 5450", None),
        ("S6b", "AAR", {"code": 5003}, "2001", 93),
        ("Gx", None, {"code": 3004}, "2001", 73),
        ("S2b", CREATED, {"code": 72}, "2001", 72),
        (None, None, {"code": 113}, "2001", 113),
    ],
)
async def test_reject_on_each_interface(start, links, interface, message, action, result, cause):
    lab = await start(links=links)
    await arm(lab, interface, message, {"type": "reject", **action})
    attachment = await lab.epdg.attach(ue())
    assert str(attachment.result).startswith(result)
    assert (attachment.cause and attachment.cause.code) == cause


async def test_a_rejected_der_carries_eap_failure(lab):
    await arm(lab, "SWm", "DER", {"type": "reject", "code": 4001})
    await lab.epdg.attach(ue())
    assert lab.eap_names() == ["Failure"]


@pytest.mark.parametrize("message", ["MAR", "MAA", "DEA"])
async def test_delay(start, clock, message):
    lab = await start(clock=clock)
    await arm(lab, None, message, {"type": "delay", "seconds": 1.5}, times=1)
    attaching = asyncio.create_task(lab.epdg.attach(ue()))
    await until(lambda: lab.journal(kind="fault"))
    await clock.advance(1.4)
    assert lab.sent("SWm", "DEA") == []
    await clock.advance(0.2)
    assert (await attaching).is_connected


async def test_delayed_messages_have_a_bound(start, clock):
    lab = await start(clock=clock, limits={"delayed_messages": 1})
    await arm(lab, "S2b", "Echo Request", {"type": "delay", "seconds": 1})
    gtp = lab.gtp()
    for _ in range(2):
        gtp.send(gtp.request("Echo Request", {"Recovery": 0}))
    await until(lambda: len(lab.journal(kind="fault")) == 2)
    await clock.advance(2)
    assert len(lab.sent("S2b", "Echo Response")) == 1


@pytest.mark.parametrize("message", [CREATE, CREATED])
async def test_a_retransmission_gets_past_a_drop(start, message):
    lab = await start(profile(pgw={"authorize": False}))
    await arm(lab, "S2b", message, {"type": "drop"}, times=1)
    gtp = lab.gtp()
    request = gtp.request(CREATE, create_session_ies())
    gtp.send(request)
    await until(lambda: lab.journal(kind="fault"))
    assert (await gtp.exchange(request)).ies["Cause"].code == 16
    assert (len(lab.sent("S2b", CREATED)), len(lab.core.sessions())) == (1, 1)


async def test_a_dropped_watchdog_is_not_blamed_on_the_peer(start, clock):
    lab = await start(clock=clock)
    await arm(lab, "base", "DWR", {"type": "drop"})
    await clock.advance(66)
    assert lab.journal(kind="fault")
    assert lab.core.findings() == []


@pytest.mark.parametrize(
    ("interface", "message", "answer"), [("SWx", "MAR", "MAA"), ("SWm", "DEA", "DEA"), ("S2b", CREATED, CREATED)]
)
async def test_duplicate(start, links, interface, message, answer):
    lab = await start(links=links)
    await arm(lab, interface, message, {"type": "duplicate"}, times=1)
    assert (await lab.epdg.attach(ue())).is_connected
    first, second = lab.sent(interface, answer)[:2]
    assert first == second


@pytest.mark.parametrize(
    ("message", "field", "value", "shown"),
    [
        ("DEA", "Session-Timeout", 30, 30),
        ("DEA", "APN-Configuration.AMBR.Max-Requested-Bandwidth-UL", "0x7d0", 2000),
        ("DEA", "Subscription-Id", {"Subscription-Id-Type": "END_USER_E164", "Subscription-Id-Data": "0012"}, None),
        ("DEA", "Class", {"hex": "c0ffee"}, "c0ffee"),
        (CREATED, "PAA", {"ipv4": "10.1.2.3"}, None),
        (CREATED, "Bearer Context.Bearer QoS", {"qci": 6, "arp": 3, "may_preempt": True, "preemptable": False}, None),
        (CREATED, "F-TEID/0", {"interface_type": 32, "teid": 9, "ipv6": "::1"}, None),
        (CREATED, "APCO", [{"id": 13, "content": "7f000001"}], None),
    ],
)
async def test_set_reaches_the_peer_and_is_not_blamed_on_it(lab, message, field, value, shown):
    match = {"fields": {"Result-Code": 2001}} if message == "DEA" else {}
    await arm(lab, None, message, {"type": "set", "field": field, "value": value}, match=match)
    await lab.epdg.attach(ue())
    actual = lab.journal(kind="message", message=message)[-1]["fields"]
    for name in field.split("."):
        actual = actual[name]
    assert actual == (shown or (value | {"Subscription-Id-Type": 0} if field == "Subscription-Id" else value))
    assert lab.core.findings() == []


async def test_a_node_acts_on_what_a_fault_made_of_a_request(start, links):
    lab = await start(links=links)
    await arm(lab, "SWx", "MAR", {"type": "remove", "field": "SIP-Number-Auth-Items"}, times=1)
    assert (await lab.epdg.attach(ue())).result.code == 5012
    assert "SIP-Number-Auth-Items is missing" in lab.refusal("SWx")["reason"]
    await arm(lab, "S2b", CREATE, {"type": "remove", "field": "Bearer Context.EBI"})
    assert (await lab.epdg.attach(ue())).cause.code == 70
    assert lab.core.findings() == []


async def test_corrupt_inverts_octets_on_the_wire(lab):
    gtp = lab.gtp()
    clean = await gtp.ask("Echo Request", {"Recovery": 0})
    await arm(lab, None, "Echo Response", {"type": "corrupt", "offset": 12}, times=1)
    assert (await gtp.ask("Echo Request", {"Recovery": 0})).ies["Recovery"] == clean.ies["Recovery"] ^ 0xFF
    await arm(lab, None, "Echo Response", {"type": "corrupt", "offset": 0})
    gtp.send(gtp.request("Echo Request", {"Recovery": 0}))
    assert (await asyncio.get_running_loop().sock_recv(gtp.socket, 100))[0] == 0xBF
    assert lab.sent("S2b", "Echo Response")[-1] == {}


@pytest.mark.parametrize(
    "message", ["DER", "MAR", "MAA", "SAR", "SAA", "ECR", "ECA", "AAR", "AAA", "CCR", "CCA", CREATE]
)
async def test_no_corrupted_octet_breaks_a_node(start, message):
    lab = await start(seed=1, limits={"answer_timeout": 0.05, "s6b_answer_timeout": 0.05})
    fault = lab.network.injector.add(FaultRequest(match={"message": message}, action={"type": "corrupt"}))
    for number in range(60):
        await lab.epdg.attach(ue(f"00101000000{1000 + number}"))
    assert fault.hits >= 30
    assert lab.journal()
    await lab.network.reset()
    assert (await lab.epdg.attach(ue())).is_connected


async def test_close_ends_the_connection(lab):
    await arm(lab, "SWm", "STR", {"type": "close"})
    peer = await lab.diameter("SWm")
    peer.send(peer.request("SWm", "STR", {"Termination-Cause": 1}))
    assert await peer.is_closed()


async def test_a_node_is_down_until_its_faults_are_deleted(start, links):
    lab = await start(links=links)
    faults = [await lab.http("POST", "/v1/faults", {"action": {"type": "down", "node": "hss"}}) for _ in range(2)]
    for fault in faults:
        assert (await lab.epdg.attach(ue())).result.code == 5012
        await lab.http("DELETE", f"/v1/faults/{fault['id']}")
    assert (await lab.epdg.attach(ue())).is_connected


async def test_a_message_takes_a_node_down_for_a_while(start, clock):
    lab = await start(clock=clock)
    await arm(lab, "S6b", "AAR", {"type": "down", "node": "pcrf", "seconds": 5}, times=1)
    assert (await lab.epdg.attach(ue())).cause.code == 72
    await clock.advance(5.1)
    assert (await lab.epdg.attach(ue())).is_connected


async def test_a_fault_picks_its_caller_on_inner_interfaces_too(lab):
    await arm(lab, "Gx", "CCR", {"type": "reject", "code": 5003}, match={"imsi": OTHER, "emergency": False})
    calls = [(ue(), False), (ue(OTHER), False), (ue(OTHER), True)]
    assert [(await lab.epdg.attach(device, emergency=sos)).cause.code for device, sos in calls] == [16, 89, 16]


async def test_a_seed_repeats_a_run_and_no_seed_does_not(start):
    async def run(seed):
        lab = await start(seed=seed)
        await arm(lab, "S2b", CREATE, {"type": "reject", "code": 73}, probability=0.5)
        causes = [(await lab.epdg.attach(ue(f"0010100000001{n:02}"))).cause.code for n in range(30)]
        return causes, [fields["EAP-Payload"] for fields in lab.sent("SWm", "DEA")]

    first = await run(7)
    assert 5 < first[0].count(73) < 25
    assert await run(7) == first != await run(8)
    assert (await run(None))[1] != (await run(None))[1]


@pytest.mark.parametrize(
    ("match", "action", "field", "mend"),
    [
        ({"interface": "S2c"}, {"type": "drop"}, "match.interface", "did you mean 'S2"),
        ({"interface": "SWm", "message": "CCR"}, {"type": "drop"}, "match.message", "no message 'CCR' on SWm"),
        ({"mesage": "DER"}, {"type": "drop"}, "match.mesage", "did you mean 'message'"),
        ({}, {"type": "dorp"}, "action.type", "did you mean 'drop'"),
        ({}, {}, "action.type", "is missing"),
        ({}, {"type": "delay", "second": 1}, "action.second", "did you mean 'seconds'"),
        ({"interface": "S2b"}, {"type": "reject", "code": 5003}, "action.code", "from 64 to 255"),
        ({"interface": "S2b"}, {"type": "close"}, "action.type", "only a Diameter connection"),
        ({"message": "DEA"}, {"type": "remove", "field": "EAP-Paylod"}, "action.field", "did you mean 'EAP-Payload'"),
        ({"message": "DEA"}, {"type": "set", "field": "Session-Timeout", "value": -1}, "action.value", "Unsigned32"),
        ({"message": CREATED}, {"type": "set", "field": "PAA", "value": "x"}, "action.value", "a map of ipv4"),
    ],
)
async def test_a_fault_that_could_never_apply_is_refused(lab, match, action, field, mend):
    with pytest.raises(ApiError) as raised:
        await lab.http("POST", "/v1/faults", {"match": match, "action": action})
    assert raised.value.status == 422
    assert mend in {error["field"]: error["message"] for error in raised.value.errors}[field]


async def test_faults_have_a_bound_and_spent_ones_make_room(start):
    lab = await start(limits={"faults": 1})
    await arm(lab, "SWm", "DER", {"type": "reject", "code": 5003}, times=1)
    with pytest.raises(ApiError, match="already 1 faults"):
        await arm(lab, "SWm", "DER", {"type": "drop"})
    await lab.epdg.attach(ue())
    assert (await arm(lab, "SWm", "DER", {"type": "drop"}))["id"] == 2


async def test_reset_clears_all_but_peers_and_sqns(start, links):
    lab = await start("case-b", links=links)
    device = ue()
    await lab.epdg.attach(device, imei_first=False)
    await lab.epdg.authenticate(ue(OTHER), avps={"Auth-Request-Type": 1})
    await lab.http("PUT", "/v1/profile", {"extends": "congested"})
    await lab.http("DELETE", f"/v1/subscribers/{ORDINARY}")
    await lab.http("POST", "/v1/faults", {"action": {"type": "down", "node": "hss"}})
    peers = await lab.http("GET", "/v1/peers")
    assert [peer["interfaces"] for peer in peers["items"]] == [["SWm"], ["S2b"]]

    await lab.http("POST", "/v1/reset")
    assert (await lab.held(), lab.journal(), lab.core.findings(), lab.core.status()["profile"]) == (
        {},
        [],
        [],
        "case-b",
    )
    assert (await lab.http("GET", "/v1/faults"))["items"] == []
    assert await lab.http("GET", "/v1/peers") == peers
    lab.epdg.forget_overload()
    assert (await lab.epdg.attach(device)).paa.ipv4 == "10.16.0.2"
    assert lab.eap_names() == ["Request/AKA-Challenge", "Success"]


@pytest.mark.parametrize("message", ["MAA", "SAR", "SAA", "AAR", "AAA", "CCR", "CCA"])
async def test_reset_in_the_middle_of_a_call_leaves_nothing(start, links, message):
    lab = await start(links=links)
    await arm(lab, None, message, {"type": "delay", "seconds": 100})
    attaching = asyncio.create_task(lab.epdg.attach(ue()))
    await until(lambda: lab.journal(kind="fault"))
    await lab.network.reset()
    assert not (await attaching).is_connected
    await settle()
    assert (await lab.held(), lab.journal()) == ({}, [])


async def test_switching_profiles_during_traffic_drops_no_peer_and_no_session(lab):
    async def call(epdg, first):
        return [await epdg.attach(ue(f"00101000000{first + n}")) for n in range(40)]

    async with Epdg(lab.core.endpoints) as other:
        calls = asyncio.gather(call(lab.epdg, 1000), call(other, 2000))
        switches = 0
        while not calls.done():
            await lab.http("PUT", "/v1/profile", {"extends": f"case-{'abcd'[switches % 4]}"})
            switches += 1
        attachments = [attachment for made in await calls for attachment in made]
        assert switches > 1
        assert len({attachment.paa.ipv4 for attachment in attachments}) == 80 == len(lab.core.sessions()) / 2
        assert not [item for item in lab.journal(kind="decision", interface="base") if item["outcome"] == "release"]
