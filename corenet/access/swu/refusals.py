"""Which error tells the UE of a refusal by the core (TS 24.302 7.4.1 and 8.1.2.2)."""

from corenet.access.gateway import Attachment
from corenet.protocols.diameter import results
from corenet.protocols.ikev2.numbers import IkeError, Notice
from corenet.transport.diameter.answers import explain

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


def by_aaa_server(attachment: Attachment) -> IkeError:
    notice = _NOTICES.get(attachment.result, Notice.NETWORK_FAILURE)
    if attachment.emergency and notice == Notice.USER_UNKNOWN:
        notice = Notice.UNAUTHENTICATED_EMERGENCY_NOT_SUPPORTED if attachment.imsi else Notice.IMEI_NOT_ACCEPTED
    return IkeError(explain(attachment.answers[-1], "AAA server"), "TS 24.302 7.4.1", notice)


def by_pgw(attachment: Attachment) -> IkeError:
    """No specification maps the causes."""
    if attachment.cause is None:
        return IkeError("the PGW did not answer", "TS 24.302 7.4.1", Notice.NETWORK_FAILURE)
    reason = "the PGW has reported overload" if attachment.is_held_back else f"the PGW answered {attachment.cause}"
    return IkeError(reason, "TS 24.302 7.4.1", Notice.PDN_CONNECTION_REJECTION)


def by_configuration(what: str, notice: Notice) -> IkeError:
    return IkeError(f"the ePDG is not configured for {what}", "TS 24.302 7.4.4", notice)
