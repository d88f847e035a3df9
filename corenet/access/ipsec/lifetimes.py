"""When an end rekeys by itself (RFC 7296 2.8, TS 24.302 7.2.2C)."""

from collections.abc import Awaitable, Callable

from corenet.access.ipsec.child_sas import ChildSas
from corenet.access.ipsec.rekeying import Refused, Rekeying
from corenet.policy.decision import discard
from corenet.protocols.esp.association import LAST_SEQUENCE
from corenet.protocols.ikev2.numbers import IkeError, Notice
from corenet.transport.environment import Environment
from corenet.transport.ike import Exchanges

_RETRY = 10  # seconds, at the most, after TEMPORARY_FAILURE
_MOST_RETRIES = 20


class Lifetimes:
    """Rekeys the child SA and then the IKE SA after each `lifetime`, or when half the sequence numbers are used.

    `on_failure` is told if that cannot be done, since the SAs must then end.
    """

    def __init__(
        self,
        environment: Environment,
        exchanges: Exchanges,
        children: ChildSas,
        rekeying: Rekeying,
        lifetime: float,
        on_failure: Callable[[IkeError], None],
    ) -> None:
        self._environment, self._exchanges, self._children, self._rekeying = environment, exchanges, children, rekeying
        self._lifetime, self._on_failure = lifetime, on_failure
        self._steps: list[Callable[[], Awaitable[None]]] = []  # that are left of this round
        self._is_running, self._retries = False, 0
        self._due = self._after(lifetime, 0.9)

    @property
    def seconds_left(self) -> float:
        """Until `check` has something to do."""
        return self._lifetime if self._is_running else max(self._due - self._environment.clock.now(), 0)

    def check(self) -> None:
        is_worn = not self._retries and any(one.outbound.sequence > LAST_SEQUENCE // 2 for one in self._children.all)
        if is_worn or not self.seconds_left:
            self.rekey()

    def rekey(self) -> None:
        """Starts a round now, unless one is running."""
        if not self._is_running:
            self._is_running = True
            self._environment.tasks.start(self._run())

    async def _run(self) -> None:
        self._steps = self._steps or [self._rekeying.rekey_child, self._rekeying.rekey_ike]
        try:
            while self._steps:
                await self._steps[0]()
                del self._steps[0]
            self._due, self._retries = self._after(self._lifetime, 0.9), 0
        except IkeError as error:
            self._due, self._retries = self._after(_RETRY, 0.1), self._retries + 1
            is_passing = isinstance(error, Refused) and error.notice in (
                Notice.TEMPORARY_FAILURE,
                Notice.CHILD_SA_NOT_FOUND,
            )
            if is_passing and self._retries <= _MOST_RETRIES:
                self._exchanges.decide(discard(f"{error.reason}, and will be tried again", "RFC 7296 2.25"))
            else:
                self._on_failure(error)
        finally:
            self._is_running = False

    def _after(self, seconds: float, least: float) -> float:
        """A moment with jitter, so that two ends with the same lifetime do not collide (RFC 7296 2.8.1)."""
        return self._environment.clock.now() + seconds * self._environment.random.uniform(least, 1)
