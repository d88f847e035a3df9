"""Routes that arm and remove faults."""

from typing import Any

from corenet.control.problems import HttpProblem
from corenet.control.routing import Call, Route
from corenet.errors import ProfileError
from corenet.faults import Fault, FaultRequest
from corenet.profile.fields import Inconsistent, Request
from corenet.profile.validation import validate

_SHOWN_ONLY = ("id", "hits", "remaining")


class FaultPath(Request):
    id: int


async def list_faults(call: Call) -> Any:
    """The faults, oldest first, each with how often it has applied."""
    return {"items": [fault.to_json() for fault in call.network.injector.faults.values()], "next": None}


async def add_fault(call: Call) -> Any:
    """Arms a fault. One that could never apply is refused."""
    document = await call.document()
    if isinstance(document.data, dict):
        document.data = {key: value for key, value in document.data.items() if key not in _SHOWN_ONLY}
    request, vocabulary = validate(FaultRequest, document), call.network.vocabulary
    unknown = vocabulary.unknown_names(request.match)
    if problems := [document.problem(("match", *name.path), str(name)) for name in unknown]:
        raise ProfileError(problems)
    if request.action.type == "down" and not call.network.runs(request.action.node):
        raise ProfileError([document.problem(("action", "node"), f"{request.action.node} does not run in this core")])
    try:
        return call.network.injector.add(
            request.model_copy(update={"match": vocabulary.with_numbers(request.match)})
        ).to_json()
    except Inconsistent as error:
        raise ProfileError([document.problem(error.path, str(error))]) from None


async def get_fault(call: Call) -> Any:
    """One fault."""
    return _named(call).to_json()


async def delete_fault(call: Call) -> None:
    """Removes a fault. A node that it took down is back when this returns."""
    await _remove(call, [_named(call)])


async def delete_faults(call: Call) -> None:
    """Removes all faults."""
    await _remove(call, list(call.network.injector.faults.values()))


async def _remove(call: Call, faults: list[Fault]) -> None:
    for fault in faults:
        call.network.injector.remove(fault)
    if not any(fault.request.match.interface == "base" for fault in call.network.injector.faults.values()):
        await call.network.restore_links()


def _named(call: Call) -> Fault:
    number = call.path(FaultPath).id
    if number not in call.network.injector.faults:
        raise HttpProblem.in_field(404, "id", f"there is no fault {number}")
    return call.network.injector.faults[number]


ROUTES = [
    Route("GET", "/v1/faults", list_faults, "FaultList"),
    Route("POST", "/v1/faults", add_fault, "Fault", body=FaultRequest, status=201),
    Route("DELETE", "/v1/faults", delete_faults, None, status=204),
    Route("GET", "/v1/faults/{id}", get_fault, "Fault", FaultPath),
    Route("DELETE", "/v1/faults/{id}", delete_fault, None, FaultPath, status=204),
]
