"""One EPANET project kept open, and told only what changed since the last solve."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.network.commands import ControlUpdater, give_commands
from pipeledger.network.controls import CLOSED
from pipeledger.network.headloss import HeadLoss
from pipeledger.network.leaks import LeakUpdater
from pipeledger.network.model import DemandLaw, LinkKind, Network
from pipeledger.network.operation import allow_extra_trials, hold_levels, running_speeds
from pipeledger.network.readout import Closures, Readout
from pipeledger.network.state import Loading, Pipework, Solution
from pipeledger.network.time_steps import Stepper
from pipeledger.network.toolkit import (
    FRESH_FLOWS,
    LAST_FLOWS,
    Balance,
    Link,
    Node,
    Option,
    Project,
    StepLog,
    Time,
)
from pipeledger.network.trace import Trace
from pipeledger.network.units import Formula
from pipeledger.network.updates import DemandUpdater, LinkUpdater, send_levels
from pipeledger.network.water_age import AgeLog

# A snapshot has converged when an iteration changes the flows by less than this share of their sum.
ACCURACY = 1e-5
STRICT = {Option.ACCURACY: ACCURACY, Option.TRIALS: 200}
_ROUGH = STRICT | {Option.ACCURACY: 1e-3}
# Valves that flutter often settle at EPANET's default accuracy, with damping.
DAMPED = STRICT | {Option.ACCURACY: 1e-3, Option.DAMP_LIMIT: 0.05}

HeadsWith = Callable[[int, float], Floats | None]  # of a node, and a flow there in m³/s

# The first guess at a split pipe's flow, in m³/s per mm² of squared diameter: about 1.3 m/s.
_GUESSED_FLOW_PER_MM2 = 1e-6
# Equivalent lengths are refined until they change by less than this share, or the rounds run out.
_LENGTH_TOLERANCE = 1e-7
_MOST_LENGTH_ROUNDS = 8

# Controls that fight can cut a run into steps of a second. It is given up as unstable once its
# steps times its links pass this, which bounds its memory.
_MOST_FLOWS_LOGGED = 20_000_000
_FIRST_STEPS_LOGGED = 64


class _SourceHead(NamedTuple):
    node: int
    head: float


class _Setup(NamedTuple):
    """What must stay the same for a solve to carry on from the last one's link statuses."""

    shut: list[int]
    running: tuple[int, ...]
    time: int
    source_head: _SourceHead | None
    law: DemandLaw | None


class StepCap(NamedTuple):
    """A run may take so many steps for each second that it has covered, and `spare` more."""

    per_second: float
    spare: float


NO_STEP_CAP = StepCap(0.0, math.inf)


class Solver:
    """Solves snapshots and runs of one network, and counts them in `solves`.

    `parallel_pipes` lists the pipes that may get a parallel main. The `held_tanks` keep their
    levels through a run, and if `watertight`, emitters and leaks give nothing. Demands are met
    in full unless a loading has a `law`: a limit is not met by going without water.
    """

    def __init__(
        self,
        network: Network,
        parallel_pipes: Ints | None = None,
        held_tanks: Ints | None = None,
        watertight: bool = False,
    ) -> None:
        self.network = network
        self.headloss = HeadLoss(network.formula, network.viscosity)
        self.solves = 0
        self.project = project = Project(network.translation.text, network.inp.name)

        if parallel_pipes is None:
            parallel_pipes = np.zeros(0, dtype=int)
        self._leaks = LeakUpdater(project, network, watertight)
        self._readout = Readout(network, parallel_pipes)
        self._links = LinkUpdater(project, network, parallel_pipes)
        self._demands = DemandUpdater(project, network)
        self._controls = ControlUpdater(project, network)
        self._source_head: _SourceHead | None = None
        # That of the last solve, or None if there are no flows fit to start from.
        self._last_setup: _Setup | None = None
        self._steps_logged = _FIRST_STEPS_LOGGED

        if held_tanks is not None:
            hold_levels(project, network, held_tanks)
        self._ages = AgeLog(project, network)
        self._stepper = Stepper(project, network)
        allow_extra_trials(project)
        self._own_options = {option: project.call("getoption", option) for option in DAMPED}
        self._set_options(STRICT)
        project.call("settimeparam", Time.DURATION, 0)
        project.call("openH")

    def set_source_head(self, node: int, head: float) -> None:
        """Hold a source at a head in metres from now on, in place of its level and pattern."""
        if self._source_head is None:
            self.project.call("setnodevalue", node + 1, Node.PATTERN, 0.0)
        if self._source_head != (node, head):
            in_file_units = head / self.network.units.length
            self.project.call("setnodevalue", node + 1, Node.ELEVATION, in_file_units)
            self._source_head = _SourceHead(node, head)

    @contextmanager
    def drawing(self, pipework: Pipework, loading: Loading) -> Iterator[HeadsWith]:
        """Gives a quick way to the heads, to about a centimetre, with one more flow at one node.

        It reads nothing else, and gives None where the network does not balance at once.
        """

        def heads_with(node: int, flow: float) -> Floats | None:
            extra = loading.extra | {node: loading.extra.get(node, 0.0) + flow}
            self._demands.update(replace(loading, extra=extra))
            self.solves += 1
            if self.project.run() is not Balance.BALANCED:
                self.solve(pipework, loading, cold=True)
                return None
            return self.project.nodes(Node.HEAD) * self.network.units.length

        self.solve(pipework, loading, cold=True)
        self._set_options(_ROUGH)
        try:
            yield heads_with
        finally:
            self._set_options(STRICT)
            self.forget()

    def solve(self, pipework: Pipework, loading: Loading, cold: bool = False) -> Solution:
        """Find the heads and flows of one snapshot. Nodes that are cut off draw no water.

        A cold solve starts from fresh flows, so its result does not depend on the solves before it.
        """
        solution = self._solve_with_sections(pipework, loading, cold)
        cut_off = solution.cut_off
        if not cut_off.any() or len(solution.overdrawn) or not self._draws_at(cut_off, loading):
            return solution

        # EPANET would force their demand through closed links, and distort every other pressure.
        solution = self._solve_with_sections(pipework, loading.without(cut_off), cold=True)
        head = np.where(cut_off, self.network.elevation, solution.head)
        return replace(solution, head=head, cut_off=cut_off | solution.cut_off)

    def run(
        self,
        pipework: Pipework,
        loading: Loading,
        seconds: int,
        keep_commands: bool = False,
        cap: StepCap = NO_STEP_CAP,
        with_age: bool = False,
        reserve: float | None = None,
    ) -> Trace:
        """Run the network from the loading's time on, as EPANET would run its exported file.

        That is from fresh flows, and at the file's own accuracy. Nodes that the loading's own
        closures cut off draw no water. With `keep_commands`, an incident can start from any step.
        A run whose steps outpace the `cap` is abandoned. `with_age`, it takes far longer. A
        `reserve` is as for a `Stepper`, and needs a loading that has levels.
        """
        network = self.network
        length_factor = self._length_factor_for_run(pipework, loading)
        closures = self._prepare(pipework, loading, length_factor, seconds)
        never_open = network.closed & ~network.controlled & (network.link_kind != LinkKind.PUMP)
        never_open[closures.shut] = True
        unserved = self._readout.cut_off(never_open, closures)
        if unserved.any():
            self._demands.update(loading.without(unserved))

        self.solves += 1
        self._last_setup = None
        self._set_options(self._own_options)
        steps = self._stepper.begin(loading.time, seconds, reserve)
        try:
            self._initialise(FRESH_FLOWS, loading, closures)
            # However short its regular steps have to be, they are no sign of instability.
            affordable = _MOST_FLOWS_LOGGED // len(network.link_ids) + seconds // steps.hydraulic
            with self._ages.following() if with_age else nullcontext() as ages:
                return self._run_steps(
                    loading, closures, unserved, keep_commands, affordable, cap, ages
                )
        finally:
            self.project.call("settimeparam", Time.DURATION, 0)
            self._set_options(STRICT)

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

    def forget(self) -> None:
        """Have the next solve start afresh, so that nothing before affects it."""
        self._last_setup = None

    def _prepare(
        self, pipework: Pipework, loading: Loading, length_factor: Floats, seconds: int = 0
    ) -> Closures:
        """Send pipes, demands, levels and controls to EPANET."""
        shut = sorted({*loading.closed, *np.flatnonzero(pipework.absent).tolist()})
        if self._links.update(pipework, length_factor, shut, loading.isolated):
            self._last_setup = None
        if self._leaks.update(pipework, length_factor):
            self._last_setup = None
        self._demands.update(loading)
        self._controls.update(loading.time, seconds, shut, running_speeds(self.network, loading))
        if loading.levels is not None:
            send_levels(self.project, self.network, loading.levels)
        return Closures(shut, self._links.parallel_is_open())

    def _initialise(self, flows: int, loading: Loading, closures: Closures) -> None:
        """Initialising puts every link back as the file has it, so commands come after."""
        self.project.call("initH", flows)
        closing = {link: CLOSED for link in closures.shut if not self._links.has_check_valve[link]}
        running = running_speeds(self.network, loading)
        give_commands(self.project, {**loading.commands, **running, **closing})

    def _set_options(self, options: dict[Option, float]) -> None:
        """Those that are not given go back to the file's own."""
        for option, value in (self._own_options | options).items():
            self.project.call("setoption", option, value)

    def _draws_at(self, nodes: Bools, loading: Loading) -> bool:
        if nodes[self.network.demands.node].any():
            return True
        return any(nodes[node] for node in loading.extra)

    def _guessed_length_factor(self, pipework: Pipework) -> Floats:
        guessed_flow = pipework.diameter_mm**2 * _GUESSED_FLOW_PER_MM2
        return self.equivalent_length_factor(pipework, guessed_flow)

    def _solve_with_sections(self, pipework: Pipework, loading: Loading, cold: bool) -> Solution:
        """Solve with each split pipe at its equivalent length.

        Under Darcy-Weisbach that length depends on the pipe's flow, so the two are iterated.
        """
        if not pipework.sections:
            return self._solve_once(pipework, loading, pipework.length_factor, cold)

        length_factor = self._guessed_length_factor(pipework)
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
        """Try from the last flows, then from fresh ones, then damped, and last as the file asks."""
        project = self.project
        closures = self._prepare(pipework, loading, length_factor)
        setup = _Setup(closures.shut, loading.running, loading.time, self._source_head, loading.law)
        self.solves += 1
        balance = Balance.UNBALANCED
        if not cold and self._last_setup is not None:
            # Initialising resets the statuses that the last solve settled on. Keeping them saves
            # most iterations on large networks.
            if setup != self._last_setup:
                self._initialise(LAST_FLOWS, loading, closures)
            balance = project.run()
        if balance is not Balance.BALANCED:
            self._initialise(FRESH_FLOWS, loading, closures)
            balance = project.run()
        for options in (DAMPED, self._own_options):
            if balance is not Balance.BALANCED:
                self._set_options(options)
                self._initialise(FRESH_FLOWS, loading, closures)
                balance = project.run()
                self._set_options(STRICT)
        self._last_setup = setup if balance is Balance.BALANCED else None

        units = self.network.units
        head = project.nodes(Node.HEAD) * units.length
        flow = project.links(Link.FLOW) * units.flow
        state = None if self.network.is_passive else project.links(Link.STATE)
        return self._readout.solution(head, flow, state, closures, balance)

    def _length_factor_for_run(self, pipework: Pipework, loading: Loading) -> Floats:
        """Under Darcy-Weisbach, split pipes keep the equivalent lengths of the peak hour."""
        if not pipework.sections or self.network.formula != Formula.DARCY_WEISBACH:
            return self._guessed_length_factor(pipework)
        peak = self.solve(pipework, replace(loading, time=self.network.peak_time), cold=True)
        flow = np.maximum(np.abs(peak.flow - peak.parallel_flow), _GUESSED_FLOW_PER_MM2)
        return self.equivalent_length_factor(pipework, flow)

    def _run_steps(
        self,
        loading: Loading,
        closures: Closures,
        unserved: Bools,
        keep_commands: bool,
        most_steps: int,
        cap: StepCap,
        ages: AgeLog | None,
    ) -> Trace:
        """This loop is where a plan's time goes, so it only copies. Sums come after."""
        project = self.project
        network = self.network
        controlled = [link + 1 for link in network.controls.first_commands if keep_commands]
        log = StepLog(project, (network.pumps + 1).tolist(), controlled, self._steps_logged)
        times = [loading.time]
        unsettled = {}
        while True:
            balance = project.run()
            if balance:
                unsettled[len(times) - 1] = balance
            log.append()
            if ages:
                ages.append()
            seconds = self._stepper.advance()
            if ages:
                ages.advance()
            allowed = cap.spare + cap.per_second * (times[-1] - loading.time)
            if not seconds or len(times) >= min(most_steps, allowed):
                break
            times.append(times[-1] + seconds)

        if seconds:
            unsettled[len(times) - 1] = Balance.UNSTABLE
        self._steps_logged = len(times)
        head, flow, state, pump_kw, settings = log.arrays()
        head *= network.units.length
        flow *= network.units.flow
        for step in unsettled:
            head[step] = np.where(np.isfinite(head[step]), head[step], network.elevation)
            flow[step] = np.nan_to_num(flow[step], posinf=0.0, neginf=0.0)
            pump_kw[step] = np.nan_to_num(pump_kw[step], posinf=0.0)
        return Trace(
            readout=self._readout,
            closures=closures,
            loading=loading,
            unserved=unserved,
            times=np.array(times),
            head=head,
            flow=flow,
            state=state.astype(np.int8),
            pump_kw=pump_kw,
            unsettled=unsettled,
            settings=settings,
            abandoned=bool(seconds),
            emptied=self._stepper.emptied,
            borrowed=np.array(self._stepper.borrowed) if self._stepper.borrowed else None,
            age=ages.hours if ages else None,
        )
