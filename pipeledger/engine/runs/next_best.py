"""The other single work that would have mended what a work mends, at the least cost per metre."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.options import KEPT, NO_DECISION, Options
from pipeledger.engine.problem.work_kinds import Effect
from pipeledger.engine.problem.works import Work
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.greedy import critical_target
from pipeledger.engine.search.core.journal import candidate
from pipeledger.engine.search.core.screening import Screener, Target, try_moves
from pipeledger.network.state import Pipework
from pipeledger.store.events import Candidate

_SHORTLIST = 12
_CONFIRMED = 2
# A trifling work can have a fine gradient and be no alternative. So a rival is sought first among
# those that gain nearly as much, and then among lesser ones.
_SHARES_OF_GAIN = (0.9, 0.3, 0.0)


class NextBest(NamedTuple):
    """The metres that the work itself gains, and its nearest rival."""

    gain: float = 0.0
    rival: Candidate | None = None


def next_best(
    evaluator: Evaluator,
    plan: Mapping[int, Sequence[Work]],
    asset: int,
    planned: Pipework,
    without: Sequence[Snapshot],
) -> NextBest:
    """The other single work that would best have mended what a work mends.

    `planned` is a year's network under the `plan`, and `without` its cases less the work.
    """
    worst = min(
        range(len(without)), key=lambda i: (not without[i].shortfall, without[i].least_margin)
    )
    lacking = without[worst]
    space = DesignSpace.around(evaluator, lacking.pipework, lacking.t, [worst])
    trial = space.assess(np.full(len(space.options.members), KEPT))
    target = Target() if trial.shortfall else critical_target(trial)
    if target is None:
        return NextBest()
    mended = evaluator.probe(planned, lacking.t, [lacking.case]).guidance()
    gain = target.gain(trial, replace(trial, states=mended.snapshots, shortfall=mended.shortfall))

    extra_cost = _extra_costs(space.options, plan, asset, lacking.t)
    screener = Screener(space, trial, target)
    for share in _SHARES_OF_GAIN:
        screener.target = replace(target, at_least=share * gain)
        decisions, options, _ = screener.rank(extra_cost, _SHORTLIST)
        best = list(zip(decisions.tolist(), options.tolist(), strict=True))[:_CONFIRMED]
        if moves := try_moves(space, trial, screener.target, extra_cost, best):
            return NextBest(gain, candidate(space, moves[0]))
    return NextBest(gain)


def _extra_costs(
    options: Options, plan: Mapping[int, Sequence[Work]], asset: int, t: int
) -> Floats:
    """What each option on another pipe would add. A pipe with a work need only be made larger."""
    extra = np.where(options.having(Effect.NO_PIPE), np.inf, options.decision_price)
    not_a_new_pipe = ~options.having(Effect.NEW_PIPE)
    for other, works in plan.items():
        decision = options.decision_of[other]
        built = [work for work in works if work.t <= t]
        if decision == NO_DECISION or not built:
            continue
        last = built[-1]
        same_kind = options.actions == last.action
        extra[decision, same_kind] -= sum(work.cost for work in built if work.t == last.t)
        extra[decision, not_a_new_pipe & ~same_kind] = np.inf
    extra[extra <= 0] = np.inf
    if options.decision_of[asset] != NO_DECISION:
        extra[options.decision_of[asset]] = np.inf
    return extra
