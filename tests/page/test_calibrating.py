"""From a study with readings to a plan on its calibrated model, on the page."""

import pytest
from browsing import click_on_map, download_by, heading, open_example, press
from logged_towns import logged_town
from playwright.sync_api import expect

import pipeledger as pl

pytestmark = pytest.mark.long


def test_a_model_is_checked_calibrated_and_planned_on(page, address):
    open_example(page, address, "logged")
    expect(page.locator("main")).to_contain_text("The model as given is")
    page.get_by_label("Sensor").select_option(label="TOWER, level")
    expect(page.get_by_role("img", name="TOWER, level")).to_be_visible()

    press(page, "Other runs…")
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("What to do").select_option("calibrate")
    dialog.get_by_label("Name", exact=True).fill("fitted")
    press(dialog, "Start")
    expect(heading(page)).to_have_text("fitted")
    expect(page.locator("main")).to_contain_text("P23 may have a shut valve")
    page.get_by_label("Colour by").select_option("change")
    click_on_map(page, "layout.linkMiddle(2)")
    page.reload()
    expect(page.locator(".inspector")).to_contain_text(pl.why("fitted", "P3").text)
    expect(page.locator(".map + .legend")).to_contain_text("shut valve")
    press(page, "Export…")
    assert "Suspect: shut valve at P23" in download_by(page, "Export").read_text()

    press(page, "Plan on this model")
    dialog.get_by_label("Name", exact=True).fill("base")
    press(dialog, "Start")
    expect(heading(page)).to_contain_text("base Meets every limit")
    expect(page.locator("main")).to_contain_text("The model is that of the calibration fitted")


def test_a_run_is_carried_onto_a_calibration_and_its_sweep_has_the_doubt(page, address):
    study = logged_town()
    pl.plan(study, name="guessed", effort=0)
    pl.calibrate(study, name="fitted")
    page.goto(f"{address}/#/run/guessed")
    press(page, "Corrected model")
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("Calibrated model").select_option("fitted")
    dialog.get_by_label("Name", exact=True).fill("base")
    press(dialog, "Carry it over")
    expect(page.get_by_role("heading", name="Changes against guessed")).to_be_visible()

    pl.sweep(run="base", samples=3, fixed=True, name="doubt")
    page.goto(f"{address}/#/run/doubt")
    expect(page.get_by_role("heading", name="The hydrants to test next")).to_be_visible()


def test_the_report_draws_its_maps_and_charts(page):
    report = pl.report(pl.calibrate(logged_town()), output="fitted.html")
    page.goto(report.path.resolve().as_uri())
    expect(page.locator("#calibration-0 .map canvas")).to_have_count(2)
    expect(page.locator("#calibration-0 .chart .plot-container")).to_have_count(9)
