"""What the reference ePDG tells a UE, and what it passes on for it (TS 24.302 7.4)."""

import pytest

from corenet.access.ue.initiator import PdnRequest
from corenet.protocols.gtp.values import Paa
from corenet.protocols.identity import Plmn
from corenet.protocols.ikev2.numbers import Exchange
from corenet.protocols.ikev2.payloads import Auth, Certificate, Config, Delete, IdResponder, Notify
from tests.support.clock import until
from tests.support.lab import ORDINARY, OTHER, UNKNOWN, profile, ue

CREATE = "Create Session Request"
DER = {"interface": "SWm", "message": "DER"}


async def tunnel_in(lab, device=None, pdn=None, **settings):
    swu = lab.swu()
    return await swu.tunnel((await swu.epdg()).addresses[0], device, pdn, **settings)


async def add_fault(lab, match, **action):
    await lab.http("POST", "/v1/faults", {"match": match, "action": action})


def notifications(message):
    return [notify.encode().hex() for notify in message.every(Notify)]


def containers_asked_for(lab):
    return {option["id"] for option in lab.sent("S2b", CREATE)[-1].get("APCO", ())}


@pytest.mark.parametrize(("asked", "named"), [(None, b"ims"), ("InterNet", b"InterNet")])
async def test_idr_has_the_default_apn_or_the_ues_own_unchanged(lab, asked, named):
    tunnel = await tunnel_in(lab, pdn=PdnRequest(asked))
    assert tunnel.responses[-1].require(IdResponder).encode() == b"\x02\0\0\0" + named


@pytest.mark.parametrize("announces", [True, False])
async def test_pcscf_reselection_is_claimed_only_if_the_ue_announced_it(lab, announces):
    def tamper(payloads):
        others = [payload for payload in payloads if getattr(payload, "type", None) != 41304]
        return others + [Notify.decode(bytes.fromhex("0000a158"))] * (announces and len(payloads) > 3)

    assert (await tunnel_in(lab, tamper=tamper)).is_up
    assert (0x0012 in containers_asked_for(lab)) == announces


async def test_the_pgw_is_asked_only_for_the_servers_that_the_ue_wants(lab):
    await tunnel_in(lab, ue(reselects_pcscf=False), PdnRequest(addresses=Paa("0.0.0.0")))
    assert containers_asked_for(lab) == {0x000C, 0x000D}


async def test_a_dns_attribute_comes_back_even_if_it_is_empty(lab):
    await add_fault(lab, {"message": "Create Session Response"}, type="remove", field="APCO")
    reply = (await tunnel_in(lab)).responses[-1].require(Config)
    assert [reply.values(attribute) for attribute in (3, 10, 20, 21)] == [[b""], [b""], [], []]


@pytest.mark.parametrize(("cause", "told"), [(8, ["0000a001"]), (None, []), (10, [])])
async def test_reactivation_requested_goes_with_the_deletion(lab, cause, told):
    tunnel = await tunnel_in(lab)
    await lab.act("release", cause=cause)
    await until(lambda: not tunnel.is_up)
    [request] = tunnel.requests
    assert (request.require(Delete).encode().hex(), notifications(request)) == ("01000000", told)


async def test_new_pcscfs_reach_the_ue_which_returns_the_attributes_empty(lab):
    swu = lab.swu()
    tunnel = await swu.tunnel((await swu.epdg()).addresses[0])
    tunnel.pcscf.clear()
    assert (await lab.act("restore-pcscf"))["request"] == "Update Bearer Request"
    await until(lambda: tunnel.pcscf)
    [response] = [one.decoded() for one in swu.environment.journal.after() if one.message == "INFORMATIONAL response"]
    asked = "01 000000 0014 0004 c000020a 0015 0010 20010db8000000000000000000000010"
    assert tunnel.requests[0].require(Config).encode() == bytes.fromhex(asked)
    assert response.require(Config).encode() == bytes.fromhex("02 000000 0014 0000 0015 0000")
    assert (tunnel.is_up, tunnel.pcscf) == (True, ["192.0.2.10", "2001:db8::10"])


@pytest.mark.parametrize(
    ("code", "is_3gpp", "error"),
    [
        (5450, True, 9000),
        (5001, True, 9001),
        (5451, True, 9002),
        (5003, False, 9003),
        (5554, True, 9006),
        (5012, False, 10500),
        (5452, True, 11001),
        (5004, True, 11011),
    ],
)
async def test_each_refusal_has_its_notification_and_the_epdgs_proof(lab, code, is_3gpp, error):
    await add_fault(lab, DER, type="reject", code=code, experimental=is_3gpp)
    tunnel = await tunnel_in(lab, eap_only=True)
    assert tunnel.error == error
    assert all(map(tunnel.responses[-1].first, (IdResponder, Certificate, Auth)))


@pytest.mark.parametrize(("case", "error"), [("a", 11005), ("b", 11005), ("c", 11005), ("none", 9003)])
async def test_a_caller_without_an_imsi_is_told_imei_not_accepted_unless_the_result_is_5003(start, case, error):
    lab = await start(profile(emergency={"case": case}))
    assert (await tunnel_in(lab, ue(None), PdnRequest(emergency=True))).error == error
    result = lab.sent("SWm", "DEA")[-1].get("Experimental-Result", {}).get("Experimental-Result-Code")
    assert result == (5001 if error == 11005 else None)


async def test_the_der_with_the_imei_repeats_the_first(lab):
    assert (await tunnel_in(lab, ue(UNKNOWN, "4901542032375107"), PdnRequest(emergency=True))).is_up
    first, second = lab.sent("SWm", "DER")
    assert second == first | {"Terminal-Information": {"IMEI": "49015420323751", "Software-Version": "07"}}
    assert lab.sent("S2b", CREATE)[0]["MEI"] == "4901542032375107"


@pytest.mark.parametrize(("addresses", "data"), [(Paa("0.0.0.0"), ""), (Paa("10.16.0.77"), "0a10004d")])
async def test_a_rejected_connection_names_the_address_of_a_handover(lab, addresses, data):
    await add_fault(lab, {"message": CREATE}, type="reject", code=93)
    tunnel = await tunnel_in(lab, pdn=PdnRequest(addresses=addresses))
    assert notifications(tunnel.responses[-1]) == [f"00002000{data}"]


async def test_a_congested_pgw_is_a_network_failure_with_its_back_off_time(start):
    lab = await start(profile(congestion={"pgw": {"apns": {"ims": {"shed": 100, "back_off_seconds": 120}}}}))
    assert notifications((await tunnel_in(lab)).responses[-1]) == ["00002904", "0000a0510184"]


async def test_a_ue_without_a_free_bearer_has_reached_its_maximum(lab):
    swu = lab.swu()
    address = (await swu.epdg()).addresses[0]
    await swu.tunnel(address)
    for number in range(10):
        assert (await lab.act("create-bearer", qci=1, arp=number + 2))["code"] == 16
    tunnel = await swu.tunnel(address, pdn=PdnRequest("internet"))
    assert (tunnel.error, tunnel.responses[-1].require(IdResponder).data) == (8193, b"internet")


async def test_the_subscribed_pdn_type_limits_what_the_pgw_is_asked_for(lab):
    await add_fault(
        lab,
        {"message": "DEA", "fields": {"Result-Code": 2001}},
        type="set",
        field="APN-Configuration.PDN-Type",
        value=0,
    )
    swu = lab.swu()
    address = (await swu.epdg()).addresses[0]
    assert "0000a05a" in notifications((await swu.tunnel(address)).responses[-1])
    assert (await swu.tunnel(address, ue(OTHER), PdnRequest(addresses=Paa(None, "::")))).error == 8192
    [request] = lab.sent("S2b", CREATE)
    assert (request["PAA"].get("ipv6"), "Indication" in request) == (None, False)


async def test_an_unknown_spi_is_invalid_and_the_tunnel_stays(lab):
    tunnel = await tunnel_in(lab)
    response = await tunnel.exchanges.request(Exchange.INFORMATIONAL, [Delete(3, (b"\x01\x02\x03\x04",))], 5)
    assert (notifications(response), await tunnel.is_alive()) == (["0000000b01020304"], True)


async def test_deleting_the_only_child_sa_ends_the_connection(lab):
    tunnel = await tunnel_in(lab)
    [child] = tunnel.children.all
    response = await tunnel.exchanges.request(Exchange.INFORMATIONAL, [Delete(3, (child.inbound.spi,))], 5)
    assert response.require(Delete) == Delete(3, (child.outbound.spi,))
    await until(lambda: not (tunnel.is_up or lab.core.sessions()))


async def test_the_ue_takes_the_epdgs_period_for_liveness_checks(lab, clock):
    swu = lab.swu()
    epdg, swu.environment.clock = await swu.epdg(liveness=300), clock
    await swu.tunnel(epdg.addresses[0])
    await clock.advance(299)
    assert swu.summaries("INFORMATIONAL request") == []
    await clock.advance(2)
    assert len(swu.summaries("INFORMATIONAL request")) == 1


async def test_an_epdg_outside_the_home_network_names_its_own(lab):
    swu = lab.swu()
    for plmn in (Plmn("001", "01"), Plmn("234", "15")):
        await swu.tunnel((await swu.epdg(f"127.0.0.{plmn.mnc[1]}", plmn=plmn)).addresses[0], ue())
    names = [request.get("Visited-Network-Identifier") for request in lab.sent("SWm", "DER")]
    assert (names[0], names[-1]) == (None, "mnc015.mcc234.3gppnetwork.org")


async def test_a_redirect_is_followed_for_the_whole_session(start):
    lab, other = await start(), await start()
    uri = "aaa://{}:{};transport=tcp".format(*other.network.addresses["aaa"])
    await add_fault(lab, DER, type="reject", code=3006)
    await add_fault(lab, {"interface": "SWm", "message": "DEA"}, type="set", field="Redirect-Host", value=uri)
    await (await tunnel_in(lab)).close()
    await until(lambda: other.sent("SWm", "STR"))
    assert (len(lab.sent("SWm", "DER")), other.sent("SWm", "DEA")[-1]["Result-Code"]) == (1, 2001)


async def test_the_pgw_is_told_the_aaa_server_that_has_answered(lab):
    await tunnel_in(lab)
    host, realm = (lab.sent("SWm", "DEA")[-1][name].encode() for name in ("Origin-Host", "Origin-Realm"))
    assert lab.sent("S2b", CREATE)[0]["AAA Server Identifier"] == (bytes([len(host), *host, len(realm), *realm])).hex()


async def test_the_tunnel_ends_with_the_session_timeout(start, clock):
    lab = await start(profile(aaa={"session_timeout": 50}))
    swu = lab.swu()
    tunnel = await swu.tunnel((await swu.epdg(clock=clock)).addresses[0])
    await clock.advance(49)
    assert tunnel.is_up
    await clock.advance(2)
    await until(lambda: not (tunnel.is_up or lab.core.sessions()))
    assert [request["Termination-Cause"] for request in lab.sent("SWm", "STR")] == [8]


async def test_a_restart_counter_that_goes_back_is_no_restart(lab):
    swu, recovery = lab.swu(), {"message": "Create Session Response"}
    address = (await swu.epdg()).addresses[0]
    tunnels = []
    for imsi, counter in ((ORDINARY, 255), (OTHER, 254), ("001010000000003", 0)):
        fault = {"match": recovery, "action": {"type": "set", "field": "Recovery", "value": counter}, "times": 1}
        await lab.http("POST", "/v1/faults", fault)
        tunnels.append(await swu.tunnel(address, ue(imsi)))
        assert await tunnels[-1].is_alive()
        assert await tunnels[0].is_alive() == (counter != 0)
