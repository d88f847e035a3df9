"""The values of load and overload control (TS 29.274 8.87, 8.111 to 8.115 and 12)."""

from typing import NamedTuple

from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.values import Seconds
from corenet.protocols.identity import apn_name

EMERGENCY_PRIORITY = 0
MOST_APNS = 10  # 12.3.5.1.2.4


class Overload(NamedTuple):
    """An overload report: the content of Overload Control Information."""

    number: int
    percent: int
    validity: float
    apns: tuple[str, ...] = ()  # none: the whole node

    def ies(self) -> IeValues:
        validity = Seconds(self.validity if self.percent else 0)
        return {"Sequence Number": self.number, "Metric": self.percent, "Validity": validity, "APN": list(self.apns)}


def overloads_in(ies: IeValues) -> list[Overload]:
    """The usable overload reports in a message."""
    return [
        Overload(
            group["Sequence Number"],
            group["Metric"] if group["Metric"] <= 100 else 0,
            group["Validity"],
            tuple(map(apn_name, group.get("APN", ()))),
        )
        for group in ies.get("Overload Control Information", ())
        if group.keys() >= {"Sequence Number", "Metric", "Validity"} and len(group.get("APN", ())) <= MOST_APNS
    ]
