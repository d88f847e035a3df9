"""What a scenario is given: callers of its own, the UE, the core, and the ways to judge."""

import secrets
import socket
import time
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count
from typing import Any, NoReturn, TypeVar

from corenet.access.epdg.features import Feature
from corenet.access.journalled import JournalledEnvironment
from corenet.access.ue import Ue, Usim
from corenet.access.ue import tunnel as ue_side
from corenet.access.ue.initiator import IkeSettings, PdnRequest
from corenet.crypto.milenage import Milenage
from corenet.errors import ApiError, StartupError
from corenet.findings.swu import MARKER_RULE
from corenet.journal.entries import EventEntry, FindingEntry, MessageEntry
from corenet.profile import Profile
from corenet.protocols.gtp.values import Paa
from corenet.protocols.identity import apn_name
from corenet.protocols.ikev2.message import Message
from corenet.transport.ike import Silent
from corenet.transport.sockets import bind
from corenet.verify.comparison import Mismatch
from corenet.verify.passed_on import mismatches_in
from corenet.verify.passed_on.transcript import Transcript, share_out
from corenet.verify.target import Target
from corenet.verify.tunnel import Tunnel
from corenet.verify.ue_location import UeLocation

T = TypeVar("T")

_TAC = "00440001"  # of test equipment
_UE_ON_LOOPBACK = "127.0.0.66"
_SETTLING_TIME = 2  # seconds
_NO_INDICATION = "emergency-without-indication"
_OF_THE_EMERGENCY_APN = ("emergency-without-local-address", "emergency-uses-subscription", "emergency-data-differs")
_OF_A_DAMAGED_REQUEST = ("eap-malformed", "der-user-name-not-nai")


class Skipped(Exception):
    """The scenario does not apply."""


class Unreachable(Exception):
    """Nothing answers IKE_SA_INIT. That is a failure in any scenario, since it has judged nothing."""


class Lab:
    """The `lab` that one scenario is called with."""

    def __init__(self, target: Target, operator: Profile, first_seq: int) -> None:
        """Makes an empty lab. `first_seq` is the last seq of the core's journal before the whole run."""
        self._target, self.first_seq = target, first_seq
        self._numbers = count(secrets.randbelow(900_000))
        self._provisioned: list[str] = []
        self.core, self.timeout, self.operator = target.core, target.timeout, operator
        self.apns = [name for name in operator.apns if name != operator.emergency.apn]
        self.environment = JournalledEnvironment()
        self.environment.journal.event_listeners.append(self._keep_finding)
        self.reference, self.swu_findings = target.reference, target.swu_findings
        self.passed_on = target.passed_on
        self.aaa = target.aaa
        self.tunnels: list[Tunnel] = []
        self.warnings: list[str] = []

    def subscriber(self, **keys: Any) -> Ue:
        """A UE whose subscription is made for it, with `keys` as in a profile."""
        imsi, k, opc = self._free_imsi(), secrets.token_bytes(16), secrets.token_bytes(16)
        self.core.put_subscriber(imsi, **{"k": k, "opc": opc, "msisdn": f"999{imsi[-8:]}"} | keys)
        self._provisioned.append(imsi)
        return self._ue(Usim(imsi, Milenage(k, opc=opc)))

    def unknown_subscriber(self) -> Ue:
        return self._ue(Usim(self._free_imsi()))

    def ue_without_uicc(self) -> Ue:
        return self._ue(None)

    def attach(
        self,
        ue: Ue,
        apn: str | None = None,
        *,
        emergency: bool = False,
        ipv4: bool | str | None = True,
        ipv6: bool | str | None = True,
        **ike: Any,
    ) -> Tunnel:
        """Asks for a tunnel, whatever comes of it. An address in place of True asks for a handover."""
        target = self._target
        addresses = Paa(_wanted(ipv4, "0.0.0.0"), _wanted(self.has(Feature.IPV6) and ipv6, "::"), 64)
        pdn = PdnRequest(apn, emergency, addresses, not any(one.is_up and one.ike.ue is ue for one in self.tunnels))
        usual = IkeSettings(
            authorities=target.authorities, eap_only=not self.has(Feature.CERTIFICATE), timeout=self.timeout
        )
        is_strict = MARKER_RULE not in self.operator.findings.mute
        usual = replace(usual, is_strict=is_strict, source=_own_loopback(target.epdg[0]))
        settings, start = replace(usual, **ike), target.last_seq()

        async def open_tunnel() -> ue_side.Tunnel:
            opened = ue_side.Tunnel(self.environment, ue, target.epdg, pdn, settings)
            try:
                await opened.open(target.name)
            except BaseException:
                opened.abandon()
                raise
            return opened

        with self._muted(self._provoked_by(ue, pdn, "tamper" in ike)):
            self.tunnels.append(tunnel := Tunnel(target, target.background.run(open_tunnel()), start))
        for other in self.tunnels:
            if other.is_up and other.ike.ue is ue:
                other.last_seen_up = tunnel.attempt.stop - 1
        if isinstance(tunnel.ike.failure, Silent) and tunnel.ike.exchanges.keys is None:
            raise Unreachable(tunnel.problem)
        return tunnel

    def connect(self, ue: Ue, apn: str | None = None, **options: Any) -> Tunnel:
        """As `attach`, and the tunnel must come up."""
        tunnel = self.attach(ue, apn, **options)
        tunnel.expect_success()
        return tunnel

    def mismatches(self) -> list[tuple[str, list[Mismatch]]]:
        """Holds what the ePDG has passed on so far against its source, by tunnel and interface."""
        if not self.tunnels:
            return []
        has_emergency, start = self.has(Feature.EMERGENCY), self.tunnels[0].attempt.start - 1
        transcripts = [Transcript(one, self._entries_of(one), self.operator, has_emergency) for one in self.tunnels]
        share_out(transcripts, *(self.core.journal(name, kind="message", after=start) for name in ("SWm", "S2b")))
        return list(mismatches_in(transcripts))

    def location_of(self, tunnel: Tunnel) -> UeLocation:
        return UeLocation(self._entries_of(tunnel))

    def _entries_of(self, tunnel: Tunnel) -> list[MessageEntry]:
        """The IKE messages that its UE has sent and received."""
        entries, caller = self.environment.journal.after(), tunnel.ike.exchanges.caller
        own = (entry for entry in entries if isinstance(entry, MessageEntry) and entry.caller is caller)
        return [entry for entry in own if isinstance(entry.content, Message)]

    def has(self, feature: str) -> bool:
        return Feature(feature) not in self._target.without

    def doubt(self, feature: str) -> None:
        """For the rest of the scenario, asks nothing of the ePDG that only one with this feature owes."""
        self._target = replace(self._target, without={*self._target.without, Feature(feature)})

    def require(self, condition: object, otherwise: str) -> None:
        if not condition:
            raise AssertionError(otherwise)

    @contextmanager
    def advised(self, clause: str) -> Iterator[None]:
        """Turns an assertion that fails inside into a warning; the scenario goes on after the block."""
        try:
            yield
        except AssertionError as error:
            self.warnings.append(f"{str(error) or 'an assertion does not hold'} ({clause})")

    def skip(self, reason: str) -> NoReturn:
        raise Skipped(reason)

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        """Runs a coroutine on the event loop of the UEs."""
        return self._target.background.run(work)

    def end_tunnels(self) -> None:
        for tunnel in self.tunnels:
            tunnel.close(_SETTLING_TIME)
        self.run(self.environment.tasks.cancel())
        deadline = time.monotonic() + min(self.timeout, _SETTLING_TIME)
        for tunnel in self.tunnels:
            tunnel.wait_for_core(deadline)
        for interface, found in self.mismatches():
            self.passed_on.add(interface, found)

    def remove_callers(self) -> None:
        for tunnel in self.tunnels:
            for session in tunnel.sessions_on_lte():
                self.core.act(session, "release")
        for imsi in self._provisioned:
            with suppress(ApiError):  # the scenario may have deleted it
                self.core.delete_subscriber(imsi)

    def _keep_finding(self, entry: EventEntry) -> None:
        if isinstance(entry, FindingEntry) and entry.rule not in self.operator.findings.mute:
            self.swu_findings.append(entry)

    def _provoked_by(self, ue: Ue, pdn: PdnRequest, is_tampered: bool) -> list[str]:
        """The rules that an ePDG would break by faithfully passing on what this UE is about to send."""
        rules = list(_OF_A_DAMAGED_REQUEST) if is_tampered else []
        if not pdn.emergency and apn_name(pdn.apn or "") == self.operator.emergency.apn:
            rules += [_NO_INDICATION, *_OF_THE_EMERGENCY_APN]
        elif not self.has(Feature.EMERGENCY) if pdn.emergency else ue.usim is None:
            rules.append(_NO_INDICATION)
        return rules

    @contextmanager
    def _muted(self, rules: list[str]) -> Iterator[None]:
        if not rules:
            yield
            return
        before = self.core.profile()["findings"]["mute"]
        self.core.patch_profile({"findings": {"mute": sorted({*before, *rules})}})
        try:
            yield
        finally:
            self.core.patch_profile({"findings": {"mute": before}})

    def _ue(self, usim: Usim | None) -> Ue:
        return Ue(usim, f"{_TAC}{next(self._numbers):06}0", home=self.operator.plmn.value)

    def _free_imsi(self) -> str:
        """An IMSI of the home network that the core does not know."""
        for block in range(98, 88, -1):
            imsi = f"{self.operator.plmn.value}{block}".ljust(9, "0") + f"{next(self._numbers):06}"
            try:
                self.core.subscriber(imsi)
            except ApiError as error:
                if error.status != 404:
                    raise
                return imsi
        raise LookupError("the profile leaves no IMSI free whose MSIN starts with 89 to 98")


def _own_loopback(epdg: str) -> str | None:
    """An address for the UEs of an ePDG on loopback, so that its own cannot pass for theirs."""
    with suppress(StartupError):  # macOS has one loopback address
        if epdg.startswith("127.") and epdg != _UE_ON_LOOPBACK:
            bind("the UE", (_UE_ON_LOOPBACK, 0), socket.SOCK_DGRAM).close()
            return _UE_ON_LOOPBACK
    return None


def _wanted(asked: bool | str | None, new: str) -> str | None:
    return asked if isinstance(asked, str) else new if asked else None
