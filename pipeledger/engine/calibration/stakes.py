"""Which of a plan's works hang on the doubt about roughness.

A work is there because, without it, some junction would be short. The doubt about that shortfall
is found to first order, from the state in which it arises.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pipeledger.arrays import Floats
from pipeledger.engine.calibration.doubt import Doubt, PossibleTests, best_tests
from pipeledger.engine.calibration.gradients import StateGradients
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.work_kinds import WORK_KINDS, Effect
from pipeledger.engine.problem.works import Work, on_pipes
from pipeledger.store.events import DoubtWeighed, Failure, WorkExplained, WorkInDoubt
from pipeledger.store.terms import Limit

_MOST_WORKS_RATED = 100
_LEAST_WEIGHT = 1e-3  # of a work that is beyond doubt, against one that is in the balance


class Stake(NamedTuple):
    """A junction's shortfall in m, and how its pressure answers to the logs."""

    shortfall: float
    gradient: Floats


def weighed(
    evaluator: Evaluator,
    works: Sequence[Work],
    evidence: Sequence[WorkExplained],
    doubt: Doubt,
    tests: PossibleTests,
) -> DoubtWeighed:
    """The dearest works whose `evidence` is a lack of pressure. Those most in doubt come first."""
    network = evaluator.problem.network
    rated: list[WorkInDoubt] = []
    rows = []
    latest = {(one.pipe, one.action): one.without for one in evidence}
    by_asset: dict[tuple[str, str | None], list[Work]] = {}
    for work in works:
        key = work.name(network), work.action if work.equipment else None
        by_asset.setdefault(key, []).append(work)
    dearest = sorted(by_asset.items(), key=lambda pair: -sum(work.cost for work in pair[1]))
    for key, own in dearest:
        without = latest.get(key)
        if not (without and without.failure) or len(rated) == _MOST_WORKS_RATED:
            continue
        others = [work for work in works if work not in own]
        first = stake_in(evaluator, others, without.failure, len(doubt.prior.own))
        if first is None:
            continue
        last = without.at_end and stake_in(evaluator, others, without.at_end, len(first.gradient))
        spread, could_wait = _spread_and_chance(doubt, first)
        has_failed_otherwise = without.at_end and not last
        needless = 0.0 if has_failed_otherwise else _spread_and_chance(doubt, last or first)[1]
        rows.append(first.gradient)
        rated.append(
            WorkInDoubt(
                asset=key[0],
                action=own[0].action,
                cost=sum(work.cost for work in own),
                year=without.failure.year,
                node=without.failure.places[0],
                shortfall_m=round(first.shortfall, 3),
                doubt_m=round(spread, 3),
                could_wait=round(could_wait, 4),
                needless=round(min(needless, could_wait), 4),
            )
        )
    stakes = np.array(rows).reshape(len(rows), len(doubt.prior.own))
    weights = np.array([max(one.cost, 1.0) * (one.could_wait + _LEAST_WEIGHT) for one in rated])
    names = [one.asset for one in rated]
    return DoubtWeighed(
        works=sorted(rated, key=lambda one: -one.could_wait * one.cost),
        unrated=len(by_asset) - len(rated),
        next_tests=best_tests(doubt, tests, stakes, weights, network.node_ids, names),
    )


def stake_in(
    evaluator: Evaluator, works: Sequence[Work], failure: Failure, log_count: int
) -> Stake | None:
    """That of a failure which some works leave. None unless a junction lacks pressure."""
    t = failure.year - evaluator.problem.start_year
    is_own = failure.future is None and 0 <= t <= evaluator.problem.years
    if failure.limit != Limit.MIN_PRESSURE or not is_own:
        return None
    equipped = evaluator.equipped(works, t)
    problem = equipped.problem
    node = problem.network.node_number.get(failure.places[0])
    case = problem.case_named(failure.condition or "")
    [state] = equipped.hydraulics.solve(problem.pipework(works, t), t, [case], cold=True)
    rows = np.flatnonzero(state.limits.low_nodes == node)
    if node is None or not (len(rows) and state.is_solved):
        return None
    gradients = StateGradients(state.network, state.pipework, state.loading, state.solution)
    pipe_count = int(problem.bare.network.is_pipe.nonzero()[0].max()) + 1
    gradient = np.zeros(log_count)
    gradient[:pipe_count] = gradients.of_pressure(node).by_roughness[:pipe_count]
    for work in on_pipes(works):
        if work.t <= t and WORK_KINDS[work.action].effect is not Effect.PARALLEL_MAIN:
            gradient[work.asset] *= max(1 - work.length / problem.network.length[work.asset], 0.0)
    return Stake(-float(state.low_margins[rows[0]]), gradient)


def _spread_and_chance(doubt: Doubt, stake: Stake) -> tuple[float, float]:
    """The shortfall's standard deviation, and the chance that there is none."""
    row = stake.gradient[None]
    spread = float(np.sqrt(max(doubt.between(row, row).item(), np.finfo(float).tiny)))
    return spread, float(ndtr(-stake.shortfall / spread))
