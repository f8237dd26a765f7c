"""One day of a long run, which stands for all of it where the whole would take too long."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.evaluator import Evaluator, YearEvaluation
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.effort import ALLOWANCE
from pipeledger.network.model import DAY
from pipeledger.network.operation import commands_at
from pipeledger.network.solver import StepCap

_RUNS_IN_AN_ALLOWANCE = 10  # with fewer, a run is slow
# Tanks that empty can cut a day into hundreds of steps. It is given up at this multiple of those
# that it took before, and so many more.
_MULTIPLE_OF_STEPS = 2
_SPARE_STEPS = 100


def runs_are_slow(problem: Problem) -> bool:
    """Whether a search or the evidence cannot afford a few for each work."""
    return _RUNS_IN_AN_ALLOWANCE * problem.solve_cost > ALLOWANCE


class Day(NamedTuple):
    """It `start`s so many seconds into the file's run, with tanks at some `levels` by their IDs.

    With a `reserve`, its tanks borrow what they lack, as for a `Stepper`.
    """

    start: int
    levels: dict[str, float]
    steps: int
    seconds: int = DAY
    reserve: float | None = None
    demand_factor: float = 1.0

    @classmethod
    def whole(cls, run: ExtendedPeriodResult) -> "Day":
        """All of a run, however long."""
        trace = run.trace
        return cls(
            int(trace.times[0]),
            _by_id(run, trace.levels[0]),
            len(trace.times),
            run.case.seconds or 0,
        )

    @classmethod
    def busiest(cls, run: ExtendedPeriodResult) -> "Day":
        """That with the highest demand."""
        return cls.around(run, run.at_peak.loading.time)

    @classmethod
    def around(cls, run: ExtendedPeriodResult, time: int, days: int = 1) -> "Day":
        """So many days of a run, of which the last has some time in it."""
        seconds = days * DAY
        if (run.case.seconds or 0) <= seconds:
            return cls.whole(run)
        times = run.trace.times
        first = int(times[0])
        last_day = min(int(time) - first, int(times[-1]) - first - DAY) // DAY
        start = first + DAY * max(last_day - days + 1, 0)
        steps = int(((times >= start) & (times <= start + seconds)).sum())
        return cls(start, _by_id(run, run.trace.levels_at(start)), steps, seconds)

    def repeated(self, run: ExtendedPeriodResult) -> "Day":
        """The same day, begun as a run of it has ended."""
        return self._replace(levels=_by_id(run, run.trace.levels[-1]), steps=len(run.trace.times))

    def of_year(self, evaluator: Evaluator, works: Sequence[Work], t: int) -> YearEvaluation:
        """Year t as `probe` gives it in its ordinary run, but for this day alone."""
        evaluator = evaluator.equipped(works, t)
        problem = evaluator.problem
        network = problem.network
        case = problem.ordinary_run(t)
        year = evaluator.probe(problem.pipework(works, t), t, [case], cold=True)
        tanks = zip(network.tanks.tolist(), network.tank_levels.first.tolist(), strict=True)
        levels = np.array([self.levels.get(network.node_ids[tank], own) for tank, own in tanks])
        counts_time = network.controls.own_timers or network.controls.time_premises
        commands = commands_at(network, self.start) if counts_time else {}
        loading = replace(
            problem.loading(t, case), time=self.start, levels=levels, commands=commands
        )
        loading = replace(loading, scale=self.demand_factor * loading.scale)
        cap = StepCap(0.0, _MULTIPLE_OF_STEPS * self.steps + _SPARE_STEPS)
        run = evaluator.hydraulics.part_of_run(
            year.network.pipework, t, case, loading, self.seconds, cap, self.reserve
        )
        year.network.snapshots = [run]
        return year


def _by_id(run: ExtendedPeriodResult, levels: Floats) -> dict[str, float]:
    network = run.network
    within = np.clip(levels, network.tank_levels.lowest, network.tank_levels.highest).tolist()
    return dict(zip((network.node_ids[tank] for tank in network.tanks), within, strict=True))
