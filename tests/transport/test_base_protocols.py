"""Single rules of RFC 6733, RFC 3539 and the RADIUS RFCs."""

from random import Random

import pytest

from corenet.access.ue.eap_peer import EapPeer
from corenet.protocols.diameter.watchdog import Action, State, Watchdog
from tests.support.clock import until
from tests.support.lab import ue


def test_a_reopened_connection_is_closed_only_at_the_second_silent_expiry():
    watchdog = Watchdog(30, Random(1), 0, reopened=True)
    assert [watchdog.expire(watchdog.deadline) for _ in range(3)] == [Action.SEND_WATCHDOG, Action.NONE, Action.CLOSE]


def test_a_late_watchdog_answer_does_not_count_towards_reopening():
    watchdog = Watchdog(30, Random(1), 0, reopened=True)
    for _ in range(2):
        watchdog.expire(watchdog.deadline)
    states = []
    for _ in range(4):
        watchdog.receive(40, is_watchdog_answer=True)
        states.append(watchdog.state)
    assert states == [State.REOPEN] * 3 + [State.OKAY]


async def test_a_vendor_specific_accounting_id_counts_as_an_application(lab):
    peer = await lab.connect("SWm")
    offer = {"Vendor-Specific-Application-Id": {"Vendor-Id": 10415, "Acct-Application-Id": 16777264}}
    assert (await peer.exchange(peer.cer("SWm", {"Auth-Application-Id": None} | offer))).result.code == 2001


@pytest.mark.parametrize(
    ("code", "attributes", "clause", "rules"),
    [
        (1, b"\x01\x03a", "RFC 5080 2.2.2", []),
        (1, b"\x4f\x02", "RFC 3579 3.2", ["radius-authenticator"]),
        (12, b"", "RFC 5997 3", ["radius-authenticator"]),
        (1, b"\x01\x09a", "RFC 2865 5", ["radius-grammar"]),
    ],
)
async def test_an_unsigned_radius_request_is_blamed_only_where_the_text_demands_it(
    lab, code, attributes, clause, rules
):
    lab.radius().socket.send(bytes([code, 1, 0, 20 + len(attributes)]) + bytes(16) + attributes)
    (decision,) = await until(lambda: lab.journal(kind="decision", interface="RADIUS"))
    assert (decision["outcome"], decision["clause"]) == ("discard", clause)
    assert [finding["rule"] for finding in lab.core.findings()] == rules


async def test_a_reused_radius_identifier_drops_the_kept_response(lab):
    client = lab.radius()
    first, second = (client.request(EapPeer(ue(), False).identity_response()) for _ in range(2))
    second.id = first.id
    states = [(await client.exchange(request))[24] for request in (first, first, second, first)]
    assert states[0] == states[1] != states[3]
