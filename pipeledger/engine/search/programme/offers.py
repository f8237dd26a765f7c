"""Which jobs one round sets free, and which moves it may put in their place."""

from collections.abc import Sequence

import numpy as np

from pipeledger.arrays import Bools, Floats
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.search.core.distances import distances_to_decisions
from pipeledger.engine.search.core.run_estimates import estimator_of, gains_by_decision
from pipeledger.engine.search.programme.model import Checked, Job, Programme, ProgrammeModel
from pipeledger.engine.search.programme.reaches import bound_to

_EXTRA_HOPS = 2
_DISTANCE_NOISE = 0.4
_MERIT_NOISE = 0.5
_NEWCOMERS = (4, 14)  # the range from which their number is drawn
_PROMISING_NEWCOMERS = 8
_OPTIONS_PER_NEWCOMER = 2
_NEIGHBOURS_PER_SHORT_PIPE = 2
_STATES_SCOUTED = 3
_CHANCE_OF_ANY_CASE = 0.2  # otherwise newcomers are sought for the fires, if there are any
_LEAST_GAIN_M = 0.02


def jobs_near(
    model: ProgrammeModel, programme: Programme, centre: int, count: int, rng: np.random.Generator
) -> list[Job]:
    """About so many jobs, outwards from a decision, each with those that it is bound to."""
    node = int(model.problem.network.start[model.options.leader[centre]])
    hops = distances_to_decisions(model.space, node) + _EXTRA_HOPS
    distance = hops * rng.lognormal(0, _DISTANCE_NOISE, len(hops))
    distance[centre] = 0.0
    near: dict[int, Job] = {}
    for decision in sorted(programme.jobs, key=lambda decision: (distance[decision], decision)):
        if len(near) >= count:
            break
        if decision not in near:
            bound = bound_to(model, programme, programme.jobs[decision])
            near |= {job.decision: job for job in bound}
    return list(near.values())


def offered_moves(
    model: ProgrammeModel,
    current: Checked,
    free: Sequence[Job],
    states: Sequence[Snapshot],
    is_promising: Bools,
    rng: np.random.Generator,
) -> Bools:
    """By decision and option: the sizes beside each job's own, and a few for some newcomers.

    Those are the pipes with no job that would do most for some `states`, for their price.
    """
    space = model.space
    offered = np.zeros(space.allowed.shape, dtype=bool)
    if not free:
        return offered
    for job in free:
        near = (job.option, *space.beside_option(job.decision, job.option))
        offered[job.decision] = is_promising[job.decision]
        offered[job.decision, [max(option, KEPT) for option in near]] = True
    has_no_job = ~model.plans.required
    has_no_job[list(current.jobs)] = False
    merit = _merit(model, states, has_no_job, rng)
    for decision in _drawn_best(merit.max(axis=1), int(rng.integers(*_NEWCOMERS)), rng):
        best = np.argsort(-merit[decision], kind="stable")[:_OPTIONS_PER_NEWCOMER]
        offered[decision, best[merit[decision, best] > 0]] = True
    promising = _drawn_best(merit.max(axis=1) * is_promising.any(axis=1), _PROMISING_NEWCOMERS, rng)
    offered[promising] |= is_promising[promising]
    offered = _with_neighbours(model, offered, has_no_job, min(job.t for job in free))
    offered[:, KEPT] = False
    return offered & space.allowed


def _drawn_best(merit: Floats, count: int, rng: np.random.Generator) -> list[int]:
    noisy = merit * rng.lognormal(0, _MERIT_NOISE, len(merit))
    return [i for i in np.argsort(-noisy, kind="stable")[:count].tolist() if merit[i] > 0]


def _with_neighbours(model: ProgrammeModel, seeds: Bools, has_no_job: Bools, t: int) -> Bools:
    """A short pipe needs a neighbour of its own option, to make a reach with."""
    offered = seeds.copy()
    is_seed: Bools = np.any(seeds, axis=1)
    length = model.options.length
    for decision in np.flatnonzero(
        is_seed & (length < model.practice.rules[t].min_length)
    ).tolist():
        others = model.touching(decision)
        shortest = sorted((i for i in others if has_no_job[i]), key=lambda i: length[i])
        for other in [i for i in others if is_seed[i]] or shortest[:_NEIGHBOURS_PER_SHORT_PIPE]:
            offered[other] |= seeds[decision]
    return offered


def _merit(
    model: ProgrammeModel, states: Sequence[Snapshot], is_open: Bools, rng: np.random.Generator
) -> Floats:
    """For each option, what it gains for its price on the tightest margins of some states."""
    space = model.space
    states = [state for state in states if state.is_solved and len(state.margins)]
    fires = [state for state in states if state.case.hydrant is not None]
    pool = fires if fires and rng.random() > _CHANCE_OF_ANY_CASE else states
    merit = np.zeros(space.price.shape)
    for i in rng.permutation(len(pool))[:_STATES_SCOUTED].tolist():
        state = pool[i]
        weights = (state.margins <= state.margins.min() + _LEAST_GAIN_M) * 1.0
        rough = estimator_of(space, state).rough_gains(weights / weights.sum(), _LEAST_GAIN_M)
        per_price = gains_by_decision(space, [rough]) / np.maximum(space.price, 1.0)
        per_price[:, KEPT] = 0.0
        per_price[~is_open] = 0.0
        merit += np.maximum(per_price, 0.0) / max(per_price.max(), np.finfo(float).tiny)
    return merit
