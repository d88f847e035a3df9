"""Subscribers and ranges of them."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from corenet.crypto.aka import Algorithm
from corenet.crypto.milenage import Milenage
from corenet.crypto.tuak import Tuak
from corenet.identity import WILDCARD_APN
from corenet.profile import fields
from corenet.profile.fields import AnyCase, Inconsistent, Section
from corenet.profile.services import AmbrSettings, QosSettings


def _res_size(bits: int) -> int:
    if bits not in (32, 64, 128):
        raise ValueError("must be 32, 64 or 128, the sizes that both TUAK and AT_RES have")
    return bits


class TuakSettings(Section):
    iterations: int = Field(default=1, ge=1, le=16)
    res_bits: Annotated[int, AfterValidator(_res_size)] = 64


class StaticAddresses(Section):
    ipv4: fields.StaticIpv4 | None = None
    ipv6: fields.StaticPrefix | None = None

    @property
    def addresses(self) -> tuple[str, ...]:
        return tuple(address.removesuffix("/64") for address in (self.ipv4, self.ipv6) if address)


class SubscribedQos(Section):
    """In place of the APN's own."""

    qos: QosSettings | None = None
    ambr: AmbrSettings | None = None


class TrustedWlan(Section):
    ssid: str | None = Field(default=None, min_length=1, max_length=32)  # None: any other
    epc: bool = True
    nswo: bool = True


class Subscriber(Section):
    """One subscriber, or with `count` a range of consecutive IMSIs that share everything else."""

    imsi: fields.Imsi
    count: int = Field(default=1, ge=1)
    k: fields.SubscriberKey = Field(repr=False)
    op: fields.MilenageConstant | None = Field(default=None, repr=False)
    opc: fields.MilenageConstant | None = Field(default=None, repr=False)
    top: fields.TuakConstant | None = Field(default=None, repr=False)
    topc: fields.TuakConstant | None = Field(default=None, repr=False)
    tuak: TuakSettings | None = None
    amf: fields.Amf = "8000"
    sqn: int = Field(default=0, ge=0, lt=1 << 48)
    msisdn: fields.Msisdn | None = None
    apns: tuple[fields.SubscribedApn, ...] | None = Field(default=None, min_length=1, max_length=64)
    static_addresses: dict[fields.ApnName, StaticAddresses] = Field(default_factory=dict)
    qos: dict[fields.ApnName, SubscribedQos] = Field(default_factory=dict)
    non_3gpp_subscription: bool = True
    non_3gpp_access: Annotated[Literal["allowed", "barred", "apns-disabled"], AnyCase] = "allowed"
    roaming: Annotated[Literal["allowed", "barred"], AnyCase] = "allowed"
    forbidden_rats: tuple[Annotated[Literal["wlan", "virtual"], AnyCase], ...] = ()
    trusted_wlans: tuple[TrustedWlan, ...] = Field(default=(), max_length=64)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        constants = [name for name in ("op", "opc", "top", "topc") if getattr(self, name)]
        if len(constants) != 1:
            found = f"has {' and '.join(constants)}" if constants else "has no operator constant"
            raise Inconsistent((), f"{found}; give one of opc and op (Milenage), or of topc and top (TUAK)")
        if (self.op or self.opc) and (len(self.k) != 16 or self.tuak):
            raise Inconsistent(
                ("tuak" if self.tuak else "k",), "only fits TUAK; give top or topc in place of op or opc"
            )
        for name, first in (("IMSI", self.imsi), ("MSISDN", self.msisdn)):
            if first and int(first) + self.count > 10 ** len(first):
                raise Inconsistent(("count",), f"takes the last {name} past {len(first)} digits; lower it")
        if self.static_addresses and self.count > 1:
            raise Inconsistent(("static_addresses",), "cannot be shared by a range; give this IMSI its own entry")
        if self.apns and len(set(self.apns)) < len(self.apns):
            raise Inconsistent(("apns",), "names an APN twice; keep one")
        for apn in self.static_addresses:
            if self.apns and (apn not in self.apns or apn == WILDCARD_APN):
                raise Inconsistent(("static_addresses", apn), "is not subscribed; add it to this subscriber's apns")
        return self

    def algorithm(self) -> Algorithm:
        if self.op or self.opc:
            return Milenage(self.k, op=self.op, opc=self.opc)
        tuak = self.tuak or TuakSettings()
        return Tuak(self.k, top=self.top, topc=self.topc, iterations=tuak.iterations, res_bits=tuak.res_bits)

    def covers(self, imsi: str) -> bool:
        return len(imsi) == len(self.imsi) and 0 <= int(imsi) - int(self.imsi) < self.count

    def msisdn_of(self, imsi: str) -> str | None:
        """In a range, the MSISDN counts up with the IMSI."""
        return self.msisdn and str(int(self.msisdn) + int(imsi) - int(self.imsi)).zfill(len(self.msisdn))


def restore_hidden_keys(entry: dict[str, Any], current: Subscriber | None) -> None:
    """A key that is still hidden keeps its value, so that an entry can be fetched, edited and sent back."""
    for secret in ("k", "op", "opc", "top", "topc"):
        if entry.get(secret) == fields.HIDDEN and (value := getattr(current, secret, None)):
            entry[secret] = value.hex()


class _Ranges:
    def __init__(self) -> None:
        self._entries: list[Subscriber] = []
        self._firsts: list[tuple[int, str]] = []
        self._lasts: list[tuple[int, str]] = []

    def add(self, entry: Subscriber) -> None:
        """In the order of their IMSIs."""
        self._entries.append(entry)
        self._firsts.append(_order(entry.imsi))
        self._lasts.append(_order(str(int(entry.imsi) + entry.count - 1).zfill(len(entry.imsi))))

    def find(self, imsi: str) -> Subscriber | None:
        place = (len(imsi), imsi)
        index = bisect_right(self._firsts, place) - 1
        return self._entries[index] if index >= 0 and place <= self._lasts[index] else None


class SubscriberIndex:
    """Finds the entry for an IMSI. A range stays one entry, and a single subscriber may override it."""

    def __init__(self, entries: Sequence[Subscriber]) -> None:
        singles, ranges = dict[str, Subscriber](), _Ranges()
        self.find = lru_cache(256)(lambda imsi: singles.get(imsi) or ranges.find(imsi))  # an attach asks five times
        for position, entry in sorted(enumerate(entries), key=lambda item: _order(item[1].imsi)):
            if entry.count == 1:
                clash = singles.get(entry.imsi)
                singles[entry.imsi] = entry
            else:
                clash = ranges.find(entry.imsi)
                ranges.add(entry)
            if clash:
                message = f"{entry.imsi} is already in subscribers[{entries.index(clash)}]; keep one"
                raise Inconsistent(("subscribers", position, "imsi"), message)


def _order(imsi: str) -> tuple[int, str]:
    return len(imsi), imsi
