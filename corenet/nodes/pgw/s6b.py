"""S6b, from the PGW's side (TS 29.273 9.1.2)."""

import asyncio
from functools import partial

from corenet.identity import Plmn, imei_nai, root_nai
from corenet.nodes.pgw.connections import PdnConnection
from corenet.nodes.pgw.request import ConnectionRequest
from corenet.policy.decision import Refused, refuse
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.values import Cause
from corenet.transport.diameter import DiameterNode
from corenet.transport.diameter.answers import explain, is_unanswered

_CAUSES = {
    results.USER_UNKNOWN: Causes.USER_AUTHENTICATION_FAILED,
    results.AUTHENTICATION_REJECTED: Causes.USER_AUTHENTICATION_FAILED,
    results.AUTHORIZATION_REJECTED: Causes.APN_ACCESS_DENIED,
    results.USER_NO_APN_SUBSCRIPTION: Causes.APN_ACCESS_DENIED,
    results.LATE_OVERLAPPING_REQUEST: Causes.LATE_OVERLAPPING_REQUEST,
    results.TIMED_OUT_REQUEST: Causes.TIMED_OUT_REQUEST,
    results.TOO_BUSY: Causes.NO_RESOURCES_AVAILABLE,
}


async def authorize(diameter: DiameterNode, request: ConnectionRequest, home: Plmn) -> ApnConfiguration | None:
    """The subscription for this APN, if the AAA server sent it. Raises Refused."""
    connection = request.connection
    connection.s6b_session = diameter.new_session_id()
    connection.s6b_user_name = (
        root_nai(connection.imsi or "", home) if connection.authenticated else imei_nai(connection.imei or "")
    )
    lateness = {
        "Origination-Time-Stamp": connection.originated,
        "Maximum-Wait-Time": request.maximum_wait and min(request.maximum_wait, 0xFFFFFFFF),
    }
    answer = await _ask(diameter, connection, home, lateness, opens=not request.handover)
    if not answer.succeeded:
        end = partial(terminate, diameter, connection, epc.TerminationCause.SERVICE_NOT_PROVIDED)
        if not diameter.endings.is_in_doubt(answer, end):
            connection.s6b_session = None
        cause = Cause(_CAUSES.get(answer.result, Causes.SYSTEM_FAILURE))
        raise Refused(refuse(cause, explain(answer, "AAA server"), "TS 23.402 7.2.4"))
    configuration = answer.group("APN-Configuration")
    return ApnConfiguration.read(configuration) if configuration else None


async def reauthorize(diameter: DiameterNode, connection: PdnConnection, home: Plmn) -> str | None:
    """Why the connection must end, if it must. Silence is no reason."""
    answer = await _ask(diameter, connection, home, {})
    return None if answer.succeeded or is_unanswered(answer) else explain(answer, "AAA server")


def terminate(diameter: DiameterNode, connection: PdnConnection, cause: int) -> asyncio.Future[Message]:
    avps = {"Session-Id": connection.s6b_session, "Termination-Cause": cause, "User-Name": connection.s6b_user_name}
    return diameter.endings.insist(
        partial(diameter.request, "S6b", "STR", avps, connection.caller, connection.emergency)
    )


def _ask(
    diameter: DiameterNode, connection: PdnConnection, home: Plmn, further: AvpValues, opens: bool = False
) -> asyncio.Future[Message]:
    avps = {
        "Session-Id": connection.s6b_session,
        "Auth-Request-Type": epc.AuthRequestType.AUTHORIZE_ONLY,
        "User-Name": connection.s6b_user_name,
        "MIP6-Agent-Info": epc.agent_info(connection.own_address),
        "MIP6-Feature-Vector": epc.Mobility.GTPV2_SUPPORTED,
        "Visited-Network-Identifier": home.domain,
        "Service-Selection": connection.apn,
        "Emergency-Services": epc.EMERGENCY_INDICATION if connection.emergency else None,
    }
    timeout = diameter.environment.limits.s6b_answer_timeout
    return diameter.request("S6b", "AAR", avps | further, connection.caller, connection.emergency, timeout, opens)
