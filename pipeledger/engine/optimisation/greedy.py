"""The two greedy passes that several methods share: mend what fails, and trim what is not needed."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.snapshot import critical
from pipeledger.engine.optimisation.design_space import DesignSpace, Trial
from pipeledger.engine.optimisation.screening import Move, MoveFinder, Target
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.runtime.clock import Clock

_STALL_STEPS, _STALL_SHARE = 100, 0.02


class Step(NamedTuple):
    """`moves` starts with the one taken."""

    kind: str
    before: Trial
    after: Trial
    moves: list[Move]


def extra_costs(space: DesignSpace, trial: Trial, next_size_only: bool = False) -> Floats:
    """What each move on offer would add. Omitted pipes stay omitted."""
    rows = np.arange(len(trial.choice))
    offered = space.allowed & space.allowed[rows, trial.choice, None]
    if next_size_only:
        offered = offered & (
            np.arange(offered.shape[1]) == space.neighbours(trial.choice)[0][:, None]
        )
    extra = np.where(offered, space.cost, np.inf) - space.cost[rows, trial.choice, None]
    extra[rows, trial.choice] = np.inf
    return extra


def critical_target(trial: Trial) -> Target | None:
    worst = critical(trial.states)
    return None if worst is None else Target(trial.states.index(worst[0]), worst[1])


class Stall:
    """When the limits are out of reach, ever larger pipes gain ever less. This says when to give up."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=_STALL_STEPS)

    def reached(self, shortfall: float) -> bool:
        self._recent.append(shortfall)
        return (
            len(self._recent) == _STALL_STEPS and shortfall > (1 - _STALL_SHARE) * self._recent[0]
        )


def mend(space: DesignSpace, trial: Trial, clock: Clock, screen: bool = True) -> Iterator[Step]:
    """Take the move with the least cost per metre of summed shortfall until none is left, or none helps."""
    stall, finder = Stall(), MoveFinder(screen)
    while trial.shortfall and not clock.expired and not stall.reached(trial.shortfall):
        moves = finder.best(space, trial, Target(), extra_costs(space, trial))
        if not moves:
            return
        yield Step("upsize" if moves[0].cost >= 0 else "downsize", trial, moves[0].trial, moves)
        trial = moves[0].trial


def save_energy(
    space: DesignSpace, trial: Trial, clock: Clock, screen: bool, next_size_only: bool
) -> Iterator[Step]:
    """Relieve the critical node for as long as a metre gained there costs less than a metre of lift."""
    source, finder = space.problem.spec.source, MoveFinder(screen)
    while source and trial.energy > 0 and not clock.expired and (target := critical_target(trial)):
        worth = sum(
            space.lift_price(state)
            for state in trial.states
            if state.case is space.problem.cases(state.t)[0]
        )
        extra = extra_costs(space, trial, next_size_only)
        extra[extra <= 0] = np.inf
        moves = finder.best(space, trial, target, extra)
        moves = [move for move in moves if move.trial.shortfall <= trial.shortfall * 1.001]
        if not moves or moves[0].gradient >= worth:
            return
        yield Step("upsize", trial, moves[0].trial, moves)
        trial = moves[0].trial


def trim(
    space: DesignSpace, trial: Trial, clock: Clock, renewals_only: bool = False
) -> Iterator[Step]:
    """Undo or shrink each work that is not needed, dearest first."""
    rows, down = np.arange(len(trial.choice)), space.neighbours(trial.choice)[1]
    dearest = np.argsort(-space.cost[rows, trial.choice], kind="stable")
    for decision in dearest[down[dearest] >= 0].tolist():
        if clock.expired:
            return
        if renewals_only and space.options.is_new[decision]:
            continue
        cost, resistance = space.cost[decision], space.resistance[decision]
        tried: set[int] = set()
        while len(
            cheaper := np.flatnonzero(
                space.allowed[decision] & (cost < cost[trial.choice[decision]])
            )
        ):
            # An option that is dearer than keeping the pipe, and worse, is not worth a solve.
            if KEPT in cheaper:
                cheaper = cheaper[(resistance[cheaper] <= resistance[KEPT]) | (cost[cheaper] < 0)]
            option = (
                KEPT
                if KEPT in cheaper and KEPT not in tried
                else int(cheaper[resistance[cheaper].argmin()])
            )
            if option in tried:
                break
            tried.add(option)
            choice = trial.choice.copy()
            choice[decision] = option
            if (after := space.assess(choice)).beats(
                trial
            ) and after.shortfall <= trial.shortfall * 1.00001:
                yield Step("trim", trial, after, [])
                trial = after


def last_of(steps: Iterator[Step], trial: Trial) -> Trial:
    for step in steps:
        trial = step.after
    return trial


def repaired(space: DesignSpace, trial: Trial, clock: Clock) -> Trial:
    """Mended, then trimmed, with no record of the way there."""
    trial = last_of(mend(space, trial, clock), trial)
    return last_of(trim(space, trial, clock), trial)
