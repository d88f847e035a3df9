"""Checks a fault before it is armed, so that one that can never apply is refused and does not fail silently."""

from collections.abc import Mapping
from typing import Any

from corenet.faults.editing import Editor
from corenet.faults.schema import Close, FaultRequest, Reject, Remove, Set
from corenet.profile.fields import Inconsistent

# By interface and message name: the code or the value that the action needs there.
Plan = dict[tuple[str, str], Any]

_ECHO = "Echo Request"
_WITHOUT_CAUSE = (
    _ECHO,
    "Echo Response",
    "Version Not Supported Indication",
    "Accounting-Request",
    "Accounting-Response",
    "Status-Server",
)


def plan(request: FaultRequest, editors: Mapping[str, Editor]) -> Plan:
    """The messages that a fault can apply to, each with the argument of its action. Raises Inconsistent."""
    planned: Plan = {}
    errors: list[Inconsistent] = []
    for editor, interface, name in _candidates(request, editors):
        try:
            planned[interface, name] = _argument(request, editor, name)
        except Inconsistent as error:
            errors.append(error)
    if not planned:
        raise errors[0] if errors else Inconsistent(("match",), "names no message that a fault can apply to")
    return planned


def _candidates(request: FaultRequest, editors: Mapping[str, Editor]) -> list[tuple[Editor, str, str]]:
    interface, name = request.match.interface, request.match.message
    known = [(editor, *message) for editor in editors.values() for message in editor.messages()]
    known = [row for row in known if interface is None or row[1].lower() == interface.lower()]
    if name is None:
        # A fault on every request should not take the watchdog and the path supervision with it.
        return [
            row[:3]
            for row in known
            if row[3] and row[2] not in (_ECHO, "Status-Server") and (interface or row[1] != "base")
        ]
    return [row[:3] for row in known if row[2].lower() == name.lower()]


def _argument(request: FaultRequest, editor: Editor, name: str) -> Any:
    action, key = request.action, "type"
    try:
        if isinstance(action, Close) and not editor.has_connections:
            raise ValueError("only a Diameter connection can be closed; use drop or down")
        if isinstance(action, Reject):
            if name in _WITHOUT_CAUSE:
                raise ValueError(f"{name} cannot carry a refusal; use drop")
            key = "code"
            return editor.code(action.code, action.experimental)
        if isinstance(action, Set | Remove):
            key, path = "field", action.field.split(".")
            editor.value(name, path, None)
            if isinstance(action, Set):
                key = "value"
                if action.value is None:
                    raise ValueError("needs a value; use remove to leave the field out")
                return editor.value(name, path, action.value)
    except ValueError as error:
        raise Inconsistent(("action", key), str(error)) from None
    return None
