"""Chromium, for the report and the live page."""

import shutil

import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="module")
def browser():

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)


@pytest.fixture
def open_page(browser):
    """A blank page. Afterwards, fail if it complained, or asked for anything outside ``home``."""
    page, trouble = browser.new_page(), []

    def watched(home, failed_requests=False):
        def complain(message):
            if not (failed_requests and message.text.startswith("Failed to load resource: net::")):
                trouble.append(message.text)

        page.on("console", lambda message: message.type == "error" and complain(message))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: trouble.append(dialog))
        own = (home, "blob:", "data:")
        page.on("request", lambda r: r.url.startswith(own) or trouble.append(r.url))
        return page

    yield watched
    page.close()
    assert trouble == []
