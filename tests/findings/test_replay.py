"""Findings from a recording of messages, with no socket and no core behind them."""

import socket
import time

import pytest

from corenet.findings import findings_in
from corenet.journal import Caller, Hop, MessageEntry
from corenet.journal.gtp_view import GtpView
from corenet.profile import load_profile
from corenet.protocols.gtp import codec
from corenet.protocols.gtp.message import Message
from tests.support.clock import until
from tests.support.departures import CASES
from tests.support.lab import ue
from tests.support.peers import create_session_ies

# Only a transport can tell the first four, and the last needs the core's own names.
SILENT = {
    "request-unanswered",
    "diameter-no-cer",
    "radius-grammar",
    "radius-authenticator",
    "diameter-wrong-destination",
}


def replayed(lab):
    messages = [entry for entry in lab.network.journal.after() if isinstance(entry, MessageEntry)]
    own = [(end["transport"], (end["host"], end["port"])) for end in lab.core.endpoints.values()]
    found = findings_in(
        messages, lambda hop: (hop.transport, hop.source) in own, lab.network.store.profile, lab.clock.wall()
    )
    return [finding.to_item() for finding in found]


def said(findings):
    return [(one["rule"], one["severity"], one["seq"], one["text"]) for one in findings if one["rule"] not in SILENT]


@pytest.fixture
def clock(clock):
    """The messages' times follow it too."""
    start = time.time()
    clock.wall = lambda: start + clock.now()
    return clock


def test_it_needs_neither_a_socket_nor_an_event_loop(monkeypatch):
    monkeypatch.delattr(socket, "socket")
    wire = codec.encode(Message.new("Create Session Request", create_session_ies({"APN": "ims"})))
    hop = Hop("ePDG", "PGW", "udp", ("192.0.2.1", 2123), ("192.0.2.2", 2123))
    entry = MessageEntry("S2b", "Create Session Request", Caller(), 7, 100.0, hop, GtpView(), wire)
    found = {
        finding.rule: finding.message_seq
        for finding in findings_in([entry], lambda hop: False, load_profile("default"))
    }
    assert found.items() >= {"gtp-apn-without-operator-identifier": 7, "session-not-authorized": 7}.items()


@pytest.mark.parametrize("wrong", [True, False])
@pytest.mark.parametrize("scenario", [scenario for _, scenario in CASES], ids=[rule for rule, _ in CASES])
async def test_a_recording_gives_what_the_live_core_found(start, clock, scenario, wrong):
    lab = await start(clock=clock)
    await scenario(lab, wrong=wrong)
    live = [finding for finding in lab.core.findings() if finding["seq"]]  # the others are about no message
    assert said(replayed(lab)) == said(live)


@pytest.mark.parametrize("action", ["release", "abort", "deregister"])
async def test_a_session_that_the_network_ends_is_not_taken_for_left(start, clock, action):
    lab = await start(clock=clock)
    await lab.epdg.attach(ue())
    await lab.act(action)
    await until(lambda: not lab.core.sessions())
    await clock.advance(20)
    assert replayed(lab) == []
