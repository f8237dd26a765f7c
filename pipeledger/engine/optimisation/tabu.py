"""A tabu search over whole pipes that walks along the edge of the limits.

Each step makes the one change of option that the forecast likes best, with a price on every metre of
shortfall. A margin's price rises while it fails and sinks while all hold, so the walk keeps crossing the edge,
where the cheap designs are. EPANET corrects the margins every few steps, and confirms every new best.
"""

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.optimisation.design_space import DesignSpace, Trial
from pipeledger.engine.optimisation.margin_model import MarginModel, all_margins
from pipeledger.engine.optimisation.move_estimates import MoveEstimator
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.runtime.clock import Clock

RENEWALS_IN_PLAY = 110
_STEPS_PER_FORECAST = 150
_ROWS_PER_STATE = 70
_ALL_OPTIONS_UP_TO = 350
_RISE, _SINK_ONE, _SINK_ALL = 1.1, 0.996, 0.96
_WORTH_CONFIRMING_M = 0.02


def walk(
    space: DesignSpace,
    trial: Trial,
    free: Bools,
    steps: int,
    rng: np.random.Generator,
    clock: Clock,
) -> Trial:
    """The best design met in so many steps that change only the `free` decisions."""
    search = _Walk(space, trial, free, rng)
    while search.step < steps and not clock.expired and search.leg():
        pass
    return search.best


def in_play(
    space: DesignSpace,
    trial: Trial,
    rng: np.random.Generator,
    within: Bools | None = None,
    most: int = RENEWALS_IN_PLAY,
) -> Bools:
    """New pipes, those that have works, and the untouched ones that would do most for the tightest margins."""
    within = np.ones(len(trial.choice), dtype=bool) if within is None else within
    worked = (trial.choice != KEPT) & within
    untouched = np.flatnonzero(within & ~worked & (space.allowed.sum(axis=1) > 1))
    room = max(most - int((worked & ~space.options.is_new).sum()), most // 2)
    if len(untouched) > room:
        merit = _merit(space, trial, rng)[untouched] * rng.lognormal(0, 0.4, len(untouched))
        untouched = untouched[np.argsort(-merit, kind="stable")[:room]]
    worked[untouched] = True
    return worked


def _merit(space: DesignSpace, trial: Trial, rng: np.random.Generator) -> Floats:
    options = space.options
    gains = np.zeros((len(options.decision_of), len(options.list)))
    for state in (state for state in trial.states if state.solution.converged):
        tight = np.exp(-np.maximum(state.margins, 0) / rng.uniform(0.1, 1.0)) * rng.lognormal(
            0, 1.5, len(state.margins)
        )
        pipes, gain = MoveEstimator(space, state).rough_gains(tight, 1e-3 * tight.max(initial=0))
        gains[pipes] += gain
    return (
        options.by_decision(gains) / np.maximum(np.where(space.allowed, space.cost, np.inf), 1e-6)
    )[:, 1:].max(axis=1, initial=0)


class _Walk:
    def __init__(
        self, space: DesignSpace, trial: Trial, free: Bools, rng: np.random.Generator
    ) -> None:
        self.space, self.trial, self.best, self.free, self.rng = space, trial, trial, free, rng
        self.step = 0
        self._tabu_until = np.zeros(len(free))
        self._tenure = int(rng.integers(3, 10))
        costs = np.abs(space.cost[space.beside(trial.choice, 1) & free[:, None]])
        self._typical = float(np.median(costs[costs > 0])) if costs.any() else 1.0
        self._prices = np.full(len(all_margins(space, trial)), 0.3 * self._typical)
        # On a large network a solve costs as much as dozens of steps.
        self._steps_per_solve = int(np.clip(len(space.network.link_ids) / 25, 5, 75))

    def leg(self) -> bool:
        """Walk on one forecast, until it is stale. False if there is nowhere to go."""
        space, choice = self.space, self.trial.choice.copy()
        if not all(state.solution.converged for state in self.trial.states):
            return False
        decisions, options = np.nonzero(self._offered(choice))
        if len(decisions) <= self.free.sum():
            return False
        model = MarginModel(space, self.trial, decisions, options, _ROWS_PER_STATE)
        prices, until = self._prices[model.rows].astype(np.float32), self._tabu_until[decisions]
        for taken in range(1, _STEPS_PER_FORECAST + 1):
            self.step += 1
            cost, penalty = model.outlook(prices)
            a_new_best = (penalty == 0) & (model.total + cost < self.best.total - 1e-6)
            score = np.where((until > self.step) & ~a_new_best, np.inf, cost + penalty)
            move = int(score.argmin())
            if score[move] == np.inf:
                continue
            until[model.make(move, float(cost[move]))] = (
                self.step + 2 + self.rng.integers(self._tenure)
            )
            choice[decisions[move]] = options[move]
            failing = model.margins < 0
            prices *= np.where(failing, _RISE, _SINK_ONE) if failing.any() else _SINK_ALL
            np.minimum(
                np.maximum(prices, 1e-3 * self._typical, out=prices),
                1e5 * self._typical,
                out=prices,
            )
            cheaper = model.total < self.best.total - 1e-6 or self.best.shortfall
            if (
                cheaper and model.margins.min() > -_WORTH_CONFIRMING_M
            ) or taken % self._steps_per_solve == 0:
                self._solve(choice)
                if not model.correct(self.trial) and taken > 10:
                    break
        self._prices[model.rows], self._tabu_until[decisions] = prices, until
        self._solve(choice)
        return True

    def _offered(self, choice: Ints) -> Bools:
        space = self.space
        if space.allowed[self.free].sum() <= _ALL_OPTIONS_UP_TO:
            return space.beside(choice, 3) & self.free[:, None]
        offered = np.where(
            space.options.is_new[:, None], space.beside(choice, 1), space.beside(choice, 4)
        )
        return offered & self.free[:, None]

    def _solve(self, choice: Ints) -> None:
        self.trial = self.space.assess(choice.copy())
        if self.trial.beats(self.best):
            self.best = self.trial
