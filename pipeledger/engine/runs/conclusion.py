"""The final check that every run ends with: each year and condition solved from a cold start, and recorded."""

from collections.abc import Sequence
from dataclasses import dataclass

from pipeledger.engine.evaluation.diagnosis import causes, extended_check, warnings_of
from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.paths import Paths
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.optimisation.journal import EventStream
from pipeledger.engine.problem.works import Work, by_pipe
from pipeledger.engine.runs.evidence import WorkExplainer
from pipeledger.engine.runs.year_events import state_events, work_event, year_event
from pipeledger.engine.runtime.attempt_pool import AttemptPool
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.store.events import ExtendedPeriodChecked, RunFinished

_EXPLAINED_AT_ONCE = 8


@dataclass(frozen=True)
class Ending:
    """Years before `first` are inherited, and not recorded again."""

    first: int = 0
    explain: bool = True
    optimised: bool = False
    proven_optimal: bool = False
    stopped: str | None = None


def conclude(hydraulics: Hydraulics, works: Sequence[Work], ending: Ending) -> EventStream:
    problem, on_pipe = hydraulics.problem, by_pipe(works)
    timeline, warnings, checks = (
        Timeline(hydraulics, works),
        dict[str, str](),
        list[ExtendedPeriodChecked](),
    )
    for year in timeline.run():
        warnings = warnings_of(hydraulics, year.states[0]) | warnings
        if problem.start_year + year.t in problem.spec.limits.extended_period:
            checks.append(extended_check(hydraulics, year.states[0]))
        if year.t >= ending.first:
            for work in year.works:
                yield work_event(
                    problem, work, [other for other in on_pipe[work.pipe] if other.t < work.t]
                )
            yield from state_events(problem, year)
            yield year_event(problem, year)
        yield Progress("Checking each year", year.t + 1, problem.years + 1)
    yield from checks
    totals = timeline.totals()
    failures = [*totals.failures, *(failure for check in checks for failure in check.failures)]
    if problem.spec.layout and (
        lacking := Paths(problem).failure(
            problem.pipework(works, problem.years).absent, problem.start_year
        )
    ):
        failures.append(lacking)
    failures.sort(key=lambda failure: failure.year)
    advice = (
        list(causes(hydraulics, works, totals.failures, bool(ending.stopped)))
        if totals.failures and ending.optimised
        else []
    )
    if ending.explain:
        yield from _explanations(WorkExplainer(problem, works))
    yield RunFinished(
        feasible=not failures,
        capital=totals.capital,
        energy=totals.energy,
        bursts=totals.bursts,
        residual=totals.residual,
        total=totals.total,
        failures=failures,
        warnings=[*advice, *warnings.values()],
        proven_optimal=ending.proven_optimal and not failures,
        stopped=ending.stopped,
    )


def _explanations(explainer: WorkExplainer) -> EventStream:
    subjects, done = explainer.subjects, 0
    size = max(_EXPLAINED_AT_ONCE, len(subjects) // 60)
    batches = (subjects[at : at + size] for at in range(0, len(subjects), size))
    # Workers only pay for their start on the largest jobs.
    heavy = len(subjects) * len(explainer.problem.network.link_ids) > 1e6
    for events in AttemptPool(explainer, Clock(), alone_for=0.0 if heavy else 4.0).run(
        lambda: next(batches, None)
    ):
        yield from events or ()
        done += len(events or ())
        yield Progress("Gathering evidence", done, len(subjects))
