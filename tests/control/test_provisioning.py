"""Provisioning subscribers and equipment over HTTP."""

import asyncio
import json

import pytest

from corenet import ApiError, Client
from tests.support.lab import IMEI, KEYS, ORDINARY, OTHER, PROHIBITED_IMEI, UNKNOWN, ue


@pytest.fixture
def ask(lab):
    client = Client(lab.core.url)
    return lambda method, *arguments, **options: asyncio.to_thread(getattr(client, method), *arguments, **options)


async def test_a_subscriber_outlasts_a_switch_and_shows_no_key(lab, ask):
    stored = await ask("put_subscriber", UNKNOWN, **KEYS, apns=["internet"], sqn=3200)
    await ask("use_profile", "case-a")
    assert (await lab.epdg.attach(ue(UNKNOWN))).paa.ipv4 == "10.32.0.2"
    fetched = await ask("subscriber", UNKNOWN)
    assert fetched == stored | {"sqn": 3232}
    assert KEYS["k"] not in json.dumps([stored, await ask("subscribers")])
    await lab.http("PUT", f"/v1/subscribers/{UNKNOWN}", fetched | {"msisdn": "4912"})
    assert (await lab.epdg.attach(ue(UNKNOWN))).is_connected


async def test_one_imsi_of_a_range_is_shown_changed_and_deleted(lab, ask):
    shown = await ask("subscriber", OTHER)
    assert [shown[key] for key in ("imsi", "count", "msisdn", "source")] == [OTHER, 1, "999010000002", "profile"]
    await ask("patch_subscriber", OTHER, non_3gpp_access="barred")
    await ask("delete_subscriber", ORDINARY)
    results = [(await lab.epdg.attach(ue(imsi))).result.code for imsi in (ORDINARY, OTHER, "001010000000003")]
    assert results == [5001, 5003, 2001]
    with pytest.raises(ApiError) as raised:
        await ask("delete_subscriber", ORDINARY)
    assert raised.value.status == 404
    await ask("put_subscriber", ORDINARY, **KEYS, count=2)
    assert [(await lab.epdg.attach(ue(imsi))).result.code for imsi in (ORDINARY, OTHER)] == [5001, 5003]
    await ask("put_subscriber", ORDINARY, **KEYS)
    assert (await lab.epdg.attach(ue(ORDINARY))).is_connected


async def test_a_provisioned_static_address_is_kept_for_its_owner(lab, ask):
    static = {"ims": {"ipv4": "10.16.0.2"}}
    await ask("put_subscriber", UNKNOWN, **KEYS, static_addresses=static)
    assert [(await lab.epdg.attach(ue(imsi))).paa.ipv4 for imsi in (ORDINARY, UNKNOWN)] == ["10.16.0.3", "10.16.0.2"]
    with pytest.raises(ApiError, match=f"static_addresses.ims: 10.16.0.2 is already given to {UNKNOWN}"):
        await ask("put_subscriber", OTHER, **KEYS, static_addresses=static)


async def test_an_import_is_all_or_nothing(lab, ask, tmp_path):
    file, row = tmp_path / "sims.csv", f";{KEYS['k']};{KEYS['opc']};1234\n"
    file.write_text(f"IMSI;Ki;OPc;PIN1\n{UNKNOWN}{row}1,01E+12{row}")
    with pytest.raises(ApiError, match="a spreadsheet turned") as raised:
        await ask("import_subscribers", file)
    assert (raised.value.errors[0]["line"], (await lab.epdg.attach(ue(UNKNOWN))).result.code) == (3, 5001)
    file.write_text(f"IMSI;Ki;OPc;PIN1\n{UNKNOWN}{row}")
    assert await ask("import_subscribers", file) == {"imported": 1, "ignored_columns": ["PIN1"]}
    assert (await lab.epdg.attach(ue(UNKNOWN))).is_connected
    listed = await asyncio.to_thread(list, lab.api.items("/v1/subscribers", limit=2))
    assert [item["source"] for item in listed] == ["provisioned"] + ["profile"] * 6


async def test_provisioning_has_a_bound(start):
    lab = await start(limits={"provisioned": 1})
    with pytest.raises(ApiError, match="at most 1 IMSIs") as raised:
        await lab.http("POST", "/v1/subscribers", [{"imsi": imsi, **KEYS} for imsi in (UNKNOWN, OTHER)])
    assert (raised.value.status, (await lab.epdg.attach(ue(UNKNOWN))).result.code) == (409, 5001)


async def test_equipment(lab, ask):
    await ask("put_equipment", IMEI[:14], "prohibited")
    await ask("put_equipment", PROHIBITED_IMEI, "permitted", imsi=ORDINARY)
    devices = [ue(), ue(imei=PROHIBITED_IMEI), ue(OTHER, PROHIBITED_IMEI)]
    assert [(await lab.epdg.attach(device)).result.code for device in devices] == [5554, 2001, 5554]
    await ask("delete_equipment", PROHIBITED_IMEI)
    assert (await ask("equipment", PROHIBITED_IMEI))["reason"] == "by the rule for TAC 00440066"
