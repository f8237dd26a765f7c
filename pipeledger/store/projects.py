"""Works that would be let as one contract: those of one year that touch, or share a street."""

from collections.abc import Hashable, Iterator, Sequence

from scipy.cluster.hierarchy import DisjointSet

from pipeledger.store.events import NetworkRecorded, WorkRecord
from pipeledger.store.terms import ROUTE_JOINT, Action


def in_projects(works: Sequence[WorkRecord], network: NetworkRecorded) -> list[WorkRecord]:
    """The works in the order given, with their projects numbered from 1 in order of year.

    Pipes also touch through a valve or a pump. An omitted pipe is in no project.
    """
    places = _Places(network)
    built = [work for work in works if work.action != Action.OMIT]
    joined = DisjointSet()
    for work in built:
        for place in (work.asset, *places.of(work)):
            joined.add((work.year, place))
            joined.merge((work.year, work.asset), (work.year, place))
    numbers: dict[Hashable, int] = {}
    for work in sorted(built, key=lambda work: work.year):
        numbers.setdefault(joined[work.year, work.asset], len(numbers) + 1)
    return [
        work
        if work.action == Action.OMIT
        else work.model_copy(update={"project": numbers[joined[work.year, work.asset]]})
        for work in works
    ]


class _Places:
    """The nodes and the street at which a work lies. A valve's or a pump's ends count as one."""

    def __init__(self, network: NetworkRecorded) -> None:
        starts, ends = (map(int, network.series[name]) for name in ("start", "end"))
        self._ends = dict(zip(network.links, zip(starts, ends, strict=True), strict=True))
        self._node_number = {name: i for i, name in enumerate(network.nodes)}
        self._same_place = DisjointSet(range(len(network.nodes)))
        for link, kind in zip(network.links, network.link_kinds, strict=True):
            if kind != "pipe":
                self._same_place.merge(*self._ends[link])

    def of(self, work: WorkRecord) -> Iterator[Hashable]:
        if work.street:
            yield "street", work.street
        for node in self._nodes(work):
            yield self._same_place[node]

    def _nodes(self, work: WorkRecord) -> Sequence[int]:
        if work.kind not in ("tank", "main"):
            return self._ends.get(work.asset, ())
        names = [work.asset] if work.kind == "tank" else work.asset.split(ROUTE_JOINT)
        return [self._node_number[name] for name in names if name in self._node_number]
