"""Solving a year's cases, with a pumped source at the least head that serves them all."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.evaluation.incident_starts import starts_to_try
from pipeledger.engine.evaluation.least_head import least_head, least_head_over_time
from pipeledger.engine.evaluation.no_works import NoWorks
from pipeledger.engine.evaluation.snapshot import Snapshot, severity
from pipeledger.engine.evaluation.water_ages import WaterAges
from pipeledger.engine.problem.cases import Case
from pipeledger.engine.problem.limits import CaseLimits, Easing
from pipeledger.engine.problem.problem import Problem
from pipeledger.network.model import LinkKind, Network
from pipeledger.network.operation import source_tanks
from pipeledger.network.patch import Operation
from pipeledger.network.solver import NO_STEP_CAP, HeadsWith, Solver, StepCap
from pipeledger.network.state import Loading, Pipework
from pipeledger.network.trace import Trace
from pipeledger.scenarios.schema import Source
from pipeledger.store.terms import Limit

_UNLIMITED_LIFT_M = 1e7  # for a source with no max_head; finite, so that heads stay numbers
_HIGHEST_LIFT_TRIED_M = 2000
# A search lets a run take this multiple of the steps that it takes today, and so many more.
_MULTIPLE_OF_STEPS_TODAY = 4
_SPARE_STEPS = 300
_LIMITS_KEPT = 256


def heads_rise_together(network: Network) -> bool:
    """Whether there is one source and nothing that answers to pressure.

    Raising the source then raises every head alike, and changes no flow.
    """
    has_pressure_valves = np.isin(network.link_kind, (LinkKind.PRV, LinkKind.PSV)).any()
    answers = network.pressure_dependent or has_pressure_valves or network.controlled.any()
    return len(network.sources) == 1 and not answers


class _Variant(NamedTuple):
    """What a case changes in an EPANET project for good, so that it needs one of its own."""

    pumped_source: int | None = None
    watertight: bool = False
    holds_sources: bool = False
    sets_levels: bool = False


class Hydraulics:
    """Open EPANET projects for a problem. `solver` may be one that is open on its network.

    Unless `eases_today` is off, the safeguards are eased where the network misses them today, and
    so are the limits if `limits.failing_today` asks. Today is the network with no equipment, whose
    hydraulics may be lent as `bare`. Solves are faster if the only `parallel_pipes` that will get a
    parallel main are known.
    """

    def __init__(
        self,
        problem: Problem,
        solver: Solver | None = None,
        eases_today: bool = True,
        bare: "Hydraulics | None" = None,
        parallel_pipes: Ints | None = None,
    ) -> None:
        self.problem = problem
        if parallel_pipes is None:
            parallel_pipes = np.flatnonzero(problem.allows_parallel)
        self._parallel_pipes = parallel_pipes
        usual = _Variant(problem.source)
        self.solver = solver or self._new_solver(usual)
        self.rigid = heads_rise_together(problem.network) and not problem.has_runs
        self._solvers = {usual: self.solver}
        self._last_head: float | None = None
        self._eases_today = eases_today
        self._lent = bare
        self._eased_limits: dict[tuple[int, Case], CaseLimits] = {}

    @property
    def solves(self) -> int:
        """How many snapshots and runs have been solved."""
        return sum(solver.solves for solver in self._solvers.values())

    def forget(self) -> None:
        """Have the next solves start afresh, so that nothing before affects them."""
        for solver in self._solvers.values():
            solver.forget()

    def limits(self, t: int, case: Case) -> CaseLimits:
        """The limits of a case in year t, eased where the network misses them today."""
        if not self._eases_today:
            return self.problem.limits(t, case)
        if (t, case) not in self._eased_limits:
            if len(self._eased_limits) >= _LIMITS_KEPT:
                self._eased_limits.clear()
            self._eased_limits[t, case] = self._eased(t, case)
        return self._eased_limits[t, case]

    def today(self) -> list[Snapshot]:
        """The first year with no works, in each of its cases, under limits that are not eased."""
        return self._no_works.today()

    def today_in(self, t: int, case: Case) -> Snapshot:
        """The first year with no works, in one of the cases of year t."""
        return self._no_works.today_in(self._bare_case(t, case))

    def _eased(self, t: int, case: Case) -> CaseLimits:
        problem = self.problem
        limits = problem.limits(t, case)
        if len(limits.pumps) or limits.is_guarded.any():
            excused = self._no_works.excused(t, self._bare_case(t, case), limits.is_guarded)
            limits = limits.eased(self._less_new_pumps(excused), problem.network)
        if problem.future.spec_at(t).limits.failing_today == "no-worse":
            misses = self._no_works.misses_today(self._bare_case(t, case))
            limits = limits.eased(misses, problem.network)
        return limits

    def _bare_case(self, t: int, case: Case) -> Case:
        """The same case of the network with no equipment."""
        if not self.problem.recipe.fitted:
            return case
        bare = self.problem.bare
        same = (one for one in bare.cases(t) if one.name == case.name)
        return next(same, None) or bare.case_named(case.name)

    def _less_new_pumps(self, excused: Easing) -> Easing:
        """A pump that takes another's place and name is not excused as that one was."""
        replaced = self.problem.fitted.replaced_pumps()
        if not replaced:
            return excused
        pumps = excused.get(Limit.PUMP_CURVE, {})
        kept = {pump: metres for pump, metres in pumps.items() if pump not in replaced}
        return {**excused, Limit.PUMP_CURVE: kept}

    def solve(
        self, pipework: Pipework, t: int, cases: Sequence[Case], cold: bool = False
    ) -> list[Snapshot]:
        """Each case, solved. A cold solve does not depend on the solves before it."""
        source = self.problem.future.spec_at(t).source
        if source is None:
            return self.at_head(pipework, t, cases, None, cold)
        if not self.rigid:
            return self._at_least_head(pipework, t, cases, source, cold)
        snapshots = self.at_head(pipework, t, cases, source.suction_head, cold)
        needed = -min(snapshot.least_low_margin for snapshot in snapshots)
        lift = min(max(needed, 0.0), _highest_head(source) - source.suction_head)
        return [_raised(snapshot, lift) for snapshot in snapshots]

    def at_head(
        self, pipework: Pipework, t: int, cases: Sequence[Case], head: float | None, cold: bool
    ) -> list[Snapshot]:
        """Each case, solved with the pumped source, if there is one, at this head."""
        own_runs = (case.during or case for case in cases if case.is_run)
        runs = {case: self.run(pipework, t, case, head) for case in dict.fromkeys(own_runs)}
        states: list[Snapshot] = []
        for case in cases:
            if case.during:
                states.append(self.incident(case, runs[case.during]))
            elif case.is_run:
                states.append(runs[case])
            else:
                states.append(self._snapshot(pipework, t, case, head, cold))
        return states

    def run(
        self, pipework: Pipework, t: int, case: Case, head: float | None
    ) -> ExtendedPeriodResult:
        """One case over time, which is no incident."""
        return self._run(pipework, t, case, head, self.problem.loading(t, case))

    def traced(
        self, state: Snapshot, loading: Loading, seconds: int, keeps_commands: bool = False
    ) -> Trace:
        """A state's pipes run under any loading. Its tanks' levels stay in the project."""
        solver = self._solver_for(state.t, state.case, state.source_head)
        return solver.run(
            state.pipework, loading, seconds, keeps_commands, self._step_cap(state.t, state.case)
        )

    def part_of_run(
        self,
        pipework: Pipework,
        t: int,
        case: Case,
        loading: Loading,
        seconds: int,
        cap: StepCap,
        reserve: float | None,
    ) -> ExtendedPeriodResult:
        """So many seconds of a case, from a loading's time and levels. No source is pumped."""
        solver = self._solver_for(t, case, None, sets_levels=True)
        trace = solver.run(pipework, loading, seconds, cap=cap, reserve=reserve)
        return ExtendedPeriodResult.of(trace, t, case, self.limits(t, case), pipework, None, None)

    def water_ages(
        self, pipework: Pipework, t: int, head: float | None, future: str | None = None
    ) -> WaterAges:
        """Through year t's ordinary run, which is made again for it."""
        problem = self.problem
        case = problem.ordinary_run(t)
        trace = self._solver_for(t, case, head).run(
            pipework,
            problem.loading(t, case),
            case.seconds or 0,
            cap=self._step_cap(t, case),
            with_age=not pipework.sections,
        )
        held = source_tanks(problem.network) if case.holds_sources else problem.network.tanks[:0]
        operation = Operation(True, case.seconds, problem.source_at(t), held, watertight=False)
        return WaterAges.of(trace, pipework, operation)

    def fills_today(self, t: int, case: Case) -> Bools:
        """The tanks that reach their brims in a run of the first year with no works."""
        network = self.problem.network
        full = self._no_works.full_today(self._bare_case(t, case))
        return np.array([network.node_ids[tank] in full for tank in network.tanks], dtype=bool)

    def ages_today(self, future: str | None = None) -> dict[str, float]:
        """The greatest age at each node in the first year with no works."""
        return self._no_works.ages_today

    def incident(self, case: Case, during: ExtendedPeriodResult) -> ExtendedPeriodResult:
        """An incident at its worst, on the pipes and at the head of the run that it interrupts."""
        return max(self.each_start(case, during), key=severity)

    def each_start(self, case: Case, run: ExtendedPeriodResult) -> Iterator[ExtendedPeriodResult]:
        """An incident, from each time of its run at which it may be at its worst."""
        for time in starts_to_try(case, run):
            loading = replace(
                self.problem.loading(run.t, case),
                time=time,
                levels=run.trace.levels_at(time),
                commands=run.trace.commands_at(time),
            )
            yield self._run(run.pipework, run.t, case, run.source_head, loading, run)

    def drawing(self, state: Snapshot) -> AbstractContextManager[HeadsWith]:
        """A quick way to a snapshot's heads with one more flow at any node."""
        solver = self._solver_for(state.t, state.case, state.source_head)
        return solver.drawing(state.pipework, state.loading)

    def with_fire_flow(self, fire: Snapshot, flow: float) -> Snapshot:
        """A hydrant's case solved again, at the same time, with another flow in m³/s."""
        t, case, head = fire.t, fire.case, fire.source_head
        assert case.hydrant is not None, "it is a case of [fire]"
        start = fire.trace.loading if isinstance(fire, ExtendedPeriodResult) else fire.loading
        drawn = start.extra[case.hydrant] - case.fire_flow + flow
        loading = replace(start, extra=start.extra | {case.hydrant: drawn})
        if isinstance(fire, ExtendedPeriodResult):
            return self._run(fire.pipework, t, case, head, loading, fire.during)
        solution = self._solver_for(t, case, head).solve(fire.pipework, loading)
        return Snapshot(fire.network, t, case, loading, fire.limits, fire.pipework, solution, head)

    def _run(
        self,
        pipework: Pipework,
        t: int,
        case: Case,
        head: float | None,
        loading: Loading,
        during: ExtendedPeriodResult | None = None,
    ) -> ExtendedPeriodResult:
        solver = self._solver_for(t, case, head)
        is_interrupted = case in self._interrupted
        cap = self._step_cap(t, case)
        trace = solver.run(pipework, loading, case.seconds or 0, is_interrupted, cap)
        return ExtendedPeriodResult.of(trace, t, case, self.limits(t, case), pipework, head, during)

    def _step_cap(self, t: int, case: Case) -> StepCap:
        """Wide mains between tanks can cut a run into steps of a second, too many for a search."""
        if not (self.problem.recipe.cap_timesteps and case.is_run):
            return NO_STEP_CAP
        run = case.during or case
        steps = self._no_works.steps_today(self._bare_case(t, run))
        return StepCap(_MULTIPLE_OF_STEPS_TODAY * steps / (run.seconds or 1), _SPARE_STEPS)

    def _snapshot(
        self, pipework: Pipework, t: int, case: Case, head: float | None, cold: bool
    ) -> Snapshot:
        loading = self.problem.loading(t, case)
        solution = self._solver_for(t, case, head).solve(pipework, loading, cold)
        held_to = partial(Snapshot, self.problem.network, t, case, loading)
        if case.hydrant is not None and self.problem.source is None:
            # An easing takes solves of its own, which most of many hydrants can do without.
            state = held_to(self.problem.limits(t, case), pipework, solution, head)
            if not state.shortfall:
                return state
        return held_to(self.limits(t, case), pipework, solution, head)

    @cached_property
    def _interrupted(self) -> set[Case]:
        """The runs from which incidents start."""
        years = range(self.problem.years + 1)
        return {case.during for t in years for case in self.problem.cases(t) if case.during}

    @cached_property
    def _no_works(self) -> NoWorks:
        """Its projects are its own, so that what it solves disturbs no warm start."""
        if self._lent is not None:
            return self._lent._no_works
        recipe = replace(self.problem.recipe, given_up={}, cap_timesteps=False, fitted=())
        return NoWorks(
            self.problem.bare.with_recipe(recipe), partial(Hydraulics, eases_today=False)
        )

    def _solver_for(
        self, t: int, case: Case, head: float | None, sets_levels: bool = False
    ) -> Solver:
        """With that year's pumped source at this head."""
        network = self.problem.network
        source = self.problem.source_at(t)
        variant = _Variant(
            pumped_source=source,
            watertight=case.static and network.pressure_dependent,
            holds_sources=case.holds_sources and bool(len(source_tanks(network))),
            sets_levels=(sets_levels or case.sets_levels) and bool(len(network.tanks)),
        )
        if variant not in self._solvers:
            self._solvers[variant] = self._new_solver(variant)
        solver = self._solvers[variant]
        if source is not None and head is not None:
            solver.set_source_head(source, head)
        return solver

    def _new_solver(self, variant: _Variant) -> Solver:
        network = self.problem.network
        return Solver(
            network,
            parallel_pipes=self._parallel_pipes,
            held_tanks=source_tanks(network) if variant.holds_sources else None,
            watertight=variant.watertight,
        )

    def _at_least_head(
        self, pipework: Pipework, t: int, cases: Sequence[Case], source: Source, cold: bool
    ) -> list[Snapshot]:
        snapshots: list[Snapshot] = []

        def margins_at(head: float) -> Floats:
            snapshots[:] = self.at_head(pipework, t, cases, head, cold)
            return np.concatenate([snapshot.supply_margins for snapshot in snapshots])

        first_guess = self._last_head
        if cold or first_guess is None:
            first_guess = float(self.problem.network.elevation[self.problem.source_at(t)])
        highest = min(_highest_head(source), source.suction_head + _HIGHEST_LIFT_TRIED_M)
        search = least_head_over_time if any(case.is_run for case in cases) else least_head
        self._last_head = search(margins_at, first_guess, source.suction_head, highest)
        return snapshots


def _highest_head(source: Source) -> float:
    if source.max_head is None:
        return source.suction_head + _UNLIMITED_LIFT_M
    return source.max_head


def _raised(snapshot: Snapshot, lift: float) -> Snapshot:
    solution = snapshot.solution
    head = np.where(solution.cut_off, solution.head, solution.head + lift)
    source_head = (snapshot.source_head or 0.0) + lift
    return replace(snapshot, solution=replace(solution, head=head), source_head=source_head)
