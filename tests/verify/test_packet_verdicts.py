"""The groups data and mobility, on a reference ePDG that is made to choose otherwise, or is broken in a small way."""

from functools import partial
from itertools import count

import pytest

from corenet.access.epdg import ike_auth
from corenet.access.epdg.ike_sa import IkeSa
from corenet.access.epdg.mobility import Mobility
from corenet.access.epdg.relay import Relay
from corenet.access.epdg.swu import SwuEpdg
from corenet.access.ipsec.child_sas import ChildSas
from corenet.access.ipsec.rekeying import Rekeying
from corenet.protocols.esp.association import sequence_of
from corenet.protocols.ikev2.numbers import IkeError, Notice
from corenet.protocols.ikev2.payloads import Delete, Notify, Sa, Selector
from corenet.protocols.ip import icmp
from corenet.protocols.ip.packet import UDP, build
from corenet.verify.catalogue import data
from tests.verify.test_verify import verify

ROUTER = {4: bytes([192, 0, 2, 1]), 6: b"\xfd" + bytes(15)}


def narrows_tsr(original, allowed, request):
    return original(allowed._replace(own=(Selector(ROUTER[4], ROUTER[4]),)), request)


def answers_with_icmp(is_refused, kinds):
    def send_uplink(original, epdg, connection, packet):
        if not is_refused(packet):
            return original(epdg, connection, packet)
        error = kinds[packet.version] + bytes(6) + packet.wire[:500]
        return epdg.send_downlink(
            connection, build(ROUTER[packet.version], packet.source, icmp.PROTOCOL[packet.version], error)
        )

    return send_uplink


def refuses(notice):
    def refuse(original, *arguments):
        raise IkeError("it is told to", "RFC 7296 2.8", notice)

    return refuse


def has_another_suite(original, responder, identity, notice=Notice.NO_PROPOSAL_CHOSEN):
    if len(responder._first.require(Sa).proposals) == 1:
        raise IkeError("it is told to", "RFC 7296 2.7", notice)
    return original(responder, identity)


def deletes_at_its_lifetime(original, epdg):
    for ike_sa in epdg.ike_sas.values():
        ike_sa.release("its lifetime is over", "RFC 7296 2.8")


def deletes_the_child_sa(original, ike_sa, payloads):
    return original(ike_sa, [Delete(3, (ike_sa.children.sending.inbound.spi,))])


def takes_turns(original, relay, connection, packet, turns=count()):  # noqa: B008
    is_astray = packet.protocol == UDP and next(turns) % 2
    return relay.default_bearer(connection) if is_astray else original(relay, connection, packet)


def moves_its_window_first(original, ike_sa, child, wire):
    try:
        return original(ike_sa, child, wire)
    finally:
        child.inbound.window.add(sequence_of(wire))


def drops_large_packets(original, epdg, connection, packet):
    return len(packet.wire) < 1000 and original(epdg, connection, packet)


TOO_BIG, NO_PORT = {4: b"\x03\x04", 6: b"\x02\0"}, {4: b"\x03\x03", 6: b"\x01\x04"}
UPLINK, CHILD = (SwuEpdg, "send_uplink"), (Rekeying, "_answer_for_child")
SUITE = ike_auth.Responder, "_check_configuration"
CASES = [
    ("ipv4-packets", "SKIP the ePDG's TSr does not allow", (ike_auth, "narrowed_to"), narrows_tsr),
    ("full-size-packets", "PASS", UPLINK, answers_with_icmp(lambda one: len(one.wire) > 1280, TOO_BIG)),
    ("esp-algorithms", "PASS", SUITE, has_another_suite),
    (
        "esp-algorithms",
        "WARN AES-CBC-128 with SHA-1 is",
        SUITE,
        partial(has_another_suite, notice=Notice.NETWORK_FAILURE),
    ),
    ("packets-after-release", "PASS", (IkeSa, "_inform"), deletes_the_child_sa),
    ("child-rekeying", "WARN the rekeying is refused with NO_PROP", CHILD, refuses(Notice.NO_PROPOSAL_CHOSEN)),
    ("child-rekeying", "FAIL the rekeying is refused with CHILD_SA", CHILD, refuses(Notice.CHILD_SA_NOT_FOUND)),
    ("ike-rekeying", "WARN the rekeying is refused with NO_ADD", CHILD, refuses(Notice.NO_ADDITIONAL_SAS)),
    ("rekeying-by-epdg", "SKIP the UE has had to refuse", CHILD, refuses(Notice.NO_PROPOSAL_CHOSEN)),
    ("rekeying-by-epdg", "FAIL the UE has had to refuse", CHILD, refuses(Notice.CHILD_SA_NOT_FOUND)),
    ("rekeying-by-epdg", "SKIP the ePDG has deleted", (SwuEpdg, "rekey_all"), deletes_at_its_lifetime),
    ("mobike", "SKIP the ePDG refuses", (Mobility, "answer"), lambda *_: [Notify(Notice.UNACCEPTABLE_ADDRESSES)]),
    ("emergency-caller-moves", "PASS", (SwuEpdg, "report_location"), lambda *_: nothing()),
    ("ipv4-packets", "FAIL an IPv4 UDP datagram", UPLINK, answers_with_icmp(lambda one: one.protocol == UDP, NO_PORT)),
    ("voice-bearer-packets", "FAIL UDP to port 50000", (Relay, "bearer_for"), takes_turns),
    ("forged-packet", "FAIL an IPv4 ping after a forged packet", (IkeSa, "open"), moves_its_window_first),
    ("between-callers", "WARN it has not reached the PGW", UPLINK, drops_large_packets),
]


async def nothing():
    pass


def verdict_on(name):
    return verify("--reference", "--only", name, "--timeout", 1.5)[1][name]


@pytest.mark.parametrize(("name", "due", "place", "change"), CASES, ids=[f"{one[0]} {one[1]}" for one in CASES])
def test_the_verdict(monkeypatch, name, due, place, change):
    original = getattr(*place)
    monkeypatch.setattr(*place, lambda *arguments: change(original, *arguments))
    assert verdict_on(name).startswith(due)


def test_a_packet_that_is_forwarded_only_just_after_a_release_is_no_failure(monkeypatch):
    pauses = []
    monkeypatch.setattr(data, "_forwards_after", lambda lab, release, pause, other: pauses.append(pause) or not pause)
    assert (verdict_on("packets-after-release"), pauses) == ("PASS", [0, 1.5] * 2)


def test_an_epdg_behind_a_nat_need_not_follow_the_ue(monkeypatch):
    monkeypatch.setattr(SwuEpdg, "raw_socket_for", lambda epdg, path: None)  # so it feigns one
    monkeypatch.setattr(Mobility, "_move_esp", lambda mobility: None)
    assert verdict_on("nat-rebinding") == "PASS"


def test_a_ping_on_an_old_child_sa_that_is_never_deleted_does_not_vouch_for_the_new_one(monkeypatch):
    monkeypatch.setattr(Rekeying, "answer_deletion", lambda rekeying, request: rekeying._exchanges.respond([]))
    monkeypatch.setattr(ChildSas, "remove", lambda children, child: None)
    monkeypatch.setattr(ChildSas, "send_on", lambda children, child: None)
    monkeypatch.setattr(IkeSa, "open", lambda ike_sa, child, wire: child is ike_sa.children.all[0] and child.open(wire))
    assert verdict_on("rekeying-by-epdg").startswith("FAIL an IPv4 ping after the ePDG's rekeying")
