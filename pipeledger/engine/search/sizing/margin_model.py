"""A design's tightest margins as a linear function of changes to whole pipes.

The arrays that every step of a walk goes through are in single precision, for speed.
"""

from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.resilience import METRES_PER_UNIT
from pipeledger.engine.evaluation.snapshot import AIM, Snapshot
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.move_estimates import pipes_of_moves
from pipeledger.engine.search.core.move_program import SourceHead
from pipeledger.engine.search.core.resilience_estimates import UniformityGains
from pipeledger.engine.search.core.run_estimates import estimator_of
from pipeledger.engine.search.core.trial import Trial

# Caps that keep the arithmetic finite: on the margin of a budget, and on the effect of a move.
_LARGEST_MARGIN_M = 1e6
_LARGEST_EFFECT_M = 1e5
# Keeps the division defined for a margin that no move can harm.
_LEAST_HARM_M = 1e-9
# The pumped source serves a node whose head follows its own by more than this share.
_LEAST_SOURCE_EFFECT = 0.01


def all_margins(space: DesignSpace, trial: Trial) -> Floats:
    """Every margin of every state above what is aimed at, and last the budget's, in metres."""
    spent = space.price[np.arange(len(trial.choice)), trial.choice].sum()
    budget_margin = min((space.budget - spent) / space.money_per_metre, _LARGEST_MARGIN_M)
    state_margins = [state.margins + AIM for state in trial.states]
    return np.concatenate([*state_margins, [budget_margin]])


class _WatchedRows(NamedTuple):
    """The tightest rows of one state's margins, and how the moves and the source change them."""

    state: Snapshot
    rows: Ints
    move_effects: Floats
    source_effect: Floats


def _watched_rows(
    space: DesignSpace, state: Snapshot, decisions: Ints, options: Ints, count: int
) -> _WatchedRows:
    """The rows whose margins are least for the harm a move can do them, and the critical node's."""
    estimator = estimator_of(space, state)
    estimates = estimator.moves(decisions, options)
    safety = (state.margins + AIM) / np.sqrt(_LEAST_HARM_M - estimates.worst_effects())
    least_safe = np.argsort(safety, kind="stable")[:count]
    rows = np.union1d(least_safe, np.argsort(state.low_margins)[:1])
    if state.limits.resilience:
        rows = np.union1d(rows, [state.service_row_count - 1])
    move_effects = estimates.effects(rows)
    if state.source_head is None:
        return _WatchedRows(state, rows, move_effects, np.zeros(len(rows)))
    return _WatchedRows(state, rows, move_effects, estimator.source_effect()[rows])


class MarginModel:
    """The tightest margins, and what each move would add to them.

    Move i changes `decisions[i]` to `options[i]`. The moves must be sorted by decision, and must
    include each of those decisions' present options.

    `rows` are the positions in `all_margins` that are watched, and `margins` their values.
    `change[i]` is what move i adds to those, and `extra[i]` what it adds to the `total` cost;
    that is infinite for an option that is already chosen. `worth` is what it saves by the
    space's price of resilience.
    """

    def __init__(
        self, space: DesignSpace, trial: Trial, decisions: Ints, options: Ints, rows_per_state: int
    ) -> None:
        self.space = space
        self._price_per_metre = space.price_of_resilience / METRES_PER_UNIT
        watched = [
            _watched_rows(space, state, decisions, options, rows_per_state)
            for state in trial.states
        ]
        *firsts, of_budget = np.cumsum([0, *(len(state.margins) for state in trial.states)])
        rows = [first + part.rows for first, part in zip(firsts, watched, strict=True)]
        self.rows = np.concatenate([*rows, [of_budget]])
        effects = [part.move_effects for part in watched]
        effects.append(_budget_effects(space, decisions, options))
        capped = np.clip(np.vstack(effects), -_LARGEST_EFFECT_M, _LARGEST_EFFECT_M)
        self._effects = np.ascontiguousarray(capped.T, dtype=np.float32)
        self._costs = space.cost[decisions, options]
        self._first_of_decision = np.searchsorted(decisions, decisions, "left")
        self._end_of_decision = np.searchsorted(decisions, decisions, "right")

        chosen = np.flatnonzero(options == trial.choice[decisions])
        chosen_of_decision = chosen[np.searchsorted(decisions[chosen], decisions)]
        self.change = self._effects - self._effects[chosen_of_decision]
        self.extra = self._costs - self._costs[chosen_of_decision]
        self.extra[chosen] = np.inf
        self._buffer = np.empty_like(self.change)
        self._chosen_of_decision = chosen_of_decision

        self._resiliences = _watched_resiliences(space, watched, decisions, options)
        for resilience in self._resiliences:
            through_uniformity = METRES_PER_UNIT * resilience.uniformity.of_moves()
            self._effects[:, resilience.column] -= through_uniformity

        self.sources: list[PumpedSource] = []
        if space.problem.source is not None:
            self.sources = [_source_in_year(t, watched) for t in space.active]
        self.correct(trial)

    @property
    def worth(self) -> Floats | float:
        """What each move saves at the space's price of resilience."""
        if not self.space.price_of_resilience:
            return 0.0
        return self._price_per_metre * self.change[:, self._resiliences[0].column]

    @property
    def is_worth_keeping(self) -> bool:
        """Whether the space would keep the model's design, if it held."""
        if not self.space.price_of_resilience:
            return False
        column, least, _ = self._resiliences[0]
        resilience = least + float(self.margins[column]) / METRES_PER_UNIT
        return self.space.would_keep(self.total, resilience)

    def correct(self, trial: Trial) -> bool:
        """Take the true margins of a solved design. False if one that is not watched now fails."""
        margins = all_margins(self.space, trial)
        self.margins = margins[self.rows].astype(np.float32)
        self.total = trial.total
        for source in self.sources:
            source.follow(self.space, trial)
        margins[self.rows] = 0.0
        return bool(margins.min() >= 0)

    def weigh_moves(self, prices: Floats) -> tuple[Floats, Floats]:
        """For each move: what it adds to the cost, and Σ price × shortfall after it."""
        margins_after = np.add(self.change, self.margins, out=self._buffer)
        cost = self.extra
        for source in self.sources:
            cost = cost + source.price * source.adjust_head(margins_after)
        if self.space.price_of_resilience:
            column = self._resiliences[0].column
            cost = cost - self._price_per_metre * (margins_after[:, column] - self.margins[column])
        failing_margins = np.minimum(margins_after, 0, out=margins_after)
        return cost, -(failing_margins @ prices)

    def make(self, move: int, cost: float) -> slice:
        """Apply a move to the model alone. Gives the positions of its decision's moves."""
        self.margins += self.change[move]
        self.total += cost
        for source in self.sources:
            source.head_range -= source.adjust_head(self.margins[None, :])[0]
        same_decision = slice(self._first_of_decision[move], self._end_of_decision[move])
        self.change[same_decision] = self._effects[same_decision] - self._effects[move]
        self.extra[same_decision] = self._costs[same_decision] - self._costs[move]
        self.extra[move] = np.inf
        self._chosen_of_decision[same_decision] = move
        for column, _, uniformity in self._resiliences:
            uniformity.make(move)
            effects = self._effects[:, column]
            through_heads = effects - effects[self._chosen_of_decision]
            self.change[:, column] = through_heads + METRES_PER_UNIT * uniformity.of_moves()
        return same_decision


class _WatchedResilience(NamedTuple):
    """A state's margin to its `least` resilience, by its `column` among those that are watched."""

    column: int
    least: float
    uniformity: UniformityGains


def _watched_resiliences(
    space: DesignSpace, watched: list[_WatchedRows], decisions: Ints, options: Ints
) -> list[_WatchedResilience]:
    """The lowest first."""
    found = []
    offset = 0
    for state, rows, _, _ in watched:
        if limit := state.limits.resilience:
            column = offset + int(np.searchsorted(rows, state.service_row_count - 1))
            move, pipes = pipes_of_moves(space, decisions)
            uniformity = UniformityGains(space, state, move, pipes, options[move])
            found.append(
                (state.resilience.value, _WatchedResilience(column, limit.least, uniformity))
            )
        offset += len(rows)
    return [resilience for _, resilience in sorted(found, key=lambda pair: pair[0])]


def _budget_effects(space: DesignSpace, decisions: Ints, options: Ints) -> Floats:
    if not np.isfinite(space.budget):
        return np.zeros(len(decisions))
    return -space.price[decisions, options] / space.money_per_metre


def _source_in_year(t: int, watched: list[_WatchedRows]) -> "PumpedSource":
    effects = []
    is_served = []
    for part in watched:
        effect = part.source_effect if part.state.t == t else np.zeros(len(part.rows))
        is_least_pressure = part.rows < len(part.state.low_margins)
        effects.append(effect)
        is_served.append(is_least_pressure & (effect > _LEAST_SOURCE_EFFECT))
    effect_on_budget = [0.0]
    effect = np.concatenate([*effects, effect_on_budget]).astype(np.float32)
    return PumpedSource(t, effect, np.flatnonzero(np.concatenate(is_served)))


class PumpedSource:
    """A pumped source in one year, whose head follows the least margin.

    `effect` is each watched margin's change per metre of head, and `served` lists the margins
    that set the head. `price` is the present value of a metre of it, and `head_range` holds the
    least and the greatest change of head that the source allows, in metres.
    """

    def __init__(self, t: int, effect: Floats, served: Ints) -> None:
        self.t = t
        self.effect = effect
        self.served = served
        self.price = 0.0
        self.head_range = np.zeros(2)

    def follow(self, space: DesignSpace, trial: Trial) -> None:
        """Take the price and the range from a solved design."""
        state = next(state for state in trial.states if state.t == self.t)
        if head := SourceHead.of(space, state):
            self.price = head.price
            self.head_range = np.array([head.lowest, head.highest])

    def adjust_head(self, margins: Floats) -> Floats:
        """Move each row of margins, in place, to the least head that serves it.

        Gives each row's change of head in metres.
        """
        needed_by_node = (AIM - margins[:, self.served]) / self.effect[self.served]
        needed = needed_by_node.max(axis=1, initial=-np.inf)
        head_change = np.clip(needed, *self.head_range)
        margins += head_change[:, None].astype(np.float32) * self.effect
        return head_change
