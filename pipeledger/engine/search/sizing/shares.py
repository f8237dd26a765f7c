"""Designs in which each option has a share of its pipe's length.

`shares[decision, option]` sums to 1 for each decision. A ladder is a list of one decision's
options, each dearer than the one before and losing less head.
"""

from dataclasses import replace

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.work_kinds import Effect
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.trial import Splits

# No section of a split pipe is shorter than this.
SHORTEST_SECTION_M = 0.05
# Losses are compared at no less than this flow, so that an idle pipe's ratio is defined.
_LEAST_FLOW_M3S = 1e-6
# Shares and positions this near to a whole number are that number; the rest is rounding.
WHOLE_WITHIN = 1e-9
_LEAST_SHARE_USED = 1e-10
_SAME_LOSS_WITHIN = 1e-12


def solve_shares(space: DesignSpace, shares: Floats, near: list[Snapshot]) -> list[Snapshot]:
    """Solve the network with each pipe's shares as one equivalent pipe.

    The equivalent is the pipe's main option, lengthened by Σ share × loss / its own loss. Losses
    are taken at the flows of `near`, whose years, cases and source heads are kept too.
    """
    pipes = space.options.pipes
    choice = shares.argmax(axis=1)
    pipe_shares = shares[space.options.decision_of[pipes]]
    states = []
    for old in near:
        flow = np.maximum(np.abs(old.solution.flow[pipes]), _LEAST_FLOW_M3S)
        loss, _, _ = space.losses(old.t, flow, pipes, old.case.future)
        mixed_loss = (pipe_shares * loss).sum(axis=1)
        main_loss = loss[np.arange(len(pipes)), pipe_shares.argmax(axis=1)]
        states += solve_lengthened(space, choice, mixed_loss / main_loss, old)
    return states


def solve_lengthened(
    space: DesignSpace, choice: Ints, factors: Floats, near: Snapshot
) -> list[Snapshot]:
    """A design in the year and case of `near`, with a factor on the length of each decided pipe."""
    pipework = space.pipework(choice, near.t, future=near.case.future)
    length_factor = pipework.length_factor.copy()
    length_factor[space.options.pipes] *= factors
    lengthened = replace(pipework, length_factor=length_factor)
    return space.hydraulics.at_head(lengthened, near.t, [near.case], near.source_head, cold=False)


def design_of(space: DesignSpace, shares: Floats) -> tuple[Ints, Splits]:
    """Shares as a choice of options, and the splits of the pipes that have more than one."""
    choice = shares.argmax(axis=1)
    splits = {}
    for decision in np.flatnonzero(shares.max(axis=1) < 1 - WHOLE_WITHIN).tolist():
        sections = _sections(space, decision, shares[decision])
        best_option, _ = sections[0]
        choice[decision] = best_option
        if len(sections) > 1:
            splits[decision] = sections
    return choice, splits


def _sections(space: DesignSpace, decision: int, shares: Floats) -> tuple[tuple[int, float], ...]:
    """One decision's options with their shares, least head loss first.

    A sliver goes to the best section, which can only help the pressure. So does all of a pipe
    that has a share of a parallel main, since that runs the whole length or not at all.
    """
    used = np.flatnonzero(shares > _LEAST_SHARE_USED)
    used = used[np.argsort(space.resistance[decision, used], kind="stable")]
    if space.options.having(Effect.PARALLEL_MAIN)[used].any():
        used = used[:1]
    shortest_m = min(space.network.length[pipe] for pipe in space.options.members[decision])
    least_share = min(SHORTEST_SECTION_M / shortest_m, 0.5)
    others = [
        (int(option), float(shares[option])) for option in used[1:] if shares[option] >= least_share
    ]
    best_share = 1 - sum(share for _, share in others)
    if best_share < least_share:
        # The best section is itself a sliver, and is lengthened at the cost of the next.
        option, share = others[0]
        others[0] = (option, share - (least_share - best_share))
    return ((int(used[0]), max(best_share, least_share)), *others)


def rounded_up(space: DesignSpace, shares: Floats, sliver: float = 1e-6) -> Ints:
    """Make each pipe wholly of the best option that has more than a sliver of it."""
    return np.where(shares > sliver, space.resistance, np.inf).argmin(axis=1)


def hull(cost: Floats, loss: Floats, offered: Bools) -> list[int]:
    """One pipe's ladder: its options on the lower convex hull of cost against head loss."""
    options = np.flatnonzero(offered).tolist()
    ladder: list[int] = []
    for option in sorted(options, key=lambda option: (cost[option], loss[option])):
        if ladder and loss[option] >= loss[ladder[-1]] * (1 - _SAME_LOSS_WITHIN):
            continue
        while len(ladder) > 1 and not _is_convex(cost, loss, ladder[-2], ladder[-1], option):
            ladder.pop()
        ladder.append(option)
    return ladder


def _is_convex(cost: Floats, loss: Floats, first: int, middle: int, last: int) -> bool:
    """Whether Δcost / Δloss rises from the first exchange to the second, without dividing."""
    first_exchange = (cost[middle] - cost[first]) * (loss[middle] - loss[last])
    second_exchange = (cost[last] - cost[middle]) * (loss[first] - loss[middle])
    return bool(first_exchange < second_exchange)


def shares_at(space: DesignSpace, ladders: list[list[int]], positions: Floats) -> Floats:
    """The shares at a position on each decision's ladder.

    Position 1.25 is three quarters of the ladder's second option and one quarter of its third.
    """
    shares = np.zeros(space.price.shape)
    for decision, (ladder, position) in enumerate(zip(ladders, positions.tolist(), strict=True)):
        top = len(ladder) - 1
        rung = min(int(position + WHOLE_WITHIN), top)
        share_of_next = max(position - rung, 0.0) if rung < top else 0.0
        shares[decision, ladder[rung]] = 1 - share_of_next
        if share_of_next:
            shares[decision, ladder[rung + 1]] = share_of_next
    return shares
