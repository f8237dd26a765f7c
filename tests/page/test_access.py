"""The page by keyboard, on a phone, and as axe-core finds it."""

import os
from itertools import pairwise
from pathlib import Path

import pytest
from browsing import download_by, heading, open_example, press
from generated_records import random_breaks, random_mains, study_with
from helpers import QUICK
from logged_towns import logged_town
from master_plans import small_town
from playwright.sync_api import expect

import pipeledger as pl

AXE = Path(__file__).parents[2] / "node_modules" / "axe-core" / "axe.min.js"
PHONE = {"width": 375, "height": 667}
pytestmark = pytest.mark.long


def serious_violations(page):
    page.evaluate(f"{AXE.read_text(encoding='utf-8')};0")
    found = page.evaluate("axe.run()")["violations"]
    serious = [one for one in found if one["impact"] in ("serious", "critical")]
    return [(page.url, one["id"], one["nodes"][0]["html"]) for one in serious]


@pytest.mark.skipif(not AXE.exists() and not os.environ.get("CI"), reason="run `npm install`")
def test_every_screen_is_accessible_and_fits_a_phone(page, address, village):
    pl.plan(village, effort=0, name="base")
    pl.branch("base", year=2030, set={"demand.growth": 0.03}, name="fast", **QUICK)
    pl.plan(small_town(), scenario="poor", name="poor", **QUICK)
    mains = random_mains(300)
    pl.forecast(study_with(mains, random_breaks(mains)), name="breaks")
    pl.calibrate(logged_town(), name="fitted")
    pl.note("base", "Can it wait?", asset="P3")
    pl.approve("base")
    pl.adopt("base")
    pl.built(pl.replay("base").works.head(1))
    page.set_viewport_size(PHONE)
    violations = []

    def look():
        violations.extend(serious_violations(page))
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], page.url

    places = {
        "run/poor?asset=project:1": "Project 1",
        "run/breaks": "Expected in 5 years",
        "run/fitted?asset=link:P3": "has a roughness of",
        "compare/base/fast?asset=link:P3": "Pipe P3",
        "sql?query=FROM+runs": "5 rows",
        "new": "village",
        "programme": "Planned and built",
        "run/base?asset=node:J7": "Route from",
    }
    for place, text in places.items():
        page.goto(f"{address}/#/{place}")
        expect(page.locator("main")).to_contain_text(text)
        look()
    ticks = [tick.bounding_box() for tick in page.locator(".tick:visible").all()]
    assert all(after["x"] - before["x"] > 35 for before, after in pairwise(ticks))
    report = download_by(page, "Report")
    for button in ("Branch from here", "Export…", "Add a note", "Approve or reject"):
        press(page, button)
        expect(page.get_by_role("dialog")).to_be_visible()
        look()
        page.keyboard.press("Escape")
    open_example(page, address, "hamlet")
    expect(page.locator(".inspector")).to_be_visible()
    page.locator("main details").evaluate_all("all => all.forEach((one) => (one.open = true))")
    look()
    assert page.locator(".card.bar").bounding_box()["height"] < PHONE["height"] / 10
    page.goto(report.as_uri())
    expect(page.locator("#board-map canvas").first).to_be_visible()
    look()
    assert violations == []


def tab_to(page, name):
    focused = """() => {
        const { labels, ariaLabel, textContent } = document.activeElement;
        return ariaLabel ?? labels?.[0]?.textContent ?? textContent;
    }"""
    for _ in range(400):
        page.keyboard.press("Tab")
        if page.evaluate(focused).startswith(name):
            return
    raise AssertionError(f"Tab never reaches {name}")


def test_from_an_example_to_a_report_by_keyboard(page, address):
    def enter_on(name):
        tab_to(page, name)
        page.keyboard.press("Enter")

    page.goto(address)
    expect(heading(page)).to_have_text("New study")
    enter_on("village")
    expect(page.locator(".inspector")).to_be_visible()
    enter_on("Pick on the map: Exempt")
    expect(page.get_by_role("dialog").locator("canvas").first).to_be_visible()
    enter_on("Network map")
    enter_on("Use these")
    tab_to(page, "Years after the first")
    page.keyboard.type("5")
    tab_to(page, "Cost per m, row 1")
    page.keyboard.press("ArrowDown")
    expect(page.get_by_label("Cost per m, row 2")).to_be_focused()
    enter_on("Make the plan")
    expect(page.get_by_role("dialog")).to_be_visible()
    enter_on("Start")
    expect(heading(page)).to_contain_text("plan-1 Meets every limit but at J")
    with page.expect_download():
        enter_on("Report")
    enter_on("Network map")
    expect(page.locator(".inspector h2")).not_to_have_text("Details")
