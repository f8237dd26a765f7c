"""Changing many whole pipes of one region at once, by an integer program over estimated effects.

Where a network is nearly a tree, the last savings come from several changes that only just fit
together, which a walk of single changes seldom finds.
"""

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.runtime import effort
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.programs import PLAIN_BRANCHING, Program
from pipeledger.engine.search.core.trial import Trial
from pipeledger.engine.search.sizing.margin_model import MarginModel
from pipeledger.engine.search.sizing.tabu import walk

# By how many sizes a pipe may change.
_REACH = 2
# So many margins of each state are estimated, and so many in all become rows of the program.
_MARGINS_ESTIMATED = 300
_MOST_ROWS = 80
# Smaller effects are left out of the program, which keeps it sparse.
_NEGLIGIBLE_EFFECT_M = 1e-5
# A margin needs no row if it can never fall more than this below one that has a row.
_DOMINATED_WITHIN_M = 1e-3
# Branches that cannot save this share of a typical move's cost are cut off.
_LEAST_SAVING = 1e-3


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
    exchange = _Exchange(space, trial, decisions, options)
    for is_last_try in (False, True):
        taken = exchange.cheapest_moves(clock)
        if not taken.any():
            break
        after = space.assess(exchange.choice_with(taken))
        if after.shortfall and is_last_try:
            after = walk(space, after, free, effort.STEPS_AFTER_EXCHANGE, rng, clock)
        if after.beats(trial):
            return after
        exchange.allow_for_error(taken, after)
    return trial


class _Exchange:
    """The moves on offer from one design, and the margins (rows) that they (columns) must keep."""

    def __init__(self, space: DesignSpace, trial: Trial, decisions: Ints, options: Ints) -> None:
        self.trial = trial
        self.model = model = MarginModel(space, trial, decisions, options, _MARGINS_ESTIMATED)
        moves = np.flatnonzero(np.isfinite(model.extra))
        self.decisions = decisions[moves]
        self.options = options[moves]
        self.extra_cost = (model.extra - model.worth)[moves]
        self.effects = model.change[moves].T.astype(float)
        self.margins = model.margins.astype(float)
        self.rows = self._rows_that_can_bind()

    def cheapest_moves(self, clock: Clock) -> Bools:
        """The set of moves that saves most; none if no set saves anything.

        Each decision makes at most one move, and margin + Σ effects ≥ 0 in every row. A pumped
        source's head may change too, at its price.
        """
        program = Program()
        scale = float(np.median(np.abs(self.extra_cost))) or 1.0
        taken = program.columns(self.extra_cost / scale, 0.0, 1.0, integer=True)

        distinct, position = np.unique(self.decisions, return_inverse=True)
        one_move_each = program.rows(np.full(len(distinct), -np.inf), 1.0)
        program.put(one_move_each[position], taken, 1.0)

        limits = program.rows(-self.margins[self.rows], np.inf)
        effects = self.effects[self.rows]
        row, move = np.nonzero(np.abs(effects) > _NEGLIGIBLE_EFFECT_M)
        program.put(limits[row], taken[move], effects[row, move])
        for source in self.model.sources:
            head_change = program.columns(np.array([source.price / scale]), *source.head_range)
            program.put(limits, head_change, source.effect[self.rows])

        answer = program.solve_or_warn(clock, objective_bound=-_LEAST_SAVING, **PLAIN_BRANCHING)
        if answer is None or answer.objective >= 0:
            return np.zeros(len(taken), dtype=bool)
        return answer.values[taken] > 0.5

    def choice_with(self, taken: Bools) -> Ints:
        """The design after some of the moves."""
        choice = self.trial.choice.copy()
        choice[self.decisions[taken]] = self.options[taken]
        return choice

    def allow_for_error(self, taken: Bools, solved: Trial) -> None:
        """Tighten each margin that failed by the error just seen in its estimate.

        Effects in loops do not quite add up.
        """
        model = self.model
        estimated = self.margins + self.effects @ taken
        model.correct(solved)
        failed = np.flatnonzero(model.margins < 0)
        overestimate = np.maximum(estimated - model.margins, 0.0)
        self.margins[failed] -= overestimate[failed]
        self.rows = np.union1d(self.rows, failed)
        model.correct(self.trial)

    def _rows_that_can_bind(self) -> Ints:
        """The rows that could fail, less those that cannot fail before a tighter one does."""
        margins = self.margins
        effects = self.effects
        at_risk = margins + _worst_sum(effects) < 0
        for source in self.model.sources:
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
