"""Gx, from the PGW's side (TS 29.212 4.5)."""

import asyncio

from corenet.nodes.pgw.connections import PdnConnection
from corenet.nodes.pgw.request import ConnectionRequest
from corenet.policy.decision import Refused, refuse
from corenet.protocols.diameter import epc, pcc, results
from corenet.protocols.diameter.dictionary import VENDOR_3GPP, names_in
from corenet.protocols.diameter.epc import CreditRequestType, EventTrigger, SubscriptionIdType
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.values import Cause, pack_address, whole_kilobits
from corenet.transport.diameter import DiameterNode
from corenet.transport.diameter.answers import explain, is_unanswered

_NON_3GPP_EPS = names_in("IP-CAN-Type").NON_3GPP_EPS
_NETWORK_REQUESTS = names_in("Network-Request-Support").SUPPORTED
_FEATURES = {"Vendor-Id": VENDOR_3GPP, "Feature-List-ID": 1, "Feature-List": 0x0B}  # releases 8 to 10 (5.4.1)
_CAUSES = {
    results.AUTHORIZATION_REJECTED: Causes.SERVICE_DENIED,
    results.CREDIT_CONTROL_USER_UNKNOWN: Causes.USER_AUTHENTICATION_FAILED,
    results.TOO_BUSY: Causes.NO_RESOURCES_AVAILABLE,
}


async def establish(diameter: DiameterNode, request: ConnectionRequest) -> None:
    """Gives the connection the QoS that the PCRF decides. Raises Refused."""
    connection = request.connection
    connection.gx_session = diameter.new_session_id()
    # An unauthenticated caller is known by its IMEI alone, so that no PCRF takes it for the subscriber it names.
    identities = [
        epc.subscription_id(SubscriptionIdType.END_USER_IMSI, connection.imsi),
        epc.subscription_id(SubscriptionIdType.END_USER_E164, request.msisdn),
    ]
    avps = {
        "Subscription-Id": list(filter(None, identities)) if connection.authenticated else None,
        "Supported-Features": _FEATURES,
        "Network-Request-Support": _NETWORK_REQUESTS,
        "Framed-IP-Address": connection.ipv4 and pack_address(connection.ipv4),
        "Framed-IPv6-Prefix": connection.ipv6 and bytes((0, 64)) + pack_address(connection.ipv6)[:8],
        "User-Equipment-Info": epc.user_equipment_info(connection.imei),
        "QoS-Information": connection.ambr and epc.gx_ambr_avps(connection.ambr),
        "Default-EPS-Bearer-QoS": epc.qos_avps(connection.qos) if connection.qos.arp and connection.qos.qci else None,
        "Called-Station-Id": connection.apn,
        **_access_network(request),
    }
    answer = await _send(diameter, connection, CreditRequestType.INITIAL_REQUEST, avps)
    if not answer.result.is_success and not is_unanswered(answer):
        connection.gx_session = None
    _apply(answer, connection)


async def hand_over(diameter: DiameterNode, request: ConnectionRequest, old: PdnConnection) -> None:
    """TS 23.402 8.6.2: the IP-CAN session goes on. Raises Refused."""
    avps = {"Event-Trigger": EventTrigger.AN_GW_CHANGE, **_access_network(request)}
    _apply(await _send(diameter, old, CreditRequestType.UPDATE_REQUEST, avps), old)


def report_local_address(diameter: DiameterNode, connection: PdnConnection) -> asyncio.Future[Message]:
    avps = {"Event-Trigger": EventTrigger.UE_LOCAL_IP_ADDRESS_CHANGE, **_local_address(connection)}
    return _send(diameter, connection, CreditRequestType.UPDATE_REQUEST, avps)


def terminate(diameter: DiameterNode, connection: PdnConnection, cause: int) -> asyncio.Future[Message]:
    return _send(diameter, connection, CreditRequestType.TERMINATION_REQUEST, {"Termination-Cause": cause})


def _access_network(request: ConnectionRequest) -> AvpValues:
    return {
        "IP-CAN-Type": _NON_3GPP_EPS,
        "RAT-Type": epc.RatType.VIRTUAL if request.virtual_rat else epc.RatType.WLAN,
        "AN-Trusted": epc.TRUSTED if request.access.trusted else epc.UNTRUSTED,
        "AN-GW-Address": request.connection.peer_control.addresses,
        "3GPP-SGSN-MCC-MNC": request.serving_network and str(request.serving_network),
        "3GPP-TWAN-Identifier": request.connection.wlan and request.connection.wlan.encode(),
        **_local_address(request.connection),
    }


def _local_address(connection: PdnConnection) -> AvpValues:
    return {"UE-Local-IP-Address": connection.ue_local_address, "UDP-Source-Port": connection.ue_udp_port}


def _send(diameter: DiameterNode, connection: PdnConnection, kind: int, avps: AvpValues) -> asyncio.Future[Message]:
    header = {
        "Session-Id": connection.gx_session,
        "CC-Request-Type": kind,
        "CC-Request-Number": connection.gx_request_number,
    }
    connection.gx_request_number += 1
    return diameter.request("Gx", "CCR", header | avps, connection.caller, connection.emergency)


def _apply(answer: Message, connection: PdnConnection) -> None:
    if not answer.result.is_success:
        cause = Cause(_CAUSES.get(answer.result, Causes.SYSTEM_FAILURE))
        raise Refused(refuse(cause, explain(answer, "PCRF"), "TS 23.402 7.2.4"))
    connection.rules |= {rule.name: rule for rule in pcc.installed_in(answer)}
    connection.qos = epc.read_qos(answer.group("Default-EPS-Bearer-QoS")) or connection.qos
    if ambr := next(filter(None, map(epc.read_ambr, answer.groups("QoS-Information"))), None):
        connection.ambr = whole_kilobits(ambr)
