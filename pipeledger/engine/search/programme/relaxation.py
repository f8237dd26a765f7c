"""A first programme for the whole town, from a linear program in which pipes are renewed in part.

Mending one case at a time never sees the trunk main that would serve many. Here every failing case
of a few periods is a row. Each pipe keeps its flow, so that the effects add up and err on the safe
side. The flows are then solved anew, a few times over.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pipeledger.arrays import Bools, Floats
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.move_estimates import MoveEstimator
from pipeledger.engine.search.core.move_program import (
    Estimate,
    MoveProgram,
    SolveLimits,
    typical_cost,
)
from pipeledger.engine.search.core.run_estimates import gains_by_decision
from pipeledger.engine.search.programme.model import Checked, Job, Programme, ProgrammeModel

_PERIODS_BEGIN_AT = (0.0, 0.15, 0.4, 0.7)  # shares of the years in which works can be built
_PASSES = 6
_SOLVE_LIMITS = SolveLimits(relaxed=1, whole=0, rows_at_once=0, branching={})
_MOST_CELLS = 4e7  # rows times moves
_TIGHT_WITHIN_M = 0.3
_ROWS_PER_PLAIN_CASE = 12
_LEAST_EFFECT_M = 2e-3
_PRICE_OF_MISS = 100.0  # of a metre, in typical jobs
_TYPICAL_FLOW_M3S = 0.03
_LEAST_RESISTANCE = 1e-300


def suits_relaxation(model: ProgrammeModel, bare: Checked) -> bool:
    """It is for the steady states of an existing network, if their rows fit in memory."""
    problem = model.problem
    cells = len(_PERIODS_BEGIN_AT) * bare.table.fails[model.last].sum() * model.space.allowed.sum()
    is_plain = not (problem.has_runs or problem.others or problem.source is not None)
    return is_plain and not model.plans.required.any() and 0 < cells <= _MOST_CELLS


class Relaxation:
    """`shares` has how much of each option of each decision is built by each period."""

    def __init__(self, model: ProgrammeModel, bare: Checked) -> None:
        self._model = model
        space = model.space
        is_move = space.allowed & (space.resistance < space.resistance[:, [KEPT]])
        self._moves = np.nonzero(is_move)
        years = sorted({t for decision in set(self._moves[0]) for t in model.open_years(decision)})
        self._begins = sorted(
            {years[int(share * len(years))] for share in _PERIODS_BEGIN_AT if years}
        )
        self._ends = [*(t - 1 for t in self._begins[1:]), model.last][: len(self._begins)]
        self._columns = [np.flatnonzero(bare.table.fails[t]) for t in self._ends]
        self._rows: dict[tuple[int, int], set[int]] = {}
        self.shares = np.zeros((len(self._begins), *space.allowed.shape))

    def solve(self, clock: Clock) -> None:
        """Bring the shares as far as the time allows."""
        if not self._begins:
            return
        decisions, options = self._moves
        cost = np.array([self._model.plans.costs_in(t)[self._moves] for t in self._begins])
        program = MoveProgram(decisions, cost, _SOLVE_LIMITS, typical_cost(cost))
        for _ in range(_PASSES):
            program.estimates = []
            for period in range(len(self._begins)):
                for estimate in self._estimates(period, clock):
                    estimate.places = np.array([len(program.estimates)])
                    estimate.miss_prices = np.array([_PRICE_OF_MISS * program.scale])
                    program.estimates.append(estimate)
            made = None if clock.expired else program.in_fractions(clock)
            if made is None:
                return
            self.shares[:, decisions, options] = made

    def rounded(self, least_share: float) -> Programme:
        """Each decision gets its likeliest option, once so much of it is renewed."""
        model = self._model
        is_built: Bools = self.shares.sum(axis=2) >= least_share
        jobs = {}
        for decision in np.flatnonzero(is_built.any(axis=0)).tolist():
            t = model.latest_open(decision, self._begins[is_built[:, decision].argmax()])
            if t is not None:
                jobs[decision] = Job(t, decision, int(self.shares[-1, decision].argmax()))
        return model.edited(model.empty, jobs)

    def _estimates(self, period: int, clock: Clock) -> Iterator[Estimate]:
        """One for each row that has been the tightest of its case, and may still be tight."""
        model = self._model
        t = self._ends[period]
        pipes = model.options.pipes
        losses = model.space.losses(t, np.full(len(pipes), _TYPICAL_FLOW_M3S), pipes).total
        saved = np.nan_to_num(1 - losses / np.maximum(losses[:, [KEPT]], _LEAST_RESISTANCE))
        shares = self.shares[period]
        left = 1 - (shares[model.options.decision_of[pipes]] * saved).sum(axis=1)
        decisions, options = self._moves
        for column, state in self._states(period, left):
            if clock.expired or not state.is_solved:
                continue
            count = 1 if state.case.hydrant is not None else _ROWS_PER_PLAIN_CASE
            failing = np.argsort(state.margins)[: max((state.margins < 0).sum(), 1)]
            rows = self._rows.setdefault((period, column), set())
            rows.update(failing[:: math.ceil(len(failing) / count)].tolist())
            estimator = MoveEstimator(model.space, state)
            for row in sorted(rows):
                per_metre = estimator.gain_per_metre((np.arange(len(state.margins)) == row) * 1.0)
                with_no_loss = (per_metre * estimator.drop)[pipes] / left
                by_pipe = with_no_loss[:, None] * saved
                effects = gains_by_decision(model.space, [(pipes, by_pipe)])[decisions, options]
                effects[np.abs(effects) < _LEAST_EFFECT_M] = 0.0
                bare = state.margins[row] - effects @ shares[decisions, options]
                if bare < _TIGHT_WITHIN_M:
                    yield Estimate(np.array([bare]), effects[None], period, watched=np.array([0]))

    def _states(self, period: int, loss_left: Floats) -> Iterator[tuple[int, Snapshot]]:
        """A pipe that is renewed in part loses as much as a shorter one of its old size."""
        model = self._model
        t = self._ends[period]
        pipework = model.problem.pipework(model.space.committed, t)
        length_factor = pipework.length_factor.copy()
        length_factor[model.options.pipes] *= loss_left
        columns = self._columns[period].tolist()
        cases = [model.screen.cases[column] for column in columns]
        year = model.space.evaluator.probe(replace(pipework, length_factor=length_factor), t, cases)
        return zip(columns, year.network.snapshots, strict=True)
