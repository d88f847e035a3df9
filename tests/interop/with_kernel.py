"""Tests that make devices or take well-known ports. `test_namespaces.py` gives them a network namespace."""

import asyncio
import socket
import subprocess
import sys

import pytest

from corenet import Core
from corenet.errors import StartupError
from corenet.nodes.pgw.user_plane.tun import Tun
from corenet.nodes.session_directory import Inapplicable
from corenet.protocols.gtp.tft import DOWNLINK
from corenet.protocols.gtp.values import pack_address
from tests.support.clock import until
from tests.support.lab import profile
from tests.support.namespace import enter_namespace, ip
from tests.support.tunnel import TunnelEnd, discards, downlink, g_pdu, ping, udp

DEVICE = "corenet0"


def addresses(device=DEVICE):
    return set(ip(f"-brief address show dev {device} scope global").split()[2:])


def written_to_device():
    line = next(line for line in ip(f"-oneline -statistics link show {DEVICE}").split("\\")[3:] if line.strip())
    return int(line.split()[1])


@pytest.fixture(autouse=True)
def namespace():
    enter_namespace()


def server(host, port):
    bound = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    bound.setblocking(False)
    bound.bind((host, port))
    return bound


async def receive(bound):
    return await asyncio.wait_for(asyncio.get_running_loop().sock_recvfrom(bound, 65535), 10)


@pytest.mark.parametrize("host", ["10.16.0.1", "fd00:0:10::1", "192.0.2.10", "2001:db8::10"])
async def test_a_ping_and_a_datagram_cross_the_tunnel_to_the_device(start, host):
    lab = await start(tun=DEVICE)
    if host.endswith("10"):
        ip(f"address add {host} dev {DEVICE}" + " nodad" * (":" in host))
    end = TunnelEnd(lab)
    connection = await end.attach()
    own = connection.addresses[":" in host]

    end.send(g_pdu(connection.teid, ping(own, host)))
    pong = await end.packet()
    assert (pong.source, pong.payload[0], pong.payload[8:]) == (pack_address(host), 129 * (":" in host), b"odd")
    assert written_to_device() == 1

    voice = end.add_bearer(connection, 6, (1, "permit out 17 from any 5060 to assigned", DOWNLINK))
    with server(host, 5060) as sip:
        end.send(g_pdu(connection.teid, udp(own, host, (40000, 5060))))
        data, sender = await receive(sip)
        assert (data, sender[:2]) == (b"odd", (own, 40000))
        sip.sendto(bytes(2000), sender)
        fragments = [await end.packet(voice.peer.teid) for _ in range(2)]
    assert [packet.ports for packet in fragments] == [(5060, 40000), None]
    assert discards(lab) == []


async def test_nothing_forbidden_crosses_the_device(start):
    lab = await start(tun=DEVICE)
    end = TunnelEnd(lab)
    connection = await end.attach(emergency=True)
    await end.answers(
        *(g_pdu(connection.teid, p) for p in (ping("10.48.0.9", "10.48.0.1"), ping("10.48.0.2", "10.16.0.1")))
    )
    assert written_to_device() == 0

    with server("10.16.0.1", 0) as stranger, server("10.48.0.1", 0) as gateway:
        stranger.sendto(b"no", (connection.ipv4, 9))
        gateway.sendto(b"nobody", ("10.48.0.9", 9))
        gateway.sendto(b"yes", (connection.ipv4, 9))
        assert (await end.packet()).payload[8:] == b"yes"
    assert "for no connection" in discards(lab)[-1]["reason"]


async def test_a_tunnel_is_not_routed_into_itself(start):
    lab = await start(tun=DEVICE)
    connection = await TunnelEnd(lab).attach(host="10.16.0.2")
    with pytest.raises(Inapplicable, match="address of a UE"):
        await downlink(lab, connection)


async def test_routes_follow_the_profile_and_stay_while_in_use(start, clock):
    lab = await start(tun=DEVICE, clock=clock)
    await TunnelEnd(lab).attach()
    before = addresses()
    lab.core.use_profile(profile(apns={"ims": {"ipv4_pool": "10.99.0.0/24"}, "sos": {"ipv4_pool": "10.98.0.0/24"}}))
    await clock.advance(1)
    assert (addresses() - before, before - addresses()) == ({"10.99.0.1/24", "10.98.0.1/24"}, {"10.48.0.1/12"})


async def test_a_device_that_was_there_keeps_its_own_addresses():
    ip("tuntap add kept mode tun")
    ip("address add 10.16.0.1/12 dev kept")
    async with Core(tun="kept"):
        assert len(addresses("kept")) == 6
    assert addresses("kept") == {"10.16.0.1/12"}
    ip("link delete kept")


async def test_the_core_goes_on_when_its_device_is_deleted(start, caplog):
    lab = await start(tun=DEVICE)
    end = TunnelEnd(lab)
    connection = await end.attach()
    ip(f"link delete {DEVICE}")
    await until(lambda: "is gone" in caplog.text)
    assert await end.answers(g_pdu(connection.teid, ping(connection.ipv4, "10.16.0.1"))) == []
    assert "did not take" in discards(lab)[-1]["reason"]
    assert caplog.text.count("is gone") == 1


@pytest.mark.parametrize(("name", "cause"), [("lo", "another kind"), (DEVICE, "has it open"), ("a/b", "15 letters")])
async def test_a_device_that_cannot_be_used(start, name, cause):
    await start(tun=DEVICE)
    with pytest.raises(StartupError, match=cause):
        await Core(tun=name).__aenter__()


def test_without_privileges_a_device_must_be_prepared():
    script = (
        "import asyncio, corenet\nasync def main():\n async with corenet.Core(tun='given'): pass\nasyncio.run(main())"
    )
    command = ["setpriv", "--bounding-set=-net_admin", "--inh-caps=-net_admin", sys.executable, "-c", script]
    refused = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert "StartupError: cannot use the TUN device 'given': that needs CAP_NET_ADMIN" in refused.stderr

    for advice in refused.stderr.rpartition("have root run: ")[2].split("&&"):
        ip(advice.strip().removeprefix("ip "))
    started = subprocess.run(command, capture_output=True, text=True, timeout=60)
    ip("link delete given")
    assert started.returncode == 0
    assert "ip address add 10.16.0.1/12 dev given" in started.stderr


async def test_the_kernel_as_a_ue_configures_itself_and_gets_its_echo(start):
    lab = await start()
    end = TunnelEnd(lab)
    connection = await end.attach()
    handset = Tun("ue0", lambda packet: end.send(g_pdu(connection.teid, packet)))
    loop = asyncio.get_running_loop()
    loop.add_reader(end.socket, lambda: handset.write(end.socket.recv(65535)[8:]))
    try:
        ip(f"address add {connection.ipv4}/12 dev ue0")
        await until(lambda: "fd00:0:10:1:" in ip("-6 address show dev ue0 -tentative"))
        assert "via fe80::1 dev ue0" in ip("-6 route show default")
        assert "mtu 1400" in ip("-6 route show default")
        for own, host in (("0.0.0.0", "10.16.0.1"), ("::", "2001:db8::10")):
            with server(own, 6000) as client:
                client.sendto(b"odd", (host, 7))
                assert (await receive(client))[0] == b"odd"
        traffic = connection.bearers[5].traffic
        before = traffic.uplink_octets
        await downlink(lab, connection, protocol="icmp", payload="x" * 1000)
        await until(lambda: traffic.uplink_octets - before >= 1028)
        assert traffic.dropped_packets == 0
    finally:
        loop.remove_reader(end.socket)
        handset.close()


@pytest.mark.parametrize(
    ("bound", "host"), [("127.0.0.1", "127.0.0.1"), ("0.0.0.0", "127.0.0.1"), ("[::]", "127.0.0.1"), ("::1", "::1")]
)
async def test_a_gateway_at_the_pgw_s_own_address_is_answered_at_its_source_port(start, bound, host):
    lab = await start(bind=bound, free_ports=False, listen={"http": "127.0.0.1:0"}, advertise=host)
    end = TunnelEnd(lab, (host, 0), host)
    connection = await end.attach()
    with pytest.raises(Inapplicable, match="own socket"):
        await downlink(lab, connection)
    assert len(await end.answers(g_pdu(connection.teid, ping(connection.ipv4, "10.16.0.1")))) == 1


async def test_a_wildcard_socket_sends_from_the_address_that_the_gateway_reached(start):
    lab = await start(listen={"pgw": "127.0.0.7:0", "pgw-u": "0.0.0.0:0"})
    end = TunnelEnd(lab, pgw_host="127.0.0.7")
    connection = await end.attach()
    await downlink(lab, connection)
    assert (await receive(end.socket))[1] == end.pgw
