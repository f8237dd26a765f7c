import os

import pytest
from browsing import CHROMIUM, OFFLINE
from helpers import server
from playwright.sync_api import expect, sync_playwright

LOCAL_URLS = ("http://127.0.0.1", "file:", "data:", "blob:")
expect.set_options(timeout=60_000)


@pytest.fixture
def page():
    """Fails the test on any script error, dialog, or request that leaves the machine."""
    if not CHROMIUM and not os.environ.get("CI"):
        pytest.skip("no Chromium on the PATH")
    mishaps = []

    def on_dialog(dialog):
        mishaps.append(dialog.message)
        dialog.dismiss()

    def on_request(request):
        if not request.url.startswith(LOCAL_URLS):
            mishaps.append(request.url)

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)
        page = browser.new_page(viewport={"width": 1400, "height": 1000})
        page.on("pageerror", mishaps.append)
        page.on("dialog", on_dialog)
        page.on("request", on_request)
        yield page
        browser.close()
    assert not mishaps


@pytest.fixture
def address():
    with server() as (_, address):
        yield address
