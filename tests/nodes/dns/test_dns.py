"""The DNS node, asked by dnspython's client. tests/interop asks it with dig."""

import asyncio
import socket

import dns.asyncquery
import dns.exception
import dns.flags
import dns.message
import dns.rcode
import pytest

from corenet import ProfileError
from corenet.profile import load_profile
from tests.support.clock import until
from tests.support.lab import profile

HOME = "epdg.epc.mnc001.mcc001.pub.3gppnetwork.org"
NUMBERS = "sos.en.epc.mcc001.visited-country.pub.3gppnetwork.org"


async def ask(lab, name, kind="A", over=dns.asyncquery.udp, timeout=5, **options):
    host, port = lab.network.addresses["dns"]
    return await over(dns.message.make_query(name, kind, **options), host, timeout, port)


def data(response):
    return [record.to_text() for records in response.answer for record in records]


@pytest.mark.parametrize("over", [dns.asyncquery.udp, dns.asyncquery.tcp])
async def test_it_is_authoritative_and_recurses_for_nobody(lab, over):
    found, foreign = await ask(lab, HOME.upper(), over=over), await ask(lab, "example.net", over=over)
    assert (data(found), dns.flags.to_text(found.flags)) == (["127.0.0.1"], "QR AA RD")
    assert (foreign.rcode(), foreign.answer) == (dns.rcode.REFUSED, [])
    assert "only for names under 3gppnetwork.org" in lab.refusal("DNS")["reason"]


async def test_a_missing_name_differs_from_a_missing_type(lab):
    responses = [await ask(lab, *question) for question in ((f"x.{HOME}",), (HOME, "AAAA"), (f"tac.{HOME}",))]
    assert [(one.rcode(), data(one), len(one.authority)) for one in responses] == [(3, [], 1), (0, [], 1), (0, [], 1)]


async def test_the_records_follow_the_profile(lab):
    areas = [{"tac": "0B1A21", "emergency_epdg": ["192.0.2.3"]}]
    lab.core.use_profile(profile(dns={"ttl": 5, "epdg": ["192.0.2.1", "2001:db8::1"], "areas": areas}))
    area = "tac-lb21.tac-mb1a.tac-hb0b.5gstac"
    questions = [(f"sos.{HOME}", "AAAA"), (f"{area}.{HOME}",), (f"{area}.sos.{HOME}",)]
    responses = [await ask(lab, *question) for question in questions]
    assert ([*map(data, responses)], responses[0].answer[0].ttl) == ([["2001:db8::1"], ["192.0.2.1"], ["192.0.2.3"]], 5)
    lab.core.use_profile("no-emergency")
    assert [(await ask(lab, name)).rcode() for name in (HOME, f"sos.{HOME}")] == [0, 3]


async def test_a_large_answer_is_truncated_over_udp_only(start):
    lab = await start(profile(dns={"emergency_numbers": [{"number": str(number)} for number in range(100, 164)]}))
    assert (await ask(lab, NUMBERS, "NAPTR", use_edns=0)).flags & dns.flags.TC
    assert len(data(await ask(lab, NUMBERS, "NAPTR", dns.asyncquery.tcp))) == 64


async def test_it_is_in_the_journal(lab):
    await ask(lab, HOME)
    assert lab.sent("DNS", "Query") == [{"Name": HOME, "Type": "A"}]
    assert lab.sent("DNS", "Response")[0]["Answer"] == [f"{HOME}. 60 IN A 127.0.0.1"]


@pytest.mark.parametrize(
    ("message", "action", "rcode", "records"),
    [
        ("Query", {"type": "reject", "code": 2}, 2, []),
        ("Response", {"type": "reject", "code": 3}, 3, []),
        ("Response", {"type": "remove", "field": "Answer"}, 0, []),
        ("Response", {"type": "set", "field": "Answer", "value": [f"{HOME}. 1 IN A 192.0.2.9"]}, 0, ["192.0.2.9"]),
    ],
)
async def test_it_takes_faults(lab, message, action, rcode, records):
    match = {"interface": "DNS", "message": message, "fields": {"Name": HOME}}
    await lab.http("POST", "/v1/faults", {"match": match, "action": action, "times": 1})
    other, spoilt, mended = [await ask(lab, name) for name in (f"sos.{HOME}", HOME, HOME)]
    assert ((spoilt.rcode(), data(spoilt)), data(other), data(mended)) == ((rcode, records), *[["127.0.0.1"]] * 2)


@pytest.mark.parametrize(
    "fault", [{"match": {"interface": "DNS"}, "action": {"type": "drop"}}, {"action": {"type": "down", "node": "dns"}}]
)
async def test_it_can_be_silenced(lab, fault):
    await lab.http("POST", "/v1/faults", fault)
    with pytest.raises(dns.exception.Timeout):
        await ask(lab, HOME, timeout=0.1)
    await lab.http("DELETE", "/v1/faults")
    assert data(await ask(lab, HOME)) == ["127.0.0.1"]


async def test_what_is_no_query_gets_formerr_or_nothing(lab):
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.setblocking(False)
        for datagram in (b"", b"\0\1\x80" + bytes(9), b"\0\2\0\0\0\1" + bytes(6) + b"\xc0\x0c"):
            client.sendto(datagram, lab.network.addresses["dns"])
        assert (await asyncio.get_running_loop().sock_recv(client, 512))[:4] == b"\0\2\x80\1"


async def test_an_idle_connection_is_closed(start, clock):
    lab = await start(clock=clock)
    reader, writer = await asyncio.open_connection(*lab.network.addresses["dns"])
    writer.write(b"\0\x20half")
    await until(lambda: "abort" in clock.pending())
    await clock.advance(11)
    assert await reader.read() == b""
    writer.close()


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ({"epdg": ["epdg.example.net"]}, r"dns\.epdg"),
        ({"areas": [{"tac": "1"}]}, "4 or 6 hexadecimal digits"),
        ({"areas": [{}]}, "either tac or lac"),
        ({"emergency_numbers": [{"number": "1.2"}]}, "number"),
        ({"emergency_numbers": [{"number": "17", "service": "polise"}]}, "police"),
    ],
)
def test_a_wrong_record_is_refused(settings, text):
    with pytest.raises(ProfileError, match=text):
        load_profile(profile(dns=settings))
