"""The web page in headless Chromium, against a core in a process of its own."""

import json
import re
import socket
from contextlib import contextmanager
from typing import get_args

import pytest

from corenet.client.http import Api
from corenet.faults.schema import Action
from corenet.protocols.gtp import codec
from corenet.protocols.gtp.message import Message, RawIe
from tests.support.browser import chromium, expect, visiting
from tests.support.command import serving
from tests.support.lab import KEYS, ORDINARY, OTHER, UNKNOWN
from tests.support.peers import RawDiameter, create_session_ies, encode

NO_UICC = "004400010000040"
WINDOW = 50
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextmanager
def live(browser, core, **options):
    with visiting(browser, core.url, **options) as page:
        expect(page.locator("#connection")).to_have_text("Live")
        yield page


@pytest.fixture
def page(browser, core):
    with live(browser, core) as page:
        yield page


def call(core, **wanted):
    return core.api.call("POST", "/v1/calls", wanted)


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def rows(page, kind, text=None):
    return page.locator(f".row.{kind}", has_text=text)


def tab(page, name):
    page.get_by_role("tab", name=name).click()
    return page.get_by_role("tabpanel", name=name).locator("tbody tr")


def address(core, name):
    return "127.0.0.1", core.status["endpoints"][name]["port"]


def send_gtp(core, messages):
    """Pairs of name and IEs. Few are unanswered at a time, so that none is lost."""
    with socket.socket(type=socket.SOCK_DGRAM) as peer:
        peer.settimeout(10)
        for number, (name, ies) in enumerate(messages, 1):
            message = Message.new(name, ies, 0)
            message.sequence = number
            peer.sendto(codec.encode(message), address(core, "pgw"))
            if number > WINDOW:
                peer.recv(65535)
        for _ in messages[:WINDOW]:
            peer.recv(65535)


def with_wrong_rat(imsi):
    """E-UTRAN on S2b draws a finding."""
    return "Create Session Request", create_session_ies({"IMSI": imsi, "RAT Type": 6})


def test_an_idle_core_shows_its_endpoints(page, core):
    host, port = address(core, "aaa")
    expect(page.locator("#welcome")).to_contain_text(f"TCP {host}:{port}")
    expect(tab(page, "Endpoints")).to_have_count(len(core.status["endpoints"]))
    titles = [scenario["title"] for scenario in core.api.items("/v1/scenarios")]
    expect(page.locator("#scenario option")).to_have_text(titles)


def test_a_demo_call_is_drawn_and_a_click_decodes_a_message(page, core):
    page.get_by_label("Scenario").select_option("case-d")
    page.get_by_label("Keep the session").check()
    press(page, "Place call")
    expect(page.locator("#call-outcome")).to_contain_text(re.compile("Connected 10.*not authenticated"))
    expect(page.locator("#trace-title")).to_have_text(f"IMEI {NO_UICC}")
    expect(page.locator(".row")).to_have_count(len(list(core.api.items("/v1/journal", imei=NO_UICC))))
    expect(page.locator(".lane")).to_have_text(["ePDG", "AAA", "EIR", "PGW", "PCRF"])
    expect(tab(page, "Sessions")).to_contain_text(["SWm", "S2b"])

    answer = rows(page, "message.leftwards", "Create Session Response")
    arrow, lane = answer.locator(".arrow").bounding_box(), page.locator(".lane").first.bounding_box()
    assert arrow["x"] == pytest.approx(lane["x"] + lane["width"] / 2, abs=1)

    rows(page, "message", "Create Session Request").click()
    expect(page.locator("#detail .field", has_text=re.compile("^MEI"))).to_contain_text(NO_UICC)
    expect(page.locator("#detail .note")).to_contain_text("PGW: accept")
    rows(page, "decision", "EIR: accept").click()
    expect(page.locator("#detail-title")).to_have_text("ECR")


def test_a_ladder_has_the_entries_from_before_its_caller_was_known_and_grows(page, core):
    call(core, scenario="case-c")
    call(core)
    expect(page.locator("#callers .identity")).to_have_text([ORDINARY, UNKNOWN])
    page.locator("#callers button", has_text=UNKNOWN).click()
    count = len(list(core.api.items("/v1/journal", imsi=UNKNOWN)))
    expect(page.locator(".row")).to_have_count(count)
    call(core, scenario="case-c")
    expect(page.locator(".row")).to_have_count(2 * count)

    press(page, "Pause")
    call(core, scenario="case-c")
    call(core, imsi=OTHER)
    expect(page.locator("#callers .identity")).to_have_count(3)
    expect(page.locator(".row")).to_have_count(2 * count)
    press(page, "Resume")
    expect(page.locator(".row")).to_have_count(3 * count)


def test_all_traffic_can_include_base_and_echo(page, core):
    send_gtp(core, [("Echo Request", {"Recovery": 1})])
    call(core)
    expect(rows(page, "message", "STA")).not_to_have_count(0)
    upkeep = rows(page, "message", re.compile("CER|Echo Request"))
    expect(upkeep).to_have_count(0)
    page.get_by_label("Base and Echo").check()
    expect(upkeep).to_contain_text(["Echo Request", "CER"])


def test_a_profile_switch_changes_the_outcome_and_reset_spares_it_and_the_sims(page, core):
    core.api.call("PUT", f"/v1/subscribers/{UNKNOWN}", KEYS)
    page.get_by_label("Profile").select_option("case-a")
    expect(page.locator("#emergency-case")).to_have_text("Emergency case a")
    page.get_by_label("Scenario").select_option("case-d")
    press(page, "Place call")
    expect(page.locator("#call-outcome")).to_contain_text("Not connected the AAA server answered")
    expect(rows(page, "decision", "AAA: refuse")).to_be_visible()

    page.once("dialog", lambda question: question.accept())
    press(page, "Reset")
    expect(page.locator("#welcome")).to_be_visible()
    expect(page.locator("#callers button")).to_have_count(0)
    assert core.api.call("GET", "/v1/status")["profile"] == "case-a"
    assert core.api.call("GET", f"/v1/subscribers/{UNKNOWN}")["source"] == "provisioned"


def test_a_fault_is_armed_from_a_message_hits_and_is_deleted(page, core):
    call(core)
    rows(page, "message", "Create Session Request").click()
    press(page, "Fault…")
    page.get_by_label("Result code or cause").fill("73")
    page.get_by_label("Times").fill("2")
    press(page, "Arm the fault")
    press(page, "Place call")
    expect(page.locator("#call-outcome")).to_contain_text("the PGW answered 73")
    expect(rows(page, "fault")).to_contain_text("rejected the Create Session Request")
    expect(page.locator("#faults .hits")).to_have_text("1 of 2")
    press(page, "Delete")
    expect(page.locator("#faults")).to_contain_text("No faults")
    assert not list(core.api.items("/v1/faults"))


def test_the_form_arms_every_type_of_action(page, core):
    actions = {
        "reject": {"code": 5001, "experimental": True},
        "delay": {"seconds": 0.5},
        "drop": {},
        "duplicate": {},
        "set": {"field": "User-Name", "value": {"hex": "00"}},
        "remove": {"field": "User-Name"},
        "corrupt": {"offset": 30, "length": 2},
        "close": {},
        "down": {"node": "hss", "seconds": 5},
    }
    assert [*actions] == [get_args(model.model_fields["type"].annotation)[0] for model in get_args(Action)]
    for kind, values in actions.items():
        page.locator("#add-fault").press("Enter")
        page.locator("[name=interface]").fill("SWm")
        page.locator("[name=type]").select_option(kind)
        for name, value in values.items():
            field = page.locator(f"#action-fields [name={name}]")
            if name in ("experimental", "node"):
                field.select_option(str(value).lower())
            else:
                field.fill(json.dumps(value) if isinstance(value, dict) else str(value))
        page.locator("[name=times]").press("Enter")
        expect(page.locator("#fault-dialog")).to_be_hidden()
    expect(page.locator("#faults tbody tr")).to_have_count(len(actions))
    armed = [fault["action"] for fault in core.api.items("/v1/faults")]
    assert armed == [{"type": kind, **values} for kind, values in actions.items()]


def test_refusals_are_shown_in_the_words_of_the_api(browser, core):
    with live(browser, core, tolerated=["status of 422", "status of 409"]) as page:
        press(page, "Add fault…")
        page.locator("[name=interface]").fill("S2c")
        page.locator("[name=type]").select_option("drop")
        press(page, "Arm the fault")
        expect(page.locator("#fault-problem")).to_contain_text("there is no interface 'S2c'")
        press(page, "Cancel")
        core.api.call("POST", "/v1/faults", {"action": {"type": "down", "node": "aaa"}})
        with page.expect_response("**/v1/calls*") as answered:
            press(page, "Place call")
        expect(page.locator("#call-outcome")).to_have_text(f"Not placed {answered.value.json()['detail']}")


def test_a_finding_is_in_the_ladder_and_its_list_jumps_to_the_message(page, core):
    send_gtp(core, [with_wrong_rat(OTHER)])
    call(core)
    finding = next(core.api.items("/v1/findings"))
    press(tab(page, "Findings").filter(has_text=finding["rule"]), "S2b Create Session Request")
    expect(page.locator("#trace-title")).to_have_text(f"IMSI {OTHER}")
    expect(page.locator(f".row[data-seq='{finding['seq']}']")).to_be_focused()
    expect(rows(page, "finding", finding["rule"])).to_contain_text(finding["text"])
    expect(page.locator("#detail")).to_contain_text(finding["text"])


def test_markup_from_a_peer_stays_text(page, core):
    send_gtp(core, [("Create Session Request", create_session_ies({"APN": MARKUP}))])
    with socket.create_connection(address(core, "aaa")) as peer:
        peer.sendall(encode(RawDiameter(None, None, "raw.example.net").cer("SWm", {"Product-Name": MARKUP})))
        expect(tab(page, "Peers").filter(has_text="raw.example.net")).to_contain_text(MARKUP)
    rows(page, "message", MARKUP).click()
    expect(page.locator("#detail .field", has_text=re.compile("^APN"))).to_contain_text(MARKUP)
    expect(page.locator("main img")).to_have_count(0)


def test_the_ies_that_fields_has_in_hex_are_shown_decoded_and_as_text(page, core):
    ies = {
        "ULI": RawIe(86, 0, bytes.fromhex("0862f2100b21")),
        "UE Time Zone": RawIe(114, 0, b"\x22"),
        "AAA Server Identifier": RawIe(176, 0, bytes([len(MARKUP)]) + MARKUP.encode() + b"\1b"),
    }
    send_gtp(core, [("Create Session Request", create_session_ies(ies))])
    rows(page, "message", "Create Session Request").click()
    for name, text in (("TAC", "2849"), ("NodeName", MARKUP), ("Not decoded", "it ends before its last field")):
        part = page.locator("#detail .part", has_text=re.compile(f"^{name}"))
        expect(part).to_be_visible()
        expect(part).to_contain_text(text)
    expect(page.locator("main img")).to_have_count(0)
    interface = page.locator("#detail .part", has_text="30 S2b ePDG GTP-C")
    expect(interface).to_be_hidden()
    page.get_by_text("Sender F-TEID (87/0)").click()
    expect(interface).to_be_visible()


def test_the_capture_is_of_everything_or_of_the_selected_caller(page, core):
    call(core)
    call(core, imsi=OTHER)

    def downloaded():
        with page.expect_download() as started:
            press(page, "Download capture")
        return started.value.suggested_filename, started.value.path().read_bytes()

    assert downloaded() == ("corenet.pcapng", core.api.fetch("GET", "/v1/journal.pcapng", None, {}))
    page.locator("#callers button", has_text=OTHER).click()
    own = core.api.fetch("GET", "/v1/journal.pcapng", None, {"imsi": OTHER})
    assert downloaded() == (f"corenet-imsi-{OTHER}.pcapng", own)


def test_the_keyboard_works_it_in_a_narrow_dark_window(browser, core):
    call(core)
    with live(browser, core, viewport={"width": 900, "height": 700}, color_scheme="dark") as page:
        expect(page.locator("body")).to_have_css("background-color", "rgb(13, 17, 23)")
        expect(rows(page, "message", "STA")).not_to_have_count(0)
        page.locator("#capture").focus()
        for key in ("Tab", "Home", "Enter", "ArrowDown"):
            page.keyboard.press(key)
        expect(page.locator("#detail-title")).to_have_text("MAR")
        for part in ("html", "#ladder"):
            assert page.locator(part).evaluate("part => part.scrollWidth <= part.clientWidth")
        page.keyboard.press("Escape")
        expect(page.locator("#detail")).to_be_hidden()
        for key in ("Tab", "ArrowRight"):
            page.keyboard.press(key)
        expect(page.get_by_role("tabpanel", name="Peers")).to_be_visible()


def test_the_token_comes_from_the_address_or_is_asked_for(browser, tmp_path):
    token = "a+b/c=&d"
    with serving(tmp_path, "--token", token) as core:
        Api(core.url, token).call("POST", "/v1/calls", {})
        with live(browser, core, path=f"/#token={token}") as page:
            assert page.url == f"{core.url}/"
            page.reload()
            expect(page.locator("#callers")).to_contain_text(ORDINARY)
            with page.expect_download():
                press(page, "Download capture")
        with visiting(browser, core.url, tolerated=["status of 401"]) as page:
            page.locator("#token").fill("wrong")
            press(page, "Connect")
            expect(page.locator("#token-problem")).to_have_text("The core refused that token.")
            page.locator("#token").fill(token)
            press(page, "Connect")
            expect(page.locator("#callers")).to_contain_text(ORDINARY)


def test_the_page_goes_offline_and_follows_a_restarted_core(browser, tmp_path, tmp_path_factory):
    with serving(tmp_path) as first, live(browser, first, tolerated=["net::ERR_"]) as page:
        call(first)
        call(first)
        expect(page.locator("#callers .identity")).to_have_text([ORDINARY])
        first.kill()
        first.wait()
        expect(page.locator("#connection")).to_contain_text("Offline")
        same_port = f"http={first.url.removeprefix('http://')}"
        with serving(tmp_path_factory.mktemp("again"), "--listen", same_port) as second:
            call(second, imsi=OTHER)
            expect(page.locator("#connection")).to_have_text("Live")
            expect(page.locator("#callers .identity")).to_have_text([OTHER])
            expect(rows(page, "message", "Create Session Request")).to_have_count(1)


def test_a_full_journal_is_shown_within_bounds(browser, core):
    send_gtp(core, [("Echo Request", {"Recovery": 1})] * 24_000)
    send_gtp(core, [with_wrong_rat(ORDINARY)])
    for _ in range(25):
        call(core)
    send_gtp(core, [("Echo Request", {"Recovery": 1})] * 1000)
    send_gtp(core, [with_wrong_rat(f"0010100001{number:05}") for number in range(3)])
    own = list(core.api.items("/v1/journal", imsi=ORDINARY))
    with live(browser, core) as page:
        expect(page.locator("#trace-note")).to_contain_text(re.compile("Older entries.*The journal has dropped"))
        expect(page.locator("#callers button")).to_have_count(3)
        page.get_by_label("Base and Echo").check()
        expect(page.locator(".row")).to_have_count(500)

        page.get_by_label("Find IMSI or IMEI").fill(ORDINARY)
        page.keyboard.press("Enter")
        expect(page.locator(".row").last).to_have_attribute("data-seq", str(own[-1]["seq"]))
        assert 250 <= page.locator(".row").count() <= 500 < len(own)

        press(tab(page, "Findings").filter(has_text=ORDINARY).last, "S2b Create Session Request")
        expect(page.locator(f".row[data-seq='{own[0]['seq']}']")).to_be_focused()
        expect(page.locator("#trace-note")).to_contain_text("Paused")


def test_a_procedure_is_started_from_a_session_and_shows_its_answer(browser, core):
    with live(browser, core, tolerated=["status of 422"]) as page:
        call(core, scenario="normal", detach=False)
        press(tab(page, "Sessions").last, "Act…")
        dialog = page.get_by_role("dialog")
        dialog.get_by_label("Procedure").select_option("release")
        dialog.get_by_label("cause").fill("999")
        press(dialog, "Start")
        expect(dialog.get_by_role("status")).to_contain_text("cause")
        dialog.get_by_label("cause").fill("8")
        press(dialog, "Start")
        expect(dialog.get_by_role("status")).to_contain_text("Delete Bearer Response")
        press(dialog, "Close")
        expect(tab(page, "Sessions")).to_have_count(0)
        [request] = core.api.call("GET", "/v1/journal", kind="message", message="Delete Bearer Request")["items"]
        assert request["fields"]["Cause"] == 8
