"""The network run over time in one case, and each place's least margin at any step."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.margins import MISSED, Margins
from pipeledger.engine.evaluation.pump_starts import StartMargins
from pipeledger.engine.evaluation.run_pressures import Pressures, first_least, while_drawing
from pipeledger.engine.evaluation.snapshot import (
    SHORTFALL_IF_UNSOLVED_M,
    SHORTFALL_IF_UNSTABLE_M,
    SHORTFALL_PER_CUT_OFF_NODE_M,
    Snapshot,
)
from pipeledger.engine.evaluation.tank_margins import TankMargins
from pipeledger.engine.problem.cases import Case
from pipeledger.engine.problem.limits import AMPLE_MARGIN, CaseLimits
from pipeledger.network.flows import Flows
from pipeledger.network.pump_range import curve_ends
from pipeledger.network.state import Pipework
from pipeledger.network.toolkit import Balance, LinkState
from pipeledger.network.trace import Trace
from pipeledger.scenarios.quantities import SECONDS_PER_MINUTE
from pipeledger.store.terms import Limit

# A control that trips a little later lowers every level after it, and running dry has no tolerance.
# So methods keep this much water above a tank's floor.
_TANK_SPARE_M = 0.02
_NODES_WITH_TROUGHS = 80
_TROUGHS_PER_PLACE = 4
_LIMIT_OF_BALANCE = {Balance.UNBALANCED: Limit.CONVERGENCE, Balance.UNSTABLE: Limit.UNSTABLE}


class Troughs(NamedTuple):
    """Some rows of `ExtendedPeriodResult.margins`, each at a step, and the margin then."""

    rows: Ints
    steps: Ints
    margins: Floats


@dataclass(frozen=True, eq=False)
class ExtendedPeriodResult(Snapshot):
    """An extended-period run. It serves as a snapshot whose margins are the least at any step.

    `solution` and `loading` are those of the `tightest` step, which has the least margin of
    pressure. `during` is the run that an incident interrupts. After a snapshot's rows, `margins`
    has one for each tank's floor, and one for its recovery.
    """

    trace: Trace
    pressures: Pressures
    tightest: int
    during: "ExtendedPeriodResult | None"

    @classmethod
    def of(
        cls,
        trace: Trace,
        t: int,
        case: Case,
        limits: CaseLimits,
        pipework: Pipework,
        source_head: float | None,
        during: "ExtendedPeriodResult | None",
    ) -> "ExtendedPeriodResult":
        """Hold a trace to its limits."""
        pressures = Pressures.of(trace, limits)
        tightest = pressures.tightest_step()
        return cls(
            network=trace.readout.network,
            t=t,
            case=case,
            loading=replace(trace.loading, time=int(trace.times[tightest])),
            limits=limits,
            pipework=pipework,
            solution=trace.solution(tightest),
            source_head=source_head,
            trace=trace,
            pressures=pressures,
            tightest=tightest,
            during=during,
        )

    @property
    def is_solved(self) -> bool:
        return not self.trace.abandoned

    @cached_property
    def moment(self) -> Snapshot:
        return Snapshot(*(getattr(self, part.name) for part in fields(Snapshot)))

    def at_step(self, step: int, limits: CaseLimits | None = None) -> Snapshot:
        """One step as a steady state, by default under the run's own limits."""
        return replace(
            self.moment,
            loading=replace(self.loading, time=int(self.trace.times[step])),
            limits=limits or self.limits,
            solution=self.trace.solution(step),
        )

    @cached_property
    def low_margins(self) -> Floats:
        return self.pressures.margins.min(axis=0)

    @cached_property
    def served_margins(self) -> Floats:
        return self.pressures.served_margins().min(axis=0)

    @property
    def _floor_margins(self) -> Floats:
        return self.pressures.floor_margins().min(axis=0)

    @property
    def least_pressures(self) -> Floats:
        return self.pressures.least()

    @cached_property
    def spare_lifts(self) -> Floats:
        return self._spare_lifts_by_step.min(axis=0)

    @cached_property
    def _spare_lifts_by_step(self) -> Floats:
        """Leaving out the steps in which EPANET forces water to nodes that can get none."""
        trace = self.trace
        pumps = self.limits.pumps
        ends = curve_ends(self.network)
        spare = ends.spare_lift(self.network, trace.head, trace.flow)
        # How far such a flow seems to overshoot is chance, so it cannot show a breach to be worse.
        is_unbalanced = (spare < 0) & ends.lifts_plenty(self.network, trace.head)
        spare[is_unbalanced & (self.limits.pump_allowance > 0)] = AMPLE_MARGIN
        spare[trace.state[:, pumps] <= LinkState.CLOSED] = AMPLE_MARGIN
        spare[[*self._unsupplied, *trace.unbalanced]] = AMPLE_MARGIN
        for step, is_dry in self.pressures.dry.items():
            spare[step, is_dry[self.network.end[pumps]]] = AMPLE_MARGIN
        return spare

    @cached_property
    def _starts(self) -> StartMargins | None:
        allowed = self.limits.max_starts
        return None if allowed is None else StartMargins.of(self.trace, allowed)

    @cached_property
    def tanks(self) -> TankMargins:
        """The margins of the tanks' levels."""
        assert self.limits.tanks is not None, "the limits of a run have them"
        return TankMargins.of(self.trace, self.limits.tanks)

    @cached_property
    def flows(self) -> Flows:
        return Flows.of_run(self.trace, self.pipework, self.pressures.dry)

    @property
    def starts_too_often(self) -> bool:
        """Whether some pump does."""
        return bool(self._starts and self._starts.shortfall)

    @property
    def peak_demand(self) -> float:
        """The tightest step can move from year to year, and so is no measure of growth."""
        peak = int(self.trace.times[self._peak_step])
        return float(replace(self.loading, time=peak).demand(self.network).sum())

    @cached_property
    def at_peak(self) -> Snapshot:
        return self.at_step(self._peak_step)

    @cached_property
    def _peak_step(self) -> int:
        return int(np.argmax([*map(self.network.total_demand_at, self.trace.times.tolist())]))

    @property
    def lowest_pressure(self) -> Floats:
        """Each node's lowest pressure in the run, and each tank's lowest level."""
        lowest = super().lowest_pressure
        lowest[self.network.tanks] = self.trace.levels.min(axis=0)
        return lowest

    @cached_property
    def supply_margins(self) -> Floats:
        return np.concatenate([self.low_margins, self._tank_rows])

    @cached_property
    def margins(self) -> Floats:
        return np.concatenate([*self._margins_of_service, self._tank_rows])

    @property
    def service_margins(self) -> Floats:
        """The rows of `margins` that come before those of the tanks."""
        return np.concatenate(self._margins_of_service)

    @property
    def service_row_count(self) -> int:
        return len(self.margins) - len(self._tank_rows)

    @cached_property
    def steps_of_margins(self) -> Ints:
        """For each row of `margins`, the step at which it is least."""
        parts = [first_least(self.pressures.margins)]
        if len(self.limits.high_nodes):
            parts.append(first_least(self._high_margins_by_step))
        if self.limits.on_links:
            parts.append(self._fastest_steps)
        parts.append(first_least(self._spare_lifts_by_step))
        if self.limits.resilience:
            parts.append(np.array([self._peak_step]))
        last_step = np.full(len(self.network.tanks), len(self.trace.times) - 1)
        return np.concatenate([*parts, self.tanks.lowest_step, last_step])

    def row_of(self, limit: str, place: str) -> int | None:
        if limit not in (Limit.TANK_EMPTY, Limit.TANK_RECOVERY):
            return super().row_of(limit, place)
        tanks = self.network.tanks
        first = self.service_row_count + (len(tanks) if limit == Limit.TANK_RECOVERY else 0)
        return first + int(np.searchsorted(tanks, self.network.node_number[place]))

    def troughs(self) -> "Troughs":
        """Every margin at its least, and the tight ones at the next lowest troughs of the run too.

        A change that mends one day's peak can leave the next day's as it was.
        """
        assert self.limits.tanks is not None, "the limits of a run have them"
        tightest_nodes = np.argsort(self.low_margins, kind="stable")[:_NODES_WITH_TROUGHS]
        tank_rows = self.service_row_count + np.arange(len(self.network.tanks))
        rows = np.concatenate([tightest_nodes, tank_rows])
        above_floor = self.trace.levels - self.limits.tanks.floor + self.limits.tanks.allowance
        by_step = np.hstack(
            [self.pressures.margins[:, tightest_nodes], above_floor - _TANK_SPARE_M]
        )

        by_step = np.minimum(by_step, AMPLE_MARGIN)
        has_fallen = np.diff(by_step, axis=0, prepend=np.inf) < 0
        has_fallen[0, len(tightest_nodes) :] = False  # no work changes a tank's first level
        is_trough = has_fallen & (np.diff(by_step, axis=0, append=np.inf) >= 0)
        is_trough[self.steps_of_margins[rows], np.arange(len(rows))] = False
        depth = np.where(is_trough & (by_step < AMPLE_MARGIN), by_step, np.inf)
        lowest = np.argsort(depth, axis=0, kind="stable")[:_TROUGHS_PER_PLACE]
        rank, column = np.nonzero(np.isfinite(np.take_along_axis(depth, lowest, axis=0)))
        steps = lowest[rank, column]
        return Troughs(
            rows=np.concatenate([np.arange(len(self.margins)), rows[column]]),
            steps=np.concatenate([self.steps_of_margins, steps]),
            margins=np.concatenate([self.margins, by_step[steps, column]]),
        )

    @cached_property
    def shortfall(self) -> float:
        """What has no amount weighs by how long it lasts, so that a search sees it shrink."""
        if self.trace.abandoned:
            return SHORTFALL_IF_UNSOLVED_M
        missed = self._missed_margins + (self._starts.shortfall if self._starts else 0.0)
        for step, nodes in self._unsupplied.items():
            missed += SHORTFALL_PER_CUT_OFF_NODE_M * len(nodes) * self._share_of_run(step)
        for step, valves in self._overdrawn.items():
            missed += valves.shortfall * self._share_of_run(step)
        for step, balance in self.trace.unsettled.items():
            if not self.limits.waived.get(_LIMIT_OF_BALANCE[balance]):
                missed += SHORTFALL_IF_UNSTABLE_M * self._share_of_run(step)
        return missed

    @cached_property
    def cut_off(self) -> Ints:
        return np.unique(np.concatenate([self.limits.low_nodes[:0], *self._unsupplied.values()]))

    @cached_property
    def hardest_flows(self) -> tuple[Floats, Floats]:
        link_count = len(self.network.link_ids)
        most = np.abs(self.trace.flow).max(axis=0)
        parallel_flow = np.zeros(link_count)
        parallel_flow[self.trace.readout.parallel_pipes] = most[link_count:]
        return most[:link_count], parallel_flow

    def margins_by_limit(self) -> Iterator[Margins]:
        times = self.trace.times
        for balance, limit in _LIMIT_OF_BALANCE.items():
            steps = [step for step, found in self.trace.unsettled.items() if found is balance]
            if steps:
                yield self._in_case(limit, np.array([MISSED]), measured=False, times=times[steps])
        yield from self._margins_of_supply()
        yield from self._margins_of_tanks()
        if starts := self._starts:
            pumps = self.network.link_ids, self.network.pumps
            yield self._in_case(
                Limit.MAX_STARTS, starts.spare, *pumps, "starts", times=starts.times
            )
        for margins in self._service_margins():
            steps_of_limit = self._steps_of(margins.limit)
            yield replace(margins, times=None if steps_of_limit is None else times[steps_of_limit])

    def _steps_of(self, limit: str) -> Ints | None:
        if limit == Limit.MIN_PRESSURE:
            return first_least(self.pressures.served_margins())
        if limit == Limit.NEGATIVE_PRESSURE:
            return first_least(self.pressures.floor_margins())
        if limit == Limit.PUMP_CURVE:
            return first_least(self._spare_lifts_by_step)
        if limit == Limit.MAX_PRESSURE:
            return first_least(self._high_margins_by_step)
        if limit == Limit.MIN_RESILIENCE:
            return np.array([self._peak_step])
        return None if limit == Limit.PRESSURE_CLASS else self._fastest_steps

    def _margins_of_supply(self) -> Iterator[Margins]:
        """Nodes are said to be cut off only at the steps for which no valve is to blame."""
        node_count = len(self.network.node_ids)
        supplied = np.zeros(node_count)
        first_time = np.zeros(node_count, dtype=int)
        for step, valves in self._overdrawn.items():
            yield replace(valves, times=np.full(len(valves.values), self.trace.times[step]))
        for step in sorted(self._unsupplied.keys() - self._overdrawn.keys(), reverse=True):
            supplied[self._unsupplied[step]] = MISSED
            first_time[self._unsupplied[step]] = self.trace.times[step]
        if supplied.any():
            ids = self.network.node_ids
            yield self._in_case(Limit.CUT_OFF, supplied, ids, measured=False, times=first_time)

    def _margins_of_tanks(self) -> Iterator[Margins]:
        network = self.network
        tanks = self.tanks
        times = self.trace.times[tanks.failing_step]
        has_reserve = bool(self.case.condition.tank_reserve)
        is_empty = tanks.ran_dry | (not has_reserve)
        for limit, which in ((Limit.TANK_EMPTY, is_empty), (Limit.TANK_RESERVE, ~is_empty)):
            yield self._in_case(
                limit,
                np.where(which, tanks.above_floor, AMPLE_MARGIN),
                network.node_ids,
                network.tanks,
                measured=limit is Limit.TANK_RESERVE,
                times=times,
            )
        yield self._in_case(Limit.TANK_RECOVERY, tanks.recovery, network.node_ids, network.tanks)

    @cached_property
    def _tank_rows(self) -> Floats:
        """A tank that is held to no worse than today has nothing to spare even today.

        One on a timetable needs nothing, since the clock is never late.
        """
        assert self.limits.tanks is not None, "the limits of a run have them"
        limits = self.limits.tanks
        spare = np.where((limits.allowance > 0) | limits.on_timetable, 0.0, _TANK_SPARE_M)
        return np.concatenate([self.tanks.above_floor - spare, self.tanks.recovery])

    @cached_property
    def _fastest_steps(self) -> Ints:
        return np.abs(self.trace.flow[:, : len(self.network.link_ids)]).argmax(axis=0)

    @cached_property
    def _unsupplied(self) -> dict[int, Ints]:
        """By step, the nodes that ask for water then and fail for getting none."""
        unsupplied = {}
        for step, is_dry in self.pressures.dry.items():
            nodes = np.flatnonzero(is_dry & self.must_be_supplied)
            if len(nodes):
                asked = replace(self.loading, time=int(self.trace.times[step])).demand(self.network)
                nodes = nodes[asked[nodes] > 0]
            if len(nodes):
                unsupplied[step] = nodes
        return unsupplied

    @cached_property
    def _overdrawn(self) -> dict[int, Margins]:
        """The margins of the valves, by step, in the steps in which one is overdrawn."""
        steps = self.pressures.dry if self.network.flow_setting.any() else ()
        solutions = ((step, self.trace.solution(step)) for step in steps)
        return {step: self.valve_margins(one) for step, one in solutions if len(one.overdrawn)}

    def _share_of_run(self, step: int) -> float:
        """Even the last step, which lasts for no time, counts for a minute."""
        times = self.trace.times
        seconds = max(self.trace.seconds[step], SECONDS_PER_MINUTE)
        return float(seconds / max(times[-1] - times[0], SECONDS_PER_MINUTE))

    @cached_property
    def highest_pressure(self) -> Floats:
        return self.trace.head.max(axis=0) - self.network.elevation

    @cached_property
    def _high_margins_by_step(self) -> Floats:
        nodes = self.limits.high_nodes
        margins = self.limits.high + self.network.elevation[nodes] - self.trace.head[:, nodes]
        margins = np.where(while_drawing(self.trace, self.limits, nodes), margins, AMPLE_MARGIN)
        margins[self.trace.unbalanced] = AMPLE_MARGIN
        return margins

    @cached_property
    def _high_margins(self) -> Floats:
        return self._high_margins_by_step.min(axis=0)
