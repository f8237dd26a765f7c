"""Following each node's water back to what sets its head, in a solved steady state."""

from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.network.model import LinkKind

SETS_THE_HEAD = (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV)  # while it regulates
_NO_LINK = -1
_STILL_M3S = 1e-6  # EPANET leaves such flows, in either direction, where nothing is taken


class Way(NamedTuple):
    """The links passed, the node reached, and the pump or valve that feeds it, if one does."""

    links: list[int]
    origin: int
    setter: int | None


def way_upstream(moment: Snapshot, node: int) -> Way:
    """Follow the largest inflow back to a source, a pump or a regulating valve."""
    feeder, above = _feeders(moment)
    passed: list[int] = []
    while above[node] != node and feeder[node] not in passed:
        passed.append(int(feeder[node]))
        node = int(above[node])
    is_set = feeder[node] != _NO_LINK and above[node] == node
    return Way(passed, node, int(feeder[node]) if is_set else None)


def lossless_pressures(state: Snapshot, rows: Ints) -> Floats:
    """For some rows of `low_margins`: the pressure at its worst moment, had nothing been lost."""
    nodes = state.limits.low_nodes[rows]
    if not isinstance(state, ExtendedPeriodResult):
        return _lossless_pressure(state)[nodes]
    steps = state.steps_of_margins[rows]
    pressures = np.zeros(len(rows))
    for step in np.unique(steps).tolist():
        pressures[steps == step] = _lossless_pressure(state.at_step(step))[nodes[steps == step]]
    return pressures


def _lossless_pressure(moment: Snapshot) -> Floats:
    """Each node's pressure if nothing were lost on its `way_upstream`."""
    _, origin = _feeders(moment)
    # Each round doubles the length of the way that has been followed.
    for _ in range(len(origin).bit_length()):
        origin = origin[origin]
    return moment.solution.head[origin] - moment.network.elevation


def _feeders(moment: Snapshot) -> tuple[Ints, Ints]:
    """By node: the link of its largest inflow, and that link's other end.

    A source, and a node that a pump or a regulating valve feeds, is its own other end. Where the
    pressure lets a node take nothing, it is fed by the link that would bring its water.
    """
    network = moment.network
    flow = moment.solution.flow
    downstream = np.where(flow >= 0, network.end, network.start)
    least = _STILL_M3S if network.pressure_dependent else 0.0
    feeds = (np.abs(flow) > least) & network.is_junction[downstream]
    largest_first = np.flatnonzero(feeds)[np.argsort(-np.abs(flow[feeds]), kind="stable")]
    nodes, first = np.unique(downstream[largest_first], return_index=True)
    links = largest_first[first]

    sets_head = network.link_kind == LinkKind.PUMP
    active = moment.solution.active
    sets_head[active] = np.isin(network.link_kind[active], SETS_THE_HEAD)
    feeder = np.full(len(network.node_ids), _NO_LINK)
    feeder[nodes] = links
    above = np.arange(len(network.node_ids))
    other_ends = network.start[links] + network.end[links] - nodes
    above[nodes] = np.where(sets_head[links], nodes, other_ends)
    if network.pressure_dependent:
        _feed_still_nodes(moment, feeder, above)
    return feeder, above


def _feed_still_nodes(moment: Snapshot, feeder: Ints, above: Ints) -> None:
    """Outwards along open pipes, from the nodes that have water."""
    network = moment.network
    pipes = np.flatnonzero(network.is_pipe & ~moment.solution.closed)
    links = np.tile(pipes, 2)
    near = np.concatenate([network.start[pipes], network.end[pipes]])
    far = np.concatenate([network.end[pipes], network.start[pipes]])
    is_still = network.is_junction & (feeder == _NO_LINK)
    while (joins := is_still[far] & ~is_still[near]).any():
        feeder[far[joins]], above[far[joins]] = links[joins], near[joins]
        is_still[far[joins]] = False
