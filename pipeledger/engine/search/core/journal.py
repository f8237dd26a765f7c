"""A method's own note of where it has got to, from which it makes its steps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeledger.engine.evaluation.costs.energy import lift_of
from pipeledger.engine.evaluation.snapshot import critical
from pipeledger.engine.problem.works import Work
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.greedy import DesignChange
from pipeledger.engine.search.core.screening import Move
from pipeledger.engine.search.core.steps import RunningPlan, Start, Step
from pipeledger.engine.search.core.trial import Trial
from pipeledger.store.events import Candidate

RUNNERS_UP = 4
_DECIMALS_RECORDED = 5


class Journal:
    """Counts the steps, and knows the works that they have led to.

    `last_design` is the trial behind the last step, if that was a change of design.
    """

    def __init__(self) -> None:
        self.steps = 0
        self.proven_optimal = False
        self.last_design: Trial | None = None
        self._plan = RunningPlan()

    @property
    def works(self) -> list[Work]:
        """The works as they stand after the last step."""
        return self._plan.works

    def start(self, works: Sequence[Work], head: float | None = None) -> Start:
        """Set out from some works."""
        self._plan = RunningPlan(works)
        self.last_design = None
        return Start(works, head)

    def take(self, step: Step) -> Step:
        """Note a step, and give it back to be yielded."""
        self._plan.take(step)
        self.steps += 1
        self.last_design = None
        return step

    def design_step(
        self, space: DesignSpace, change: DesignChange, note: str | None = None
    ) -> Step:
        """Note a change of design as a step, with its critical node and the moves weighed."""
        before = self.last_design
        after = change.after
        if before is None:
            step = Step(change.kind, space.works(after.choice, after.splits), note=note)
        else:
            # Comparing choices keeps a step's cost independent of the size of the network.
            differing = np.flatnonzero(before.choice != after.choice).tolist()
            decisions = sorted({*differing, *before.splits, *after.splits})
            pipes = {pipe for decision in decisions for pipe in space.options.members[decision]}
            works = [work for work in space.committed if work.asset in pipes]
            for decision in decisions:
                works += space.works_on(decision, after.choice, after.splits)
            step = Step(change.kind, works, assets=sorted(pipes), note=note)
        step = self.take(with_reasons(step, space, change))
        self.last_design = after
        return step


def with_reasons(step: Step, space: DesignSpace, change: DesignChange) -> Step:
    """A step with the critical node, its pressure before and after, and the moves weighed."""
    after = change.after
    step = replace(step, energy=after.running_cost, shortfall=after.shortfall)
    if after.states and (worst := critical(change.before.states)):
        state, row = worst
        node = int(state.limits.low_nodes[row])
        same_case = (one for one in after.states if (one.t, one.case) == (state.t, state.case))
        state_after = next(same_case, after.states[0])
        step = replace(
            step,
            t=state.t,
            node=space.network.node_ids[node],
            condition=state.case.name,
            pressure_before=round(float(state.pressure[node]), _DECIMALS_RECORDED),
            pressure_after=round(float(state_after.pressure[node]), _DECIMALS_RECORDED),
        )
    last_year = max(after.states, key=lambda state: state.t, default=None)
    if last_year is not None and last_year.source_head is not None:
        step = replace(step, head=last_year.source_head, lift=lift_of(space.problem, last_year))
    if change.moves:
        taken = change.moves[0]
        weighed = change.moves[: 1 + RUNNERS_UP]
        candidates = [candidate(space, move, chosen=move is taken) for move in weighed]
        step = replace(step, gain=taken.gain, gradient=taken.gradient, candidates=candidates)
    return step


def candidate(space: DesignSpace, move: Move, chosen: bool = False) -> Candidate:
    """A move as events hold it. A group goes by the name of its first pipe."""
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
