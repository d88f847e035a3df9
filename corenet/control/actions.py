"""Routes that make the network act on a session, and that create a connection on LTE to hand over from."""

import asyncio
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from corenet.control.network import Network
from corenet.control.problems import HttpProblem
from corenet.control.routing import Call, Route
from corenet.errors import ProfileError
from corenet.journal.diameter_view import DiameterView
from corenet.journal.gtp_view import GtpView
from corenet.nodes.pgw import lte_access
from corenet.nodes.pgw.connections import PdnConnection
from corenet.nodes.session_directory import Action, Inapplicable, Report, Session
from corenet.policy.decision import Refused
from corenet.policy.pdn_type import Families
from corenet.profile.fields import ApnName, Imei, Imsi, Inconsistent, Request
from corenet.profile.validation import validate
from corenet.protocols.gtp.message import Message as GtpMessage
from corenet.protocols.identity import equipment_key
from corenet.runtime.text import quoted, suggestion

# To tell an action of a node that runs elsewhere from a misspelt one.
ACTIONS_BY_NODE = {
    "aaa": ("abort", "reauthorize", "reauthenticate"),
    "hss": ("deregister", "push-profile", "change-qos", "restore-pcscf"),
    "pcrf": ("create-bearer", "update-bearer", "delete-bearer", "call", "hang-up"),
    "pgw": ("release", "handover", "restart", "downlink"),
}


class SessionPath(Request):
    id: str = Field(max_length=40, examples=["s2b-2"])


class LteConnection(Request):
    imsi: Imsi | None = None
    imei: Imei | None = None
    apn: ApnName = "ims"
    authenticated: bool | None = Field(default=None, description="By default, if there is an IMSI")
    pdn_type: Literal["ipv4", "ipv6", "ipv4v6"] = "ipv4v6"

    @property
    def is_authenticated(self) -> bool:
        return self.imsi is not None and self.authenticated is not False

    @model_validator(mode="after")
    def _names_a_user(self) -> Self:
        if not (self.is_authenticated or self.imei):
            raise Inconsistent(
                ("imei" if self.imsi else "imsi",), "is missing; give an IMSI, or for an unauthenticated caller an IMEI"
            )
        return self


async def connect_on_lte(call: Call) -> Any:
    """Creates a PDN connection on LTE, which a Create Session Request with HI then takes over."""
    document, network = await call.document(), call.network
    wanted, profile = validate(LteConnection, document), network.store.profile
    if wanted.apn not in profile.apns:
        raise ProfileError([document.problem(("apn",), f"is not defined; {suggestion(wanted.apn, profile.apns)}")])
    if not wanted.is_authenticated and wanted.apn != profile.emergency.apn:
        raise ProfileError(
            [document.problem(("apn",), f"must be {profile.emergency.apn} for an unauthenticated caller")]
        )
    if network.pgw is None:
        raise HttpProblem(409, "no PGW runs in this core")
    families = Families("v4" in wanted.pdn_type, "v6" in wanted.pdn_type)
    connecting = lte_access.connect(
        network.pgw.procedures, wanted.imsi, wanted.imei, wanted.is_authenticated, wanted.apn, families
    )
    outcome = await _as_task(network, _caught(connecting))
    if isinstance(outcome, Refused):
        raise HttpProblem(409, str(outcome.decision))
    return outcome.to_json()


async def list_actions(call: Call) -> Any:
    """The actions of the nodes that run here, each with the JSON Schema of its parameters."""
    items = [
        {
            "name": name,
            "description": action.parameters.__doc__,
            "on": "connection" if action.on_connection else "access",
            "parameters": action.parameters.model_json_schema(),
        }
        for name, action in _actions_of(call.network).items()
    ]
    return {"items": items, "next": None}


async def act(call: Call) -> Any:
    """Starts a procedure from the network's side, and returns the gateway's answer or its time-out."""
    document, network = await call.document(), call.network
    actions = _actions_of(network)
    name = document.data.pop("action", None) if isinstance(document.data, dict) else None
    if absent := next(
        (node for node, names in ACTIONS_BY_NODE.items() if name in names and not network.runs(node)), None
    ):
        raise HttpProblem(409, f"{name} needs the {absent.upper()}, which does not run in this core")
    if not isinstance(name, str) or name not in actions:
        problem = f"cannot be {quoted(name, 24)}" if isinstance(name, str) else "is missing"
        raise ProfileError([document.problem(("action",), f"{problem}; {suggestion(str(name or ''), actions)}")])
    action = actions[name]
    parameters = validate(action.parameters, document)
    session = _target(network, _named(call), action)
    outcome = await _as_task(network, _caught(_perform(network, action, session, parameters)))
    if isinstance(outcome, Inapplicable):
        raise HttpProblem(409, f"{name} cannot be done to {session.id}: {outcome}")
    return {"action": name, "session": session.id, **_shown(network, outcome)}


def _actions_of(network: Network) -> dict[str, Action]:
    """The actions of the nodes that run here, by name."""
    others = (node.actions for node in (network.pcrf, network.hss) if node is not None)
    return network.sessions.actions | {name: action for actions in others for name, action in actions.items()}


async def _perform(network: Network, action: Action, session: Session, parameters: Request) -> Report:
    environment, profile, watcher = network.environment, network.store.profile, session.next_report()
    for_an_answer = max(profile.aaa.answer_seconds or 0, environment.limits.answer_timeout)
    patience = profile.pgw.t3_seconds * profile.pgw.n3 + 2 * for_an_answer
    try:
        if report := await action.run(session, parameters):
            return report
        if await environment.clock.wait(watcher, patience):
            return watcher.result()
        return Report(f"the gateway did not carry the procedure on within {patience:g} s", session.interface, "")
    finally:
        watcher.cancel()


async def _caught(work: Any) -> Any:
    try:
        return await work
    except (Refused, Inapplicable) as refusal:
        return refusal


async def _as_task(network: Network, work: Any) -> Any:
    """Runs `work` as a background task of the core, so that a reset ends it."""
    task = network.environment.tasks.start(work)
    await asyncio.wait([task])
    if task.cancelled():
        raise HttpProblem(409, "the core was reset meanwhile")
    return task.result()


def _named(call: Call) -> Session:
    name = call.path(SessionPath).id.lower()
    number = name.rpartition("-")[2]
    session = call.network.sessions.get(int(number)) if number.isascii() and number.isdigit() else None
    if session is None or session.id != name:
        raise HttpProblem.in_field(404, "id", f"there is no session {quoted(name)}; it may have ended")
    return session


def _target(network: Network, named: Session, action: Action) -> Session:
    """The session that the action applies to. An access session and its PDN connection stand for each other."""
    if isinstance(named, PdnConnection) == action.on_connection:
        return named

    def user(session: Session) -> tuple[bool, str | None]:
        return session.authenticated, session.imsi if session.authenticated else equipment_key(session.imei or "")

    others = [
        other
        for other in network.sessions.after()
        if user(other) == user(named) and isinstance(other, PdnConnection) == action.on_connection
    ]
    if partners := [other for other in others if other.apn == named.apn or None in (other.apn, named.apn)]:
        return min(partners, key=lambda other: abs(other.number - named.number))
    raise HttpProblem(
        409, f"{named.id} has no {'PDN connection' if action.on_connection else 'access session'} in this core"
    )


def _shown(network: Network, report: Report) -> dict[str, Any]:
    answer, environment = report.answer, network.environment
    shown = {
        "interface": report.interface,
        "request": report.request or None,
        "timed_out": report.request is not None and answer is None and not report.is_one_way,
        "reason": report.reason,
    }
    if answer is None:
        return shown | {"answer": None, "code": None, "fields": None}
    diameter = DiameterView(environment.dictionary, environment.twan)
    view: Any = GtpView() if isinstance(answer, GtpMessage) else diameter
    name, result = diameter.name(answer) if view is diameter else answer.type.name, view.result(answer)
    return shown | {"answer": name, "code": result.code if result else None, "fields": view.fields(answer)}


ROUTES = [
    Route("POST", "/v1/sessions", connect_on_lte, "Session", body=LteConnection, status=201),
    Route("GET", "/v1/actions", list_actions, "ActionList"),
    Route("POST", "/v1/sessions/{id}/actions", act, "ActionResult", SessionPath, body="SessionAction"),
]
