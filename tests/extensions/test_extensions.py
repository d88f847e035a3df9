"""A user's dictionary and a user's package."""

import asyncio
import struct
import subprocess
import sys
import zipfile

import pytest

from corenet import Core, ProfileError, StartupError
from corenet.journal import Caller
from corenet.profile.dictionaries import load_dictionaries
from corenet.protocols.diameter import results
from corenet.protocols.diameter.message import RawAvp
from corenet.transport.diameter import DiameterNode
from corenet.transport.environment import Environment
from tests.support.clock import until
from tests.support.lab import IMEI, ORDINARY, PROHIBITED_IMEI, ue
from tests.support.outside import ROOT
from tests.support.wireshark import capture_of, tshark

EXAMPLE = ROOT / "examples/extension"
ECR = {"Terminal-Information": {"IMEI": IMEI}}


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Built as a wheel and unpacked on the path, which is what installing it does."""
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=EXAMPLE, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    monkeypatch.syspath_prepend(tmp_path / "site")


def on_ecr(interceptor):
    def mine(extension):
        extension.intercept("eir", "S13", "ECR", interceptor)

    return [mine]


async def test_the_example(start, example):
    assert "quota" not in (await start()).core.endpoints  # installing it is not enough
    with pytest.raises(StartupError, match="did you mean 'quota'"):
        Core(extension="qouta")
    lab = await start(extension="quota")
    assert (await lab.epdg.attach(ue())).is_connected
    assert (await lab.epdg.attach(ue(None), emergency=True)).is_connected
    assert [dea.get("Example-Tariff") for dea in lab.sent("SWm", "DEA")] == [None, 0, 1]
    assert len(tshark(capture_of(lab), "diameter.avp.vendorId == 32473", "frame.number")) == 2

    dictionary, _ = load_dictionaries([EXAMPLE / "corenet_quota/dictionary.yaml"])
    client = DiameterNode(Environment(dictionary=dictionary), "peer", "client.example.net", "example.net")
    assert await client.dial("Quota", lab.network.addresses["quota"]).ensure()
    users = (ORDINARY, "999700000000001", None)
    answers = [await client.request("Quota", "QUR", {"User-Name": user}, Caller()) for user in users]
    await client.stop()
    assert [answer.result.code for answer in answers] == [2001, 5030, 5005]
    assert answers[0].get("Example-Quota") == 5_000_000_000
    assert lab.core.endpoints["quota"]["serves"] == "Quota"
    await lab.http("POST", "/v1/reset")
    assert set((await start(extension="quota", nodes="quota")).core.endpoints) == {"quota", "http"}


async def test_an_interceptor_changes_a_request_and_sees_a_refusal(start, links):
    seen = []

    async def swap(request, proceed):
        seen.append(await proceed(request | {"Terminal-Information": {"IMEI": "1"}}))
        request["Terminal-Information"]["IMEI"] = PROHIBITED_IMEI
        return await proceed(request)

    lab = await start(extension=on_ecr(swap), links=links)
    assert (await lab.epdg.attach(ue())).result == results.ILLEGAL_EQUIPMENT
    assert seen[0]["Result-Code"] == results.INVALID_AVP_VALUE.code
    assert lab.sent("S13", "ECR")[0]["Terminal-Information"]["IMEI"].startswith(IMEI[:14])


async def test_an_answer_with_an_experimental_result_has_no_other(start):
    lab = await start(extension=on_ecr(lambda *_: results.EQUIPMENT_UNKNOWN.avps()))
    answer = await (await lab.diameter("S13")).ask("S13", "ECR", ECR)
    assert (answer.result, answer.get("Result-Code")) == (results.EQUIPMENT_UNKNOWN, None)
    assert next(iter(answer.values)) == "Session-Id"


@pytest.mark.parametrize(
    ("interceptor", "message"),
    [
        (lambda *_: 1 / 0, "ZeroDivisionError: division by zero (test_extensions.py:"),
        (lambda *_: sys.exit(1), "SystemExit"),
        (lambda *_: None, "AVPs must be a dict, not NoneType"),
        (lambda *_: {"No-Such": 1}, "there is no AVP 'No-Such'"),
        (lambda *_: {"Equipment-Status": "good"}, "Equipment-Status cannot hold"),
        (lambda *_: {"Class": bytes(70_000)}, "longer than 65536 octets"),
        (lambda *_: asyncio.Future(), "it gave no answer within 10 s"),
    ],
)
async def test_a_broken_interceptor_fails_only_its_request(start, clock, caplog, interceptor, message):
    lab = await start(extension=on_ecr(interceptor), clock=clock)
    peer = await lab.diameter("S13")
    peer.send(peer.request("S13", "ECR", ECR))
    await until(lambda: lab.sent("S13", "ECR"))
    await clock.advance(10.1)
    answer = await peer.receive()
    assert answer.result == results.UNABLE_TO_COMPLY
    assert message in answer.get("Error-Message")
    assert "the extension 'mine' failed on S13 ECR" in caplog.text
    assert (await lab.epdg.attach(ue(), imei_first=False)).is_connected
    caplog.clear()


@pytest.mark.parametrize(
    ("setup", "message"),
    [
        (lambda extension: __import__("not_installed"), "ModuleNotFoundError"),
        (lambda extension: extension.add_node("http", port=1), "needs a new name"),
        (lambda extension: extension.add_node("ocs", port=1), "its node ocs serves nothing"),
        (lambda extension: extension.serve("eri", "S13", "ECR", dict), "did you mean 'eir'"),
        (lambda extension: extension.serve("eir", "S14", "ECR", dict), "did you mean 'S13'"),
        (lambda extension: extension.serve("eir", "S13", "ECA", dict), "did you mean 'ECR'"),
        (lambda extension: extension.serve("eir", "S13", "ECR", dict), "use intercept"),
        (lambda extension: extension.intercept("hss", "S13", "ECR", dict), "use serve"),
        (lambda extension: extension.serve("hss", "S13", "ECR", None), "and then a function"),
        (asyncio.sleep, "must be a plain function"),
    ],
)
async def test_a_broken_setup_stops_the_start_with_its_cause(start, setup, message):
    with pytest.raises(StartupError, match=f"the extension .* cannot be used: .*{message}"):
        await start(extension=[setup])


async def test_a_dictionary_makes_a_vendor_avp_known(start, tmp_path):
    (tmp_path / "mine.yaml").write_text("avps: {Site: {code: 7, vendor: 32473, type: Unsigned32, mandatory: true}}")
    request = ECR | {"theirs": RawAvp(7, 32473, 0xC0, struct.pack(">I", 12))}
    plain, taught = await start(), await start(dictionary=tmp_path / "mine.yaml")
    answers = [await (await lab.diameter("S13")).ask("S13", "ECR", request) for lab in (plain, taught)]
    assert [answer.result for answer in answers] == [results.AVP_UNSUPPORTED, results.SUCCESS]
    assert taught.sent("S13", "ECR")[0]["Site"] == 12


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("avps: {Site: {code: 7, vendor: 32473, type: Unsigned}}", "did you mean 'Unsigned"),
        ("avps: {User-Name: {code: 7, vendor: 32473, type: UTF8String}}", "is the name of another AVP"),
        ("avps: {Site: {code: 1, type: UTF8String}}", "is that of User-Name"),
        ("applications: {Mine: {id: 16777264, commands: []}}", "the id of SWm"),
        (
            "applications: {M: {id: 9, commands: [{code: 1, request: {name: R, required: [X]}, answer: {name: A}}]}}",
            "there is no AVP 'X'",
        ),
    ],
)
def test_a_wrong_dictionary_names_the_place(tmp_path, text, message):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(ProfileError, match=f"mine.yaml:1: .*{message}"):
        Core(dictionary=tmp_path / "mine.yaml")
