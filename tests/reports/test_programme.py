"""A programme's money and projects, in every place where a planner reads them."""

import io
import re
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from helpers import QUICK, beside
from master_plans import NETWORK, small_town, works_file
from PIL import Image

import pipeledger as pl

WORKS = ("2030,P2,DN150", "2030,P3,DN150", "2030,P6,DN150", "2034,P4,DN150")


def test_mark_ups_compound_and_prices_rise_from_the_first_year():
    run = pl.evaluate(small_town(), works_file(*WORKS))
    later = run.money.set_index("year").loc[2034]
    listed = 450 * 100 + 2000
    assert later.at_list_prices == pytest.approx(listed)
    assert later.markups == pytest.approx(listed * 0.56)
    assert later.spending == pytest.approx(listed * 1.56 * 1.02**4)
    assert later.present_value == pytest.approx(later.spending / 1.06**4)
    assert run.money.present_value.sum() == pytest.approx(run.total)
    assert run.projects.present_value.sum() == pytest.approx(run.total)
    assert pl.sql("SELECT sum(escalation) FROM works").iloc[0, 0] == pytest.approx(later.escalation)
    assert "dug anyway" not in pl.why(run, "P4").text


def test_a_budget_is_in_each_years_money():
    keys = {"horizon.budget": {"2030": 1e6, "2034": 75_000}}
    run = pl.evaluate(small_town(), works_file(*WORKS), set=keys)
    assert [one.year for one in run.failures if one.limit == "budget"][:1] == [2034]


def test_a_project_is_for_growth_as_far_as_todays_demand_does_not_need_it():
    study = small_town()
    unaged = {"ageing.default.growth_mm_per_year": 0}
    shares = pl.plan(study, set=unaged, **QUICK).projects.set_index("name").growth_share
    assert (shares["High St"], shares["Mill Rd"]) == (0, 1)
    assert pl.plan(study, set={"demand.growth": 0}, **QUICK).money.for_growth.sum() == 0


def test_a_project_keeps_its_name_in_a_branch_and_a_rebase_though_its_pipes_and_year_change():
    study = small_town()
    parent = pl.plan(study, **QUICK)
    assert parent.projects.name.tolist() == ["High St", "=Yard", "Mill Rd"]
    branch = pl.branch(parent, pin=["P1=DN250@2030", "P4=DN150@2030", "P2=DN150@2032"], **QUICK)
    [moved] = branch.projects[branch.projects.assets.map(lambda ids: "P4" in ids)].itertuples()
    assert (moved.name, moved.year, "P1" in moved.assets) == ("Mill Rd", 2030, True)
    model = beside(study, "later.inp", NETWORK.replace("E 6 2", "E 6 2.5"))
    rebased = pl.rebase(parent, network=model, year=2031, **QUICK)
    assert rebased.feasible
    assert "Mill Rd" in set(rebased.projects.name)


def test_each_project_has_a_sheet_in_why_the_workbook_and_the_report():
    plan = pl.plan(small_town(), **QUICK)
    sheet = pl.why(plan, "high st").text
    assert sheet == pl.why(plan, "Project 1").text
    for words in (
        "Project 1: High St",
        "Sizes: 400 m of 150 mm",
        "Cost: 65,520 EUR (42,000 at list prices, 23,520 of mark-ups)",
        "Reason: It is needed for fire flow from 2030.",
        "Without it: The hydrant at F lacks its fire flow in 2030.",
    ):
        assert words in sheet
    assert plan.gist["no_works"].startswith("1 hydrant lacks its fire flow in 2030, and 3 by 2036.")
    assert pl.sql("SELECT hydrants FROM projects WHERE project = 1").hydrants[0].tolist() == ["F"]

    path = pl.export(plan, "plan.xlsx").path
    book = openpyxl.load_workbook(path)
    assert {"Money", "Fire flows", "Project 1", "Project 3"} <= set(book.sheetnames)
    cells = [cell for row in book["Project 2"].iter_rows() for cell in row if cell.value]
    assert {cell.data_type for cell in cells if "=Yard" in str(cell.value)} == {"s"}
    with zipfile.ZipFile(path) as archive:
        pictures = [archive.read(name) for name in archive.namelist() if name.endswith(".png")]
    assert len(set(pictures)) == 3
    colours = Image.open(io.BytesIO(pictures[0])).convert("RGB").getcolors()
    assert any(red > 200 and blue < 30 and count > 1000 for count, (red, _, blue) in colours)
    again = pl.evaluate(small_town("other"), path)
    assert again.total == pytest.approx(plan.total)

    report = pl.report(plan, output="report.html").path.read_text(encoding="utf-8")
    assert report.count('alt="Map of project') == 3
    assert "<h2>Project 3: Mill Rd</h2>" in report


def test_a_us_master_plan_shows_no_metric_unit():
    keys = {"results.units": "us", "storage.shares.emergency": 0.25}
    plan = pl.plan(small_town(), scenario="poor", set=keys, **QUICK)
    report = Path(pl.report(plan, output="report.html")).read_text(encoding="utf-8")
    text = re.sub(r'src="data:[^"]*"', "", report[report.index("<main") : report.index("</main>")])
    assert "gpm" in text
    assert re.findall(r"L/s|m³|\d mm?\b|\(mm?\)", text) == []
    flows = pd.read_excel(pl.export(plan, "plan.xlsx").path, "Fire flows")
    assert flows.required_gpm.max() == pytest.approx(25 * 15.85, abs=0.1)


@pytest.mark.usefixtures("quick_comparisons")
def test_a_master_plan_is_compared_swept_made_safe_and_solved_again():
    study = small_town()
    plan = pl.plan(study, **QUICK)
    faster = pl.replay(plan, set={"demand.growth": 0.15})
    covers = pl.compare(plan, faster).summary.least_fire_cover.tolist()
    assert covers[0] == 1 > covers[1]
    swept = pl.sweep(run=plan, samples=3, set={"sweep.growth": {"min": 0.15, "max": 0.17}})
    assert swept.futures.first_failure.notna().all()
    assert swept.futures.replanned_feasible.all()
    study.write_text(study.read_text() + "[scenarios.fast]\ndemand.growth = 0.15\n")
    safe = pl.plan(study, across="fast", **QUICK)
    assert safe.feasible
    assert pl.replay(safe, scenario="fast").feasible
    assert pl.verify(resolve=True).ok
