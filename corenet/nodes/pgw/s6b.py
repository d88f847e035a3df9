"""S6b, from the PGW's side (TS 29.273 9.1.2)."""

import asyncio

from corenet.identity import Plmn, imei_nai, root_nai
from corenet.nodes.pgw.connections import PdnConnection
from corenet.nodes.pgw.request import ConnectionRequest
from corenet.policy.decision import Refused, refuse
from corenet.protocols.diameter import epc, results
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.diameter.message import Message
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.values import Cause
from corenet.transport.diameter import DiameterNode
from corenet.transport.diameter.answers import explain, is_unanswered

_CAUSES = {
    results.USER_UNKNOWN: Causes.USER_AUTHENTICATION_FAILED,
    results.AUTHENTICATION_REJECTED: Causes.USER_AUTHENTICATION_FAILED,
    results.AUTHORIZATION_REJECTED: Causes.APN_ACCESS_DENIED,
    results.USER_NO_APN_SUBSCRIPTION: Causes.APN_ACCESS_DENIED,
    results.TOO_BUSY: Causes.NO_RESOURCES_AVAILABLE,
}


async def authorize(diameter: DiameterNode, request: ConnectionRequest, home: Plmn) -> ApnConfiguration | None:
    """The subscription for this APN, if the AAA server sent it. Raises Refused."""
    connection = request.connection
    connection.s6b_session = diameter.new_session_id()
    connection.s6b_user_name = (
        root_nai(connection.imsi or "", home) if connection.authenticated else imei_nai(connection.imei or "")
    )
    avps = {
        "Session-Id": connection.s6b_session,
        "Auth-Request-Type": epc.AuthRequestType.AUTHORIZE_ONLY,
        "User-Name": connection.s6b_user_name,
        "MIP6-Agent-Info": epc.agent_info(request.pgw_address),
        "MIP6-Feature-Vector": epc.Mobility.GTPV2_SUPPORTED,
        "Visited-Network-Identifier": home.domain,
        "Service-Selection": connection.apn,
        "Emergency-Services": epc.EMERGENCY_INDICATION if connection.emergency else None,
    }
    timeout = diameter.environment.limits.s6b_answer_timeout
    answer = await diameter.request("S6b", "AAR", avps, connection.caller, connection.emergency, timeout)
    if not answer.result.is_success:
        if not is_unanswered(answer):
            connection.s6b_session = None
        cause = Cause(_CAUSES.get(answer.result, Causes.SYSTEM_FAILURE))
        raise Refused(refuse(cause, explain(answer, "AAA server"), "TS 23.402 7.2.4"))
    configuration = answer.group("APN-Configuration")
    return ApnConfiguration.read(configuration) if configuration else None


def terminate(diameter: DiameterNode, connection: PdnConnection, cause: int) -> asyncio.Future[Message]:
    avps = {"Session-Id": connection.s6b_session, "Termination-Cause": cause, "User-Name": connection.s6b_user_name}
    return diameter.request("S6b", "STR", avps, connection.caller, connection.emergency)
