"""The PGW's side of TS 29.273 9.1.2, against AAA servers whose answers the tests give."""

import asyncio

import pytest

from corenet.journal import Caller
from corenet.protocols.gtp.values import Cause, Fteid, Paa
from corenet.transport.diameter import Origin
from tests.support.clock import settle, until
from tests.support.lab import IMEI, ORDINARY, OTHER, REALM, profile, ue
from tests.support.peers import RawGtp, bearer

NAI = f"{ORDINARY}@nai.{REALM}"
RESTORATION = {"Supported-Features": {"Vendor-Id": 10415, "Feature-List-ID": 1, "Feature-List": 1}}
RESELECTS = {"APCO": ((0x0012, b""),)}
EMERGENCY = {"IMSI": None, "MEI": IMEI, "APN": "sos"}
ON_S2A = {"Sender F-TEID": Fteid(35, 0x1111, "127.0.0.1"), "TWAN Mode": 1} | bearer(
    {"S2b-U ePDG F-TEID": None, "S2a-U TWAN F-TEID": Fteid(34, 0x2222, "127.0.0.1")}
)
RAR = {"Re-Auth-Request-Type": 0}
DELETE = "Delete Bearer Request"


def answering(*answers):
    """An extension by which the AAA server gives each in turn to an AAR, the last from then on, and takes any STR."""
    left = list(answers or [{}])

    def setup(extension):
        extension.intercept("aaa", "S6b", "AAR", lambda *_: dict(left.pop(0) if len(left) > 1 else left[0]))
        extension.intercept("aaa", "S6b", "STR", lambda *_: {})

    return [setup]


def of_3gpp(code):
    return {"Result-Code": None, "Experimental-Result": {"Vendor-Id": 10415, "Experimental-Result-Code": code}}


def node_identifier(name, realm=REALM):
    """Figure 8.107-1."""
    return {"AAA Server Identifier": b"".join(bytes([len(text)]) + text.encode() for text in (name, realm))}


def uri_of(lab):
    return f"aaa://127.0.0.1:{lab.core.endpoints['aaa']['port']};transport=tcp"


def gateway_of(lab):
    """Also for a core without an AAA server, which has no reference ePDG."""
    peer = RawGtp(("127.0.0.1", lab.core.endpoints["pgw"]["port"]))
    lab._stack.callback(peer.socket.close)
    return peer


def identity_of(lab):
    return lab.network.diameter["aaa"].identity


async def ask_pgw(lab, name, avps=None):
    """In the newest S6b session of this AAA server."""
    aaa, aar = lab.network.diameter["aaa"], lab.sent("S6b", "AAR")[-1]
    channel = next(peer.channel for peer in aaa.peers if peer.identity == aar["Origin-Host"])
    usual = {"Session-Id": aar["Session-Id"], "User-Name": aar["User-Name"]}
    origin = Origin(aar["Origin-Host"], aar["Origin-Realm"], channel)
    answer = await aaa.request_back(origin, "S6b", name, usual | (avps or {}), Caller())
    await settle()
    return answer


def s6b_order(lab):
    return [item["message"] for item in lab.journal(kind="message", interface="S6b")]


async def delete(gtp, response):
    return await gtp.ask("Delete Session Request", {"Linked EBI": 5}, response.ies["PGW F-TEID"].teid)


@pytest.fixture
def connected(start, clock):
    async def connected(*answers, ies=None, pgw=None):
        settings = {"reply_to_source_port": True, "echo_seconds": 0, **(pgw or {})}
        lab = await start(profile(pgw=settings), clock=clock, extension=answering(*answers))
        gtp = lab.gtp()
        return lab, gtp, await gtp.create(ies)

    return connected


async def test_only_the_first_aar_names_the_pgw(connected):
    lab, _, _ = await connected()
    assert (await ask_pgw(lab, "RAR", RAR)).result.code == 2001
    first, later = lab.sent("S6b", "AAR")
    assert first.keys() - later.keys() == {"MIP6-Agent-Info", "Visited-Network-Identifier"}
    assert later.items() >= {"User-Name": NAI, "Auth-Request-Type": 2, "Service-Selection": "ims"}.items()
    assert (later["Session-Id"], later["MIP6-Feature-Vector"]) == (first["Session-Id"], 1 << 46)
    assert first["Supported-Features"] == RESTORATION["Supported-Features"]
    assert not {"Auth-Session-State", "QoS-Capability", "Destination-Host"} & first.keys()


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ({"Result-Code": 5003}, 93),
        (of_3gpp(5001), 92),
        (of_3gpp(5004), 89),
        (of_3gpp(5450), 93),
        (of_3gpp(5452), 82),
        (of_3gpp(5453), 121),
        (of_3gpp(5454), 122),
        ({"Result-Code": 3004}, 73),
        ({"Result-Code": 3006}, 72),
        ({"Result-Code": 5012}, 72),
    ],
)
async def test_a_refusal_on_s6b_becomes_a_cause(connected, answer, cause):
    lab, _, response = await connected(answer)
    assert (response.ies["Cause"].code, await lab.held(), s6b_order(lab)) == (cause, {}, ["AAR", "AAA"])
    assert lab.refusal("S2b")["clause"] == "TS 29.273 9.1.2.2.2"


@pytest.mark.parametrize(("name", "address"), [("IMS", "10.16.0.9"), ("*", "10.16.0.9"), ("internet", "10.16.0.2")])
async def test_only_the_configuration_of_this_apn_or_the_wildcard_counts(connected, name, address):
    configuration = {"Context-Identifier": 1, "PDN-Type": 0, "Service-Selection": name}
    _, _, response = await connected({"APN-Configuration": configuration | {"Served-Party-IP-Address": "10.16.0.9"}})
    assert response.ies["PAA"] == Paa(address)


@pytest.mark.parametrize("ies", [{}, EMERGENCY])
async def test_s6b_goes_to_the_server_that_the_gateway_names(start, ies):
    servers = [await start(nodes="aaa", instance=name, extension=answering()) for name in ("one", "two")]
    lab = await start(nodes="pgw,pcrf", connect={"s6b": [server.url("aaa") for server in servers]})
    gtp = gateway_of(lab)
    await delete(gtp, await gtp.create(ies | node_identifier(identity_of(servers[1]).upper())))
    assert (s6b_order(servers[0]), s6b_order(servers[1])) == ([], ["AAR", "AAA", "STR", "STA"])
    for request in servers[1].sent("S6b", "AAR") + servers[1].sent("S6b", "STR"):
        assert (request["Destination-Host"].lower(), request["Destination-Realm"]) == (identity_of(servers[1]), REALM)
        assert ("DRMP" in request) == bool(ies)
    await gtp.create(ies)
    assert s6b_order(servers[0]) == ["AAR", "AAA"]


async def test_a_named_server_that_is_not_connected_is_left_to_the_agents(connected):
    lab, _, _ = await connected(ies=node_identifier("aaa.home.example", "home.example"))
    [aar] = lab.sent("S6b", "AAR")
    assert (aar["Destination-Host"], aar["Destination-Realm"]) == ("aaa.home.example", "home.example")


@pytest.mark.parametrize("first_is_outside", [False, True])
@pytest.mark.parametrize("is_named", [False, True])
async def test_a_redirect_is_followed_until_a_server_agrees(start, first_is_outside, is_named):
    refusing = await start(nodes="aaa", instance="refusing", extension=answering({"Result-Code": 5003}))
    serving = await start(nodes="aaa", instance="serving", extension=answering())
    redirecting = answering({"Result-Code": 3006, "Redirect-Host": [uri_of(refusing), uri_of(serving)]})
    if first_is_outside:
        first = await start(nodes="aaa", extension=redirecting)
        lab = await start(nodes="pgw,pcrf", connect={"s6b": first.url("aaa")})
    else:
        first = lab = await start(extension=redirecting)
    gtp = gateway_of(lab)
    response = await gtp.create(node_identifier(identity_of(first)) if is_named else {})
    assert response.ies["Cause"].code == 16
    assert (await ask_pgw(serving, "RAR", RAR)).result.code == 2001
    await until(lambda: len(serving.sent("S6b", "AAA")) == 2)
    await delete(gtp, response)
    assert s6b_order(refusing) == ["AAR", "AAA"]
    assert s6b_order(serving) == ["AAR", "AAA", "RAR", "RAA", "AAR", "AAA", "STR", "STA"]
    assert {aar.get("Destination-Host") for aar in serving.sent("S6b", "AAR")} <= {identity_of(serving), None}


async def test_a_redirect_to_the_same_server_ends(start):
    answer = {"Result-Code": 3006}
    lab = await start(extension=answering(answer))
    answer["Redirect-Host"] = [uri_of(lab)]
    assert ((await lab.gtp().create()).ies["Cause"].code, await lab.held()) == (72, {})


@pytest.mark.parametrize(("state", "causes"), [(None, [4]), (0, [4]), (1, [])])
async def test_an_abort_ends_the_session_and_leaves_the_connection_to_the_gateway(connected, clock, state, causes):
    lab, gtp, response = await connected()
    assert (await ask_pgw(lab, "ASR", {"Auth-Session-State": state})).result.code == 2001
    assert (await ask_pgw(lab, "RAR", RAR)).result.code == 5002
    await clock.advance(4.9)
    assert (await delete(gtp, response)).ies["Cause"].code == 16
    await clock.advance(10)
    assert [request["Termination-Cause"] for request in lab.sent("S6b", "STR")] == causes
    assert (s6b_order(lab)[2:4], lab.sent("S2b", DELETE), await lab.held()) == (["ASR", "ASA"], [], {})


@pytest.mark.parametrize(
    ("ies", "pgw", "is_released"),
    [
        ({}, {}, True),
        (EMERGENCY, {}, True),
        (EMERGENCY | ON_S2A, {}, False),
        ({}, {"abort_grace_seconds": 0}, False),
    ],
)
async def test_a_connection_that_the_gateway_leaves_after_an_abort(connected, clock, ies, pgw, is_released):
    lab, _, _ = await connected(ies=ies, pgw=pgw)
    await ask_pgw(lab, "ASR")
    await clock.advance(60)
    assert (bool(lab.journal(message=DELETE)), lab.core.sessions() == []) == (is_released, is_released)
    assert len(lab.sent("S6b", "STR")) == 1


@pytest.mark.parametrize(
    ("avps", "code"),
    [
        ({"User-Name": f"{OTHER}@nai.{REALM}"}, 5002),
        ({"User-Name": f"imei{IMEI}@sos.invalid"}, 5002),
        ({"Session-Id": "other;1"}, 5002),
        ({"User-Name": f"0{NAI}"}, 2001),
        ({"User-Name": None}, 2001),
    ],
)
async def test_an_abort_must_name_the_session_and_its_user(connected, avps, code):
    lab, _, _ = await connected()
    assert ((await ask_pgw(lab, "ASR", avps)).result.code, "STR" in s6b_order(lab)) == (code, code == 2001)


async def test_a_gx_session_is_not_one_of_s6b(connected):
    lab, _, _ = await connected()
    assert (await ask_pgw(lab, "ASR", {"Session-Id": lab.sent("Gx", "CCR")[0]["Session-Id"]})).result.code == 5002


async def test_a_pgw_does_not_authenticate(connected):
    lab, _, _ = await connected()
    answer = await ask_pgw(lab, "RAR", {"Re-Auth-Request-Type": 1})
    assert (answer.result.code, answer.group("Failed-AVP").get("Re-Auth-Request-Type")) == (5004, 1)
    assert len(lab.sent("S6b", "AAR")) == 1


@pytest.mark.parametrize(("code", "is_released"), [(2001, False), (3002, False), (3004, False), (5003, True)])
async def test_only_a_lasting_refusal_of_a_re_authorization_ends_the_connection(connected, clock, code, is_released):
    lab, _, _ = await connected({}, {"Result-Code": code})
    await ask_pgw(lab, "RAR", RAR)
    await clock.advance(10)
    assert (bool(lab.sent("S2b", DELETE)), "STR" in s6b_order(lab)) == (is_released, is_released)


@pytest.mark.parametrize(
    ("agreed", "ies", "on_s6b", "on_s2b"),
    [
        (RESTORATION, RESELECTS, "AAR", ["Update Bearer Request"]),
        (RESTORATION, {}, "STR", [DELETE]),
        ({}, RESELECTS, "AAR", []),
        ({}, {}, "AAR", []),
    ],
)
async def test_pcscf_restoration_is_done_only_if_agreed(connected, agreed, ies, on_s6b, on_s2b):
    lab, gtp, _ = await connected(agreed, {}, ies=ies)
    await ask_pgw(lab, "RAR", RAR | {"RAR-Flags": 2})
    assert [item["message"] for item in lab.journal(kind="message", interface="S2b")][2:] == on_s2b
    if on_s2b:
        gtp.send((await gtp.receive()).response({"Cause": Cause(16)}))
        await settle()
    assert s6b_order(lab)[2:5] == ["RAR", "RAA", on_s6b]


async def test_the_authorization_is_renewed_before_its_session_timeout(connected, clock):
    lab, _, _ = await connected({"Session-Timeout": 100}, {"Session-Timeout": 200}, {})
    for seconds, requests in ((89, 1), (2, 2), (178, 2), (2, 3), (400, 3)):
        await clock.advance(seconds)
        assert (len(lab.sent("S6b", "AAR")), len(lab.core.sessions())) == (requests, 1)


async def test_a_session_that_cannot_be_renewed_ends_at_its_session_timeout(connected, clock):
    lab, gtp, _ = await connected({"Session-Timeout": 100}, {"Result-Code": 3004})
    await clock.advance(99)
    receiving = asyncio.create_task(gtp.receive())
    await clock.advance(2)
    gtp.send((await receiving).response({"Cause": Cause(16), "Linked EBI": 5}))
    assert await lab.held() == {}
    assert [request["Termination-Cause"] for request in lab.sent("S6b", "STR")] == [8]
    assert not clock.pending() & {"_renew", "_time_out"}


async def test_a_deletion_is_told_to_the_aaa_server_and_then_to_the_pcrf(lab):
    await lab.epdg.disconnect(await lab.epdg.attach(ue()))
    ending = [item["message"] for item in lab.journal(kind="message") if item["message"] in ("STR", "CCR")]
    assert ending == ["CCR", "STR", "CCR"]
    assert lab.sent("S6b", "STR")[0].items() >= {"Termination-Cause": 1, "User-Name": NAI}.items()
