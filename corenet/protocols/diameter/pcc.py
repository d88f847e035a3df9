"""PCC rules, to and from the AVPs of Gx (TS 29.212 5.3.4)."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

from corenet.protocols.diameter import epc
from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.message import Avps, AvpValues
from corenet.protocols.diameter.shared import read_once
from corenet.protocols.gtp.tft import BIDIRECTIONAL, DOWNLINK, UPLINK, Flow
from corenet.qos import Ambr, Qos

INACTIVE = names_in("PCC-Rule-Status").INACTIVE

_ENABLED = names_in("Flow-Status").ENABLED
_MAXIMUM = ("Max-Requested-Bandwidth-UL", "Max-Requested-Bandwidth-DL")
_GUARANTEED = ("Guaranteed-Bitrate-UL", "Guaranteed-Bitrate-DL")


class Rule(NamedTuple):
    name: str
    precedence: int
    flows: tuple[Flow, ...]
    qos: Qos | None  # None binds it to the default bearer

    def avps(self) -> AvpValues:
        flows = [{"Flow-Description": flow.description(), "Flow-Direction": flow.direction} for flow in self.flows]
        return {
            "Charging-Rule-Name": self.name,
            "Flow-Information": flows,
            "Flow-Status": _ENABLED,
            "QoS-Information": self.qos and _qos_avps(self.qos),
            "Precedence": self.precedence,
        }

    @staticmethod
    def read(definition: Avps) -> "Rule":
        """A flow that cannot be read is left out."""
        information = definition.group("QoS-Information")
        qos = epc.read_qos(information)
        qos = qos and qos._replace(mbr=read_rates(information, _MAXIMUM), gbr=read_rates(information, _GUARANTEED))
        flows = tuple(_flows_in(definition))
        return Rule(definition.get("Charging-Rule-Name", ""), definition.get("Precedence", 255), flows, qos)


def read_rates(group: Avps, names: tuple[str, str] = _MAXIMUM) -> Ambr | None:
    rates = Ambr(*(group.get(name, 0) for name in names))
    return rates if any(rates) else None


def installed_in(message: Avps) -> tuple[Rule, ...]:
    return tuple(chain.from_iterable(map(_rules_in, message.groups("Charging-Rule-Install"))))


@read_once
def _rules_in(install: Avps) -> tuple[Rule, ...]:
    return tuple(map(Rule.read, install.groups("Charging-Rule-Definition")))


def removed_in(message: Avps) -> list[str]:
    return [name for removal in message.groups("Charging-Rule-Remove") for name in removal.all("Charging-Rule-Name")]


def _qos_avps(qos: Qos) -> AvpValues:
    rates = [
        pair
        for names, rate in ((_MAXIMUM, qos.mbr), (_GUARANTEED, qos.gbr))
        if rate
        for pair in zip(names, rate, strict=True)
    ]
    return {"QoS-Class-Identifier": qos.qci, **dict(rates), **epc.qos_avps(qos)}


def _flows_in(definition: Avps) -> Iterator[Flow]:
    for information in definition.groups("Flow-Information"):
        direction = information.get("Flow-Direction")
        with suppress(ValueError):
            known = direction if direction in (DOWNLINK, UPLINK, BIDIRECTIONAL, None) else BIDIRECTIONAL
            yield Flow.parse(information.get("Flow-Description", ""), known)
