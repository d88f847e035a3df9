"""The decisions, as tables: each with its outcome, its code, the gist of its reason and its clause."""

import pytest

from corenet.policy import access, trusted_wlan
from corenet.policy.decision import Decision, Outcome, Refused, accept, discard, refuse, release
from corenet.policy.emergency import CallerKind, decide_emergency, unauthenticated_msk
from corenet.policy.equipment import equipment_status
from corenet.policy.pdn_type import Families, choose_families
from corenet.policy.timed_out_requests import is_timed_out, time_stamp
from corenet.policy.trusted_wlan import Services
from corenet.profile.emergency import EmergencyMsk
from corenet.profile.equipment import Equipment, ImeiPolicy
from corenet.profile.subscribers import Subscriber
from corenet.protocols.diameter import results
from corenet.protocols.diameter.epc import ApnConfiguration
from corenet.protocols.diameter.subscription import Subscription
from corenet.protocols.diameter.trusted_wlan import Wlan, WlanAccess
from corenet.protocols.identity import Plmn
from tests.support.lab import IMEI, KEYS, ORDINARY, OTHER

SWM, STA, HSS = "TS 29.273 7.1.2.1.2", "TS 29.273 5.1.2.1.2", "TS 29.273 8.1.2.1.2"
HOME, ABROAD = "mnc001.mcc001.3gppnetwork.org", "mnc015.mcc234.3gppnetwork.org"
GTP, PMIP, DSMIP = 1 << 46, 1 << 40, 1
NONE, EPC, NSWO, BOTH = Services(False, False), Services(True, False), Services(False, True), Services(True, True)


def check(decision, code, gist, clause):
    """Without a code, it is an acceptance."""
    outcome = Outcome.REFUSE if code else Outcome.ACCEPT
    assert (decision.outcome, decision.code and decision.code.code, decision.clause) == (outcome, code, clause)
    assert gist in decision.reason


def subscription(*apns, **changes):
    configurations = tuple(
        ApnConfiguration(number, name, True, True, None, None) for number, name in enumerate(apns, 1)
    )
    return Subscription(configurations, 1, None, False, False, (), None, ())._replace(**changes)


def test_each_kind_of_decision():
    made = [accept("a", "b", results.SUCCESS), refuse(results.TOO_BUSY, "a", "b"), release("a", "b"), discard("a", "b")]
    assert [(one.outcome, one.code) for one in made] == [
        ("accept", results.SUCCESS),
        ("refuse", results.TOO_BUSY),
        ("release", None),
        ("discard", None),
    ]
    assert ({str(one) for one in made}, str(release("a", ""))) == ({"a (b)"}, "a")
    assert made[0].enforce() is made[0]
    for other in made[1:]:
        with pytest.raises(Refused, match=r"^a$") as raised:
            other.enforce()
        assert (raised.value.decision, raised.value.values) == (other, {})
    assert raised.value.without_frames().__traceback__ is None
    assert Refused(made[1], {"x": 1}).values == {"x": 1}


@pytest.mark.parametrize(
    ("entry", "visited", "rat", "code", "gist"),
    [
        ({}, ABROAD, 0, None, "may use"),
        ({"non_3gpp_subscription": False, "roaming": "barred"}, ABROAD, 0, 5450, "no non-3GPP"),
        ({"roaming": "barred", "forbidden_rats": ["wlan"]}, ABROAD, 0, 5004, f"roam in '{ABROAD}'"),
        ({"roaming": "barred"}, HOME, 0, None, "may use"),
        ({"roaming": "barred"}, None, 0, None, "may use"),
        ({"forbidden_rats": ["wlan"]}, None, 0, 5452, "the RAT WLAN is"),
        ({"forbidden_rats": ["wlan"]}, None, 1, None, "may use"),
    ],
)
def test_the_hss_checks_in_this_order(entry, visited, rat, code, gist):
    subscriber = Subscriber.model_validate({"imsi": ORDINARY, **KEYS, **entry})
    check(access.check_subscriber(ORDINARY, subscriber, Plmn("001", "01"), visited, rat), code, gist, HSS)


@pytest.mark.parametrize(
    ("changes", "is_trusted", "code", "gist"),
    [
        ({}, False, None, "allows"),
        ({"access_barred": True, "forbidden_rats": (77,)}, True, 5003, "barred"),
        ({"apns_disabled": True}, False, 5003, "disabled"),
        ({"apns_disabled": True}, True, None, "allows"),
        ({"forbidden_rats": (77,)}, False, 5452, "the RAT 77 is"),
        ({"forbidden_rats": (0,)}, True, None, "allows"),
    ],
)
def test_the_aaa_server_checks_the_subscription(changes, is_trusted, code, gist):
    check(access.check_subscription(subscription(**changes), 77, is_trusted), code, gist, STA if is_trusted else SWM)


@pytest.mark.parametrize(
    ("offered", "code"), [(None, None), (0, None), (GTP, None), (PMIP | DSMIP, None), (DSMIP, 5012)]
)
def test_mobility_is_network_based(offered, code):
    check(access.check_mobility(offered, SWM), code, "network-based", SWM)


@pytest.mark.parametrize(
    ("apns", "asked", "given"),
    [(("ims", "x"), None, "ims"), (("*", "x"), "x", "x"), (("ims", "*"), "x", "*"), (("*", "sos"), "sos", "sos")],
)
def test_the_apn_that_is_given(apns, asked, given):
    assert access.subscribed_apn(subscription(*apns), asked, "sos", SWM).name == given


@pytest.mark.parametrize(
    ("apns", "asked", "gist"),
    [
        (("*",), None, "no default"),
        ((), None, "no default"),
        (("*",), "sos", "'sos' is not subscribed"),
        (("*",), "*", "'*' is not subscribed"),
        (("*",), "no apn", "is not subscribed"),
        (("ims", "y"), "x", "the subscriber has ims, y"),
        ((), "x", "the subscriber has none"),
    ],
)
def test_the_apn_that_is_refused(apns, asked, gist):
    with pytest.raises(Refused) as raised:
        access.subscribed_apn(subscription(*apns), asked, "sos", SWM)
    check(raised.value.decision, 5451, gist, SWM)


@pytest.mark.parametrize(
    ("imei", "status", "emergency", "code", "gist"),
    [
        (IMEI, "tracked", False, 5554, f"{IMEI} is tracked, which imei_check.normal"),
        (None, "missing", True, 5554, "no IMEI, which imei_check.emergency"),
        (IMEI, "permitted", False, None, "is permitted"),
        (None, "unknown", False, None, "no IMEI"),
    ],
)
def test_the_imei_policy(imei, status, emergency, code, gist):
    decision = access.check_equipment(imei, status, ImeiPolicy(refuse=("tracked", "missing")), emergency)
    check(decision, code, gist, "TS 29.273 11.1.2.1")


@pytest.mark.parametrize(
    ("rule", "imsi", "status", "gist"),
    [
        ({"imei": IMEI, "imsi": ORDINARY}, ORDINARY, "tracked", "that IMEI"),
        ({"imei": IMEI, "imsi": ORDINARY}, None, "tracked", "that IMEI"),
        ({"imei": IMEI, "imsi": ORDINARY}, OTHER, "prohibited", f"bound to IMSI {ORDINARY}"),
        ({"tac": IMEI[:8]}, OTHER, "tracked", f"TAC {IMEI[:8]}"),
        ({"range": {"first": IMEI[:14], "last": "99000000000000"}}, None, "tracked", f"{IMEI[:14]} to 99000000000000"),
        ({"tac": "99000000"}, None, "unknown", "no rule"),
    ],
)
def test_the_status_of_a_device(rule, imsi, status, gist):
    equipment = Equipment.model_validate({"default": "unknown", "rules": [rule | {"status": "tracked"}]})
    found, reason = equipment_status(equipment, IMEI, imsi)
    assert (found, gist in reason) == (status, True)


@pytest.mark.parametrize("case", "abcd")
@pytest.mark.parametrize(("standing", "cases"), list(zip(CallerKind, ("abcd", "bcd", "cd", "d"), strict=True)))
def test_whom_each_emergency_case_admits(case, standing, cases):
    has_refusal = standing in (CallerKind.RESTRICTED, CallerKind.UNAUTHENTICATED)
    ordinary = refuse(results.ROAMING_NOT_ALLOWED, "why", HSS) if has_refusal else None
    code = None if case in cases else 5004 if ordinary else 5001
    gist = f"case {case} {'does not admit' if code else 'admits'} {standing.value}{' (why)' * has_refusal}"
    check(decide_emergency(case, standing, True, ordinary), code, gist, "TS 23.401 4.3.12.1")
    check(decide_emergency("none", standing, True, ordinary), 5003, "no emergency service", "TS 23.402 4.5.7.2.1")


def test_an_emergency_without_an_imei():
    assert [decide_emergency("d", who, False).outcome for who in (CallerKind.VALID, CallerKind.RESTRICTED)] == [
        "accept"
    ] * 2
    check(decide_emergency("d", CallerKind.NO_IMSI, False), 5003, "must give its IMEI", "TS 33.402 13.3")
    reason = "emergency case d admits an IMSI that cannot be authenticated, once its IMEI is known"
    asked = Decision(Outcome.ASK_IMEI, reason, "TS 33.402 13.3", results.USER_UNKNOWN)
    assert decide_emergency("d", CallerKind.UNAUTHENTICATED, False) == asked


def test_the_forms_of_the_unauthenticated_msk():
    plain = unauthenticated_msk("490154203237518", EmergencyMsk())
    assert (plain.hex()[:32], len(plain)) == ("e0331e121cc1b8f468f08e24f4e7b8da", 32)  # openpacketcore-sdk's self-test
    assert unauthenticated_msk("490154203237518", EmergencyMsk(pad_to_64_octets=True)) == plain + bytes(32)
    assert unauthenticated_msk("490154203237518", EmergencyMsk(imei_encoding="tbcd")) != plain


@pytest.mark.parametrize(
    ("anid", "code"),
    [("HRPD", None), ("WLAN:a:b", None), ("WLAN:" + "x" * 248, None), ("WLAN:" + "x" * 249, 5012), ("WLANx", 5012)],
)
def test_the_anid(anid, code):
    check(trusted_wlan.check_anid(anid), code, "ANID 'WLAN" if code else "ANID", STA)


@pytest.mark.parametrize(
    ("modes", "supports", "code", "gist", "clause"),
    [
        (["scm"], True, None, "can carry", "TS 23.402 16.2.1a"),
        (["tscm", "mcm"], True, None, "can carry", "TS 23.402 16.2.1a"),
        (["tscm"], True, 5003, "neither SCM nor MCM", "TS 23.402 16.2.1a"),
        (["tscm"], False, 5012, "did not announce", STA),
    ],
)
def test_whether_a_twan_can_carry_an_emergency(modes, supports, code, gist, clause):
    check(trusted_wlan.check_network(modes, supports), code, gist, clause)


@pytest.mark.parametrize(
    ("mode", "offered", "nswo", "emergency", "code", "gist", "clause"),
    [
        ("scm", ["scm"], True, False, None, "SCM", "TS 24.302 6.4.1A"),
        ("mcm", ["mcm"], False, True, None, "MCM", "TS 24.302 6.4.1A"),
        ("tscm", ["tscm"], False, False, None, "TSCM", "TS 24.302 6.4.1A"),
        ("tscm", ["tscm"], False, True, 5003, "no emergency service", "TS 23.402 16.2.1a"),
        ("scm", ["scm"], True, True, 5003, "NSWO", "TS 23.402 16.2.1a"),
        ("scm", ["tscm", "mcm"], False, False, 5003, "is SCM, and on offer is MCM, TSCM", "TS 24.302 6.4.1A"),
        ("scm", [], False, False, 5003, "on offer is none", "TS 24.302 6.4.1A"),
    ],
)
def test_the_mode(mode, offered, nswo, emergency, code, gist, clause):
    check(trusted_wlan.check_mode(mode, offered, nswo, emergency), code, gist, clause)


@pytest.mark.parametrize("rank", range(5))
def test_the_entry_that_names_the_wlan_best_counts(rank):
    names = [Wlan("a", "H"), Wlan(None, "H"), Wlan("a"), Wlan(), Wlan("b")][rank:]
    entries = [WlanAccess(name, name is names[0], name is not names[0]) for name in reversed(names)]
    entries.append(WlanAccess(names[0], False, True))  # of two with one name, the first
    assert trusted_wlan.subscribed_services(subscription(wlans=tuple(entries)), Wlan("a", "H")) == (
        EPC if rank < 4 else NONE
    )


def test_the_services_of_a_subscription():
    wildcard = (WlanAccess(Wlan("a"), False, False), WlanAccess(Wlan(), True, True))
    for wlans in ((), wildcard):
        found = [
            trusted_wlan.subscribed_services(subscription(wlans=wlans, apns_disabled=off), Wlan("b"))
            for off in (False, True)
        ]
        assert found == [BOTH, NSWO]
    assert trusted_wlan.subscribed_services(subscription(wlans=wildcard), Wlan("a")) == NONE


@pytest.mark.parametrize(
    ("usable", "mode", "wants_nswo", "roaming", "granted"),
    [
        (BOTH, "scm", False, False, EPC),
        (BOTH, "scm", True, False, NSWO),
        (EPC, "scm", True, False, NONE),
        (NSWO, "scm", False, False, NONE),
        (BOTH, "tscm", False, False, BOTH),
        (BOTH, "tscm", False, True, EPC),
        (NSWO, "tscm", False, True, NSWO),
        (BOTH, "mcm", False, True, BOTH),
    ],
)
def test_the_services_that_are_granted(usable, mode, wants_nswo, roaming, granted):
    assert trusted_wlan.granted_services(usable, mode, wants_nswo, roaming) == granted


@pytest.mark.parametrize(
    ("disabled", "ssid", "wants_nswo", "gist"),
    [
        (True, "a", False, "APNs are disabled, and it gets no NSWO on the WLAN 'a'"),
        (True, "a", True, "allows no NSWO on the WLAN 'a'"),
        (False, None, False, "allows no EPC access on a WLAN whose SSID was not given"),
    ],
)
def test_why_a_user_gets_no_service(disabled, ssid, wants_nswo, gist):
    check(trusted_wlan.no_service(subscription(apns_disabled=disabled), Wlan(ssid), wants_nswo), 5003, gist, STA)


V4, V6, DUAL = Families(True, False), Families(False, True), Families(True, True)


@pytest.mark.parametrize(
    ("asked", "offered", "dual_allowed", "granted", "cause"),
    [
        (DUAL, DUAL, True, DUAL, 16),
        (DUAL, DUAL, False, V4, 19),
        (DUAL, V6, False, V6, 18),
        (V6, DUAL, False, V6, 16),
        (V4, DUAL, True, V4, 16),
    ],
)
def test_the_ip_versions(asked, offered, dual_allowed, granted, cause):
    families, answer = choose_families(asked, offered, dual_allowed)
    assert (families, answer.code) == (granted, cause)


@pytest.mark.parametrize(("asked", "name"), [(V6, "IPv6"), (Families(False, False), "a type other than IP")])
def test_no_common_ip_version(asked, name):
    with pytest.raises(Refused) as raised:
        choose_families(asked, V4, True)
    check(raised.value.decision, 83, f"for {name}, and the APN offers IPv4", "TS 23.401 5.3.1.1")


def test_a_request_times_out_only_after_its_wait():
    assert time_stamp(1.5) == 2_208_988_801_500
    sent = time_stamp(10)
    assert [is_timed_out(sent, 1000, now) for now in (11, 11.002)] == [False, True]
    assert not any((is_timed_out(None, 0, 99), is_timed_out(sent, None, 99)))
