"""Checks a message against its command's grammar (RFC 6733 3.2 and 7.1.5)."""

from collections.abc import Iterator

from corenet.protocols.diameter import results
from corenet.protocols.diameter.decoder import example_of
from corenet.protocols.diameter.dictionary import Command, Dictionary
from corenet.protocols.diameter.message import ERROR, Defect, Message


def first_defect(message: Message, command: Command, dictionary: Dictionary) -> Defect | None:
    return next(defects(message, command, dictionary), None)


def missing_avp(name: str, dictionary: Dictionary, clause: str, parent: str | None = None) -> Defect:
    example = {name: example_of(dictionary.avps[name])}
    reason = f"{name} is missing from {parent}" if parent else f"{name} is missing"
    return Defect(results.MISSING_AVP, reason, clause, {parent: example} if parent else example)


def defects(message: Message, command: Command, dictionary: Dictionary) -> Iterator[Defect]:
    is_request, values = message.is_request, message.values
    grammar = command.request if is_request else command.answer
    if message.flags & ERROR and is_request:
        yield Defect(results.INVALID_HDR_BITS, "a request has the E bit set", "RFC 6733 3")
    for defect in message.defects:
        # An unreadable AVP that the command has no use for is no reason to refuse it.
        if defect.within is None or defect.within in grammar.known:
            yield defect
    for name in grammar.required:
        if values.get(name) is None:
            yield missing_avp(name, dictionary, command.clause)
    has_repeats = list in map(type, values.values())
    for name in values if has_repeats else filter(dictionary.constrained.__contains__, values):
        if (value := values[name]) is None or name not in grammar.known:
            continue
        if type(value) is list and len(value) > 1 and name not in grammar.repeated:
            reason = f"{name} occurs {len(value)} times, but may occur once"
            yield Defect(results.AVP_OCCURS_TOO_MANY_TIMES, reason, command.clause, {name: value[1]})
        avp = dictionary.avps[name]
        if avp.closed and value not in avp.values.values():
            reason = f"{name} cannot be {value} here"
            yield Defect(results.INVALID_AVP_VALUE, reason, command.clause, {name: value})
        for member in avp.required:
            if any(group.get(member) is None for group in message.groups(name)):
                yield missing_avp(member, dictionary, "RFC 6733 4.4", parent=name)
