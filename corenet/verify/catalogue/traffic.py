"""Steps that send packets through a tunnel, and look for them at the UE and in the PGW's counters."""

import secrets
import time
from collections.abc import Callable
from typing import Any, TypeVar

from corenet.access.ue import Ue
from corenet.access.ue.host import is_same
from corenet.errors import ApiError
from corenet.nodes.pgw.address_pools import subnet_of
from corenet.protocols.esp.association import EspError
from corenet.protocols.gtp.values import pack_address, unpack_address
from corenet.protocols.ikev2.selectors import admits
from corenet.protocols.ip import icmp
from corenet.protocols.ip.packet import Packet, build_udp
from corenet.verify.lab import Lab
from corenet.verify.tunnel import Item, Tunnel

T = TypeVar("T")

PACKETS, RELAYING = "user-plane", "TS 23.402 4.3.4"

_FIRST_INTERVAL = 0.2  # seconds; an ePDG may set up its data path a moment after IKE, and any packet may be lost
_SETTLING_TIME = 0.05
_ECHO_PORTS = (40_007, 7)


def token() -> bytes:
    return secrets.token_hex(8).encode()


def connect(lab: Lab, ue: Ue | None = None, claims_nat: bool = True, **options: Any) -> "Traffic":
    """Sets up a tunnel as from behind a NAT, so that ESP goes in UDP, which needs no privileges."""
    return Traffic(lab, lab.connect(ue or lab.subscriber(), claims_nat=claims_nat, **options))


def working(lab: Lab, **options: Any) -> "Traffic":
    """As `connect`, and a ping must pass."""
    (traffic := connect(lab, **options)).ping()
    return traffic


class Traffic:
    """The packets of one tunnel. The far end is the PGW's gateway address, which answers ping and echoes UDP."""

    def __init__(self, lab: Lab, tunnel: Tunnel) -> None:
        self._lab, self.tunnel, self.ike = lab, tunnel, tunnel.ike
        self.apn = lab.operator.apns[self._session()["apn"]]
        self.version = 4 if tunnel.ipv4 else 6  # where a step names none

    def ends(self, version: int | None = None) -> tuple[bytes, bytes]:
        """The UE's address and the gateway's."""
        version = version or self.version
        if (pool := self.apn.ipv4_pool if version == 4 else self.apn.ipv6_pool) is None:
            self._lab.skip(f"the APN has no IPv{version} pool")
        if (own := self.ike.host.address(version)) is None:
            raise AssertionError(f"the UE has no IPv{version} address")
        self.skip_unless_allowed(gateway := pack_address(subnet_of(pool)[1]))
        return own, gateway

    def skip_unless_allowed(self, far: bytes) -> None:
        """Skips if the ePDG has narrowed TSr so that it leaves the address out. A missing IP version is a finding."""
        selectors = [one for one in self.ike.child_keys[-1].traffic.far if len(one.first) == len(far)]
        if selectors and not admits(selectors, far, 0, None):
            self._lab.skip(f"the ePDG's TSr does not allow all traffic to {unpack_address(far)}; widen it for the test")

    def echo_request(self, version: int | None = None, size: int = 0) -> Packet:
        """A ping like no other, of at least `size` octets with its IP header."""
        least = icmp.echo_request(*self.ends(version), data := token())
        return icmp.echo_request(*self.ends(version), data + secrets.token_bytes(max(size - len(least.wire), 0)))

    def ping(self, version: int | None = None, size: int = 0, when: str = "", may_be_too_big: bool = False) -> None:
        """With `may_be_too_big`, an ICMP error that says so stands for the reply."""
        reply = icmp.echo_reply(request := self.echo_request(version, size))
        what = f"an IPv{request.version} ping" + f" of {size} octets" * bool(size) + f" {when}" * bool(when)

        def is_answer(packet: Packet) -> bool:
            return is_same(packet, reply) or (may_be_too_big and icmp.is_too_big(packet, request))

        self._exchange(request, is_answer, what)

    def echo_udp(self, version: int | None = None, ports: tuple[int, int] = _ECHO_PORTS) -> None:
        (own, gateway), data = self.ends(version), token()
        request, echo = build_udp(own, gateway, ports, data), build_udp(gateway, own, ports[::-1], data)

        def is_answer(packet: Packet) -> bool:
            # Behind a TUN device the host refuses the port, and quotes the datagram.
            return is_same(packet, echo) or (packet.source == gateway and icmp.is_about(packet, request))

        self._exchange(request, is_answer, f"an IPv{request.version} UDP datagram to port {ports[1]}")

    def receive_from_pgw(self, protocol: str, version: int | None = None) -> None:
        """Has the PGW send a ping or a UDP datagram, which must reach the UE as it was."""
        (own, gateway), data = self.ends(version), token()
        sent = icmp.echo_request(gateway, own, data) if protocol == "icmp" else build_udp(gateway, own, (9, 9), data)

        def send() -> None:
            try:
                self.tunnel.act("downlink", protocol=protocol, destination=unpack_address(own), payload=data.decode())
            except ApiError as error:
                if error.status != 409 or "own socket" not in str(error):
                    raise
                self._lab.skip("the ePDG has the PGW's own GTP-U address and port; give one of them another")

        if not self._repeat(send, lambda packet: is_same(packet, sent)):
            kind = "ping" if protocol == "icmp" else "UDP datagram"
            raise AssertionError(f"an IPv{sent.version} {kind} of the PGW has not reached the UE{self._instead()}")

    def send(self, packet: Packet) -> bytes:
        return self.on_loop(lambda: self.ike.link.send(packet))

    def transmit(self, wire: bytes, summary: str) -> None:
        self.on_loop(lambda: self.ike.link.transmit(wire, summary))

    def settle(self) -> None:
        """Returns when what was sent before has had its way: a later ping is back, and a moment has passed."""
        self.ping()
        time.sleep(_SETTLING_TIME)

    def received(self, packet: Packet) -> int:
        """How often the UE has got this packet. An ICMP error that quotes it does not count."""
        return self.on_loop(lambda: sum(is_same(one, packet) for one in self.ike.host.received))

    def replies_to(self, request: Packet) -> int:
        return self.received(icmp.echo_reply(request))

    def seal(self, packet: Packet) -> bytes:
        return self.on_loop(lambda: self.ike.children.seal(packet))

    def bearers(self) -> list[Item]:
        """The PGW's, with their counters. The first is the default one."""
        return list(self._session()["bearers"])

    def count(self, counter: str) -> int:
        return sum(bearer[counter] for bearer in self.bearers())

    def on_loop(self, step: Callable[[], T]) -> T:
        async def take() -> T:
            return step()

        try:
            return self._lab.run(take())
        except EspError as error:
            raise AssertionError(f"the UE cannot send: {error}") from None

    def _session(self) -> Item:
        tunnel = self.tunnel
        tunnel.look_at("S2b")
        caller: dict[str, Any] = {"imsi": tunnel.imsi} if tunnel.imsi else {"imei": tunnel.imei}
        if not (sessions := self._lab.core.sessions(interface="S2b", **caller)):
            raise AssertionError("the PGW has no connection for the tunnel")
        return sessions[-1]

    def _exchange(self, request: Packet, is_answer: Callable[[Packet], bool], what: str) -> None:
        before = self.bearers()
        if self._repeat(lambda: self.send(request), is_answer):
            return
        if not self.tunnel.is_up:
            raise AssertionError(f"{what} got no answer, and {self.tunnel.problem}")
        now = self.bearers()

        def has_grown(counter: str) -> bool:
            return bool(sum(one[counter] for one in now) > sum(one[counter] for one in before))

        if has_grown("downlink_packets"):
            raise AssertionError(f"the PGW has answered {what}, and that has not reached the UE{self._instead()}")
        if has_grown("dropped_packets") or has_grown("uplink_packets"):
            raise AssertionError(
                f"{what} has reached the PGW altered or on the wrong bearer; the ladder has its reason"
            )
        raise AssertionError(f"{what} has not reached the PGW on a bearer of its connection")

    def _repeat(self, send: Callable[[], object], is_answer: Callable[[Packet], bool]) -> bool:
        left, interval = self._lab.timeout, _FIRST_INTERVAL
        while left > 0 and self.tunnel.is_up:
            send()
            if self._lab.run(self.ike.host.expect(is_answer, min(interval, left))):
                return True
            left, interval = left - interval, 2 * interval
        return False

    def _instead(self) -> str:
        for tunnel in (self.tunnel, *self._lab.tunnels):
            if dropped := tunnel.ike.link.last_dropped:
                return f"; {'it' if tunnel is self.tunnel else 'another UE'} got ESP that it had to drop: {dropped}"
        return ""


class UnseenTraffic(Traffic):
    """Stands in where the ePDG has no S2b, so that no packet has a far end, and only signalling can be judged."""

    def __init__(self, lab: Lab, tunnel: Tunnel) -> None:
        self._lab, self.tunnel, self.ike = lab, tunnel, tunnel.ike
        tunnel.left_out.append("packets have no far end")

    def ping(self, version: int | None = None, size: int = 0, when: str = "", may_be_too_big: bool = False) -> None:
        pass

    def receive_from_pgw(self, protocol: str, version: int | None = None) -> None:
        pass
