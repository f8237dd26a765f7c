"""The reactive policy: each year, mend that year's shortfall, with no thought for the next."""

from collections.abc import Generator, Iterator
from typing import NamedTuple, TypeAlias

from pipeledger.engine.optimisation.greedy import SAME_SHORTFALL
from pipeledger.engine.optimisation.journal import Journal, step_facts
from pipeledger.engine.planning.mending import Mended, Mender
from pipeledger.engine.planning.model import DatedOption, Plan, PlanModel, edited
from pipeledger.engine.planning.timing import price_of
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.runtime.clock import Clock
from pipeledger.store.events import StepTaken
from pipeledger.store.terms import StepKind

# So many of the cases that fail, worst first, are taken in before a year is mended again.
_CASES_ADDED_AT_ONCE = 3


class Trimmed(NamedTuple):
    """The plan after one of year t's works was undone or made smaller."""

    plan: Plan
    t: int


class YearEnded(NamedTuple):
    """The plan when nothing more is to be done in a year."""

    plan: Plan


ReactiveUpdate: TypeAlias = Mended | Trimmed | YearEnded


def reactive_plan(model: PlanModel, plan: Plan, clock: Clock) -> Iterator[ReactiveUpdate]:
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
            failing = _other_failing_cases(model, plan, t)
            if not failing or clock.expired:
                break
            model.forget([*model.cases, *failing[:_CASES_ADDED_AT_ONCE]])
        yield YearEnded(plan)


def record_update(journal: Journal, model: PlanModel, update: Mended | Trimmed) -> StepTaken:
    """A change to the plan as the journal's next step.

    A mending step has no cost of energy, since only its own year was solved.
    """
    works = model.works(update.plan)
    if isinstance(update, Trimmed):
        return journal.step(StepKind.TRIM, works, year=model.problem.start_year + update.t)
    facts = step_facts(update.space, update.change)
    return journal.step(
        StepKind.MEND,
        works,
        energy=0.0,
        shortfall=facts["shortfall"],
        gain=facts["gain"],
        gradient=facts["gradient"],
        candidates=facts["candidates"],
        year=facts.get("year"),
        node=facts.get("node"),
        condition=facts.get("condition"),
        pressure_before=facts.get("pressure_before"),
        pressure_after=facts.get("pressure_after"),
        head=facts.get("head"),
        lift=facts.get("lift"),
    )


def _other_failing_cases(model: PlanModel, plan: Plan, t: int) -> list[int]:
    """The cases that fail in year t and that the model does not yet solve, worst first."""
    every_case = range(len(model.problem.cases(model.last)))
    if len(every_case) <= len(model.cases):
        return []
    states = model.states(plan, t, every_case)
    failing = [i for i, state in enumerate(states) if state.shortfall and i not in model.cases]
    return sorted(failing, key=lambda i: -states[i].shortfall)


def _trim_year(model: PlanModel, plan: Plan, t: int) -> Generator[Trimmed, None, Plan]:
    """Undo or shrink the year's own works that its later ones made needless, dearest first."""
    own = [planned for planned in plan if planned.t == t and not model.required[planned.decision]]
    for planned in sorted(own, key=lambda planned: -price_of(model, planned)):
        plan = yield from _trim_work(model, plan, planned)
    return plan


def _trim_work(
    model: PlanModel, plan: Plan, planned: DatedOption
) -> Generator[Trimmed, None, Plan]:
    """Do without one work or, failing that, shrink it by a size and try again."""
    t = planned.t
    while True:
        allowed_shortfall = model.score(plan, t).shortfall * SAME_SHORTFALL
        without = edited(plan, [planned])
        if _will_do(model, without, t, allowed_shortfall):
            yield Trimmed(without, t)
            return without
        _, next_down = model.space.beside_option(planned.decision, planned.option)
        smaller = planned._replace(option=next_down)
        shrunk = edited(without, add=[smaller])
        if next_down <= KEPT or not _will_do(model, shrunk, t, allowed_shortfall):
            return plan
        yield Trimmed(shrunk, t)
        plan = shrunk
        planned = smaller


def _will_do(model: PlanModel, plan: Plan, t: int, allowed_shortfall: float) -> bool:
    return model.admissible(plan) and model.score(plan, t).shortfall <= allowed_shortfall
