"""The addresses that a PDN connection asks for. All zeros stands for any address of that family."""

from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.gtp.values import Paa

DUAL_STACK = Paa("0.0.0.0", "::", 0)


def addresses_under(subscribed: ApnConfiguration, wanted: Paa) -> Paa:
    """Narrows what the UE wants to the subscribed families, and fills in any static address (TS 29.274 7.2.1)."""
    ipv4, ipv6, length = subscribed.ipv4 and wanted.ipv4, subscribed.ipv6 and wanted.ipv6, wanted.prefix_length
    for static in subscribed.static_addresses:
        if ":" not in static and ipv4 == DUAL_STACK.ipv4:
            ipv4 = static
        elif ":" in static and ipv6 == DUAL_STACK.ipv6:
            ipv6, length = static, 64
    return Paa(ipv4 or None, ipv6 or None, length if ipv6 else 0)
