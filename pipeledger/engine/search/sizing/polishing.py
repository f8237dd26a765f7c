"""Improving one region of a whole-pipe design, by a tabu walk or by integer programs."""

import numpy as np

from pipeledger.arrays import Bools
from pipeledger.engine.runtime import effort
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core import greedy
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.distances import distances_to_decisions
from pipeledger.engine.search.core.trial import Trial
from pipeledger.engine.search.sizing.exchange import exchanged
from pipeledger.engine.search.sizing.tabu import in_play, walk

# The chance that an attempt makes exchanges and not a walk, and in how many regions it does.
_EXCHANGE_CHANCE = 0.6
_REGIONS_EXCHANGED = 4
# Links get random lengths from this range, so that regions round one pipe differ in shape.
_LINK_LENGTH_RANGE = (0.2, 1)
# In a renewal, each work counts as so many pipes towards the size of a region.
_PIPES_PER_RENEWAL = 3


def polished(space: DesignSpace, trial: Trial, rng: np.random.Generator, clock: Clock) -> Trial:
    """The design after one attempt on regions drawn at random."""
    if rng.random() < _EXCHANGE_CHANCE:
        return _after_exchanges(space, trial, rng, clock)
    size = int(rng.choice(effort.WALK_REGION_SIZES))
    is_renewal = not space.options.is_new.all()
    if is_renewal and effort.walks_all_renewals(int(np.count_nonzero(trial.choice))):
        size = len(trial.choice)
    region = random_region(space, trial, size, rng)
    return walked(space, trial, in_play(space, trial, rng, region), rng, clock)


def walked(
    space: DesignSpace, trial: Trial, free: Bools, rng: np.random.Generator, clock: Clock
) -> Trial:
    """The best design of a tabu walk over the `free` decisions, repaired if it fails."""
    trial = walk(space, trial, free, effort.walk_steps(int(free.sum())), rng, clock)
    if trial.shortfall:
        return greedy.repaired(space, trial, clock)
    return trial


def _after_exchanges(
    space: DesignSpace, trial: Trial, rng: np.random.Generator, clock: Clock
) -> Trial:
    for _ in range(_REGIONS_EXCHANGED):
        size = int(rng.choice(effort.EXCHANGE_REGION_SIZES))
        region = random_region(space, trial, size, rng)
        free = in_play(space, trial, rng, region, most=effort.RENEWALS_IN_EXCHANGE)
        trial = exchanged(space, trial, free, rng, clock)
        if region.all():
            break
    return trial


def random_region(space: DesignSpace, trial: Trial, size: int, rng: np.random.Generator) -> Bools:
    """The decisions nearest to one that has a work.

    The region grows until it holds `size` new pipes, or a third as many renewals.
    """
    network = space.network
    options = space.options
    all_new = options.is_new.all()
    with_works = np.flatnonzero(trial.choice)
    if size >= len(with_works) and (size >= len(trial.choice) or all_new):
        return np.ones(len(trial.choice), dtype=bool)

    lengths = rng.uniform(*_LINK_LENGTH_RANGE, len(network.start))
    centre = network.start[options.leader[rng.choice(with_works)]]
    distance = distances_to_decisions(space, centre, lengths)

    works_wanted = size if all_new else size // _PIPES_PER_RENEWAL
    radius = np.sort(distance[with_works])[min(works_wanted, len(with_works)) - 1]
    return np.isfinite(distance) & (distance <= radius)
