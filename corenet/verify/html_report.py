"""Results as one HTML file, with ladders and captures inside it. It has no script, and loads nothing."""

import base64
import html
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from importlib.resources import files
from itertools import groupby
from typing import Any

from corenet.client.ladder import laid_out, lane_of
from corenet.runtime.text import printable
from corenet.verify.runner import Result, Verdict
from corenet.version import __version__

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_WORDS = {Verdict.PASS: "passed", Verdict.WARN: "warned", Verdict.FAIL: "failed", Verdict.SKIP: "skipped"}


def totals(results: Sequence[Result]) -> str:
    counts = Counter(result.verdict for result in results)
    return ", ".join(f"{counts[verdict]} {word}" for verdict, word in _WORDS.items())


def page(results: Sequence[Result], subject: str, unfinished: str | None) -> bytes:
    sheets = (("corenet.control", "web/theme.css"), ("corenet.verify", "html_report.css"))
    style = "\n".join(files(package).joinpath(name).read_text() for package, name in sheets)
    failed = [result for result in results if result.verdict is Verdict.FAIL]
    links = ", ".join(f'<a href="#{_text(one.scenario.name)}">{_text(one.scenario.name)}</a>' for one in failed)
    keys = _download("ikev2_decryption_table", "".join(one.ike_keys for one in results).encode(), "IKE keys")
    groups = (
        f"<h2>{_text(group)}</h2>{''.join(map(_section, members))}"
        for group, members in groupby(results, lambda result: result.scenario.group)
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>corenet verify: {_text(subject)}</title><style>{style}</style></head>
<body><main><h1>Verdict on {_text(subject)}</h1>
<p class="totals {"fail" if failed or unfinished else "pass"}">{totals(results)}</p>
{f"<p>{_text(unfinished)}</p>" if unfinished else ""}
{f"<p>Failed: {links}</p>" if failed else ""}
<p class="aside">corenet {__version__}, {datetime.now(UTC):%Y-%m-%d %H:%M} UTC. What no clause demands only warns.
To read IKE_AUTH in a capture, put the {keys} into Wireshark's personal configuration folder.</p>
{"".join(groups)}</main></body></html>
""".encode()


def _section(result: Result) -> str:
    scenario, verdict = result.scenario, result.verdict
    clause = _text(scenario.clause) + ("" if scenario.is_confirmed else ", unconfirmed")
    reasons = "".join(f"<pre class='reason'>{_lines(reason)}</pre>" for reason in result.reasons)
    capture = f"<p>{_download(f'{scenario.name}.pcapng', result.capture, 'Capture')}</p>" if result.capture else ""
    return f"""<details id="{_text(scenario.name)}" class="scenario {verdict}"{" open" * (verdict is Verdict.FAIL)}>
<summary><b>{verdict}</b><code>{_text(scenario.name)}</code><span>{_text(scenario.title)}</span><i>{clause}</i></summary>
{reasons}{capture}{_ladder(result.journal) if result.capture else ""}</details>
"""


def _ladder(journal: Sequence[Mapping[str, Any]]) -> str:
    shown, lanes = laid_out(journal)
    heads = "".join(f"<span>{_text(lane)}</span>" for lane in lanes)
    rows = "".join(_row(item, lanes) for item in shown)
    return f'<div class="steps" style="--lanes:{len(lanes)}"><div class="heads">{heads}</div>{rows}</div>'


def _row(item: Mapping[str, Any], lanes: list[str]) -> str:
    if item["kind"] != "message":
        at = lane_of(item, lanes)
        kind, dot = _text(item.get("outcome") or item["kind"]), f'<s class="dot" style="--at:{at}"></s>'
        return f'<div class="step {kind}"><u>{dot}</u><span>{_text(item["summary"])}</span></div>'
    start, end = lanes.index(item["from"]), lanes.index(item["to"])
    arrow = (
        f'<s class="{"right" if start < end else "left"}" style="--at:{min(start, end)};--span:{abs(end - start)}"></s>'
    )
    words = f"<b>{_text(item['interface'])} {_text(item['message'])}</b> {_text(item['summary'])}"
    fields = _lines(json.dumps(item["fields"], indent=1, ensure_ascii=False))
    return f'<details><summary class="step"><u>{arrow}</u><span>{words}</span></summary><pre>{fields}</pre></details>'


def _download(name: str, content: bytes, label: str) -> str:
    data = base64.b64encode(content).decode()
    return f'<a download="{_text(name)}" href="data:application/octet-stream;base64,{data}">{label}</a>'


def _text(text: str) -> str:
    return html.escape(printable(text))


def _lines(text: str) -> str:
    return "\n".join(map(_text, text.split("\n")))
