"""SCTP in a real kernel: user-mode Linux, on a read-only view of the host's files, with only its own loopback."""

import json
import os
import signal
import struct
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.outside import ROOT, program
from tests.support.wireshark import faults_in, tshark

_MODULES = Path("/usr/lib/uml/modules")
_RAW_IP_PCAP = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    kernel, folder = program("linux.uml"), tmp_path_factory.mktemp("uml")
    modprobe = Path(program("kmod")).resolve()
    (folder / "modprobe").symlink_to(modprobe)
    (folder / "lib").mkdir()
    (folder / "lib/modules").symlink_to(_MODULES)
    (folder / "init").write_text(f"""#!/bin/sh
        export PATH=/usr/bin:/bin PYTHONPATH={ROOT} LD_LIBRARY_PATH={os.environ.get("LD_LIBRARY_PATH", "")}
        mount -t proc proc /proc
        {folder}/modprobe -d {folder} sctp
        echo none > /proc/sys/net/sctp/cookie_hmac_alg
        {sys.executable} -m tests.support.sctp_guest
        echo o > /proc/sysrq-trigger
        sleep 10
    """)
    (folder / "init").chmod(0o755)
    options = (
        f"mem=384M rootfstype=hostfs rootflags=/ ro init={folder}/init uml_dir={folder} con=null con0=null,fd:1 quiet"
    )
    with (folder / "console").open("wb") as console:
        streams = {"stdin": subprocess.DEVNULL, "stdout": console, "stderr": console}
        guest = subprocess.Popen(
            [kernel, *options.split()], env=os.environ | {"TMPDIR": str(folder)}, start_new_session=True, **streams
        )
        try:
            with suppress(subprocess.TimeoutExpired):
                guest.wait(120)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(guest.pid, signal.SIGKILL)  # its helper processes too
            guest.wait()
    output = (folder / "console").read_text(errors="replace")
    assert "REPORT " in output, output[-3000:]
    return json.JSONDecoder().raw_decode(output.partition("REPORT ")[2])[0]


def test_attaches_pass_over_kernel_sctp(report):
    assert report["connected"] == [True] * 4
    assert report["peers"] == ["sctp", "sctp"]  # the ePDG and the HSS

    packets = [bytes.fromhex(packet) for packet in report["packets"]]
    capture = _RAW_IP_PCAP + b"".join(struct.pack("<4I", 0, 0, len(p), len(p)) + p for p in packets)
    fields = ("sctp.data_payload_proto_id", "diameter.cmd.code")
    rows = [[column.split("|") for column in row] for row in tshark(capture, fields[0], *fields)]
    assert {payload for payloads, _ in rows for payload in payloads} == {"46"}
    assert all(len(payloads) == len(commands) for payloads, commands in rows)  # one message in each chunk
    assert {command for _, commands in rows for command in commands} >= {"257", "268", "303", "301", "282"}
    assert faults_in(capture) == []
    assert report["backlog"] == [["pause"], True]
