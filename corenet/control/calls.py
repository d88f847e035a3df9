"""Routes that place a call with the reference UE and gateway. They dial this core's own ports and nothing else."""

from contextlib import nullcontext
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from corenet.access.reference_calls import CALLS, ReferenceCall, gateway_for, place
from corenet.control.network import Network
from corenet.control.problems import HttpProblem
from corenet.control.routing import Call, Route
from corenet.nodes.pgw.connections import LTE, PdnConnection
from corenet.profile.fields import ApnName, Imei, Imsi, Request
from corenet.profile.validation import validate
from corenet.protocols.gtp.values import Paa
from corenet.runtime.text import quoted, suggestion
from corenet.transport.diameter.answers import is_unanswered

_AT_ONCE = 32


def _known(name: str) -> str:
    if name not in CALLS:
        raise ValueError(f"there is no scenario {quoted(name)}; {suggestion(name, CALLS)}")
    return name


class NewCall(Request):
    scenario: Annotated[str, AfterValidator(_known)] = Field(default="normal", json_schema_extra={"enum": [*CALLS]})
    imsi: Imsi | None = Field(default=None, description="In place of the scenario's. The SIM has the lab's keys")
    imei: Imei | None = None
    apn: ApnName | None = None
    retries: int = Field(default=0, ge=0, le=5, description="New Create Session Requests after one that fails")
    detach: bool = True
    handover: bool = Field(default=False, description="Takes over the caller's connection on LTE")


async def list_scenarios(call: Call) -> Any:
    """The calls that can be placed, each with the strictest emergency case that admits it."""
    items = [{"name": n, "title": c.title, "case": c.case, "imsi": c.imsi, "imei": c.imei} for n, c in CALLS.items()]
    return {"items": items, "next": None}


async def place_call(call: Call) -> Any:
    """Attaches and detaches under the active profile, and says how it went."""
    document, network, shared = await call.document(), call.network, call.shared
    document.data = {} if document.data is None else document.data
    wanted = validate(NewCall, document)
    reference = CALLS[wanted.scenario]._replace(**wanted.model_dump(include={"imsi", "imei", "apn"}, exclude_none=True))
    if shared.calls >= _AT_ONCE:
        raise HttpProblem(429, f"{_AT_ONCE} calls are already being placed")
    environment, shared.calls, shared.placed = network.environment, shared.calls + 1, shared.placed + 1
    seed = None if environment.seed is None else environment.seed + shared.placed
    try:
        profile, gateway = network.store.profile, gateway_for(reference, network.status()["endpoints"], seed)
        handover = _addresses_on_lte(network, reference) if wanted.handover else None
        gateway.environment.twan = environment.twan
        async with gateway if wanted.detach else nullcontext(await shared.gateways.get_or_start(gateway)) as caller:
            caller.retries = wanted.retries
            attachment, problem = await place(reference, caller, profile.emergency, wanted.detach, handover)
    except ConnectionError as error:
        raise HttpProblem(409, str(error)) from None
    finally:
        shared.calls -= 1
    return {
        "scenario": wanted.scenario,
        "imsi": reference.imsi,
        "imei": reference.imei,
        "connected": attachment.is_connected,
        "authenticated": attachment.authenticated,
        "result": None if is_unanswered(attachment.answers[-1]) else attachment.result.code,
        "cause": attachment.cause and attachment.cause.code,
        "ipv4": attachment.paa.ipv4,
        "ipv6": attachment.paa.ipv6,
        "problem": problem,
    }


def _addresses_on_lte(network: Network, call: ReferenceCall) -> Paa:
    if call.mode == "tscm":
        raise HttpProblem.in_field(409, "handover", "in TSCM a UE has no way to ask for one; use trusted-scm")
    for session in network.sessions.after():
        is_callers = session.imsi == call.imsi if call.authenticated else session.imei == call.imei
        is_wanted = session.emergency == (call.case is not None) and call.apn in (None, session.apn)
        if isinstance(session, PdnConnection) and session.interface == LTE and is_callers and is_wanted:
            return Paa(session.ipv4, session.ipv6)
    who, kind = f"IMSI {call.imsi}" if call.authenticated else f"IMEI {call.imei}", "emergency " * bool(call.case)
    mend = "POST one to /v1/sessions, or give the imsi or imei of one that is there"
    raise HttpProblem.in_field(409, "handover", f"{who} has no {kind}connection on LTE; {mend}")


ROUTES = [
    Route("GET", "/v1/scenarios", list_scenarios, "ScenarioList"),
    Route("POST", "/v1/calls", place_call, "PlacedCall", body=NewCall),
]
