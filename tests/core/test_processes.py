"""Each node in a process of its own."""

import asyncio
import os
from contextlib import ExitStack

import pytest

from corenet.access.epdg.swm_s2b import Epdg
from corenet.access.reference_calls import CALLS, place
from corenet.access.twan.sta_s2a import Twan
from corenet.profile.emergency import Emergency
from tests.support.clock import until
from tests.support.command import run, serving
from tests.support.lab import KEYS, ORDINARY, ue


def url_of(process, node):
    return f"tcp://127.0.0.1:{process.status['endpoints'][node]['port']}"


async def fault_in(call, endpoints, emergency):
    async with (Twan if call.mode else Epdg)(endpoints) as gateway:
        return (await place(call, gateway, emergency)).fault


async def deregistration_reaches_the_gateway(endpoints, hss, pgw):
    async with Epdg(endpoints) as epdg:
        assert (await epdg.attach(ue())).is_connected
        subscriber = {**KEYS, "non_3gpp_subscription": False}
        await asyncio.to_thread(hss.api.call, "PUT", f"/v1/subscribers/{ORDINARY}", subscriber)
        await until(lambda: not pgw.api.call("GET", "/v1/sessions")["items"])


def test_the_reference_calls_pass_with_five_nodes_in_five_processes(tmp_path):
    with ExitStack() as stack:

        def serve(node, *arguments, **variables):
            (tmp_path / node).mkdir()
            return stack.enter_context(
                serving(tmp_path / node, "--nodes", node, *arguments, env=os.environ | variables)
            )

        hss, eir, pcrf = serve("hss"), serve("eir"), serve("pcrf")
        aaa = serve("aaa", "--connect", f"swx={url_of(hss, 'hss')}", "--connect", f"s13={url_of(eir, 'eir')}")
        pgw = serve("pgw", CORENET_CONNECT=f"s6b={url_of(aaa, 'aaa')},gx={url_of(pcrf, 'pcrf')}")
        endpoints = aaa.status["endpoints"] | pgw.status["endpoints"]
        emergency = Emergency.model_validate(aaa.api.call("GET", "/v1/profile")["emergency"])
        faults = {name: asyncio.run(fault_in(call, endpoints, emergency)) for name, call in CALLS.items()}
        assert faults == dict.fromkeys(CALLS)
        for process, request in ((hss, "MAR"), (eir, "ECR"), (pcrf, "CCR"), (aaa, "AAR"), (pgw, "CCR")):
            assert process.api.call("GET", "/v1/journal", message=request)["items"]
            assert process.api.call("GET", "/v1/findings")["items"] == []
            assert process.api.call("GET", "/v1/sessions")["items"] == []
        asyncio.run(deregistration_reaches_the_gateway(endpoints, hss, pgw))
        aaa.terminate()
        output, errors = aaa.communicate(timeout=20)
    assert (aaa.returncode, errors) == (0, "")
    assert f"swx to {url_of(hss, 'hss')} is open" in output
    assert "S2a, S2b" not in output
    has_sctp = aaa.status["sctp_problem"] is None
    assert (output.count("SCTP         not listening: "), "sctp://" in output) == (not has_sctp, has_sctp)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("--connect tcp://127.0.0.1:1?realm=x", "write it like swx="), ("--extension none", "there is no extension")],
)
def test_wrong_flags_name_their_cause(arguments, message):
    result = run("serve", "--free-ports", *arguments.split())
    assert result.returncode
    assert message in result.stderr
    assert "Traceback" not in result.stderr
