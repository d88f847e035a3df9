"""Gx, from the PGW's side (TS 29.212 4.5)."""

import asyncio
from collections.abc import Sequence
from functools import partial

from corenet.nodes.pgw import pcc_rules
from corenet.nodes.pgw.connections import PdnConnection
from corenet.nodes.pgw.create_session_request import ConnectionRequest
from corenet.policy.decision import Refused, discard, refuse
from corenet.protocols.diameter import epc, pcc, results
from corenet.protocols.diameter.dictionary import VENDOR_3GPP, names_in
from corenet.protocols.diameter.epc import CreditRequestType, EventTrigger, SubscriptionIdType
from corenet.protocols.diameter.message import AvpValues, Message
from corenet.protocols.diameter.pcc import RuleReport
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.gtp.values import Cause, pack_address
from corenet.protocols.qos import Ambr, Qos
from corenet.runtime.text import quoted
from corenet.transport.diameter import DiameterNode
from corenet.transport.diameter.answers import explain

_IP_CAN = names_in("IP-CAN-Type")
_NETWORK_REQUESTS = names_in("Network-Request-Support").SUPPORTED
_FEATURES = {"Vendor-Id": VENDOR_3GPP, "Feature-List-ID": 1, "Feature-List": 0x0B}  # releases 8 to 10
_POLICY = frozenset(("Charging-Rule-Install", "Charging-Rule-Remove", "Default-EPS-Bearer-QoS", "QoS-Information"))
_MOST_NOTES = 16  # in the journal, for one message
_CAUSES = {
    results.AUTHORIZATION_REJECTED: Causes.SERVICE_DENIED,
    results.CREDIT_CONTROL_USER_UNKNOWN: Causes.USER_AUTHENTICATION_FAILED,
    results.TOO_BUSY: Causes.NO_RESOURCES_AVAILABLE,
}

RULE_ERRORS = "TS 29.212 4.5.12"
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
    connection.gx_session = diameter.requests.new_session_id()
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
    if not answer.succeeded and not diameter.termination_retries.is_in_doubt(
        answer, partial(terminate, diameter, connection, epc.TerminationCause.SERVICE_NOT_PROVIDED)
    ):
        connection.gx_session = None
    _apply(diameter, answer, connection, "TS 23.203 7.2")


async def hand_over(diameter: DiameterNode, old: PdnConnection, access: AvpValues) -> None:
    """Reports the new access to the PCRF; the IP-CAN session goes on (TS 23.402 8.6.2). Raises Refused."""
    changes_kind = access is ON_LTE or not old.bearers
    triggers = [EventTrigger.IP_CAN_CHANGE, EventTrigger.RAT_CHANGE] if changes_kind else EventTrigger.AN_GW_CHANGE
    answer = await _send(diameter, old, CreditRequestType.UPDATE_REQUEST, {"Event-Trigger": triggers, **access})
    _apply(diameter, answer, old)


async def report_subscribed_qos(diameter: DiameterNode, connection: PdnConnection, qos: Qos, ambr: Ambr) -> None:
    """Reports a change of the subscribed QoS to the PCRF. Raises Refused.

    Rules with the old ARP get the new one, unless the PCRF decides on them (TS 23.402 7.11.2).
    """
    avps = {
        "Event-Trigger": [EventTrigger.QOS_CHANGE, EventTrigger.DEFAULT_EPS_BEARER_QOS_CHANGE],
        **_subscribed(qos, ambr),
    }
    answer = await _send(diameter, connection, CreditRequestType.UPDATE_REQUEST, avps)
    old, known = connection.qos, connection.rules
    _apply(diameter, answer, connection)
    pcc_rules.pass_on_arp(connection, old, known)


def report_local_address(diameter: DiameterNode, connection: PdnConnection) -> asyncio.Future[Message]:
    avps = {"Event-Trigger": EventTrigger.UE_LOCAL_IP_ADDRESS_CHANGE, **_local_address(connection)}
    return _tell(diameter, connection, avps)


def report_inactive_rules(diameter: DiameterNode, connection: PdnConnection, names: list[str]) -> None:
    failure = pcc.Failure.RESOURCE_ALLOCATION_FAILURE
    report_rules(diameter, connection, [RuleReport(name, pcc.INACTIVE, failure) for name in names])


def report_rules(
    diameter: DiameterNode, connection: PdnConnection, reports: Sequence[RuleReport], trigger: int | None = None
) -> None:
    if reports:
        avps = {"Event-Trigger": trigger, "Charging-Rule-Report": pcc.report_avps(reports)}
        _tell(diameter, connection, avps, reports)


def report_refused_qos(diameter: DiameterNode, connection: PdnConnection, of_bearer: bool, of_apn: bool) -> None:
    """Reports a QoS or APN-AMBR that could not be applied, with the values that stay in force."""
    triggers = [EventTrigger.APN_AMBR_MODIFICATION_FAILURE] * of_apn
    triggers += [EventTrigger.DEFAULT_EPS_BEARER_QOS_MODIFICATION_FAILURE] * of_bearer
    if triggers:
        _tell(diameter, connection, {"Event-Trigger": triggers, **_subscribed(connection.qos, connection.ambr)})


def terminate(diameter: DiameterNode, connection: PdnConnection, cause: int) -> asyncio.Future[Message]:
    ask = partial(_send, diameter, connection, CreditRequestType.TERMINATION_REQUEST, {"Termination-Cause": cause})
    return diameter.termination_retries.send(ask)


def install_policy(
    diameter: DiameterNode, message: Message, connection: PdnConnection, may_report: bool = True
) -> Sequence[RuleReport]:
    """Installs the policy of a CCA or a RAR. Returns the rules that fail, of which the PCRF must be told.

    `may_report` is false for the answer to a report, which must not lead to the same report again.
    """
    _, failures, remarks, has_unusable_qos = pcc_rules.take_policy(message, connection)
    if has_unusable_qos:
        _note(
            diameter, connection, "the default bearer keeps its QoS: the QCI or ARP is out of range", "TS 29.274 8.15"
        )
        if may_report:
            report_refused_qos(diameter, connection, of_bearer=True, of_apn=False)
    for failure in failures[:_MOST_NOTES]:
        _note(diameter, connection, explain_failure(failure), RULE_ERRORS)
    for remark in remarks[:_MOST_NOTES]:
        _note(diameter, connection, remark, "TS 24.008 10.5.6.12")
    return failures


def explain_failure(failure: RuleReport) -> str:
    what = "the change to rule" if failure.status == pcc.ACTIVE else "rule"
    return f"{what} {quoted(failure.name)} cannot be installed: {failure.reason}"


def _note(diameter: DiameterNode, connection: PdnConnection, reason: str, clause: str) -> None:
    diameter.environment.decide(diameter.role, "Gx", connection.caller, discard(reason, clause))


def _tell(
    diameter: DiameterNode, connection: PdnConnection, avps: AvpValues, reports: Sequence[RuleReport] = ()
) -> asyncio.Future[Message]:
    """A CCR-U that the connection does not depend on. Its answer may bring policy all the same."""

    def take(done: asyncio.Future[Message]) -> None:
        if done.cancelled() or not (answer := done.result()).succeeded or _POLICY.isdisjoint(answer.values):
            return
        if connection.gx_session is None:
            _note(diameter, connection, "the policy of a CCA came after the connection had moved", RULE_ERRORS)
            return
        # A PCRF that answers a report with the same rules is not told again, or this would never end.
        if (failures := install_policy(diameter, answer, connection, may_report=False)) != reports:
            report_rules(diameter, connection, failures)
        if connection.on_policy:
            connection.on_policy(connection)

    asked = _send(diameter, connection, CreditRequestType.UPDATE_REQUEST, avps)
    asked.add_done_callback(take)
    return asked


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


def _apply(diameter: DiameterNode, answer: Message, connection: PdnConnection, clause: str = "TS 23.203 7.4.1") -> None:
    """Installs a CCA's policy, or raises Refused. `clause` is that of the session's establishment or modification."""
    if not answer.succeeded:
        cause = Cause(_CAUSES.get(answer.result, Causes.SYSTEM_FAILURE))
        raise Refused(refuse(cause, explain(answer, "PCRF"), clause))
    report_rules(diameter, connection, install_policy(diameter, answer, connection))
