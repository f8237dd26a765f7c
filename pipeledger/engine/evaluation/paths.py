"""Which new pipes may be left out, while every demand node keeps its paths to the sources."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from pipeledger.arrays import Bools
from pipeledger.engine.problem.problem import Problem
from pipeledger.store.events import Failure


class Paths:
    """Counts link-disjoint paths, as maximum flows with all sources merged into one node."""

    def __init__(self, problem: Problem) -> None:
        network = self.network = problem.network
        self.needed = problem.spec.layout.paths if problem.spec.layout else 1
        self._source = int(network.sources[0])
        merged = np.where(network.is_junction, np.arange(len(network.node_ids)), self._source)
        self._start, self._end = merged[network.start], merged[network.end]
        self._drawing = network.is_junction & (network.demand_at(network.peak_time) > 0)
        self._drawing[list(problem.ordinary_loading(problem.years).extra)] = True

    def lacking(self, absent: Bools) -> list[int]:
        """The demand nodes with too few paths."""
        graph = self._graph(absent)
        return [
            node
            for node in np.flatnonzero(self._drawing).tolist()
            if self._between(graph, self._source, node) < self.needed
        ]

    def failure(self, absent: Bools, year: int) -> Failure | None:
        places = [self.network.node_ids[node] for node in self.lacking(absent)]
        return (
            Failure(
                year=year,
                limit="paths",
                places=places[:20],
                count=len(places),
                shortfall=self.needed,
                unit="paths",
            )
            if places
            else None
        )

    def survive(self, absent: Bools, omitted: list[int]) -> bool:
        """Whether no node that has its paths would lose them."""
        fewer = absent.copy()
        fewer[omitted] = True
        graph = self._graph(fewer)
        if all(
            self._between(graph, self._start[link], self._end[link]) >= self.needed
            for link in omitted
        ):
            return True
        return len(self.lacking(fewer)) == len(self.lacking(absent)) and self._all_joined(
            graph, omitted
        )

    def _all_joined(self, graph: csr_array, omitted: list[int]) -> bool:
        ends = [
            node
            for link in omitted
            for node in (self._start[link], self._end[link])
            if self._drawing[node]
        ]
        return all(self._between(graph, self._source, node) for node in ends)

    def _graph(self, absent: Bools) -> csr_array:
        kept = (
            ~absent & ~(self.network.closed & ~self.network.controlled) & (self._start != self._end)
        )
        start, end, size = self._start[kept], self._end[kept], len(self._drawing)
        ends = (
            np.concatenate([start, end]).astype(np.int32),
            np.concatenate([end, start]).astype(np.int32),
        )
        return csr_array((np.ones(2 * len(start), dtype=np.int32), ends), shape=(size, size))

    def _between(self, graph: csr_array, a: int, b: int) -> int:
        return self.needed if a == b else int(maximum_flow(graph, int(a), int(b)).flow_value)
