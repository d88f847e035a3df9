"""strongSwan as an IKEv2 responder that asks the core over RADIUS. It needs network and mount namespaces."""

import asyncio
import os
import shutil
import subprocess
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

from tests.support.clock import until
from tests.support.outside import program

ADDRESS, NAME = "192.0.2.1", "epdg.epc.mnc001.mcc001.pub.3gppnetwork.org"

_HOME = Path("/usr/lib/ipsec")
_PLUGINS = "random nonce openssl pem pkcs1 pkcs8 x509 pubkey hmac kdf gcm"
_DAEMON = """
charon {{
  load = {plugins} kernel-libipsec kernel-netlink socket-default vici eap-identity eap-radius
  fragment_size = {fragment_size}
  cookie_threshold = {cookies_from}
  cookie_threshold_ip = {cookies_from}
  block_threshold = 100
  rsa_pss = {pss}
  signature_authentication = {rfc_7427}
  filelog {{ own {{ path = {folder}/charon.log
    flush_line = yes }} }}
  plugins {{ eap-radius {{ accounting = yes
    servers {{ core {{ address = 127.0.0.1
      auth_port = {radius}
      acct_port = {radius}
      secret = corenet }} }} }} }}
}}
swanctl {{ load = {plugins} }}
"""
_CONNECTION = """
connections {{ swu {{
  version = 2
  proposals = {proposals}
  pools = ipv4, ipv6
  dpd_delay = {dpd}
  local {{ {local}
    id = {name} }}
  remote {{ auth = eap-radius }}
  children {{ ims {{ local_ts = 0.0.0.0/0, ::/0
    esp_proposals = {esp} }} }}
}} }}
pools {{
  ipv4 {{ addrs = 10.99.0.0/24
    dns = 192.0.2.53
    20 = 192.0.2.10 }}
  ipv6 {{ addrs = fd99::/120 }}
}}
"""
_USUAL = {"fragment_size": 1280, "cookies_from": 50, "pss": "no", "rfc_7427": "yes", "dpd": "0s", "name": NAME}
_USUAL |= {"proposals": "aes128-sha256-modp2048", "esp": "aes128-sha256"}


def require():
    for name in ("swanctl", "openssl", "mount", "tshark"):
        program(name)
    for part in ("charon", *(f"plugins/libstrongswan-{name}.so" for name in ("eap-radius", "kernel-libipsec", "gcm"))):
        if not (_HOME / part).exists():
            pytest.skip(f"strongSwan's {part} is not installed")


class StrongSwan:
    def __init__(self, folder):
        self._folder = folder
        self.variables = os.environ | {"STRONGSWAN_CONF": str(folder / "daemon.conf"), "SWANCTL_DIR": str(folder)}

    @property
    def log(self):
        return (self._folder / "charon.log").read_text()

    async def swanctl(self, *arguments):
        options = {"env": self.variables, "capture_output": True, "text": True, "timeout": 30}
        done = await asyncio.to_thread(subprocess.run, ["swanctl", *arguments], **options)
        assert done.returncode == 0, done.stdout + done.stderr + self.log
        return done.stdout


@asynccontextmanager
async def running(folder, lab, certificate, **settings):
    """Without `certificate` it authenticates itself by EAP alone. Without `lab` it asks the usual RADIUS port."""
    radius = lab.network.addresses["radius"][1] if lab else 1812
    local = f"auth = pubkey\n certs = {certificate}" if certificate else "auth = eap"
    settings = _USUAL | {"folder": folder, "plugins": _PLUGINS, "local": local} | settings
    (folder / "daemon.conf").write_text(_DAEMON.format(radius=radius, **settings))
    (folder / "swanctl.conf").write_text(_CONNECTION.format(**settings))
    if certificate:
        (folder / "private").mkdir()
        shutil.copy(certificate.with_suffix(".key"), folder / "private")
    subprocess.run(["mount", "-t", "tmpfs", "none", "/run"], check=True)  # for its pid file and its socket
    daemon = StrongSwan(folder)
    with subprocess.Popen([_HOME / "charon"], env=daemon.variables) as process:
        try:
            await until(lambda: Path("/run/charon.vici").exists() or process.poll() is not None)
            await daemon.swanctl("--load-all")
            yield daemon
        finally:
            process.kill()
            print(daemon.log)
