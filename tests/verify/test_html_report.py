"""The HTML report, in a browser."""

from corenet.version import __version__
from tests.support.browser import chromium, expect, visiting
from tests.verify.test_verify import verify


def test_it_opens_with_the_causes_and_leads_to_their_messages(tmp_path):
    only, file = (
        "normal-attach,emergency-qos,unauthenticated-imsi,values-on-s2b,findings",
        tmp_path / "report.html",
    )
    flags = ["--defect", "subscribed-qos,no-mei", "--profile", "case-b", "--timeout", 1.5, "--token", "not-for-reports"]
    verify("--reference", "--only", only, *flags, "--html", file)
    assert "not-for-reports" not in file.read_text()
    with chromium() as browser, visiting(browser, tmp_path.as_uri(), "/report.html") as page:
        expect(page.locator("h2").first).to_have_text("Causes")
        expect(page.locator(".record summary")).to_have_text("case-b")
        for text in (__version__, "--timeout 1.5", "--defect subscribed-qos,no-mei"):
            expect(page.locator(".record")).to_contain_text(text)
        causes = {
            "arp: expected 1, got 9": '"arp": 9',
            "gtp-ie-missing": '"APN"',
            "Configuration Data, got 9": '"arp": 9',
        }
        for cause, shown in causes.items():
            page.locator(".causes li", has_text=cause).first.get_by_text("Show the message").click()
            marked = page.locator(".marked:target")
            expect(marked).to_be_in_viewport()
            expect(marked.locator("summary")).to_contain_text("S2b Create Session Request")
            expect(marked.locator("pre")).to_contain_text(shown)
        for interface, shown in (("SWu IKE_AUTH", "message_id"), ("SWx MAR", "Session-Id")):
            message = page.locator("#normal-attach .steps details", has_text=interface).first
            message.locator("summary").click()
            expect(message.locator("pre")).to_be_visible()
            expect(message.locator("pre")).to_contain_text(shown)
