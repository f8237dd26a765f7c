"""On a tree with one source the flows are fixed, so one integer program is the whole problem."""

from typing import NamedTuple

import numpy as np

from pipeledger.engine.evaluation import costs
from pipeledger.engine.evaluation.snapshot import AIM, Snapshot
from pipeledger.engine.optimisation.design_space import DesignSpace, Trial
from pipeledger.engine.optimisation.relaxation import SPLIT_ALLOWANCE_M
from pipeledger.engine.optimisation.shares import design_of
from pipeledger.engine.optimisation.split_program import ShareColumns, SplitProgram
from pipeledger.engine.runtime import effort
from pipeledger.engine.runtime.clock import Clock
from pipeledger.store.terms import Action

# Whole pipes may use nearly all of the tolerance that methods aim within.
_WHOLE_ALLOWANCE_M = 0.99 * AIM
# One solve may take this share of the time that is left, so that the search can still follow.
_SHARE_OF_TIME = 0.5
# The gap, in units of an option's median cost, at which a solution counts as optimal.
_OPTIMAL_WITHIN = 1e-7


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
        whole = space.options.actions == Action.PARALLEL
    allowance_m = SPLIT_ALLOWANCE_M if split else _WHOLE_ALLOWANCE_M
    columns = ShareColumns(space, space.allowed)
    decision_count = len(space.options.members)
    # Any design gives the flows; this one has each decision's last allowed option.
    any_design = space.allowed.cumsum(axis=1).argmax(axis=1)
    while True:
        states = space.assess(any_design, cold=True).states
        if whole.any() and not effort.solves_tree_as_integers(decision_count, len(states)):
            return None
        tree = SplitProgram(
            columns, states, trust=0.0, strict=True, allowance_m=allowance_m, whole=whole
        )
        answer = tree.program.solve_or_warn(
            clock.share(_SHARE_OF_TIME),
            mip_rel_gap=0.0,
            mip_abs_gap=_OPTIMAL_WITHIN,
            mip_max_nodes=effort.tree_node_limit(decision_count),
        )
        if answer is None:
            return None
        trial = space.assess(*design_of(space, tree.read(answer).shares), cold=True)
        if not space.activate(trial):
            proven = answer.optimal and _is_exact(space, states) and not trial.shortfall
            return TreeSolution(trial, proven)


def _is_exact(space: DesignSpace, states: list[Snapshot]) -> bool:
    """Whether the program holds the study's costs and limits as they are."""
    problem = space.problem
    exact_energy = problem.source is None or space.same_every_year or len(space.lift_prices) == 1
    return exact_energy and not any(
        state.limits.rated or state.case.closed or costs.prices_own_pumps(problem, state.t)
        for state in states
    )
