import asyncio
import shutil
import socket
import subprocess
from contextlib import asynccontextmanager

from tests.support.outside import ROOT, program


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@asynccontextmanager
async def free_diameter(folder, aaa):
    """The example's relay, which also dials the AAA server. Yields its port and its log file."""
    daemon, port, name = program("freeDiameterd"), free_port(), "relay.example.org"
    request = f"req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -days 1 -subj /CN={name}"
    subprocess.run([program("openssl"), *request.split()], cwd=folder, check=True, capture_output=True)
    shutil.copytree(ROOT / "examples/relay", folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.pem"))
    settings = (folder / "relay.conf").read_text().replace("Port = 3900", f"Port = {port}")
    peer = f'ConnectPeer = "{aaa["identity"]}" {{ ConnectTo = "127.0.0.1"; Port = {aaa["port"]}; No_TLS; }};\n'
    (folder / "relay.conf").write_text(settings + peer)
    log = folder / "relay.log"
    with log.open("wb") as output:
        process = subprocess.Popen([daemon, "-c", "relay.conf"], cwd=folder, stdout=output, stderr=output)
    try:
        yield port, log, process
    finally:
        process.kill()
        await asyncio.to_thread(process.wait)
