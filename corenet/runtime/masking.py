"""Keeps subscribers' keys out of messages that quote a user's file or body."""

import re

SEPARATOR = r"[\s:-]"  # what the key parser skips between digits, in any number and any place

_SHORTEST_KEY = 32
_TELLING = 20  # digits: more than an IMSI or an IMEI has, and enough to catch a key with a typing error
_TELLING_WHEN_CUT = 4
_ESCAPED_SPACE = r"\\(?:[tnr]|x(?:0[bc]|1[c-f]|85|a0)|u(?:1680|20[025][0-9a-f]|3000))"  # as `printable` writes it
_BETWEEN = re.compile(f"{SEPARATOR}|{_ESCAPED_SPACE}")
_DIGITS = re.compile(rf"[0-9a-fA-F](?:(?:{_BETWEEN.pattern})*+[0-9a-fA-F])*+")
_CUT = re.compile(rf"(?:{_BETWEEN.pattern})*+\.\.\.'")  # as `quoted` ends a long value
_KEY = re.compile(rf"(?:[0-9a-fA-F]{SEPARATOR}*+){{{_SHORTEST_KEY}}}")


def holds_key(text: str) -> bool:
    return len(text) >= _SHORTEST_KEY and bool(_KEY.search(text))


def without_keys(text: str) -> str:
    """Masks whatever looks like a key.

    A key may stand in the wrong column, or a slip such as `k:465b...` may make it part of a name.
    """

    def masked(digits: re.Match[str]) -> str:
        count = len(_BETWEEN.sub("", digits[0]))
        if count >= _TELLING_WHEN_CUT and _CUT.match(text, digits.end()):
            return ""
        return "..." if count >= _TELLING else digits[0]

    return _DIGITS.sub(masked, text)
