"""The policy of an IP-CAN session, as the AVPs of a CCA (TS 29.212 5.3)."""

from corenet.profile import Profile
from corenet.profile.services import PccRule
from corenet.protocols.diameter import epc
from corenet.protocols.diameter.dictionary import names_in
from corenet.protocols.diameter.message import AvpValues
from corenet.qos import Qos

_BIDIRECTIONAL = names_in("Flow-Direction").BIDIRECTIONAL
_ENABLED = names_in("Flow-Status").ENABLED


def policy_for(profile: Profile, apn_name: str) -> AvpValues:
    apn, emergency = profile.apns[apn_name], profile.emergency
    if apn_name == emergency.apn:
        qos, ambr = emergency.qos.value, emergency.ambr.value
        # TS 23.203 6.1.10: only emergency destinations and the signalling that leads to them.
        flows = [f"permit out ip from {host} to assigned" for host in (*apn.pcscf, *apn.dns, *emergency.destinations)]
        rules = [PccRule.model_construct(name="emergency", precedence=0, flows=tuple(flows))] if flows else []
    else:
        qos, ambr, rules = apn.qos.value, apn.ambr.value, list(apn.rules)
    definitions = [_definition(rule, qos) for rule in rules]
    return {
        "Charging-Rule-Install": {"Charging-Rule-Definition": definitions} if definitions else None,
        "QoS-Information": epc.gx_ambr_avps(ambr),
        "Default-EPS-Bearer-QoS": epc.qos_avps(qos),
    }


def _definition(rule: PccRule, qos: Qos) -> AvpValues:
    """With the QCI and ARP of the default bearer, so that it binds to that one (TS 23.203 6.1.1.4)."""
    return {
        "Charging-Rule-Name": rule.name,
        "Flow-Information": [{"Flow-Description": flow, "Flow-Direction": _BIDIRECTIONAL} for flow in rule.flows],
        "Flow-Status": _ENABLED,
        "QoS-Information": epc.qos_avps(qos),
        "Precedence": rule.precedence,
    }
