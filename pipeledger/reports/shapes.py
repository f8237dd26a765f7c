"""A run's nodes, links and works as points and paths, for any drawing."""

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.reports import frames
from pipeledger.store.events import NetworkRecorded, WorkRecord
from pipeledger.store.history import History


def node_points(network: NetworkRecorded) -> Floats:
    """Rows of x and y."""
    return np.column_stack([network.series["x"], network.series["y"]])


def link_paths(network: NetworkRecorded) -> list[Floats]:
    """Each link's points in plan: its start node, its vertices and its end node."""
    points = node_points(network)
    starts = network.series["start"].astype(int)
    ends = network.series["end"].astype(int)
    return [
        np.array([points[start], *network.vertices.get(link, ()), points[end]])
        for link, start, end in zip(network.links, starts, ends, strict=True)
    ]


def works_of_pipes(history: History, year: int | None) -> dict[str, list[WorkRecord]]:
    """By pipe, the works that are built by the end of a year."""
    works_by_pipe: dict[str, list[WorkRecord]] = {}
    for work in frames.works_by(history, year):
        works_by_pipe.setdefault(work.pipe, []).append(work)
    return works_by_pipe
