"""Passes a request on as a Diameter proxy does (RFC 6733 6.1.9)."""

from dataclasses import replace

from corenet.journal import Trace
from corenet.policy.decision import Refused, refuse
from corenet.protocols.diameter import results
from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.runtime.text import quoted
from corenet.transport.diameter import DiameterNode, Origin
from corenet.transport.diameter.answers import check_sent, explain, is_unanswered

_LOOP_DETECTED = results.Result(names_in("Result-Code").LOOP_DETECTED)
_CLAUSE = "RFC 6733 6.1"


def proxied_copy(diameter: DiameterNode, request: Message, trace: Trace, changes: AvpValues) -> Message:
    """The copy of a request to send on, with `changes` and one more Route-Record. Raises Refused on a loop."""
    passed = request.all("Route-Record")
    if diameter.identity in (host.lower() for host in passed):
        raise Refused(refuse(_LOOP_DETECTED, "the request has passed this proxy before", "RFC 6733 6.1.3"))
    record = {"Route-Record": [*passed, trace.channel.peer_identity]}
    return replace(request, values=request.values | changes | record, wire=None)


async def to_client(diameter: DiameterNode, client: Origin, request: Message, trace: Trace) -> Message:
    """Passes a server's request on to the client, and returns the answer. Raises Refused if none comes."""
    copy, peer = proxied_copy(diameter, request, trace, {}), diameter.way_back(client)
    if peer is None:
        raise Refused(refuse(results.UNABLE_TO_DELIVER, f"no connection leads to {quoted(client.host)}", _CLAUSE))
    return require_answer(
        await peer.channel.request(copy, trace.caller, diameter.environment.limits.answer_timeout), "gateway"
    )


def require_answer(answer: Message, peer: str) -> Message:
    """Returns the answer. Raises Refused if the request was not sent, or not answered."""
    check_sent(answer, peer)
    if is_unanswered(answer):
        raise Refused(refuse(results.UNABLE_TO_DELIVER, explain(answer, peer), _CLAUSE))
    return answer
