"""The numbers that this implementation acts on, and its one error."""

from enum import IntEnum

from pycrate_crypto.IKEv2 import IKEv2NotifType_dict

PORT, NAT_PORT = 500, 4500
PROTOCOL_IKE, PROTOCOL_ESP = 1, 3
FIRST_STATUS = 16384  # a notification below it is an error
X509_CERTIFICATE = 4
CFG_REQUEST, CFG_REPLY = 1, 2


class Exchange(IntEnum):
    IKE_SA_INIT = 34
    IKE_AUTH = 35
    CREATE_CHILD_SA = 36
    INFORMATIONAL = 37


class IdType(IntEnum):
    FQDN = 2
    RFC822_ADDR = 3


class Attribute(IntEnum):
    """The attribute types of a Configuration payload."""

    INTERNAL_IP4_ADDRESS = 1
    INTERNAL_IP4_DNS = 3
    INTERNAL_IP6_ADDRESS = 8
    INTERNAL_IP6_DNS = 10
    INTERNAL_IP6_SUBNET = 15
    P_CSCF_IP4_ADDRESS = 20
    P_CSCF_IP6_ADDRESS = 21
    TIMEOUT_PERIOD_FOR_LIVENESS_CHECK = 24


class Notice(IntEnum):
    """The Notify message types."""

    UNSUPPORTED_CRITICAL_PAYLOAD = 1
    INVALID_SYNTAX = 7
    INVALID_SPI = 11
    NO_PROPOSAL_CHOSEN = 14
    INVALID_KE_PAYLOAD = 17
    AUTHENTICATION_FAILED = 24
    NO_ADDITIONAL_SAS = 35
    INTERNAL_ADDRESS_FAILURE = 36
    FAILED_CP_REQUIRED = 37
    TS_UNACCEPTABLE = 38
    UNACCEPTABLE_ADDRESSES = 40
    TEMPORARY_FAILURE = 43
    CHILD_SA_NOT_FOUND = 44
    INITIAL_CONTACT = 16384
    NAT_DETECTION_SOURCE_IP = 16388
    NAT_DETECTION_DESTINATION_IP = 16389
    COOKIE = 16390
    REKEY_SA = 16393
    MOBIKE_SUPPORTED = 16396
    UPDATE_SA_ADDRESSES = 16400
    COOKIE2 = 16401
    EAP_ONLY_AUTHENTICATION = 16417
    IKEV2_FRAGMENTATION_SUPPORTED = 16430
    SIGNATURE_HASH_ALGORITHMS = 16431
    # TS 24.302 8.1.2
    PDN_CONNECTION_REJECTION = 8192
    MAX_CONNECTION_REACHED = 8193
    NON_3GPP_ACCESS_TO_EPC_NOT_ALLOWED = 9000
    USER_UNKNOWN = 9001
    NO_APN_SUBSCRIPTION = 9002
    AUTHORIZATION_REJECTED = 9003
    ILLEGAL_ME = 9006
    NETWORK_FAILURE = 10500
    RAT_TYPE_NOT_ALLOWED = 11001
    IMEI_NOT_ACCEPTED = 11005
    PLMN_NOT_ALLOWED = 11011
    UNAUTHENTICATED_EMERGENCY_NOT_SUPPORTED = 11055
    REACTIVATION_REQUESTED_CAUSE = 40961
    BACKOFF_TIMER = 41041
    PDN_TYPE_IPV4_ONLY_ALLOWED = 41050
    PDN_TYPE_IPV6_ONLY_ALLOWED = 41051
    DEVICE_IDENTITY = 41101
    EMERGENCY_SUPPORT = 41112
    EMERGENCY_CALL_NUMBERS = 41134
    P_CSCF_RESELECTION_SUPPORT = 41304


_NOTICES: dict[int, str] = IKEv2NotifType_dict | {notice.value: notice.name for notice in Notice}


def notice_name(number: int) -> str:
    return _NOTICES.get(number, f"notification {number}")


def name_in(numbers: type[IntEnum], number: int, kind: str) -> str:
    return next((member.name for member in numbers if member == number), f"{kind} {number}")


class IkeError(Exception):
    """What the other side sent is wrong, or it has refused. `notice` is the error that tells of it."""

    def __init__(self, reason: str, clause: str, notice: int | None = Notice.INVALID_SYNTAX, data: bytes = b"") -> None:
        super().__init__(f"{reason} ({clause})")
        self.reason, self.clause, self.notice, self.data = reason, clause, notice, data
