"""A run as one HTML file, with ladders and captures inside it. It has no script, and loads nothing."""

import base64
import html
import json
from collections.abc import Mapping, Sequence
from importlib.resources import files
from itertools import groupby
from typing import Any

from corenet.client.ladder import laid_out, lane_of
from corenet.runtime.text import printable
from corenet.verify.causes import Cause, causes_of
from corenet.verify.marks import Mark, mark_of
from corenet.verify.result import Result, Run, Verdict
from corenet.version import __version__

Item = Mapping[str, Any]
Marks = Mapping[tuple[str, str], Mark | None]  # by scenario and complaint

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def page(run: Run) -> bytes:
    sheets = (("corenet.control", "web/theme.css"), ("corenet.verify", "html_report.css"))
    style = "\n".join(files(package).joinpath(name).read_text() for package, name in sheets)
    results = run.results
    marks = {(one.scenario.name, text): mark_of(text, one, results) for one in results for text in one.complaints}
    causes = "".join(_cause(cause, marks) for cause in causes_of(results))
    groups = (
        f"<h2>{_text(group)}</h2>{''.join(_section(member, marks) for member in members)}"
        for group, members in groupby(results, lambda result: result.scenario.group)
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>corenet verify: {_text(run.subject)}</title><style>{style}</style></head>
<body><main><h1>Verdict on {_text(run.subject)}</h1>
<p class="totals {"fail" if run.has_failed else "pass"}">{run.totals}</p>
{f"<p>{_text(run.unfinished)}</p>" if run.unfinished else ""}
{f"<p>Known failures that are gone: {_text(', '.join(run.mended))}</p>" if run.mended else ""}
{f"<h2>Causes</h2><ol class='causes'>{causes}</ol>" if causes else ""}
{_record(run)}{"".join(groups)}</main></body></html>
""".encode()


def _cause(cause: Cause, marks: Marks) -> str:
    mark = marks[cause.failed[0].scenario.name, cause.text]
    lead = f' <a href="#{_anchor(mark)}">Show the message</a>' if mark else ""
    mend = f"<p>{_text(cause.mend)}</p>" if cause.mend else ""
    waiting = f"<details><summary>Not judged: {len(cause.not_judged)}</summary>{_links(cause.not_judged)}</details>"
    tone, text = "skip" if cause.is_known else "fail", "Known: " * cause.is_known + _text(cause.text)
    return f"""<li class="{tone}"><p><b>{text}</b>{lead}</p>
{mend}<p>Failed: {_links(cause.failed)}</p>{waiting if cause.not_judged else ""}</li>"""


def _links(results: Sequence[Result]) -> str:
    return ", ".join(f'<a href="#{name}">{name}</a>' for name in (_text(result.scenario.name) for result in results))


def _record(run: Run) -> str:
    """What it takes to repeat the run."""
    flags = (f"--{flag}" if value is True else f"--{flag} {value}" for flag, value in run.options.items())
    core = f", with a core of version {_text(run.core_version)}" if run.core_version not in (None, __version__) else ""
    name = _text(run.profile.get("name", "none"))
    keys = _download("ikev2_decryption_table", "".join(one.ike_keys for one in run.results).encode(), "IKE keys")
    if esp_keys := "".join(one.esp_keys for one in run.results):
        keys += f" and, for ESP, the {_download('esp_sa', esp_keys.encode(), 'ESP keys')}"
    return f"""<h2>The run</h2><dl class="record">
<dt>Version</dt><dd>corenet {__version__}{core}, on {run.began:%Y-%m-%d at %H:%M} UTC</dd>
<dt>Options</dt><dd><code>{_text(" ".join(flags))}</code></dd>
<dt>Profile</dt><dd><details><summary>{name}</summary><pre>{_json(run.profile)}</pre></details></dd>
<dt>Captures</dt><dd>To read IKE_AUTH in one, put the {keys} into Wireshark's personal configuration folder.</dd>
</dl>"""


def _section(result: Result, marks: Marks) -> str:
    scenario, verdict = result.scenario, result.verdict
    clause = _text(scenario.clause) + ("" if scenario.is_confirmed else ", unconfirmed")
    reasons = "".join(f"<pre class='reason'>{_lines(reason)}</pre>" for reason in result.reasons)
    own = dict.fromkeys(mark for text in result.complaints if (mark := marks[scenario.name, text]))
    links = [f'<a href="#{_anchor(mark)}">Marked message in {_text(mark.scenario)}</a>' for mark in own]
    links += [_download(f"{scenario.name}.pcapng", result.capture, "Capture")] if result.capture else []
    marked: dict[int, list[str]] = {}
    for (_, complaint), mark in marks.items():
        if mark and mark.scenario == scenario.name:
            marked.setdefault(mark.position, []).append(complaint)
    label = verdict.replace("-", " ") + ", known" * (result.is_known and verdict is Verdict.FAIL)
    is_open = marked or (verdict is Verdict.FAIL and not result.is_known)
    return f"""<details id="{_text(scenario.name)}" class="scenario {verdict}"{" open" * bool(is_open)}>
<summary><b>{label}</b><code>{_text(scenario.name)}</code><span>{_text(scenario.title)}</span><i>{clause}</i></summary>
{reasons}{f"<p>{' · '.join(links)}</p>" if links else ""}{_ladder(result, marked) if result.capture else ""}</details>
"""


def _ladder(result: Result, marked: Mapping[int, list[str]]) -> str:
    shown, lanes = laid_out(result.journal, [result.journal[position] for position in marked])
    heads = "".join(f"<span>{_text(lane)}</span>" for lane in lanes)
    positions = {id(item): position for position, item in enumerate(result.journal)}
    steps, clean_up = list[str](), list[str]()
    for item in shown:
        position = positions[id(item)]
        row = _message(item, lanes, position in marked) if item["kind"] == "message" else _event(item, lanes)
        if position in marked:
            notes = "".join(f"<p>{_text(complaint)}</p>" for complaint in marked[position])
            row = f'<div class="marked" id="{_anchor(Mark(result.scenario.name, position))}">{notes}{row}</div>'
        (steps if position < result.judged else clean_up).append(row)
    divider = '<p class="divider">The scenario has ended, and the clean-up follows.</p>' * bool(clean_up)
    rows = "".join([*steps, divider, *clean_up])
    return f'<div class="steps" style="--lanes:{len(lanes)}"><div class="heads">{heads}</div>{rows}</div>'


def _event(item: Item, lanes: list[str]) -> str:
    kind, dot = _text(item.get("outcome") or item["kind"]), f'<s class="dot" style="--at:{lane_of(item, lanes)}"></s>'
    return f'<div class="step {kind}"><u>{dot}</u><span>{_text(item["summary"])}</span></div>'


def _message(item: Item, lanes: list[str], is_open: bool) -> str:
    start, end = lanes.index(item["from"]), lanes.index(item["to"])
    arrow = (
        f'<s class="{"right" if start < end else "left"}" style="--at:{min(start, end)};--span:{abs(end - start)}"></s>'
    )
    words = f"<b>{_text(item['interface'])} {_text(item['message'])}</b> {_text(item['summary'])}"
    header = (f"{name} {value}" for name, value in item["header"].items())
    about = f"seq {item['seq']}, {item['time']}, {item['source']} to {item['destination']}\n{', '.join(header)}"
    return (
        f'<details{" open" * is_open}><summary class="step"><u>{arrow}</u><span>{words}</span></summary>'
        f"<pre><i>{_lines(about)}</i>\n{_json(item['fields'])}</pre></details>"
    )


def _anchor(mark: Mark) -> str:
    return _text(f"{mark.scenario}.{mark.position}")


def _json(value: object) -> str:
    return _lines(json.dumps(value, indent=1, ensure_ascii=False))


def _download(name: str, content: bytes, label: str) -> str:
    data = base64.b64encode(content).decode()
    return f'<a download="{_text(name)}" href="data:application/octet-stream;base64,{data}">{label}</a>'


def _text(text: str) -> str:
    return html.escape(printable(text))


def _lines(text: str) -> str:
    return "\n".join(map(_text, text.split("\n")))
