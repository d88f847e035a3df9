"""The EAP of a trusted WLAN, in octets written from the figures of TS 24.302 8.1.4 and 8.2, with no UE of ours."""

import logging

import pytest

from corenet import Core
from tests.support.lab import IMEI, UNKNOWN

NAI = f"imei{IMEI}@sos.invalid"
METHOD = "fe 0028af 00000002"  # expanded type, vendor 10415, EAP-3GPP-LimitedService
TRUSTED = "8b 01 0001"
SCM_EMERGENCY = "90 04 03  02 000101 010104 030101  000000"  # SCM_REQUEST: PDN, emergency attach, IPv4; 3 of padding
GRANTED = {
    "Service-Selection": "sos.mnc001.mcc001.gprs",
    "PDN-Type": 0,
    "Served-Party-IP-Address": "10.48.0.2",
    "TWAG-UP-Address": "02-00-00-00-00-FE",
}


def eap(code, identifier, data):
    data = data if isinstance(data, bytes) else bytes.fromhex(data)
    return bytes([code, identifier]) + (4 + len(data)).to_bytes(2) + data


def limited(code, identifier, message, attributes, spare="00", extensions=""):
    length = len(bytes.fromhex(attributes))
    return eap(code, identifier, f"{METHOD} {message:02x} {spare} {length:04x} {attributes} {extensions}")


class Twan:
    @classmethod
    async def open(cls, lab, nai=NAI, modes=2):
        """Returns it, and the first EAP request."""
        self = cls()
        self.peer, self.avps = (
            await lab.diameter("STa"),
            {
                "Session-Id": "raw.example.net;1",
                "Auth-Request-Type": 3,
                "User-Name": nai,
                "ANID": "WLAN",
                "DER-Flags": 0x10,
                "TWAN-Connection-Mode": modes,
                "TWAG-CP-Address": "192.0.2.7",
            },
        )
        return self, (await self.relay(eap(2, 0, b"\1" + nai.encode()))).get("EAP-Payload")

    async def relay(self, payload, avps=None):
        return await self.peer.ask("STa", "DER", self.avps | {"EAP-Payload": payload} | (avps or {}))


@pytest.mark.parametrize(("spare", "extensions", "after_notif"), [("00", "", ""), ("ff", "9001ffff 01", "aabbcc")])
async def test_an_unauthenticated_call_in_scm(lab, spare, extensions, after_notif):
    twan, offer = await Twan.open(lab)
    assert offer == limited(1, 1, 1, f"{TRUSTED}  90 02 01  01 050109  00")  # CONNECTION_CAPABILITY: SCM and ES
    request = limited(2, 1, 1, SCM_EMERGENCY, spare, extensions)
    assert (await twan.relay(request)).get("TWAN-Connectivity-Parameters") == {"Connectivity-Flags": 1, "PDN-Type": 0}

    notif = await twan.relay(request, {"DER-Flags": 0x12, "TWAN-Connectivity-Parameters": GRANTED})
    apn = "03736f73 066d6e63303031 066d6363303031 0467707273"
    response = f"03 000101 0217{apn} 030101 08040a300002 0b060200000000fe"
    assert notif.get("EAP-Payload") == limited(1, 2, 2, f"90 0d 03 {response} 000000")
    success = await twan.relay(eap(2, 2, f"{METHOD} 02 {after_notif}"))
    assert (success.result.code, success.get("EAP-Payload")) == (2001, eap(3, 2, ""))


async def test_an_unauthenticated_call_in_mcm_with_the_imei_asked_for(lab):
    twan, offer = await Twan.open(lab, f"6{UNKNOWN}@sos.nai.epc.mnc001.mcc001.3gppnetwork.org", modes=4)
    asks_imei, mcm_over_ipv4 = "97 01 01 00", "90 03 02  01 05010a 0c0101  0000"
    assert offer == limited(1, 1, 1, f"{TRUSTED} {asks_imei} {mcm_over_ipv4}")
    imei = "97 03 01 08  00 44 00 10 00 00 10 f0"
    notif = await twan.relay(limited(2, 1, 1, f"90 02 01  04 010104  00  {imei}"))
    assert notif.get("EAP-Payload") == limited(1, 2, 2, "90 04 02  05 040100 0a0501c0000207  0000")
    success = await twan.relay(eap(2, 2, f"{METHOD} 02"))
    assert (success.get("Mobile-Node-Identifier"), len(success.get("WLCP-Key"))) == (NAI, 32)


async def test_a_length_beyond_the_message_is_refused(lab):
    twan, _ = await Twan.open(lab)
    assert (await twan.relay(eap(2, 1, f"{METHOD} 01 00 0014 {SCM_EMERGENCY}"))).result.code == 4001
    assert "ends before its attributes do" in lab.refusal("STa")["reason"]


async def test_unknown_values_have_their_defaults_and_unknown_items_are_skipped(lab):
    twan, _ = await Twan.open(lab)
    prompt = await twan.relay(limited(2, 1, 1, "90 05 03  02 000177 010177 030177 7702abcd  000000"))
    assert prompt.get("TWAN-Connectivity-Parameters") == {"Connectivity-Flags": 1, "PDN-Type": 1}  # initial, IPv6


async def test_an_unknown_message_is_ignored(lab):
    """The UE has then asked for no mode, and TSCM has no emergency service."""
    twan, _ = await Twan.open(lab)
    await twan.relay(limited(2, 1, 1, "90 01 00 77"))
    assert (await twan.relay(eap(2, 2, f"{METHOD} 02"))).result.code == 5003
    assert "asked for no mode" in lab.refusal("STa")["reason"]


@pytest.mark.parametrize(
    ("imsi", "modes", "item"),
    [("001019000000001", 2, "03 0e0102"), ("001019000000003", 2, "03 0e0103"), ("001019000000001", 4, "05 0e0102")],
)
async def test_what_the_hss_refuses_at_once_reaches_the_ue_as_an_access_cause(lab, imsi, modes, item):
    """An AKA'-Notification of 16384, which needs no keys, with SCM_RESPONSE or MCM_RESPONSE."""
    nai, peer = f"6{imsi}@nai.epc.mnc001.mcc001.3gppnetwork.org", await lab.diameter("STa")
    avps = {"Auth-Request-Type": 3, "RAT-Type": 0, "TWAN-Connection-Mode": modes, "TWAG-CP-Address": "192.0.2.7"}
    answer = await peer.ask("STa", "DER", avps | {"EAP-Payload": eap(2, 0, b"\1" + nai.encode())})
    assert answer.get("EAP-Payload") == eap(1, 1, f"32 0c 0000  0c 01 4000  90 02 01 {item} 00")


def test_a_dictionary_with_a_layout_still_loads_and_is_told_that_it_has_no_effect(tmp_path, caplog):
    file = tmp_path / "twan.yaml"
    file.write_text("version: 1\ntwan:\n  layout: {spare_octets_after_message_id: 3}\n")
    with caplog.at_level(logging.WARNING):
        Core(dictionary=file)
    assert "layout" in caplog.text
