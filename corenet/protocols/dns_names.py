"""The names by which an ePDG, emergency numbers and a PGW are found (TS 23.003 19.4.2)."""

import re
from typing import Literal, NamedTuple

from corenet.protocols.identity import Plmn

DOMAIN = "3gppnetwork.org"

_OPERATOR_NAME = re.compile(r"(?:sos\.)?epdg\.epc\.mnc([0-9]{3})\.mcc([0-9]{3})\.pub\.3gppnetwork\.org")
_NUMBER_NAME = re.compile(r"(sos(?:\.[a-z0-9-]+)*)\.([0-9]+)")


class Area(NamedTuple):
    """A tracking area or a location area, as an ePDG's FQDN names it."""

    kind: Literal["tac", "lac"]
    code: str  # four hexadecimal digits; six for a tracking area of the 5GS

    @property
    def labels(self) -> str:
        code = self.code
        if self.kind == "lac":
            return f"lac{code}"
        middle, system = (f"tac-mb{code[2:4]}.", "5gstac") if len(code) == 6 else ("", "tac")
        return f"tac-lb{code[-2:]}.{middle}tac-hb{code[:2]}.{system}"


def epdg_name(plmn: Plmn, emergency: bool = False, area: Area | None = None) -> str:
    front = f"{area.labels}." if area else ""
    return f"{front}{'sos.' * emergency}epdg.epc.mnc{plmn.mnc:0>3}.mcc{plmn.mcc}.pub.{DOMAIN}"


def plmn_in_epdg_name(name: str) -> Plmn | None:
    """The PLMN in an ePDG's FQDN. Its MNC has three digits, since a name does not tell the length."""
    named = _OPERATOR_NAME.fullmatch(name)
    return Plmn(named[2], named[1]) if named else None


def visited_country_name(mcc: str, emergency: bool = False) -> str:
    return f"{'sos.' * emergency}epdg.epc.mcc{mcc}.visited-country.pub.{DOMAIN}"


def emergency_numbers_name(mcc: str) -> str:
    return f"sos.en.epc.mcc{mcc}.visited-country.pub.{DOMAIN}"


def emergency_number_name(mcc: str, number: str, service: str | None) -> str:
    return f"sos.{f'{service}.' if service else ''}{number}.{emergency_numbers_name(mcc)}"


def read_emergency_number_name(mcc: str, name: str) -> tuple[str, str | None] | None:
    """The number, and its service if it has one."""
    named = _NUMBER_NAME.fullmatch(name.removesuffix(f".{emergency_numbers_name(mcc)}"))
    return (named[2], named[1].removeprefix("sos").removeprefix(".") or None) if named else None


def apn_fqdn(apn: str, plmn: Plmn) -> str:
    return f"{apn}.apn.{plmn.realm}"
