"""Subscriber, equipment and network identities (TS 23.003)."""

import re
from enum import Enum, IntEnum
from functools import lru_cache
from typing import NamedTuple

from corenet.runtime.tables import one_copy

WILDCARD_APN = "*"

_recent = lru_cache(256)  # one attach reads the same few names many times

_IMSI = re.compile(r"[0-9]{6,15}")
_IMEI = re.compile(r"[0-9]{14,16}")
_APN = re.compile(r"[a-z0-9]([a-z0-9-]*[a-z0-9])?(\.[a-z0-9]([a-z0-9-]*[a-z0-9])?)*")
_OPERATOR_IDENTIFIER = re.compile(r"\.mnc[0-9]{2,3}\.mcc[0-9]{3}\.gprs\.?\Z")
_NETWORK_NAME = re.compile(r"(?:^|\.)mnc([0-9]{2,3})\.mcc([0-9]{3})(?:\.|\Z)", re.IGNORECASE)
_LIMITED_SERVICE = re.compile(r"imei([0-9]{14,16})|mac[0-9a-f]{12}", re.IGNORECASE)
_SWAP_NIBBLES = bytes((octet >> 4 | octet << 4) & 0xFF for octet in range(256))


@_recent
def is_imsi(text: str) -> bool:
    return _IMSI.fullmatch(text) is not None


@_recent
def is_imei(text: str) -> bool:
    """True for 14 digits, for an IMEI with its check or spare digit, and for an IMEISV."""
    return _IMEI.fullmatch(text) is not None


def equipment_key(imei: str) -> str:
    """TAC and serial number: what an IMEI and an IMEISV of one device share (6.2)."""
    return imei[:14]


def are_two_devices(one: str | None, other: str | None) -> bool:
    """Whether both IMEIs are known and belong to different devices."""
    return bool(one and other and equipment_key(one) != equipment_key(other))


def device_key(imei: str | None) -> str:
    """The key of a device in a table of users, where an authenticated user stands under the IMSI itself."""
    return f"IMEI {equipment_key(imei or '')}"


def claim_key(imsi: str) -> str:
    """The key of an unproven IMSI in a table of users.

    It is filed apart from a proven one, so that it cannot stand for the subscriber.
    """
    return f"claim {imsi}"


def imei_of_15_digits(imei: str) -> str:
    """An IMEI in its 15-digit form. Fifteen digits stay as they came; other forms get the spare digit, 0 (6.2.1)."""
    return imei if len(imei) == 15 else imei[:14] + "0"


def encode_tbcd(digits: str) -> bytes:
    return bytes.fromhex(digits + "f" * (len(digits) % 2)).translate(_SWAP_NIBBLES)


def decode_tbcd(data: bytes) -> str:
    digits = data.translate(_SWAP_NIBBLES).hex().rstrip("f")
    if not digits.isdigit():
        raise ValueError("it is not a string of TBCD digits")
    return one_copy(digits)


@_recent
def apn_name(apn: str) -> str:
    """The network identifier in lower case: case and the operator identifier do not tell APNs apart (9.1)."""
    return _OPERATOR_IDENTIFIER.sub("", apn.lower())


@_recent
def is_apn(name: str) -> bool:
    return len(name) <= 62 and _APN.fullmatch(name) is not None


class Plmn(NamedTuple):
    """A PLMN identity. MNC 12 and MNC 012 are different networks, though their domain names are the same."""

    mcc: str
    mnc: str

    def __str__(self) -> str:
        return self.mcc + self.mnc

    @property
    def domain(self) -> str:
        return f"mnc{self.mnc.zfill(3)}.mcc{self.mcc}.3gppnetwork.org"

    @property
    def realm(self) -> str:
        return f"epc.{self.domain}"

    @property
    def operator_identifier(self) -> str:
        """The APN Operator Identifier (9.1.2)."""
        return f"mnc{self.mnc:0>3}.mcc{self.mcc}.gprs"

    def issued(self, imsi: str) -> bool:
        return imsi.startswith(self.mcc + self.mnc)


def is_roaming(imsi: str, visited_network: str | None, own: Plmn) -> bool:
    """Whether a Visited-Network-Identifier names another network than the one that issued the IMSI."""
    if not visited_network:
        return False
    named = _NETWORK_NAME.search(visited_network)
    if named is None:
        return True
    mnc, mcc = f"{named[1]:0>3}", named[2]
    if own.issued(imsi):
        return (mcc, mnc) != (own.mcc, f"{own.mnc:0>3}")
    # The length of a foreign MNC is unknown, so either reading counts.
    return not imsi.startswith((mcc + mnc, mcc + mnc.removeprefix("0")))


class AkaMethod(IntEnum):
    """EAP-AKA or EAP-AKA', by its EAP type number."""

    AKA = 23
    AKA_PRIME = 50

    @property
    def title(self) -> str:
        return "EAP-AKA" if self is AkaMethod.AKA else "EAP-AKA'"


class NaiKind(Enum):
    PERMANENT = "permanent identity"
    PSEUDONYM = "pseudonym"
    REAUTHENTICATION = "fast re-authentication identity"
    IMEI = "IMEI"
    MAC = "MAC address"
    UNRECOGNISED = "unrecognised identity"


# 19.3.2, 19.3.4 and 19.3.5
LEADING_DIGIT = {
    (NaiKind.PERMANENT, AkaMethod.AKA): "0",
    (NaiKind.PSEUDONYM, AkaMethod.AKA): "2",
    (NaiKind.REAUTHENTICATION, AkaMethod.AKA): "4",
    (NaiKind.PERMANENT, AkaMethod.AKA_PRIME): "6",
    (NaiKind.PSEUDONYM, AkaMethod.AKA_PRIME): "7",
    (NaiKind.REAUTHENTICATION, AkaMethod.AKA_PRIME): "8",
}
_BY_LEADING_DIGIT = {digit: meaning for meaning, digit in LEADING_DIGIT.items()}


class Nai(NamedTuple):
    """A parsed network access identifier (19.3)."""

    kind: NaiKind
    username: str
    method: AkaMethod | None = None
    imsi: str | None = None
    imei: str | None = None


@_recent
def parse_nai(text: str) -> Nai:
    """Reads every form of 19.3: root, decorated, emergency, temporary and high-priority."""
    username, _, realm = text.rstrip("\0").partition("@")
    username = username.rpartition("!")[2].removesuffix("#hpa")
    if realm.lower() == "sos.invalid" and (limited := _LIMITED_SERVICE.fullmatch(username)):
        return Nai(NaiKind.IMEI if limited[1] else NaiKind.MAC, username, imei=limited[1])
    kind, method = _BY_LEADING_DIGIT.get(username[:1], (NaiKind.UNRECOGNISED, None))
    if kind is not NaiKind.PERMANENT:
        return Nai(kind, username, method)
    if is_imsi(username[1:]):
        return Nai(kind, username, method, imsi=one_copy(username[1:]))
    return Nai(NaiKind.UNRECOGNISED, username, method)


def is_emergency_nai(text: str) -> bool:
    """Whether it is an emergency NAI (19.3.6 and 19.3.9)."""
    return text.lower().partition("@")[2].startswith(("sos.nai.", "sos.invalid")) or text.lower().startswith("sos.nai.")


@_recent
def root_nai(imsi: str, plmn: Plmn, method: AkaMethod | None = None) -> str:
    """The root NAI of an IMSI.

    With no method, the form without a leading digit that names a user on S6b and in Mobile-Node-Identifier.
    """
    digit = LEADING_DIGIT[NaiKind.PERMANENT, method] if method else ""
    return f"{digit}{imsi}@nai.{plmn.realm}"


def imei_nai(imei: str) -> str:
    """The emergency NAI for limited service state (19.3.6)."""
    return f"imei{imei_of_15_digits(imei)}@sos.invalid"


@_recent
def imsi_in_user_name(user_name: str) -> str | None:
    """The IMSI of a User-Name outside EAP: bare or with a realm, and tolerating a method digit before 15 digits."""
    username = user_name.partition("@")[0]
    return username if is_imsi(username) else parse_nai(user_name).imsi


def node_identity(node: str, instance: str | None, realm: str) -> str:
    """A node's Diameter identity, which is its Origin-Host."""
    return f"{node}-{instance}.{realm}" if instance else f"{node}.{realm}"
