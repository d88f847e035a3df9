"""The UE and the reference ePDG over IKEv2. tests/interop holds the same UE against strongSwan."""

import asyncio
import os
import socket

import pytest

from corenet.access.certificates import Credentials, load_certificates
from corenet.access.epdg.features import Feature
from corenet.access.ue.initiator import PdnRequest
from corenet.protocols.ikev2.payloads import Config, Eap
from corenet.protocols.ikev2.suites import Algorithms
from tests.support.authority import make_certificate
from tests.support.clock import until
from tests.support.lab import OTHER, UNKNOWN, ue

NAME = "epdg.example.net"


@pytest.fixture
def swu(lab):
    return lab.swu()


async def test_a_tunnel_has_the_pgws_values_and_leaves_nothing(lab, swu):
    epdg = await swu.epdg()
    tunnel = await swu.tunnel(epdg.addresses[0])
    assert tunnel.paa[:2] == ("10.16.0.2", "fd00:0:10:1::2")
    assert (tunnel.dns, tunnel.pcscf) == (["192.0.2.53", "2001:db8::53"], ["192.0.2.10", "2001:db8::10"])
    assert await tunnel.close()
    await until(lambda: not lab.core.sessions())
    assert (await lab.held(), lab.core.findings(), epdg.connections, epdg.attachments) == ({}, [], {}, {})


async def test_over_ipv6(swu):
    assert (await swu.tunnel((await swu.epdg("::1")).addresses[0])).is_up


async def test_the_epdg_names_its_group_and_demands_a_cookie(swu):
    epdg = await swu.epdg(algorithms=Algorithms(groups=(31,)), cookies_from=0)
    assert (await swu.tunnel(epdg.addresses[0])).is_up
    assert swu.summaries("IKE_SA_INIT response")[:2] == ["N(COOKIE)", "N(INVALID_KE_PAYLOAD)"]


async def test_without_a_common_algorithm_there_is_no_sa(swu):
    epdg = await swu.epdg(algorithms=Algorithms(ciphers=("aes256",)))
    tunnel = await swu.tunnel(epdg.addresses[0], algorithms=Algorithms(ciphers=("aes128",)))
    assert (tunnel.error, epdg.ike_sas) == (14, {})


async def test_both_sides_send_fragments(swu):
    epdg = await swu.epdg(largest_datagram=150)
    assert (await swu.tunnel(epdg.addresses[0], largest_datagram=150)).is_up
    sizes = [len(entry.wire()) for entry in swu.environment.journal.after() if entry.message.startswith("IKE_AUTH")]
    assert (max(sizes) <= 4 + 150, len(sizes) > 20) == (True, True)


class Nat(asyncio.DatagramProtocol):
    """It also loses the response that has the number `lose`."""

    def __init__(self, epdg, lose):
        self.epdg, self.lose, self.responses = epdg, lose, 0
        self.keep_alives = 0

    def connection_made(self, transport):
        self.transport, self.address = transport, transport.get_extra_info("sockname")

    def datagram_received(self, data, source):
        if source != self.epdg:
            self.inside, self.keep_alives = source, self.keep_alives + (data == b"\xff")
            self.transport.sendto(data, self.epdg)
            return
        self.responses += 1
        if self.responses != self.lose:
            self.transport.sendto(data, self.inside)


@pytest.mark.parametrize("lose", [1, 2, 4])
async def test_through_a_nat_that_loses_a_response(lab, swu, lose):
    nat = Nat((await swu.epdg()).addresses[0], lose)
    await asyncio.get_running_loop().create_datagram_endpoint(lambda: nat, ("127.0.0.2", 0))
    try:
        assert (await swu.tunnel(nat.address)).is_up
    finally:
        nat.transport.close()
    [request] = lab.sent("S2b", "Create Session Request")
    assert ((request["UE Local IP Address"], request["UE UDP Port"]), len(lab.sent("SWm", "DER"))) == (nat.address, 2)


async def test_behind_a_nat_the_ue_sends_keep_alives(swu, clock):
    nat, swu.environment.clock = Nat((await swu.epdg()).addresses[0], None), clock
    await asyncio.get_running_loop().create_datagram_endpoint(lambda: nat, ("127.0.0.2", 0))
    try:
        await swu.tunnel(nat.address)
        await clock.advance(45)
    finally:
        nat.transport.close()
    assert nat.keep_alives == 2  # one in 20 s (RFC 3948 4)


@pytest.mark.parametrize("kind", ["rsa", "ec"])
async def test_the_certificate_is_held_against_the_authority_and_the_name(swu, tmp_path, kind):
    root, stranger = make_certificate(tmp_path, "root"), make_certificate(tmp_path, "stranger")
    middle = make_certificate(tmp_path, "middle", issuer=root)
    own = make_certificate(tmp_path, "epdg", kind, middle, NAME)
    own.write_text(own.read_text() + middle.read_text())
    address = (await swu.epdg(credentials=Credentials.load(own, own.with_suffix(".key")))).addresses[0]
    assert (await swu.tunnel(address, name=NAME, authorities=load_certificates(root))).proof == "certificate"
    for name, authority, problem in ((NAME, stranger, "vouches"), ("other.example.net", root, "has no dNSName")):
        tunnel = await swu.tunnel(address, ue(OTHER), name=name, authorities=load_certificates(authority))
        assert (tunnel.is_up, problem in tunnel.problem, len(tunnel.responses)) == (False, True, 2)


async def test_a_certificate_that_is_no_authoritys_vouches_for_nothing(swu, tmp_path):
    root = make_certificate(tmp_path, "root")
    customer = make_certificate(tmp_path, "customer", issuer=root, dns="customer.example.net")
    own = make_certificate(tmp_path, "epdg", issuer=customer, dns=NAME)
    own.write_text(own.read_text() + customer.read_text())
    epdg = await swu.epdg(credentials=Credentials.load(own, own.with_suffix(".key")))
    assert "vouches" in (await swu.tunnel(epdg.addresses[0], authorities=load_certificates(root))).problem


async def test_a_signature_by_another_key_is_refused(swu):
    forged = Credentials.self_signed([NAME])._replace(key=Credentials.self_signed([NAME]).key)
    tunnel = await swu.tunnel((await swu.epdg(credentials=forged)).addresses[0])
    assert (tunnel.is_up, "signature" in tunnel.problem) == (False, True)


async def test_an_epdg_without_a_certificate_is_authenticated_by_eap(swu):
    address = (await swu.epdg(without=[Feature.CERTIFICATE])).addresses[0]
    assert ((await swu.tunnel(address, eap_only=True)).proof, (await swu.tunnel(address)).error) == ("EAP", 24)


async def test_an_epdg_without_the_msk_is_not_believed(lab, swu):
    action = {"type": "set", "field": "EAP-Master-Session-Key", "value": "00" * 64}
    await lab.http("POST", "/v1/faults", {"match": {"message": "DEA"}, "action": action})
    assert (await swu.tunnel((await swu.epdg()).addresses[0])).error == 24


@pytest.mark.parametrize(("missing", "error"), [(Config, 37), (Eap, 7)])
async def test_a_request_that_lacks_a_payload_gets_its_error(swu, missing, error):
    def tamper(payloads):
        return [payload for payload in payloads if not isinstance(payload, missing)]

    assert (await swu.tunnel((await swu.epdg()).addresses[0], tamper=tamper)).error == error


async def test_an_unauthenticated_caller_who_gives_no_imei_is_refused(swu):
    def tamper(payloads):
        return [payload for payload in payloads if getattr(payload, "type", None) != 41101]

    tunnel = await swu.tunnel((await swu.epdg()).addresses[0], ue(UNKNOWN), PdnRequest(emergency=True), tamper=tamper)
    assert tunnel.error == 11055


async def test_the_epdg_ends_the_tunnel_of_a_ue_that_is_gone(lab, swu, clock):
    epdg = await swu.epdg(clock=clock)
    present, gone = await swu.tunnel(epdg.addresses[0]), await swu.tunnel(epdg.addresses[0], ue(OTHER))
    gone.abandon()
    await clock.advance(100)
    await until(lambda: {session["imsi"] for session in lab.core.sessions()} == {present.ue.imsi})
    await clock.advance(10)
    assert (present.is_up, len(epdg.ike_sas)) == (True, 1)


async def test_the_ue_ends_the_tunnel_to_an_epdg_that_is_gone(swu, clock):
    epdg, swu.environment.clock = await swu.epdg(), clock
    tunnel = await swu.tunnel(epdg.addresses[0])
    await clock.advance(70)
    assert (tunnel.is_up, swu.summaries("INFORMATIONAL response") != []) == (True, True)
    epdg._sockets[0].close()
    await clock.advance(70)
    assert "did not answer a liveness check" in tunnel.problem


async def test_a_ue_that_comes_back_replaces_its_tunnels(lab, swu):
    address = (await swu.epdg()).addresses[0]
    lost = await swu.tunnel(address, pdn=PdnRequest(emergency=True))
    assert (await swu.tunnel(address, pdn=PdnRequest(emergency=True, is_only_tunnel=True))).is_up
    await until(lambda: not lost.is_up)
    assert lab.core.findings() == []


async def test_unfinished_sas_are_bounded_and_expire(swu, clock):
    epdg = await swu.epdg(clock=clock, cookies_from=3)
    await swu.tunnel(epdg.addresses[0])
    request = next(swu.environment.journal.after()).wire()
    with socket.socket(type=socket.SOCK_DGRAM) as flooder:
        flooder.setblocking(False)
        for _ in range(10):
            flooder.sendto(bytes(4) + os.urandom(8) + request[12:], epdg.addresses[0])
            await asyncio.get_running_loop().sock_recv(flooder, 2000)
    assert len(epdg.ike_sas) == 1 + 3
    assert (await swu.tunnel(epdg.addresses[0], ue(OTHER))).is_up
    await clock.advance(25)
    assert len(epdg.ike_sas) == 2
