"""With `[layout]`, every demand node keeps its number of separate paths to the sources."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from pipeledger.arrays import Bools
from pipeledger.engine.evaluation.margins import Margins
from pipeledger.engine.evaluation.requirement import Requirement, YearNetwork
from pipeledger.engine.problem.problem import Problem
from pipeledger.store.terms import Limit


class Paths:
    """Counts link-disjoint paths, as maximum flows with all sources merged into one node.

    The demand nodes are those of year t, by default the last.
    """

    def __init__(self, problem: Problem, t: int | None = None) -> None:
        t = problem.years if t is None else t
        layout = problem.future.spec_at(t).layout
        network = problem.network
        self.network = network
        self.needed = layout.paths if layout else 1
        self._source = int(network.sources[0])
        merged = np.where(network.is_junction, np.arange(len(network.node_ids)), self._source)
        self._start = merged[network.start]
        self._end = merged[network.end]
        self._drawing = network.is_junction & (network.demand_at(network.peak_time) > 0)
        self._drawing[list(problem.ordinary_loading(t).extra)] = True
        self._demand_nodes: list[int] = np.flatnonzero(self._drawing).tolist()

    def lacking(self, absent: Bools) -> list[int]:
        """The demand nodes with too few paths, when some links are absent."""
        graph = self._graph(absent)
        return [node for node in self._demand_nodes if not self._has_paths(graph, node)]

    def survive(self, absent: Bools, omitted: list[int]) -> bool:
        """Whether no node that has its paths would lose them if some more links were omitted."""
        fewer = absent.copy()
        fewer[omitted] = True
        graph = self._graph(fewer)
        ends = [(self._start[link], self._end[link]) for link in omitted]
        # Paths that used a link can go round it, if its own ends are still that well joined.
        if all(self._count(graph, start, end) >= self.needed for start, end in ends):
            return True
        drawing_ends = [node for pair in ends for node in pair if self._drawing[node]]
        before = self._graph(absent)
        # If any node loses its paths, it is nearly always one of the ends, so those come first.
        for node in (*drawing_ends, *self._demand_nodes):
            if not self._has_paths(graph, node) and self._has_paths(before, node):
                return False
        return all(self._count(graph, self._source, node) for node in drawing_ends)

    def _has_paths(self, graph: csr_array, node: int) -> bool:
        return self._count(graph, self._source, node) >= self.needed

    def _graph(self, absent: Bools) -> csr_array:
        always_closed = self.network.closed & ~self.network.controlled
        usable = ~absent & ~always_closed & (self._start != self._end)
        start = self._start[usable]
        end = self._end[usable]
        tails = np.concatenate([start, end]).astype(np.int32)
        heads = np.concatenate([end, start]).astype(np.int32)
        size = len(self._drawing)
        return csr_array((np.ones(len(tails), dtype=np.int32), (tails, heads)), shape=(size, size))

    def _count(self, graph: csr_array, start: int, end: int) -> int:
        if start == end:
            return self.needed
        return int(maximum_flow(graph, int(start), int(end)).flow_value)


class _SourcePaths(Requirement):
    """It holds from the year in which the last new pipe is laid.

    Methods omit a pipe only where the paths survive, so it does not need to steer.
    """

    name = "paths to sources"
    steers = False

    def applies(self, problem: Problem, t: int) -> bool:
        return problem.future.spec_at(t).layout is not None and not problem.awaits_new_pipes(t)

    def margins(self, year: YearNetwork) -> Iterator[Margins]:
        paths = Paths(year.problem, year.t)
        lacking = np.array(paths.lacking(year.pipework.absent), dtype=int)
        missing = np.full(len(lacking), -float(paths.needed))
        yield Margins(Limit.PATHS, missing, paths.network.node_ids, lacking, unit="paths")


SOURCE_PATHS = _SourcePaths()
