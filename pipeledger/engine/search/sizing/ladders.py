"""Sizes as positions on a continuous scale, between each decision's options."""

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.sizing.shares import hull

_LEAST_RESISTANCE = 1e-300
# The logarithm of the worth at which an end rung is best lies this far beyond its only threshold.
_END_RUNG_MARGIN = 0.7


class Ladders:
    """Each decision's options on the lower convex hull of cost against resistance, as rungs.

    The *worth* of a decision is the money that a unit less of its resistance would save. Each rung
    is the best choice over some range of it. Arrays have a row for each decision, and a short
    ladder repeats its `top` rung.
    """

    def __init__(self, space: DesignSpace) -> None:
        ladders = [*map(hull, space.cost, space.resistance, space.allowed)]
        self.top = np.array([len(ladder) - 1 for ladder in ladders])
        width = self.top.max() + 2
        self.options = np.array([one + one[-1:] * (width - len(one)) for one in ladders])
        self._rows = np.arange(len(ladders))
        self.cost = np.take_along_axis(space.cost, self.options, axis=1)
        resistance = np.take_along_axis(space.resistance, self.options, axis=1)
        self._log_resistance = np.log(np.maximum(resistance, _LEAST_RESISTANCE))
        self.log_worth = _log_worth_of_rungs(self.cost, resistance, self.top)

    def choice_at(self, positions: Floats) -> Ints:
        """The options of the nearest rungs."""
        return self.options[self._rows, np.round(positions).astype(int)]

    def log_resistance_at(self, positions: Floats) -> Floats:
        """Interpolated between the rungs."""
        below = positions.astype(int)
        low = self._log_resistance[self._rows, below]
        return low + (positions - below) * (self._log_resistance[self._rows, below + 1] - low)

    def positions_for(self, log_worth: Floats) -> Floats:
        """The best position at each decision's worth."""
        below = np.clip((self.log_worth < log_worth[:, None]).sum(axis=1) - 1, 0, self.top)
        low = self.log_worth[self._rows, below]
        share = (log_worth - low) / (self.log_worth[self._rows, below + 1] - low)
        return np.clip(below + share, 0, self.top)

    def price_of_step(self, positions: Floats) -> Floats:
        """The extra cost from the rung below each position to the next."""
        below = positions.astype(int)
        return self.cost[self._rows, below + 1] - self.cost[self._rows, below]

    def lowest_among(self, suits: Bools) -> Ints:
        """The first rung whose option suits its decision, or else the top one."""
        by_rung = np.take_along_axis(suits, self.options, axis=1)
        return np.where(by_rung.any(axis=1), by_rung.argmax(axis=1), self.top)


def _log_worth_of_rungs(cost: Floats, resistance: Floats, top: Ints) -> Floats:
    """The middle of the range in which each rung is best. It rises on past the top."""
    log_worth = np.zeros(cost.shape)
    for row, last in enumerate(top.tolist()):
        dearer = np.maximum(np.diff(cost[row, : last + 1]), _LEAST_RESISTANCE)
        thresholds = np.log(dearer / -np.diff(resistance[row, : last + 1]))
        if last:
            first = thresholds[0] - _END_RUNG_MARGIN
            between = (thresholds[1:] + thresholds[:-1]) / 2
            log_worth[row, : last + 1] = [first, *between, thresholds[-1] + _END_RUNG_MARGIN]
        log_worth[row, last:] = log_worth[row, last] + np.arange(cost.shape[1] - last)
    return log_worth
