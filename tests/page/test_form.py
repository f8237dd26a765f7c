"""Everything in a study can be said in its form, which always shows what will be used."""

import re
import tomllib
import zipfile

import pytest
from browsing import (
    click_on_map,
    download_by,
    drop,
    field,
    heading,
    open_example,
    paste,
    press,
    save,
    unfold,
)
from helpers import beside
from playwright.sync_api import expect

import pipeledger as pl

pytestmark = pytest.mark.long
METRIC_FIGURE = re.compile(r"[\d(] ?(m|mm|km|m/s|L/s|m3|m³|m/km)(?![\w/])|per (m|km)\b|metre|milli")


def table_in_download(page, name):
    return zipfile.ZipFile(download_by(page, "Download")).read(name).decode().split()


def test_what_is_implausible_is_marked_beside_its_field(page, address):
    open_example(page, address, "village")
    unfold(page, "Units, map and files")
    typed = {
        "limits.min_pressure": ("-5", "must be from 0 to 1000 m"),
        "horizon.start_year": ("27", "must be from 1800"),
        "horizon.years": ("twenty", "must be a whole number"),
        "horizon.budget": ("500.000", "write 500000"),
        "map.crs": ("foo", "not a known coordinate system"),
    }
    for key, (text, _) in typed.items():
        field(page, key).fill(text)
    press(page, "Save")
    expect(field(page, "limits.min_pressure")).to_be_focused()
    for key, (_, message) in typed.items():
        expect(field(page, key)).to_have_accessible_description(re.compile(message))
    for key, text in zip(typed, ("30", "2027", "20", "500,000", ""), strict=True):
        field(page, key).fill(text)
    field(page, "horizon.lead_time").fill("50")
    expect(field(page, "horizon.lead_time")).to_have_accessible_description(
        re.compile("nothing could be built")
    )
    field(page, "horizon.lead_time").fill("")
    assert tomllib.loads(save(page))["horizon"]["budget"] == 500_000
    expect(field(page, "horizon.budget")).to_have_value("500,000")


def test_a_plan_with_no_later_years_is_not_green(page, address):
    open_example(page, address, "village")
    years = field(page, "horizon.years")
    expect(years).to_have_accessible_description(re.compile("Blank: only the first year"))
    years.fill("")
    press(page, "Make the plan")
    expect(page.get_by_role("dialog")).to_contain_text("A scenario counts only if you tick it")
    press(page, "Start")
    expect(heading(page)).to_contain_text("today, with no later year checked")
    expect(page.locator("main .good")).to_have_count(0)


def test_fires_closed_streets_sites_and_limits_by_node_need_no_toml(page, address):
    open_example(page, address, "village")
    unfold(page, "Fires, power cuts", "Rules of practice", "Pumps, tanks", "“Table of nodes”")
    press(page, "Add a condition")
    fire = page.get_by_role("group", name="Condition 2")
    fire.get_by_label("Name", exact=True).fill("fire")
    fire.get_by_label("Fire flow").fill("8")
    press(fire, "Pick on the map: Hydrants, each in turn")
    click_on_map(page, "layout.nodeOnScreen(layout.geometry.nodes.indexOf('J3'))")
    page.get_by_role("dialog").get_by_role("searchbox").fill("j5")
    page.keyboard.press("Enter")
    press(page, "Use these")

    press(page, "Add a street or pipe")
    press(page, "Pick on the map: Street or pipe")
    click_on_map(page, "layout.linkMiddle(2)")
    page.get_by_label("Years with no digging").fill("2028, 2030-2032")

    press(page, "Add an offer")
    page.get_by_label("boosters").check()
    field(page, "sites.*.at").fill("P9")
    expect(page.locator(".fault")).to_contain_text("“Price list of equipment”")
    press(page, "Start from samples")
    expect(page.get_by_text("prices of equipment are made-up samples")).to_be_visible()

    unfold(page, "“Table of nodes”")
    paste(page.get_by_label("ID, row 1").first, "ID\tLeast pressure (m)\nJ7\t25\nJ6\t26\n")
    study = tomllib.loads(save(page))
    assert study["conditions"] == [
        {"name": "peak hour"},
        {"name": "fire", "hydrant_flow": 8, "each_hydrant": ["J3", "J5"]},
    ]
    assert study["streets"] == {"P3": {"closed": ["2028", "2030-2032"]}}
    assert study["sites"] == [{"actions": ["booster"], "at": ["P9"]}]
    assert table_in_download(page, study["limits"]["table"]) == [
        "id,min_pressure",
        "J7,25",
        "J6,26",
    ]


def test_the_form_follows_a_file_and_the_text(page, address, village):
    page.goto(address)
    drop(page, village.with_name("network.inp"))
    samples = page.get_by_text("prices of pipes are made-up samples")
    expect(samples.first).to_be_visible()
    page.get_by_label("Cost per m, row 1").fill("1,200")
    save(page)
    expect(samples.first).to_contain_text("8 of the 9")

    own = beside(village, "own.csv", "name,diameter_mm,roughness,cost_per_m\nA,150,140,90\n")
    field(page, "catalog").set_input_files(own)
    expect(page.get_by_label("Name, row 1").first).to_have_value("A")
    press(page, "Other runs…")
    press(page, "Close")
    expect(samples).to_have_count(0)
    paste(page.get_by_label("Name, row 1").first, "A\t150\t140\t95\t40\t130\nB\t200\t140\tdear\n")
    expect(page.get_by_label("Cost per m, row 2")).to_have_accessible_description(
        re.compile("dear")
    )
    page.get_by_label("Cost per m, row 2").fill("120")
    unfold(page, "Pipes, and what may", "The study as text")
    page.get_by_label("line", exact=True).check()

    text = page.get_by_label("The study's text")
    text.click()
    expect(text).to_be_editable()
    text.fill(text.input_value().replace("min_pressure = 15", 'min_pressure = "3 bar" oops'))
    text.blur()
    expect(text).to_have_accessible_description(re.compile(r"Line \d+: this is not valid"))
    text.fill(text.input_value().replace(" oops", ""))
    text.blur()
    expect(field(page, "limits.min_pressure")).to_have_value("30.5915")
    study = tomllib.loads(save(page))
    assert (study["limits"]["min_pressure"], study["pipes"]["actions"]) == (
        "3 bar",
        ["replace", "line"],
    )
    assert table_in_download(page, "own.csv")[1:] == ["A,150,140,95,40,130", "B,200,140,120,,"]


def test_a_scenario_changes_any_key_and_its_name_can_be_used_again(page, address):
    open_example(page, address, "village")
    press(page, "Remove scenario 1")
    press(page, "Add a scenario")
    page.get_by_label("Name of the scenario").fill("new-estate")
    page.get_by_label("Something else to change").select_option("limits.max_velocity")
    press(page, "Change this too")
    page.keyboard.type("2")
    scenarios = tomllib.loads(save(page))["scenarios"]
    assert scenarios == {"new-estate": {"limits": {"max_velocity": 2}}}


def test_a_us_study_has_no_metric_figure(page, address):
    open_example(page, address, "hamlet")
    unfold(page, "Units, map and files")
    field(page, "results.units").select_option("us")
    expect(page.get_by_label("Least pressure (psi)").first).to_be_visible()
    page.get_by_label("Cost per ft, row 1").fill("30.48")
    save(page)
    expect(page.locator(".inspector")).to_be_visible()
    page.locator("details:has(> textarea)").evaluate("text => text.remove()")
    shown = " ".join(page.locator("main :is(p, label, th, .help, .legend)").all_text_contents())
    assert not METRIC_FIGURE.search(shown)
    assert "Curve (gpm:ft)" in shown
    assert table_in_download(page, "catalog.csv")[1].split(",")[4] == "100"


def test_a_dialog_keeps_what_was_typed_and_marks_its_fault(page, address, village):
    pl.plan(village, effort=0, name="base")
    page.goto(f"{address}/#/run/")
    press(page, "Branch from here")
    dialog = page.get_by_role("dialog")
    name = dialog.get_by_label("Name", exact=True)
    name.fill("base")
    press(dialog, "Start the branch")
    expect(name).to_have_accessible_description(re.compile("exists. Choose another name"))
    name.fill("other")
    field(dialog, "limits.min_pressure").fill("-5")
    press(dialog, "Start the branch")
    expect(field(dialog, "limits.min_pressure")).to_have_accessible_description(
        re.compile("This must be from 0")
    )
    field(dialog, "limits.min_pressure").fill("31")
    dialog.get_by_label("Forbid any work on", exact=True).fill("P77")
    press(dialog, "Start the branch")
    expect(dialog.locator(".fault")).to_have_text("There is no such pipe. Did you mean 'P7'?")
    press(dialog, "Close")

    press(page, "Its study")
    press(page, "Other runs…")
    dialog.get_by_label("Share of sampled futures").fill("0.9")
    press(dialog, "Start")
    expect(dialog.locator(".fault")).to_contain_text("such as 90")
    dialog.get_by_label("What to do").select_option("design gradient")
    press(dialog, "Start")
    expect(heading(page)).to_contain_text("design-1")
