"""Declared congestion: which new sessions a node turns away. It never turns away an emergency (TS 23.402 7.2.5)."""

from corenet.policy.decision import Code, Refused, refuse
from corenet.profile.schema import NodeCongestion


class Gate:
    def __init__(self, node: str, code: Code, clause: str) -> None:
        self._node, self._code, self._clause = node, code, clause
        self._settings: NodeCongestion | None = None
        self._owed = 0  # percent; counted, not drawn, so that a test sees exactly the declared share
        self._tokens = 0.0
        self._filled_at = 0.0

    def admit(self, settings: NodeCongestion, now: float, emergency: bool) -> None:
        """Raises Refused."""
        if settings is not self._settings:
            self._settings, self._owed, self._tokens, self._filled_at = settings, 0, settings.capacity or 0, now
        if settings.capacity is not None:
            self._tokens = min(settings.capacity, self._tokens + (now - self._filled_at) * settings.capacity)
            self._filled_at = now
        if not emergency:
            self._owed += settings.shed
            if self._owed >= 100:
                self._owed -= 100
                raise self._refusal(f"sheds {settings.shed}% of new sessions")
            if settings.capacity is not None and self._tokens < 1:
                raise self._refusal(f"takes {settings.capacity} new sessions a second")
        self._tokens = max(0, self._tokens - 1)

    def _refusal(self, what: str) -> Refused:
        reason = f"the {self._node} is congested and {what}, emergencies excepted"
        return Refused(refuse(self._code, reason, self._clause))
