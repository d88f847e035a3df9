"""A tunnel, or an attempt at one, as a scenario sees it: from the UE's side and from the core's."""

import asyncio
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from corenet.access.epdg.features import Feature
from corenet.access.ue import tunnel as ue_side
from corenet.client.expectations import worded
from corenet.protocols.ikev2.message import Message
from corenet.protocols.ikev2.numbers import notice_name
from corenet.protocols.ikev2.payloads import Notify, Payload
from corenet.runtime.field_filter import differences
from corenet.verify.target import AaaKind, Target, Unseen

Item = dict[str, Any]
P = TypeVar("P", bound=Payload)

_POLL = 0.01  # seconds
_DER, _CREATE = ("SWm", "DER"), ("S2b", "Create Session Request")
_OF_THE_ATTACH = {_DER: _DER, ("SWm", "DEA"): _DER, _CREATE: _CREATE, ("S2b", "Create Session Response"): _CREATE}
ABORT, RELEASE = ("SWm", "ASR"), ("S2b", "Delete Bearer Request")
_ON_SWM = ("abort", "reauthorize", "reauthenticate", "deregister", "push-profile")  # actions that need no connection
# What the core sends in the end if the ePDG ignores an action.
_CLEAN_UP = {"release": ABORT, "handover": ABORT, "restart": ABORT, "abort": RELEASE, "deregister": RELEASE}


def wrong_fields(items: Sequence[Item], fields: Mapping[str, Any]) -> AssertionError:
    """The failure that names each wrong field of the nearest of `items`, with what it has and what is wanted."""
    nearest = min(items, key=lambda item: len(list(differences(fields, item["fields"]))))
    wrong = "; ".join(map(worded, differences(fields, nearest["fields"])))
    return AssertionError(f"in the {nearest['interface']} {nearest['message']} (seq {nearest['seq']}), {wrong}")


class Tunnel:
    """The UE's tunnel, as `ike`, together with the core's journal and sessions for its caller."""

    def __init__(self, target: Target, ike: ue_side.Tunnel, start: int) -> None:
        """Wraps an attempt that has ended. `start` is the last seq of the core's journal before it."""
        self._target, self._start, self.ike, self.look_at = target, start, ike, target.look_at
        self.attempt = range(start + 1, target.last_seq() + 1)  # its seqs in the core's journal
        self.last_seen_up = 0  # the last seq of the latest attach of its UE that it has outlived
        self.left_out: list[str] = []  # why checks were
        self._action: str | None = None  # the last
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
        """As `Client.expect`, among this caller's messages since the attempt began.

        A message that has come with a wrong field fails as that, and at once if no other of its name is to come.
        """
        self.look_at(interface)
        core, fields = self._target.core, fields or {}
        filters = {"after": after or self._start, **self._caller}
        deadline = time.monotonic() + self._target.timeout
        while True:
            seen = core.journal(interface, message, kind="message", **filters)
            if found := next((item for item in seen if not any(differences(fields, item["fields"]))), None):
                return found
            if not seen and (interface, message) == _CREATE and self.imsi and not after:
                self._require_imsi(core.journal(*_CREATE, kind="message", after=self._start, imei=self.imei))
            is_settled, left = self._is_settled(interface, message, seen), deadline - time.monotonic()
            if seen and (is_settled or left <= 0):
                raise wrong_fields(seen, fields)
            if is_settled:
                raise AssertionError(f"the attempt has ended with no {message} on {interface}")
            if left <= 0:
                raise AssertionError(f"no {message} came on {interface} within {self._target.timeout:g} s")
            later = filters | {"after": seen[-1]} if seen else filters
            core.journal(interface, message, kind="message", wait=left, **later)

    def _require_imsi(self, requests: list[Item]) -> None:
        """Fails on a request with the UE's IMEI that the journal has not filed under its IMSI."""
        if wrong := [one for one in requests if one["fields"].get("IMSI") != self.imsi]:
            raise wrong_fields(wrong, {"IMSI": self.imsi})

    def _is_settled(self, interface: str, message: str, seen: list[Item]) -> bool:
        """Whether no further message of this name is to come for the tunnel."""
        if (request := _OF_THE_ATTACH.get((interface, message))) and self._action is None:
            is_answered = message == request[1] or len(seen) >= len(self.messages(*request))
            return is_answered and bool(seen or self.ike.failure)
        if (interface, message) == ("SWm", "STR"):
            return any(item["fields"].get("Session-Id") == self.session_id for item in seen)
        if (interface, message) == ("S2b", "Delete Session Request") and seen:
            given = [one["fields"].get("PGW F-TEID", {}) for one in self._in_attempt("S2b", "Create Session Response")]
            return any(item["header"]["teid"] == fteid.get("teid") for item in seen for fteid in given)
        return False

    @property
    def session_id(self) -> str | None:
        """That of its session on SWm."""
        return next((one["fields"].get("Session-Id") for one in reversed(self._in_attempt("SWm", "DEA"))), None)

    def _in_attempt(self, interface: str, message: str) -> list[Item]:
        return [item for item in self.messages(interface, message) if item["seq"] in self.attempt]

    @contextmanager
    def if_seen(self) -> Iterator[None]:
        """Leaves the block where it looks at an interface that the ePDG lacks. Elsewhere that skips the scenario."""
        try:
            yield
        except Unseen as unseen:
            self.left_out.append(str(unseen))

    def messages(self, interface: str, message: str) -> list[Item]:
        self.look_at(interface)
        return self.messages_if_any(interface, message)

    def messages_if_any(self, interface: str, message: str) -> list[Item]:
        """As `messages`, and none on an interface that the ePDG lacks."""
        return self._target.core.journal(interface, message, kind="message", after=self._start, **self._caller)

    def act(self, action: str, **parameters: Any) -> Item:
        """As `Client.act`, on its PDN connection. The ePDG must answer."""
        self.look_at(interface := "SWm" if action in _ON_SWM else "S2b")
        if Feature.S2B not in self._target.without:
            interface = "S2b"  # which tells a UE's tunnels apart by their addresses
        sessions = self._target.core.sessions(interface=interface, **self._caller)
        own = [
            one
            for one in sessions
            if len(sessions) == 1 or {one["ipv4"], one["ipv6"]} & {self.ipv4, self.ipv6} - {None}
        ]
        if not own:
            raise AssertionError("the PGW has no connection for the tunnel")
        self._action = action
        result = self._target.core.act(own[0], action, **parameters)
        if result["timed_out"]:
            reason = result["reason"].removeprefix("the gateway cannot be reached: ")  # it may well be, and be silent
            raise AssertionError(f"at the {result['request']}, " * bool(result["request"]) + reason)
        return result

    def expect_deletion(self) -> None:
        """Waits for the ePDG to delete it with a Delete, and not only when the core cleans up after an action."""
        self._target.background.run(asyncio.wait([self.ike.ended], timeout=self._target.timeout))
        if self.is_up:
            raise AssertionError(f"the ePDG has not deleted the tunnel with a Delete within {self._target.timeout:g} s")
        if not self.ike.is_deleted_by_epdg:
            raise AssertionError(f"the ePDG has not deleted the tunnel with a Delete payload: {self.problem}")
        self.require_unprompted("deleted the tunnel")

    def require_unprompted(self, deed: str, *prompts: tuple[str, str]) -> None:
        """Asserts that the core has not had to send `prompts`, nor to clean up after the last action."""
        for interface, message in filter(None, (*prompts, _CLEAN_UP.get(self._action or ""))):
            sent = self.messages_if_any(interface, message)
            if any(interface == "SWm" or "Linked EBI" in one["fields"] for one in sent):
                raise AssertionError(f"the ePDG has {deed} only after the core gave up and sent {message}")

    def expect_request(self, kind: type[P]) -> P:
        """Waits for a request of the ePDG with such a payload."""
        deadline = time.monotonic() + self._target.timeout
        while not (found := [payload for request in self.ike.requests for payload in request.every(kind)]):
            if time.monotonic() > deadline:
                raise AssertionError(f"the ePDG has sent no request with {kind.NAME} within {self._target.timeout:g} s")
            time.sleep(_POLL)
        return found[0]

    def close(self, timeout: float | None = None) -> bool:
        """Has the UE delete the tunnel, and returns whether the ePDG answered, by default within the time-out."""
        return self._target.background.run(self.ike.close(timeout or self._target.timeout))

    def wait_for_core(self, deadline: float) -> None:
        """Waits until `deadline` for the core to hold no SWm session of the caller, or without SWm no connection."""
        interface = "SWm" if self._target.aaa is AaaKind.SWM else "S2b"
        while self._target.core.sessions(interface=interface, **self._caller) and time.monotonic() < deadline:
            time.sleep(_POLL)

    def sessions_on_lte(self) -> list[Item]:
        return self._target.core.sessions(interface="S5", **self._caller)
