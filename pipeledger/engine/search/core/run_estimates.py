"""Estimating what changes of pipes would do to a run's margins, without running it again.

A change acts on a margin in two ways: at once, at the step where that margin is least, and through
the tanks, by all that it has added to their levels until then. The first is a snapshot's estimate.
For the second, the levels' own equations are linearised and stepped through the run:

    area × d(δlevel)/dt = (d inflow / d level) × δlevel + the change's own effect on the inflow

Linearising every step would cost many runs, so a few steps, the *moments*, stand for the rest.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TypeAlias

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult, Troughs
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.move_estimates import MoveEstimator
from pipeledger.engine.search.core.run_steps import RunSteps


class RunEstimator:
    """One run, linearised. Its rows are those of its `margins`, or else the `troughs`."""

    def __init__(
        self, space: DesignSpace, state: ExtendedPeriodResult, troughs: Troughs | None = None
    ) -> None:
        self.space = space
        self.state = state
        every_row = np.arange(len(state.margins))
        self._troughs = troughs or Troughs(every_row, state.steps_of_margins, state.margins)
        self._steps = steps = RunSteps(state, self._troughs)
        self.moment_of_step = steps.moment_of
        self._tanks = state.network.tanks
        self.moments = [MoveEstimator(space, steps.snapshot(step)) for step in steps.moments]

        # A moment gives the effects on its own rows, which it must be asked for in rising order.
        rows = self._troughs.rows
        rising = np.argsort(rows, kind="stable")
        of_service = rising[rows[rising] < state.service_row_count]
        moment_of_row = steps.moment_of[steps.of_rows[of_service]]
        self._own_rows = [of_service[moment_of_row == i] for i in range(len(self.moments))]

    def _each_moment(self) -> Iterator[tuple[MoveEstimator, Ints, Ints]]:
        """With the rows that it stands for: as this estimator counts them, and as it does."""
        for moment, rows in zip(self.moments, self._own_rows, strict=True):
            yield moment, rows, self._troughs.rows[rows]

    def _gains_by_moment(self, row_weights: Floats) -> Iterator[tuple[MoveEstimator, Floats]]:
        """Each moment that counts, with its part of `MoveEstimator.gain_per_metre`."""
        inflow_weights = (row_weights @ self.per_inflow).reshape(len(self.moments), -1)
        for (moment, rows, own), on_inflow in zip(self._each_moment(), inflow_weights, strict=True):
            weights = np.zeros(self.state.service_row_count)
            np.add.at(weights, own, row_weights[rows])
            if weights.any() or on_inflow.any():
                yield moment, moment.gain_per_metre(weights, on_inflow)

    def rough_gains(
        self, row_weights: Floats, least: float, caution: float = 0.0
    ) -> tuple[Ints, Floats]:
        """As `MoveEstimator.rough_gains`, summed over the moments."""
        options = self.space.options
        gains = np.zeros((len(options.decision_of), len(options.list)))
        for moment, per_metre in self._gains_by_moment(row_weights):
            pipes, gain = moment.gains_of_options(per_metre, least / len(self.moments), caution)
            gains[pipes] += gain
        pipes = np.flatnonzero(gains.any(axis=1))
        return pipes, gains[pipes]

    def gain_per_lift(self, row_weights: Floats) -> Floats:
        """As `MoveEstimator.gain_per_lift`, for a lift that lasts all through the run."""
        gains = np.zeros(len(self.state.network.link_ids))
        for moment, per_metre in self._gains_by_moment(row_weights):
            gains += moment.direction * per_metre
        return gains

    def moves(self, decisions: Ints, options: Ints) -> "RunMoveEstimates":
        """Full estimates for changing each of the decisions to the option listed with it."""
        effects = np.zeros((len(self._troughs.rows), len(decisions)))
        inflows = []
        for moment, rows, own in self._each_moment():
            estimates = moment.moves(decisions, options)
            effects[rows] = estimates.effects(own)
            inflows.append(estimates.tank_inflows())
        return RunMoveEstimates(effects + self.per_inflow @ np.vstack(inflows))

    def source_effect(self) -> Floats:
        """Each margin's change per metre of the pumped source's head."""
        source = np.array([self.space.problem.source])
        effects = np.zeros(len(self._troughs.rows))
        inflows = []
        for moment, rows, own in self._each_moment():
            heads = moment.heads_per_source(source)
            effects[rows] = moment.margins_per_head(heads, own)[:, 0]
            inflows.append(moment.tank_inflows_per_head(heads)[:, 0])
        return effects + self.per_inflow @ np.concatenate(inflows)

    @cached_property
    def per_inflow(self) -> Floats:
        """Each margin's (rows) change per m³/s more into each tank at each moment (columns).

        The steps are implicit, which keeps them stable between tanks that a short main joins.
        """
        steps = self._steps
        tank_count = len(self._tanks)
        per_inflow = np.zeros((len(self._troughs.rows), len(self.moments) * tank_count))
        if not tank_count:
            return per_inflow
        per_level, inflow_per_level = self._responses_to_levels()
        rows_by_step = steps.rows_by_step()
        identity = np.eye(tank_count)
        levels = np.zeros((tank_count, per_inflow.shape[1]))
        dampings: dict[tuple[int, int], Floats] = {}
        for step in range(max(rows_by_step) + 1):
            if step in rows_by_step:
                rows = rows_by_step[step]
                per_inflow[rows] = per_level[rows] @ levels
            moment = int(steps.moment_of[step])
            seconds = int(steps.seconds[step])
            rise = seconds / steps.tank_areas
            if (moment, seconds) not in dampings:
                coupling = rise[:, None] * inflow_per_level[moment]
                dampings[moment, seconds] = np.linalg.inv(identity - coupling)
            levels[:, moment * tank_count : (moment + 1) * tank_count] += identity * rise
            levels = steps.carried_over[step, :, None] * (dampings[moment, seconds] @ levels)
        return per_inflow

    def _responses_to_levels(self) -> tuple[Floats, list[Floats]]:
        """Per metre in each tank (columns): each margin's change, and by moment each inflow's."""
        tank_count = len(self._tanks)
        per_level = np.zeros((len(self._troughs.rows), tank_count))
        tank_row = self._troughs.rows - self.state.service_row_count
        of_tanks = np.flatnonzero(tank_row >= 0)
        per_level[of_tanks, tank_row[of_tanks] % tank_count] = 1.0
        inflow_per_level = []
        for moment, rows, own in self._each_moment():
            heads = moment.heads_per_source(self._tanks)
            per_level[rows] = moment.margins_per_head(heads, own)
            inflow_per_level.append(moment.tank_inflows_per_head(heads))
        return per_level, inflow_per_level


class RunMoveEstimates:
    """The effects of some changes of option (columns) on a run's margins, each taken alone."""

    def __init__(self, effects: Floats) -> None:
        self._effects = effects

    def effects(self, rows: Ints) -> Floats:
        """The change of each of some margins under each move."""
        return self._effects[rows]

    def worst_effects(self) -> Floats:
        """For every margin, the most that any one move takes from it; never positive."""
        return self._effects.min(axis=1, initial=0.0)


Estimator: TypeAlias = MoveEstimator | RunEstimator


def estimator_of(space: DesignSpace, state: Snapshot) -> Estimator:
    """The one that suits a snapshot, or a run."""
    if isinstance(state, ExtendedPeriodResult):
        return RunEstimator(space, state)
    return MoveEstimator(space, state)


def gains_by_decision(space: DesignSpace, parts: Iterable[tuple[Ints, Floats]]) -> Floats:
    """The sum of several `rough_gains`, for each option (columns) of each decision (rows)."""
    options = space.options
    gains = np.zeros((len(options.decision_of), len(options.list)))
    for pipes, gain in parts:
        gains[pipes] += gain
    return options.by_decision(gains)
