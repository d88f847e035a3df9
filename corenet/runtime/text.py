"""Text that came from outside, made safe to show."""

import difflib
from collections.abc import Iterable


def printable(text: str) -> str:
    """Escapes control characters, so that a peer cannot add lines to a log or drive a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def quoted(value: str | bytes, limit: int = 100) -> str:
    text = value.decode(errors="backslashreplace") if isinstance(value, bytes) else value
    return f"'{printable(text[:limit])}{'...' if len(text) > limit else ''}'"


def suggestion(word: str, known: Iterable[str]) -> str:
    """The likely mend for a misspelt name: the nearest known one, or else all of them."""
    names = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word[:100].lower(), names, n=1)
    if nearest:
        return f"did you mean '{names[nearest[0]]}'?"
    return f"use one of: {', '.join(names.values())}" if names else "none is defined"


def host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
