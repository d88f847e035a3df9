"""What the manual names must exist."""

import re

from corenet.access.swu.features import DEFECTS
from corenet.scenarios.verify.catalogue import BUILT_IN
from tests.product.test_verify import CAUGHT_BY
from tests.support.outside import ROOT


def test_each_requirement_names_a_test_or_a_scenario_that_exists():
    tests = {
        name for file in (ROOT / "tests").rglob("*.py") for name in re.findall(r"def (test_\w+)", file.read_text())
    }
    last_cells = re.findall(r"\| ([^|]*) \|$", (ROOT / "docs/requirements.md").read_text(), re.MULTILINE)
    named = {name for cell in last_cells for name in re.findall("`(.+?)`", cell)}
    assert len(named) > 50
    assert named - tests - {scenario.name for scenario in BUILT_IN} == set()


def test_each_defect_is_listed_with_the_scenario_that_catches_it():
    rows = re.findall(r"^\| `([a-z-]+)` \| .* \| `([a-z-]+)`", (ROOT / "docs/epdg.md").read_text(), re.MULTILINE)
    assert rows == [(defect, CAUGHT_BY[defect][0]) for defect in DEFECTS]
