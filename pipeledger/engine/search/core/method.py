"""What a method is given and what it gives back, and the registry of methods."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.clock import Clock, TimeLimit
from pipeledger.engine.runtime.registry import Registry, unknown_name
from pipeledger.engine.search.core.features import Feature, features_of
from pipeledger.engine.search.core.steps import Steps
from pipeledger.errors import InputError
from pipeledger.store.terms import RunKind, StopReason


@dataclass(frozen=True)
class SearchSettings:
    """The planner's choices of how to search. `screening` forces the fast path on or off."""

    split: bool = False
    seed: int = 0
    effort: float = 1.0
    screening: bool | None = None


@dataclass(frozen=True)
class Task:
    """Decide the works from the year `first` on, on top of those that are `committed`.

    `start` is a design to carry on from, and `earlier` a finished plan that may be worth reusing.
    The last stage of a search goes on for `iteration_multiplier` times as long as its effort says.
    A method changes none of this. It opens a `Workspace` for what it needs to change.
    """

    problem: Problem
    settings: SearchSettings = SearchSettings()
    time_limit: TimeLimit = field(default_factory=TimeLimit)
    first: int = 0
    committed: tuple[Work, ...] = ()
    start: tuple[Work, ...] | None = None
    earlier: tuple[Work, ...] = ()
    iteration_multiplier: float = 1.0

    def until(self, clock: Clock) -> "Task":
        """The same task, to be done by a sooner deadline."""
        limit = replace(self.time_limit, deadline=clock.deadline, cutoff=clock.cutoff)
        return replace(self, time_limit=limit)


@dataclass(frozen=True)
class Proposal:
    """A method's plan, committed works included. Whether it holds is the evaluator's to say."""

    works: tuple[Work, ...]
    proven_optimal: bool = False
    stopped: StopReason | None = None


@dataclass(frozen=True)
class Method:
    """A way to choose works: `run` yields its steps, returns its plan, and does no I/O.

    `command` is `design` if it builds all at once, and `plan` if it chooses the years too. It
    refuses a study that has a feature that it `cannot` handle, or more than `most_links` links.
    """

    name: str
    summary: str
    run: Callable[[Task], Steps[Proposal]]
    command: RunKind = RunKind.DESIGN
    cannot: tuple[Feature, ...] = ()
    most_links: int | None = None

    def view_of(self, problem: Problem) -> Problem:
        """The problem that the method is given.

        One that cannot follow a network over time gets the peak hour for the network's own run.
        """
        if Feature.OVER_TIME in self.cannot and problem.has_runs:
            return problem.with_recipe(replace(problem.recipe, snapshots_only=True))
        return problem

    def check_suits(self, problem: Problem) -> None:
        """Raise an error that says why this method does not suit a study, and which others do."""
        if not self.cannot and self.most_links is None:
            return
        features = features_of(problem)
        objection = self._objection(problem, features)
        if objection is None:
            return
        place, reason = objection
        others = methods_of(self.command)
        suited = [other.name for other in others if not other._objection(problem, features)]
        raise InputError.at(
            place,
            f"`{self.name}` does not suit this study: {reason}. "
            f"Use --method {' or '.join(suited)}.",
        )

    def _objection(self, problem: Problem, features: set[Feature]) -> tuple[str, str] | None:
        for feature in self.cannot:
            if feature in features:
                return problem.study.place(*feature.key), feature.objection
        if self.most_links is not None and len(problem.network.link_ids) > self.most_links:
            return problem.study.place(
                "network"
            ), f"it is too slow beyond {self.most_links:,} links"
        return None


class Decision(NamedTuple):
    """The method that chose the works, what it was given, and what came of it."""

    method: Method
    task: Task
    proposal: Proposal


METHODS: Registry[Method] = Registry(
    "method",
    home=f"{__name__}:METHODS",
    built_in=[
        "pipeledger.engine.search.sizing.search:SEARCH",
        "pipeledger.engine.search.sizing.gradient:GRADIENT",
        "pipeledger.engine.search.classical.granados:GRANADOS",
        "pipeledger.engine.search.classical.nlp:NLP",
        "pipeledger.engine.search.classical.lp:LP",
        "pipeledger.engine.search.timing.planner:OPTIMAL",
        "pipeledger.engine.search.timing.reactive:REACTIVE",
    ],
)


def methods_of(command: RunKind) -> list[Method]:
    """The methods of `design` or of `plan`, the default first."""
    return [method for method in METHODS if method.command == command]


def method_for(command: RunKind, name: str) -> Method:
    """The method that a command was asked for. `plan` calls its methods policies."""
    known = {method.name: method for method in methods_of(command)}
    if name not in known:
        raise unknown_name("policy" if command == RunKind.PLAN else "method", name, list(known))
    return known[name]
