"""Binds the PCRF's rules to bearers, and tells the gateway (TS 23.203 6.1.1.4; TS 23.402 7.9.2, 7.10 and 7.11.1)."""

import asyncio
from collections.abc import Awaitable, Iterable
from itertools import chain
from operator import attrgetter
from typing import Any

from corenet.nodes.directory import Report
from corenet.nodes.pgw import gx
from corenet.nodes.pgw.connections import LTE, Bearer, PdnConnection
from corenet.nodes.pgw.procedures import Procedures
from corenet.policy.decision import accept, release
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.diameter.pcc import Rule
from corenet.protocols.gtp.accesses import ACCESSES_BY_NAME
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.tft import MOST_FILTERS, PacketFilter, encode_tft
from corenet.protocols.gtp.values import Cause, Fteid
from corenet.qos import GBR_QCIS, Ambr, Qos

_IMS_SIGNALLING_QCI = 5
_NO_AMBR = Ambr(0, 0)
_UNCHANGED = Report("no bearer had to change")
_precedence_of = attrgetter("precedence")


class Bearers:
    def __init__(self, procedures: Procedures) -> None:
        self._procedures, self._connections = procedures, procedures.connections
        self._environment = procedures.diameter.environment
        self._changing: set[PdnConnection] = set()

    def reset(self) -> None:
        self._changing.clear()

    def change_policy(self, request: Message, connection: PdnConnection) -> AvpValues:
        """Takes a RAR, and returns the AVPs of its answer. The bearers follow afterwards."""
        gx.take_policy(request, connection)
        asyncio.get_running_loop().call_soon(self.follow_rules, connection)
        return {}

    def follow_rules(self, connection: PdnConnection) -> None:
        """Starts whatever brings the bearers in line with the rules, one exchange at a time."""
        self._watch_inactivity(connection)
        if connection in self._changing or connection not in self._connections:
            return
        if connection.interface == LTE or (
            len(connection.bearers) == 1 and not _bindings(connection) and not _is_outdated(connection)
        ):
            connection.report(_UNCHANGED)
        else:
            self._changing.add(connection)
            self._environment.tasks.start(self._change(connection))

    def lose(self, connection: PdnConnection, bearer: Bearer, reason: str) -> None:
        """The gateway no longer has it."""
        if bearer.ebi == connection.ebi:
            self._procedures.drop(connection, reason, "TS 23.007 20")
        else:
            self._connections.remove_bearer(connection, bearer)
            self._give_up(connection, bearer.rules, reason)
            self.follow_rules(connection)

    async def answer_command(self, connection: PdnConnection, sequence: int) -> None:
        """A Modify Bearer Command is answered with an Update Bearer Request, also if nothing changes."""
        was_idle = connection not in self._changing
        self._changing.add(connection)
        try:
            connection.report(await self.update_default(connection, {}, sequence))
        finally:
            if was_idle:
                self._changing.discard(connection)
        self.follow_rules(connection)

    async def update_default(self, connection: PdnConnection, members: IeValues, sequence: int | None = None) -> Report:
        """Sends the connection's QoS and APN-AMBR. If the gateway does not take them, the old ones stay."""
        bearer, qos, ambr = connection.bearers[connection.ebi], connection.qos, connection.ambr
        report = await self._update(
            connection, bearer, {"Bearer QoS": qos if qos != bearer.qos else None, **members}, sequence
        )
        if _is_accepted(report):
            bearer.qos, connection.agreed_ambr = qos, ambr
        else:
            # The rules of the default bearer must not be left asking for one of their own.
            rules = connection.rules
            connection.rules = {
                name: rule._replace(qos=None) if _key(rule.qos) == _key(qos) else rule for name, rule in rules.items()
            }
            connection.qos, connection.ambr = bearer.qos, connection.agreed_ambr
        return report

    async def _change(self, connection: PdnConnection) -> None:
        try:
            while connection in self._connections and (step := self._next_step(connection)):
                connection.report(await step)
            connection.report(_UNCHANGED)
            self._watch_inactivity(connection)
        finally:
            self._changing.discard(connection)

    def _next_step(self, connection: PdnConnection) -> Awaitable[Report] | None:
        if _is_outdated(connection):
            return self.update_default(connection, {})
        unbound = _bindings(connection)
        dedicated = [bearer for bearer in connection.bearers.values() if bearer.ebi != connection.ebi]
        bound = {bearer: unbound.pop(_key(bearer.qos), None) for bearer in dedicated}
        for bearer, rules in bound.items():
            rules = rules or next((moved for moved in unbound.values() if _can_follow(bearer, moved)), None)
            if rules is None:
                return self._delete(connection, bearer)
            bearer.rules = _names(rules)
            if (bearer.qos, bearer.filters) != (_qos_of(rules), _filters_of(rules, connection, bearer)):
                return self._modify(connection, bearer, rules)
        return self._create(connection, next(iter(unbound.values()))) if unbound else None

    async def _create(self, connection: PdnConnection, rules: list[Rule]) -> Report:
        access, teid = ACCESSES_BY_NAME[connection.interface], self._connections.new_teid()
        qos, filters = _qos_of(rules), _filters_of(rules, connection, None)
        members = {
            "EBI": 0,
            "TFT": encode_tft(filters),
            access.pgw_user_role: Fteid.at(access.pgw_user_type, teid, connection.own_address),
            "Bearer QoS": qos,
            "Charging ID": teid,
        }
        report = await self._ask(
            connection, "Create Bearer Request", {"Linked EBI": connection.ebi, "Bearer Context": members}
        )
        created = _bearer_context(report)
        # Some gateways put their F-TEID at another instance.
        peer = next(
            (ie for ie in created.values() if isinstance(ie, Fteid) and ie.interface_type == access.user_type), None
        )
        peer, ebi = created.get(access.user_role, peer), created.get("EBI", 0)
        if not _is_accepted(report):
            self._give_up(connection, _names(rules), report.reason)
        elif peer is None or not ebi or ebi in connection.bearers:
            problem = "no F-TEID" if peer is None else f"the EBI {ebi}, which is not free"
            report = report._replace(reason=f"{report.reason}, but with {problem}")
            self._give_up(connection, _names(rules), report.reason)
        elif connection in self._connections:
            self._connections.add_bearer(connection, Bearer(ebi, qos, peer, teid, filters, _names(rules)))
            self._procedures.decide(
                connection, accept(f"bearer {ebi} has QCI {qos.qci}, ARP {qos.arp}", "TS 23.402 7.10")
            )
        return report

    async def _modify(self, connection: PdnConnection, bearer: Bearer, rules: list[Rule]) -> Report:
        qos, filters = _qos_of(rules), _filters_of(rules, connection, bearer)
        changes = {
            "TFT": encode_tft(filters) if filters != bearer.filters else None,
            "Bearer QoS": qos if qos != bearer.qos else None,
        }
        report = await self._update(connection, bearer, changes, None)
        if _is_accepted(report):
            bearer.qos, bearer.filters = qos, filters
        else:
            self._give_up(connection, _names(rules), report.reason)
        return report

    async def _delete(self, connection: PdnConnection, bearer: Bearer) -> Report:
        self._connections.remove_bearer(connection, bearer)
        return await self._procedures.paths.ask(connection, "Delete Bearer Request", {"EBI": bearer.ebi})

    async def _update(
        self, connection: PdnConnection, bearer: Bearer, members: IeValues, sequence: int | None
    ) -> Report:
        ies = {"Bearer Context": {"EBI": bearer.ebi, **members}, "AMBR": connection.ambr or _NO_AMBR}
        return await self._ask(connection, "Update Bearer Request", ies, sequence)

    async def _ask(self, connection: PdnConnection, name: str, ies: IeValues, sequence: int | None = None) -> Report:
        report = await self._procedures.paths.ask(connection, name, ies, sequence)
        if (
            report.answer
            and not report.answer.teid
            and report.answer.ies.get("Cause") == Cause(Causes.CONTEXT_NOT_FOUND)
        ):
            self._procedures.drop(connection, "the gateway no longer knows the connection", "TS 29.274 5.5.2")
        return report

    def _give_up(self, connection: PdnConnection, names: Iterable[str], reason: str) -> None:
        lost = connection.drop_rules(names)
        if lost and connection in self._connections:
            self._procedures.decide(
                connection, release(f"no bearer carries {len(lost)} of the rules: {reason}", "TS 29.212 4.5.12")
            )
            gx.report_inactive_rules(self._procedures.diameter, connection, lost)

    def _watch_inactivity(self, connection: PdnConnection) -> None:
        """TS 23.203 6.1.10.3.2: the timer starts when the last rule for media goes."""
        if not connection.emergency or connection not in self._connections:
            return
        usual = (connection.qos.qci, _IMS_SIGNALLING_QCI)
        had_media, connection.has_media = (
            connection.has_media,
            any(r.qos and r.qos.qci not in usual for r in connection.rules.values()),
        )
        if connection.inactivity and connection.has_media:
            connection.inactivity.cancel()
        if had_media and not connection.has_media:
            seconds = self._procedures.store.profile.emergency.inactivity_seconds
            connection.inactivity = self._environment.clock.call_later(seconds, self._expire, connection, seconds)

    def _expire(self, connection: PdnConnection, seconds: float) -> None:
        decision = release(f"the emergency connection has had no call for {seconds:g} s", "TS 23.203 6.1.10")
        self._environment.tasks.start(self._procedures.release(connection, Causes.INACTIVITY_TIMER_EXPIRED, decision))


def _key(qos: Qos | None) -> tuple[int, int] | None:
    return (qos.qci, qos.arp) if qos else None


def _is_outdated(connection: PdnConnection) -> bool:
    return (connection.qos, connection.ambr) != (connection.bearers[connection.ebi].qos, connection.agreed_ambr)


def _bindings(connection: PdnConnection) -> dict[Any, list[Rule]]:
    """The rules that need a dedicated bearer, by its QCI and ARP."""
    bindings: dict[Any, list[Rule]] = {}
    default = (None, _key(connection.qos))
    for rule in sorted(connection.rules.values(), key=_precedence_of):
        if rule.flows and (key := _key(rule.qos)) not in default:
            bindings.setdefault(key, []).append(rule)
    return bindings


def _names(rules: list[Rule]) -> frozenset[str]:
    return frozenset(rule.name for rule in rules)


def _can_follow(bearer: Bearer, rules: list[Rule]) -> bool:
    """A bearer keeps its rules when their QoS changes, but it cannot gain or lose a guarantee (TS 23.401 5.4.2.1)."""
    return bearer.rules == _names(rules) and (bearer.qos.qci in GBR_QCIS) == (_qos_of(rules).qci in GBR_QCIS)


def _qos_of(rules: list[Rule]) -> Qos:
    each = [rule.qos for rule in rules if rule.qos]
    if each[0].qci not in GBR_QCIS:
        return each[0]._replace(mbr=None, gbr=None)
    mbr, gbr = [qos.mbr or qos.gbr or _NO_AMBR for qos in each], [qos.gbr or qos.mbr or _NO_AMBR for qos in each]
    return each[0]._replace(mbr=Ambr(*map(sum, zip(*mbr, strict=True))), gbr=Ambr(*map(sum, zip(*gbr, strict=True))))


def _filters_of(rules: list[Rule], connection: PdnConnection, bearer: Bearer | None) -> tuple[PacketFilter, ...]:
    """No two filters of a connection may have one precedence (TS 24.008 10.5.6.12)."""
    flows = [flow for rule in rules for flow in rule.flows][:MOST_FILTERS]
    if bearer and flows == [known.flow for known in bearer.filters]:
        return bearer.filters
    taken = {
        known.precedence for other in connection.bearers.values() if other is not bearer for known in other.filters
    }
    first = min(rules[0].precedence, 255 - len(flows))
    free = (number for number in chain(range(first, 256), reversed(range(first))) if number not in taken)
    return tuple(map(PacketFilter, free, flows))


def _bearer_context(report: Report) -> IeValues:
    return dict(report.answer.ies.get("Bearer Context", {})) if report.answer else {}


def _is_accepted(report: Report) -> bool:
    cause = report.answer.ies.get("Cause") if report.answer else None
    return bool(cause and cause.is_success and _bearer_context(report).get("Cause", cause).is_success)
