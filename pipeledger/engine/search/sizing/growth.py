"""Growing a new network: trunk mains emerge from pipes that all start wide.

Each limit on pressure has a price, which rises while it fails and sinks while it holds. One sparse
solve turns those prices into what less resistance is worth in each pipe, and each pipe moves
towards the size that is best at that worth. A wider pipe draws more water and so is worth more,
which is how trunks form.

At first every pipe has a worth of its own on top, which then fades. So the main routes are settled
while the water can still take any, and the lesser ones after them. At the end, pipes are rounded to
real sizes, the dearest first, while the others make up for each.

A step costs about two solves, however many loops there are. The numbers here are tuned choices.
"""

import math

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.snapshot import AIM, Snapshot
from pipeledger.engine.problem.limits import AMPLE_MARGIN
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core import greedy
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.move_estimates import MoveEstimator
from pipeledger.engine.search.core.run_estimates import gains_by_decision
from pipeledger.engine.search.core.screening import Target, try_moves
from pipeledger.engine.search.core.steps import result_of
from pipeledger.engine.search.core.trial import Trial
from pipeledger.engine.search.sizing.ladders import Ladders
from pipeledger.engine.search.sizing.shares import solve_lengthened

# Shares of the steps: by when the pipes' own worth has faded, and when rounding starts.
_FADED_AT = 0.5
_ROUNDING_AT = 0.67
# That worth starts at that of a rung this far up the ladder, and ends so far below the lowest's.
_FIRST_RUNG_RANGE = (0.5, 0.8)
_LOG_WORTH_WHEN_FADED = -4.0
_NOISE_MEMORY = 0.9  # of a pipe's random factor, from one step to the next
# A pipe moves this share of the way to its best position, and by no more than so many rungs.
_SHARE_MOVED = 0.5
_MOST_RUNGS_MOVED = 0.75
_ON_LOWEST_RUNG_BELOW = 0.02
_FURTHEST_WEIGHED = 0.75  # rungs; a pipe halfway between two has a third of the urgency
# The logarithm of a price follows its margin's sum over the steps, and that margin itself. Both
# are in units of the head that the network may lose.
_SUMMED_GAIN = 1.0
_SUMMED_MARGIN_RANGE = (-0.15, 0.25)
_DIRECT_GAIN = 3.0
_DIRECT_MARGIN_RANGE = (-0.5, 1.0)
_LOG_PRICE_SPAN = 9.0  # below the highest, so that a price can come back soon
_HIGHEST_LOG_PRICE = 50.0  # where a limit is out of reach
_LEAST_HEAD_TO_LOSE_M = 3.0
_MOST_STALLS = 40
_MOVES_TRIED_AT_A_STALL = 80
_LEAST_WORTH = 1e-30


def can_grow(space: DesignSpace) -> bool:
    """Whether all that is decided is the sizes of new pipes, in snapshots and with no classes."""
    problem = space.problem
    has_classes = any(np.isfinite(item.pressure_class) for item in problem.study.catalog)
    has_plain_source = problem.source is None or space.hydraulics.rigid
    is_plain = has_plain_source and not (problem.has_runs or problem.spec.layout or has_classes)
    return is_plain and bool(space.options.is_new.all())


class Grower:
    """Grows designs in the space's active cases."""

    def __init__(self, space: DesignSpace) -> None:
        self._space = space
        self._ladders = Ladders(space)

    def grown(self, steps: int, noise: float, rng: np.random.Generator, clock: Clock) -> Trial:
        """Grow one design. `noise` is the σ of random factors on each pipe's worth, which fade."""
        space = self._space
        ladders = self._ladders
        first_rungs = np.round(rng.uniform(*_FIRST_RUNG_RANGE) * ladders.top).astype(int)
        own_worth = _OwnWorth(ladders, first_rungs, noise, rng)
        positions = first_rungs.astype(float)
        states = space.assess(ladders.choice_at(positions), cold=True).states
        prices = _Prices(space, states, float(ladders.cost[:, 0].sum()))
        is_rounded = np.zeros(len(positions), dtype=bool)

        for step in range(steps):
            if clock.expired or not all(state.is_solved for state in states):
                break
            log_worth = self._log_worth(positions, states, prices.followed(states))
            if (left := 1 - step / (_FADED_AT * steps)) > 0:
                log_worth = own_worth.added_to(log_worth, left)
            best = np.maximum(ladders.positions_for(log_worth), self._least_positions(states))
            move = np.clip(_SHARE_MOVED * (best - positions), -_MOST_RUNGS_MOVED, _MOST_RUNGS_MOVED)
            positions = np.where(is_rounded, positions, positions + move)
            if step >= _ROUNDING_AT * steps:
                is_rounded[self._next_to_round(positions, is_rounded, steps - step)] = True
                positions = np.where(is_rounded, np.round(positions), positions)
            states = self._solved(positions, states)

        return _made_to_hold(space, space.assess(ladders.choice_at(positions)), clock)

    def _log_worth(self, positions: Floats, states: list[Snapshot], prices: list[Floats]) -> Floats:
        """What a pipe's loss costs at those prices, over its resistance."""
        cost_of_loss = np.zeros(len(self._space.network.link_ids))
        for state, weights in zip(states, prices, strict=True):
            estimator = MoveEstimator(self._space, state)
            cost_of_loss += estimator.gain_per_metre(weights) * estimator.drop
        by_decision = np.maximum(self._space.options.by_decision(cost_of_loss), _LEAST_WORTH)
        return np.log(by_decision) - self._ladders.log_resistance_at(positions)

    def _least_positions(self, states: list[Snapshot]) -> Floats:
        """The rungs that carry the present flows within the limits on links."""
        pipes = self._space.options.leader
        least = np.zeros(len(pipes))
        for state in states:
            if state.limits.on_links:
                margins = self._space.link_margins(state, pipes)
                least = np.maximum(least, self._ladders.lowest_among(margins >= 0))
        return least

    def _next_to_round(self, positions: Floats, is_rounded: Bools, steps_left: int) -> Ints:
        """This step's share: the dearest, and of those the nearest to a rung."""
        waiting = np.flatnonzero(~is_rounded & (positions > _ON_LOWEST_RUNG_BELOW))
        nearness = _FURTHEST_WEIGHED - np.abs(positions - np.round(positions))
        urgency = (self._ladders.price_of_step(positions) * nearness)[waiting]
        return waiting[np.argsort(-urgency, kind="stable")[: math.ceil(len(waiting) / steps_left)]]

    def _solved(self, positions: Floats, before: list[Snapshot]) -> list[Snapshot]:
        """Each pipe is that of its nearest rung, lengthened to have the resistance in between."""
        space = self._space
        ladders = self._ladders
        choice = ladders.choice_at(positions)
        ratio = ladders.log_resistance_at(positions) - ladders.log_resistance_at(positions.round())
        factors = np.exp(ratio)[space.options.decision_of[space.options.pipes]]
        return [state for old in before for state in solve_lengthened(space, choice, factors, old)]


class _OwnWorth:
    """What each pipe is worth besides the prices, in logarithms. It fades, with its noise."""

    def __init__(
        self, ladders: Ladders, first_rungs: Ints, noise: float, rng: np.random.Generator
    ) -> None:
        self._first = ladders.log_worth[np.arange(len(first_rungs)), first_rungs]
        self._last = ladders.log_worth[:, 0] + _LOG_WORTH_WHEN_FADED
        self._noise = noise
        self._rng = rng
        self._factors = np.zeros(len(first_rungs))

    def added_to(self, log_worth: Floats, left: float) -> Floats:
        """`left` falls from 1 to 0 as it fades. Each call draws the next noise."""
        fresh = np.sqrt(1 - _NOISE_MEMORY**2) * self._rng.normal(size=len(self._factors))
        self._factors = _NOISE_MEMORY * self._factors + fresh
        own = self._last + left * (self._first - self._last)
        return np.logaddexp(log_worth, own) + left * self._noise * self._factors


def _made_to_hold(space: DesignSpace, trial: Trial, clock: Clock) -> Trial:
    """Mending can stall among nearly idle pipes, whose estimates promise far too much.

    The moves that would gain most if no flow changed are then solved, and it goes on from the best.
    """
    for _ in range(_MOST_STALLS):
        trial = result_of(greedy.mend(space, trial, clock))
        if not trial.shortfall or clock.expired or not all(one.is_solved for one in trial.states):
            break
        parts = (
            MoveEstimator(space, state).rough_gains(1.0 * (state.margins < -AIM), 0.0, caution=1.0)
            for state in trial.states
        )
        extra_costs = greedy.extra_costs(space, trial, next_size_only=True)
        merits = np.minimum(gains_by_decision(space, parts), trial.shortfall)
        merits /= np.maximum(extra_costs, _LEAST_WORTH)
        best = np.argsort(-merits.max(axis=1), kind="stable")[:_MOVES_TRIED_AT_A_STALL]
        tried = [(one, int(merits[one].argmax())) for one in best.tolist() if merits[one].max() > 0]
        moves = try_moves(space, trial, Target(), extra_costs, tried)
        if not moves:
            break
        trial = moves[0].trial
    return trial


class _Prices:
    """Money per metre of each margin of pressure. The other rows of margins have no price."""

    def __init__(self, space: DesignSpace, states: list[Snapshot], least_cost: float) -> None:
        self._is_of_node = np.concatenate(
            [
                np.arange(len(state.margins))
                < len(state.low_margins) + len(state.limits.high_nodes)
                for state in states
            ]
        )
        self._ends = np.cumsum([len(state.margins) for state in states])[:-1]
        self._lift_price = sum(space.lift_prices.values())
        # With wide pipes, a typical margin is about the head that there is to lose.
        margins = np.concatenate([state.served_margins for state in states])
        margins = margins[margins < AMPLE_MARGIN]
        self._head_to_lose = max(np.median(margins) if len(margins) else 0.0, _LEAST_HEAD_TO_LOSE_M)
        if self._lift_price:
            self._head_to_lose = max(self._head_to_lose, least_cost / self._lift_price)
        count = int(self._is_of_node.sum())
        first_price = max(least_cost, 1.0) / self._head_to_lose / max(count, 1)
        self._logs = np.full(count, np.log(first_price))

    def followed(self, states: list[Snapshot]) -> list[Floats]:
        """Each state's prices, after one more look at the margins."""
        margins = np.concatenate([state.margins for state in states])[self._is_of_node]
        margins = margins / self._head_to_lose
        if self._lift_price:
            # A pumped source's head will follow the tightest margins, whatever they are now.
            margins -= np.average(
                margins, weights=np.exp(self._logs) * (margins < 1 + margins.min())
            )
        self._logs -= _SUMMED_GAIN * np.clip(margins, *_SUMMED_MARGIN_RANGE)
        highest = min(self._logs.max(initial=-np.inf), _HIGHEST_LOG_PRICE)
        self._logs = np.clip(self._logs, highest - _LOG_PRICE_SPAN, highest)
        of_nodes = np.exp(self._logs - _DIRECT_GAIN * np.clip(margins, *_DIRECT_MARGIN_RANGE))
        if self._lift_price:
            of_nodes *= self._lift_price / of_nodes.sum()
        prices = np.zeros(len(self._is_of_node))
        prices[self._is_of_node] = of_nodes
        return np.split(prices, self._ends)
