"""A run as JUnit XML.

The format has no warnings, so one passes, with its reasons as output. A known failure is skipped, and so is a scenario
that is not judged, whose cause fails in its place.
"""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from corenet.client.ladder import draw
from corenet.runtime.text import printable
from corenet.verify.result import Result, Run, Verdict


def junit(run: Run) -> bytes:
    """Writes the XML. A run that is unfinished gets an error that says why, so as not to pass for a whole one."""
    results, unfinished = run.results, run.unfinished
    known = {result.scenario.name for result in results if result.is_known}
    cases = [_case(result, result.depends_on in known) for result in results]
    totals = {
        "name": "corenet verify",
        "tests": str(len(results) + bool(unfinished)),
        "failures": str(sum(case.find("failure") is not None for case in cases)),
        "errors": "1" if unfinished else "0",
        "skipped": str(sum(case.find("skipped") is not None for case in cases)),
        "time": f"{sum(result.seconds for result in results):.3f}",
    }
    root = Element("testsuites", totals)
    suite = SubElement(root, "testsuite", totals)
    suite.extend(cases)
    if unfinished:
        SubElement(
            SubElement(suite, "testcase", classname="run", name="whole-run"), "error", message=printable(unfinished)
        )
    indent(root)
    return bytes(tostring(root, "utf-8", xml_declaration=True))


def _case(result: Result, is_cause_known: bool) -> Element:
    scenario, reasons = result.scenario, "\n".join(result.reasons)
    case = Element("testcase", classname=printable(scenario.group), name=scenario.name, time=f"{result.seconds:.3f}")
    properties = SubElement(case, "properties")
    for name, value in (("title", scenario.title), ("clause", scenario.clause), ("verdict", result.verdict.value)):
        SubElement(properties, "property", name=name, value=printable(value))
    if result.is_known:
        SubElement(case, "skipped", message="known: " * (result.verdict is Verdict.FAIL) + reasons)
    elif result.verdict is Verdict.SKIP or (result.verdict is Verdict.NOT_JUDGED and not is_cause_known):
        SubElement(case, "skipped", message=reasons)
    elif result.fails_the_run:
        SubElement(case, "failure", message=reasons.partition("\n")[0], type=printable(scenario.clause)).text = reasons
        SubElement(case, "system-out").text = draw(result.journal)
    elif result.verdict is Verdict.WARN:
        SubElement(case, "system-out").text = f"warning: {reasons}"
    return case
