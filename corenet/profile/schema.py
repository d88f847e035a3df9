"""A whole profile. It is immutable; a switch swaps it whole."""

import ipaddress
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from corenet.profile import fields
from corenet.profile.access import AaaSettings, RadiusSettings, TwanSettings
from corenet.profile.apns import AmbrSettings, Apn, QosSettings
from corenet.profile.congestion import Congestion
from corenet.profile.dns import DnsSettings
from corenet.profile.emergency import Emergency
from corenet.profile.equipment import Equipment, ImeiCheck
from corenet.profile.fields import Inconsistent, Section
from corenet.profile.pgw import PgwSettings
from corenet.profile.subscribers import Subscriber, SubscriberIndex
from corenet.protocols.identity import WILDCARD_APN, Plmn
from corenet.protocols.qos import Ambr, Qos
from corenet.runtime.resources import read_dictionary
from corenet.runtime.text import quoted, suggestion

FORMAT_VERSION = 1


class PlmnSettings(Section):
    mcc: fields.Mcc = "001"
    mnc: fields.Mnc = "01"

    @cached_property
    def value(self) -> Plmn:
        return Plmn(self.mcc, self.mnc)


class EapSettings(Section):
    pseudonyms: bool = True
    fast_reauthentications: int = Field(default=16, ge=0, le=65535)
    result_indications: bool = True
    always_ask_identity: bool = False
    resynchronisations: int = Field(default=2, ge=0, le=10)
    msk_also_in_avp_343: bool = False


class DiameterSettings(Section):
    allowed_peers: tuple[fields.AddressOrName, ...] | None = None

    def allows(self, origin_host: str) -> bool:
        return self.allowed_peers is None or origin_host.lower() in self.allowed_peers


def _known_rule(name: str) -> str:
    rules = read_dictionary("findings")["rules"]
    if name not in rules:
        raise ValueError(f"there is no rule {quoted(name, 60)}; {suggestion(name, rules)}")
    return name


class FindingSettings(Section):
    mute: tuple[Annotated[str, AfterValidator(_known_rule)], ...] = Field(default=(), max_length=200)
    strict: bool = False
    grace_seconds: float = Field(default=2, gt=0, le=600)


class Profile(Section):
    version: int = Field(default=FORMAT_VERSION, ge=1, le=FORMAT_VERSION)
    name: str = Field(default="custom", min_length=1, max_length=100)
    description: str = Field(default="", max_length=1000)
    plmn: PlmnSettings = PlmnSettings()
    emergency: Emergency = Emergency()
    imei_check: ImeiCheck = ImeiCheck()
    congestion: Congestion = Congestion()
    diameter: DiameterSettings = DiameterSettings()
    findings: FindingSettings = FindingSettings()
    aaa: AaaSettings = AaaSettings()
    eap: EapSettings = EapSettings()
    twan: TwanSettings = TwanSettings()
    radius: RadiusSettings = RadiusSettings()
    pgw: PgwSettings = PgwSettings()
    dns: DnsSettings = DnsSettings()
    apns: dict[fields.ApnName, Apn] = Field(default_factory=dict, max_length=64)
    equipment: Equipment = Equipment()
    subscribers: tuple[Subscriber, ...] = ()

    @cached_property
    def subscriber_index(self) -> SubscriberIndex:
        return SubscriberIndex(self.subscribers)

    @cached_property
    def static_addresses(self) -> dict[str, str]:
        """The static addresses, each with the IMSI that it belongs to."""
        owners: dict[str, str] = {}
        for position, subscriber in enumerate(self.subscribers):
            for apn, static in subscriber.static_addresses.items():
                for address in static.addresses:
                    if address in owners:
                        message = f"{address} is already given to {owners[address]}; choose another"
                        raise Inconsistent(("subscribers", position, "static_addresses", apn), message)
                    owners[address] = subscriber.imsi
        return owners

    def apns_of(self, subscriber: Subscriber) -> tuple[str, ...]:
        """A subscriber's APNs, the default first. One that names none has all but the emergency APN."""
        return subscriber.apns or tuple(name for name in self.apns if name != self.emergency.apn)

    def qos_of(self, subscriber: Subscriber | None, apn: str) -> tuple[Qos, Ambr]:
        """The QoS and AMBR on an APN: the subscriber's own, else the APN's, else what the wildcard gets."""
        own, usual = subscriber and subscriber.qos.get(apn), self.apns.get(apn)
        qos = (own and own.qos) or (usual.qos if usual else QosSettings())
        ambr = (own and own.ambr) or (usual.ambr if usual else AmbrSettings())
        return qos.value, ambr.value

    def public(self) -> dict[str, Any]:
        """The profile as JSON values, with every key hidden."""
        return self.model_dump(mode="json", exclude_none=True)

    def check_subscriber(self, subscriber: Subscriber, path: tuple[str | int, ...] = ()) -> None:
        for position, apn in enumerate(subscriber.apns or ()):
            if apn != WILDCARD_APN and apn not in self.apns:
                raise Inconsistent((*path, "apns", position), self._undefined(apn))
        for apn, own in subscriber.qos.items():
            if apn not in self.apns:
                raise Inconsistent((*path, "qos", apn), self._undefined(apn))
            if own.qos and own.qos.arp == self.emergency.qos.arp and self.emergency.case != "none":
                raise Inconsistent(
                    (*path, "qos", apn), f"ARP {own.qos.arp} is reserved for emergencies; choose another"
                )
        for apn, static in subscriber.static_addresses.items():
            if apn not in self.apns:
                raise Inconsistent((*path, "static_addresses", apn), self._undefined(apn))
            for family in ("ipv4", "ipv6"):
                if getattr(static, family) and not getattr(self.apns[apn], f"{family}_pool"):
                    message = f"APN '{apn}' does not offer this address family; give it an {family}_pool"
                    raise Inconsistent((*path, "static_addresses", apn, family), message)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self._check_emergency()
        self._check_pools()
        for apn in self.congestion.pgw.apns.keys() - self.apns.keys():
            raise Inconsistent(("congestion", "pgw", "apns", apn), self._undefined(apn))
        for position, subscriber in enumerate(self.subscribers):
            self.check_subscriber(subscriber, ("subscribers", position))
        _ = self.subscriber_index, self.static_addresses  # building them finds the clashes
        return self

    def _check_emergency(self) -> None:
        emergency = self.emergency
        if emergency.case == "none":
            return
        if emergency.apn not in self.apns:
            raise Inconsistent(("emergency", "apn"), self._undefined(emergency.apn))
        for name, apn in self.apns.items():
            if name != emergency.apn and apn.qos.arp == emergency.qos.arp:
                message = f"{apn.qos.arp} is also emergency.qos.arp, which is reserved (TS 23.401 4.3.12.6); change one"
                raise Inconsistent(("apns", name, "qos", "arp"), message)

    def _check_pools(self) -> None:
        for key in ("ipv4_pool", "ipv6_pool"):
            pools = [
                (ipaddress.ip_network(pool), name) for name, apn in self.apns.items() if (pool := getattr(apn, key))
            ]
            for first, second in pairwise(sorted(pools)):
                if first[0].overlaps(second[0]):
                    (other_pool, other), (pool, name) = sorted((first, second), key=pools.index)
                    message = f"{pool} overlaps {other_pool}, the pool of APN '{other}'; choose another network"
                    raise Inconsistent(("apns", name, key), message)

    def _undefined(self, apn: str) -> str:
        mend = suggestion(apn, self.apns) if self.apns else "start the profile with 'extends: default'"
        return f"APN '{apn}' is not defined under apns; define it there, or {mend}"
