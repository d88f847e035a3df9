"""The EIR's rules, and what the AAA server does about its answers."""

from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from corenet.profile import fields
from corenet.profile.fields import AnyCase, Inconsistent, Section
from corenet.profile.interval_index import IntervalIndex
from corenet.protocols.identity import equipment_key

Status = Literal["permitted", "prohibited", "tracked", "unknown"]


class ImeiRange(Section):
    first: fields.Imei
    last: fields.Imei


class EquipmentRule(Section):
    imei: fields.Imei | None = None
    tac: fields.Tac | None = None
    range: ImeiRange | None = None
    status: Annotated[Status, AnyCase]
    imsi: fields.Imsi | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if sum(part is not None for part in (self.imei, self.tac, self.range)) != 1:
            raise Inconsistent((), "must have exactly one of imei, tac and range")
        first, last = self.bounds
        if first > last:
            raise Inconsistent(("range",), "ends before it starts; swap first and last")
        return self

    @property
    def bounds(self) -> tuple[str, str]:
        """The first and the last equipment that it covers, in 14 digits."""
        if self.range:
            return equipment_key(self.range.first), equipment_key(self.range.last)
        prefix = equipment_key(self.imei or self.tac or "")
        return prefix.ljust(14, "0"), prefix.ljust(14, "9")


class Equipment(Section):
    default: Annotated[Status, AnyCase] = "permitted"
    rules: tuple[EquipmentRule, ...] = ()

    def rule_for(self, key: str) -> EquipmentRule | None:
        """The narrowest rule that covers 14 digits; of two as narrow, the first."""
        exact, spans = self._index
        position = spans.narrowest(int(key)) if key.isdecimal() else None
        return exact.get(key) or (None if position is None else self.rules[position])

    @model_validator(mode="after")
    def _is_indexed(self) -> Self:
        _ = self._index  # now, off the event loop, and not in the first attach
        return self

    @cached_property
    def _index(self) -> tuple[dict[str, EquipmentRule], IntervalIndex]:
        exact = {rule.bounds[0]: rule for rule in reversed(self.rules) if rule.imei}
        return exact, IntervalIndex((int(first), int(last)) for first, last in (rule.bounds for rule in self.rules))


class ImeiPolicy(Section):
    refuse: tuple[Annotated[Literal["prohibited", "tracked", "unknown", "missing"], AnyCase], ...] = ()


class ImeiCheck(Section):
    normal: ImeiPolicy = Field(default=ImeiPolicy(refuse=("prohibited",)))
    emergency: ImeiPolicy = ImeiPolicy()
