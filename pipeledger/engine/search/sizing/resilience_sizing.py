"""Raising the resilience for the least money, by steps that change many pipes at once.

Each margin has a price, which rises while it fails and sinks while it holds. A step takes the sizes
that are best at those prices (see `matching_sizes`), and is kept if EPANET agrees that they are.
The numbers here are tuned choices.
"""

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.resilience import METRES_PER_UNIT
from pipeledger.engine.evaluation.snapshot import AIM, Snapshot
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.move_program import typical_cost
from pipeledger.engine.search.core.run_estimates import estimator_of, gains_by_decision
from pipeledger.engine.search.core.trial import Trial
from pipeledger.engine.search.sizing.matching_sizes import matched_sizes

_REACH = 2  # sizes
_CAUTION_RANGE = (0.3, 1.0)
_LEAST_GAIN = 1e-9
_MOST_IDLE_STEPS = 3
# A price moves by a factor, whose logarithm shrinks when the price turns back, and grows when not.
_FIRST_LOG_STEP = 0.7
_LOG_STEP_RANGE = (0.02, 1.0)
_WHEN_IT_TURNS = 0.5
_WHEN_IT_GOES_ON = 1.2
# Margins that are this near to failing share a first price, as a multiple of a typical move's cost.
_TIGHT_WITHIN_M = 1.0
_FIRST_PRICE = 0.5


def sized_for_resilience(
    space: DesignSpace,
    trial: Trial,
    steps: int,
    rng: np.random.Generator,
    clock: Clock,
) -> Trial:
    """The best design of so many steps or, if none gains, the last. Groups stay as they are."""
    free = np.array([len(pipes) == 1 for pipes in space.options.members])
    if not free.any() or not all(state.is_solved for state in trial.states):
        return trial
    prices = _Prices(space, trial)
    share_free = 1.0
    idle_steps = 0
    start = best = trial
    for _ in range(steps):
        if clock.expired or idle_steps >= _MOST_IDLE_STEPS:
            break
        moving = free & (rng.random(len(free)) < share_free)
        choice = _proposed(space, trial, moving, prices, rng.uniform(*_CAUTION_RANGE))
        is_idle = bool((choice == trial.choice).all())
        after = trial if is_idle else space.assess(choice)
        is_solved = all(state.is_solved for state in after.states)
        if is_solved and prices.merit(after) <= prices.merit(trial):
            trial = after
            share_free = min(2 * share_free, 1.0)
        else:
            share_free /= 2
        if after.beats(best):
            best = after
        idle_steps = idle_steps + 1 if is_idle and prices.are_settled(trial) else 0
        prices.follow(after if is_solved else trial)
    return trial if best is start else best


class _Prices:
    """Money per metre of each margin of each state, in one column."""

    def __init__(self, space: DesignSpace, trial: Trial) -> None:
        self.space = space
        margins = _margins_of(trial)
        extra = space.cost - space.cost[np.arange(len(trial.choice)), trial.choice, None]
        of_move = typical_cost(extra[space.beside(trial.choice, 1)])
        power = trial.least_resilient.resilience.power
        worth_of_head = space.price_of_resilience * float(power.drawn.mean()) / power.supplied
        self._first_price = _FIRST_PRICE * max(of_move, worth_of_head)
        self.values = np.zeros(len(margins))
        self._log_steps = np.full(len(margins), _FIRST_LOG_STEP)
        self._failed = margins < 0
        self._start_pricing(margins < _TIGHT_WITHIN_M)

    def merit(self, trial: Trial) -> float:
        """The cost, with the price of each miss."""
        return trial.total - float(self.values @ np.minimum(_margins_of(trial), 0.0))

    def are_settled(self, trial: Trial) -> bool:
        """Whether the design holds, and no margin that has a price has much to spare."""
        return not trial.shortfall and not self.values[_margins_of(trial) > _TIGHT_WITHIN_M].any()

    def follow(self, trial: Trial) -> None:
        """Move each price towards that at which its margin just holds."""
        fails = _margins_of(trial) < 0
        self._log_steps *= np.where(fails == self._failed, _WHEN_IT_GOES_ON, _WHEN_IT_TURNS)
        self._log_steps = np.clip(self._log_steps, *_LOG_STEP_RANGE)
        self.values *= np.exp(np.where(fails, self._log_steps, -self._log_steps))
        self._failed = fails
        self._start_pricing(fails & (self.values == 0))

    def by_state(self, trial: Trial) -> list[Floats]:
        """With the space's own price of resilience added, where that is lowest."""
        ends = np.cumsum([len(state.margins) for state in trial.states])
        parts = np.split(self.values.copy(), ends[:-1])
        lowest = trial.least_resilient
        own_price = self.space.price_of_resilience / METRES_PER_UNIT
        parts[trial.states.index(lowest)][lowest.service_row_count - 1] += own_price
        return parts

    def _start_pricing(self, rows: Bools) -> None:
        self.values[rows] = self._first_price / np.sqrt(max(rows.sum(), 1))
        self._log_steps[rows] = _FIRST_LOG_STEP


def _margins_of(trial: Trial) -> Floats:
    return np.concatenate([state.margins for state in trial.states]) + AIM


def _proposed(
    space: DesignSpace, trial: Trial, free: Bools, prices: _Prices, caution: float
) -> Ints:
    options = space.options
    is_chosen = np.arange(len(options.list)) == trial.choice[:, None]
    offered = space.beside(trial.choice, _REACH) & free[:, None]
    parts = []
    price_of_resilience = 0.0
    for state, weights in zip(trial.states, prices.by_state(trial), strict=True):
        if state.limits.resilience:
            price_of_resilience += METRES_PER_UNIT * weights[state.service_row_count - 1]
        if state.source_head is not None and len(state.low_margins):
            weights[state.low_margins.argmin()] += _worth_of_lift(space, state, weights)
        if weights.any():
            parts.append(estimator_of(space, state).rough_gains(weights, _LEAST_GAIN, caution))
        if state.limits.on_links:
            offered &= _within_limits_on_links(space, state, offered)
    offered |= is_chosen & ~offered.any(axis=1, keepdims=True)
    gains = np.where(offered, gains_by_decision(space, parts) - space.cost, 0.0)
    gains -= np.where(offered, gains, -np.inf).max(axis=1, keepdims=True)
    only_option = np.where(offered.sum(axis=1) == 1, offered.argmax(axis=1), trial.choice)
    state = trial.least_resilient.at_peak
    return matched_sizes(space, state, only_option, offered, gains, price_of_resilience)


def _worth_of_lift(space: DesignSpace, state: Snapshot, weights: Floats) -> float:
    """A metre gained at the critical node lowers a pumped source, and every margin with it."""
    is_first_case = state.case is space.problem.cases(state.t)[0]
    saved = space.lift_price(state) if is_first_case else 0.0
    return saved - float(weights @ estimator_of(space, state).source_effect())


def _within_limits_on_links(space: DesignSpace, state: Snapshot, offered: Bools) -> Bools:
    """The options that carry the present flows or, where none of those offered does, the best."""
    margins = np.where(offered, space.link_margins(state, space.options.leader), -np.inf)
    return margins >= np.minimum(margins.max(axis=1, keepdims=True), 0.0)
