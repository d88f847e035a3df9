"""The IEs that a Create Session Request has on both S2a and S2b (TS 29.274 7.2.1)."""

from corenet.access.gateway.attachment import Attachment
from corenet.protocols.diameter import epc
from corenet.protocols.gtp.interfaces import Access
from corenet.protocols.gtp.message import IeValues
from corenet.protocols.gtp.numbers import RatType
from corenet.protocols.gtp.values import Fteid, Paa
from corenet.protocols.identity import Plmn


def common_ies(
    attachment: Attachment, paa: Paa, handover: bool, access: Access, address: str, serving_network: Plmn
) -> IeValues:
    """Builds them for an attachment that has its EBI, TEID and settings. `address` is the gateway's own."""
    teid, settings = attachment.teid, attachment.settings
    flags = {
        "UIMSI": bool(attachment.imsi) and not attachment.authenticated,
        "DAF": bool(paa.ipv4 and paa.ipv6),
        "HI": handover,
    }
    msisdn = epc.read_subscription_id(attachment.answers[-1], epc.SubscriptionIdType.END_USER_E164)
    return {
        "IMSI": attachment.imsi,
        "MSISDN": msisdn,
        "MEI": attachment.imei,
        "Serving Network": serving_network,
        "RAT Type": RatType.WLAN,
        "Indication": frozenset(flag for flag, is_set in flags.items() if is_set) or None,
        "Sender F-TEID": Fteid.at(access.control_type, teid, address),
        "APN": f"{settings.apn}.{serving_network.operator_identifier}",
        # Not verified, and the APN is the network's (2) or the UE's (1) (TS 29.274 8.58).
        "Selection Mode": 2 if attachment.emergency else 0 if settings.is_subscribed else 1,
        "PAA": paa,
        "AMBR": settings.ambr,
        "Bearer Context": {
            "EBI": attachment.ebi,
            access.user_role: Fteid.at(access.user_type, teid, address),
            "Bearer QoS": settings.qos,
        },
    }
