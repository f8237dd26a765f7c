"""The reactive policy: each year, mend that year's shortfall, with no thought for the next."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.search.core.journal import with_reasons
from pipeledger.engine.search.core.method import Method, Proposal, Task
from pipeledger.engine.search.core.scorer import SAME_SHORTFALL
from pipeledger.engine.search.core.steps import Step, Steps
from pipeledger.engine.search.core.workspace import Workspace
from pipeledger.engine.search.sizing.gradient import gradient_steps
from pipeledger.engine.search.timing.dated_options import DatedOption, OptionPlan
from pipeledger.engine.search.timing.mending import Mended, Mender
from pipeledger.engine.search.timing.model import PlanModel
from pipeledger.store.terms import RunKind, StepKind


class Trimmed(NamedTuple):
    """The plan after one of year t's works was undone or made smaller."""

    plan: OptionPlan
    t: int


class YearEnded(NamedTuple):
    """The plan when nothing more is to be done in a year."""

    plan: OptionPlan


ReactiveUpdate: TypeAlias = Mended | Trimmed | YearEnded


def reactive_plan(model: PlanModel, plan: OptionPlan, clock: Clock) -> Iterator[ReactiveUpdate]:
    """Build a plan year by year, from the works that every plan must have.

    Yields the plan after each change, and after each year.
    """
    mender = Mender(model, clock, look_back=False)
    for t in model.years:
        while True:
            for mended in mender.mend_year(plan, t):
                plan = mended.plan
                yield mended
            plan = yield from _trim_year(model, plan, t)
            if clock.expired or not model.add_binding_cases(plan, [t]):
                break
        yield YearEnded(plan)


def _plan_reactively(task: Task) -> Steps[Proposal]:
    """A new pipe cannot be mended later, so new pipes alone are sized for the whole horizon."""
    workspace = Workspace.open(task)
    space = workspace.space
    journal = workspace.journal
    model = PlanModel(space)
    choice = space.cheapest()
    if (model.required & space.options.is_new).any():
        for change in gradient_steps(space, space.assess(choice), workspace.clock):
            choice = np.where(space.options.is_new, change.after.choice, choice)
    plan = model.plan_of([*(task.start or ()), *space.works(choice)])
    yield journal.start(model.works(plan))
    years_done = 0
    for update in reactive_plan(model, plan, workspace.clock):
        if isinstance(update, YearEnded):
            years_done += 1
        else:
            yield journal.take(_step_of(model, update))
        yield Progress("Mending year by year", years_done, len(model.years))
    return workspace.proposal()


REACTIVE = Method(
    name="reactive",
    summary="mend each year as it fails",
    run=_plan_reactively,
    command=RunKind.PLAN,
)


def _step_of(model: PlanModel, update: Mended | Trimmed) -> Step:
    """A mending step has no cost of energy, since only its own year was solved."""
    works = model.works(update.plan)
    if isinstance(update, Trimmed):
        return Step(StepKind.TRIM, works, t=update.t)
    step = with_reasons(Step(StepKind.MEND, works), update.space, update.change)
    return replace(step, energy=0.0)


def _trim_year(model: PlanModel, plan: OptionPlan, t: int) -> Generator[Trimmed, None, OptionPlan]:
    """Undo or shrink the year's own works that its later ones made needless, dearest first."""
    own = [planned for planned in plan if planned.t == t and not model.required[planned.decision]]
    for planned in sorted(own, key=lambda planned: -model.price(planned)):
        plan = yield from _trim_work(model, plan, planned)
    return plan


def _trim_work(
    model: PlanModel, plan: OptionPlan, planned: DatedOption
) -> Generator[Trimmed, None, OptionPlan]:
    """Do without one work or, failing that, shrink it by a size and try again."""
    t = planned.t
    while True:
        allowed_shortfall = model.year(plan, t).shortfall * SAME_SHORTFALL
        without = plan.edited([planned])
        if _will_do(model, without, t, allowed_shortfall):
            yield Trimmed(without, t)
            return without
        _, next_down = model.space.beside_option(planned.decision, planned.option)
        smaller = planned._replace(option=next_down)
        shrunk = without.edited(add=[smaller])
        if next_down <= KEPT or not _will_do(model, shrunk, t, allowed_shortfall):
            return plan
        yield Trimmed(shrunk, t)
        plan = shrunk
        planned = smaller


def _will_do(model: PlanModel, plan: OptionPlan, t: int, allowed_shortfall: float) -> bool:
    return model.admissible(plan) and model.year(plan, t).shortfall <= allowed_shortfall
