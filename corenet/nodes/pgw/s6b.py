"""The PGW's requests on S6b, and the AAA server that they go to (TS 29.273 9.1.2.2 and 9.1.2.3)."""

import asyncio
from functools import partial

from corenet.nodes.pgw.connections import PdnConnection
from corenet.nodes.pgw.create_session_request import ConnectionRequest
from corenet.policy.decision import Refused, accept, refuse
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.diameter.features import S6B_PCSCF_RESTORATION, features_in, supported_features
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.values import Cause
from corenet.protocols.identity import WILDCARD_APN, Plmn, imei_nai, root_nai
from corenet.transport.diameter import DiameterNode, Origin
from corenet.transport.diameter.answers import explain
from corenet.transport.diameter.peer import Peer

_CLAUSE = "TS 29.273 9.1.2.2.2"
_FEATURES = S6B_PCSCF_RESTORATION
_MOST_SERVERS_ASKED = 4
# No specification maps Result-Codes to GTP causes; each cause is the nearest by TS 29.274 8.4.
_CAUSES = {
    results.USER_UNKNOWN: Causes.USER_AUTHENTICATION_FAILED,
    results.AUTHENTICATION_REJECTED: Causes.USER_AUTHENTICATION_FAILED,
    results.AUTHORIZATION_REJECTED: Causes.APN_ACCESS_DENIED,
    results.USER_NO_APN_SUBSCRIPTION: Causes.APN_ACCESS_DENIED,
    results.USER_NO_NON_3GPP_SUBSCRIPTION: Causes.APN_ACCESS_DENIED,
    results.ROAMING_NOT_ALLOWED: Causes.SERVICE_DENIED,
    results.RAT_TYPE_NOT_ALLOWED: Causes.DENIED_IN_RAT,
    results.LATE_OVERLAPPING_REQUEST: Causes.LATE_OVERLAPPING_REQUEST,
    results.TIMED_OUT_REQUEST: Causes.TIMED_OUT_REQUEST,
    results.TOO_BUSY: Causes.NO_RESOURCES_AVAILABLE,
}


async def authorize(diameter: DiameterNode, request: ConnectionRequest, home: Plmn) -> ApnConfiguration | None:
    """Opens the session. Returns the subscription for this APN, if the AAA server sent it. Raises Refused."""
    connection = request.connection
    connection.s6b_session = diameter.requests.new_session_id()
    connection.s6b_user_name = (
        root_nai(connection.imsi or "", home) if connection.authenticated else imei_nai(connection.imei or "")
    )
    if named := request.aaa_server:
        connection.s6b_server = Origin(named.name, named.realm, None)
    only_at_first = {
        "MIP6-Agent-Info": epc.agent_info(connection.own_address),
        "Visited-Network-Identifier": home.domain,
        # Not in the command's table, so it goes without the M bit. It tells a subscriber from a caller in its name.
        "Terminal-Information": epc.terminal_information(connection.imei) if connection.authenticated else None,
        "Origination-Time-Stamp": connection.originated,
        "Maximum-Wait-Time": request.maximum_wait and min(request.maximum_wait, 0xFFFFFFFF),
    }
    avps, opens = _aar_avps(connection) | only_at_first, not request.handover
    answer = await _send(diameter, connection, connection.s6b_server, "AAR", avps, opens)
    if answer.result == results.REDIRECT_INDICATION:
        answer = await _follow_redirect(diameter, connection, avps, opens, answer)
    if not answer.succeeded:
        if not _is_in_doubt(diameter, connection, answer):
            connection.s6b_session = None
        cause = Cause(_CAUSES.get(answer.result, Causes.SYSTEM_FAILURE))
        raise Refused(refuse(cause, explain(answer, "AAA server"), _CLAUSE))
    if server := connection.s6b_server:  # an agent may have chosen another
        host, realm = answer.get("Origin-Host", server.host), answer.get("Origin-Realm", server.realm)
        connection.s6b_server = server._replace(host=host, realm=realm)
    connection.s6b_features, connection.s6b_lifetime = features_in(answer) & _FEATURES, answer.get("Session-Timeout")
    by_name = {apn.name: apn for apn in map(ApnConfiguration.read, answer.groups("APN-Configuration"))}
    return by_name.get(connection.apn) or by_name.get(WILDCARD_APN)


def reauthorize(diameter: DiameterNode, connection: PdnConnection) -> asyncio.Future[Message]:
    return _send(diameter, connection, connection.s6b_server, "AAR", _aar_avps(connection))


def terminate(diameter: DiameterNode, connection: PdnConnection, cause: int) -> asyncio.Future[Message]:
    avps = _str_avps(connection, cause)
    return diameter.termination_retries.send(partial(_send, diameter, connection, connection.s6b_server, "STR", avps))


def _aar_avps(connection: PdnConnection) -> AvpValues:
    return {
        "Session-Id": connection.s6b_session,
        "Auth-Request-Type": epc.AuthRequestType.AUTHORIZE_ONLY,
        "User-Name": connection.s6b_user_name,
        "MIP6-Feature-Vector": epc.Mobility.GTPV2_SUPPORTED,
        "Service-Selection": connection.apn,
        "Supported-Features": supported_features(_FEATURES),
        "Emergency-Services": epc.EMERGENCY_INDICATION if connection.emergency else None,
    }


def _str_avps(connection: PdnConnection, cause: int) -> AvpValues:
    return {"Session-Id": connection.s6b_session, "Termination-Cause": cause, "User-Name": connection.s6b_user_name}


def _is_in_doubt(diameter: DiameterNode, connection: PdnConnection, failure: Message) -> bool:
    """Whether the server may have opened the session after all. If it answers with success later, it gets an STR."""
    avps = _str_avps(connection, epc.TerminationCause.SERVICE_NOT_PROVIDED)
    end = partial(_send, diameter, connection, connection.s6b_server, "STR", avps)
    return diameter.termination_retries.is_in_doubt(failure, partial(diameter.termination_retries.send, end))


async def _follow_redirect(
    diameter: DiameterNode, connection: PdnConnection, avps: AvpValues, opens: bool, answer: Message
) -> Message:
    """Asks each Redirect-Host in turn until one agrees. What came by the router has been followed there."""
    dialler = diameter.diallers.get("S6b")
    source = _peer_of(diameter, connection.s6b_server) or (dialler.peer if dialler else None)
    if source is None:
        return answer
    redirect, asked = answer, [source]
    while len(asked) < _MOST_SERVERS_ASKED and (peer := await _next_host(diameter, redirect, source, asked)):
        _is_in_doubt(diameter, connection, answer)
        decision = accept(f"{explain(answer, 'AAA server')}; trying {peer.description}", "TS 29.273 9.1.2.2.1")
        diameter.environment.decide(diameter.role, "S6b", connection.caller, decision)
        asked.append(peer)
        connection.s6b_server = Origin(peer.identity or "", peer.realm or diameter.realm, peer.channel)
        answer = await _send(diameter, connection, connection.s6b_server, "AAR", avps, opens)
        if answer.succeeded:
            break
        if answer.result == results.REDIRECT_INDICATION:
            redirect, source = answer, peer
    return answer


async def _next_host(diameter: DiameterNode, redirect: Message, source: Peer, asked: list[Peer]) -> Peer | None:
    environment = diameter.environment
    following = asyncio.ensure_future(diameter.router.redirects.follow(redirect, source, asked))
    try:
        in_time = await environment.clock.wait(following, environment.limits.s6b_answer_timeout)
    finally:
        following.cancel()
    return following.result() if in_time else None


def _send(
    diameter: DiameterNode,
    connection: PdnConnection,
    server: Origin | None,
    name: str,
    avps: AvpValues,
    opens: bool = False,
) -> asyncio.Future[Message]:
    """Sends a request straight to a server that is named and connected (RFC 6733 6.1.5), or else by the usual way."""
    limits, emergency = diameter.environment.limits, connection.emergency
    timeout = limits.s6b_answer_timeout if name == "AAR" else limits.answer_timeout
    if server:
        avps = avps | {"Destination-Host": server.host, "Destination-Realm": server.realm}
    if peer := _peer_of(diameter, server):
        request = diameter.requests.new("S6b", name, avps | {"DRMP": epc.EMERGENCY_PRIORITY} if emergency else avps)
        return peer.channel.request_within_window(request, connection.caller, timeout, opens and not emergency)
    return diameter.request("S6b", name, avps, connection.caller, emergency, timeout, opens)


def _peer_of(diameter: DiameterNode, server: Origin | None) -> Peer | None:
    """The server's peer, among those that the PGW has dialled. A gateway's word opens no connection."""
    if server is None:
        return None
    application = diameter.environment.dictionary.applications["S6b"].id
    peers = [peer for peer in diameter.peers if peer.is_dialled_here and peer.carries(application)]
    same = next((peer for peer in peers if peer.channel is server.channel), None)
    return same or next((peer for peer in peers if peer.channel.peer_identity == server.host.lower()), None)
