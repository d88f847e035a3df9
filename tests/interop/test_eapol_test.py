"""hostap's supplicant against our RADIUS server. It has no USIM, so it asks ours over its control socket."""

import asyncio
import re
import socket
import tempfile
from pathlib import Path

import pytest

from corenet.access.ue import Usim
from corenet.access.ue.usim import SynchronisationFailure
from tests.support.clock import until
from tests.support.lab import ORDINARY, REALM, profile
from tests.support.outside import program
from tests.support.wireshark import capture_of, faults_in


async def play_usim(control, usim):
    loop = asyncio.get_running_loop()
    control.send(b"ATTACH")
    while True:
        if asked := re.search(
            r"CTRL-REQ-SIM-(\d+):UMTS-AUTH:(\w+):(\w+)", (await loop.sock_recv(control, 4096)).decode()
        ):
            try:
                res, ck, ik = usim.authenticate(bytes.fromhex(asked[2]), bytes.fromhex(asked[3]))
                answer = f"UMTS-AUTH:{ik.hex()}:{ck.hex()}:{res.hex()}"
            except SynchronisationFailure as failure:
                answer = f"UMTS-AUTS:{failure.auts.hex()}"
            control.send(f"CTRL-RSP-SIM-{asked[1]}:{answer}".encode())


async def eapol_test(lab, method, usim, repeats, options=""):
    executable, digit = program("eapol_test"), {"AKA": 0, "AKA'": 6}[method]
    with tempfile.TemporaryDirectory() as name, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as control:
        folder = Path(name)  # short enough for a socket's name
        network = f'key_mgmt=WPA-EAP\neap={method}\nidentity="{digit}{ORDINARY}@nai.{REALM}"\n{options}'
        (folder / "conf").write_text(f"ctrl_interface={folder}\nexternal_sim=1\nnetwork={{\n{network}\n}}\n")
        port = lab.core.endpoints["radius"]["port"]
        arguments = f"-c {folder}/conf -a 127.0.0.1 -p {port} -s corenet -i test -W -t 20 -r {repeats}"
        with (folder / "log").open("wb") as log:
            process = await asyncio.create_subprocess_exec(executable, *arguments.split(), stdout=log)
        try:
            await until((folder / "test").exists)
            control.bind(f"{folder}/ours")
            control.connect(f"{folder}/test")
            control.setblocking(False)
            playing = asyncio.create_task(play_usim(control, usim))
            await asyncio.wait_for(process.wait(), 60)
            playing.cancel()
        finally:
            if process.returncode is None:
                process.kill()
        output = (folder / "log").read_text(errors="replace")
    assert process.returncode == 0, output
    assert f"MPPE keys OK: {repeats + 1}  mismatch: 0" in output
    return [fields["EAP"] for fields in lab.sent("RADIUS", "Access-Request")]


@pytest.mark.parametrize("method", ["AKA", "AKA'"])
@pytest.mark.parametrize("options", ["", 'phase1="result_ind=1"'])
async def test_resynchronisation_then_fast_reauthentication(lab, method, options):
    responses = await eapol_test(lab, method, Usim(ORDINARY, sqn=1 << 40), 2, options)
    names = [response["name"].removeprefix(f"Response/{method}-") for response in responses]
    assert [names.count(name) for name in ("Synchronization-Failure", "Challenge", "Reauthentication")] == [1, 1, 2]
    assert names.count("Notification") == (3 if options else 0)
    assert (lab.core.findings(), faults_in(capture_of(lab))) == ([], [])


@pytest.mark.parametrize(("method", "digit"), [("AKA", "2"), ("AKA'", "7")])
@pytest.mark.parametrize("asks_identity", [False, True])
async def test_pseudonym(start, method, digit, asks_identity):
    lab = await start(profile(eap={"fast_reauthentications": 0, "always_ask_identity": asks_identity}))
    responses = await eapol_test(lab, method, Usim(ORDINARY), 1)
    assert [response["identity"][0] for response in responses if "identity" in response][1] == digit
    assert len(lab.sent("SWx", "MAR")) == 2
