"""The steps of a run as an estimate sees them: which stand for the rest, and what tanks keep."""

from functools import cached_property

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult, Troughs
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.runtime import run_effort
from pipeledger.network.operation import source_tanks

# A margin weighs exp(−margin / this) in choosing the moments, and no more once it fails.
_TIGHT_WITHIN_M = 0.5
_LEAST_TIGHTNESS = 0.01  # a step with less than this share of the tightest's is not chosen for it
# A control acts within a step's rounding of its level, or a rule within its own time step.
_AT_SWITCH_WITHIN_M = 0.02
_LEAST_INFLOW_M3S = 1e-9


class RunSteps:
    """An incident's steps follow those of the run that it interrupts, which set its levels.

    `moments` are the steps that are linearised, and `moment_of` says which stands for each step.
    `of_rows` has the step of each of the `troughs`.
    """

    def __init__(self, state: ExtendedPeriodResult, troughs: Troughs) -> None:
        self._state = state
        self._troughs = troughs
        self._parts = [(state, len(state.trace.times))]
        if state.during is not None and len(state.network.tanks):
            earlier = int(np.searchsorted(state.during.trace.times, state.trace.times[0]))
            self._parts.insert(0, (state.during, earlier))
        times = np.concatenate([run.trace.times[:count] for run, count in self._parts])
        self.seconds = np.diff(times, append=times[-1])
        self._first_own = len(times) - len(state.trace.times)
        self.of_rows = troughs.steps + self._first_own
        is_held = (
            np.isin(state.network.tanks, source_tanks(state.network)) & state.case.holds_sources
        )
        self.tank_areas = np.where(is_held, np.inf, state.network.tank_areas)
        tanks = state.network.tanks
        self._inflow = np.vstack([run.trace.inflow(tanks)[:count] for run, count in self._parts])
        lowest_first = np.argsort(state.tanks.above_floor, kind="stable")[
            : run_effort.TIGHT_MOMENTS
        ]
        self._tight_tanks = lowest_first[state.tanks.above_floor[lowest_first] < _TIGHT_WITHIN_M]
        self.moments, self.moment_of = self._choose_moments()

    def snapshot(self, step: int) -> Snapshot:
        """One step as a steady state, under the limits of the state itself."""
        if step >= self._first_own:
            return self._state.at_step(step - self._first_own)
        earlier_run, _ = self._parts[0]
        return earlier_run.at_step(step, self._state.limits)

    def rows_by_step(self) -> dict[int, Ints]:
        """The margins that are least at each step, for the steps at which any are."""
        order = np.argsort(self.of_rows, kind="stable")
        steps, firsts = np.unique(self.of_rows[order], return_index=True)
        return dict(zip(steps.tolist(), np.split(order, firsts[1:]), strict=True))

    @cached_property
    def carried_over(self) -> Floats:
        """The share of a change in each tank's level (columns) that outlasts each step's end.

        A tank that fills up forgets how it got there. So does one that a control turns round at a
        set level, and one that a control only slows keeps the ratio of its inflows.
        """
        network = self._state.network
        levels = np.vstack([run.trace.levels[:count] for run, count in self._parts])
        inflow = self._inflow
        at_switch = np.zeros(levels.shape, dtype=bool)
        for i, tank in enumerate(network.tanks.tolist()):
            switches = [network.tank_levels.highest[i], *network.controls.switch_levels(tank)]
            at_switch[:, i] = (np.abs(levels[:, [i]] - switches) < _AT_SWITCH_WITHIN_M).any(axis=1)
        before = np.where(np.abs(inflow[:-1]) > _LEAST_INFLOW_M3S, inflow[:-1], np.inf)
        kept = np.where(at_switch[1:], np.clip(inflow[1:] / before, 0.0, 1.0), 1.0)
        return np.vstack([kept, np.ones(len(network.tanks))])

    def _choose_moments(self) -> tuple[list[int], Ints]:
        """First the steps at which margins are tight, and then long ones unlike any chosen."""
        flows = np.vstack([run.trace.flow[:count] for run, count in self._parts])
        # The root keeps trunk mains from drowning out a small zone's pump.
        flows = np.copysign(np.sqrt(np.abs(flows)), flows).astype(np.float32)
        # A full or dry tank answers to nothing, so such a step must not stand for the others.
        is_shut = self._inflow[:, self._tight_tanks] == 0
        flows = np.hstack([flows, is_shut * np.linalg.norm(flows, axis=1).max()], dtype=np.float32)
        squares = (flows**2).sum(axis=1)
        moments: list[int] = []
        moment_of = np.zeros(len(flows), dtype=int)
        distance = np.full(len(flows), np.inf)

        def choose(step: int) -> None:
            to_step = np.maximum(squares + squares[step] - 2 * flows @ flows[step], 0.0)
            to_step[step] = 0.0
            moment_of[to_step < distance] = len(moments)
            np.minimum(distance, to_step, out=distance)
            moments.append(step)

        for step in self._tightest_steps():
            choose(step)
        for _ in range(run_effort.typical_moments(len(self._state.network.tanks))):
            unlikeness = distance * self.seconds
            if unlikeness.any():
                choose(int(unlikeness.argmax()))
        return moments, moment_of

    def _tightest_steps(self) -> list[int]:
        state = self._state
        row_count = state.service_row_count
        of_service = self._troughs.rows < row_count
        spare = np.maximum(self._troughs.margins[of_service], 0.0)
        weights = np.exp((spare.min(initial=np.inf) - spare) / _TIGHT_WITHIN_M)
        tightness = np.bincount(self.of_rows[of_service], weights, len(self.seconds))
        tightest = self._first_own + state.tightest
        others = np.argsort(-tightness, kind="stable")[: run_effort.TIGHT_MOMENTS]
        worth_it = others[tightness[others] > _LEAST_TIGHTNESS * tightness.max()]
        last_falling = self._first_own + np.maximum(
            state.tanks.lowest_step[self._tight_tanks] - 1, 0
        )
        return list(dict.fromkeys([tightest, *worth_it.tolist(), *last_falling.tolist()]))
