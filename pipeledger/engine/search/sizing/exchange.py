"""Changing many whole pipes of one region at once, by an integer program over estimated effects.

Where a network is nearly a tree, the last savings come from several changes that only just fit
together, which a walk of single changes seldom finds.
"""

from collections.abc import Sequence

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.runtime import effort
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.move_program import (
    Estimate,
    MoveProgram,
    SolveLimits,
    SourceHead,
    typical_cost,
)
from pipeledger.engine.search.core.programs import PLAIN_BRANCHING
from pipeledger.engine.search.core.trial import Trial
from pipeledger.engine.search.sizing.margin_model import MarginModel, PumpedSource, all_margins
from pipeledger.engine.search.sizing.tabu import walk

# By how many sizes a pipe may change.
_REACH = 2
# So many margins of each state are estimated, and so many in all become rows of the program.
_MARGINS_ESTIMATED = 300
_MOST_ROWS = 80
# A margin needs no row if it can never fall more than this below one that has a row.
_DOMINATED_WITHIN_M = 1e-3
# Branches that cannot save this share of a typical move's cost are cut off.
_LEAST_SAVING = 1e-3


_LIMITS = SolveLimits(
    relaxed=0,
    whole=1,
    rows_at_once=2,
    branching=PLAIN_BRANCHING | {"objective_bound": -_LEAST_SAVING},
)


def exchanged(
    space: DesignSpace, trial: Trial, free: Bools, rng: np.random.Generator, clock: Clock
) -> Trial:
    """A better design that differs only in the `free` decisions, or else the same one.

    The program is solved at most twice. If its second design breaks a limit too, a short walk
    tries to mend that.
    """
    decisions, options = np.nonzero(space.beside(trial.choice, _REACH) & free[:, None])
    nothing_to_change = len(decisions) <= free.sum()
    if nothing_to_change or trial.shortfall or clock.expired:
        return trial
    model = MarginModel(space, trial, decisions, options, _MARGINS_ESTIMATED)
    moves = np.flatnonzero(np.isfinite(model.extra))
    program = _program_of(model, decisions, moves)
    [estimate] = program.estimates
    for is_last_try in (False, True):
        made = program.cheapest(clock)
        if made is None or not made.any():
            break
        choice = trial.choice.copy()
        choice[decisions[moves[made[0]]]] = options[moves[made[0]]]
        after = space.assess(choice)
        if after.shortfall and is_last_try:
            after = walk(space, after, free, effort.STEPS_AFTER_EXCHANGE, rng, clock)
        if after.beats(trial):
            return after
        estimate.allow_for_error(made[0], all_margins(space, after), model.rows, most=np.inf)
    return trial


def _program_of(model: MarginModel, decisions: Ints, moves: Ints) -> MoveProgram:
    estimate = Estimate(model.margins.astype(float), model.change[moves].T.astype(float))
    estimate.head_effects = {source.t: source.effect for source in model.sources}
    estimate.watched = _rows_that_can_bind(estimate, model.sources)
    heads = {source.t: SourceHead(source.price, *source.head_range) for source in model.sources}
    cost = (model.extra - model.worth)[None, moves]
    return MoveProgram(decisions[moves], cost, _LIMITS, typical_cost(cost), [estimate], heads)


def _rows_that_can_bind(estimate: Estimate, sources: Sequence[PumpedSource]) -> Ints:
    """The rows that could fail, less those that cannot fail before a tighter one does."""
    margins = estimate.margins
    effects = estimate.effects
    at_risk = margins + _worst_sum(effects) < 0
    for source in sources:
        at_risk[source.served] = True
    tightest_first = np.flatnonzero(at_risk)[np.argsort(margins[at_risk], kind="stable")]
    kept: list[int] = []
    for row in tightest_first.tolist():
        least_lead = margins[row] - margins[kept] + _worst_sum(effects[row] - effects[kept])
        can_fail_first = least_lead.max(initial=-np.inf) < -_DOMINATED_WITHIN_M
        if can_fail_first and len(kept) < _MOST_ROWS:
            kept.append(row)
    return np.array(sorted(kept), dtype=int)


def _worst_sum(effects: Floats) -> Floats:
    """Each row's change if every move that harms it were made."""
    return np.minimum(effects, 0.0).sum(axis=1)
