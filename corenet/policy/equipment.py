"""The status of a device under the EIR's rules."""

from corenet.profile.equipment import Equipment, EquipmentRule, Status
from corenet.protocols.identity import equipment_key


def equipment_status(equipment: Equipment, imei: str, imsi: str | None) -> tuple[Status, str]:
    """The status and the reason for it. The narrowest rule that covers the device counts."""
    rule = equipment.rule_for(equipment_key(imei))
    if rule is None:
        return equipment.default, "no rule covers it"
    return status_under(rule, imsi)


def status_under(rule: EquipmentRule, imsi: str | None) -> tuple[Status, str]:
    if rule.imsi and imsi and imsi != rule.imsi:
        return "prohibited", f"it is bound to IMSI {rule.imsi}"
    scope = "that IMEI" if rule.imei else f"TAC {rule.tac}" if rule.tac else "the range {} to {}".format(*rule.bounds)
    return rule.status, f"by the rule for {scope}"
