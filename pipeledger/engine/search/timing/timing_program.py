"""Which works to build and when, as an integer program over linear estimates of the margins.

`stands[year, move]` is 1 once a move, an option of a decision, has been built. The program is

    minimise   Σ present value of each move in the year in which it first stands
    such that  margin with no move + Σ effect × stands ≥ 0, in each year and for each margin,

within the money and the crews. Of the thousands of margins, only those that some solution has
broken become rows.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.programs import Program
from pipeledger.engine.search.timing.budget_and_crews import Room

_ROWS_ADDED_AT_ONCE = 2  # of each estimate; mending its worst margins usually mends the rest
_MOST_RELAXED_SOLVES = 12
_MOST_INTEGER_SOLVES = 3
_BROKEN_BEYOND_M = 1e-4
_NEGLIGIBLE_EFFECT_M = 1e-4
# A metre of shortfall costs this multiple of the plan's own cost, so that a solution always exists.
_PRICE_OF_SHORTFALL = 20.0
_BRANCHING = {
    "mip_max_nodes": 150,
    "mip_rel_gap": 2e-3,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_detect_symmetry": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_rins": False,
}


@dataclass
class YearEstimate:
    """One year's margins (rows) with no move, and what each move (columns) adds to them.

    `year` is a position among the program's years. `rows` are those that the program has taken in.
    """

    year: int
    margins: Floats
    effects: Floats
    rows: list[int] = field(default_factory=list)

    def take_in_broken(self, stands: Floats) -> bool:
        """Add rows for the margins that a solution breaks most. True if there were any."""
        margins = self.margins + self.effects @ stands[self.year]
        margins[self.rows] = 0.0
        worst = np.argsort(margins, kind="stable")[:_ROWS_ADDED_AT_ONCE]
        broken = worst[margins[worst] < -_BROKEN_BEYOND_M].tolist()
        self.rows += broken
        return bool(broken)


class Moves(NamedTuple):
    """By move: its decision, its price as paid and its metres; by year (rows) too, its `value`.

    That is its present value if it is built in that year, and infinite if it cannot be yet. It is
    `closed` in the years in which its street is.
    """

    decisions: Ints
    price: Floats
    metres: Floats
    value: Floats
    closed: Bools


@dataclass
class TimingProgram:
    """`room` has the means of each year, and `scale` is about what a good plan costs.

    Every estimate that is added stays in force, so a plan that proved to fail is not found again.
    """

    moves: Moves
    room: Room
    carries_over: bool
    scale: float
    start: Bools
    most_changed: int
    estimates: list[YearEstimate] = field(default_factory=list)

    def cheapest(self, clock: Clock) -> Bools | None:
        """What stands in each year of the best solution; None if HiGHS finds none."""
        stands = None
        for integer, most_solves in ((False, _MOST_RELAXED_SOLVES), (True, _MOST_INTEGER_SOLVES)):
            for _ in range(most_solves):
                stands = self._solve(integer, clock)
                if stands is None or clock.expired:
                    return None
                added = [estimate.take_in_broken(stands) for estimate in self.estimates]
                if not any(added):
                    break
        return None if stands is None else stands > 0.5

    def _solve(self, integer: bool, clock: Clock) -> Floats | None:
        program = Program()
        possible = np.isfinite(self.moves.value)
        value = np.where(possible, self.moves.value, 0.0) / self.scale
        possible[0] &= ~self.moves.closed[0]
        cost_of_standing = value - np.vstack([value[1:], np.zeros(value.shape[1])])
        stands = program.columns(cost_of_standing.ravel(), 0.0, possible.ravel(), integer)
        stands = stands.reshape(value.shape)

        may_be_built = np.where(self.moves.closed[1:], 0.0, np.inf).ravel()
        stays_built = program.rows(np.zeros(stands[1:].size), may_be_built).reshape(
            stands[1:].shape
        )
        program.put(stays_built, stands[1:], 1.0)
        program.put(stays_built, stands[:-1], -1.0)
        distinct, position = np.unique(self.moves.decisions, return_inverse=True)
        one_option_each = program.rows(np.full(len(distinct), -np.inf), 1.0)
        program.put(one_option_each[position], stands[-1], 1.0)
        self._put_trust_region(program, stands, position)
        _put_means(program, stands, self.moves.price, self.room.money, self.carries_over)
        _put_means(program, stands, self.moves.metres, self.room.metres, carries_over=False)

        shortfalls = program.columns(np.full(len(stands), _PRICE_OF_SHORTFALL), 0.0, np.inf)
        for estimate in self.estimates:
            limits = program.rows(-estimate.margins[estimate.rows], np.inf)
            effects = estimate.effects[estimate.rows]
            row, move = np.nonzero(np.abs(effects) > _NEGLIGIBLE_EFFECT_M)
            program.put(limits[row], stands[estimate.year, move], effects[row, move])
            program.put(limits, shortfalls[[estimate.year]], 1.0)

        answer = program.solve_or_warn(clock, **_BRANCHING)
        return None if answer is None else answer.values[stands]

    def _put_trust_region(self, program: Program, stands: Ints, decision_of_move: Ints) -> None:
        """Estimates do not quite add up, so only a few decisions may differ from the start's."""
        changed = program.columns(np.zeros(decision_of_move.max() + 1), 0.0, 1.0)
        program.put(program.rows(np.array([-np.inf]), self.most_changed), changed, 1.0)
        # A move that stands at the start differs first in its own year, or in the year before.
        has_work = self.start[-1]
        first = self.start.argmax(axis=0)
        moves = np.arange(len(first))
        for which, years, was in (
            (has_work, first, 1.0),
            (has_work & (first > 0), first - 1, 0.0),
            (~has_work, np.full(len(first), -1), 0.0),
        ):
            differs = program.rows(np.full(which.sum(), was), np.inf)
            program.put(differs, changed[decision_of_move[which]], 1.0)
            program.put(differs, stands[years[which], moves[which]], 1.0 if was else -1.0)


def _put_means(
    program: Program, stands: Ints, need: Floats, room: Floats, carries_over: bool
) -> None:
    """What a year builds, or with carry-over all that stands by then, must fit its room."""
    unit = float(need.max(initial=0.0)) or 1.0
    for year in np.flatnonzero(np.isfinite(room)).tolist():
        limit = program.rows(np.array([-np.inf]), max(room[year], 0.0) / unit)
        program.put(limit, stands[year], need / unit)
        if year and not carries_over:
            program.put(limit, stands[year - 1], -need / unit)
