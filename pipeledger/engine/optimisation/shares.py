"""Designs in which each option has a share of its pipe's length, as a matrix of decisions by options."""

from dataclasses import replace

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.optimisation.design_space import DesignSpace, Splits
from pipeledger.store.terms import Action

_SHORTEST_M = 0.05


def realised(space: DesignSpace, shares: Floats, near: list[Snapshot]) -> list[Snapshot]:
    """Solve the network with each pipe's shares as one equivalent pipe, taken at the flows of `near`."""
    pipes = space.options.pipes
    choice, by_pipe = shares.argmax(axis=1), shares[space.options.decision_of[pipes]]
    states = []
    for old in near:
        pipework = space.pipework(choice, old.t)
        loss = space.losses(old.t, np.maximum(np.abs(old.solution.flow[pipes]), 1e-6), pipes)[0]
        length_factor = pipework.length_factor.copy()
        length_factor[pipes] *= (by_pipe * loss).sum(axis=1) / loss[
            np.arange(len(pipes)), by_pipe.argmax(axis=1)
        ]
        states += space.hydraulics.at_head(
            replace(pipework, length_factor=length_factor),
            old.t,
            [old.case],
            old.source_head,
            False,
        )
    return states


def design_of(space: DesignSpace, shares: Floats) -> tuple[Ints, Splits]:
    """Shares as a design. A sliver goes to the pipe's best section, which can only help the pressure.

    So does all of a pipe that has a share of a parallel main, since that runs the whole length or not at all.
    """
    choice, splits = shares.argmax(axis=1), {}
    for decision in np.flatnonzero(shares.max(axis=1) < 1 - 1e-9).tolist():
        used = np.flatnonzero(shares[decision] > 1e-10)
        used = used[np.argsort(space.resistance[decision, used], kind="stable")]
        if Action.PARALLEL in space.options.actions[used]:
            used = used[:1]
        shortest = min(space.network.length[pipe] for pipe in space.options.members[decision])
        least = min(_SHORTEST_M / shortest, 0.5)
        parts = [
            (int(o), float(shares[decision, o])) for o in used[1:] if shares[decision, o] >= least
        ]
        first = 1 - sum(share for _, share in parts)
        if first < least:
            parts[0] = (parts[0][0], parts[0][1] - (least - first))
        choice[decision] = used[0]
        if parts:
            splits[decision] = ((int(used[0]), max(first, least)), *parts)
    return choice, splits


def rounded_up(space: DesignSpace, shares: Floats, sliver: float = 1e-6) -> Ints:
    """Each pipe wholly of the best option that has more than a sliver of it."""
    return np.where(shares > sliver, space.resistance, np.inf).argmin(axis=1)


def hull(cost: Floats, loss: Floats, offered: Bools) -> list[int]:
    """One pipe's options on the lower convex hull of cost against head loss, cheapest first."""
    ladder: list[int] = []
    for option in sorted(
        np.flatnonzero(offered).tolist(), key=lambda option: (cost[option], loss[option])
    ):
        if ladder and loss[option] >= loss[ladder[-1]] * (1 - 1e-12):
            continue
        while len(ladder) > 1:
            a, b = ladder[-2:]
            if (cost[b] - cost[a]) * (loss[b] - loss[option]) < (cost[option] - cost[b]) * (
                loss[a] - loss[b]
            ):
                break
            ladder.pop()
        ladder.append(option)
    return ladder


def shares_at(space: DesignSpace, ladders: list[list[int]], positions: Floats) -> Floats:
    """Position 1.25 on a ladder is three quarters of its second option and one quarter of its third."""
    shares = np.zeros(space.price.shape)
    for decision, (ladder, position) in enumerate(zip(ladders, positions.tolist(), strict=True)):
        rung = min(int(position + 1e-9), len(ladder) - 1)
        part = max(position - rung, 0.0) if rung + 1 < len(ladder) else 0.0
        shares[decision, ladder[rung]] = 1 - part
        if part:
            shares[decision, ladder[rung + 1]] = part
    return shares
