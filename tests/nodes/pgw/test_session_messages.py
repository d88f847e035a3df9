"""The PGW against the rows and the error handling of TS 29.274, and against TS 23.007."""

import asyncio
import socket

import pytest

from corenet.policy.timed_out_requests import time_stamp
from corenet.protocols.gtp import codec
from corenet.protocols.gtp.message import RawIe
from corenet.protocols.gtp.values import Cause, Fteid, Paa
from corenet.protocols.qos import Ambr, Qos
from tests.support.clock import settle, until
from tests.support.lab import IMEI, ORDINARY, OTHER, profile, ue
from tests.support.peers import bearer, create_session_ies
from tests.support.trusted import phone
from tests.support.tunnel import g_pdu

MAC_AS_MEI = RawIe(75, 0, bytes.fromhex("a4c3f0851b2e"))
ON_S2A = {"Sender F-TEID": Fteid(35, 0x1111, "127.0.0.1")} | bearer(
    {"S2b-U ePDG F-TEID": None, "S2a-U TWAN F-TEID": Fteid(34, 0x2222, "127.0.0.1")}
)
DELETE_SET = "Delete PDN Connection Set Request"


@pytest.fixture
def alone(start):
    """A PGW that skips S6b, and a GTP peer that gets the PGW's requests."""

    async def alone(clock=None, pgw=None, **sections):
        settings = {"authorize": False, "reply_to_source_port": True, **(pgw or {})}
        lab = await start(profile(pgw=settings, **sections), clock=clock)
        return lab, lab.gtp()

    return alone


def teid_in(response):
    return response.ies["PGW F-TEID"].teid


def last_decision(lab, interface="S2b"):
    decision = lab.journal(kind="decision", interface=interface)[-1]
    return decision["outcome"], decision["clause"]


def fq_csid(*csids, node="c0000201"):
    """Figure 8.62-1, with an IPv4 Node-ID."""
    return bytes([len(csids)]) + bytes.fromhex(node) + b"".join(csid.to_bytes(2) for csid in csids)


async def answers_nothing_to(gtp, request):
    gtp.send(request)
    await settle()
    return (await gtp.ask("Echo Request", {"Recovery": 1})).type.name == "Echo Response"


@pytest.mark.parametrize("access", [{}, ON_S2A])
@pytest.mark.parametrize("mei", [MAC_AS_MEI, RawIe(75, 0, b""), RawIe(75, 0, bytes(9))])
async def test_an_mei_that_is_not_decimal_is_dropped_with_a_finding(alone, access, mei):
    lab, gtp = await alone()
    assert (await gtp.create(access | {"MEI": mei})).ies["Cause"].code == 16
    assert lab.core.sessions()[0]["imei"] is None
    assert [f["clause"] for f in lab.core.findings() if "MEI" in f["text"]] == ["TS 29.274 7.7.8"]


@pytest.mark.parametrize(
    ("mei", "cause"), [(MAC_AS_MEI, Cause(103, (75, 0))), ("0011223344", Cause(103, (75, 0))), (IMEI[:14], Cause(16))]
)
async def test_a_caller_whose_mei_is_dropped_has_no_identity(alone, mei, cause):
    _, gtp = await alone()
    assert (await gtp.create({"IMSI": None, "APN": "sos", "MEI": mei})).ies["Cause"] == cause


@pytest.mark.parametrize(
    ("ies", "cause"),
    [
        ({"Serving Network": RawIe(83, 0, b"\xaa\xaa\xaa")}, Cause(69, (83, 0))),
        ({"Serving Network": RawIe(83, 0, b"\0")}, Cause(67, (83, 0))),
        ({"Selection Mode": RawIe(128, 0, b"")}, Cause(67, (128, 0))),
        (ON_S2A | {"Serving Network": RawIe(83, 0, b"\xaa\xaa\xaa")}, Cause(16)),
        ({"UE Local IP Address": RawIe(74, 0, b"\1\2\3"), "APCO": RawIe(163, 0, b"\x80\0\x0d\x09")}, Cause(16)),
        ({"AAA Server Identifier": b"\x09aaa", "ePDG FQ-CSID": b"\xf1"}, Cause(16)),
    ],
)
async def test_a_bad_ie_is_refused_only_if_its_presence_can_be_verified(alone, ies, cause):
    _, gtp = await alone()
    response = await gtp.create(ies)
    assert response.ies["Cause"] == cause
    assert not {"APCO", "PGW FQ-CSID"} & response.ies.keys()


async def test_a_request_in_the_wrong_direction_is_discarded(alone):
    lab, gtp = await alone()
    teid = teid_in(await gtp.create())
    assert await answers_nothing_to(gtp, gtp.request("Delete Bearer Request", {"Linked EBI": 5}, teid))
    assert (last_decision(lab), len(lab.core.sessions())) == (("discard", "TS 29.274 7.7.5"), 1)


async def test_modify_bearer_request_is_discarded_on_s2a(alone):
    lab, gtp = await alone()
    teid = teid_in(await gtp.create(ON_S2A))
    assert await answers_nothing_to(gtp, gtp.request("Modify Bearer Request", {}, teid))
    assert last_decision(lab, "S2a") == ("discard", "TS 29.274 7.7.5")


async def test_a_response_of_the_wrong_length_is_discarded_and_ends_the_retransmissions(alone, clock):
    lab, gtp = await alone(clock)
    await gtp.create()
    releasing, request = asyncio.create_task(lab.act("release")), await gtp.receive()
    gtp.send(codec.encode(request.response({"Cause": Cause(16), "Linked EBI": 5}, 1)) + b"\0")
    result = await releasing
    assert (result["code"], "of no use" in result["reason"]) == (None, True)
    await clock.advance(10)
    assert len(lab.sent("S2b", "Delete Bearer Request")) == 1


@pytest.mark.parametrize(("ebi", "causes"), [(5, (16, 16)), (9, (17, 64))])
async def test_modify_bearer_answers_each_bearer_context(alone, ebi, causes):
    _, gtp = await alone()
    teid = teid_in(await gtp.create())
    contexts = {"a": RawIe(93, 0, bytes([73, 0, 1, 0, 5])), "b": RawIe(93, 0, bytes([73, 0, 1, 0, ebi]))}
    ies = (await gtp.ask("Modify Bearer Request", contexts, teid)).ies
    assert ies["Cause"].code == causes[0]
    assert ies["Bearer Context"] == [{"EBI": 5, "Cause": Cause(16)}, {"EBI": ebi, "Cause": Cause(causes[1])}]


@pytest.mark.parametrize("sender", [Fteid(30, 0x1112, "127.0.0.1"), Fteid(30, 0x1111, "127.0.0.2")])
@pytest.mark.parametrize(
    ("name", "ies"),
    [
        ("Delete Session Request", {"Linked EBI": 5}),
        ("Modify Bearer Command", {"AMBR": Ambr(1000, 1000), "Bearer Context": {"EBI": 5}}),
    ],
)
async def test_a_request_with_another_sender_f_teid_is_from_an_invalid_peer(alone, sender, name, ies):
    lab, gtp = await alone()
    response = await gtp.ask(name, ies | {"Sender F-TEID": sender}, teid_in(await gtp.create()))
    assert (response.ies["Cause"].code, response.teid, len(lab.core.sessions())) == (109, 0x1111, 1)


async def test_delete_session_goes_before_a_release_that_it_crosses(alone):
    lab, gtp = await alone()
    teid = teid_in(await gtp.create())
    releasing, request = asyncio.create_task(lab.act("release")), await gtp.receive()
    response = await gtp.ask("Delete Session Request", {"Linked EBI": 5}, teid)
    assert (response.ies["Cause"].code, response.teid) == (16, 0x1111)
    gtp.send(request.response({"Cause": Cause(64)}))
    await releasing
    assert (await gtp.ask("Delete Session Request", {"Linked EBI": 5}, teid)).ies["Cause"].code == 64
    assert await lab.held() == {}


async def test_the_request_that_a_command_triggers_goes_to_the_commands_port(alone):
    lab, gtp = await alone()
    teid, other_port = teid_in(await gtp.create()), lab.gtp()
    ies = {"AMBR": Ambr(1000, 1000), "Bearer Context": {"EBI": 5, "Bearer QoS": Qos(7, 9)}}
    command = other_port.request("Modify Bearer Command", ies, teid)
    command.sequence |= 0x800000
    triggered = await other_port.exchange(command)
    assert (triggered.type.name, triggered.sequence) == ("Update Bearer Request", command.sequence)


@pytest.mark.parametrize(("address", "router"), [("192.0.2.77", "192.0.2.1"), ("192.0.2.1", "192.0.2.2")])
async def test_the_default_router_is_in_the_subnet_of_a_static_address(alone, address, router):
    _, gtp = await alone()
    assert (await gtp.create(ON_S2A | {"PAA": Paa(address)})).ies["IPv4 Configuration"] == (24, router)


async def test_a_colliding_request_with_the_same_time_stamp_is_late(alone):
    lab, gtp = await alone()
    stamp = {"Origination Time Stamp": time_stamp(lab.clock.wall())}
    assert [(await gtp.create(ies)).ies["Cause"].code for ies in (stamp, stamp, {})] == [16, 121, 16]


async def test_a_request_that_times_out_while_the_pcrf_is_asked_leaves_nothing(alone, clock):
    lab, gtp = await alone(clock)
    begun = clock.wall()
    clock.wall = lambda: begun + clock.now()
    delay = {"match": {"message": "CCR"}, "action": {"type": "delay", "seconds": 1}, "times": 1}
    await lab.http("POST", "/v1/faults", delay)
    creating = asyncio.create_task(gtp.create({"Origination Time Stamp": time_stamp(begun), "Maximum Wait Time": 500}))
    await clock.advance(1.1)
    assert ((await creating).ies["Cause"].code, await lab.held()) == (122, {})


@pytest.mark.parametrize(("access", "instances"), [({}, (2, 3)), (ON_S2A, (3, 4))])
async def test_a_partial_failure_ends_the_connections_of_its_sets(alone, access, instances):
    lab, gtp = await alone()
    sets = [fq_csid(1), fq_csid(2), fq_csid(3), fq_csid(4), fq_csid(1, node="c0000202"), None]
    for number, own in enumerate(sets, 1):
        ies = {"IMSI": f"00101000000000{number}", "set": own and RawIe(132, instances[0], own)}
        answered = (await gtp.create(access | ies)).ies.get("PGW FQ-CSID")
        assert answered == (own and fq_csid(lab.network.store.restart_counter, node="7f000001"))
    failed = {"a": RawIe(132, instances[1], fq_csid(1, 2)), "b": RawIe(132, instances[1], fq_csid(4))}
    for _ in range(2):  # it is accepted also when nothing matches
        response = await gtp.ask(DELETE_SET, failed)
        assert (response.type.number, response.teid, response.ies["Cause"].code) == (102, 0, 16)
    assert [session["imsi"][-1] for session in lab.core.sessions()] == ["3", "5", "6"]
    assert await lab.held() == {"sessions": 3, "gx": 3, "addresses": 3}
    assert not lab.journal(message="Delete Bearer Request")


@pytest.mark.parametrize(
    ("ies", "cause"),
    [
        ({}, Cause(103, (132, 3))),
        ({"ePDG FQ-CSID": fq_csid(1)[:-1]}, Cause(69, (132, 3))),
        ({"ePDG FQ-CSID": fq_csid(1), "TWAN FQ-CSID": fq_csid(1)}, Cause(65)),
        ({"TWAN FQ-CSID": fq_csid(1)}, Cause(16)),
    ],
)
async def test_a_set_request_that_names_none_of_an_epdgs_sets(alone, ies, cause):
    lab, gtp = await alone()
    await gtp.create({"ePDG FQ-CSID": fq_csid(1)})
    assert ((await gtp.ask(DELETE_SET, ies)).ies["Cause"], len(lab.core.sessions())) == (cause, 1)


async def test_a_bearer_response_moves_the_connection_to_another_set(alone):
    lab, gtp = await alone()
    teid = teid_in(await gtp.create({"ePDG FQ-CSID": fq_csid(1)}))
    command = gtp.request("Modify Bearer Command", {"AMBR": Ambr(1000, 1000), "Bearer Context": {"EBI": 5}}, teid)
    command.sequence |= 0x800000
    outcome = {"Cause": Cause(16), "Bearer Context": {"EBI": 5, "Cause": Cause(16)}, "FQ-CSID/2": fq_csid(2)}
    gtp.send((await gtp.exchange(command)).response(outcome, teid))
    await settle()
    for csid, left in ((1, 1), (2, 0)):
        await gtp.ask(DELETE_SET, {"ePDG FQ-CSID": fq_csid(csid)})
        assert len(lab.core.sessions()) == len(lab.network.pgw.procedures.path_management.sets) == left


async def test_a_restart_makes_the_pgw_forget_its_peers_counters(alone):
    lab, gtp = await alone()
    await gtp.create({"Recovery": 9})
    restarting, echo = asyncio.create_task(lab.act("restart")), await gtp.receive()
    gtp.send(echo.response({"Recovery": 3}))
    await restarting
    await gtp.create()
    await gtp.exchange(gtp.request("Create Session Request", create_session_ies({"IMSI": OTHER, "Recovery": 4})))
    assert [session["imsi"] for session in lab.core.sessions()] == [OTHER]


@pytest.mark.parametrize(
    ("interface", "clauses"),
    [("S2b", ["8.6.2", "8.6.1", "7.2.4", "7.9.2"]), ("S2a", ["16.10", "16.11", "16.2.1", "16.4.1"])],
)
async def test_each_access_cites_its_own_clauses(lab, interface, clauses):
    on_lte = await lab.http("POST", "/v1/sessions", {"imsi": ORDINARY})
    twan = await lab.twan()
    for action in ("handover", "release"):
        if interface == "S2a":
            await twan.attach(phone("scm"), "ims", handover=action == "handover")
        else:
            await lab.epdg.attach(ue(), handover=Paa(on_lte["ipv4"], on_lte["ipv6"]) if action == "handover" else None)
        await lab.act(action)
        await until(lambda: len(lab.core.sessions()) == 1)
    cited = [decision["clause"] for decision in lab.journal(kind="decision", interface=interface)]
    assert cited == [f"TS 23.402 {clause}" for clause in clauses]


@pytest.mark.parametrize("answers", [True, False])
async def test_a_user_plane_path_that_answers_no_echo_has_failed(alone, clock, answers):
    lab, gtp = await alone(clock, {"echo_user_plane": True})
    teids = [teid_in(await gtp.create({"IMSI": imsi})) for imsi in (ORDINARY, OTHER)]
    with socket.socket(type=socket.SOCK_DGRAM) as end:
        end.setblocking(False)
        end.connect(lab.network.addresses["pgw-u"])
        for teid in teids:  # so that the PGW knows the port
            end.send(g_pdu(teid, b""))
        await clock.advance(60)
        gtp.send((await gtp.receive()).response({"Recovery": 0}))
        await settle()
        echo = end.recv(100)
        assert (echo[:8].hex(), echo[10:]) == ("3201000400000000", bytes(2))  # TS 29.281 figure 5.1-1
        sequence = echo[8:10] if answers else bytes([echo[8] ^ 1, echo[9]])
        end.send(bytes.fromhex("3202000600000000") + sequence + bytes.fromhex("00000e00"))
        await clock.advance(10)
        assert answers or [end.recv(100), end.recv(100)] == [echo] * 2
        with pytest.raises(BlockingIOError):
            end.recv(100)
    assert len(lab.core.sessions()) == 2 * answers
    assert answers or last_decision(lab) == ("release", "TS 23.007 20.3.1")


async def test_an_echo_request_is_answered_whatever_is_wrong_with_it(alone):
    _, gtp = await alone()
    too_long = codec.encode(gtp.request("Echo Request", {"Recovery": RawIe(3, 0, b"")})) + b"\0"
    assert (await gtp.exchange(too_long)).type.name == "Echo Response"
