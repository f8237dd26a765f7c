"""Pressure-driven supply: what customers get, the sources' limits, and plans for service."""

import json
import re

import numpy as np
import openpyxl
import pytest
from helpers import QUICK, printed
from leaking_towns import (
    M3_A_YEAR_PER_LPS,
    TWO_STREETS,
    hill_town,
    small_study,
    works_of,
)
from plain_epanet import exported

import pipeledger as pl

THREE_YEARS = {"horizon.years": 2}
# A spring that gives 4 L/s fills a tank, from which a low street takes nearly all.
TANK_TOWN = """[JUNCTIONS]
IN 20 0
HEAD 20 0
LOW 0 4
HIGH 24 2
[RESERVOIRS]
R 60
[TANKS]
T 36 0.5 0 3 5 0
[PIPES]
P0 R IN 10 150 130
P1 HEAD T 10 150 130
P2 T HIGH 300 150 130
P3 HIGH LOW 300 150 130
[VALVES]
V IN HEAD 150 FCV 4 0
[TIMES]
Duration 24:00
[OPTIONS]
Units LPS
Required Pressure 10
[END]
"""
DRIVEN = 'objective = "service"\ndemand.pressure_driven = true\nconditions = [{ hours = 24 }]\n'


def test_the_measures_are_those_of_epanets_own_run():
    result = pl.evaluate(hill_town(), works_of((2028, "K5", "repair_leak")), set=THREE_YEARS)
    run = exported(result, year=2029)
    year = result.years.iloc[-1]
    supplied = run.mean(run.flow["P1"]) * M3_A_YEAR_PER_LPS
    hours = [run.mean([one > 0 for one in pressures]) for pressures in run.pressure.values()]
    assert year.supplied_m3 == pytest.approx(supplied, rel=1e-3)
    assert year.supplied_m3 == pytest.approx(year.delivered_m3 + year.lost_m3, rel=1e-3)
    assert year.hours_served == pytest.approx(np.mean(hours), abs=1e-3)
    assert max(year.delivered, year.hours_served, year.equity) < 0.95
    assert not result.feasible


def test_no_water_comes_from_an_empty_tank():
    result = pl.evaluate(small_study(TANK_TOWN, DRIVEN), works_of())
    stored_m3 = 0.5 * np.pi * 2.5**2
    there_is = (4 * 86.4 + stored_m3) / (6 * 86.4)
    an_hours_inflow = 4 / 6 / 24  # which the tank may hold at the end
    run = exported(result)
    for delivered in (result.years.delivered[0], run.mean(run.flow["P2"]) / 6):
        assert there_is - an_hours_inflow < delivered < there_is + 0.001
    assert any("the water runs out in" in warning for warning in result.warnings)


def test_a_source_that_gives_more_than_its_limit_fails():
    check = pl.check(small_study(TWO_STREETS, "limits.max_supply = { R = 2.5 }"))
    assert check.problems == ["R gives 0.50 L/s more than limits.max_supply (peak hour)."]


def test_repairs_bring_a_source_within_its_limit():
    keys = "limits.max_supply = { R = 3.5 }"
    study = small_study(TWO_STREETS, keys, leaks="K1,P1,100,0.02,900\nK2,P2,100,0.001,900")
    design = pl.design(study, **QUICK)
    assert design.feasible
    assert design.works.asset.tolist() == ["K1"]


def test_a_flow_control_valve_is_opened_as_far_as_its_source_allows():
    sites = 'sites = [{ actions = ["set_valve"], at = ["V"], settings = { min = 0, max = 20 } }]'
    study = small_study(TANK_TOWN, f"{DRIVEN}limits.max_supply = {{ R = 5.5 }}\n{sites}")
    design = pl.design(study, set={"pipes.actions": []}, **QUICK)
    assert design.works.action.tolist() == ["set_valve"]
    assert 5.2 < max(exported(design).flow["V"]) <= 5.5 + 0.001
    assert design.years.delivered[0] > 0.88


def test_settings_differ_from_year_to_year():
    works = works_of(
        (2027, "LINK", "set_status", None, "open"), (2029, "LINK", "set_status", None, "closed")
    )
    result = pl.evaluate(hill_town(), works, set=THREE_YEARS)
    carries = [any(exported(result, year=year).flow["LINK"]) for year in (2027, 2028, 2029)]
    assert carries == [True, True, False]
    assert result.capital == 0


def test_a_shut_pipe_costs_its_gate_and_carries_nothing():
    keys = 'sites = [{ actions = ["shut"], at = "all" }]'
    study = small_study(TWO_STREETS, keys, more="P3 B C 600 150 130")
    result = pl.evaluate(study, works_of((0, "P1", "shut", "gate")))
    assert result.feasible
    assert result.capital == 500
    assert exported(result).flow["P1"] == [0]


@pytest.fixture
def plan():
    return pl.plan(hill_town(), name="plan", set=THREE_YEARS, effort=0)


def test_each_years_money_buys_service_and_the_verdict_says_what_still_fails(plan):
    years = plan.years
    assert (years.spending <= years.budget).all()
    assert years.delivered.is_monotonic_increasing
    assert years.delivered.iloc[-1] > 0.9
    assert {"repair_leak", "replace"} <= set(plan.works.action)
    assert not plan.feasible
    assert {failure.limit for failure in plan.failures} == {"min_pressure"}
    assert "loses 37.6 m, most of all in P1" in " ".join(plan.warnings)


def test_a_main_that_no_year_can_pay_for_is_laid_in_stages():
    plan = pl.plan(hill_town(), effort=0)
    stages = plan.works[plan.works.asset == "P1"]
    assert len(stages) > 2
    assert stages.length_m.sum() == pytest.approx(2200)
    halfway = pl.rebase(plan, pl.export(plan, "next.inp", year=2029).path, year=2029)
    assert halfway.works[halfway.works.asset.str.startswith("P1")].length_m.sum() == pytest.approx(
        2200
    )
    assert (plan.years.spending <= plan.years.budget).all()
    assert plan.years.delivered.iloc[-1] > 0.99


def test_its_works_give_the_same_when_they_are_read_back(plan):
    works = pl.export(plan, "works.csv").path
    again = pl.evaluate("leaky/study.toml", works, set=THREE_YEARS)
    assert again.total == pytest.approx(plan.total)
    assert again.years.delivered.tolist() == pytest.approx(plan.years.delivered.tolist(), abs=1e-4)


def test_losses_and_hours_are_in_sql_and_in_the_exports(plan):
    [lost_lps] = pl.sql("SELECT sum(lost_lps) AS lps FROM pipe_losses WHERE year = 2029").lps
    assert lost_lps * M3_A_YEAR_PER_LPS == pytest.approx(plan.years.lost_m3.iloc[-1], rel=1e-3)
    [hours] = pl.sql("SELECT avg(hours_served) AS h FROM node_supply WHERE year = 2027").h
    assert hours == pytest.approx(plan.years.hours_served[0], abs=1e-3)
    zones = pl.sql("SELECT zone FROM water_balance WHERE year = 2027 AND zone IS NOT NULL").zone
    assert set(zones) == {"centre", "river", "top"}

    features = json.loads(pl.export(plan, "p.geojson").path.read_text())["features"]
    rows = [feature["properties"] for feature in features]
    assert sum(row.get("lost_lps") or 0 for row in rows) == pytest.approx(lost_lps)
    assert any(row.get("action") == "repair_leak" for row in rows)
    sheets = openpyxl.load_workbook(pl.export(plan, "p.xlsx").path).sheetnames
    assert {"Water balance", "Losses", "Supply"} <= set(sheets)


def test_a_branch_keeps_its_pins_and_compares_by_its_water(plan):
    branch = pl.branch(plan, year=2028, forbid=["K5"], pin=["K9=repair_leak"], name="other")
    assert "K5" in set(plan.works.asset) - set(branch.works.asset)
    assert "K9" in set(branch.works.asset) - set(plan.works.asset)
    summary = pl.compare(plan, branch).summary
    assert summary.lost_m3.tolist() == pytest.approx(
        [one.years.lost_m3.sum() for one in (plan, branch)]
    )


def test_a_rebase_keeps_the_leaks_that_were_repaired(plan):
    rebased = pl.rebase(plan, pl.export(plan, "next.inp", year=2029).path, year=2029)
    assert rebased.works.set_index("asset").built_year["K5"] == 2028
    assert rebased.years.lost_m3.iloc[0] == pytest.approx(plan.years.lost_m3[2], rel=0.001)


def test_a_sweep_has_each_futures_losses_and_hours(plan):
    ranges = {"sweep.ageing": {"min": 0.5, "max": 3}, "sweep.growth": {"min": 0.01, "max": 0.01}}
    sweep = pl.sweep(run=plan, samples=4, fixed=True, set=ranges)
    futures = sweep.futures.sort_values("ageing")
    assert futures.lost_m3.is_monotonic_increasing and futures.lost_m3.is_unique
    assert futures.delivered.is_monotonic_decreasing
    assert "hours a day" in printed(sweep)
    assert pl.sql("SELECT hours_served FROM futures").hours_served.between(0.8, 1).all()


def test_us_units_leave_no_metric_one_in_what_is_told():
    plan = pl.plan(hill_town(), set=THREE_YEARS | {"results.units": "us"}, effort=0)
    told = printed(plan) + "".join(str(pl.why(plan, asset)) for asset in set(plan.works.asset))
    assert "gal a year" in told
    assert not re.search(r"[\d(] ?(m|mm|L/s|m³)(?!\w)", told)


@pytest.mark.parametrize("year", [2028, 2029, 2030])
def test_a_valve_that_is_opened_shut_and_opened_again_stands_in_a_rebase_on_each_export(year):
    statuses = {2027: "open", 2029: "closed", 2030: "open", 2031: "closed"}
    works = works_of(*((due, "LINK", "set_status", None, to) for due, to in statuses.items()))
    own = pl.evaluate(hill_town(), works)
    rebased = pl.rebase(own, pl.export(own, "next.inp", year=year).path, year=year, effort=0)
    assert rebased.changes.empty
    assert list(rebased.works.year) == [due for due in statuses if due > year]
    later = own.years[own.years.year >= year]
    assert rebased.years.delivered.tolist() == pytest.approx(later.delivered.tolist(), abs=1e-3)
