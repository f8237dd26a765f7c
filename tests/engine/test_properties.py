"""What holds for any study and any works. Each seed draws a town, its assumptions and a plan."""

import numpy as np
import pandas as pd
import pytest
from helpers import GROWING, beside, random_study, refusal

import pipeledger as pl
from pipeledger.api.deciding import problem_of as api_problem
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.requirements.budget_and_crews import MEANS_LIMITS
from pipeledger.engine.problem.plan import Plan
from pipeledger.engine.problem.works import Work
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.works_scorer import WorksScorer
from pipeledger.engine.search.timing.dated_options import DatedOption
from pipeledger.engine.search.timing.model import PlanModel
from pipeledger.scenarios.resolve import keys_of
from pipeledger.scenarios.schema import Spec

pytestmark = pytest.mark.usefixtures("quick_comparisons")

FIRST, LAST = 2030, 2038
PIPES = [f"P{i}" for i in range(12)]
BURSTS = {"rate_per_km": 0.3, "growth": 0.05, "repair_cost": 2000}
PUMPED = {"source": {"reservoir": "N0", "suction_head": 20}, "tariff.energy_price": 0.1}
ASSUMPTIONS = [
    {"bursts.default": BURSTS, "pipes.install_year": 1985},
    {"horizon.service_life": 40},
    {"horizon.budget": 120_000},
    {"horizon.carry_over": True},
    {"horizon.crew_km_per_year": 1.1},
    {"horizon.lead_time": 2},
    {"limits.extended_period": [2033, LAST]},
    {"limits.max_velocity": 2.8},
    {"conditions": [{}, {"each_hydrant": ["N3", "N8"], "hydrant_flow": 5, "min_pressure": 5}]},
    PUMPED,
]


def drawn_assumptions(rng):
    drawn = {"limits.min_pressure": float(rng.choice([-300, -60, 10]))}
    for keys in ASSUMPTIONS:
        if rng.random() < 0.4:
            drawn |= keys
    return drawn


def drawn_works(rng):
    """Some pipes get several works, and some works cover only part of their pipe."""
    rows = []
    for pipe in rng.choice(PIPES, 4, replace=False):
        years = rng.choice(np.arange(FIRST, LAST + 1), rng.integers(1, 4), replace=False)
        actions = rng.choice(["parallel", "line", "replace", "replace"], len(years), replace=False)
        for year, action in zip(years, actions, strict=True):
            is_partial = action != "parallel" and rng.random() < 0.4
            length = rng.uniform(10, 190) if is_partial else None
            rows.append((year, pipe, action, f"D{rng.choice([150, 200, 300])}", length))
    return pd.DataFrame(rows, columns=["year", "pipe", "action", "item", "length_m"])


def assert_totals_are_sums_of_years(run):
    years = run.years
    summed = [years[column] @ years.discount for column in ("spending", "energy", "burst_cost")]
    assert [run.capital, run.energy, run.bursts] == pytest.approx(summed)
    others = pl.sql("SELECT present_value FROM other_costs WHERE run = ?", [run.run])
    assert run.total == pytest.approx(sum(summed) + others.present_value.sum() - run.residual)
    assert run.feasible == years.feasible.all()
    assert {failure.year for failure in run.failures} == set(years.year[~years.feasible])


def assert_one_verdict(run, study, assumptions):
    """The same works in the same future, through every command that judges a plan."""
    expected = (run.feasible, pytest.approx(run.total))
    elsewhere = pl.replay(run, set={"demand.growth": 0.0})
    own_future = {"sweep.growth": [0.04]}
    swept = pl.sweep(run=run, set=own_future, fixed=True)
    comparison = pl.compare(run, elsewhere)
    answers = [
        pl.evaluate(study, run.works, set=assumptions),
        pl.replay(run),
        pl.replay(run, step=run.steps),
        pl.replay(elsewhere, set={"demand.growth": 0.04}),
        swept,
        comparison.summary.iloc[0],
        comparison.regret.set_index(["plan", "future"]).loc[run.run, run.run],
        pl.sql("SELECT * FROM runs WHERE run = ?", [run.run]).iloc[0],
    ]
    assert [(answer.feasible, answer.total) for answer in answers] == [expected] * len(answers)

    [future] = swept.futures.itertuples()
    assert (None if pd.isna(future.first_failure) else future.first_failure) == run.first_failure
    assert future.total - future.burst_cost == pytest.approx(run.total - run.bursts)
    by_year = [pl.replay(run, year=year).feasible for year in (FIRST, 2033, LAST)]
    assert by_year == list(run.years.feasible[[0, 3, 8]])
    in_sql = pl.sql("SELECT feasible FROM years WHERE run = ? ORDER BY year", [run.run])
    assert list(in_sql.feasible) == list(run.years.feasible)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(10))
def test_every_command_gives_any_works_one_verdict_and_one_total(tmp_path, seed, as_released):
    rng = np.random.default_rng(seed)
    study = random_study(tmp_path / "town", seed, darcy=seed % 3 == 0, study=GROWING)
    assumptions = drawn_assumptions(rng)
    run = pl.evaluate(study, drawn_works(rng), set=assumptions)
    assert_totals_are_sums_of_years(run)
    assert_one_verdict(run, study, assumptions)
    assert seed or pl.verify(resolve=True).resolved.agrees.all()


@pytest.mark.long
@pytest.mark.parametrize("seed", range(10, 14))
def test_every_command_gives_a_chosen_plan_one_verdict_and_one_total(tmp_path, seed):
    study = random_study(tmp_path / "town", seed, study=GROWING)
    assumptions = drawn_assumptions(np.random.default_rng(seed)) | {"limits.min_pressure": 0}
    run = pl.plan(study, set=assumptions, effort=0)
    assert_totals_are_sums_of_years(run)
    assert_one_verdict(run, study, assumptions)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.usefixtures("as_released")
def test_the_planners_fast_path_agrees_with_the_evaluator(tmp_path, seed):
    rng = np.random.default_rng(seed)
    study = random_study(tmp_path, seed, study=GROWING)
    costly = {"bursts.default": BURSTS, "horizon.service_life": 30, "horizon.lead_time": 0}
    if seed % 2:
        beside(study, "pipes.csv", "id,street\nP0,A\nP1,A\nP2,A\nP3,B\nP4,B")
        roadworks = {"A": {"discount": {"2034": 0.3, "2031": 0.2}}, "P3": {"closed": 2035}}
        costly |= {"pipes.table": "pipes.csv", "pipes.cost_per_work": 6000, "streets": roadworks}
    evaluator = Evaluator(api_problem(study, None, None, drawn_assumptions(rng) | costly))
    options = evaluator.options

    def lacks_means(evaluation):
        return any(miss.limit in MEANS_LIMITS for miss in evaluation.failures)

    def drawn_plan(model, years):
        plan = Plan()
        while len(plan) < 7:
            decision = int(rng.integers(6))
            option = int(rng.choice(np.flatnonzero(model.space.allowed[decision, 1:]) + 1))
            longer = plan.edited(add=[DatedOption(int(rng.choice(years)), decision, option)])
            plan = longer if model.admissible(longer) else plan
        return plan

    before_fork = PlanModel(DesignSpace(evaluator))
    committed: list[Work] = before_fork.works(drawn_plan(before_fork, range(3)))
    model = PlanModel(DesignSpace(evaluator, committed, first=3))
    model.forget(range(len(evaluator.problem.cases(0))))
    plans = [drawn_plan(model, range(3, 9)) for _ in range(2)]
    judged = [evaluator.evaluate(model.works(plan)) for plan in plans]
    appraised = [model.appraise(plan) for plan in plans]
    assert len(options.members) == len(PIPES)
    assert appraised[0].score.cost - appraised[1].score.cost == pytest.approx(
        judged[0].total - judged[1].total, abs=1
    )
    for appraisal, evaluation in zip(appraised, judged, strict=True):
        steady = ("min_pressure", "max_velocity")
        fails = [any(miss.limit in steady for miss in year.failures) for year in evaluation.years]
        assert list(appraisal.shortfalls[3:] > 0) == fails[3:]
        if not lacks_means(evaluator.evaluate(committed)):
            assert bool(appraisal.overrun) == lacks_means(evaluation)
        as_works = Plan(model.works(appraisal.plan))
        assert bool(WorksScorer(evaluator).overrun(as_works)) == lacks_means(evaluation)


# A change to every key, or to a table that holds it. Those that are `SETTLED` are refused, and
# `map`, `sweep` and `results` change no result.
SETTLED = {
    "network": "other.inp",
    "encoding": "cp1250",
    "horizon.start_year": 2029,
    "horizon.base_year": 2020,
}
CHANGES = {
    "catalog": {"catalog": "other-catalog.csv"},
    "equipment": {"equipment": "equipment.csv", "sites": [{"actions": ["booster"], "at": "all"}]},
    "currency": {"currency": "CHF"},
    "pipes.role": {"pipes.role": "new"},
    "pipes.actions": {"pipes.actions": ["replace"]},
    "pipes.allow_narrower": {"pipes.allow_narrower": True},
    "pipes.table": {"pipes.table": "pipes.csv"},
    "pipes.columns": {"pipes.table": "pipes.csv", "pipes.columns.material": ""},
    "pipes.valves": {"pipes.valves": "valves.csv", "bursts.default.outage_cost_per_m3": 9},
    "pipes.loss_factor": {"pipes.loss_factor": 1.2},
    "pipes.cost_per_work": {"pipes.cost_per_work": 4000},
    "streets": {"streets": {"P0": {"closed": "2030-2036"}, "P1": {"discount": {"2030": 0.5}}}},
    "pipes.material": {"pipes.material": "PVC"},
    "pipes.install_year": {"pipes.install_year": 1950},
    "limits": {
        "limits.standard": "NBR 12218:2017",
        "limits.min_pressure": 28,
        "limits.max_pressure": 50,
        "limits.pressure_at": "all",
        "limits.max_velocity": 1.5,
        "limits.exempt": ["N3"],
    },
    "limits.table": {"limits.table": "nodes.csv", "demand.zones.hill": 0.08},
    "limits.extended_period": {"limits.extended_period": [2031, 2036]},
    "conditions": {"conditions": [{"demand_factor": 1.1}, {"closed": ["P10"]}]},
    "source": PUMPED,
    "horizon.years": {"horizon.years": 6},
    "horizon.interest_rate": {"horizon.interest_rate": 0.2},
    "horizon.budget": {"horizon.budget": 10_000, "horizon.carry_over": True},
    "horizon.carry_over": {"horizon.carry_over": True},
    "horizon.crew_km_per_year": {"horizon.crew_km_per_year": 0.1},
    "horizon.lead_time": {"horizon.lead_time": 6},
    "horizon.service_life": {"horizon.service_life": 15},
    "demand": {
        "demand.factors": {"2031": 1.3, "2038": 1.5},
        "demand.developments": [{"node": "N4", "flow": 3, "year": 2031}],
    },
    "ageing": {"ageing.default": {"growth_mm_per_year": 0.4, "from_install_year": True}},
    "bursts": {"bursts.default": {"rate_per_km": 2}},
    "tariff": PUMPED | {"tariff.escalation": 0.1, "tariff.demand_charge": 5},
    "layout": {"layout.paths": 2},
    "horizon.savings": {
        "horizon.budget": 10_000,
        "horizon.carry_over": True,
        "horizon.savings": 9e4,
    },
    "practice": {"practice": {"min_length": 600, "min_diameter": 200, "dig_again_after": 4}},
    "costs": {"costs": {"markups": {"contingency": 0.3}, "escalation": 0.05}},
    "fire": {"fire": {"flows": {"default": 12}}},
    "storage": {"storage.shares.emergency": 0.25, "limits.firm_capacity": True},
    "carbon": PUMPED | {"carbon": {"kg_per_kwh": 0.4, "price_per_tonne": 90}},
    "leakage": {"leakage": {"per_km": {"default": 0.01}, "growth": 0.05, "price_per_m3": 0.5}},
    "service": {"objective": "service", "service.weights.at_pressure": 2, "horizon.budget": 9000},
}


def test_the_changes_cover_every_key():
    keys = [".".join(key) for key, field in keys_of(Spec) if field.description]
    covered = (*CHANGES, *SETTLED, "pipes.layer", "map", "sweep", "results")
    covered += ("sites", "stations", "records")  # in test_equipment.py and test_forecast.py
    covered += ("measurements",)  # in test_calibration.py
    covered += ("objective",)  # in test_extending.py
    assert [key for key in keys if not key.startswith(covered)] == []


def test_a_branch_may_not_change_what_its_past_rests_on(tmp_path):
    parent = pl.plan(random_study(tmp_path, 0, study=GROWING), effort=0)
    (tmp_path / "other.inp").write_bytes((tmp_path / "network.inp").read_bytes())
    for key, value in SETTLED.items():
        assert "cannot change this" in refusal(pl.branch, parent, year=2033, set={key: value})


@pytest.mark.long
@pytest.mark.parametrize(("seed", "key"), list(enumerate(CHANGES)))
def test_a_branch_changes_nothing_before_its_fork(tmp_path, seed, key):
    study = random_study(tmp_path, seed, study=GROWING + '[ageing.PVC]\nmodel = "none"')
    network = study.with_name("network.inp")
    tide = "N0 55 TIDE\n[PATTERNS]\nTIDE 1.05"
    network.write_text(network.read_text().replace("N0 55", tide))
    catalog = study.with_name("catalog.csv").read_text()
    beside(study, "other-catalog.csv", catalog.replace(",140,", ",120,").replace(",110,", ",190,"))
    beside(study, "pipes.csv", "id,material,install_year,cost_factor\nP0,PVC,1930,2\nP1,,1940,3")
    beside(study, "valves.csv", "pipe\nP1\nP4")
    beside(study, "equipment.csv", "name,kind,cost,curve\nB,pump,900,30:15")
    beside(study, "nodes.csv", "id,min_pressure,zone\nN2,35,hill\nN7,,hill")
    assumptions = {"bursts.default": BURSTS, "pipes.install_year": 2000, "horizon.service_life": 40}
    parent = pl.plan(study, set=assumptions, effort=0)
    fork = 2033 + seed % 3
    branch = pl.branch(parent, year=fork, set=CHANGES[key])
    assert_totals_are_sums_of_years(branch)

    # Its own rows before the fork are its parent's events, so the test is to solve it all again.
    again = pl.replay(branch, set={"sweep.repair_crews": 3})
    assert (again.feasible, again.total) == (branch.feasible, pytest.approx(branch.total))
    for view in ("works", "years", "node_states", "pipe_states"):
        query = f"SELECT * EXCLUDE (run) FROM {view} WHERE run = ? AND year < ? ORDER BY ALL"
        past, solved_again = (pl.sql(query, [run.run, fork]) for run in (parent, again))
        pd.testing.assert_frame_equal(solved_again, past, atol=1e-4)
