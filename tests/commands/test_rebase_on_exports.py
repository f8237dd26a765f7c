"""Rebasing onto a model of a later year: only a real change is one, and nothing counts twice."""

import re
import shutil
from pathlib import Path

import pytest
from equipped_towns import LAST, TOWNS, study_of, town_needing
from helpers import DATA, beside
from kinds_of_run import HURRIED, MIDDLE, sample_few_futures
from typer.testing import CliRunner

import pipeledger as pl
from pipeledger.cli import app

MAXIMUM_DAY = {"conditions": [{"name": "maximum day", "demand_factor": 1.15}]}
FIRE = {"name": "fire", "extra_demand": {"J3": 3}, "closed": ["P6"], "min_pressure": 20}
ESTATE = {"demand.developments": [{"node": "J6", "flow": 1, "year": 2029}]}


def edited(model, pattern, replacement):
    text, count = re.subn(pattern, replacement, model.read_text(encoding="utf-8"))
    assert count == 1
    return beside(model, "edited.inp", text)


def export_of(run, year, **options):
    return pl.export(run, f"{run.run}-{year}.inp", year=year, **options).path


def assert_carries_on(run, rebased):
    later = run.years[run.years.year >= rebased.years.year[0]]
    assert rebased.changes.empty
    assert rebased.feasible
    assert list(rebased.years.worst_pressure) == pytest.approx(list(later.worst_pressure), abs=0.01)
    assert list(rebased.years.spending[1:]) == pytest.approx(list(later.spending[1:]))
    assert list(rebased.years.burst_cost[1:]) == pytest.approx(list(later.burst_cost[1:]))


def test_ageing_is_not_taken_for_a_lining(village):
    plan = pl.plan(village, effort=0)
    linings = plan.works[plan.works.action == "line"]
    assert linings.year.min() > 2033
    rebased = pl.rebase(plan, export_of(plan, 2033), year=2033)
    assert_carries_on(plan, rebased)
    assert list(rebased.works[rebased.works.action == "line"].cost) == list(linings.cost)
    assert "replace DN200 in 2031" in pl.why(rebased, "P3").text
    [finding] = pl.compare(plan, rebased).findings
    assert finding.endswith(f"from 2033, in other years than {plan.run}. Its works are the same.")


def test_a_lining_that_was_due_and_is_not_in_the_model_is_not_paid_for(village):
    plan = pl.plan(village, effort=0)
    lining = plan.works[plan.works.action == "line"].iloc[0]
    year = int(lining.year) + 1
    built = plan.works[plan.works.year < lining.year]
    without = pl.evaluate(village, built[["year", "pipe", "action", "item"]])
    rebased = pl.rebase(plan, export_of(without, year), year=year)
    assert set(rebased.works[rebased.works.cost == 0].asset) == set(built.asset)
    assert lining.asset in set(rebased.changes.asset)


def test_savings_are_carried_over():
    folder = shutil.copytree(DATA / "faults" / "rebase-loses-carry-over", Path("town"))
    plan = pl.plan(folder / "study.toml", effort=0)
    rebased = pl.rebase(plan, export_of(plan, 2030), year=2030)
    assert_carries_on(plan, rebased)
    assert (rebased.works.year[0], rebased.works.asset[0]) == (2031, "P3")
    assert any("budget of 2030 is 45,000 more" in notice for notice in rebased.notices)
    # The savings are spent once, however often the plan is rebased.
    again = pl.rebase(rebased, export_of(rebased, 2032), year=2032)
    assert_carries_on(plan, again)
    assert any("budget of 2032 is 16,050 more" in notice for notice in again.notices)


def test_triggers_are_kept_and_what_is_built_is_not_ordered(village, monkeypatch):
    sample_few_futures(monkeypatch)
    plan = pl.plan(village, reliability=0.8, adaptive=True, effort=0, set={"horizon.years": 12})
    model = export_of(plan, 2033)
    rebased = pl.rebase(plan, model, year=2033)
    assert_carries_on(plan, rebased)
    assert rebased.works.set_index("asset").built_year["P3"] == 2031
    shown = CliRunner().invoke(app, ["rebase", plan.run, "--network", str(model)]).stdout
    assert not re.search("[Oo]rder (now: )?P3", shown)
    assert re.search(r"2031 +P3 +replace", shown)
    was, now = (
        list(pl.sql("FROM triggers WHERE run = ? ORDER BY trigger", [run.run]).threshold)
        for run in (plan, rebased)
    )
    assert now
    assert now == was[1:]

    fired = int(pl.sql("FROM triggers WHERE run = ? AND trigger = 1", [plan.run]).ordered[0])
    in_that_year = ["rebase", plan.run, "--network", str(export_of(plan, fired))]
    assert "Order now: P3" in CliRunner().invoke(app, in_that_year).stdout


@pytest.mark.parametrize(
    "changes",
    [MAXIMUM_DAY, {"conditions": [FIRE, {"name": "day"}]} | ESTATE, {"pipes.loss_factor": 1.1}],
    ids=["demand factor", "fire", "loss factor"],
)
def test_what_the_study_added_to_an_export_does_not_count_twice(village, changes):
    plan = pl.plan(village, set=HURRIED | changes, effort=0)
    rebased = pl.rebase(plan, export_of(plan, MIDDLE))
    assert rebased.years.year[0] == MIDDLE
    assert_carries_on(plan, rebased)
    assert_carries_on(plan, pl.rebase(rebased, export_of(rebased, MIDDLE + 1)))


def test_an_export_of_an_incident_gets_its_times_and_controls_back():
    day = {"name": "day", "hours": 24, "tanks_start_at": 0.8}
    cut = {"name": "cut", "during": "day", "time": "07:30", "hours": 1, "power_cut": True}
    changes = {"horizon.years": 4, "conditions": [day, cut]}
    plan = pl.plan(study_of("tower"), set=changes, effort=0)
    assert_carries_on(plan, pl.rebase(plan, export_of(plan, MIDDLE, condition="cut")))


def test_corrections_to_an_export_are_kept(village):
    plan = pl.plan(village, set=HURRIED | MAXIMUM_DAY | {"pipes.loss_factor": 1.1}, effort=0)
    model = export_of(plan, MIDDLE)
    narrower = pl.rebase(plan, edited(model, r"(P1 +\S+ +\S+ +660 +)250", r"\g<1>225"))
    pipe = pl.to_wntr(narrower, year=MIDDLE).get_link("P1")
    assert (pipe.length, pipe.diameter) == pytest.approx((660, 0.225))
    assert not narrower.changes.empty

    more = pl.rebase(plan, edited(model, r"(Multiplier +)\S+", r"\g<1>1.4"))
    assert any("at [OPTIONS] Demand Multiplier. Those stay" in one for one in more.notices)
    assert more.years.demand_lps[0] > 1.15 * narrower.years.demand_lps[0]


def test_a_study_that_began_from_an_export_keeps_its_demands(village):
    first = pl.plan(village, set=HURRIED | MAXIMUM_DAY, effort=0)
    model = export_of(first, 2027)
    plan = pl.plan(village, set=HURRIED | MAXIMUM_DAY | {"network": str(model.resolve())}, effort=0)
    assert pl.rebase(plan, model).years.demand_lps[0] == pytest.approx(plan.years.demand_lps[0])


def test_the_sections_of_a_split_design_are_no_change():
    design = pl.design(pl.init("example:two-loop", "loops").path, split=True, effort=0)
    rebased = pl.rebase(design, pl.export(design, "split.inp").path)
    assert rebased.changes.empty
    assert rebased.total == pytest.approx(design.total)


def test_a_pumped_source_is_still_paid_for():
    design = pl.design(DATA / "inputs" / "study.toml", method="gradient")
    rebased = pl.rebase(design, pl.export(design, "pumped.inp").path)
    assert rebased.changes.empty
    assert rebased.energy == pytest.approx(design.energy)
    assert rebased.energy > 0


@pytest.mark.long
@pytest.mark.parametrize("action", TOWNS)
def test_equipment_in_an_export_is_no_change(action):
    study, changes = town_needing(action)
    plan = pl.plan(study, set=changes, effort=0)
    year = min(int(plan.works.year.max()) + 1, LAST)
    rebased = pl.rebase(plan, export_of(plan, year), year=year)
    assert_carries_on(plan, rebased)
    if action == "booster":
        assert "Its works are the same" in pl.compare(plan, rebased).findings[0]
