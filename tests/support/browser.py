"""Headless Chromium, and a page that must stay quiet and at home."""

from contextlib import contextmanager

import pytest

from tests.support.outside import program

_ARGUMENTS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=15_000)


@contextmanager
def chromium():
    """Playwright's event loop runs in this thread until the block ends, so no async test can run inside it."""
    path = program("chromium")
    with playwright.sync_playwright() as driver, driver.chromium.launch(executable_path=path, args=_ARGUMENTS) as it:
        yield it


@contextmanager
def visiting(browser, origin, path="/", tolerated=(), **options):
    """Fails on a request to another origin, and on a console error that contains none of the `tolerated` texts."""
    with browser.new_context(**{"viewport": {"width": 1400, "height": 900}} | options) as context:
        context.set_default_timeout(15_000)
        page, errors, requested = context.new_page(), [], []
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requested.append(request.url.removeprefix("blob:")))
        page.goto(origin + path)
        yield page
        assert not [error for error in errors if not any(text in error for text in tolerated)]
        assert not [url for url in requested if not url.startswith(f"{origin}/")]
