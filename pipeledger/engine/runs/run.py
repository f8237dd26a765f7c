"""Whole runs as streams of events: decide, judge, explain."""

import time
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.triggers import Course, Strategy
from pipeledger.engine.problem.plan import Plan
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.sampling import spreads_of
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runs.changes import Carried, change_events
from pipeledger.engine.runs.conclusion import Beyond, Evidence, conclude
from pipeledger.engine.runs.needless_works import dropping_step, without_needless_works
from pipeledger.engine.runs.pacing import Pacer
from pipeledger.engine.runs.safety_events import assessment_of, trigger_events
from pipeledger.engine.runs.step_events import StepRecorder
from pipeledger.engine.runs.year_events import network_event
from pipeledger.engine.runtime.clock import Progress, TimeLimit
from pipeledger.engine.runtime.stream import EventStream
from pipeledger.engine.search.core.method import Decision, Method, Proposal, SearchSettings, Task
from pipeledger.engine.search.core.steps import Step
from pipeledger.engine.search.core.works_scorer import VerdictScorer
from pipeledger.engine.search.equipment.equipper import decided
from pipeledger.engine.search.futures.aim import Safety
from pipeledger.engine.search.futures.candidates import Candidates
from pipeledger.engine.search.futures.search import safe_plan
from pipeledger.engine.search.futures.severity import FUTURES_THAT_BIND
from pipeledger.engine.search.futures.steadiness import decided_steadily
from pipeledger.store.events import Event, WorkRecord, YearAssessed
from pipeledger.store.terms import RunKind, StepKind, StopReason


@dataclass(frozen=True)
class Fork:
    """What a branch inherits. A run that is no branch has the empty fork.

    `past` has the years before the fork as they were recorded, and `committed` the works that were
    built or ordered in them. `steps` counts the parent's steps so far. `start` is its design at
    that step, and `final` its result, which an `unchanged` branch may adopt as it is. A rebase
    has the plan that it has `carried` over, and changes that as little as is worth it. Either
    keeps the names of the projects among the `earlier` works.
    """

    past: tuple[YearAssessed, ...] = ()
    committed: tuple[Work, ...] = ()
    steps: int = 0
    start: tuple[Work, ...] | None = None
    final: tuple[Work, ...] = ()
    unchanged: bool = False
    has_network: bool = False
    carried: Carried | None = None
    earlier: tuple[WorkRecord, ...] = ()


@dataclass(frozen=True)
class Brief:
    """How a run is to be decided. A `scheduler` tries its sampled futures on a Dask cluster."""

    method: Method
    settings: SearchSettings
    safety: Safety = field(default_factory=Safety)
    scheduler: str | None = None


def decide(
    problem: Problem, brief: Brief, time_limit: TimeLimit, fork: Fork | None = None
) -> EventStream:
    """A run whose works a method chooses.

    What does not suit the study is refused at once, before there is anything to record.
    """
    method = brief.method
    method.check_suits(method.view_of(problem))
    scenarios = brief.safety.scenarios_of(problem)
    if brief.safety.reliability is not None:
        spreads_of(problem)
    fork = fork or Fork()
    task = Task(
        problem=problem,
        settings=brief.settings,
        time_limit=time_limit,
        first=problem.recipe.decided_in,
        committed=fork.committed,
        start=fork.start,
        earlier=fork.final,
    )
    return _decided(task, brief, scenarios, fork)


def judge(
    problem: Problem,
    works: Sequence[Work],
    explain: bool = True,
    earlier: Sequence[WorkRecord] = (),
) -> EventStream:
    """A run whose works are given. They keep the projects and estimates of the `earlier` ones."""
    return follow(problem, Strategy(tuple(works)), explain, earlier)


def follow(
    problem: Problem, strategy: Strategy, explain: bool = True, earlier: Sequence[WorkRecord] = ()
) -> EventStream:
    """A run whose works are those that a strategy comes to build in the problem's future."""
    yield network_event(problem)
    evaluator = Evaluator(problem)
    course = _played_out(evaluator, strategy)
    yield StepRecorder(problem, method="").start(course.works)
    beyond = Beyond(events=list(trigger_events(course)), earlier=earlier)
    yield from conclude(evaluator, course.works, explain=explain, beyond=beyond)


def _played_out(evaluator: Evaluator, strategy: Strategy) -> Course:
    course = Course(evaluator, strategy)
    if strategy.triggers:
        course.evaluation()
    return course


def _decided(task: Task, brief: Brief, scenarios: Mapping[str, Problem], fork: Fork) -> EventStream:
    """The method is spared what it cannot mend or cannot see. The verdict is spared nothing."""
    problem = task.problem
    if not fork.has_network:
        yield network_event(problem)
    evaluator = Evaluator(problem)
    recorder = StepRecorder(problem, brief.method.name, fork.steps)
    pacer = Pacer(task, evaluator, _futures_checked(brief.safety))
    task = pacer.task
    old = fork.carried.works if fork.carried else None
    as_foreseen = fork.carried.as_foreseen if fork.carried else None

    # A rebase has weighed each of the older plan's works against the penalty for changing it.
    kept = (*task.committed, *(old or ()))
    if brief.safety:
        candidates = Candidates(brief.method, task, scenarios, old, as_foreseen)
        plan = yield from recorder.follow(safe_plan(candidates, brief.safety, brief.scheduler))
        chosen = plan.chosen
        evidence = None
        # A reliability was measured with all the works, in more futures than the evidence has.
        if brief.safety.reliability is None:
            decision, evidence = yield from _explained(
                chosen.decision, chosen.problem, kept, pacer, recorder
            )
            chosen = chosen._replace(decision=decision, strategy=Strategy(decision.proposal.works))
            plan = plan._replace(chosen=chosen)
        course = _played_out(evaluator, chosen.strategy)
        stopped = chosen.decision.proposal.stopped or plan.stopped
        proposal = Proposal(tuple(course.works), stopped=stopped)
        decision = chosen.decision._replace(proposal=proposal)
        yield from recorder.arrive_at(course.works, "the plan in the study's own future")
        assessed, failures = assessment_of(plan, brief.safety, scenarios)
        events = [*trigger_events(course, plan.tried), assessed]
        beyond = Beyond(events, failures, chosen.problem, chosen.strategy.works, evidence)
    else:
        method = brief.method
        if old is None:
            steps = decided(method, task)
        else:
            steps = decided_steadily(method, old, task, as_foreseen is not None)
        decision = yield from recorder.follow(
            pacer.paced(steps, lambda: _if_timed(recorder.works, problem, method))
        )
        yield from recorder.arrive_at(decision.proposal.works, "the method's result")
        if fork.unchanged and fork.final:
            decision = yield from _no_worse_than_parent(decision, evaluator, recorder, fork)
        decision, evidence = yield from _explained(decision, problem, kept, pacer, recorder)
        beyond = Beyond(evidence=evidence)
    if fork.carried is not None:
        works_told = beyond.works or decision.proposal.works
        changes = change_events(beyond.problem or problem, fork.carried, works_told)
        beyond = beyond._replace(events=[*beyond.events, *changes])
    works = _by_asset_and_year(decision.proposal.works)
    beyond = beyond._replace(earlier=fork.earlier)
    yield from conclude(
        evaluator, works, fork.past, decision, beyond=beyond, time_limit=task.time_limit
    )


def _explained(
    decision: Decision, problem: Problem, kept: Sequence[Work], pacer: Pacer, recorder: StepRecorder
) -> Generator[Event | Progress, None, tuple[Decision, Evidence | None]]:
    """The decision less its needless works, and the evidence for the rest.

    A run that was cancelled keeps its works as they stood.
    """
    proposal = decision.proposal
    if proposal.stopped is StopReason.CANCELLED:
        return decision, None
    began = time.monotonic()
    deadline = pacer.deadline_for_evidence(is_advised=bool(decision.task.problem.recipe.given_up))
    works, events = yield from without_needless_works(
        problem, _by_asset_and_year(proposal.works), kept, deadline
    )
    if set(works) != set(proposal.works):
        yield recorder.step(dropping_step(recorder.problem, works, recorder.energy))
        decision = decision._replace(proposal=Proposal(works, stopped=proposal.stopped))
    return decision, Evidence(events, began)


def _by_asset_and_year(works: Sequence[Work]) -> list[Work]:
    return sorted(works, key=lambda work: (work.asset, work.t))


def _no_worse_than_parent(
    decision: Decision, evaluator: Evaluator, recorder: StepRecorder, fork: Fork
) -> Generator[Event, None, Decision]:
    best = VerdictScorer(evaluator).best_of([decision.proposal.works, fork.final])
    if best.plan == Plan(decision.proposal.works):
        return decision
    note = "the parent's result, which is better"
    yield recorder.step(Step(StepKind.ADOPT, fork.final, energy=best.running_cost, note=note))
    return decision._replace(proposal=Proposal(fork.final, stopped=decision.proposal.stopped))


def _if_timed(works: list[Work], problem: Problem, method: Method) -> list[Work]:
    """A plan's first design, all in one year, says little of what its evidence will take."""
    chooses_years = method.command == RunKind.PLAN and problem.years > 0
    return [] if chooses_years and len({work.t for work in works}) == 1 else works


def _futures_checked(safety: Safety) -> int:
    """About how many the evidence is gathered in."""
    return 1 + len(safety.across) + (FUTURES_THAT_BIND if safety.reliability else 0)
