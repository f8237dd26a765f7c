"""A utility's own programme, what was built of it, and what follows from that."""

import re

import openpyxl
import pandas as pd
import pyogrio
import pytest
from equipped_towns import town_needing
from helpers import QUICK, refusal
from programmes import PROGRAMME, own_programme, record_built, table

import pipeledger as pl

P3 = "2027,P3,replace,DN150,112500"


@pytest.fixture
def cip(village):
    run = own_programme(village)
    pl.adopt(run)
    return run


@pytest.fixture
def model(village):
    return village.parent / "network.inp"


def states(year=None):
    return pl.status(year=year).works.set_index("asset")


def test_a_programme_keeps_its_numbers_names_and_estimates(cip):
    projects = pl.sql("SELECT code, name, assets, estimate FROM projects")
    assert projects[["code", "name", "estimate"]].values.tolist() == [
        ["W-101", "Mill Lane upsizing", 91_000],
        ["W-102", "School Road", 120_000],
        ["W-103", "Top Road", 99_000],
    ]
    assert list(projects.assets[1]) == ["P5", "P7"]
    assert cip.works.cost[0] == 450 * 131
    assert "these columns are not read: 'ward'" in cip.notices[-1]
    assert "Estimate: The utility's own is 120,000 EUR." in pl.why(cip, "W-102").text


def test_they_last_through_an_export_a_replay_and_a_branch(cip, village):
    figures = ["pipe", "project_code", "project_name", "estimate"]
    exported = pl.export(cip, "out.csv").path.read_text()
    again = own_programme(village, "again", exported)
    assert again.notices == []
    for run in (again, pl.replay(cip, set={"demand.growth": 0.02})):
        pd.testing.assert_frame_equal(run.works[figures], cip.works[figures])
    moved = pl.branch(cip, year=2028, pin=["P5=replace:DN150@2031", "P7=replace:DN200"], **QUICK)
    works = moved.works.set_index("pipe")
    assert list(works.loc["P5", ["year", "project_code", "estimate"]]) == [2031, "W-102", 70_000]
    assert works.project_code["P7"] == "W-102" and pd.isna(works.estimate["P7"])


def test_they_are_in_the_layer_of_works(cip):
    _, layer = pyogrio.read_arrow(pl.export(cip, "cip.gpkg").path, layer="works")
    assert layer["project_code"].to_pylist() == ["W-101", "W-102", "W-102", "W-103"]
    assert layer["estimate"][0].as_py() == 91_000


def test_tables_that_were_read_before_still_are(village):
    text = "year,pipe,action,name,unit cost,cost per m,cost\n2027,P3,replace,DN200,131,131,TBD\n"
    run = own_programme(village, text=text)
    assert list(run.works["item"]) == ["DN200"]
    assert not {"project_code", "estimate"} & set(run.works.columns)
    assert "'unit cost', 'cost per m'" in run.notices[0] and "line 2" in run.notices[1]


@pytest.mark.parametrize("amount", ['"$91,000"', "91.000", '"91.000,00 €"', "91 000", "91000.0"])
def test_amounts_are_read_as_spreadsheets_write_them(cip, village, amount):
    text = f"CIP No.,Year,Pipe,Action,Item,Estimated Cost ($)\n7,2027,P3,replace,DN200,{amount}\n"
    assert list(own_programme(village, "typed", text).works.estimate) == [91_000]
    record_built(f"2027,P3,replace,DN200,{amount}")
    assert pl.status().paid == 91_000


def test_a_projects_one_estimate_is_shared_among_its_works(village):
    run = own_programme(village, text=PROGRAMME.replace("70000", "77000").replace("50000", ""))
    assert list(run.works.estimate[1:3]) == pytest.approx([42_000, 35_000])
    assert "W-102: one row has an estimate" in run.notices[-1]


def test_status_finds_what_is_late_over_its_estimate_or_not_in_the_plan(cip):
    assert pl.status(year=2027).verdict["tone"] == "good"
    record_built(P3, "2031,P5,replace,DN150,69000", "2029,P9,line,DN100,9000")
    status = pl.status(year=2032)
    works = status.works.set_index("asset")
    assert works.state.to_dict() == {
        "P3": "built",
        "P9": "not in the plan",
        "P5": "built",
        "P7": "late",
        "P2": "planned",
    }
    assert works.index[works.late].tolist() == ["P5", "P7"]
    assert works.over_estimate[works.over_estimate > 0].to_dict() == {"P3": 21_500}
    assert (status.late, status.over_estimate, status.not_in_plan) == (2, 1, 1)
    assert status.paid == 190_500 and status.verdict["headline"] == "Not checked as built"
    assert states(2030).state["P5"] == "planned"
    assert list(pl.sql("SELECT state FROM programme").state) == list(states().state)


def test_a_main_that_is_built_in_parts_is_done_with_its_last(cip):
    header = "date,pipe,action,item,length (m),cost"
    record_built("2027-11-30,P3,replace,DN200,200,40000", header=header)
    assert list(states(2028).loc["P3", ["state", "late"]]) == ["part built", True]
    record_built("14/03/2028,P3,replace,DN200,250,52000", header=header)
    assert list(states().loc["P3", ["state", "built_year", "paid"]]) == ["built", 2028, 92_000]


def test_a_mistake_is_corrected_by_a_later_event(cip):
    first = record_built("2028,P3,replace,DN150,11250", "2029,P9,line,DN100,9000")
    assert record_built("2029,P9,line,DN100,9000").id is None
    corrected = record_built(P3, "2029,P9,line,DN100,9000")
    assert "It was: replace DN150 in 2028, for 11,250 EUR" in corrected.notices[0]
    pl.built(withdraw=["P9@2029"])
    standing = pl.sql("SELECT pipe, year, cost, catalog_cost FROM built")
    assert standing.values.tolist() == [["P3", 2027, 112_500, 450 * 96]]
    history = pl.sql("SELECT id, pipe, withdrawn FROM built_corrections")
    assert history.values.tolist() == [[first.id, "P3", False], [first.id, "P9", True]]
    assert pl.verify().ok


def test_slips_are_refused_and_what_the_study_lacks_is_still_recorded(cip):
    rows = ["2027,P33,replace,DN150,1", ",P3,replace,DN150,1", "2027,P4,repalce,DN150,1"]
    errors = refusal(record_built, *rows, "2027,P5,replace,DN150,lots", "227,P6,line,DN100,1")
    lines = errors.splitlines()
    assert [f"built.csv, line {line}" in text for line, text in enumerate(lines, 2)] == [True] * 5
    assert "already on line 2" in refusal(record_built, P3, P3)
    assert "nothing is on record" in refusal(pl.built, withdraw=["P3"])
    assert pl.sql("SELECT * FROM built").empty

    recorded = record_built("2027,P3,replace,DN160,90000", "2027,NEW1,new,DN100,5000")
    assert ["no catalog price" in text for text in recorded.notices] == [True, True]
    assert pl.status().paid == 95_000


def test_equipment_is_recorded_by_its_site_and_action():
    study, changes = town_needing("add_pump")
    rows = "year,asset,action,item,setting\n2027,PUMP,add_pump,big pump,\n"
    rows += "2027,PUMP,set_levels,,1:2 4:4.8"
    sites = [{"actions": ["set_levels", "add_pump"], "at": "all"}]
    plan = pl.evaluate(study, table(rows), set=changes | {"sites": sites, "horizon.years": 1})
    pl.adopt(plan)
    pl.built(plan.works.assign(cost=plan.works.cost * 1.1))
    status = pl.status()
    assert list(status.works.state) == ["built", "built"] and not status.works.differs.any()
    assert list(status.prices.ratio) == pytest.approx([1.1])


def test_a_rebase_keeps_what_its_table_says_was_paid(cip, model):
    built = table(f"year,pipe,action,item,cost,contractor\n{P3},Acme\n")
    run = pl.rebase(cip, model, built=built, year=2028, effort=0)
    assert any("not read: 'contractor'" in text for text in run.notices)
    told = pl.why(run, "P3").text
    assert "replace DN150 in 2027" in told and "It really cost 112,500 EUR" in told
    later = pl.rebase(run, model, year=2029, effort=0)
    rows = pl.sql("SELECT built_year, paid, project_code FROM works WHERE paid > 0")
    assert rows.values.tolist() == [[2027, 112_500, "W-101"]] * 2 and later.run != run.run


def test_a_rebase_starts_from_the_record_and_compares_its_prices(cip, model):
    record_built("2027,P3,replace,DN150,54000")
    run = pl.rebase(cip, model, year=2028, effort=0)
    assert list(run.works.set_index("pipe").loc["P3", ["item", "built_year"]]) == ["DN150", 2027]
    [prices] = [text for text in run.notices if text.startswith("Real prices are 25 % above")]
    setting = prices.partition("--set ")[2].removesuffix(".")
    pinned = {"pin": ["P5=replace:DN150@2030"], "year": 2028, "effort": 0}
    dearer = pl.rebase(cip, model, year=2028, effort=0, set=[setting])
    assert pl.branch(dearer, **pinned).works.set_index("pipe").cost["P5"] == 420 * 96 * 1.25


def test_savings_count_what_was_really_paid(village, model):
    budget = {"horizon.budget": 150_000, "horizon.carry_over": True, "horizon.years": 6}
    pl.adopt(run := pl.evaluate(village, table(PROGRAMME), set=budget))
    record_built(P3)
    notices = pl.rebase(run, model, year=2028, effort=0).notices
    assert any("The budget of 2028 is 37,500 more" in text for text in notices)


def test_the_record_is_not_laid_over_another_network(cip):
    record_built(P3)
    other = pl.plan(pl.init("example:tower", "tower"), set={"horizon.years": 1}, effort=0)
    assert pl.why(other, "P3").story.empty
    assert "built_year" not in pl.rebase(other, "tower/network.inp", effort=0).works


def test_why_tells_the_whole_story_and_one_table_has_the_changes(village, model):
    cip = own_programme(village)
    question = pl.note(cip, "Can it wait?", asset="P3", author="bo")
    pl.note(cip, "For a year.", answers=question.id, author="ana")
    pl.approve(cip, author="cy")
    pl.adopt(cip, author="cy")
    later = pl.branch(cip, year=2027, pin=["P3=replace:DN200@2028"], name="later", effort=0)
    pl.adopt(later, text="The road is closed", author="cy")
    change = pl.status().changes.set_index("asset").loc["P3"]
    assert list(change[["project", "change", "cost_change"]]) == ["W-101", "moved", 0]
    assert "pinned" in change.why
    in_sql = pl.sql(
        "SELECT before, run, year_before, year FROM programme_changes WHERE asset = 'P3'"
    )
    assert in_sql.values.tolist() == [["cip", "later", 2027, 2028]]

    record_built("2028,P3,replace,DN200,100000")
    pl.adopt(pl.rebase(later, model, year=2029, effort=0, name="2029"))
    answer = pl.why("2029", "P3")
    assert " ".join(answer.story.what) == (
        "proposed noted answered approved adopted moved adopted built adopted"
    )
    assert "for 100,000 EUR. That is 9,000 over its estimate." in answer.text
    assert pl.why(cip, "P3").story.equals(answer.story)
    # It is still judged by the programme under which it was built.
    assert list(states().loc["P3", ["run", "estimate", "late"]]) == ["later", 91_000, False]


def test_a_us_study_has_no_metres_in_its_story(village):
    run = pl.evaluate(village, table(PROGRAMME), set={"results.units": "us", "horizon.years": 6})
    pl.adopt(run)
    record_built("2027,P3,replace,DN200,500,1000", header="year,pipe,action,item,length (ft),cost")
    assert "over 500.0 ft in 2027" in pl.why(run, "P3").text
    pl.approve(run)
    book = openpyxl.load_workbook(pl.export(run, "us.xlsx"))
    assert {"Approvals", "Planned and built"} <= set(book.sheetnames)


def test_no_verdict_is_green_once_what_was_built_departs_from_the_plan(cip, model, client):
    def headlines(run):
        report = pl.report(run, output="report.html").path.read_text(encoding="utf-8")
        page = client.get(f"/api/runs/{run.run}").json()["verdict"]["headline"]
        return {page, *re.findall(r'class="badge \w+">([^<]+)<', report)}

    record_built("2027,P3,replace,DN200,95000")
    assert headlines(cip) == {"Meets every limit"}
    record_built(P3)
    assert headlines(cip) == {"Not checked as built"}
    pl.adopt(rebased := pl.rebase(cip, model, year=2028, effort=0))
    assert headlines(rebased) == {"Meets every limit"}
    pl.built(withdraw=["P3"])
    assert headlines(rebased) == {"Not checked as built"}
    assert "Taken as built, on a record that no longer stands: P3." in pl.status().warnings
