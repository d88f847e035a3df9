"""Traffic flow templates (TS 24.008 10.5.6.12), written and read by pycrate's classes."""

import ipaddress
from collections.abc import Iterator, Sequence
from enum import IntEnum
from itertools import accumulate
from typing import Any, NamedTuple

from pycrate_core.base import Buf
from pycrate_core.charpy import Charpy
from pycrate_mobile import TS24008_IE as nas
from pycrate_mobile import TS29274_GTPC as gtpc

from corenet.protocols.gtp.flows import BIDIRECTIONAL as BIDIRECTIONAL
from corenet.protocols.gtp.flows import DOWNLINK as DOWNLINK
from corenet.protocols.gtp.flows import UPLINK, Flow
from corenet.protocols.gtp.instance_pool import InstancePool

MOST_FILTERS = 16  # of a bearer, since an identifier has four bits

_MOST_AT_ONCE, _ROOM = 15, 254  # of one IE: filters, and their octets
_REMOTE_IPV4, _REMOTE_IPV6_PREFIX, _PROTOCOL = 0x10, 0x21, 0x30
_LOCAL_PORT, _LOCAL_RANGE, _REMOTE_PORT, _REMOTE_RANGE = 0x40, 0x41, 0x50, 0x51
_REMOTE_IPV6, _LOCAL_ADDRESSES = 0x20, (0x11, 0x23)
_SPI, _TRAFFIC_CLASS, _FLOW_LABEL = 0x60, 0x70, 0x80


def _header() -> Any:
    """The first octet of a TFT.

    pycrate's lists keep the members of a longer value, so each filter and each component is written alone.
    """
    template = gtpc.BearerTFT()
    for name in ("PktFilterIds", "PktFilters"):
        template[name].set_trans(True)
    return template


def _filter() -> Any:
    element = nas.TFTPktFilter()
    element.replace(element["Cont"], Buf("Cont"))
    return element


_HEADER, _FILTER = InstancePool(_header), InstancePool(_filter)
_IDENTIFIER, _COMPONENT = InstancePool(nas.TFTPktFilterId), InstancePool(nas.TFTPktFilterComp)


class Operation(IntEnum):
    CREATE = 1
    DELETE_ALL = 2
    ADD = 3
    REPLACE = 4
    DELETE = 5
    NONE = 6


class PacketFilter(NamedTuple):
    precedence: int  # the lowest is tried first
    flow: Flow
    identifier: int = 0


class Change(NamedTuple):
    """One TFT IE, and the filters that the bearer has once it is taken."""

    value: bytes
    result: tuple[PacketFilter, ...]


def next_change(held: Sequence[PacketFilter], wanted: Sequence[PacketFilter], whole: bool = False) -> Change:
    """The next step towards `wanted`, whose identifiers are ignored.

    An IE holds one operation and 255 octets, so it may take several. Every step leaves an uplink filter
    (TS 24.301 6.4.3.4). With `whole`, a set that fits one IE is sent as a new template.
    """
    if whole and len(_fitting(wanted)) == len(wanted):
        held = ()
    known, needed = {one[:2] for one in held}, {one[:2] for one in wanted}
    new = sorted((one for one in wanted if one[:2] not in known), key=_is_for_downlink_only)
    gone = [one.identifier for one in held if one[:2] not in needed]
    if new:
        if len(fitting := _fitting(new)) == len(new) and not gone:
            fitting = [one for one in wanted if one in new]
        operation = Operation.REPLACE if gone else Operation.ADD if held else Operation.CREATE
        identifiers = gone or sorted(set(range(MOST_FILTERS)) - {one.identifier for one in held})
        sent = [one._replace(identifier=number) for one, number in zip(fitting, identifiers, strict=False)]
        replaced = {one.identifier for one in sent}
        return Change(encode_tft(sent, operation), (*(one for one in held if one.identifier not in replaced), *sent))
    deleted = [one for one in held if one.identifier in gone]
    return Change(encode_tft(deleted, Operation.DELETE), tuple(one for one in held if one not in deleted))


def encode_tft(filters: Sequence[PacketFilter], operation: Operation = Operation.CREATE) -> bytes:
    """Encodes a TFT with one operation on these filters. Raises ValueError."""
    header = _HEADER.write({"Opcode": int(operation), "E": 0, "NumPktFilters": len(filters)})
    if operation is Operation.DELETE:
        return header + b"".join(_IDENTIFIER.write({"Id": one.identifier}) for one in filters)
    return header + b"".join(map(_encode_filter, filters))


def apply_tft(held: Sequence[PacketFilter], value: bytes) -> tuple[PacketFilter, ...]:
    """The filters that a bearer has once it has taken a TFT IE. Raises ValueError."""
    header, rest = _HEADER.read(value[:1]), Charpy(value[1:])
    operation, count = Operation(header["Opcode"]()), header["NumPktFilters"]()
    if operation is Operation.DELETE:
        gone = {_IDENTIFIER.read(rest)["Id"]() for _ in range(count)}
        return tuple(one for one in held if one.identifier not in gone)
    kept = () if operation in (Operation.CREATE, Operation.DELETE_ALL) else held
    return tuple({one.identifier: one for one in (*kept, *(_read_filter(rest) for _ in range(count)))}.values())


def _read_filter(data: Charpy) -> PacketFilter:
    if data.len_byte() < 3 or data.len_byte() < (size := 3 + data.to_bytes(24)[2]):
        raise ValueError("a packet filter is cut short")
    _, direction, identifier, precedence, _, content = _FILTER.read(data.get_bytes(8 * size)).get_val()
    flow, rest = Flow(direction or DOWNLINK), Charpy(content)  # a filter from before Release 7 is for downlink
    while rest.len_byte():
        flow = _with_component(flow, *_COMPONENT.read(rest).get_val())
    return PacketFilter(precedence, flow, identifier)


def _with_component(flow: Flow, kind: int, value: Any) -> Flow:
    if kind in _LOCAL_ADDRESSES:  # the UE's own, which its tunnel has checked
        return flow
    if kind in (_REMOTE_IPV4, _REMOTE_IPV6, _REMOTE_IPV6_PREFIX):
        length = value[1] if kind == _REMOTE_IPV6_PREFIX else int.from_bytes(value[1]).bit_count()
        return flow._replace(remote=str(ipaddress.ip_network((value[0], length), strict=False)))
    if kind in (_LOCAL_PORT, _LOCAL_RANGE, _REMOTE_PORT, _REMOTE_RANGE):
        ports = (value, value) if kind in (_LOCAL_PORT, _REMOTE_PORT) else (value[0], value[1])
        return flow._replace(local_ports=ports) if kind < _REMOTE_PORT else flow._replace(remote_ports=ports)
    names = {_PROTOCOL: "protocol", _SPI: "spi", _TRAFFIC_CLASS: "traffic_class", _FLOW_LABEL: "flow_label"}
    if kind not in names:
        raise ValueError(f"a packet filter has the unknown component {kind:#04x}")
    changes: dict[str, Any] = {names[kind]: tuple(value) if kind == _TRAFFIC_CLASS else value}
    return flow._replace(**changes)


def _is_for_downlink_only(one: PacketFilter) -> bool:
    return not one.flow.direction & UPLINK


def _fitting(filters: Sequence[PacketFilter]) -> list[PacketFilter]:
    sizes = accumulate(len(_encode_filter(one)) for one in filters[:_MOST_AT_ONCE])
    return [one for one, size in zip(filters, sizes, strict=False) if size <= _ROOM]


def _encode_filter(one: PacketFilter) -> bytes:
    # A filter needs a component. A mask of 0 fits every packet of both families.
    content = b"".join(map(_COMPONENT.write, list(_components(one.flow)) or [[_TRAFFIC_CLASS, [0, 0]]]))
    return _FILTER.write([0, one.flow.direction, one.identifier, one.precedence, len(content), content])


def _components(flow: Flow) -> Iterator[list[Any]]:
    if flow.remote:
        network = ipaddress.ip_network(flow.remote)
        if network.version == 4:
            yield [_REMOTE_IPV4, [network.network_address.packed, network.netmask.packed]]
        else:
            yield [_REMOTE_IPV6_PREFIX, [network.network_address.packed, network.prefixlen]]
    if flow.protocol is not None:
        yield [_PROTOCOL, flow.protocol]
    for ports, single, span in (
        (flow.local_ports, _LOCAL_PORT, _LOCAL_RANGE),
        (flow.remote_ports, _REMOTE_PORT, _REMOTE_RANGE),
    ):
        if ports:
            yield [single, ports[0]] if ports[0] == ports[1] else [span, list(ports)]
    if flow.spi is not None:
        yield [_SPI, flow.spi]
    if flow.traffic_class:
        yield [_TRAFFIC_CLASS, list(flow.traffic_class)]
    if flow.flow_label is not None:
        yield [_FLOW_LABEL, flow.flow_label]
