"""One attempt at the front: from one of its designs, at one price of resilience.

Attempts run in worker processes, so what goes in and what comes out are small plain records.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.resilience import METRES_PER_UNIT
from pipeledger.engine.runtime import effort
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core import greedy
from pipeledger.engine.search.core.critical_cases import CriticalCases
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.resilience_estimates import FlowWorth
from pipeledger.engine.search.core.steps import result_of
from pipeledger.engine.search.core.trial import Trial
from pipeledger.engine.search.sizing.fresh_starts import fenced, levelled, throttled
from pipeledger.engine.search.sizing.front import Front, PricedSpace
from pipeledger.engine.search.sizing.front_effort import (
    RESILIENCE_SIZING_STEPS,
    STEPS_OF_SHORT_WALK,
    designs_checked_per_attempt,
)
from pipeledger.engine.search.sizing.polishing import random_region
from pipeledger.engine.search.sizing.resilience_sizing import sized_for_resilience
from pipeledger.engine.search.sizing.restarts import Restarter
from pipeledger.engine.search.sizing.tabu import in_play, walk

# These are tuned choices.
_SPREADS = (0.5, 1.0, 1.5, 2.5)  # see `Restarter.descend`
_LEVELS_FIRST_CHANCE = 0.3
_CROSSED_SHARE_RANGE = (0.1, 0.6)
_REACHES = (1, 2, 4, 16)  # sizes
_LEAST_REACH_IN_RENEWAL = 4
_THROTTLES_DRAWN = 40
_FENCES_DRAWN = 60
_MOST_PIPES_IN_LEAPS = 500


class Way(Enum):
    """How an attempt searches. Each then evens out the sizes."""

    EVEN = auto()  # from the design as it is
    REFLOW = auto()  # from the relaxation's optimum for other flows, as in a restart of `search`
    THROTTLE = auto()  # after narrowing the pipes round all sources but one
    CROSS = auto()  # after giving a region its sizes in another design


class FrontAttempt(NamedTuple):
    """What to try, from the design `choice` and at a `price` of resilience.

    `costs` and `resiliences` are those of the front so far. `other` is a design near `choice`.

    See `Attempt` for the rest.
    """

    seed: int
    number: int
    way: Way
    choice: Ints
    other: Ints
    price: float
    active: CriticalCases
    costs: Floats
    resiliences: Floats


class FrontResult(NamedTuple):
    """The designs that the attempt adds to the front, and the cases that proved to bind."""

    points: list[tuple[float, float, Ints]]
    active: CriticalCases


class FrontRunner:
    """Makes attempts. Each gives the same result wherever it runs, and whatever ran before it."""

    def __init__(self, space: DesignSpace) -> None:
        self.space = PricedSpace(
            space.evaluator,
            space.committed,
            space.first,
            space.years,
            space.keeps_budget,
            space.price_of_money,
        )
        self._restarter = Restarter(self.space, split=False)

    def __reduce__(self) -> tuple[object, ...]:
        return FrontRunner, (self.space,)

    def __call__(self, attempt: FrontAttempt, clock: Clock) -> FrontResult:
        space = self.space
        space.active = dict(attempt.active)
        space.price_of_resilience = attempt.price
        space.front = Front.without_designs(attempt.costs, attempt.resiliences)
        if not clock.expired:
            rng = np.random.default_rng((attempt.seed, attempt.number))
            self._search(attempt, rng, clock)
        found = Front(
            (cost, resilience, choice)
            for cost, resilience, choice in space.front.points
            if choice is not None
        )
        return FrontResult(self._held_in_every_case(found, clock), space.active)

    def _search(self, attempt: FrontAttempt, rng: np.random.Generator, clock: Clock) -> None:
        """What it finds is kept by the space."""
        space = self.space
        trial = space.assess(attempt.choice.astype(int), cold=True)
        if attempt.way is Way.THROTTLE:
            self._throttle(trial, rng, clock)
            return
        start = space.assess(self._changed(trial, attempt, rng, clock))
        trial = sized_for_resilience(space, start, RESILIENCE_SIZING_STEPS, rng, clock)
        # A walk seldom wins back much, so it is spent only on what is nearly as good as the front.
        if trial.shortfall or space.is_near_front(trial):
            region = random_region(space, trial, int(rng.choice(effort.WALK_REGION_SIZES)), rng)
            self._walked(trial, region, int(rng.choice(_REACHES)), rng, clock)

    def _walked(
        self, trial: Trial, region: Bools, reach: int, rng: np.random.Generator, clock: Clock
    ) -> Trial:
        free = in_play(self.space, trial, rng, region)
        sizes = effort.Reach(new=reach, existing=max(reach, _LEAST_REACH_IN_RENEWAL))
        return walk(self.space, trial, free, STEPS_OF_SHORT_WALK, rng, clock, sizes)

    def _throttle(self, trial: Trial, rng: np.random.Generator, clock: Clock) -> None:
        """A wide pipe's next size changes next to nothing, so the walk may leap to any."""
        space = self.space
        drawn = (space.assess(throttled(space, trial.choice, rng)) for _ in range(_THROTTLES_DRAWN))
        trial = max(drawn, key=_promise)
        state = trial.least_resilient.at_peak
        excess = state.pressure[state.limits.high_nodes] - state.limits.high
        if excess.max(initial=0.0) > 0:
            node = int(state.limits.high_nodes[excess.argmax()])
            fences = (fenced(space, trial.choice, node, rng) for _ in range(_FENCES_DRAWN))
            trial = max(map(space.assess, fences), key=lambda one: (-one.shortfall, one.resilience))
        region = random_region(space, trial, _MOST_PIPES_IN_LEAPS, rng)
        trial = self._walked(trial, region, max(_REACHES), rng, clock)
        sized_for_resilience(space, trial, RESILIENCE_SIZING_STEPS, rng, clock)

    def _changed(
        self, trial: Trial, attempt: FrontAttempt, rng: np.random.Generator, clock: Clock
    ) -> Ints:
        space = self.space
        choice = trial.choice
        match attempt.way:
            case Way.REFLOW:
                worth = FlowWorth.of(
                    trial.least_resilient.at_peak, space.price_of_resilience, space.problem.source
                )
                spread = float(rng.choice(_SPREADS))
                if rng.random() < _LEVELS_FIRST_CHANCE:
                    trial = space.assess(levelled(space, choice, rng))
                optimum = self._restarter.descend(trial, spread, True, rng, clock, worth)
                return optimum.relaxed.shares.argmax(axis=1) if optimum else choice
            case Way.CROSS:
                size = math.ceil(rng.uniform(*_CROSSED_SHARE_RANGE) * np.count_nonzero(choice))
                return np.where(random_region(space, trial, size, rng), attempt.other, choice)
        return choice

    def _held_in_every_case(
        self, found: Front[Ints], clock: Clock
    ) -> list[tuple[float, float, Ints]]:
        """Those of the designs, or of as many as can be afforded, that no other case fails."""
        space = self.space
        if space.has_every_case_active:
            return found.points
        problem = space.problem
        years = 1 if space.same_every_year else len(space.years)
        most = designs_checked_per_attempt(
            years * problem.case_weight(problem.years) * problem.solve_cost
        )
        space.front = Front()
        held = []
        for _, _, choice in found.thinned(most).points:
            trial = space.assess(choice.astype(int))
            while not clock.expired and space.activate(trial):
                trial = space.assess(trial.choice)
                trial = result_of(greedy.mend(space, trial, clock))
            if not trial.shortfall and not clock.expired:
                cost = trial.total + space.price_of_resilience * trial.resilience
                held.append((cost, trial.resilience, trial.choice.astype(np.int16)))
        return held


def _promise(trial: Trial) -> float:
    return METRES_PER_UNIT * trial.resilience - trial.shortfall
