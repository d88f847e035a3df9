"""For each rule, ways to break it. Each also runs with `wrong` false, and then does the same thing properly."""

from dataclasses import replace

from corenet.access.ue.eap_peer import EapPeer
from corenet.protocols.diameter.message import PROXIABLE, REQUEST, RawAvp
from corenet.protocols.diameter.results import Result
from corenet.protocols.gtp.message import RawIe
from corenet.protocols.gtp.values import Fteid, NodeIdentifier, Paa
from corenet.protocols.identity import Plmn, encode_tbcd
from corenet.protocols.qos import Ambr, Qos
from tests.support.clock import until
from tests.support.congestion import DOIC, open_session
from tests.support.lab import IMEI, ORDINARY, UNKNOWN, profile, ue
from tests.support.peers import bearer
from tests.support.trusted import phone

CASES = []
NAI = f"0{ORDINARY}@nai.epc.mnc001.mcc001.3gppnetwork.org"
PERMANENT = NAI[1:]
_MAR = {"SIP-Auth-Data-Item": {"SIP-Authentication-Scheme": "EAP-AKA"}, "SIP-Number-Auth-Items": 1}
_DER = {"Auth-Request-Type": 3, "User-Name": NAI, "RAT-Type": 0, "MIP6-Feature-Vector": 1 << 46}
_PROPER = {
    ("SWm", "DER"): _DER | {"EAP-Payload": EapPeer(ue()).identity_response()},
    ("STa", "DER"): _DER
    | {
        "EAP-Payload": EapPeer(phone(None)).identity_response(),
        "ANID": "WLAN",
        "Calling-Station-Id": "02-00-00-00-00-01",
    },
    ("SWm", "STR"): {"Termination-Cause": 1, "User-Name": PERMANENT},
    ("SWm", "AAR"): {"Auth-Request-Type": 2, "User-Name": PERMANENT},
    ("STa", "AAR"): {"Auth-Request-Type": 2, "User-Name": PERMANENT},
    ("S6b", "AAR"): {
        "Auth-Request-Type": 2,
        "User-Name": PERMANENT,
        "MIP6-Feature-Vector": 1 << 46,
        "Service-Selection": "ims",
        "MIP6-Agent-Info": {"MIP-Home-Agent-Address": "127.0.0.1"},
        "Visited-Network-Identifier": "mnc001.mcc001.3gppnetwork.org",
    },
    ("SWx", "MAR"): {"User-Name": ORDINARY, **_MAR},
    ("S13", "ECR"): {"Terminal-Information": {"IMEI": IMEI}},
    ("Gx", "CCR"): {
        "CC-Request-Type": 3,
        "CC-Request-Number": 1,
        "Termination-Cause": 1,
        "User-Equipment-Info": {"User-Equipment-Info-Type": 0, "User-Equipment-Info-Value": encode_tbcd(IMEI + "1")},
    },
}


def case(rule):
    def register(scenario):
        CASES.append((rule, scenario))
        return scenario

    return register


def in_diameter(rule, interface, name, avps=None, flags=REQUEST | PROXIABLE, edit=None):
    @case(rule)
    async def scenario(lab, wrong):
        peer, proper = await lab.diameter(interface), _PROPER[interface, name]
        request = (
            peer.request(interface, name, proper | (avps or {}), flags)
            if wrong
            else peer.request(interface, name, proper)
        )
        return (await peer.exchange(edit(request) if edit and wrong else request)).result


def in_session(rule, interface, name, avps):
    """A request about a user whom the ePDG has authorized."""

    @case(rule)
    async def scenario(lab, wrong):
        attachment, values = await lab.epdg.authenticate(ue()), _PROPER[interface, name] | (avps if wrong else {})
        if interface == "S6b":
            return (await (await lab.diameter("S6b")).ask("S6b", name, values)).result
        return (await lab.epdg.ask_aaa(name, {"Session-Id": attachment.session_id, **values})).result


def in_create(rule, ies, imsi=ORDINARY, emergency=False):
    @case(rule)
    async def scenario(lab, wrong):
        attachment = await lab.epdg.authenticate(ue(imsi), emergency=emergency)
        await lab.epdg.connect(attachment, ies=ies if wrong else None)
        return attachment.cause


in_diameter("diameter-grammar", "SWm", "DER", {"Auth-Request-Type": None})
in_diameter("diameter-grammar", "SWm", "DER", {"junk": RawAvp(258 + 13, 0, 0, b"\1")})
in_diameter("diameter-grammar", "S13", "ECR", edit=lambda m: replace(m, values=dict(reversed(m.values.items()))))
in_diameter("diameter-proxiable-bit-clear", "S13", "ECR", flags=REQUEST)
in_diameter("diameter-application-mismatch", "SWm", "DER", {"Auth-Application-Id": 5})
in_diameter("diameter-session-id-origin", "SWx", "MAR", {"Session-Id": "epdg.localdomain;1"})
in_diameter("diameter-identity-not-fqdn", "S13", "ECR", {"Origin-Host": "string", "Session-Id": "string;1"})
in_diameter(
    "diameter-m-bit-clear", "S13", "ECR", {"Terminal-Information": {"IMEI": RawAvp(1402, 10415, 0, IMEI.encode())}}
)
in_diameter("diameter-stray-avp", "SWx", "MAR", {"Service-Selection-Under-3GPP": "ims"})
in_diameter(
    "diameter-stray-avp",
    "SWx",
    "MAR",
    {"SIP-Auth-Data-Item": _MAR["SIP-Auth-Data-Item"] | {"Framed-IP-Address": b"\xff\xff\xff\xfe"}},
)
in_diameter("diameter-wrong-destination", "SWm", "DER", {"Destination-Realm": "wrong.example"})
in_diameter("diameter-wrong-destination", "S13", "ECR", {"Destination-Host": "eir.wrong.example"})
in_diameter("eap-malformed", "SWm", "DER", {"EAP-Payload": bytes.fromhex("020000500141")})
in_diameter("twan-wlcp-address-missing", "STa", "DER", {"TWAN-Connection-Mode": 5})
in_diameter("der-avp-missing", "STa", "DER", {"ANID": None})
in_diameter("der-auth-request-type", "SWm", "DER", {"Auth-Request-Type": 1})
in_diameter("der-avp-missing", "SWm", "DER", {"RAT-Type": None})
in_diameter("der-user-name-not-nai", "SWm", "DER", {"User-Name": ORDINARY})
in_diameter("emergency-without-indication", "SWm", "DER", {"Service-Selection": "sos"})
in_diameter("str-user-name-missing", "SWm", "STR", {"User-Name": None})
in_diameter("der-user-name-not-nai", "STa", "DER", {"User-Name": PERMANENT})
in_diameter("der-apn", "SWm", "DER", {"Service-Selection": "ims", "Emergency-Services": 1})
in_diameter("der-apn", "STa", "DER", {"Service-Selection": "ims.mnc001.mcc001.gprs"})
in_diameter("twan-rat-type", "STa", "DER", {"RAT-Type": 1})
in_session("str-termination-cause", "SWm", "STR", {"Termination-Cause": 8})
in_session("user-name-not-permanent", "SWm", "STR", {"User-Name": NAI})
in_session("user-name-not-permanent", "S6b", "AAR", {"User-Name": ORDINARY})
in_session("aar-auth-request-type", "SWm", "AAR", {"Auth-Request-Type": 3})
in_session("aar-avp-missing", "SWm", "AAR", {"User-Name": None})
in_session("aar-avp-missing", "S6b", "AAR", {"MIP6-Feature-Vector": None})
in_session("aar-avp-missing", "S6b", "AAR", {"Visited-Network-Identifier": None})
in_diameter("ccr-termination-cause-missing", "Gx", "CCR", {"Termination-Cause": None})
in_diameter(
    "ccr-imeisv-encoding",
    "Gx",
    "CCR",
    {"User-Equipment-Info": {"User-Equipment-Info-Type": 0, "User-Equipment-Info-Value": bytes(16)}},
)

in_create("gtp-grammar", {"RAT Type": None})
in_create("gtp-grammar", {"UE UDP Port": RawIe(126, 0, b"")})
in_create("gtp-wrong-instance", bearer({"S2b-U ePDG F-TEID": None, "F-TEID/2": Fteid(31, 7, "127.0.0.1")}))
in_create("gtp-wrong-instance", {"IP Address/1": "198.51.100.7"})
in_create("gtp-wrong-fteid-type", {"Sender F-TEID": Fteid(6, 7, "127.0.0.1")})
in_create("gtp-wrong-fteid-type", bearer({"S2b-U ePDG F-TEID": Fteid(30, 7, "127.0.0.1")}))
for name in ("AMBR", "Serving Network", "MSISDN", "MEI"):
    in_create("gtp-ie-missing", {name: None})
in_create("gtp-ie-not-for-interface", {"PCO": ((0x000D, b""),)})
in_create("gtp-ie-not-for-interface", {"PDN Type": 3})
in_create("gtp-apn-without-operator-identifier", {"APN": "ims"})
in_create("gtp-arp-out-of-range", bearer({"Bearer QoS": Qos(5, 0)}))
for senseless in (bearer({"EBI": 0}), {"RAT Type": 6}, {"Sender F-TEID": Fteid(30, 0, "127.0.0.1")}):
    in_create("gtp-senseless-value", senseless)
in_create("unauthenticated-mei-differs", {"MEI": "004400010000990"}, UNKNOWN, emergency=True)
in_create("gtp-ambr-zero", {"AMBR": Ambr(0, 0)})
in_create("gtp-indication-flag", {"Indication": frozenset({"DAF", "ISRAU"})})
in_create("gtp-dual-address-flag-clear", {"Indication": None})
in_create("gtp-handover-without-address", {"Indication": frozenset({"HI"}), "PAA": Paa("0.0.0.0")})
in_create("gtp-paa-address", {"PAA": Paa("10.16.0.99")})
in_create("gtp-paa-address", {"PAA": Paa("0.0.0.0", "::", 64)})
in_create("gtp-selection-mode", {"Selection Mode": 1})
in_create(
    "gtp-aaa-server-differs", {"AAA Server Identifier": NodeIdentifier("aaa2.example.net", "example.net").encode()}
)
in_create("gtp-sender-fteid-addresses", {"Sender F-TEID": Fteid(30, 7, "127.0.0.1", "::1")})
in_create("gtp-serving-network-mnc", {"Serving Network": Plmn("001", "001")})
in_create("session-not-authorized", {"IMSI": "001010000000777"})
in_create("apn-not-authorized", {"APN": "internet.mnc001.mcc001.gprs"})
in_create("qos-not-authorized", bearer({"Bearer QoS": Qos(8, 10)}))
in_create("ambr-not-authorized", {"AMBR": Ambr(500_000_000, 1_000_000_000)})
in_create("emergency-without-local-address", {"UE Local IP Address": None}, emergency=True)
in_create("emergency-uses-subscription", bearer({"Bearer QoS": Qos(5, 9)}), emergency=True)
in_create("emergency-uses-subscription", {"AMBR": Ambr(10_000_000, 10_000_000)}, emergency=True)
in_create("emergency-uses-subscription", {"APN": "ims.mnc001.mcc001.gprs"}, emergency=True)
in_create("emergency-data-differs", bearer({"Bearer QoS": Qos(5, 2)}), emergency=True)
in_create("unauthenticated-without-mei", {"MEI": None}, UNKNOWN, emergency=True)
in_create("unauthenticated-without-mei", {"MEI": None}, None, emergency=True)
in_create("unauthenticated-without-uimsi", {"Indication": frozenset({"DAF"})}, UNKNOWN, emergency=True)


@case("emergency-without-indication")
async def emergency_apn_after_an_ordinary_authorization(lab, wrong):
    attachment = await lab.epdg.authenticate(ue(), emergency=not wrong)
    attachment.emergency = True
    await lab.epdg.connect(attachment)
    return attachment.cause


@case("request-unanswered")
async def silent_watchdog(lab, wrong):
    peer = await lab.diameter("SWm")
    await lab.clock.advance(33)
    request = await peer.receive()
    if not wrong:
        peer.send(request.answer({"Result-Code": 2001, **peer.origin}))
    await lab.clock.advance(33 if wrong else 20)


@case("aar-avp-missing")
async def no_location_after_a_rar(lab, wrong):
    twan = await lab.twan()
    await twan.attach(phone("mcm"))
    proper = twan.aar_avps
    twan.aar_avps = lambda attachment: proper(attachment) | ({"Local-Time-Zone": None} if wrong else {})
    await lab.act("reauthorize")
    answer, *_ = await until(lambda: lab.journal(kind="message", interface="STa", message="AAA"))
    return Result(answer["code"])


@case("sar-without-mar")
async def registration(lab, wrong):
    peer = await lab.diameter("SWx")
    if not wrong:
        await peer.ask("SWx", "MAR", _PROPER["SWx", "MAR"])
    return (await peer.ask("SWx", "SAR", {"User-Name": ORDINARY, "Server-Assignment-Type": 1})).result


def in_header(rule, teid):
    @case(rule)
    async def scenario(lab, wrong):
        attachment = await lab.epdg.attach(ue())
        sent = next(e for e in lab.network.journal.after() if e.message == "Create Session Request").decoded()
        assert attachment.is_connected
        return (await lab.gtp().exchange(replace(sent, teid=teid if wrong else 0, wire=None))).ies["Cause"]


in_header("gtp-teid-flag-clear", None)
in_header("gtp-teid-not-zero", 7)


@case("gtp-sequence-number")
async def request_numbered_as_a_command(lab, wrong):
    attachment, gtp = await lab.epdg.attach(ue()), lab.gtp()
    request = gtp.request("Modify Bearer Request", {}, attachment.pgw_teid)
    request.sequence |= wrong << 23
    return (await gtp.exchange(request)).ies["Cause"]


@case("pdn-type-not-authorized")
async def ipv6_on_an_ipv4_subscription(lab, wrong):
    findings = {"strict": lab.network.store.profile.findings.strict}
    lab.core.use_profile(profile(apns={"ims": {"ipv6_pool": None}}, findings=findings))
    attachment = await lab.epdg.authenticate(ue())
    await lab.epdg.connect(attachment, ies={"PAA": Paa("0.0.0.0", "::" if wrong else None, 0)})
    return attachment.cause


@case("gtp-sender-fteid-changed")
async def delete_with_another_f_teid(lab, wrong):
    attachment = await lab.epdg.attach(ue())
    sender = Fteid(**lab.sent("S2b", "Create Session Request")[0]["Sender F-TEID"])
    ies = {"Linked EBI": 5, "Sender F-TEID": sender._replace(teid=sender.teid + wrong), **attachment.location}
    return (await lab.epdg.ask_pgw("Delete Session Request", ies, attachment.pgw_teid)).ies["Cause"]


@case("gtp-ebi-in-use")
async def second_apn(lab, wrong):
    await lab.epdg.attach(ue())
    second = await lab.epdg.authenticate(ue(), "internet")
    await lab.epdg.connect(second, ies=bearer({"EBI": 5 if wrong else 6, "Bearer QoS": Qos(9, 10)}))
    return second.cause


@case("gtp-restart-not-shown")
async def restart(lab, wrong):
    for run in (1, 2):
        peer = await lab.connect("SWm", lab.epdg.diameter.identity)
        await peer.exchange(peer.cer("SWm", {"Origin-State-Id": run}))
        attachment = await lab.epdg.authenticate(ue())
        await lab.epdg.connect(attachment, ies={"Recovery": 0 if wrong else run - 1})


@case("emergency-second-connection")
async def second_emergency(lab, wrong):
    first = await lab.epdg.attach(ue(None), emergency=True)
    if not wrong:
        await lab.epdg.detach(first)
    await lab.epdg.connect(second := await lab.epdg.authenticate(ue(None), emergency=True))
    return second.cause


@case("access-session-left")
async def no_str(lab, wrong):
    attachment = await lab.epdg.attach(ue())
    await lab.epdg.disconnect(attachment)
    await lab.clock.advance(1.9)
    if not wrong:
        await lab.epdg.detach(attachment)
    await lab.clock.advance(5)


@case("pdn-connection-left")
async def no_delete_session(lab, wrong):
    attachment = await lab.epdg.attach(ue())
    await lab.epdg.ask_aaa("STR", {"Session-Id": attachment.session_id, **_PROPER["SWm", "STR"]})
    await lab.clock.advance(1.9)
    if not wrong:
        await lab.epdg.disconnect(attachment)
    await lab.clock.advance(5)


@case("diameter-no-cer")
async def request_first(lab, wrong):
    peer = await (lab.connect if wrong else lab.diameter)("S13")
    peer.send(peer.request("S13", "ECR", _PROPER["S13", "ECR"]))
    assert await peer.is_closed() == wrong


def on_s2a(rule, mode, ies):
    @case(rule)
    async def scenario(lab, wrong):
        twan = await lab.twan()
        ask_pgw = twan.ask_pgw
        twan.ask_pgw = lambda name, proper, *rest: ask_pgw(name, proper | ies if wrong else proper, *rest)
        return (await twan.attach(phone(mode))).cause


on_s2a("twan-mode-differs", "scm", {"TWAN Mode": None})
on_s2a("twan-mode-differs", "tscm", {"TWAN Mode": 2})
on_s2a("twan-rat-type", "mcm", {"RAT Type": 7})
on_s2a("twan-options-container", "tscm", {"PCO": ((0x000D, b""),)})
on_s2a("twan-emergency-in-tscm", "tscm", {"APN": "sos.mnc001.mcc001.gprs"})
on_s2a("gtp-ie-missing", "tscm", {"TWAN Identifier": None})
on_s2a("gtp-wrong-instance", "tscm", bearer({"S2b-U ePDG F-TEID": Fteid(34, 7, "127.0.0.1")}))


def in_s2a_report(avps):
    @case("twan-s2a-result")
    async def scenario(lab, wrong):
        twan = await lab.twan()
        ask_aaa = twan.ask_aaa

        def altered(name, proper, *options):
            return ask_aaa(name, proper | avps if wrong and "TWAN-Connectivity-Parameters" in proper else proper)

        twan.ask_aaa = altered
        return (await twan.attach(phone("scm"))).result


in_s2a_report({"DER-Flags": 0x11})
in_s2a_report({"TWAN-Connectivity-Parameters": {"Served-Party-IP-Address": "10.9.9.9"}})
in_s2a_report({"TWAN-Connectivity-Parameters": {"PDN-Type": 0}})
_GRANTED = {"Served-Party-IP-Address": "10.16.0.2", "PDN-Type": 0, "Service-Selection": "ims.mnc001.mcc001.gprs"}
in_s2a_report({"TWAN-Connectivity-Parameters": _GRANTED})
in_s2a_report(
    {"TWAN-Connectivity-Parameters": _GRANTED | {"TWAG-UP-Address": "02-00-00-00-00-FE", "Service-Selection": "ims"}}
)


def in_radius(rule, secret=b"corenet", signed=True, cut=None):
    @case(rule)
    async def scenario(lab, wrong):
        client = lab.radius(secret=secret if wrong else b"corenet")
        wire = client.request(EapPeer(ue()).identity_response(), signed=signed or not wrong).RequestPacket()
        client.socket.send(wire[:cut] if wrong else wire)
        await until(lambda: lab.core.findings() or lab.sent("RADIUS", "Access-Challenge"))


in_radius("radius-authenticator", secret=b"wrong")
in_radius("radius-authenticator", signed=False)
in_radius("radius-grammar", cut=-1)


def under_congestion(node, interface):
    @case("overload-report-ignored")
    async def scenario(lab, wrong):
        await lab.http("PATCH", "/v1/profile", {"congestion": {node: {"shed": 100}}})
        peer = await lab.diameter(interface)
        for _ in range(2):  # the second may have been on its way
            await open_session(peer, interface, DOIC)
        await lab.clock.advance(1)
        await open_session(peer, interface, DOIC, emergency=not wrong)
        await open_session(peer, interface)  # without the announcement
        await lab.clock.advance(3.5)
        await open_session(peer, interface, DOIC)  # the report has expired


for server in (("aaa", "SWm"), ("aaa", "STa"), ("hss", "SWx"), ("pcrf", "Gx")):
    under_congestion(*server)
