"""Requests that other implementations made, octet for octet. The core sends nothing to the addresses inside them."""

import asyncio
from dataclasses import replace

import pytest

from corenet.access.ue.eap_peer import EapPeer
from corenet.protocols.diameter import results
from corenet.protocols.gtp import codec as gtp
from corenet.protocols.gtp.values import unpack_address
from tests.support.clock import until
from tests.support.lab import IMEI, KEYS, ORDINARY, profile, ue
from tests.support.outside import captured
from tests.support.peers import decode

EPDG = "VectorCore ePDG"


async def connected(lab, application, sender):
    peer = await lab.connect(application)
    assert (await peer.exchange(captured(sender=sender, message="CER")[0])).result == results.SUCCESS
    return peer


async def authenticate(peer, first):
    """The captured DER, then the same with a response that verifies."""
    request, challenge = decode(first), await peer.exchange(first)
    assert challenge.result == results.MULTI_ROUND_AUTH
    device = EapPeer(ue())
    device.identity = request.get("EAP-Payload")[5:]
    values = request.values | {"EAP-Payload": device.respond(challenge.get("EAP-Payload"))}
    answer = await peer.exchange(replace(request, values=values, wire=None, end_to_end=request.end_to_end + 1000))
    assert answer.get("EAP-Master-Session-Key") == device.msk
    return answer


@pytest.mark.parametrize(("call", "apn", "arp"), [(0, "ims", 9), (1, "sos", 1)])
async def test_a_real_epdg_attaches_and_detaches(start, call, apn, arp):
    lab = await start(profile(aaa={"user_name_without_digit": True}))
    peer, s2b = await connected(lab, "SWm", EPDG), lab.gtp()
    answer = await authenticate(peer, captured(sender=EPDG, message="DER")[2 * call])
    # What this ePDG needs before it goes on to S2b.
    configuration = answer.group("APN-Configuration")
    assert (answer.result, len(answer.get("EAP-Master-Session-Key"))) == (results.SUCCESS, 64)
    assert answer.get("User-Name").partition("@")[0] == ORDINARY
    assert configuration.get("Service-Selection") == apn
    assert all(configuration.get("AMBR").values())

    request = captured(sender=EPDG, message="Create Session Request")[call]
    response = await s2b.exchange(request)
    assert (response.ies["Cause"].code, response.teid) == (16, gtp.decode(request).ies["Sender F-TEID"].teid)
    assert (response.ies["PAA"].ipv6, response.ies["Bearer Context"]["Bearer QoS"].arp) == (None, arp)
    assert response.ies["PCO"] == response.ies["APCO"] != ()
    assert [session["emergency"] for session in lab.core.sessions()] == [apn == "sos"] * 2

    delete = captured(sender=EPDG, message="Delete Session Request")[0]
    assert (await s2b.exchange(delete)).ies["Cause"].code == 64
    first_calls, this_calls = (gtp.decode(wire).ies["Sender F-TEID"].encode() for wire in (delete, request))
    addressed = delete[:4] + response.ies["PGW F-TEID"].teid.to_bytes(4) + delete[8:].replace(first_calls, this_calls)
    assert (await s2b.exchange(addressed)).ies["Cause"].code == 16
    assert (await peer.exchange(captured(sender=EPDG, message="STR")[call])).result == results.SUCCESS
    assert await lab.held() == {}


async def test_placeholder_eap_responses_are_refused(lab):
    peer = await connected(lab, "SWm", EPDG)
    answers = [(await peer.exchange(request)).result.code for request in captured(sender=EPDG, message="DER")[:2]]
    assert answers == [1001, 4001]
    assert (await peer.exchange(captured(sender=EPDG, message="DWR")[0])).result == results.SUCCESS
    assert (await peer.exchange(captured(sender=EPDG, message="STR")[0])).result == results.UNKNOWN_SESSION_ID


async def test_a_handover_that_sets_the_wrong_bit_is_an_initial_attach(start):
    lab = await start(profile(pgw={"authorize": False}))
    s2b = lab.gtp()
    assert "Recovery" in (await s2b.exchange(captured(sender=EPDG, message="Echo Request")[0])).ies
    response = await s2b.exchange(captured(sender=EPDG, message="Create Session Request")[2])
    assert response.ies["Cause"].code == 16
    assert [fields["CC-Request-Type"] for fields in lab.sent("Gx", "CCR")] == [1]


async def test_responses_that_nobody_asked_for_are_dropped(lab):
    s2b, strays = lab.gtp(), captured(sender=EPDG, interface="S2b")
    strays = [wire for wire in strays if not gtp.decode(wire).is_request]
    for wire in strays:
        s2b.send(wire)
    assert (await s2b.ask("Echo Request", {"Recovery": 0})).type.name == "Echo Response"
    assert [item["outcome"] for item in lab.journal(kind="decision", interface="S2b")] == ["discard"] * len(strays)


@pytest.mark.parametrize("sender", ["Open5GS SMF (older", "Open5GS PGW", "Magma FeG", "Open5GS SMF 2.7.7"])
async def test_gx_requests_of_real_gateways(start, sender):
    requests = captured(sender=sender, message="CCR")
    named = {decode(wire).get("Called-Station-Id", "ims").lower() for wire in requests} - {"ims", "internet"}
    lab = await start(profile(apns={name: {"ipv4_pool": f"10.{200 + n}.0.0/16"} for n, name in enumerate(named)}))
    peer, open_sessions = await connected(lab, "Gx", "Open5GS SMF (older"), set()
    for wire in requests:
        request, answer = decode(wire), await peer.exchange(wire)
        session, is_initial = request.get("Session-Id"), request.get("CC-Request-Type") == 1
        assert answer.result.code == (2001 if is_initial or session in open_sessions else 5002)
        assert answer.get("CC-Request-Number") == request.get("CC-Request-Number")
        assert bool(answer.get("Default-EPS-Bearer-QoS")) == is_initial
        (open_sessions.add if is_initial else open_sessions.discard)(session)
    assert set(lab.network.pcrf.sessions) == open_sessions
    assert (await peer.exchange(captured(sender="Open5GS SMF 2.7.7", message="DPR")[0])).result == results.SUCCESS


async def test_an_imeisv_with_one_digit_in_each_octet_is_read(start):
    wire = captured(sender="Magma FeG", message="CCR-I")[0]
    lab = await start(profile(subscribers=[{"imsi": ORDINARY, **KEYS}]))
    await (await lab.diameter("Gx")).exchange(wire)
    digits = "".join(map(str, decode(wire).group("User-Equipment-Info").get("User-Equipment-Info-Value")))
    assert lab.journal(message="CCR")[0]["imei"] == digits != IMEI


async def test_an_s6b_str_for_an_unknown_session(lab):
    answer = await (await lab.diameter("S6b")).exchange(captured(interface="S6b", message="STR")[0])
    assert answer.result == results.UNKNOWN_SESSION_ID


async def test_the_departures_of_a_real_epdg_become_findings(start):
    lab = await start(profile(aaa={"session_timeout": 0}))  # so that the cause SESSION_TIMEOUT cannot be true
    peer, s2b = await connected(lab, "SWm", EPDG), lab.gtp()
    for call in (0, 1):
        await authenticate(peer, captured(sender=EPDG, message="DER")[2 * call])
    for request in captured(sender=EPDG, message="Create Session Request"):
        await s2b.exchange(request)
    for request in captured(sender=EPDG, message="STR"):
        await peer.exchange(request)
    assert {finding["rule"] for finding in lab.core.findings()} == {
        "der-auth-request-type",
        "der-avp-missing",
        "emergency-without-indication",
        "str-user-name-missing",
        "str-termination-cause",
        "gtp-apn-without-operator-identifier",
        "gtp-ie-missing",
        "gtp-ie-not-for-interface",
        "gtp-indication-flag",
        "gtp-ebi-in-use",
        "qos-not-authorized",
        "ambr-not-authorized",
        "emergency-data-differs",
        "emergency-without-local-address",
    }


@pytest.mark.parametrize(
    ("sender", "rules"),
    [
        ("Magma FeG", {"diameter-identity-not-fqdn", "ccr-imeisv-encoding", "diameter-wrong-destination"}),
        ("Open5GS SMF 2.7.7", {"ccr-termination-cause-missing"}),
    ],
)
async def test_the_departures_of_real_gx_clients_become_findings(lab, sender, rules):
    peer = await connected(lab, "Gx", "Open5GS SMF (older")
    for request in captured(sender=sender, message="CCR"):
        await peer.exchange(request)
    assert {finding["rule"] for finding in lab.core.findings()} == rules


@pytest.mark.parametrize("sender", ["Kamailio", "Open5GS test P-CSCF"])
async def test_rx_requests_of_real_pcscfs(start, sender):
    requests = [wire for wire in captured(sender=sender, interface="Rx") if decode(wire).is_request]
    addresses = {decode(wire).get("Framed-IP-Address") for wire in requests} - {None}
    users = {f"00101000000000{n}": unpack_address(address) for n, address in enumerate(sorted(addresses), 1)}
    lab = await start(
        profile(
            subscribers=[
                {"imsi": imsi, **KEYS, "static_addresses": {"ims": {"ipv4": address}}}
                for imsi, address in users.items()
            ]
        )
    )
    attachments = [await lab.epdg.attach(ue(imsi)) for imsi in users]
    rx = await lab.diameter("Rx")
    assert [(await rx.exchange(wire)).result.code for wire in requests] == [2001] * len(requests)
    # One of each sender's sessions has a voice call left; Kamailio's other is a registration.
    await until(lambda: sorted(len(attachment.dedicated) for attachment in attachments) == [0, 1])
    if sender == "Kamailio":  # it has `in` and `out` the wrong way round
        [(_, bearer)] = await until(
            lambda: [t for t in lab.network.pgw.procedures.connections.tunnels.values() if t[1].filters]
        )
        assert (bearer.qos.gbr, bearer.filters[0].flow[:5]) == (
            (41_000, 41_000),
            (2, 17, "10.4.128.21/32", (30000, 30000), (1234, 1234)),
        )


async def test_a_real_delete_bearer_response_ends_the_release_and_gets_its_finding(start):
    lab = await start(profile(pgw={"authorize": False, "reply_to_source_port": True}))
    s2b = lab.gtp()
    await s2b.create()
    wire = captured(sender=EPDG, message="Delete Bearer Response")[0]  # first, since it may skip the test
    releasing, request = asyncio.create_task(lab.act("release")), await s2b.receive()
    s2b.send(wire[:8] + request.sequence.to_bytes(3) + wire[11:])
    assert (await releasing)["code"] == 16
    assert "Answer with Linked EBI" in lab.core.findings()[-1]["text"]
