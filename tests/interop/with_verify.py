"""A whole `corenet verify` against strongSwan, which has RADIUS and no S2b. `test_namespaces.py` runs this file.

Each verdict is pinned together with what tshark must find in that scenario's capture to justify it.
"""

import asyncio
import base64
import json
import re
from collections import defaultdict

from tests.support import strongswan
from tests.support.authority import make_certificate
from tests.support.command import run
from tests.support.namespace import enter_namespace, ip
from tests.support.strongswan import ADDRESS
from tests.support.wireshark import tshark

# A capture becomes one line for each message: "UE" or "ePDG" with these fields, or "RADIUS" with its code.
_FIELDS = {
    "exchange": "isakmp.exchangetype",
    "id": "isakmp.messageid",
    "payloads": "isakmp.typepayload",
    "notify": "isakmp.notify.msgtype",
    "idr": "isakmp.id.data.fqdn",
    "eap": "eap.code",
    "aka": "eap.aka.subtype",
    "config": "isakmp.cfg.attr.type",
    "fragment": "isakmp.frag.number",
    "cipher": "isakmp.tf.id.encr",
    "group": "isakmp.tf.id.dh",
}
ACCEPT, REJECT = "RADIUS 2", "RADIUS 3"
UP, PROVEN = r"ePDG exchange=35 .*config=1\|8\|", r"ePDG .*payloads=46\|36\|37\|39\|48 "  # IDr, CERT, AUTH and EAP
FAILURE = "ePDG .*eap=4"
UNPROVEN_FAILURE = r"ePDG .*id=0x00000001 payloads=46\|36\|48 .*eap=4"
ALIVE = [r"UE exchange=37 \S+ payloads=46$", r"ePDG exchange=37 \S+ payloads=46$"]
NEW_CHILD = r"ePDG exchange=36 .*\|44\|45"

# The verdict, and the lines that must come in this order. Every other scenario is skipped.
PINNED = {
    "tunnel-comes-up": ("pass", [UP]),
    "has-certificate": ("pass", [PROVEN]),
    "has-ipv6": ("pass", [UP]),
    "normal-attach": ("pass", ["ePDG .*eap=1 aka=1", "UE .*eap=2 aka=1", ACCEPT, "ePDG .*eap=3", UP]),
    "ipv4-only": ("pass", [r"ePDG .*config=1\|3"]),
    "ipv6-only": ("pass", ["ePDG .*config=8 "]),
    "requested-apn-in-idr": ("pass", ["UE .*idr=internet", "ePDG .*idr=internet", UP]),
    "dns-and-pcscf": ("pass", [r"ePDG .*config=\S*\|3\|20"]),
    "second-connection": ("pass", [UP, "UE .*idr=internet", UP, *ALIVE]),
    "resynchronisation": ("pass", ["UE .*aka=4", "ePDG .*aka=1", UP]),
    "fast-reauthentication": ("pass", [UP, "UE .*aka=13", ACCEPT, UP]),
    "detach": ("pass", [UP, r"UE exchange=37 \S+ payloads=46\|42", "ePDG exchange=37"]),
    "certificate": ("pass", [PROVEN, UP]),
    "eap-only": ("pass", ["UE .*notify=\\S*16417", UP]),
    "wrong-auth": ("pass", [ACCEPT, "ePDG .*notify=24$"]),
    "aes-gcm-and-ecdh": ("pass", ["ePDG exchange=34 .*cipher=20 group=19", UP]),
    "ike-retransmission": ("pass", [UP, "UE exchange=35 id=0x00000003", UP]),
    "liveness-check": ("pass", [UP, *ALIVE]),
    "fragments": ("pass", ["UE .*fragment=2", UP]),
    "nat-traversal": ("pass", [r"ePDG exchange=34 .*16388\|16389", UP]),
    "unknown-user": ("warn", [REJECT, UNPROVEN_FAILURE]),
    "wrong-key": ("pass", ["UE .*aka=2", REJECT, FAILURE]),
    "no-non-3gpp-subscription": ("warn", [REJECT, UNPROVEN_FAILURE]),
    "access-barred": ("pass", [PROVEN, REJECT, FAILURE]),
    "roaming-not-allowed": ("warn", [REJECT, UNPROVEN_FAILURE]),
    "rat-not-allowed": ("warn", [REJECT, UNPROVEN_FAILURE]),
    "hss-failure": ("warn", [REJECT, UNPROVEN_FAILURE]),
    "emergency-not-configured": ("pass", [UP, "UE .*idr=EMERGENCY.*\nePDG .*notify=24$"]),
    "imei-outside-emergency": ("pass", [REJECT, FAILURE]),
    "child-rekeying": ("pass", [UP, NEW_CHILD, NEW_CHILD, *ALIVE]),
    "ike-rekeying": ("pass", [UP, r"ePDG exchange=36 .*\|34", "UE exchange=36 id=0x00000000", NEW_CHILD, *ALIVE]),
    "mobike": ("pass", ["ePDG .*notify=\\S*16396", "UE .*notify=\\S*16400", "ePDG exchange=37 id=0x00000004"]),
    "nat-rebinding": ("pass", [UP, *ALIVE]),
    "nat-keepalive": ("pass", [UP, *ALIVE]),
    "values-on-swu": ("fail", []),
    "findings": ("pass", []),
}


def lines_by_scenario(page):
    downloads = re.findall(r'download="([^"]+)" href="data:[^,]+,([^"]*)"', page)
    files = {name: base64.b64decode(content) for name, content in downloads}
    names = [name for name in PINNED if f"{name}.pcapng" in files]
    capture, lines = b"".join(files[f"{name}.pcapng"] for name in names), defaultdict(str)
    columns = ("frame.section_number", "radius.code", "isakmp.flag_i", *_FIELDS.values())
    rows = tshark(capture, "isakmp || radius", *columns, ike_keys=files["ikev2_decryption_table"].decode())
    for section, code, is_initiator, *values in rows:
        words = (f"{name}={value}" for name, value in zip(_FIELDS, values, strict=True) if value)
        line = f"RADIUS {code}" if code else " ".join(["UE" if is_initiator in ("1", "True") else "ePDG", *words])
        lines[names[int(section) - 1]] += f"{line}\n"
    return lines


async def test_each_verdict_is_the_pinned_one_and_the_capture_bears_it_out(tmp_path):
    enter_namespace()
    ip("link add near type veth peer name far")
    for command in (f"address add {ADDRESS}/24 dev near", "link set near up", "link set far up"):
        ip(command)
    root = make_certificate(tmp_path, "root")
    certificate = make_certificate(tmp_path, "epdg", "ec", root, "ims,DNS:internet")
    suites = {"proposals": "aes128-sha256-modp2048, aes128gcm16-prfsha256-ecp256", "esp": "aes128-sha256, aes128gcm16"}
    flags = ["--epdg", ADDRESS, "--ca", root, "--aaa", "radius", "--without", "s2b,emergency,imei-signalling"]
    async with strongswan.running(tmp_path, None, certificate, name="ims", **suites) as daemon:
        with (tmp_path / "swanctl.conf").open("a") as file:  # each APN is an identity of the responder
            file.write("connections { internet : connections.swu { local { id = internet } } }\n")
        await daemon.swanctl("--load-all")
        done = await asyncio.to_thread(run, "verify", *flags, "--html", tmp_path / "page", "--json", tmp_path / "json")
    assert "RADIUS     UDP 127.0.0.1:1812, accounting 127.0.0.1:1813" in done.stdout, done.stderr
    report = json.loads((tmp_path / "json").read_text())
    verdicts = {one["name"]: one["verdict"] for one in report["scenarios"] if one["verdict"] != "skip"}
    assert verdicts == {name: verdict for name, (verdict, _) in PINNED.items()}, done.stdout
    assert (done.returncode, report["unfinished"]) == (1, None)

    lines = lines_by_scenario((tmp_path / "page").read_text())
    for name, (_, wanted) in PINNED.items():
        assert re.search(r".*\n(?:.*\n)*?".join(f"^{line}" for line in wanted), lines[name], re.M), lines[name]
    # The one failure: the UE asks for attribute 10, INTERNAL_IP6_DNS, and strongSwan has no such server to give.
    [cause] = report["causes"]
    assert "INTERNAL_IP6_DNS: expected the attribute" in cause["text"]
    asked, given = (found.split("|") for found in re.findall(r"config=(\S+)", lines["normal-attach"]))
    assert ("10" in asked, "10" in given) == (True, False)
