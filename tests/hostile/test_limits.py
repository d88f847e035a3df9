"""Past each limit the offender is refused at once and told why, and a call from another peer goes through."""

import asyncio
import resource
import socket
from pathlib import Path

import pytest

from corenet.access.ue.eap_peer import EapPeer
from corenet.protocols.diameter import results
from corenet.protocols.diameter.message import RawAvp
from corenet.protocols.gtp.message import RawIe
from tests.support.clock import until
from tests.support.command import serving
from tests.support.lab import ue
from tests.support.peers import RawDiameter, encode


async def assert_unnoticed(lab):
    call = await lab.epdg.attach(ue("001010000000777"))
    assert call.is_connected
    assert await lab.epdg.detach(call)


def reasons(lab):
    return " ".join(item["reason"] for item in lab.journal(kind="decision"))


async def connect_from(lab, host, node="aaa"):
    try:
        reader, writer = await asyncio.open_connection(*lab.network.addresses[node], local_addr=(host, 0))
    except OSError:
        pytest.skip(f"{host} is no address of this machine")
    lab._stack.callback(writer.transport.abort)
    return RawDiameter(reader, writer, "flood.example.net")


async def test_message_size(lab):
    peer = await lab.diameter("SWm")
    header = encode(peer.request("SWm", "STR"))[:20]
    answer = await peer.exchange(b"\1" + (65540).to_bytes(3) + header[4:])  # the rest need not even come
    assert (answer.result, "to 65536" in answer.get("Error-Message")) == (results.INVALID_MESSAGE_LENGTH, True)
    assert await peer.is_closed()
    await assert_unnoticed(lab)


async def test_nesting_and_the_number_of_ies(lab):
    avps = {"IMEI": "1"}
    for _ in range(300):
        avps = {"Terminal-Information": avps}
    answer = await (await lab.diameter("SWm")).ask("SWm", "DER", avps | {"Auth-Request-Type": 3})
    assert (answer.result, "nested more than 16" in answer.get("Error-Message")) == (results.INVALID_AVP_VALUE, True)
    response = await lab.gtp().create({"many": [RawIe(250, 0, b"")] * 10_000})
    assert (response.ies["Cause"].code, "over 512 IEs" in reasons(lab)) == (67, True)
    await assert_unnoticed(lab)


async def test_peers(start):
    lab = await start(limits={"connections_per_node": 8})
    floods = [await connect_from(lab, "127.0.0.9") for _ in range(8 - len(lab.network.diameter["aaa"].peers))]
    for flood in floods:
        assert (await flood.exchange(flood.cer("SWm"))).succeeded
    assert await (await connect_from(lab, "127.0.0.9")).is_closed()
    assert "this node already has 8 connections" in reasons(lab)
    await assert_unnoticed(lab)
    assert (await (await lab.twan()).attach(ue())).answers
    assert await flood.is_closed()
    assert "its address has the most connections" in reasons(lab)


async def test_half_open_connections(start, clock):
    lab = await start(limits={"connections_per_node": 8}, clock=clock)
    slow = await lab.connect("SWm")
    silent = [await connect_from(lab, "127.0.0.9") for _ in range(30)]
    assert await silent[0].is_closed()
    assert (await slow.exchange(slow.cer("SWm"))).succeeded
    await assert_unnoticed(lab)
    await clock.advance(10)
    assert await silent[-1].is_closed()
    assert "no CER came within 10 s" in reasons(lab)


async def test_half_open_http_connections(start):
    lab = await start(limits={"connections_per_node": 8})
    waiting = asyncio.create_task(lab.http("GET", "/v1/journal", message="DER", wait=20))
    await until(lambda: lab.network.journal.listeners)
    silent = []
    for _ in range(30):
        silent.append(await connect_from(lab, "127.0.0.1", "http"))
        silent[-1].send(b"GET /v1/status HTTP/1.1\r\n")
    assert all([await peer.is_closed() for peer in silent[:20]])
    assert (await lab.http("GET", "/v1/status"))["profile"] == "default"
    await assert_unnoticed(lab)
    assert (await waiting)["items"]


async def test_unfinished_authentications(start, clock):
    lab = await start(limits={"unfinished_authentications": 20}, clock=clock)
    flood, avps = await lab.diameter("SWm"), {"Auth-Request-Type": 3, "EAP-Payload": EapPeer(ue()).identity_response()}
    answers = [await flood.ask("SWm", "DER", avps) for _ in range(21)]
    assert [answer.result for answer in answers[-2:]] == [results.MULTI_ROUND_AUTH, results.TOO_BUSY]
    assert "already holds 20 unfinished authentications" in answers[-1].get("Error-Message")
    await assert_unnoticed(lab)
    assert "its peer has the most unfinished ones" in reasons(lab)
    await clock.advance(30)
    assert await lab.held() == {}


async def test_a_peer_that_reads_no_answers_is_not_served_further(lab):
    peer = await lab.diameter("SWm")
    peer.writer.transport.pause_reading()
    link = list(lab.network.diameter["aaa"].peers)[-1].channel.link
    for _ in range(400):  # each answer echoes the unknown AVP
        peer.send(peer.request("SWm", "STR", {"big": RawAvp(99_999, 0, 0x40, bytes(60_000))}))
    await until(lambda: link._peer_is_slow)
    await assert_unnoticed(lab)
    assert link._transport.get_write_buffer_size() < lab.network.environment.limits.unread_output
    assert len(lab.sent("SWm", "STA")) < 400


async def test_unread_output(start):
    lab = await start(limits={"unread_output": 30_000})
    peer = await lab.diameter("SWm")
    peer.writer.transport.pause_reading()
    link = list(lab.network.diameter["aaa"].peers)[-1].channel.link
    link._transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
    for _ in range(200):
        peer.send(peer.request("SWm", "STR", {"big": RawAvp(99_999, 0, 0x40, bytes(60_000))}))
    await until(link._transport.is_closing)
    await assert_unnoticed(lab)
    assert "left more than 30000 octets unread" in reasons(lab)


def test_serve_raises_a_low_limit_on_descriptors(tmp_path):
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    with serving(tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (256, hard))) as core:
        if not (limits := Path(f"/proc/{core.pid}/limits")).exists():
            pytest.skip("there is no /proc")
        assert f"Max open files {min(hard, 8192)} " in " ".join(limits.read_text().split())
