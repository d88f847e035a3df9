"""ePDG selection, also for an emergency (TS 24.302 7.2.1 and 7.2.1A, TS 23.402 4.5.4)."""

import ipaddress
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from corenet.access.ue.device import Ue
from corenet.access.ue.resolver import NoAnswer, Resolver
from corenet.policy.decision import Decision, discard
from corenet.protocols import dns_names
from corenet.protocols.dns_names import Area
from corenet.protocols.identity import Plmn

_BY_REGULATION = "TS 23.402 4.5.4.5"

# Countries that have several codes, by their first.
_FIRST_MCC = {
    str(mcc): str(first)
    for first, last in ((234, 235), (310, 316), (404, 406), (440, 441), (460, 461))
    for mcc in range(first, last + 1)
}


class Preference(NamedTuple):
    """An entry of the ePDG selection information: a PLMN, and whether its ePDG is named by area."""

    plmn: Plmn | None  # None stands for any but the home network
    by_area: bool = False


@dataclass(frozen=True)
class Configuration:
    """What the home operator has put into the UE (4.5.4.3). An identifier is a name or an address."""

    identifier: str | None = None
    emergency_identifier: str | None = None
    preferences: tuple[Preference, ...] = ()


@dataclass(frozen=True)
class Location:
    """The country that a UE is in, and its network and area on 3GPP access."""

    country: str | None  # an MCC
    registered: Plmn | None = None  # over 3GPP access
    area: Area | None = None


class Candidate(NamedTuple):
    """An ePDG to try, with the reason for selecting it."""

    address: str
    name: str | None
    plmn: Plmn
    reason: str
    clause: str


def same_country(mcc: str, other: str | None) -> bool:
    return other is not None and _FIRST_MCC.get(mcc, mcc) == _FIRST_MCC.get(other, other)


def same_network(plmn: Plmn, other: Plmn | None) -> bool:
    """Whether two PLMNs are the same, as far as a domain name can tell."""
    return other is not None and plmn.domain == other.domain


class Selection:
    """One run of ePDG selection, which yields the ePDGs in the order to try them."""

    def __init__(
        self,
        resolver: Resolver,
        ue: Ue,
        configuration: Configuration,
        where: Location,
        emergency: bool,
        record: Callable[[Decision], None],
    ) -> None:
        self._resolver, self._where, self._emergency, self._record = resolver, where, emergency, record
        self._home, self._has_uicc = ue.home, ue.usim is not None
        self._configuration = configuration if ue.usim else Configuration()  # 4.5.4a.2

    async def candidates(self) -> AsyncIterator[Candidate]:
        """Yields the ePDGs. The next is looked up only when the one before has failed."""
        async for plmn, reason, clause in self._networks():
            for target in self._targets_in(plmn, may_go_by_area=clause != _BY_REGULATION):
                addresses = await self._addresses_of(target)
                for address in addresses:
                    yield Candidate(address, None if address == target else target, plmn, reason, clause)
                if addresses:
                    break

    async def _networks(self) -> AsyncIterator[tuple[Plmn, str, str]]:
        country, registered = self._where.country, self._where.registered
        if country is None:
            self._record(discard("the UE cannot tell which country it is in", "TS 23.402 4.5.4.4"))
        elif self._has_uicc and same_country(self._home.mcc, country):
            yield self._home, "the UE is in its home country", "TS 23.402 4.5.4.4"
        else:
            if registered and self._preference_for(registered):
                yield registered, "the UE is registered in a network that it is configured for", "TS 23.402 4.5.4.4"
            for plmn, reason in await self._by_regulation(country):
                yield plmn, reason, _BY_REGULATION

    async def _by_regulation(self, country: str) -> list[tuple[Plmn, str]]:
        try:
            names = await self._resolver.replacements(dns_names.visited_country_name(country, self._emergency))
        except NoAnswer as error:
            self._record(discard(str(error), _BY_REGULATION))
            return []
        preferred = [plmn for plmn, _ in self._configuration.preferences if plmn and same_country(plmn.mcc, country)]
        listed = list(filter(None, map(dns_names.plmn_in_epdg_name, names)))  # no other record counts (7.2.1.4)
        if not listed:
            last = "its home network's" if self._has_uicc else "that of a network which it knows of"
            return [
                *((plmn, "the country mandates no ePDG, and the UE prefers this network") for plmn in preferred),
                (self._home, f"the country mandates no ePDG, so the UE takes {last}"),
            ]
        ranking = [self._where.registered, *preferred]
        listed.sort(
            key=lambda plmn: next((n for n, one in enumerate(ranking) if same_network(plmn, one)), len(ranking))
        )
        return [(plmn, "the country mandates an ePDG of its own") for plmn in listed]

    def _targets_in(self, plmn: Plmn, may_go_by_area: bool) -> list[str]:
        """The names or the address of a network's ePDG, of which the first that resolves counts (4.5.4.2)."""
        configuration, where, preference = self._configuration, self._where, self._preference_for(plmn)
        identifier = configuration.emergency_identifier if self._emergency else configuration.identifier
        is_at_home = same_country(self._home.mcc, where.country)
        if identifier and same_network(plmn, self._home) and not (preference and is_at_home):
            return [identifier]
        by_area = (
            may_go_by_area and preference and preference.by_area and where.area and same_network(plmn, where.registered)
        )
        return [
            dns_names.epdg_name(plmn, self._emergency, area) for area in ([where.area, None] if by_area else [None])
        ]

    def _preference_for(self, plmn: Plmn) -> Preference | None:
        preferences = self._configuration.preferences
        own = next((one for one in preferences if same_network(plmn, one.plmn)), None)
        return own or next(
            (one for one in preferences if one.plmn is None and not same_network(plmn, self._home)), None
        )

    async def _addresses_of(self, target: str) -> list[str]:
        with suppress(ValueError):
            return [str(ipaddress.ip_address(target))]
        try:
            if addresses := await self._resolver.addresses(target):
                return addresses
            self._record(discard(f"{target} has no address", "TS 23.402 4.5.4.2"))
        except NoAnswer as error:
            self._record(discard(str(error), "TS 23.402 4.5.4.2"))
        return []
