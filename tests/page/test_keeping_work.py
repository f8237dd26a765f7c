"""Nothing that a planner has typed, asked for or waited for is lost."""

import re

import openpyxl
import pytest
from browsing import click_on_map, download_by, field, heading, open_example, press, save
from helpers import case, count, server, wait_for
from playwright.sync_api import expect

import pipeledger as pl

pytestmark = pytest.mark.long


def start_job(page, **request):
    """As the page's own dialogs do."""
    script = """async (request) => {
        const { startJob } = await import("/service/static/jobs/following.js");
        startJob(request);
    }"""
    page.evaluate(script, request)
    expect(page.locator(".job")).to_contain_text(request["name"])


def test_the_view_is_in_the_address(page, address, village):
    pl.plan(village, effort=0, name="base")
    page.goto(f"{address}/#/run/base")
    page.get_by_label("Colour by").select_option("pressure")
    page.get_by_role("slider", name="Year").fill("16")
    click_on_map(page, "layout.linkMiddle(2)")

    def is_as_it_was():
        expect(page.get_by_text("Showing the network in 2043")).to_be_visible()
        expect(page.locator(".map + .legend")).to_contain_text("Pressure")
        expect(page.locator(".inspector h2")).to_have_text("Pipe P3")

    is_as_it_was()
    page.reload()
    is_as_it_was()
    page.get_by_role("link", name="SQL").click()
    editor = page.get_by_label("SQL query")
    for query in ("SELECT 41 + 1", "SELECT 'second'"):
        editor.fill(query)
        press(page, "Run")
        expect(page.get_by_role("cell")).to_be_visible()
    editor.fill("SELECT 'not run'")
    page.reload()
    expect(page.get_by_role("cell")).to_have_text("second")
    expect(editor).to_have_value("SELECT 'not run'")
    page.go_back()
    expect(page.get_by_role("cell")).to_have_text("42")
    page.go_back()
    page.go_back()
    is_as_it_was()


def test_details_and_captions_follow_the_sliders(page, address):
    plan = pl.plan(pl.init("example:tower", "tower"), effort=0, name="base")
    first = plan.works["year"].min() - 1
    page.goto(f"{address}/#/run/base?asset=node:MILL&year={first}&hour=3")
    reading = page.locator(".inspector p").first
    expect(reading).to_contain_text(f"In {first} at 03:00: pressure")
    at_night = reading.text_content().split()[-2]
    page.get_by_role("slider", name="Hour").fill("20")
    expect(reading).to_contain_text("at 19:00")
    assert reading.text_content().split()[-2] != at_night

    page.get_by_role("slider", name="Step").press("Home")
    page.get_by_role("slider", name="Step").press("End")
    expect(reading).to_contain_text(f"At step {plan.steps} in")
    caption = page.get_by_text("Showing the plan of step").text_content()
    year = int(re.search(r"in (\d{4})", caption)[1])
    standing = plan.works.query(f"year <= {year}")["pipe"].nunique()
    assert (f"works on {standing} of its" if standing else "no works on its pipes") in caption


def test_an_export_says_what_is_in_it(page, address, village):
    works = pl.plan(village, effort=0, name="base").works
    page.goto(f"{address}/#/run/base?year=2042")
    press(page, "Export…")
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text(f"the whole plan, with all {len(works)} works")
    whole = openpyxl.load_workbook(download_by(page, "Export"))
    assert whole["Works"].max_row == len(works) + 1

    press(page, "Export…")
    dialog.get_by_label("Works up to").select_option("2042")
    early = (works["year"] <= 2042).sum()
    expect(dialog).to_contain_text(f"only {early} of the {len(works)} works")
    assert download_by(page, "Export").name == "base to 2042.xlsx"
    expect(page.get_by_text("Saved as")).to_contain_text(f"{early} of the plan's {len(works)}")
    press(page, "Export…")
    dialog.get_by_label("Format").select_option("inp")
    model = download_by(page, "Export")
    assert model.name == "base 2042 peak hour.inp"
    assert "[TITLE]\nPipeledger: base in 2042, peak hour\n" in model.read_text()


def test_a_draft_outlasts_a_job_a_reload_and_a_restart_that_loses_a_job(page, village):
    pl.plan(village, effort=0, name="base")
    pl.design(case("morgan-goulter"), method="gradient", name="long")
    with server() as (process, address):
        open_example(page, address, "village")
        start_job(page, kind="sweep", run="base", samples=2, fixed=True, name="tried")
        field(page, "demand.growth").fill("2.5")
        page.get_by_label("Cost per m, row 2").fill("77")
        expect(page.locator(".job")).to_contain_text("tried is done")
        expect(field(page, "demand.growth")).to_have_value("2.5")
        press(page, "Dismiss")
        start_job(page, kind="design", study_of="long", effort=100, name="cut")
        expect(page.locator(".job")).to_contain_text("Searching")
        process.kill()
        process.wait()
        expect(page.locator(".job")).to_contain_text("The server does not answer")
    with server("--port", address.rpartition(":")[2]):
        expect(page.locator(".job")).to_contain_text("It was lost when the server stopped")
        page.reload()
        expect(page.get_by_label("Cost per m, row 2")).to_have_value("77")
        assert "growth = 0.025" in save(page)
        page.get_by_role("link", name="Studies").click()
        expect(page.get_by_role("row").nth(1)).to_contain_text("Demand growth; Price list of pipes")
        page.get_by_role("button", name="Open it").click()
        expect(page.get_by_text("stopped before its end")).to_be_visible()


def test_cancelling_keeps_the_best_and_a_sweep_carries_on(page, address, village):
    pl.design(case("morgan-goulter"), method="gradient", name="long")
    pl.plan(village, effort=0, name="base")
    page.goto(f"{address}/#/run/base")
    start_job(page, kind="design", study_of="long", effort=100, name="best")
    page.get_by_role("button", name="Cancel").dblclick()
    expect(page.locator(".job")).to_contain_text("the best that was found")
    page.get_by_role("button", name="Open it").click()
    expect(heading(page)).to_contain_text("best Meets every limit")

    start_job(page, kind="sweep", run="base", samples=40, name="tried")
    wait_for(lambda: count("futures"))
    press(page, "Cancel")
    page.get_by_role("button", name="Open it").click()
    expect(page.get_by_text(re.compile(r"It has tried \d+ of 40 futures"))).to_be_visible()
    press(page, "Carry on")
    expect(heading(page)).to_contain_text(re.compile(r"tried Fails in \d+ % of 40 futures"))
    expect(page.get_by_text("fails first at").first).to_be_visible()
    page.goto(f"{address}/#/run/base")
    expect(heading(page)).to_contain_text("as assumed, but fails in")
    expect(page.locator("main .good")).to_have_count(0)
