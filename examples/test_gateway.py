"""A pytest suite for a gateway. Run it with `pytest examples`.

corenet's reference ePDG stands in for yours. To test your own, point it at `corenet.core.endpoints` and replace
`corenet.place_call` with whatever makes it place that call.
"""


def test_an_emergency_call_is_retried_when_the_pgw_refuses_once(corenet):
    corenet.use_profile("case-c")
    corenet.add_fault(
        {"interface": "S2b", "message": "Create Session Request"}, {"type": "reject", "code": 73}, times=1
    )

    corenet.place_call("case-c", retries=1)

    refusal = corenet.expect("S2b", "Create Session Response", fields={"Cause": 73})
    retry = corenet.expect("S2b", "Create Session Request", fields={"Indication": "UIMSI"}, after=refusal)
    corenet.expect("S2b", "Create Session Response", fields={"Cause": 16}, after=retry)
    corenet.assert_no_findings()


def test_a_caller_without_a_sim_is_refused_in_case_c(corenet):
    corenet.use_profile("case-c")

    corenet.place_call("case-d")

    corenet.expect("SWm", "DER", fields={"Emergency-Services": 1})
    corenet.expect("SWm", "DEA", fields={"Experimental-Result.Experimental-Result-Code": 5001})
    assert corenet.journal("S2b") == []


def test_a_subscriber_can_call_for_help_while_the_hss_is_down(corenet):
    corenet.add_fault(action={"type": "down", "node": "hss"})

    corenet.place_call("case-c", imsi="001010000000001", detach=False)

    [connection] = corenet.sessions(interface="S2b")
    assert (connection["apn"], connection["authenticated"]) == ("sos", False)


def test_a_stolen_phone_is_refused(corenet):
    corenet.put_equipment("356938035643809", "prohibited")

    assert corenet.place_call(imei="356938035643809")["result"] == 5554
