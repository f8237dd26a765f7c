"""Turning a method's progress into events, whose fold is always the method's current works."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from pipeledger.engine.evaluation import costs
from pipeledger.engine.evaluation.snapshot import critical
from pipeledger.engine.optimisation.design_space import DesignSpace, Trial
from pipeledger.engine.optimisation.greedy import DesignChange
from pipeledger.engine.optimisation.screening import Move
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work, by_pipe
from pipeledger.engine.runtime.clock import Progress
from pipeledger.store.events import Candidate, DesignStarted, Event, StepTaken, WorkRecord

EventStream: TypeAlias = Iterator[Event | Progress]
RUNNERS_UP = 4


class Journal:
    """`steps` may start above zero, when a branch carries on its parent's count."""

    def __init__(self, problem: Problem, method: str, steps: int = 0) -> None:
        self.problem, self.method, self.steps = problem, method, steps
        self.proven_optimal = False
        self._works: dict[int, tuple[Work, ...]] = {}
        self._capital = 0.0
        self.recorded: Trial | None = None

    @property
    def works(self) -> list[Work]:
        return [work for pipe in sorted(self._works) for work in self._works[pipe]]

    def start(self, works: Iterable[Work], head: float | None = None) -> DesignStarted:
        self._works, self.recorded = by_pipe(works), None
        self._capital = costs.capital_value(self.problem, self.works)
        return DesignStarted(
            works=self._records(self.works), step=self.steps, capital=self._capital, head=head
        )

    def step(self, kind: str, works: Iterable[Work], **facts: Any) -> StepTaken:
        """A step to a whole new set of works."""
        after = by_pipe(works)
        pipes = sorted(self._works.keys() | after.keys())
        return self._change(
            kind, {p: after.get(p, ()) for p in pipes if after.get(p) != self._works.get(p)}, facts
        )

    def design_step(self, space: DesignSpace, step: DesignChange, **facts: Any) -> StepTaken:
        facts = step_facts(space, step) | facts
        before, after = self.recorded, step.after
        if before is None:
            event = self.step(step.kind, space.works(after.choice, after.splits), **facts)
        else:
            # Comparing choices, not works, keeps a step's cost independent of the size of the network.
            decisions = sorted(
                {
                    *np.flatnonzero(before.choice != after.choice).tolist(),
                    *before.splits,
                    *after.splits,
                }
            )
            pipes = {pipe for decision in decisions for pipe in space.options.members[decision]}
            works = [work for work in space.base if work.pipe in pipes]
            works += [
                work for d in decisions for work in space.works_on(d, after.choice, after.splits)
            ]
            grouped = by_pipe(works)
            changes = {
                p: grouped.get(p, ()) for p in sorted(pipes) if grouped.get(p) != self._works.get(p)
            }
            event = self._change(step.kind, changes, facts)
        self.recorded = after
        return event

    def _change(
        self, kind: str, changes: Mapping[int, tuple[Work, ...]], facts: dict[str, Any]
    ) -> StepTaken:
        added = [work for works in changes.values() for work in works]
        removed = [work for pipe in changes for work in self._works.pop(pipe, ())]
        self._works |= {pipe: works for pipe, works in changes.items() if works}
        cost = costs.capital_value(self.problem, added) - costs.capital_value(self.problem, removed)
        self.steps, self._capital, self.recorded = self.steps + 1, self._capital + cost, None
        return StepTaken(
            step=self.steps,
            method=self.method,
            kind=kind,
            changed=[self.problem.network.link_ids[pipe] for pipe in changes],
            works=self._records(added),
            capital=round(self._capital, 6),
            cost=round(cost, 6),
            **facts,
        )

    def _records(self, works: Iterable[Work]) -> list[WorkRecord]:
        return [work.record(self.problem.network, self.problem.start_year) for work in works]


def step_facts(space: DesignSpace, step: DesignChange) -> dict[str, Any]:
    """The critical node, the pressure there before and after, and the moves that were weighed."""
    before, after, problem = step.before, step.after, space.problem
    facts: dict[str, Any] = {"energy": after.energy, "shortfall": after.shortfall}
    if after.states and (worst := critical(before.states)):
        state, node = worst[0], int(worst[0].limits.low_nodes[worst[1]])
        same = next(
            (s for s in after.states if (s.t, s.case) == (state.t, state.case)), after.states[0]
        )
        facts |= {
            "year": problem.start_year + state.t,
            "node": problem.network.node_ids[node],
            "condition": state.case.name,
            "pressure_before": round(float(state.pressure[node]), 5),
            "pressure_after": round(float(same.pressure[node]), 5),
        }
    if (
        last := max(after.states, key=lambda state: state.t, default=None)
    ) and last.source_head is not None:
        facts |= {"head": last.source_head, "lift": costs.lift_of(problem, last)}
    if step.moves:
        taken = step.moves[0]
        candidates = [
            candidate(space, move, move is taken) for move in step.moves[: 1 + RUNNERS_UP]
        ]
        facts |= {"gain": taken.gain, "gradient": taken.gradient, "candidates": candidates}
    return facts


def candidate(space: DesignSpace, move: Move, chosen: bool = False) -> Candidate:
    pipe = int(space.options.leader[move.decision])
    return Candidate(
        pipe=space.network.link_ids[pipe],
        action=space.options.list[move.option].action,
        item=space.options.name_of(pipe, move.option),
        cost=move.cost,
        gain=move.gain,
        gradient=move.gradient,
        chosen=chosen,
    )
