"""When a search gives up, and how much worse a try it will accept on its way."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeledger.engine.runtime.clock import Clock

_COOLING = 15  # the first temperature of annealing, over the last


@dataclass
class Patience:
    """Counts a search's tries. It ends after so many `without_gain`, or the `most` in all.

    Tries may be under way on other cores, so those `started` can be ahead of those `finished`.
    """

    without_gain: float
    most: float = math.inf
    started: int = 0
    finished: int = 0
    _finished_at_last_gain: int = 0

    @property
    def limit(self) -> int:
        """How many tries are made in all, unless one of them gains."""
        return round(min(self.most, self._finished_at_last_gain + self.without_gain))

    def starts_another(self) -> bool:
        """Count one more try as started, unless the limit is reached."""
        if self.started >= self.limit:
            return False
        self.started += 1
        return True

    def note_result(self, has_gained: bool) -> None:
        """Count a finished try. A gain starts the patience again."""
        self.finished += 1
        if has_gained:
            self._finished_at_last_gain = self.finished


class Tries(NamedTuple):
    """A search's `Patience` at the usual effort, and how many tries are under way at once.

    While nothing meets the limits, likely nothing can, and it ends after those `while_failing`.
    """

    without_gain: int
    most: int
    while_failing: int
    lag: int

    def fit(self, patience: Patience, is_failing: bool, multiplier: float) -> None:
        """Set a patience's limits, for the search as it stands."""
        patience.without_gain = multiplier * (
            self.while_failing if is_failing else self.without_gain
        )
        patience.most = multiplier * (self.while_failing if is_failing else self.most)


def annealing(
    hottest: float, share_done: Callable[[int], float], rng: np.random.Generator, clock: Clock
) -> Iterator[float]:
    """For each try of simulated annealing, how much dearer it may be and still be accepted.

    The temperature, in money, falls geometrically from the `hottest`. `share_done` is given the
    number of tries so far, and ends them by reaching 1.
    """
    tries = 0
    while (done := share_done(tries)) < 1 and not clock.expired:
        yield hottest / _COOLING**done * rng.exponential()
        tries += 1
