"""ePDG selection and the rules for tunnels (TS 23.402 4.5.4 and 4.5.4a, TS 24.302 7.2.5), with the core's DNS."""

import socket
from contextlib import suppress

import pytest

from corenet.access.epdg.features import Feature
from corenet.access.ue import Usim
from corenet.access.ue.dialling import Registration, Step
from corenet.access.ue.epdg_selection import Configuration, Location, Preference
from corenet.access.ue.phone import Declined
from corenet.protocols.dns_names import Area
from corenet.protocols.gtp.values import Paa
from corenet.protocols.identity import Plmn
from corenet.protocols.ikev2.payloads import Config, IdResponder
from tests.support.clock import until
from tests.support.lab import ORDINARY, OTHER, UNKNOWN, profile, ue

A, B, C = "127.0.0.1", "127.0.0.2", "127.0.0.3"
HOME, VISITED, SECOND = Plmn("001", "01"), Plmn("234", "15"), Plmn("234", "20")
HOME_NAME = "epdg.epc.mnc001.mcc001.pub.3gppnetwork.org"
ABROAD = Location("234")


def network(plmn, address, **keys):
    return {"mcc": plmn.mcc, "mnc": plmn.mnc, "epdg": [address], **keys}


@pytest.fixture
def world(start):
    """A core with these DNS settings, and an ePDG at each address that lacks the given features."""

    async def world(dns, epdgs):
        lab = await start(profile(dns=dns))
        swu = lab.swu()
        for address, without in epdgs.items():
            await swu.epdg(address, without)
        return lab, swu

    return world


def asked(lab):
    return [fields["Name"] for fields in lab.sent("DNS", "Query") if fields["Type"] != "AAAA"]


def tried(phone):
    return [tunnel.epdg[0] for tunnel in phone.attempts]


async def test_an_emergency_uses_the_sos_name_and_says_emergency_in_idr(world):
    lab, swu = await world({"emergency_epdg": [B]}, {A: (), B: ()})
    tunnel = await swu.phone().attach_for_emergency()
    first = next(entry.decoded() for entry in swu.environment.journal.after() if entry.message == "IKE_AUTH request")
    assert (tunnel.epdg[0], asked(lab)) == (B, [f"sos.{HOME_NAME}"])
    assert first.require(IdResponder).encode() == b"\x02\0\0\0EMERGENCY"
    assert (first.require(Config).values(1), first.require(Config).values(8)) == ([b""], [b""])


async def test_an_emergency_handover_asks_for_both_addresses(world):
    lab, swu = await world({}, {A: ()})
    on_lte = await lab.http("POST", "/v1/sessions", {"imsi": ORDINARY, "apn": "sos"})
    tunnel = await swu.phone().attach_for_emergency(Paa(on_lte["ipv4"], on_lte["ipv6"], 64))
    [request] = lab.sent("S2b", "Create Session Request")
    assert (request["PAA"]["ipv4"], request["PAA"]["ipv6"]) == (on_lte["ipv4"], on_lte["ipv6"]) == tunnel.paa[:2]
    assert "HI" in request["Indication"]


@pytest.mark.parametrize(("identifier", "names"), [(C, []), (f"lac0001.sos.{HOME_NAME}", [f"lac0001.sos.{HOME_NAME}"])])
async def test_the_emergency_identifier_goes_before_the_constructed_name(world, identifier, names):
    lab, swu = await world({"areas": [{"lac": "0001", "epdg": [C]}]}, {A: (), B: (), C: ()})
    tunnel = await swu.phone(configuration=Configuration(B, identifier)).attach_for_emergency()
    assert (tunnel.epdg[0], asked(lab)) == (C, names)


async def test_each_identifier_serves_its_own_purpose_only(world):
    _, swu = await world({}, {A: (), B: ()})
    assert (await swu.phone(configuration=Configuration(identifier=B)).attach_for_emergency()).epdg[0] == A
    assert (await swu.phone(ue(OTHER), configuration=Configuration(emergency_identifier=B)).attach()).epdg[0] == A


async def test_without_a_uicc_the_configuration_is_ignored(world):
    lab, swu = await world({}, {A: (), B: ()})
    phone = swu.phone(ue(None), configuration=Configuration(B, B))
    assert (await phone.attach_for_emergency()).epdg[0] == A
    assert asked(lab) == ["sos.epdg.epc.mcc001.visited-country.pub.3gppnetwork.org", f"sos.{HOME_NAME}"]
    with pytest.raises(Declined, match="emergency service only"):
        await phone.attach()


@pytest.mark.parametrize(("code", "address"), [("0b21", B), ("0b22", A)])
async def test_the_tracking_area_name_is_tried_before_the_operators(world, code, address):
    lab, swu = await world({"areas": [{"tac": "0b21", "emergency_epdg": [B]}]}, {A: (), B: ()})
    where, by_area = Location("001", HOME, Area("tac", code)), Configuration(preferences=(Preference(HOME, True),))
    assert (await swu.phone(where=where, configuration=by_area).attach_for_emergency()).epdg[0] == address
    assert asked(lab)[0] == f"tac-lb{code[2:]}.tac-hb0b.tac.sos.{HOME_NAME}"


@pytest.mark.parametrize(
    ("mandatory", "registered", "address"), [(True, None, B), (True, SECOND, C), (False, None, A), (False, SECOND, A)]
)
async def test_abroad_the_visited_country_decides(world, mandatory, registered, address):
    networks = [network(VISITED, B, mandatory=mandatory), network(SECOND, C, mandatory=mandatory)]
    lab, swu = await world({"networks": networks}, {A: (), B: (), C: ()})
    assert (await swu.phone(where=Location("234", registered)).attach_for_emergency()).epdg[0] == address
    assert asked(lab)[0] == "sos.epdg.epc.mcc234.visited-country.pub.3gppnetwork.org"


async def test_without_an_answer_about_the_country_the_selection_stops(world):
    lab, swu = await world({}, {A: ()})
    await lab.http("POST", "/v1/faults", {"match": {"interface": "DNS"}, "action": {"type": "reject", "code": 2}})
    phone = swu.phone(where=ABROAD)
    with pytest.raises(Declined, match="no ePDG can be selected"):
        await phone.attach_for_emergency()
    assert (phone.attempts, "SERVFAIL" in swu.summaries()[0]) == ([], True)


async def test_a_name_without_an_address_stops_the_emergency_and_the_system_is_not_asked(world):
    lab, swu = await world({}, {A: ()})
    phone = swu.phone(configuration=Configuration(emergency_identifier="localhost"))
    with pytest.raises(Declined, match="no ePDG can be selected"):
        await phone.attach_for_emergency()
    assert (phone.attempts, set(asked(lab))) == ([], {"localhost"})


async def test_an_epdg_that_supports_emergency_in_this_country_is_reused(world):
    _, swu = await world({"emergency_epdg": [B]}, {A: (), B: ()})
    phone = swu.phone()
    ordinary, emergency = await phone.attach(), await phone.attach_for_emergency()
    assert (tried(phone), phone.tunnels) == ([A, A], [ordinary, emergency])
    with pytest.raises(Declined, match="has an emergency connection already"):
        await phone.attach_for_emergency()
    assert (await phone.attach("internet")).is_up


async def test_an_epdg_that_has_not_indicated_support_is_left_first(world):
    lab, swu = await world({"emergency_epdg": [B]}, {A: [Feature.EMERGENCY], B: ()})
    phone = swu.phone()
    await phone.attach()
    emergency = await phone.attach_for_emergency()
    assert (tried(phone), phone.tunnels) == ([A, B], [emergency])
    order = [item["message"] for item in lab.journal(kind="message", interface="S2b") if item["to"] == "PGW"]
    assert order == ["Create Session Request", "Delete Session Request", "Create Session Request"]


async def test_an_epdg_in_another_country_is_left(world):
    _, swu = await world({"networks": [network(VISITED, B)]}, {A: (), B: ()})
    phone = swu.phone()
    await phone.attach()
    phone.where = ABROAD
    emergency = await phone.attach_for_emergency()
    assert (tried(phone), phone.tunnels) == ([A, B], [emergency])


async def test_attached_for_emergency_it_opens_no_further_tunnel(world):
    _, swu = await world({}, {A: ()})
    phone = swu.phone()
    await phone.attach_for_emergency()
    for further in (phone.attach, phone.attach_for_emergency):
        with pytest.raises(Declined):
            await further()
    assert tried(phone) == [A]


async def test_a_silent_epdg_is_passed_over(world):
    _, swu = await world({"epdg": [B, A]}, {A: ()})
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind((B, swu.port))
        phone = swu.phone(timeout=1.6)
        assert ((await phone.attach_for_emergency()).is_up, tried(phone)) == (True, [B, A])
        assert silent.recv(2000) == silent.recv(2000)


async def test_an_epdg_that_takes_no_unauthenticated_caller_is_passed_over(world):
    _, swu = await world({"epdg": [A, B, C]}, {A: [Feature.UNAUTHENTICATED], B: [Feature.IMEI_SIGNALLING], C: ()})
    phone = swu.phone(ue(UNKNOWN))
    await phone.attach_for_emergency()
    assert [(tunnel.epdg[0], tunnel.error) for tunnel in phone.attempts] == [(A, 11055), (B, 11055), (C, None)]


@pytest.mark.parametrize("lifted_by", ["power cycle", "UICC"])
async def test_after_imei_not_accepted_it_stays_off_that_network(world, lifted_by):
    _, swu = await world({"epdg": [A, B]}, {A: [Feature.UNAUTHENTICATED], B: ()})
    phone = swu.phone(ue(None))
    for _ in range(2):
        with pytest.raises(Declined):
            await phone.attach_for_emergency()
        await phone.change_uicc(None)
    assert [(tunnel.epdg[0], tunnel.error) for tunnel in phone.attempts] == [(A, 11005)]
    await (phone.power_cycle() if lifted_by == "power cycle" else phone.change_uicc(Usim(ORDINARY)))
    with suppress(Declined):
        await phone.attach_for_emergency()
    assert tried(phone) == [A, A]


async def test_after_imei_not_accepted_another_network_is_tried(world):
    networks = [network(VISITED, A), network(SECOND, B)]
    _, swu = await world({"networks": networks}, {A: [Feature.UNAUTHENTICATED], B: ()})
    assert (await swu.phone(ue(None), ABROAD).attach_for_emergency()).epdg[0] == B


async def test_a_dialled_number_gets_its_urn_from_dns_the_epdg_the_usim_or_anqp(world):
    lab, swu = await world({}, {A: ()})
    phone = swu.phone(usim_numbers={"144": ["mountain"]}, anqp_numbers={"122": ["fire"]})
    assert (await phone.dial("5551234"))[:2] == (None, None)
    lab.core.use_profile(profile(dns={"emergency_numbers": [{"number": "1530", "service": "marine"}]}))
    calls = [await phone.dial(number) for number in ("1530", "17", "144", "122")]
    assert [call.urn.rpartition(".")[2] for call in calls] == ["marine", "police", "mountain", "fire"]
    assert ({call.registration for call in calls}, len(phone.tunnels)) == ({Registration.EMERGENCY}, 2)


async def test_an_unauthenticated_caller_does_not_register(world):
    _, swu = await world({}, {A: ()})
    assert (await swu.phone(ue(UNKNOWN)).dial("112")).registration is Registration.NONE


async def test_after_the_call_the_ue_returns_to_ordinary_service(world):
    lab, swu = await world({"emergency_epdg": [B]}, {A: (), B: ()})
    phone = swu.phone()
    await phone.dial("112")
    assert await phone.end_emergency_call() == list(Step)
    assert [(tunnel.epdg[0], tunnel.pdn.emergency) for tunnel in phone.tunnels] == [(A, False)]
    await until(lambda: [session["apn"] for session in lab.core.sessions()] == ["ims", "ims"])
