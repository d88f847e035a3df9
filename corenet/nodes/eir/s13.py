"""S13: the ME identity check (TS 29.272 6.2.1)."""

from corenet.journal import Trace
from corenet.nodes.callers import caller_in
from corenet.policy.decision import Refused, accept, refuse
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.grammar import missing_avp
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.identity import imsi_in_user_name
from corenet.runtime.text import quoted
from corenet.store import Store
from corenet.transport.diameter import DiameterNode, Service
from corenet.transport.diameter.answers import refusal_for

_CLAUSE = "TS 29.272 6.2.1"
_STATUS = names_in("Equipment-Status")


class Eir:
    """The EIR, which serves S13's ECR."""

    def __init__(self, diameter: DiameterNode, store: Store) -> None:
        self._diameter, self._store = diameter, store
        diameter.offer(Service("S13", {"ECR": self._check_identity}, caller_in))

    def _check_identity(self, request: Message, trace: Trace) -> AvpValues:
        imei = self._imei_in(request)
        status, why = self._store.equipment_status(
            self._store.profile, imei, imsi_in_user_name(request.get("User-Name", ""))
        )
        reason = f"equipment {imei} is {status}: {why}"
        if status == "unknown":
            raise Refused(refuse(results.EQUIPMENT_UNKNOWN, reason, _CLAUSE))
        trace.decide(accept(reason, _CLAUSE))
        return {"Equipment-Status": getattr(_STATUS, status.upper())}

    def _imei_in(self, request: Message) -> str:
        terminal = request.group("Terminal-Information")
        if imei := epc.read_terminal_information(terminal):
            return imei
        if (given := terminal.get("IMEI")) is None:
            raise refusal_for(
                missing_avp("IMEI", self._diameter.environment.dictionary, _CLAUSE, "Terminal-Information")
            )
        decision = refuse(results.INVALID_AVP_VALUE, f"IMEI {quoted(given)} is not 14 or 15 digits", "TS 29.272 7.3.4")
        raise Refused(decision, {"Failed-AVP": {"Terminal-Information": {"IMEI": given}}})
