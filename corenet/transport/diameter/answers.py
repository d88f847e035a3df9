"""The part of an answer that every command has (RFC 6733 6.2 and 7.2)."""

import re
from typing import Any

from corenet.policy.congestion import Overloaded
from corenet.policy.decision import Refused, refuse
from corenet.protocols.diameter import results
from corenet.protocols.diameter.dictionary import VENDOR_3GPP, Dictionary, Grammar, names_in
from corenet.protocols.diameter.message import ERROR, PROXIABLE, AvpValues, Defect, Message, PlainMessage
from corenet.protocols.diameter.results import Result
from corenet.protocols.diameter.shared import SharedGroup
from corenet.runtime.text import printable
from corenet.transport.diameter.doic_reporting import HeldBack, Unsent

_NO_STATE = names_in("Auth-Session-State").NO_STATE_MAINTAINED
_IN_GENERIC_ANSWER = ("Error-Message", "Failed-AVP", "Redirect-Host")
_TRAILING_CLAUSE = re.compile(r" \((TS|RFC) [^()]*\)\Z")


class Verbatim(dict[str, Any]):
    """What a handler returns for an answer that is complete already, such as another node's."""

    def __init__(self, answer: Message) -> None:
        super().__init__(answer.values)
        self.is_error = bool(answer.flags & ERROR)


def refusal_for(defect: Defect) -> Refused:
    return Refused(refuse(defect.result, defect.reason, defect.clause), {"Failed-AVP": defect.failed_avp})


def undelivered(request: Message, reason: str) -> Message:
    """Stands in for an answer that will not come, as an agent's would (RFC 6733 7.1.3). It is never sent."""
    return request.answer({**results.UNABLE_TO_DELIVER.avps(), "Error-Message": reason}, error=True)


def is_unanswered(answer: Message) -> bool:
    """True for what stands in for an answer that never came."""
    return answer.wire is None and answer.get("Origin-Host") is None and not isinstance(answer, HeldBack)


def explain(answer: Message, peer: str) -> str:
    """Why an answer is not a success, for the reason of a decision."""
    detail = printable(_TRAILING_CLAUSE.sub("", answer.get("Error-Message", ""))[:300])
    if isinstance(answer, Unsent):
        return f"the {peer} is overloaded: {detail}, so this one was not sent"
    if isinstance(answer, HeldBack):
        return f"the {peer} is congested and asks for {detail}, so this one was held back"
    if is_unanswered(answer):
        return f"the {peer} cannot be reached: {detail}"
    return f"the {peer} answered {answer.result}{': ' if detail else ''}{detail}"


def check_sent(answer: Message, peer: str) -> None:
    """Raises Overloaded if the request has found no room in the peer's window."""
    if isinstance(answer, Unsent):
        raise Overloaded(refuse(results.TOO_BUSY, explain(answer, peer), "RFC 7683 8"))


def standard_avps(grammar: Grammar, application_id: int, origin: AvpValues) -> AvpValues:
    """The required AVPs in their order: with a value where the node and the application fix it, else with None."""
    fixed = origin | {
        "Auth-Application-Id": application_id,
        "Vendor-Specific-Application-Id": SharedGroup(
            {"Vendor-Id": VENDOR_3GPP, "Auth-Application-Id": application_id}
        ),
        "Auth-Session-State": _NO_STATE,
    }
    names = list(grammar.required)
    if application_id and "Vendor-Specific-Application-Id" in grammar.known - set(names):
        names.insert(1, "Vendor-Specific-Application-Id")
    return {name: fixed.get(name) for name in names}


class Answers:
    def __init__(self, dictionary: Dictionary, origin: AvpValues) -> None:
        self._origin = origin
        self._templates: dict[tuple[int, int], tuple[AvpValues, list[str]]] = {}  # with the names that are echoed
        for application in dictionary.applications.values():
            for command in application.commands.values():
                template = standard_avps(command.answer, application.id, origin)
                echoed = [name for name, value in template.items() if value is None]
                self._templates[application.id, command.code] = template | results.SUCCESS.avps(), echoed

    def to(self, request: Message, outcome: AvpValues | Refused) -> Message:
        """Success, unless `outcome` is a refusal or has a Result-Code of its own."""
        if type(outcome) is not dict or (request.wire is not None and type(request) is not PlainMessage):  # AVPs repeat
            return self._to_unusual(request, outcome)
        (template, echoed), asked = self._templates[request.application_id, request.command_code], request.values
        values = template.copy()
        for name in echoed:
            values[name] = asked.get(name)
        values |= outcome
        if "Proxy-Info" in asked:
            values["Proxy-Info"] = asked["Proxy-Info"]
        return Message(
            request.application_id,
            request.command_code,
            request.flags & PROXIABLE,
            values,
            request.hop_by_hop,
            request.end_to_end,
        )

    def _to_unusual(self, request: Message, outcome: AvpValues | Refused) -> Message:
        if isinstance(outcome, Verbatim):
            return request.answer(dict(outcome), outcome.is_error)
        result, own = results.SUCCESS, outcome
        if isinstance(outcome, Refused):
            assert isinstance(outcome.decision.code, Result)
            result, own = outcome.decision.code, {"Error-Message": str(outcome.decision), **outcome.values}
        assert isinstance(own, dict)
        template, names = self._templates.get((request.application_id, request.command_code), ({}, ()))
        failed, proxies = own.get("Failed-AVP") or (), {"Proxy-Info": request.values.get("Proxy-Info")}
        if template and not result.is_protocol_error:
            echoed = {name: own.get(name, request.get(name)) for name in names}
            if result.is_success or not any(value is None or name in failed for name, value in echoed.items()):
                return request.answer(template | echoed | {"Result-Code": None} | result.avps() | own | proxies)
        # Where the command's own grammar cannot be met, the answer takes the generic form.
        generic = {name: own[name] for name in _IN_GENERIC_ANSWER if name in own}
        session = {"Session-Id": request.get("Session-Id")}
        return request.answer(session | self._origin | result.avps() | generic | proxies, error=True)
