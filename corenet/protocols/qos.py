"""QoS values, the same in a profile, in Diameter and in GTP."""

from typing import NamedTuple

GBR_QCIS = frozenset((1, 2, 3, 4, 65, 66, 67, 71, 72, 73, 74, 75, 76, 82, 83, 84, 85))  # TS 23.203 6.1.7.2


class Ambr(NamedTuple):
    """A pair of bit rates, in bit/s; mostly the aggregate maximum."""

    uplink: int
    downlink: int


class Qos(NamedTuple):
    """A bearer's QCI and allocation and retention priority, and a GBR bearer's rates (TS 23.401 4.7.3)."""

    qci: int
    arp: int
    may_preempt: bool = False
    preemptable: bool = True
    mbr: Ambr | None = None
    gbr: Ambr | None = None
