"""The records that IEs hold (TS 29.274 8), which pycrate's classes read and write, and the table of all formats.

A decoder raises ValueError for a short or senseless value, and ignores surplus octets at its end (7.7.7).
"""

import socket
from functools import lru_cache
from math import ceil, inf
from typing import NamedTuple

from pycrate_mobile import TS29274_GTPC as gtpc

from corenet.protocols.gtp import ie_classes, templates
from corenet.protocols.gtp.formats import INTEGER_NUMBER, MOST_KEPT, NUMBERS, UNSIGNED, Flawed, Format, recurring
from corenet.protocols.gtp.instance_pool import InstancePool
from corenet.protocols.gtp.numbers import CAUSE_NAMES, PdnType
from corenet.protocols.gtp.plain_formats import PCO, PLAIN
from corenet.protocols.qos import Ambr

Options = tuple[tuple[int, bytes], ...]

_PDN_TYPES_WITHOUT_ADDRESS = (4, 5)  # non-IP and Ethernet
_LONGEST_SSID = 32

_ADDRESS = InstancePool(gtpc.IPAddress)
_CAPACITY = InstancePool(ie_classes.apn_and_capacity)
_CAUSE = InstancePool(ie_classes.Cause)
_FQ_CSID = InstancePool(ie_classes.fq_csid)
_FTEID = InstancePool(gtpc.FTEID)
_NODE = InstancePool(gtpc.NodeIdent)
_PAA = InstancePool(gtpc.PAA)
_SUBNET = InstancePool(gtpc.IP4CP)
_TIMER = InstancePool(gtpc.EPCTimer)
_TWAN = InstancePool(gtpc.TWANIdentifier)


@lru_cache(MOST_KEPT)
def pack_address(address: str) -> bytes:
    return socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address)


@lru_cache(MOST_KEPT)
def unpack_address(data: bytes) -> str:
    return socket.inet_ntop(socket.AF_INET6 if len(data) == 16 else socket.AF_INET, data)


class Cause(NamedTuple):
    """The value of a Cause IE (8.4)."""

    code: int
    offending_ie: tuple[int, int] | None = None  # type and instance
    in_bearer_context: bool = False

    def __str__(self) -> str:
        return f"{self.code} {CAUSE_NAMES.get(self.code, '')}".rstrip()

    @property
    def is_success(self) -> bool:
        return 16 <= self.code < 64

    def encode(self) -> bytes:
        offender = [self.offending_ie[0], 0, 0, self.offending_ie[1]] if self.offending_ie else None
        return _CAUSE.write([self.code, 0, 0, self.in_bearer_context, 0, offender])

    @classmethod
    def decode(cls, data: bytes) -> "Cause":
        element = _CAUSE.read(data)
        code, offender = element["Val"](), element["OffendingIE"]
        offending_ie = None if offender.get_trans() else (offender["Type"](), offender["Inst"]())
        if code in (0, 1):
            raise Flawed(f"the cause {code} is reserved", cls(code, offending_ie))
        return cls(code, offending_ie, bool(element["BCE"]()) and not cls(code).is_success)


class Fteid(NamedTuple):
    """A fully qualified TEID (8.22)."""

    interface_type: int
    teid: int
    ipv4: str | None = None
    ipv6: str | None = None

    @classmethod
    def at(cls, interface_type: int, teid: int, address: str) -> "Fteid":
        return cls(interface_type, teid, None, address) if ":" in address else cls(interface_type, teid, address)

    @property
    def addresses(self) -> list[str]:
        return list(filter(None, (self.ipv4, self.ipv6)))

    def encode(self) -> bytes:
        interface_type, teid, ipv4, ipv6 = self
        addresses = {4: pack_address(ipv4)} if ipv4 else {}
        if ipv6:
            addresses[5] = pack_address(ipv6)
        return _FTEID.write({0: bool(ipv4), 1: bool(ipv6), 2: interface_type, 3: teid, **addresses})

    @classmethod
    def decode(cls, data: bytes) -> "Fteid":
        element = _FTEID.read(data)
        ipv4 = unpack_address(element["IPv4Addr"]()) if element["V4"]() else None
        ipv6 = unpack_address(element["IPv6Addr"]()) if element["V6"]() else None
        if not (ipv4 or ipv6):
            raise ValueError("it has neither an IPv4 nor an IPv6 address")
        return cls(element["IF"](), element["TEID_GREKey"](), ipv4, ipv6)


class Paa(NamedTuple):
    """A PDN Address Allocation (8.14). In a request, a zero address asks for one of its family."""

    ipv4: str | None = None
    ipv6: str | None = None
    prefix_length: int = 64

    def packed(self) -> bytes:
        """The prefix length and the addresses, which pycrate takes as one field."""
        ipv6 = bytes([self.prefix_length]) + pack_address(self.ipv6) if self.ipv6 else b""
        return ipv6 + pack_address(self.ipv4) if self.ipv4 else ipv6

    def encode(self) -> bytes:
        pdn_type = PdnType.IPV4V6 if self.ipv4 and self.ipv6 else PdnType.IPV4 if self.ipv4 else PdnType.IPV6
        return _PAA.write([0, pdn_type, self.packed()])

    @classmethod
    def decode(cls, data: bytes) -> "Paa":
        """Decodes a PAA. A PDN type other than IP gives no address of either family."""
        _, pdn_type, address = _PAA.read(data).get_val()
        if pdn_type in _PDN_TYPES_WITHOUT_ADDRESS:
            return cls()
        # pycrate gives the prefix length and the addresses as one field.
        size = {PdnType.IPV4: 4, PdnType.IPV6: 17, PdnType.IPV4V6: 21}.get(pdn_type)
        if size is None:
            raise Flawed(f"the PDN type {pdn_type} is reserved", cls())
        if len(address) < size:
            raise ValueError(f"it has {len(data)} octets and needs {size + 1}")
        ipv4 = None if pdn_type == PdnType.IPV6 else unpack_address(address[size - 4 : size])
        return cls(ipv4) if pdn_type == PdnType.IPV4 else cls(ipv4, unpack_address(address[1:17]), address[0])


class TwanIdentifier(NamedTuple):
    """A TWAN Identifier (8.100). `flags` and `rest`, in hex, keep what follows the BSSID."""

    ssid: str
    bssid: str | None = None
    flags: int = 0
    rest: str = ""

    def encode(self) -> bytes:
        ssid, bssid = self.ssid.encode("latin-1"), bytes.fromhex((self.bssid or "").replace(":", ""))
        data = _TWAN.write({"BSSIDI": bool(bssid), "SSID": {"Val": ssid}, "BSSID": bssid or None})
        return bytes([data[0] | self.flags]) + data[1:] + bytes.fromhex(self.rest)

    @classmethod
    def decode(cls, data: bytes) -> "TwanIdentifier":
        flags = data[0] & ~1 if data else 0
        element = _TWAN.read(bytes([data[0] & 1]) + data[1:] if flags else data)
        ssid, bssid = element["SSID"]["Val"](), element["BSSID"]().hex(":") if element["BSSIDI"]() else None
        value = cls(ssid.decode("latin-1"), bssid, flags, element["ext"]().hex())
        if len(ssid) > _LONGEST_SSID:
            raise Flawed(f"its SSID has {len(ssid)} octets, and may have {_LONGEST_SSID}", value)
        if flags:
            try:
                _TWAN.read(data)
            except ValueError:
                raise Flawed("its flags announce more than follows", value) from None
        return value


class NodeIdentifier(NamedTuple):
    """A Node Identifier (8.107): a Diameter identity and its realm. `rest` keeps what follows them."""

    name: str
    realm: str
    rest: bytes = b""

    def encode(self) -> bytes:
        return _NODE.write([{"Val": self.name.encode("latin-1")}, {"Val": self.realm.encode("latin-1")}, self.rest])

    @classmethod
    def decode(cls, data: bytes) -> "NodeIdentifier":
        try:
            (_, name), (_, realm), rest = _NODE.read(data).get_val()
        except ValueError as error:
            raise Flawed(str(error), data, is_short=True) from None
        return cls(name.decode("latin-1"), realm.decode("latin-1"), rest)


class FqCsid(NamedTuple):
    """A fully qualified PDN Connection Set Identifier (8.62)."""

    node_type: int  # 0 for an IPv4 address, 1 for IPv6, 2 for a number within a PLMN
    node: bytes
    csids: tuple[int, ...]

    def encode(self) -> bytes:
        node_type, node, csids = self
        return _FQ_CSID.write({"NodeIDType": node_type, "NumCSIDs": len(csids), "NodeAddr": node, "CSIDs": list(csids)})

    @classmethod
    def decode(cls, data: bytes) -> "FqCsid":
        element = _FQ_CSID.read(data)
        if (node_type := element["NodeIDType"]()) > 2:
            raise ValueError(f"the Node-ID type {node_type} is reserved")
        return cls(node_type, element["NodeAddr"](), tuple(element["CSIDs"]()))


class Subnet(NamedTuple):
    """IPv4 Configuration Parameters (8.97)."""

    prefix_length: int
    router: str

    def encode(self) -> bytes:
        return _SUBNET.write([self.prefix_length, pack_address(self.router), b""])

    @classmethod
    def decode(cls, data: bytes) -> "Subnet":
        prefix_length, router, _ = _SUBNET.read(data).get_val()
        return cls(prefix_length, unpack_address(router))


class Seconds(float):
    """An EPC Timer (8.87). It is rounded up to what the format can hold."""

    _UNITS = (2, 60, 600, 3600, 36_000, 60, 60, inf)

    def encode(self) -> bytes:
        index = next((index for index, unit in enumerate(self._UNITS[:5]) if self <= 31 * unit), None)
        return _TIMER.write([7, 0, b""] if index is None else [index, ceil(self / self._UNITS[index]), b""])

    @classmethod
    def decode(cls, data: bytes) -> "Seconds":
        index, count, _ = _TIMER.read(data).get_val()
        unit = cls._UNITS[index]
        return cls(unit if unit == inf else unit * count)

    @classmethod
    def next_above(cls, seconds: float) -> "Seconds":
        timer = FORMATS["timer"]
        rounded: Seconds = timer.decode(timer.encode(cls(seconds)))
        return rounded


class ApnCapacity(NamedTuple):
    """An APN and Relative Capacity (8.115)."""

    apn: str
    capacity: int  # percent of the PGW's

    def encode(self) -> bytes:
        return _CAPACITY.write({"RelativeCapacity": self.capacity, "APN": PLAIN["apn"].encode(self.apn)})

    @classmethod
    def decode(cls, data: bytes) -> "ApnCapacity":
        capacity, _, apn, _ = _CAPACITY.read(data).get_val()
        return cls(PLAIN["apn"].decode(apn), capacity)


@lru_cache(MOST_KEPT)
def whole_kilobits(ambr: Ambr) -> Ambr:
    """The AMBR as GTP can carry it: kbit/s, rounded up (8.7)."""
    return Ambr(*(rate + -rate % 1000 for rate in ambr))


def _decode_address(data: bytes) -> str:
    if len(data) not in (4, 16):
        raise ValueError(f"it has {len(data)} octets, and must have 4 or 16")
    address: str = _ADDRESS.read(data).decode()
    return address


FORMATS = {
    **UNSIGNED,
    **PLAIN,
    "octets": Format(bytes, bytes),
    "number": INTEGER_NUMBER,
    "address": Format(_decode_address, lambda address: _ADDRESS.write(pack_address(address))),
    "cause": recurring(Cause.decode, Cause.encode),
    "fteid": templates.fteid(Format(Fteid.decode, Fteid.encode), Fteid),
    "paa": templates.paa(Format(Paa.decode, Paa.encode), Paa, Paa.packed),
    "twan": recurring(TwanIdentifier.decode, TwanIdentifier.encode),
    "node": recurring(NodeIdentifier.decode, NodeIdentifier.encode),
    "timer": recurring(Seconds.decode, Seconds.encode),
    "capacity": recurring(ApnCapacity.decode, ApnCapacity.encode),
    "subnet": recurring(Subnet.decode, Subnet.encode),
}
_FORMATS_OF_ONE_IE = {**NUMBERS, (78, "options"): PCO, (94, "uint32"): templates.charging_id(NUMBERS[94, "uint32"])}


def format_of(ie_type: int, name: str) -> Format:
    """The format of that name, or a closer one that the IE has to itself."""
    return _FORMATS_OF_ONE_IE.get((ie_type, name)) or FORMATS[name]
