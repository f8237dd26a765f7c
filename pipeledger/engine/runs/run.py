"""Whole runs as streams of events: decide, judge, explain."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pipeledger.engine.equipping.equipper import decided
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.objective import OBJECTIVES
from pipeledger.engine.methods.method import Method, Proposal, SearchSettings, Task
from pipeledger.engine.optimisation.design_space import DesignSpace
from pipeledger.engine.optimisation.steps import Step
from pipeledger.engine.problem.cases import Case
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work, on_pipes
from pipeledger.engine.runs.conclusion import conclude
from pipeledger.engine.runs.step_events import StepRecorder
from pipeledger.engine.runs.year_events import network_event
from pipeledger.engine.runtime.clock import TimeLimit
from pipeledger.engine.runtime.evidence_effort import solves_to_conclude
from pipeledger.engine.runtime.stream import EventStream
from pipeledger.store.events import YearAssessed
from pipeledger.store.terms import StepKind

_SOLVES_TIMED = 3
_INCIDENT_OVERHEAD = 0.015
_SECONDS_THAT_NEED_NO_REPEAT = 0.5
_SECONDS_TO_SEAL = 0.3  # for writing the last events
_MOST_TIME_TO_CONCLUDE = 0.4  # as a share of the time limit


@dataclass(frozen=True)
class Fork:
    """What a branch inherits. A run that is no branch has the empty fork.

    `past` has the years before the fork as they were recorded, and `committed` the works that were
    built or ordered in them. `steps` counts the parent's steps so far. `start` is its design at
    that step, and `final` its result, which an `unchanged` branch may adopt as it is.
    """

    past: tuple[YearAssessed, ...] = ()
    committed: tuple[Work, ...] = ()
    steps: int = 0
    start: tuple[Work, ...] | None = None
    final: tuple[Work, ...] = ()
    unchanged: bool = False
    has_network: bool = False


def decide(
    problem: Problem,
    method: Method,
    settings: SearchSettings,
    time_limit: TimeLimit,
    fork: Fork | None = None,
) -> EventStream:
    """A run whose works a method chooses.

    A method that does not suit the study refuses at once, before there is anything to record.
    """
    method.check_suits(method.view_of(problem))
    fork = fork or Fork()
    task = Task(
        problem=problem,
        settings=settings,
        time_limit=time_limit,
        objective=method.objective,
        first=len(fork.past),
        committed=fork.committed,
        start=fork.start,
        earlier=fork.final,
    )
    return _decided(problem, method, task, fork)


def judge(problem: Problem, works: Sequence[Work], explain: bool = True) -> EventStream:
    """A run whose works are given."""
    yield network_event(problem)
    yield StepRecorder(problem, method="").start(works)
    yield from conclude(Evaluator(problem), works, explain=explain)


def _decided(problem: Problem, method: Method, task: Task, fork: Fork) -> EventStream:
    """The method is spared what it cannot mend or cannot see. The verdict is spared nothing."""
    if not fork.has_network:
        yield network_event(problem)
    evaluator = Evaluator(problem, OBJECTIVES[task.objective])
    recorder = StepRecorder(problem, method.name, fork.steps)
    task = _with_time_to_conclude(task, evaluator)
    decision = yield from recorder.follow(decided(method, task))
    proposal = decision.proposal
    if fork.unchanged and fork.final:
        score = evaluator.objective.score
        parents = evaluator.evaluate(fork.final)
        if score([parents]).beats(score([evaluator.evaluate(proposal.works)])):
            note = "the parent's result, which is better"
            yield recorder.step(Step(StepKind.ADOPT, fork.final, energy=parents.energy, note=note))
            proposal = Proposal(fork.final, stopped=proposal.stopped)
    works = sorted(proposal.works, key=lambda work: (work.asset, work.t))
    yield from conclude(evaluator, works, fork.past, decision._replace(proposal=proposal))


def _with_time_to_conclude(task: Task, evaluator: Evaluator) -> Task:
    """A time limit covers the final check and the evidence too, so their time is set aside."""
    limit = task.time_limit
    if limit.seconds is None:
        return task
    space = DesignSpace(evaluator, on_pipes(task.committed), task.first)
    solves = solves_to_conclude(
        years=len(space.years),
        cases=_weight_of(task.problem.cases(task.first)),
        new_pipes=int(space.options.is_new.sum()),
        old_pipes=int((~space.options.is_new).sum()),
        offers=len(task.problem.offers),
    )
    needed = _SECONDS_TO_SEAL + solves * _seconds_per_solve(space)
    reserved = min(needed, _MOST_TIME_TO_CONCLUDE * limit.seconds)
    return replace(task, time_limit=replace(limit, deadline=limit.deadline - reserved))


def _weight_of(cases: Sequence[Case]) -> float:
    """An incident costs its share of the run that it interrupts, and a little more."""
    shares = (
        _INCIDENT_OVERHEAD + (case.seconds or 0) / (case.during.seconds or 1)
        if case.during
        else 1.0
        for case in cases
    )
    return sum(shares)


def _seconds_per_solve(space: DesignSpace) -> float:
    """The quickest of a few cold solves: the first fills caches, and any can be held up."""
    timings = []
    for _ in range(_SOLVES_TIMED):
        began = time.perf_counter()
        space.assess(space.cheapest(), cold=True)
        timings.append(time.perf_counter() - began)
        if timings[-1] > _SECONDS_THAT_NEED_NO_REPEAT:
            break
    return min(timings) / len(space.active)
