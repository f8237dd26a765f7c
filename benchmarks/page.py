"""How quickly the page answers on a city's network, against the screen's own frame.

It needs Chromium on the PATH.
"""

import re
import shutil
import statistics
import subprocess
import sys
from pathlib import Path

from common import arguments, header, row, scratch
from playwright.sync_api import Page, sync_playwright

import pipeledger as pl

STUDY = "bwsn2/study.toml"
REPEATS = 15
# Does something, and waits until the frame after the one in which it was drawn.
TIMED = """async (element, action) => {
    const frame = () => new Promise(requestAnimationFrame);
    const act = new Function("element", action);
    await frame();
    const began = performance.now();
    act(element);
    await frame();
    await new Promise((resolve) => setTimeout(resolve));
    return performance.now() - began;
}"""
PAN = """element.turn = !element.turn;
    const key = element.turn ? "ArrowLeft" : "ArrowRight";
    element.dispatchEvent(new KeyboardEvent("keydown", { key }));"""
HOVER = """const { left, top, width, height } = element.getBoundingClientRect();
    const at = { clientX: left + width / 2, clientY: top + height / 2 };
    element.dispatchEvent(new PointerEvent("pointermove", at));"""
TYPE = """element.value = element.value === "1" ? "12" : "1";
    element.dispatchEvent(new Event("input", { bubbles: true }));"""


def milliseconds(page: Page, selector: str, action: str) -> float:
    element = page.locator(selector).first
    element.scroll_into_view_if_needed()
    return statistics.median(element.evaluate(TIMED, action) for _ in range(REPEATS))


def measure(page: Page, address: str) -> None:
    page.goto(f"{address}/#/run/city?colour=pressure")
    page.get_by_text("Showing the network").wait_for()
    frame = milliseconds(page, "h1", "")
    header("Action", "Milliseconds", "Frames")

    def timed(name: str, selector: str, action: str) -> None:
        taken = milliseconds(page, selector, action)
        row(name, taken, f"{taken / frame:.1f}")

    timed("panning the whole map", ".map canvas", PAN)
    timed("pointing at it", ".map canvas", HOVER)
    page.get_by_role("button", name="Its study").click()
    page.locator("summary", has_text="Pipes, and what").click()
    page.locator("summary", has_text="“Table of pipes”").click()
    page.locator(".inspector").wait_for()
    grid = '[aria-label="Table of pipes"]'
    timed("searching the table of pipes", f"{grid} [type=search]", TYPE)
    timed("typing in one of its cells", f"{grid} td input", TYPE)


def city(cases: Path) -> None:
    with scratch() as folder:
        ledger = folder / "ledger"
        study = pl.init((cases / STUDY).with_name("network.inp"), folder / "city.toml").path
        text = study.read_text(encoding="utf-8").replace("years = 20", "years = 1")
        study.write_text(f"{text}\n[[conditions]]\nname = 'peak hour'\n", encoding="utf-8")
        works = folder / "works.csv"
        works.write_text("year,pipe,action,item\n", encoding="utf-8")
        pl.evaluate(study, works, name="city", ledger=ledger, progress=False)
        serve = [sys.executable, "-m", "pipeledger", "serve", "--port", "0", "--ledger", ledger]
        with subprocess.Popen(serve, stderr=subprocess.PIPE, text=True) as server:
            try:
                address = re.search(r"http://[^/]+", server.stderr.readline())[0]
                with sync_playwright() as playwright:
                    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
                    page = browser.new_page(viewport={"width": 1400, "height": 1000})
                    page.set_default_timeout(300_000)
                    measure(page, address)
            finally:
                server.kill()


if __name__ == "__main__":
    city(arguments(__doc__, ["city"]).cases)
