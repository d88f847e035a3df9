"""A tunnel, or an attempt at one, as a scenario sees it: from the UE's side and from the core's."""

import asyncio
import time
from collections.abc import Mapping
from typing import Any, TypeVar

from corenet.access.ue import tunnel as ue_side
from corenet.protocols.ikev2.message import Message
from corenet.protocols.ikev2.numbers import notice_name
from corenet.protocols.ikev2.payloads import Notify, Payload
from corenet.verify.target import Target

Item = dict[str, Any]
P = TypeVar("P", bound=Payload)

_POLL = 0.01  # seconds


class Tunnel:
    """The UE's tunnel, as `ike`, together with the core's journal and sessions for its caller."""

    def __init__(self, target: Target, ike: ue_side.Tunnel, start: int) -> None:
        """Wraps an attempt that has ended. `start` is the last seq of the core's journal before it."""
        self._target, self._start, self.ike = target, start, ike
        self.imsi, self.imei = ike.ue.imsi, ike.ue.imei
        self._caller: dict[str, Any] = {"imsi": self.imsi} if self.imsi else {"imei": self.imei}
        self.ipv4, self.ipv6, self.dns, self.pcscf = ike.paa.ipv4, ike.paa.ipv6, ike.dns, ike.pcscf
        self.error = notice_name(ike.error) if ike.error else None

    @property
    def is_up(self) -> bool:
        return self.ike.is_up

    @property
    def problem(self) -> str | None:
        return self.ike.problem

    @property
    def notifications(self) -> list[str]:
        """The names of the notifications that the ePDG has sent."""
        received: list[Message] = self.ike.responses + self.ike.requests
        return [notice_name(notify.type) for message in received for notify in message.every(Notify)]

    def expect_success(self) -> None:
        """Asserts that the tunnel came up. If not, the error has the core's last refusal."""
        if self.ike.failure:
            decisions = self._target.core.journal(kind="decision", after=self._start, **self._caller)
            refusals = [f"On {one['interface']}: {one['summary']}" for one in decisions if one["outcome"] == "refuse"]
            raise AssertionError("\n".join([f"the UE got no tunnel: {self.problem}", *refusals[-1:]]))

    def expect(
        self, interface: str, message: str, fields: Mapping[str, Any] | None = None, after: Item | int | None = None
    ) -> Item:
        """As `Client.expect`, among this caller's messages since the attempt began."""
        wait = self._target.timeout
        return self._target.core.expect(
            interface, message, fields, after=after or self._start, timeout=wait, **self._caller
        )

    def messages(self, interface: str, message: str) -> list[Item]:
        return self._target.core.journal(interface, message, kind="message", after=self._start, **self._caller)

    def act(self, action: str, **parameters: Any) -> Item:
        """As `Client.act`, on its PDN connection. The ePDG must answer."""
        sessions = self._target.core.sessions(interface="S2b", **self._caller)
        own = [
            one
            for one in sessions
            if len(sessions) == 1 or {one["ipv4"], one["ipv6"]} & {self.ipv4, self.ipv6} - {None}
        ]
        if not own:
            raise AssertionError("the PGW has no connection for the tunnel")
        result = self._target.core.act(own[0], action, **parameters)
        if result["timed_out"]:
            raise AssertionError(result["reason"])
        return result

    def expect_deletion(self) -> None:
        """Waits for the ePDG to delete it."""
        self._target.background.run(asyncio.wait([self.ike.ended], timeout=self._target.timeout))
        if self.is_up:
            raise AssertionError(f"the ePDG has not deleted the tunnel within {self._target.timeout:g} s")

    def expect_request(self, kind: type[P]) -> P:
        """Waits for a request of the ePDG with such a payload."""
        deadline = time.monotonic() + self._target.timeout
        while not (found := [payload for request in self.ike.requests for payload in request.every(kind)]):
            if time.monotonic() > deadline:
                raise AssertionError(f"the ePDG has sent no request with {kind.NAME} within {self._target.timeout:g} s")
            time.sleep(_POLL)
        return found[0]

    def close(self) -> bool:
        """Has the UE delete the tunnel, and returns whether the ePDG answered."""
        return self._target.background.run(self.ike.close())

    def wait_for_core(self, deadline: float) -> None:
        """Waits until the core holds no SWm session of the caller, or until `deadline`."""
        while self._target.core.sessions(interface="SWm", **self._caller) and time.monotonic() < deadline:
            time.sleep(_POLL)

    def sessions_on_lte(self) -> list[Item]:
        return self._target.core.sessions(interface="S5", **self._caller)
