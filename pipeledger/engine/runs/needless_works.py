"""Dropping the works that a plan's own evidence shows to be needless.

A search may end, or be stopped, with a work without which nothing more fails and the total is
lower. So the evidence is gathered before the verdict, and again after any drop.
"""

import time
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from typing import NamedTuple

from pipeledger.engine.evaluation.costs.energy import lift_of
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.standby import is_standby, pumps_listed
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runs.evidence import Subject, WorkExplainer
from pipeledger.engine.runs.gathering import Gatherer
from pipeledger.engine.runtime.clock import Progress
from pipeledger.engine.search.core.steps import Step
from pipeledger.store.events import Alternative, WorkExplained
from pipeledger.store.terms import Action, StepKind

# Checking drops in every year, and gathering the evidence again, against gathering it once.
_TIME_TO_DROP_IN_A_CITY = 4

_Evidence = dict[Subject, WorkExplained]


class ExplainedPlan(NamedTuple):
    """Some works, and the evidence for each of them."""

    works: tuple[Work, ...]
    evidence: list[WorkExplained]


def without_needless_works(
    problem: Problem, works: Sequence[Work], kept: Sequence[Work], deadline: float
) -> Generator[Progress, None, ExplainedPlan]:
    """The plan less its needless works, other than those that must be `kept`.

    The `deadline` hurries the evidence. Drops are left out for it only where each would take many
    of a city's runs.
    """
    explainer = WorkExplainer(problem, works)
    gatherer = Gatherer(explainer)
    with gatherer.kept_open():
        while True:
            began = time.monotonic()
            evidence = yield from _gathered(gatherer, explainer, deadline)
            needless = _needless_in(explainer, evidence, kept)
            if not _has_time_to_drop(explainer, deadline, began):
                return ExplainedPlan(tuple(explainer.works), list(evidence.values()))
            left = yield from _after_safe_drops(explainer, needless)
            if left is explainer:
                break
            explainer = left
    # These seemed needless to a lean check, and a thorough one has shown what fails without them.
    for subject in needless:
        without = explainer.thoroughly_without(subject)
        evidence[subject] = evidence[subject].model_copy(update={"without": without})
    return ExplainedPlan(tuple(explainer.works), list(evidence.values()))


def dropping_step(problem: Problem, works: Sequence[Work], energy_before: float) -> Step:
    """The step to the works that are left.

    A pumped source's head and energy follow the works. The network's own pumps keep the search's
    figure, since running every year again would take as long as the verdict.
    """
    note = "works that the evidence shows to be needless are dropped"
    step = Step(StepKind.TRIM, works, note=note, energy=energy_before)
    if problem.source_at(problem.years) is None:
        return step
    evaluator = Evaluator(problem)
    energy = evaluator.evaluate(works).energy
    last_year, _ = evaluator.judged_year(Timeline(problem, works), problem.years)
    state = last_year.network.snapshots[0]
    return replace(step, energy=energy, head=state.source_head, lift=lift_of(problem, state))


def _gathered(
    gatherer: Gatherer, explainer: WorkExplainer, deadline: float
) -> Generator[Progress, None, _Evidence]:
    """In half of the time that is left, since it may have to be gathered again."""
    events = []
    for item in gatherer.events(explainer, (time.monotonic() + deadline) / 2):
        if isinstance(item, Progress):
            yield item
        elif isinstance(item, WorkExplained):
            events.append(item)
    return dict(zip(explainer.subjects, events, strict=True))


def _has_time_to_drop(explainer: WorkExplainer, deadline: float, gathering_began: float) -> bool:
    now = time.monotonic()
    needed = _TIME_TO_DROP_IN_A_CITY * (now - gathering_began)
    return explainer.budget.can_spare_solves or now + needed < deadline


def _saving_of(explainer: WorkExplainer, alternative: Alternative | None) -> float:
    """What the objective gains by an alternative, or 0 if anything more fails."""
    if alternative is None or alternative.failure:
        return 0.0
    return max(-explainer.problem.objective.weight * (alternative.cost_change or 0.0), 0.0)


def _needless_in(
    explainer: WorkExplainer, evidence: _Evidence, kept: Sequence[Work]
) -> list[Subject]:
    """The greatest saving first. A note on a work names a rule that holds it, such as a pin."""
    kept_subjects = {Subject(work.t, work.asset) for work in kept}
    needless = [
        subject
        for subject, found in evidence.items()
        if _saving_of(explainer, found.without)
        and not found.note
        and subject not in kept_subjects
        and all(_may_go(explainer, work) for work in explainer.works_of(subject))
    ]
    return sorted(needless, key=lambda subject: -_saving_of(explainer, evidence[subject].without))


def _may_go(explainer: WorkExplainer, work: Work) -> bool:
    problem = explainer.problem
    if work.status:
        return False
    if work.action == Action.NEW:
        return problem.spec.layout is not None
    kind = EQUIPMENT_KINDS.get(work.action)
    if kind and kind.joins_station and not kind.replaces_site:
        # A generator lists added pumps by IDs that depend on how many there are.
        fed = {pump for one in filter(is_standby, explainer.works) for pump in pumps_listed(one)}
        return fed <= problem.network.link_number.keys()
    return True


def _after_safe_drops(
    explainer: WorkExplainer, needless: Sequence[Subject]
) -> Generator[Progress, None, WorkExplainer]:
    """Each drop is checked as leanly as the evidence was, and then all of them in every year.

    Only if that fails is each checked in every year, which can take far longer.
    """
    for check in (WorkExplainer.without, WorkExplainer.thoroughly_without):
        left = yield from _after_drops(explainer, needless, check)
        if left is not explainer and not _fails_more(left, explainer):
            return left
    return explainer


def _after_drops(
    explainer: WorkExplainer,
    needless: Sequence[Subject],
    check: Callable[[WorkExplainer, Subject], Alternative],
) -> Generator[Progress, None, WorkExplainer]:
    """One at a time, since each of two works may be needless only while the other is there."""
    for done, subject in enumerate(needless):
        yield Progress("Dropping needless works", done, len(needless))
        if _saving_of(explainer, check(explainer, subject)):
            explainer = explainer.for_other_works(explainer.plan_without(subject))
    return explainer


def _fails_more(after: WorkExplainer, before: WorkExplainer) -> bool:
    """Whether the verdict on some year would blame the drops for a failure."""
    first = min(work.t for work in set(before.works) - set(after.works))
    years = range(after.problem.years, first - 1, -1)
    return any(after.fails_more_than(before, t) for t in years)
