"""Solving a year's cases, with a pumped source at the least head that serves them all."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.cases import Case
from pipeledger.engine.problem.problem import Problem
from pipeledger.network.model import LinkKind, Network
from pipeledger.network.solver import Solver
from pipeledger.network.state import Pipework
from pipeledger.scenarios.schema import Source

_UNLIMITED_LIFT_M = 1e7  # for a source with no max_head; finite, so that heads stay numbers
_HIGHEST_LIFT_TRIED_M = 2000
_HEAD_WITHIN_M = 1e-5
_MOST_HEADS_TRIED = 40
# A node answers to the source if it gains this share of a rise in head. A slope is only trusted
# over a change of head that stands well clear of the solver's noise.
_LEAST_RESPONSE = 0.01
_LEAST_TELLING_CHANGE_M = 0.01


def heads_rise_together(network: Network) -> bool:
    """Whether there is one source and nothing that answers to pressure.

    Raising the source then raises every head alike, and changes no flow.
    """
    has_pressure_valves = np.isin(network.link_kind, (LinkKind.PRV, LinkKind.PSV)).any()
    answers = network.pressure_dependent or has_pressure_valves or network.controlled.any()
    return len(network.sources) == 1 and not answers


class Hydraulics:
    """An open EPANET project for a problem. `solver` may be one that is open on its network."""

    def __init__(self, problem: Problem, solver: Solver | None = None) -> None:
        self.problem = problem
        self.solver = solver or self._new_solver()
        self.rigid = heads_rise_together(problem.network)
        self._solver_by_source = {problem.source: self.solver}
        self._last_head: float | None = None

    def solve(
        self, pipework: Pipework, t: int, cases: Sequence[Case], cold: bool = False
    ) -> list[Snapshot]:
        """A snapshot of each case. A cold solve does not depend on the solves before it."""
        source = self.problem.future.spec_at(t).source
        if source is None:
            return self.at_head(pipework, t, cases, None, cold)
        if not self.rigid:
            return self._at_least_head(pipework, t, cases, source, cold)
        snapshots = self.at_head(pipework, t, cases, source.suction_head, cold)
        needed = -min(snapshot.least_margin for snapshot in snapshots)
        lift = min(max(needed, 0.0), _highest_head(source) - source.suction_head)
        return [_raised(snapshot, lift) for snapshot in snapshots]

    def at_head(
        self, pipework: Pipework, t: int, cases: Sequence[Case], head: float | None, cold: bool
    ) -> list[Snapshot]:
        """A snapshot of each case, with the pumped source, if there is one, at this head."""
        problem = self.problem
        solver = self.solver_at(t, head)
        snapshots = []
        for case in cases:
            loading = problem.loading(t, case)
            limits = problem.limits(t, case)
            solution = solver.solve(pipework, loading, cold)
            snapshots.append(
                Snapshot(problem.network, t, case, loading, limits, pipework, solution, head)
            )
        return snapshots

    def solver_at(self, t: int, head: float | None) -> Solver:
        """The solver for year t, with that year's pumped source at this head.

        Pumping a reservoir drops its own head and pattern from the project for good. So the years
        before a fork that changes the source have a project of their own.
        """
        source = self.problem.source_at(t)
        if source not in self._solver_by_source:
            self._solver_by_source[source] = self._new_solver()
        solver = self._solver_by_source[source]
        if source is not None and head is not None:
            solver.set_source_head(source, head)
        return solver

    def _new_solver(self) -> Solver:
        return Solver(self.problem.network, np.flatnonzero(self.problem.allows_parallel))

    def _at_least_head(
        self, pipework: Pipework, t: int, cases: Sequence[Case], source: Source, cold: bool
    ) -> list[Snapshot]:
        snapshots: list[Snapshot] = []

        def margins_at(head: float) -> Floats:
            snapshots[:] = self.at_head(pipework, t, cases, head, cold)
            return np.concatenate([snapshot.low_margins for snapshot in snapshots])

        first_guess = self._last_head
        if cold or first_guess is None:
            first_guess = float(self.problem.network.elevation[self.problem.source_at(t)])
        highest = min(_highest_head(source), source.suction_head + _HIGHEST_LIFT_TRIED_M)
        self._last_head = _least_head(margins_at, first_guess, source.suction_head, highest)
        return snapshots


def _least_head(
    margins_at: Callable[[float], Floats], guess: float, lowest: float, highest: float
) -> float:
    """The least head that serves every node, by a secant on each margin inside a bracket.

    A failing node that does not answer to the source is given up.
    """
    head = float(np.clip(guess, lowest, highest))
    margins = margins_at(head)
    slope = np.ones(len(margins))
    helpable = np.ones(len(margins), dtype=bool)
    too_low = -math.inf
    enough = math.inf
    for _ in range(_MOST_HEADS_TRIED):
        if (margins[helpable] < -_HEAD_WITHIN_M).any():
            too_low = head
        else:
            enough = head
        answering = helpable & (slope >= _LEAST_RESPONSE)
        needed = (head - margins[answering] / slope[answering]).max(initial=lowest)
        wanted = float(np.clip(needed, lowest, highest))
        is_bracketed = enough - too_low < _HEAD_WITHIN_M
        if abs(wanted - head) < _HEAD_WITHIN_M or (is_bracketed and head == enough):
            break
        if not too_low < wanted < enough and math.isfinite(enough - too_low):
            wanted = enough if is_bracketed else (too_low + enough) / 2
        new_margins = margins_at(wanted)
        slope = (new_margins - margins) / (wanted - head)
        if abs(wanted - head) > _LEAST_TELLING_CHANGE_M:
            helpable &= ~((slope < _LEAST_RESPONSE) & (new_margins < 0))
        head = wanted
        margins = new_margins
    return head


def _highest_head(source: Source) -> float:
    if source.max_head is None:
        return source.suction_head + _UNLIMITED_LIFT_M
    return source.max_head


def _raised(snapshot: Snapshot, lift: float) -> Snapshot:
    solution = snapshot.solution
    head = np.where(solution.cut_off, solution.head, solution.head + lift)
    source_head = (snapshot.source_head or 0.0) + lift
    return replace(snapshot, solution=replace(solution, head=head), source_head=source_head)
