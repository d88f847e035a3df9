"""Lets the AAA servers of a shared store act as one: a request is passed on to the process that has its session."""

from collections.abc import Awaitable, Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

from corenet.journal import Trace
from corenet.nodes.aaa.cluster_sessions import Purpose
from corenet.nodes.aaa.proxying import proxied_copy, require_answer, to_client
from corenet.nodes.aaa.s6b import S6b
from corenet.nodes.aaa.state import AaaState
from corenet.policy.decision import Refused, accept, refuse
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.eap.packet import identity_in
from corenet.protocols.identity import apn_name, device_key, imsi_in_user_name, node_identity, parse_nai
from corenet.runtime.tables import BoundedTable
from corenet.store import ProcessGroup, Unavailable
from corenet.transport.diameter import Origin
from corenet.transport.diameter.answers import Verbatim
from corenet.transport.diameter.dialler import Dialler
from corenet.transport.dispatcher import Handler, outcome_of
from corenet.transport.targets import Target

_APPLICATIONS = ("SWm", "STa", "S6b")
_CLAUSE = "RFC 6733 6.1"


class ClusterRouter:
    """Routes each SWm, STa and S6b request to the process that has its session, ahead of the other handlers.

    `is_proxied` says whether a Session-Id is that of a roamer here.
    """

    def __init__(self, aaa: AaaState, s6b: S6b, group: ProcessGroup, is_proxied: Callable[[str], object]) -> None:
        assert aaa.cluster is not None
        self._aaa, self._s6b, self._group, self._is_proxied = aaa, s6b, group, is_proxied
        self._diameter, self._cluster, limits = aaa.diameter, aaa.cluster, aaa.environment.limits
        self._links: dict[str, tuple[str, Dialler]] = {}  # by instance, with the URL
        self._identities: BoundedTable[str, str] = BoundedTable(limits.connections_per_node)  # host to instance
        self._clients: BoundedTable[str, Origin] = BoundedTable(limits.gtp_peers)  # for the way back
        self.passed_on: BoundedTable[str, str] = BoundedTable(limits.sessions)  # S6b sessions that will come here again
        for service in list(self._diameter.server.services.values()):
            if service.application in _APPLICATIONS:
                handlers: dict[str, Handler[Message]] = {
                    name: partial(self._from_client, own) for name, own in service.handlers.items()
                }
                handlers |= {name: partial(self._from_server, service.handlers.get(name)) for name in ("ASR", "RAR")}
                self._diameter.offer(replace(service, handlers=handlers))
        self._diameter.peers.on_restart = partial(self._on_restart, self._diameter.peers.on_restart)
        group.on_others = self._follow_group
        self._follow_group()

    def is_member(self, identity: str) -> bool:
        """Whether a Diameter identity is that of another AAA server of the cluster."""
        return identity.lower() in self._identities

    def reset(self) -> None:
        self.passed_on.clear()

    async def stop(self) -> None:
        self._group.on_others = lambda: None
        for _, dialler in self._links.values():
            await dialler.stop()

    def _follow_group(self) -> None:
        for name, (url, dialler) in list(self._links.items()):
            # One that the store has lost sight of may be alive, and its sessions with it.
            if self._group.others.get(name, url if dialler.is_usable else None) != url:
                dialler.abandon("that process has left the store")
                del self._links[name]
        for name, address in self._group.others.items():
            self._identities.put(node_identity("aaa", name, self._diameter.realm), name)
            if address and name not in self._links and (target := Target.from_url(address)):
                self._links[name] = address, self._diameter.keep_open(target, _APPLICATIONS, "other AAA")

    def _on_restart(self, end_sessions_of: Callable[[str], None], identity: str) -> None:
        end_sessions_of(identity)
        if name := self._identities.get(identity):
            end_sessions_of(node_identity("pgw", name, self._diameter.realm))

    def _from_client(self, own: Handler[Message], request: Message, trace: Trace) -> AvpValues | Awaitable[AvpValues]:
        session_id, payload = request.get("Session-Id"), request.get("EAP-Payload")
        s6b_sessions = self._s6b.sessions
        is_s6b_session = session_id in s6b_sessions or s6b_sessions.aborted.get(session_id)
        if self._aaa.knows(session_id) or is_s6b_session or self._is_proxied(session_id):
            return own(request, trace)
        # The DER with the IMEI may have gone to another process, which then has the session.
        asked_for_imei = self._aaa.awaiting_imei.get(session_id)
        if asked_for_imei and trace.message == "DER":
            return own(request, trace)
        is_first_der = trace.message == "DER" and (not payload or identity_in(payload) is not None)
        if self.is_member(trace.channel.peer_identity):
            if asked_for_imei or (trace.message == "DER" and not is_first_der):
                raise Refused(refuse(results.UNKNOWN_SESSION_ID, "this process does not have the session", _CLAUSE))
            return own(request, trace)
        if name := self.passed_on.get(session_id):
            return self._pass_to_first([name], own, request, trace)
        if trace.interface == "S6b" and trace.message == "AAR":
            user, wanted = self._user_and_purpose_in(request)
            if user is None or self._cluster.is_exact_here(user, wanted):
                return own(request, trace)
            return self._authorize(user, wanted, own, request, trace)
        if not is_first_der:
            return self._pass_to_first(list(self._links), own, request, trace)
        # Only an agent that was free to choose can have brought a re-authentication to the wrong process.
        may_be_astray = request.get("Route-Record") and not request.get("Destination-Host")
        return self._authenticate(own, request, trace) if may_be_astray else own(request, trace)

    def _user_and_purpose_in(self, request: Message) -> tuple[str | None, Purpose]:
        user_name, apn = request.get("User-Name", ""), apn_name(request.get("Service-Selection", "")) or None
        imei = parse_nai(user_name).imei
        emergency = epc.is_emergency(request) or apn == self._aaa.store.profile.emergency.apn
        return device_key(imei) if imei else imsi_in_user_name(user_name), (emergency, apn)

    async def _authorize(
        self, user: str, wanted: Purpose, own: Handler[Message], request: Message, trace: Trace
    ) -> AvpValues:
        try:
            name = await self._cluster.better_holder(user, wanted)
        except Unavailable:
            for name in self._reachable(self._links) if wanted[0] else ():  # an emergency is worth asking each
                if (answer := await self._authorize_at(name, request, trace)).succeeded:
                    return Verbatim(answer)
            raise
        if name is None:
            return await outcome_of(own, request, trace)
        return Verbatim(await self._authorize_at(name, request, trace))

    async def _authorize_at(self, name: str, request: Message, trace: Trace) -> Message:
        answer = await self._pass_to(name, request, trace)
        if answer.succeeded and not request.get("Route-Record"):
            self.passed_on.put(request.get("Session-Id"), name)
        return answer

    async def _authenticate(self, own: Handler[Message], request: Message, trace: Trace) -> AvpValues:
        name = await self._cluster.holder_of_session(request.get("Session-Id"))
        return await self._pass_to_first([name] if name else [], own, request, trace)

    async def _pass_to_first(
        self, names: Iterable[str], own: Handler[Message], request: Message, trace: Trace
    ) -> AvpValues:
        """Passes the request to the first process that has the session. If none has, it is served here."""
        if trace.message == "STR":
            self.passed_on.pop(request.get("Session-Id"), None)
        is_reauthorization = trace.message == "AAR" and trace.interface != "S6b"
        unknown = results.USER_UNKNOWN if is_reauthorization else results.UNKNOWN_SESSION_ID
        for name in self._reachable(names):
            answer = await self._pass_to(name, request, trace)
            if answer.result != unknown:
                return Verbatim(answer)
        return await outcome_of(own, request, trace)

    def _reachable(self, names: Iterable[str]) -> Iterator[str]:
        return (name for name in list(names) if name in self._links and self._links[name][1].is_usable)

    async def _pass_to(self, name: str, request: Message, trace: Trace) -> Message:
        """Passes the request to one process, and returns its answer. Raises Refused if none comes."""
        url, dialler = self._links.get(name, ("", None))
        if not (dialler and dialler.peer and dialler.is_usable):
            why = f" at {url}: {dialler.problem}" if dialler else ""
            reason = f"instance {name} has authorized the user, and is not reached{why}"
            raise Refused(refuse(results.UNABLE_TO_DELIVER, reason, _CLAUSE))
        trace.decide(accept(f"the request is passed on to instance {name}", _CLAUSE))
        self._clients.put(request.get("Origin-Host").lower(), Origin.of(request, trace))
        changes: AvpValues = {"Destination-Host": dialler.peer.identity}
        if trace.channel.internal:
            changes["OC-Supported-Features"] = None  # a core asks its own PGW for no reduction
        copy, timeout = (
            proxied_copy(self._diameter, request, trace, changes),
            self._aaa.environment.limits.s6b_answer_timeout,
        )
        return require_answer(await dialler.peer.channel.request(copy, trace.caller, timeout), f"instance {name}")

    async def _from_server(self, proxy: Handler[Message] | None, request: Message, trace: Trace) -> AvpValues:
        if self.is_member(trace.channel.peer_identity):
            host = request.get("Destination-Host", "")
            client = self._clients.get(host.lower()) or Origin(host, "", None)
            answer = await to_client(self._diameter, client, request, trace)
            if answer.result == results.UNKNOWN_SESSION_ID:
                self.passed_on.pop(request.get("Session-Id"), None)
            return Verbatim(answer)
        if proxy is None:
            reason = f"an AAA server sends {trace.message}, and does not take it"
            raise Refused(refuse(results.COMMAND_UNSUPPORTED, reason, "RFC 6733 7.1.3"))
        return await outcome_of(proxy, request, trace)
