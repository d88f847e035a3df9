"""The rules of RFC 7683 5.2 and TS 29.274 12.3 on numbering, ending and addressing overload reports."""

import asyncio

import pytest

from corenet.protocols.gtp.values import Fteid, Seconds
from corenet.transport.gtp_overload import OverloadedPeers
from tests.nodes.pgw.test_congestion import LOAD, congested, create, reports
from tests.support.clock import until
from tests.support.congestion import DOIC, new_imsi, open_session, outcomes
from tests.support.lab import REALM, profile, ue
from tests.support.peers import RawDiameter

HOST_REPORT, REALM_REPORT = 0, 1


def olr(number, percent=100, validity=10, kind=HOST_REPORT):
    return {
        "OC-Sequence-Number": number,
        "OC-Report-Type": kind,
        "OC-Reduction-Percentage": percent,
        "OC-Validity-Duration": validity,
    }


async def hss_reports(lab, report):
    """In the answer to an emergency's MAR, which is never held back."""
    action = {"type": "set", "field": "OC-OLR", "value": report}
    await lab.http("DELETE", "/v1/faults")
    await lab.http("POST", "/v1/faults", {"match": {"message": "MAA"}, "action": action})
    assert await outcomes(lab.epdg, 1, emergency=True) == "c"
    await lab.http("DELETE", "/v1/faults")


@pytest.mark.parametrize(
    ("first", "end", "outcome"),
    [
        (7, olr(8, 0, 0), "c"),
        (7, olr(8, 101, 0), "c"),
        (7, olr(7, 0, 0), "r"),
        (7, olr(6, 0, 0), "r"),
        (2**64 - 2, olr(1, 0, 0), "c"),
        (2**63, olr(1, 0, 0), "r"),
    ],
)
async def test_only_a_higher_or_rolled_over_number_ends_a_diameter_report(start, clock, first, end, outcome):
    lab = await start(clock=clock)
    await hss_reports(lab, olr(first))
    await hss_reports(lab, end)
    assert await outcomes(lab.epdg, 1) == outcome


@pytest.mark.parametrize(("pause", "validity"), [(11, 20), (21, 10)])
async def test_each_overload_may_number_its_reports_from_zero(start, clock, pause, validity):
    lab = await start(clock=clock)
    await hss_reports(lab, olr(0))
    await clock.advance(pause)
    await hss_reports(lab, olr(0, validity=validity))
    assert await outcomes(lab.epdg, 1) == "r"


@pytest.mark.parametrize(("pause", "passing"), [(4.5, 1), (10, 5)])
async def test_after_a_report_has_expired_one_request_probes_before_the_others_follow(start, clock, pause, passing):
    lab = await start("congested", clock=clock)
    assert await outcomes(lab.epdg, 2) == "rh"
    lab.core.use_profile("default")
    await clock.advance(pause)

    async def burst():
        calls = await asyncio.gather(*(lab.epdg.attach(ue(new_imsi())) for _ in range(5)))
        return sum(call.is_connected for call in calls)

    assert (await burst(), await burst()) == (passing, 5)


async def test_a_report_is_ignored_where_support_was_not_announced(start, clock):
    lab = await start(clock=clock)
    twan, action = await lab.twan(obeys_overload=False), {"type": "set", "field": "OC-OLR", "value": olr(1)}
    await lab.http("POST", "/v1/faults", {"match": {"message": "DEA"}, "action": action})
    assert await outcomes(twan, 2) == "cc"


async def test_a_realm_report_holds_through_every_agent(start, clock):
    mars, writers = [], []

    async def agent(reader, writer):
        peer = RawDiameter(reader, writer, f"agent{len(writers)}.example.net")
        writers.append(writer)
        relay = {
            "Host-IP-Address": "127.0.0.1",
            "Vendor-Id": 0,
            "Product-Name": "raw",
            "Auth-Application-Id": 2**32 - 1,
        }
        peer.send((await peer.receive()).answer({"Result-Code": 2001} | peer.origin | relay))
        home = {"Result-Code": 5012, "Origin-Host": "hss.example.net", "Origin-Realm": REALM}
        while (request := await peer.receive()).command_code == 303:
            mars.append(request)
            report = DOIC | {"OC-OLR": olr(1, 50, kind=REALM_REPORT)}
            peer.send(request.answer({"Session-Id": request.get("Session-Id")} | home | report))
        writer.close()

    async with (
        await asyncio.start_server(agent, "127.0.0.1") as one,
        await asyncio.start_server(agent, "127.0.0.1") as two,
    ):
        urls = [f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}" for server in (one, two)]
        lab = await start(nodes="aaa,eir,pgw,pcrf", connect={"swx": urls}, clock=clock)
        await until(lambda: sum(peer.is_relay for peer in lab.network.diameter["aaa"].peers) == 2)
        await outcomes(lab.epdg, 20)
        await lab.stop()
    assert len(mars) == 10


@pytest.mark.parametrize(("realm", "is_blamed"), [(REALM, True), (f"nai.{REALM}", False)])
async def test_a_client_is_blamed_only_for_the_realm_that_has_reported(start, clock, realm, is_blamed):
    lab = await start("congested", clock=clock)
    peer = await lab.diameter("SWm")
    await open_session(peer, "SWm", DOIC)
    await clock.advance(1)
    await open_session(peer, "SWm", DOIC | {"Destination-Realm": realm})
    assert [finding["rule"] for finding in lab.core.findings()] == ["overload-report-ignored"] * is_blamed


async def test_the_proxy_passes_announcement_priority_and_report_on_unchanged(start, clock):
    home = await start("congested", nodes="aaa,hss,eir", clock=clock)
    visited = await start(profile(plmn={"mcc": "999", "mnc": "70"}), connect={"home": home.url("aaa")}, clock=clock)
    peer = await visited.diameter("SWm")
    answers = [await open_session(peer, "SWm", avps) for avps in (DOIC | {"DRMP": 7}, DOIC, {})]
    forwarded = [(der.get("DRMP"), "OC-Supported-Features" in der) for der in home.sent("SWm", "DER")]
    assert forwarded == [(7, True), (None, True), (None, False)]
    assert [answer.get("OC-OLR", {}).get("OC-Reduction-Percentage") for answer in answers] == [100, 100, None]
    assert {answer.get("Origin-Realm") for answer in answers} == {REALM}


@pytest.mark.parametrize(("is_named", "code"), [(False, 3004), (True, 5012)])
async def test_a_full_connection_sends_no_one_elsewhere_who_named_this_server(start, is_named, code):
    lab = await start(limits={"requests_in_progress": 0})
    host = {"Destination-Host": lab.core.endpoints["hss"]["identity"] if is_named else None}
    assert (await open_session(await lab.diameter("SWx"), "SWx", host)).result.code == code


def oci(number, percent=100, seconds=600, apns=()):
    one = {"Sequence Number": number, "Metric": percent, "Validity": Seconds(seconds if percent else 0)}
    return {"Overload Control Information": [one | {"APN": [apn]} for apn in apns] or [one]}


@pytest.fixture
def peers(clock):
    return OverloadedPeers(clock.now, 8)


@pytest.mark.parametrize(
    ("first", "pause", "second", "cause"),
    [(7, 0, 8, None), (7, 0, 6, 120), (7, 60, 7, 120), (7, 60, 1, None), (2**32 - 1, 0, 0, None)],
)
def test_a_lower_gtp_number_counts_only_after_a_roll_over_or_a_restart(peers, clock, first, pause, second, cause):
    peers.take_reports("a", oci(first))
    clock.skip(pause)
    peers.take_reports("a", oci(second, 0))
    assert peers.cause_to_hold_back("a") == cause


@pytest.mark.parametrize("newer", [oci(8, 0), oci(8, apns=["internet"])])
def test_a_retransmitted_older_set_brings_no_overload_back(peers, newer):
    for reported in (newer, oci(7), oci(7, apns=["ims"])):
        peers.take_reports("a", reported)
    assert peers.cause_to_hold_back("a", "ims") is None


def test_a_repeated_gtp_report_does_not_start_its_time_anew(peers, clock):
    for _ in range(2):
        peers.take_reports("a", oci(7, seconds=10))
        clock.skip(6)
    assert peers.cause_to_hold_back("a") is None


def test_only_the_first_ten_apns_of_a_set_count(peers):
    apns = [f"apn{number}" for number in range(11)]
    peers.take_reports("a", oci(1, apns=apns))
    assert [peers.cause_to_hold_back("a", apn) for apn in apns] == [113] * 10 + [None]


def test_of_a_report_and_a_back_off_time_the_later_one_holds(peers, clock):
    peers.take_reports("a", oci(1, apns=["ims"]))
    peers.back_off("a", "ims", 10)
    peers.take_reports("a", oci(1, apns=["ims"]))  # a repetition is no later report
    causes = [peers.cause_to_hold_back("a", "ims")]
    clock.skip(11)
    causes.append(peers.cause_to_hold_back("a", "ims"))
    peers.back_off("a", "ims", 600)
    peers.take_reports("a", oci(2, seconds=2, apns=["ims"]))
    clock.skip(3)
    assert [*causes, peers.cause_to_hold_back("a", "ims")] == [113, None, None]


async def test_the_pgw_gives_no_back_off_time_while_its_report_on_that_apn_lasts(start, clock):
    lab = await start(congested(apns={"ims": {"shed": 100}}), clock=clock)
    assert reports(await create(lab.gtp())) == [(100, 4, ["ims"])]
    lab.core.use_profile(congested(apns={"ims": {"shed": 100, "back_off_seconds": 10}}))
    early = await create(lab.gtp())
    await clock.advance(4)
    assert [response.ies.get("PGW Back-Off Time") for response in (early, await create(lab.gtp()))] == [None, 10]


async def test_the_load_s_number_rises_with_the_relative_capacity(start, clock):
    settings = congested(apns={"ims": {"shed": 100}})
    lab = await start(settings, clock=clock)
    before = (await create(lab.gtp())).ies[f"APN {LOAD}"][0]
    lab.core.use_profile(settings | {"apns": {"more": {"ipv4_pool": "10.99.0.0/24"}}})
    after = (await create(lab.gtp())).ies[f"APN {LOAD}"][0]
    assert [load["APN and Relative Capacity"][0].capacity for load in (before, after)] == [33, 25]
    assert after["Sequence Number"] > before["Sequence Number"]


async def test_the_pgw_s_refusal_cites_the_clause_that_gives_its_cause(start):
    lab = await start(congested(shed=100))
    await create(lab.gtp())
    assert lab.refusal("S2b")["clause"] == "TS 29.274 12.3.10.2.3"


async def test_a_gateway_s_report_is_for_the_address_in_its_f_teid(start, clock):
    lab = await start(congested(), clock=clock)
    response = await lab.gtp().create({"Sender F-TEID": Fteid(30, 0x1111, "127.0.0.9"), **oci(1)})
    assert response.ies["Cause"].code == 16
    assert "held back" in (await lab.act("create-bearer"))["reason"]


@pytest.mark.parametrize(("host", "realm", "refused"), [(50, 50, 10), (25, 75, 15), (75, 25, 15)])
async def test_of_a_host_report_and_a_realm_report_only_the_stricter_applies(start, clock, host, realm, refused):
    lab = await start(clock=clock)
    await hss_reports(lab, olr(1, host))
    await hss_reports(lab, olr(1, realm, kind=REALM_REPORT))
    assert (await outcomes(lab.epdg, 20)).count("r") == refused
