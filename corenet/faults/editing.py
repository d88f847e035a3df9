"""The interface through which a fault changes a message of any protocol, and the helpers of its editors."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from struct import error as StructError
from typing import Any, Protocol

from corenet.policy.decision import Code

LARGEST_VALUE = 16_384


class Editor(Protocol):
    """Makes changed copies of one protocol's messages. The methods that take a user's input raise ValueError."""

    header_size: int
    has_connections: bool

    def messages(self) -> Iterator[tuple[str, str, bool]]:
        """The protocol's messages: the interface and name of each, and whether it is a request."""

    def code(self, number: int, experimental: bool | None) -> Code: ...
    def value(self, message_name: str, path: Sequence[str], shown: Any) -> Any:
        """Converts a field's value from the form that the journal shows. With None, it checks only the path."""

    def with_field(self, message: Any, path: Sequence[str], value: Any) -> Any: ...
    def as_refusal(self, answer: Any, code: Code) -> Any: ...
    def copies(self, message: Any) -> tuple[Any, Any]: ...
    def refusal_values(self, request: Any, code: Code) -> dict[str, Any]: ...


def with_value(values: dict[str, Any], path: Sequence[str], value: Any) -> dict[str, Any]:
    """A copy of `values` with `value` at `path`. None removes the field. Where a group repeats, each is changed."""
    if len(path) == 1:
        return values | {path[0]: value}
    inner = values.get(path[0])
    if isinstance(inner, list):
        return values | {path[0]: [with_value(group, path[1:], value) for group in inner]}
    if not isinstance(inner, dict) and value is None:
        return values
    return values | {path[0]: with_value(inner if isinstance(inner, dict) else {}, path[1:], value)}


def raw_octets(shown: Any) -> bytes | None:
    if not (isinstance(shown, dict) and list(shown) == ["hex"]):
        return None
    with fitting("hex", "hexadecimal digits, in pairs"):
        return bytes.fromhex(shown["hex"] or "")


def whole_number(shown: Any) -> int:
    return int(shown, 16) if shown.lower().startswith("0x") else int(shown)


@contextmanager
def fitting(name: str, expected: str) -> Iterator[None]:
    """Turns whatever the conversion of a user's value raises into a ValueError that says what is expected."""
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, OSError, StructError):
        raise ValueError(f"{name} takes {expected}") from None
