"""Changing many whole pipes of one region at once, with an integer program over their forecast effects.

Where a network is nearly a tree, the last savings come from several changes that only just fit together,
which a walk of single changes seldom finds.
"""

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.optimisation.design_space import DesignSpace, Trial
from pipeledger.engine.optimisation.margin_model import MarginModel
from pipeledger.engine.optimisation.programs import Program
from pipeledger.engine.optimisation.tabu import walk
from pipeledger.engine.runtime.clock import Clock

_ROWS_CONSIDERED, _ROWS_KEPT = 300, 80
_NEGLIGIBLE_M = 1e-5
# Plain branching solves small programs several times faster than HiGHS's defaults do.
_PLAIN_BRANCHING = {
    "mip_max_nodes": 400,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-3,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 50,
    "mip_detect_symmetry": False,
    "mip_allow_cut_separation_at_nodes": False,
    **{
        f"mip_heuristic_run_{name}": False
        for name in ("feasibility_jump", "root_reduced_cost", "rins", "rens")
    },
}


def exchanged(
    space: DesignSpace, trial: Trial, free: Bools, rng: np.random.Generator, clock: Clock
) -> Trial:
    """A better design that differs only in the `free` decisions, or the same one."""
    decisions, options = np.nonzero(space.beside(trial.choice, 2) & free[:, None])
    if len(decisions) <= free.sum() or trial.shortfall or clock.expired:
        return trial
    model = MarginModel(space, trial, decisions, options, _ROWS_CONSIDERED)
    moves = np.flatnonzero(np.isfinite(model.extra))
    effects, margins = model.change[moves].T.astype(float), model.margins.astype(float)
    rows = _undominated(effects, margins, always=[source.served for source in model.sources])
    for attempt in range(2):
        taken = _cheapest(
            model, decisions[moves], model.extra[moves], effects, margins, rows, clock
        )
        if not taken.any():
            break
        choice = trial.choice.copy()
        choice[decisions[moves[taken]]] = options[moves[taken]]
        after = space.assess(choice)
        if after.shortfall and attempt:
            after = walk(space, after, free, 150, rng, clock)
        if after.beats(trial):
            return after
        # Effects in loops do not quite add up. Allow for the error just seen, and ask again.
        foreseen = margins + effects @ taken
        model.correct(after)
        failed = np.flatnonzero(model.margins < 0)
        margins[failed] -= np.maximum(foreseen - model.margins, 0.0)[failed]
        rows = np.union1d(rows, failed)
        model.correct(trial)
    return trial


def _cheapest(
    model: MarginModel,
    decisions: Ints,
    extra: Floats,
    effects: Floats,
    margins: Floats,
    rows: Ints,
    clock: Clock,
) -> Bools:
    program, scale = Program(), float(np.median(np.abs(extra))) or 1.0
    taken = program.columns(extra / scale, 0.0, 1.0, integer=True)
    distinct, position = np.unique(decisions, return_inverse=True)
    program.put(program.rows(np.full(len(distinct), -np.inf), 1.0)[position], taken, 1.0)
    limits = program.rows(-margins[rows], np.inf)
    row, move = np.nonzero(np.abs(effects[rows]) > _NEGLIGIBLE_M)
    program.put(limits[row], taken[move], effects[rows[row], move])
    for source in model.sources:
        program.put(
            limits,
            program.columns(np.array([source.price / scale]), *source.room),
            source.effect[rows],
        )
    answer = program.solve(clock, objective_bound=-1e-3, **_PLAIN_BRANCHING)
    return (
        np.zeros(len(taken), dtype=bool)
        if answer is None or answer.objective >= 0
        else answer.values[taken] > 0.5
    )


def _undominated(effects: Floats, margins: Floats, always: list[Ints]) -> Ints:
    """The rows that could fail, less those that cannot fail before a tighter one does."""
    at_risk = margins + np.minimum(effects, 0.0).sum(axis=1) < 0
    for rows in always:
        at_risk[rows] = True
    kept: list[int] = []
    for row in np.flatnonzero(at_risk)[np.argsort(margins[at_risk], kind="stable")].tolist():
        lead = (
            margins[row] - margins[kept] + np.minimum(effects[row] - effects[kept], 0.0).sum(axis=1)
        )
        if lead.max(initial=-np.inf) < -1e-3 and len(kept) < _ROWS_KEPT:
            kept.append(row)
    return np.array(sorted(kept), dtype=int)
