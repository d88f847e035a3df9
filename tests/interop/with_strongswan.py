"""Our UE against strongSwan, whose eap-radius asks our AAA server. `test_namespaces.py` runs this file."""

import asyncio
import os
from contextlib import AsyncExitStack
from functools import partial

import pytest

from corenet.access.certificates import load_certificates
from corenet.access.ue.initiator import PdnRequest
from corenet.journal.capture import capture_of
from corenet.protocols.gtp.values import pack_address
from corenet.protocols.identity import AkaMethod
from corenet.protocols.ikev2.suites import Algorithms
from tests.support import strongswan
from tests.support.authority import make_certificate
from tests.support.clock import until
from tests.support.command import run
from tests.support.lab import OTHER, UNKNOWN, ue
from tests.support.namespace import enter_namespace, ip
from tests.support.strongswan import ADDRESS, NAME
from tests.support.wireshark import tshark

EPDG = (ADDRESS, 500)
BEHIND = ("198.51.100.1", "2001:db8:1::1")  # the kernel answers ping at these
ELSEWHERE = "192.0.2.2"


@pytest.fixture(scope="module", autouse=True)
def namespace():
    enter_namespace()
    ip("link add near type veth peer name far")
    for command in (f"address add {ADDRESS}/24 dev near", "link set near up", "link set far up"):
        ip(command)
    for address in (*BEHIND, ELSEWHERE):
        ip(f"address add {address} dev far" + " nodad" * (":" in address))


async def ping(tunnel, size=56):
    for address in BEHIND:
        assert await tunnel.host.ping(pack_address(address), os.urandom(size), 10), address


def findings(swu):
    return [entry.sentence for entry in swu.environment.journal.after() if entry.kind == "finding"]


def pings_in(capture, tunnel):
    """How many ESP packets tshark finds a ping in."""
    return len(tshark(capture, "esp && (icmp || icmpv6)", "frame.number", esp_keys=tunnel.esp_key_lines))


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return make_certificate(tmp_path_factory.mktemp("authority"), "root")


@pytest.fixture
def swu(lab):
    return lab.swu()


@pytest.fixture
async def charon(lab, tmp_path, root):
    async with AsyncExitStack() as stack:

        async def charon(key="ec", **settings):
            certificate = key and make_certificate(tmp_path, "epdg", key, root, NAME)
            return await stack.enter_async_context(strongswan.running(tmp_path, lab, certificate, **settings))

        yield charon


@pytest.mark.parametrize(
    ("proposals", "esp", "shown"),
    [
        ("aes128-sha1-modp1024", "aes128-sha1", "AES_CBC-128/HMAC_SHA1_96/PRF_HMAC_SHA1/MODP_1024"),
        ("aes256-sha256-modp2048", "aes256-sha256", "AES_CBC-256/HMAC_SHA2_256_128/PRF_HMAC_SHA2_256/MODP_2048"),
        ("aes128-sha384-ecp256", "aes128-sha384", "AES_CBC-128/HMAC_SHA2_384_192/PRF_HMAC_SHA2_384/ECP_256"),
        ("aes256-sha512-curve25519", "aes256-sha512", "AES_CBC-256/HMAC_SHA2_512_256/PRF_HMAC_SHA2_512/CURVE_25519"),
        ("aes128gcm16-prfsha256-ecp256", "aes128gcm16", "AES_GCM_16-128/PRF_HMAC_SHA2_256/ECP_256"),
        ("aes256gcm16-prfsha384-curve25519", "aes256gcm16", "AES_GCM_16-256/PRF_HMAC_SHA2_384/CURVE_25519"),
    ],
)
async def test_ike_auth_completes_and_tshark_decrypts_it(lab, swu, charon, root, proposals, esp, shown):
    daemon = await charon(proposals=proposals, esp=esp)
    tunnel = await swu.tunnel(EPDG, name=NAME, authorities=load_certificates(root))
    assert (tunnel.problem, tunnel.proof, tunnel.paa[:2]) == (None, "certificate", ("10.99.0.1", "fd99::1"))
    assert (tunnel.dns, tunnel.pcscf) == (["192.0.2.53"], ["192.0.2.10"])
    assert ("N(INVALID_KE_PAYLOAD)" in swu.summaries()) == ("modp2048" not in proposals)
    assert tunnel.exchanges.path.remote == (ADDRESS, 4500)  # it feigns a NAT, to get ESP in UDP
    listed = await daemon.swanctl("--list-sas")
    assert all(part in listed for part in ("ESTABLISHED", "INSTALLED", shown)), listed
    assert len(lab.sent("RADIUS", "Access-Accept")) == 1
    await ping(tunnel, 1200)
    assert (await tunnel.is_alive(), await tunnel.close()) == (True, True)
    await until(lambda: not lab.core.sessions())
    assert await daemon.swanctl("--list-sas") == ""
    capture = capture_of(swu.environment.journal.after())
    assert len(tshark(capture, "eap.aka.subtype == 1", "frame.number", ike_keys=tunnel.key_line)) == 2
    assert tshark(capture, "eap", "frame.number") == []
    assert (pings_in(capture, tunnel), findings(swu)) == (4, [])


@pytest.mark.parametrize("esp", ["aes128-sha256", "aes256gcm16-ecp256"])  # the second with a key exchange
async def test_pings_go_on_through_each_rekeying_from_either_end(swu, charon, esp):
    daemon = await charon(esp=esp, proposals="aes128-sha256-curve25519")
    tunnel = await swu.tunnel(EPDG, is_strict=True)

    async def by_strongswan(*which):
        deletions = swu.summaries("INFORMATIONAL request").count("D")
        await daemon.swanctl("--rekey", *which)
        await until(lambda: swu.summaries("INFORMATIONAL request").count("D") > deletions)

    own_child, own_ike = tunnel.rekeying.rekey_child, tunnel.rekeying.rekey_ike
    its_child, its_ike = partial(by_strongswan, "--child", "ims"), partial(by_strongswan, "--ike", "swu")
    await ping(tunnel)
    for rekey in (own_child, its_child, own_ike, its_child, its_ike, own_child, own_ike):
        await rekey()
        await ping(tunnel)
    assert (len(tunnel.child_keys), len(tunnel.ike_keys), len(tunnel.children.all)) == (5, 4, 1)
    assert {child.suite.group for child in list(tunnel.child_keys)[1:]} == {19 if "ecp" in esp else 0}
    assert (await tunnel.close(), findings(swu)) == (True, [])
    capture = capture_of(swu.environment.journal.after())
    assert pings_in(capture, tunnel) == 8 * 4
    assert len(tshark(capture, "isakmp.delete.protoid", "frame.number", ike_keys=tunnel.key_line)) == 4 * 2 + 3 + 1


async def test_pings_go_on_after_a_mobike_move(swu, charon):
    daemon = await charon()
    tunnel = await swu.tunnel(EPDG, mobike=True)
    await tunnel.mobike.move((ELSEWHERE, 0))
    await until(lambda: "CHILD_SA closed" in daemon.log)  # kernel-libipsec cannot move an SA, so it rekeys
    await ping(tunnel)
    assert (f"{ELSEWHERE}[{tunnel.exchanges.path.local[1]}]" in await daemon.swanctl("--list-sas"), findings(swu)) == (
        True,
        [],
    )


@pytest.mark.parametrize(
    ("key", "settings", "logged"),
    [
        ("rsa", {}, "RSA_EMSA_PKCS1_SHA2_256"),
        ("rsa", {"pss": "yes"}, "RSA_EMSA_PSS"),
        ("rsa", {"rfc_7427": "no"}, "with RSA signature"),
        ("ec", {"rfc_7427": "no"}, "with ECDSA-256 signature"),
    ],
)
async def test_each_kind_of_signature(swu, charon, root, key, settings, logged):
    daemon = await charon(key, **settings)
    assert (await swu.tunnel(EPDG, authorities=load_certificates(root))).proof == "certificate"
    assert logged in daemon.log


@pytest.mark.parametrize("method", AkaMethod)
async def test_eap_only(swu, charon, method):
    await charon(None)
    tunnel = await swu.tunnel(EPDG, ue(method=method), eap_only=True)
    assert (tunnel.is_up, tunnel.proof) == (True, "EAP"), tunnel.problem


async def test_fragments_both_ways(swu, charon):
    daemon = await charon("rsa", fragment_size=300)
    assert (await swu.tunnel(EPDG, largest_datagram=200)).is_up
    assert "reassembled fragmented IKE message" in daemon.log
    assert any(summary.startswith("fragment 2 of") for summary in swu.summaries("IKE_AUTH response"))


async def test_a_cookie_is_returned(swu, charon):
    await charon(cookies_from=1)
    with pytest.raises(ZeroDivisionError):  # which leaves an SA half open
        await swu.tunnel(EPDG, ue(OTHER), tamper=lambda payloads: 1 / 0)
    assert (await swu.tunnel(EPDG)).is_up
    assert "N(COOKIE)" in swu.summaries()


async def test_its_liveness_check_and_its_deletion_are_answered(swu, charon):
    daemon = await charon(dpd="1s")
    tunnel = await swu.tunnel(EPDG)
    await until(lambda: "parsed INFORMATIONAL response" in daemon.log)
    assert "completed successfully" in await daemon.swanctl("--terminate", "--ike", "swu")
    assert tunnel.problem == "the ePDG has deleted the tunnel"


async def test_refusals(swu, charon):
    await charon()
    assert "EAP-Failure" in (await swu.tunnel(EPDG, ue(UNKNOWN))).problem
    assert (await swu.tunnel(EPDG, algorithms=Algorithms(ciphers=("aes256",)))).error == 14


async def test_an_emergency_reaches_the_aaa_server_as_one(lab, swu, charon):
    await charon(None, name="EMERGENCY")
    tunnel = await swu.tunnel(EPDG, ue(), PdnRequest(emergency=True), eap_only=True)
    assert (tunnel.problem, [session["emergency"] for session in lab.core.sessions()]) == (None, [True])


async def test_an_emergency_tunnel_leaves_the_phones_other_session(lab, swu, charon):
    await charon(None, name="%any")
    for emergency in (False, True):
        tunnel = await swu.tunnel(EPDG, ue(), PdnRequest(emergency=emergency), eap_only=True)
        assert tunnel.problem is None
    assert [session["emergency"] for session in lab.core.sessions()] == [False, True]


async def test_the_dial_command_exports_keys_for_tshark(charon, root, tmp_path):
    await charon()
    files = tmp_path / "ue.pcapng", tmp_path / "keys"
    done = await asyncio.to_thread(
        run, "dial", "--epdg", ADDRESS, "--ca", root, "--pcap", files[0], "--ike-keys", files[1], "--ping", BEHIND[0]
    )
    assert (done.returncode, "with 10.99.0.1" in done.stdout) == (0, True), done.stdout
    assert f"ping   {BEHIND[0]}: a reply" in done.stdout
    rows = tshark(files[0].read_bytes(), "isakmp.id.data.fqdn", "isakmp.id.data.fqdn", ike_keys=files[1].read_text())
    assert rows == [(NAME,)]
