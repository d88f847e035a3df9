"""tshark on both sides' IKE messages, and dig on the DNS node."""

import asyncio
import subprocess

import pytest

from corenet.access.ue.initiator import PdnRequest
from corenet.journal.capture import capture_of
from corenet.protocols.ikev2.suites import Algorithms
from tests.support.lab import UNKNOWN, profile, ue
from tests.support.outside import program
from tests.support.wireshark import FAULTY, faults_in, tshark

HOME = "epdg.epc.mnc001.mcc001.pub.3gppnetwork.org"
COUNTRY = "epc.mcc001.visited-country.pub.3gppnetwork.org"


@pytest.mark.parametrize("cipher", ["aes128", "aes256gcm16"])
async def test_tshark_decrypts_an_unauthenticated_emergency(lab, cipher):
    swu, device = lab.swu(), ue(UNKNOWN, "490154203237518")
    address = (await swu.epdg()).addresses[0]
    tunnel = await swu.tunnel(address, device, PdnRequest(emergency=True), algorithms=Algorithms(ciphers=(cipher,)))
    await tunnel.close()
    capture, keys = capture_of(swu.environment.journal.after()), {"ike_keys": tunnel.key_line}

    def shown(field):
        return [value for [value] in tshark(capture, field, field, **keys)]

    assert shown("isakmp.id.data.fqdn") == ["EMERGENCY", f"sos.{HOME}"]
    assert shown("isakmp.notify.priv.3gpp.device_identity_imei") == ["490154203237518"]
    assert shown("isakmp.cfg.attr.internal_ip4_address") == ["10.48.0.2"]
    assert shown("isakmp.delete.protoid") == ["1"]
    assert tshark(capture, FAULTY, "_ws.expert.message", **keys) == []


async def test_tshark_decrypts_fragments_and_a_back_off_time(start):
    lab = await start(profile(congestion={"pgw": {"apns": {"ims": {"shed": 100, "back_off_seconds": 120}}}}))
    swu = lab.swu()
    tunnel = await swu.tunnel((await swu.epdg(largest_datagram=300)).addresses[0], largest_datagram=200)
    capture, keys = capture_of(swu.environment.journal.after()), {"ike_keys": tunnel.key_line}
    assert len(tshark(capture, "isakmp.frag.total > 1", "frame.number", **keys)) > 4
    assert tshark(capture, "isakmp.id.data.fqdn", "isakmp.id.data.fqdn", **keys) == [(HOME,), ("ims",)]
    timer = ("gsm_a.gm.gmm.gprs_timer3_unit", "gsm_a.gm.gmm.gprs_timer3_value")
    assert tshark(capture, "isakmp.notify.msgtype == 41041", *timer, **keys) == [("4", "4")]  # of 30 s


@pytest.mark.parametrize("transport", ["+notcp", "+tcp"])
async def test_dig_resolves_the_names(lab, transport):
    pgw = "topoff.s2.pgw.node.epc.mnc001.mcc001.3gppnetwork.org"
    expected = {
        **{
            f"{area}{sos}{HOME} A": "127.0.0.1"
            for area in ("", "tac-lb01.tac-hb00.tac.", "lac0001.")
            for sos in ("", "sos.")
        },
        f"epdg.{COUNTRY} NAPTR": f'100 999 "" "" "" {HOME}.',
        f"sos.epdg.{COUNTRY} NAPTR": f'100 999 "" "" "" sos.{HOME}.',
        f"sos.en.{COUNTRY} NAPTR": f'100 999 "" "" "" sos.police.17.sos.en.{COUNTRY}.',
        "sos.apn.epc.mnc001.mcc001.3gppnetwork.org NAPTR": f'100 999 "a" "x-3gpp-pgw:x-s2a-gtp:x-s2b-gtp" "" {pgw}.',
        f"{pgw} A": "127.0.0.1",
    }
    host, port = lab.network.addresses["dns"]
    for question, record in expected.items():
        command = [program("dig"), "-r", f"@{host}", "-p", str(port), "+short", transport, *question.split()]
        done = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True, timeout=30)
        assert record in done.stdout.splitlines(), question
    assert {item["transport"] for item in lab.journal(interface="DNS")} == {"tcp" if transport == "+tcp" else "udp"}
    assert faults_in(capture_of(lab.network.journal.after())) == []
