"""Packets through the tunnel: those that must pass, on which bearer, and those that must not."""

import time
from collections.abc import Callable

from corenet.protocols.esp.association import SPI_SIZE, sequence_of
from corenet.protocols.gtp.values import unpack_address
from corenet.protocols.ikev2.numbers import Notice
from corenet.protocols.ikev2.selectors import admits
from corenet.protocols.ikev2.suites import Algorithms
from corenet.protocols.ip import icmp
from corenet.transport.esp import has_raw_sockets
from corenet.verify.catalogue.steps import ACCEPTED, UNAUTHENTICATED, require_answer, required_by, under_case
from corenet.verify.catalogue.traffic import PACKETS, RELAYING, Traffic, connect, token, working
from corenet.verify.definition import scenario
from corenet.verify.lab import Lab

_BEARERS, _ROUTING = "dedicated-bearers", "TS 23.402 4.10.5.1"
_LEAST_MTU, _INTERVAL = 1280, 0.2  # octets; seconds
_RUN, _FAR_AHEAD, _CONSPICUOUS = 6, 100_000, 1000  # packets; sequence numbers; octets that no few pings add up to
_LONGEST_PAUSE = 2  # seconds
_VOICE, _OTHER_VOICE, _SIGNALLING = (40_000, 50_000), (40_002, 50_002), (5060, 5060)  # the UE's port, and the far one
_ESP_SUITES = {
    "AES-CBC-128 with SHA-1": ("aes128", "sha1"),
    "AES-CBC-128 with SHA-256": ("aes128", "sha256"),
    "AES-CBC-256 with SHA-256": ("aes256", "sha256"),
    "AES-CBC-256 with SHA-512": ("aes256", "sha512"),
    "AES-GCM-128": ("aes128gcm16", "sha256"),
    "AES-GCM-256": ("aes256gcm16", "sha256"),
}


def _both_ways(traffic: Traffic, version: int | None = None) -> None:
    traffic.ping(version)
    traffic.echo_udp(version)
    for protocol in ("icmp", "udp"):
        traffic.receive_from_pgw(protocol, version)


@scenario(RELAYING, needs=PACKETS)
def ipv4_packets(lab: Lab) -> None:
    """Ping and UDP pass both ways on IPv4."""
    if lab.operator.apns[lab.apns[0]].ipv4_pool is None:
        lab.skip("the APN has no IPv4 pool")
    _both_ways(connect(lab, ipv6=False), 4)


@scenario(RELAYING, needs=(PACKETS, "ipv6"))
def ipv6_packets(lab: Lab) -> None:
    """Ping and UDP pass both ways on IPv6."""
    if lab.operator.apns[lab.apns[0]].ipv6_pool is None:
        lab.skip("the APN has no IPv6 pool")
    _both_ways(connect(lab, ipv4=False), 6)


@scenario(RELAYING, needs=(PACKETS, "ipv6"))
def dual_stack_packets(lab: Lab) -> None:
    """One tunnel carries IPv4 and IPv6."""
    traffic = connect(lab)
    for version in (4, 6, 4):
        traffic.ping(version)


@scenario(RELAYING, needs=PACKETS)
def downlink_first(lab: Lab) -> None:
    """A packet reaches a UE that has sent none."""
    connect(lab).receive_from_pgw("udp")


@scenario(RELAYING, needs=PACKETS)
def full_size_packets(lab: Lab) -> None:
    """IPv6 packets of 1,280 octets pass both ways. Others up to the APN's MTU pass, or ICMP says they are too big."""
    traffic = working(lab)
    versions = [4] * bool(traffic.tunnel.ipv4) + [6] * bool(traffic.tunnel.ipv6)
    for version in versions:
        traffic.ping(version, min(_LEAST_MTU, traffic.apn.mtu), may_be_too_big=version == 4)
    with lab.advised("RFC 4301 8.2.1"):
        for version in versions:
            traffic.ping(version, traffic.apn.mtu, may_be_too_big=True)


@scenario("TS 33.402 8.2.4.2", needs=PACKETS)
def esp_algorithms(lab: Lab) -> None:
    """Each ESP suite that the ePDG agrees to carries packets: AES-CBC with SHA-1 or SHA-2, and AES-GCM."""
    agreed = 0
    for name, (cipher, integrity) in _ESP_SUITES.items():
        tunnel = lab.attach(lab.subscriber(), claims_nat=True, esp_algorithms=Algorithms((cipher,), (integrity,)))
        if tunnel.ike.error is None:
            tunnel.expect_success()
            Traffic(lab, tunnel).ping(when=f"under {name}")
            tunnel.close()  # lest a mix-up of tunnels be blamed on the next suite
            agreed += 1
        elif tunnel.ike.error != Notice.NO_PROPOSAL_CHOSEN:
            with lab.advised("RFC 7296 2.7"):
                raise AssertionError(f"{name} is refused with {tunnel.error}, and not with NO_PROPOSAL_CHOSEN")
    if not agreed:
        working(lab)  # with the suite that it picks from all of the UE's


@scenario("RFC 7296 2.23", needs=PACKETS)
def plain_esp(lab: Lab) -> None:
    """Without a NAT, ESP passes outside UDP."""
    if not has_raw_sockets():
        lab.skip("it takes a raw socket, and so privileges")
    traffic = connect(lab, claims_nat=False)
    if traffic.ike.children.raw is None:
        lab.skip("there is a NAT on the way, or the ePDG feigns one")
    traffic.ping(when="outside UDP")


def _flow(traffic: Traffic, ports: tuple[int, int]) -> list[str]:
    return [f"permit out 17 from {unpack_address(traffic.ends()[1])} {ports[1]} to assigned {ports[0]}"]


def _require_bearer(lab: Lab, traffic: Traffic, ports: tuple[int, int], is_dedicated: bool) -> None:
    """Requires a UDP flow to be echoed, and its uplink to take the dedicated bearer or else the default one.

    An ePDG may change its data path a moment after its response.
    """

    def count(on_dedicated: bool = is_dedicated) -> int:
        default, *dedicated = (bearer["uplink_packets"] + bearer["dropped_packets"] for bearer in traffic.bearers())
        return int(sum(dedicated) if on_dedicated else default)

    deadline, before = time.monotonic() + lab.timeout, count()
    traffic.echo_udp(ports=ports)
    while count() == before and time.monotonic() < deadline:
        time.sleep(_INTERVAL)
        traffic.echo_udp(ports=ports)
    fits = "fits the dedicated bearer's TFT" if is_dedicated else "fits no TFT"
    lab.require(count() > before, f"UDP to port {ports[1]} {fits}, and has reached the PGW on the other bearer")
    astray = count(not is_dedicated)
    for _ in range(_RUN):
        traffic.echo_udp(ports=ports)
    lab.require(count(not is_dedicated) == astray, f"UDP to port {ports[1]} {fits}, and has taken both bearers")


def _with_voice_bearer(lab: Lab) -> Traffic:
    traffic = working(lab)
    require_answer(lab, traffic.tunnel.act("create-bearer", qci=1, flows=_flow(traffic, _VOICE)), ACCEPTED)
    return traffic


@scenario(_ROUTING, needs=(PACKETS, _BEARERS))
def voice_bearer_packets(lab: Lab) -> None:
    """A voice flow takes its dedicated bearer both ways, and other packets the default one."""
    traffic = _with_voice_bearer(lab)
    _require_bearer(lab, traffic, _VOICE, is_dedicated=True)
    _require_bearer(lab, traffic, _SIGNALLING, is_dedicated=False)


@scenario(_ROUTING, needs=(PACKETS, _BEARERS))
def changed_bearer_packets(lab: Lab) -> None:
    """Uplink follows a change of the TFT, and returns to the default bearer when the dedicated one is deleted."""
    traffic = _with_voice_bearer(lab)
    require_answer(lab, traffic.tunnel.act("update-bearer", flows=_flow(traffic, _OTHER_VOICE)), ACCEPTED)
    _require_bearer(lab, traffic, _OTHER_VOICE, is_dedicated=True)
    _require_bearer(lab, traffic, _VOICE, is_dedicated=False)
    require_answer(lab, traffic.tunnel.act("delete-bearer"), ACCEPTED)
    _require_bearer(lab, traffic, _OTHER_VOICE, is_dedicated=False)


@scenario("TS 23.402 7.2.5", needs=(PACKETS, *UNAUTHENTICATED))
def unauthenticated_packets(lab: Lab) -> None:
    """The packets of an emergency caller without a UICC pass both ways."""
    under_case(lab, "d")
    _both_ways(connect(lab, lab.ue_without_uicc(), emergency=True))


@scenario("RFC 4301 5.2", needs=PACKETS)
def spoofed_source(lab: Lab) -> None:
    """A packet with another caller's address as its source is not forwarded."""
    victim, sender = working(lab), working(lab)
    forged, before = victim.echo_request(), victim.count("uplink_packets")
    sender.send(forged)
    sender.settle()
    with required_by(_ROUTING):
        on_other_bearer = "the ePDG has forwarded it on the other caller's bearer"
        lab.require(victim.count("uplink_packets") == before, on_other_bearer)  # wherever the answer has gone
        victim.settle()
        lab.require(not victim.replies_to(forged), on_other_bearer)
    is_forwarded, text = sender.count("dropped_packets"), "the ePDG has forwarded it to the PGW"
    if admits(sender.ike.child_keys[-1].traffic.own, forged.source, forged.protocol, None):
        with lab.advised("RFC 3948 3.1.1"):
            lab.require(not is_forwarded, f"{text}; its TSi allows more than the UE's own address")
    else:
        lab.require(not is_forwarded, f"{text}, though its source is outside TSi")


@scenario("RFC 4303 3.4.3", needs=PACKETS)
def replayed_packet(lab: Lab) -> None:
    """An ESP packet that comes late is forwarded, and one that comes again should not be."""
    traffic = working(lab)
    request = traffic.echo_request()
    wire = traffic.seal(request)
    traffic.ping()
    for summary in ("which another has overtaken", "again"):
        traffic.transmit(wire, summary)
        traffic.settle()
    answers = traffic.replies_to(request)
    if not answers and len(traffic.ike.child_keys) > 1:
        lab.skip("the ePDG has rekeyed the child SA meanwhile; give it a longer lifetime")
    lab.require(answers, "the ePDG has dropped a packet that one other had overtaken; the window is at least 32")
    with lab.advised("RFC 4303 3.4.3"):  # a receiver must have the service, and may leave it off
        lab.require(answers == 1, "the ePDG has forwarded the same ESP packet twice; turn its anti-replay service on")


@scenario("RFC 4303 3.4.4", needs=PACKETS)
def forged_packet(lab: Lab) -> None:
    """An ESP packet with a wrong ICV is not forwarded and does not move the replay window, and the tunnel stays."""
    traffic = working(lab)
    request = traffic.echo_request()
    wire = traffic.seal(request)
    traffic.transmit(wire[:-1] + bytes([wire[-1] ^ 1]), "with a wrong ICV")
    traffic.settle()
    lab.require(not traffic.replies_to(request), "the ePDG has forwarded it")
    ahead = (sequence_of(wire) + _FAR_AHEAD).to_bytes(4)
    traffic.transmit(wire[:SPI_SIZE] + ahead + wire[SPI_SIZE + len(ahead) :], "far ahead, with a wrong ICV")
    with required_by("RFC 4303 3.4.3"):
        traffic.ping(when="after a forged packet with a high sequence number")


@scenario(RELAYING, needs=PACKETS)
def between_callers(lab: Lab) -> None:
    """A packet for another caller should go to the PGW, and does not go straight into that caller's tunnel."""
    sender, other = working(lab), working(lab)
    packet = icmp.echo_request(sender.ends()[0], other.ends()[0], token().ljust(_CONSPICUOUS))
    sender.skip_unless_allowed(packet.destination)
    uplink, downlink = sender.count("uplink_octets"), other.count("downlink_octets")
    sender.send(packet)
    sender.settle()
    other.settle()
    is_routed_by_pgw = other.count("downlink_octets") - downlink > _CONSPICUOUS  # as it may be with a TUN device
    lab.require(
        is_routed_by_pgw or not other.received(packet), "it has reached the other caller, and not through the PGW"
    )
    with lab.advised(RELAYING):  # an operator may forbid such traffic
        lab.require(sender.count("uplink_octets") - uplink > _CONSPICUOUS, "it has not reached the PGW")


def _release_by_ue(lab: Lab, traffic: Traffic) -> None:
    traffic.tunnel.close()
    traffic.tunnel.expect("S2b", "Delete Session Response")


def _release_by_network(lab: Lab, traffic: Traffic) -> None:
    require_answer(lab, traffic.tunnel.act("release"), ACCEPTED)
    traffic.tunnel.expect_deletion()


def _forwards_after(lab: Lab, release: Callable[[Lab, Traffic], None], pause: float, other: Traffic) -> bool:
    """Ends a new tunnel, and sends a packet in it from the port that it had. The PGW would journal it for its TEID."""
    traffic = working(lab)
    link, teid = traffic.ike.link, traffic.bearers()[0]["teid"]
    wire = traffic.seal(traffic.echo_request())  # now, since the ePDG may end the tunnel by deleting the child SA
    release(lab, traffic)
    time.sleep(pause)
    other.settle()
    traffic.on_loop(lambda: link.rebind(link.exchanges.path.local))
    traffic.transmit(wire, "after the release")
    other.settle()
    drops = [one["reason"] for one in lab.core.journal(message="G-PDU", kind="decision", after=lab.first_seq)]
    return any(f"TEID {teid:#x} " in reason for reason in drops)


@scenario("TS 24.302 7.4.3", needs=PACKETS)
def packets_after_release(lab: Lab) -> None:
    """When the UE or the network has ended a tunnel, no packet of it is forwarded."""
    other, pause = working(lab), min(lab.timeout, _LONGEST_PAUSE)
    for release in (_release_by_ue, _release_by_network):
        # An ePDG may clear its data path a moment after its response.
        is_forwarded = all(_forwards_after(lab, release, seconds, other) for seconds in (0, pause))
        lab.require(not is_forwarded, f"the ePDG has forwarded one to the PGW, {pause:g} s after the release")
