"""Plans that hold across scenarios, or in a share of futures; and plans with triggers."""

import itertools

import numpy as np
import pandas as pd
import pytest
from equipped_towns import town_needing
from helpers import QUICK, ROOT, cli, extended, problem_of, refusal, simulated

import pipeledger as pl
from pipeledger.engine.problem.sampling import draws, even_draws, unseen_draws
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.futures.adapting import Adapter

LEAD_TIME = {"horizon.lead_time": 2}
SHORT = {"horizon.years": 12}
SAMPLED = {"reliability": 0.9, "effort": 0.1}


def works_of(run, until=9999):
    works = run.works[run.works.year <= until]
    return sorted(zip(works.year, works.asset, works["item"], strict=True))


@pytest.fixture(scope="module")
def adaptive(tmp_path_factory):
    """The village with triggers. Tests that add runs to its ledger leave it as it is."""
    folder = tmp_path_factory.mktemp("adaptive")
    study = pl.init("example:village", folder / "village").path
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PIPELEDGER_CORES", "1")
        plan = pl.plan(study, set=LEAD_TIME, adaptive=True, ledger=folder / "ledger", **SAMPLED)
    return plan, folder / "ledger"


# Across scenarios


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
def test_across_finds_the_exact_optimum(tmp_path, monkeypatch, seed):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from enumeration import SCENARIOS, exact_total, small_town

    study = small_town(tmp_path / "town", seed)
    plan = pl.plan(study, across=",".join(SCENARIOS), effort=0.3)
    assert plan.feasible
    assert plan.total == pytest.approx(exact_total(study))
    assert plan.total > plan.safety.ordinary_total
    assert all(pl.replay(plan, scenario=name).feasible for name in SCENARIOS)


def test_why_names_the_future_that_needs_a_work_and_the_result_prices_the_safety(village):
    plan = pl.plan(village, across=["new-estate"], **QUICK)
    assert "needed first by the study's own future" in pl.why(plan, "P3").text
    assert "needed first by the scenario new-estate" in pl.why(plan, "P7").text
    assert f"costs {plan.total - plan.safety.ordinary_total:,.0f} " in plan.findings[-1]
    assert plan.safety.ordinary_total == pl.plan(village, **QUICK).total
    assert pl.replay(pl.branch(plan, year=2033), scenario="new-estate").feasible


def test_a_scenario_that_cannot_be_served_fails_the_plan(village):
    extended(village, "[scenarios.hill]\nlimits.min_pressure = 80")
    done = cli("plan", village, "--across", "hill", "--effort", 0, "--set", "horizon.years=2")
    assert done.returncode == 1
    assert "does NOT hold in the scenario hill" in done.stdout
    assert "(peak hour, in the scenario hill)" in done.stdout
    assert pl.verify(resolve=True).resolved.agrees.all()


def test_across_keeps_to_each_scenarios_money_lead_time_and_streets(village):
    tight = 'horizon = { budget = 56000, lead_time = 3 }\nstreets.P5.closed = "2031-2035"'
    plan = pl.plan(
        extended(village, f"[scenarios.tight]\n{tight}"), across="tight", set=SHORT, **QUICK
    )
    assert plan.feasible
    assert plan.years.spending.max() <= 56_000
    assert pl.replay(plan, scenario="tight").feasible


@pytest.mark.long
def test_across_over_time_holds_in_epanet(tmp_path):
    study = pl.init("example:tower", tmp_path / "tower").path
    extended(study, "[scenarios.boom]\ndemand.growth = 0.035")
    plan = pl.plan(study, across="boom,fire", effort=0, set={"horizon.years": 8})
    boom = pl.replay(plan, scenario="boom")
    assert plan.feasible
    assert plan.total > plan.safety.ordinary_total
    model, results = simulated(pl.export(boom, "last.inp").path)
    assert results.node["pressure"]["TOWER"].min() > model.get_node("TOWER").min_level


def test_what_cannot_be_asked_is_refused(village):
    extended(village, "[scenarios.long]\nhorizon.years = 30")
    assert "Did you mean 'new-estate'" in refusal(pl.plan, village, across="new-estat")
    assert "has other years" in refusal(pl.plan, village, across="long")
    assert "such as 0.9" in refusal(pl.plan, village, reliability=90)
    assert "Add --reliability" in refusal(pl.plan, village, adaptive=True)
    assert "Add --reliability" in refusal(pl.plan, village, scheduler="tcp://127.0.0.1:1")
    assert "Drop one" in refusal(pl.plan, village, across="new-estate", all=True)


# A share of futures


@pytest.mark.long
def test_a_reliable_plan_holds_in_fresh_futures_as_it_says_on_any_number_of_cores(
    village, monkeypatch
):
    plan = pl.plan(village, set=SHORT, **SAMPLED)
    sample = plan.safety.sample
    fresh = pl.sweep(run=plan, fixed=True, samples=200, seed=5).futures.first_failure.isna().mean()
    assert sample.least < fresh < sample.most
    assert fresh > 0.85 > plan.safety.ordinary_sample.most
    assert "needed first by a future of" in pl.why(plan, plan.works.asset[0]).text
    assert pl.sql("SELECT held FROM safety").held[0] == sample.held

    monkeypatch.setenv("PIPELEDGER_CORES", "2")
    again = pl.plan(village, set=SHORT, **SAMPLED)
    assert (works_of(again), again.safety) == (works_of(plan), plan.safety)


def test_the_futures_of_the_test_are_no_others(village):
    problem = problem_of(village)
    kinds = [draws(problem, 200, 0), even_draws(problem, 200, 0)]
    kinds += [unseen_draws(problem, 200, 0, batch) for batch in range(2)]
    assert len({(draw.growth, draw.ageing) for kind in kinds for draw in kind}) == 800


@pytest.mark.long
def test_a_reliability_that_is_out_of_reach_fails_the_plan(village):
    too_late = {"horizon.years": 6, "horizon.lead_time": 4}
    plan = pl.plan(village, set=too_late, **SAMPLED)
    assert not plan.feasible
    assert [failure.limit for failure in plan.failures] == ["reliability"]
    assert "points fewer futures" in plan.problems[0]


def test_growth_wanders_only_if_asked(village):
    steady = draws(problem_of(village), 300, seed=0)
    assert steady[0][:3] == (0, pytest.approx(0.018333, abs=1e-6), pytest.approx(0.90468, abs=1e-6))
    wandering = draws(problem_of(village, **{"sweep.wander": 0.01}), 300, seed=0)
    assert [draw[:5] for draw in wandering] == [draw[:5] for draw in steady]
    assert not steady[0].wander
    strays = np.diff(np.log([draw.wander for draw in wandering]))
    assert strays.std() == pytest.approx(0.01, rel=0.05)
    problem = problem_of(village).drawn(wandering[0])
    trend = (1 + wandering[0].growth) ** 7
    assert problem.future.demand_factor(None, 7) == pytest.approx(trend * wandering[0].wander[7])


# Triggers


@pytest.mark.long
def test_triggers_are_reliable_and_put_works_off_in_mild_futures(adaptive):
    plan, ledger = adaptive
    swept = pl.sweep(run=plan, fixed=True, samples=120, seed=7, ledger=ledger)
    futures = swept.futures.sort_values("growth")
    assert futures.first_failure.isna().mean() > 0.85
    assert futures.capital[:30].mean() < 0.75 * futures.capital[-30:].mean()
    assert futures.total.mean() < 0.88 * 142_924  # the best plan with years
    assert list(swept.triggers.when) == list(plan.triggers.when)
    triggers = pl.sql(f"SELECT * FROM triggers WHERE run = '{plan.run}'", ledger=ledger)
    assert (triggers.earliest <= triggers.likeliest).all()
    assert "waits for a trigger" in pl.why(plan, triggers.asset.iloc[-1], ledger=ledger).text
    assert pl.verify(resolve=True, ledger=ledger).resolved.agrees.all()


def test_a_trigger_fires_in_the_first_year_that_its_words_say(adaptive):
    plan, ledger = adaptive
    run = pl.replay(plan, set={"demand.growth": 0.02}, ledger=ledger)
    checked = 0
    for before, trigger in zip(
        run.triggers.itertuples(), run.triggers[1:].itertuples(), strict=False
    ):
        if trigger.measure != "pressure" or pd.isna(trigger.ordered) or "on order" in trigger.when:
            continue
        read = pl.sql(f"FROM node_states WHERE run = '{run.run}'", ledger=ledger)
        read = read[read.node == trigger.node]
        is_due = (read.year >= before.ordered + 2) & (read.pressure <= trigger.threshold)
        assert trigger.ordered == read.year[is_due].min()
        checked += 1
    assert checked
    assert set(run.triggers.ordered.dropna() + 2) - {2048, 2049} <= set(run.works.year)


@pytest.mark.parametrize("lead_time", [0, 2])
def test_a_trigger_uses_nothing_that_is_not_known_in_its_year(adaptive, lead_time):
    plan, ledger = adaptive
    changes = {"horizon.lead_time": lead_time}
    calm = pl.replay(plan, set=changes, ledger=ledger)
    for year in (2031, 2036):
        surprise = {"demand.developments": [{"node": "J6", "flow": 12, "year": year}]}
        surprised = pl.replay(plan, set=changes | surprise, ledger=ledger)
        last_unaware = year + max(lead_time, 1) - 1
        assert works_of(surprised, last_unaware) == works_of(calm, last_unaware)
        assert works_of(surprised, last_unaware + 1) != works_of(calm, last_unaware + 1)
        assert surprised.first_failure == year


def test_triggered_orders_wait_for_money_and_crews(adaptive):
    plan, ledger = adaptive
    boom = {"demand.growth": 0.06}
    free = pl.replay(plan, set=boom, ledger=ledger)
    for key, limit in (("horizon.budget", 70_000), ("horizon.crew_km_per_year", 0.8)):
        limited = pl.replay(plan, set=boom | {key: limit}, ledger=ledger)
        assert limited.works.year.max() >= free.works.year.max()
        assert works_of(limited) != works_of(free)
        assert not {"budget", "crews"} & {failure.limit for failure in limited.failures}


@pytest.mark.long
def test_triggers_hold_when_growth_wanders(village):
    changes = LEAD_TIME | SHORT | {"sweep.wander": 0.008}
    plan = pl.plan(village, set=changes, adaptive=True, **SAMPLED)
    futures = pl.sweep(run=plan, fixed=True, samples=150, seed=3).futures
    assert len(plan.triggers)
    assert futures.first_failure.isna().mean() > 0.83


@pytest.mark.long
def test_works_that_time_leaves_without_a_trigger_do_not_blind_the_others(village, monkeypatch):
    adapted = Adapter.adapted

    def with_time_for_three(adapter, works, committed, _):
        looks = itertools.count(1)
        return adapted(adapter, works, committed, Clock(cancelled=lambda: next(looks) > 3))

    monkeypatch.setattr(Adapter, "adapted", with_time_for_three)
    plan = pl.plan(village, reliability=0.9, adaptive=True, effort=0)
    assert list(plan.triggers.measure[[0, len(plan.triggers) - 1]]) == ["pressure", "year"]
    assert plan.feasible


@pytest.mark.long
def test_equipment_waits_for_a_trigger():
    study, changes = town_needing("booster")
    changes |= {"sweep.growth": [0.0, 0.01, 0.02, 0.05]}
    plan = pl.plan(study, set=changes, reliability=1, adaptive=True, effort=0)
    assert plan.safety.sample.held == plan.safety.sample.tested
    assert "booster" in plan.triggers.works[0]
    futures = pl.sweep(run=plan, fixed=True).futures
    assert futures.first_failure.isna().all()
    assert futures.capital[0] < futures.capital[1] < futures.capital[3]

    # Each future pays for the booster a year after its own demand reaches the threshold.
    [trigger] = plan.triggers.itertuples()
    years = plan.years.year.to_numpy()
    for future in futures.itertuples():
        demand = plan.years.demand_lps[0] * (1 + future.growth) ** (years - years[0])
        ordered = min([*years[demand >= trigger.threshold], trigger.by_year])
        discount = (1 + future.interest) ** (ordered + 1 - years[0])
        assert future.capital == pytest.approx(trigger.cost / discount)


# What a sweep and a comparison add


def test_a_sweep_says_what_matters_most_and_from_what_value_the_plan_fails(village):
    plan = pl.plan(village, set=SHORT | {"demand.growth": 0.02}, effort=0)
    spreads = {"sweep.ageing": [0.9, 1.0], "sweep.interest": [0.03, 0.09]}
    swept = pl.sweep(village, run=plan, fixed=True, samples=60, set=SHORT | spreads)
    top = swept.drivers.iloc[0]
    assert top.assumption == "growth"
    assert pl.replay(plan, set={"demand.growth": top.fails_from - 0.0003}).feasible
    assert not pl.replay(plan, set={"demand.growth": top.fails_from}).feasible
    assert "to whether it holds is the growth of demand" in swept.findings[1]
    assert "to its cost is the interest rate" in swept.findings[2]


@pytest.mark.long
@pytest.mark.parametrize("lead_time", [0, 2])
def test_compare_prices_putting_a_failing_plan_right(village, lead_time):
    changes = {"horizon.lead_time": lead_time}
    today = pl.plan(village, set=changes, name="today", **QUICK)
    estate = pl.plan(village, set=changes, scenario="new-estate", name="estate", **QUICK)
    comparison = pl.compare(today, estate)
    row = comparison.regret.set_index(["plan", "future"]).loc["today", "estate"]
    assert (row.first_failure, row.holds_from) == (2035, 2035 + lead_time)
    development = {"demand.developments": [{"node": "J6", "flow": 6, "year": 2035}]}
    branch = pl.branch(today, year=2035, set=development)
    assert row.total + row.put_right == pytest.approx(branch.total, rel=0.03)
    assert "to put right" in comparison.regret_grid()["estate"][0]
    assert len(comparison.regret_notes()) == bool(lead_time)
