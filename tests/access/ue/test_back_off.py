"""What the UE does after an ePDG's refusal or deletion (TS 24.302 7.2.2, 7.2.4.2 and 7.2.6)."""

from contextlib import suppress

import pytest

from corenet.access.certificates import Credentials, load_certificates
from corenet.access.ue import Usim
from corenet.access.ue.epdg_selection import Configuration, Location, Preference, Selection
from corenet.access.ue.initiator import IkeSettings
from corenet.access.ue.phone import Declined, Phone, PhoneSettings
from corenet.protocols.gtp.values import Paa
from corenet.protocols.identity import Plmn
from corenet.protocols.ikev2.numbers import Exchange
from corenet.protocols.ikev2.payloads import Delete, Notify
from tests.support.authority import make_certificate
from tests.support.clock import until
from tests.support.lab import BARRED, INTERNET_ONLY, profile, ue

A, B = "127.0.0.1", "127.0.0.2"
VISITED = Plmn("234", "15")
NAME = "epdg.epc.mnc001.mcc001.pub.3gppnetwork.org"
CREATE = {"message": "Create Session Request"}


async def phone_in(lab, device=None, **options):
    swu = lab.swu()
    await swu.epdg()
    return swu.phone(device, **options)


async def add_fault(lab, match, times=1, **action):
    await lab.http("POST", "/v1/faults", {"match": match, "action": action, "times": times})


def connections_in(lab):
    return sum(session["interface"] == "S2b" for session in lab.core.sessions())


async def asks(phone, *pdn):
    """Whether the UE goes to an ePDG at all."""
    before = len(phone.attempts)
    with suppress(Declined):
        await phone.attach(*pdn)
    return len(phone.attempts) > before


@pytest.mark.parametrize("lifted_by", ["power cycle", "UICC"])
async def test_a_proven_refusal_of_the_user_keeps_it_off_the_network_but_for_an_emergency(lab, tmp_path, lifted_by):
    root, swu = make_certificate(tmp_path, "root"), lab.swu()
    own = make_certificate(tmp_path, "epdg", issuer=root, dns=NAME)
    await swu.epdg(credentials=Credentials.load(own, own.with_suffix(".key")))
    ike = IkeSettings(authorities=load_certificates(root))
    phone = Phone(swu.environment, ue(BARRED), PhoneSettings(lab.network.addresses["dns"], swu.port, ike=ike))
    assert [await asks(phone), await asks(phone), await asks(phone, "internet")] == [True, False, False]
    with suppress(Declined):
        await phone.attach_for_emergency()
    assert [(tunnel.error, tunnel.pdn.emergency) for tunnel in phone.attempts] == [(9003, False), (None, True)]
    await (phone.power_cycle() if lifted_by == "power cycle" else phone.change_uicc(Usim(BARRED)))
    assert await asks(phone)


async def test_a_refusal_that_no_authority_vouches_for_does_not_bind_it(lab):
    phone = await phone_in(lab, ue(BARRED))
    assert [await asks(phone), await asks(phone)] == [True, True]


async def test_after_a_visited_networks_refusal_it_tries_its_home_network(start):
    lab = await start(profile(dns={"networks": [{"mcc": "234", "mnc": "15", "epdg": [B], "mandatory": False}]}))
    swu = lab.swu()
    await swu.epdg(A), await swu.epdg(B)
    await add_fault(lab, {"interface": "SWm", "message": "DER"}, type="reject", code=5004, experimental=True)
    phone = swu.phone(where=Location("234", VISITED), configuration=Configuration(preferences=(Preference(VISITED),)))
    await phone.attach()
    assert [(tunnel.epdg[0], tunnel.error) for tunnel in phone.attempts] == [(B, 11011), (A, None)]


async def test_records_that_name_no_epdg_mandate_none():
    class Resolver:
        async def replacements(self, name):
            return ["www.example.net"]

        async def addresses(self, name):
            return [A]

    selection = Selection(Resolver(), ue(), Configuration(), Location("234"), False, print)
    assert [candidate.name async for candidate in selection.candidates()] == [NAME]


@pytest.mark.parametrize(("back_off", "seconds"), [(120, 120), (None, 30)])
async def test_after_a_network_failure_it_waits_for_the_back_off_timer_or_its_own(lab, clock, back_off, seconds):
    phone = await phone_in(lab)
    phone.environment.clock = clock
    if back_off:
        lab.core.use_profile(profile(congestion={"pgw": {"apns": {"ims": {"shed": 100, "back_off_seconds": 120}}}}))
    else:
        await add_fault(lab, CREATE, type="reject", code=72)
    assert (await asks(phone), phone.attempts[0].error) == (True, 10500)
    clock.skip(seconds - 1)
    assert not await asks(phone, "internet")
    clock.skip(2)
    assert await asks(phone, "internet")


async def test_after_no_apn_subscription_it_stays_off_that_apn_only(lab):
    phone = await phone_in(lab, ue(INTERNET_ONLY))
    assert [await asks(phone, apn) for apn in ("ims", "IMS", "internet")] == [True, False, True]
    assert [tunnel.error for tunnel in phone.attempts] == [9002, None]


async def test_a_rejected_connection_is_asked_for_again_only_when_one_to_that_apn_has_ended(lab):
    phone = await phone_in(lab)
    first = await phone.attach("ims")
    await add_fault(lab, CREATE, type="reject", code=116)
    assert [await asks(phone, apn) for apn in ("ims", "ims", "internet")] == [True, False, True]
    await first.close()
    await until(lambda: connections_in(lab) == 1)
    assert await asks(phone, "ims")


async def test_a_rejected_handover_is_not_repeated_with_that_address(lab):
    phone = await phone_in(lab)
    await add_fault(lab, CREATE, type="reject", code=64)
    pdns = [("ims", Paa("10.16.0.77"))] * 2 + [("ims", Paa("0.0.0.0"))]
    assert [await asks(phone, *pdn) for pdn in pdns] == [True, False, True]


async def test_after_max_connection_reached_it_waits_for_a_release(lab):
    phone = await phone_in(lab)
    first = await phone.attach("ims")
    for number in range(10):
        await lab.act("create-bearer", qci=1, arp=number + 2)
    assert ([await asks(phone, apn) for apn in ("internet", "ims")], phone.attempts[-1].error) == ([True, False], 8193)
    await first.close()
    await until(lambda: not lab.core.sessions())
    assert await asks(phone, "internet")


async def test_it_does_not_ask_for_the_ip_version_that_the_network_has_ruled_out(lab):
    phone, success = await phone_in(lab), {"message": "DEA", "fields": {"Result-Code": 2001}}
    await add_fault(lab, success, type="set", field="APN-Configuration.PDN-Type", value=0)
    tunnel = await phone.attach("ims")
    assert not await asks(phone, "ims", Paa(None, "::"))
    await lab.act("release")
    await until(lambda: not (tunnel.is_up or lab.core.sessions()))
    assert await asks(phone, "ims", Paa(None, "::"))


@pytest.mark.parametrize(("cause", "attempts"), [(8, 2), (None, 1)])
async def test_it_sets_the_tunnel_up_again_if_the_epdg_asks_it_to(lab, cause, attempts):
    phone = await phone_in(lab)
    tunnel = await phone.attach("internet")
    await lab.act("release", cause=cause)
    await (until(lambda: phone.tunnels not in ([], [tunnel])) if cause else phone.wait_until_detached())
    assert [one.pdn.apn for one in phone.attempts] == ["internet"] * attempts
    await until(lambda: connections_in(lab) == attempts - 1)


async def request_of_the_epdg(lab, payload, device=None):
    """The UE's tunnel, and its response."""
    swu = lab.swu()
    epdg = await swu.epdg()
    tunnel = await swu.tunnel(epdg.addresses[0], device)
    [ike_sa] = epdg.ike_sas.values()
    return tunnel, await ike_sa.exchanges.request(Exchange.INFORMATIONAL, [payload], 5)


async def test_it_gives_its_imeisv_though_the_imei_is_asked_for(lab):
    request = Notify.decode(bytes.fromhex("00 00 a08d 0001 01"))
    _, response = await request_of_the_epdg(lab, request, ue(imei="4901542032375107"))
    assert response.require(Notify).encode() == bytes.fromhex("00 00 a08d 0009 02 9410450223731570")


async def test_it_answers_the_deletion_of_an_unknown_spi_with_invalid_spi(lab):
    tunnel, response = await request_of_the_epdg(lab, Delete(3, (b"\x01\x02\x03\x04",)))
    assert (response.require(Notify).type, await tunnel.is_alive()) == (11, True)


async def test_the_epdgs_emergency_numbers_outlast_the_tunnel_but_not_a_change_of_country(lab):
    phone = await phone_in(lab)
    await phone.attach()
    await phone.detach()
    assert (await phone.known_numbers()).epdg["17"] == ["police"]
    for country in ("234", "001"):
        phone.where = Location(country)
        assert (await phone.known_numbers()).epdg == {}
