"""A fast path behind three formats whose values differ from call to call in one field: F-TEID, PAA and Charging ID.

pycrate writes or reads each IE once with zeros in that field, which it would only copy, and the octets are put in.
It saves 14% of an attach's instructions. tests/protocols/test_templates.py holds it to pycrate alone.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from corenet.protocols.gtp.formats import MOST_KEPT, Format

_FTEID_SIZES = (9, 21, 25)  # with an IPv4 address, an IPv6 address, or both


def fteid(plain: Format, make: Callable[..., Any]) -> Format:
    """The F-TEID (TS 29.274 8.22), whose TEID follows the first octet. `make` takes the four fields of a value."""
    read = lru_cache(MOST_KEPT)(plain.decode)

    @lru_cache(MOST_KEPT)
    def template(interface_type: int, ipv4: str | None, ipv6: str | None) -> bytes:
        return plain.encode(make(interface_type, 0, ipv4, ipv6))

    def decode(data: bytes) -> Any:
        if len(data) not in _FTEID_SIZES:
            return plain.decode(data)
        interface_type, _, ipv4, ipv6 = read(data[:1] + b"\0\0\0\0" + data[5:])
        return make(interface_type, int.from_bytes(data[1:5]), ipv4, ipv6)

    def encode(value: Any) -> bytes:
        interface_type, teid, ipv4, ipv6 = value
        if type(teid) is not int or teid >> 32:
            return plain.encode(value)
        data = template(interface_type, ipv4, ipv6)
        return data[:1] + teid.to_bytes(4) + data[5:]

    return Format(decode, encode)


def paa(plain: Format, make: Callable[..., Any], addresses_of: Callable[[Any], bytes]) -> Format:
    """The PAA (8.14), which ends in its addresses."""

    @lru_cache(MOST_KEPT)
    def head(has_ipv4: bool, has_ipv6: bool) -> bytes:
        return plain.encode(make("0.0.0.0" if has_ipv4 else None, "::" if has_ipv6 else None))[:1]

    return Format(plain.decode, lambda value: head(bool(value.ipv4), bool(value.ipv6)) + addresses_of(value))


def charging_id(plain: Format) -> Format:
    """The Charging ID (8.29), which starts with its number."""
    template = lru_cache(1)(plain.encode)

    def encode(value: Any) -> bytes:
        return plain.encode(value) if type(value) is not int or value >> 32 else value.to_bytes(4) + template(0)[4:]

    return Format(plain.decode, encode)
