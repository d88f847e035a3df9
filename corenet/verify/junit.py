"""Results as JUnit XML. The format has no warnings, so one passes, with its reasons as output."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from corenet.client.ladder import draw
from corenet.runtime.text import printable
from corenet.verify.runner import Result, Verdict


def junit(results: Sequence[Result], unfinished: str | None) -> bytes:
    """Writes the XML. A run that is `unfinished` gets an error with that text, so as not to pass for a whole one."""
    verdicts = [result.verdict for result in results]
    totals = {
        "name": "corenet verify",
        "tests": str(len(results) + bool(unfinished)),
        "failures": str(verdicts.count(Verdict.FAIL)),
        "errors": "1" if unfinished else "0",
        "skipped": str(verdicts.count(Verdict.SKIP)),
        "time": f"{sum(result.seconds for result in results):.3f}",
    }
    root = Element("testsuites", totals)
    suite = SubElement(root, "testsuite", totals)
    suite.extend(map(_case, results))
    if unfinished:
        SubElement(
            SubElement(suite, "testcase", classname="run", name="whole-run"), "error", message=printable(unfinished)
        )
    indent(root)
    return bytes(tostring(root, "utf-8", xml_declaration=True))


def _case(result: Result) -> Element:
    scenario, reasons = result.scenario, "\n".join(result.reasons)
    case = Element("testcase", classname=printable(scenario.group), name=scenario.name, time=f"{result.seconds:.3f}")
    properties = SubElement(case, "properties")
    for name, value in (("title", scenario.title), ("clause", scenario.clause), ("verdict", result.verdict.value)):
        SubElement(properties, "property", name=name, value=printable(value))
    if result.verdict is Verdict.SKIP:
        SubElement(case, "skipped", message=reasons)
    elif result.verdict is Verdict.FAIL:
        SubElement(case, "failure", message=reasons.partition("\n")[0], type=printable(scenario.clause)).text = reasons
        SubElement(case, "system-out").text = draw(result.journal)
    elif result.verdict is Verdict.WARN:
        SubElement(case, "system-out").text = f"warning: {reasons}"
    return case
