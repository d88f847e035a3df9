"""The PGW's user plane: GTP-U, the packets that it answers itself, packet filters, gates and Error Indications."""

import random
import struct
from contextlib import suppress

import pytest

from corenet.nodes.session_directory import Inapplicable
from corenet.protocols.diameter.pcc import Rule
from corenet.protocols.gtp.flows import BIDIRECTIONAL, DOWNLINK, UPLINK, Flow
from corenet.protocols.gtp.tft import PacketFilter
from corenet.protocols.gtp.values import Paa, pack_address
from corenet.protocols.ip import packet as ip
from tests.support.clock import settle, until
from tests.support.lab import ORDINARY, profile
from tests.support.tunnel import (
    PEER_TEID,
    TunnelEnd,
    capture_of,
    discards,
    downlink,
    error_indication,
    g_pdu,
    ping,
    solicitation,
    udp,
)
from tests.support.wireshark import faults_in, tshark

IPV4, IPV6 = "10.16.0.2", "fd00:0:10:1::2"
GATEWAY, PCSCF = "10.16.0.1", "192.0.2.10"
UNKNOWN_TEID = 99


@pytest.fixture
async def lab(start, clock):
    return await start(profile(emergency={"destinations": ["198.51.100.0/24"]}), clock=clock, seed=1)


@pytest.fixture
async def end(lab):
    return TunnelEnd(lab)


@pytest.fixture
async def connection(end):
    return await end.attach()


def counters(lab):
    names = ("uplink_packets", "uplink_octets", "downlink_packets", "downlink_octets", "dropped_packets")
    bearers = [bearer for session in lab.core.sessions() for bearer in session.get("bearers", ())]
    return [tuple(bearer[name] for name in names) for bearer in bearers]


def fragment(packet, offset, more):
    """Of an IPv6 packet."""
    header = struct.pack("!BxHI", packet[6], offset | more, 77)
    return packet[:4] + (len(packet) - 32).to_bytes(2) + bytes([44]) + packet[7:40] + header + packet[40:]


@pytest.mark.parametrize(
    ("source", "destination"),
    [
        (IPV4, GATEWAY),
        (IPV4, PCSCF),
        (IPV6, "fd00:0:10::1"),
        (IPV6, "2001:db8::10"),
        ("fd00:0:10:1:a:b:c:d", "fd00:0:10:1::1"),
        ("fe80::2", "fe80::1"),
    ],
)
async def test_ping_and_udp_echo(lab, end, connection, source, destination):
    requests = ping(source, destination), udp(source, destination, (40000, 5060))
    for request in requests:
        end.send(g_pdu(connection.teid, request))
    pong, echo = await end.packet(), await end.packet()

    assert (pong.source, pong.destination) == (pack_address(destination), pack_address(source))
    assert (pong.payload[0], pong.payload[4:]) == (129 if ":" in source else 0, b"\0\1\0\1odd")
    assert echo.wire == udp(destination, source, (5060, 40000))
    octets = sum(map(len, requests))
    assert counters(lab) == [(2, octets, 2, octets, 0)]


async def test_tshark_finds_no_fault_in_what_the_pgw_sends(end, connection):
    packets = [make(*ends) for make in (ping, udp) for ends in ((IPV4, GATEWAY), (IPV6, "fe80::1"))]
    packets += [solicitation("fe80::2"), solicitation("::"), solicitation("fe80::2", "fe80::1", "fe80::1")]
    others = ["32010004 00000000 00070000", "34ff0008 00000001 000000f0 01000000", "30ff0000 00000063"]
    answers = await end.answers(*(g_pdu(connection.teid, p) for p in packets), *map(bytes.fromhex, others))
    capture = capture_of(answers)

    assert faults_in(capture) == []
    assert tshark(capture, "icmp", "icmp.checksum.status") == [("1",)]
    assert tshark(capture, "icmpv6", "icmpv6.type", "icmpv6.checksum.status") == [
        (kind, "1") for kind in ("129", "134", "134", "136")
    ]
    advertised = (
        "ipv6.dst",
        "ipv6.src",
        "ipv6.hlim",
        "icmpv6.opt.prefix",
        "icmpv6.opt.prefix.length",
        "icmpv6.opt.mtu",
    )
    assert tshark(capture, "icmpv6.type == 134", *advertised) == [
        (destination, "fe80::1", "255", "fd00:0:10:1::", "64", "1400") for destination in ("fe80::2", "ff02::1")
    ]
    assert tshark(capture, "gtp.message == 2", "gtp.seq_number", "gtp.recovery") == [("0x0007", "0")]
    assert tshark(capture, "gtp.message == 31", "gtp.ext_hdr_type") == [("64|192",)]
    assert tshark(capture, "gtp.message == 26", "gtp.teid_data", "gtp.gsn_ipv4") == [("0x00000063", "127.0.0.1")]


@pytest.mark.parametrize(
    ("packet", "reason", "dropped"),
    [
        (ping("10.16.0.3", GATEWAY), "spoofed source: the UE was given 10.16.0.2", 1),
        (ping("fd00:0:10:2::2", "fe80::1"), "spoofed", 1),
        (ping("ff02::1", "fe80::1"), "spoofed", 1),
        (ping(IPV4, GATEWAY)[:-1], "total length of 31", 1),
        (b"\x45\x01" + ping(IPV4, GATEWAY)[2:], "header checksum is wrong", 1),
        (ping(IPV4, GATEWAY)[:-1] + b"!", "ICMP checksum is wrong", 0),
        (udp(IPV6, "fe80::1")[:-1] + b"!", "UDP checksum is wrong", 0),
        (ping(IPV4, "192.0.2.53"), "no route", 0),
        (ping("fe80::2", "2001:db8::99"), "cannot leave the link", 0),
        (solicitation("fe80::2", hop_limit=64), "hop limit of 255", 0),
        (fragment(ping(IPV6, "fe80::1"), 0, True), "does not reassemble", 0),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_the_journal_says_why_a_packet_got_no_answer(lab, end, connection, packet, reason, dropped):
    assert await end.answers(g_pdu(connection.teid, packet)) == []
    (note,) = discards(lab)
    assert reason in note["reason"]
    assert (note["imsi"], note["interface"], counters(lab)[0][-1]) == (ORDINARY, "S2b", dropped)


async def test_what_needs_no_answer_gets_none_and_no_note(lab, end, connection):
    packets = udp(IPV4, GATEWAY, (40000, 9)), udp(IPV4, GATEWAY, (0, 7)), solicitation("::", "ff02::1:ff00:2", IPV6)
    end_marker = bytes.fromhex("30fe0000 00000063")
    assert await end.answers(end_marker, *(g_pdu(connection.teid, packet) for packet in packets)) == []
    assert discards(lab) == []


async def test_an_ipv4_connection_gets_no_advertisement(lab, end):
    connection = await end.attach(paa=Paa("0.0.0.0"))
    assert await end.answers(g_pdu(connection.teid, solicitation("fe80::2"))) == []
    with pytest.raises(Inapplicable, match="no ipv6 address"):
        await downlink(lab, connection, family="ipv6")


async def test_repeated_drops_are_all_counted_but_journalled_now_and_then(lab, end, connection):
    spoofed = [g_pdu(connection.teid, ping(f"10.16.1.{host}", GATEWAY)) for host in range(50)]
    await end.answers(*spoofed)
    assert (len(discards(lab)), counters(lab)) == (1, [(0, 0, 0, 0, 50)])
    await lab.clock.advance(10)
    await end.answers(*spoofed)
    assert len(discards(lab)) == 2


async def test_an_emergency_connection_reaches_only_emergency_destinations(lab, end):
    connection = await end.attach(emergency=True)
    for allowed in ("10.48.0.1", "192.0.2.112", "192.0.2.53", "198.51.100.7", "2001:db8::112", "fe80::1"):
        await end.answers(g_pdu(connection.teid, ping(connection.addresses[":" in allowed], allowed)))
        await downlink(lab, connection, source=allowed)
        assert (await end.packet()).source == pack_address(allowed)
    assert len(await end.answers(g_pdu(connection.teid, solicitation("::")))) == 1
    assert counters(lab)[0][-1] == 0

    assert await end.answers(g_pdu(connection.teid, ping(connection.ipv4, PCSCF))) == []
    assert (discards(lab)[-1]["clause"], discards(lab)[-1]["emergency"]) == ("TS 23.401 4.3.12", True)
    with pytest.raises(Inapplicable, match=r"emergency\.destinations"):
        await downlink(lab, connection, source="2001:db8::10")
    assert counters(lab)[0][-1] == 2


@pytest.mark.parametrize(
    ("parameters", "ebi"),
    [
        ({}, 5),
        ({"source": PCSCF, "source_port": 5004}, 6),
        ({"source": PCSCF, "source_port": 5005}, 6),
        ({"source": PCSCF, "source_port": 5006}, 5),
        ({"source": PCSCF, "source_port": 5004, "destination_port": 6000}, 7),
        ({"source": "192.0.3.10", "source_port": 5004}, 5),
        ({"source": "2001:db8::10", "destination_port": 6000}, 7),
        ({"source": "::c000:20a", "source_port": 5004}, 5),
        ({"source": PCSCF, "protocol": "icmp"}, 5),
    ],
)
async def test_downlink_takes_the_fitting_filter_of_lowest_precedence(lab, end, connection, parameters, ebi):
    end.add_bearer(connection, 6, (20, "permit out 17 from 192.0.2.0/24 5004-5005 to assigned", BIDIRECTIONAL))
    end.add_bearer(
        connection,
        7,
        (1, "permit out ip from any to assigned", UPLINK),
        (10, "permit out 17 from any to assigned 6000", DOWNLINK),
    )
    report = await downlink(lab, connection, payload="hello", **parameters)

    assert (await end.packet(connection.bearers[ebi].peer.teid)).payload.endswith(b"hello")
    assert f"bearer {ebi}," in report.reason
    assert [row[2] for row in counters(lab)] == [other == ebi for other in (5, 6, 7)]


async def test_uplink_on_a_dedicated_bearer_must_fit_its_filters(lab, end, connection):
    voice = end.add_bearer(connection, 6, (1, "permit out 17 from any 5004 to assigned 6000", BIDIRECTIONAL))
    fitting, reply = udp(IPV4, PCSCF, (6000, 5004)), g_pdu(voice.peer.teid, udp(PCSCF, IPV4, (5004, 6000)))
    assert await end.answers(g_pdu(voice.teid, fitting), g_pdu(connection.teid, fitting)) == [reply, reply]
    assert await end.answers(g_pdu(voice.teid, udp(IPV4, PCSCF, (5004, 6000)))) == []
    assert "fits none of its uplink filters" in discards(lab)[-1]["reason"]

    large = udp(IPV6, "2001:db8::99", (6000, 5004))
    await end.answers(*(g_pdu(voice.teid, fragment(large, *at)) for at in ((8, False), (0, True), (8, False))))
    assert (voice.traffic.uplink_packets, voice.traffic.dropped_packets) == (3, 2)


@pytest.mark.parametrize(
    ("gate", "counted"), [(0, (0, 0)), (UPLINK, (1, 0)), (DOWNLINK, (0, 1)), (BIDIRECTIONAL, (1, 2))]
)
async def test_a_closed_gate_drops_the_packets_of_its_rule_only(lab, end, connection, gate, counted):
    rule = Rule("held", 1, (Flow(BIDIRECTIONAL, 17, remote_ports=(5004, 5004)),), None, gate)
    connection.rules, traffic = {**connection.rules, "held": rule}, connection.bearers[5].traffic
    await end.answers(g_pdu(connection.teid, udp(IPV4, PCSCF, (6000, 5004))))
    with suppress(Inapplicable):
        await downlink(lab, connection, source_port=5004)
    assert (traffic.uplink_packets, traffic.downlink_packets) == counted
    assert any("closes its gate" in item["reason"] for item in discards(lab)) == (gate != BIDIRECTIONAL)
    await end.answers(g_pdu(connection.teid, udp(IPV4, PCSCF, (6000, 7))))
    assert (traffic.uplink_packets, traffic.downlink_packets) == (counted[0] + 1, counted[1] + 1)


@pytest.mark.parametrize(
    ("flow", "first_word", "protocol"),
    [
        (Flow(traffic_class=(0xB8, 0xFC)), "6b900000", 17),
        (Flow(flow_label=0x12345), "60012345", 17),
        (Flow(spi=0x9C400007), "60000000", 50),
    ],
)
async def test_a_filter_may_go_by_traffic_class_flow_label_or_spi(end, connection, flow, first_word, protocol):
    bearer = end.add_bearer(connection, 6)
    bearer.filters, plain = (PacketFilter(1, flow),), udp(IPV6, "2001:db8::99", (0x9C40, 7))
    marked = bytes.fromhex(first_word) + plain[4:6] + bytes([protocol]) + plain[7:]
    await end.answers(g_pdu(bearer.teid, marked))
    assert (bearer.traffic.uplink_packets, bearer.traffic.dropped_packets) == (1, 0)
    await end.answers(g_pdu(bearer.teid, plain))
    assert (bearer.traffic.uplink_packets, bearer.traffic.dropped_packets) == (1, 1)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [({"family": "ipv6", "source": PCSCF}, "all IPv4 or all IPv6"), ({"destination": "10.16.0.3"}, "not the UE's")],
)
async def test_a_downlink_that_cannot_be_sent(lab, connection, parameters, cause):
    with pytest.raises(Inapplicable, match=cause):
        await downlink(lab, connection, **parameters)


async def test_a_connection_outlives_its_apn(lab, end, connection):
    lab.core.use_profile({"plmn": {"mcc": "001", "mnc": "01"}, "apns": {"other": {"ipv4_pool": "10.99.0.0/24"}}})
    assert len(await end.answers(*(g_pdu(connection.teid, p) for p in (ping(IPV4, PCSCF), solicitation("::"))))) == 1
    with pytest.raises(Inapplicable, match="give a source"):
        await downlink(lab, connection)


async def test_a_pgw_that_is_down_is_silent(lab, end, connection):
    lab.network.set_down("pgw", True)
    end.send(g_pdu(connection.teid, ping(IPV4, GATEWAY)))
    with pytest.raises(Inapplicable, match="down"):
        await downlink(lab, connection)
    await settle()
    lab.network.set_down("pgw", False)
    assert await end.answers() == []


@pytest.mark.parametrize("to_source_port", [False, True])
async def test_the_port_that_downlink_goes_to(start, to_source_port):
    lab = await start(profile(pgw={"reply_to_source_port": to_source_port}))
    well_known = TunnelEnd(lab)
    other, connection = TunnelEnd(lab, (well_known.host, 0)), await well_known.attach()
    at_other = await other.answers(g_pdu(connection.teid, ping(IPV4, GATEWAY)), g_pdu(UNKNOWN_TEID, b""))
    assert (len(await well_known.answers()), len(at_other)) == ((0, 2) if to_source_port else (2, 0))


async def test_error_indications_are_sent_at_a_bounded_rate(lab, end):
    unknown, indication = g_pdu(UNKNOWN_TEID, ping(IPV4, GATEWAY)), error_indication(UNKNOWN_TEID, "127.0.0.1")
    assert await end.answers(g_pdu(0, b"")) == []
    assert await end.answers(*[unknown] * 120) == [indication] * 100
    await lab.clock.advance(1)
    assert await end.answers(unknown) == [indication]


async def test_an_error_indication_from_the_peer_ends_the_connection(lab, end, connection):
    indication = error_indication(PEER_TEID, end.host)
    await TunnelEnd(lab).answers(indication)
    await end.answers(error_indication(UNKNOWN_TEID, end.host), error_indication(PEER_TEID, "127.0.0.1"))
    await settle()
    assert connection in end.connections

    await end.answers(indication, indication)
    await until(lambda: connection not in end.connections)
    assert len(lab.journal(kind="decision", interface="S2b", message="Error Indication")) == 1


async def test_an_error_indication_names_only_its_own_bearer(lab, end, connection):
    voice, lost = end.add_bearer(connection, 6, (1, "permit out 17 from any to assigned")), []
    lab.network.pgw.user_plane._bearer_lost = lambda *arguments: lost.append(arguments[:2])
    await end.answers(error_indication(voice.peer.teid, end.host))
    assert lost == [(connection, voice)]


async def test_damaged_packets_do_no_harm(lab, end, connection):
    voice = end.add_bearer(connection, 6, (1, "permit out 17 from any 7 to assigned", BIDIRECTIONAL))
    packets = [make(*ends) for make in (ping, udp) for ends in ((IPV4, GATEWAY), (IPV6, "fe80::1"))]
    packets += [solicitation("::"), solicitation(IPV6, "fe80::1", "fe80::1"), fragment(packets[3], 0, True)]
    signalling = [error_indication(UNKNOWN_TEID, "::1"), bytes.fromhex("3601000c00000000 00000040 010868c0 01000700")]
    dice = random.Random(1)

    def damaged(data):
        data = bytearray(data)
        for _ in range(dice.randrange(3)):
            at = dice.randrange(len(data) + 1)
            data[at : at + dice.choice((1, 1, 1, 0, 99))] = dice.choice((dice.randbytes(1), b"\0", b"\xff", b""))
        return bytes(data)

    def with_right_checksums():
        packet = ip.decode(dice.choice(packets[:6]))
        return ip.build(*packet[:3], damaged(packet.payload), packet.hop_limit).wire

    for _ in range(100):
        inner = [damaged(dice.choice(packets)) for _ in range(20)] + [with_right_checksums() for _ in range(10)]
        datagrams = [g_pdu(dice.choice((connection.teid, voice.teid)), packet) for packet in inner]
        for answer in await end.answers(*datagrams, *map(damaged, datagrams[:10] + signalling * 5)):
            assert answer[1] != 255 or ip.decode(answer[8:]).wire == answer[8:]

    assert all(row[0] > 100 and row[2] > 10 and row[4] > 100 for row in counters(lab))
    assert len(discards(lab)) <= 20
    assert len(await end.answers(g_pdu(connection.teid, ping(IPV4, GATEWAY)))) == 1
