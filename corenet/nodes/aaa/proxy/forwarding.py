"""Forwards a roamer's requests to the AAA server of its home network (RFC 6733 6.1)."""

from collections.abc import Callable, Sequence

from corenet.journal import Trace
from corenet.nodes.aaa.proxy.realms import are_all_known, routes_to
from corenet.nodes.aaa.proxy.sessions import ProxiedSession
from corenet.nodes.aaa.proxying import proxied_copy, require_answer
from corenet.policy.decision import Refused, refuse
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.runtime.text import quoted
from corenet.transport.diameter import DiameterNode
from corenet.transport.diameter.router import Route

_CLAUSE = "RFC 6733 6.1"


class Forwarder:
    def __init__(self, diameter: DiameterNode, routes: Callable[[], Sequence[Route]]) -> None:
        self._diameter, self._routes, self._limits = diameter, routes, diameter.environment.limits

    def may_reach(self, realm: str) -> bool:
        return bool(routes_to(realm, self._routes())) or not are_all_known(self._routes())

    def names(self, realm: str) -> bool:
        """Whether a home link is configured for the realm, or has its peer in it."""
        return any(realm in (route.target.realm, route.dialler.realm) for route in self._routes())

    def is_from_home(self, trace: Trace) -> bool:
        peers = (route.dialler.peer for route in self._routes())
        return any(peer and peer.channel.peer_identity == trace.channel.peer_identity for peer in peers)

    async def to_home(self, session: ProxiedSession, request: Message, trace: Trace, changes: AvpValues) -> Message:
        """Forwards a request, and returns the home server's answer. Raises Refused if none comes."""
        routes, realm = routes_to(session.realm, self._routes()), quoted(session.realm)
        if not routes and are_all_known(self._routes()):
            raise Refused(refuse(results.REALM_NOT_SERVED, f"no home link leads to the realm {realm}", _CLAUSE))
        if not routes:
            raise Refused(refuse(results.UNABLE_TO_DELIVER, f"no open home link leads to the realm {realm}", _CLAUSE))
        host = request.get("Destination-Host", "")
        address = {
            "Destination-Realm": session.realm,
            "Destination-Host": None if host.lower() in ("", self._diameter.identity) else host,
        }
        copy = proxied_copy(self._diameter, request, trace, address | changes)
        # As long as on S6b, since the home server may wait for its HSS first.
        timeout, is_new = self._limits.s6b_answer_timeout, trace.message == "DER" and not session.is_known_at_home
        answer = await self._diameter.router.send(copy, routes, session.caller, timeout, is_new)
        return require_answer(answer, "home AAA server")

    def end_at_home(self, session: ProxiedSession, request: Message, application: str) -> None:
        """Sends the home server an STR in the gateway's name, where the proxy does not let a session go on."""
        values = {name: request.get(name) for name in ("Session-Id", "Origin-Host", "Origin-Realm", "User-Name")}
        values["User-Name"] = session.user or values["User-Name"]
        values |= {"Destination-Realm": session.realm, "Termination-Cause": epc.TerminationCause.ADMINISTRATIVE}
        termination = self._diameter.requests.new(application, "STR", values)
        routes = routes_to(session.realm, self._routes())
        self._diameter.router.send(termination, routes, session.caller, self._limits.s6b_answer_timeout)
