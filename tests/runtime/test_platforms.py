"""What differs on macOS and on Windows."""

import asyncio
import socket
import struct
import sys

import pytest
from click.testing import CliRunner

from corenet import Core
from corenet.cli import main
from corenet.errors import StartupError
from corenet.transport.udp import UdpSocket


class WildcardSocket(socket.socket):
    """It listens on loopback only, and gives each datagram the in_pktinfo that the test sets."""

    def getsockname(self):
        return "0.0.0.0", super().getsockname()[1]

    def recvmsg(self, *sizes):
        data, [(level, kind, _)], flags, source = super().recvmsg(*sizes)
        return data, [(level, kind, self.info)], flags, source


@pytest.mark.parametrize(
    ("ipi_spec_dst", "ipi_addr"),
    [("0.0.0.0", "192.0.2.7"), ("192.0.2.7", "192.0.2.7"), ("192.0.2.7", "192.0.2.255")],
    ids=["macOS", "Linux", "Linux, broadcast"],
)
async def test_a_wildcard_socket_knows_the_address_that_a_datagram_came_to(ipi_spec_dst, ipi_addr):
    received, bound = asyncio.Queue(), WildcardSocket(type=socket.SOCK_DGRAM)
    bound.info = struct.pack("I4s4s", 4, socket.inet_aton(ipi_spec_dst), socket.inet_aton(ipi_addr))
    bound.bind(("127.0.0.1", 0))
    bound.setblocking(False)
    udp = UdpSocket(bound, lambda data, source, destination: received.put_nowait(destination))
    try:
        bound.sendto(b"echo", ("127.0.0.1", udp.address[1]))
        assert await asyncio.wait_for(received.get(), 5) == ("192.0.2.7", udp.address[1])
    finally:
        udp.close()


@pytest.fixture
def windows(monkeypatch):
    class Windows:
        platform = "win32"

    monkeypatch.setattr(sys.modules["corenet.runtime.platforms"], "sys", Windows)


@pytest.mark.parametrize("command", ["serve", "demo", "verify", "epdg", "dial", "load"])
def test_on_windows_a_command_that_runs_nodes_says_so_in_one_line(windows, command):
    result = CliRunner().invoke(main, [command, "--no-such-flag"])  # so that nothing starts if the check is lost
    assert (result.exit_code, len(result.output.splitlines())) == (1, 1)
    assert "cannot run on Windows; use WSL 2" in result.output


def test_on_windows_profiles_can_be_checked(windows):
    assert CliRunner().invoke(main, ["profile", "check", "default"]).exit_code == 0


async def test_on_windows_a_core_in_python_says_so(windows):
    with pytest.raises(StartupError, match="cannot run on Windows"):
        async with Core():
            pass
