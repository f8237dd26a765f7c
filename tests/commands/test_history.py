import shutil

import pytest
from helpers import GROWING, QUICK, case, random_study, refusal, space_of

import pipeledger as pl
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.sizing.gradient import gradient_steps


@pytest.fixture
def base(village):
    return pl.plan(village, name="base", **QUICK)


def past(view, run, year):
    return pl.sql(
        f"SELECT * EXCLUDE (run) FROM {view} WHERE run = ? AND year < ? ORDER BY ALL",
        [run.run, year],
    )


def test_a_moved_ledger_answers_without_its_study(base, village, ledger, tmp_path):
    shutil.rmtree(village.parent)
    moved = shutil.move(ledger, tmp_path / "elsewhere")
    work = base.works.iloc[0]
    text = pl.why("base", work["pipe"], ledger=moved).text
    for expected in (
        f"in {work.year}",
        f"for {work.cost:,.0f} EUR",
        "Without it, J",
        "A year later is too late",
        "next best choice",
    ):
        assert expected in text
    assert pl.sql("SELECT sum(present_value) FROM works", ledger=moved).iloc[0, 0] == pytest.approx(
        base.capital
    )
    assert pl.replay("base", step=base.steps, ledger=moved).capital == pytest.approx(base.capital)
    assert pl.branch("base", year=2040, ledger=moved).feasible


def test_the_evidence_is_what_evaluating_the_change_gives(base, village):
    evidence = pl.sql("SELECT * FROM evidence ORDER BY year").iloc[0]
    failure = pl.evaluate(village, base.works[base.works["pipe"] != evidence["pipe"]]).failures[0]
    assert (failure.year, failure.places[0], failure.shortfall) == (
        evidence.without_year,
        evidence.without_at,
        pytest.approx(evidence.without_shortfall),
    )


def test_why_a_pipe_was_left_alone(base):
    pipe = next(f"P{i}" for i in range(9, 0, -1) if f"P{i}" not in set(base.works["pipe"]))
    assert "left alone: the limits hold" in pl.why(base, pipe).text
    assert "Did you mean 'P1'?" in refusal(pl.why, base, "p1")


@pytest.mark.parametrize("seed", range(3))
def test_a_replay_equals_the_live_state_at_every_step(tmp_path, seed):
    study = random_study(tmp_path, seed, darcy=seed == 1)
    result, space = (
        pl.design(study, method="gradient"),
        space_of(study),
    )
    live = list(gradient_steps(space, space.assess(space.cheapest(), cold=True), Clock()))
    assert len(live) == result.steps > 0
    for number, step in enumerate(live, 1):
        state = pl.replay(result, step=number)
        assert sorted(zip(state.works["pipe"], state.works.item, strict=True)) == sorted(
            (f"P{w.asset}", w.item) for w in space.works(step.after.choice)
        )
        assert state.nodes.pressure.to_numpy() == pytest.approx(
            step.after.states[0].pressure, abs=1e-3
        )


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_a_branchs_past_is_its_parents(tmp_path, ledger, seed):
    parent = pl.plan(random_study(tmp_path / "town", seed, study=GROWING), effort=0)
    files = {path: path.read_bytes() for path in ledger.rglob("*.parquet")}
    child = pl.branch(
        parent,
        year=2033 + seed,
        set={"demand.growth": 0.09, "ageing.default.growth_mm_per_year": 0.5},
    )
    grandchild = pl.branch(child, year=2037, set=["horizon.interest_rate=0.2"])
    for view in ("works", "years", "node_states", "pipe_states"):
        assert past(view, child, 2033 + seed).equals(past(view, parent, 2033 + seed))
        assert past(view, grandchild, 2037).equals(past(view, child, 2037))
    demand = grandchild.years.demand_lps
    assert demand.iloc[-1] / demand[0] == pytest.approx(1.04 ** (3 + seed) * 1.09 ** (5 - seed))
    assert all(path.read_bytes() == data for path, data in files.items())
    assert pl.verify(resolve=seed == 0).ok


@pytest.mark.parametrize("fork", [{"year": 2027}, {"year": 2040}, {"step": 0}, {"step": 2}, {}])
def test_a_branch_with_no_change_is_no_dearer(base, fork):
    assert pl.branch(base, effort=0, **fork).total <= base.total + 1e-6


@pytest.mark.parametrize("method", ["gradient", "search", "granados", "nlp", "lp"])
def test_a_design_branches_at_a_step(method):
    parent = pl.design(case("bessa"), method=method, split=True, effort=0.05)
    child = pl.branch(parent, step=parent.steps // 2)
    assert child.feasible
    assert child.total <= parent.total + 1e-6
    assert list(
        pl.sql("SELECT step FROM steps WHERE run = ? ORDER BY seq", [child.run]).step
    ) == list(range(1, child.steps + 1))


def test_forbid_and_pin_are_inherited(base):
    pipe = next(pipe for pipe in base.works["pipe"] if pipe != "P9")
    child = pl.branch(base, year=2028, forbid=[pipe], pin=["P9=DN150@2040"])
    for run in (child, pl.branch(child, year=2030)):
        works = run.works.set_index("pipe")
        assert run.feasible
        assert pipe not in works.index
        assert (works.item["P9"], works.year["P9"]) == ("DN150", 2040)
    assert "forbade" in pl.why(child, pipe).text
    assert "no such item" in refusal(pl.branch, base, year=2030, pin=["P9=DN1"])
    assert "cannot change this" in refusal(
        pl.branch, base, year=2030, set=["horizon.start_year=2000"]
    )


def test_a_fixed_plan_in_another_future_says_when_it_fails(base):
    replayed = pl.replay(base, scenario="new-estate")
    assert (replayed.feasible, replayed.first_failure) == (False, 2035)
    assert replayed.works.equals(base.works)


def test_compare_shows_assumptions_fork_works_and_regret(base, village):
    estate, late = (
        pl.plan(village, scenario="new-estate", name="estate", **QUICK),
        pl.branch(base, year=2036, set={"demand.growth": 0.04}, name="late"),
    )
    comparison = pl.compare(base, estate, late)
    assert set(comparison.assumptions.key) == {"demand.developments", "demand.growth"}
    assert "fork in 2036" in comparison.forks[0]
    assert set(comparison.common["pipe"]) == set.intersection(
        *(set(run.works["pipe"]) for run in (base, estate, late))
    )
    assert not comparison.works.empty
    regret = comparison.regret.set_index(["plan", "future"])
    assert regret.total["estate", "estate"] == pytest.approx(estate.total)
    assert regret.first_failure["base", "estate"] == 2035
    assert regret.regret["base", "base"] == 0 < regret.regret["estate", "base"]
