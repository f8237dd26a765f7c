"""The best changes to a scheme's pipes, as an integer program over their estimated effects.

    minimise   Σ (cost − energy saved) × move  +  price × Σ miss
    such that  margin + Σ effect × move + miss ≥ 0

A limit may be missed at a price, so this also works where the equipment is not yet enough.
"""

from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.move_estimates import MoveEstimator
from pipeledger.engine.search.core.operating_savings import yearly_savings
from pipeledger.engine.search.core.programs import PLAIN_BRANCHING, Program
from pipeledger.engine.search.core.run_estimates import Estimator, RunEstimator
from pipeledger.engine.search.equipment.binding import (
    TIGHT_WITHIN_M,
    family_of,
    most_binding,
    row_weights,
)
from pipeledger.engine.search.equipment.equipment_evaluator import EquipmentEvaluator, Solved

MOST_WORKS_IN_PLAY = 150
_OTHERS_IN_PLAY = 40  # pipes that have no work yet: so many for the margins, and for the energy
_SIZES_IN_REACH = 3  # of a new pipe
_STATES_ESTIMATED = 4
_ROWS_ADDED_AT_ONCE = 40
_MOST_ROW_ROUNDS = 5
_MOST_NODES = 40  # of branch and bound
_MOST_ERROR_M = 0.5  # a greater one comes from a control that trips at another time
_NEGLIGIBLE_M = 1e-4
_LARGEST_EFFECT_M = 1e4
_LEAST_SHARE = 1e-4  # of a move that the relaxation takes
_LEAST_COST = 1e-6


class _Estimate(NamedTuple):
    """One state, linearised at some `rows` of its margins. A run has some rows more than once."""

    state: Snapshot
    estimator: Estimator
    rows: Ints
    margins: Floats

    @classmethod
    def of(cls, solved: Solved, state: Snapshot) -> "_Estimate":
        if isinstance(state, ExtendedPeriodResult):
            troughs = state.troughs()
            estimator = RunEstimator(solved.space, state, troughs)
            return cls(state, estimator, troughs.rows, troughs.margins)
        rows = np.arange(len(state.margins))
        return cls(state, MoveEstimator(solved.space, state), rows, state.margins)


class PipeProgram:
    """The moves on offer (columns), and what each does to each margin (rows).

    Margins of one place in one condition share a `place`, and so are missed only once.
    """

    def __init__(self, evaluator: EquipmentEvaluator, solved: Solved, price: float) -> None:
        self.evaluator = evaluator
        self.solved = solved
        self.price = price
        self.choice = np.array(solved.scheme.choice, dtype=int)
        firsts = [one for one in solved.states if solved.is_first(one)]
        others = [one for one in solved.states if one not in firsts]
        states = [*firsts, *most_binding(others, _STATES_ESTIMATED - 1)]
        self.estimates = [_Estimate.of(solved, state) for state in states if state.is_solved]
        self.decisions, self.options, self.costs = self._moves()
        cost = evaluator.space.cost
        self.adds = (
            cost[self.decisions, self.options] > cost[self.decisions, self.choice[self.decisions]]
        )
        self.forget_errors()
        if not self.estimates or not len(self.costs):
            return

        effects = [
            one.estimator.moves(self.decisions, self.options).effects(np.arange(len(one.rows)))
            for one in self.estimates
        ]
        self.effects = np.clip(
            np.nan_to_num(np.vstack(effects)), -_LARGEST_EFFECT_M, _LARGEST_EFFECT_M
        )
        self.weights = np.concatenate([row_weights(one.state)[one.rows] for one in self.estimates])
        families = list(dict.fromkeys(family_of(one.state) for one in self.estimates))
        most_rows = max(len(one.state.margins) for one in self.estimates)
        self.place = np.concatenate(
            [families.index(family_of(one.state)) * most_rows + one.rows for one in self.estimates]
        )
        self.heads = self._pumped_heads()
        self.rows = self._worst_rows(
            self.margins - TIGHT_WITHIN_M, among=np.ones(len(self.margins), bool)
        )

    def best_moves(self, most_moves: int, only_adds: bool, clock: Clock) -> Bools:
        """The margins that bind are found on the relaxation, whose pipes are then made whole."""
        taken = np.zeros(len(self.costs), dtype=bool)
        offered = np.flatnonzero(self.adds if only_adds else ~taken)
        if not len(offered) or not self.estimates:
            return taken
        for _ in range(_MOST_ROW_ROUNDS):
            answer = self._solve(offered, most_moves, clock, whole=False)
            if answer is None:
                return taken
            shares, margins = answer
            unwatched = np.ones(len(margins), dtype=bool)
            unwatched[self.rows] = False
            failing = self._worst_rows(margins + _NEGLIGIBLE_M, among=unwatched)
            if not len(failing):
                break
            self.rows = np.union1d(self.rows, failing)
        decisions = self.decisions[offered]
        in_use = offered[np.isin(decisions, decisions[shares > _LEAST_SHARE])]
        if len(in_use) and (answer := self._solve(in_use, most_moves, clock, whole=True)):
            taken[in_use] = answer[0] > 1 / 2
        return taken

    def choice_with(self, taken: Bools) -> tuple[int, ...]:
        """The pipes after some of the moves."""
        choice = self.choice.copy()
        choice[self.decisions[taken]] = self.options[taken]
        return tuple(choice.tolist())

    def forget_errors(self) -> None:
        """Go back to the margins as they were solved."""
        self.margins = np.concatenate([np.zeros(0), *(one.margins for one in self.estimates)])

    def allow_for_error(self, taken: Bools, after: Solved) -> None:
        """Tighten each margin that failed by the error just seen in its estimate."""
        estimated = self.margins + self.effects @ taken
        truths = {(state.t, state.case.name): state for state in after.states}
        first = 0
        for one in self.estimates:
            own = slice(first, first + len(one.rows))
            first = own.stop
            truth = truths.get((one.state.t, one.state.case.name))
            if truth is not None and truth.is_solved:
                least = np.full(len(truth.margins), np.inf)
                np.minimum.at(least, one.rows, estimated[own])
                error = np.clip(least - truth.margins, 0.0, _MOST_ERROR_M) * (truth.margins < 0)
                self.margins[own] -= error[one.rows]

    def _solve(
        self, moves: Ints, most_moves: int, clock: Clock, whole: bool
    ) -> tuple[Floats, Floats] | None:
        """How much is taken of each of some moves, and every margin then."""
        program = Program()
        scale = float(np.median(np.abs(self.costs))) or 1.0
        taken = program.columns(self.costs[moves] / scale, 0.0, 1.0, integer=whole)
        distinct, position = np.unique(self.decisions[moves], return_inverse=True)
        program.put(program.rows(np.full(len(distinct), -np.inf), 1.0)[position], taken, 1.0)
        program.put(program.rows(np.array([-np.inf]), float(most_moves)), taken, 1.0)

        limits = program.rows(-self.margins[self.rows], np.inf)
        effects = self.effects[np.ix_(self.rows, moves)]
        row, move = np.nonzero(np.abs(effects) > _NEGLIGIBLE_M)
        program.put(limits[row], taken[move], effects[row, move])
        _, first, place = np.unique(self.place[self.rows], return_index=True, return_inverse=True)
        missed = program.columns(self.price * self.weights[self.rows[first]] / scale, 0.0, np.inf)
        program.put(limits, missed[place], 1.0)
        head_changes = []
        for head in self.heads:
            [change] = program.columns(np.array([head.price / scale]), head.lowest, head.highest)
            program.put(limits, np.array([change]), head.effect[self.rows])
            head_changes.append(change)
        self._keep_to_budget(program, taken, moves, scale)

        settings = PLAIN_BRANCHING | {"mip_max_nodes": _MOST_NODES} if whole else {}
        answer = program.solve_or_warn(clock, **settings)
        if answer is None:
            return None
        shares = answer.values[taken]
        margins = self.margins + self.effects[:, moves] @ shares
        for head, change in zip(self.heads, head_changes, strict=True):
            margins += head.effect * answer.values[change]
        return shares, margins

    def _keep_to_budget(self, program: Program, taken: Ints, moves: Ints, scale: float) -> None:
        evaluator = self.evaluator
        left = evaluator.money - evaluator.spending(self.solved.scheme)
        if np.isfinite(left):
            decisions = self.decisions[moves]
            paid = evaluator.space.price[decisions, self.options[moves]]
            paid = paid - evaluator.space.price[decisions, self.choice[decisions]]
            budget = program.rows(np.array([-np.inf]), left / scale)
            program.put(budget, taken, paid / scale)
            weight = self.price * evaluator.metres_per_overspending
            program.put(budget, program.columns(np.array([weight]), 0.0, np.inf), -1.0)

    def _worst_rows(self, margins: Floats, among: Bools) -> Ints:
        """Some negative ones: half are the very worst, and half are spread over the rest.

        Neighbours fail together, so the worst alone may all be one street.
        """
        failing = np.flatnonzero(among & (margins < 0))
        worst_first = failing[np.argsort((margins * self.weights)[failing], kind="stable")]
        half = _ROWS_ADDED_AT_ONCE // 2
        rest = worst_first[half:]
        return np.union1d(worst_first[:half], rest[:: len(rest) // half + 1])

    def _moves(self) -> tuple[Ints, Ints, Floats]:
        """Each move's decision, its option, and what it adds to the total."""
        solved = self.solved
        space = self.evaluator.space
        choice = self.choice
        now = space.cost[np.arange(len(choice)), choice]
        extra = np.where(space.allowed, space.cost, np.inf) - now[:, None]
        saving = np.zeros(extra.shape)
        if solved.pump_run is not None and solved.pump_run.is_solved:
            yearly = yearly_savings(solved.space, solved.pump_run, solved.pump_bill)
            saving = solved.pump_worth * yearly

        in_play = np.zeros(len(choice), dtype=bool)
        has_work = choice != space.cheapest()
        in_play[
            _largest(np.where(has_work, np.maximum(now, _LEAST_COST), 0.0), MOST_WORKS_IN_PLAY)
        ] = True
        gain_per_cost = self._rough_gains() / np.maximum(extra, _LEAST_COST)
        for value in (gain_per_cost, saving - extra):
            best = np.where(in_play, 0.0, value.max(axis=1, initial=0.0))
            in_play[_largest(best, _OTHERS_IN_PLAY)] = True

        offered = space.allowed & in_play[:, None]
        offered &= space.beside(choice, _SIZES_IN_REACH) | ~space.options.is_new[:, None]
        offered[np.arange(len(choice)), choice] = False
        decisions, options = np.nonzero(offered)
        return decisions, options, (extra - saving)[decisions, options]

    def _rough_gains(self) -> Floats:
        """What each option of each decision gains on the margins that are tight."""
        options = self.solved.space.options
        gains = np.zeros((len(options.decision_of), len(options.list)))
        for one in self.estimates:
            tightness = np.clip(1 - one.margins / TIGHT_WITHIN_M, 0.0, 1.0)
            weights = tightness * row_weights(one.state)[one.rows]
            if weights.any():
                pipes, gain = one.estimator.rough_gains(weights, _NEGLIGIBLE_M)
                gains[pipes] += gain
        return options.by_decision(gains)

    def _pumped_heads(self) -> list["_Head"]:
        space = self.solved.space
        heads = []
        for first in self.estimates:
            t = first.state.t
            source = space.problem.future.spec_at(t).source
            head = first.state.source_head
            if source is None or head is None or not self.solved.is_first(first.state):
                continue
            effects = [
                one.estimator.source_effect() if one.state.t == t else np.zeros(len(one.rows))
                for one in self.estimates
            ]
            highest = np.inf if source.max_head is None else source.max_head
            price = space.lift_price(first.state)
            heads.append(
                _Head(np.concatenate(effects), price, source.suction_head - head, highest - head)
            )
        return heads


class _Head(NamedTuple):
    """A metre more at a pumped source in one year: its effect and price, and how many it can go."""

    effect: Floats
    price: float
    lowest: float
    highest: float


def _largest(values: Floats, count: int) -> Ints:
    """The positions of at most so many of the largest positive values."""
    positions = np.argsort(-values, kind="stable")[:count]
    return positions[values[positions] > 0]
