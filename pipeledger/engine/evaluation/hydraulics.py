"""Solving a year's cases, with a pumped source at the least head that serves them all."""

import math
from dataclasses import replace

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.cases import Case
from pipeledger.engine.problem.problem import Problem
from pipeledger.network.model import LinkKind
from pipeledger.network.solver import Solver
from pipeledger.network.state import Pipework
from pipeledger.scenarios.schema import Source

_HIGHEST_LIFT = 1e7
_HEAD_WITHIN = 1e-5


class Hydraulics:
    def __init__(self, problem: Problem, solver: Solver | None = None) -> None:
        self.problem = problem
        network = problem.network
        self.solver = solver or Solver(network, np.flatnonzero(problem.allows_parallel))
        regulated = (
            np.isin(network.link_kind, (LinkKind.PRV, LinkKind.PSV)).any()
            or network.controlled.any()
        )
        # With one source and nothing that answers to pressure, raising the source raises every head alike.
        self.rigid = len(network.sources) == 1 and not network.pressure_dependent and not regulated
        self._last_head: float | None = None

    def solve(
        self, pipework: Pipework, t: int, cases: list[Case], cold: bool = False
    ) -> list[Snapshot]:
        source = self.problem.future.spec_at(t).source
        if source is None or self.problem.source is None:
            return self.at_head(pipework, t, cases, None, cold)
        if not self.rigid:
            return self._search_head(pipework, t, cases, source, cold)
        states = self.at_head(pipework, t, cases, source.suction_head, cold)
        needed = -min(state.low_margins.min(initial=math.inf) for state in states)
        lift = min(max(float(needed), 0.0), _highest(source) - source.suction_head)
        return [_raised(state, lift) for state in states]

    def at_head(
        self, pipework: Pipework, t: int, cases: list[Case], head: float | None, cold: bool
    ) -> list[Snapshot]:
        problem, states = self.problem, []
        if problem.source is not None:
            in_file = problem.network.elevation[problem.source]
            self.solver.set_source_head(problem.source, float(in_file) if head is None else head)
        for case in cases:
            loading = problem.loading(t, case)
            solution = self.solver.solve(pipework, loading, cold)
            states.append(
                Snapshot(
                    problem.network,
                    t,
                    case,
                    loading,
                    problem.limits(t, case),
                    pipework,
                    solution,
                    head,
                )
            )
        return states

    def _search_head(
        self, pipework: Pipework, t: int, cases: list[Case], source: Source, cold: bool
    ) -> list[Snapshot]:
        """A secant on every node's margin, inside a bracket. Nodes that the source cannot help are given up."""
        lowest, highest = source.suction_head, min(_highest(source), source.suction_head + 2000)
        in_file = float(self.problem.network.elevation[self.problem.source or 0])
        head = float(
            np.clip(
                in_file if cold or self._last_head is None else self._last_head, lowest, highest
            )
        )
        too_low, enough = -math.inf, math.inf
        before: tuple[float, Floats] | None = None
        helpable = np.ones(sum(len(self.problem.limits(t, case).low) for case in cases), dtype=bool)
        for _ in range(40):
            states = self.at_head(pipework, t, cases, head, cold)
            margins = np.concatenate([state.low_margins for state in states])
            slope = (
                np.ones(len(margins))
                if before is None
                else (margins - before[1]) / (head - before[0])
            )
            if before and abs(head - before[0]) > 0.01:
                helpable &= ~((slope < 0.01) & (margins < 0))
            if (margins[helpable & (margins < 0)] < -_HEAD_WITHIN).any():
                too_low = head
            else:
                enough = head
            answering = helpable & (slope >= 0.01)
            wanted = float(
                np.clip(
                    (head - margins[answering] / slope[answering]).max(initial=lowest),
                    lowest,
                    highest,
                )
            )
            if abs(wanted - head) < _HEAD_WITHIN or (
                enough - too_low < _HEAD_WITHIN and head == enough
            ):
                break
            if not too_low < wanted < enough and math.isfinite(enough - too_low):
                wanted = (too_low + enough) / 2 if enough - too_low >= _HEAD_WITHIN else enough
            before, head = (head, margins), wanted
        self._last_head = head
        return states


def _highest(source: Source) -> float:
    return source.suction_head + _HIGHEST_LIFT if source.max_head is None else source.max_head


def _raised(state: Snapshot, lift: float) -> Snapshot:
    solution = state.solution
    raised = replace(solution, head=np.where(solution.cut_off, solution.head, solution.head + lift))
    return replace(state, solution=raised, source_head=(state.source_head or 0.0) + lift)
