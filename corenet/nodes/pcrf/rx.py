"""Rx: a P-CSCF's calls become PCC rules (TS 29.214 4.4 and annex A)."""

import asyncio
from collections.abc import Awaitable
from itertools import count

from corenet.journal import Caller, Trace
from corenet.nodes.pcrf.media import Component, FlowId, Media, MediaReader, is_signalling, rules_for, widened
from corenet.nodes.pcrf.notifications import Action, Notifications
from corenet.nodes.pcrf.rules import default_qos
from corenet.nodes.pcrf.sessions import AfSession, IpCanSession, Sessions, addresses_in, failed_in
from corenet.policy.decision import Refused, accept, discard, refuse, release
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.dictionary import VENDOR_3GPP, names_in
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.diameter.pcc import Rule, reports_in
from corenet.protocols.diameter.results import Result
from corenet.runtime.limits import has_room
from corenet.runtime.text import quoted
from corenet.store import Store
from corenet.transport.diameter import DiameterNode, Origin, Service
from corenet.transport.diameter.answers import explain

_NOT_AUTHORIZED = Result(names_in("Experimental-Result-Code").REQUESTED_SERVICE_NOT_AUTHORIZED, VENDOR_3GPP)
_IDENTITIES = names_in("AF-Requested-Data").EPC_LEVEL_IDENTITIES
_REQUEST_TYPE, _FORKED = names_in("Rx-Request-Type"), names_in("SIP-Forking-Indication").SEVERAL_DIALOGUES
_NO_LOCATION = names_in("NetLoc-Access-Support").NOT_SUPPORTED
_IMEISV = names_in("User-Equipment-Info-Type").IMEISV
# By Feature-List-ID: Rel8, Rel9, Rel10, DSCP and MediaComponentVersioning (5.4.1)
_FEATURES = {1: 1 << 0 | 1 << 1 | 1 << 4 | 1 << 13 | 1 << 20, 2: 0}
_MOST_CALLS, _MOST_RULES, _MOST_FLOWS = 32, 64, 256  # the last of one call; the others of a connection
_PROVISIONING, _MODIFICATION = "TS 29.214 4.4.1", "TS 29.214 4.4.2"


class Rx:
    """Serves a P-CSCF's AAR and STR."""

    def __init__(self, diameter: DiameterNode, store: Store, sessions: Sessions) -> None:
        self._diameter, self._store, self._sessions = diameter, store, sessions
        self._numbers = count(1)
        self.notifications = Notifications(diameter, self.end)
        diameter.offer(Service("Rx", {"AAR": self._authorize, "STR": self._terminate}, self._recognise))

    def end(self, call: AfSession) -> Awaitable[Message] | None:
        """Ends a call. Returns the PGW's answer to come, if rules had to be removed."""
        self._sessions.forget_call(call)
        left = sorted(call.rules.keys() & call.ip_can.rules.keys()) if call.ip_can else []
        return self._sessions.push(call.ip_can, [], left) if call.ip_can and left else None

    def _recognise(self, request: Message) -> Caller:
        known = self._sessions.calls.get(request.get("Session-Id")) or self._session_at(request)
        return known.caller if known else Caller()

    async def _authorize(self, request: Message, trace: Trace) -> AvpValues:
        known = self._sessions.calls.get(request.get("Session-Id"))
        call = known or self._open(request, trace)
        async with call.lock:
            try:
                session = self._session_of(call)
                urn = request.get("Service-URN", call.service_urn)
                if session.emergency and not _is_emergency(urn):
                    given = quoted(urn) if urn else "none"
                    reason = f"a call on an emergency connection needs a sos Service-URN, not {given}"
                    raise Refused(refuse(results.UNAUTHORIZED_NON_EMERGENCY_SESSION, reason, "TS 29.214 A.1"))
                await self._provision(request, call, session, _MODIFICATION if known else _PROVISIONING, trace)
            except Refused:
                if known is None and self._is_open(call):
                    self.end(call)
                raise
        call.service_urn = urn
        avps = session.access | _location_support(request) | ({} if known else _common_features(request))
        if request.has_flag("AF-Requested-Data", _IDENTITIES) and _is_emergency(urn):
            trace.decide(accept("the Service-URN is an emergency's, so it gets the identities", "TS 29.214 A.5"))
            avps |= _identities(session)
        return avps

    def _open(self, request: Message, trace: Trace) -> AfSession:
        """Opens an AF session, bound to the IP-CAN session that has the UE's address."""
        if request.get("Rx-Request-Type") == _REQUEST_TYPE.PCSCF_RESTORATION:
            reason = "the PCRF does not support P-CSCF restoration; the HSS does"
            raise Refused(refuse(_NOT_AUTHORIZED, reason, "TS 29.214 4.4.7"))
        if request.get("Rx-Request-Type") == _REQUEST_TYPE.UPDATE_REQUEST:
            raise _unknown(request.get("Session-Id"))
        session, limit = self._session_at(request), self._diameter.environment.limits.sessions
        if session is None:
            reason = "no PDN connection has this Framed-IP-Address or prefix"
            raise Refused(refuse(results.IP_CAN_SESSION_NOT_AVAILABLE, reason, _PROVISIONING))
        is_emergency = session.emergency or _is_emergency(request.get("Service-URN"))
        if len(session.calls) >= _MOST_CALLS or not has_room(len(self._sessions.calls), limit, is_emergency):
            reason = f"a connection has at most {_MOST_CALLS} calls, and the PCRF {limit}"
            raise Refused(refuse(results.UNABLE_TO_COMPLY, reason, "RFC 6733 7.1.5"))
        origin, actions = Origin.of(request, trace), frozenset(request.all("Specific-Action"))
        call = AfSession(request.get("Session-Id"), origin, next(self._numbers), session, session.caller, None, actions)
        self._sessions.calls[call.id] = call
        session.calls.append(call)
        return call

    def _session_of(self, call: AfSession) -> IpCanSession:
        if not self._is_open(call):
            raise _unknown(call.id)
        if call.ip_can is None:
            raise Refused(refuse(results.IP_CAN_SESSION_NOT_AVAILABLE, "its PDN connection has ended", _PROVISIONING))
        if call.expiry:
            raise Refused(refuse(_NOT_AUTHORIZED, "no bearer carries its rules, so it is aborted", "TS 29.214 4.4.6.2"))
        return call.ip_can

    def _is_open(self, call: AfSession) -> bool:
        return self._sessions.calls.get(call.id) is call

    async def _provision(
        self, request: Message, call: AfSession, session: IpCanSession, clause: str, trace: Trace
    ) -> None:
        """Installs all that the request asks for. If any of it fails, the call stays as it was. Raises Refused."""
        reader = MediaReader(session.addresses)
        named = _components_in(request, call, reader)
        media = {number: component for number, component in {**call.media, **named}.items() if component}
        default = default_qos(self._store, session)
        wanted = [pair for number, one in named.items() if one for pair in rules_for(call.number, number, one, default)]
        rules: dict[str, FlowId] = {name: flow for name, flow in call.rules.items() if flow[0] not in named}
        rules |= {rule.name: flow for flow, rule in wanted}
        before = {name: session.rules[name]._replace(earlier=None) for name in call.rules if name in session.rules}
        install, remove = [rule for _, rule in wanted if rule != before.get(rule.name)], sorted(before.keys() - rules)
        _check_room(media, len(session.rules.keys() - remove | rules.keys()), clause)

        previous = call.media, call.rules
        call.media, call.rules = media, rules
        if (install or remove) and (problem := await self._push(call, session, install, remove)):
            call.media, call.rules = previous
            self._restore(call, before, rules)
            self._session_of(call)
            raise Refused(refuse(*problem, clause))
        if named:
            call.is_forked = request.get("SIP-Forking-Indication") == _FORKED
        for foreign in reader.foreign_addresses[:1]:
            reason = f"a flow names {quoted(foreign)} where the UE's address belongs, and applies to the UE's"
            trace.decide(discard(reason, "TS 29.214 A.1"))
        _explain(install, named, session, clause, trace)

    async def _push(
        self, call: AfSession, session: IpCanSession, install: list[Rule], remove: list[str]
    ) -> tuple[Result, str] | None:
        """Sends the PGW the rules and waits, so that a call whose rules fail is refused. Returns what went wrong."""
        loop = asyncio.get_running_loop()
        notify = Action.INDICATION_OF_SUCCESSFUL_RESOURCES_ALLOCATION in call.actions
        call.interruption, pushed = loop.create_future(), self._sessions.push(session, install, remove, notify)
        try:
            await asyncio.wait((pushed, call.interruption), return_when=asyncio.FIRST_COMPLETED)
        finally:
            was_aborted, call.interruption = call.interruption.done(), None
            loop.call_soon(self._catch_up, call)
        if was_aborted:
            return _NOT_AUTHORIZED, "no bearer carries its rules"
        answer = pushed.result()
        if answer.succeeded and not failed_in(answer, (rule.name for rule in install)):
            return None
        if not any(reports_in(answer)):
            return results.UNABLE_TO_COMPLY, explain(answer, "PGW")
        return _NOT_AUTHORIZED, "the PGW reports that a rule has failed" if answer.succeeded else explain(answer, "PGW")

    def _catch_up(self, call: AfSession) -> None:
        if self._is_open(call):
            self.notifications.send_deferred(call)

    def _restore(self, call: AfSession, before: dict[str, Rule], tried: dict[str, FlowId]) -> None:
        """Undoes the part of a refused request that the PGW did take."""
        if (session := call.ip_can) is None:
            return
        keeps = before if self._is_open(call) and call.expiry is None else {}
        now = {name: rule._replace(earlier=None) for name, rule in session.rules.items()}
        install = [rule for name, rule in keeps.items() if rule != now.get(name)]
        remove = sorted(tried.keys() & now.keys() - keeps.keys())
        if install or remove:
            self._sessions.push(session, install, remove)

    def _terminate(self, request: Message, trace: Trace) -> AvpValues:
        call = self._sessions.calls.get(request.get("Session-Id"))
        if call is None:
            raise _unknown(request.get("Session-Id"))
        trace.decide(release("the call has ended", "TS 29.214 4.4.4"))
        self.end(call)
        return _location_support(request)

    def _session_at(self, request: Message) -> IpCanSession | None:
        return next(filter(None, map(self._sessions.by_address.get, addresses_in(request))), None)


def _components_in(request: Message, call: AfSession, reader: MediaReader) -> dict[int, Component | None]:
    """The components that change. While a call forks they only grow, and the final answer replaces them all (A.3)."""
    is_forked = request.get("SIP-Forking-Indication") == _FORKED
    if call.is_forked and not is_forked and request.get("Media-Component-Description"):
        types = {number: Component({}, component.type) for number, component in call.media.items()}
        return dict.fromkeys(call.media) | reader.read(request, types)
    named = reader.read(request, call.media)
    if is_forked:
        return {number: widened(call.media.get(number), component) for number, component in named.items() if component}
    return named


def _check_room(media: Media, rules: int, clause: str) -> None:
    parts = [part for component in media.values() for part in component.parts.values()]
    if rules > _MOST_RULES or max(len(media), sum(len(part.flows) or 1 for part in parts)) > _MOST_FLOWS:
        reason = f"a connection has at most {_MOST_RULES} rules, and a call {_MOST_FLOWS} flows"
        raise Refused(refuse(_NOT_AUTHORIZED, reason, clause))


def _explain(
    install: list[Rule], named: dict[int, Component | None], session: IpCanSession, clause: str, trace: Trace
) -> None:
    kind = "the emergency call" if session.emergency else "the call"
    for qci, arp in dict.fromkeys((rule.qos.qci, rule.qos.arp) for rule in install if rule.qos):
        trace.decide(accept(f"{kind} gets QCI {qci} and ARP {arp}", "TS 29.214 A.5" if session.emergency else clause))
    components = list(filter(None, named.values()))
    if any(is_signalling(part) for component in components for part in component.parts.values()):
        trace.decide(accept("signalling stays on the default bearer, and gets no rule", "TS 29.214 4.4.5"))
    elif any(not any(part.flows for part in component.parts.values()) for component in components):
        trace.decide(accept("a media component has no Flow-Description yet, so it gets no rule", clause))


def _is_emergency(urn: str | None) -> bool:
    """Whether a Service-URN is sos or below it. The AVP should leave out the prefix (5.3.23)."""
    return (urn or "").lower().removeprefix("urn:service:").partition(".")[0] == "sos"


def _identities(session: IpCanSession) -> AvpValues:
    """The user's EPC-level identities. On Rx the IMEI is text (5.4.0)."""
    kinds, imei = epc.SubscriptionIdType, session.imei
    known = (
        epc.subscription_id(kinds.END_USER_IMSI, session.imsi),
        epc.subscription_id(kinds.END_USER_E164, session.msisdn),
    )
    equipment = {"User-Equipment-Info-Type": _IMEISV, "User-Equipment-Info-Value": imei.encode()} if imei else None
    return {"Subscription-Id": list(filter(None, known)), "User-Equipment-Info": equipment}


def _location_support(request: Message) -> AvpValues:
    """NetLoc-Access-Support, if a location is asked for: the PGW does not report one on request (4.4.6.7)."""
    is_asked = request.all("Required-Access-Info") or Action.ACCESS_NETWORK_INFO_REPORT in request.all(
        "Specific-Action"
    )
    return {"NetLoc-Access-Support": _NO_LOCATION} if is_asked else {}


def _common_features(request: Message) -> AvpValues:
    offered = {
        offer.get("Feature-List-ID"): offer.get("Feature-List", 0)
        for offer in request.groups("Supported-Features")
        if offer.get("Vendor-Id", VENDOR_3GPP) == VENDOR_3GPP
    }
    common = [
        {"Vendor-Id": VENDOR_3GPP, "Feature-List-ID": number, "Feature-List": offered[number] & own}
        for number, own in _FEATURES.items()
        if number in offered
    ]
    return {"Supported-Features": common or None}


def _unknown(session_id: str) -> Refused:
    reason = f"no Rx session has the Session-Id {quoted(session_id)}"
    return Refused(refuse(results.UNKNOWN_SESSION_ID, reason, "RFC 6733 7.1.5"))
