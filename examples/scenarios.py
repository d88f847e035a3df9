"""corenet verify --reference --scenarios examples/scenarios.py --only scenarios"""

import corenet


@corenet.scenario("TS 23.402 7.2.5", needs="emergency")
def emergency_without_ims(lab):
    """A subscriber who lacks the IMS APN can still call for help."""
    tunnel = lab.connect(lab.subscriber(apns=["internet"]), emergency=True)
    tunnel.expect("S2b", "Create Session Request", {"Bearer Context.Bearer QoS.arp": 1})
    assert tunnel.pcscf, "the UE got no P-CSCF"
