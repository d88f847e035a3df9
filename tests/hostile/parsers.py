"""Every parser of ours by itself: a sound input, and the one error that it may raise."""

import json
from contextlib import suppress

from corenet.access.ue.connection_mode import TrustedAccess
from corenet.access.ue.eap_peer import EapPeer
from corenet.core.wiring import read_connections
from corenet.errors import ProfileError, StartupError
from corenet.journal.diameter_view import DiameterView
from corenet.journal.dns_view import DnsView
from corenet.journal.gtp_view import GtpView
from corenet.journal.ike_view import IkeView
from corenet.journal.radius_view import RadiusView
from corenet.nodes.catalogue import NODES
from corenet.profile import load_profile, parse_profile, patch_profile
from corenet.profile.document import read_document
from corenet.profile.subscriber_files import read_subscribers
from corenet.protocols import dns, dns_names, identity, radius
from corenet.protocols.diameter import codec
from corenet.protocols.eap.aka import At, build
from corenet.protocols.eap.describe import describe
from corenet.protocols.eap.packet import EapError
from corenet.protocols.eap.twan import standard_twan_codec
from corenet.protocols.esp.association import Association, EspError
from corenet.protocols.esp.child_sa import ChildSa, Traffic
from corenet.protocols.gtp import codec as gtp_codec
from corenet.protocols.gtp import gtp_u, pco, tft
from corenet.protocols.gtp.message import Message as GtpMessage
from corenet.protocols.gtp.values import FORMATS
from corenet.protocols.ikev2 import swu
from corenet.protocols.ikev2.message import Header, in_clear, read_clear
from corenet.protocols.ikev2.numbers import IkeError
from corenet.protocols.ikev2.payloads import Config, Delete, Notify, TsInitiator
from corenet.protocols.ikev2.suites import CIPHERS, HASHES, Algorithms
from corenet.protocols.ip import icmp
from corenet.protocols.ip import packet as ip
from corenet.protocols.ip.describe import describe as describe_packet
from corenet.store import archive, records
from corenet.transport.targets import Target
from tests.support import tunnel
from tests.support.lab import IMEI, KEYS, ORDINARY, REALM
from tests.support.peers import DICTIONARY, RawDiameter, create_session_ies, encode
from tests.support.subscribers import checked_subscribers
from tests.support.trusted import phone

_TWAN, _PROFILE = standard_twan_codec(), load_profile("default")
_SUBSCRIBER = f"{{imsi: '{ORDINARY}', k: {KEYS['k']}, opc: {KEYS['opc']}, sqn: 32, count: 1}}"
_MODE = _TWAN.mode_message("SCM_REQUEST", {"CONNECTIVITY_TYPE": "pdn", "APN": "ims", "PDN_TYPE": "ipv4v6"})
_OFFER = _TWAN.mode_message("CONNECTION_CAPABILITY", {"CONNECTION_MODE_CAPABILITY": frozenset(["scm", "emergency"])})
_PROFILE_TEXT = f"""extends: default
emergency: {{case: c, pgw: 192.0.2.1, ambr: {{uplink: 1.5 Mbps}}}}
apns: {{x: &x {{ipv4_pool: 10.200.0.0/24, ipv6_pool: 'fd01::/48', dns: ['::1']}}}}
dns: {{areas: [{{tac: 0b21}}], emergency_numbers: [{{number: 112}}]}}
congestion: {{aaa: {{shed: 5, capacity: 10}}}}
equipment: {{rules: [{{range: {{first: {IMEI}, last: {IMEI}}}, status: tracked}}]}}
subscribers: [{_SUBSCRIBER}]
"""


def _shown(view, message):
    json.dumps([view.fields(message), view.summary(message), view.header(message)], allow_nan=False)


def _diameter(data):
    reader = codec.StreamReader(DICTIONARY, 65536)
    reader.feed(data)
    for message in reader.messages():
        _shown(DiameterView(DICTIONARY, _TWAN), message)


def _gtp(data):
    _shown(view := GtpView(), message := gtp_codec.decode(data))
    json.dumps(view.ies(message), allow_nan=False)


def _gtp_values(data):
    for form in FORMATS.values():
        with suppress(ValueError):
            form.decode(data)
    pco.answer_options(FORMATS["options"].decode(data), ("192.0.2.1", "::1"), ("192.0.2.2",), 1400)


def _ip(data):
    packet = ip.decode(data)
    for read in (ip.verify_checksum, ip.udp_data, icmp.type_of):
        with suppress(ip.Malformed):
            read(packet)


def _esp(data):
    """As a datagram, and as what a peer with the keys has encrypted."""
    own = swu.own_addresses(_ADDRESSES)
    for cipher, integrity in (CIPHERS["aes128"], HASHES["sha256"]), (CIPHERS["aes128gcm16"], None):
        association = Association(bytes(4), cipher, integrity, bytes(48 if integrity else 20))
        header = bytes(7) + b"\1"
        for wire in (
            data,
            association.encrypt(header, data),
            association.with_icv(header + data) if integrity else b"",
        ):
            association.window.__init__()
            with suppress(EspError):
                if packet := ChildSa(None, association, association, Traffic(own, own)).open(wire):
                    describe_packet(packet)


def _esp_seeds():
    """Each has 128 octets with its trailer: a ping, and an ICMP error from outside the selectors that quotes it."""
    for host, next_header in (bytes([10, 0, 0, 1]), 4), (b"\xfd" + bytes(14) + b"\1", 41):
        ping = icmp.echo_request(host, host, b"")
        for packet in ping, ip.build(host[::-1], host, ping.protocol, b"\3" + bytes(7) + ping.wire):
            yield packet.wire.ljust(124, b"\0") + bytes([1, 2, 2, next_header])


def _dns(data):
    _shown(DnsView(), query := dns.decode(data))
    if query.is_request:
        dns.decode(dns.encode(query.response(0)))


def _eap(data):
    json.dumps(describe(data, _TWAN))
    device = phone("scm")
    EapPeer(device, True, TrustedAccess(_TWAN, device, True)).respond(data)


def _ike(data):
    _shown(IkeView(), message := read_clear(data))
    swu.imei_in(message), swu.CallNumbers.read(data[32:])


def _names(data):
    text = data.decode(errors="replace")
    imsi = identity.imsi_in_user_name(text)
    assert imsi is None or (imsi.isascii() and imsi.isdigit())
    identity.parse_nai(text), identity.is_emergency_nai(text), identity.is_apn(identity.apn_name(text))
    identity.is_roaming(ORDINARY, text, _PROFILE.plmn.value)
    dns_names.plmn_in_epdg_name(text), dns_names.read_emergency_number_name("001", text)
    Target.from_diameter_uri(text), read_connections({"swx": text}, NODES, NODES)


def _profile(data):
    with suppress(ProfileError):
        patch_profile(_PROFILE, read_document(data.partition(b"\n")[2], "patch"))
    profile = parse_profile(read_document(data, "file"), _PROFILE)
    stored = records.decode(records.encode({records.ACTIVE_PROFILE: profile}).items())
    assert records.as_json(stored[records.ACTIVE_PROFILE]) == records.as_json(profile)


def _export(data):
    contents = archive.from_yaml(data, "file")
    assert archive.from_yaml(archive.as_yaml(contents).encode(), "again").seqs == contents.seqs


def _text(parse):
    return lambda data: parse(data.decode(errors="replace"))


def _ike_message(*payloads):
    return in_clear(Header(bytes(8), bytes(8), 35, True, False, 1), payloads).wire


def _seeds(*texts):
    return [text.encode() for text in texts]


_ADDRESSES = swu.Paa("10.0.0.1", "fd00::1", 64)
_DER = {"Terminal-Information": {"IMEI": IMEI}, "UE-Local-IP-Address": "::1", "EAP-Payload": b"\2\0\0\6\1x"}
PARSERS = {
    "Diameter": (_diameter, codec.FramingLost, [encode(RawDiameter(None, None, "a.b").request("SWm", "DER", _DER))]),
    "GTP-C": (
        _gtp,
        gtp_codec.NotGtpV2,
        [gtp_codec.encode(GtpMessage.new("Create Session Request", create_session_ies()))],
    ),
    "GTP-C values": (_gtp_values, ValueError, [bytes.fromhex("8080210a0107000a810600000000000d00000c00")]),
    "GTP-U": (lambda data: gtp_u.lost_tunnel(gtp_u.decode(data)), gtp_u.Malformed, [tunnel.error_indication(1, "::1")]),
    "IP": (
        _ip,
        ip.Malformed,
        [make(host, host) for make in (tunnel.ping, tunnel.udp) for host in ("10.0.0.1", "fd00::1")],
    ),
    "ESP": (_esp, (), list(_esp_seeds())),
    "flow": (
        _text(lambda text: tft.encode_tft((tft.PacketFilter(1, tft.Flow.parse(text, 3)),))),
        ValueError,
        _seeds("permit out 17 from 192.0.2.0/24 5060-5061 to assigned 80", "permit in ip from fd00::/64 to any"),
    ),
    "RADIUS": (
        lambda data: _shown(RadiusView(_TWAN), radius.decode(data)),
        (),
        [
            radius.encode(
                radius.Packet(1, 1, bytes(16), {"User-Name": "a", "NAS-Port-Type": 19, "EAP-Message": b"\2\0\0\4"})
            )
        ],
    ),
    "DNS": (_dns, (), [bytes.fromhex("0001010000010000000000010465706467036f726700002300010000291000000000000000")]),
    "DNS record": (
        _text(dns.read_record),
        ValueError,
        _seeds('a.org. 60 IN NAPTR 1 2 "a" "x" "" b.org.', "a. 1 IN A 10.0.0.1"),
    ),
    "EAP": (
        _eap,
        EapError,
        [
            build(
                1, 1, 50, 1, {At.RAND: bytes(16), At.AUTN: b"\x80" * 16, **_MODE, **_TWAN.device_identity(IMEI)}
            ).encode(),
            build(1, 1, 50, 12, {At.NOTIFICATION: bytes(2)}).encode(),
            *(_TWAN.limited_service(1, 1, name, _OFFER).encode() for name in ("INIT_INFO", "NOTIF")),
        ],
    ),
    "IKEv2": (
        _ike,
        IkeError,
        [
            _ike_message(
                swu.CallNumbers("001", (("112", 1),)).notify(), swu.device_identity(IMEI), swu.back_off_timer(60)
            ),
            _ike_message(Algorithms().offer(), Delete(3, (bytes(4),)), Notify(1)),
            _ike_message(
                Config(1, tuple(swu.address_attributes(_ADDRESSES))), TsInitiator(swu.own_addresses(_ADDRESSES))
            ),
        ],
    ),
    "names": (
        _names,
        StartupError,
        _seeds(
            f"0{ORDINARY}@sos.nai.{REALM}",
            f"imei{IMEI}@sos.invalid",
            "ims.mnc001.mcc001.gprs",
            "sos.police.17.sos.en.epc.mcc001.visited-country.pub.3gppnetwork.org",
            "epdg.epc.mnc001.mcc001.pub.3gppnetwork.org",
            "aaas://[::1]:5658;transport=tcp",
            "tls://host:3868?realm=a.org",
        ),
    ),
    "profile": (_profile, ProfileError, _seeds(_PROFILE_TEXT)),
    "subscriber file": (
        lambda data: checked_subscribers(read_subscribers(data, "file").document, _PROFILE),
        ProfileError,
        _seeds(f"IMSI;Ki;OPc;SQN;APN\r\n{ORDINARY};{KEYS['k']};{KEYS['opc']};0x20;ims\r\n", f"- {_SUBSCRIBER}"),
    ),
    "export": (
        _export,
        ProfileError,
        _seeds(
            f"version: 1\nsubscribers: [{_SUBSCRIBER}]\nsqns: {{'{ORDINARY}': 64}}\nrestart_counters: {{pgw: 1}}\n"
            f"equipment: [{{imei: '{IMEI}', status: tracked}}]\ndeleted_subscribers: ['001012']\nend: true"
        ),
    ),
}


class Parsers:
    """An input is the number of a parser, and what it reads."""

    def __init__(self, rig):
        self._all, self.donors = list(PARSERS.values()), {}
        self.seeds = [bytes([number]) + seed for number, (_, _, seeds) in enumerate(self._all) for seed in seeds]

    def damaged(self, data, damage):
        return data[:1] + damage.octets(data[1:])

    def take(self, data):
        parse, allowed, _ = self._all[data[0] % len(self._all) if data else 0]
        with suppress(allowed):
            parse(data[1:])
