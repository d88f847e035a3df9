"""What the manual names must exist."""

import re

from corenet.access.epdg.features import DEFECTS
from corenet.verify.catalogue import BASICS, BUILT_IN, LAST
from docs.generate import pages
from tests.support.outside import ROOT
from tests.verify.test_verify import CAUGHT_BY


def test_each_requirement_names_a_test_or_a_scenario_that_exists():
    tests = {
        name for file in (ROOT / "tests").rglob("*.py") for name in re.findall(r"def (test_\w+)", file.read_text())
    }
    page = (ROOT / "docs/requirements.md").read_text()
    rows = [line.split("|")[1:-1] for line in page.splitlines() if line.startswith("| ") and "| Clause |" not in line]
    named = {name for _, _, cell, _ in rows for name in re.findall("`(.+?)`", cell)} | set(
        re.findall(r"`(test_\w+)`", page)
    )
    assert len(named) > 300
    assert named - tests - {scenario.name for scenario in (*BASICS, *BUILT_IN, *LAST)} == set()
    assert [row[0] for row in rows if "`" not in row[2] and not row[3].strip()] == [], "a row needs a test, or a reason"


def test_each_defect_is_listed_with_the_scenario_that_catches_it():
    rows = re.findall(r"^\| `([a-z0-9-]+)` \| .* \| `([a-z0-9-]+)`", (ROOT / "docs/epdg.md").read_text(), re.MULTILINE)
    assert rows == [(defect, CAUGHT_BY[defect][0]) for defect in DEFECTS]


def test_the_readme_counts_the_scenarios():
    assert f"of {len(BASICS + BUILT_IN + LAST)} scenarios" in (ROOT / "README.md").read_text()


def test_the_generated_tables_are_current():
    generated = pages()
    assert len(generated) == 5
    assert [page.name for page, text in generated.items() if page.read_text() != text] == [], "run make docs"


def test_every_link_leads_somewhere_and_the_readme_to_every_page():
    def anchors(page):
        headings = re.findall("^#+ (.*)", page.read_text(), re.MULTILINE)
        return {"", *(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)}

    manual, broken = list((ROOT / "docs").glob("*.md")), []
    for page in (ROOT / "README.md", *manual):
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []
    assert [page.name for page in manual if f"docs/{page.name}" not in (ROOT / "README.md").read_text()] == []


def test_no_command_stands_outside_a_block_that_is_run():
    for page in (ROOT / "docs").glob("*.md"):
        prose = re.sub("```.*?```", "", page.read_text(), flags=re.DOTALL)
        assert not re.findall("^    (?:corenet|curl|make|dig|sudo) .*", prose, re.MULTILINE), page.name
