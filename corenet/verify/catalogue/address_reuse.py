"""One UE address that goes from caller to caller. In every other scenario each connection gets a fresh one."""

import ipaddress
import secrets
import time

from corenet.verify.definition import scenario
from corenet.verify.lab import Lab
from corenet.verify.tunnel import Tunnel

_ONE_ADDRESS = {"ipv4_pool": 30, "ipv6_pool": 63}  # the prefix length of a pool that has one to give
_PAUSE = 0.5  # seconds


@scenario("TS 23.402 4.7.3", needs="s2b")
def address_reuse(lab: Lab) -> None:
    """An address that a detach, a release or a handover has freed can be given to the next UE."""
    apn = lab.apns[0]
    pools = {key: pool for key in _ONE_ADDRESS if (pool := getattr(lab.operator.apns[apn], key))}
    lab.core.patch_profile({"apns": {apn: {key: _part_of(pool, _ONE_ADDRESS[key]) for key, pool in pools.items()}}})
    tunnel = lab.connect(lab.subscriber())
    endings = [("a detach", None), ("a release by the PGW", "release"), ("a handover to LTE", "handover")]
    for ending, action in endings if lab.has("handover") else endings[:-1]:
        _end(lab, tunnel, action)
        freed, tunnel = tunnel, _next_caller(lab)
        addresses = " and ".join(filter(None, (freed.ipv4, freed.ipv6)))
        lab.require(tunnel.is_up, f"after {ending} had freed {addresses}, the next UE got no tunnel: {tunnel.problem}")
        lab.require(tunnel.ipv4 == freed.ipv4, f"the PGW gave the next UE {freed.ipv4}, and it got {tunnel.ipv4}")


def _part_of(pool: str, length: int) -> str:
    """A part of the pool, which the ePDG may have been told of. It is a random one, lest it be an earlier run's."""
    network = ipaddress.ip_network(pool)
    first = secrets.randbelow(1 << length - network.prefixlen) << network.max_prefixlen - length
    return f"{network[first]}/{length}"


def _end(lab: Lab, tunnel: Tunnel, action: str | None) -> None:
    """Ends the connection on every side. Other scenarios judge whether the ePDG would have done its part."""
    if action:
        lab.core.act(_connections(lab, tunnel)[0], action)
    tunnel.close()
    tunnel.wait_for_core(time.monotonic() + lab.timeout)
    for left in _connections(lab, tunnel):
        lab.core.act(left, "release")


def _connections(lab: Lab, tunnel: Tunnel) -> list[dict[str, object]]:
    return lab.core.sessions(interface="S2b", imsi=tunnel.imsi) + tunnel.sessions_on_lte()


def _next_caller(lab: Lab) -> Tunnel:
    """Attaches until it succeeds. A PGW should not reuse an address at once, so the ePDG gets time to free it."""
    deadline = time.monotonic() + lab.timeout
    while not (tunnel := lab.attach(lab.subscriber())).is_up and time.monotonic() < deadline:
        time.sleep(_PAUSE)
        _end(lab, tunnel, None)
    return tunnel
