"""On a tree with one source the flows are fixed, so one integer program is the whole problem.

A design is proven optimal, among those that give each pipe its options and meet the limits without
using their tolerance, when three things hold:

1. Every such design is a solution of the program, at its true cost (see `_bounds_every_design`).
   Leaving out years and cases, and letting rows be broken at a penalty, only adds solutions.
2. HiGHS finishes, within its limits on nodes and time. Its optimum is then a lower bound.
3. Solved in EPANET, the design holds in every year and case, and costs no more than that bound.
"""

from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools
from pipeledger.engine.evaluation.costs.energy import prices_own_pumps
from pipeledger.engine.evaluation.snapshot import AIM, Snapshot
from pipeledger.engine.problem.work_kinds import Effect
from pipeledger.engine.runtime import effort
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.trial import Trial
from pipeledger.engine.search.sizing.relaxation import SPLIT_SPARE_M
from pipeledger.engine.search.sizing.shares import design_of
from pipeledger.engine.search.sizing.split_program import ShareColumns, SplitProgram

# One solve may take this share of the time that is left, so that the search can still follow.
_SHARE_OF_TIME = 0.5
# The gap, in units of an option's median cost, at which a solution counts as optimal.
_OPTIMAL_WITHIN = 1e-7
# The share, and the money, by which a solved design may cost more than the bound through rounding.
_AT_BOUND_WITHIN = 1e-5
_LEAST_MONEY = 0.005


class TreeSolution(NamedTuple):
    """The program's design, solved in EPANET, and whether it is certain that none is cheaper."""

    trial: Trial
    proven_optimal: bool


def solve_tree(space: DesignSpace, split: bool, clock: Clock) -> TreeSolution | None:
    """The least-cost design of a tree; None for another network, or if the program is too large.

    The program is solved again whenever its design fails a year or case that was left out.
    """
    if not space.network.is_tree or not space.hydraulics.rigid or space.problem.spec.layout:
        return None
    whole = np.ones(len(space.options.list), dtype=bool)
    if split:
        whole = space.options.having(Effect.PARALLEL_MAIN)
    spare_m = SPLIT_SPARE_M if split else 0.0
    columns = ShareColumns(space, space.allowed)
    # Any design gives the flows; this one has each decision's last allowed option.
    any_design = space.allowed.cumsum(axis=1).argmax(axis=1)
    while True:
        states = space.assess(any_design, cold=True).states
        if whole.any() and not effort.solves_tree_as_integers(len(any_design), len(states)):
            return None
        tree = SplitProgram(columns, states, trust=0.0, strict=True, spare_m=spare_m, whole=whole)
        solution = _solve(tree, whole, clock)
        if solution is None:
            return None
        if solution.trial.shortfall:
            # A slight shortfall can cost less in penalties than the next size does.
            tree.forbid_violations()
            solution = _solve(tree, whole, clock) or solution
        if not space.activate(solution.trial):
            proven = solution.proven_optimal and _bounds_every_design(space, states, split)
            return TreeSolution(solution.trial, proven)


def _solve(tree: SplitProgram, whole: Bools, clock: Clock) -> TreeSolution | None:
    """The program's design, which is optimal as far as the program and the active cases go."""
    space = tree.space
    answer = tree.program.solve_or_warn(
        clock.share(_SHARE_OF_TIME),
        mip_rel_gap=0.0,
        mip_abs_gap=_OPTIMAL_WITHIN,
        mip_max_nodes=effort.tree_node_limit(len(space.options.members)),
    )
    if answer is None:
        return None
    relaxed = tree.read(answer)
    # HiGHS's integers are only nearly whole, and a trace of an option would become a section.
    shares = np.where(whole, relaxed.shares.round(), relaxed.shares)
    trial = space.assess(*design_of(space, shares), cold=True)
    rounding = _AT_BOUND_WITHIN * abs(relaxed.value) + AIM * sum(space.lift_prices.values())
    at_bound = trial.total <= relaxed.value + rounding + _LEAST_MONEY
    return TreeSolution(trial, bool(answer.optimal and at_bound and not trial.shortfall))


def _bounds_every_design(space: DesignSpace, states: list[Snapshot], split: bool) -> bool:
    """Whether every design that holds is a solution of the program, at its true cost."""
    if space.committed:
        # A branch's earlier works can leave sections and parallel mains whose losses do not add
        # up by length, and can lose their value to a later work.
        return False
    if split and space.network.minor_loss[space.options.pipes].any():
        # The program shares a pipe's fittings out by length, but they all lie in one section.
        return False
    if np.isfinite(space.budget) and (space.built_in != space.first).any():
        # The program pays for every work from the first year's budget.
        return False
    return _prices_energy_exactly(space, states) and all(_is_same_for_all(s) for s in states)


def _is_same_for_all(state: Snapshot) -> bool:
    """Whether what the program took from one design's state is true of every design's.

    Classes were chosen for that design's pressures, and a parallel main can bypass an outage.
    """
    return state.solution.converged and not state.limits.rated and not state.case.closed


def _prices_energy_exactly(space: DesignSpace, states: list[Snapshot]) -> bool:
    """The program leaves out the network's own pumps, and interpolates lift between years.

    It also prices lift for the whole demand, of which nodes that are cut off draw none.
    """
    problem = space.problem
    if any(prices_own_pumps(problem, t) for t in space.years):
        return False
    if problem.source is None:
        return True
    if any(state.solution.cut_off.any() for state in states):
        return False
    return space.same_every_year or len(space.lift_prices) == 1
