"""The bearer procedures that bring a gateway in line with the PCRF's rules (TS 23.402 7.9.2 to 7.11, 16.4 to 16.6)."""

import asyncio
from collections.abc import Awaitable, Iterable

from corenet.nodes.pgw import gx
from corenet.nodes.pgw.bearer_binding import bindings, can_follow, filters_of, fit_one_bearer, key_of, names_of, qos_of
from corenet.nodes.pgw.connection_lifecycle import ConnectionLifecycle
from corenet.nodes.pgw.connections import LTE, Bearer, PdnConnection
from corenet.nodes.session_directory import Report
from corenet.policy.decision import Refused, accept, refuse, release
from corenet.protocols.diameter import pcc
from corenet.protocols.diameter.epc import EventTrigger
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.diameter.pcc import Rule, RuleReport
from corenet.protocols.gtp.interfaces import ACCESSES_BY_NAME
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.tft import MOST_FILTERS, Change, PacketFilter, next_change
from corenet.protocols.gtp.values import Cause, Fteid
from corenet.protocols.qos import Ambr, Qos

_IMS_SIGNALLING_QCI = 5
_NO_AMBR = Ambr(0, 0)
_UNCHANGED = Report("no bearer had to change")


class Bearers:
    """Creates, updates and deletes a connection's bearers, and reports to the PCRF what the gateway refuses."""

    def __init__(self, procedures: ConnectionLifecycle) -> None:
        self._procedures, self._connections = procedures, procedures.connections
        self._diameter, self._environment = procedures.diameter, procedures.diameter.environment
        self._changing: set[PdnConnection] = set()
        self._on_policy = self.follow_rules  # one bound method for all connections

    def reset(self) -> None:
        self._changing.clear()

    def change_policy(self, request: Message, connection: PdnConnection) -> AvpValues:
        """Takes a RAR, and the bearers follow after its answer. Raises Refused if some of its rules are not taken."""
        failures = gx.install_policy(self._diameter, request, connection)
        asyncio.get_running_loop().call_soon(self.follow_rules, connection)
        if failures:
            decision = refuse(pcc.PCC_RULE_EVENT, gx.explain_failure(failures[0]), gx.RULE_ERRORS)
            raise Refused(decision, {"Charging-Rule-Report": pcc.report_avps(failures)})
        return {}

    def follow_rules(self, connection: PdnConnection) -> None:
        """Starts whatever brings the bearers in line with the rules, one exchange at a time."""
        connection.on_policy = self._on_policy
        self._watch_inactivity(connection)
        if connection in self._changing or connection not in self._connections:
            return
        if connection.interface == LTE or (
            len(connection.bearers) == 1 and not bindings(connection) and not _is_outdated(connection)
        ):
            self._settle(connection)
        else:
            self._changing.add(connection)
            self._environment.tasks.start(self._change(connection))

    def lose(self, connection: PdnConnection, bearer: Bearer, reason: str) -> None:
        """Removes a bearer that the gateway no longer has. With the default bearer, the connection goes."""
        if bearer.ebi == connection.ebi:
            self._procedures.drop(connection, reason, "TS 23.007 21.8")
        else:
            self._connections.remove_bearer(connection, bearer)
            self._give_up(connection, bearer.rules, reason)
            self.follow_rules(connection)

    async def answer_command(self, connection: PdnConnection, sequence: int) -> None:
        """A Modify Bearer Command is answered with an Update Bearer Request, also if nothing changes.

        If that fails, the default bearer is deleted, and the connection with it.
        """
        was_idle = connection not in self._changing
        self._changing.add(connection)
        try:
            report = connection.report(await self.update_default(connection, {}, sequence))
        finally:
            if was_idle:
                self._changing.discard(connection)
        if _is_accepted(report):
            self.follow_rules(connection)
        elif connection in self._connections:
            clause = ACCESSES_BY_NAME[connection.interface].clauses.subscribed_qos
            decision = release(f"the default bearer cannot have the subscribed QoS: {report.reason}", clause)
            self._environment.tasks.start(self._procedures.release(connection, None, decision))

    async def update_default(self, connection: PdnConnection, members: IeValues, sequence: int | None = None) -> Report:
        """Sends the connection's QoS and APN-AMBR. If the gateway does not take them, the old ones stay."""
        bearer, qos, ambr = connection.bearers[connection.ebi], connection.qos, connection.ambr
        report = await self._update(
            connection, bearer, {"Bearer QoS": qos if qos != bearer.qos else None, **members}, sequence
        )
        if _is_accepted(report):
            bearer.qos, connection.agreed_ambr = qos, ambr
        elif connection in self._connections:
            # The rules of the default bearer must not be left asking for one of their own.
            connection.rules = {
                name: rule._replace(qos=None) if key_of(rule.qos) == key_of(qos) else rule
                for name, rule in connection.rules.items()
            }
            connection.qos, connection.ambr = bearer.qos, connection.agreed_ambr
            gx.report_refused_qos(self._diameter, connection, qos != bearer.qos, ambr != connection.ambr)
        return report

    async def _change(self, connection: PdnConnection) -> None:
        try:
            while connection in self._connections and (step := self._next_step(connection)):
                connection.report(await step)
            self._settle(connection)
            self._watch_inactivity(connection)
        finally:
            self._changing.discard(connection)

    def _settle(self, connection: PdnConnection) -> None:
        """Marks every rule as in force, and reports those for which the PCRF wants a notification."""
        connection.report(_UNCHANGED)
        fresh = [rule for rule in connection.rules.values() if rule.earlier or rule.notify]
        if fresh and connection in self._connections:
            settled = {rule.name: rule._replace(earlier=None, notify=False) for rule in fresh}
            connection.rules = {**connection.rules, **settled}
            reports = [RuleReport(rule.name, pcc.ACTIVE) for rule in fresh if rule.notify]
            gx.report_rules(self._diameter, connection, reports, EventTrigger.SUCCESSFUL_RESOURCE_ALLOCATION)

    def _next_step(self, connection: PdnConnection) -> Awaitable[Report] | None:
        if _is_outdated(connection):
            return self.update_default(connection, {})
        self._shed_excess(connection)
        unbound = bindings(connection)
        dedicated = [bearer for bearer in connection.bearers.values() if bearer.ebi != connection.ebi]
        bound = {bearer: unbound.pop(key_of(bearer.qos), None) for bearer in dedicated}
        for bearer, rules in bound.items():
            rules = rules or next((moved for moved in unbound.values() if can_follow(bearer, moved)), None)
            if rules is None:
                return self._delete(connection, bearer)
            qos, filters = qos_of(rules), filters_of(rules, connection, bearer)
            if {one[:2] for one in filters} != {one[:2] for one in bearer.filters}:
                change = next_change(bearer.filters, filters, self._procedures.store.profile.pgw.send_whole_tft)
                return self._modify(connection, bearer, rules, qos, change)
            if qos != bearer.qos:
                return self._modify(connection, bearer, rules, qos, None)
            bearer.rules = names_of(rules)
        return self._create(connection, next(iter(unbound.values()))) if unbound else None

    def _shed_excess(self, connection: PdnConnection) -> None:
        """Gives up the rules that have outgrown their bearer, as when the default bearer's QoS moves away."""
        for rules in bindings(connection).values():
            kept: list[Rule] = []
            for rule in () if fit_one_bearer(rules) else rules:
                if fit_one_bearer((*kept, rule)):
                    kept.append(rule)
                else:
                    self._give_up(connection, [rule.name], f"a bearer holds at most {MOST_FILTERS} packet filters")

    async def _create(self, connection: PdnConnection, rules: list[Rule]) -> Report:
        access, teid = ACCESSES_BY_NAME[connection.interface], self._connections.new_teid()
        qos, change = qos_of(rules), next_change((), filters_of(rules, connection, None))
        members = {
            "EBI": 0,
            "TFT": change.value,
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
        is_free = ebi and ebi not in connection.bearers
        if not _is_accepted(report):
            self._give_up(connection, names_of(rules), report.reason)
        elif peer is None or not is_free:
            problem = "no F-TEID" if peer is None else f"the EBI {ebi}, which is not free"
            report = report._replace(reason=f"{report.reason}, but with {problem}")
            self._give_up(connection, names_of(rules), report.reason)
            if is_free and connection in self._connections:  # or the gateway would send uplink into nothing
                await self._ask(connection, "Delete Bearer Request", {"EBI": ebi})
        elif connection in self._connections:
            bearer = Bearer(ebi, qos, peer, teid, change.result, _carried(rules, change.result))
            self._connections.add_bearer(connection, bearer)
            clause = access.clauses.dedicated_bearer
            self._procedures.decide(connection, accept(f"bearer {ebi} has QCI {qos.qci}, ARP {qos.arp}", clause))
        return report

    async def _modify(
        self, connection: PdnConnection, bearer: Bearer, rules: list[Rule], qos: Qos, change: Change | None
    ) -> Report:
        members = {"TFT": change and change.value, "Bearer QoS": qos if qos != bearer.qos else None}
        report = await self._update(connection, bearer, members, None)
        if _is_accepted(report):
            bearer.qos, bearer.filters = qos, change.result if change else bearer.filters
            bearer.rules |= _carried(rules, bearer.filters)
        elif _cause_in(report) == Causes.CONTEXT_NOT_FOUND:
            self._connections.remove_bearer(connection, bearer)
            self._give_up(connection, names_of(rules), report.reason)
        else:
            self._take_back(connection, bearer, rules, report.reason)
        return report

    async def _delete(self, connection: PdnConnection, bearer: Bearer) -> Report:
        self._connections.remove_bearer(connection, bearer)
        return await self._ask(connection, "Delete Bearer Request", {"EBI": bearer.ebi})

    async def _update(
        self, connection: PdnConnection, bearer: Bearer, members: IeValues, sequence: int | None
    ) -> Report:
        ies = {"Bearer Context": {"EBI": bearer.ebi, **members}, "AMBR": connection.ambr or _NO_AMBR}
        return await self._ask(connection, "Update Bearer Request", ies, sequence)

    async def _ask(self, connection: PdnConnection, name: str, ies: IeValues, sequence: int | None = None) -> Report:
        report = await self._procedures.path_management.ask(connection, name, ies, sequence)
        if (
            report.answer
            and not report.answer.teid
            and report.answer.ies.get("Cause") == Cause(Causes.CONTEXT_NOT_FOUND)
        ):
            self._procedures.drop(connection, "the gateway no longer knows the connection", "TS 29.274 5.5.2")
        return report

    def _take_back(self, connection: PdnConnection, bearer: Bearer, rules: list[Rule], reason: str) -> None:
        """Undoes a change that the gateway has not taken. The rules that it had before stay as they were.

        If no rule asked for the change, the bearer cannot be brought in line, and all its rules are given up.
        """
        new = names_of(rules) - bearer.rules
        changed = {rule.name: rule.earlier for rule in rules if rule.earlier and rule.name not in new}
        self._give_up(connection, new if new or changed else names_of(rules), reason)
        restored = {name: rule for name, rule in changed.items() if name in connection.rules}
        if restored and connection in self._connections:
            connection.rules = {**connection.rules, **restored}
            decision = release(f"the changes to {len(restored)} of the rules are taken back: {reason}", gx.RULE_ERRORS)
            self._procedures.decide(connection, decision)
            failure = pcc.Failure.RESOURCE_ALLOCATION_FAILURE
            gx.report_rules(self._diameter, connection, [RuleReport(name, pcc.ACTIVE, failure) for name in restored])

    def _give_up(self, connection: PdnConnection, names: Iterable[str], reason: str) -> None:
        lost = connection.drop_rules(names)
        if lost and connection in self._connections:
            self._procedures.decide(
                connection, release(f"no bearer carries {len(lost)} of the rules: {reason}", gx.RULE_ERRORS)
            )
            gx.report_inactive_rules(self._diameter, connection, lost)

    def _watch_inactivity(self, connection: PdnConnection) -> None:
        """Runs an emergency connection's inactivity timer once its last media rule goes (TS 23.203 6.1.10.3.2)."""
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
        decision = release(f"the emergency connection has had no call for {seconds:g} s", "TS 23.203 6.1.10.3.2")
        self._environment.tasks.start(self._procedures.release(connection, Causes.INACTIVITY_TIMER_EXPIRED, decision))


def _is_outdated(connection: PdnConnection) -> bool:
    return (connection.qos, connection.ambr) != (connection.bearers[connection.ebi].qos, connection.agreed_ambr)


def _carried(rules: list[Rule], filters: Iterable[PacketFilter]) -> frozenset[str]:
    """The rules that have all their filters. One IE may not hold them all."""
    flows = {one.flow for one in filters}
    return names_of(rule for rule in rules if flows.issuperset(rule.flows))


def _bearer_context(report: Report) -> IeValues:
    return dict(report.answer.ies.get("Bearer Context", {})) if report.answer else {}


def _cause_in(report: Report) -> int | None:
    """The bearer's own cause, or else the message's."""
    cause = _bearer_context(report).get("Cause", report.answer.ies.get("Cause")) if report.answer else None
    return cause.code if cause else None


def _is_accepted(report: Report) -> bool:
    cause = report.answer.ies.get("Cause") if report.answer else None
    return bool(cause and cause.is_success and _bearer_context(report).get("Cause", cause).is_success)
