"""What a tester can make the PCRF do. Each ends in a bearer procedure of the PGW, whose report is the result."""

from typing import Annotated, Any, Protocol, Self

from pydantic import AfterValidator, Field, model_validator

from corenet.nodes.pcrf.pcscf import Pcscf
from corenet.nodes.pcrf.rules import default_qos
from corenet.nodes.pcrf.sessions import IpCanSession, Sessions
from corenet.nodes.session_directory import Action, Inapplicable, Report
from corenet.profile.fields import BitRate, Inconsistent, Request
from corenet.protocols.diameter.message import Message
from corenet.protocols.diameter.pcc import Rule
from corenet.protocols.gtp.flows import BIDIRECTIONAL, Flow, read_description
from corenet.protocols.gtp.tft import MOST_FILTERS
from corenet.protocols.qos import GBR_QCIS, Ambr, Qos
from corenet.store import Store
from corenet.transport.diameter.answers import explain, is_unanswered

_VOICE_RATE, _PRECEDENCE, _MOST_RULES = 64_000, 100, 64


def _flow(text: str) -> str:
    read_description(text)
    return text


Flows = Annotated[tuple[Annotated[str, AfterValidator(_flow)], ...], Field(min_length=1, max_length=MOST_FILTERS)]


class Connection(Protocol):
    """What the actions need of the PGW's PDN connection."""

    gx_session: str | None
    bearers: dict[int, Any]


class _Settings(Request):
    qci: int | None = Field(default=None, ge=1, le=254)
    arp: int | None = Field(default=None, ge=1, le=15, description="By default, that of the default bearer")
    gbr: BitRate | None = Field(default=None, description="Each way, for a GBR QCI; 64 kbps by default")
    mbr: BitRate | None = None
    flows: Flows | None = Field(default=None, description="Like: permit out 17 from 192.0.2.0/24 5060 to assigned")

    @model_validator(mode="after")
    def _guarantees_no_more_than_it_allows(self) -> Self:
        if self.gbr and self.mbr and self.gbr > self.mbr:
            raise Inconsistent(("gbr",), "is higher than mbr")
        return self


class CreateBearer(_Settings):
    """The PCRF installs a rule, by default for UDP at QCI 1, and the PGW sends a Create Bearer Request."""


class UpdateBearer(_Settings):
    """The PCRF changes a dedicated bearer's rules, and the PGW sends an Update Bearer Request."""

    ebi: int | None = Field(default=None, ge=1, le=15, description="By default, the newest dedicated bearer")


class DeleteBearer(Request):
    """The PCRF removes a dedicated bearer's rules, and the PGW sends a Delete Bearer Request."""

    ebi: int | None = Field(default=None, ge=1, le=15, description="By default, the newest dedicated bearer")


class Call(Request):
    """A stand-in P-CSCF places a voice call over Rx, which makes a dedicated bearer."""

    service_urn: str | None = Field(
        default=None, max_length=100, description='By default sos on an emergency connection; "" for none'
    )


class HangUp(Request):
    """Ends the newest call that the action `call` placed."""


class Actions:
    """The PCRF's session actions: those on dedicated bearers, and calls."""

    def __init__(self, store: Store, sessions: Sessions, pcscf: Pcscf) -> None:
        self._store, self._sessions, self._pcscf = store, sessions, pcscf
        self.by_name = {
            "create-bearer": Action(True, CreateBearer, self._create),
            "update-bearer": Action(True, UpdateBearer, self._update),
            "delete-bearer": Action(True, DeleteBearer, self._delete),
            "call": Action(True, Call, self._call),
            "hang-up": Action(True, HangUp, self._hang_up),
        }

    async def _create(self, connection: Connection, wanted: CreateBearer) -> Report | None:
        session = self._session_of(connection, wanted.arp)
        name = next((f"bearer-{n}" for n in range(1, _MOST_RULES) if f"bearer-{n}" not in session.rules), None)
        if name is None:
            raise Inapplicable(f"the connection has {_MOST_RULES} rules already")
        usual = Rule(name, _PRECEDENCE, (Flow(BIDIRECTIONAL, 17),), default_qos(self._store, session)._replace(qci=1))
        rule = _changed(usual, wanted, session.addresses)
        return _failure(await self._sessions.push(session, [rule], []), "Gx", "RAR", "PGW")

    async def _update(self, connection: Connection, wanted: UpdateBearer) -> Report | None:
        session = self._session_of(connection, wanted.arp)
        rules = [_changed(rule, wanted, session.addresses) for rule in _rules_on(connection, session, wanted.ebi)]
        return _failure(await self._sessions.push(session, rules, []), "Gx", "RAR", "PGW")

    async def _delete(self, connection: Connection, wanted: DeleteBearer) -> Report | None:
        session = self._session_of(connection)
        names = [rule.name for rule in _rules_on(connection, session, wanted.ebi)]
        return _failure(await self._sessions.push(session, [], names), "Gx", "RAR", "PGW")

    async def _call(self, connection: Connection, wanted: Call) -> Report | None:
        session = self._session_of(connection)
        urn = ("sos" if session.emergency else None) if wanted.service_urn is None else wanted.service_urn
        apn = self._store.profile.apns.get(session.apn)
        answer = await self._pcscf.place(
            session, (urn or "").removeprefix("urn:service:") or None, apn.pcscf if apn else ()
        )
        return _failure(answer, "Rx", "AAR", "PCRF")

    async def _hang_up(self, connection: Connection, wanted: HangUp) -> Report | None:
        session = self._session_of(connection)
        call = next((call for call in reversed(session.calls) if call.origin.host == self._pcscf.identity), None)
        if call is None:
            raise Inapplicable("the action 'call' has no call on this connection")
        has_rules = bool(call.rules.keys() & session.rules.keys())
        failure = _failure(await self._pcscf.hang_up(call.id, call.caller), "Rx", "STR", "PCRF")
        return failure or (None if has_rules else Report("no bearer had to change"))

    def _session_of(self, connection: Connection, arp: int | None = None) -> IpCanSession:
        session = self._sessions.by_id.get(connection.gx_session or "")
        if session is None or not session.addresses:
            raise Inapplicable("this core's PCRF does not serve the connection")
        emergency = self._store.profile.emergency
        if arp == emergency.qos.arp and emergency.case != "none" and not session.emergency:
            raise Inapplicable(f"ARP {arp} is reserved for emergencies; choose another")
        return session


def _rules_on(connection: Connection, session: IpCanSession, ebi: int | None) -> list[Rule]:
    dedicated = dict(list(connection.bearers.items())[1:])
    bearer = dedicated.get(ebi or next(reversed(dedicated), 0))
    if bearer is None:
        raise Inapplicable(f"its dedicated bearers are: {', '.join(map(str, dedicated)) or 'none'}")
    return [session.rules[name] for name in sorted(bearer.rules) if name in session.rules]


def _changed(rule: Rule, wanted: _Settings, ue: tuple[bytes, ...]) -> Rule:
    qos = rule.qos or Qos(1, 15)
    qos = qos._replace(qci=wanted.qci or qos.qci, arp=wanted.arp or qos.arp)
    gbr = wanted.gbr or (qos.gbr.uplink if qos.gbr else min(_VOICE_RATE, wanted.mbr or _VOICE_RATE))
    mbr = max(gbr, wanted.mbr or (qos.mbr.uplink if qos.mbr else 0))
    rates = (Ambr(mbr, mbr), Ambr(gbr, gbr)) if qos.qci in GBR_QCIS else (None, None)
    described = (read_description(text, None if " in " in text else BIDIRECTIONAL, ue) for text in wanted.flows or ())
    flows = tuple(flow for description in described for flow in description.flows)
    return rule._replace(qos=qos._replace(mbr=rates[0], gbr=rates[1]), flows=flows or rule.flows)


def _failure(answer: Message, interface: str, request: str, peer: str) -> Report | None:
    if answer.succeeded:
        return None
    return Report(explain(answer, peer), interface, request, None if is_unanswered(answer) else answer)
