"""Using the page as a planner does, in real Chromium."""

import os
import shutil
from pathlib import Path

from playwright.sync_api import expect

CHROMIUM = (
    os.environ.get("PIPELEDGER_CHROMIUM")
    or shutil.which("chromium")
    or shutil.which("google-chrome")
)
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def click_on_map(page, where):
    """Click the last map at the point that a JavaScript expression on its `layout` gives."""
    canvas = page.locator(".map canvas").last
    expect(canvas).to_have_js_property("networkMap.viewport.isReady", True)
    x, y = canvas.evaluate(f"({{ networkMap: {{ layout }} }}) => {where}")
    canvas.click(position={"x": x, "y": y})


def drop(page, path):
    """As from a desktop, onto the page's zone for files."""
    script = """([name, text]) => {
        const transfer = new DataTransfer();
        transfer.items.add(new File([text], name));
        return transfer;
    }"""
    transfer = page.evaluate_handle(script, [path.name, path.read_text()])
    page.locator("form.drop").dispatch_event("drop", {"dataTransfer": transfer})


def paste(cell, text):
    cell.evaluate(
        """(cell, text) => {
            const clipboardData = new DataTransfer();
            clipboardData.setData("text/plain", text);
            cell.dispatchEvent(new ClipboardEvent("paste", { clipboardData, cancelable: true }));
        }""",
        text,
    )


def press(within, label):
    within.get_by_role("button", name=label, exact=True).click()


def download_by(page, label):
    with page.expect_download() as download:
        press(page, label)
    download.value.save_as(download.value.suggested_filename)
    return Path(download.value.suggested_filename).resolve()


def field(within, key):
    """The control of a study's key."""
    return within.locator(f'[data-key="{key}"]').locator("input, select").first


def unfold(page, *titles):
    for title in titles:
        page.locator("summary", has_text=title).first.click()


def open_example(page, address, name):
    page.goto(f"{address}/#/new")
    press(page, name)
    expect(page.locator(".editor")).to_be_visible()


def save(page):
    """Press Save, and give the text of the study that is then open."""
    before = page.url.partition("?")[0]
    press(page, "Save")
    page.wait_for_url(lambda url: url.partition("?")[0] != before)
    expect(page.locator(".unsaved")).to_be_hidden()
    expect(page.locator(".editor")).not_to_have_attribute("inert", "")
    return page.get_by_label("The study's text").input_value()


def heading(page):
    return page.get_by_role("heading", level=1)
