"""Small networks on which one steady state, or a careless run, gives the wrong verdict."""

import pytest
from helpers import DATA, QUICK
from plain_epanet import exported, plain_run

import pipeledger as pl


def study(folder):
    return DATA / "faults" / folder / "study.toml"


def as_it_is(folder, **options):
    return pl.evaluate(study(folder), DATA / "faults" / "clock-controls" / "none.csv", **options)


def pressure(run, node, year):
    nodes = pl.replay(run, year=year).nodes
    return nodes.pressure[nodes.node == node].iloc[0]


def test_a_pump_that_a_timer_starts_before_the_peak_is_running_at_it():
    plan = pl.plan(study("timed-pump-off-at-peak"), **QUICK)
    assert (plan.feasible, plan.total) == (True, 0)
    lowest = pl.sql("SELECT min(lowest_pressure) FROM node_states WHERE node = 'B'").iloc[0, 0]
    assert lowest == pytest.approx(25.25, abs=0.01)
    assert pl.check(study("timed-pump-off-at-peak"), set={"conditions": [{}]}).feasible


@pytest.mark.parametrize("conditions", [[], [{"name": "peak"}]])
def test_a_pump_that_the_clock_stops_at_the_peak_is_off(conditions):
    result = as_it_is("clock-controls", set={"conditions": conditions})
    assert not result.feasible
    assert result.years.worst_pressure[0] == pytest.approx(-8.2, abs=0.05)
    assert exported(result).least_pressure == pytest.approx(-8.2, abs=0.05)


def test_a_shifted_export_is_the_same_day():
    result = as_it_is("clock-controls", set={"conditions": [{"name": "peak"}]})
    own = plain_run(DATA / "faults" / "clock-controls" / "net.inp").pressure["J3"]
    assert exported(result).pressure["J3"][:24] == pytest.approx(own[18:24] + own[:18], abs=0.01)


@pytest.mark.parametrize("method", ["search", "gradient"])
def test_a_new_rising_main_keeps_its_tank_from_emptying(method):
    design = pl.design(study("new-rising-main-smallest"), method=method, **QUICK)
    assert design.feasible
    assert design.works.set_index("pipe").diameter_mm["RISE"] > 100
    assert exported(design).least_spare_depth() > 0.001


def test_a_node_that_draws_only_at_night_is_checked_then():
    result = as_it_is("extended-skips-offpeak-nodes", extended_period=[0])
    assert result.years.worst_node[0] == "J7"
    assert result.years.worst_pressure[0] == pytest.approx(20.03, abs=0.01)
    assert not result.feasible


def test_a_run_is_at_the_files_own_accuracy():
    assert pl.plan(study("false-cannot-balance"), extended_period=[2027], **QUICK).feasible


def test_controls_that_fight_are_a_failure():
    [problem] = as_it_is("unstable-accepted", extended_period=[0]).problems
    assert "unstable from 12:00" in problem
    at_noon = as_it_is("unstable-accepted", set={"conditions": [{"time": "12:00"}]})
    assert [failure.limit for failure in at_noon.failures] == ["unstable"]


@pytest.mark.parametrize("condition", [{}, {"hours": 2}])
def test_a_pump_past_its_curve_is_warned_of(condition):
    [warning] = as_it_is("pump-beyond-curve", set={"conditions": [condition]}).warnings
    assert "PU1 runs past the end of its curve" in warning


@pytest.mark.parametrize("network", ["net", "series", "idle", "idle-week"])
def test_the_same_water_lifted_as_high_takes_the_same_energy(network):
    result = as_it_is("pump-energy", set={"network": f"{network}.inp"})
    assert result.years.energy_kwh[1] == pytest.approx(101_000, rel=0.02)


def test_limits_hold_at_full_demand():
    idle = as_it_is("pda-demand-not-delivered")
    assert pressure(idle, "B", 2047) == pytest.approx(9.73, abs=0.01)
    assert exported(idle).least_pressure == pytest.approx(9.73, abs=0.01)
    plan = pl.plan(study("pda-demand-not-delivered"), **QUICK)
    assert plan.feasible
    assert plan.total > 0


def test_a_well_does_not_grow_with_the_town():
    idle = as_it_is("well-inflow-grows")
    assert pressure(idle, "B", 2047) == pytest.approx(11.12, abs=0.01)
    assert exported(idle).demand["WELL"][0] == pytest.approx(-20)
    growing = as_it_is("well-inflow-grows", set={"demand.grow_inflows": True})
    assert growing.feasible
    assert exported(growing).demand["WELL"][0] == pytest.approx(-20 * 1.02**20)


def test_a_parallel_main_draws_nothing_from_a_source_that_is_out_of_service(tmp_path):
    twin = tmp_path / "twin.csv"
    twin.write_text("year,pipe,action,item\n0,P1,parallel,D150\n")
    doubled = pl.evaluate(study("closed-source-feeds-twin"), twin)
    assert not doubled.feasible
    assert exported(doubled).flow["P1_par"] == [0]
    design = pl.design(study("closed-source-feeds-twin"), **QUICK)
    assert (design.feasible, list(design.works["pipe"])) == (True, ["P3"])
    assert exported(design).least_pressure >= 15
    replacing = pl.design(study("closed-source-feeds-twin"), set={"pipes.actions": ["replace"]})
    assert (replacing.feasible, replacing.total) == (True, 200_000)


REOPENERS = {
    "timer": "[CONTROLS]\nLINK PU1 OPEN AT TIME 1",
    "clock": "[CONTROLS]\nLINK PU1 OPEN AT CLOCKTIME 1 AM",
    "pressure": "[CONTROLS]\nLINK PU1 OPEN IF NODE J3 BELOW 50",
    "rule": "[RULES]\nRULE 1\nIF SYSTEM TIME >= 0\nTHEN PUMP PU1 STATUS IS OPEN",
    "else": "[RULES]\nRULE 1\nIF SYSTEM TIME > 99\nTHEN PIPE P3 STATUS IS OPEN\n"
    "ELSE PIPE P3 STATUS IS OPEN\nAND PUMP PU1 SETTING IS 1",
    "speed": "[RULES]\nRULE 1\nIF SYSTEM TIME >= 0\nTHEN PUMP PU1 SETTING IS 0.95",
    "pattern": "",
}


@pytest.mark.parametrize("reopener", REOPENERS)
def test_nothing_reopens_what_is_out_of_service(reopener, tmp_path):
    text = (DATA / "faults" / "clock-controls" / "net.inp").read_text()
    text = text[: text.index("[CONTROLS]")] + f"{REOPENERS[reopener]}\n[OPTIONS]\nUnits LPS"
    network = tmp_path / "net.inp"
    network.write_text(text.replace("C1\n", "C1 PATTERN DAY\n", reopener == "pattern"))
    out = {"name": "out", "hours": 4, "closed": ["PU1"]}
    conditions = [out, {"name": "in", "hours": 4}, out | {"name": "out again"}]
    result = as_it_is("clock-controls", set={"network": str(network), "conditions": conditions})
    pumped = pl.sql("SELECT condition, max(flow_lps) FROM pump_states GROUP BY 1 ORDER BY 1")
    assert list(pumped.iloc[:, 1] > 0) == [True, False, False]
    assert not any(exported(result, condition="out").flow["PU1"])


def test_static_pressure_is_with_tanks_full_and_no_outflow(tmp_path):
    [failure] = pl.check(study("static-pressure")).failures
    assert (failure.places[0], failure.shortfall) == ("J2", pytest.approx(4.2, abs=0.02))
    leaky = tmp_path / "leaky.inp"
    text = (DATA / "faults" / "static-pressure" / "net.inp").read_text()
    leaky.write_text(text.replace("[END]", "[EMITTERS]\nJ2 4\n[LEAKAGE]\nP1 500 0\n[END]"))
    result = as_it_is("static-pressure", set={"network": str(leaky)})
    static = next(miss for miss in result.failures if miss.condition == "static")
    assert static.shortfall == pytest.approx(failure.shortfall, abs=0.001)
    assert exported(result, condition="static").pressure["J2"][0] == pytest.approx(45, abs=0.01)


def test_the_standard_of_1994_is_in_kilopascals():
    asked = {"network": "low.inp", "limits.standard": "NBR 12218:1994"}
    [failure] = pl.check(study("static-pressure"), set=asked).failures
    assert failure.shortfall == pytest.approx(100 / 9.80665 - 10.1, abs=0.001)


def test_a_reservoirs_pattern_puts_no_pressure_on_its_pipe():
    folder = study("reservoir-head-pattern").parent
    assert pl.evaluate(folder / "study.toml", folder / "w.csv").feasible


def test_a_node_too_high_is_named_and_not_chased():
    plan = pl.plan(study("unreachable-node-overbuild"), **QUICK)
    assert (plan.feasible, plan.total) == (False, 0)
    assert {place for failure in plan.failures for place in failure.places} == {"HILL"}
    assert "No pipe can serve HILL" in plan.warnings[0]
    assert "15.0 m of the 20 m" in plan.warnings[0]


def test_the_rest_is_still_planned_beside_a_node_too_high():
    growing = {"demand.growth": 0.05}
    plan = pl.plan(study("unreachable-node-overbuild"), set=growing, **QUICK)
    assert {place for failure in plan.failures for place in failure.places} == {"HILL"}
    exempt = growing | {"conditions": [{"node_min_pressure": {"HILL": -1000}}]}
    assert plan.total == pl.plan(study("unreachable-node-overbuild"), set=exempt, **QUICK).total > 0


@pytest.mark.parametrize("condition", [{}, {"hours": 24}])
def test_a_valve_at_its_capacity_is_named(condition):
    plan = pl.plan(study("fcv-cap-wrong-advice"), set={"conditions": [condition]}, **QUICK)
    assert (plan.first_failure, plan.total) == (2037, 0)
    assert "Valve F is asked for 0.19 L/s more" in plan.problems[0]
    assert "from 2037: demand passes the 12 L/s that valve F" in plan.warnings[0]
    assert not (plan.years.worst_pressure < 0).any()
