"""APNs and the emergency service."""

import re
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from corenet.profile import fields
from corenet.profile.fields import AnyCase, Inconsistent, Section
from corenet.protocols.qos import Ambr, Qos

Case = Literal["none", "a", "b", "c", "d"]

_FLOW = re.compile(r"permit out (ip|icmp|tcp|udp|esp|sctp|[0-9]{1,3}) from [!-~]+( [0-9,-]+)? to [!-~]+( [0-9,-]+)?")


class QosSettings(Section):
    qci: fields.Qci = 9
    arp: int = Field(default=10, ge=1, le=15)
    may_preempt: bool = False
    preemptable: bool = True

    @cached_property
    def value(self) -> Qos:
        return Qos(self.qci, self.arp, self.may_preempt, self.preemptable)


class EmergencyQos(QosSettings):
    qci: fields.Qci = 5
    arp: int = Field(default=1, ge=1, le=15)
    may_preempt: bool = True
    preemptable: bool = False


class AmbrSettings(Section):
    uplink: fields.BitRate = 100_000_000
    downlink: fields.BitRate = 100_000_000

    @cached_property
    def value(self) -> Ambr:
        return Ambr(self.uplink, self.downlink)


def _flow(text: str) -> str:
    if not _FLOW.fullmatch(text) or len(text) > 200:
        raise ValueError(
            "is not a Gx flow description; write it like: permit out 17 from 192.0.2.0/24 5060 to assigned"
        )
    return text


class PccRule(Section):
    name: str = Field(min_length=1, max_length=100)
    precedence: int = Field(default=255, ge=0, lt=1 << 32)
    flows: tuple[Annotated[str, AfterValidator(_flow)], ...] = Field(min_length=1, max_length=16)


class Apn(Section):
    ipv4_pool: fields.Ipv4Pool | None = None
    ipv6_pool: fields.Ipv6Pool | None = None
    # Four of each fit the 253 octets of a PCO, whatever their families.
    dns: tuple[fields.Address, ...] = Field(default=(), max_length=4)
    pcscf: tuple[fields.Address, ...] = Field(default=(), max_length=4)
    mtu: int = Field(default=1400, ge=576, le=65535)
    qos: QosSettings = QosSettings()
    ambr: AmbrSettings = AmbrSettings()
    rules: tuple[PccRule, ...] = Field(
        default=(PccRule(name="default", flows=("permit out ip from any to assigned",)),), max_length=16
    )

    @cached_property
    def rule_values(self) -> tuple[tuple[str, int, tuple[str, ...]], ...]:
        return tuple((rule.name, rule.precedence, rule.flows) for rule in self.rules)

    @model_validator(mode="after")
    def _has_a_pool(self) -> Self:
        if not (self.ipv4_pool or self.ipv6_pool):
            raise Inconsistent((), "has no addresses to give out; add ipv4_pool, ipv6_pool or both")
        return self


class EmergencyMsk(Section):
    """TS 33.402 A.4 leaves both of these open."""

    imei_encoding: Annotated[Literal["ascii", "tbcd"], AnyCase] = "ascii"
    pad_to_64_octets: bool = False


class Emergency(Section):
    case: Annotated[Case, AnyCase] = "none"
    apn: fields.ApnName = "sos"
    qos: EmergencyQos = EmergencyQos()
    ambr: AmbrSettings = AmbrSettings(uplink=1_000_000, downlink=1_000_000)
    pgw: fields.AddressOrName | None = None
    fallback_pgw: fields.AddressOrName | None = None
    destinations: tuple[fields.Network, ...] = Field(default=(), max_length=32)
    recognise_by_apn: bool = True
    admit_after_failed_aka: bool = True
    store_pgw_in_hss: bool = True
    inactivity_seconds: float = Field(default=300, gt=0, le=86_400)
    msk: EmergencyMsk = EmergencyMsk()
