"""The part of an answer that every command has (RFC 6733 6.2 and 7.2)."""

import asyncio
import re
from typing import Any

from corenet.policy.congestion import Overloaded
from corenet.policy.decision import Refused, refuse
from corenet.protocols.diameter import results
from corenet.protocols.diameter.dictionary import VENDOR_3GPP, Dictionary, Grammar, names_in
from corenet.protocols.diameter.message import ERROR, AvpValues, Defect, Message
from corenet.protocols.diameter.results import Result
from corenet.protocols.diameter.shared_groups import SharedGroup
from corenet.runtime.text import printable

_NO_STATE = names_in("Auth-Session-State").NO_STATE_MAINTAINED
_IN_GENERIC_ANSWER = ("Error-Message", "Failed-AVP", "Redirect-Host")
_TRAILING_CLAUSE = re.compile(r" \((TS|RFC) [^()]*\)\Z")


class Verbatim(dict[str, Any]):
    """What a handler returns for an answer that is complete already, such as another node's."""

    def __init__(self, answer: Message) -> None:
        super().__init__(answer.values)
        self.is_error = bool(answer.flags & ERROR)


class HeldBack(Message):
    """Stands in for the answer to a request that an overload report kept from being sent."""

    __slots__ = ()


class Unsent(HeldBack):
    """Stands in for the answer to a request that found no room in the peer's window."""

    __slots__ = ()


def refusal_for(defect: Defect) -> Refused:
    return Refused(refuse(defect.result, defect.reason, defect.clause), {"Failed-AVP": defect.failed_avp})


def undelivered(request: Message, reason: str) -> Message:
    """Stands in for an answer that will not come, as an agent's would (RFC 6733 7.1.3). It is never sent."""
    return request.answer({**results.UNABLE_TO_DELIVER.avps(), "Error-Message": reason}, error=True)


def no_answer(request: Message, reason: str) -> asyncio.Future[Message]:
    """A future that has `undelivered` for its answer."""
    answer: asyncio.Future[Message] = asyncio.get_running_loop().create_future()
    answer.set_result(undelivered(request, reason))
    return answer


def is_unanswered(answer: Message) -> bool:
    """Whether it only stands in for an answer that never came."""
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
    """Makes the answers of one Diameter identity."""

    def __init__(self, dictionary: Dictionary, origin: AvpValues) -> None:
        self._origin = origin
        self._templates: dict[tuple[int, int], tuple[AvpValues, list[str]]] = {}  # with the names that are echoed
        for application in dictionary.applications.values():
            for command in application.commands.values():
                template = standard_avps(command.answer, application.id, origin)
                echoed = [name for name, value in template.items() if value is None]
                self._templates[application.id, command.code] = template | results.SUCCESS.avps(), echoed

    def to(self, request: Message, outcome: AvpValues | Refused) -> Message:
        """The answer to a request. It is a success, unless `outcome` is a refusal or has a Result-Code of its own."""
        if isinstance(outcome, Refused):
            return self._refusal(request, outcome)
        if isinstance(outcome, Verbatim):
            return request.answer(dict(outcome), outcome.is_error)
        template, echoed = self._templates[request.application_id, request.command_code]
        values, asked = template.copy(), request.values
        for name in echoed:
            values[name] = request.get(name) if type(value := asked.get(name)) is list else value
        values |= outcome
        if "Proxy-Info" in asked:
            values["Proxy-Info"] = asked["Proxy-Info"]
        return request.answer(values)

    def _refusal(self, request: Message, refusal: Refused) -> Message:
        result, own = refusal.decision.code, {"Error-Message": str(refusal.decision), **refusal.values}
        assert isinstance(result, Result)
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
