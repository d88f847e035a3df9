"""Which error tells the UE of a refusal by the core (TS 24.302 7.4.1.2, 7.4.4 and 8.1.2.2)."""

from corenet.access.gateway.attachment import Attachment
from corenet.protocols.diameter import results
from corenet.protocols.gtp.numbers import Causes
from corenet.protocols.ikev2.numbers import IkeError, Notice
from corenet.transport.diameter.answers import explain

CLAUSE = "TS 24.302 7.4.1.2"

_NOTICES = {
    results.USER_NO_NON_3GPP_SUBSCRIPTION: Notice.NON_3GPP_ACCESS_TO_EPC_NOT_ALLOWED,
    results.USER_UNKNOWN: Notice.USER_UNKNOWN,
    results.USER_NO_APN_SUBSCRIPTION: Notice.NO_APN_SUBSCRIPTION,
    results.AUTHORIZATION_REJECTED: Notice.AUTHORIZATION_REJECTED,
    results.ILLEGAL_EQUIPMENT: Notice.ILLEGAL_ME,
    results.RAT_TYPE_NOT_ALLOWED: Notice.RAT_TYPE_NOT_ALLOWED,
    results.ROAMING_NOT_ALLOWED: Notice.PLMN_NOT_ALLOWED,
    results.AUTHENTICATION_REJECTED: Notice.AUTHENTICATION_FAILED,
}
_NETWORK_FAILURES = {
    Causes.SYSTEM_FAILURE,
    Causes.NO_RESOURCES_AVAILABLE,
    Causes.ALL_DYNAMIC_ADDRESSES_OCCUPIED,
    Causes.APN_CONGESTION,
    Causes.GTPC_ENTITY_CONGESTION,
    Causes.LATE_OVERLAPPING_REQUEST,
    Causes.TIMED_OUT_REQUEST,
}


def by_aaa_server(attachment: Attachment, is_imei_identity: bool) -> IkeError:
    reason = explain(attachment.answers[-1], "AAA server")
    if is_imei_identity and attachment.result == results.USER_UNKNOWN:
        return IkeError(reason, "TS 24.302 7.4.4", Notice.IMEI_NOT_ACCEPTED)
    return IkeError(reason, CLAUSE, _NOTICES.get(attachment.result, Notice.NETWORK_FAILURE))


def by_pgw(attachment: Attachment) -> IkeError:
    """The error for a connection that the PGW has not granted.

    No specification maps the causes. A temporary one is a network failure, since a rejection keeps a UE off the APN.
    """
    if attachment.cause is None:
        return IkeError("the PGW did not answer", CLAUSE, Notice.NETWORK_FAILURE)
    reason = "the PGW has reported overload" if attachment.is_held_back else f"the PGW answered {attachment.cause}"
    is_temporary = attachment.cause.code in _NETWORK_FAILURES
    return IkeError(reason, CLAUSE, Notice.NETWORK_FAILURE if is_temporary else Notice.PDN_CONNECTION_REJECTION)


def by_configuration(what: str, notice: Notice, clause: str = "TS 24.302 7.4.4") -> IkeError:
    return IkeError(f"the ePDG is not configured for {what}", clause, notice)
