"""A gateway's authorized SWm or STa sessions, and their Session-Timeout (RFC 6733 8.13)."""

from collections.abc import Awaitable, Callable

from corenet.access.gateway.attachment import Attachment
from corenet.protocols.diameter.message import Message
from corenet.runtime.clock import Clock, Timer

_RENEWAL_AT = 0.9  # of the Session-Timeout


class AaaSessions:
    """The table of sessions. It calls `on_expiry` when one must be authenticated again or ended."""

    def __init__(self, clock: Clock, on_expiry: Callable[[Attachment], None]) -> None:
        self._clock, self._on_expiry = clock, on_expiry
        self._timeouts: dict[str, Timer] = {}  # by Session-Id
        self.attachments: dict[str, Attachment] = {}  # by Session-Id

    def add(self, attachment: Attachment, renew: Callable[[], Awaitable[Attachment]] | None) -> None:
        """Keeps the session if it is authorized. After a re-authentication, its first attachment stays."""
        if attachment.is_authorized:
            known = self.attachments.setdefault(attachment.session_id, attachment)
            known.renew = renew
            self.restart_timeout(known, attachment.answers[-1])

    def remove(self, session_id: str) -> bool:
        """Drops the session, and returns whether it was open."""
        self._stop_timeout(session_id)
        return self.attachments.pop(session_id, None) is not None

    def restart_timeout(self, attachment: Attachment, answer: Message) -> None:
        """Lets the session last for the answer's Session-Timeout.

        Where the UE can be authenticated again, that is done shortly before (TS 29.273 8.2.3.6).
        """
        self._stop_timeout(session_id := attachment.session_id)
        if (seconds := answer.get("Session-Timeout")) and session_id in self.attachments:
            delay = seconds * _RENEWAL_AT if attachment.renew else seconds
            self._timeouts[session_id] = self._clock.call_later(delay, self._on_timeout, attachment)

    def stop_timeouts(self) -> None:
        for session_id in list(self._timeouts):
            self._stop_timeout(session_id)

    def _stop_timeout(self, session_id: str) -> None:
        if timer := self._timeouts.pop(session_id, None):
            timer.cancel()

    def _on_timeout(self, attachment: Attachment) -> None:
        del self._timeouts[attachment.session_id]
        self._on_expiry(attachment)
