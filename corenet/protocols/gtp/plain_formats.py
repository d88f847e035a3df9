"""The formats of the IEs whose values need no type of GTP's own: text, flags, options, a PLMN, QoS (TS 29.274 8)."""

from pycrate_core.charpy import Charpy
from pycrate_mobile import TS29274_GTPC as gtpc

from corenet.protocols.gtp import ie_classes
from corenet.protocols.gtp.formats import Flawed, Format, recurring
from corenet.protocols.gtp.instance_pool import InstancePool
from corenet.protocols.gtp.numbers import INDICATION_FLAGS
from corenet.protocols.identity import Plmn
from corenet.protocols.qos import Ambr, Qos
from corenet.runtime.tables import one_copy

_Options = tuple[tuple[int, bytes], ...]

_LONGEST_APN, _LONGEST_OPTIONS = 100, 253

_AMBR = InstancePool(gtpc.AMBR)
_APN_LABEL = InstancePool(ie_classes.apn_label)
_DIGITS = InstancePool(ie_classes.Digits)
_INDICATION = InstancePool(ie_classes.Indication)
_OPTION = InstancePool(ie_classes.Option)
_OPTIONS_HEADER = InstancePool(ie_classes.options_header)
_QOS = InstancePool(gtpc.BearerQoS)
_SERVING_NETWORK = InstancePool(gtpc.ServingNetwork)


def _kilobits(rates: Ambr | None) -> list[int]:
    """The rates in kbit/s, rounded up (8.7, 8.15)."""
    return [-(-rate // 1000) for rate in rates or (0, 0)]


def _encode_ambr(ambr: Ambr) -> bytes:
    return _AMBR.write(_kilobits(ambr))


def _decode_ambr(data: bytes) -> Ambr:
    return Ambr(*(rate * 1000 for rate in _AMBR.read(data).get_val()))


def _encode_qos(qos: Qos) -> bytes:
    """Encodes Bearer QoS (8.15). The four bit rates are zero for a non-GBR bearer; a set PCI or PVI means disabled."""
    rates = _kilobits(qos.mbr) + _kilobits(qos.gbr)
    return _QOS.write([0, not qos.may_preempt, qos.arp, 0, not qos.preemptable, qos.qci, *rates, b""])


def _decode_qos(data: bytes) -> Qos:
    _, pci, arp, _, pvi, qci, *rates, _ = _QOS.read(data).get_val()
    mbr, gbr = (Ambr(up * 1000, down * 1000) if up or down else None for up, down in (rates[:2], rates[2:]))
    return Qos(qci, arp, not pci, not pvi, mbr, gbr)


def _encode_apn(apn: str) -> bytes:
    return b"".join(_APN_LABEL.write([len(label), label]) for label in apn.encode().split(b"."))


def _decode_apn(data: bytes) -> str:
    """Decodes an APN. An empty label ends it, as in DNS."""
    if len(data) > _LONGEST_APN:
        raise ValueError(f"it is longer than {_LONGEST_APN} octets")
    labels, rest = [], Charpy(data)
    try:
        while rest.len_bit() and (label := _APN_LABEL.read(rest)["Value"]()):
            labels.append(label.decode("latin-1"))
    except ValueError:
        raise ValueError("it is not a sequence of labels, each with its length in front") from None
    return ".".join(labels)


def _encode_indication(flags: frozenset[str]) -> bytes:
    """Encodes the flags by position, since pycrate has other names for three of them."""
    if unknown := flags.difference(INDICATION_FLAGS):
        raise ValueError(f"there is no flag {min(unknown)}")
    bits = [flag in flags for flag in INDICATION_FLAGS]
    octets = [bits[at : at + 8] or [False] * 8 for at in range(0, 80, 8)]
    return _INDICATION.write([*octets, b""])[: len(bits) // 8]


def _decode_indication(data: bytes) -> frozenset[str]:
    octets = _INDICATION.read(data).get_val()[: min(len(data), len(INDICATION_FLAGS) // 8)]
    bits = (bit for octet in octets for bit in octet)
    flags = frozenset(flag for flag, bit in zip(INDICATION_FLAGS, bits, strict=False) if bit)
    if len(data) < 2:
        raise Flawed("it has fewer than 2 octets", flags, is_short=True)
    return flags


def _encode_options(options: _Options) -> bytes:
    units = (_OPTION.write([number, len(content), content]) for number, content in options)
    return _OPTIONS_HEADER.write({"Ext": 1, "Prot": 0}) + b"".join(units)


def _decode_options(data: bytes) -> _Options:
    if len(data) > _LONGEST_OPTIONS:
        raise ValueError("it is longer than TS 24.008 10.5.6.3 allows")
    options, rest = [], Charpy(data[1:])  # whatever the first octet says, it means PPP
    try:
        while rest.len_bit():
            number, _, content = _OPTION.read(rest).get_val()
            options.append((number, content))
    except ValueError:
        raise ValueError("its last option runs past its end") from None
    return tuple(options)


def _decode_pco(data: bytes) -> _Options:
    """Decodes PCO. The limit of TS 24.008 10.5.6.3 counts two octets that the IE does not hold (8.13)."""
    options = _decode_options(data)
    if len(data) > _LONGEST_OPTIONS - 2:
        raise Flawed("it is longer than TS 24.008 10.5.6.3 allows", options)
    return options


def _decode_digits(data: bytes) -> str:
    if len(data) > 8:
        raise ValueError("it has more than 16 digits")
    digits: str = _DIGITS.read(data).decode()
    # pycrate stops at the first filler, whatever follows it.
    if not digits.isdigit() or data[(len(digits) + 1) // 2 :].strip(b"\xff"):
        raise ValueError("it is not a string of TBCD digits")
    return one_copy(digits)


def _encode_digits(digits: str) -> bytes:
    return _DIGITS.write(digits.lower())


def _encode_plmn(plmn: Plmn) -> bytes:
    return _SERVING_NETWORK.write([str(plmn), b""])


def _decode_plmn(data: bytes) -> Plmn:
    digits = _SERVING_NETWORK.read(data)["PLMN"].decode()
    plmn = Plmn(digits[:3], digits[3:])
    # pycrate gives a nibble over 9 as two digits.
    if len(digits) > 6 or _encode_plmn(plmn) != data[:3]:
        raise ValueError("it is not an MCC and an MNC")
    return plmn


PLAIN = {
    "digits": Format(_decode_digits, _encode_digits),
    "plmn": recurring(_decode_plmn, _encode_plmn),
    "ambr": recurring(_decode_ambr, _encode_ambr),
    "qos": recurring(_decode_qos, _encode_qos),
    "apn": recurring(_decode_apn, _encode_apn),
    "indication": recurring(_decode_indication, _encode_indication),
    "options": recurring(_decode_options, _encode_options),
}
PCO = recurring(_decode_pco, _encode_options)
