"""`make docs`: writes the tables that come from the code, each between its two marks in a page."""

import asyncio
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, get_args

from corenet.control.server import ROUTES
from corenet.core import Core
from corenet.faults.schema import Action
from corenet.findings.catalogue import RULES
from corenet.profile import Profile
from corenet.protocols import radius
from corenet.protocols.diameter.dictionary import standard_dictionary
from corenet.protocols.gtp.dictionary import MESSAGES

_MARKED = re.compile(r"(<!-- generated: ([a-z-]+) -->\n).*?(<!-- end -->)", re.DOTALL)
_TYPES = {"string": "text", "integer": "whole number", "number": "number", "boolean": "true or false"}
_IN_EVERY_REQUEST = ("Session-Id", "Auth-Application-Id", "Origin-Host", "Origin-Realm", "Destination-Realm")
_PAGES = {
    "emergency": "emergency.md#the-connection",
    "imei_check": "emergency.md#imei-check",
    "congestion": "congestion.md",
    "findings": "findings.md",
    "twan": "trusted-wlan.md",
    "radius": "radius.md",
    "dns": "dns.md",
    **{section: f"profiles.md#{section}" for section in ("subscribers", "apns", "equipment", "aaa", "eap", "pgw")},
}

Row = Sequence[object]
Schema = dict[str, Any]


def _table(heads: Row, rows: Iterable[Row]) -> str:
    lines = [
        "| " + " | ".join(" ".join(str(cell).split()).replace("|", "\\|") for cell in row) + " |"
        for row in (heads, *rows)
    ]
    return "\n".join([lines[0], "|" + "---|" * len(heads), *lines[1:]]) + "\n"


def _code(names: Iterable[object]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _sentence(described: object) -> str:
    return (described.__doc__ or "").strip().removesuffix(".")


def routes() -> str:
    rows = []
    for route in ROUTES:
        names = route.parameters.model_fields if route.parameters else ()
        query = _code(name for name in names if f"{{{name}}}" not in route.path)
        rows += [(f"`{route.method} {route.path}`", _sentence(route.handler), query)] * (
            not route.path.startswith("/web/")
        )
    return _table(("Route", "Does", "Query"), rows)


def rules() -> str:
    topics = sorted(RULES.values(), key=lambda rule: rule.topic)
    return "\n".join(
        f"## {topic}\n\n"
        + _table(("Rule", "Severity", "Clause", "When"), ((f"`{r.name}`", r.severity, r.clause, r.when) for r in group))
        for topic, group in groupby(topics, lambda rule: rule.topic)
    )


def fault_actions() -> str:
    rows = []
    for action in get_args(Action):
        kind, *keys = action.model_fields
        rows.append((_code(get_args(action.model_fields[kind].annotation)), _code(keys), _sentence(action)))
    return _table(("`type`", "Further keys", "Does"), rows)


def profile_keys() -> Iterator[tuple[str, str, str]]:
    """Each with what it takes, and its default."""
    whole = Profile.model_json_schema()

    def keys_in(schema: Schema, path: str, default: Any) -> Iterator[tuple[str, str, str]]:
        schema = next((one for one in schema.get("anyOf", ()) if one.get("type") != "null"), schema)
        schema = whole["$defs"][schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema
        inner = schema.get("items") or schema.get("additionalProperties")
        if "properties" in schema:
            for name, member in schema["properties"].items():
                own = ... if name in schema.get("required", ()) else member.get("default")
                usual = default.get(name) if isinstance(default, dict) and name in default else own
                yield from keys_in(member, f"{path}.{name}".lstrip("."), usual)
        elif inner and "$ref" in inner:
            yield from keys_in(inner, f"{path}[]" if "items" in schema else f"{path}.APN", None)
        else:
            if path.endswith(("uplink", "downlink")) and isinstance(default, int):
                default = f"{default / 1e6:g} Mbps"
            shown = "required" if default is ... else "" if default in (None, [], "") else f"`{json.dumps(default)}`"
            yield path, _takes(schema), shown.replace('"', "")

    return keys_in(whole, "", None)


def _takes(schema: Schema) -> str:
    if "items" in schema:
        return f"list of {_takes(schema['items'])}"
    if "enum" in schema:
        return _code(schema["enum"])
    if "pattern" in schema:
        return f"`{schema['pattern'].strip('^$')}`"
    if "examples" in schema:
        return f"like `{schema['examples'][0]}`"
    words = {"minimum": "from", "exclusiveMinimum": "above", "maximum": "to", "exclusiveMaximum": "to under"}
    return " ".join(
        [_TYPES[schema["type"]], *(f"{word} {schema[key]:.16g}" for key, word in words.items() if key in schema)]
    )


def profile_table() -> str:
    def section_of(row: tuple[str, str, str]) -> str:
        return re.split(r"[.\[]", row[0])[0]

    rows = sorted(profile_keys(), key=lambda row: section_of(row) in _PAGES)
    return "\n".join(
        (f"## [{name}]({_PAGES[name]})" if name else "## [General](profiles.md#keys)")
        + "\n\n"
        + _table(("Key", "Takes", "If left out"), ((f"`{key}`", *rest) for key, *rest in group))
        for name, group in groupby(rows, lambda row: section_of(row) if section_of(row) in _PAGES else "")
    )


async def _servers() -> dict[tuple[str, str], str]:
    """Which node of a running core takes each request."""
    async with Core() as core:
        network = core._network
        assert network.pgw is not None
        services = [(node.role, one) for node in network.diameter.values() for one in node.server.services.values()]
        served = {(service.application, name): role for role, service in services for name in service.handlers}
        return served | {("GTP", name): "PGW" for name in network.pgw.gtp._handlers}


def messages() -> str:
    servers, diameter = asyncio.run(_servers()), []
    for application in standard_dictionary().applications.values():
        for command in application.commands.values():
            name, is_base = command.request.name, application.id == 0
            receiver = servers.get((application.name, name), application.client)
            way = (
                "both ways"
                if is_base
                else f"{({application.client, application.server} - {receiver}).pop()} to {receiver}"
            )
            own = [avp for avp in command.request.required if avp not in _IN_EVERY_REQUEST]
            pair = f"{name}, {command.answer.name}"
            diameter.append((application.name, pair, command.code, way, command.clause, ", ".join(own)))
    gtp = [
        (
            one.name,
            one.number,
            one.response,
            "serves it" if ("GTP", one.name) in servers else "both" if "Echo" in one.name else "sends it",
            one.clause,
            ", ".join(role.name for role in one.layout.mandatory),
        )
        for one in MESSAGES.values()
        if one.response
    ]
    return "\n".join(
        [
            f"## Diameter\n\nRequired too, outside the base protocol: {', '.join(_IN_EVERY_REQUEST)}.\n",
            _table(("Interface", "Messages", "Code", "Request goes", "Clause", "It must have"), diameter),
            "## GTPv2-C, on S2a and S2b\n",
            _table(("Request", "Type", "Answered by", "The PGW", "Clause", "It must have"), gtp),
            f"## RADIUS\n\nThe AAA server takes {', '.join(radius.REQUESTS)}.\n",
        ]
    )


_TABLES: dict[str, Callable[[], str]] = {
    "routes": routes,
    "rules": rules,
    "fault-actions": fault_actions,
    "profile-keys": profile_table,
    "messages": messages,
}


def pages() -> dict[Path, str]:
    """Those with a mark, as they should be."""
    texts = {path: path.read_text() for path in Path(__file__).parent.glob("*.md")}
    return {
        path: _MARKED.sub(lambda found: f"{found[1]}{_TABLES[found[2]]()}{found[3]}", text)
        for path, text in texts.items()
        if _MARKED.search(text)
    }


if __name__ == "__main__":
    for page, content in pages().items():
        page.write_text(content)
