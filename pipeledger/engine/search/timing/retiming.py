"""The best years for a given set of works, found as the best order in which to build them.

In a given order, each work is due in the first year that the works before it cannot carry. Moving
one work in the order therefore retimes all the others at once, which single moves in time cannot
do for works that only help together, such as the pipes of one new route.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.runtime.schedule import annealing
from pipeledger.engine.search.timing.dated_options import DatedOption, OptionPlan
from pipeledger.engine.search.timing.deferring import within_means
from pipeledger.engine.search.timing.effort import most_sequences_tried, worth_resequencing
from pipeledger.engine.search.timing.model import PlanModel

# The first temperature, as a share of the cost of the works.
_HOTTEST = 0.004
# Trying so many orders counts as much effort as one solve.
_TRIES_PER_SOLVE = 8
# A try moves a run of neighbouring works, whose length is one of these.
_RUN_LENGTHS = (1, 1, 1, 2, 3)
# The chance that the run stops at each further place.
_STOP_CHANCE = 0.3


def retimed(
    model: PlanModel,
    plan: OptionPlan,
    works: Sequence[DatedOption],
    effort: float,
    rng: np.random.Generator,
    clock: Clock,
) -> OptionPlan:
    """Anneal the order of some of a plan's works, for about `effort` solves.

    The result assumes that years only get harder, so the caller must check it.
    """
    order = _movable(model, plan, works)
    if not worth_resequencing(len(order)):
        return plan
    # Shuffled first, so that the works of one year start in a random order.
    shuffled = [order[i] for i in rng.permutation(len(order))]
    order = sorted(shuffled, key=lambda planned: planned.t)
    scheduler = _Scheduler(model, others=plan.edited(order))
    began = model.effort
    current = best = scheduler.schedule(order)
    hottest = _HOTTEST * model.works_cost(sorted(order))

    def share_done(tries: int) -> float:
        of_effort = (model.effort - began + tries / _TRIES_PER_SOLVE) / effort
        return max(of_effort, tries / most_sequences_tried(len(order)))

    for allowance in annealing(hottest, share_done, rng, clock):
        candidate = scheduler.schedule(_with_run_moved(current.order, rng))
        if candidate.cost <= current.cost + allowance:
            current = candidate
            if current.cost < best.cost:
                best = current
    return best.plan


def _movable(model: PlanModel, plan: OptionPlan, works: Sequence[DatedOption]) -> list[DatedOption]:
    """The works that are alone on their pipe, have no fixed year, and do not pay for themselves."""
    works_on = Counter(planned.decision for planned in plan)
    return [
        planned
        for planned in works
        if works_on[planned.decision] == 1
        and not model.dated[planned.decision]
        and model.works_cost([planned]) > 0
    ]


def _with_run_moved(order: list[DatedOption], rng: np.random.Generator) -> list[DatedOption]:
    start = int(rng.integers(len(order)))
    end = start + int(rng.choice(_RUN_LENGTHS))
    run = order[start:end]
    rest = order[:start] + order[end:]
    direction = rng.choice([-1, 1])
    distance = rng.geometric(_STOP_CHANCE)
    place = int(np.clip(start + direction * distance, 0, len(rest)))
    return [*rest[:place], *run, *rest[place:]]


class _Schedule(NamedTuple):
    """The plan for an order. It costs infinity if the means make some work later than it is due."""

    order: list[DatedOption]
    plan: OptionPlan
    cost: float


class _Scheduler:
    """Gives years to works in a given order, on top of `others`, which stay as they are."""

    def __init__(self, model: PlanModel, others: OptionPlan) -> None:
        self.model = model
        self.others = others
        self._first_failures: dict[frozenset[DatedOption], int] = {}

    def schedule(self, order: list[DatedOption]) -> _Schedule:
        model = self.model
        due = self.others.edited(add=self._when_due(order))
        fitted = within_means(model, due)
        due_in = {planned.decision: planned.t for planned in due}
        in_time = all(planned.t <= due_in[planned.decision] for planned in fitted)
        if len(fitted) == len(due) and in_time:
            return _Schedule(order, fitted, model.works_cost(fitted))
        return _Schedule(order, fitted, np.inf)

    def _when_due(self, order: list[DatedOption]) -> list[DatedOption]:
        """The works in their years. One that is never due goes, unless every plan must have it."""
        model = self.model
        due = []
        t = model.years[0]
        for i, planned in enumerate(order):
            needed_in = self._first_failing_year(frozenset(order[:i]), guess=t)
            t = max(t, needed_in, int(model.space.built_in[planned.decision]))
            if t <= model.last or model.required[planned.decision]:
                due.append(planned._replace(t=min(t, model.last)))
        return due

    def _first_failing_year(self, built: frozenset[DatedOption], guess: int) -> int:
        """The first year that some works cannot carry, or the one after the last."""
        if built not in self._first_failures:
            self._first_failures[built] = self._search_from(built, min(guess, self.model.last))
        return self._first_failures[built]

    def _search_from(self, built: frozenset[DatedOption], t: int) -> int:
        if self._fails(built, t):
            while t > self.model.years[0] and self._fails(built, t - 1):
                t -= 1
            return t
        t += 1
        while t <= self.model.last and not self._fails(built, t):
            t += 1
        return t

    def _fails(self, built: frozenset[DatedOption], t: int) -> bool:
        in_service = (planned._replace(t=min(planned.t, t)) for planned in built)
        return bool(self.model.year(self.others.edited(add=in_service), t).shortfall)
