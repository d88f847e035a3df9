"""The ePDG under test, the core behind it, and what is declared about them."""

from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field

from corenet.access.certificates import Authorities
from corenet.access.epdg.features import Feature
from corenet.access.epdg.swu import SwuEpdg
from corenet.client.client import Client
from corenet.core.background import BackgroundLoop
from corenet.journal import Address, FindingEntry
from corenet.verify.comparison import Mismatches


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

    def last_seq(self) -> int:
        return self.core._api.last_seq()
