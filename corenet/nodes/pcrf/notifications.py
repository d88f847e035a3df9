"""What the PCRF tells a P-CSCF of its own accord (TS 29.214 4.4.6)."""

from collections.abc import Callable, Collection, Sequence

from corenet.nodes.pcrf.sessions import AfSession, IpCanSession
from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.message import AvpValues
from corenet.protocols.diameter.pcc import ACTIVE, INACTIVE, RuleReport
from corenet.transport.diameter import DiameterNode

Action = names_in("Specific-Action")

_RELEASED = names_in("Abort-Cause").BEARER_RELEASED  # also where no resources could be had (5.3.1)
_STATUS = names_in("Media-Component-Status")


class Notifications:
    """The PCRF's RAR and ASR on Rx. `end` ends an aborted call whose P-CSCF sends no STR."""

    def __init__(self, diameter: DiameterNode, end: Callable[[AfSession], object]) -> None:
        self._diameter, self._end = diameter, end

    def abort(self, call: AfSession) -> None:
        """Sends ASR, which the P-CSCF is to follow with STR. The timer is for one that does not."""
        environment = self._diameter.environment
        if call.expiry is None:
            call.expiry = environment.clock.call_later(environment.limits.aborted_call_time, self._end, call)
            self._send(call, "ASR", {"Abort-Cause": _RELEASED})

    def tell_of_access(self, session: IpCanSession) -> None:
        for call in session.calls:
            if Action.IP_CAN_CHANGE in call.actions:
                self._send(call, "RAR", {"Specific-Action": Action.IP_CAN_CHANGE, **session.access})

    def tell_of_rules(self, session: IpCanSession, reports: Sequence[RuleReport]) -> None:
        """Passes the PGW's rule reports on to the calls. The session's rules are up to date already."""
        failed = Action.INDICATION_OF_FAILED_RESOURCES_ALLOCATION
        for call in session.calls:
            own = [report for report in reports if report.name in call.rules]
            lost = [report.name for report in own if report.status == INACTIVE]
            if lost and call.rules.keys().isdisjoint(session.rules):
                self.abort(call)
            elif failed in call.actions:
                self._tell_of_flows(call, failed, lost, _STATUS.INACTIVE)
            else:
                self._tell_of_flows(call, Action.INDICATION_OF_RELEASE_OF_BEARER, lost)
            active = [report for report in own if report.status == ACTIVE]
            self._tell_of_flows(call, failed, [report.name for report in active if report.failure], _STATUS.ACTIVE)
            carried = [report.name for report in active if not report.failure]
            self._tell_of_flows(call, Action.INDICATION_OF_SUCCESSFUL_RESOURCES_ALLOCATION, carried)

    def send_deferred(self, call: AfSession) -> None:
        waiting, call.deferred = call.deferred, []
        for name, avps in waiting:
            self._send(call, name, avps)

    def _tell_of_flows(self, call: AfSession, action: int, names: Collection[str], status: int | None = None) -> None:
        if not names or action not in call.actions or call.expiry:
            return
        numbers: dict[int, list[int]] = {}
        for component, flow in sorted(call.rules[name] for name in names):
            numbers.setdefault(component, []).append(flow)
        flows = [
            {
                "Media-Component-Number": component,
                "Flow-Number": each,
                "Content-Version": call.media[component].version,
                "Media-Component-Status": status,
            }
            for component, each in numbers.items()
        ]
        cause = _RELEASED if action == Action.INDICATION_OF_RELEASE_OF_BEARER else None
        self._send(call, "RAR", {"Specific-Action": action, "Flows": flows, "Abort-Cause": cause})

    def _send(self, call: AfSession, name: str, avps: AvpValues) -> None:
        """Sends a request, or defers it: nothing overtakes the answer to an AAR, which an abort hastens (4.4.1)."""
        if call.interruption is None:
            avps = {"Session-Id": call.id, **avps}
            self._diameter.request_back(call.origin, "Rx", name, avps, call.caller, call.caller.emergency)
            return
        call.deferred.append((name, avps))
        if name == "ASR" and not call.interruption.done():
            call.interruption.set_result(None)
