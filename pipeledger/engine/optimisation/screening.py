"""Finding the change that gains most per unit of cost: by trying them all, or by the fast path."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.snapshot import AIM, Snapshot
from pipeledger.engine.optimisation.design_space import DesignSpace, Trial
from pipeledger.engine.optimisation.move_estimates import MoveEstimator

LARGE_LINKS = 3_000
_NEARLY_AS_GOOD = 1.3
_MOST_ROWS = 600
_FREE = 1e-6


class Breadth(NamedTuple):
    """How many decisions get a full forecast, and how many of the best moves are confirmed in EPANET."""

    shortlist: int
    confirmed: int


THOROUGH = (Breadth(40, 3), Breadth(250, 20))
HASTY = (Breadth(24, 1), Breadth(60, 6))


@dataclass(frozen=True)
class Move:
    decision: int
    option: int
    cost: float
    gain: float
    trial: Trial

    @property
    def gradient(self) -> float:
        return self.cost / self.gain


@dataclass(frozen=True)
class Target:
    """The pressure of one row of one of a trial's states, or else the summed shortfall of them all."""

    state: int | None = None
    row: int = 0
    at_least: float = 0.0

    def gain(self, before: Trial, after: Trial) -> float:
        if self.state is None:
            return before.shortfall - after.shortfall
        old, new = before.states[self.state], after.states[self.state]
        if not new.solution.converged:
            return 0.0
        lift_saved = (old.source_head or 0.0) - (new.source_head or 0.0)
        return float(new.low_margins[self.row] - old.low_margins[self.row]) + lift_saved


def least_gain(trial: Trial, target: Target) -> float:
    """Gains below this are the solver's noise, or too slight ever to mend what is wrong."""
    return max(
        target.at_least, 1e-7 if target.state is not None else min(0.005 * trial.shortfall, 0.005)
    )


def try_moves(
    space: DesignSpace,
    trial: Trial,
    target: Target,
    extra_cost: Floats,
    moves: Iterable[Sequence[int]],
) -> list[Move]:
    """Solve each move. Gives those that gain, by rising cost per metre; a loss of pressure is no candidate."""
    found, floor = [], least_gain(trial, target)
    for decision, option in moves:
        choice = trial.choice.copy()
        choice[decision] = option
        after = space.assess(choice)
        if (gain := target.gain(trial, after)) > floor:
            found.append(Move(decision, option, float(extra_cost[decision, option]), gain, after))
        if len(found) > 50:
            found = sorted(found, key=_merit)[:10]
    return sorted(found, key=_merit)


def _merit(move: Move) -> tuple[float, int]:
    # Rounded, so that the solver's noise cannot reorder moves that are equal.
    return float(f"{max(move.cost, _FREE) / move.gain:.7g}"), move.decision


class MoveFinder:
    """Without `screen`, every move is solved. Each breadth is tried only if the one before found nothing.

    On a large network a ranking costs as much as several solves, so the next few moves are taken from the same
    ranking for as long as EPANET finds them nearly as good as its best.
    """

    def __init__(self, screen: bool = True, breadths: tuple[Breadth, ...] = THOROUGH) -> None:
        self.screen, self.breadths = screen, breadths
        self._ranked: list[tuple[int, int]] = []
        self._standard = (Target(), 0.0)

    def best(
        self, space: DesignSpace, trial: Trial, target: Target, extra_cost: Floats
    ) -> list[Move]:
        """`extra_cost[decision, option]` is infinite for moves that are not on offer."""
        if not self.screen:
            return try_moves(
                space, trial, target, extra_cost, np.argwhere(np.isfinite(extra_cost)).tolist()
            )
        if self._ranked and target == self._standard[0]:
            following, self._ranked = self._ranked[:2], self._ranked[2:]
            found = try_moves(
                space,
                trial,
                target,
                extra_cost,
                [move for move in following if np.isfinite(extra_cost[move])],
            )
            if found and found[0].gradient <= self._standard[1]:
                self._ranked = [
                    (move.decision, move.option)
                    for move in found[1:]
                    if move.gradient <= self._standard[1]
                ] + self._ranked
                return found
        screener, self._ranked = Screener(space, trial, target), []
        for breadth in self.breadths:
            decisions, options, gains = screener.rank(extra_cost, breadth.shortlist)
            ranked = list(zip(decisions.tolist(), options.tolist(), strict=True))
            if found := try_moves(space, trial, target, extra_cost, ranked[: breadth.confirmed]):
                if len(space.network.link_ids) > LARGE_LINKS:
                    self._standard = (target, _NEARLY_AS_GOOD * found[0].gradient)
                    good = np.flatnonzero(
                        extra_cost[decisions, options] <= self._standard[1] * gains
                    )
                    best_of_each = good[np.sort(np.unique(decisions[good], return_index=True)[1])]
                    self._ranked = [
                        ranked[i] for i in best_of_each if decisions[i] != found[0].decision
                    ]
                return found
        return []


class Screener:
    """One sparse solve ranks every pipe; the best few dozen then get a forecast of each of their options."""

    def __init__(self, space: DesignSpace, trial: Trial, target: Target) -> None:
        self.space, self.trial, self.target = space, trial, target
        states = [trial.states[target.state]] if target.state is not None else trial.states
        watched = [
            s
            for s in states
            if s.solution.converged
            and (target.state is not None or s.margins.min(initial=0) < -AIM)
        ]
        self.forecasts = [MoveEstimator(space, state) for state in watched]

    def rank(self, extra_cost: Floats, shortlist: int) -> tuple[Ints, Ints, Floats]:
        """Decisions, options and forecast gains of the moves that gain, best first."""
        decisions = self._shortlist(extra_cost, shortlist)
        rows, options = np.nonzero(np.isfinite(extra_cost[decisions]))
        decisions = decisions[rows]
        if not len(decisions) or not self.forecasts:
            return decisions[:0], options[:0], np.zeros(0)
        gain = np.sum(
            [self._forecast_gain(forecast, decisions, options) for forecast in self.forecasts],
            axis=0,
        )
        useful = np.flatnonzero(gain > least_gain(self.trial, self.target))
        order = useful[
            np.argsort(
                np.maximum(extra_cost[decisions, options], _FREE)[useful] / gain[useful],
                kind="stable",
            )
        ]
        return decisions[order], options[order], gain[order]

    def _shortlist(self, extra_cost: Floats, count: int) -> Ints:
        offered = np.flatnonzero(np.isfinite(extra_cost).any(axis=1))
        if len(offered) <= count:
            return offered
        options, floor = self.space.options, least_gain(self.trial, self.target)
        gains, breaking = (
            np.zeros((len(options.decision_of), len(options.list))),
            np.zeros(len(options.decision_of)),
        )
        for forecast in self.forecasts:
            pipes, gain = forecast.rough_gains(self._row_weights(forecast.state), floor)
            gains[pipes] += gain
            if forecast.state.limits.on_links and self.target.state is None:
                breaking += np.maximum(-AIM - forecast.state.link_margins(), 0.0)
        gains = options.by_decision(gains)
        if self.target.state is None:
            gains = np.minimum(gains, self.trial.shortfall)
        per_cost = (np.where(gains > floor, gains, 0.0) / np.maximum(extra_cost, _FREE)).max(axis=1)
        chosen = [
            _top(per_cost[offered], count),
            _top(options.by_decision(breaking)[offered], count // 4),
        ]
        return offered[np.unique(np.concatenate(chosen))]

    def _row_weights(self, state: Snapshot) -> Floats:
        if self.target.state is not None:
            return (np.arange(len(state.margins)) == self.target.row).astype(float)
        weights = (state.margins < -AIM).astype(float)
        if self._head_is_free(state):
            weights[state.low_margins.argmin()] += weights[len(state.low_margins) :].sum()
        return weights

    def _forecast_gain(self, forecast: MoveEstimator, decisions: Ints, options: Ints) -> Floats:
        state, moves = forecast.state, forecast.moves(decisions, options)
        if self.target.state is not None:
            return moves.effects(np.array([self.target.row]))[0]
        margins = state.margins
        rows, weights = _watched_rows(margins, moves.worst_effects())
        after = margins[rows, None] + moves.effects(rows)
        if self._head_is_free(state):
            lift_saved = moves.effects(np.array([state.low_margins.argmin()]))
            after -= forecast.source_effect()[rows, None] * lift_saved
        return weights @ (
            np.maximum(-AIM - margins[rows, None], 0.0) - np.maximum(-AIM - after, 0.0)
        )

    @staticmethod
    def _head_is_free(state: Snapshot) -> bool:
        return state.source_head is not None and abs(state.low_margins.min(initial=np.inf)) < AIM


def _top(values: Floats, count: int) -> Ints:
    best = (
        np.argpartition(-values, count)[:count] if count < len(values) else np.arange(len(values))
    )
    return best[values[best] > 0]


def _watched_rows(margins: Floats, worst_effects: Floats) -> tuple[Ints, Floats]:
    """The rows that fail or that a move could make fail, thinned evenly and weighted up if there are very many."""
    weights = np.zeros(len(margins))
    for group in (margins < -AIM, (margins >= -AIM) & (margins + worst_effects < AIM)):
        rows = np.flatnonzero(group)
        kept = rows[np.argsort(margins[rows], kind="stable")][:: -(-len(rows) // _MOST_ROWS) or 1]
        weights[kept] = len(rows) / max(len(kept), 1)
    return np.flatnonzero(weights), weights[weights > 0]
