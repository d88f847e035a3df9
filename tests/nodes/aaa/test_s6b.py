"""The AAA server on S6b. The test plays the PGW."""

import pytest

from corenet.protocols.diameter import results
from tests.support.lab import ORDINARY, OTHER, REALM, UNKNOWN, ue


@pytest.mark.parametrize(
    ("imsi", "apn", "result"),
    [
        (ORDINARY, "ims", results.SUCCESS),
        (ORDINARY, "x", results.AUTHORIZATION_REJECTED),
        (OTHER, "ims", results.AUTHORIZATION_REJECTED),
        (UNKNOWN, "ims", results.USER_UNKNOWN),
    ],
)
async def test_s6b_for_an_outside_pgw(lab, imsi, apn, result):
    await lab.epdg.authenticate(ue())
    peer = await lab.diameter("S6b")
    avps = {"Session-Id": "s6b", "User-Name": f"{imsi}@nai.{REALM}"}
    answer = await peer.ask("S6b", "AAR", avps | {"Auth-Request-Type": 2, "Service-Selection": apn, "RAT-Type": 0})
    ended = await peer.ask("S6b", "STR", avps | {"Termination-Cause": 1})
    assert (answer.result, ended.result.code) == (result, 2001 if result.is_success else 5002)
