"""The parts that every search shares: the program, critical cases, patience and deferral."""

import importlib
import itertools
import pkgutil
from pathlib import Path

import numpy as np
import pytest
from equipped_towns import study_of

from pipeledger.api.deciding import problem_of
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.plan import Plan
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.runtime.schedule import Patience, annealing
from pipeledger.engine.search.core.critical_cases import binding_cases
from pipeledger.engine.search.core.move_program import Estimate, MoveProgram, SolveLimits, Spending
from pipeledger.engine.search.core.works_scorer import WorksScorer
from pipeledger.engine.search.timing.deferring import Deferrer, within_means
from pipeledger.network.solver import StepCap

PERIODS = 2
DECISIONS = np.array([0, 0, 1, 1, 2])
EXACT = SolveLimits(relaxed=3, whole=50, rows_at_once=2, branching={"mip_rel_gap": 0.0})


def every_plan():
    """Each decision has no move, or one of its own from some period on."""
    ways = [
        [None, *itertools.product(np.flatnonzero(decision == DECISIONS), range(PERIODS))]
        for decision in np.unique(DECISIONS)
    ]
    for chosen in itertools.product(*ways):
        made = np.zeros((PERIODS, len(DECISIONS)), dtype=bool)
        for move, period in filter(None, chosen):
            made[period:, move] = True
        yield made


@pytest.mark.parametrize("seed", range(12))
def test_the_program_finds_what_trying_every_plan_does(seed):
    rng = np.random.default_rng(seed)
    price = rng.uniform(1, 3, len(DECISIONS))
    cost = np.outer([1.0, 0.7], price)
    effects = rng.uniform(-0.2, 1.5, (9, len(DECISIONS)))
    margins = [rng.uniform(-0.4, 1, 9), rng.uniform(-1.2, 0.5, 9)]
    room = rng.uniform(2, 6, PERIODS)
    carries_over = bool(seed % 2)
    most_changed = 2 + seed % 3

    def cost_of(made):
        built = np.diff(made.astype(int), axis=0, prepend=0)
        over = built @ price - room
        fits = (over.cumsum() if carries_over else over).max() <= 0
        holds = all((margins[t] + effects @ made[t]).min() >= 0 for t in range(PERIODS))
        return (built * cost).sum() if fits and holds and built.sum() <= most_changed else np.inf

    estimates = [Estimate(margins[t], effects, t) for t in range(PERIODS)]
    spending = [Spending(price, room.cumsum() if carries_over else room, carries_over)]
    made = MoveProgram(DECISIONS, cost, EXACT, 1.0, estimates, {}, spending, most_changed).cheapest(
        Clock()
    )
    least = min(map(cost_of, every_plan()))
    assert (np.inf if made is None else cost_of(made)) == pytest.approx(least)


def test_a_case_binds_only_if_it_is_the_worst_somewhere(village):
    fires = [{"name": "fire", "each_hydrant": "all", "hydrant_flow": 20}]
    problem = problem_of(village, None, None, {"conditions": fires})
    states = Evaluator(problem).year([], 0).network.snapshots
    watched = []
    while binding := binding_cases(states, watched):
        assert not set(binding) & set(watched)
        watched += binding
    misses = np.minimum([state.margins for state in states], 0)
    assert misses[watched].min(axis=0) == pytest.approx(misses.min(axis=0), abs=1e-3)
    assert len(watched) < sum(bool(state.shortfall) for state in states)


def test_patience_starts_again_with_each_gain_up_to_its_most():
    def tries(gains):
        patience = Patience(without_gain=3, most=8)
        while patience.starts_another():
            patience.note_result(patience.started in gains)
        return patience.finished

    assert [tries(gains) for gains in ((), (2,), (3, 6), (4,))] == [3, 5, 8, 3]


def test_annealing_cools_geometrically():
    rng = np.random.default_rng(0)
    allowances = np.array([*annealing(10.0, lambda tries: tries / 9000, rng, Clock())])
    first, middle, last = allowances.reshape(3, -1).mean(axis=1)
    assert 5 < first < 10
    assert first / middle == pytest.approx(middle / last, rel=0.1)
    assert first > 5 * last


@pytest.mark.parametrize("walk", [Deferrer.forwards, Deferrer.backwards])
def test_deferred_works_hold_and_none_could_come_a_year_later(village, walk):
    problem = problem_of(village, None, None, {"bursts": {}})
    scorer = WorksScorer(Evaluator(problem))
    scorer.watch_every_case()
    options = scorer.evaluator.options
    widest = len(options.list) - 1
    design = Plan(options.work(pipe, widest, 0) for pipe in options.pipes.tolist())
    *_, (_, plan) = walk(Deferrer(scorer, Clock()), design)
    assert scorer.evaluator.evaluate(plan).feasible
    assert 0 < len(plan) < len(design)
    for work in plan:
        assert scorer.year(plan.edited([work]), work.t).shortfall


def test_works_that_share_a_year_are_spread_to_fit_the_budget(village):
    options = Evaluator(problem_of(village, None, None, {})).options
    works = Plan(options.work(pipe, 3, 10) for pipe in options.pipes[:3].tolist())
    budget = {"horizon.budget": max(work.cost for work in works)}
    scorer = WorksScorer(Evaluator(problem_of(village, None, None, budget)))
    fitted = within_means(scorer, works)
    assert scorer.overrun(works) and not scorer.overrun(fitted)
    assert [work.t for work in fitted] == [8, 9, 10]


def test_a_run_is_abandoned_as_soon_as_its_steps_outpace_the_cap():
    problem = problem_of(study_of("tower"), None, None, {})
    [three_days] = problem.cases(0)
    solver = Evaluator(problem).hydraulics.solver

    def run(per_hour):
        loading = problem.loading(0, three_days)
        cap = StepCap(per_hour / 3600, spare=5)
        return solver.run(problem.pipework((), 0), loading, three_days.seconds, cap=cap)

    assert not run(per_hour=2).abandoned
    assert run(per_hour=0.5).abandoned
    assert run(per_hour=0.5).times[-1] < 12 * 3600


def test_every_stage_of_the_benchmark_can_be_switched_off(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    ablations = importlib.import_module("ablations")
    cases = importlib.import_module("stages").CASES
    for stage in itertools.chain.from_iterable(ablations.STAGES.values()):
        assert set(stage.cases) <= cases.keys()
        for target, value in stage.patches.items():
            assert pkgutil.resolve_name(ablations.full_name(target)) != value
