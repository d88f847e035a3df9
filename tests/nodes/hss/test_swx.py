"""The HSS on SWx: vectors, registration and the PGW's identity. The test plays the AAA server."""

import pytest

from corenet.access.ue import Usim
from corenet.crypto.aka import make_auts
from corenet.crypto.keys import ck_ik_prime
from corenet.protocols.diameter import results
from corenet.protocols.diameter.features import supported_features
from corenet.protocols.diameter.message import RawAvp
from tests.support.lab import ORDINARY, UNKNOWN


async def mar(peer, item=None, avps=None):
    usual = {"User-Name": ORDINARY, "SIP-Number-Auth-Items": 1}
    wanted = {"SIP-Auth-Data-Item": {"SIP-Authentication-Scheme": "EAP-AKA"} | (item or {})}
    return await peer.ask("SWx", "MAR", usual | wanted | (avps or {}))


async def sar(peer, kind, avps=None):
    return await peer.ask("SWx", "SAR", {"User-Name": ORDINARY, "Server-Assignment-Type": kind} | (avps or {}))


@pytest.mark.parametrize(("scheme", "amf"), [("EAP-AKA", b"\0\0"), ("EAP-AKA'", b"\x80\0")])
async def test_vectors(lab, scheme, amf):
    answer = await mar(
        await lab.diameter("SWx"), {"SIP-Authentication-Scheme": scheme}, {"SIP-Number-Auth-Items": 3, "ANID": "HRPD"}
    )
    usim, items = Usim(ORDINARY), answer.all("SIP-Auth-Data-Item")
    assert [item["SIP-Item-Number"] for item in items] == [1, 2, 3]
    for item in items:
        rand, autn = item["SIP-Authenticate"][:16], item["SIP-Authenticate"][16:]
        res, *keys = usim.authenticate(rand, autn)
        keys = keys if scheme == "EAP-AKA" else ck_ik_prime(*keys, b"HRPD", autn)
        assert (item["SIP-Authorization"], item["Confidentiality-Key"], item["Integrity-Key"]) == (res, *keys)
        assert autn[6:8] == amf


async def test_mar_as_osmo_epdg_sends_it(lab):
    peer, usim = await lab.diameter("SWx"), Usim(ORDINARY, sqn=1 << 30)
    resynchronisation = bytes(16) + make_auts(usim.algorithm, bytes(16), usim.sqn)
    item = {"SIP-Authorization": resynchronisation, "Framed-IP-Address": b"\xff\xff\xff\xfe"}
    challenge = (await mar(peer, item, {"Session-Id": "epdg.localdomain;1"})).get("SIP-Auth-Data-Item")[
        "SIP-Authenticate"
    ]
    assert usim.authenticate(challenge[:16], challenge[16:])


@pytest.mark.parametrize(
    ("item", "avps", "result"),
    [
        ({}, {"User-Name": UNKNOWN}, results.USER_UNKNOWN),
        ({"SIP-Authentication-Scheme": "Digest-AKAv1-MD5"}, {}, results.UNABLE_TO_COMPLY),
        ({"SIP-Authorization": bytes(30)}, {}, results.UNABLE_TO_COMPLY),
        ({"SIP-Authorization": bytes(14)}, {}, results.INVALID_AVP_VALUE),
    ],
)
async def test_mar_refusals(lab, item, avps, result):
    assert (await mar(await lab.diameter("SWx"), item, avps)).result == result


async def test_registration_profile_download_and_pgw_identity(lab):
    peer, other = await lab.diameter("SWx"), await lab.diameter("SWx", "other.example.net")
    pgw = {"MIP6-Agent-Info": {"MIP-Home-Agent-Address": "192.0.2.1"}}
    assert (await sar(peer, 12)).result == results.UNABLE_TO_COMPLY
    # No MAR before it, and Service-Selection under the wrong vendor, as one TWAG sends it.
    data = (await sar(peer, 1, {"x": RawAvp(493, 10415, 0xC0, b"ims")})).group("Non-3GPP-User-Data")
    assert [apn.get("Service-Selection") for apn in data.groups("APN-Configuration")] == ["ims", "internet"]
    assert (data.get("Context-Identifier"), data.get("Non-3GPP-IP-Access"), data.get("Non-3GPP-IP-Access-APN")) == (
        1,
        0,
        0,
    )

    await sar(peer, 13, pgw | {"Service-Selection": "ims"})
    await sar(peer, 13, pgw | {"Emergency-Services": 1})
    data = (await sar(peer, 12, {"Supported-Features": supported_features(1 << 4)})).group("Non-3GPP-User-Data")
    assert data.get("Emergency-Info") == pgw
    assert data.get("APN-Configuration").items() >= (pgw | {"PDN-GW-Allocation-Type": 1}).items()

    taken = await sar(other, 5)
    assert (taken.result, taken.get("3GPP-AAA-Server-Name")) == (results.IDENTITY_ALREADY_REGISTERED, "raw.example.net")
    assert ((await sar(peer, 5)).result, await lab.held()) == (results.SUCCESS, {})
