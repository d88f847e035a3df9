"""The AAA server over RADIUS: EAP, accounting, shared secrets and the sessions of each station."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corenet import ProfileError
from corenet.access.ue.eap_peer import EapPeer
from corenet.profile import load_profile
from corenet.protocols import radius
from corenet.protocols.eap.describe import describe
from corenet.protocols.eap.twan import standard_twan_codec
from corenet.protocols.identity import AkaMethod
from tests.support.clock import until
from tests.support.lab import BARRED, KEYS, ORDINARY, OTHER, UNKNOWN, profile, ue
from tests.support.radius import ACCEPT, ACCESS_POINT, CHALLENGE, REJECT

IDENTITY = EapPeer(ue()).identity_response()


@pytest.mark.parametrize("method", AkaMethod)
async def test_an_attach_with_split_eap_and_its_accounting(lab, method):
    client, accounting = lab.radius(), lab.radius("radius-acct")
    response = await client.authenticate(ue(method=method), ACCESS_POINT | {"Proxy-State": b"\1"}, piece=7)
    assert (response.code, response[33], next(iter(response))) == (ACCEPT, [b"\1"], 80)
    [session] = lab.core.sessions()
    assert [session[key] for key in ("interface", "imsi", "ssid")] == ["RADIUS", ORDINARY, "home"]
    for kind in (1, 3, 2):
        assert lab.core.sessions()
        assert (await accounting.account(kind, {"Class": response[25][0]})).code == 5
    assert await lab.held() == {}
    assert {item["imsi"] for item in lab.journal(interface="RADIUS")} == {ORDINARY}


async def test_a_long_request_is_split(start):
    lab = await start()
    wire = radius.encode(
        radius.decode(bytes([1, 0, 0, 20]) + bytes(16)).response("Access-Challenge", {"EAP-Message": bytes(600)}, b"x")
    )
    assert [len(part) for part in lab.radius()._pyrad.Packet(packet=wire, **lab.radius()._options)[79]] == [
        253,
        253,
        94,
    ]


async def test_a_station_has_one_session_and_a_restart_ends_all(lab):
    client = lab.radius()
    for imsi, station in ((ORDINARY, "a"), (ORDINARY, "a"), (OTHER, "b"), (OTHER, "c")):
        await client.authenticate(ue(imsi), ACCESS_POINT | {"Calling-Station-Id": station})
    assert len(lab.core.sessions()) == 3
    await client.account(2, {"Calling-Station-Id": "b"})
    assert len(lab.core.sessions()) == 2
    await client.account(7, {})
    assert await lab.held() == {}


async def test_a_duplicate_gets_the_same_response(lab):
    client = lab.radius()
    request = client.request(IDENTITY)
    first, second = [await client.exchange(request) for _ in range(2)]
    assert (first.raw_packet, len(lab.sent("SWx", "MAR"))) == (second.raw_packet, 1)


@pytest.mark.parametrize(("imsi", "reason"), [(UNKNOWN, "not provisioned"), (BARRED, "barred")])
async def test_a_refusal_is_a_reject_with_eap_failure(lab, imsi, reason):
    response = await lab.radius().authenticate(ue(imsi))
    assert (response.code, response[79][0][0], reason in lab.refusal("RADIUS")["reason"]) == (REJECT, 4, True)


async def test_eap_start_no_eap_and_a_stale_state(lab):
    client = lab.radius()
    started = await client.exchange(client.request(b""))
    assert (started.code, started[79][0][4]) == (CHALLENGE, 1)
    assert (await client.exchange(client.request())).code == REJECT
    assert (await client.exchange(client.request(bytes.fromhex("0207000817010000"), {"State": b"old"}))).code == REJECT


async def test_the_ssid_is_checked(start):
    lab = await start(profile(subscribers=[{"imsi": ORDINARY, **KEYS, "trusted_wlans": [{"ssid": "office"}]}]))
    assert (await lab.radius().authenticate(ue())).code == REJECT
    assert (
        await lab.radius().authenticate(ue(), ACCESS_POINT | {"Called-Station-Id": "02:00:00:00:00:aa:office"})
    ).code == ACCEPT


@pytest.mark.parametrize(
    ("attributes", "imsi", "code"),
    [
        (ACCESS_POINT, ORDINARY, REJECT),
        (ACCESS_POINT, None, REJECT),
        ({}, BARRED, ACCEPT),
        ({}, None, ACCEPT),
        ({}, UNKNOWN, REJECT),
    ],
)
async def test_an_emergency_needs_an_epdg_and_an_identity_that_gives_a_key(lab, attributes, imsi, code):
    assert (await lab.radius().authenticate(ue(imsi), attributes, emergency=True)).code == code


async def test_the_pgw_takes_a_user_who_came_over_radius(lab):
    await lab.radius().authenticate(ue(), {})
    assert (await lab.gtp().create()).ies["Cause"].code == 16
    assert "session-not-authorized" not in [finding["rule"] for finding in lab.core.findings()]


async def test_each_client_has_its_secret_which_stays_hidden(start):
    lab = await start(
        profile(
            radius={
                "clients": [{"address": "127.0.0.0/8", "secret": "wide"}, {"address": "127.0.0.1", "secret": "s3cret"}]
            }
        )
    )
    shown = await lab.http("PATCH", "/v1/profile", {"description": "patched"})
    assert "s3cret" not in json.dumps(shown)
    for wrong in (b"corenet", b"wide"):
        lab.radius(secret=wrong).socket.send(lab.radius(secret=wrong).request(IDENTITY).RequestPacket())
    assert (await lab.radius(secret=b"s3cret").authenticate(ue())).code == ACCEPT
    assert [item["outcome"] for item in lab.journal(kind="decision", interface="RADIUS")] == [
        "discard",
        "discard",
        "accept",
    ]


def test_the_lab_secret_is_for_loopback_only():
    settings = load_profile("default").radius
    assert [settings.secret_for(host) for host in ("127.0.0.2", "::1", "192.0.2.1")] == [b"corenet", b"corenet", None]
    with pytest.raises(ProfileError, match="loopback clients only"):
        load_profile(profile(radius={"clients": [{"address": "0.0.0.0/0", "secret": "corenet"}]}))


@pytest.mark.parametrize(
    ("message", "action", "code"),
    [
        ("Access-Request", {"type": "reject", "code": 3}, REJECT),
        ("Access-Accept", {"type": "reject", "code": 3}, REJECT),
        ("Access-Request", {"type": "remove", "field": "EAP-Message"}, REJECT),
        ("Access-Accept", {"type": "set", "field": "Reply-Message", "value": "hello"}, ACCEPT),
    ],
)
async def test_faults_keep_the_packets_signed(lab, message, action, code):
    await lab.http("POST", "/v1/faults", {"match": {"message": message}, "action": action})
    assert (await lab.radius().authenticate(ue())).code == code
    assert lab.journal(kind="fault")


async def test_damaged_packets_get_no_response(lab):
    client = lab.radius()
    wire = client.request(IDENTITY, ACCESS_POINT).RequestPacket()
    damaged = [wire[:size] for size in range(1, len(wire))] + [
        wire[:at] + bytes([wire[at] ^ 1]) + wire[at + 1 :] for at in range(len(wire))
    ]
    for packet in damaged:
        client.socket.send(packet)
    await until(lambda: len(lab.core.findings()) == len(damaged))
    assert {item["from"] for item in lab.journal(kind="message", interface="RADIUS")} == {"AP"}


@given(
    st.sampled_from(["fe0028af000000020100", "32010000"]),
    st.sampled_from([144, 151]),
    st.integers(0, 3),
    st.binary(max_size=40),
)
def test_any_twan_attribute_can_be_shown(header, attribute, kind, content):
    content = bytes([-(len(content) + 4) % 4, kind]) + content + bytes(-len(content) % 4)
    attributes = bytes([attribute, (len(content) + 2) // 4]) + content
    body = bytes.fromhex(header) + len(attributes).to_bytes(2) * header.startswith("fe") + attributes
    assert json.dumps(describe(bytes([2, 1, 0, len(body) + 4]) + body, standard_twan_codec())).startswith(
        '{"name": "Response/'
    )


EPDG = {"Calling-Station-Id": "198.51.100.7[4500]"}


@pytest.mark.parametrize("ports", [({"NAS-Port": 1}, {"NAS-Port": 2}), ({}, {})])
async def test_an_emergency_tunnel_and_an_ordinary_one_of_a_phone_stand_side_by_side(lab, ports):
    client = lab.radius()
    for _ in range(2):  # the second time, each is authenticated again
        await client.authenticate(ue(), EPDG | ports[0])
        await client.authenticate(ue(), EPDG | ports[1], emergency=True)
        assert [session["emergency"] for session in lab.core.sessions()] == [False, True]
    await client.account(2, EPDG | ports[0])
    assert [session["emergency"] for session in lab.core.sessions()] == [True]


async def test_each_tunnel_and_each_user_behind_one_address_has_its_session(lab):
    client = lab.radius()
    for imsi, port in ((ORDINARY, {"NAS-Port": 1}), (ORDINARY, {"NAS-Port": 2}), (OTHER, {"NAS-Port": 2})):
        await client.authenticate(ue(imsi), EPDG | port)
    await client.authenticate(ue(None), EPDG, emergency=True)
    first, _, *rest = lab.core.sessions()
    await client.account(2, EPDG | {"NAS-Port": 2, "User-Name": f"0{ORDINARY}@example.net"})
    assert (lab.core.sessions(), len(rest)) == ([first, *rest], 2)


async def test_a_station_that_is_never_accounted_for_loses_its_oldest_ordinary_tunnel(lab):
    client = lab.radius()
    for port in range(14):
        await client.authenticate(ue(), EPDG | {"NAS-Port": port}, emergency=port == 0)
    assert [session["emergency"] for session in lab.core.sessions()] == [True] + [False] * 10
