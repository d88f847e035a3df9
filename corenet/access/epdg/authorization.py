"""What the AAA server's last DEA authorizes an ePDG to ask the PGW for (TS 29.273 7.1.2.1)."""

import re

from corenet.access.gateway.attachment import Attachment, PdnSettings
from corenet.access.pdn_addresses import addresses_under
from corenet.protocols.diameter import results
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.gtp.values import Paa
from corenet.protocols.identity import WILDCARD_APN
from corenet.protocols.qos import Qos

_BEST_EFFORT = Qos(9, 15, may_preempt=False, preemptable=True)  # where the AAA server gives no QoS


def needs_imei(attachment: Attachment) -> bool:
    """Whether the DEA calls for the IMEI. Once the AAA server has had it, the same result refuses (TS 24.302 7.4.4)."""
    return attachment.emergency and attachment.result == results.USER_UNKNOWN and not attachment.imei


def pdn_settings(attachment: Attachment, emergency_data: PdnSettings) -> PdnSettings:
    """The APN, QoS and APN-AMBR. An attach that has no APN at all, as after a refusal, gets `emergency_data` too."""
    subscribed = _subscription_of(attachment)
    is_named = subscribed.name not in ("", WILDCARD_APN)
    apn = subscribed.name if is_named else attachment.requested_apn
    if attachment.emergency or not apn:
        return emergency_data
    return PdnSettings(apn, subscribed.qos or _BEST_EFFORT, subscribed.ambr or emergency_data.ambr, is_named)


def addresses(attachment: Attachment, wanted: Paa) -> Paa:
    """The addresses to ask for: in an emergency all that the UE wants, else the subscribed (TS 29.273 7.1.2.1.4)."""
    return wanted if attachment.emergency else addresses_under(_subscription_of(attachment), wanted)


def charging_characteristics(attachment: Attachment) -> bytes | None:
    """The IE's value, from the AVP's four hexadecimal digits. Nothing of a subscription counts for an emergency."""
    digits: str = "" if attachment.emergency else attachment.answers[-1].get("3GPP-Charging-Characteristics", "")
    return bytes.fromhex(digits) if re.fullmatch("[0-9A-Fa-f]{4}", digits) else None


def _subscription_of(attachment: Attachment) -> ApnConfiguration:
    return ApnConfiguration.read(attachment.answers[-1].group("APN-Configuration"))
