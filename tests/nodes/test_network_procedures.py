"""Procedures that the network starts. After each, and after each way that it can fail, nothing is left over."""

import asyncio

import pytest

from corenet import ApiError
from corenet.control.actions import ACTIONS_BY_NODE
from corenet.protocols.gtp.values import Cause
from tests.support.clock import until
from tests.support.lab import INTERNET_ONLY, KEYS, ORDINARY, OTHER, UNKNOWN, profile, ue
from tests.support.trusted import phone

DELETE, DELETED = "Delete Bearer Request", "Delete Bearer Response"
each_access = pytest.mark.parametrize("access", ["epdg", "tscm", "scm", "mcm"])


@pytest.fixture
async def timed(start, clock, links):
    return await start(clock=clock, links=links)


async def attach(lab, access="epdg", imsi=ORDINARY, **options):
    gateway = lab.epdg if access == "epdg" else await lab.twan()
    attachment = await gateway.attach(ue(imsi) if access == "epdg" else phone(access, imsi), **options)
    assert attachment.is_connected
    return gateway, attachment


@each_access
@pytest.mark.parametrize("cause", [None, 8])
async def test_release(timed, access, cause):
    gateway, attachment = await attach(timed, access)
    result = await timed.act("release", cause=cause)
    assert (result["request"], result["answer"], result["code"], result["timed_out"]) == (DELETE, DELETED, 16, False)
    assert timed.sent(result["interface"], DELETE) == [{"Linked EBI": 5} | ({"Cause": 8} if cause else {})]
    if access == "mcm":
        await timed.clock.advance(20)
        assert [session["interface"] for session in timed.core.sessions()] == ["STa"]
        await gateway.detach(attachment)
    await timed.assert_nothing_left()


@each_access
async def test_abort(timed, access):
    await attach(timed, access)
    result = await timed.act("abort")
    assert (result["answer"], result["code"]) == ("ASA", 2001)
    await timed.assert_nothing_left()
    assert timed.sent(result["interface"], "STR")[0]["Termination-Cause"] == 4
    assert timed.sent(result["interface"], "ASR")[0]["User-Name"].startswith(ORDINARY)


@pytest.mark.parametrize("action", ["release", "abort", "deregister", "restore-pcscf", "handover", "restart"])
@pytest.mark.parametrize("silent_on", [{"gtp"}, {"diameter"}, {"gtp", "diameter"}])
async def test_a_silent_gateway_leaks_nothing(timed, action, silent_on):
    await attach(timed)
    timed.silence(silent_on)
    result = await timed.act_in_time(action, **({"extended": False} if action == "restore-pcscf" else {}))
    assert result["timed_out"] == (("diameter" if result["interface"] == "SWm" else "gtp") in silent_on)
    await timed.clock.advance(25)
    if action == "handover":
        await timed.act("release")
    await timed.assert_nothing_left(findings=True)


async def test_an_unanswered_request_is_sent_n3_times_t3_apart(start, clock):
    lab = await start(profile(pgw={"t3_seconds": 1, "n3": 4}), clock=clock)
    await attach(lab)
    lab.silence({"gtp"})
    acting = asyncio.create_task(lab.act("release"))
    for sends in (1, 2, 3, 4):
        await until(lambda: lab.sent("S2b", DELETE))
        assert len(lab.sent("S2b", DELETE)) == sends
        await clock.advance(1)
    assert (await acting)["reason"] == "the ePDG did not answer 4 sends, 1 s apart"
    assert len({item["header"]["sequence"] for item in lab.journal(kind="message", message=DELETE)}) == 1
    assert [(finding["rule"], finding["message"]) for finding in lab.core.findings()] == [
        ("request-unanswered", DELETE)
    ]


async def test_a_gateway_that_agrees_to_an_abort_and_does_nothing(timed):
    await attach(timed)
    timed.epdg.aaa_initiated._detach = lambda attachment, cause: asyncio.sleep(0)
    assert (await timed.act("abort"))["code"] == 2001
    await timed.clock.advance(4)
    assert len(timed.core.sessions()) == 2
    await timed.clock.advance(7)
    await timed.assert_nothing_left()
    assert timed.sent("S6b", "ASR")


@each_access
@pytest.mark.parametrize(
    ("action", "follows"), [("reauthorize", "AAA"), ("reauthenticate", "DEA"), ("push-profile", "AAA")]
)
async def test_renewal_keeps_the_session(timed, access, action, follows):
    gateway, attachment = await attach(timed, access)
    before, seq = timed.core.sessions(), timed.network.journal.last_seq
    assert (await timed.act(action))["answer"] == "RAA"
    await until(
        lambda: [
            i for i in timed.journal(interface=gateway.application, message=follows, after=seq) if i["code"] == 2001
        ]
    )
    assert (timed.core.sessions(), attachment.keys_match) == (before, True)
    await timed.act("abort")
    await timed.assert_nothing_left()


@pytest.mark.parametrize("action", ["reauthorize", "reauthenticate"])
async def test_a_renewal_that_fails_ends_the_session(timed, action):
    await attach(timed)
    timed.core.use_profile(profile(subscribers=[{"imsi": ORDINARY, **KEYS, "non_3gpp_access": "barred"}]))
    await timed.act(action)
    await timed.assert_nothing_left()


@pytest.mark.parametrize(
    ("method", "body", "request_name", "ends"),
    [
        ("DELETE", None, "RTR", True),
        ("PATCH", {"non_3gpp_subscription": False}, "RTR", True),
        ("PATCH", {"apns": ["internet"]}, "PPR", True),
        ("PATCH", {"msisdn": "4912"}, "PPR", False),
    ],
)
async def test_changing_an_attached_subscriber_reaches_all_but_its_emergency(timed, method, body, request_name, ends):
    await attach(timed)
    await attach(timed, emergency=True)
    await timed.http(method, f"/v1/subscribers/{ORDINARY}", body)
    await until(lambda: timed.sent("SWm", "STA" if request_name == "RTR" else "AAA"))
    await until(lambda: len(timed.core.sessions()) == 2 or not ends)
    assert len(timed.sent("SWx", request_name)) == 1
    assert [session["emergency"] for session in timed.core.sessions()] == [False] * 2 * (not ends) + [True] * 2
    assert [len(timed.sent("SWm", name)) for name in ("ASR", "RAR")] == [request_name == "RTR", request_name == "PPR"]
    for attachment in list(timed.epdg.attachments.values()):
        assert await timed.epdg.detach(attachment)
    await timed.assert_nothing_left()


async def test_deregistration(timed):
    await attach(timed)
    assert (await timed.act("deregister"))["answer"] == "ASA"
    await timed.assert_nothing_left()
    _, attachment = await attach(timed)
    assert (await timed.act("deregister", reason="new-server-assigned"))["request"] is None
    assert [session["interface"] for session in timed.core.sessions()] == ["S2b"]
    await timed.epdg.disconnect(attachment)
    await timed.assert_nothing_left()


@pytest.mark.parametrize(
    ("action", "options"), [("deregister", {}), ("push-profile", {}), ("change-qos", {"qci": 7}), ("restore-pcscf", {})]
)
async def test_the_hss_leaves_an_emergency_connection_alone(timed, action, options):
    _, attachment = await attach(timed, emergency=True)
    before, result = timed.core.sessions(), await timed.act(action, **options)
    assert (result["request"], "emergency" in result["reason"], timed.core.sessions()) == (None, True, before)
    command = {"AMBR": attachment.settings.ambr, "Bearer Context": {"EBI": 5}}
    assert (await timed.epdg.ask_pgw("Modify Bearer Command", command, attachment.pgw_teid)).ies["Cause"] == Cause(89)
    assert await timed.epdg.detach(attachment)
    await timed.assert_nothing_left()


@each_access
async def test_a_qos_change_runs_from_the_hss_to_the_bearer(timed, access):
    gateway, attachment = await attach(timed, access)
    result = await timed.act("change-qos", qci=7, ambr={"uplink": "2 Mbps", "downlink": "3 Mbps"})
    assert (result["answer"], result["code"]) == ("Update Bearer Response", 16)
    command, update = (
        timed.journal(kind="message", message=m)[0] for m in ("Modify Bearer Command", "Update Bearer Request")
    )
    assert command["header"]["sequence"] == update["header"]["sequence"] >= 0x800000
    assert update["fields"]["AMBR"] == {"uplink": 2_000_000, "downlink": 3_000_000}
    assert [(bearer["ebi"], bearer["qci"]) for bearer in timed.core.sessions()[1]["bearers"]] == [(5, 7)]
    await gateway.detach(attachment)
    await timed.assert_nothing_left()


async def test_a_qos_change_that_the_pcrf_refuses_changes_nothing(timed):
    _, attachment = await attach(timed)
    fault = {"match": {"message": "CCR"}, "action": {"type": "reject", "code": 5003}, "times": 1}
    await timed.http("POST", "/v1/faults", fault)
    await timed.act_in_time("change-qos", qci=7)
    assert [bearer["qci"] for bearer in timed.core.sessions()[1]["bearers"]] == [5]
    assert timed.sent("S2b", "Modify Bearer Failure Indication")
    await timed.epdg.detach(attachment)
    await timed.assert_nothing_left()


@pytest.mark.parametrize(
    ("access", "extended", "container"),
    [("epdg", None, "APCO"), ("mcm", True, "PCO"), ("epdg", False, None), ("scm", None, None)],
)
async def test_pcscf_restoration(timed, access, extended, container):
    gateway, attachment = await attach(timed, access)
    timed.core.use_profile(profile(apns={"ims": {"pcscf": ["192.0.2.99"]}}))
    result = await timed.act("restore-pcscf", extended=extended)
    assert (timed.sent("SWx", "PPR")[0]["PPR-Flags"], timed.sent("S6b", "RAR")[0]["RAR-Flags"]) == (8, 2)
    [request] = timed.sent(result["interface"], result["request"])
    if container:
        assert request["Bearer Context"] == {"EBI": 5, container: [{"id": 12, "content": "c0000263"}]}
        await gateway.detach(attachment)
    else:
        assert request == {"Linked EBI": 5, "Cause": 8}
    await timed.assert_nothing_left()


@pytest.mark.parametrize("access", ["epdg", "scm"])
async def test_session_timeout(start, clock, access):
    lab = await start(profile(aaa={"session_timeout": 20}), clock=clock)
    gateway, attachment = await attach(lab, access)
    _, emergency = await attach(lab, imsi=OTHER, emergency=True)
    assert [made.answers[-1].get("Session-Timeout") for made in (attachment, emergency)] == [20, 86_400]
    await clock.advance(15)
    await gateway.ask_aaa("AAR", gateway.aar_avps(attachment))
    await clock.advance(24)
    assert len(lab.core.sessions()) == 4
    await clock.advance(2)
    await until(lambda: len(lab.core.sessions()) == 2)
    await lab.epdg.detach(emergency)
    await lab.assert_nothing_left()


async def test_the_sessions_of_a_client_that_has_gone_or_restarted_end(start, clock):
    lab = await start(profile(pgw={"echo_seconds": 0}), clock=clock)
    await attach(lab)
    await lab.epdg.diameter.stop()
    await clock.advance(290)
    assert len(lab.core.sessions()) == 2
    await clock.advance(20)
    await lab.assert_nothing_left()

    twan, _ = await attach(lab, "scm")
    await twan.diameter.stop()
    peer = await lab.connect("STa", twan.diameter.identity)
    await peer.exchange(peer.cer("STa", {"Origin-State-Id": twan.diameter.state_id + 1}))
    await clock.advance(6)
    await lab.assert_nothing_left()


async def test_an_action_says_why_it_cannot_be_done(lab):
    await lab.epdg.attach(ue(UNKNOWN), emergency=True)
    await lab.epdg.authenticate(ue(INTERNET_ONLY))
    for session, body, status, text in (
        ("swm-1", {"action": "relese"}, 422, "did you mean 'release'"),
        ("swm-1", {"action": "release", "couse": 8}, 422, "did you mean 'cause'"),
        ("s2b-1", {"action": "release"}, 404, "no session 's2b-1'"),
        ("swm-3", {"action": "release"}, 409, "has no PDN connection"),
        ("s2b-2", {"action": "deregister"}, 409, "has not registered"),
        ("s2b-2", {"action": "delete-bearer"}, 409, "dedicated bearers are: none"),
    ):
        with pytest.raises(ApiError, match=text) as raised:
            await lab.http("POST", f"/v1/sessions/{session}/actions", body)
        assert raised.value.status == status


@pytest.mark.parametrize("action", ["release", "abort", "create-bearer", "call"])
async def test_a_reset_ends_an_action_that_waits(timed, action):
    await attach(timed)
    timed.silence({"gtp", "diameter"})
    seq, acting = timed.network.journal.last_seq, asyncio.create_task(timed.act(action))
    await until(lambda: [item for item in timed.journal(kind="message", after=seq) if item["to"] == "ePDG"])
    await timed.network.reset()
    with pytest.raises(ApiError, match="reset meanwhile"):
        await acting
    await timed.clock.advance(3)
    await timed.assert_nothing_left(findings=True)


async def test_a_call_that_is_left_connected_has_a_gateway_that_answers(lab):
    await lab.http("POST", "/v1/calls", {"scenario": "trusted-scm", "detach": False})
    assert (await lab.act("create-bearer"))["code"] == (await lab.act("release"))["code"] == 16
    await until(lambda: not lab.core.sessions())


async def test_in_mcm_a_connection_ends_with_the_subscription_to_its_apn(timed):
    twan, attachment = await attach(timed, "mcm")
    await twan.request_connection(attachment, "internet")
    await timed.http("PATCH", f"/v1/subscribers/{ORDINARY}", {"apns": ["internet"]})
    await until(lambda: timed.sent("S2a", "Delete Session Response"))
    assert [session["apn"] for session in timed.core.sessions()] == [None, "internet"]


@pytest.mark.parametrize(
    ("parameters", "text"), [({"arp": 1}, "reserved for emergencies"), ({"gbr": "2 Mbps", "mbr": "1 Mbps"}, "higher")]
)
async def test_a_senseless_bearer_is_refused(lab, parameters, text):
    await attach(lab)
    with pytest.raises(ApiError, match=text):
        await lab.act("create-bearer", **parameters)


async def test_an_action_of_a_node_that_runs_elsewhere_says_so(start, lab):
    for action in (await lab.http("GET", "/v1/actions"))["items"]:
        assert sum(action["name"] in names for names in ACTIONS_BY_NODE.values()) == 1
    with pytest.raises(ApiError, match="call needs the PCRF"):
        await (await start(nodes="aaa,pgw")).http("POST", "/v1/sessions/swm-1/actions", {"action": "call"})


async def test_a_placed_call_does_not_pass_for_another(lab):
    with pytest.raises(ApiError, match="in TSCM a UE has no way"):
        await lab.http("POST", "/v1/calls", {"scenario": "trusted-tscm", "handover": True})
    with pytest.raises(ApiError, match="IMEI 004400010000040 has no emergency connection on LTE"):
        await lab.http("POST", "/v1/calls", {"scenario": "case-d", "handover": True})
    lab.core.use_profile(profile(twan={"modes": ["tscm"]}))
    assert (await lab.http("POST", "/v1/calls", {"scenario": "trusted-scm"}))["problem"].endswith("in TSCM")
