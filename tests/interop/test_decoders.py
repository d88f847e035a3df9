"""Every kind of message that the core sends, read again by decoders that we did not write."""

import pytest
from pycrate_mobile import TS29274_GTPC as gtpc

from corenet.access.ue import Usim
from corenet.protocols import radius
from corenet.protocols.gtp.dictionary import MESSAGES
from corenet.protocols.gtp.values import Paa
from corenet.protocols.identity import AkaMethod
from tests.support.clock import until
from tests.support.lab import BARRED, IMEI, NO_NON_3GPP, ORDINARY, OTHER, PROHIBITED_IMEI, UNKNOWN, profile, ue
from tests.support.peers import DICTIONARY
from tests.support.trusted import phone
from tests.support.wireshark import capture_of, faults_in, tshark


@pytest.fixture
async def busy_lab(start):
    lab = await start(profile(emergency={"pgw": "pgw.example.net"}), links="tcp")
    epdg = lab.epdg
    for method in AkaMethod:
        device = ue(OTHER, method=method, result_indications=True, uses_temporary_identities=True)
        device.usim, device.pseudonym = Usim(OTHER, sqn=method << 30), b"2unknown"
        for _ in range(2):  # an identity round and a resynchronisation, then a fast re-authentication
            assert await epdg.detach(await epdg.attach(device))
    for imsi in (ORDINARY, ORDINARY, BARRED, UNKNOWN, None):
        assert (await epdg.attach(ue(imsi), emergency=True, imei_first=False)).is_connected
    for refused in (ue(NO_NON_3GPP), ue(imei=PROHIBITED_IMEI)):
        assert not (await epdg.attach(refused)).is_authorized
    await epdg.authenticate(ue(OTHER), "sos")
    attached = await epdg.attach(ue())
    await epdg.ask_aaa("AAR", {"Session-Id": attached.session_id, "Auth-Request-Type": 2})
    await epdg.ask_pgw("Modify Bearer Request", {"UE Local IP Address": "2001:db8::7"}, attached.pgw_teid)
    await epdg.ask_pgw("Echo Request", {"Recovery": 0})
    await epdg.ask_pgw("Delete PDN Connection Set Request", {"ePDG FQ-CSID": bytes.fromhex("01c00002630007")})
    await epdg.connect(attached, Paa("0.0.0.0"), {"PAA": None})
    await lab.gtp().exchange(bytes.fromhex("6001000400000100"))
    actions = (
        "call",
        "update-bearer",
        "hang-up",
        "change-qos",
        "restore-pcscf",
        "reauthenticate",
        "call",
        "deregister",
    )
    for gateway in (epdg, await lab.twan()):
        await gateway.attach(phone("mcm", "001010000000003"))
        for action in actions:
            options = {"update-bearer": {"mbr": "99 kbps"}, "change-qos": {"qci": 7 + (gateway is epdg)}}.get(
                action, {}
            )
            assert (await lab.act(action, **options))["code"] in (16, 2001)
    await until(lambda: lab.sent("Rx", "ASA"))
    emergency = next(iter(epdg.connections.values()))
    await epdg.ask_pgw(
        "Modify Bearer Command", {"AMBR": emergency.settings.ambr, "Bearer Context": {"EBI": 15}}, emergency.pgw_teid
    )
    twan = await lab.twan()
    for mode, imsi, emergency in (
        ("tscm", OTHER, False),
        ("scm", OTHER, False),
        ("mcm", OTHER, True),
        ("scm", UNKNOWN, True),
    ):
        attached = await twan.attach(phone(mode, imsi), emergency=emergency, avps={"DER-Flags": 0x15})
        assert attached.is_connected
        await twan.ask_aaa("AAR", {"Session-Id": attached.session_id, "Auth-Request-Type": 2})
        assert await twan.detach(attached)
    await twan.attach(phone("scm", BARRED))
    for imsi in (OTHER, UNKNOWN):
        await lab.radius().authenticate(ue(imsi))
    await lab.radius().account(7, {})
    peer = await lab.diameter("SWm")
    for application, name in (("base", "DWR"), ("SWm", "STR"), ("Gx", "CCR")):
        await peer.ask(application, name, {"CC-Request-Type": 1} if name == "CCR" else {})
    await peer.ask("base", "DPR", {"Disconnect-Cause": 0})
    return lab


async def test_tshark_reads_every_kind_of_message_and_finds_none_malformed(busy_lab):
    messages, capture = busy_lab.journal(kind="message"), capture_of(busy_lab)
    known = (
        set(MESSAGES)
        | set(radius.CODES) - {"Status-Server"}
        | {
            grammar.name
            for application in DICTIONARY.applications.values()
            for command in application.commands.values()
            for grammar in (command.request, command.answer)
        }
    )
    assert {item["message"] for item in messages} == known
    # tshark warns of any empty AVP, and P-CSCF restoration must have one (TS 29.273 8.1.2.3.2).
    emptied = [str(frame) for frame, m in enumerate(messages, 1) if m["fields"].get("Non-3GPP-User-Data") == {}]
    assert [(frame, text) for frame, _, text in faults_in(capture)] == [(frame, "Data is empty") for frame in emptied]
    expected = [(str(m["header"].get("command_code", "")), str(m["header"].get("type", ""))) for m in messages]
    assert tshark(capture, "diameter || gtpv2 || radius", "diameter.cmd.code", "gtpv2.message_type") == expected


async def test_tshark_would_notice_a_malformed_message(lab):
    await lab.epdg.attach(ue())
    capture = capture_of(lab)
    auth_request_type = bytes.fromhex("000001124000000c")
    assert faults_in(capture.replace(auth_request_type, auth_request_type[:-1] + b"\x0b"))


async def test_tshark_reads_the_values_that_we_meant(lab):
    attachment = await lab.epdg.attach(ue(UNKNOWN), emergency=True, imei_first=False)
    capture = capture_of(lab)
    fields = ["e212.imsi", "gtpv2.mei", "gtpv2.uimsi", "gtpv2.apn", "gtpv2.f_teid_interface_type", "gtpv2.ambr_up"]
    fields += ["gtpv2.bearer_qos_pl", "gtpv2.bearer_qos_label_qci", "gtpv2.bearer_qos_pci", "gtpv2.bearer_qos_pvi"]
    assert tshark(capture, "gtpv2.message_type == 32", *fields) == [
        (UNKNOWN, IMEI, "1", "sos.mnc001.mcc001.gprs", "30|31", "1000", "1", "5", "0", "1")
    ]
    fields = [
        "gtpv2.cause",
        "gtpv2.f_teid_interface_type",
        "gtpv2.pdn_addr_and_prefix.ipv4",
        "gsm_a.gm.sm.pco.pcscf.ipv4",
    ]
    assert tshark(capture, "gtpv2.message_type == 33", *fields) == [
        ("16|16", "32|33", attachment.paa.ipv4, "192.0.2.112")
    ]
    fields = [
        "diameter.Experimental-Result-Code",
        "diameter.Result-Code",
        "eap.code",
        "diameter.Mobile-Node-Identifier",
    ]
    assert tshark(capture, "diameter.cmd.code == 268 && diameter.flags.request == 0", *fields) == [
        ("5001", "", "", ""),
        ("", "2001", "3", f"imei{IMEI}@sos.invalid"),
    ]
    s6b = "diameter.applicationId == 16777272 && diameter.flags.request == 1"
    assert tshark(capture, s6b, "diameter.Emergency-Services", "diameter.Service-Selection") == [("1", "sos")]


async def test_the_framing_of_pycrate_reads_every_gtp_message_of_the_pgw(busy_lab):
    entries = [e for e in busy_lab.network.journal.after() if e.kind == "message" and e.hop.sender == "PGW"]
    entries = [entry for entry in entries if entry.view.protocol == "gtpv2"]
    assert len({entry.message for entry in entries}) == 10
    for entry in entries:
        decoded, error = gtpc.parse_GTPC(entry.wire())
        is_rejection = (entry.to_json()["code"] or 0) >= 64  # pycrate wants a Bearer Context even there
        assert error == 0 or (is_rejection and error == 4)
        assert decoded.to_bytes() == entry.wire()


async def test_tshark_reads_the_values_of_trusted_access(lab):
    await (await lab.twan()).attach(phone("scm"))
    await (await lab.twan()).attach(phone("tscm", OTHER))
    capture = capture_of(lab)
    fields = ["gtpv2.f_teid_interface_type", "gtpv2.twan_id.ssid", "gtpv2.twan_id.bssid"]
    assert tshark(capture, "gtpv2.message_type == 32", *fields)[0] == ("35|34", b"corenet".hex(), "0200000000aa")
    fields = ["gtpv2.f_teid_interface_type", "gtpv2.ip4cp_subnet_prefix_len", "gtpv2.ip4cp_ipv4"]
    assert tshark(capture, "gtpv2.message_type == 33", *fields)[1] == ("36|37", "12", "10.16.0.1")


async def test_tshark_reads_the_bearer_that_we_meant(lab):
    await lab.epdg.attach(ue())
    flows = [
        "permit in 17 from assigned 7-9 to 192.0.2.0/24 5060",
        "permit out 6 from 2001:db8::/32 80-81 to assigned 99",
    ]
    await lab.act("create-bearer", gbr="40 kbps", mbr="50 kbps", flows=flows)
    fields = ["gtpv2.bearer_qos_gbr_up", "gtpv2.bearer_qos_mbr_down", "gtpv2.f_teid_interface_type"]
    tft = "op_code pkt_flt_dir packet_evaluation_precedence protocol_header port port_low port_high"
    fields += [f"gsm_a.gm.sm.tft.{name}" for name in tft.split()] + [
        "gsm_a.gm.sm.ip4_address",
        "gsm_a.gm.sm.ip4_mask",
        "gsm_a.gm.sm.ip6_address",
    ]
    assert tshark(capture_of(lab), "gtpv2.message_type == 95", *fields) == [
        (
            "40",
            "50",
            "33",
            "1",
            "2|3",
            "0x64|0x65",
            "0x11|0x06",
            "5060|99",
            "7|80",
            "9|81",
            "192.0.2.0",
            "255.255.255.0",
            "2001:db8::",
        )
    ]
