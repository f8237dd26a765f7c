"""The network with no works, which says how far a limit is eased where it is missed already."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from pipeledger.arrays import Bools
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.evaluation.water_ages import WaterAges
from pipeledger.engine.problem.cases import Case
from pipeledger.engine.problem.limits import LINK_LIMITS, SAFEGUARDS, TOLERANCE, UNSETTLED, Easing
from pipeledger.engine.problem.options import new_pipes_at_their_widest
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.network.graph import reached_from
from pipeledger.network.state import Pipework
from pipeledger.store.terms import Limit

# Almost any work moves a pump's suction or its lift by some millimetres, which is no worsening.
NO_WORSE_WITHIN_M = 0.05
# Water cannot be drawn harder than this, so the years never ease a pressure beyond it.
_VACUUM_M = 10.0
# `limits.failing_today` is for nodes, tanks and starts. The safeguards have their own easing.
_NEVER_EASED = (*LINK_LIMITS, *SAFEGUARDS, *UNSETTLED)

_Place = tuple[str, str]  # a safeguard, and the ID of a junction or a pump
_Key = TypeVar("_Key")


class _Findings(NamedTuple):
    """What a case shows in one year, at the worst of its starts.

    `breaches` are the metres by which each place is beyond a safeguard. The `full_tanks` reach
    their brims.
    """

    misses: Easing
    breaches: dict[_Place, float]
    steps: int
    full_tanks: frozenset[str]


class _Hydraulics(Protocol):
    """The solves that are needed here. `Hydraulics` asks this module for its easings."""

    def solve(
        self, pipework: Pipework, t: int, cases: Sequence[Case], cold: bool
    ) -> list[Snapshot]: ...

    def run(
        self, pipework: Pipework, t: int, case: Case, head: float | None
    ) -> ExtendedPeriodResult: ...

    def each_start(self, case: Case, run: ExtendedPeriodResult) -> Iterator[Snapshot]: ...

    def water_ages(self, pipework: Pipework, t: int, head: float | None) -> WaterAges: ...


class NoWorks:
    """Solves a bare problem, with hydraulics that ease nothing and are opened only if need be.

    What it finds is kept with the problem, so that each case of each year is solved once.
    """

    def __init__(self, problem: Problem, open_strict: Callable[[Problem], _Hydraulics]) -> None:
        self._problem = problem
        self._open_strict = open_strict
        self._last_run: ExtendedPeriodResult | None = None
        self._todays: dict[Case, Snapshot] = {}

    @cached_property
    def _strict(self) -> _Hydraulics:
        return self._open_strict(self._problem)

    def today(self) -> list[Snapshot]:
        """The first year, in each of its cases."""
        cases = self._problem.cases(0)
        if len(cases) == 1:
            return [self.today_in(cases[0])]
        return self._strict.solve(self._pipework(0), 0, cases, cold=True)

    def today_in(self, case: Case) -> Snapshot:
        """The first year, in one case."""
        if case not in self._todays:
            [self._todays[case]] = self._strict.solve(self._pipework(0), 0, [case], cold=True)
        return self._todays[case]

    def misses_today(self, case: Case) -> Easing:
        """Today's misses that `limits.failing_today` can excuse."""
        return self._findings(0, case).misses

    def steps_today(self, case: Case) -> int:
        """How many a run takes."""
        return self._findings(0, case).steps

    def full_today(self, case: Case) -> frozenset[str]:
        """The tanks that reach their brims in a run."""
        return self._findings(0, case).full_tanks

    @cached_property
    def ages_today(self) -> dict[str, float]:
        """The greatest age at each node, in hours."""
        head = self.today_in(self._problem.cases(0)[0]).source_head
        ages = self._strict.water_ages(self._pipework(0), 0, head)
        return dict(zip(self._problem.network.node_ids, ages.hours.tolist(), strict=True))

    def excused(self, t: int, case: Case, guarded: Bools) -> Easing:
        """How far beyond each safeguard a plan may be in year t, at pumps and `guarded` nodes.

        A place that keeps a safeguard today must keep it in every year. One that does not may be
        no worse than with no works, today or in that year. Where supply is short, a junction that
        drains today may do so in any year, since how far below zero it then seems means nothing.
        """
        node_number = self._problem.network.node_number
        today = {
            (limit, place): depth
            for (limit, place), depth in self._breaches(0, case).items()
            if limit == Limit.PUMP_CURVE or guarded[node_number[place]]
        }
        is_short = self._problem.loading(t, case).law is not None
        looks_ahead = today and not (is_short or self._problem.stationary)
        later = self._breaches(t, case) if looks_ahead else {}
        easing: dict[str, dict[str, float]] = {}
        for (limit, place), depth in today.items():
            grown = later.get((limit, place), 0.0)
            if limit == Limit.NEGATIVE_PRESSURE:
                # A junction that is yet to be reached has no pressure of today to be held to.
                grown = min(grown, _VACUUM_M) if self._is_reached[node_number[place]] else _VACUUM_M
                grown = math.inf if is_short else grown
            easing.setdefault(limit, {})[place] = max(depth, grown) + NO_WORSE_WITHIN_M
        return easing

    def _breaches(self, t: int, case: Case) -> dict[_Place, float]:
        """Works move the hours at which pumps run, so an incident has those of its run too."""
        breaches = dict(self._findings(t, case).breaches)
        if case.during:
            _keep_worst(breaches, self._findings(t, case.during).breaches)
        return breaches

    def _findings(self, t: int, case: Case) -> _Findings:
        known = self._problem.no_works_findings
        if (t, case) not in known:
            misses: dict[str, dict[str, float]] = {}
            breaches: dict[_Place, float] = {}
            steps = 1
            full_tanks: set[str] = set()
            for state in self._states(t, case):
                for limit, places in state.misses().items():
                    if limit not in _NEVER_EASED:
                        _keep_worst(misses.setdefault(limit, {}), places)
                _keep_worst(breaches, breaches_in(state, within=TOLERANCE))
                if isinstance(state, ExtendedPeriodResult):
                    steps = len(state.trace.times)
                    full = state.network.tanks[state.trace.is_full.any(axis=0)]
                    full_tanks.update(state.network.node_ids[tank] for tank in full)
            known[t, case] = _Findings(misses, breaches, steps, frozenset(full_tanks))
        findings: _Findings = known[t, case]
        return findings

    def _states(self, t: int, case: Case) -> Iterator[Snapshot]:
        strict = self._strict
        pipework = self._pipework(t)
        if t == 0 and case in self._todays and case.during is None:
            yield self._todays[case]
            return
        if case.during is None:
            yield from strict.solve(pipework, t, [case], cold=True)
            return
        head = None
        if self._problem.source_at(t) is not None:
            head = strict.solve(pipework, t, [case], cold=True)[0].source_head
        run = self._last_run
        if run is None or (run.t, run.case, run.source_head) != (t, case.during, head):
            run = self._last_run = strict.run(pipework, t, case.during, head)
        yield from strict.each_start(case, run)

    def _pipework(self, t: int) -> Pipework:
        return self._problem.pipework(self._new_pipes, t)

    @cached_property
    def _new_pipes(self) -> Sequence[Work]:
        return new_pipes_at_their_widest(self._problem)

    @cached_property
    def _is_reached(self) -> Bools:
        """The nodes that have a way to a source without any new pipe."""
        network = self._problem.network
        laid = ~self._problem.assets_at(0).is_new
        ends = network.start[laid], network.end[laid]
        return reached_from(len(network.node_ids), *ends, network.sources)


def breaches_in(state: Snapshot, within: float) -> dict[_Place, float]:
    """The metres by which each place is beyond a safeguard, if it has under `within` to spare."""
    if not state.is_solved:
        return {}
    network = state.network
    spares = (
        (Limit.NEGATIVE_PRESSURE, network.node_ids, state.limits.low_nodes, state.least_pressures),
        (Limit.PUMP_CURVE, network.link_ids, state.limits.pumps, state.spare_lifts),
    )
    return {
        (limit, ids[places[row]]): max(-float(spare[row]), 0.0)
        for limit, ids, places, spare in spares
        for row in np.flatnonzero(spare < within).tolist()
    }


def _keep_worst(worst: dict[_Key, float], more: Mapping[_Key, float]) -> None:
    for key, amount in more.items():
        worst[key] = max(amount, worst.get(key, 0.0))
