"""A visited core, whose AAA server is a proxy, and a home core."""

from collections import namedtuple

import pytest

from corenet.access.ue.connection_mode import TrustedAccess
from corenet.journal import Caller
from corenet.protocols.diameter import results
from corenet.protocols.identity import AkaMethod, Plmn
from corenet.transport.diameter import Origin, Service
from tests.support.clock import until
from tests.support.free_diameter import free_port
from tests.support.lab import IMEI, KEYS, NO_ROAMING, ORDINARY, REALM, UNKNOWN, profile, ue

VISITED, LOCAL = Plmn("999", "70"), "999700000000001"
STOLEN_HERE = "004400550000010"
Networks = namedtuple("Networks", "visited home")


def visited_profile(**sections):
    own = {
        "plmn": VISITED._asdict(),
        "subscribers": [{"imsi": LOCAL, **KEYS}],
        "equipment": {"rules": [{"tac": STOLEN_HERE[:8], "status": "prohibited"}]},
    }
    return profile(**own | sections)


@pytest.fixture
def roam(start):
    async def roam(home_case="d", **sections):
        home = await start(profile(emergency={"case": home_case}), nodes="aaa,hss,eir")
        visited = await start(visited_profile(**sections), connect={"home": home.url("aaa")})
        visited.epdg.serving_network = VISITED
        return Networks(visited, home)

    return roam


async def trusted_attach(visited, imsi=ORDINARY, imei=IMEI, emergency=False):
    twan = await visited.twan()
    return await twan.attach(ue(imsi, imei, method=AkaMethod.AKA_PRIME, modes=("scm",)), emergency=emergency)


async def test_a_roamer_is_authenticated_at_home_and_breaks_out_locally(roam):
    visited, home = await roam()
    call = await visited.epdg.attach(ue())
    assert (call.is_connected, call.keys_match) == (True, True)
    assert call.answers[-1].get("Origin-Host") == f"aaa.{REALM}"
    gateway = visited.epdg.diameter.identity
    for der in home.sent("SWm", "DER"):
        assert (der["Origin-Host"], der["Route-Record"], der["Destination-Realm"]) == (gateway, gateway, REALM)
        assert der["Visited-Network-Identifier"] == VISITED.domain
    assert home.sent("S6b", "AAR")[0]["Origin-Host"] == f"pgw.{VISITED.realm}"
    assert not visited.sent("SWx", "MAR")
    assert await visited.epdg.detach(call)
    await until(lambda: not (home.network.aaa.s6b.sessions or home.core.sessions() or visited.network.proxy.sessions))
    assert visited.core.findings() == home.core.findings() == []


async def test_the_visited_networks_own_subscriber_stays_there(roam):
    visited, home = await roam()
    assert (await visited.epdg.attach(ue(LOCAL, home=VISITED))).is_connected
    assert not home.sent("SWm", "DER")
    assert not home.sent("S6b", "AAR")


async def test_a_decorated_identity_names_the_home_realm(roam):
    visited, home = await roam()
    phone = ue()
    phone.permanent_identity = lambda emergency: f"nai.{REALM}!0{ORDINARY}@nai.{VISITED.realm}".encode()
    assert (await visited.epdg.attach(phone)).is_connected
    assert home.network.hss.registrations.get(ORDINARY)


async def test_the_home_networks_refusal_is_passed_on(roam):
    visited, _ = await roam()
    assert (await visited.epdg.attach(ue(NO_ROAMING))).result == results.ROAMING_NOT_ALLOWED
    assert not visited.network.proxy.sessions


async def test_an_authenticated_roamers_emergency_call_goes_home(roam):
    visited, home = await roam()
    call = await visited.epdg.attach(ue(NO_ROAMING), emergency=True)
    assert (call.is_connected, call.authenticated, call.keys_match) == (True, True, True)
    assert [session["emergency"] for session in home.core.sessions()] == [True]


@pytest.mark.parametrize("home_case", ["none", "b", "d"])
@pytest.mark.parametrize(("imsi", "imei_first"), [(None, True), (UNKNOWN, True), (UNKNOWN, False)])
async def test_the_visited_network_serves_unauthenticated_callers(roam, home_case, imsi, imei_first):
    visited, home = await roam(home_case)
    call = await visited.epdg.attach(ue(imsi), emergency=True, imei_first=imei_first)
    assert (call.is_connected, call.authenticated, call.keys_match) == (True, False, True)
    assert call.answers[-1].get("Origin-Host") == f"aaa.{VISITED.realm}"
    await until(lambda: not home.core.sessions())
    assert bool(home.sent("SWm", "DER")) == bool(imsi)
    assert await visited.epdg.detach(call)
    assert await visited.held() == {}


async def test_the_emergency_apn_alone_marks_a_call_where_the_profile_says_so(roam):
    visited, _ = await roam("none", emergency={"recognise_by_apn": True})
    call = await visited.epdg.authenticate(ue(UNKNOWN, STOLEN_HERE), apn="sos")
    assert (call.is_authorized, call.authenticated) == (True, False)


@pytest.mark.parametrize("imsi", [None, UNKNOWN])
async def test_it_serves_them_on_a_trusted_wlan_too(roam, imsi):
    visited, home = await roam()
    call = await trusted_attach(visited, imsi, emergency=True)
    assert (call.is_connected, call.authenticated, call.keys_match) == (True, False, True)
    assert not home.core.sessions()


@pytest.mark.parametrize(("case", "imsi"), [("b", UNKNOWN), ("c", None), ("none", ORDINARY)])
async def test_the_visited_networks_case_counts_where_home_would_admit(roam, case, imsi):
    visited, home = await roam(emergency={"case": case})
    assert not (await visited.epdg.attach(ue(imsi), emergency=True)).is_authorized
    await until(lambda: not home.core.sessions())


async def test_with_home_out_of_reach_only_an_emergency_call_passes(start):
    visited = await start(visited_profile(), connect={"home": f"tcp://127.0.0.1:{free_port()}?realm={REALM}"})
    assert (await visited.epdg.attach(ue())).result == results.UNABLE_TO_DELIVER
    call = await visited.epdg.attach(ue(), emergency=True)
    assert (call.is_connected, call.authenticated) == (True, False)


@pytest.mark.parametrize("refuse", [[], ["prohibited"]])
@pytest.mark.parametrize("emergency", [False, True])
@pytest.mark.parametrize("trusted", [False, True])
async def test_the_imei_is_checked_under_the_visited_networks_policy(roam, trusted, emergency, refuse):
    opposite = [] if refuse else ["prohibited"]
    policies = dict(
        zip(("emergency", "normal") if emergency else ("normal", "emergency"), (refuse, opposite), strict=True)
    )
    visited, home = await roam(imei_check={kind: {"refuse": statuses} for kind, statuses in policies.items()})
    if trusted:
        call = await trusted_attach(visited, imei=STOLEN_HERE, emergency=emergency)
        assert not home.sent("S13", "ECR")
    else:
        call = await visited.epdg.attach(ue(imei=STOLEN_HERE), emergency=emergency)
    assert len(visited.sent("S13", "ECR")) == 1
    assert (call.result, call.is_connected) == (
        (results.ILLEGAL_EQUIPMENT, False) if refuse else (results.SUCCESS, True)
    )
    assert call.answers[-1].get("EAP-Payload")[0] == (4 if refuse else 3)


@pytest.mark.parametrize(("name", "avps"), [("ASR", {}), ("RAR", {"Re-Auth-Request-Type": 0})])
@pytest.mark.parametrize(("application", "opener"), [("SWm", "DER"), ("S6b", "AAR")])
async def test_the_home_servers_requests_find_their_way_back(roam, application, opener, name, avps):
    visited, home = await roam()
    await visited.epdg.attach(ue())
    client, received = visited.epdg.diameter if application == "SWm" else visited.network.diameter["pgw"], []
    client.offer(Service(application, {name: lambda request, _: received.append(request) or {}}, lambda _: Caller()))
    server = home.network.diameter["aaa"]
    [proxy] = [peer for peer in server.peers if not peer.channel.internal]
    origin = Origin(client.identity, client.realm, proxy.channel)

    session = {"Session-Id": home.sent(application, opener)[0]["Session-Id"]}
    answer = await server.request_back(origin, application, name, session | avps, Caller())
    assert (answer.result, answer.get("Origin-Host")) == (results.SUCCESS, client.identity)
    assert [(request.get("Origin-Host"), request.get("Route-Record")) for request in received] == [
        (server.identity,) * 2
    ]
    answer = await server.request_back(origin, application, name, avps, Caller())
    assert answer.result == results.UNKNOWN_SESSION_ID


async def test_only_a_home_server_can_abort_a_session(roam):
    visited, _ = await roam()
    call, stranger = await visited.epdg.attach(ue()), await visited.diameter("SWm")
    abort = {"Session-Id": call.session_id, "Destination-Host": visited.epdg.diameter.identity}
    answer = await stranger.ask("SWm", "ASR", abort)
    assert (answer.result, answer.get("Origin-Host")) == (results.COMMAND_UNSUPPORTED, f"aaa.{VISITED.realm}")


@pytest.mark.parametrize(
    ("avps", "code"), [({"Destination-Realm": "example.org"}, 3003), ({"Route-Record": f"AAA.{VISITED.realm}"}, 3005)]
)
async def test_what_cannot_be_routed_is_refused(roam, avps, code):
    visited, home = await roam()
    assert (await visited.epdg.authenticate(ue(), avps=avps)).result.code == code
    assert not home.sent("SWm", "DER")


@pytest.mark.parametrize("trusted", [False, True])
async def test_an_abort_at_home_ends_the_session_in_both_networks(roam, trusted):
    visited, home = await roam()
    assert (await (trusted_attach(visited) if trusted else visited.epdg.attach(ue()))).is_connected
    actions = f"/v1/sessions/{home.core.sessions()[0]['id']}/actions"
    assert (await home.http("POST", actions, {"action": "reauthorize"}))["code"] == 2001
    await until(lambda: home.sent("STa" if trusted else "SWm", "AAA"))
    assert (await home.http("POST", actions, {"action": "abort"}))["code"] == 2001
    await until(lambda: not (home.core.sessions() or visited.core.sessions() or visited.network.proxy.sessions))
    assert visited.core.findings() == home.core.findings() == []


@pytest.mark.parametrize(("refused", "code"), [([], 2001), (["missing"], 5554)])
@pytest.mark.parametrize("interface", ["SWm", "STa"])
async def test_the_visited_network_decides_about_a_ue_that_gives_no_imei(roam, monkeypatch, interface, refused, code):
    visited, home = await roam(imei_check={"normal": {"refuse": refused}})
    if interface == "SWm":
        call = await visited.epdg.authenticate(ue(), avps={"Terminal-Information": None})
    else:
        answer_offer = TrustedAccess.answer_offer
        monkeypatch.setattr(TrustedAccess, "answer_offer", lambda *offer: (answer_offer(*offer)[0], {}))
        call = await trusted_attach(visited)
        assert [der.get("IMEI-Check-In-VPLMN-Result") for der in home.sent("STa", "DER")][2] == (code != 2001)
    assert call.result.code == code
    await until(lambda: bool(home.core.sessions()) == (code == 2001))
    assert home.core.findings() == []


async def test_a_refused_reauthorization_ends_the_visit(roam):
    visited, home = await roam()
    await visited.epdg.authenticate(ue())
    await home.http("PATCH", f"/v1/subscribers/{ORDINARY}", {"apns": ["internet"]})
    await until(lambda: visited.sent("SWm", "AAA") and not visited.network.proxy.sessions)
    assert (visited.sent("SWm", "AAA")[-1]["Result-Code"], home.core.sessions()) == (5003, [])


async def test_the_proxy_checks_the_anid(roam):
    visited, home = await roam()
    call = await (await visited.twan()).attach(ue(method=AkaMethod.AKA_PRIME), avps={"ANID": "wifi"})
    assert (call.result, home.sent("STa", "DER")) == (results.UNABLE_TO_COMPLY, [])
