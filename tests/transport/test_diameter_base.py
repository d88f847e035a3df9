import asyncio
import socket
from dataclasses import replace

import pytest

from corenet.access.ue.eap_peer import EapPeer
from corenet.protocols.diameter import results
from corenet.protocols.diameter.message import ERROR, PROXIABLE, REQUEST, RETRANSMITTED, RawAvp
from corenet.transport.sockets import bind
from tests.support.clock import settle, until
from tests.support.lab import IMEI, REALM, profile, ue
from tests.support.peers import encode

ECR = {"Terminal-Information": {"IMEI": IMEI}}


def first_der(peer, avps=None, **options):
    usual = {"Auth-Request-Type": 3, "EAP-Payload": EapPeer(ue()).identity_response()}
    return peer.request("SWm", "DER", usual | (avps or {}), **options)


async def test_capabilities_exchange(lab):
    peer = await lab.connect("SWm")
    cea = await peer.exchange(peer.cer("SWm"))
    assert (cea.result, cea.get("Origin-Host"), cea.get("Host-IP-Address")) == (
        results.SUCCESS,
        f"aaa.{REALM}",
        "127.0.0.1",
    )
    assert {16777264, 16777272} <= set(cea.all("Auth-Application-Id"))
    assert {"Vendor-Id": 10415, "Auth-Application-Id": 16777264} in cea.all("Vendor-Specific-Application-Id")


@pytest.mark.parametrize(
    ("avps", "code"),
    [({"Auth-Application-Id": 4}, 5010), ({"Inband-Security-Id": 1}, 5017), ({"Product-Name": None}, 5005)],
)
async def test_a_refused_cer_ends_the_connection(lab, avps, code):
    peer = await lab.connect("SWm")
    assert (await peer.exchange(peer.cer("SWm", avps))).result.code == code
    assert await peer.is_closed()


async def test_an_allow_list_keeps_out_other_peers_and_no_node(start, links):
    lab = await start(profile(diameter={"allowed_peers": [f"Reference-ePDG.{REALM}"]}), links=links)
    peer = await lab.connect("SWm")
    assert (await peer.exchange(peer.cer("SWm"))).result == results.UNKNOWN_PEER
    assert (await lab.epdg.attach(ue())).is_connected


async def test_a_request_before_the_cer_ends_the_connection(lab):
    peer = await lab.connect("SWm")
    peer.send(first_der(peer))
    assert await peer.is_closed()


async def test_a_connection_without_a_cer_times_out(start, clock):
    peer = await (await start(clock=clock)).connect("SWm")
    await clock.advance(11)
    assert await peer.is_closed()


async def test_watchdog_and_disconnect_requests_are_answered(lab):
    peer = await lab.diameter("SWm")
    assert (await peer.ask("base", "DWR")).result == results.SUCCESS
    assert (await peer.ask("base", "DPR", {"Disconnect-Cause": 0})).result == results.SUCCESS


async def test_a_peer_stays_while_it_answers_watchdogs(start, clock):
    lab = await start(clock=clock)
    peer = await lab.diameter("SWm")
    await clock.advance(32)
    peer.send((await peer.receive()).answer(peer.origin | {"Result-Code": 2001}))
    await clock.advance(60)
    assert (await peer.receive()).command_code == 280
    await clock.advance(40)
    assert await peer.is_closed()
    assert (await lab.epdg.attach(ue())).is_connected


async def test_a_stopping_node_sends_dpr_and_does_not_wait_for_ever(start, clock):
    lab = await start(clock=clock)
    peer = await lab.diameter("S13")
    stopping = asyncio.create_task(lab.network.diameter["eir"].stop())
    assert (await peer.receive()).get("Disconnect-Cause") == 0
    await clock.advance(1.1)
    await stopping
    assert await peer.is_closed()


@pytest.mark.parametrize(
    ("avps", "code", "failed"),
    [
        ({"EAP-Payload": None}, 5005, "EAP-Payload"),
        ({"Origin-Host": None}, 5005, "Origin-Host"),
        ({"Proxy-Info": {"Proxy-Host": "agent"}}, 5005, "Proxy-Info"),
        ({"RAT-Type": [0, 1]}, 5009, "RAT-Type"),
        ({"Auth-Request-Type": 9}, 5004, "Auth-Request-Type"),
        ({"x": RawAvp(1, 0, 0x40, b"\xff")}, 5004, "AVP 1"),
        ({"x": RawAvp(1032, 10415, 0xC0, b"\0")}, 5014, "RAT-Type"),
        ({"x": RawAvp(99999, 0, 0x40, b"?")}, 5001, "AVP 99999"),
    ],
)
async def test_a_bad_request_gets_its_error_with_failed_avp(lab, avps, code, failed):
    peer = await lab.diameter("SWm")
    answer = await peer.exchange(first_der(peer, avps))
    assert (answer.get("Result-Code"), list(answer.get("Failed-AVP"))) == (code, [failed])
    assert "RFC 6733" in answer.get("Error-Message") or "TS 29.273" in answer.get("Error-Message")
    assert (await peer.exchange(first_der(peer))).result == results.MULTI_ROUND_AUTH


@pytest.mark.parametrize(
    ("header", "code"),
    [({"application_id": 4}, 3007), ({"command_code": 999}, 3001), ({"flags": REQUEST | ERROR}, 3008)],
)
async def test_a_protocol_error_has_the_e_bit(lab, header, code):
    peer = await lab.diameter("SWm")
    request = replace(first_der(peer), **header)
    answer = await peer.exchange(request)
    assert (answer.result.code, answer.flags & ERROR, answer.hop_by_hop) == (code, ERROR, request.hop_by_hop)


async def test_an_avp_that_runs_past_the_end(lab):
    peer = await lab.diameter("SWm")
    wire = encode(first_der(peer, {"RAT-Type": 0}))
    assert (await peer.exchange(wire[:-9] + b"\x7f" + wire[-8:])).result == results.INVALID_AVP_LENGTH


@pytest.mark.parametrize(("start_of_header", "code"), [("02000014", 5011), ("01000015", 5015), ("01fffffc", 5015)])
async def test_lost_framing_is_answered_and_ends_the_connection(lab, start_of_header, code):
    peer = await lab.diameter("SWm")
    answer = await peer.exchange(bytes.fromhex(start_of_header) + encode(first_der(peer))[4:20])
    assert (answer.result.code, await peer.is_closed()) == (code, True)


async def test_avps_that_the_procedure_does_not_use_are_ignored(lab):
    peer = await lab.diameter("SWm")
    extra = {
        "Class": b"x",
        "Called-Station-Id": "ap",
        "x": RawAvp(99999, 42, 0x80, b"?"),
        "y": RawAvp(27, 0, 0x40, b""),
    }
    assert (await peer.exchange(first_der(peer, extra))).result == results.MULTI_ROUND_AUTH


async def test_a_request_through_an_agent_is_answered_on_its_connection(lab):
    agent = await lab.connect("SWm", "dra.example.net")
    await agent.exchange(agent.cer("SWm", {"Auth-Application-Id": 0xFFFFFFFF}))
    proxies = [{"Proxy-Host": host, "Proxy-State": b"1"} for host in ("a.example", "b.example")]
    far = {"Origin-Host": "epdg.far.example", "Origin-Realm": "far.example", "Route-Record": "epdg.far.example"}
    answer = await agent.exchange(first_der(agent, far | {"Proxy-Info": proxies}))
    assert (answer.result, answer.all("Proxy-Info"), answer.flags) == (results.MULTI_ROUND_AUTH, proxies, PROXIABLE)


async def test_messages_split_and_joined_in_tcp_segments(lab):
    peer = await lab.diameter("S13")
    requests = [peer.request("S13", "ECR", ECR) for _ in range(100)]
    stream = b"".join(map(encode, requests))
    for piece in (stream[:3], stream[3:30], stream[30:-1], stream[-1:]):
        peer.send(piece)
        await settle()
    assert [(await peer.receive()).hop_by_hop for _ in requests] == [request.hop_by_hop for request in requests]


@pytest.mark.parametrize("waits_for_the_answer", [True, False])
async def test_a_duplicate_gets_the_same_answer_on_any_connection(lab, waits_for_the_answer):
    first, second = await lab.diameter("SWm"), await lab.diameter("SWm")
    request = first_der(first)
    first.send(request)
    if waits_for_the_answer:
        await settle()
    again = await second.exchange(replace(request, flags=request.flags | RETRANSMITTED, hop_by_hop=7))
    assert (again.values, again.hop_by_hop) == ((await first.receive()).values, 7)
    assert len(lab.sent("SWx", "MAR")) == 1


async def test_many_peers_at_once(lab):
    peers = await asyncio.gather(*(lab.diameter("S13", f"peer{n}.example") for n in range(100)))
    answers = await asyncio.gather(*(peer.ask("S13", "ECR", ECR) for peer in peers))
    assert {answer.result for answer in answers} == {results.SUCCESS}


async def test_silent_connections_do_not_lock_out_a_peer(start):
    lab = await start(limits={"connections_per_node": 5})
    silent = [await lab.connect("S13") for _ in range(8)]
    assert (await (await lab.diameter("S13")).ask("S13", "ECR", ECR)).result == results.SUCCESS
    assert await silent[0].is_closed()


async def test_a_peer_that_never_reads_stalls_nobody(lab):
    deaf = await lab.diameter("S13")
    deaf.writer.transport.pause_reading()
    proxy = {"Proxy-Info": {"Proxy-Host": "h", "Proxy-State": bytes(60_000)}}
    deaf.send(encode(deaf.request("S13", "ECR", ECR | proxy)) * 500)
    await until(lambda: lab.journal(message="ECA"))
    assert (await lab.epdg.attach(ue())).is_connected
    await settle()
    assert len(lab.journal(kind="message", message="ECA")) < 400


async def test_a_request_between_nodes_times_out(start, clock):
    lab = await start(clock=clock)
    lab.network.diameter["hss"].server.services[16777265].handlers["MAR"] = lambda *_: asyncio.Future()
    attaching = asyncio.create_task(lab.epdg.attach(ue()))
    await clock.advance(2.1)
    assert (await attaching).result == results.UNABLE_TO_COMPLY
    assert "no answer came within 2 s" in lab.refusal("SWm")["reason"]


async def test_a_lost_link_between_nodes_is_dialled_again(start, clock, links):
    lab = await start(clock=clock, links=links)
    for peer in list(lab.network.diameter["hss"].peers):
        peer.close("the test cut it")
    await settle()
    assert (await lab.epdg.attach(ue())).result == results.UNABLE_TO_COMPLY
    await clock.advance(1.1)
    await until(lambda: lab.network.diameter["aaa"].diallers["SWx"].is_usable)
    assert (await lab.epdg.attach(ue())).is_connected


async def test_a_bug_in_a_handler_is_answered_and_logged(lab, caplog):
    lab.network.diameter["eir"].server.services[16777252].handlers["ECR"] = lambda *_: 1 / 0
    peer = await lab.diameter("S13")
    assert (await peer.ask("S13", "ECR", ECR)).result == results.UNABLE_TO_COMPLY
    assert "ZeroDivisionError" in caplog.text
    caplog.clear()


@pytest.mark.parametrize("bind", ["::1", "127.0.0.2"])
async def test_other_addresses(start, links, bind):
    lab = await start(bind=bind, links=links)
    call = await lab.epdg.attach(ue())
    assert call.response.ies["PGW F-TEID"].addresses == [bind]


async def test_the_advertised_address(start):
    lab = await start(advertise="127.0.0.9")
    call = await lab.epdg.attach(ue())
    assert call.response.ies["PGW F-TEID"].ipv4 == lab.sent("base", "CEA")[-1]["Host-IP-Address"] == "127.0.0.9"


def test_small_messages_are_not_held_back_for_an_acknowledgement():
    listening = bind("aaa", ("127.0.0.1", 0), socket.SOCK_STREAM)
    with listening, socket.create_connection(listening.getsockname()), listening.accept()[0] as accepted:
        assert accepted.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
