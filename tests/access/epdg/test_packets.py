"""The reference ePDG's relay and mobility, where the scenarios of `verify` do not reach."""

import asyncio
import socket

import pytest

from corenet.protocols.gtp import gtp_u
from corenet.protocols.ikev2.numbers import Exchange, Notice
from corenet.protocols.ikev2.payloads import Notify
from corenet.protocols.ip.icmp import echo_request
from tests.support.clock import until
from tests.support.swu import GATEWAY, pings

MODIFY, ELSEWHERE = "Modify Bearer Request", ("127.0.0.9", 0)


def uplink_packets(lab):
    return sum(bearer["uplink_packets"] for session in lab.core.sessions() for bearer in session.get("bearers", ()))


async def test_it_answers_gtp_u_echo_and_survives_what_is_no_gtp_u(lab):
    epdg, tunnel, _ = await lab.swu().pair()
    no_packet = gtp_u.Message(gtp_u.G_PDU, next(iter(epdg.connections)), b"\x45")
    with socket.socket(type=socket.SOCK_DGRAM) as peer:
        peer.setblocking(False)
        for data in (b"", b"\x30", gtp_u.encode(no_packet), bytes.fromhex("3201 0004 00000000 0007 0000")):
            peer.sendto(data, epdg.s2b_u._udp.address)
        assert await asyncio.get_running_loop().sock_recv(peer, 99) == bytes.fromhex(
            "3202 0006 00000000 0007 0000 0e00"
        )
    assert (await pings(tunnel), len(tunnel.host.received)) == (True, 1)


async def test_a_packet_for_a_connection_that_it_has_lost_gets_an_error_indication(lab):
    epdg, tunnel, _ = await lab.swu().pair()
    assert await pings(tunnel)
    [connection] = epdg.connections.values()
    epdg.forget_connection(connection)
    await lab.act("downlink")
    await until(lambda: lab.journal(message="Error Indication"))


async def test_a_bearer_whose_tft_cannot_be_read_is_refused_and_leaves_nothing(lab):
    epdg, _, _ = await lab.swu().pair()
    action = {"type": "set", "field": "Bearer Context.TFT", "value": "2121070199"}
    await lab.http("POST", "/v1/faults", {"match": {"message": "Create Bearer Request"}, "action": action, "times": 1})
    assert (await lab.act("create-bearer"))["code"] == 75
    assert (await lab.act("create-bearer"))["fields"]["Bearer Context"]["EBI"] == 6
    await lab.act("release")
    assert (epdg.s2b_u._bearers, epdg.s2b_u._dedicated, lab.core.findings()) == ({}, {}, [])


async def test_the_ue_answers_a_ping_of_the_pgw(lab):
    await lab.swu().pair()
    await lab.act("downlink", protocol="icmp")
    await until(lambda: uplink_packets(lab) == 1)


async def test_packets_stand_for_liveness_checks_and_keep_alives(lab, clock):
    swu = lab.swu()
    swu.environment.clock = clock
    _, tunnel, _ = await swu.pair(epdg={"clock": clock})
    for _ in range(8):
        await clock.advance(15)
        assert await pings(tunnel)
    assert swu.summaries("INFORMATIONAL request") + swu.summaries("NAT-keepalive") == []


async def test_esp_follows_a_nat_but_not_an_old_or_repeated_packet(lab):
    _, tunnel, ike_sa = await lab.swu().pair()
    late, used = (tunnel.children.seal(echo_request(tunnel.host.address(4), GATEWAY, b"")) for _ in range(2))
    tunnel.children.transmit(used)
    tunnel.link.rebind(ELSEWHERE)
    assert await pings(tunnel)
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        for wire in (used, late):
            other.sendto(wire, tunnel.epdg)
    await until(lambda: uplink_packets(lab) == 3)
    assert ike_sa.children.path.remote == tunnel.exchanges.path.local
    await until(lambda: lab.sent("S2b", MODIFY))
    assert [(one["UE Local IP Address"], one["UE UDP Port"]) for one in lab.sent("S2b", MODIFY)] == [
        tunnel.exchanges.path.local
    ]


async def test_under_mobike_a_request_alone_moves_nothing_and_the_ue_notices_a_new_mapping(lab):
    swu = lab.swu()
    _, tunnel, ike_sa = await swu.pair({"mobike": True})
    first = tunnel.exchanges.path.local
    assert (await tunnel.is_alive(), "UPDATE_SA_ADDRESSES" in str(swu.summaries())) == (True, False)
    tunnel.link.rebind(ELSEWHERE)
    await tunnel.exchanges.request(Exchange.INFORMATIONAL, [], 5)
    assert (ike_sa.exchanges.path.remote, ike_sa.children.path.remote) == (first, first)
    assert await tunnel.is_alive()
    await until(lambda: ike_sa.children.path.remote == tunnel.exchanges.path.local)


@pytest.mark.parametrize("answer", [[], [Notify(Notice.COOKIE2, bytes(16))]])
async def test_a_ue_that_does_not_return_cookie2_loses_its_tunnel_and_gets_no_esp_there(lab, answer):
    _, tunnel, ike_sa = await lab.swu().pair({"mobike": True})
    first, respond = tunnel.exchanges.path.local, tunnel.exchanges.respond
    tunnel.exchanges.respond = lambda payloads: respond(answer if payloads else [])
    await tunnel.mobike.move(ELSEWHERE)
    await until(lambda: tunnel.is_deleted_by_epdg)
    assert (ike_sa.children.path.remote, lab.sent("S2b", MODIFY)) == (first, [])
