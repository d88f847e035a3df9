"""Every rule of findings: raised by its departure, not by proper traffic, refused when strict, and muted."""

import asyncio
import re

import pytest

from corenet import ProfileError
from corenet.findings.catalogue import RULES
from corenet.protocols.identity import AkaMethod
from tests.support.clock import until
from tests.support.departures import CASES
from tests.support.lab import BARRED, ORDINARY, UNKNOWN, profile, ue
from tests.support.peers import create_session_ies

each_case = pytest.mark.parametrize(("rule", "scenario"), CASES, ids=[rule for rule, _ in CASES])
# These are about no single request, or about one that gets no answer.
NEVER_REFUSED = {"request-unanswered", "access-session-left", "pdn-connection-left", "gtp-restart-not-shown"}
NEVER_REFUSED |= {"diameter-no-cer", "radius-grammar", "radius-authenticator", "overload-report-ignored"}


def test_every_rule_has_a_case():
    of_responses = {"gtp-bearer-response-differs", "gtp-bearer-response-without-location"}  # in test_bearer_findings.py
    assert {rule for rule, _ in CASES} == {name for name, rule in RULES.items() if rule.topic != "SWu"} - of_responses


@each_case
async def test_the_departure_raises_its_rule(start, clock, rule, scenario):
    lab = await start(clock=clock)
    await scenario(lab, wrong=True)
    finding = next(finding for finding in lab.core.findings() if finding["rule"] == rule)
    assert re.fullmatch(r"(TS \d\d\.\d{3}|RFC \d+) [\d.a]+", finding["clause"])
    assert finding["text"].endswith(".")
    if rule != "request-unanswered":
        assert lab.journal(after=finding["seq"] - 1)[0]["message"] == finding["message"]


@each_case
async def test_done_properly_it_raises_nothing_even_when_strict(start, clock, rule, scenario):
    lab = await start(profile(findings={"strict": True}), clock=clock)
    outcome = await scenario(lab, wrong=False)
    assert lab.core.findings() == []
    assert outcome is None or outcome.code in (16, 1001, 2001, 5002)


@each_case
async def test_strict_refuses_it(start, clock, rule, scenario):
    lab = await start(profile(findings={"strict": True}), clock=clock)
    outcome = await scenario(lab, wrong=True)
    assert (outcome is None) == (rule in NEVER_REFUSED)
    assert outcome is None or outcome.code not in (16, 1001, 2001, 5002)


async def test_a_muted_rule_is_neither_reported_nor_refused(start):
    lab = await start(profile(findings={"strict": True, "mute": ["gtp-apn-without-operator-identifier"]}))
    attachment = await lab.epdg.authenticate(ue())
    await lab.epdg.connect(attachment, ies={"APN": "ims"})
    assert (attachment.is_connected, lab.core.findings()) == (True, [])
    with pytest.raises(ProfileError, match="did you mean 'gtp-grammar'"):
        lab.core.use_profile(profile(findings={"mute": ["gtp-gramar"]}))


async def test_the_reference_side_raises_none(start, clock, links):
    lab = await start(clock=clock, links=links)
    attachments = [await lab.epdg.attach(ue(), apn) for apn in ("ims", "internet")]
    for imsi in (ORDINARY, BARRED, UNKNOWN, None):
        attachments.append(await lab.epdg.attach(ue(imsi, f"00440001000{len(attachments)}000"), None, True, False))
    device = ue("001010000000009", method=AkaMethod.AKA_PRIME, uses_temporary_identities=True)
    attachments += [await lab.epdg.attach(device) for _ in range(2)]
    for attachment in attachments:
        assert attachment.is_connected
        assert await lab.epdg.detach(attachment)
    await clock.advance(10)
    assert lab.core.findings() == []
    state = lab.network.inspector._tracker.state
    assert [len(table) for name, table in vars(state).items() if name != "gateways"] == [0] * 4


async def test_a_retransmission_and_a_further_round_repeat_no_finding(start):
    lab = await start(profile(pgw={"authorize": False}))
    await lab.epdg.authenticate(ue(), avps={"Auth-Request-Type": 1})
    gtp = lab.gtp()
    request = gtp.request("Create Session Request", create_session_ies({"IMSI": UNKNOWN}))
    for _ in range(2):
        await gtp.exchange(request)
    rules = [finding["rule"] for finding in lab.core.findings()]
    assert rules == ["der-auth-request-type", "gtp-ie-missing", "gtp-apn-without-operator-identifier"]


async def test_findings_outlast_the_journal_and_have_a_bound_of_their_own(start):
    lab = await start(limits={"journal_entries": 5, "findings": 3})
    for _ in range(4):
        await lab.epdg.authenticate(ue(), avps={"Auth-Request-Type": 1})
    listed = await lab.http("GET", "/v1/findings", rule="der-auth-request-type", imsi=ORDINARY)
    assert (len(listed["items"]), listed["dropped"], lab.journal(kind="finding")) == (3, 1, [])
    assert (await lab.http("GET", "/v1/findings", severity="warning"))["items"] == []


async def test_a_response_that_leaves_after_its_connection_has_ended_brings_nothing_back(start, clock):
    lab = await start(clock=clock)
    match = {"interface": "S2b", "message": "Create Session Response"}
    await lab.http("POST", "/v1/faults", {"match": match, "action": {"type": "delay", "seconds": 1}, "times": 1})
    attaching, procedures = asyncio.create_task(lab.epdg.attach(ue())), lab.network.pgw.procedures
    await until(lambda: len(procedures.connections))
    procedures.drop(*procedures.connections.all(), "the test says so", "")
    await clock.advance(1)
    call = await attaching
    assert call.is_connected
    assert not lab.network.inspector._tracker.state.connections
