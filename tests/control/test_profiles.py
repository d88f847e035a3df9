"""Showing, switching and patching the profile over HTTP, and listing sessions."""

import json

import pytest

from corenet import Core, ProfileError
from corenet.errors import ApiError
from tests.support.lab import IMEI, KEYS, ORDINARY, OTHER, UNKNOWN, ue


async def test_put_switches_by_name_or_with_a_whole_profile(lab):
    assert "case-c" in [item["name"] for item in (await lab.http("GET", "/v1/profiles"))["items"]]
    await lab.http("PUT", "/v1/profile", {"extends": "case-c"})
    assert (await lab.http("GET", "/v1/status"))["profile"] == "case-c"
    assert (await lab.epdg.attach(ue(None), emergency=True)).result.code == 5001
    await lab.http("PUT", "/v1/profile", b"extends: default\nemergency: {case: d}\n")
    assert (await lab.epdg.attach(ue(None), emergency=True)).is_connected


async def test_a_fetched_profile_has_no_keys_and_can_be_sent_back(lab):
    fetched = await lab.http("GET", "/v1/profile")
    assert not any(key in json.dumps(fetched) for key in KEYS.values())
    assert await lab.http("PUT", "/v1/profile", fetched) == fetched
    assert (await lab.epdg.attach(ue())).is_connected


async def test_patch_merges(lab):
    patched = await lab.http("PATCH", "/v1/profile", {"emergency": {"qos": {"arp": 2}}, "apns": {"ims": {"dns": None}}})
    assert (patched["emergency"]["qos"]["arp"], patched["emergency"]["case"]) == (2, "d")
    assert patched["apns"]["ims"]["dns"] == []
    assert (await lab.epdg.attach(ue())).is_connected


@pytest.mark.parametrize(
    ("body", "field"),
    [({"extends": "default", "emergency": {"case": "e"}}, "emergency.case"), ({"extends": "FILE"}, "extends")],
)
async def test_a_wrong_profile_names_its_field_and_the_running_one_stays(lab, tmp_path, body, field):
    (tmp_path / "valid.yaml").write_text("extends: case-a\n")
    with pytest.raises(ApiError) as raised:
        await lab.http("PUT", "/v1/profile", json.dumps(body).replace("FILE", str(tmp_path / "valid.yaml")).encode())
    assert (raised.value.status, [error["field"] for error in raised.value.errors]) == (422, [field])
    with pytest.raises(ProfileError):
        lab.core.use_profile("no-such-profile")
    assert lab.core.status()["profile"] == "default"


async def test_sessions_are_listed_filtered_and_paged(lab):
    for device, emergency in ((ue(), False), (ue(OTHER), False), (ue(UNKNOWN), True)):
        await lab.epdg.attach(device, emergency=emergency)
    items = (await lab.http("GET", "/v1/sessions", imsi=UNKNOWN))["items"]
    assert [[item[key] for key in ("interface", "imei", "apn", "emergency", "authenticated")] for item in items] == [
        [interface, IMEI, "sos", True, False] for interface in ("SWm", "S2b")
    ]
    first = await lab.http("GET", "/v1/sessions", limit=4)
    second = await lab.http("GET", "/v1/sessions", limit=4, after=first["next"])
    assert (first["items"] + second["items"], second["next"]) == (lab.core.sessions(), None)
    assert first["items"][0]["imsi"] == ORDINARY


async def test_two_cores_in_one_process_share_nothing(lab):
    async with Core(profile="case-a") as other:
        await lab.epdg.attach(ue())
        assert (other.sessions(), other.status()["emergency_case"]) == ([], "a")
    with pytest.raises(RuntimeError, match="not running"):
        other.status()
