"""Whole runs as streams of events: decide, check, explain."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import import_module

from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.methods.task import Task
from pipeledger.engine.optimisation import greedy
from pipeledger.engine.optimisation.design_space import DesignSpace
from pipeledger.engine.optimisation.journal import EventStream, Journal
from pipeledger.engine.planning import planner
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runs.conclusion import Ending, conclude
from pipeledger.engine.runs.year_events import network_event
from pipeledger.engine.runtime.clock import Clock
from pipeledger.errors import InputError, suggestion

METHODS = ("search", "gradient", "granados", "nlp", "lp")
POLICIES = ("optimal", "reactive")


@dataclass(frozen=True)
class Request:
    """`method` is one of the methods, which design, or one of the policies, which plan."""

    method: str
    split: bool = False
    seed: int = 0
    effort: float = 1.0
    screening: bool | None = None


@dataclass(frozen=True)
class Fork:
    """What a branch inherits: the works before year `first`, and the parent's steps so far.

    `start` is the parent's state at the fork, and `final` its result. An `unchanged` branch may adopt that as it is.
    """

    first: int = 0
    past: Sequence[Work] = ()
    steps: int = 0
    start: list[Work] | None = None
    final: list[Work] = field(default_factory=list)
    unchanged: bool = False
    has_network: bool = False


def choose(name: str, known: tuple[str, ...], what: str) -> str:
    if name not in known:
        raise InputError(
            f"There is no {what} '{name}'.{suggestion(name, known)} Choose from {', '.join(known)}."
        )
    return name


def decide(
    problem: Problem, request: Request, clock: Clock, fork: Fork | None = None
) -> EventStream:
    """A method that does not suit the study refuses here, before there is anything to record."""
    fork = fork or Fork()
    space = DesignSpace.of(problem, fork.past, fork.first, range(fork.first, problem.years + 1))
    journal = Journal(problem, request.method, fork.steps)
    start = None if fork.start is None else space.choice_of(fork.start)
    task = Task(
        space,
        journal,
        clock.sooner(_time_to_conclude(space, clock)),
        request.split,
        request.seed,
        request.effort,
        start,
        request.screening,
    )
    if request.method == "reactive":
        steps = planner.reactive(task, fork.start or [])
    elif request.method == "optimal":
        steps = planner.optimal(task, fork.final or fork.start or [])
    else:
        method: Callable[[Task], EventStream] = getattr(
            import_module(f"pipeledger.engine.methods.{request.method}"), request.method
        )
        steps = method(task)
    return _story(task, steps, fork, designs=request.method in METHODS)


def assess(problem: Problem, works: Sequence[Work], explain: bool = True) -> EventStream:
    """Works that are given, not chosen."""
    yield network_event(problem)
    yield Journal(problem, "given").start(works)
    yield from conclude(Hydraulics(problem), works, Ending(explain=explain))


def _story(task: Task, steps: EventStream, fork: Fork, designs: bool) -> EventStream:
    hydraulics, journal = task.space.hydraulics, task.journal
    if not fork.has_network:
        yield network_event(task.space.problem)
    yield from steps
    if designs:
        yield from _confirm_cold(task)
    if fork.unchanged and fork.final:
        theirs, ours = (
            Timeline(hydraulics, works).totals() for works in (fork.final, journal.works)
        )
        if (bool(theirs.failures), theirs.total) < (bool(ours.failures), ours.total):
            yield journal.step(
                "adopt",
                fork.final,
                energy=theirs.energy,
                note="the parent's result, which is cheaper",
            )
    reasons = task.clock.reasons
    stopped = "cancelled" if "cancelled" in reasons else reasons[0] if reasons else None
    yield from conclude(
        hydraulics, journal.works, Ending(fork.first, True, True, journal.proven_optimal, stopped)
    )


def _confirm_cold(task: Task) -> EventStream:
    """Valves can settle differently from a cold start than they did in the method's warm solves."""
    space, trial = task.space, task.journal.recorded
    if trial is None or trial.shortfall or space.network.is_passive:
        return
    space.always_cold = True
    if space.assess(trial.choice, trial.splits).shortfall:
        for step in greedy.mend(space, space.assess(trial.choice), Clock()):
            yield task.journal.design_step(space, step, note="mended after a cold check")


def _time_to_conclude(space: DesignSpace, clock: Clock) -> float:
    """A time limit covers the final check and the evidence too, so their share is set aside from a timed solve."""
    if not clock.allowed:
        return 0.0
    began = time.perf_counter()
    space.assess(space.cheapest(), cold=True)
    began, first = time.perf_counter(), time.perf_counter() - began
    space.assess(space.cheapest(), cold=True)
    solve = min(first, time.perf_counter() - began) / len(space.active)
    cases, new = len(space.problem.cases(space.first)), int(space.options.is_new.sum())
    works = new + min((len(space.options.members) - new) / 50, 200)
    per_work = 0.6 * cases if new > 1000 else 3 * cases * (1 + (len(space.years) > 1)) + 6
    return min(0.3 + solve * (len(space.years) * cases + works * per_work), 0.4 * clock.allowed)
