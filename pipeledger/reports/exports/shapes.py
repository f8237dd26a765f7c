"""A run's nodes, links and works as points and paths, for any drawing."""

from typing import Literal, NamedTuple

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS, SiteKind
from pipeledger.reports.tables import frames
from pipeledger.store.events import NetworkRecorded, WorkRecord
from pipeledger.store.history import History
from pipeledger.store.terms import ROUTE_JOINT


class Site(NamedTuple):
    """The ID of the node or the link at which a work stands."""

    kind: Literal["node", "link"]
    site: str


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
    """By link, the works that are built by the end of a year."""
    works_by_pipe: dict[str, list[WorkRecord]] = {}
    for work in frames.works_by(history, year):
        if _site_kind(work) is SiteKind.LINK:
            works_by_pipe.setdefault(work.asset, []).append(work)
    return works_by_pipe


def work_paths(history: History, year: int | None) -> list[tuple[WorkRecord, Floats]]:
    """Each work with its points in plan: a link's path, a new main's two ends, or one point.

    A generator stands at the middle of its first pump.
    """
    network = history.network
    path_of = dict(zip(network.links, link_paths(network), strict=True))
    point_of = dict(zip(network.nodes, node_points(network), strict=True))

    def path(work: WorkRecord) -> Floats:
        kind, site = site_of(history, work)
        if _site_kind(work) is SiteKind.ROUTE:
            return np.array([point_of[site], point_of[_other_end(work.asset, site)]])
        if _site_kind(work) is SiteKind.STATION:
            return path_of[site].mean(axis=0, keepdims=True)
        return point_of[site][None, :] if kind == "node" else path_of[site]

    return [(work, path(work)) for work in frames.works_by(history, year)]


def site_of(history: History, work: WorkRecord) -> Site:
    """That of a generator is its first pump, and that of a new main the node at its start.

    That of a repair is the pipe that leaks.
    """
    if _site_kind(work) is SiteKind.LEAK:
        return Site("link", work.setting or "")
    if _site_kind(work) is SiteKind.NODE:
        return Site("node", work.asset)
    if _site_kind(work) is SiteKind.ROUTE:
        nodes = set(history.network.nodes)
        starts = (node for node in history.network.nodes if _other_end(work.asset, node) in nodes)
        return Site("node", next(starts))
    if _site_kind(work) is SiteKind.STATION:
        prefix = f"stations.{work.asset}."
        keys = (key for start in history.starts for key in start.assumptions)
        return Site(
            "link", next(key.removeprefix(prefix) for key in keys if key.startswith(prefix))
        )
    return Site("link", work.asset)


def _site_kind(work: WorkRecord) -> SiteKind:
    kind = None if work.pipe else EQUIPMENT_KINDS.get(work.action)
    return kind.site_kind if kind else SiteKind.LINK


def _other_end(route: str, start: str) -> str:
    prefix = start + ROUTE_JOINT
    return route.removeprefix(prefix) if route.startswith(prefix) else ""
