"""One EPANET project kept open, and told only what changed since the last solve."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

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

ACCURACY = 1e-5
_CLOSED_STATES, _ACTIVE_STATE = 2, 4
_SHUT_CHECK_VALVE_MM = (
    0.05  # EPANET will not close a pipe that has a check valve, so it is pinched instead
)
_FLAT = "flat"


class Solver:
    """Solves snapshots. `twinned` lists the pipes that may get a parallel main."""

    def __init__(self, network: Network, twinned: Ints | None = None) -> None:
        self.network = network
        self.headloss = HeadLoss(network.formula, network.viscosity)
        self.solves = 0
        self.project = project = Project(network.translation.text, network.inp.name)
        self._links = links = len(network.link_ids)
        self._twinned = np.zeros(0, dtype=int) if twinned is None else twinned
        self._add_twins()
        project.call("addpattern", _FLAT)
        project.call("settimeparam", Time.DURATION, 0)
        project.call("setoption", Option.ACCURACY, ACCURACY)
        project.call("setoption", Option.TRIALS, 200)
        project.call("openH")
        self._sent = {value: np.full(links + len(self._twinned), np.nan) for value in Link}
        self._sent_base = network.demands.base
        self._extra_slots: dict[int, int] = {}
        self._sent_loading: Loading | None = None
        self._settled: tuple[object, ...] | None = None
        self._cut_off: dict[bytes, Bools] = {}
        self._no_flow, self._no_links = np.zeros(links), np.zeros(0, dtype=int)
        self._pipes = np.concatenate([network.is_pipe, np.ones(len(self._twinned), dtype=bool)])
        self._check_valves = network.link_kind == LinkKind.CHECK_VALVE_PIPE
        self._lossy = np.flatnonzero(network.is_pipe & (network.minor_loss > 0))
        self._source_head: tuple[int, float] | None = None

    def set_source_head(self, node: int, head: float) -> None:
        if self._source_head is None:
            self.project.call("setnodevalue", node + 1, Node.PATTERN, 0.0)
        if self._source_head != (node, head):
            self.project.call(
                "setnodevalue", node + 1, Node.ELEVATION, head / self.network.units.length
            )
            self._source_head = (node, head)

    def solve(self, pipework: Pipework, loading: Loading, cold: bool = False) -> Solution:
        """A cold solve starts from fresh flows, so its result does not depend on the solves before it."""
        solution = self._solve_sections(pipework, loading, cold)
        dry = solution.cut_off
        if dry.any() and (
            dry[self.network.demands.node].any() or any(dry[node] for node in loading.extra)
        ):
            # EPANET would force their demand through closed links, and distort every other pressure.
            extra = {node: flow for node, flow in loading.extra.items() if not dry[node]}
            served = replace(loading, scale=np.where(dry, 0.0, loading.scale), extra=extra)
            solution = self._solve_sections(pipework, served, cold=True)
            head = np.where(dry, self.network.elevation, solution.head)
            solution = replace(solution, head=head, cut_off=dry | solution.cut_off)
        return solution

    def equivalent_length_factor(self, pipework: Pipework, flow: Floats) -> Floats:
        """The length factors at which each split pipe's first section alone loses as much as all of them."""
        if not pipework.sections:
            return pipework.length_factor
        rows = [
            (pipe, *section) for pipe, sections in pipework.sections.items() for section in sections
        ]
        pipe, share, diameter_mm, roughness = np.array(rows).T
        pipe = pipe.astype(int)
        first = self.headloss.per_metre(
            flow[pipe], pipework.diameter_mm[pipe], pipework.roughness[pipe]
        )
        ratio = np.bincount(
            pipe,
            share * self.headloss.per_metre(flow[pipe], diameter_mm, roughness) / first,
            len(flow),
        )
        return pipework.length_factor * np.where(ratio > 0, ratio, 1.0)

    def prepare(self, pipework: Pipework, loading: Loading, length_factor: Floats) -> list[int]:
        """Send pipes and demands to EPANET. Gives the links to close once the run is initialised."""
        shut = sorted({*loading.closed, *np.flatnonzero(pipework.absent).tolist()})
        diameter_mm, roughness, length = (
            pipework.diameter_mm,
            pipework.roughness,
            self.network.length * length_factor,
        )
        if pinched := [link for link in shut if self._check_valves[link]]:
            diameter_mm = diameter_mm.copy()
            diameter_mm[pinched] = _SHUT_CHECK_VALVE_MM
        if len(twinned := self._twinned):
            laid = pipework.parallel_mm[twinned] > 0
            diameter_mm = np.concatenate(
                [diameter_mm, np.where(laid, pipework.parallel_mm[twinned], 100.0)]
            )
            roughness = np.concatenate([roughness, pipework.parallel_roughness[twinned]])
            length = np.concatenate(
                [length, (self.network.length * pipework.length_factor)[twinned]]
            )
            if self._send(
                Link.INITIAL_STATUS, np.concatenate([self._no_flow, laid]), 1.0, first=self._links
            ):
                self._settled = None
        units = self.network.units
        if self._send(Link.DIAMETER, diameter_mm, units.diameter) and len(lossy := self._lossy):
            # EPANET rescales these with each new diameter, and the rounding would build up.
            self.project.set_links(
                Link.MINOR_LOSS, (lossy + 1).tolist(), self.network.minor_loss[lossy].tolist()
            )
        self._send(Link.ROUGHNESS, roughness, units.roughness)
        self._send(Link.LENGTH, length, units.length)
        if loading is not self._sent_loading:
            self._send_demands(loading)
        return shut

    @contextmanager
    def closing(self, shut: list[int]) -> Iterator[None]:
        """Close links after initialising, and keep the file's controls and speed patterns from reopening them."""
        project, network = self.project, self.network
        shut = [link + 1 for link in shut if not self._check_valves[link]]
        controls = []
        if any(network.controlled[link - 1] for link in shut):
            every = range(1, project.call("getcount", Count.CONTROLS) + 1)
            controls = [
                i
                for i in every
                if project.call("getcontrol", i)[1] in shut and project.call("getcontrolenabled", i)
            ]
        pumps = [link for link in shut if network.link_kind[link - 1] == LinkKind.PUMP]
        patterns = [project.call("getlinkvalue", pump, Link.PATTERN) for pump in pumps]
        project.set_links(Link.STATUS, shut, [0.0] * len(shut))
        project.set_links(Link.PATTERN, pumps, [0.0] * len(pumps))
        for control in controls:
            project.call("setcontrolenabled", control, 0)
        try:
            yield
        finally:
            project.set_links(Link.PATTERN, pumps, patterns)
            for control in controls:
                project.call("setcontrolenabled", control, 1)

    def read(self, shut: list[int], converged: bool) -> Solution:
        """The solution that EPANET holds now."""
        project, network, links = self.project, self.network, self._links
        head = project.nodes(Node.HEAD) * network.units.length
        flow, parallel_flow = project.links(Link.FLOW) * network.units.flow, self._no_flow
        closed, active = network.closed, self._no_links
        if not network.is_passive:
            state = project.links(Link.STATE)[:links]
            closed, active = state <= _CLOSED_STATES, np.flatnonzero(state == _ACTIVE_STATE)
        if shut:
            closed = closed.copy()
            closed[shut] = True
        blocked = closed
        if len(self._twinned):
            parallel_flow = np.zeros(links)
            parallel_flow[self._twinned] = flow[links:]
            flow = flow[:links] + parallel_flow
            blocked = closed.copy()
            blocked[self._twinned] &= self._sent[Link.INITIAL_STATUS][links:] == 0
        cut_off = self._nodes_cut_off(blocked)
        if not np.isfinite(head).all():
            head, flow, converged = network.elevation, self._no_flow, False
        return Solution(
            np.where(cut_off, network.elevation, head),
            flow,
            parallel_flow,
            closed,
            active,
            cut_off,
            converged,
        )

    def forget(self) -> None:
        """The project was used for something else, so the next solve must start afresh."""
        self._settled = self._sent_loading = None

    def _solve_sections(self, pipework: Pipework, loading: Loading, cold: bool) -> Solution:
        """Under Darcy-Weisbach a split pipe's equivalent length depends on its flow, so the two are iterated."""
        length_factor = pipework.length_factor
        if pipework.sections:
            length_factor = self.equivalent_length_factor(pipework, pipework.diameter_mm**2 * 1e-6)
        solution = self._run(pipework, loading, length_factor, cold)
        for _ in range(8 if pipework.sections and self.network.formula == "D-W" else 0):
            before, length_factor = (
                length_factor,
                self.equivalent_length_factor(pipework, solution.flow - solution.parallel_flow),
            )
            if np.abs(length_factor / before - 1).max() < 1e-7:
                break
            solution = self._run(pipework, loading, length_factor, cold=False)
        return solution

    def _run(
        self, pipework: Pipework, loading: Loading, length_factor: Floats, cold: bool
    ) -> Solution:
        project = self.project
        shut = self.prepare(pipework, loading, length_factor)
        setting = (shut, loading.time, self._source_head)
        self.solves += 1
        converged = False
        if not cold and self._settled is not None:
            # Keeping the statuses that the last solve settled on saves most iterations on large networks.
            if self._settled != setting:
                project.call("initH", LAST_FLOWS)
            converged = self._iterate(shut)
        if not converged:
            project.call("initH", FRESH_FLOWS)
            converged = self._iterate(shut) or self._iterate_gently(shut)
        self._settled = setting if converged else None
        return self.read(shut, converged)

    def _iterate(self, shut: list[int]) -> bool:
        if not shut:
            return self.project.run()
        with self.closing(shut):
            return self.project.run()

    def _iterate_gently(self, shut: list[int]) -> bool:
        """Valves that flutter often settle with damping, and EPANET's default accuracy."""
        project = self.project
        damping = project.call("getoption", Option.DAMP_LIMIT)
        project.call("setoption", Option.DAMP_LIMIT, 0.05)
        project.call("setoption", Option.ACCURACY, 1e-3)
        project.call("initH", FRESH_FLOWS)
        converged = self._iterate(shut)
        project.call("setoption", Option.DAMP_LIMIT, damping)
        project.call("setoption", Option.ACCURACY, ACCURACY)
        return converged

    def _send(self, value: Link, numbers: Floats, unit: float, first: int = 0) -> bool:
        changed = np.flatnonzero((numbers != self._sent[value]) & self._pipes)
        if first:
            changed = changed[changed >= first]
        if value == Link.ROUGHNESS and len(changed) > len(numbers) / 4:
            self.project.set_every_link(value, (numbers / unit).tolist())
        elif len(changed):
            self.project.set_links(
                value, (changed + 1).tolist(), (numbers[changed] / unit).tolist()
            )
        if len(changed):
            self._sent[value] = numbers.copy()
        return bool(len(changed))

    def _send_demands(self, loading: Loading) -> None:
        project, network, demands = self.project, self.network, self.network.demands
        common = float(loading.scale.max()) or 1.0
        base = demands.base * (loading.scale[demands.node] / common)
        for i in np.flatnonzero(base != self._sent_base).tolist():
            project.call(
                "setbasedemand",
                int(demands.node[i]) + 1,
                int(demands.slot[i]),
                base[i] / network.units.flow,
            )
        multiplier = demands.multiplier * common
        for node in loading.extra.keys() - self._extra_slots.keys():
            project.call("adddemand", node + 1, 0.0, _FLAT, "")
            self._extra_slots[node] = project.call("getnumdemands", node + 1)
        stale = self._extra_slots if self._sent_loading is None else self._sent_loading.extra
        for node in {*stale, *loading.extra}:
            flow = loading.extra.get(node, 0.0) / multiplier / network.units.flow
            project.call("setbasedemand", node + 1, self._extra_slots[node], flow)
        project.call("setoption", Option.DEMAND_MULTIPLIER, multiplier)
        project.call("settimeparam", Time.PATTERN_START, network.pattern_start + loading.time)
        self._sent_base, self._sent_loading = base, loading

    def _nodes_cut_off(self, blocked: Bools) -> Bools:
        key = np.flatnonzero(blocked).tobytes()
        if key not in self._cut_off:
            if len(self._cut_off) > 256:
                self._cut_off.clear()
            network = self.network
            start, end = network.start[~blocked], network.end[~blocked]
            self._cut_off[key] = ~reached_from(len(network.node_ids), start, end, network.sources)
        return self._cut_off[key]

    def _add_twins(self) -> None:
        for pipe in self._twinned.tolist():
            start, end = (f"n{node[pipe] + 1}" for node in (self.network.start, self.network.end))
            self.project.call("addlink", f"t{pipe}", LinkKind.PIPE, start, end)
