"""Every IE of a message, field by field, for people to read. Nothing that the core decides rests on it."""

import json
import struct
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

from pycrate_core.charpy import Charpy
from pycrate_core.elt import Alt, Array, Envelope, Sequence
from pycrate_mobile import TS29274_GTPC as gtpc

from corenet.protocols.element_cache import LARGEST_KEPT
from corenet.protocols.gtp import ie_classes
from corenet.protocols.gtp.dictionary import EMPTY_LAYOUT, Layout
from corenet.protocols.gtp.display_classes import new_element
from corenet.protocols.gtp.formats import MOST_KEPT
from corenet.protocols.gtp.instance_pool import InstancePool
from corenet.protocols.gtp.numbers import Container
from corenet.protocols.gtp.values import FORMATS, Paa, unpack_address

Json = dict[str, Any]

_IE_HEADER = struct.Struct(">BHB")
_MOST_IES, _MOST_NESTING = 512, 4
# pycrate reads in the thread that serves the peers, so a message has an allowance. Making an instance counts as octets.
_MOST_OCTETS, _COST_OF_AN_INSTANCE, _COST_OF_A_LARGE_ONE = 4096, 16, 128
_LARGE = frozenset((54, 55, 77, 86, *range(103, 109), 121, 129, 159, 177))
_GROUPS = {  # table 8.1-1
    93: "Bearer Context",
    109: "PDN Connection",
    180: "Overload Control Information",
    181: "Load Control Information",
    191: "Remote UE Context",
    195: "SCEF PDN Connection",
    208: "V2X Context",
    209: "PC5 QoS Parameters",
    214: "PGW Change Info",
}
_TEXTS = ("SSID", "TWANOpeName", "NodeName", "NodeRealm", "SCEFID")
_MISNAMED_FLAGS = {("Octet5", "PCSI"): "PSCI", ("Octet9", "spare"): "NSPUSI"}  # in pycrate, against figure 8.12-1
_CONTAINER_NAMES = ie_classes.Option()["ID"].get_dic()
_ADDRESS_SIZES = {Container.PCSCF_IPV4: 4, Container.DNS_IPV4: 4, Container.PCSCF_IPV6: 16, Container.DNS_IPV6: 16}
# Those that differ from call to call. Most other classes change themselves as they read.
_POOLS = {ie_type: InstancePool(partial(new_element, ie_type)) for ie_type in (87, 94, 183, 188)}


def dissect(body: bytes, layout: Layout) -> list[Json]:
    """The IEs that follow a header. Each has `value`, or `ies` if it is grouped, or a `problem`."""
    return _Dissector().ies(body, layout, 0)


class _Dissector:
    """Dissects the IEs of one message, within a limit on their number and their octets."""

    def __init__(self) -> None:
        self._ies_left, self._octets_left = _MOST_IES, _MOST_OCTETS

    def ies(self, data: bytes, layout: Layout, depth: int) -> list[Json]:
        ies: list[Json] = []
        offset = 0
        while offset < len(data):
            ie_type, length, instance = _IE_HEADER.unpack(data[offset : offset + 4].ljust(4, b"\0"))
            role, end = layout.by_key.get(ie_type << 4 | instance & 0xF), offset + 4 + length
            name = role.name if role else _GROUPS.get(ie_type) or gtpc.GTPCIETagDesc_dict.get(ie_type, f"IE {ie_type}")
            ie, content = {"name": name, "type": ie_type, "instance": instance & 0xF}, data[offset + 4 : end]
            if end > len(data) or self._ies_left <= 0:
                problem = "it runs past the end" if end > len(data) else "there are too many IEs to show the rest"
                return [*ies, ie | {"hex": data[offset + 4 :].hex(), "problem": problem}]
            self._ies_left -= 1
            if ie_type in _GROUPS and depth < _MOST_NESTING:
                ies.append(ie | {"ies": self.ies(content, role.members if role else EMPTY_LAYOUT, depth + 1)})
            else:
                ies.append(ie | {"hex": content.hex()} | self._content(ie_type, content))
            offset = end
        return ies

    def _content(self, ie_type: int, data: bytes) -> Json:
        if ie_type in _GROUPS:
            return {"problem": "it is nested too deeply"}
        if ie_type not in gtpc.GTPCIETags_dict:
            return {"problem": "there is no decoder for its type"}
        cost = len(data) + (_COST_OF_A_LARGE_ONE if ie_type in _LARGE else _COST_OF_AN_INSTANCE)
        if cost > self._octets_left:
            return {"problem": "the message is too long to show this in detail"}
        self._octets_left -= cost
        content: Json = json.loads(_recalled(ie_type, data)) if len(data) <= LARGEST_KEPT else _read(ie_type, data)
        return content


@lru_cache(2 * MOST_KEPT)
def _recalled(ie_type: int, data: bytes) -> str:
    """The cached dissection of a value. It is JSON text, so that each reader gets a copy of its own."""
    return json.dumps(_read(ie_type, data))


def _read(ie_type: int, data: bytes) -> Json:
    try:
        if read := _READ_OTHERWISE.get(ie_type):
            return {"value": read(data)}
        unread = Charpy(data)
        element = (_POOLS.get(ie_type) or InstancePool(partial(new_element, ie_type))).read(unread)
        value, rest = _shown(element), data[len(data) - unread.len_byte() :].hex()
    except ValueError as error:
        return {"problem": str(error)}
    if isinstance(value, dict):
        rest = value.pop("ext", "") + rest
        value = value["Val"] if list(value) == ["Val"] else value
    return {"value": value, "rest": rest} if rest else {"value": value}


def _paa(data: bytes) -> Json:
    paa: Paa = FORMATS["paa"].decode(data)
    addresses = {"IPv4Addr": paa.ipv4, "IPv6Addr": paa.ipv6, "PrefixLen": paa.prefix_length if paa.ipv6 else None}
    pdn_type = _numbered(data[0] & 7, gtpc.PDNType_dict)
    return {"PDNType": pdn_type} | {name: value for name, value in addresses.items() if value is not None}


def _options(data: bytes) -> list[Json]:
    return [_option(number, content) for number, content in FORMATS["options"].decode(data)]


def _option(number: int, content: bytes) -> Json:
    option = {"ID": _numbered(number, _CONTAINER_NAMES), "Cont": content.hex()}
    if len(content) == _ADDRESS_SIZES.get(number):
        return option | {"Address": unpack_address(content)}
    is_mtu = number == Container.IPV4_LINK_MTU and len(content) == 2
    return option | {"MTU": int.from_bytes(content)} if is_mtu else option


def _plmn_id(data: bytes) -> Json:
    """A PLMN ID. It has the digits of a long MNC in another order, which pycrate overlooks (TS 29.274 8.50)."""
    mcc, mnc = FORMATS["plmn"].decode(data)
    return {"mcc": mcc, "mnc": mnc[2:] + mnc[:2]}


# Where pycrate's class alone would pass over a fault, or leave the value in one piece.
_READ_OTHERWISE: dict[int, Callable[[bytes], Any]] = {
    **dict.fromkeys((1, 12, 75, 76), FORMATS["digits"].decode),
    71: FORMATS["apn"].decode,
    74: FORMATS["address"].decode,
    78: _options,
    79: _paa,
    120: _plmn_id,
    163: _options,
    187: FORMATS["number"].decode,
}


def _shown(element: Any) -> Any:
    """An element of pycrate as JSON values. Raises ValueError."""
    match element:
        case Alt():
            return _shown(element.get_alt())
        case Sequence() | Array() if element._blauto and element._blauto() != element.get_bl():
            raise ValueError("its lengths do not add up")  # pycrate stops at a truncated member
        case gtpc.TimeZone():
            return _time_zone(element)
        case gtpc.Indication():
            return _flags(element)
        case ie_classes.Option():
            return _option(element["ID"](), element["Cont"]())
        case gtpc.PLMN():
            return FORMATS["plmn"].decode(element())._asdict()
        case gtpc.APN() | gtpc.FQDN():
            return ".".join(label.decode("latin-1") for _, label in element())
        case gtpc.BufBCD():
            return element.decode()
        case Sequence() | Array():
            return [_shown(member) for member in element]
        case Envelope():
            return element["Val"]().decode("latin-1") if element._name in _TEXTS else _members(element)
    value = element()
    if not isinstance(value, bytes):
        return _numbered(value, element.get_dic())
    is_address = (isinstance(element, gtpc.IPAddr) or element._name == "Netmask") and len(value) in (4, 16)
    return unpack_address(value) if is_address else value.hex()


def _members(element: Any) -> Any:
    present = [member for member in element._content if not member.get_trans()]
    members = {m._name: _shown(m) for m in present if m._name != "spare" and (m._name != "ext" or m())}
    return members["Val"] if list(members) == ["Val"] else members


def _numbered(number: int, names: Any) -> Any:
    if not names:
        return number
    name = names.get(number)  # some of pycrate's still point to the notes of their table
    return {"number": number, "name": name and name.partition("See NOTE")[0].rstrip(" .")}


def _flags(indication: Any) -> list[str]:
    octets = [octet for octet in indication._content if isinstance(octet, Envelope) and not octet.get_trans()]
    raised = [(octet._name, flag._name) for octet in octets for flag in octet._content if flag()]
    return [name for key in raised if (name := _MISNAMED_FLAGS.get(key, key[1])) != "spare"]


def _time_zone(element: Any) -> str:
    """Quarters of an hour in two decimal digits (TS 24.008 10.5.3.8). pycrate's `decode` takes them for hexadecimal."""
    units, is_west, tens = element()
    if units > 9:
        raise ValueError("the time zone is not decimal")
    hours, quarters = divmod(10 * tens + units, 4)
    return f"{'-' if is_west else '+'}{hours:02}:{15 * quarters:02}"
