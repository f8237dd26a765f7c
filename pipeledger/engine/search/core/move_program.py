"""The one linearised integer program: which changes of pipes to make, and perhaps when.

A *move* is an option of a decision, and `made[period, move]` is 1 from when it is built:

    minimise   Σ cost of each move in the period in which it is built + Σ price × miss
    such that  margin + Σ effect × made + miss ≥ 0, for each margin of each period,

with one move at most for each decision, and within the money and the crews. Of the thousands of
margins, only those that some solution has broken become rows.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.move_estimates import MoveEstimator
from pipeledger.engine.search.core.programs import Program
from pipeledger.engine.search.core.run_estimates import Estimator, RunEstimator

_NEGLIGIBLE_M = 1e-5  # smaller effects are left out, which keeps the program sparse
_BROKEN_BEYOND_M = 1e-4
_LARGEST_EFFECT_M = 1e3
_LEAST_EFFECT_M = 1e-6
_LEAST_SHARE = 1e-4  # of a move that the relaxation makes


class SourceHead(NamedTuple):
    """A pumped source in one year: the present value of a metre, and how far its head can move."""

    price: float
    lowest: float
    highest: float

    @classmethod
    def of(cls, space: DesignSpace, first: Snapshot) -> "SourceHead | None":
        """Read it from a year's first case. None if that has no pumped source."""
        source = space.problem.future.spec_at(first.t).source
        head = first.source_head
        if source is None or head is None:
            return None
        highest = np.inf if source.max_head is None else source.max_head
        return cls(space.lift_price(first), source.suction_head - head, highest - head)


@dataclass
class Estimate:
    """Some margins (rows) of one `period` with no move, and what each move (columns) adds to them.

    Rows with one `place` share a miss, which costs `miss_prices` a metre; with none they must hold.
    `head_effects` has each row's change per metre at the pumped source of some years. `watched` are
    the rows that the program has taken in.
    """

    margins: Floats
    effects: Floats
    period: int = 0
    places: Ints | None = None
    miss_prices: Floats | None = None
    head_effects: dict[int, Floats] = field(default_factory=dict)
    watched: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))

    def watch_worst(self, margins: Floats, count: int) -> bool:
        """Take in up to `count` rows whose `margins` fail. True if there were any.

        Half are the very worst. Neighbours fail together, so half are spread over the rest.
        """
        failing = np.setdiff1d(np.flatnonzero(margins < -_BROKEN_BEYOND_M), self.watched)
        weighted = margins if self.miss_prices is None else margins * self.miss_prices
        worst_first = failing[np.argsort(weighted[failing], kind="stable")]
        half = max(count // 2, 1)
        rest = worst_first[half:]
        added = [*worst_first[:half], *rest[:: len(rest) // half + 1]]
        self.watched = np.union1d(self.watched, added).astype(int)
        return bool(added)

    def allow_for_error(self, made: Bools, solved: Floats, rows: Ints, most: float) -> None:
        """Tighten each margin that failed, by the error in its estimate up to the `most`.

        Effects in loops do not quite add up. `solved[rows]` are the true margins after the moves.
        """
        estimated = np.full(len(solved), np.inf)
        np.minimum.at(estimated, rows, self.margins + self.effects @ made)
        error = np.where(solved < 0, np.clip(estimated - solved, 0.0, most), 0.0)
        self.margins = self.margins - error[rows]
        self.watched = np.union1d(self.watched, np.flatnonzero(error[rows]))


class Linearised(NamedTuple):
    """A state's `margins` at some of its `rows`. A run has a row for each trough of a place."""

    state: Snapshot
    estimator: Estimator
    rows: Ints
    margins: Floats

    @classmethod
    def of(cls, space: DesignSpace, state: Snapshot) -> "Linearised":
        """Linearise a snapshot or a run."""
        if isinstance(state, ExtendedPeriodResult):
            troughs = state.troughs()
            return cls(state, RunEstimator(space, state, troughs), troughs.rows, troughs.margins)
        return cls(state, MoveEstimator(space, state), np.arange(len(state.margins)), state.margins)

    def effects(self, decisions: Ints, options: Ints) -> Floats:
        """What each move (columns) adds to each of the margins."""
        estimates = self.estimator.moves(decisions, options)
        effects = estimates.effects(np.arange(len(self.rows)))
        return np.clip(np.nan_to_num(effects), -_LARGEST_EFFECT_M, _LARGEST_EFFECT_M)


class Spending(NamedTuple):
    """What each move takes of some means, and the `room` in each period.

    If it `carries_over`, that room is for all that is built by then. More can be had at
    `overrun_price` a unit, if that is finite.
    """

    need: Floats
    room: Floats
    carries_over: bool = False
    overrun_price: float = np.inf


class SolveLimits(NamedTuple):
    """How often the program is solved, in fractions and then whole, and with what HiGHS options.

    Each solve adds up to `rows_at_once` of each estimate. If it `narrows`, whole solves have only
    the decisions that the last fractional one used. If it `starts_warm`, HiGHS is given the start.
    """

    relaxed: int
    whole: int
    rows_at_once: int
    branching: Mapping[str, Any]
    narrows: bool = False
    starts_warm: bool = False


@dataclass
class MoveProgram:
    """Chooses the cheapest moves under which the estimated margins hold.

    `cost[period, move]` is a present value, and is infinite before the move can be built.

    Money is divided by `scale`. No more than `most_changed` decisions may differ from the `start`,
    which by default has no move. A move is not built in a period in which it is `closed`. The
    decision of a `required` move gets one, and `side_rows` adds any other rows on what is made.
    """

    decisions: Ints
    cost: Floats
    limits: SolveLimits
    scale: float
    estimates: list[Estimate] = field(default_factory=list)
    heads: dict[int, SourceHead] = field(default_factory=dict)
    spending: Sequence[Spending] = ()
    most_changed: float = np.inf
    start: Bools | None = None
    closed: Bools | bool = False
    required: Bools | bool = False
    side_rows: Callable[[Program, Ints], None] | None = None

    def cheapest(self, clock: Clock, offered: Bools | bool = True) -> Bools | None:
        """Which of the `offered` moves are made by each period. None if HiGHS finds no solution."""
        made = np.zeros(self.cost.shape)
        for is_whole, most_solves in ((False, self.limits.relaxed), (True, self.limits.whole)):
            if is_whole and self.limits.narrows:
                used = self.decisions[made[-1] > _LEAST_SHARE]
                offered = offered & np.isin(self.decisions, used)
            for solves in range(1, most_solves + 1):
                solution = self._solve(offered, is_whole, clock)
                if solution is None:
                    return None
                made, head_changes = solution
                is_last = is_whole and solves == most_solves
                if is_last or not self._watch_broken_rows(made, head_changes):
                    break
        return made > 1 / 2

    def in_fractions(self, clock: Clock) -> Floats | None:
        """How much of each move is made by each period, under the rows that are watched."""
        solution = self._solve(offered=True, is_whole=False, clock=clock)
        return None if solution is None else solution[0]

    def _watch_broken_rows(self, made: Floats, head_changes: Mapping[int, float]) -> bool:
        is_broken = False
        for estimate in self.estimates:
            margins = estimate.margins + estimate.effects @ made[estimate.period]
            for t, effect in estimate.head_effects.items():
                margins += effect * head_changes[t]
            is_broken |= estimate.watch_worst(margins, self.limits.rows_at_once)
        return is_broken

    def _solve(
        self, offered: Bools | bool, is_whole: bool, clock: Clock
    ) -> tuple[Floats, dict[int, float]] | None:
        program = Program()
        made = self._put_moves(program, offered, is_whole)
        heads = {
            t: program.columns(np.array([price / self.scale]), lowest, highest)
            for t, (price, lowest, highest) in self.heads.items()
        }
        self._put_margins(program, made, heads)
        for spending in self.spending:
            self._put_spending(program, made, spending)
        if self.side_rows is not None:
            self.side_rows(program, made)
        if self.limits.starts_warm and self.start is not None:
            program.start_from(made, self.start * 1.0)
        if self.most_changed < len(self.decisions):
            self._put_trust_region(program, made)
        answer = program.solve_or_warn(clock, **(self.limits.branching if is_whole else {}))
        if answer is None:
            return None
        return answer.values[made], {t: answer.values[head].item() for t, head in heads.items()}

    def _put_moves(self, program: Program, offered: Bools | bool, is_whole: bool) -> Ints:
        closed = np.broadcast_to(self.closed, self.cost.shape)
        possible = np.isfinite(self.cost) & offered
        cost = np.where(possible, self.cost, 0.0) / self.scale
        possible[0] &= ~closed[0]
        per_period = -np.diff(cost, axis=0, append=0.0)
        made = program.columns(per_period.ravel(), 0.0, possible.ravel(), is_whole)
        made = made.reshape(cost.shape)
        stays = program.rows(np.zeros(made[1:].size), np.where(closed[1:], 0.0, np.inf).ravel())
        program.put(stays, made[1:].ravel(), 1.0)
        program.put(stays, made[:-1].ravel(), -1.0)
        distinct, position = np.unique(self.decisions, return_inverse=True)
        least = np.full(len(distinct), -np.inf)
        least[position[np.broadcast_to(self.required, position.shape)]] = 1.0
        program.put(program.rows(least, 1.0)[position], made[-1], 1.0)
        return made

    def _put_margins(self, program: Program, made: Ints, heads: Mapping[int, Ints]) -> None:
        miss_at: dict[int, int] = {}
        for estimate in self.estimates:
            watched = estimate.watched
            rows = program.rows(-estimate.margins[watched], np.inf)
            effects = estimate.effects[watched]
            row, move = np.nonzero(np.abs(effects) > _NEGLIGIBLE_M)
            program.put(rows[row], made[estimate.period, move], effects[row, move])
            for t, effect in estimate.head_effects.items():
                program.put(rows, heads[t], effect[watched])
            if estimate.places is None or estimate.miss_prices is None:
                continue
            places = estimate.places[watched].tolist()
            prices = dict(zip(places, estimate.miss_prices[watched] / self.scale, strict=True))
            new = [place for place in prices if place not in miss_at]
            misses = program.columns(np.array([prices[place] for place in new]), 0.0, np.inf)
            miss_at.update(zip(new, misses.tolist(), strict=True))
            program.put(rows, np.array([miss_at[place] for place in places], dtype=int), 1.0)

    def _put_spending(self, program: Program, made: Ints, spending: Spending) -> None:
        """What a period builds is what is made by then, less what was made before."""
        periods = np.repeat(np.arange(len(made)), made.shape[1]).reshape(made.shape)
        need = np.broadcast_to(spending.need, made.shape)
        put_spending(
            program,
            np.concatenate([made, made[:-1]]).ravel(),
            np.concatenate([periods, periods[1:]]).ravel(),
            spending._replace(
                need=np.concatenate([need, -need[1:]]).ravel(),
                overrun_price=spending.overrun_price / self.scale,
            ),
        )

    def _put_trust_region(self, program: Program, made: Ints) -> None:
        """Estimates do not quite add up, so only a few decisions may change at once."""
        start = np.zeros(made.shape, dtype=bool) if self.start is None else self.start
        distinct, position = np.unique(self.decisions, return_inverse=True)
        changed = program.columns(np.zeros(len(distinct)), 0.0, 1.0)
        program.put(program.rows(np.array([-np.inf]), self.most_changed), changed, 1.0)
        is_new = ~start[-1]
        has_new_move = program.rows(np.zeros(len(distinct)), np.inf)
        program.put(has_new_move, changed, 1.0)
        program.put(has_new_move[position[is_new]], made[-1, is_new], -1.0)
        # A move of the start's differs first in its own period, or in the one before.
        first = start.argmax(axis=0)
        for which, period, was in ((~is_new, first, 1.0), (~is_new & (first > 0), first - 1, 0.0)):
            differs = program.rows(np.full(which.sum(), was), np.inf)
            program.put(differs, changed[position[which]], 1.0)
            program.put(differs, made[period[which], np.flatnonzero(which)], 1.0 if was else -1.0)


def put_spending(program: Program, columns: Ints, periods: Ints, spending: Spending) -> None:
    """Rows that fit what some columns take in their periods to the room, with any carry-over."""
    need, room, carries_over, overrun_price = spending
    unit = float(np.abs(need).max(initial=0.0)) or 1.0
    can_overrun = np.isfinite(overrun_price)
    for period in np.flatnonzero(np.isfinite(room)).tolist():
        counted = periods <= period if carries_over else periods == period
        left = room[period] if can_overrun else max(room[period], 0.0)
        row = program.rows(np.array([-np.inf]), left / unit)
        program.put(row, columns[counted], need[counted] / unit)
        if can_overrun:
            program.put(row, program.columns(np.array([overrun_price * unit]), 0.0, np.inf), -1.0)


def through(margins: Floats, effects: Floats, way_back: Floats) -> Floats:
    """Effects under which the way back to a plan that is known to hold mends every margin.

    An estimate made around a plan that fails badly would otherwise rule out much that holds.
    """
    regained = effects @ way_back
    lacking = np.maximum(-margins - regained, 0.0)
    shares = np.abs(effects * way_back) + _LEAST_EFFECT_M * np.abs(way_back)
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), _LEAST_EFFECT_M)
    return effects + lacking[:, None] * shares * way_back


def typical_cost(costs: Floats) -> float:
    """The median size of some costs, as a scale that keeps a program's numbers near 1."""
    sizes = np.abs(costs[np.isfinite(costs) & (costs != 0)])
    return float(np.median(sizes)) if len(sizes) else 1.0
