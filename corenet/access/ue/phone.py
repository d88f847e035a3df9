"""A UE on an untrusted WLAN: which ePDG it is with, and which tunnels it may open (TS 24.302 7.2)."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from corenet.access.pdn_addresses import DUAL_STACK
from corenet.access.ue import dialling
from corenet.access.ue.back_off import REFUSALS_OF_THE_USER, Restrictions
from corenet.access.ue.device import Ue
from corenet.access.ue.dialling import KnownNumbers, Numbers, Registration, Step
from corenet.access.ue.epdg_selection import (
    Candidate,
    Configuration,
    Location,
    Selection,
    same_country,
    same_network,
)
from corenet.access.ue.initiator import IkeSettings, PdnRequest
from corenet.access.ue.resolver import NoAnswer, Resolver
from corenet.access.ue.tunnel import Tunnel
from corenet.access.ue.usim import Usim
from corenet.journal import Address, Caller
from corenet.policy.decision import Decision, accept, discard, release
from corenet.protocols import dns_names
from corenet.protocols.gtp.values import Paa
from corenet.protocols.ikev2.numbers import PORT, Notice
from corenet.protocols.ikev2.swu import CallNumbers
from corenet.transport import ike
from corenet.transport.environment import Environment

_CLAUSE = "TS 24.302 7.2.5"
_MOST_ATTEMPTS, _MOST_TUNNELS = 16, 11


class Declined(Exception):
    """The UE has no tunnel to give: it may not ask for one, or no ePDG granted it."""


@dataclass(frozen=True)
class PhoneSettings:
    dns: Address = ("127.0.0.1", 5300)
    epdg_port: int = PORT
    configuration: Configuration = field(default_factory=Configuration)
    ike: IkeSettings = field(default_factory=IkeSettings)
    usim_numbers: Numbers = field(default_factory=dict)
    anqp_numbers: Numbers = field(default_factory=dict)
    prefers_wlan: bool = True


class Call(NamedTuple):
    """What dialling a number has led to."""

    urn: str | None  # None if the number is no emergency number
    registration: Registration | None
    tunnel: Tunnel


class Phone:
    """A UE that selects its ePDG, keeps its tunnels, and obeys the bars that refusals set."""

    def __init__(
        self, environment: Environment, ue: Ue, settings: PhoneSettings, where: Location | None = None
    ) -> None:
        self.environment, self._settings, self._resolver = environment, settings, Resolver(settings.dns)
        self._tunnels: list[Tunnel] = []
        self._epdg: Candidate | None = None
        self._is_for_emergency_only = False
        self._restrictions = Restrictions(lambda: environment.clock.now())
        self._watchers: set[asyncio.Task[None]] = set()  # one for each tunnel that is up
        self._local_numbers: CallNumbers | None = None  # the last that an ePDG has sent
        self.ue, self.where = ue, where or Location(ue.home.mcc)
        self.attempts: list[Tunnel] = []  # the last few, whether they came up or not

    @property
    def tunnels(self) -> list[Tunnel]:
        for ended in [tunnel for tunnel in self._tunnels if not tunnel.is_up]:
            self._tunnels.remove(ended)
            self._restrictions.on_released(ended, ended.is_deleted_by_epdg)
        return list(self._tunnels)

    async def attach(self, apn: str | None = None, addresses: Paa = DUAL_STACK) -> Tunnel:
        """Opens an ordinary tunnel, to the present ePDG or to one that it selects. Raises Declined."""
        if self.ue.usim is None:
            raise self._decline("a UE without a UICC has emergency service only", "TS 23.402 4.5.7.2.1")
        if self.tunnels and self._is_for_emergency_only:
            raise self._decline("the UE is attached for emergency service, and opens no further tunnel")
        if len(self.tunnels) >= _MOST_TUNNELS:
            raise self._decline(f"the UE has {_MOST_TUNNELS} tunnels already", "TS 24.302 8.1.2.2")
        pdn = PdnRequest(apn, False, self._restrictions.addresses_for(PdnRequest(apn, False, addresses)))
        if not (pdn.addresses.ipv4 or pdn.addresses.ipv6):
            raise self._decline("the network allows only the other IP version on this APN", "TS 24.302 7.2.2.1")
        if self.tunnels and self._epdg:
            if bar := self._restrictions.against(self._epdg, pdn):
                raise self._decline(bar.reason, bar.clause)
            return self._granted(await self._open(self._epdg, pdn))
        return await self._select(pdn, set())

    async def attach_for_emergency(self, addresses: Paa = DUAL_STACK) -> Tunnel:
        """Opens an emergency tunnel. For a handover, `addresses` are those on 3GPP access. Raises Declined."""
        if any(tunnel.pdn.emergency for tunnel in self.tunnels):
            raise self._decline("the UE has an emergency connection already")
        pdn, excluded = PdnRequest(None, True, addresses), set[str]()
        if self.tunnels and (present := self._epdg):
            if (obstacle := self._obstacle_to_reuse(present)) is None:
                self._record(accept("the present ePDG supports emergency and is in this country", _CLAUSE))
                tunnel = await self._open(present, pdn)
                if not _needs_another_epdg(tunnel):
                    return self._granted(tunnel)
                obstacle, excluded = "has not taken the emergency", {present.address}
            self._record(release(f"the UE leaves its ePDG, which {obstacle}", _CLAUSE))
            await self.detach()
        return await self._select(pdn, excluded)

    async def dial(self, number: str, apn: str | None = None) -> Call:
        """Gets the tunnel that the call needs. Raises Declined."""
        is_at_home = self.ue.usim is not None and same_country(self.ue.home.mcc, self.where.country)
        service = dialling.service_for(number, await self.known_numbers(), is_at_home)
        self._record(accept(service.reason + (f": {service.urn}" if service.urn else ""), dialling.URN_CLAUSE))
        present = [tunnel for tunnel in self.tunnels if tunnel.pdn.emergency == bool(service.urn)]
        if service.urn is None:
            return Call(None, None, present[0] if present else await self.attach(apn))
        is_registered = bool(self.tunnels)
        tunnel = present[0] if present else await self.attach_for_emergency()
        is_in_home_network = self._epdg is not None and same_network(self.ue.home, self._epdg.plmn)
        registration = dialling.registration_for(tunnel.is_authenticated, is_in_home_network, is_registered)
        self._record(accept(f"the UE {registration}", dialling.REGISTRATION_CLAUSE))
        return Call(service.urn, registration, tunnel)

    async def end_emergency_call(self) -> list[Step]:
        """Takes the steps that need no SIP, and returns all that are due."""
        has_ordinary = any(not tunnel.pdn.emergency for tunnel in self.tunnels)
        has_3gpp = self.where.registered is not None
        steps = dialling.after_call(self._settings.prefers_wlan, has_3gpp, has_ordinary, has_ordinary, has_ordinary)
        steps = steps if self.ue.usim else [Step.RELEASE]
        self._record(release(f"the call has ended, so the UE {', '.join(steps)}", dialling.ENDING_CLAUSE))
        for tunnel in self.tunnels:
            if tunnel.pdn.emergency:
                await tunnel.close()
        with suppress(Declined):
            if Step.CONNECT in steps:
                await self.attach()
        return steps

    async def known_numbers(self) -> KnownNumbers:
        country, from_dns = self.where.country, []
        try:
            if country:
                names = await self._resolver.replacements(dns_names.emergency_numbers_name(country))
                from_dns = list(filter(None, (dns_names.read_emergency_number_name(country, name) for name in names)))
        except NoAnswer as error:
            self._record(discard(str(error), "TS 24.302 J.2"))
        if self._local_numbers and not same_country(self._local_numbers.mcc, country):
            self._local_numbers = None  # TS 24.302 4.7
        from_epdg = dialling.by_category(self._local_numbers.numbers if self._local_numbers else ())
        on_usim = self._settings.usim_numbers if self.ue.usim else None
        return KnownNumbers(on_usim, dialling.by_number(from_dns), from_epdg, self._settings.anqp_numbers)

    async def wait_until_detached(self) -> None:
        """Returns when the UE has no tunnel, and is not setting one up again."""
        while watchers := [watcher for watcher in self._watchers if not watcher.done()]:
            await asyncio.wait(watchers)

    async def detach(self) -> None:
        for watcher in self._watchers - {asyncio.current_task()}:
            watcher.cancel()
        for tunnel in self.tunnels:
            await tunnel.close()
        self._restrictions.leave_epdg()

    async def power_cycle(self) -> None:
        await self.detach()
        self._restrictions.clear()
        self._local_numbers = None

    async def change_uicc(self, usim: Usim | None) -> None:
        """Detaches, and swaps or removes the UICC. Removing it does not lift the bar after IMEI_NOT_ACCEPTED."""
        await self.detach()
        self.ue = replace(self.ue, usim=usim, pseudonym=None, reauthentication=None)
        self._local_numbers = None
        self._restrictions.remove_uicc()
        if usim:
            self._restrictions.clear()

    def _obstacle_to_reuse(self, epdg: Candidate) -> str | None:
        if not any(tunnel.notice(Notice.EMERGENCY_SUPPORT) for tunnel in self.tunnels):
            return "has not indicated that it supports emergency"
        if self._restrictions.against(epdg, PdnRequest(emergency=True)):
            return "is in a network that has not accepted the IMEI"
        return None if same_country(epdg.plmn.mcc, self.where.country) else "is in another country"

    async def _select(self, pdn: PdnRequest, excluded: set[str]) -> Tunnel:
        settings, problem, refusing_plmns = self._settings, None, set[str]()
        selection = Selection(self._resolver, self.ue, settings.configuration, self.where, pdn.emergency, self._record)
        async for candidate in selection.candidates():
            if bar := self._restrictions.against(candidate, pdn):
                self._record(bar)
                problem = problem or bar.reason
            elif candidate.address not in excluded and candidate.plmn.domain not in refusing_plmns:
                if len(excluded) >= _MOST_ATTEMPTS:
                    break
                excluded.add(candidate.address)
                where = f"{candidate.name} at {candidate.address}" if candidate.name else candidate.address
                self._record(accept(f"{candidate.reason}, and selects {where}", candidate.clause))
                try:
                    last = await self._open(candidate, pdn._replace(is_only_tunnel=True))
                except ConnectionError as error:
                    self._record(discard(str(error), _CLAUSE))
                    continue
                problem = last.problem
                if last.error in REFUSALS_OF_THE_USER and not same_network(self.ue.home, candidate.plmn):
                    refusing_plmns.add(candidate.plmn.domain)  # a visited network; home may follow (TS 24.302 7.2.2.2)
                elif not _needs_another_epdg(last):
                    self._epdg, self._is_for_emergency_only = candidate, pdn.emergency
                    return self._granted(last)
        raise self._decline(f"{problem}, and no other ePDG can be selected" if problem else "no ePDG can be selected")

    async def _open(self, epdg: Candidate, pdn: PdnRequest) -> Tunnel:
        tunnel = Tunnel(self.environment, self.ue, (epdg.address, self._settings.epdg_port), pdn, self._settings.ike)
        self.attempts = [*self.attempts[-_MOST_ATTEMPTS:], tunnel]
        try:
            await tunnel.open(epdg.name)
        except asyncio.CancelledError:
            tunnel.abandon()
            raise
        self._restrictions.learn(epdg, tunnel)
        if tunnel.is_up:
            self._tunnels.append(tunnel)
            self._local_numbers = tunnel.emergency_numbers or self._local_numbers
            self._watchers.add(watcher := self.environment.tasks.start(self._watch(tunnel)))
            watcher.add_done_callback(self._watchers.discard)
        return tunnel

    async def _watch(self, tunnel: Tunnel) -> None:
        await asyncio.wait([tunnel.ended])
        if not tunnel.is_reactivation_requested:
            return
        self._record(accept("the ePDG has asked the UE to set the tunnel up again", "TS 24.302 7.2.4.2"))
        pdn = tunnel.pdn
        addresses = Paa(pdn.addresses.ipv4 and DUAL_STACK.ipv4, pdn.addresses.ipv6 and DUAL_STACK.ipv6, 0)
        with suppress(Declined, ConnectionError):  # the journal has the reason
            await (self.attach_for_emergency(addresses) if pdn.emergency else self.attach(pdn.apn, addresses))

    def _granted(self, tunnel: Tunnel) -> Tunnel:
        if not tunnel.is_up:
            raise Declined(tunnel.problem)
        return tunnel

    def _decline(self, reason: str, clause: str = _CLAUSE) -> Declined:
        self._record(decision := discard(reason, clause))
        return Declined(str(decision))

    def _record(self, decision: Decision) -> None:
        caller = Caller(self.ue.imsi, self.ue.imei)
        self.environment.decide("UE", ike.INTERFACE, caller, decision)


def _needs_another_epdg(tunnel: Tunnel) -> bool:
    """Whether the UE should try another ePDG. After IMEI_NOT_ACCEPTED that is one of another network."""
    errors = (Notice.UNAUTHENTICATED_EMERGENCY_NOT_SUPPORTED, Notice.IMEI_NOT_ACCEPTED)
    return tunnel.error in errors or (isinstance(tunnel.failure, ike.Silent) and not tunnel.responses)
