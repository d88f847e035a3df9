"""Whom a Diameter request is about, going by its own AVPs."""

from corenet.journal import Caller
from corenet.protocols.diameter import epc
from corenet.protocols.diameter.message import Message
from corenet.protocols.identity import imsi_in_user_name, is_imsi, parse_nai


def caller_in(request: Message) -> Caller:
    user_name, values = request.get("User-Name", ""), request.values
    imei = (
        (values.get("Terminal-Information") and epc.read_terminal_information(request.group("Terminal-Information")))
        or (values.get("User-Equipment-Info") and epc.read_user_equipment_info(request.group("User-Equipment-Info")))
        or parse_nai(user_name).imei
    )
    return Caller(imsi_in(request), imei, epc.is_emergency(request))


def imsi_in(request: Message) -> str | None:
    imsi = imsi_in_user_name(request.get("User-Name", ""))
    imsi = imsi or epc.read_subscription_id(request, epc.SubscriptionIdType.END_USER_IMSI)
    return imsi if imsi and is_imsi(imsi) else None
