"""The names of the interfaces, messages and fields that the journal can hold.

A filter with any other name matches nothing, which must not pass for a result.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from corenet.journal import dns_view
from corenet.journal.matcher import Matcher
from corenet.profile.fields import Inconsistent
from corenet.protocols import dns, radius
from corenet.protocols.diameter.dictionary import Dictionary
from corenet.protocols.gtp.dictionary import MESSAGES
from corenet.protocols.gtp.interfaces import ACCESSES_BY_NAME
from corenet.runtime.text import quoted, suggestion

AnyMatcher = TypeVar("AnyMatcher", bound=Matcher)

_MOST_SUGGESTIONS = 3  # each takes milliseconds of the event loop
_BY_NUMBER = re.compile(
    r"(application|command|message type|code|AVP|IE|attribute) [0-9]|.*[/(]|(GTP|S5|G-PDU|Error Indication|)$",
    re.IGNORECASE,
)


class Vocabulary:
    """Checks the names in a filter against the dictionaries."""

    def __init__(self, dictionary: Dictionary) -> None:
        self._avps = dictionary.avps
        applications = dictionary.applications.values()
        self._messages = {
            **{a.name: [g.name for c in a.commands.values() for g in (c.request, c.answer)] for a in applications},
            **{name: list(MESSAGES) for name in ACCESSES_BY_NAME},
            "RADIUS": list(radius.CODES),
            "DNS": [dns.QUERY, dns.RESPONSE],
        }
        self._usual_fields = {"EAP", "Offending IE", *radius.ATTRIBUTES, *dns_view.FIELDS}
        self._usual_fields.update(*(application.avp_names() for application in applications))
        self._usual_fields.update(*(message.layout.names() for message in MESSAGES.values()))

    def unknown_names(self, matcher: Matcher) -> Iterator[Inconsistent]:
        interface, message = matcher.interface, matcher.message
        on = [name for name in self._messages if interface is None or name.lower() == interface.lower()]
        if interface and not on and not _BY_NUMBER.match(interface):
            mend = suggestion(interface, self._messages)
            yield Inconsistent(("interface",), f"there is no interface {quoted(interface)}; {mend}")
        known = [name for own in on for name in self._messages[own]]
        if message and known and message.lower() not in map(str.lower, known) and not _BY_NUMBER.match(message):
            where = f" on {on[0]}" if interface else ""
            yield Inconsistent(
                ("message",), f"there is no message {quoted(message)}{where}; {suggestion(message, known)}"
            )
        names = (path.partition(".")[0] for path in matcher.fields or ())
        unknown = [n for n in names if n not in self._usual_fields and n not in self._avps and not _BY_NUMBER.match(n)]
        for position, name in enumerate(unknown):
            mend = suggestion(name, sorted(self._usual_fields)) if position < _MOST_SUGGESTIONS else ""
            mend = mend.partition("use one of")[0] or "see the journal's names"
            yield Inconsistent(("fields",), f"there is no field {quoted(name)}; {mend}")

    def with_numbers(self, matcher: AnyMatcher) -> AnyMatcher:
        """The matcher with the named values of enumerated AVPs replaced by their numbers."""
        return matcher.model_copy(update={"fields": self._numbered("", matcher.fields)}) if matcher.fields else matcher

    def _numbered(self, name: str, wanted: Any) -> Any:
        if isinstance(wanted, Mapping):
            return {key: self._numbered(key.rpartition(".")[2], value) for key, value in wanted.items()}
        if isinstance(wanted, list):
            return [self._numbered(name, value) for value in wanted]
        return self._avps[name].values.get(wanted, wanted) if name in self._avps else wanted
