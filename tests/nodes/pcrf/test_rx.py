"""TS 29.214 4.4 and annex A. The test plays the P-CSCF."""

import asyncio

import pytest

from corenet.protocols.gtp.values import pack_address
from tests.support.clock import settle, until
from tests.support.lab import IMEI, ORDINARY, profile, ue
from tests.support.trusted import phone
from tests.support.wireshark import capture_of, faults_in, tshark

AUDIO, VIDEO, RTCP = 0, 1, 1
UPLINK_ONLY, DOWNLINK_ONLY, ENABLED, DISABLED, REMOVED = range(5)
RELEASE, IP_CAN_CHANGE, SUCCESSFUL, FAILED, LOCATION = 4, 6, 8, 9, 12
RAR, ASR = 258, 274


def named(avps):
    return {name.replace("_", "-"): value for name, value in avps.items()}


def part(number=1, port=4000, **avps):
    flows = [f"permit out 17 from 192.0.2.20 {port} to any 5000", f"permit in 17 from any 5000 to 192.0.2.20 {port}"]
    return {"Flow-Number": number, "Flow-Description": flows if port else None} | named(avps)


def media(*parts, number=1, kind=AUDIO, rate=None, **avps):
    own = {"Media-Component-Number": number, "Media-Type": kind, "Media-Sub-Component": list(parts)}
    return own | {"Max-Requested-Bandwidth-UL": rate, "Max-Requested-Bandwidth-DL": rate} | named(avps)


class Pcscf:
    def __init__(self, lab, attachment, peer):
        self.lab, self.attachment, self.peer = lab, attachment, peer
        self.address = pack_address(attachment.paa.ipv4)

    @property
    def connection(self):
        return self.lab.network.pgw.procedures.connections.all()[-1]

    def request(self, *components, call="call", **avps):
        own = {"Session-Id": f"raw.example.net;{call}", "Framed-IP-Address": self.address}
        return self.peer.request("Rx", "AAR", own | {"Media-Component-Description": list(components)} | named(avps))

    async def ask(self, *components, **avps):
        """The AAA, once the bearers have followed."""
        answer = await self.peer.exchange(self.request(*components, **avps))
        for _ in range(2):
            await until(lambda: not self.lab.network.environment.tasks)
            await settle()
        return answer

    async def fault(self, message, **action):
        await self.lab.http("POST", "/v1/faults", {"match": {"message": message}, "action": action, "times": 1})

    def bearers(self):
        """Of each dedicated one: its QCI, its guaranteed uplink rate and the far ports of its filters."""
        return [
            (one.qos.qci, one.qos.gbr and one.qos.gbr.uplink, sorted({f.flow.remote_ports[0] for f in one.filters}))
            for one in list(self.connection.bearers.values())[1:]
        ]

    def gates(self):
        """The Flow-Status of each rule, as last sent on Gx."""
        installs = (fields.get("Charging-Rule-Install", {}) for fields in self.lab.sent("Gx", "RAR"))
        groups = (install.get("Charging-Rule-Definition", []) for install in installs)
        rules = (rule for group in groups for rule in (group if isinstance(group, list) else [group]))
        return list({rule["Charging-Rule-Name"]: rule["Flow-Status"] for rule in rules}.values())


async def pcscf_for(lab, attachment):
    return Pcscf(lab, attachment, await lab.diameter("Rx"))


@pytest.fixture
async def rx(start, clock):
    lab = await start(profile(pgw={"echo_seconds": 0}), clock=clock)
    return await pcscf_for(lab, await lab.epdg.attach(ue()))


def flows_in(request):
    return [(group.get("Media-Component-Number"), group.all("Flow-Number")) for group in request.groups("Flows")]


@pytest.mark.parametrize(
    ("urn", "asked", "given"),
    [("sos", 1, True), ("sos.police", 1, True), ("sos", None, False), (None, 1, False), ("counseling", 1, False)],
)
async def test_the_service_urn_decides_who_gets_the_identities(lab, urn, asked, given):
    attachment = await lab.epdg.authenticate(ue())
    await lab.epdg.connect(attachment, ies={"MEI": IMEI})
    answer = await (await pcscf_for(lab, attachment)).ask(Service_URN=urn, AF_Requested_Data=asked)
    identities = [group.get("Subscription-Id-Data") for group in answer.groups("Subscription-Id")]
    equipment = answer.group("User-Equipment-Info").get("User-Equipment-Info-Value")
    assert answer.succeeded
    assert (identities, equipment) == (([ORDINARY, "999010000001"], IMEI.encode()) if given else ([], None))


async def test_a_service_urn_holds_for_the_later_requests_of_its_call(rx):
    await rx.ask(media(part()))
    await rx.ask(Service_URN="sos")
    assert (await rx.ask(AF_Requested_Data=1)).get("Subscription-Id")
    assert rx.connection.bearers[6].qos.arp == 9  # the reserved one is for the emergency APN


async def test_the_answer_describes_the_access(rx):
    answer = await rx.ask()
    assert [answer.get(name) for name in ("IP-CAN-Type", "RAT-Type", "AN-Trusted")] == [6, 0, 1]
    assert answer.all("AN-GW-Address") == [rx.connection.peer[0]]


async def test_a_trusted_wlan_has_no_an_gw_address_on_rx(lab):
    answer = await (await pcscf_for(lab, await (await lab.twan()).attach(phone("scm")))).ask()
    assert (answer.get("AN-Trusted"), answer.get("AN-GW-Address")) == (0, None)


async def test_the_first_answer_has_the_features_that_both_support(rx):
    offers = [{"Vendor-Id": 10415, "Feature-List-ID": number, "Feature-List": 0x3F} for number in (1, 2)]
    answer = await rx.ask(Supported_Features=offers)
    assert [group.get("Feature-List") for group in answer.groups("Supported-Features")] == [0x13, 0]
    assert (await rx.ask(call="other")).get("Supported-Features") is None


@pytest.mark.parametrize(("kind", "qci"), [(2, 8), (3, 2), (4, 6), (5, 9), (6, 9), (-1, 9), (None, 9)])
async def test_every_media_type_gets_a_rule(rx, kind, qci):
    assert (await rx.ask(media(part(), kind=kind))).succeeded
    assert [(one, ports) for one, _, ports in rx.bearers()] == [(qci, [4000])]


async def test_bandwidth_counts_for_each_sub_component_and_rtcp_has_its_own(rx):
    parts = part(), part(2, 4001, Flow_Usage=RTCP), part(3, 4002), part(4, 4003, Max_Requested_Bandwidth_UL=1000)
    await rx.ask(media(*parts, rate=40_000, RS_Bandwidth=1000, RR_Bandwidth=2000))
    assert rx.connection.bearers[6].qos.gbr == (84_000, 123_000)


async def test_what_a_modification_leaves_out_stays(rx):
    await rx.ask(media(part(), part(2, 4001), rate=10_000))
    await rx.ask(media(part(2, 4003)))
    assert rx.bearers() == [(1, 20_000, [4000, 4003])]
    await rx.ask(media(part(1, None, Flow_Status=REMOVED), kind=None))
    assert rx.bearers() == [(1, 10_000, [4003])]


async def test_a_component_without_flows_is_kept_until_they_come(rx):
    assert (await rx.ask(media(kind=VIDEO, rate=300_000), Service_Info_Status=1)).succeeded
    assert rx.bearers() == []
    await rx.ask(media(part(), kind=None))
    assert rx.bearers() == [(2, 300_000, [4000])]


async def test_flows_that_share_their_numbers_are_all_installed(rx):
    await rx.ask(media(part(), part(1, 4001)), media(part(1, 4002)))
    assert rx.bearers() == [(1, 64_000, [4000, 4001, 4002])]


async def test_the_traffic_class_of_a_flow_reaches_the_gateway(rx):
    await rx.ask(media(part(ToS_Traffic_Class=b"\xb8\xfc")))
    assert [one.flow.traffic_class for one in rx.connection.bearers[6].filters] == [(0xB8, 0xFC)] * 2


async def test_flow_status_sets_the_gates_and_rtcp_stays_open(rx):
    await rx.ask(
        media(part(), part(2, 4001, Flow_Usage=RTCP), part(3, 4002, Flow_Status=UPLINK_ONLY), Flow_Status=DISABLED)
    )
    assert rx.gates() == [DISABLED, ENABLED, UPLINK_ONLY]
    await rx.ask(media(Flow_Status=DOWNLINK_ONLY))
    assert (rx.gates(), rx.lab.sent("S2b", "Update Bearer Request")) == ([DOWNLINK_ONLY, ENABLED, DOWNLINK_ONLY], [])


async def test_forked_dialogues_add_up_until_the_final_answer(rx):
    await rx.ask(media(part(), rate=50_000), media(part(1, 6000), number=2, kind=VIDEO, rate=9000))
    forked = media(part(1, 4002), rate=20_000, Flow_Status=DISABLED), media(number=2, kind=VIDEO, Flow_Status=REMOVED)
    await rx.ask(*forked, SIP_Forking_Indication=1)
    assert (rx.bearers(), rx.gates()) == ([(1, 50_000, [4000, 4002]), (2, 9000, [6000])], [ENABLED, ENABLED])
    await rx.ask(media(part(1, 4002), rate=20_000))
    assert rx.bearers() == [(1, 20_000, [4002])]


@pytest.mark.parametrize(
    "flow",
    [
        "permit out 17 from 192.0.2.20 4000-4001 to any 5000",
        "permit out 17 from 192.0.2.20 4000 to any 5000,5002",
        "permit out 17 from 192.0.2.20 4000 to assigned 5000",
        "permit out 17 from !192.0.2.20 4000 to any 5000",
        "permit out 6 from 192.0.2.20 4000 to any 5000 setup",
    ],
)
async def test_the_restrictions_on_a_flow_description(rx, flow):
    assert (await rx.ask(media(part(Flow_Description=flow)))).result.code == 5062
    assert rx.lab.network.pcrf.calls == {}


@pytest.mark.parametrize(
    ("components", "avps", "code"),
    [
        ([media(part()), media(part(), kind=VIDEO)], {}, 5061),
        ([media(part(Flow_Status=7))], {}, 5061),
        ([media(part(ToS_Traffic_Class=b"\xb8"))], {}, 5061),
        ([media(number=number) for number in range(257)], {}, 5063),
        ([], {"Rx_Request_Type": 1}, 5002),
        ([], {"Rx_Request_Type": 2, "Auth_Session_State": 1}, 5063),
    ],
)
async def test_a_request_that_cannot_be_served_leaves_no_call(rx, components, avps, code):
    assert ((await rx.ask(*components, **avps)).result.code, rx.lab.network.pcrf.calls) == (code, {})


async def test_a_call_with_more_flows_than_a_bearer_holds_is_refused_whole(rx):
    await rx.ask(media(part()), call="first")
    answer = await rx.ask(media(*(part(n, 5000 + n) for n in range(1, 9))))
    assert (answer.result.code, "16 packet filters" in answer.get("Error-Message")) == (5063, True)
    assert (rx.bearers(), len(rx.lab.network.pcrf.calls)) == ([(1, 64_000, [4000])], 1)
    assert [list(session.rules) for session in rx.lab.network.pcrf.sessions.values()] == [["call-1-1"]]


async def test_a_refused_modification_leaves_the_call_as_it_was(rx):
    await rx.ask(media(part(), rate=10_000))
    assert (await rx.ask(media(*(part(n, 5000 + n) for n in range(1, 10)), rate=7000))).result.code == 5063
    assert rx.bearers() == [(1, 10_000, [4000])]
    await rx.ask(media(part(2, 4001)))
    assert rx.bearers() == [(1, 20_000, [4000, 4001])]


async def test_a_call_that_gets_no_bearer_is_aborted(rx):
    await rx.fault("Create Bearer Response", type="reject", code=73)
    assert (await rx.ask(media(part()), Specific_Action=FAILED)).succeeded
    abort = await rx.peer.receive()
    assert (abort.command_code, abort.get("Abort-Cause")) == (ASR, 0)
    assert (await rx.ask(media(part()))).result.code == 5063


@pytest.mark.parametrize(("actions", "told"), [([FAILED, RELEASE], FAILED), ([RELEASE], RELEASE), ([], None)])
async def test_the_loss_of_some_flows_is_told_to_a_pcscf_that_asked(rx, actions, told):
    await rx.ask(media(part()), Specific_Action=actions)
    await rx.fault("Create Bearer Response", type="reject", code=73)
    await rx.ask(media(part(1, 6000), part(2, 6001), number=2, kind=VIDEO, Content_Version=7))
    assert (len(rx.lab.sent("Rx", "RAR")), rx.lab.sent("Rx", "ASR")) == (bool(told), [])
    if told:
        request = await rx.peer.receive()
        assert (request.get("Specific-Action"), flows_in(request)) == (told, [(2, [1, 2])])
        assert request.group("Flows").get("Content-Version") == 7
        # Wireshark's dictionary lacks Media-Component-Status.
        assert [fault for fault in faults_in(capture_of(rx.lab)) if "Unknown AVP 549" not in fault[2]] == []


async def test_a_change_that_the_gateway_refuses_is_told_and_the_call_goes_on(rx):
    await rx.ask(media(part(), rate=10_000), Specific_Action=FAILED)
    await rx.fault("Update Bearer Response", type="reject", code=73)
    await rx.ask(media(rate=90_000))
    request = await rx.peer.receive()
    assert (request.get("Specific-Action"), request.group("Flows").get("Media-Component-Status")) == (FAILED, 0)
    assert rx.bearers() == [(1, 10_000, [4000])]
    await rx.ask(media(rate=90_000))
    assert rx.bearers() == [(1, 90_000, [4000])]


async def test_a_successful_allocation_is_told_once_the_bearer_stands(rx):
    await rx.fault("Create Bearer Response", type="delay", seconds=1)
    assert (await rx.peer.exchange(rx.request(media(part()), Specific_Action=SUCCESSFUL))).succeeded
    await until(lambda: rx.lab.journal(kind="fault"))
    assert rx.lab.sent("Rx", "RAR") == []
    await rx.lab.clock.advance(1.1)
    request = await rx.peer.receive()
    assert (request.command_code, request.get("Specific-Action"), flows_in(request)) == (RAR, SUCCESSFUL, [(1, [1])])


async def test_a_change_of_ip_can_is_told_to_a_pcscf_that_asked(rx):
    await rx.ask(call="uninterested")
    await rx.ask(Specific_Action=IP_CAN_CHANGE)
    await rx.lab.act("handover")
    assert (await rx.peer.receive()).get("Session-Id") == "raw.example.net;call"
    fields = ("Specific-Action", "IP-CAN-Type", "RAT-Type", "AN-Trusted", "AN-GW-Address")
    rows = tshark(capture_of(rx.lab), f"diameter.cmd.code == {RAR}", *(f"diameter.{name}" for name in fields))
    assert rows == [("6", "5", "1004", "", "")]


async def test_a_request_for_the_location_is_answered_as_not_supported(rx):
    assert (await rx.ask(Specific_Action=LOCATION, Required_Access_Info=0)).get("NetLoc-Access-Support") == 0
    end = {"Session-Id": "raw.example.net;call", "Termination-Cause": 1, "Required-Access-Info": 0}
    assert (await rx.peer.ask("Rx", "STR", end)).get("NetLoc-Access-Support") == 0


async def test_an_abort_does_not_overtake_the_answer(rx):
    await rx.ask(media(part()))
    await rx.fault("RAA", type="delay", seconds=2)
    rx.peer.send(rx.request(media(rate=9000)))
    await until(lambda: rx.lab.journal(kind="fault"))
    await rx.lab.epdg.detach(rx.attachment)
    answer, abort = await rx.peer.receive(), await rx.peer.receive()
    assert (answer.result.code, abort.command_code) == (5065, ASR)


async def test_requests_of_one_call_are_served_in_turn(rx):
    await rx.fault("RAA", type="delay", seconds=1)
    rx.peer.send(rx.request(media(part())))
    rx.peer.send(rx.request(media(part(2, 4001), kind=None)))
    await until(lambda: rx.lab.journal(kind="fault") and len(rx.lab.sent("Rx", "AAR")) == 2)
    await rx.lab.clock.advance(1.1)
    assert [(await rx.peer.receive()).result.code for _ in range(2)] == [2001, 2001]
    await until(lambda: rx.bearers() == [(1, 128_000, [4000, 4001])])


async def test_an_str_that_overtakes_the_answer_leaves_no_rule(rx):
    await rx.fault("RAA", type="delay", seconds=1)
    rx.peer.send(rx.request(media(part())))
    await until(lambda: rx.lab.journal(kind="fault"))
    assert (await rx.peer.ask("Rx", "STR", {"Session-Id": "raw.example.net;call", "Termination-Cause": 1})).succeeded
    await asyncio.gather(rx.lab.clock.advance(1.1), rx.peer.receive())
    await until(lambda: list(rx.connection.rules) == ["default"] and not rx.bearers())


async def test_signalling_flows_stay_on_the_default_bearer_and_the_journal_says_so(rx):
    assert (await rx.ask(media(part(Flow_Usage=2), number=0, kind=None))).succeeded
    assert (rx.bearers(), "default bearer" in rx.lab.journal(kind="decision", interface="Rx")[-1]["reason"]) == (
        [],
        True,
    )
