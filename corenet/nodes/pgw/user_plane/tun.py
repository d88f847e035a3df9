"""A TUN device of Linux."""

import asyncio
import errno
import logging
import os
import re
import socket
import struct
import sys
from collections.abc import Callable

from corenet.errors import StartupError
from corenet.nodes.pgw.user_plane import netlink
from corenet.runtime.text import quoted

_CLONE_DEVICE = "/dev/net/tun"
_TUNSETIFF, _SIOCGIFFLAGS = 0x400454CA, 0x8913
_TUN, _NO_PACKET_INFORMATION = 0x0001, 0x1000
_INTERFACE_REQUEST = struct.Struct("16sH22x")
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,14}")
_BATCH = 32  # packets read at once, so that the sockets are served too

_log = logging.getLogger("corenet")


class Tun:
    """Opens the device, or creates one that lasts until it is closed, and brings it up. Raises StartupError."""

    def __init__(self, name: str, receive: Callable[[bytes], None]) -> None:
        self.name, self._receive = name, receive
        failure = f"cannot use the TUN device {quoted(name)}"
        if sys.platform != "linux":
            raise StartupError(f"{failure}: that needs Linux; leave out --tun")
        if not _NAME.fullmatch(name):
            raise StartupError(
                f"{failure}: write up to 15 letters, digits, hyphens, dots or underscores, like corenet0"
            )
        try:
            self._descriptor = os.open(_CLONE_DEVICE, os.O_RDWR | os.O_NONBLOCK)
        except OSError as error:
            remedy = f"load the tun module, or give the container --device {_CLONE_DEVICE}"
            raise StartupError(f"{failure}: {_CLONE_DEVICE} does not open ({error.strerror}); {remedy}") from None
        try:
            self.index = self._attach()
        except OSError as error:
            os.close(self._descriptor)
            raise StartupError(f"{failure}: {_cause_and_remedy(name, error)}") from None
        asyncio.get_running_loop().add_reader(self._descriptor, self._read)

    def write(self, packet: bytes) -> None:
        """Hands a packet to the kernel. Raises OSError."""
        os.write(self._descriptor, packet)

    def close(self) -> None:
        if self._descriptor >= 0:
            asyncio.get_running_loop().remove_reader(self._descriptor)
            os.close(self._descriptor)
            self._descriptor = -1

    def _attach(self) -> int:
        import fcntl  # not on every platform

        request = _INTERFACE_REQUEST.pack(self.name.encode(), _TUN | _NO_PACKET_INFORMATION)
        fcntl.ioctl(self._descriptor, _TUNSETIFF, request)
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as any_socket:
            _, flags = _INTERFACE_REQUEST.unpack(fcntl.ioctl(any_socket, _SIOCGIFFLAGS, request))
        index = socket.if_nametoindex(self.name)
        if not flags & netlink.UP:  # one that is up already needs no privileges
            netlink.bring_up(index)
        return index

    def _read(self) -> None:
        for _ in range(_BATCH):
            try:
                packet = os.read(self._descriptor, 65535)
            except BlockingIOError:
                return
            except OSError as error:
                # A deleted device stays readable for ever.
                _log.warning("the TUN device %s is gone (%s); restart to forward again", self.name, error.strerror)
                self.close()
                return
            self._receive(packet)


def _cause_and_remedy(name: str, error: OSError) -> str:
    return {
        errno.EPERM: "that needs CAP_NET_ADMIN; run as root, or have root run: "
        f"ip tuntap add {name} mode tun user {os.getuid()} && ip link set {name} up",
        errno.EBUSY: "another program has it open; stop that one, or choose another name",
        errno.EINVAL: "a device of another kind has that name; choose another",
    }.get(error.errno or 0, str(error.strerror))
