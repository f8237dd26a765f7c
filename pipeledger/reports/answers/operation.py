"""One condition of one year, solved again with the run's works and without them.

The ledger keeps only the tightest step of a run over time, and nothing of a network with no works.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.engine.problem.equipped_network import positions_in
from pipeledger.engine.problem.limits import AMPLE_MARGIN
from pipeledger.engine.problem.pricing import recorded_works
from pipeledger.engine.problem.works import Work, equipment_of
from pipeledger.engine.runs.year_events import state_events
from pipeledger.reports.tables import frames
from pipeledger.scenarios.quantities import SECONDS_PER_HOUR
from pipeledger.store.events import StateSolved
from pipeledger.store.history import History
from pipeledger.store.terms import Action

_DECIMALS = 3
_LEAST_PUMPED_M3_S = 1e-6
_POINTS_ON_A_CURVE = 25
# EPANET makes three points of a curve that has one: these multiples of its flow and its head.
_AROUND_ONE_POINT = np.array([[0.0, 4 / 3], [1.0, 1.0], [2.0, 0.0]])


class Operation:
    """Of a recorded `state`. With no works, a new network's pipes are still laid."""

    def __init__(self, evaluator: Evaluator, history: History, state: StateSolved) -> None:
        self._evaluator = evaluator
        self._recorded = state
        problem = evaluator.problem
        self._t = (state.year or 0) - problem.start_year
        self._works = recorded_works(problem, frames.works_by(history, state.year))
        self._solved = self._with(self._works)

    def state_at(self, hour: int) -> tuple[StateSolved, int]:
        """So many hours into the run, or at its end; and that time in seconds of the file's run."""
        run = self._solved
        if not isinstance(run, ExtendedPeriodResult):
            return self._recorded, self._recorded.time
        times = run.trace.times
        time = min(int(times[0]) + hour * SECONDS_PER_HOUR, int(times[-1]))
        step = int(np.searchsorted(times, time, side="right")) - 1
        problem = self._evaluator.problem
        (state,) = state_events(problem, [run.at_step(step)])
        # A node is not held to its limit while it draws nothing.
        is_excused = np.zeros(len(run.network.node_ids), dtype=bool)
        is_excused[run.limits.low_nodes] = run.pressures.served_margins()[step] >= AMPLE_MARGIN
        is_excused &= ~run.trace.cut_off(step)
        nodes, _ = positions_in(run.network, problem.network)
        state.series["min_pressure"][is_excused[nodes]] = np.nan
        return state, time

    @cached_property
    def view(self) -> dict[str, Any]:
        """Each tank and pump, with the `site` on the map at which it stands."""
        with_works = self._solved
        laid = [work for work in self._works if work.action in (Action.NEW, Action.OMIT)]
        without = self._with(laid) if len(laid) < len(self._works) else None
        fitted = self._evaluator.equipped(self._works, self._t).problem.fitted
        sites = {
            name: equipment_of(work).site
            for work, name in zip(fitted.works, fitted.added, strict=True)
        }
        network = with_works.network
        tanks = [network.node_ids[tank] for tank in network.tanks]
        pumps = [network.link_ids[pump] for pump in network.pumps]
        return {
            "year": self._recorded.year,
            "condition": self._recorded.condition,
            "is_run": isinstance(with_works, ExtendedPeriodResult),
            "has_works": without is not None,
            "tanks": [
                {"name": name, "site": sites.get(name, name)}
                | {"with": _levels(with_works, name), "without": _levels(without, name)}
                for name in tanks
            ],
            "pumps": [
                {"name": name, "site": sites.get(name, name)}
                | {"with": _duty(with_works, name), "without": _duty(without, name)}
                for name in pumps
            ],
        }

    def _with(self, works: Sequence[Work]) -> Snapshot:
        equipped = self._evaluator.equipped(works, self._t)
        problem = equipped.problem
        case = problem.case_named(self._recorded.condition)
        pipework = problem.pipework(works, self._t)
        head = self._recorded.source_head
        (solved,) = equipped.hydraulics.at_head(pipework, self._t, [case], head, cold=True)
        return solved


def _levels(state: Snapshot | None, name: str) -> dict[str, Any] | None:
    """In metres above the tank's floor, against hours into the run."""
    if state is None or name not in state.network.node_number:
        return None
    network = state.network
    node = network.node_number[name]
    tank = network.tanks.tolist().index(node)
    hours = np.zeros(1)
    levels = state.pressure[[node]]
    if isinstance(state, ExtendedPeriodResult):
        hours = (state.trace.times - state.trace.times[0]) / SECONDS_PER_HOUR
        levels = state.trace.levels[:, tank]
    return {
        "hours": _rounded(hours),
        "levels": _rounded(levels),
        "lowest": float(network.tank_levels.lowest[tank]),
        "highest": float(network.tank_levels.highest[tank]),
    }


def _duty(state: Snapshot | None, name: str) -> dict[str, Any] | None:
    """Its flows in L/s and lifts in metres whenever it runs, and its curve if it has one."""
    if state is None or name not in state.network.link_number:
        return None
    network = state.network
    pump = network.link_number[name]
    if isinstance(state, ExtendedPeriodResult):
        heads, flows, seconds = state.trace.head, state.trace.flow[:, pump], state.trace.seconds
    else:
        heads, flows, seconds = state.solution.head[None, :], state.solution.flow[[pump]], None
    runs = flows > _LEAST_PUMPED_M3_S
    lifts = heads[:, network.end[pump]] - heads[:, network.start[pump]]
    curve = _drawn_curve(network.pump_curves[pump]) if pump in network.pump_curves else None
    return {
        "flows": _rounded(LITRES_PER_M3 * flows[runs]),
        "lifts": _rounded(lifts[runs]),
        "hours_on": None if seconds is None else float(seconds[runs].sum() / SECONDS_PER_HOUR),
        "curve_flows": [] if curve is None else _rounded(LITRES_PER_M3 * curve[:, 0]),
        "curve_lifts": [] if curve is None else _rounded(curve[:, 1]),
    }


def _drawn_curve(points: Floats) -> Floats:
    """As EPANET takes it: h = A − B q^C through three points from no flow, or else lines."""
    if len(points) == 1:
        points = points * _AROUND_ONE_POINT
    if len(points) != len(_AROUND_ONE_POINT) or points[0, 0]:
        return points
    (_, shut_off), (flow, head), (most_flow, least_head) = points
    exponent = np.log((shut_off - least_head) / (shut_off - head)) / np.log(most_flow / flow)
    flows = np.linspace(0, most_flow, _POINTS_ON_A_CURVE)
    return np.column_stack([flows, shut_off - (shut_off - head) * (flows / flow) ** exponent])


def _rounded(values: Floats) -> list[float]:
    rounded: list[float] = np.round(values, _DECIMALS).tolist()
    return rounded
