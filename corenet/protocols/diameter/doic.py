"""The AVPs of overload control (RFC 7683 7) and of priority (RFC 7944)."""

from typing import NamedTuple

from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.message import Avps, AvpValues, Message
from corenet.protocols.diameter.shared_groups import SharedGroup

ReportType = names_in("OC-Report-Type")
FEATURES = SharedGroup({"OC-Feature-Vector": names_in("OC-Feature-Vector").OLR_DEFAULT_ALGO})

_USUAL_VALIDITY, _LONGEST_VALIDITY = 30, 86_400


def drmp_of(request: Message) -> int | None:
    """The request's DRMP priority, or None where the receiver's default applies (RFC 7944 8)."""
    priority = request.values.get("DRMP")
    return priority if isinstance(priority, int) and 0 <= priority <= 15 else None


def priority_of(request: Message, default: int) -> int:
    priority = drmp_of(request)
    return default if priority is None else priority


def report_type_for(request: Message) -> int:
    """The OC-Report-Type that covers requests which are routed like this one."""
    kind: int = ReportType.HOST_REPORT if request.get("Destination-Host") else ReportType.REALM_REPORT
    return kind


def reporter_of(answer: Avps, report_type: int) -> str:
    """The host or the realm that a report in it is about, in lower case (RFC 7683 5.2.1.3)."""
    return str(answer.get("Origin-Host" if report_type == ReportType.HOST_REPORT else "Origin-Realm", "")).lower()


class Report(NamedTuple):
    """An overload report: the content of OC-OLR."""

    number: int
    type: int
    percent: int
    validity: int  # 0 ends the overload

    def avps(self) -> AvpValues:
        return {
            "OC-Sequence-Number": self.number,
            "OC-Report-Type": self.type,
            "OC-Reduction-Percentage": self.percent,
            "OC-Validity-Duration": self.validity,
        }


def reports_in(answer: Avps) -> list[Report]:
    """The usable overload reports in an answer."""
    reports = []
    for group in answer.groups("OC-OLR"):
        number, kind = group.get("OC-Sequence-Number"), group.get("OC-Report-Type")
        percent, validity = group.get("OC-Reduction-Percentage", 0), group.get("OC-Validity-Duration", _USUAL_VALIDITY)
        is_usable = percent <= 100 or not validity  # an end needs no percentage
        if number is not None and kind in (ReportType.HOST_REPORT, ReportType.REALM_REPORT) and is_usable:
            reports.append(
                Report(number, kind, percent, validity if validity <= _LONGEST_VALIDITY else _USUAL_VALIDITY)
            )
    return reports
