"""A tabu search over whole pipes that walks along the edge of the limits.

Each step makes the one change of option whose estimate is best, with a price on every metre of
shortfall. A margin's price rises while it fails and sinks while all hold, so the walk keeps
crossing the edge, where the cheap designs are. EPANET corrects the margins every few steps, and
confirms every new best.
"""

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.runtime import effort
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.move_program import typical_cost
from pipeledger.engine.search.core.run_estimates import estimator_of, gains_by_decision
from pipeledger.engine.search.core.trial import Trial
from pipeledger.engine.search.sizing.margin_model import MarginModel, all_margins

# A model of the margins is dropped early if a margin that it does not watch fails, but never
# within so many steps.
_LEAST_STEPS_PER_MODEL = 10
_MARGINS_PER_STATE = 70

# A changed decision is tabu for the least tenure plus a random number of steps. Each walk draws
# the bound of that number from the range.
_LEAST_TENURE = 2
_TENURE_SPREAD_RANGE = (3, 10)

# The price of a metre of shortfall, as a multiple of an option's typical cost.
_FIRST_PRICE = 0.3
_LEAST_PRICE = 1e-3
_GREATEST_PRICE = 1e5
# What each step multiplies a margin's price by.
_WHEN_IT_FAILS = 1.1
_WHEN_ANOTHER_FAILS = 0.996
_WHEN_ALL_HOLD = 0.96

# A cheaper design is solved if its estimated margins miss by less than this.
_WORTH_CONFIRMING_M = 0.02
# Smaller savings of money are rounding.
_LEAST_SAVING = 1e-6

# Choosing the pipes in play. A margin weighs exp(−margin / width), with the width drawn from the
# range. The noises are the σ of log-normal factors, so that each walk gets other pipes.
_WEIGHT_WIDTH_RANGE_M = (0.1, 1.0)
_WEIGHT_NOISE = 1.5
_MERIT_NOISE = 0.4
# Pipes that cannot gain this share of the greatest weight are not estimated.
_LEAST_RELATIVE_GAIN = 1e-3
# What an option that costs nothing is taken to cost, so that its gain can be divided by it.
_LEAST_COST = 1e-6


def walk(
    space: DesignSpace,
    trial: Trial,
    free: Bools,
    steps: int,
    rng: np.random.Generator,
    clock: Clock,
    reach: effort.Reach | None = None,
) -> Trial:
    """The best design met in about so many steps that change only the `free` decisions.

    By default, a step reaches as far as can be afforded.
    """
    reach = reach or effort.walk_reach(int(space.allowed[free].sum()), len(space.network.link_ids))
    search = _Walk(space, trial, free, reach, rng)
    while search.step < steps and not clock.expired:
        if not search.advance():
            break
    return search.best


def in_play(
    space: DesignSpace,
    trial: Trial,
    rng: np.random.Generator,
    within: Bools | None = None,
    most: int = effort.RENEWALS_IN_PLAY,
) -> Bools:
    """The decisions that a search should be free to change, among those `within` a region.

    They are the new pipes, those that have works, and the untouched ones that would do most for
    the tightest margins. The last make the existing pipes up to `most`, and always have half of
    those places.
    """
    if within is None:
        within = np.ones(len(trial.choice), dtype=bool)
    free = (trial.choice != KEPT) & within
    has_alternatives = space.allowed.sum(axis=1) > 1
    untouched = np.flatnonzero(within & ~free & has_alternatives)
    renewal_count = int((free & ~space.options.is_new).sum())
    places = max(most - renewal_count, most // 2)
    if len(untouched) > places:
        merit = gain_per_cost(space, trial.states, space.cost, space.allowed, rng)[untouched]
        merit = merit * rng.lognormal(0, _MERIT_NOISE, len(untouched))
        untouched = untouched[np.argsort(-merit, kind="stable")[:places]]
    free[untouched] = True
    return free


def gain_per_cost(
    space: DesignSpace,
    states: list[Snapshot],
    cost: Floats,
    offered: Bools,
    rng: np.random.Generator,
) -> Floats:
    """For each decision, its best work's gain per cost on a random weighting of tight margins."""
    parts = []
    for state in states:
        if not state.solution.converged:
            continue
        width_m = rng.uniform(*_WEIGHT_WIDTH_RANGE_M)
        tightness = np.exp(-np.maximum(state.margins, 0) / width_m)
        weights = tightness * rng.lognormal(0, _WEIGHT_NOISE, len(state.margins))
        least_gain = _LEAST_RELATIVE_GAIN * weights.max(initial=0)
        parts.append(estimator_of(space, state).rough_gains(weights, least_gain))
    cost = np.maximum(np.where(offered, cost, np.inf), _LEAST_COST)
    per_cost = gains_by_decision(space, parts) / cost
    return per_cost[:, KEPT + 1 :].max(axis=1, initial=0)


class _Walk:
    """`trial` is the design last solved, and `best` the best of those solved."""

    def __init__(
        self,
        space: DesignSpace,
        trial: Trial,
        free: Bools,
        reach: effort.Reach,
        rng: np.random.Generator,
    ) -> None:
        self.space = space
        self.trial = trial
        self.best = trial
        self.free = free
        self.reach = reach
        self.rng = rng
        self.step = 0
        self._tabu_until = np.zeros(len(free))
        self._tenure_spread = int(rng.integers(*_TENURE_SPREAD_RANGE))
        self._typical_cost = typical_cost(space.cost[space.beside(trial.choice, 1) & free[:, None]])
        margin_count = len(all_margins(space, trial))
        self._prices = np.full(margin_count, _FIRST_PRICE * self._typical_cost)
        self._steps_per_solve = effort.steps_per_solve(len(space.network.link_ids))

    def advance(self) -> bool:
        """Walk on one model of the margins until it is stale. False if there is nowhere to go."""
        if not all(state.solution.converged for state in self.trial.states):
            return False
        choice = self.trial.choice.copy()
        decisions, options = np.nonzero(self._offered(choice))
        if len(decisions) <= self.free.sum():
            return False
        model = MarginModel(self.space, self.trial, decisions, options, _MARGINS_PER_STATE)
        prices = self._prices[model.rows].astype(np.float32)
        tabu_until = self._tabu_until[decisions]
        for steps_on_model in range(1, effort.STEPS_PER_ESTIMATE + 1):
            self.step += 1
            move = self._make_best_move(model, prices, tabu_until)
            if move is None:
                continue
            choice[decisions[move]] = options[move]
            self._adjust_prices(prices, failing=model.margins < 0)
            if self._is_worth_solving(model) or steps_on_model % self._steps_per_solve == 0:
                self._solve(choice)
                unwatched_hold = model.correct(self.trial)
                if not unwatched_hold and steps_on_model > _LEAST_STEPS_PER_MODEL:
                    break
        self._prices[model.rows] = prices
        self._tabu_until[decisions] = tabu_until
        self._solve(choice)
        return True

    def _make_best_move(self, model: MarginModel, prices: Floats, tabu_until: Floats) -> int | None:
        """Make the move of least cost plus penalty, and make its decision tabu.

        A move that is tabu is allowed only if it promises a new best. Gives None if none is.
        """
        cost, penalty = model.weigh_moves(prices)
        promises_best = (penalty == 0) & (model.total + cost < self.best.total - _LEAST_SAVING)
        barred = (tabu_until > self.step) & ~promises_best
        score = np.where(barred, np.inf, cost + penalty)
        move = int(score.argmin())
        if score[move] == np.inf:
            return None
        same_decision = model.make(move, float(cost[move]))
        tenure = _LEAST_TENURE + self.rng.integers(self._tenure_spread)
        tabu_until[same_decision] = self.step + tenure
        return move

    def _adjust_prices(self, prices: Floats, failing: Bools) -> None:
        if failing.any():
            prices *= np.where(failing, _WHEN_IT_FAILS, _WHEN_ANOTHER_FAILS)
        else:
            prices *= _WHEN_ALL_HOLD
        np.maximum(prices, _LEAST_PRICE * self._typical_cost, out=prices)
        np.minimum(prices, _GREATEST_PRICE * self._typical_cost, out=prices)

    def _is_worth_solving(self, model: MarginModel) -> bool:
        is_cheaper = model.total < self.best.total - _LEAST_SAVING
        if not is_cheaper and not self.best.shortfall:
            return bool(model.margins.min() >= 0) and model.is_worth_keeping
        return bool(model.margins.min() > -_WORTH_CONFIRMING_M)

    def _offered(self, choice: Ints) -> Bools:
        space = self.space
        reach = self.reach
        offered = space.beside(choice, reach.new)
        if reach.existing != reach.new:
            for_existing = space.beside(choice, reach.existing)
            offered = np.where(space.options.is_new[:, None], offered, for_existing)
        return offered & self.free[:, None]

    def _solve(self, choice: Ints) -> None:
        self.trial = self.space.assess(choice.copy())
        if self.trial.beats(self.best):
            self.best = self.trial
