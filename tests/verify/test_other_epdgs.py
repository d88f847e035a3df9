"""ePDGs without SWm or S2b. tests/interop has strongSwan, which has neither; these are made of the reference ePDG."""

import re
import socket
import subprocess
from contextlib import ExitStack
from hashlib import md5
from itertools import takewhile

import pytest

from corenet import Core
from corenet.access.epdg.settings import EpdgSettings
from corenet.access.epdg.swu import SwuEpdg
from corenet.core.background import BackgroundLoop
from corenet.profile import load_profile
from corenet.protocols.diameter import results
from corenet.protocols.diameter.message import Message
from corenet.protocols.gtp.message import Message as GtpMessage
from corenet.protocols.gtp.values import Cause, Fteid, Paa
from tests.support.command import CORENET
from tests.support.radius import ACCEPT, CHALLENGE, RadiusClient
from tests.verify.test_verify import verdicts_in, verify

NO_SWM, LEFT_OUT = "SKIP the ePDG has no SWm", "PASS Checks are left out: the ePDG has no SWm."


def free_port(kind):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def enter():
    with ExitStack() as stack:
        background = stack.enter_context(BackgroundLoop())
        yield lambda manager: stack.enter_context(background.entered(manager))


def epdg_of(kind, endpoints, port=0, without=()):
    return kind(endpoints, EpdgSettings.of(load_profile("default"), without), [("127.0.0.1", port)])


class RadiusEpdg(SwuEpdg):
    """Asks in RADIUS what the reference ePDG asks on SWm. It knows no subscription, and has `ims` for a default."""

    radius = None

    async def ask_aaa(self, name, avps, emergency=False, opens=False):
        if name != "DER":
            return Message(0, 0, 0, results.SUCCESS.avps())
        attributes = {"User-Name": avps["User-Name"], "Called-Station-Id": "emergency" if emergency else "epdg"}
        attributes |= {"State": self.states.pop(avps["Session-Id"])} if avps["Session-Id"] in self.states else {}
        response = await self.radius.exchange(request := self.radius.request(avps["EAP-Payload"], attributes))
        result = {ACCEPT: results.SUCCESS, CHALLENGE: results.MULTI_ROUND_AUTH}.get(response.code)
        values = (result or results.AUTHENTICATION_REJECTED).avps() | {"EAP-Payload": b"".join(response.get(79, ()))}
        if response.code == CHALLENGE:
            self.states[avps["Session-Id"]] = response[24][0]
        elif response.code == ACCEPT:
            keys = (_mppe_key(response[311, number][0], request.authenticator) for number in (17, 16))
            values |= {"EAP-Master-Session-Key": b"".join(keys), "Mobile-Node-Identifier": response[1][0].decode()}
            values["APN-Configuration"] = {"Service-Selection": avps["Service-Selection"] or "ims", "PDN-Type": 2}
        return Message(0, 0, 0, values)


def _mppe_key(value, authenticator):
    """RFC 2548 2.4.2."""
    clear, last = b"", authenticator + value[:2]
    for block in (value[at : at + 16] for at in range(2, len(value), 16)):
        clear += bytes(a ^ b for a, b in zip(block, md5(b"corenet" + last).digest(), strict=True))
        last = block
    return clear[1 : 1 + clear[0]]


@pytest.fixture
def with_radius(enter):
    """The flags for an ePDG that has RADIUS and S2b."""
    core = enter(Core())
    epdg = epdg_of(RadiusEpdg, core.endpoints, without=["imei-signalling"])
    epdg.radius, epdg.states = RadiusClient(("127.0.0.1", core.endpoints["radius"]["port"])), {}
    with epdg.radius.socket:
        yield ["--epdg", "{}:{}".format(*enter(epdg).addresses[0]), "--core", core.url, "--without", "imei-signalling"]


def test_with_radius_and_s2b_the_rest_is_judged(with_radius):
    only = "normal-attach,addresses,subscribed-qos,unknown-user,case-d,network-release,abort,ipv4-packets,whole-run"
    code, verdicts = verify(*with_radius, "--aaa", "radius", "--only", only)
    assert (code, {name: verdict for name, verdict in verdicts.items() if verdict != "PASS"}) == (
        0,
        {
            "subscribed-qos": "SKIP RADIUS does not tell the ePDG the subscribed QoS",
            "unknown-user": "PASS Checks are left out: RADIUS does not tell the ePDG why a UE is refused.",
            "network-release": LEFT_OUT,
            "abort": NO_SWM,
            "values-on-swm": "SKIP the ePDG has sent nothing for a tunnel on SWm",
        },
    )
    assert {"normal-attach", "addresses", "case-d", "ipv4-packets", "values-on-s2b", "findings"} < verdicts.keys()


def test_what_is_left_of_a_scenario_can_still_fail(with_radius, monkeypatch):
    create = SwuEpdg.create_session

    def with_another_apn(self, attachment, settings, paa, ies, handover):
        return create(self, attachment, settings, paa, ies | {"APN": "ims"}, handover)

    monkeypatch.setattr(SwuEpdg, "create_session", with_another_apn)
    code, verdicts = verify(*with_radius, "--aaa", "radius", "--only", "requested-apn")
    assert (code, verdicts["requested-apn"]) == (1, "FAIL the Create Session Request has APN 'ims', not 'internet'")


def test_an_undeclared_radius_is_one_cause(with_radius):
    code, verdicts = verify(*with_radius, "--wait", 0)
    assert (code, [name for name, verdict in verdicts.items() if verdict[:4] != "SKIP"]) == (1, ["tunnel-comes-up"])
    assert "declare that with --aaa radius" in verdicts["tunnel-comes-up"]


def test_an_aaa_server_of_its_own(enter):
    """It is another corenet, which is set up from what `verify` prints."""
    ike, s6b = free_port(socket.SOCK_DGRAM), free_port(socket.SOCK_STREAM)
    only = "tunnel-comes-up,normal-attach,subscribed-qos,unknown-user,case-b,deregistration,abort,whole-run"
    flags = ["--epdg", f"127.0.0.1:{ike}", "--aaa", "own", "--s6b", f"127.0.0.1:{s6b}", "--only", only]
    command = [*CORENET, "verify", *flags, "--listen", "hss=:0,eir=:0,pgw=:0,pgw-u=:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            told = "".join(takewhile(lambda line: not line.startswith("Waiting up to"), process.stdout))
            swx, s13, *pgw = re.findall(r"(?:SWx +TCP|S13 +TCP|S2b +UDP|GTP-U) 127.0.0.1:(\d+)", told)
            connect = {"swx": f"tcp://127.0.0.1:{swx}", "s13": f"tcp://127.0.0.1:{s13}"}
            own = enter(Core(nodes="aaa", listen={"aaa": f"127.0.0.1:{s6b}"}, connect=connect))
            ports = {
                name: {"host": "127.0.0.1", "port": int(port)} for name, port in zip(("pgw", "pgw-u"), pgw, strict=True)
            }
            enter(epdg_of(SwuEpdg, own.endpoints | ports, ike))
            verdicts = verdicts_in(process.communicate(timeout=240)[0])
        finally:
            process.kill()
    assert "S6b        accept the PGW, which dials as host pgw." in told
    assert {name: verdict for name, verdict in verdicts.items() if verdict != "PASS"} == {
        "unknown-user": LEFT_OUT,
        "case-b": "SKIP the emergency case is a setting of the ePDG's own AAA server",
        "abort": NO_SWM,
        "values-on-swm": "SKIP the ePDG has sent nothing for a tunnel on SWm",
    }
    assert {"normal-attach", "subscribed-qos", "deregistration", "values-on-s2b", "findings"} < verdicts.keys()


class WithoutS2b(SwuEpdg):
    """It gives the UEs addresses of its own."""

    async def ask_pgw(self, name, ies, teid=0, pgw=None, emergency=False):
        own = {"Cause": Cause(16), "PAA": Paa("10.99.0.1", "fd99::1", 64), "PGW F-TEID": Fteid.at(32, 1, "127.0.0.1")}
        return GtpMessage.new(name.replace("Request", "Response"), own)


def test_with_swm_and_without_s2b(enter):
    core = enter(Core())
    flags = ["--epdg", "{}:{}".format(*enter(epdg_of(WithoutS2b, core.endpoints)).addresses[0]), "--core", core.url]
    only = ["--only", "has-s2b,addresses,detach,abort,deregistration,handover-to-lte,ipv4-packets"]
    code, verdicts = verify(*flags, *only, "--without", "s2b")
    assert (code, verdicts["abort"], verdicts["addresses"]) == (0, "PASS", "SKIP the ePDG has no S2b"), verdicts
    assert verdicts["detach"] == verdicts["deregistration"] == "PASS Checks are left out: the ePDG has no S2b."
    assert (verdicts["handover-to-lte"][:4], verdicts["ipv4-packets"][:4]) == ("SKIP", "SKIP")
    code, undeclared = verify(*flags, *only)
    assert (code, list(undeclared)) == (1, ["has-s2b", "detach", "deregistration", "abort"])
    assert undeclared["has-s2b"].endswith("declare it with --without s2b.")


@pytest.mark.parametrize(
    ("options", "text"),
    [
        (["--without", "swm"], "--aaa radius or --aaa own"),
        (["--s6b", "127.0.0.1:1"], "--s6b is for --aaa own"),
        (["--aaa", "own"], "the PGW must ask the ePDG's own AAA server"),
        (["--aaa", "own", "--s6b", "nonsense"], "s6b cannot connect to"),
        (["--aaa", "own", "--without", "s2b", "--wait", 0.1], "no peer has connected on SWx"),
    ],
)
def test_a_mistake_gets_a_clear_error(options, text):
    listen = "hss=:0,eir=:0,pgw=:0,pgw-u=:0"
    code, output = verify("--epdg", f"127.0.0.1:{free_port(socket.SOCK_DGRAM)}", "--listen", listen, *options)
    assert (code != 0, text in output) == (True, True), output
