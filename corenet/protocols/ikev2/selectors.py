"""Traffic selectors: narrowing, and the packets that they let through (RFC 7296 2.9 and 3.13.1, RFC 4301 4.4.1.1)."""

from collections.abc import Iterable, Sequence

from corenet.protocols.ikev2.payloads import Selector

_ANY_PORT = (0, 65535)
_MOST = 16


def narrowed(offered: Iterable[Selector], allowed: Sequence[Selector]) -> tuple[Selector, ...]:
    """What the two sets have in common."""
    common = (_common(one, other) for one in offered for other in allowed)
    return tuple(dict.fromkeys(filter(None, common)))[:_MOST]


def is_within(inner: Selector, outer: Iterable[Selector]) -> bool:
    return any(_common(inner, one) == inner for one in outer)


def admits(selectors: Iterable[Selector], address: bytes, protocol: int, port: int | None) -> bool:
    """Whether one end of a packet fits. For ICMP, `port` is the type and the code; a later fragment has none."""
    return any(
        len(one.first) == len(address)
        and one.first <= address <= one.last
        and one.protocol in (0, protocol)
        and (one.ports == _ANY_PORT or (port is not None and one.ports[0] <= port <= one.ports[1]))
        for one in selectors
    )


def _common(one: Selector, other: Selector) -> Selector | None:
    first, last = max(one.first, other.first), min(one.last, other.last)
    ports = max(one.ports[0], other.ports[0]), min(one.ports[1], other.ports[1])
    protocols = {one.protocol, other.protocol} - {0}
    if len(one.first) != len(other.first) or first > last or ports[0] > ports[1] or len(protocols) > 1:
        return None
    return Selector(first, last, max(protocols, default=0), ports)
