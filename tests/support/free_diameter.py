import asyncio
import socket
import subprocess
from contextlib import asynccontextmanager

from tests.support.outside import program


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@asynccontextmanager
async def free_diameter(folder, aaa):
    """A relay on loopback that dials the AAA server and lets any client in. Yields its port and its log file."""
    daemon, port, name = program("freeDiameterd"), free_port(), "relay.example.org"
    # It wants a certificate even where no peer uses TLS.
    request = f"req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -days 1 -subj /CN={name}"
    subprocess.run([program("openssl"), *request.split()], cwd=folder, check=True, capture_output=True)
    (folder / "acl.conf").write_text("ALLOW_IPSEC *.3gppnetwork.org\nALLOW_IPSEC *.example.net\n")
    # CER does not tell a client of an application from its server.
    (folder / "routes.conf").write_text('* : ["^pgw-"] += -5 ;\n')
    (folder / "relay.conf").write_text(f"""
        Identity = "{name}"; Realm = "example.org"; Port = {port}; SecPort = 0; No_SCTP; No_IPv6;
        ListenOn = "127.0.0.1"; TLS_Cred = "cert.pem", "key.pem"; TLS_CA = "cert.pem";
        LoadExtension = "acl_wl.fdx" : "acl.conf"; LoadExtension = "rt_default.fdx" : "routes.conf";
        ConnectPeer = "{aaa["identity"]}" {{ ConnectTo = "127.0.0.1"; Port = {aaa["port"]}; No_TLS; }};
    """)
    log = folder / "relay.log"
    with log.open("wb") as output:
        process = subprocess.Popen([daemon, "-c", "relay.conf"], cwd=folder, stdout=output, stderr=output)
    try:
        yield port, log, process
    finally:
        process.kill()
        await asyncio.to_thread(process.wait)
