"""Which links could be shut, and which of them are worth a fit of their own."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.calibration.posterior import Posterior
from pipeledger.engine.calibration.replaying import Changes, Replay
from pipeledger.engine.runtime.clock import Clock
from pipeledger.network.graph import bridges
from pipeledger.network.model import LinkKind

AS_LIKELY_WITHIN = 4.0  # of misfit
_MOST_PRESSURE_MULTIPLE = 2  # of the highest with the link open


def may_be_shut(replay: Replay, shut: tuple[int, ...]) -> Ints:
    """Open pipes and valves that nothing works, and that nobody would miss at once."""
    problem, network = replay.problem, replay.network
    is_open: Bools = ~network.closed & ~problem.assets.is_new
    is_open[list(shut)] = False
    may = is_open & ~bridges(network.start, network.end, is_open, network.sources)
    may &= np.isin(network.link_kind, (LinkKind.PIPE, LinkKind.TCV)) & ~network.controlled
    return np.flatnonzero(may & ~np.isin(network.link_ids, problem.spec.measurements.known_open))


def in_row_with_last(replay: Replay, shut: tuple[int, ...]) -> Ints:
    """The links whose closing would break the same loops as that of the last one that is shut."""
    return np.setdiff1d(may_be_shut(replay, shut[:-1]), may_be_shut(replay, shut))


def misfits_if_shut(
    replay: Replay, changes: Changes, posterior: Posterior, links: Iterable[int], clock: Clock
) -> dict[int, float]:
    """With each link shut in turn, least first. Roughness answers to it only to first order.

    A gradient says where a closure would be felt, but not how much. That takes a solve.
    """
    regression = posterior.regression
    unexplained = replay.observations.value[regression.rows] + regression.gradients @ changes.logs
    misfits = {}
    for link in links:
        if clock.expired:
            break
        values = replay.values(changes._replace(shut=(*changes.shut, link)))[regression.rows]
        if np.isfinite(values).all():
            misfits[link] = replace(posterior, errors=unexplained - values).misfit
    return dict(sorted(misfits.items(), key=lambda pair: pair[1]))


def pressures_if_shut(replay: Replay, changes: Changes, links: Iterable[int]) -> Floats:
    """At the nodes (columns), with each link (rows) shut in turn."""
    each = (changes._replace(shut=(*changes.shut, link)) for link in links)
    return np.array([replay.pressures(one) for one in each])


def alike_among(replay: Replay, changes: Changes, misfits: Mapping[int, float]) -> list[int]:
    """The links that fit about as well as the best, if shut. First is the one to shut.

    They differ in which side feeds the streets between them, where nothing was measured. So the
    first is in the middle, and errs least if it is another that is shut.
    """
    level = min(misfits.values()) + AS_LIKELY_WITHIN
    links = np.array([link for link, misfit in misfits.items() if misfit < level])
    pressures = pressures_if_shut(replay, changes, links.tolist())
    # Customers with no water, or a pump against a closed main, would have been noticed.
    if_open = replay.pressures(changes)
    served = pressures[:, (if_open > 0) & (replay.network.demand_at(0) > 0)]
    is_unnoticed = ((served > 0) & (served < _MOST_PRESSURE_MULTIPLE * if_open.max())).all(axis=1)
    if is_unnoticed.any():
        links, pressures = links[is_unnoticed], pressures[is_unnoticed]
    chances = softmax([-misfits[link] / 2 for link in links])
    errors = ((pressures - chances @ pressures) ** 2).sum(axis=1)
    return [int(link) for link in links[np.argsort(errors, kind="stable")]]
