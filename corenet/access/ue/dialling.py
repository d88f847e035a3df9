"""What a UE decides about an emergency call over WLAN (TS 24.229 5.1.6.1 and R.2.2.6.1). There is no SIP here."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from corenet.protocols.ikev2.swu import CATEGORIES

Numbers = Mapping[str, Collection[str]]  # each with its types of service, which may be none

GENERAL_URN = "urn:service:sos"
URN_CLAUSE, REGISTRATION_CLAUSE, ENDING_CLAUSE = "TS 24.229 R.2.2.6.1A", "TS 24.229 5.1.6.1", "TS 24.229 R.2.2.6.1"

# TS 22.101 10.1.1
_ALWAYS = ("112", "911")
_WITHOUT_UICC = ("000", "08", "110", "118", "119", "999")
_SOS_CONTACT = re.compile(
    r"\s*(?:[^<>]*<)?\s*(urn:service:sos(?:\.[a-z0-9-]+)*)\s*(?:[>;].*)?", re.IGNORECASE | re.DOTALL
)


@dataclass(frozen=True)
class KnownNumbers:
    """The emergency numbers that a UE knows, by their source."""

    usim: Numbers | None = field(default_factory=dict)  # None without a UICC
    dns: Numbers = field(default_factory=dict)
    epdg: Numbers = field(default_factory=dict)
    anqp: Numbers = field(default_factory=dict)


class Service(NamedTuple):
    """The service URN of a dialled number, and the reason for it."""

    urn: str | None  # None if it is no emergency number
    reason: str


def by_category(entries: Iterable[tuple[str, int]]) -> Numbers:
    """Reads numbers whose types of service are the category bits of TS 24.008 10.5.4.33."""
    return by_number(
        (number, name)
        for number, bits in entries
        for name in [None, *(name for bit, name in enumerate(CATEGORIES) if bits >> bit & 1)]
    )


def by_number(entries: Iterable[tuple[str, str | None]]) -> Numbers:
    numbers: dict[str, list[str]] = {}
    for number, service in entries:
        numbers.setdefault(number, []).extend([service] if service else [])
    return numbers


def service_for(number: str, known: KnownNumbers, is_in_home_country: bool) -> Service:
    """Decides whether a number is an emergency number, and for which service.

    ANQP counts only where the network's own sources are silent, since on S2b nothing vouches for it.
    """
    trusted = {name: numbers for name, numbers in (("the ePDG", known.epdg), ("DNS", known.dns)) if number in numbers}
    sources = trusted or ({"ANQP": known.anqp} if number in known.anqp else {})
    local, stored = _types(number, sources.values()), _types(number, [known.usim or {}])
    source_names = " and ".join(sources)
    if not (sources or number in (*_ALWAYS, *(_WITHOUT_UICC if known.usim is None else known.usim))):
        return Service(None, f"{number} is not an emergency number")
    if not (local or stored):
        return Service(GENERAL_URN, f"{number} is an emergency number with no type of service")
    if local and (not stored or not is_in_home_country or set(local) == set(stored)):
        return Service(_urn(local[0]), f"{number} is for {_listed(local)}, according to {source_names}")
    if not local and (is_in_home_country or len(stored) == 1):
        return Service(_urn(stored[0]), f"{number} is for {_listed(stored)}, according to the USIM")
    if not local:
        return Service(GENERAL_URN, f"the USIM gives {number} several types, and the UE is abroad")
    common = next((name for name in local if name in stored), None)
    clash = (
        f"{number} is for {_listed(stored)} according to the USIM, and for {_listed(local)} according to {source_names}"
    )
    return Service(_urn(common) if common else GENERAL_URN, clash)


def _types(number: str, sources: Iterable[Numbers]) -> list[str]:
    """The types of service that the sources give a number, in the order of `CATEGORIES`."""
    named = {name for numbers in sources for name in numbers.get(number, ())}
    return [name for name in CATEGORIES if name in named]


def _urn(service: str) -> str:
    return f"{GENERAL_URN}.{service}"


def _listed(services: list[str]) -> str:
    return " and ".join(services)


class Registration(StrEnum):
    """The IMS registration in which a UE makes an emergency call."""

    NONE = "calls without a registration, as in TS 24.229 5.1.6.8.2"
    EMERGENCY = "makes an emergency registration and calls in it, as in TS 24.229 5.1.6.8.3"
    PRESENT = "calls in its present registration, as in TS 24.229 5.1.6.8.4"


def registration_for(
    has_credentials: bool, is_in_home_network: bool, is_registered: bool, has_emergency_bearers: bool = True
) -> Registration:
    """Chooses the registration for an emergency call. The EPC over WLAN defines emergency bearers."""
    if not has_credentials:
        return Registration.NONE
    uses_present = is_in_home_network and is_registered and not has_emergency_bearers
    return Registration.PRESENT if uses_present else Registration.EMERGENCY


class Alternative(NamedTuple):
    """How a UE tries again after a 380 (Alternative Service) response."""

    urn: str | None  # the emergency service information, if the response included any
    accesses: tuple[str, ...]  # to try, in this order


def after_alternative_service(contact: str | None, has_3gpp_access: bool, has_tried_3gpp: bool) -> Alternative:
    """Decides how to go on after a 380 response with this Contact header field."""
    named = _SOS_CONTACT.fullmatch(contact or "")
    accesses = ("3GPP", "WLAN") if has_3gpp_access and not has_tried_3gpp else ("WLAN",)
    return Alternative(named[1].lower() if named else None, accesses)


class Step(StrEnum):
    """A step that a UE takes when its emergency call has ended."""

    RELEASE = "releases the emergency tunnel"
    SELECT = "selects an ePDG for ordinary service"
    CONNECT = "sets up a connection for SIP signalling"
    REGISTER = "makes an initial registration"


def after_call(
    prefers_wlan: bool, has_3gpp_access: bool, has_ordinary_epdg: bool, has_ordinary_bearer: bool, is_registered: bool
) -> list[Step]:
    if has_3gpp_access and not prefers_wlan:
        return [Step.RELEASE]
    done = {Step.SELECT: has_ordinary_epdg, Step.CONNECT: has_ordinary_bearer, Step.REGISTER: is_registered}
    return [Step.RELEASE, *(step for step, is_done in done.items() if not is_done)]
