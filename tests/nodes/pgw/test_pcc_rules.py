"""The PGW installs a PCC rule whole, or reports it. The test plays the PCRF's part on Gx."""

import pytest

from corenet.protocols.diameter import epc
from corenet.protocols.gtp.values import Cause
from corenet.protocols.qos import Qos
from tests.support.clock import settle, until
from tests.support.lab import profile, ue
from tests.support.wireshark import capture_of, faults_in, tshark

ACTIVE, INACTIVE = 0, 1
CREATE, UPDATE = "Create Bearer Request", "Update Bearer Request"
TFT = "gsm_a.gm.sm.tft."


def rule(name, *flows, qci=8, arp=9, **avps):
    information = [
        flow if isinstance(flow, dict) else {"Flow-Description": flow, "Flow-Direction": 3} for flow in flows
    ]
    own = {"Charging-Rule-Name": name, "Flow-Information": information, "QoS-Information": epc.qos_avps(Qos(qci, arp))}
    return own | {key.replace("_", "-"): value for key, value in avps.items()}


def ports(first, count, host="192.0.2.1"):
    return [f"permit out 17 from {host} {port} to assigned 7" for port in range(first, first + count)]


def reports(values):
    """Name, status and failure code, from the AVPs of a message or its fields in the journal."""
    groups = values.get("Charging-Rule-Report") or []
    return [
        (name, group["PCC-Rule-Status"], group.get("Rule-Failure-Code"))
        for group in (groups if isinstance(groups, list) else [groups])
        for names in [group.get("Charging-Rule-Name") or group["Charging-Rule-Base-Name"]]
        for name in (names if isinstance(names, list) else [names])
    ]


class Gx:
    def __init__(self, lab, attachment):
        self.lab, self.attachment = lab, attachment
        [self.session] = lab.network.pcrf.sessions.values()
        [self.connection] = lab.network.pgw.procedures.connections.all()

    async def push(self, *rules, **avps):
        """The RAA, once the bearers have followed."""
        install = {"Charging-Rule-Install": {"Charging-Rule-Definition": list(rules)}} if rules else {}
        avps = {key.replace("_", "-"): value for key, value in avps.items()}
        request = {"Session-Id": self.session.id, "Re-Auth-Request-Type": 0} | install | avps
        pcrf = self.lab.network.diameter["pcrf"]
        answer = await pcrf.request_back(self.session.origin, "Gx", "RAR", request, self.session.caller)
        await settle()
        await until(lambda: not self.lab.network.environment.tasks)
        await settle()
        return answer

    def reported(self):
        return [report for fields in self.lab.sent("Gx", "CCR") for report in reports(fields)]

    def shown(self, *fields):
        """What tshark reads in the TFT of each request."""
        return tshark(capture_of(self.lab), "gtpv2.message_type in {95, 97}", *fields)

    async def refuse_next(self, message, code=73):
        fault = {"match": {"message": message}, "action": {"type": "reject", "code": code}, "times": 1}
        await self.lab.http("POST", "/v1/faults", fault)


@pytest.fixture
async def gx(start):
    lab = await start(links="tcp")
    return Gx(lab, await lab.epdg.attach(ue()))


@pytest.mark.parametrize(("name", "number"), [("udp", 17), ("tcp", 6), ("icmp", 1), ("UDP", 17), ("esp", 50)])
async def test_a_protocol_may_be_written_by_name(gx, name, number):
    assert (await gx.push(rule("named", f"permit out {name} from 192.0.2.1 to assigned"))).succeeded
    assert gx.shown(TFT + "protocol_header") == [(f"{number:#04x}",)]


async def test_every_port_of_a_list_gets_a_filter(gx):
    await gx.push(rule("list", "permit out 17 from any 80,443,8000-8080 to assigned"))
    assert gx.shown(TFT + "port", TFT + "port_low", TFT + "port_high") == [("80|443", "8000", "8080")]


async def test_traffic_class_spi_and_flow_label_reach_the_filter(gx):
    parts = {"ToS-Traffic-Class": b"\xb8\xfc", "Security-Parameter-Index": b"\0\0\1\2", "Flow-Label": b"\1\2\3"}
    await gx.push(rule("marked", *({name: value} for name, value in parts.items())))
    fields = ("traffic_class", "traffic_mask", "security", "flow_label_type")
    assert [[int(value, 0) for value in row] for row in gx.shown(*(TFT + name for name in fields))] == [
        [0xB8, 0xFC, 0x102, 0x10203]
    ]


@pytest.mark.parametrize(("host", "counts"), [("192.0.2.1", ["12", "4"]), ("2001:db8::1", ["8", "8"])])
async def test_sixteen_flows_are_sent_in_templates_of_255_octets(gx, host, counts):
    assert (await gx.push(rule("many", *ports(1000, 16, host)))).succeeded
    rows = gx.shown(TFT + "op_code", TFT + "pkt_flt", TFT + "port", TFT + "pkt_flt_id")
    assert [row[:2] for row in rows] == [("1", counts[0]), ("3", counts[1])]
    assert {port for row in rows for port in row[2].split("|")} == {"7", *map(str, range(1000, 1016))}
    assert len({number for row in rows for number in row[3].split("|")}) == 16
    assert faults_in(capture_of(gx.lab)) == []


async def test_the_rule_that_overfills_a_bearer_is_reported_and_the_others_stay(gx):
    answer = await gx.push(
        rule("first", *ports(1000, 10)), rule("second", *ports(2000, 7)), rule("third", *ports(9, 1))
    )
    assert (answer.result.code, reports(answer.values)) == (5142, [("second", INACTIVE, 5)])
    assert (gx.connection.bearers[6].rules, len(gx.connection.bearers[6].filters)) == ({"first", "third"}, 11)
    assert "more than 16 packet filters" in gx.lab.refusal("Gx")["reason"]


@pytest.mark.parametrize(
    ("definition", "code"),
    [
        (rule("x", *ports(1, 1), "deny out ip from any to assigned"), 12),
        (rule("x", "permit out 17 from !192.0.2.1 to assigned"), 12),
        (rule("x", "permit out 6 from any to assigned established"), 12),
        (rule("x", "permit out quic from any to assigned"), 12),
        (rule("x", "permit out 17 from any to nowhere"), 12),
        (rule("x", "permit out 17 from any 9-1 to assigned"), 12),
        (rule("x", "permit out 1 from any 9 to assigned"), 12),
        (rule("x", {"Flow-Direction": 1}), 12),
        (rule("x", {"Flow-Label": b"\xff\xff\xff"}), 12),
        (rule("x"), 9),
        (rule("x", *ports(1, 1), qci=0), 11),
        (rule("x", *ports(1, 1), arp=16), 11),
        (rule("x", *ports(1, 1), QoS_Information={"Max-Requested-Bandwidth-UL": 1, "Guaranteed-Bitrate-UL": 2}), 11),
        (rule("x", *ports(1, 1), Redirect_Information={"Redirect-Support": 1}), 4),
    ],
)
async def test_a_rule_with_a_part_that_cannot_be_used_is_reported(gx, definition, code):
    answer = await gx.push(definition)
    assert (answer.result.code, reports(answer.values)) == (5142, [("x", INACTIVE, code)])
    assert (list(gx.connection.rules), list(gx.connection.bearers)) == (["default"], [5])


async def test_predefined_rules_are_reported_as_unknown(gx):
    answer = await gx.push(Charging_Rule_Install={"Charging-Rule-Name": "one", "Charging-Rule-Base-Name": "group"})
    assert reports(answer.values) == [("one", INACTIVE, 1), ("group", INACTIVE, 1)]


async def test_rules_past_the_limit_of_a_connection_are_reported(gx):
    answer = await gx.push(*(rule(f"r{n}", *ports(n, 1), qci=5) for n in range(130)))
    assert reports(answer.values) == [(f"r{n}", INACTIVE, 5) for n in (127, 128, 129)]


async def test_a_rule_of_the_cca_that_cannot_be_used_is_reported_in_a_ccr(start):
    rules = [
        {"name": "good", "flows": ["permit out udp from any to assigned"]},
        {"name": "bad", "flows": ["permit out 17 from nowhere to assigned"]},
    ]
    lab = await start(profile(apns={"ims": {"rules": rules}}))
    gx = Gx(lab, await lab.epdg.attach(ue()))
    assert (await until(gx.reported), list(gx.connection.rules)) == ([("bad", INACTIVE, 12)], ["good"])


async def test_a_change_keeps_what_it_leaves_out_and_a_bad_one_changes_nothing(gx):
    await gx.push(rule("x", *ports(1, 2), qci=1))
    rates = {"Guaranteed-Bitrate-UL": 8000, "Extended-GBR-DL": 5_000_000}
    await gx.push({"Charging-Rule-Name": "x", "QoS-Information": rates})
    bearer = gx.connection.bearers[6]
    assert (bearer.qos.qci, bearer.qos.gbr, len(bearer.filters)) == (1, (8000, 5 * 10**9), 2)
    assert reports((await gx.push(rule("x", "nonsense"))).values) == [("x", ACTIVE, 12)]
    assert (gx.connection.bearers[6].qos.qci, len(gx.connection.rules["x"].flows)) == (1, 2)


async def test_filters_are_added_replaced_and_deleted_by_their_identifiers(gx):
    await gx.push(rule("a", *ports(1, 1)))
    await gx.push(rule("b", *ports(2, 1)))
    await gx.push(rule("a", *ports(3, 1)))
    await gx.push(Charging_Rule_Remove={"Charging-Rule-Name": "b"})
    created, added, replaced, deleted = (
        fields["Bearer Context"]["TFT"] for name in (CREATE, UPDATE) for fields in gx.lab.sent("S2b", name)
    )
    # TS 24.008 figure 10.5.144: operation and count; direction and identifier, precedence, length, components.
    assert created == "21" + "30fe11" + "10c0000201ffffffff" + "3011" + "400007" + "500001"
    assert (added[:4], added[-6:], replaced[:4], replaced[-6:], deleted) == ("6131", "500002", "8130", "500003", "a101")


async def test_a_gateway_can_be_sent_the_whole_template_each_time(start):
    lab = await start(profile(pgw={"send_whole_tft": True}))
    gx = Gx(lab, await lab.epdg.attach(ue()))
    await gx.push(rule("a", *ports(1, 1)))
    await gx.push(rule("b", *ports(2, 1)))
    assert gx.shown(TFT + "op_code", TFT + "pkt_flt") == [("1", "1"), ("1", "2")]


async def test_a_bearer_for_downlink_only_gets_an_uplink_filter_too(gx):
    await gx.push(rule("x", {"Flow-Description": "permit out 17 from any 5 to assigned", "Flow-Direction": 1}))
    assert gx.shown(TFT + "pkt_flt_dir", TFT + "port") == [("1|2", "5|9")]


@pytest.mark.parametrize(("first", "second"), [(2, 1), (1, 2), (1000, 2000), (2000, 1000)])
async def test_filters_keep_the_order_of_their_rules_between_bearers(gx, first, second):
    await gx.push(rule("a", *ports(1, 4), Precedence=first))
    await gx.push(rule("b", *ports(1, 4), Precedence=second, qci=7))
    a, b = ([one.precedence for one in gx.connection.bearers[ebi].filters] for ebi in (6, 7))
    assert max(a) < min(b) if first < second else max(b) < min(a)


async def test_the_pre_emption_flags_are_part_of_the_arp_that_binds(gx):
    await gx.push(rule("a", *ports(1, 1)), rule("b", *ports(2, 1), QoS_Information=epc.qos_avps(Qos(8, 9, True))))
    assert [asked["Bearer QoS"].may_preempt for asked in gx.attachment.dedicated.values()] == [False, True]


async def test_a_flow_that_open5gs_passes_on_from_kamailio_has_the_ue_as_its_source(gx):
    await gx.push(rule("x", f"permit out 17 from {gx.connection.ipv4} 1234 to 192.0.2.21 30000"))
    assert gx.connection.bearers[6].filters[0].flow[:5] == (3, 17, "192.0.2.21/32", (30000, 30000), (1234, 1234))


async def test_an_address_in_place_of_the_ues_is_noted(gx):
    await gx.push(rule("x", "permit out 17 from 192.0.2.1 to 198.51.100.1"))
    [note] = [item for item in gx.lab.journal(kind="decision", interface="Gx") if item["outcome"] == "discard"]
    assert "198.51.100.1" in note["reason"]


async def test_a_refused_update_costs_only_the_rules_that_asked_for_it(gx):
    await gx.push(rule("old", *ports(1, 1)), rule("changed", *ports(2, 1)))
    before = gx.connection.bearers[6].filters
    await gx.refuse_next("Update Bearer Response")
    await gx.push(rule("changed", *ports(3, 1)), rule("new", *ports(4, 1)))
    assert gx.reported() == [("new", INACTIVE, 10), ("changed", ACTIVE, 10)]
    assert (gx.connection.bearers[6].rules, gx.connection.bearers[6].filters) == ({"old", "changed"}, before)


async def test_a_bearer_that_the_gateway_does_not_know_takes_its_rules_with_it(gx):
    await gx.push(rule("old", *ports(1, 1)))
    gone = {"Cause": Cause(64), "Bearer Context": {"EBI": 6, "Cause": Cause(64)}}
    gx.lab.epdg.gtp._handlers[UPDATE] = lambda request, trace: gone
    await gx.push(rule("new", *ports(2, 1)))
    assert (gx.reported(), list(gx.connection.bearers)) == ([("new", INACTIVE, 10), ("old", INACTIVE, 10)], [5])


async def test_a_bearer_that_was_accepted_without_a_tunnel_is_deleted_again(gx):
    fault = {"type": "remove", "field": "Bearer Context.S2b-U ePDG F-TEID"}
    await gx.lab.http("POST", "/v1/faults", {"match": {"message": "Create Bearer Response"}, "action": fault})
    await gx.push(rule("x", *ports(1, 1)))
    assert (gx.reported(), gx.attachment.dedicated) == ([("x", INACTIVE, 10)], {})


async def test_rules_that_outgrow_a_bearer_when_the_default_qos_moves_are_reported(gx):
    await gx.push(rule("a", *ports(1, 10), qci=5), rule("b", *ports(20, 10), qci=5))
    await gx.push(Default_EPS_Bearer_QoS=epc.qos_avps(Qos(9, 9)))
    assert (gx.reported(), gx.connection.bearers[6].rules) == ([("b", INACTIVE, 10)], {"a", "default"})


async def test_the_pcrf_hears_that_the_gateway_has_refused_the_default_qos(gx):
    await gx.refuse_next("Update Bearer Response")
    await gx.push(Default_EPS_Bearer_QoS=epc.qos_avps(Qos(9, 9)))
    assert tshark(
        capture_of(gx.lab),
        "diameter.CC-Request-Type == 2 && diameter.flags.request == 1",
        "diameter.Event-Trigger",
        "diameter.QoS-Class-Identifier",
    ) == [("34", "5")]


async def test_a_part_of_the_default_qos_or_of_the_apn_ambr_is_taken(gx):
    await gx.push(
        Default_EPS_Bearer_QoS={"QoS-Class-Identifier": 7}, QoS_Information={"APN-Aggregate-Max-Bitrate-UL": 5000}
    )
    assert (gx.connection.bearers[5].qos, gx.connection.agreed_ambr) == (Qos(7, 9), (5000, 10**7))


async def test_a_default_qos_that_is_out_of_range_is_reported(gx):
    await gx.push(Default_EPS_Bearer_QoS={"QoS-Class-Identifier": 300})
    assert (gx.lab.sent("Gx", "CCR")[-1]["Event-Trigger"], gx.connection.qos) == (34, Qos(5, 9))


async def test_rules_in_the_answer_to_a_report_are_installed(gx):
    pcrf = gx.lab.network.pcrf._gx
    pcrf._update = lambda *request: {"Charging-Rule-Install": {"Charging-Rule-Definition": rule("late", *ports(2, 1))}}
    await gx.refuse_next("Create Bearer Response")
    await gx.push(rule("x", *ports(1, 1)))
    await until(lambda: [bearer.rules for bearer in gx.connection.bearers.values()][1:] == [{"late"}])


async def test_a_pcrf_that_repeats_a_bad_rule_in_each_answer_is_told_once(gx):
    gx.lab.network.pcrf._gx._update = lambda *request: {
        "Charging-Rule-Install": {"Charging-Rule-Definition": rule("bad")}
    }
    await gx.refuse_next("Create Bearer Response")
    await gx.push(rule("x", *ports(1, 1)))
    await until(lambda: len(gx.lab.sent("Gx", "CCA")) >= 3)
    await settle()
    assert gx.reported() == [("x", INACTIVE, 10), ("bad", INACTIVE, 9)]


async def test_a_new_subscribed_arp_reaches_the_dedicated_bearers(gx):
    await gx.push(rule("same", *ports(1, 1)), rule("own", *ports(2, 1), arp=3))
    await gx.lab.act("change-qos", arp=12)
    await until(lambda: [bearer.qos.arp for bearer in gx.connection.bearers.values()] == [12, 12, 3])


async def test_a_default_bearer_that_cannot_have_the_subscribed_qos_is_deleted(gx):
    await gx.refuse_next("Update Bearer Response")
    assert (await gx.lab.act("change-qos", qci=7))["code"] == 73
    await gx.lab.assert_nothing_left()
    assert gx.lab.sent("S2b", "Delete Bearer Request") == [{"Linked EBI": 5}]


async def test_a_downlink_packet_follows_the_first_rule_even_to_the_default_bearer(gx):
    await gx.push(rule("all", "permit out 17 from any to assigned", Precedence=20))
    await gx.push(rule("sip", "permit out 17 from any 5060 to assigned", qci=5, Precedence=10))
    for port in (5060, 5060, 4000):
        await gx.lab.act("downlink", source_port=port)
    assert [bearer.traffic.downlink_packets for bearer in gx.connection.bearers.values()] == [2, 1]
