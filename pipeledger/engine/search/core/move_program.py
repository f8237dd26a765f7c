"""The one linearised integer program: which changes of pipes to make together.

A *move* is an option of a decision, and `made[move]` is 1 if it is taken:

    minimise   Σ cost × made + Σ price × miss
    such that  margin + Σ effect × made + miss ≥ 0, for each margin,

with one move at most for each decision. Of the thousands of margins, only those that some solution
has broken become rows.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.programs import Program

_NEGLIGIBLE_M = 1e-5  # smaller effects are left out, which keeps the program sparse
_BROKEN_BEYOND_M = 1e-4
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
    """Some margins (rows) with no move, and what each move (columns) adds to them.

    Rows with one `place` share a miss, which costs `miss_prices` a metre; with none they must hold.
    `head_effects` has each row's change per metre at the pumped source of some years. `watched` are
    the rows that the program has taken in.
    """

    margins: Floats
    effects: Floats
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


class Budget(NamedTuple):
    """What each move adds to the spending, the money `left`, and the price of a unit beyond it."""

    paid: Floats
    left: float
    overrun_price: float


class SolveLimits(NamedTuple):
    """How often the program is solved, in fractions and then whole, and with what HiGHS options.

    Each solve adds up to `rows_at_once` of each estimate. If it `narrows`, whole solves have only
    the decisions that the last fractional one used.
    """

    relaxed: int
    whole: int
    rows_at_once: int
    branching: Mapping[str, Any]
    narrows: bool = False


@dataclass
class MoveProgram:
    """Chooses the cheapest moves under which the estimated margins hold.

    Estimates do not quite add up, so it can be held to the `most_moves` that they are trusted with.
    """

    decisions: Ints
    cost: Floats
    limits: SolveLimits
    estimates: list[Estimate]
    heads: dict[int, SourceHead] = field(default_factory=dict)
    budget: Budget | None = None
    most_moves: float = np.inf

    @cached_property
    def _scale(self) -> float:
        return typical_cost(self.cost)

    def cheapest(self, clock: Clock, offered: Bools | bool = True) -> Bools | None:
        """Which of the `offered` moves to make. None if HiGHS finds no solution."""
        made = np.zeros(self.cost.shape)
        for is_whole, most_solves in ((False, self.limits.relaxed), (True, self.limits.whole)):
            if is_whole and self.limits.narrows:
                used = self.decisions[made > _LEAST_SHARE]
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

    def _watch_broken_rows(self, made: Floats, head_changes: Mapping[int, float]) -> bool:
        is_broken = False
        for estimate in self.estimates:
            margins = estimate.margins + estimate.effects @ made
            for t, effect in estimate.head_effects.items():
                margins += effect * head_changes[t]
            is_broken |= estimate.watch_worst(margins, self.limits.rows_at_once)
        return is_broken

    def _solve(
        self, offered: Bools | bool, is_whole: bool, clock: Clock
    ) -> tuple[Floats, dict[int, float]] | None:
        program = Program()
        made = program.columns(self.cost / self._scale, 0.0, np.asarray(offered), is_whole)
        distinct, position = np.unique(self.decisions, return_inverse=True)
        program.put(program.rows(np.full(len(distinct), -np.inf), 1.0)[position], made, 1.0)
        program.put(program.rows(np.array([-np.inf]), self.most_moves), made, 1.0)
        heads = {
            t: program.columns(np.array([price / self._scale]), lowest, highest)
            for t, (price, lowest, highest) in self.heads.items()
        }
        self._put_margins(program, made, heads)
        if self.budget and np.isfinite(self.budget.left):
            paid, left, overrun_price = self.budget
            row = program.rows(np.array([-np.inf]), left / self._scale)
            program.put(row, made, paid / self._scale)
            program.put(row, program.columns(np.array([overrun_price]), 0.0, np.inf), -1.0)
        answer = program.solve_or_warn(clock, **(self.limits.branching if is_whole else {}))
        if answer is None:
            return None
        return answer.values[made], {t: answer.values[head].item() for t, head in heads.items()}

    def _put_margins(self, program: Program, made: Ints, heads: Mapping[int, Ints]) -> None:
        miss_at: dict[int, int] = {}
        for estimate in self.estimates:
            watched = estimate.watched
            rows = program.rows(-estimate.margins[watched], np.inf)
            effects = estimate.effects[watched]
            row, move = np.nonzero(np.abs(effects) > _NEGLIGIBLE_M)
            program.put(rows[row], made[move], effects[row, move])
            for t, effect in estimate.head_effects.items():
                program.put(rows, heads[t], effect[watched])
            if estimate.places is None or estimate.miss_prices is None:
                continue
            places = estimate.places[watched].tolist()
            prices = dict(zip(places, estimate.miss_prices[watched] / self._scale, strict=True))
            new = [place for place in prices if place not in miss_at]
            misses = program.columns(np.array([prices[place] for place in new]), 0.0, np.inf)
            miss_at.update(zip(new, misses.tolist(), strict=True))
            program.put(rows, np.array([miss_at[place] for place in places], dtype=int), 1.0)


def typical_cost(costs: Floats) -> float:
    """The median size of some costs, as a scale that keeps a program's numbers near 1."""
    sizes = np.abs(costs[np.isfinite(costs) & (costs != 0)])
    return float(np.median(sizes)) if len(sizes) else 1.0
