"""What the transports and the nodes of one core share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random, SystemRandom

from corenet.journal import Caller, DecisionEntry
from corenet.policy.decision import Decision
from corenet.profile.congestion import USUAL_PRIORITY
from corenet.protocols.diameter.dictionary import Dictionary, standard_dictionary
from corenet.protocols.eap.twan import TwanCodec, standard_twan_codec
from corenet.runtime.background_tasks import BackgroundTasks
from corenet.runtime.clock import Clock
from corenet.runtime.limits import Limits
from corenet.runtime.tables import RecentTable
from corenet.transport.scheduler import Scheduler
from corenet.transport.tap import NoTap, Tap
from corenet.transport.tls import Tls


@dataclass
class Environment:
    """Time, limits, dictionaries and the tap, passed in so that nothing is global."""

    clock: Clock = field(default_factory=Clock)
    limits: Limits = field(default_factory=Limits)
    seed: int | None = None
    dictionary: Dictionary = field(default_factory=standard_dictionary)
    twan: TwanCodec = field(default_factory=standard_twan_codec)
    advertised_address: str | None = None
    tls: Tls = field(default_factory=Tls)
    allows_peer: Callable[[str], bool] = lambda origin_host: True
    default_priority: Callable[[], int] = lambda: USUAL_PRIORITY  # of a request that names none
    random: Random = field(init=False)  # for identifiers and timers
    tasks: BackgroundTasks = field(default_factory=BackgroundTasks)
    tap: Tap = field(default_factory=NoTap)  # set before the first node is made
    scheduler: Scheduler = field(init=False)
    # Unanswered requests by Origin-Host and End-to-End Identifier, so that the node that serves one journals it under
    # the same caller. Only the journal learns anything this way.
    own_requests: dict[tuple[str, int], Caller] = field(default_factory=dict)
    # What ends a session whose opening request has timed out, by its application and End-to-End Identifier.
    given_up: RecentTable[tuple[int, int], Callable[[], object]] = field(init=False)

    def __post_init__(self) -> None:
        self.given_up = RecentTable(self.clock.now, self.limits.remembered_answers, self.limits.stale_session_time)
        self.scheduler = Scheduler(self.clock, self.limits)
        self.random = self.new_random("transport")

    def decide(self, node: str, interface: str, caller: Caller, decision: Decision) -> None:
        """Tells the tap of a decision that no request led to."""
        self.tap.add_decision(DecisionEntry(interface, "", caller, 0, 0, None, node, False, decision))

    def new_random(self, purpose: str) -> Random:
        """A random source for one purpose, so that under a seed the moment of a watchdog cannot change a RAND."""
        return SystemRandom() if self.seed is None else Random(f"{self.seed}/{purpose}")
