"""Whether each case of each year holds under a plan, found with few solves of the hydrants' cases.

A town has hundreds of hydrants, and a change of plan touches few. So each keeps bounds on its
margin, which a change widens by the most that it could do:

    the change of pressure with no fire + Σ (change of a pipe's resistance × the fire's flow in it)

A case is solved only if zero then lies between its bounds. The same sum carries bounds from one
year to the year before. They are estimates, and can be far out where water takes another way. So
what must be relied on is screened afresh with caution, which solves all that a change may touch.
"""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.evaluator import Evaluator, YearEvaluation
from pipeledger.engine.evaluation.service_measures import unserved, unserved_by_hydrant
from pipeledger.engine.evaluation.snapshot import AIM, Snapshot
from pipeledger.engine.problem.works import Work
from pipeledger.network.state import Pipework

OnPipe: TypeAlias = Mapping[int, tuple[Work, ...]]  # each pipe's works, in order of year

_PIPES_ON_ROUTE = 96  # those that matter most to a hydrant
_TYPICAL_FLOW_M3S = 0.03  # at which a pipe's resistance is taken
_RESISTANCE_IF_ABSENT = 1e12
# A loss is seldom more than its first-order estimate. A gain often is, since it draws more flow.
_FACTOR_ON_LOSS = 1.2
_FACTOR_ON_LOSS_AT_RISK = 4.0
_FACTOR_ON_LOSS_WITH_CAUTION = 25.0
_FACTOR_ON_GAIN = 2.5
_FEWEST_WORTH_SCREENING = 12
# Of the greatest change of pressure anywhere, since another node may become the critical one.
_SHARE_OF_GREATEST_CHANGE = 0.02
_GREATEST_CHANGE_M = 1e3
# In a run, any change moves the hours at which pumps switch, and so the levels that a fire meets.
_SLACK_IN_RUN_M = 3.0
_MOST_PIPES_EDITED = 40  # beyond that, a year is sooner made anew
_SOLVED_FIRST = 2  # of a year's doubtful cases, where one that fails ends the check


@dataclass
class MarginTable:
    """Arrays are by year and case, and a case that a year does not have holds.

    A least margin lies between `low` and `high`, at the junction that is `critical`. `unserved` is
    the service that lacks, and `unseen` each year's shortfall of requirements that have no cases.
    `route` lists the pipes that each fire's water takes, and `exposure` its loss in each per unit
    of `resistance`. `pressure` is by year and background case, and `last_flow` by the latter.
    """

    on_pipe: OnPipe
    low: Floats
    high: Floats
    critical: Ints
    unserved: Floats
    unseen: Floats
    running_cost: Floats
    route: Ints
    exposure: Floats
    resistance: Floats
    pressure: Floats
    last_flow: Floats
    fingerprint: Ints

    @property
    def fails(self) -> Bools:
        """Which cases miss a limit."""
        return self.high < 0

    @property
    def shortfall(self) -> float:
        """The service that lacks, summed over the years."""
        return float(self.unserved.sum() + self.unseen.sum())

    def copied(self, on_pipe: OnPipe) -> "MarginTable":
        """A table that is yet to be brought up to date with other works."""
        arrays = {name: copy(value) for name, value in vars(self).items() if name != "on_pipe"}
        return MarginTable(on_pipe, **arrays)


class CaseScreen:
    """Makes the tables of some `years`. Their columns are the `cases` that any of those has.

    With a pumped source one head serves all of a year's cases, so none of them `is_screened`.
    """

    def __init__(self, evaluator: Evaluator, years: Sequence[int], is_cautious: bool) -> None:
        self.evaluator = evaluator
        self.is_cautious = is_cautious
        self.problem = problem = evaluator.problem
        self.years = list(years)
        self.cases = list(dict.fromkeys(case for t in self.years for case in problem.cases(t)))
        self.column_of = {case: column for column, case in enumerate(self.cases)}
        self.applies = np.zeros((problem.years + 1, len(self.cases)), dtype=bool)
        for t in self.years:
            self.applies[t, [self.column_of[case] for case in problem.cases(t)]] = True
        backgrounds = [
            self.column_of.get(case.background) if case.background else None for case in self.cases
        ]
        self.is_screened = np.array([column is not None for column in backgrounds], dtype=bool)
        self.is_screened &= not any(problem.source_at(t) is not None for t in self.years)
        self._backgrounds = sorted({column for column in backgrounds if column is not None})
        self._background_of = np.searchsorted(self._backgrounds, [i or 0 for i in backgrounds])
        self._hydrant = np.array([case.hydrant or 0 for case in self.cases])
        self._slack = np.array([_SLACK_IN_RUN_M * case.is_run for case in self.cases])
        if self.is_screened.sum() < _FEWEST_WORTH_SCREENING:
            self._slack += _GREATEST_CHANGE_M
        self._pipeworks: dict[int, tuple[OnPipe, Pipework]] = {}
        self._untouched = self.resistance_of(problem.pipework((), self.years[-1]))
        self.cold = False

    def pipework(self, on_pipe: OnPipe, t: int) -> Pipework:
        """Year t under some works. It is made from the last, with only the pipes that differ."""
        problem = self.problem
        before, pipework = self._pipeworks.get(t, ({}, None))
        changed = [] if before is on_pipe else changed_pipes(before, on_pipe)
        if pipework is None or (changed and problem.others) or len(changed) > _MOST_PIPES_EDITED:
            pipework = problem.pipework([work for own in on_pipe.values() for work in own], t)
        else:
            for pipe in changed:
                pipework = problem.with_other_works(pipework, pipe, on_pipe.get(pipe, ()), t)
        self._pipeworks[t] = (on_pipe, pipework)
        return pipework

    def year(self, on_pipe: OnPipe, t: int, columns: Sequence[int] | Ints) -> YearEvaluation:
        """Year t in some cases. It is solved when it is read."""
        cases = [self.cases[column] for column in columns]
        return self.evaluator.probe(self.pipework(on_pipe, t), t, cases, self.cold)

    def solved(self, on_pipe: OnPipe, t: int, columns: Sequence[int] | Ints) -> list[Snapshot]:
        """Some cases of year t."""
        return self.year(on_pipe, t, columns).network.snapshots

    def table(self, on_pipe: OnPipe) -> MarginTable:
        """A plan's table, with nothing to go by."""
        years, count = self.applies.shape
        link_count = len(self._untouched)
        on_route = (count, min(_PIPES_ON_ROUTE, link_count))
        junction_count = int(self.problem.network.is_junction.sum())
        table = MarginTable(
            on_pipe=on_pipe,
            low=np.where(self.applies, -np.inf, np.inf),
            high=np.full((years, count), np.inf),
            critical=np.zeros((years, count), dtype=np.int32),
            unserved=np.zeros((years, count)),
            unseen=np.zeros(years),
            running_cost=np.full(years, np.nan),
            route=np.zeros(on_route, dtype=np.int32),
            exposure=np.zeros(on_route, dtype=np.float32),
            resistance=np.zeros((years, link_count)),
            pressure=np.zeros((years, len(self._backgrounds), junction_count), dtype=np.float32),
            last_flow=np.zeros((len(self._backgrounds), link_count)),
            fingerprint=np.full(years, -1),
        )
        for _ in self._brought_up_to_date(table, self.years):
            pass
        return table

    def updated(self, table: MarginTable, on_pipe: OnPipe) -> MarginTable:
        """The table of other works."""
        after = table.copied(on_pipe)
        for _ in self._brought_up_to_date(after, self._years_touched(table, on_pipe)):
            pass
        return after

    def if_no_worse(self, table: MarginTable, on_pipe: OnPipe) -> MarginTable | None:
        """The table of other works, or None as soon as a case is found to lack more service."""
        after = table.copied(on_pipe)
        for t in self._brought_up_to_date(after, self._years_touched(table, on_pipe)):
            if (after.unserved[t] > table.unserved[t]).any() or after.unseen[t] > table.unseen[t]:
                return None
        return after

    def at_risk(self, table: MarginTable, t: int, on_pipe: OnPipe) -> Ints:
        """The screened cases that hold in year t, and might not under other works; worst first."""
        after = table.copied(on_pipe)
        self._solve_unscreened(after, t)
        after.resistance[t] = self.resistance_of(self.pipework(on_pipe, t))
        fires = np.flatnonzero(self.applies[t] & self.is_screened & ~table.fails[t])
        before = table.resistance[t], table.pressure[t]
        low, _ = self._bounds(after, fires, t, t, *before, _FACTOR_ON_LOSS_AT_RISK)
        return fires[np.argsort(low, kind="stable")][: (low < 0).sum()]

    def confirmed(self, table: MarginTable, years: Sequence[int], near: float) -> MarginTable:
        """With each case of some years solved again that is within so many metres of its limit."""
        after = table.copied(table.on_pipe)
        for t in years:
            flows = self._solve_unscreened(after, t)
            fires = np.flatnonzero(self.applies[t] & self.is_screened)
            is_near = (np.abs(after.low[t, fires]) < near) | np.isinf(near)
            if is_near.any():
                self._solve_fires(after, t, fires[is_near], flows)
        return after

    def running_cost(self, table: MarginTable) -> float:
        """The present value of lift and of operating costs. A year's may take a run, once."""
        for t in (t for t in self.years if np.isnan(table.running_cost[t])):
            year = self.year(table.on_pipe, t, np.flatnonzero(self.applies[t] & ~self.is_screened))
            table.running_cost[t] = year.running_cost
        return float(table.running_cost[self.years] @ self.problem.future.discount[self.years])

    def resistance_of(self, pipework: Pipework) -> Floats:
        """Each link's head loss over its flow to the power of the formula."""
        solver = self.evaluator.hydraulics.solver
        flow = np.full(len(pipework.absent), _TYPICAL_FLOW_M3S)
        is_pipe = self.problem.network.is_pipe
        per_metre, _ = solver.headloss.shared(
            flow,
            np.where(is_pipe, pipework.diameter_mm, 1.0),
            np.where(is_pipe, pipework.roughness, 1.0),
            pipework.parallel_mm,
            pipework.parallel_roughness,
        )
        length = self.problem.network.length * solver.equivalent_length_factor(pipework, flow)
        resistance = per_metre * length / _TYPICAL_FLOW_M3S**solver.headloss.exponent
        return np.where(pipework.absent, _RESISTANCE_IF_ABSENT, np.where(is_pipe, resistance, 0.0))

    def lost_without(
        self, table: MarginTable, t: int, on_pipe: OnPipe, parts: Sequence[Sequence[int]]
    ) -> Floats:
        """About what each fire (columns) would lose in year t, were some pipes (rows) so built."""
        change = self.resistance_of(self.pipework(on_pipe, t)) - table.resistance[t]
        part_of = np.full(len(change), len(parts))
        for i, pipes in enumerate(parts):
            part_of[list(pipes)] = i
        count = len(self.cases)
        cells = part_of[table.route] * count + np.arange(count)[:, None]
        lost = table.exposure * np.maximum(change, 0.0)[table.route]
        by_part = np.bincount(cells.ravel(), lost.ravel(), (len(parts) + 1) * count)
        return _FACTOR_ON_LOSS * by_part.reshape(-1, count)[:-1]

    def _years_touched(self, table: MarginTable, on_pipe: OnPipe) -> list[int]:
        pipes = changed_pipes(table.on_pipe, on_pipe)
        works = (work for one in (table.on_pipe, on_pipe) for i in pipes for work in one.get(i, ()))
        first = min((work.t for work in works), default=np.inf)
        return [t for t in self.years if t >= first]

    def _brought_up_to_date(self, table: MarginTable, years: Sequence[int]) -> Iterator[int]:
        """From the last year back. Yields a year each time that more of it has been solved."""
        for t in reversed(years):
            pipework = self.pipework(table.on_pipe, t)
            fingerprint = _fingerprint_of(pipework)
            if fingerprint == table.fingerprint[t]:
                continue
            table.fingerprint[t] = fingerprint
            before = table.resistance[t].copy(), table.pressure[t].copy()
            flows = self._solve_unscreened(table, t)
            yield t
            fires = np.flatnonzero(self.applies[t] & self.is_screened)
            if not len(fires):
                continue
            table.resistance[t] = self.resistance_of(pipework)
            table.low[t, fires], table.high[t, fires] = self._bounds(table, fires, t, t, *before)
            doubtful = self._in_doubt(table, t, fires)
            if t < self.years[-1] and len(doubtful):
                self._narrow_by_next_year(table, t, doubtful[self.applies[t + 1, doubtful]])
                doubtful = self._in_doubt(table, t, doubtful)
            first = doubtful[np.argsort(table.low[t, doubtful], kind="stable")[:_SOLVED_FIRST]]
            for columns in (first, np.setdiff1d(doubtful, first)):
                if len(columns):
                    self._solve_fires(table, t, columns, flows)
                    yield t

    def _in_doubt(self, table: MarginTable, t: int, fires: Ints) -> Ints:
        return fires[(table.low[t, fires] < 0) & (table.high[t, fires] >= 0)]

    def _narrow_by_next_year(self, table: MarginTable, t: int, fires: Ints) -> None:
        later = t + 1
        state = table.resistance[later], table.pressure[later]
        low, high = self._bounds(table, fires, t, later, *state)
        holds, fails = fires[low >= 0], fires[high < 0]
        is_settled = (low >= 0) | (high < 0)
        settled = fires[is_settled]
        table.low[t, settled], table.high[t, settled] = low[is_settled], high[is_settled]
        table.critical[t, settled] = table.critical[later, settled]
        table.unserved[t, holds] = 0.0
        table.unserved[t, fails] = unserved_by_hydrant(self.problem, t)

    def _bounds(
        self,
        table: MarginTable,
        fires: Ints,
        t: int,
        known: int,
        resistance: Floats,
        pressure: Floats,
        on_loss: float | None = None,
    ) -> tuple[Floats, Floats]:
        """Year t's, from those that the year `known` had at some resistances and pressures."""
        on_route = table.exposure[fires] * (table.resistance[t] - resistance)[table.route[fires]]
        lost = np.maximum(on_route, 0.0).sum(axis=1)
        gained = lost - on_route.sum(axis=1)
        rise = np.clip(table.pressure[t] - pressure, -_GREATEST_CHANGE_M, _GREATEST_CHANGE_M)
        backgrounds = self._background_of[fires]
        at_critical = rise[backgrounds, table.critical[known, fires]]
        at_hydrant = rise[backgrounds, self._hydrant[fires]]
        least_rise = np.minimum(at_critical, at_hydrant).clip(max=0.0)
        least_rise += _SHARE_OF_GREATEST_CHANGE * rise.min(initial=0.0)
        most_rise = np.maximum(at_critical, 0.0)
        on_loss = on_loss or (_FACTOR_ON_LOSS_WITH_CAUTION if self.is_cautious else _FACTOR_ON_LOSS)
        low = table.low[known, fires] + on_loss * (least_rise - lost)
        high = table.high[known, fires] + _FACTOR_ON_GAIN * (most_rise + gained)
        return low - self._slack[fires], high + self._slack[fires]

    def _solve_unscreened(self, table: MarginTable, t: int) -> dict[int, Floats]:
        """Gives the flows of each background case."""
        columns = np.flatnonzero(self.applies[t] & ~self.is_screened).tolist()
        year = self.year(table.on_pipe, t, columns)
        table.unseen[t] = year.guidance().shortfall_unseen
        # Where the ordinary run is not among the cases, its cost waits until it is asked for.
        is_run = self.problem.ordinary_run(t) in year.network.cases
        table.running_cost[t] = year.running_cost if is_run else np.nan
        states = dict(zip(columns, year.network.snapshots, strict=True))
        for column, state in states.items():
            self._note(table, column, state)
        flows = {}
        for i, column in enumerate(self._backgrounds):
            if column in states:
                table.pressure[t, i] = states[column].least_pressures
                flows[i] = states[column].solution.flow
                if t == self.years[-1]:
                    table.last_flow[i] = np.abs(flows[i])
        return flows

    def _solve_fires(
        self, table: MarginTable, t: int, columns: Ints, flows: Mapping[int, Floats]
    ) -> None:
        exponent = self.evaluator.hydraulics.solver.headloss.exponent
        # A pipe that has been widened loses little now, and much if its work is taken away.
        resistance = np.maximum(table.resistance[t], self._untouched)
        count = table.route.shape[1]
        for column, state in zip(columns, self.solved(table.on_pipe, t, columns), strict=True):
            self._note(table, column, state)
            background = self._background_of[column]
            share = np.abs(state.solution.flow - flows[background]) / state.case.fire_flow
            # One route serves all years, so it has the flow that customers will yet add.
            growth = np.maximum(table.last_flow[background] - np.abs(flows[background]), 0.0)
            flow = np.abs(state.solution.flow) + growth
            # A customer by the way can depend on a pipe by more than the hydrant does.
            weight = np.sqrt(np.minimum(share, 1.0))
            route = np.argpartition(-weight * flow**2 * resistance, count - 1)[:count]
            table.route[column] = route
            table.exposure[column] = weight[route] * flow[route] ** exponent

    def _note(self, table: MarginTable, column: int, state: Snapshot) -> None:
        t = state.t
        table.low[t, column] = table.high[t, column] = least_margin(state)
        table.critical[t, column] = state.served_margins.argmin() if len(state.low_margins) else 0
        table.unserved[t, column] = unserved(self.problem, state)


def least_margin(state: Snapshot) -> float:
    """The least of a state's margins. It is negative exactly if the state has a shortfall."""
    least = float(state.margins.min(initial=np.inf)) + AIM
    if not state.shortfall:
        return max(least, 0.0)
    return least if least < 0 and state.is_solved else -state.shortfall


def changed_pipes(before: OnPipe, after: OnPipe) -> list[int]:
    """The pipes whose works differ."""
    differing = [pipe for pipe, works in after.items() if before.get(pipe) != works]
    return [*differing, *(before.keys() - after.keys())]


def _fingerprint_of(pipework: Pipework) -> int:
    arrays = (value.tobytes() for value in vars(pipework).values() if isinstance(value, np.ndarray))
    return zlib.crc32(b"".join([*arrays, repr(pipework.sections).encode()]))
