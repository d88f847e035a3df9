"""The journal over HTTP: filters, waiting, events, captures and metrics."""

import asyncio
import json
import os

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

from corenet import ApiError, Core
from corenet.access.epdg.swm_s2b import Epdg
from tests.support.clock import until
from tests.support.lab import IMEI, KEYS, ORDINARY, OTHER, UNKNOWN, ue
from tests.support.wireshark import faults_in, tshark


async def fetch(lab, path, **query):
    return await asyncio.to_thread(lab.api.fetch, "GET", path, None, query)


def is_following(lab):
    return lambda: lab.core._parts[1]._shared.journal_readers


@pytest.mark.parametrize("who", [{"imsi": ORDINARY}, {"imei": IMEI[:14] + "07"}])
async def test_one_filter_gives_a_callers_whole_story(start, links, who):
    lab = await start(links=links)
    device = ue(uses_temporary_identities=True)
    await lab.epdg.detach(await lab.epdg.attach(device))
    await lab.epdg.detach(await lab.epdg.attach(device))
    story = [item for item in lab.journal() if item["interface"] != "base"]
    await lab.epdg.attach(ue(OTHER, "004400010000990"))
    assert (await lab.http("GET", "/v1/journal", **who))["items"] == story
    assert {item["interface"] for item in story} == {"SWm", "SWx", "S13", "S2b", "S6b", "Gx"}
    assert not any(key in json.dumps(story) for key in KEYS.values())


async def test_filters_and_pages(lab):
    await lab.epdg.attach(ue())
    wanted = json.dumps(
        {"EAP.name": "Success", "APN-Configuration": {"Service-Selection": "ims"}, "Error-Message": None}
    )
    assert [item["message"] for item in (await lab.http("GET", "/v1/journal", fields=wanted))["items"]] == ["DEA"]
    assert await asyncio.to_thread(list, lab.api.items("/v1/journal", limit=7)) == lab.journal()
    for query in ({"kind": "mesage"}, {"imsi": "1"}, {"wait": -1}, {"fields": "[1]"}, {"imis": ORDINARY}):
        with pytest.raises(ApiError) as raised:
            await lab.http("GET", "/v1/journal", **query)
        assert (raised.value.status, raised.value.errors[0]["field"]) == (400, *query)


async def test_the_journal_says_what_it_dropped(start):
    lab = await start(limits={"journal_entries": 10})
    await lab.epdg.attach(ue())
    page = await lab.http("GET", "/v1/journal")
    assert (len(page["items"]), page["dropped"]) == (10, page["last_seq"] - 10)


async def test_wait_returns_the_first_match_even_of_a_caller_who_is_known_late(lab):
    waiting = asyncio.create_task(lab.http("GET", "/v1/journal", message="MAA", imei=IMEI, wait=30))
    await until(is_following(lab))
    await lab.epdg.attach(ue(UNKNOWN), emergency=True, imei_first=False)
    assert [item["code"] for item in (await waiting)["items"]] == [5001]


async def test_wait_ends_empty_and_has_a_bound(start, clock):
    lab = await start(clock=clock, limits={"journal_readers": 1})
    waiting = asyncio.create_task(lab.http("GET", "/v1/journal", message="DER", wait=5))
    await until(is_following(lab))
    with pytest.raises(ApiError, match="already waiting"):
        await lab.http("GET", "/v1/journal", message="DER", wait=5)
    await clock.advance(5.1)
    assert (await waiting)["items"] == []


async def test_events_stream_entries_gaps_and_resets(start):
    lab = await start(limits={"journal_entries": 5})

    async def event(response):
        while (block := (await response.content.readuntil(b"\n\n")).decode()).startswith(":"):
            pass
        return dict(line.split(": ", 1) for line in block.strip().split("\n"))

    async with aiohttp.ClientSession() as http, http.get(f"{lab.core.url}/v1/events?message=Echo Response") as response:
        assert response.content_type == "text/event-stream"
        assert await event(response) == {"event": "dropped", "data": f'{{"count": {lab.network.journal.dropped}}}'}
        await lab.gtp().ask("Echo Request", {"Recovery": 0})
        echo = await event(response)
        assert json.loads(echo["data"]) == lab.journal(after=int(echo["id"]) - 1)[0]
        await lab.http("POST", "/v1/reset")
        while (later := await event(response))["event"] == "dropped":
            pass
        assert later["event"] == "reset"
    await until(lambda: not is_following(lab)())


async def test_the_capture_has_the_decisions_as_comments(start):
    lab = await start(bind="::1")
    await lab.http("POST", "/v1/faults", {"match": {"message": "CCR"}, "action": {"type": "reject", "code": 5003}})
    await lab.epdg.attach(ue(None), emergency=True)
    await lab.epdg.attach(ue(OTHER, "004400010000990"))
    capture = await fetch(lab, "/v1/journal.pcapng", imei=IMEI, kind="message")
    assert faults_in(capture) == []
    rows = tshark(capture, "frame", "diameter.cmd.code", "frame.comment", "exported_pdu.ipv6_dst")
    assert len(rows) == len(lab.journal(imei=IMEI, kind="message"))
    assert (rows[0][0], rows[0][2]) == ("268", "::1")
    assert "emergency case d admits a caller with no IMSI" in rows[0][1]
    assert any(code == "272" and "fault 1 rejected the CCR" in comment for code, comment, _ in rows)


@pytest.mark.parametrize("is_pipe", [False, True])
async def test_a_capture_file_is_whole_when_the_core_stops(tmp_path, is_pipe):
    path = tmp_path / "run.pcapng"
    if is_pipe:
        os.mkfifo(path)
    async with Core(pcap=path) as core:
        async with Epdg(core.endpoints) as epdg:
            assert (await epdg.attach(ue())).is_connected  # with a pipe, nobody reads it yet
        reading = asyncio.create_task(asyncio.to_thread(path.read_bytes)) if is_pipe else None
        messages = core.journal(kind="message", imsi=ORDINARY)
    capture = await reading if reading else path.read_bytes()
    comments = tshark(capture, "gtpv2 || diameter.applicationId > 0", "frame.comment")
    assert len(comments) == len(messages)
    assert any("authenticated by EAP-AKA" in comment for (comment,) in comments)


async def test_metrics(lab):
    await lab.epdg.attach(ue(), emergency=True)
    await lab.epdg.authenticate(ue(UNKNOWN), avps={"Auth-Request-Type": 1})
    families = text_string_to_metric_families((await fetch(lab, "/metrics")).decode())
    values = {(s.name, *(s.labels[key] for key in sorted(s.labels))): s.value for f in families for s in f.samples}
    assert values["corenet_messages_total", "true", "SWm", "DEA", "2001"] == 1
    assert values["corenet_messages_total", "false", "SWm", "DEA", "5001"] == 1
    assert values["corenet_messages_total", "true", "SWm", "DER", ""] == 2
    assert values["corenet_findings_total", "der-auth-request-type", "error"] == 1
    assert values["corenet_sessions", "true", "S2b"] == values["corenet_peers", "SWm"] == 1
