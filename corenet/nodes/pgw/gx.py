"""Gx, from the PGW's side (TS 29.212 4.5)."""

import asyncio
from collections.abc import Mapping
from functools import lru_cache, partial
from itertools import islice

from corenet.nodes.pgw.connections import PdnConnection
from corenet.nodes.pgw.request import ConnectionRequest
from corenet.policy.decision import Refused, refuse
from corenet.protocols.diameter import epc, pcc, results
from corenet.protocols.diameter.dictionary import VENDOR_3GPP, names_in
from corenet.protocols.diameter.epc import CreditRequestType, EventTrigger, SubscriptionIdType
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.values import Cause, pack_address, whole_kilobits
from corenet.qos import Ambr, Qos
from corenet.transport.diameter import DiameterNode
from corenet.transport.diameter.answers import explain

_IP_CAN = names_in("IP-CAN-Type")
_NETWORK_REQUESTS = names_in("Network-Request-Support").SUPPORTED
_FEATURES = {"Vendor-Id": VENDOR_3GPP, "Feature-List-ID": 1, "Feature-List": 0x0B}  # releases 8 to 10 (5.4.1)
_FAILED = {
    "PCC-Rule-Status": pcc.INACTIVE,
    "Rule-Failure-Code": names_in("Rule-Failure-Code").RESOURCE_ALLOCATION_FAILURE,
}
_MOST_RULES = 128
_CAUSES = {
    results.AUTHORIZATION_REJECTED: Causes.SERVICE_DENIED,
    results.CREDIT_CONTROL_USER_UNKNOWN: Causes.USER_AUTHENTICATION_FAILED,
    results.TOO_BUSY: Causes.NO_RESOURCES_AVAILABLE,
}

ON_LTE: AvpValues = {"IP-CAN-Type": getattr(_IP_CAN, "3GPP_EPS"), "RAT-Type": epc.RatType.EUTRAN}


def on_wlan(request: ConnectionRequest) -> AvpValues:
    connection = request.connection
    return {
        "IP-CAN-Type": _IP_CAN.NON_3GPP_EPS,
        "RAT-Type": epc.RatType.VIRTUAL if request.virtual_rat else epc.RatType.WLAN,
        "AN-Trusted": epc.TRUSTED if request.access.trusted else epc.UNTRUSTED,
        "AN-GW-Address": connection.peer_control.addresses,
        "3GPP-SGSN-MCC-MNC": request.serving_network and str(request.serving_network),
        "3GPP-TWAN-Identifier": connection.wlan and connection.wlan.encode(),
        **_local_address(connection),
    }


async def establish(diameter: DiameterNode, connection: PdnConnection, access: AvpValues, msisdn: str | None) -> None:
    """Gives the connection the QoS and the rules that the PCRF decides. Raises Refused."""
    connection.gx_session = diameter.new_session_id()
    # An unauthenticated caller is known by its IMEI alone, so that no PCRF takes it for the subscriber it names.
    identities = [
        epc.subscription_id(SubscriptionIdType.END_USER_IMSI, connection.imsi),
        epc.subscription_id(SubscriptionIdType.END_USER_E164, msisdn),
    ]
    avps = {
        "Subscription-Id": list(filter(None, identities)) if connection.authenticated else None,
        "Supported-Features": _FEATURES,
        "Network-Request-Support": _NETWORK_REQUESTS,
        "Framed-IP-Address": connection.ipv4 and pack_address(connection.ipv4),
        "Framed-IPv6-Prefix": connection.ipv6 and bytes((0, 64)) + pack_address(connection.ipv6)[:8],
        "User-Equipment-Info": epc.user_equipment_info(connection.imei),
        **_subscribed(connection.qos, connection.ambr),
        "Called-Station-Id": connection.apn,
        **access,
    }
    answer = await _send(diameter, connection, CreditRequestType.INITIAL_REQUEST, avps)
    if not answer.succeeded and not diameter.endings.is_in_doubt(
        answer, partial(terminate, diameter, connection, epc.TerminationCause.SERVICE_NOT_PROVIDED)
    ):
        connection.gx_session = None
    _apply(answer, connection)


async def hand_over(diameter: DiameterNode, old: PdnConnection, access: AvpValues) -> None:
    """TS 23.402 8.6.2: the IP-CAN session goes on. Raises Refused."""
    changes_kind = access is ON_LTE or not old.bearers
    triggers = [EventTrigger.IP_CAN_CHANGE, EventTrigger.RAT_CHANGE] if changes_kind else EventTrigger.AN_GW_CHANGE
    _apply(await _send(diameter, old, CreditRequestType.UPDATE_REQUEST, {"Event-Trigger": triggers, **access}), old)


async def report_subscribed_qos(diameter: DiameterNode, connection: PdnConnection, qos: Qos, ambr: Ambr) -> None:
    """Raises Refused."""
    avps = {
        "Event-Trigger": [EventTrigger.QOS_CHANGE, EventTrigger.DEFAULT_EPS_BEARER_QOS_CHANGE],
        **_subscribed(qos, ambr),
    }
    _apply(await _send(diameter, connection, CreditRequestType.UPDATE_REQUEST, avps), connection)


def report_local_address(diameter: DiameterNode, connection: PdnConnection) -> asyncio.Future[Message]:
    avps = {"Event-Trigger": EventTrigger.UE_LOCAL_IP_ADDRESS_CHANGE, **_local_address(connection)}
    return _send(diameter, connection, CreditRequestType.UPDATE_REQUEST, avps)


def report_inactive_rules(diameter: DiameterNode, connection: PdnConnection, names: list[str]) -> None:
    avps = {"Charging-Rule-Report": {"Charging-Rule-Name": names, **_FAILED}}
    _send(diameter, connection, CreditRequestType.UPDATE_REQUEST, avps)


def terminate(diameter: DiameterNode, connection: PdnConnection, cause: int) -> asyncio.Future[Message]:
    ask = partial(_send, diameter, connection, CreditRequestType.TERMINATION_REQUEST, {"Termination-Cause": cause})
    return diameter.endings.insist(ask)


def take_policy(message: Message, connection: PdnConnection) -> None:
    """From a CCA or a RAR."""
    if "Charging-Rule-Remove" in message.values:
        connection.drop_rules(pcc.removed_in(message))
    if installed := pcc.installed_in(message):
        connection.rules = _by_name((*connection.rules.values(), *installed[:_MOST_RULES]))
    connection.qos = epc.read_qos(message.group("Default-EPS-Bearer-QoS")) or connection.qos
    if ambr := next(filter(None, map(epc.read_ambr, message.groups("QoS-Information"))), None):
        connection.ambr = whole_kilobits(ambr)


@lru_cache(32)
def _by_name(rules: tuple[pcc.Rule, ...]) -> Mapping[str, pcc.Rule]:
    """A later one replaces its namesake."""
    return dict(islice({rule.name: rule for rule in rules}.items(), _MOST_RULES))


def _subscribed(qos: Qos, ambr: Ambr | None) -> AvpValues:
    return {
        "QoS-Information": ambr and epc.gx_ambr_avps(ambr),
        "Default-EPS-Bearer-QoS": epc.qos_avps(qos) if qos.arp and qos.qci else None,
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
    opens = kind == CreditRequestType.INITIAL_REQUEST
    return diameter.request("Gx", "CCR", header | avps, connection.caller, connection.emergency, opens=opens)


def _apply(answer: Message, connection: PdnConnection) -> None:
    if not answer.succeeded:
        cause = Cause(_CAUSES.get(answer.result, Causes.SYSTEM_FAILURE))
        raise Refused(refuse(cause, explain(answer, "PCRF"), "TS 23.402 7.2.4"))
    take_policy(answer, connection)
