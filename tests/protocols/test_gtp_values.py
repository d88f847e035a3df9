"""The values of IEs go through pycrate, and come out as they did before."""

import asyncio
import gc
import json
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pycrate_core.elt import Element
from pycrate_mobile import TS24008_IE as nas
from pycrate_mobile import TS29274_GTPC as gtpc

from corenet import Core
from corenet.access.epdg.swm_s2b import Epdg
from corenet.journal.gtp_view import GtpView
from corenet.protocols.gtp import codec, ie_classes
from corenet.protocols.gtp.values import (
    ApnCapacity,
    Cause,
    FqCsid,
    Fteid,
    NodeIdentifier,
    Paa,
    Seconds,
    Subnet,
    TwanIdentifier,
    format_of,
)
from corenet.protocols.identity import Plmn
from corenet.protocols.qos import Ambr, Qos
from tests.support.ies import ie, message
from tests.support.lab import ue

# What a release that had codecs of its own showed. Programs rely on it, so a line is never changed.
RELEASED = [json.loads(line) for line in Path(__file__).with_name("gtp_fields.jsonl").read_text().splitlines()]
IPV6 = "20010db8000000000000000000000001"
RATES = "".join(f"{kilobits:010}" for kilobits in (1, 2, 3, 4))

# The octets are from the figures of TS 29.274 8.
VALUES = [
    (1, "digits", gtpc.BufBCD, "26201123456789", "62021132547698"),
    (2, "cause", gtpc.Cause, Cause(70, (87, 11), True), "46025700000b"),
    (3, "uint8", gtpc.Recovery, 211, "d3"),
    (71, "apn", type(ie_classes.apn_label()), "q.yz", "017102797a"),
    (72, "ambr", gtpc.AMBR, Ambr(257_000, 515_000), "0000010100000203"),
    (74, "address", gtpc.IPAddress, "2001:db8::1", IPV6),
    (77, "indication", gtpc.Indication, frozenset(("HI", "UIMSI", "PSCI", "WPMSI")), "204000000801"),
    (78, "options", nas.ProtConfigElt, ((0x8021, b"\7"), (0x55, b"")), "8080210107005500"),
    (79, "paa", gtpc.PAA, Paa("10.0.0.1", "2001:db8::1"), f"0340{IPV6}0a000001"),
    (80, "qos", gtpc.BearerQoS, Qos(2, 13, False, True, Ambr(1000, 2000), Ambr(3000, 4000)), f"7402{RATES}"),
    (83, "plmn", gtpc.ServingNetwork, Plmn("987", "654"), "894756"),
    (87, "fteid", gtpc.FTEID, Fteid(30, 0x01020304, "10.0.0.1", "2001:db8::1"), f"de010203040a000001{IPV6}"),
    (94, "uint32", gtpc.ChargingID, 0xFEDCBA98, "fedcba98"),
    (156, "timer", gtpc.EPCTimer, Seconds(29 * 3600), "7d"),
    (166, "subnet", gtpc.IP4CP, Subnet(27, "10.9.8.7"), "1b0a090807"),
    (169, "twan", gtpc.TWANIdentifier, TwanIdentifier("qq", "02:00:00:00:00:07"), "01027171020000000007"),
    (184, "capacity", gtpc.APNAndRelativeCapacity, ApnCapacity("qq", 77), "4d03027171"),
]


@cache
def caches_of_values():
    return [one for one in gc.get_objects() if type(one) is type(caches_of_values) and ".gtp." in str(one.__module__)]


@pytest.fixture
def used(monkeypatch):
    """Each use of an instance of pycrate: the thread, the direction, the instance and the octets."""
    for one in caches_of_values():
        one.cache_clear()
    uses, read, write = [], Element.from_bytes, Element.to_bytes

    def from_bytes(element, data):
        uses.append((threading.get_ident(), "read", element, data))
        return read(element, data)

    def to_bytes(element):
        uses.append((threading.get_ident(), "write", element, data := write(element)))
        return data

    monkeypatch.setattr(Element, "from_bytes", from_bytes)
    monkeypatch.setattr(Element, "to_bytes", to_bytes)
    return uses


def octets_through(uses, ie_class, direction):
    return [data for _, way, element, data in uses if way == direction and isinstance(element, ie_class)]


@pytest.mark.parametrize(("ie_type", "name", "ie_class", "value", "octets"), VALUES, ids=[row[1] for row in VALUES])
def test_a_value_is_read_and_written_by_its_class_of_pycrate(used, ie_type, name, ie_class, value, octets):
    form = format_of(ie_type, name)
    assert (form.encode(value).hex(), form.decode(bytes.fromhex(octets))) == (octets, value)
    assert octets_through(used, ie_class, "write")
    assert octets_through(used, ie_class, "read")


@pytest.mark.parametrize(
    ("value", "octets"),
    [
        (FqCsid(0, bytes((10, 0, 0, 1)), (7, 8)), "020a00000100070008"),
        (FqCsid(1, bytes.fromhex(IPV6), (9,)), f"11{IPV6}0009"),
        (NodeIdentifier("aaa.b", "b"), "056161612e620162"),
    ],
)
def test_the_identifiers_of_nodes_are_as_their_figures(value, octets):
    assert (value.encode().hex(), type(value).decode(bytes.fromhex(octets))) == (octets, value)


def without_teid(fteid):
    """What pycrate is given of an F-TEID; see test_templates.py."""
    return fteid[:1] + bytes(4) + fteid[5:]


async def test_the_pgw_reads_a_request_and_writes_its_answer_with_pycrate(lab, used):
    attachment = await lab.epdg.authenticate(ue())
    sender, qos = bytes.fromhex("9e0badcafe7f000001"), bytes.fromhex("2c09" + "00" * 19 + "01")
    bearer = ie(73, "05") + ie(87, "9f0badcaff7f000001", 5) + ie(80, qos)
    ies = ie(1, "00010100000000f1"), ie(82, "03"), ie(87, sender), ie(71, "03696d73"), ie(79, "0100000000")
    response = await lab.gtp().exchange(message(*ies, ie(128, "00"), ie(72, "00000bad00000bad"), ie(93, bearer)))
    assert (attachment.is_authorized, response.ies["Cause"].code, response.teid) == (True, 16, 0x0BADCAFE)
    assert without_teid(sender) in octets_through(used, gtpc.FTEID, "read")
    assert qos in octets_through(used, gtpc.BearerQoS, "read")
    written, bearer = octets_through(used, gtpc.FTEID, "write").copy(), response.ies["Bearer Context"]
    assert octets_through(used, gtpc.PAA, "write") == [bytes.fromhex("0100000000")]
    assert octets_through(used, gtpc.ChargingID, "write") == [bytes(4)]
    for instance, fteid in ((1, response.ies["PGW F-TEID"]), (4, bearer["S2b-U PGW F-TEID"])):
        assert ie(87, fteid.encode(), instance) in response.wire
        assert without_teid(fteid.encode()) in written


def test_two_cores_in_two_threads_share_no_instance_of_pycrate(used):
    both_serve = threading.Barrier(2)

    async def attach_often(seed):
        async with Core(free_ports=True, seed=seed) as core, Epdg(core.endpoints) as epdg:
            await asyncio.to_thread(both_serve.wait, 60)
            for _ in range(10):
                attachment = await epdg.attach(ue())
                assert attachment.is_connected
                assert await epdg.detach(attachment)
            assert [ie for item in core.journal() for ie in item.get("ies", ()) if "problem" in ie] == []

    with ThreadPoolExecutor(2) as threads:
        list(threads.map(lambda seed: asyncio.run(attach_often(seed)), (1, 2)))
    instances = {}
    for thread, _, element, _ in used:
        instances.setdefault(thread, {})[id(element)] = element
    first, second = instances.values()
    assert all(any(isinstance(element, gtpc.FTEID) for element in own.values()) for own in (first, second))
    assert first.keys().isdisjoint(second)


def test_threads_that_interrupt_each_other_get_their_own_values():
    def wrong_values(teid):
        own = Fteid(30, teid, "10.0.0.1") if teid % 2 else Fteid(31, teid, None, "2001:db8::1")
        return [found for _ in range(1000) if (found := Fteid.decode(own.encode())) != own]

    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as threads:
            assert list(threads.map(wrong_values, range(4))) == [[]] * 4
    finally:
        sys.setswitchinterval(usual)


@given(st.sampled_from(VALUES), st.binary(max_size=30), st.binary(min_size=3, max_size=3))
def test_a_reused_instance_keeps_nothing_of_a_damaged_value(row, damaged, surplus):
    ie_type, name, _, value, octets = row
    form = format_of(ie_type, name)
    with suppress(ValueError):
        form.decode(damaged)
    # Surplus octets take it past the cache, where the format ignores them.
    ignores_surplus = name not in ("digits", "apn", "address", "options", "twan")
    assert form.decode(bytes.fromhex(octets) + surplus * ignores_surplus) == value


@pytest.mark.parametrize("item", RELEASED, ids=range(len(RELEASED)))
def test_the_journal_has_the_fields_that_it_had_before_pycrate(item):
    view, decoded = GtpView(), codec.decode(bytes.fromhex(item["wire"]))
    result = view.result(decoded)
    assert json.loads(json.dumps(view.fields(decoded))) == item["fields"]
    assert (view.summary(decoded), result and result.code) == (item["summary"], item["code"])


@pytest.mark.parametrize(
    ("wire", "fields"),
    [
        ("48220011 00000001 00000100  5d000500 4900010005", {"Bearer Context/0": {"EBI/0": 5}}),
        (
            "48620019 00000001 00000100  020002001000 84000702 01c00002010007",
            {"Cause": 16, "FQ-CSID/2": "01c00002010007"},
        ),
    ],
)
def test_an_ie_that_the_pgw_has_come_to_read_keeps_its_name_in_the_journal(wire, fields):
    assert GtpView().fields(codec.decode(bytes.fromhex(wire))) == fields


@pytest.mark.parametrize(
    ("seconds", "octet", "read"), [(0, 0, 0), (3, 2, 4), (62, 31, 62), (63, 0x22, 120), (86_400, 0x78, 86_400)]
)
def test_an_epc_timer_is_rounded_up(seconds, octet, read):
    assert (Seconds(seconds).encode()[0], Seconds.decode(bytes([octet]))) == (octet, read)
