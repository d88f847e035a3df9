"""GTPv2-C octets put together without the product's encoder."""

from corenet.journal.gtp_view import GtpView


def ie(ie_type, value, instance=0):
    data = bytes.fromhex(value) if isinstance(value, str) else value
    return bytes([ie_type]) + len(data).to_bytes(2) + bytes([instance]) + data


def message(*ies, number=32):
    body = b"".join(ies)
    return bytes([0x48, number]) + (8 + len(body)).to_bytes(2) + bytes(4) + b"\0\0\1\0" + body


def dissected(wire):
    """The `ies` of its item in the journal."""
    view = GtpView()
    return view.ies(view.decode(wire))


def leaves(value):
    """Its numbers and strings in their order, without the names of fields and of enumerated values."""
    if isinstance(value, dict):
        return [value["number"]] if "number" in value else leaves(list(value.values()))
    return [leaf for member in value for leaf in leaves(member)] if isinstance(value, list) else [value]
