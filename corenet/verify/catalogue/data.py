"""Packets through the tunnel: those that must pass, on which bearer, and those that must not."""

import time

from corenet.protocols.gtp.values import unpack_address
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
_VOICE, _OTHER_VOICE, _SIGNALLING = (40_000, 50_000), (40_002, 50_002), (5060, 5060)  # the UE's port, and the far one
_ESP_SUITES = {
    "AES-CBC-128 with SHA-1": ("aes128", "sha1"),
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
    """Packets of 1,280 octets pass both ways, and should up to the APN's MTU."""
    traffic = working(lab)
    versions = [4] * bool(traffic.tunnel.ipv4) + [6] * bool(traffic.tunnel.ipv6)
    for version in versions:
        traffic.ping(version, min(_LEAST_MTU, traffic.apn.mtu))
    with lab.advised("RFC 4301 8"):
        for version in versions:
            traffic.ping(version, traffic.apn.mtu)


@scenario("TS 33.402 8.2.4.2", needs=PACKETS)
def esp_algorithms(lab: Lab) -> None:
    """Each ESP suite that the ePDG agrees to carries packets: AES-CBC with SHA-1 or SHA-2, and AES-GCM."""
    agreed = 0
    for name, (cipher, integrity) in _ESP_SUITES.items():
        tunnel = lab.attach(lab.subscriber(), claims_nat=True, esp_algorithms=Algorithms((cipher,), (integrity,)))
        if tunnel.ike.error is None:
            tunnel.expect_success()
            Traffic(lab, tunnel).ping(when=f"under {name}")
            agreed += 1
    lab.require(agreed, "the ePDG agrees to none of them")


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

    def count() -> int:
        default, *dedicated = (bearer["uplink_packets"] for bearer in traffic.bearers())
        return int(sum(dedicated) if is_dedicated else default)

    deadline, before = time.monotonic() + lab.timeout, count()
    traffic.echo_udp(ports=ports)
    while count() == before and time.monotonic() < deadline:
        time.sleep(_INTERVAL)
        traffic.echo_udp(ports=ports)
    fits = "fits the dedicated bearer's TFT" if is_dedicated else "fits no TFT"
    lab.require(count() > before, f"UDP to port {ports[1]} {fits}, and has reached the PGW on the other bearer")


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
    sender, victim = working(lab), working(lab)
    forged = victim.echo_request()
    sender.send(forged)
    sender.settle()
    with required_by(_ROUTING):
        lab.require(not victim.received(forged.payload[8:]), "the ePDG has forwarded it on the other caller's bearer")
    is_forwarded, text = sender.count("dropped_packets"), "the ePDG has forwarded it to the PGW"
    if admits(sender.ike.children.all[-1].traffic.own, forged.source, forged.protocol, None):
        with lab.advised("RFC 3948 3.1.1"):
            lab.require(not is_forwarded, f"{text}; its TSi allows more than the UE's own address")
    else:
        lab.require(not is_forwarded, f"{text}, though its source is outside TSi")


@scenario("RFC 4303 3.4.3", needs=PACKETS)
def replayed_packet(lab: Lab) -> None:
    """An ESP packet that comes late is forwarded, and one that comes again should not be."""
    traffic = working(lab)
    request = traffic.echo_request()
    wire = traffic.on_loop(lambda: traffic.ike.children.seal(request))
    traffic.ping()
    for summary in ("which another has overtaken", "again"):
        traffic.transmit(wire, summary)
        traffic.settle()
    answers = traffic.received(request.payload[8:])
    if not answers and len(traffic.ike.child_keys) > 1:
        lab.skip("the ePDG has rekeyed the child SA meanwhile; give it a longer lifetime")
    lab.require(answers, "the ePDG has dropped a packet that one other had overtaken; the window is at least 32")
    with lab.advised("RFC 4303 3.4.3"):  # a receiver must have the service, and may leave it off
        lab.require(answers == 1, "the ePDG has forwarded the same ESP packet twice; turn its anti-replay service on")


@scenario("RFC 4303 3.4.4", needs=PACKETS)
def forged_packet(lab: Lab) -> None:
    """An ESP packet with a wrong ICV is not forwarded, and the tunnel stays."""
    traffic = working(lab)
    request = traffic.echo_request()
    wire = traffic.on_loop(lambda: traffic.ike.children.seal(request))
    traffic.transmit(wire[:-1] + bytes([wire[-1] ^ 1]), "with a wrong ICV")
    traffic.settle()
    lab.require(not traffic.received(request.payload[8:]), "the ePDG has forwarded it")


@scenario(RELAYING, needs=PACKETS)
def between_callers(lab: Lab) -> None:
    """A packet for another caller goes to the PGW, and not straight into that caller's tunnel."""
    sender, other, data = working(lab), working(lab), token()
    before = other.count("downlink_packets")
    sender.send(icmp.echo_request(sender.ends()[0], other.ends()[0], data))
    sender.settle()
    is_routed_by_pgw = other.count("downlink_packets") > before  # as it may be with a TUN device
    lab.require(
        is_routed_by_pgw or not other.received(data), "it has reached the other caller, and not through the PGW"
    )


def _require_no_packet(lab: Lab, released: Traffic, teid: int, other: Traffic) -> None:
    """Sends a packet in an ended tunnel, from the port that it had. The PGW would journal it for its TEID."""
    link = released.ike.link
    other.settle()
    released.on_loop(lambda: link.rebind(link.exchanges.path.local))
    released.send(released.echo_request())
    other.settle()
    drops = [one["reason"] for one in lab.core.journal(message="G-PDU", kind="decision", after=lab.first_seq)]
    lab.require(not any(f"TEID {teid:#x} " in reason for reason in drops), "the ePDG has forwarded one to the PGW")


@scenario("TS 24.302 7.4.3", needs=PACKETS)
def packets_after_release(lab: Lab) -> None:
    """When the UE or the network has ended a tunnel, no packet of it is forwarded."""
    by_ue, by_network, other = working(lab), working(lab), working(lab)
    teids = [traffic.bearers()[0]["teid"] for traffic in (by_ue, by_network)]
    by_ue.tunnel.close()
    by_ue.tunnel.expect("S2b", "Delete Session Response")
    _require_no_packet(lab, by_ue, teids[0], other)
    require_answer(lab, by_network.tunnel.act("release"), ACCEPTED)
    by_network.tunnel.expect_deletion()
    _require_no_packet(lab, by_network, teids[1], other)
