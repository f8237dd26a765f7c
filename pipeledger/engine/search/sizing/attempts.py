"""One attempt of `search`: a restart from new flows, or a walk through one region of a design.

Attempts run in worker processes, so what goes in and what comes out are small plain records.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Ints
from pipeledger.engine.runtime import effort
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core import greedy
from pipeledger.engine.search.core.critical_cases import CriticalCases
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.trial import Splits, Trial
from pipeledger.engine.search.sizing.growth import Grower
from pipeledger.engine.search.sizing.polishing import polished
from pipeledger.engine.search.sizing.restarts import Restarter, with_splits


class Attempt(NamedTuple):
    """What to try, from the design `choice`, solving the `active` cases of each year.

    Its random draws follow from the run's `seed` and its own `number`. A restart scales the
    resistances by log-normal factors with σ = `spread`, and is made whole only if its relaxation
    costs at most `finish_below`. A `hasty` one only rounds its result, to have a fair design soon.
    One that `grows` makes a design afresh (see `growth`), with noise of that σ. One that
    `keeps_layout` omits the pipes that `choice` does, and no others.
    """

    seed: int
    number: int
    choice: Ints
    active: CriticalCases
    restart: bool = True
    spread: float = 0.0
    finish_below: float = np.inf
    hasty: bool = False
    grows: bool = False
    keeps_layout: bool = False


class CostedChoice(NamedTuple):
    """A design to set out from again, and what it, or the relaxation that it rounds, costs."""

    cost: float
    choice: Ints


class AttemptResult(NamedTuple):
    """The design found, if any, with the cases that proved to bind, and a restart's relaxation."""

    attempt: Attempt
    choice: Ints | None = None
    splits: Splits | None = None
    active: CriticalCases | None = None
    relaxed: CostedChoice | None = None


class AttemptRunner:
    """Makes attempts. Each gives the same result wherever it runs, and whatever ran before it."""

    def __init__(self, space: DesignSpace, split: bool) -> None:
        self.space = space
        self.split = split
        self._restarter = Restarter(space, split)

    def __reduce__(self) -> tuple[object, ...]:
        return AttemptRunner, (self.space, self.split)

    def __call__(self, attempt: Attempt, clock: Clock) -> AttemptResult:
        # In the main process the space is the search's own, whose active cases must not change.
        own_active = self.space.active
        self.space.active = dict(attempt.active)
        try:
            return self._run(attempt, clock)
        finally:
            self.space.active = own_active

    def _run(self, attempt: Attempt, clock: Clock) -> AttemptResult:
        if clock.expired:
            return AttemptResult(attempt)
        rng = np.random.default_rng((attempt.seed, attempt.number))
        if attempt.grows:
            return self._result(attempt, self._grown(attempt, rng, clock), None, clock)
        start = self.space.assess(attempt.choice, cold=True)
        if not attempt.restart:
            return self._result(attempt, polished(self.space, start, rng, clock), None, clock)
        optimum = self._restarter.descend(
            start, attempt.spread, attempt.hasty, rng, clock, keeps_layout=attempt.keeps_layout
        )
        if optimum is None:
            return AttemptResult(attempt)
        relaxed = CostedChoice(optimum.relaxed.value, optimum.relaxed.shares.argmax(axis=1))
        if relaxed.cost > attempt.finish_below:
            return AttemptResult(attempt, relaxed=relaxed)
        found = self._restarter.finish(optimum, attempt.hasty, rng, clock)
        return self._result(attempt, found, relaxed, clock)

    @cached_property
    def _grower(self) -> Grower:
        return Grower(self.space)

    def _grown(self, attempt: Attempt, rng: np.random.Generator, clock: Clock) -> Trial:
        state_count = sum(map(len, attempt.active.values()))
        steps = effort.growth_steps(len(self.space.network.link_ids), state_count, attempt.hasty)
        return self._grower.grown(steps, attempt.spread, rng, clock)

    def _result(
        self, attempt: Attempt, found: Trial | None, relaxed: CostedChoice | None, clock: Clock
    ) -> AttemptResult:
        if found is None:
            return AttemptResult(attempt, relaxed=relaxed)
        found = self._held_in_every_case(found, clock)
        return AttemptResult(attempt, found.choice, found.splits, self.space.active, relaxed)

    def _held_in_every_case(self, trial: Trial, clock: Clock) -> Trial:
        """Bring in the years and cases that the design fails, and mend it, until there are none."""
        space = self.space
        while space.activate(trial):
            had_splits = bool(trial.splits)
            trial = greedy.repaired(space, space.assess(trial.choice), clock)
            if had_splits:
                trial = with_splits(space, trial, clock)
        return trial
