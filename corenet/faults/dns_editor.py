"""Makes the changed copies of DNS messages that faults need."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from corenet.faults.editing import fitting, whole_number
from corenet.policy.decision import Code
from corenet.protocols import dns
from corenet.protocols.dns import Message, Result
from corenet.runtime.text import quoted, suggestion

_SECTIONS = {"Answer": "answers", "Authority": "authority", "Additional": "additional"}
_MOST_RECORDS = 64


class DnsEditor:
    header_size = dns.HEADER_SIZE
    has_connections = False

    def messages(self) -> Iterator[tuple[str, str, bool]]:
        return iter([("DNS", dns.QUERY, True), ("DNS", dns.RESPONSE, False)])

    def code(self, number: int, experimental: bool | None) -> Code:
        if number > 15:
            raise ValueError("a DNS code is from 1 to 15, such as 2 for SERVFAIL or 3 for NXDOMAIN")
        return Result(number)

    def value(self, message_name: str, path: Sequence[str], shown: Any) -> Any:
        name, known = ".".join(path), ["Rcode", "Truncated", *_SECTIONS]
        if message_name != dns.RESPONSE:
            raise ValueError("only the fields of a DNS Response can be changed")
        if name not in known:
            raise ValueError(f"a DNS Response has no field {quoted(name)} to change; {suggestion(name, known)}")
        if shown is None:
            return None
        if name == "Truncated":
            with fitting(name, "true or false"):
                return {"true": True, "false": False}[str(shown).lower()]
        if name == "Rcode":
            with fitting(name, "a number from 0 to 15"):
                return list(range(16)).index(whole_number(shown))
        with fitting(name, f"up to {_MOST_RECORDS} records like: epdg.example.org. 60 IN A 192.0.2.7"):
            lines = shown if isinstance(shown, list) else [shown]
            if len(lines) > _MOST_RECORDS:
                raise ValueError
            return tuple(map(dns.read_record, lines))

    def with_field(self, message: Message, path: Sequence[str], value: Any) -> Message:
        if path[0] == "Rcode":
            return replace(message, rcode=value or 0, wire=None)
        if path[0] == "Truncated":
            return replace(message, is_truncated=bool(value), wire=None)
        sections: dict[str, Any] = {_SECTIONS[path[0]]: value or ()}
        return replace(message, wire=None, **sections)

    def as_refusal(self, answer: Message, code: Code) -> Message:
        return answer.response(code.code)

    def copies(self, message: Message) -> tuple[Message, Message]:
        return message, message

    def refusal_values(self, request: Message, code: Code) -> dict[str, Any]:
        return {}
