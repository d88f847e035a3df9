"""Keeps the gateway addresses of the profile on the TUN device, which routes the pools to it."""

import ipaddress
import logging
from contextlib import suppress

from corenet.nodes.pgw.address_pools import subnet_of
from corenet.nodes.pgw.connections import Connections
from corenet.nodes.pgw.user_plane import netlink
from corenet.nodes.pgw.user_plane.tun import Tun
from corenet.profile import Profile
from corenet.protocols.gtp.values import pack_address
from corenet.protocols.ip.prefix import Prefix
from corenet.runtime.clock import Clock
from corenet.store import Store

_CHECK_INTERVAL = 1

_log = logging.getLogger("corenet")


class TunRoutes:
    """The routes of the profile's pools to the TUN device.

    The store does not announce a switch, so `follow_profile` is called for each uplink packet and by a timer.
    """

    def __init__(self, tun: Tun, clock: Clock, store: Store, connections: Connections) -> None:
        self._tun, self._clock, self._store, self._connections = tun, clock, store, connections
        self._profile: Profile | None = None
        self._added: set[str] = set()  # pools; what others put on the device is left alone
        self._check()

    def follow_profile(self) -> None:
        if self._store.profile is self._profile:
            return
        self._profile = self._store.profile
        pools = {pool for apn in self._profile.apns.values() for pool in (apn.ipv4_pool, apn.ipv6_pool) if pool}
        for pool in self._added - pools:
            if not self._is_in_use(pool):
                self._remove(pool)
        for pool in sorted(pools - self._added):
            self._add(pool)

    def close(self) -> None:
        self._timer.cancel()
        for pool in list(self._added):
            self._remove(pool)

    def _check(self) -> None:
        self._timer = self._clock.call_later(_CHECK_INTERVAL, self._check)
        self.follow_profile()

    def _is_in_use(self, pool: str) -> bool:
        prefix = Prefix.parse(pool)
        addresses = (address for connection in self._connections.all() for address in connection.addresses)
        return any(prefix.holds(pack_address(address)) for address in addresses)

    def _add(self, pool: str) -> None:
        gateway = _gateway_of(pool)
        try:
            netlink.add_address(self._tun.index, gateway)
        except FileExistsError:
            pass
        except OSError as error:
            remedy = f"ip address add {gateway} dev {self._tun.name}"
            _log.warning(
                "cannot route %s (%s); unless it is done already, have root run: %s", pool, error.strerror, remedy
            )
        else:
            self._added.add(pool)

    def _remove(self, pool: str) -> None:
        self._added.remove(pool)
        with suppress(OSError):
            netlink.delete_address(self._tun.index, _gateway_of(pool))


def _gateway_of(pool: str) -> netlink.Interface:
    length, address = subnet_of(pool)
    return ipaddress.ip_interface(f"{address}/{length}")
