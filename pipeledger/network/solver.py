"""One EPANET project kept open, and told only what changed since the last solve."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.network.graph import reached_from
from pipeledger.network.headloss import HeadLoss
from pipeledger.network.model import LinkKind, Network
from pipeledger.network.state import Loading, Pipework, Solution
from pipeledger.network.toolkit import (
    FRESH_FLOWS,
    LAST_FLOWS,
    Count,
    Link,
    Node,
    Option,
    Project,
    Time,
)
from pipeledger.network.units import Formula
from pipeledger.network.updates import DemandUpdater, LinkUpdater

# A solve has converged when an iteration changes the flows by less than this share of their sum.
ACCURACY = 1e-5
_MOST_TRIALS = 200
# The last resort: EPANET's default accuracy, with damping once the change is below the limit.
_FALLBACK_ACCURACY = 1e-3
_FALLBACK_DAMP_LIMIT = 0.05

# EPANET's codes for a link's state. Those up to the first are all ways of being closed.
_LAST_CLOSED_STATE = 2
_REGULATING_STATE = 4

# The first guess at a split pipe's flow, in m³/s per mm² of squared diameter: about 1.3 m/s.
_GUESSED_FLOW_PER_MM2 = 1e-6
# Equivalent lengths are refined until they change by less than this share, or the rounds run out.
_LENGTH_TOLERANCE = 1e-7
_MOST_LENGTH_ROUNDS = 8

# Bounds the memory of a study that closes each of many pipes in turn.
_MOST_CACHED_CLOSURES = 256


class _SourceHead(NamedTuple):
    node: int
    head: float


class _Setup(NamedTuple):
    """What must stay the same for a solve to carry on from the last one's link statuses."""

    shut: list[int]
    time: int
    source_head: _SourceHead | None


class Solver:
    """Solves snapshots of one network, and counts them in `solves`.

    `parallel_pipes` lists the pipes that may get a parallel main.
    """

    def __init__(self, network: Network, parallel_pipes: Ints | None = None) -> None:
        self.network = network
        self.headloss = HeadLoss(network.formula, network.viscosity)
        self.solves = 0
        self.project = Project(network.translation.text, network.inp.name)

        self._link_count = len(network.link_ids)
        self._no_flow = np.zeros(self._link_count)
        self._no_links = np.zeros(0, dtype=int)
        self._parallel_pipes = self._no_links if parallel_pipes is None else parallel_pipes
        self._links = LinkUpdater(self.project, network, self._parallel_pipes)
        self._demands = DemandUpdater(self.project, network)
        self._source_head: _SourceHead | None = None
        # That of the last solve, or None if there are no flows fit to start from.
        self._last_setup: _Setup | None = None
        self._cut_off_cache: dict[bytes, Bools] = {}

        self.project.call("settimeparam", Time.DURATION, 0)
        self.project.call("setoption", Option.ACCURACY, ACCURACY)
        self.project.call("setoption", Option.TRIALS, _MOST_TRIALS)
        self.project.call("openH")

    def set_source_head(self, node: int, head: float) -> None:
        """Hold a source at a head in metres from now on, in place of its level and pattern."""
        if self._source_head is None:
            self.project.call("setnodevalue", node + 1, Node.PATTERN, 0.0)
        if self._source_head != (node, head):
            in_file_units = head / self.network.units.length
            self.project.call("setnodevalue", node + 1, Node.ELEVATION, in_file_units)
            self._source_head = _SourceHead(node, head)

    def solve(self, pipework: Pipework, loading: Loading, cold: bool = False) -> Solution:
        """Find the heads and flows of one snapshot. Nodes that are cut off draw no water.

        A cold solve starts from fresh flows, so its result does not depend on the solves before it.
        """
        solution = self._solve_with_sections(pipework, loading, cold)
        cut_off = solution.cut_off
        if not cut_off.any() or not self._any_demand_at(cut_off, loading):
            return solution

        # EPANET would force their demand through closed links, and distort every other pressure.
        served = replace(
            loading,
            scale=np.where(cut_off, 0.0, loading.scale),
            extra={node: flow for node, flow in loading.extra.items() if not cut_off[node]},
        )
        solution = self._solve_with_sections(pipework, served, cold=True)
        head = np.where(cut_off, self.network.elevation, solution.head)
        return replace(solution, head=head, cut_off=cut_off | solution.cut_off)

    def equivalent_length_factor(self, pipework: Pipework, flow: Floats) -> Floats:
        """Length factors at which each split pipe's first section alone loses as much as all do.

        That lets EPANET treat a split pipe as one link. Other links keep their factors.
        """
        if not pipework.sections:
            return pipework.length_factor
        rows = [
            (pipe, *section) for pipe, sections in pipework.sections.items() for section in sections
        ]
        pipe, share, diameter_mm, roughness = np.array(rows).T
        pipe = pipe.astype(int)
        per_metre = self.headloss.per_metre
        first_loss = per_metre(flow[pipe], pipework.diameter_mm[pipe], pipework.roughness[pipe])
        section_loss = per_metre(flow[pipe], diameter_mm, roughness)
        ratio = np.bincount(pipe, share * section_loss / first_loss, minlength=len(flow))
        return pipework.length_factor * np.where(ratio > 0, ratio, 1.0)

    def prepare(self, pipework: Pipework, loading: Loading, length_factor: Floats) -> list[int]:
        """Send pipes and demands to EPANET, and give the links to close once it is initialised."""
        shut = sorted({*loading.closed, *np.flatnonzero(pipework.absent).tolist()})
        parallels_changed = self._links.update(pipework, length_factor, shut)
        if parallels_changed:
            self._last_setup = None
        self._demands.update(loading)
        return shut

    @contextmanager
    def closing(self, shut: list[int]) -> Iterator[None]:
        """Close links, and keep the file's controls and speed patterns from reopening them.

        Enter it after initialising, which puts every link back to its initial status.
        """
        project = self.project
        links = [link for link in shut if not self._links.has_check_valve[link]]
        indices = [link + 1 for link in links]
        controls = []
        if any(self.network.controlled[link] for link in links):
            controls = self._enabled_controls(indices)
        pumps = [link + 1 for link in links if self.network.link_kind[link] == LinkKind.PUMP]
        speed_patterns = [project.call("getlinkvalue", pump, Link.PATTERN) for pump in pumps]

        project.set_links(Link.STATUS, indices, [0.0] * len(indices))
        project.set_links(Link.PATTERN, pumps, [0.0] * len(pumps))
        for control in controls:
            project.call("setcontrolenabled", control, 0)
        try:
            yield
        finally:
            project.set_links(Link.PATTERN, pumps, speed_patterns)
            for control in controls:
                project.call("setcontrolenabled", control, 1)

    def read(self, shut: list[int], converged: bool) -> Solution:
        """The solution that EPANET holds now, with each parallel main merged into its pipe."""
        network = self.network
        head = self.project.nodes(Node.HEAD) * network.units.length
        flow = self.project.links(Link.FLOW) * network.units.flow
        closed, active = self._read_statuses(shut)

        parallel_flow = self._no_flow
        blocked = closed
        if len(self._parallel_pipes):
            parallel_flow = np.zeros(self._link_count)
            parallel_flow[self._parallel_pipes] = flow[self._link_count :]
            flow = flow[: self._link_count] + parallel_flow
            # Water gets past a closed pipe by way of its parallel main.
            blocked = closed.copy()
            blocked[self._parallel_pipes] &= self._links.parallel_is_closed()
        cut_off = self._nodes_cut_off(blocked)

        if not np.isfinite(head).all():
            head = network.elevation
            flow = self._no_flow
            converged = False
        head = np.where(cut_off, network.elevation, head)
        return Solution(head, flow, parallel_flow, closed, active, cut_off, converged)

    def forget(self) -> None:
        """The project was used for something else, so the next solve must start afresh."""
        self._last_setup = None
        self._demands.forget()

    def _any_demand_at(self, nodes: Bools, loading: Loading) -> bool:
        if nodes[self.network.demands.node].any():
            return True
        return any(nodes[node] for node in loading.extra)

    def _solve_with_sections(self, pipework: Pipework, loading: Loading, cold: bool) -> Solution:
        """Solve with each split pipe at its equivalent length.

        Under Darcy-Weisbach that length depends on the pipe's flow, so the two are iterated.
        """
        if not pipework.sections:
            return self._solve_once(pipework, loading, pipework.length_factor, cold)

        guessed_flow = pipework.diameter_mm**2 * _GUESSED_FLOW_PER_MM2
        length_factor = self.equivalent_length_factor(pipework, guessed_flow)
        solution = self._solve_once(pipework, loading, length_factor, cold)
        if self.network.formula != Formula.DARCY_WEISBACH:
            return solution
        for _ in range(_MOST_LENGTH_ROUNDS):
            previous = length_factor
            main_flow = solution.flow - solution.parallel_flow
            length_factor = self.equivalent_length_factor(pipework, main_flow)
            if np.abs(length_factor / previous - 1).max() < _LENGTH_TOLERANCE:
                break
            solution = self._solve_once(pipework, loading, length_factor, cold=False)
        return solution

    def _solve_once(
        self, pipework: Pipework, loading: Loading, length_factor: Floats, cold: bool
    ) -> Solution:
        """Try from the last flows, then from fresh ones, and then with damping."""
        shut = self.prepare(pipework, loading, length_factor)
        setup = _Setup(shut, loading.time, self._source_head)
        self.solves += 1
        converged = False
        if not cold and self._last_setup is not None:
            # Initialising resets the statuses that the last solve settled on. Keeping them saves
            # most iterations on large networks.
            if setup != self._last_setup:
                self.project.call("initH", LAST_FLOWS)
            converged = self._iterate(shut)
        if not converged:
            self.project.call("initH", FRESH_FLOWS)
            converged = self._iterate(shut) or self._iterate_with_damping(shut)
        self._last_setup = setup if converged else None
        return self.read(shut, converged)

    def _iterate(self, shut: list[int]) -> bool:
        if not shut:
            return self.project.run()
        with self.closing(shut):
            return self.project.run()

    def _iterate_with_damping(self, shut: list[int]) -> bool:
        """Valves that flutter often settle with damping, and EPANET's default accuracy."""
        project = self.project
        damp_limit = project.call("getoption", Option.DAMP_LIMIT)
        project.call("setoption", Option.DAMP_LIMIT, _FALLBACK_DAMP_LIMIT)
        project.call("setoption", Option.ACCURACY, _FALLBACK_ACCURACY)
        project.call("initH", FRESH_FLOWS)
        converged = self._iterate(shut)
        project.call("setoption", Option.DAMP_LIMIT, damp_limit)
        project.call("setoption", Option.ACCURACY, ACCURACY)
        return converged

    def _enabled_controls(self, link_indices: list[int]) -> list[int]:
        """The controls in force on some links, all by EPANET's own indices."""
        project = self.project
        controls = []
        for control in range(1, project.call("getcount", Count.CONTROLS) + 1):
            _kind, link_index, *_ = project.call("getcontrol", control)
            if link_index in link_indices and project.call("getcontrolenabled", control):
                controls.append(control)
        return controls

    def _read_statuses(self, shut: list[int]) -> tuple[Bools, Ints]:
        """Which links are closed, and which valves are regulating."""
        if self.network.is_passive:
            closed = self.network.closed
            active = self._no_links
        else:
            state = self.project.links(Link.STATE)[: self._link_count]
            closed = state <= _LAST_CLOSED_STATE
            active = np.flatnonzero(state == _REGULATING_STATE)
        if shut:
            closed = closed.copy()
            closed[shut] = True
        return closed, active

    def _nodes_cut_off(self, blocked: Bools) -> Bools:
        key = np.flatnonzero(blocked).tobytes()
        if key not in self._cut_off_cache:
            if len(self._cut_off_cache) > _MOST_CACHED_CLOSURES:
                self._cut_off_cache.clear()
            network = self.network
            start = network.start[~blocked]
            end = network.end[~blocked]
            fed = reached_from(len(network.node_ids), start, end, network.sources)
            self._cut_off_cache[key] = ~fed
        return self._cut_off_cache[key]
