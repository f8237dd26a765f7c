"""What a worker does for the search among schemes. The same attempt has one result anywhere."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core import greedy
from pipeledger.engine.search.core.critical_cases import CriticalCases
from pipeledger.engine.search.equipment import changes
from pipeledger.engine.search.equipment.effort import EquipmentBudget
from pipeledger.engine.search.equipment.equipment_evaluator import EquipmentEvaluator, Solved
from pipeledger.engine.search.equipment.equipment_options import EquipmentOptions
from pipeledger.engine.search.equipment.low_water import tanks_that_lack
from pipeledger.engine.search.equipment.resizing import resized
from pipeledger.engine.search.equipment.scheme import Change, Judged, Scheme
from pipeledger.engine.search.equipment.switching import Switching

# Estimates are poor far from the limits, as where tanks stand empty. So pipes are first mended one
# at a time while the shortfall is priced at more than this share of the total.
_FAR_FROM_LIMITS = 0.2
_ESTIMATES_TO_SIZE = 6
# How many pipes may change at once, at first.
_MOVES_TO_SIZE = 12
_MOVES_TO_TUNE = 4
# Each work must gain this share of the total, so that none is there for the solver's noise.
LEAST_GAIN = 2e-5
# How often tuning tries each kind of change, among the kinds that the scheme has.
_WEIGHT_OF_LEVELS = 12
_WEIGHT_OF_SETTINGS = 1
_WEIGHT_OF_ADDITIONS = 1.5
_WEIGHT_OF_REVISIONS = 1.5
_WEIGHT_OF_PIPES = 1


@dataclass(frozen=True)
class Screen:
    """Solve a scheme after each of some changes, with its pipes as they are."""

    scheme: Scheme
    watch: CriticalCases
    changes: tuple[Change, ...]


@dataclass(frozen=True)
class Size:
    """Size the pipes for a scheme, and then take out the equipment that it can do without."""

    scheme: Scheme
    watch: CriticalCases
    price: float


@dataclass(frozen=True)
class Tune:
    """Keep each change that gains: first those `suggested`, and then so many random `trials`.

    Equipment is added only from the `shortlist`. Last, the pipes are sized again.
    """

    scheme: Scheme
    watch: CriticalCases
    price: float
    suggested: tuple[Change, ...]
    trials: int
    shortlist: tuple[Change, ...]
    seed: tuple[int, int]


Attempt = Screen | Size | Tune


class AttemptOutcome(NamedTuple):
    """An attempt's result: a scheme for each change that was screened, or else just one.

    Any of them is None if it could not be made or solved. Tuning lists the changes that it `kept`.
    """

    attempt: Attempt
    found: list[Judged | None]
    kept: tuple[Change, ...] = ()


class Worker:
    """Carries out attempts."""

    def __init__(self, evaluator: EquipmentEvaluator, budget: EquipmentBudget) -> None:
        self.evaluator = evaluator
        self.budget = budget
        self.options = EquipmentOptions(evaluator)

    def __reduce__(self) -> tuple[object, ...]:
        return Worker, (self.evaluator, self.budget)

    @cached_property
    def switching(self) -> Switching:
        """The levels that may be changed."""
        return Switching(self.options)

    def __call__(self, attempt: Attempt, clock: Clock) -> AttemptOutcome:
        """Its best by the time that the clock runs out."""
        if isinstance(attempt, Screen):
            return AttemptOutcome(
                attempt, [self._screened(attempt, one, clock) for one in attempt.changes]
            )
        solved = self.evaluator.solve(attempt.scheme, attempt.watch)
        if solved is None:
            return AttemptOutcome(attempt, [None])
        kept: list[Change] = []
        if isinstance(attempt, Size):
            solved = self._sized(solved, attempt.price, clock)
        else:
            solved = self._tuned(solved, attempt, kept, clock)
        checked = self.evaluator.checked(solved.scheme, attempt.watch)
        return AttemptOutcome(attempt, [checked.judged if checked else None], tuple(kept))

    def _screened(self, attempt: Screen, change: Change, clock: Clock) -> Judged | None:
        scheme = None if clock.expired else self.options.changed(attempt.scheme, change)
        solved = scheme and self.evaluator.solve(scheme, attempt.watch)
        return solved.judged if solved else None

    def _sized(self, solved: Solved, price: float, clock: Clock) -> Solved:
        if price * solved.judged.shortfall > _FAR_FROM_LIMITS * abs(solved.judged.total):
            solved = self._mended(solved, price, clock)
        most_moves = _MOVES_TO_SIZE + int(self.evaluator.space.options.is_new.sum())
        solved = resized(self.evaluator, solved, price, _ESTIMATES_TO_SIZE, most_moves, clock)
        paid = [work for work in solved.scheme.equipment if work.cost]
        for work in sorted(paid, key=lambda work: -work.cost):
            if not clock.expired:
                solved = self._if_better(solved, Change(remove=(work,)), price) or solved
        return solved

    def _mended(self, solved: Solved, price: float, clock: Clock) -> Solved:
        """A pipe at a time, for as long as a metre gained costs less than its price."""
        space = self.evaluator.open_space(solved)
        trial = space.assess(np.array(solved.scheme.choice, dtype=int), cold=True)
        steps = itertools.islice(greedy.mend(space, trial, clock), self.budget.greedy_steps)
        paying = itertools.takewhile(lambda step: step.moves[0].gradient < price, steps)
        for step in paying:
            trial = step.after
        for step in itertools.islice(greedy.trim(space, trial, clock), self.budget.greedy_steps):
            trial = step.after
        choice = tuple(trial.choice.tolist())
        change = Change.between(solved.scheme, solved.scheme._replace(choice=choice))
        return self._if_better(solved, change, price) or solved

    def _tuned(self, solved: Solved, attempt: Tune, kept: list[Change], clock: Clock) -> Solved:
        """Each change that gains is added to `kept`."""
        rng = np.random.default_rng(attempt.seed)
        suggested = list(attempt.suggested)
        listed = [
            (_WEIGHT_OF_ADDITIONS, attempt.shortlist),
            (_WEIGHT_OF_REVISIONS, changes.revisions(self.options, solved)),
        ]
        for _ in range(len(suggested) + attempt.trials):
            if clock.expired:
                break
            change = suggested.pop(0) if suggested else self._drawn(solved.scheme, listed, rng)
            if better := self._if_better(solved, change, attempt.price):
                solved = better
                kept.append(change)
        sized = resized(self.evaluator, solved, attempt.price, 1, _MOVES_TO_TUNE, clock)
        if sized is not solved:
            kept.append(Change.between(solved.scheme, sized.scheme))
        return self._with_more_water(sized, attempt.price, kept, clock)

    def _with_more_water(
        self, solved: Solved, price: float, kept: list[Change], clock: Clock
    ) -> Solved:
        """Keep fuller the tanks that fail, or that stand behind a node that does."""
        for lack in tanks_that_lack(solved) if self.switching.setting_count else ():
            for change in self.switching.raised(solved.scheme.equipment, lack):
                if clock.expired:
                    break
                if better := self._if_better(solved, change, price):
                    solved = better
                    kept.append(change)
                    break
        return solved

    def _drawn(
        self,
        scheme: Scheme,
        listed: Sequence[tuple[float, Sequence[Change]]],
        rng: np.random.Generator,
    ) -> Change:
        """A random change: of levels, a setting, a pipe's size, or else one of those `listed`."""
        options = self.options
        kinds = [(weight, one[int(rng.integers(len(one)))]) for weight, one in listed if one]
        kinds.append((_WEIGHT_OF_PIPES, changes.other_size(options, scheme, rng)))
        if self.switching.setting_count:
            kinds.append((_WEIGHT_OF_LEVELS, self.switching.nudge(scheme.equipment, rng)))
        if settable := changes.with_settings(options, scheme.equipment):
            work = settable[rng.integers(len(settable))]
            kinds.append((_WEIGHT_OF_SETTINGS, changes.other_setting(options, work, rng)))
        weights = np.array([weight for weight, _ in kinds])
        _, change = kinds[rng.choice(len(kinds), p=weights / weights.sum())]
        return change

    def _if_better(self, solved: Solved, change: Change, price: float) -> Solved | None:
        scheme = self.options.changed(solved.scheme, change)
        if scheme is None:
            return None
        judged = solved.judged
        more_works = len(scheme.equipment) - len(solved.scheme.equipment)
        to_beat = judged.merit(price) - LEAST_GAIN * abs(judged.total) * (2 * more_works + 1)
        return self.evaluator.solve(scheme, judged.watch, price, to_beat)
