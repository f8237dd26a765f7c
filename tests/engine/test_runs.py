"""Conditions over time: what they ask, how they steer, and what they record."""

import numpy as np
import pytest
from helpers import QUICK, problem_of, refusal, space_of
from plain_epanet import exported

import pipeledger as pl
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.least_head import least_head_over_time
from pipeledger.engine.runs.coverage import _shortened_run
from pipeledger.engine.search.core.run_estimates import RunEstimator
from pipeledger.network import toolkit

# A pump fills a tank through a long main, and the tank feeds the town.
NETWORK = """
[JUNCTIONS]
OUT 0 0
A 15 8 day
B 18 8 day
[RESERVOIRS]
R 0
[TANKS]
T 45 4 0 5 12 0
[PIPES]
RISE OUT T 3000 150 110
P1 T A 600 200 110
P2 A B 600 150 110
[PUMPS]
U R OUT HEAD c
[CURVES]
c 30 60
[PATTERNS]
day 0.4 0.8 1.5 1.1 1.4 0.8
[CONTROLS]
LINK U OPEN IF NODE T BELOW 3
LINK U CLOSED IF NODE T ABOVE 4.8
[TIMES]
Duration 48
Pattern Timestep 4
[OPTIONS]
Units LPS
"""
STUDY = """
network = "net.inp"
catalog = "catalog.csv"
[limits]
min_pressure = 20
[horizon]
start_year = 2030
years = 10
interest_rate = 0.06
[demand]
growth = 0.06
"""
RUN = {"name": "two days", "hours": 48}
STEADY = {"demand.growth": 0}


@pytest.fixture
def town(tmp_path):
    (tmp_path / "net.inp").write_text(NETWORK)
    sizes = "".join(f"D{size},{size},140,{size * 0.4}\n" for size in (100, 150, 200, 250, 300))
    (tmp_path / "catalog.csv").write_text(f"name,diameter_mm,roughness,cost_per_m\n{sizes}")
    (tmp_path / "none.csv").write_text("year,pipe,action,item\n")
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def rewire(study, old, new):
    network = study.parent / "net.inp"
    assert old in network.read_text()
    network.write_text(network.read_text().replace(old, new))


def as_it_is(study, **settings):
    return pl.evaluate(study, study.parent / "none.csv", set=settings)


def test_a_network_with_a_tank_gets_its_own_run_and_the_result_says_so(town, village):
    [checked] = pl.check(town).checked
    assert "a run of 48 h" in checked
    assert "since the network has tanks" in checked
    assert pl.check(village).checked == ["peak hour, a snapshot at 12:00."]


@pytest.mark.parametrize("policy", ["optimal", "reactive"])
def test_a_plan_keeps_the_tank_from_running_dry_and_why_says_when(town, policy):
    dry_in = pl.check(town).first_failure
    plan = pl.plan(town, policy=policy, **QUICK)
    assert plan.feasible
    assert plan.works.year[plan.works["pipe"] == "RISE"].min() == dry_in
    for year in range(2030, 2041):
        run = exported(plan, year=year)
        assert run.least_spare_depth() > 0.001
        assert run.least_pressure > 19.999
    if policy == "optimal":
        text = pl.why(plan, "RISE").text
        assert "Without it, tank T runs dry at " in text
        assert f" on the second day, from {dry_in}" in text


def test_a_reserve_and_recovery_each_bring_the_work_forward(town):
    def year_of_work(**more):
        plan = pl.plan(town, set={"conditions": [RUN | more]}, **QUICK)
        assert plan.feasible
        return plan.works.year.min(), exported(plan)

    usual, _ = year_of_work()
    with_reserve, run = year_of_work(tank_reserve=0.35)
    assert with_reserve < usual
    assert run.least_spare_depth(0.35) > 0
    rewire(town, "T 45 4 0", "T 45 3 0")
    recovering, run = year_of_work(tanks_recover=True)
    assert recovering < usual
    assert run.depth["T"][-1] >= run.depth["T"][0] - 0.001


def test_the_run_beside_snapshots_is_no_longer_than_can_be_afforded(town, monkeypatch):
    rewire(town, "[TIMES]", f"[PATTERNS]\nday {'1 ' * 30}\n[TIMES]")
    problem = problem_of(town, conditions=[{"name": "peak"}])
    assert problem.own_run.seconds > max(problem.network.duration, 86_400)
    assert _shortened_run(problem) is None
    monkeypatch.setattr("pipeledger.engine.runtime.run_effort._ALLOWANCES_PER_CROSS_CHECK", 0)
    assert _shortened_run(problem).seconds == max(problem.network.duration, 86_400)
    blind = pl.plan(town, set={"conditions": [{"name": "peak"}]}, **QUICK)
    assert "its own run disagrees: tank T runs dry" in blind.warnings[0]


def test_snapshots_alone_are_warned_of_and_an_extended_period_steers(town):
    snapshots = {"conditions": [{"name": "peak"}]}
    blind = pl.plan(town, set=snapshots, **QUICK)
    assert blind.feasible
    assert "its own run disagrees: tank T runs dry" in blind.warnings[0]
    assert not pl.plan(town, set=snapshots | STEADY, **QUICK).warnings
    steered = pl.plan(town, set=snapshots, extended_period=[2040], **QUICK)
    assert steered.feasible
    assert list(steered.works.year[steered.works["pipe"] == "RISE"]) == [2040]


def test_a_branch_and_a_sweep_are_steered_too(town):
    calm = pl.plan(town, set=STEADY, **QUICK)
    faster = pl.branch(calm, year=2032, set={"demand.growth": 0.075})
    assert (calm.total, faster.feasible, "RISE" in set(faster.works["pipe"])) == (0, True, True)
    futures = pl.sweep(town, run=calm, set={"sweep.growth": [0.0, 0.06]}).futures
    assert list(futures.first_failure.notna()) == [False, True]
    assert futures.replanned_feasible.all()


def test_a_classical_method_says_that_it_cannot_follow_a_run(town):
    message = refusal(pl.design, town, method="lp", set={"conditions": [RUN]})
    assert "cannot follow tanks and controls. Use --method search or gradient" in message
    design = pl.design(town, method="lp")
    assert not design.feasible
    assert "`lp` cannot follow tanks and controls" in design.warnings[0]


def test_split_pipes_hold_through_the_run(town):
    whole, split = (pl.design(town, split=split, **QUICK) for split in (False, True))
    assert split.feasible
    assert split.total <= whole.total
    run = exported(split, year=2040)
    assert run.least_spare_depth() > 0.001
    assert run.least_pressure > 19.999


def test_a_pumped_source_takes_the_least_head_that_keeps_the_tank_wet(town):
    source = {"reservoir": "R", "suction_head": 0, "head_cost": 500}
    only_the_tank_binds = {"limits.min_pressure": 5}
    pumped = as_it_is(town, source=source, **only_the_tank_binds)
    assert not as_it_is(town, **only_the_tank_binds).feasible
    assert pumped.feasible
    assert 0.001 < exported(pumped, year=2040).least_spare_depth() < 0.2


@pytest.mark.parametrize("guess", [0.0, 12.3456, 50.0981, 50.1, 77.7])
def test_the_least_head_over_time_is_the_same_from_any_guess(guess):
    def margins_at(head):
        return np.array([head - 31.0, np.tanh(head - 50.09995)])

    assert least_head_over_time(margins_at, guess, 0.0, 200.0) == pytest.approx(50.1, abs=1e-9)


def test_an_incident_starts_from_the_levels_and_statuses_of_its_run(town):
    fire = {"name": "fire", "during": "two days", "time": "30:00", "hours": 2}
    result = as_it_is(town, conditions=[fire | {"extra_demand": {"B": 10}}, RUN], **STEADY)
    at_start = "WHERE year = 2040 AND hour = 30 ORDER BY condition"
    levels = pl.sql(f"SELECT level, inflow_lps FROM tank_states {at_start}")
    assert levels.level[0] == levels.level[1] != 4
    assert levels.inflow_lps[1] - levels.inflow_lps[0] == pytest.approx(10, abs=0.01)
    assert pl.sql(f"SELECT running FROM pump_states {at_start}").running.nunique() == 1
    run = exported(result, condition="fire")
    assert (run.times[-1], run.depth["T"][0]) == (7200, pytest.approx(levels.level[0], abs=1e-3))


def test_a_power_cut_at_any_hour_finds_the_hour_at_which_the_tank_will_not_last(town):
    cut = {"name": "cut", "during": "two days", "hours": 5, "power_cut": True}
    assert as_it_is(town, conditions=[RUN, cut | {"time": "00:00"}], **STEADY).feasible
    result = as_it_is(town, conditions=[RUN, cut | {"time": "any"}], **STEADY)
    failure = result.failures[0]
    assert (failure.limit, failure.places) == ("tank_empty", ["T"])
    run = exported(result, condition=failure.condition)
    assert not any(run.flow["U"])
    assert run.least_spare_depth() <= 0.001
    assert "48 cases" in result.checked[1]


@pytest.mark.long
def test_a_fire_comes_by_default_in_the_hour_of_least_margin_and_steers(town):
    fire = {"name": "fire", "during": "two days", "each_hydrant": ["A", "B"], "hydrant_flow": 25}
    plan = pl.plan(town, set={"conditions": [RUN, fire], **STEADY}, **QUICK)
    assert plan.feasible
    assert "P2" in set(plan.works["pipe"])
    times = pl.sql("SELECT DISTINCT condition, time // 3600 AS hour FROM node_states")
    assert set(times.condition) == {"two days", "fire (at B)"}
    assert times.hour.nunique() == 1


@pytest.mark.parametrize(
    ("conditions", "expected"),
    [
        ([{"tank_reserve": 0.2}], "needs hours"),
        ([{"hours": 24, "tank_reserve": 25}], "tank_reserve"),
        ([{"time": "any"}], "needs `during`"),
        ([RUN, {"during": "two day"}], "Did you mean 'two days'"),
        ([{"name": "peak"}, {"during": "peak"}], "no condition 'peak' that has hours"),
        ([RUN, {"during": "two days", "time": "50:00"}], "runs from 00:00 to 48:00"),
        ([RUN | {"each_closed": ["P1", "P2"]}, {"during": "two days"}], "several runs"),
    ],
)
def test_conditions_that_make_no_sense_are_refused(town, conditions, expected):
    assert expected in refusal(pl.check, town, set={"conditions": conditions})


def test_controls_at_a_time_repeat_in_a_run_that_is_longer_than_the_files(town):
    rewire(town, "LINK U OPEN IF NODE T BELOW 3\n", "")
    rewire(town, "CLOSED IF NODE T ABOVE 4.8", "CLOSED AT TIME 21")
    rewire(town, "RISE OUT T 3000 150", "RISE OUT T 3000 200")
    rewire(town, "Duration 48", "Duration 24")
    result = as_it_is(town, conditions=[{"hours": 96}], **STEADY)
    assert result.feasible
    assert "repeat every 24 h" in result.checked[0]
    run = exported(result)
    pumped = dict(zip(run.times, run.flow["U"], strict=True))
    assert [pumped[hour * 3600] > 0 for hour in (68, 70, 72)] == [True, False, True]


def test_a_tank_that_nothing_fills_is_the_source_unless_a_run_is_asked_for(town):
    rewire(town, "RISE OUT T 3000 150 110", "RISE OUT T 3000 150 110 0 Closed")
    result = as_it_is(town, **STEADY)
    assert result.feasible
    assert "nothing fills T" in result.checked[0]
    assert exported(result).least_pressure > 20
    assert "nothing fills tank T" in as_it_is(town, conditions=[RUN]).warnings[0]


def test_a_tank_that_no_pipe_can_refill_is_named_with_its_pump(town):
    plan = pl.plan(town, set={"demand.growth": 0.13}, **QUICK)
    assert 2035 < plan.first_failure <= 2040
    assert f"from {plan.first_failure}: tank T cannot refill: pump U" in plan.warnings[0]


def test_what_fails_today_can_be_held_to_no_worse(town):
    rewire(town, "B 18 8 day", "B 29 8 day")
    mild = {"demand.growth": 0.01}
    assert not pl.plan(town, set=mild, **QUICK).feasible
    held = pl.plan(town, set=mild | {"limits.failing_today": "no-worse"}, **QUICK)
    assert held.feasible
    assert held.total > 0
    assert "Failing today, with no works: B." in held.warnings[0]
    today = exported(held, year=2030).least_pressure
    assert today < 20
    assert min(exported(held, year=year).least_pressure for year in (2031, 2040)) > today - 0.002


def test_tank_levels_and_pump_duty_in_sql_are_epanets(town):
    run = exported(as_it_is(town), year=2033)
    tank = pl.sql("SELECT * FROM tank_states WHERE year = 2033 ORDER BY time")
    pump = pl.sql("SELECT * FROM pump_states WHERE year = 2033 ORDER BY time")
    assert list(tank.time) == run.times
    assert list(tank.level) == pytest.approx(run.depth["T"], abs=1e-3)
    assert list(tank.share) == pytest.approx(tank.level / 5, abs=1e-3)
    assert list(pump.flow_lps) == pytest.approx(run.flow["U"], abs=1e-3)
    assert list(pump.power_kw) == pytest.approx(run.kw["U"], abs=1e-3)
    assert pump.hours.sum() == pytest.approx(48)


def bill(study, **settings):
    year = as_it_is(study, **STEADY, **settings).years.iloc[1]
    return year.energy, year.energy_kwh


@pytest.mark.parametrize("hours", [24, 168])
def test_energy_is_priced_by_the_day_of_the_week(town, hours):
    weekend = [{"days": ["sat", "Sunday"], "start": "00:00", "end": "00:00", "price": 0.8}]
    asked = {"conditions": [{"hours": hours}], "tariff.energy_price": 0.1}
    cost, kwh = bill(town, **asked, **{"tariff.time_of_day": weekend})
    duty = pl.sql("SELECT hour, power_kw * hours AS kwh FROM pump_states WHERE year = 2031")
    at_weekend = duty.kwh[duty.hour >= 120].sum() / duty.kwh.sum() if hours == 168 else 2 / 7
    assert cost / kwh == pytest.approx(0.1 + 0.7 * at_weekend)
    assert bill(town, **asked, **{"tariff.load_factor": 0.77})[1] == pytest.approx(0.77 * kwh)


def test_the_files_own_prices_are_used_when_the_study_asks(town):
    own = {"tariff.from_network": True}
    assert "has no price for any pump" in refusal(pl.check, town, set=own)
    rewire(
        town, "[TIMES]", "[ENERGY]\nGlobal Price 9\nPump U Price 0.2\nGlobal Pattern day\n[TIMES]"
    )
    assert bill(town) == (0, 0)
    cost, kwh = bill(town, **own)
    duty = pl.sql("SELECT hour, power_kw * hours AS kwh FROM pump_states WHERE run = 'evaluate-2'")
    factors = np.array([0.4, 0.8, 1.5, 1.1, 1.4, 0.8])[(duty.hour // 4 % 6).astype(int)]
    assert cost / kwh == pytest.approx(0.2 * np.average(factors, weights=duty.kwh))


@pytest.mark.parametrize("command", [pl.design, pl.plan])
def test_dear_energy_pays_for_a_wider_rising_main(town, command):
    cheap = command(town, set=STEADY | {"tariff.energy_price": 0.05}, **QUICK)
    assert cheap.works.empty
    dear = STEADY | {"tariff.energy_price": 2.0}
    result = command(town, set=dear, **QUICK)
    assert list(result.works["pipe"]) == ["RISE"]
    assert result.total < 0.95 * as_it_is(town, **dear).total


def test_an_estimate_follows_a_change_through_the_tank(town):
    rewire(town, "T 45 4 0 5 12", "T 45 2.5 0 5 30")
    space = space_of(town)
    trial = space.assess(space.cheapest())
    [state] = trial.states
    rows = np.array([state.row_of("min_pressure", "B"), state.row_of("tank_empty", "T")])
    estimated = RunEstimator(space, state).moves(np.array([0]), np.array([2])).effects(rows)[:, 0]
    [after] = space.assess(np.array([2, 0, 0])).states
    solved = (after.margins - state.margins)[rows]
    assert solved.min() > 0.3
    assert estimated == pytest.approx(solved, rel=0.3)


def test_a_run_is_the_same_where_epanets_c_functions_cannot_be_reached(town, monkeypatch):
    def heads():
        evaluator = Evaluator(problem_of(town))
        return evaluator.check(evaluator.problem.pipework((), 3), 3).network.ordinary_run.trace.head

    direct = heads()
    monkeypatch.setattr(toolkit, "_C_LIBRARY", None)
    assert (heads() == direct).all()
