"""What a subscription allows an access session, and how far a refusal reaches."""

import pytest

from corenet.nodes.aaa.authorization import NotSubscribed, TrustedUse, check_access, configuration_for, services_for
from corenet.protocols.diameter.trusted_wlan import Wlan, WlanAccess
from tests.policy.test_policy import subscription

LAB = Wlan("lab")


@pytest.mark.parametrize(
    ("mode", "asked", "given"),
    [(None, None, "ims"), ("scm", None, "ims"), ("tscm", None, "web"), ("tscm", "ims", "ims")],
)
def test_the_twan_default_apn_counts_only_in_tscm(mode, asked, given):
    subscribed = subscription("ims", "web", twan_default_context=2)
    assert configuration_for(subscribed, asked, mode and TrustedUse(LAB, mode), "sos").name == given


def test_a_barred_user_is_refused_the_epc_everywhere():
    with pytest.raises(NotSubscribed) as refused:
        check_access(subscription("ims", access_barred=True), 0, trusted=True)
    assert refused.value.scope == "epc"


@pytest.mark.parametrize(
    ("changes", "wants_nswo", "scope", "gist"),
    [
        ({"apns_disabled": True}, False, "epc", "APNs are disabled"),
        ({"wlans": (WlanAccess(Wlan("other"), True, True),)}, False, "wlan", "no EPC access"),
        ({}, True, "service", "no NSWO"),
    ],
)
def test_how_far_a_refusal_on_a_trusted_wlan_reaches(changes, wants_nswo, scope, gist):
    with pytest.raises(NotSubscribed) as refused:
        services_for(subscription("ims", **changes), TrustedUse(LAB, "scm", wants_nswo), roaming=False)
    assert (refused.value.scope, gist in refused.value.decision.reason) == (scope, True)
