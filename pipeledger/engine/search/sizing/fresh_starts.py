"""Designs to set out from that send the water other ways than a given one does."""

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.distances import distances_to_decisions, distances_to_nodes

# The common size is a quantile of those in the design, and a share of the pipes gets it.
_SIZE_QUANTILE_RANGE = (0.4, 0.9)
_LEVELLED_SHARE_RANGE = (0.4, 1.3)  # over 1 means all
_NARROWEST_MAIN_FEED = 0.4
_MOST_NODES_FENCED = 30
_THROTTLE_RANGE = (0.5, 3.0)  # over 1 means the narrowest
_THROTTLE_ENDS_CHANCE = 0.5  # at each further pipe from its source


def levelled(space: DesignSpace, choice: Ints, rng: np.random.Generator) -> Ints:
    """The design with many of its new pipes at one common size.

    A design's smallest pipes cut its loops so firmly that no scaling moves the flows.
    """
    laid = space.options.is_new & space.laid(choice)
    if not laid.any():
        return choice
    common = int(np.quantile(choice[laid], rng.uniform(*_SIZE_QUANTILE_RANGE)))
    drawn = rng.random(len(choice)) < rng.uniform(*_LEVELLED_SHARE_RANGE)
    return np.where(laid & space.allowed[:, common] & drawn, common, choice)


def throttled(space: DesignSpace, choice: Ints, rng: np.random.Generator) -> Ints:
    """Every pipe at its widest, but for those near the sources, each of which may be narrowed.

    Wide mains otherwise let water run from one source to another, which wastes its head.
    """
    hops = distances_to_decisions(space, rng.permutation(space.network.sources))

    # The first source supplies most.
    narrowness = np.where(hops[0] == 0, rng.uniform(0, _NARROWEST_MAIN_FEED), 0.0)
    for from_source in hops[1:]:
        is_near = from_source < rng.geometric(_THROTTLE_ENDS_CHANCE)
        narrowness[is_near] = min(rng.uniform(*_THROTTLE_RANGE), 1.0)
    return _narrowed(space, choice, narrowness)


def fenced(space: DesignSpace, choice: Ints, node: int, rng: np.random.Generator) -> Ints:
    """The pipes into a few nodes round one are narrowed, so that their own demand lowers its head.

    That meets a greatest pressure without taking head from the rest of the network.
    """
    network = space.network
    distance = distances_to_nodes(network, node, rng.lognormal(size=len(network.start)))
    is_inside = distance.argsort().argsort() < rng.integers(1, _MOST_NODES_FENCED + 1)
    pipes = space.options.leader
    crosses = is_inside[network.start[pipes]] != is_inside[network.end[pipes]]
    narrowness = np.minimum(rng.uniform(*_THROTTLE_RANGE, len(choice)), 1.0)
    return np.where(crosses, _narrowed(space, choice, narrowness), choice)


def _narrowed(space: DesignSpace, choice: Ints, narrowness: Floats) -> Ints:
    """From 0 for a decision's widest option to 1 for its narrowest."""
    widest_first = np.where(space.allowed, space.resistance, np.inf).argsort(axis=1, kind="stable")
    rank = np.round(narrowness * (space.allowed.sum(axis=1) - 1)).astype(int)
    sized = widest_first[np.arange(len(choice)), rank]
    return np.where(space.laid(choice), sized, choice)
