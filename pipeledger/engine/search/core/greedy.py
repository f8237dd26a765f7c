"""The greedy passes that several methods share: mend what fails, and trim what is not needed."""

from collections import deque
from collections.abc import Generator
from typing import NamedTuple, TypeAlias

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.snapshot import critical
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.scorer import SAME_SHORTFALL
from pipeledger.engine.search.core.screening import Move, MoveFinder, Target
from pipeledger.engine.search.core.steps import result_of
from pipeledger.engine.search.core.trial import Trial
from pipeledger.store.terms import StepKind

# The factor by which a change that saves energy may raise a shortfall that is already there.
_SHORTFALL_ALLOWED_FOR_ENERGY = 1.001
# Mending has stalled when so many steps have removed less than this share of the shortfall.
_STALL_STEPS = 100
_STALL_SHARE = 0.02


class DesignChange(NamedTuple):
    """A change from one solved design to another.

    `moves` are those that were weighed, if any, starting with the one taken.
    """

    kind: StepKind
    before: Trial
    after: Trial
    moves: list[Move]


# Yields each change, and returns the design that they end at.
Changes: TypeAlias = Generator[DesignChange, None, Trial]


class Stall:
    """Says when to give up: with the limits out of reach, ever larger pipes gain ever less."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=_STALL_STEPS)

    def reached(self, shortfall: float) -> bool:
        """Note one more step's shortfall, and say whether the recent steps gained too little."""
        self._recent.append(shortfall)
        if len(self._recent) < _STALL_STEPS:
            return False
        return shortfall > (1 - _STALL_SHARE) * self._recent[0]


def extra_costs(space: DesignSpace, trial: Trial, next_size_only: bool = False) -> Floats:
    """What changing each decision (rows) to each option (columns) would add to the cost.

    It is infinite for a move that is not on offer. Omitted pipes stay omitted.
    """
    decisions = np.arange(len(trial.choice))
    is_laid = space.allowed[decisions, trial.choice, None]
    offered = space.allowed & is_laid
    if next_size_only:
        next_up, _ = space.neighbours(trial.choice)
        offered &= np.arange(offered.shape[1]) == next_up[:, None]
    extra = np.where(offered, space.cost, np.inf) - space.cost[decisions, trial.choice, None]
    extra[decisions, trial.choice] = np.inf
    return extra


def critical_target(trial: Trial) -> Target | None:
    """The pressure with the least margin in any state, or None if no node has a least pressure."""
    worst = critical(trial.states)
    if worst is None:
        return None
    state, row = worst
    return Target(trial.states.index(state), row)


def mend(space: DesignSpace, trial: Trial, clock: Clock, screen: bool = True) -> Changes:
    """Take the move with the least cost per metre of summed shortfall, again and again.

    It ends when no shortfall is left, or no move helps.
    """
    stall = Stall()
    finder = MoveFinder(screen)
    while trial.shortfall and not clock.expired and not stall.reached(trial.shortfall):
        moves = finder.best(space, trial, Target(), extra_costs(space, trial))
        if not moves:
            return trial
        taken = moves[0]
        kind = StepKind.UPSIZE if taken.cost >= 0 else StepKind.DOWNSIZE
        yield DesignChange(kind, trial, taken.trial, moves)
        trial = taken.trial
    return trial


def save_energy(
    space: DesignSpace, trial: Trial, clock: Clock, screen: bool, next_size_only: bool
) -> Changes:
    """Relieve the critical node while a metre gained there costs less than a metre of lift."""
    if not space.problem.spec.source:
        return trial
    finder = MoveFinder(screen)
    while trial.running_cost > 0 and not clock.expired:
        target = critical_target(trial)
        if target is None:
            return trial
        lift_price = _lift_price_over_years(space, trial)
        extra = extra_costs(space, trial, next_size_only)
        extra[extra <= 0] = np.inf
        allowed_shortfall = trial.shortfall * _SHORTFALL_ALLOWED_FOR_ENERGY
        moves = finder.best(space, trial, target, extra)
        moves = [move for move in moves if move.trial.shortfall <= allowed_shortfall]
        if not moves or moves[0].gradient >= lift_price:
            return trial
        yield DesignChange(StepKind.UPSIZE, trial, moves[0].trial, moves)
        trial = moves[0].trial
    return trial


def _lift_price_over_years(space: DesignSpace, trial: Trial) -> float:
    """The present value of a metre of lift. Each year is priced at the flow of its first case."""
    return sum(
        space.lift_price(state)
        for state in trial.states
        if state.case is space.problem.cases(state.t)[0]
    )


def trim(space: DesignSpace, trial: Trial, clock: Clock, renewals_only: bool = False) -> Changes:
    """Undo or shrink each work that is not needed, dearest first.

    With `renewals_only`, a new pipe is tried only if a cheaper one loses no more head. A design
    that carries on under other prices has such pipes.
    """
    _, next_down = space.neighbours(trial.choice)
    cost = space.cost[np.arange(len(trial.choice)), trial.choice]
    dearest_first = np.argsort(-cost, kind="stable")
    for decision in dearest_first[next_down[dearest_first] >= 0].tolist():
        if clock.expired:
            return trial
        own, cheaper = space.resistance[decision, [trial.choice[decision], next_down[decision]]]
        if renewals_only and space.options.is_new[decision] and cheaper > own:
            continue
        trial = yield from _trim_decision(space, trial, decision)
    return trial


def _trim_decision(space: DesignSpace, trial: Trial, decision: int) -> Changes:
    """Try to do without one work, and then shrink it a size at a time until that fails."""
    tried: set[int] = set()
    while True:
        cheaper = _cheaper_options(space, decision, trial.choice[decision])
        if not len(cheaper):
            return trial
        if KEPT in cheaper and KEPT not in tried:
            option = KEPT
        else:
            option = int(cheaper[space.resistance[decision, cheaper].argmin()])
        if option in tried:
            return trial
        tried.add(option)
        choice = trial.choice.copy()
        choice[decision] = option
        after = space.assess(choice)
        if after.beats(trial) and after.shortfall <= trial.shortfall * SAME_SHORTFALL:
            yield DesignChange(StepKind.TRIM, trial, after, [])
            trial = after


def _cheaper_options(space: DesignSpace, decision: int, option: int) -> Ints:
    cost = space.cost[decision]
    cheaper = np.flatnonzero(space.allowed[decision] & (cost < cost[option]))
    if KEPT not in cheaper:
        return cheaper
    # An option that is dearer than keeping the pipe, and worse, is not worth a solve.
    resistance = space.resistance[decision]
    return cheaper[(resistance[cheaper] <= resistance[KEPT]) | (cost[cheaper] < 0)]


def repaired(space: DesignSpace, trial: Trial, clock: Clock) -> Trial:
    """The design mended and then trimmed, with no record of the way there."""
    trial = result_of(mend(space, trial, clock))
    return result_of(trim(space, trial, clock))
