"""A design's tightest margins as a linear function of changes to whole pipes."""

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.snapshot import AIM
from pipeledger.engine.optimisation.design_space import DesignSpace, Trial
from pipeledger.engine.optimisation.move_estimates import MoveEstimator


def all_margins(space: DesignSpace, trial: Trial) -> Floats:
    """Every margin of every state above what is aimed at, and last that of the budget."""
    spent = space.price[np.arange(len(trial.choice)), trial.choice].sum()
    left = min((space.budget - spent) / space.money_per_metre, 1e6)
    return np.concatenate([*(state.margins + AIM for state in trial.states), [left]])


class MarginModel:
    """The tightest margins, and what each offered option would add to them. Options are grouped by decision."""

    def __init__(
        self, space: DesignSpace, trial: Trial, decisions: Ints, options: Ints, rows_per_state: int
    ) -> None:
        self.space = space
        blocks, rows, lifts, low_years, start = [], [], [], [], 0
        for state in trial.states:
            forecast = MoveEstimator(space, state)
            moves = forecast.moves(decisions, options)
            exposure = (state.margins + AIM) / np.sqrt(1e-9 - moves.worst_effects())
            tight = np.argsort(exposure, kind="stable")[:rows_per_state]
            tight = np.union1d(tight, np.argsort(state.low_margins)[:1])
            blocks.append(moves.effects(tight))
            rows.append(start + tight)
            lifts.append(
                np.zeros(len(tight))
                if state.source_head is None
                else forecast.source_effect()[tight]
            )
            low_years.append(np.where(tight < len(state.low_margins), state.t, -1))
            start += len(state.margins)
        spending = (
            -space.price[decisions, options] / space.money_per_metre * np.isfinite(space.budget)
        )
        self.rows = np.concatenate([*rows, [start]])
        self._effects = np.ascontiguousarray(
            np.clip(np.vstack([*blocks, spending]), -1e5, 1e5).T, dtype=np.float32
        )
        self._costs = space.cost[decisions, options]
        self._first, self._last = (
            np.searchsorted(decisions, decisions, side) for side in ("left", "right")
        )
        current = np.flatnonzero(options == trial.choice[decisions])
        own = current[np.searchsorted(decisions[current], decisions)]
        self.change, self.extra = self._effects - self._effects[own], self._costs - self._costs[own]
        self.extra[current] = np.inf
        self._after = np.empty_like(self.change)
        years = np.concatenate(
            [np.full(len(tight), s.t) for s, tight in zip(trial.states, rows, strict=True)] + [[-1]]
        )
        lift, low_year = np.concatenate([*lifts, [0.0]]), np.concatenate([*low_years, [-1]])
        self.sources = [
            PumpedSource(
                t,
                np.where(years == t, lift, 0.0).astype(np.float32),
                np.flatnonzero((low_year == t) & (lift > 0.01)),
            )
            for t in (space.active if space.problem.source is not None else ())
        ]
        self.correct(trial)

    def correct(self, trial: Trial) -> bool:
        """Take the true margins. False if one that is not watched now fails."""
        margins = all_margins(self.space, trial)
        self.margins, self.total = margins[self.rows].astype(np.float32), trial.total
        for source in self.sources:
            source.follow(self.space, trial)
        margins[self.rows] = 0.0
        return bool(margins.min() >= 0)

    def outlook(self, prices: Floats) -> tuple[Floats, Floats]:
        """For each move: what it adds to the cost, and the priced shortfall after it."""
        after, cost = np.add(self.change, self.margins, out=self._after), self.extra
        for source in self.sources:
            cost = cost + source.price * source.settle(after)
        return cost, -(np.minimum(after, 0, out=after) @ prices)

    def make(self, move: int, cost: float) -> slice:
        """Gives the moves of the same decision."""
        own = slice(self._first[move], self._last[move])
        self.margins += self.change[move]
        self.total += cost
        for source in self.sources:
            source.room -= source.settle(self.margins[None, :])[0]
        self.change[own], self.extra[own] = (
            self._effects[own] - self._effects[move],
            self._costs[own] - self._costs[move],
        )
        self.extra[move] = np.inf
        return own


class PumpedSource:
    """A pumped source in one year, whose head follows the least margin."""

    def __init__(self, t: int, effect: Floats, served: Ints) -> None:
        self.t, self.effect, self.served = t, effect, served
        self.price, self.room = 0.0, np.zeros(2)

    def follow(self, space: DesignSpace, trial: Trial) -> None:
        state, source = (
            next(s for s in trial.states if s.t == self.t),
            space.problem.future.spec_at(self.t).source,
        )
        if source and state.source_head is not None:
            self.price = space.lift_price(state)
            self.room = (
                np.array(
                    [source.suction_head, np.inf if source.max_head is None else source.max_head]
                )
                - state.source_head
            )

    def settle(self, margins: Floats) -> Floats:
        """Move each row of margins to the least head that serves it, and give the changes of head."""
        needed = ((AIM - margins[:, self.served]) / self.effect[self.served]).max(
            axis=1, initial=-np.inf
        )
        shift = np.clip(needed, *self.room)
        margins += shift[:, None].astype(np.float32) * self.effect
        return shift
