"""Differences that the texts allow, and that must fail nothing."""

from corenet.protocols.diameter.message import RawAvp
from corenet.protocols.gtp.message import RawIe
from corenet.protocols.ikev2.payloads import Notify, VendorId

_OF_THE_ATTACH = ("CER", "DER", "Create Session", "IKE_SA_INIT", "IKE_AUTH")
_FOR_DOCUMENTATION = 32473  # an enterprise number (RFC 5612)
_OWN_ELEMENTS = {
    "SWm": {"own": RawAvp(1, _FOR_DOCUMENTATION, 0, b"own")},  # RFC 6733 4.1
    "S2b": {"own": RawIe(255, 0, _FOR_DOCUMENTATION.to_bytes(2) + b"own")},  # TS 29.274 8.67
    "SWu": {"own": VendorId(b"own"), "status": Notify(60000, b"own")},  # RFC 7296 3.12 and 3.10.1
}


def reversed_order(message):
    """Only Session-Id has a fixed place (RFC 6733 8.8, TS 29.274 8.1, RFC 7296 2.5)."""

    def turned(group):
        names = [name for name in ("Session-Id", *reversed(group)) if name in group]
        return {name: turned(group[name]) if isinstance(group[name], dict) else group[name] for name in names}

    return turned(message.tree)


def vendor_elements(message):
    return message.tree | _OWN_ELEMENTS[message.interface]


def slow_attach(seconds):
    return lambda message: seconds * message.name.startswith(_OF_THE_ATTACH)


def slow_afterwards(seconds):
    return lambda message: seconds * (not message.name.startswith((*_OF_THE_ATTACH, "DPR")))
