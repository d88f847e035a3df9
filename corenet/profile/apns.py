"""APNs, with their pools, QoS and PCC rules."""

import re
from functools import cached_property
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from corenet.profile import fields
from corenet.profile.fields import Inconsistent, Section
from corenet.protocols.qos import Ambr, Qos

_FLOW = re.compile(r"permit out (ip|icmp|tcp|udp|esp|sctp|[0-9]{1,3}) from [!-~]+( [0-9,-]+)? to [!-~]+( [0-9,-]+)?")


class QosSettings(Section):
    qci: fields.Qci = 9
    arp: int = Field(default=10, ge=1, le=15)
    may_preempt: bool = False
    preemptable: bool = True

    @cached_property
    def value(self) -> Qos:
        return Qos(self.qci, self.arp, self.may_preempt, self.preemptable)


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
