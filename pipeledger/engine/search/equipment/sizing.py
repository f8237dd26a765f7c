"""Having a method choose the pipes for some equipment, which it takes as part of the network."""

from collections.abc import Sequence
from dataclasses import replace

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work, on_pipes
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.method import Decision, Method, Task
from pipeledger.engine.search.core.reach import within_reach
from pipeledger.engine.search.core.steps import Start, Step, Steps, Update, continued, relayed
from pipeledger.engine.search.programme.planner import planned

# Shares of the time limit: for seeing what pipes can mend, and for what would mend the rest.
_TIME_TO_SURVEY = 0.3
TIME_FOR_ADVICE = 0.1


def decided_for(
    method: Method, task: Task, equipment: tuple[Work, ...], has_started: bool = False
) -> Steps[Decision]:
    """The method is spared what it cannot see and what it cannot mend.

    If the run `has_started` with other steps, the method's own start is one more of them.
    """
    problem = method.view_of(task.problem.equipped(equipment, task.problem.years)).for_pipes()
    task = replace(
        task,
        problem=problem,
        committed=tuple(on_pipes(task.committed)),
        start=None if task.start is None else tuple(on_pipes(task.start)),
        earlier=tuple(on_pipes(task.earlier)),
    )
    yield Progress("Finding what works can mend", 0)
    clock = task.time_limit.clock().share(_TIME_TO_SURVEY)
    task = replace(task, problem=_within_reach(problem, task, clock))
    # Where the plan is bound to fail, the run goes on to look for equipment that would mend it.
    is_advised = bool(task.problem.recipe.given_up) and not has_started
    clock = task.time_limit.clock().sparing(TIME_FOR_ADVICE)
    steps = planned(method, task.until(clock) if is_advised else task)
    if has_started:
        steps = continued(steps, "the pipes are chosen anew for this equipment")
    proposal = yield from relayed(steps, lambda item: [_with_equipment(item, equipment)])
    return Decision(method, task, replace(proposal, works=(*proposal.works, *equipment)))


def within_reach_of(task: Task, equipment: tuple[Work, ...], clock: Clock) -> Problem:
    """The task's problem, less its own places that no pipes can mend even with some equipment."""
    bare = task.problem
    equipped = _within_reach(bare.equipped(equipment, bare.years), task, clock)
    own = {"", *bare.network.node_ids, *bare.network.link_ids}
    given_up = {
        when: {
            limit: {place: amount for place, amount in places.items() if place in own}
            for limit, places in easing.items()
        }
        for when, easing in equipped.recipe.given_up.items()
    }
    return bare.with_recipe(replace(bare.recipe, given_up=given_up))


def _within_reach(problem: Problem, task: Task, clock: Clock) -> Problem:
    evaluator = Evaluator(problem.for_search())
    space = DesignSpace(evaluator, on_pipes(task.committed), task.first, keeps_budget=False)
    return within_reach(space, clock)


def _with_equipment(item: Update, equipment: Sequence[Work]) -> Update:
    """A method's step, which knows only of pipes, with the equipment put back."""
    if isinstance(item, Start) or (isinstance(item, Step) and item.assets is None):
        return replace(item, works=[*item.works, *equipment])
    return item
