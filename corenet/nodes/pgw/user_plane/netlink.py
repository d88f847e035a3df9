"""The few requests to Linux that set a device up (rtnetlink(7)). Each raises OSError."""

import os
import socket
import struct
from ipaddress import IPv4Interface, IPv6Interface

Interface = IPv4Interface | IPv6Interface

UP = 0x1

_AF_NETLINK, _NETLINK_ROUTE = 16, 0
_NEW_LINK, _NEW_ADDRESS, _DELETE_ADDRESS = 16, 20, 21
_REQUEST, _ACKNOWLEDGE, _EXCLUSIVE, _CREATE = 0x1, 0x4, 0x200, 0x400
_ADDRESS, _LOCAL = 1, 2
_NO_DUPLICATE_DETECTION = 0x02
_HEADER = struct.Struct("=IHHII")


def bring_up(index: int) -> None:
    _ask(_NEW_LINK, 0, struct.pack("=4xiII", index, UP, UP))


def add_address(index: int, address: Interface) -> None:
    """Gives the device an address. The kernel adds the route to its network."""
    _ask(_NEW_ADDRESS, _CREATE | _EXCLUSIVE, _address_message(index, address))


def delete_address(index: int, address: Interface) -> None:
    _ask(_DELETE_ADDRESS, 0, _address_message(index, address))


def _address_message(index: int, address: Interface) -> bytes:
    family, packed = socket.AF_INET if address.version == 4 else socket.AF_INET6, address.ip.packed
    attributes = (struct.pack("=HH", 4 + len(packed), kind) + packed for kind in (_LOCAL, _ADDRESS))
    fixed = struct.pack("=BBBxI", family, address.network.prefixlen, _NO_DUPLICATE_DETECTION, index)
    return fixed + b"".join(attributes)


def _ask(kind: int, flags: int, body: bytes) -> None:
    with socket.socket(_AF_NETLINK, socket.SOCK_RAW, _NETLINK_ROUTE) as kernel:
        kernel.setblocking(False)  # the answer is there when `send` returns
        kernel.send(_HEADER.pack(_HEADER.size + len(body), kind, _REQUEST | _ACKNOWLEDGE | flags, 1, 0) + body)
        (status,) = struct.unpack_from("=i", kernel.recv(4096), _HEADER.size)
    if status:
        raise OSError(-status, os.strerror(-status))
