"""Too little money: the most service, works in stages, the backlog and other budgets."""

import pytest
from helpers import DATA, QUICK
from master_plans import small_town, works_file

import pipeledger as pl

OVER_BUDGET = DATA / "faults" / "work-over-budget" / "study.toml"


@pytest.mark.parametrize("keys", [{}, {"horizon.carry_over": True}, {"objective": "service"}])
def test_a_main_that_no_year_can_pay_for_is_built_in_stages_and_nothing_else_is(keys):
    plan = pl.plan(OVER_BUDGET, set=keys, effort=0.2)
    assert set(zip(plan.works["pipe"], plan.works["item"], strict=True)) == {("P2", "8in")}
    assert plan.works.length_m.sum() == pytest.approx(6000 * 0.3048)
    assert plan.years.feasible.tolist() == [False] * 2 + [True] * 9
    assert plan.total <= 1_038_994


def test_nothing_is_bought_that_mends_nothing():
    plan = pl.plan(OVER_BUDGET, set={"horizon.years": 1, "objective": "service"}, effort=0.2)
    assert plan.works.empty
    assert plan.backlog.asset.tolist() == ["P2"]
    assert pl.sql("SELECT clears_in FROM backlog").clears_in.tolist() == [2031]


def test_a_short_budget_buys_the_most_service_and_leaves_a_backlog():
    plan = pl.plan(small_town(), scenario="poor", **QUICK)
    assert not plan.feasible
    assert (plan.years.spending <= 65_000).all()
    assert {one.limit for one in plan.failures} <= {"min_pressure", "negative_pressure"}
    assert plan.years.fire_cover.is_monotonic_increasing
    assert 0 < plan.years.fire_cover.iloc[-1] < 1
    assert any(text.startswith("A backlog of") for text in plan.findings)
    assert (plan.years.worst_pressure > 20).all()  # a fire that fails is told as fire cover
    assert "<dt>What is left</dt>" in pl.report(plan, output="r.html").path.read_text("utf-8")

    # The plan and its backlog together leave no hydrant short.
    rows = [
        f"{one.year},{one.pipe},{one.item},replace,{one.length_m}"
        for one in plan.works.itertuples()
    ]
    rows += [
        f"2032,{one.asset},{one.item},replace,{one.length_m}" for one in plan.backlog.itertuples()
    ]
    table = small_town("other").with_name("all.csv")
    table.write_text("\n".join(["year,pipe,item,action,length_m", *rows]))
    whole = pl.evaluate(table.with_name("study.toml"), table, scenario="poor")
    assert whole.years.fire_cover.iloc[-1] == 1

    budgets = plan.budgets
    assert budgets.budget.tolist() == [32_500, 48_750, 65_000, 97_500, 130_000]
    assert budgets.service.is_monotonic_increasing
    assert budgets.service.iloc[0] < budgets.service.iloc[-1]
    own = budgets[budgets.factor == 1].iloc[0]
    assert own.total == pytest.approx(plan.total)
    assert own.hydrant_years == round(4 * (1 - plan.years.fire_cover).sum())
    assert len(pl.sql("SELECT * FROM budgets WHERE run = ?", [plan.run])) == 5


def test_with_many_hydrants_other_budgets_and_rules_are_variants_of_the_plan(monkeypatch):
    monkeypatch.setattr("pipeledger.engine.runs.what_ifs._MOST_HYDRANTS_TO_PLAN_ANEW", 0)
    study = small_town()
    budgets = pl.plan(study, scenario="poor", **QUICK).budgets
    assert budgets.service.is_monotonic_increasing
    assert budgets.final_service.iloc[0] < budgets.final_service.iloc[-1] == 1
    plan = pl.plan(study, **QUICK)
    unruled = pl.plan(
        study,
        set={
            "practice.min_diameter": 0,
            "practice.min_length": 0,
            "practice.max_step": 9,
            "practice.dig_again_after": 0,
        },
    )
    assert 0 < plan.cost_of_practice <= plan.total - unruled.total + 1


def test_the_measures_of_service_count_customers_and_hydrants():
    years = pl.evaluate(small_town(), works_file(), set={"limits.min_pressure": 40}).years
    first = years.iloc[0]
    assert first.fire_cover == 3 / 4
    assert first.at_pressure == 4 / 5
    assert first[["delivered", "hours_served", "equity", "lost"]].tolist() == [1, 1, 1, 0]
    closed = {"conditions": [{"closed": ["P5"], "allow_cut_off": True}], "fire.flows.homes": 1}
    cut = pl.evaluate(small_town("other"), works_file(), set=closed).years.iloc[0]
    assert (cut.delivered, cut.hours_served) == pytest.approx((0.8, 0.8))


def test_a_branch_finishes_a_main_that_is_begun_and_lays_none_of_it_twice():
    parent = pl.plan(OVER_BUDGET, effort=0.2)
    branch = pl.branch(parent, year=2029, set={"horizon.interest_rate": 0.05})
    assert branch.works.length_m.sum() == pytest.approx(6000 * 0.3048)
    assert branch.years.feasible.iloc[2:].all()
