"""How every run ends: the evaluator judges each year from a cold start, and that is recorded."""

import time
from collections.abc import Generator, Sequence
from enum import Enum
from operator import attrgetter
from typing import NamedTuple

from pipeledger.engine.evaluation.costs.energy import Energy
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.outcomes import YearOutcome
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runs import advice, safeguards, unmet
from pipeledger.engine.runs.coverage import Disagreement, warning_of, what_is_checked
from pipeledger.engine.runs.doing_nothing import with_no_works
from pipeledger.engine.runs.equipment_advice import equipment_that_would_mend
from pipeledger.engine.runs.gathering import evidence_events
from pipeledger.engine.runs.next_step import next_steps
from pipeledger.engine.runs.pacing import overrun_of
from pipeledger.engine.runs.programme_events import programme_events
from pipeledger.engine.runs.shortages import Shortage, shortage_behind
from pipeledger.engine.runs.verdict import judged_years
from pipeledger.engine.runs.year_events import criticality_events, work_events
from pipeledger.engine.runtime.clock import Progress, TimeLimit
from pipeledger.engine.runtime.stream import EventStream
from pipeledger.engine.search.core.method import Decision
from pipeledger.engine.search.equipment.supply.planner import seeks_service
from pipeledger.store.events import (
    BacklogFound,
    BudgetsCompared,
    Event,
    Failure,
    RunFinished,
    WorkBuilt,
    WorkRecord,
    YearAssessed,
)


class Evidence(NamedTuple):
    """The evidence for a run's works, and when its gathering `began`, by `time.monotonic`."""

    events: Sequence[Event]
    began: float


class Beyond(NamedTuple):
    """What a run has to record beyond its own future.

    `events` follow the evidence, and `failures` count in the verdict. The evidence is that of some
    `works` in a `problem`, if those are other than the run's own, unless it is given. Projects take
    their names from any `earlier` plan. A point of a front `is_chosen`, with whatever it lacks, and
    so gets no advice on how to mend that.
    """

    events: Sequence[Event] = ()
    failures: Sequence[Failure] = ()
    problem: Problem | None = None
    works: Sequence[Work] | None = None
    evidence: Evidence | None = None
    earlier: Sequence[WorkRecord] = ()
    is_chosen: bool = False


class _Check(NamedTuple):
    """What the years showed. Each kind of doubt is told of the first year that has it."""

    outcomes: list[YearOutcome]
    disagreements: list[Disagreement]
    doubts: dict[Enum, str]
    excused: list[safeguards.Breach]


_NOTHING_BEYOND = Beyond()
_NO_LIMIT = TimeLimit()


def conclude(
    evaluator: Evaluator,
    works: Sequence[Work],
    past: Sequence[YearAssessed] = (),
    decision: Decision | None = None,
    explain: bool = True,
    beyond: Beyond = _NOTHING_BEYOND,
    time_limit: TimeLimit = _NO_LIMIT,
) -> EventStream:
    """The years, the evidence and the totals.

    A branch inherits its `past` years, so they are not recorded again, and count as recorded.
    """
    began = beyond.evidence.began if beyond.evidence else time.monotonic()
    problem = evaluator.problem
    built = work_events(problem, works, beyond.earlier)
    outcomes, disagreements, doubts, excused = yield from _checked(evaluator, works, built, past)
    evaluation = evaluator.summed(works, outcomes)
    failures = sorted([*evaluation.failures, *beyond.failures], key=attrgetter("year"))
    proposal = decision.proposal if decision else None
    causes = warning_of(disagreements)
    steps = []
    programme: list[Event] = []
    if explain:
        projects = _by_project(works, built)
        programme = yield from programme_events(
            problem, works, projects, decision, evaluation.failures, time_limit
        )
    # Where supply is short, the measures of service say what is left wanting.
    if decision is not None and not (beyond.is_chosen or seeks_service(problem)):
        shortage = _shortage_in(programme, failures) or shortage_behind(
            decision, failures, time_limit
        )
        causes += shortage.sentences
        causes += _left_by(decision, evaluator, shortage.failures_left, time_limit)
        if not beyond.failures:
            steps = next_steps(problem, works, evaluation.failures, shortage.enough)
    causes += unmet.failing_today(evaluator.hydraulics, decision.task if decision else None)
    causes += safeguards.warnings_of(excused, problem)
    causes += safeguards.followers_of(works, problem)
    causes += advice.delays(Timeline(problem, works))
    yield from criticality_events(problem)
    no_works = None
    if explain:
        no_works = with_no_works(evaluator, works, evaluation.failures)
        if beyond.evidence:
            yield from beyond.evidence.events
        else:
            yield from evidence_events(
                beyond.problem or problem, beyond.works or works, time_limit.deadline
            )
    yield from programme
    yield from beyond.events
    # A method's proof takes each pipe's cost to be its own, and in proportion to its length.
    is_proven = bool(proposal and proposal.proven_optimal) and problem.digging.is_plain
    yield RunFinished(
        feasible=not failures,
        capital=evaluation.capital,
        energy=evaluation.energy,
        bursts=evaluation.bursts,
        residual=evaluation.residual,
        total=evaluation.total,
        failures=failures,
        warnings=[*causes, *doubts.values(), *overrun_of(time_limit, began), *steps],
        proven_optimal=is_proven and not failures,
        stopped=proposal.stopped if proposal else None,
        checked=what_is_checked(problem, works),
        no_works=no_works,
    )


def _checked(
    evaluator: Evaluator,
    works: Sequence[Work],
    built: Sequence[WorkBuilt],
    past: Sequence[YearAssessed],
) -> Generator[Event | Progress, None, _Check]:
    problem = evaluator.problem
    check = _Check([], [], {}, [])
    for t, year in enumerate(judged_years(evaluator, works)):
        for doubt, text in year.doubts:
            check.doubts.setdefault(doubt, text)
        check.excused.extend(year.excused)
        if year.disagreement:
            check.disagreements.append(year.disagreement)
        if t < len(past):
            check.outcomes.append(_as_recorded(year.outcome, past[t]))
        else:
            outcome = evaluator.after_years(check.outcomes, year.outcome)
            check.outcomes.append(outcome)
            yield from (event for event in built if event.year == problem.start_year + t)
            for event in year.events:
                is_verdict = isinstance(event, YearAssessed)
                yield (
                    event.model_copy(update={"failures": outcome.failures}) if is_verdict else event
                )
        yield Progress("Checking each year", t + 1, problem.years + 1)
    return check


def _by_project(works: Sequence[Work], built: Sequence[WorkBuilt]) -> dict[int, list[Work]]:
    projects: dict[int, list[Work]] = {}
    for work, event in zip(works, built, strict=True):
        if event.work.project:
            projects.setdefault(event.work.project, []).append(work)
    return dict(sorted(projects.items()))


def _shortage_in(programme: Sequence[Event], failures: Sequence[Failure]) -> Shortage | None:
    """A backlog, or service against budget, already tells what more means would mend."""
    backlogs = [event for event in programme if isinstance(event, BacklogFound)]
    if not backlogs and not any(isinstance(event, BudgetsCompared) for event in programme):
        return None
    return Shortage([], () if all(one.mends_all for one in backlogs) else failures, {})


def _left_by(
    decision: Decision, evaluator: Evaluator, failures: Sequence[Failure], limit: TimeLimit
) -> list[str]:
    """What a method could not see, could not mend, or did not; and what would."""
    method, task, proposal = decision
    sentences = []
    if task.problem.recipe.snapshots_only:
        sentences.append(
            f"`{method.name}` cannot follow tanks and controls over time. It sized the pipes on "
            "snapshots, and the run only judges them. Use --method search or gradient."
        )
    sentences += unmet.out_of_reach(evaluator, task, failures)
    sentences += unmet.unmended(task, failures, bool(proposal.stopped))
    own = [failure for failure in failures if failure.future is None]
    return sentences + equipment_that_would_mend(evaluator.problem, decision, own, limit)


def _as_recorded(outcome: YearOutcome, recorded: YearAssessed) -> YearOutcome:
    """A year recorded under older rules keeps its costs, and fails if it fails under either."""
    return outcome._replace(
        energy=Energy(recorded.energy, recorded.energy_kwh),
        burst_cost=recorded.burst_cost,
        carbon_kg=outcome.carbon_kg if recorded.carbon_kg is None else recorded.carbon_kg,
        failures=recorded.failures or outcome.failures,
    )
