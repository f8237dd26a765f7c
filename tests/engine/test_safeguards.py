"""What no operator would run: suction, a pump off its curve, a parted bypass, an empty tank."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from equipped_towns import study_of
from helpers import DATA, QUICK, beside, refusal
from plain_epanet import exported

import pipeledger as pl
from pipeledger.api.deciding import problem_of
from pipeledger.engine.evaluation.evaluator import Evaluator

ANYWHERE = {"sites": [{"actions": ["booster"], "at": "all"}]}
CATALOG = """name,material,diameter_mm,roughness,cost_per_m
DN100,PVC,100,140,70
DN150,PVC,150,140,96
DN200,PVC,200,140,131
DN300,PVC,300,140,228
"""
# A main over a ridge, which has no demand, to a town below it.
RIDGE = """[JUNCTIONS]
RIDGE {height} 0
TOWN 0 12
[RESERVOIRS]
R 60
[PIPES]
UP R RIDGE 1500 {size} 140
DOWN RIDGE TOWN 500 {size} 140
[OPTIONS]
Units LPS
"""
# The pump's curve ends at 40 L/s, and only its narrow main holds it back.
THROTTLED = """[JUNCTIONS]
A 0 0
B 0 20
[RESERVOIRS]
R 0
HIGH 22
[PIPES]
RISE A B 1000 {size} 140
OVER B HIGH 100 300 140
[PUMPS]
U R A HEAD C
[CURVES]
C 0 50
C 25 42
C 40 30
[OPTIONS]
Units LPS
"""
# The tank runs dry a fifth of a second after 01:00, which EPANET rounds away.
DRAINING = """[JUNCTIONS]
B 0 10
[TANKS]
T 40 {level} 0 3 6 0
[RESERVOIRS]
R 30
[PIPES]
OUT T B 100 200 130
IN R B 100 200 130 0 CV
[TIMES]
Duration 3:00
[OPTIONS]
Units LPS
"""


def fault(folder):
    return Path(shutil.copytree(DATA / "faults" / folder, folder)) / "study.toml"


def study_with(network, more=""):
    study = Path("study.toml")
    study.write_text(f'network = "n.inp"\ncatalog = "c.csv"\n[limits]\nmin_pressure = 15\n{more}')
    beside(study, "n.inp", network)
    beside(study, "c.csv", CATALOG)
    return study


def with_works(study, *rows, header="pipe,action,item", **options):
    return pl.evaluate(study, beside(study, "given.csv", "\n".join([header, *rows])), **options)


def missed(run):
    return {(failure.limit, *failure.places) for failure in run.failures}


# Negative pressure


def test_a_booster_may_not_suck_its_main_below_zero():
    plan = pl.plan(fault("booster-sucks-below-vacuum"), **QUICK)
    assert missed(plan) == {("negative_pressure", "A")}
    assert plan.failures[-1].shortfall == pytest.approx(36.7, abs=0.05)
    assert exported(plan, year=2047).pressure["A"][0] == pytest.approx(-36.7, abs=0.05)
    shown = pl.sql("SELECT min(year), min(margin) FROM node_states WHERE margin < 0 AND node = 'A'")
    assert list(shown.iloc[0]) == pytest.approx([plan.first_failure, -36.7], abs=0.05)


@pytest.mark.parametrize("policy", ["optimal", "reactive"])
def test_a_plan_moves_its_booster_rather_than_fail(policy):
    plan = pl.plan(fault("booster-sucks-below-vacuum"), set=ANYWHERE, policy=policy, **QUICK)
    assert plan.feasible
    assert list(plan.works.asset) == ["FEED"]
    assert min(min(one) for one in exported(plan, year=2047).pressure.values()) > -0.001


@pytest.mark.parametrize("method", ["search", "gradient", "lp", "nlp", "granados"])
def test_every_method_keeps_a_ridge_with_no_demand_above_zero(method):
    new = '[pipes]\nrole = "new"'
    low = pl.design(study_with(RIDGE.format(height=0, size=100), new), method=method, **QUICK)
    high = pl.design(study_with(RIDGE.format(height=56, size=100), new), method=method, **QUICK)
    assert low.feasible and high.feasible
    assert high.total > low.total
    assert min(min(one) for one in exported(high).pressure.values()) > -0.001


def test_suction_that_is_there_today_is_told_and_may_not_get_worse():
    study = study_with(RIDGE.format(height=58, size=150))
    check = pl.check(study)
    assert check.feasible
    assert [ids for ids in check.health.ids if ids == ["RIDGE"]] == [["RIDGE"]]
    assert "Below zero pressure: RIDGE" in " ".join(check.health.finding)

    design = pl.design(study, **QUICK)
    assert (design.feasible, design.total) == (True, 0)
    assert any("RIDGE" in warning and "no worse" in warning for warning in design.warnings)
    assert ("negative_pressure", "RIDGE") in missed(with_works(study, "UP,replace,DN100"))


def test_an_exempt_node_still_has_the_safeguard():
    study = study_with(RIDGE.format(height=50, size=150), 'table = "nodes.csv"')
    beside(study, "nodes.csv", "id,exempt\nRIDGE,yes\nTOWN,yes")
    assert with_works(study).feasible
    assert missed(with_works(study, "UP,replace,DN100")) == {("negative_pressure", "RIDGE")}


# The end of a pump's curve


def test_a_wider_main_may_not_run_a_pump_off_its_curve():
    study = study_with(THROTTLED.format(size=150))
    assert with_works(study).feasible
    wide = with_works(study, "RISE,replace,DN300")
    assert missed(wide) == {("pump_curve", "U")}
    assert exported(wide).flow["U"][0] > 40


@pytest.mark.parametrize("method", ["search", "gradient"])
def test_the_cheapest_cure_is_passed_over_if_it_runs_a_pump_off_its_curve(method):
    network = THROTTLED.format(size=100).replace("B 0 20", "B 2 48").replace("A B 1000", "A B 200")
    study = study_with(network.replace("HIGH 100 300", "HIGH 2000 150"))
    assert missed(with_works(study)) == {("min_pressure", "B")}
    cheapest = with_works(study, "RISE,replace,DN150")
    assert missed(cheapest) == {("pump_curve", "U")}

    design = pl.design(study, method=method, **QUICK)
    assert design.feasible
    assert design.total > cheapest.total
    assert exported(design).flow["U"][0] <= 40.01


def test_a_pump_that_is_off_its_curve_today_is_told_and_can_be_planned():
    study = study_with(THROTTLED.format(size=200))
    assert "U runs past the end of its curve" in " ".join(pl.check(study).health.finding)
    assert pl.design(study, **QUICK).feasible
    assert missed(with_works(study, "RISE,replace,DN300")) == {("pump_curve", "U")}


@pytest.mark.parametrize(("size", "holds"), [(200, True), (150, False)])
def test_a_flow_that_the_lift_contradicts_counts_unless_the_pump_is_off_its_curve_today(
    size, holds
):
    study = study_with(THROTTLED.format(size=size))
    problem = problem_of(study, None, None, {"conditions": [{"hours": 2}]})
    [run] = Evaluator(problem).year([], 0).network.snapshots
    pump = problem.network.link_number["U"]

    def with_step(flow, lift):
        run.trace.flow[1, pump] = flow
        run.trace.head[1, problem.network.end[pump]] = lift
        return not replace(run).shortfall

    assert with_step(flow=0.08, lift=40) == holds
    assert not with_step(flow=0.08, lift=32)


# Links that switch together


def test_levels_that_part_a_pump_from_its_bypass_fail():
    study = fault("pump-bypass")
    run = pl.evaluate(study, study.with_name("works.csv"), set={"horizon.years": 5})
    assert {"interlock", "pump_curve"} <= {failure.limit for failure in run.failures}
    assert run.first_failure == 2031


def test_a_bypass_follows_its_pumps_new_levels():
    header = "asset,action,setting"
    changes = {"horizon.years": 1}
    run = with_works(fault("pump-bypass"), "335,set_levels,6:7.5", header=header, set=changes)
    assert "interlock" not in {failure.limit for failure in run.failures}
    assert any("also for 330" in warning for warning in run.warnings)
    flows = exported(run).flow
    is_pumping = np.array(flows["335"]) > 1
    assert is_pumping.any() and not is_pumping.all()
    assert (is_pumping == (np.abs(flows["330"]) < 1)).all()


# Empty tanks


def test_no_water_comes_from_an_exempt_tank_once_it_is_empty():
    area = np.pi * 6**2 / 4
    level = 0.010 * 3600.2 / area
    more = 'table = "nodes.csv"\n[[conditions]]\nname = "night"\nhours = 3'
    study = study_with(DRAINING.format(level=f"{level:.7f}"), more)
    beside(study, "nodes.csv", "id,exempt\nT,yes")
    run = with_works(study)
    assert run.feasible

    plain = exported(run)
    steps = pl.sql("SELECT time, inflow_lps FROM tank_states ORDER BY time")
    for times, outflows in ((plain.times, plain.flow["OUT"]), (steps.time, -steps.inflow_lps)):
        supplied_m3 = np.diff(times) @ np.array(outflows)[:-1] / 1000
        assert supplied_m3 == pytest.approx(level * area, abs=0.02)


# Starts


def tower_with_close_levels():
    study = study_of("tower")
    network = study.with_name("network.inp")
    network.write_text(network.read_text().replace("BELOW 3.5", "BELOW 4.7"))
    return study, {"horizon.years": 0, "conditions": [{"name": "day", "hours": 24}]}


def starts_in(run):
    is_running = np.array(exported(run).flow["PUMP"][:-1]) > 0.01
    return int((is_running & ~np.roll(is_running, 1)).sum())


def test_starts_are_counted_round_the_clock():
    study, changes = tower_with_close_levels()
    starts = starts_in(with_works(study, set=changes))
    assert starts > 3
    assert with_works(study, set=changes | {"limits.max_starts": starts}).feasible
    [failure] = with_works(study, set=changes | {"limits.max_starts": starts - 1}).failures
    assert (failure.limit, failure.places, failure.shortfall) == ("max_starts", ["PUMP"], 1)


def test_a_design_widens_its_levels_to_keep_to_the_most_starts():
    study, changes = tower_with_close_levels()
    changes |= {"limits.max_starts": 2, "sites": [{"actions": ["set_levels"], "at": "all"}]}
    design = pl.design(study, set=changes, **QUICK)
    assert design.feasible
    assert list(design.works.action) == ["set_levels"]
    assert starts_in(design) <= 2


def test_starts_cannot_be_limited_with_snapshots_alone():
    study, _ = tower_with_close_levels()
    changes = {"limits.max_starts": 2, "conditions": [{"name": "peak"}]}
    assert "hours" in refusal(pl.check, study, set=changes)


# What is only warned of


def test_a_plan_says_when_it_lives_on_a_tanks_water():
    study = study_of("tower")
    growing = {"horizon.years": 5, "demand.growth": 0.02}
    run = with_works(study, set=growing)
    assert run.feasible
    assert any("TOWER" in text and "tanks_recover" in text for text in run.warnings)
    assert not with_works(study, set=growing | {"demand.growth": 0}).warnings


def test_new_levels_that_start_a_pump_often_are_warned_of():
    changes = {"horizon.years": 0, "sites": [{"actions": ["set_levels"], "at": "all"}]}
    run = with_works(
        study_of("tower"), "PUMP,set_levels,3:3.03", header="asset,action,setting", set=changes
    )
    assert run.feasible
    assert any("pump PUMP starts" in text and "max_starts" in text for text in run.warnings)


def test_a_pump_that_dead_heads_the_old_one_is_warned_of_and_so_is_its_pressure():
    more = '[[sites]]\nactions = ["add_pump"]\nat = ["U"]'
    study = study_with(THROTTLED.format(size=100), more)
    study.write_text(f'equipment = "e.csv"\n{study.read_text()}')
    beside(study, "e.csv", "name,kind,cost,curve\nstrong,pump,1,30:140")
    run = with_works(study, "U,add_pump,strong", header="asset,action,item")
    warnings = " ".join(run.warnings)
    assert "above the curve of pump U, which is then on" in warnings
    assert "well above today's at A" in warnings
