"""The ePDG under test, the core behind it, and what is declared about them."""

from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field
from enum import StrEnum

from corenet.access.certificates import Authorities
from corenet.access.epdg.features import Feature
from corenet.access.epdg.swu import SwuEpdg
from corenet.client.client import Client
from corenet.core.background import BackgroundLoop
from corenet.journal import Address, FindingEntry
from corenet.verify.comparison import Mismatches


class AaaKind(StrEnum):
    """How an ePDG has its UEs authenticated."""

    SWM = "swm"
    RADIUS = "radius"
    OWN = "own"  # by an AAA server of its own, which asks our HSS on SWx, and which our PGW asks on S6b


class Unseen(Exception):
    """A scenario has looked at an interface that the ePDG lacks."""

    def __init__(self, feature: Feature) -> None:
        super().__init__(f"the ePDG has no {INTERFACE_OF[feature]}")
        self.feature = feature


INTERFACE_OF = {Feature.SWM: "SWm", Feature.S2B: "S2b"}


@dataclass(frozen=True)
class Target:
    background: BackgroundLoop  # where the UEs run
    core: Client
    epdg: Address
    name: str | None = None  # that its certificate must have
    without: Collection[Feature] = ()
    authorities: Authorities = ()
    timeout: float = 5  # seconds for each thing that the ePDG is to do
    reference: SwuEpdg | None = None  # if that is the one under test
    swu_findings: deque[FindingEntry] = field(default_factory=lambda: deque(maxlen=10_000))  # of all the run's UEs
    passed_on: Mismatches = field(default_factory=Mismatches)  # in the tunnels so far
    aaa: AaaKind = AaaKind.SWM

    def look_at(self, interface: str) -> None:
        """Raises Unseen if the ePDG lacks the interface, so that an empty journal is not taken for its doing."""
        for feature, name in INTERFACE_OF.items():
            if feature in self.without and interface.lower() == name.lower():
                raise Unseen(feature)

    def last_seq(self) -> int:
        return self.core._api.last_seq()
