"""QoS values, the same in a profile, in Diameter and in GTP."""

from typing import NamedTuple


class Qos(NamedTuple):
    """A non-GBR bearer's QCI and allocation and retention priority (TS 23.401 4.7.3)."""

    qci: int
    arp: int
    may_preempt: bool = False
    preemptable: bool = True


class Ambr(NamedTuple):
    """Aggregate maximum bit rate, in bit/s."""

    uplink: int
    downlink: int
