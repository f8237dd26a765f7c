"""A network with one source, opened out along its flows into a tree."""

import heapq
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.snapshot import Snapshot

# The parent of a branch that leaves the source. As an index it is the last place, so working
# arrays have one place more than there are branches, which stands for the source.
_SOURCE = -1
# Added to the priority of a link that is followed against its flow, so that it comes last.
_AGAINST_THE_FLOW = 1e12
# Stands for a gradient of zero or less, since zero means that nothing needs relief.
_LEAST_GRADIENT = 1e-300


class Cut(NamedTuple):
    """Some `branches`, their summed `gradient`, and which branches are at or beyond one of them."""

    branches: list[int]
    relieved: Bools
    gradient: float


class FlowTree(NamedTuple):
    """Each branch's link, the branch upstream of it, and the node at its end; upstream first.

    A node fed by several links stands once at the end of each, and what lies beyond it hangs from
    the one that brings most.
    """

    links: Ints
    parents: Ints
    nodes: Ints

    def summed_from_source(self, loss: Floats) -> Floats:
        """For each branch, its own loss plus that of all the branches upstream."""
        total = np.append(loss, 0.0)
        for branch, parent in enumerate(self.parents.tolist()):
            total[branch] += total[parent]
        return total[:_SOURCE]

    def on_paths_to(self, marked: Bools) -> Bools:
        """The marked branches, and all those upstream of one."""
        on_path = np.append(marked, False)
        for branch in reversed(range(len(self.parents))):
            on_path[self.parents[branch]] |= on_path[branch]
        return on_path[:_SOURCE]

    def cheapest_cut(self, gradients: Floats, critical: Bools) -> Cut:
        """The set of least summed gradient that lies on every path to a `critical` branch's end.

        Up the tree, each branch is weighed against the best set beyond it; then down, to collect
        the winners. The sum is infinite if some path has no branch that can still be improved.
        """
        parents = self.parents.tolist()
        own = gradients.tolist()
        beyond = [*np.where(critical, np.inf, 0.0).tolist(), 0.0]
        for branch in reversed(range(len(parents))):
            if beyond[branch]:
                cheaper = min(own[branch], beyond[branch])
                beyond[parents[branch]] += max(cheaper, _LEAST_GRADIENT)
        chosen = []
        relieved = [False] * (len(parents) + 1)
        for branch, parent in enumerate(parents):
            if relieved[parent]:
                relieved[branch] = True
            elif beyond[branch] and own[branch] <= beyond[branch]:
                chosen.append(branch)
                relieved[branch] = True
        return Cut(chosen, np.array(relieved[:_SOURCE]), beyond[_SOURCE])


class _Waiting(NamedTuple):
    """A link still to be followed from the node `start`. The least comes first.

    That is with the flow before against it, higher ends before lower, and then the greater flow.
    """

    priority: float
    negated_flow: float
    link: int
    start: int


def flow_tree(state: Snapshot) -> FlowTree:
    """Open a solved network out from its source, along all its open links."""
    network = state.network
    solution = state.solution
    upstream, downstream = flow_ends(state)
    links_at: dict[int, list[int]] = defaultdict(list)
    for link in np.flatnonzero(~solution.closed).tolist():
        links_at[int(network.start[link])].append(link)
        links_at[int(network.end[link])].append(link)

    def waiting_from(node: int, link: int, against_flow: bool) -> _Waiting:
        handicap = _AGAINST_THE_FLOW if against_flow else 0.0
        priority = handicap - solution.head[downstream[link]]
        return _Waiting(priority, -abs(solution.flow[link]), link, node)

    source = int(network.sources[0])
    queue = sorted(waiting_from(source, link, against_flow=False) for link in links_at[source])
    main_branch_to = {source: _SOURCE}
    followed: set[int] = set()
    branches: list[tuple[int, int, int]] = []
    while queue:
        _, _, link, start = heapq.heappop(queue)
        if link in followed:
            continue
        followed.add(link)
        end = int(network.end[link] if network.start[link] == start else network.start[link])
        branches.append((link, main_branch_to[start], end))
        if end not in main_branch_to:
            main_branch_to[end] = len(branches) - 1
            for onward in links_at[end]:
                heapq.heappush(queue, waiting_from(end, onward, upstream[onward] != end))
    return FlowTree(*np.array(branches, dtype=int).reshape(-1, 3).T)


def flow_ends(state: Snapshot) -> tuple[Ints, Ints]:
    """The node from which each link's water comes, and the node to which it goes."""
    network = state.network
    forwards = state.solution.flow >= 0
    upstream = np.where(forwards, network.start, network.end)
    downstream = np.where(forwards, network.end, network.start)
    return upstream, downstream
