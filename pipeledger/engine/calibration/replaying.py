"""The model at each moment at which something was read."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.calibration.gradients import Gradient, StateGradients
from pipeledger.engine.calibration.observations import Moment, Observations
from pipeledger.engine.calibration.operating_states import Follower, switched
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.engine.problem.fold import ABSENT_DIAMETER_MM
from pipeledger.engine.problem.problem import Problem
from pipeledger.network.model import DAY
from pipeledger.network.operation import own_duration, source_tanks
from pipeledger.network.solver import Solver
from pipeledger.network.state import Loading, Pipework, Solution
from pipeledger.store.terms import Sensed

# A moment is odd if its errors are this multiple of the usual. Another status must then
# leave no more than so much of them.
_ODD_MULTIPLE = 2.0
_SHARE_LEFT_BY_SWITCH = 0.75
_LEAST_USUAL_ERROR = 0.05
_MOST_SWITCHES_TRIED = 1000
_SAME_LEVEL_WITHIN_M = 0.02


class Changes(NamedTuple):
    """To a model: `logs` of the factors on each link's roughness, and then each zone's demand."""

    logs: Floats
    shut: tuple[int, ...] = ()


class Linearised(NamedTuple):
    """By reading (rows): its `value` in the model, or NaN; and how it answers to some things.

    They are the `logs` of `Changes`, closing each link, and the logarithms of what each node's
    customers draw, and of all that is drawn.
    """

    value: Floats
    by_logs: Floats
    by_closing: Floats
    by_customers: Floats
    by_drawn: Floats


class Replay:
    """The first year's network, with no works, at the moments of some observations."""

    def __init__(self, problem: Problem, observations: Observations) -> None:
        self.problem = problem
        self.observations = observations
        self.network = network = problem.network
        self._solver = Solver(network, held_tanks=source_tanks(network))
        self._pipework = problem.pipework((), 0)
        self._pipework.absent = self._pipework.absent | problem.assets.is_new
        self._pipework.diameter_mm[problem.assets.is_new] = ABSENT_DIAMETER_MM
        self.roughness = self._pipework.roughness
        self.link_count = len(network.link_ids)
        self.unchanged = Changes(np.zeros(self.link_count + len(problem.assets.zones)))
        self._cycle = own_duration(network)
        self._own = replace(problem.loading(0, problem.own_run), levels=network.tank_levels.first)
        is_level = observations.are(Sensed.LEVEL)
        self._rows: list[Ints] = [
            np.flatnonzero((observations.moment == i) & ~is_level)
            for i in range(len(observations.moments))
        ]
        self._follower = self._follower_of(self.unchanged)
        self._states = self._follower.states(observations, lambda _, state: state)

    def values(self, changes: Changes) -> Floats:
        """What each reading would be. A level, which is held, is NaN."""
        values = np.full(len(self.observations.value), np.nan)
        pipework = self.pipework(changes)
        for rows, _, solution in self._solved(changes, pipework):
            values[rows] = self._read(rows, solution)
        return values

    def pressures(self, changes: Changes) -> Floats:
        """By node, at the first moment of the observations. One with no water has 0."""
        loading = self._changed(self._states[min(self._states)], changes)
        solution = self._solver.solve(self.pipework(changes), loading, cold=True)
        return np.where(solution.cut_off, 0.0, solution.head - self.network.elevation)

    def values_with_levels(self, changes: Changes) -> Floats:
        """Levels are those of the model's own run, begun from the levels that were first logged."""
        observations = self.observations
        values = self.values(changes)
        rows = np.flatnonzero(observations.are(Sensed.LEVEL))
        if len(rows):
            times = observations.times[rows]
            start = self._states[int(times.min())]
            seconds = min(int(np.ptp(times)), max(self._cycle, 7 * DAY))
            loading = self._changed(start, changes)
            trace = self._solver.run(self.pipework(changes), loading, max(seconds, 1))
            tanks = [self.network.node_ids[tank] for tank in self.network.tanks]
            for row, elapsed in zip(rows, times - times.min(), strict=True):
                tank = tanks.index(observations.sensors[observations.sensor[row]].asset)
                if elapsed <= seconds:
                    values[row] = trace.levels_at(start.time + elapsed)[tank]
        return values

    def linearised(self, changes: Changes) -> Linearised:
        """Every reading but the levels."""
        count = len(self.observations.value)
        found = Linearised(
            np.full(count, np.nan),
            np.zeros((count, len(changes.logs))),
            np.zeros((count, self.link_count), dtype=np.float32),
            np.zeros((count, len(self.network.node_ids)), dtype=np.float32),
            np.zeros(count),
        )
        pipework = self.pipework(changes)
        zone = self.problem.assets.zone
        for rows, loading, solution in self._solved(changes, pipework):
            found.value[rows] = self._read(rows, solution)
            gradients = StateGradients(self.network, pipework, loading, solution)
            for row in rows.tolist():
                by_roughness, found.by_closing[row], by_demand = self._gradient(row, gradients)
                found.by_drawn[row] = by_demand.sum()
                by_demand[list(loading.extra)] = 0.0
                found.by_customers[row] = by_demand
                by_zone = np.bincount(zone, by_demand, len(changes.logs) - self.link_count)
                found.by_logs[row] = np.concatenate([by_roughness, by_zone])
        return found

    def settle_statuses(self, changes: Changes) -> bool:
        """Follow the day on a changed model, and switch whatever explains an odd moment.

        True if a pump or a tank then stands otherwise than it did.
        """
        observations = self.observations
        errors = observations.value - self.values(changes)
        is_logged = observations.are(Sensed.PRESSURE, Sensed.FLOW) & np.isfinite(errors)
        usual, spread = np.zeros((2, len(errors)))
        for sensor in np.unique(observations.sensor[is_logged]):
            own = is_logged & (observations.sensor == sensor)
            usual[own] = np.median(errors[own])
            spread[own] = max(np.median(np.abs(errors[own] - usual[own])), _LEAST_USUAL_ERROR)
        pipework = self.pipework(changes)
        tries_left = _MOST_SWITCHES_TRIED

        def oddness(state: Loading, rows: Ints) -> float:
            solution = self._solver.solve(pipework, self._changed(state, changes), cold=True)
            misses = np.abs(observations.value[rows] - self._read(rows, solution) - usual[rows])
            return float(np.nan_to_num(np.mean(misses / spread[rows]), nan=np.inf))

        def corrected(time: int, state: Loading) -> Loading:
            nonlocal tries_left
            rows = np.flatnonzero(is_logged & (observations.times == time))
            now = oddness(state, rows) if len(rows) else 0.0
            while now > _ODD_MULTIPLE and tries_left > 0:
                others = list(switched(self.network, state))
                tries_left -= len(others)
                left = [oddness(other, rows) for other in others]
                if min(left, default=now) >= _SHARE_LEFT_BY_SWITCH * now:
                    break
                now, state = min(left), others[int(np.argmin(left))]
            return state

        was = self._states
        self._follower = self._follower_of(changes)
        self._states = self._follower.states(observations, corrected)
        return not all(_are_alike(state, was[time]) for time, state in self._states.items())

    def test_at(self, moment: Moment, changes: Changes) -> tuple[float, Gradient] | None:
        """The residual pressure at a hydrant that is yet to be tested, if it has any."""
        assert moment.hydrant is not None, "it is a test"
        pipework = self.pipework(changes)
        loading = self._changed(_drawing(self._follower.unlogged(moment.time), moment), changes)
        solution = self._solver.solve(pipework, loading)
        if not solution.converged or solution.cut_off[moment.hydrant]:
            return None
        pressure = solution.head[moment.hydrant] - self.network.elevation[moment.hydrant]
        gradients = StateGradients(self.network, pipework, loading, solution)
        return float(pressure), gradients.of_pressure(moment.hydrant)

    def pipework(self, changes: Changes) -> Pipework:
        """With the changed roughness."""
        factors = np.exp(changes.logs[: self.link_count])
        return replace(self._pipework, roughness=self.roughness * factors)

    def demand_factors(self, changes: Changes) -> Floats:
        """By node."""
        return np.exp(changes.logs[self.link_count :])[self.problem.assets.zone]

    def _changed(self, state: Loading, changes: Changes) -> Loading:
        scale = self._own.scale * self.demand_factors(changes)
        return replace(state, scale=scale, closed=changes.shut)

    def _follower_of(self, changes: Changes) -> Follower:
        first = self._changed(self._own, changes)
        return Follower(self.network, self._solver, self.pipework(changes), first)

    def _solved(
        self, changes: Changes, pipework: Pipework
    ) -> Iterator[tuple[Ints, Loading, Solution]]:
        for moment, rows in zip(self.observations.moments, self._rows, strict=True):
            if len(rows):
                loading = self._changed(_drawing(self._states[moment.time], moment), changes)
                solution = self._solver.solve(pipework, loading, cold=True)
                if solution.converged:
                    yield rows, loading, solution

    def _read(self, rows: Ints, solution: Solution) -> Floats:
        network = self.network
        pressure = np.where(solution.cut_off, np.nan, solution.head - network.elevation)
        sensors = (self.observations.sensors[i] for i in self.observations.sensor[rows])
        return np.array(
            [
                self._metered(sensor.asset) @ solution.flow
                if sensor.kind == Sensed.FLOW
                else pressure[network.node_number[sensor.asset]]
                for sensor in sensors
            ]
        )

    def _gradient(self, row: int, gradients: StateGradients) -> Gradient:
        sensor = self.observations.sensors[self.observations.sensor[row]]
        if sensor.kind == Sensed.FLOW:
            return gradients.of_flow(self._metered(sensor.asset))
        return gradients.of_pressure(self.network.node_number[sensor.asset])

    def _metered(self, name: str) -> Floats:
        """Each link's weight in a meter's L/s. One at a reservoir or a tank reads what leaves."""
        network = self.network
        if name in network.link_number:
            return np.where(
                np.arange(self.link_count) == network.link_number[name], LITRES_PER_M3, 0.0
            )
        node = network.node_number[name]
        return LITRES_PER_M3 * (1.0 * (network.start == node) - (network.end == node))


def _are_alike(one: Loading, other: Loading) -> bool:
    apart = np.abs(np.array(one.levels) - np.array(other.levels))
    return one.commands == other.commands and bool((apart < _SAME_LEVEL_WITHIN_M).all())


def _drawing(state: Loading, moment: Moment) -> Loading:
    """A tested hydrant gives the flow that was measured, whatever its pressure."""
    if moment.hydrant is None:
        return state
    drawn = state.extra.get(moment.hydrant, 0.0) + moment.flow
    return replace(state, extra=state.extra | {moment.hydrant: drawn}, law=None)
