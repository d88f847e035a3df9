"""Subscribers and ranges of them."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from functools import lru_cache
from heapq import heappop, heappush
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from corenet.crypto.aka import Algorithm
from corenet.crypto.milenage import Milenage
from corenet.crypto.tuak import Tuak
from corenet.profile import fields
from corenet.profile.apns import AmbrSettings, QosSettings
from corenet.profile.fields import AnyCase, Inconsistent, Section
from corenet.protocols.identity import WILDCARD_APN, is_imsi

SECRETS = ("k", "op", "opc", "top", "topc")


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

    @property
    def span(self) -> range:
        """Its IMSIs, as the numbers that `place_of` gives."""
        first = place_of(self.imsi)
        return range(first, first + self.count)

    def covers(self, imsi: str) -> bool:
        return place_of(imsi) in self.span

    def msisdn_of(self, imsi: str) -> str | None:
        """The MSISDN of one of its IMSIs. In a range, the MSISDN counts up with the IMSI."""
        return self.msisdn and str(int(self.msisdn) + int(imsi) - int(self.imsi)).zfill(len(self.msisdn))


def place_of(imsi: str) -> int:
    """An IMSI as a number, such that IMSIs of different lengths lie far apart."""
    return int(f"1{imsi}")


def restore_hidden_keys(entry: dict[str, Any], candidates: Iterable[Subscriber | None]) -> None:
    """Fills in the keys that are still hidden, so that an entry can be fetched, edited and sent back.

    All come from one candidate, the first that has them.
    """
    hidden = [name for name in SECRETS if entry.get(name) == fields.HIDDEN]
    for candidate in filter(None, candidates) if hidden else ():
        if all(getattr(candidate, name) for name in hidden):
            entry.update({name: getattr(candidate, name).hex() for name in hidden})
            return


def imsi_in(entry: dict[str, Any]) -> str | None:
    """The IMSI of an entry that is not yet validated, if it has a valid one."""
    imsi = entry.get("imsi")
    return imsi.strip() if isinstance(imsi, str) and is_imsi(imsi.strip()) else None


def is_range(entry: dict[str, Any]) -> bool:
    """Whether an entry that is not yet validated is a range."""
    try:
        return float(entry.get("count", 1)) > 1
    except (TypeError, ValueError, OverflowError):
        return False


class RangeIndex:
    """Finds the range that covers an IMSI. Of several, it is the one that was given last."""

    def __init__(self, ranges: Iterable[Subscriber]) -> None:
        starting: dict[int, list[tuple[int, int, Subscriber]]] = {}
        for rank, entry in enumerate(ranges):
            span = entry.span
            starting.setdefault(span.start, []).append((-rank, span.stop, entry))
            starting.setdefault(span.stop, [])
        self._borders = sorted(starting)
        self._owners: list[Subscriber | None] = []  # from each border to the next
        begun: list[tuple[int, int, Subscriber]] = []
        for border in self._borders:
            for one in starting.pop(border):
                heappush(begun, one)
            while begun and begun[0][1] <= border:
                heappop(begun)
            self._owners.append(begun[0][2] if begun else None)

    def find(self, imsi: str) -> Subscriber | None:
        index = bisect_right(self._borders, place_of(imsi)) if self._borders else 0
        return self._owners[index - 1] if index else None


class SubscriberIndex:
    """Finds the entry for an IMSI. A range stays one entry, and a single subscriber may override it."""

    def __init__(self, entries: Sequence[Subscriber]) -> None:
        singles, positions = dict[str, Subscriber](), list[int]()
        for position, entry in enumerate(entries):
            if entry.count > 1:
                positions.append(position)
            elif entry.imsi in singles:
                raise _clash(entries, position, singles[entry.imsi])
            else:
                singles[entry.imsi] = entry
        positions.sort(key=lambda position: place_of(entries[position].imsi))
        for before, position in pairwise(positions):
            if entries[before].covers(entries[position].imsi):
                raise _clash(entries, position, entries[before])
        ranges = RangeIndex(entries[position] for position in positions)
        self.single, self.range = singles.get, ranges.find
        self.find = lru_cache(256)(lambda imsi: singles.get(imsi) or ranges.find(imsi))  # an attach asks five times


def _clash(entries: Sequence[Subscriber], position: int, other: Subscriber) -> Inconsistent:
    where = next(place for place, entry in enumerate(entries) if entry is other)
    message = f"{entries[position].imsi} is already in subscribers[{where}]; keep one"
    return Inconsistent(("subscribers", position, "imsi"), message)
