"""Every command gives a plan the same verdict and the same total, and a branch keeps its past."""

import pandas as pd
import pytest
from helpers import DATA, QUICK, assert_export_gives_record, beside, case, extended, refusal

import pipeledger as pl

FAULTS = DATA / "faults"


def works(*rows):
    """Each row is a year, a pipe, an action, and then perhaps an item and a length."""
    columns = ["year", "pipe", "action", "item", "length_m"]
    return pd.DataFrame([dict(zip(columns, row, strict=False)) for row in rows], columns=columns)


def pipe_in(run, pipe, year):
    return pl.replay(run, year=year).pipes.set_index("pipe").loc[pipe]


@pytest.fixture
def base(village):
    return pl.plan(village, name="base", **QUICK)


def test_a_tank_that_drains_fails_the_plan_in_every_command():
    study = pl.init("wntr:Net1", "net1")
    asked = {"demand.growth": 0.05, "horizon.start_year": 2030, "limits.extended_period": [2050]}
    asked["conditions"] = [{"name": "peak"}]
    plan = pl.plan(study, set=asked, effort=0, name="plan")
    calm = pl.plan(study, set=asked | {"demand.growth": 0.0}, effort=0, name="calm")
    assert (plan.feasible, plan.first_failure, calm.feasible) == (False, 2050, True)
    assert "tank 2 cannot refill: pump 9" in plan.warnings[0]

    for state in (pl.replay(plan), pl.replay(plan, year=2050), pl.replay(plan, step=plan.steps)):
        assert not state.feasible
        assert "tank 2 runs dry" in " ".join(state.problems).lower()
    assert pl.replay(plan, year=2049).feasible
    assert list(plan.years.year[~plan.years.feasible]) == [2050]
    assert list(pl.sql("SELECT year FROM years WHERE NOT feasible").year) == [2050]
    regret = pl.compare(plan, calm).regret.set_index(["plan", "future"])
    assert regret.first_failure["plan", "plan"] == 2050
    swept = pl.sweep(study, run=plan, set=asked | {"sweep.growth": [0.05]}, fixed=True)
    assert list(swept.futures.first_failure) == [2050]


def test_a_replay_gives_the_runs_total_with_bursts_and_residual_value(village):
    plan = pl.plan(village, set={"horizon.service_life": 50}, **QUICK)
    assert min(plan.bursts, plan.residual) > 1000
    for state in (pl.replay(plan), pl.replay(plan, year=2047), pl.replay(plan, step=plan.steps)):
        assert (state.total, state.bursts) == pytest.approx((plan.total, plan.bursts))
    so_far = plan.years[plan.years.year <= 2040]
    paid = (so_far.spending + so_far.burst_cost) @ so_far.discount
    assert pl.replay(plan, year=2040).total == pytest.approx(paid)


def test_a_replay_of_the_whole_run_fails_if_any_year_does(village):
    late = works((2047, "P2", "replace", "DN300"), (2047, "P3", "replace", "DN300"))
    run = pl.evaluate(village, pd.concat([late, works((2047, "P7", "replace", "DN200"))]))
    assert (run.feasible, pl.replay(run, year=2047).feasible) == (False, True)
    assert not pl.replay(run).feasible


def test_a_short_replacement_leaves_the_rest_as_the_last_work_made_it(village):
    first = (2030, "P3", "replace", "DN300")
    once = pl.evaluate(village, works(first))
    twice = pl.evaluate(village, works(first, (2035, "P3", "replace", "DN300", 10)))
    assert pipe_in(twice, "P3", 2047).diameter_mm == 300
    assert twice.years.worst_pressure.to_numpy() == pytest.approx(once.years.worst_pressure)
    narrowed = pl.evaluate(village, works(first, (2035, "P3", "replace", "DN200", 10)))
    assert_export_gives_record(narrowed, seconds=12 * 3600)
    assert "300 to 200 mm" in pl.why(narrowed, "P3").text


def test_a_lining_keeps_and_is_priced_by_the_bore_that_stands(village):
    run = pl.evaluate(village, works((2030, "P3", "replace", "DN300"), (2035, "P3", "line")))
    lined = pipe_in(run, "P3", 2047)
    assert (lined.diameter_mm, lined.roughness) == (300, 135)
    assert run.works.cost.iloc[-1] == pytest.approx(95 * 450)


def test_a_lining_over_two_bores_is_priced_by_each(village):
    run = pl.evaluate(village, works((2030, "P3", "replace", "DN250", 100), (2035, "P3", "line")))
    lined = run.works[run.works.action == "line"]
    assert sorted(lined.cost) == pytest.approx([95 * 100, 55 * 350])


def test_a_pipe_can_be_renewed_in_stages(village):
    stages = works((2030, "P3", "replace", "DN300", 200), (2035, "P3", "replace", "DN300", 250))
    run = pl.evaluate(village, stages, set={"horizon.service_life": 50})
    assert [pipe_in(run, "P3", year).diameter_mm for year in (2034, 2035)] == [150, 300]
    left = 228 * (200 * (1 - 17 / 50) + 250 * (1 - 12 / 50))
    assert run.residual == pytest.approx(left / 1.06**20)


def test_a_material_set_at_a_fork_leaves_the_past_as_it_aged(base):
    branch = pl.branch(base, year=2040, set={"pipes.material": "PVC"}, effort=0)
    aged = pipe_in(base, "P1", 2040).roughness
    assert aged == pytest.approx(104.9, abs=1.5)
    assert [pipe_in(branch, "P1", year).roughness for year in (2040, 2047)] == [aged, aged]
    assert pl.verify(resolve=True).ok


def test_an_install_year_set_at_a_fork_changes_only_the_bursts_to_come(base):
    branch = pl.branch(base, year=2040, set={"pipes.install_year": 1960}, effort=0)
    assert branch.bursts == pytest.approx(branch.years.burst_cost @ branch.years.discount)
    assert branch.years.expected_bursts[12] == base.years.expected_bursts[12]
    assert pl.verify(resolve=True).resolved.agrees.all()


def test_a_branch_does_not_replace_again_what_was_replaced_for_its_bursts(village):
    old = {"pipes.install_year": 1900, "horizon.service_life": 60}
    parent = pl.plan(village, set=old, effort=0)
    assert parent.works.year.max() < 2035
    branch = pl.branch(parent, year=2035, set={"horizon.interest_rate": 0.059}, effort=0)
    assert branch.works.equals(parent.works)


ESTATE = {"demand.developments": [{"node": "J6", "flow": 6, "year": 2035}]}


def test_nothing_decided_at_a_fork_comes_before_the_lead_time_has_run(village):
    parent = pl.plan(village, set={"horizon.lead_time": 3}, **QUICK)
    branch = pl.branch(parent, year=2035, set=ESTATE)
    before = [run.works[run.works.year < 2038] for run in (parent, branch)]
    assert before[1].equals(before[0])
    assert (branch.feasible, branch.first_failure) == (False, 2035)
    assert branch.years.set_index("year").feasible[2038:].all()
    assert "in service before 2038" in branch.warnings[0]
    assert "from 2038" in refusal(pl.branch, parent, year=2035, pin=["P9=DN150@2036"])


def test_a_work_on_order_at_a_fork_comes_as_planned_unless_it_is_forbidden(village):
    planned = works((2036, "P8", "replace", "DN300"))
    parent = pl.evaluate(village, planned, set={"horizon.lead_time": 3, "limits.min_pressure": 0})
    kept = pl.branch(parent, year=2035, effort=0)
    assert kept.works.set_index("pipe").year["P8"] == 2036
    assert "ordered before the fork in 2035" in pl.why(kept, "P8").text
    assert pl.branch(parent, year=2035, forbid=["P8"], effort=0).works.empty
    assert pl.branch(parent, year=2033, effort=0).works.empty


def test_the_last_step_of_a_branch_that_took_none_is_its_own_start(village):
    parent = pl.evaluate(village, works((2040, "P8", "line")), set={"limits.min_pressure": 0})
    branch = pl.branch(parent, year=2035, effort=0)
    assert (branch.steps, len(branch.works)) == (0, 0)
    assert pl.replay(branch, step=0).total == pytest.approx(branch.total)
    carried_on = pl.branch(branch, set={"demand.growth": 0.03})
    assert carried_on.years.demand_lps[:9].equals(parent.years.demand_lps[:9])


def test_a_branch_can_fork_before_its_parent_added_a_condition(base):
    outage = {"conditions": [{}, {"closed": ["P4"], "min_pressure": 25}]}
    earlier = pl.branch(pl.branch(base, year=2040, set=outage, effort=0), year=2029, forbid=["P3"])
    assert set(pl.replay(earlier, year=2039).nodes.condition) == {"peak hour"}
    assert len(set(pl.replay(earlier, year=2040).nodes.condition)) == 2


def test_a_sweep_of_a_branch_has_its_changes_from_the_fork(village):
    parent = pl.plan(village, set={"sweep": {"growth": [0.05], "ageing": [1]}}, effort=0)
    branch = pl.branch(parent, year=2040, set={"demand.growth": 0.05}, effort=0)
    swept = pl.sweep(run=branch, fixed=True)
    assert (swept.feasible, swept.total) == (True, pytest.approx(branch.total))
    assert swept.years.demand_lps.equals(branch.years.demand_lps)
    assert swept.futures.first_failure.isna().all()
    assert "Give a study" in refusal(pl.sweep)


def test_an_order_waits_for_money_and_the_plan_fails_until_it_has_it(village):
    two = works((2030, "P2", "replace", "DN250"), (2030, "P3", "replace", "DN250"))
    saving = {"horizon.budget": 30_000, "horizon.carry_over": True, "limits.min_pressure": 0}
    run = pl.evaluate(village, two, set=saving)
    missing = 178 * (400 + 450) - 4 * 30_000
    assert [(failure.year, failure.limit) for failure in run.failures] == [
        (2030, "budget"),
        (2031, "budget"),
    ]
    assert (run.failures[0].shortfall, run.failures[0].places) == (missing, ["P3"])
    assert "P3 from 2030 until 2032" in run.warnings[0]
    assert list(run.works.year) == [2030, 2030]


def test_an_order_waits_for_crews_and_for_its_lead_time(village):
    two = works((2028, "P2", "replace", "DN250"), (2028, "P3", "replace", "DN250"))
    budget_and_crews = {
        "horizon.crew_km_per_year": 0.5,
        "horizon.lead_time": 2,
        "limits.min_pressure": 0,
    }
    run = pl.evaluate(village, two, set=budget_and_crews)
    assert [(failure.year, failure.limit, failure.shortfall) for failure in run.failures] == [
        (2028, "lead_time", 1),
        (2029, "crews", 350),
    ]
    assert "P2 from 2028 until 2029, P3 from 2028 until 2030" in run.warnings[0]


def test_an_order_that_never_fits_holds_up_no_other(village):
    two = works((2030, "P2", "replace", "DN300"), (2031, "P9", "replace", "DN100"))
    run = pl.evaluate(village, two, set={"horizon.budget": 20_000, "limits.min_pressure": 0})
    assert {place for failure in run.failures for place in failure.places} == {"P2"}
    assert "P2 from 2030 beyond the horizon." in run.warnings[0]


def test_why_says_that_a_needless_work_is_not_needed(base, village):
    run = pl.evaluate(village, pd.concat([base.works, works((2030, "P1", "replace", "DN300"))]))
    text = pl.why(run, "P1").text
    assert "It is not needed. Without it, the limits still hold" in text
    assert "crews" not in text


def test_why_names_the_rule_that_keeps_a_size_or_a_year(village):
    plan = pl.plan(FAULTS / "why-wrong-rule" / "study.toml", **QUICK)
    assert "at most 10 % narrower" in pl.why(plan, "P1").text
    assert "crews" not in pl.why(plan, "P1").text
    design = pl.design(village, **QUICK)
    assert "`design` builds everything at once" in pl.why(design, design.works["pipe"][0]).text
    looped = pl.design(case("two-loop"), **QUICK)
    text = pl.why(looped, looped.works.sort_values("cost")["pipe"].iloc[0]).text
    assert "unless the study has a [layout]" in text
    assert "not needed" not in text


def test_why_names_the_budget_that_brings_a_work_forward(village):
    windfall = {"horizon.budget": {"2027": 0, "2029": 500_000, "2030": 0}}
    plan = pl.plan(village, set=windfall, **QUICK)
    texts = [pl.why(plan, pipe).text for pipe in plan.works["pipe"]]
    assert any("could wait a year, but then the works cost" in text for text in texts)


def test_why_does_not_blame_a_work_for_what_fails_with_it_too():
    plan = pl.plan(FAULTS / "why-blames-cut-off" / "study.toml", **QUICK)
    without = pl.sql("SELECT * FROM evidence WHERE pipe = 'P1'").iloc[0]
    assert (without.without_limit, without.without_at) == ("min_pressure", "B")
    assert without.without_year == 2042
    assert "cut off" not in pl.why(plan, "P1").text


def test_why_blames_a_work_only_for_the_nodes_that_hold_with_it(village):
    table = beside(village, "nodes.csv", "id,min_pressure\nJ7,90")
    one = works((2030, "P3", "replace", "DN250"))
    run = pl.evaluate(village, one, set={"limits.table": table, "horizon.years": 6})
    assert run.failures[0].places == ["J7"]
    assert "Without it, J6 falls" in pl.why(run, "P3").text


@pytest.mark.long
def test_a_pumped_plan_under_a_budget_is_the_same_on_any_number_of_cores(village, monkeypatch):
    extended(village, '[source]\nreservoir = "R1"\nsuction_head = 60\n[tariff]\nenergy_price = 0.3')
    asked = {"set": {"horizon.budget": 30_000}, "effort": 0.1}
    alone = pl.plan(village, **asked)
    monkeypatch.setenv("PIPELEDGER_CORES", "2")
    monkeypatch.setattr("pipeledger.engine.runtime.attempt_pool.WORKER_START_SECONDS", 0.0)
    shared = pl.plan(village, **asked)
    steps = pl.sql(
        "SELECT run, list(round(capital) ORDER BY step) AS trail FROM steps GROUP BY run"
    )
    assert list(steps.trail[0]) == list(steps.trail[1])
    assert shared.works.equals(alone.works)


@pytest.mark.usefixtures("as_released")
def test_unit_head_loss_is_limited_in_a_parallel_main_and_in_every_section(village):
    network = village.with_name("network.inp")
    network.write_text(network.read_text().replace("250  130  0 ", "250  130  900 "))
    asked = {"pipes.actions": ["parallel", "line"], "limits.min_pressure": -100, "horizon.years": 0}
    doubled = pl.evaluate(village, works((2027, "P1", "parallel", "DN100")), set=asked)
    loss_per_km = pipe_in(doubled, "P1", 2027).headloss / 0.6
    limited = pl.replay(doubled, set={"limits.max_unit_headloss": loss_per_km - 1})
    assert (limited.failures[0].places, limited.failures[0].shortfall) == (
        ["P1"],
        pytest.approx(1, abs=0.01),
    )

    bare = pl.check(village, set=asked | {"limits.max_unit_headloss": 8})
    part_lined = works((2027, "P3", "line", None, 10))
    run = pl.evaluate(village, part_lined, set=asked | {"limits.max_unit_headloss": 8})
    assert "P3" in bare.failures[0].places
    assert run.failures[0].places == bare.failures[0].places


def test_compare_says_why_a_plan_cannot_be_put_in_a_future(base, village):
    doubled = works((2030, "P3", "parallel", "DN200"))
    other = pl.evaluate(village, doubled, set={"pipes.actions": ["parallel"]}, name="doubled")
    comparison = pl.compare(base, other)
    regret = comparison.regret.set_index(["plan", "future"])
    assert len(regret) == 4
    assert not regret.feasible["doubled", "base"]
    assert "allows no parallel main beside 'P3'" in regret.note["doubled", "base"]
    assert comparison.regret_grid().loc[1, "base"] == "cannot be tried"
    report = pl.report(base, other, output="report.html").path.read_text(encoding="utf-8")
    assert "The plan of doubled cannot be tried in the future of base." in report


def test_compare_says_that_a_plan_leaves_a_futures_new_pipe_unsized(base, village):
    table = beside(village, "pipes.csv", "id,role\nP8,new")
    other = pl.plan(village, set={"pipes.table": table}, effort=0, name="new")
    regret = pl.compare(base, other).regret.set_index(["plan", "future"])
    assert "has no size: P8" in regret.note["base", "new"]
