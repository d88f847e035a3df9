"""The profile's section `dns`, from which the DNS node's records are made."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from corenet.profile import fields
from corenet.profile.fields import AnyCase, Inconsistent, Section
from corenet.protocols.dns_names import Area
from corenet.protocols.identity import Plmn

Addresses = Annotated[tuple[fields.Address, ...], Field(max_length=16)]
Service = Annotated[Literal["police", "ambulance", "fire", "marine", "mountain"], AnyCase]


def _area_code(*sizes: int) -> AfterValidator:
    def convert(text: str) -> str:
        digits = text.strip().lower().removeprefix("0x")
        if not re.fullmatch("[0-9a-f]*", digits) or len(digits) not in sizes:
            raise ValueError(f"write {' or '.join(map(str, sizes))} hexadecimal digits, like 0b21")
        return digits

    return AfterValidator(convert)


class Epdgs(Section):
    """An empty list leaves the name out."""

    epdg: Addresses | None = None
    emergency_epdg: Addresses | None = None


class AreaEpdgs(Epdgs):
    tac: Annotated[str, _area_code(4, 6)] | None = None
    lac: Annotated[str, _area_code(4)] | None = None

    @property
    def area(self) -> Area:
        return Area("tac", self.tac) if self.tac else Area("lac", self.lac or "")

    @model_validator(mode="after")
    def _names_one_area(self) -> Self:
        if (self.tac is None) == (self.lac is None):
            raise Inconsistent((), "needs either tac or lac")
        return self


class OtherNetwork(Epdgs):
    mcc: fields.Mcc
    mnc: fields.Mnc
    mandatory: bool = True

    @property
    def plmn(self) -> Plmn:
        return Plmn(self.mcc, self.mnc)


class EmergencyNumber(Section):
    number: fields.DialledNumber
    service: Service | None = None
    mcc: fields.Mcc | None = None


class DnsSettings(Epdgs):
    ttl: int = Field(default=60, ge=0, le=604_800)
    mandatory: bool = True
    areas: tuple[AreaEpdgs, ...] = Field(default=(), max_length=256)
    networks: tuple[OtherNetwork, ...] = Field(default=(), max_length=64)
    emergency_numbers: tuple[EmergencyNumber, ...] = Field(default=(), max_length=64)
    pgw: Addresses | None = None
