"""The UE's findings. The reference ePDG's messages are altered before they are encrypted, or as they leave."""

import socket
from dataclasses import replace

import pytest

from corenet.access.epdg.ike_auth import Responder
from corenet.access.ue.initiator import PdnRequest
from corenet.findings.catalogue import RULES
from corenet.journal import FindingEntry
from corenet.journal.capture import capture_of
from corenet.protocols.ikev2 import message, protection
from corenet.protocols.ikev2.numbers import Exchange, Notice
from corenet.protocols.ikev2.payloads import (
    Auth,
    Config,
    Delete,
    Eap,
    IdResponder,
    KeyShare,
    Nonce,
    Notify,
    Sa,
    Selector,
    Transform,
    TsInitiator,
    TsResponder,
)
from corenet.protocols.ip.icmp import ALL_NODES, echo_request
from corenet.protocols.ip.packet import ICMP, build
from corenet.transport.udp import UdpSocket
from tests.support.clock import until
from tests.support.swu import QUICK
from tests.support.wireshark import tshark


def findings(swu):
    return [(one.rule, one.text) for one in swu.environment.journal.after() if isinstance(one, FindingEntry)]


def each(kind, change):
    return lambda payloads: [change(one) if isinstance(one, kind) else one for one in payloads]


def proposal(**changes):
    def change(sa):
        [chosen] = sa.proposals
        return Sa((chosen._replace(**{name: make(chosen) for name, make in changes.items()}),))

    return each(Sa, change)


def without(unwanted):
    return lambda payloads: [one for one in payloads if not unwanted(one)]


def beside(kind, added):
    return lambda payloads: [*payloads, added] if any(isinstance(one, kind) for one in payloads) else payloads


AES_256 = Transform(1, 12, 256)
ELSEWHERE = Selector(bytes([192, 0, 2, 1]), bytes([192, 0, 2, 9]))
OF_PAYLOADS = [
    ("ike-proposal", "has 2 proposals", each(Sa, lambda sa: Sa(sa.proposals * 2))),
    ("ike-proposal", "no proposal 7", proposal(number=lambda one: 7)),
    ("ike-proposal", "2 transforms of type ENCR", proposal(transforms=lambda one: (*one.transforms, AES_256))),
    ("ike-proposal", "has no INTEG 1", proposal(transforms=lambda one: (*one.transforms, Transform(3, 1)))),
    ("ike-proposal", "SPI is 9, which is reserved", proposal(spi=lambda one: one.spi and (9).to_bytes(4))),
    ("ike-proposal", "SPI has 8 octets", proposal(spi=lambda one: one.spi or bytes(range(8)))),
    ("ike-nonce", "has 8 octets", each(Nonce, lambda nonce: Nonce(nonce.data[:8]))),
    ("ike-nat-detection", "DESTINATION_IP is missing", without(lambda one: getattr(one, "type", 0) == 16389)),
    ("ike-nat-detection", "has 4 octets", beside(Nonce, Notify(Notice.NAT_DETECTION_SOURCE_IP, bytes(4)))),
    ("ike-authentication", "has no IDr", without(lambda one: isinstance(one, IdResponder))),
    ("ike-authentication", "has no AUTH", without(lambda one: isinstance(one, Auth) and one.kind != 2)),
    ("ike-authentication", "method 1", each(Auth, lambda auth: replace(auth, kind=1) if auth.kind == 2 else auth)),
    ("ike-configuration", "of type 3", each(Config, lambda config: replace(config, kind=3))),
    ("ike-configuration", "no address", each(Config, lambda config: replace(config, attributes=()))),
    ("ike-configuration", "IP4_DNS has 3", each(Config, lambda one: Config(2, (*one.attributes, (3, bytes(3)))))),
    ("ike-traffic-selectors", "leaves out the UE's IPv4", each(TsInitiator, lambda _: TsInitiator((ELSEWHERE,)))),
    ("ike-traffic-selectors", "TSr has no IPv6", each(TsResponder, lambda _: TsResponder((ELSEWHERE,)))),
    ("ike-notification", "Protocol ID 1", beside(Config, Notify(Notice.EMERGENCY_SUPPORT, protocol=1))),
    ("ike-notification", "BACKOFF_TIMER holds '21'", beside(Config, Notify(Notice.BACKOFF_TIMER, b"\x21"))),
    ("ike-notification", "DEVICE_IDENTITY holds '01'", beside(Config, Notify(Notice.DEVICE_IDENTITY, b"\x01"))),
    ("ike-notification", "cannot be read", beside(Config, Notify(Notice.EMERGENCY_CALL_NUMBERS, b"\x03\x01\x11"))),
    ("ike-notification", "holds '000001'", beside(Config, Notify(Notice.DEVICE_IDENTITY, b"\0\0\x01"))),
    ("ike-grammar", "payload KE, a reserved field", each(KeyShare, lambda share: replace(share, reserved=1))),
    ("ike-grammar", "more than one Nonce", beside(Nonce, Nonce(bytes(32)))),
    ("ike-grammar", "length in the EAP packet", each(Eap, lambda eap: Eap(eap.data + b"\0"))),
    ("ike-deletion", "has an SPI", beside(Config, Delete(1, (bytes(8),)))),
]
OF_CHAINS = [
    ("ike-grammar", "the critical bit", lambda chain: chain[:1] + b"\x80" + chain[2:]),
    ("ike-grammar", "a reserved bit", lambda chain: chain[:1] + b"\x01" + chain[2:]),
    ("ike-grammar", "payload SA, a reserved field", lambda chain: chain[:5] + b"\x01" + chain[6:]),
    ("ike-grammar", "3 octets follow", lambda chain: chain + bytes(3)),
    ("ike-grammar", "are left", lambda chain: chain[:-1]),
]
OF_DATAGRAMS = [  # with the marker
    ("ike-non-esp-marker", "without the non-ESP marker", lambda data: data[4:]),
    ("ike-grammar", "minor version is 1", lambda data: data[:21] + b"\x21" + data[22:]),
    ("ike-grammar", "flags 0x10", lambda data: data[:23] + bytes([data[23] | 0x10]) + data[24:]),
    ("ike-grammar", "Initiator flag", lambda data: data[:23] + bytes([data[23] | 0x08]) + data[24:]),
    ("ike-grammar", "announces", lambda data: data + b"\0"),
    ("ike-grammar", "checksum", lambda data: data[:-1] + bytes([data[-1] ^ (data[22] == Exchange.IKE_AUTH)])),
    ("ike-message-id", "message id 5", lambda data: data[:27] + b"\x05" + data[28:]),
]


def cases(table):
    return pytest.mark.parametrize(("rule", "text", "change"), table, ids=[text for _, text, _ in table])


def alter_what_the_epdg_encodes(monkeypatch, change_payloads=list, change_chain=bytes):
    """The ePDG's are the responses, since it sends no request during an attach."""
    encode_chain, in_clear, seal = message.encode_chain, message.in_clear, protection.seal

    def changed(payloads):
        first, chain = encode_chain(change_payloads(list(payloads)))
        return first, change_chain(chain)

    def altering(original, module):
        def call(*arguments):
            with monkeypatch.context() as patch:
                if next(one for one in arguments if isinstance(one, message.Header)).is_response:
                    patch.setattr(module, "encode_chain", changed)
                return original(*arguments)

        return call

    monkeypatch.setattr("corenet.access.epdg.ike_sa_init.in_clear", altering(in_clear, message))
    monkeypatch.setattr("corenet.transport.ike.seal", altering(seal, protection))


def alter_what_the_epdg_sends(monkeypatch, address, change):
    send = UdpSocket.send
    monkeypatch.setattr(
        UdpSocket, "send", lambda udp, data, *ends: send(udp, change(data) if ends[0] == address else data, *ends)
    )


async def expect_finding(swu, rule, text):
    await until(lambda: any(name == rule and text in said for name, said in findings(swu)))


async def begin(lab, prepare=lambda address: None):
    swu = lab.swu()
    prepare(address := (await swu.epdg()).addresses[0])
    swu.environment.tasks.start(swu.tunnel(address, algorithms=QUICK))
    return swu


def test_every_rule_of_ike_has_a_case():
    tested = {rule for rule, _, _ in OF_PAYLOADS + OF_CHAINS + OF_DATAGRAMS} | {"ike-source-port"}
    assert tested == {name for name in RULES if name.startswith("ike-")}


@pytest.mark.parametrize("emergency", [False, True])
async def test_the_reference_raises_none(lab, emergency):
    swu = lab.swu()
    epdg = await swu.epdg(largest_datagram=300)
    tunnel = await swu.tunnel(epdg.addresses[0], pdn=PdnRequest(emergency=emergency), is_strict=True)
    assert await tunnel.is_alive()
    await lab.act("release")
    await tunnel.ended
    assert findings(swu) == []


@cases(OF_PAYLOADS)
async def test_a_wrong_payload(lab, monkeypatch, rule, text, change):
    alter_what_the_epdg_encodes(monkeypatch, change_payloads=change)
    await expect_finding(await begin(lab), rule, text)


@cases(OF_CHAINS)
async def test_a_wrong_chain(lab, monkeypatch, rule, text, change):
    alter_what_the_epdg_encodes(monkeypatch, change_chain=change)
    await expect_finding(await begin(lab), rule, text)


@cases(OF_DATAGRAMS)
async def test_a_wrong_datagram(lab, monkeypatch, rule, text, change):
    swu = await begin(lab, lambda address: alter_what_the_epdg_sends(monkeypatch, address, change))
    await expect_finding(swu, rule, text)


async def test_a_response_from_another_port(lab, monkeypatch):
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        swu, send = lab.swu(), UdpSocket.send
        address = (await swu.epdg()).addresses[0]
        tunnel = await swu.tunnel(address)
        monkeypatch.setattr(
            UdpSocket,
            "send",
            lambda udp, data, own, far: other.sendto(data, far) if own == address else send(udp, data, own, far),
        )
        assert await tunnel.is_alive()
        await expect_finding(swu, "ike-source-port", f"from port {other.getsockname()[1]}")
        monkeypatch.undo()


async def established(lab):
    """The UEs' environment, a tunnel, and the ePDG's end of it."""
    swu = lab.swu()
    return swu, *(await swu.pair())[1:]


def request_of(ike_sa, number, payloads=(), exchange=Exchange.INFORMATIONAL, responder_spi=None):
    keys = ike_sa.exchanges.keys
    header = message.Header(keys.spis[0], responder_spi or keys.spis[1], exchange, False, False, number)
    return protection.seal(keys, header, payloads)[0]


@pytest.mark.parametrize(
    ("rule", "text", "requests"),
    [
        ("ike-message-id", "message id 1. The next is 0", [{"number": 1}]),
        ("ike-message-id", "other octets", [{"number": 0}, {"number": 0}]),
        ("ike-grammar", "with INVALID_SYNTAX", [{"number": 0, "exchange": Exchange.CREATE_CHILD_SA}]),
        ("ike-grammar", "not that of the IKE SA", [{"number": 0, "responder_spi": b"\x07" * 8}]),
    ],
)
async def test_a_wrong_request(lab, rule, text, requests):
    swu, _, ike_sa = await established(lab)
    for request in requests:
        ike_sa.exchanges.path.send(request_of(ike_sa, **request))
    await expect_finding(swu, rule, text)


async def test_a_repeated_request_and_a_notification_in_clear_are_no_findings(lab):
    swu, tunnel, ike_sa = await established(lab)
    header = message.Header(*ike_sa.exchanges.keys.spis, Exchange.INFORMATIONAL, False, True, 9)
    for wire in (*[request_of(ike_sa, 0)] * 2, message.in_clear(header, [Notify(4)]).wire):
        ike_sa.exchanges.path.send(wire)
    assert (await tunnel.is_alive(), findings(swu)) == (True, [])


async def test_a_rekeyed_sa_with_narrower_selectors(lab, monkeypatch):
    swu, tunnel, _ = await established(lab)
    alter_what_the_epdg_encodes(monkeypatch, each(TsResponder, lambda _: TsResponder((ELSEWHERE,))))
    await tunnel.rekeying.rekey_child()
    await expect_finding(swu, "ike-traffic-selectors", "TSr is narrower")


async def test_what_is_wrong_with_esp(lab):
    swu, tunnel, ike_sa = await established(lab)
    children, far = ike_sa.children, bytes([192, 0, 2, 10])
    good = children.seal(echo_request(far, tunnel.host.address(4), b""))
    for wire in (
        good,
        good,
        children.seal(echo_request(far, far, b"")),
        children.seal(echo_request(far, far, b""))[:-1],
    ):
        children.transmit(wire)
    await until(lambda: len(findings(swu)) == 3)
    assert [rule for rule, _ in findings(swu)] == ["esp-sequence", "esp-selectors", "esp-grammar"]
    assert len(tunnel.host.received) == 1


async def test_an_icmp_error_about_the_ues_packet_is_allowed_and_link_scope_only_warns(lab):
    swu, tunnel, ike_sa = await established(lab)
    child, children, own, router = tunnel.children.sending, ike_sa.children, tunnel.host.address(4), bytes([10] * 4)
    child.traffic = child.traffic._replace(far=(ELSEWHERE,))
    for packet in (
        build(router, own, ICMP, b"\x0b" + bytes(7) + echo_request(own, ELSEWHERE.first, b"").wire[:28]),
        echo_request(b"\xfe\x80" + bytes(14), ALL_NODES, b""),
        build(router, own, ICMP, b"\x0b" + bytes(7) + echo_request(own, router, b"").wire[:28]),
    ):
        children.transmit(children.seal(packet))
    await until(lambda: len(findings(swu)) == 2)
    found = [(one.rule, one.severity) for one in swu.environment.journal.after() if isinstance(one, FindingEntry)]
    assert found == [("esp-selectors", "warning"), ("esp-selectors", "error")]


async def test_a_last_auth_over_the_second_idr_is_taken_with_a_warning(lab, monkeypatch):
    octets_of = Responder._octets_of

    def over_the_apn(self, identity):
        is_last = isinstance(identity, IdResponder) and self.attachment.authenticated
        return octets_of(self, IdResponder(2, b"ims") if is_last else identity)

    monkeypatch.setattr(Responder, "_octets_of", over_the_apn)
    swu, tunnel, _ = await established(lab)
    [found] = [one for one in swu.environment.journal.after() if isinstance(one, FindingEntry)]
    assert (tunnel.is_up, found.rule, found.severity) == (True, "ike-authentication", "warning")
    assert (found.message, "a later IDr" in found.text) == ("IKE_AUTH response", True)


async def test_a_strict_ue_does_not_read_a_misframed_response_and_the_capture_has_its_octets(lab, monkeypatch):
    swu = lab.swu()
    address = (await swu.epdg()).addresses[0]
    tolerant, strict = [await swu.tunnel(address, is_strict=is_strict) for is_strict in (False, True)]
    alter_what_the_epdg_sends(monkeypatch, address, lambda data: data[4:])
    assert (await tolerant.is_alive(), await strict.is_alive()) == (True, False)
    assert f"from port {address[1]} lacks the non-ESP marker" in strict.problem
    assert [rule for rule, _ in findings(swu)] == ["ike-non-esp-marker"] * 2
    shown = tshark(capture_of(swu.environment.journal.after()), "!isakmp", "_ws.col.Protocol")
    assert shown == [("ESP",)] * 2  # as it would on port 4500
