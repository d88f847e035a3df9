"""PDN connections at the PGW: Create Session, Modify Bearer and Delete Session, addresses and rejections."""

import asyncio

import pytest

from corenet.protocols.gtp import codec
from corenet.protocols.gtp.message import RawIe
from corenet.protocols.gtp.pco import addresses_in
from corenet.protocols.gtp.values import Cause, Fteid, Paa
from tests.support.clock import settle, until
from tests.support.lab import KEYS, ORDINARY, OTHER, profile, ue
from tests.support.peers import bearer, create_session_ies

V4, V6, BOTH = Paa("0.0.0.0"), Paa(None, "::"), Paa("0.0.0.0", "::")


@pytest.fixture
def alone(start):
    """A PGW that skips S6b, and a GTP peer."""

    async def alone(pgw=None, **sections):
        lab = await start(profile(pgw={"authorize": False, **(pgw or {})}, **sections))
        return lab, lab.gtp()

    return alone


def teid_in(response):
    return response.ies["PGW F-TEID"].teid


async def test_the_response_suits_real_epdgs(lab):
    await lab.epdg.authenticate(ue())
    response = await lab.gtp().create()
    ies, context = response.ies, response.ies["Bearer Context"]
    assert (response.teid, ies["Cause"].code, ies["PGW F-TEID"].interface_type) == (0x1111, 16, 32)
    assert [(name, ie.interface_type) for name, ie in context.items() if isinstance(ie, Fteid)] == [
        ("S2b-U PGW F-TEID", 33)
    ]
    assert (context["EBI"], context["Cause"].code, ies["PAA"]) == (5, 16, Paa("10.16.0.2"))
    assert not {"PCO", "APCO", "AMBR"} & ies.keys()
    order = [item["message"] for item in lab.journal(kind="message") if item["interface"] in ("S2b", "S6b", "Gx")]
    assert order == ["Create Session Request", "AAR", "AAA", "CCR", "CCA", "Create Session Response"]


@pytest.mark.parametrize("ies", [{"Recovery": 1}, {}])
async def test_echo(lab, ies):
    response = await lab.gtp().ask("Echo Request", ies)
    assert (response.teid, response.ies) == (None, {"Recovery": lab.network.store.restart_counter})


@pytest.mark.parametrize(
    ("without", "asked", "cause", "given"),
    [
        (None, V6, 16, (False, True)),
        (None, BOTH, 16, (True, True)),
        ("ipv6_pool", BOTH, 18, (True, False)),
        ("ipv4_pool", BOTH, 18, (False, True)),
        ("ipv6_pool", V6, 83, (False, False)),
    ],
)
async def test_address_families(alone, without, asked, cause, given):
    _, gtp = await alone(apns={"ims": {without: None} if without else {}})
    ies = (await gtp.create({"PAA": asked})).ies
    assert (ies["Cause"].code, tuple(map(bool, ies.get("PAA", Paa())[:2]))) == (cause, given)


async def test_the_dual_address_flag_can_be_required(alone):
    _, gtp = await alone({"require_dual_address_flag": True})
    assert (await gtp.create({"PAA": BOTH})).ies["Cause"].code == 19
    assert (await gtp.create({"PAA": BOTH, "Indication": frozenset({"DAF"})})).ies["Cause"].code == 16


async def test_a_pool_runs_out_and_gets_its_addresses_back(alone):
    lab, gtp = await alone(apns={"ims": {"ipv4_pool": "10.0.0.0/30"}})
    first = await gtp.create()
    assert (await gtp.create({"IMSI": OTHER, "PAA": BOTH})).ies["Cause"].code == 84
    assert await lab.held() == {"sessions": 1, "gx": 1, "addresses": 1}
    await gtp.ask("Delete Session Request", {"Linked EBI": 5}, teid_in(first))
    assert (await gtp.create({"IMSI": OTHER})).ies["PAA"] == first.ies["PAA"]


async def test_a_profile_switch_gives_no_address_out_twice(alone):
    lab, gtp = await alone()
    first = await gtp.create()
    lab.core.use_profile(profile(pgw={"authorize": False}))
    assert (await gtp.create({"IMSI": OTHER})).ies["PAA"] != first.ies["PAA"]


async def test_static_addresses_are_kept_for_their_owner(start):
    static = {"static_addresses": {"ims": {"ipv4": "10.16.0.2", "ipv6": "fd99::/64"}}}
    lab = await start(profile(subscribers=[{"imsi": ORDINARY, **KEYS, **static}, {"imsi": OTHER, **KEYS}]))
    assert (await lab.epdg.attach(ue(OTHER))).paa.ipv4 == "10.16.0.3"
    assert (await lab.epdg.attach(ue())).paa == Paa("10.16.0.2", "fd99::2")


@pytest.mark.parametrize("written", ["fd99:0:0:{}::/64", "FD99:0000:0:000{}:0:0:0:0"])
async def test_a_pool_skips_static_prefixes_however_they_are_written(start, written):
    entries = [
        {"imsi": f"00102000000000{number}", **KEYS, "static_addresses": {"ims": {"ipv6": written.format(number)}}}
        for number in range(3)
    ]
    subscribers = [*entries, {"imsi": OTHER, **KEYS}]
    lab = await start(profile(subscribers=subscribers, apns={"ims": {"ipv6_pool": "fd99::/48"}}))
    assert (await lab.epdg.attach(ue(OTHER))).paa.ipv6 == "fd99:0:0:3::2"


@pytest.mark.parametrize("containers", [["PCO"], ["APCO"], ["PCO", "APCO"]])
async def test_dns_and_pcscf_are_answered_where_they_were_asked_for(alone, containers):
    _, gtp = await alone()
    ies = (await gtp.create(dict.fromkeys(containers, ((0x0C, b""), (0x03, b""), (0x0A, b""))))).ies
    answered = {name: addresses_in(ies[name], 1, 3, 12, 13) for name in ("PCO", "APCO") if name in ies}
    assert answered == {name: ["192.0.2.10", "2001:db8::53"] for name in containers}


@pytest.mark.parametrize("waits_for_the_response", [True, False])
async def test_a_retransmission_makes_no_second_connection(alone, waits_for_the_response):
    lab, gtp = await alone()
    request = gtp.request("Create Session Request", create_session_ies())
    gtp.send(request)
    if waits_for_the_response:
        await settle()
    first = await gtp.exchange(request)
    assert (await gtp.exchange(request)).wire == first.wire
    assert len(lab.sent("Gx", "CCR")) == 1


async def test_a_colliding_request_replaces_the_connection(alone):
    lab, gtp = await alone()
    for _ in range(2):
        gtp.send(gtp.request("Create Session Request", create_session_ies()))
    old, new = await gtp.receive(), await gtp.receive()
    assert [session["teid"] for session in lab.core.sessions()] == [teid_in(new)] != [teid_in(old)]
    assert await lab.held() == {"sessions": 1, "gx": 1, "addresses": 1}


@pytest.mark.parametrize(("ebi_per_apn", "apns"), [(False, ["internet"]), (True, ["ims", "internet"])])
async def test_one_ebi_for_every_connection(alone, ebi_per_apn, apns):
    lab, gtp = await alone({"ebi_per_apn": ebi_per_apn})
    await gtp.create()
    await gtp.create({"APN": "INTERNET.mnc001.mcc001.gprs"})
    assert [session["apn"] for session in lab.core.sessions()] == apns


async def test_a_handover_keeps_address_prefix_and_gx_session(lab):
    call = await lab.epdg.attach(ue())
    ies = {"PAA": call.paa, "Indication": frozenset({"HI", "DAF"}), "Sender F-TEID": Fteid(30, 9, "127.0.0.2")}
    lab.epdg.detach = lambda attachment, cause: asyncio.sleep(0)  # the new gateway has no access session of its own
    assert (await lab.gtp().create(ies)).ies["PAA"] == ies["PAA"]
    await until(lambda: lab.sent("S6b", "STA"))
    assert [ccr["CC-Request-Type"] for ccr in lab.sent("Gx", "CCR")] == [1, 2]
    assert await lab.held() == {"sessions": 2, "holds": 1, "s6b": 1, "registrations": 1, "gx": 1, "addresses": 2}


@pytest.mark.parametrize(
    ("ies", "cause"),
    [
        ({"APN": "nowhere"}, Cause(78)),
        ({"APN": None}, Cause(70, (71, 0))),
        ({"APN": RawIe(71, 0, b"ims")}, Cause(69, (71, 0))),
        ({"PAA": None}, Cause(103, (79, 0))),
        ({"IMSI": "123"}, Cause(69, (1, 0))),
        (bearer({"Bearer QoS": None}), Cause(70, (80, 0), True)),
        (bearer({"S2b-U ePDG F-TEID": None}), Cause(103, (87, 5), True)),
        ({"Sender F-TEID": Fteid(6, 0x1111, "127.0.0.1"), "RAT Type": 6}, Cause(68)),
        ({"Indication": frozenset({"HI"})}, Cause(64)),
    ],
)
async def test_a_rejection_names_the_cause_and_has_the_senders_teid(alone, ies, cause):
    lab, gtp = await alone()
    response = await gtp.create(ies)
    assert (response.ies["Cause"], response.teid) == (cause, 0x1111)
    assert response.ies.keys() <= {"Cause", "Recovery"}
    assert await lab.held() == {}


@pytest.mark.parametrize(
    "ies",
    [
        {"AMBR": None, "Selection Mode": None},
        {"x": RawIe(250, 0, b"?"), "y": RawIe(71, 0, b"\3sos"), "MSISDN": RawIe(76, 0, b"\xaa")},
        {"RAT Type": RawIe(82, 0, b"\3surplus")},
        bearer({"S2b-U ePDG F-TEID": None, "F-TEID/2": Fteid(31, 1, "127.0.0.1")}),
        {"PAA": Paa("0.0.0.0", "::", 0), "Indication": RawIe(77, 0, bytes(10))},
    ],
)
async def test_what_real_gateways_leave_out_or_add_is_tolerated(alone, ies):
    lab, gtp = await alone()
    assert (await gtp.create(ies)).ies["Cause"].code == 16
    assert lab.core.sessions()[0]["apn"] == "ims"


async def test_a_request_with_the_t_flag_clear_is_served_with_a_finding(alone):
    lab, gtp = await alone()
    request = gtp.request("Create Session Request", create_session_ies())
    request.teid = None
    assert (await gtp.exchange(request)).ies["Cause"].code == 16
    assert "gtp-teid-flag-clear" in [item["rule"] for item in lab.journal(kind="finding")]


async def test_datagrams_that_are_no_request(alone):
    _, gtp = await alone()
    for datagram in (b"", b"\x48", b"\x32\1\0\4" + bytes(8), b"\x48\xfa\0\x08" + bytes(8)):
        gtp.send(datagram)
    assert (await gtp.exchange(b"\x68\x20\0\x08" + bytes(8))).type.number == 3
    wire = codec.encode(gtp.request("Create Session Request", create_session_ies()))
    assert (await gtp.exchange(wire[:-3])).ies["Cause"].code == 67


async def test_a_request_without_authorization_is_refused(lab):
    assert (await lab.gtp().create()).ies["Cause"].code == 93
    assert await lab.held() == {}


@pytest.mark.parametrize("node", ["aaa", "pcrf", "hss"])
async def test_a_node_that_is_down_leads_to_a_prompt_rejection_that_leaves_nothing(start, clock, links, node):
    lab = await start(clock=clock, links=links)
    await lab.epdg.authenticate(ue())
    before = await lab.held()
    lab.network.set_down(node, True)
    response = await lab.gtp().create({"PAA": BOTH})
    cause = 93 if node == "hss" else 72  # a failed update of the PGW's identity is 5003 (TS 29.273 9.1.2.2.1)
    assert (response.ies["Cause"].code, response.teid, await lab.held()) == (cause, 0x1111, before)


async def test_a_silent_pcrf_leaves_nothing(start, clock):
    lab = await start(clock=clock)
    await lab.epdg.authenticate(ue())
    before = await lab.held()
    lab.network.diameter["pcrf"].server.services[16777238].handlers["CCR"] = lambda *_: asyncio.Future()
    creating = asyncio.create_task(lab.gtp().create())
    await clock.advance(2.1)
    assert ((await creating).ies["Cause"].code, await lab.held()) == (72, before)
    assert [ccr["CC-Request-Type"] for ccr in lab.sent("Gx", "CCR")] == [1, 3]


async def test_modify_bearer_reports_the_new_local_address(alone):
    lab, gtp = await alone()
    moved = {"UE Local IP Address": "198.51.100.9", "UE UDP Port": 4500}
    response = await gtp.ask("Modify Bearer Request", moved, teid_in(await gtp.create()))
    assert (response.ies["Cause"].code, response.teid) == (16, 0x1111)
    update = lab.sent("Gx", "CCR")[-1]
    assert (update["CC-Request-Number"], update["UE-Local-IP-Address"], update["UDP-Source-Port"]) == (
        1,
        "198.51.100.9",
        4500,
    )


@pytest.mark.parametrize("name", ["Modify Bearer Request", "Delete Session Request"])
async def test_an_unknown_teid(lab, name):
    response = await lab.gtp().ask(name, {}, 4711)
    assert (response.ies["Cause"].code, response.teid) == (64, 0)


async def test_delete_session_is_answered_to_the_control_teid_whatever_its_f_teid_says(alone):
    lab, gtp = await alone()
    teid = teid_in(await gtp.create())
    assert (await gtp.ask("Delete Session Request", {"Linked EBI": 6}, teid)).ies["Cause"].code == 64
    ies = {"Linked EBI": 5, "Sender F-TEID": Fteid(30, 0x2222, "127.0.0.1")}
    response = await gtp.ask("Delete Session Request", ies, teid)
    assert (response.ies["Cause"].code, response.teid, await lab.held()) == (16, 0x1111, {})
