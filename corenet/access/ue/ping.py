"""Ping through a tunnel, with the outcome in words."""

import os
import time
from typing import NamedTuple

from corenet.access.ue.tunnel import Tunnel
from corenet.protocols.esp.association import EspError
from corenet.protocols.gtp.values import pack_address

_TRIES, _SIZE = 3, 56


class Outcome(NamedTuple):
    is_answered: bool
    text: str


async def ping(tunnel: Tunnel, target: str, timeout: float) -> list[Outcome]:
    """Pings an address, or with `pcscf` each P-CSCF that the tunnel was given."""
    addresses = list(tunnel.pcscf) if target == "pcscf" else [target]
    outcomes = [await _ping(tunnel, address, timeout) for address in addresses]
    return outcomes or [Outcome(False, "pcscf: the ePDG has named none")]


async def _ping(tunnel: Tunnel, address: str, timeout: float) -> Outcome:
    destination = pack_address(address.partition("%")[0])
    for sequence in range(1, _TRIES + 1):
        began = time.monotonic()
        try:
            if await tunnel.host.ping(destination, os.urandom(_SIZE), timeout / _TRIES, sequence):
                return Outcome(True, f"{address}: a reply after {1000 * (time.monotonic() - began):.1f} ms")
        except (ConnectionError, EspError) as error:
            return Outcome(False, f"{address}: {error}")
    dropped = f"; ESP was dropped: {tunnel.link.last_dropped}" if tunnel.link.last_dropped else ""
    return Outcome(False, f"{address}: no reply to {_TRIES} requests within {timeout:g} s{dropped}")
