"""The EIR on S13: which rule gives an IMEI its status, and ECRs that are unusual or faulty."""

import pytest

from corenet.protocols.diameter import results
from corenet.protocols.diameter.message import RawAvp
from tests.support.lab import ORDINARY, OTHER, profile

RULES = [
    {"tac": "35000000", "status": "tracked"},
    {"range": {"first": "35000000000100", "last": "35000000000199"}, "status": "prohibited"},
    {"imei": "350000000001507", "status": "permitted"},
    {"imei": "86000000000001", "status": "permitted", "imsi": ORDINARY},
]


@pytest.mark.parametrize(
    ("terminal", "imsi", "status"),
    [
        ({"IMEI": "35000000999999"}, None, 2),
        ({"IMEI": "350000000001990"}, None, 1),
        ({"IMEI": "350000000001500"}, None, 0),
        ({"IMEI": "35000000000150", "Software-Version": "42"}, None, 0),
        ({"IMEI": "860000000000010"}, ORDINARY, 0),
        ({"IMEI": "860000000000010"}, OTHER, 1),
        ({"IMEI": "860000000000010"}, None, 0),  # a caller without a SIM is nobody else
        ({"IMEI": "990000000000010"}, None, None),
    ],
)
async def test_the_narrowest_eir_rule_counts(start, terminal, imsi, status):
    lab = await start(profile(equipment={"default": "unknown", "rules": RULES}))
    answer = await (await lab.diameter("S13")).ask("S13", "ECR", {"Terminal-Information": terminal, "User-Name": imsi})
    result = results.EQUIPMENT_UNKNOWN if status is None else results.SUCCESS
    assert (answer.result, answer.get("Equipment-Status")) == (result, status)


async def test_ecr_as_an_mme_sends_it(lab):
    peer = await lab.diameter("S13")
    avps = {
        "Vendor-Specific-Application-Id": None,
        "Terminal-Information": {"x": RawAvp(1402, 10415, 0x80, b"004400660000017")},
    }
    answer = await peer.exchange(peer.request("S13", "ECR", avps, flags=0x80))
    assert (answer.get("Equipment-Status"), answer.flags) == (1, 0)


@pytest.mark.parametrize(("terminal", "code"), [({"IMEI": "12ab"}, 5004), ({"Software-Version": "01"}, 5005)])
async def test_ecr_without_a_usable_imei(lab, terminal, code):
    answer = await (await lab.diameter("S13")).ask("S13", "ECR", {"Terminal-Information": terminal})
    assert (answer.result.code, list(answer.group("Failed-AVP").get("Terminal-Information"))) == (code, ["IMEI"])
