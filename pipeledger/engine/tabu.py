"""A tabu search over whole pipes that walks along the edge of the limits.

Each step makes the one change of option that the forecast likes best, with a price on every metre of
shortfall. A margin's price rises while it fails and sinks while all hold, so the walk keeps crossing the edge,
where the cheap designs are. EPANET corrects the margins every few steps, and confirms every new best.
"""

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.clock import Clock
from pipeledger.engine.forecast import Forecast
from pipeledger.engine.limits import AIM
from pipeledger.engine.sizing import Sizing, Trial

_STEPS_PER_FORECAST = 150
_ROWS_PER_STATE = 70
_ALL_OPTIONS_UP_TO = 350
_RISE, _SINK_ONE, _SINK_ALL = 1.1, 0.996, 0.96
_WORTH_CONFIRMING_M = 0.02


def walk(sizing: Sizing, trial: Trial, free: Bools, steps: int, rng: np.random.Generator, clock: Clock) -> Trial:
    """The best design met in so many steps that change only the `free` decisions."""
    search = _Walk(sizing, trial, free, rng)
    while search.step < steps and not clock.expired and search.leg():
        pass
    return search.best


class _Walk:
    def __init__(self, sizing: Sizing, trial: Trial, free: Bools, rng: np.random.Generator) -> None:
        self.sizing, self.trial, self.best, self.free, self.rng = sizing, trial, trial, free, rng
        self.step = 0
        self._tabu_until = np.zeros(len(free))
        self._tenure = int(rng.integers(3, 10))
        costs = np.abs(sizing.cost[sizing.beside(trial.choice, 1) & free[:, None]])
        self._typical = float(np.median(costs[costs > 0])) if costs.any() else 1.0
        self._prices = np.full(len(_margins(sizing, trial)), 0.3 * self._typical)
        # On a large network a solve costs as much as dozens of steps.
        self._steps_per_solve = int(np.clip(len(sizing.network.link_ids) / 25, 5, 75))

    def leg(self) -> bool:
        """Walk on one forecast, until it is stale. False if there is nowhere to go."""
        sizing, choice = self.sizing, self.trial.choice.copy()
        if not all(state.solution.converged for state in self.trial.states):
            return False
        decisions, options = np.nonzero(self._offered(choice))
        if len(decisions) <= self.free.sum():
            return False
        model = _Model(sizing, self.trial, decisions, options)
        prices, until = self._prices[model.rows].astype(np.float32), self._tabu_until[decisions]
        for taken in range(1, _STEPS_PER_FORECAST + 1):
            self.step += 1
            cost, penalty = model.outlook(prices)
            a_new_best = (penalty == 0) & (model.total + cost < self.best.total - 1e-6)
            score = np.where((until > self.step) & ~a_new_best, np.inf, cost + penalty)
            move = int(score.argmin())
            if score[move] == np.inf:
                continue
            until[model.make(move, float(cost[move]))] = self.step + 2 + self.rng.integers(self._tenure)
            choice[decisions[move]] = options[move]
            failing = model.margins < 0
            prices *= np.where(failing, _RISE, _SINK_ONE) if failing.any() else _SINK_ALL
            np.clip(prices, 1e-3 * self._typical, 1e5 * self._typical, out=prices)
            cheaper = model.total < self.best.total - 1e-6 or self.best.shortfall
            if (cheaper and model.margins.min() > -_WORTH_CONFIRMING_M) or taken % self._steps_per_solve == 0:
                self._solve(choice)
                if not model.correct(self.trial) and taken > 10:
                    break
        self._prices[model.rows], self._tabu_until[decisions] = prices, until
        self._solve(choice)
        return True

    def _offered(self, choice: Ints) -> Bools:
        sizing = self.sizing
        if sizing.allowed[self.free].sum() <= _ALL_OPTIONS_UP_TO:
            return sizing.beside(choice, 3) & self.free[:, None]
        offered = np.where(sizing.options.is_new[:, None], sizing.beside(choice, 1), sizing.beside(choice, 4))
        return offered & self.free[:, None]

    def _solve(self, choice: Ints) -> None:
        self.trial = self.sizing.assess(choice.copy())
        if self.trial.beats(self.best):
            self.best = self.trial


def _margins(sizing: Sizing, trial: Trial) -> Floats:
    """Every margin of every state above what is aimed at, and last that of the budget."""
    spent = sizing.price[np.arange(len(trial.choice)), trial.choice].sum()
    left = min((sizing.budget - spent) / sizing.money_per_metre, 1e6)
    return np.concatenate([*(state.margins + AIM for state in trial.states), [left]])


class _Model:
    """The tightest margins, and what each offered option would add to them. Options are grouped by decision."""

    def __init__(self, sizing: Sizing, trial: Trial, decisions: Ints, options: Ints) -> None:
        self.sizing = sizing
        blocks, rows, lifts, low_years, start = [], [], [], [], 0
        for state in trial.states:
            forecast = Forecast(sizing, state)
            moves = forecast.moves(decisions, options)
            exposure = (state.margins + AIM) / np.sqrt(1e-9 - moves.worst_effects())
            tight = np.argsort(exposure, kind="stable")[:_ROWS_PER_STATE]
            tight = np.union1d(tight, np.argsort(state.low_margins)[:1])
            blocks.append(moves.effects(tight))
            rows.append(start + tight)
            lifts.append(np.zeros(len(tight)) if state.source_head is None else forecast.source_effect()[tight])
            low_years.append(np.where(tight < len(state.low_margins), state.t, -1))
            start += len(state.margins)
        spending = -sizing.price[decisions, options] / sizing.money_per_metre * np.isfinite(sizing.budget)
        self.rows = np.concatenate([*rows, [start]])
        self._effects = np.ascontiguousarray(np.clip(np.vstack([*blocks, spending]), -1e5, 1e5).T, dtype=np.float32)
        self._costs = sizing.cost[decisions, options]
        self._first, self._last = (np.searchsorted(decisions, decisions, side) for side in ("left", "right"))
        current = np.flatnonzero(options == trial.choice[decisions])
        own = current[np.searchsorted(decisions[current], decisions)]
        self._change, self._extra = self._effects - self._effects[own], self._costs - self._costs[own]
        self._extra[current] = np.inf
        self._after = np.empty_like(self._change)
        years = np.concatenate([np.full(len(tight), s.t) for s, tight in zip(trial.states, rows, strict=True)] + [[-1]])
        lift, low_year = np.concatenate([*lifts, [0.0]]), np.concatenate([*low_years, [-1]])
        self._sources = [
            _Source(t, np.where(years == t, lift, 0.0).astype(np.float32), np.flatnonzero((low_year == t) & (lift > 0.01)))
            for t in (sizing.active if sizing.problem.source is not None else ())
        ]
        self.correct(trial)

    def correct(self, trial: Trial) -> bool:
        """Take the true margins. False if one that is not watched now fails."""
        margins = _margins(self.sizing, trial)
        self.margins, self.total = margins[self.rows].astype(np.float32), trial.total
        for source in self._sources:
            source.follow(self.sizing, trial)
        margins[self.rows] = 0.0
        return bool(margins.min() >= 0)

    def outlook(self, prices: Floats) -> tuple[Floats, Floats]:
        """For each move: what it adds to the cost, and the priced shortfall after it."""
        after, cost = np.add(self._change, self.margins, out=self._after), self._extra
        for source in self._sources:
            cost = cost + source.price * source.settle(after)
        return cost, -(np.minimum(after, 0, out=after) @ prices)

    def make(self, move: int, cost: float) -> slice:
        """Gives the moves of the same decision."""
        own = slice(self._first[move], self._last[move])
        self.margins += self._change[move]
        self.total += cost
        for source in self._sources:
            source.room -= source.settle(self.margins[None, :])[0]
        self._change[own], self._extra[own] = self._effects[own] - self._effects[move], self._costs[own] - self._costs[move]
        self._extra[move] = np.inf
        return own


class _Source:
    """A pumped source in one year, whose head follows the least margin."""

    def __init__(self, t: int, effect: Floats, served: Ints) -> None:
        self.t, self.effect, self.served = t, effect, served
        self.price, self.room = 0.0, np.zeros(2)

    def follow(self, sizing: Sizing, trial: Trial) -> None:
        state, source = next(s for s in trial.states if s.t == self.t), sizing.problem.future.spec_at(self.t).source
        if source and state.source_head is not None:
            self.price = sizing.lift_price(state)
            self.room = np.array([source.suction_head, np.inf if source.max_head is None else source.max_head]) - state.source_head

    def settle(self, margins: Floats) -> Floats:
        """Move each row of margins to the least head that serves it, and give the changes of head."""
        needed = ((AIM - margins[:, self.served]) / self.effect[self.served]).max(axis=1, initial=-np.inf)
        shift = np.clip(needed, *self.room)
        margins += shift[:, None].astype(np.float32) * self.effect
        return shift
