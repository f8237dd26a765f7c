"""Making a run's steps end where they should, in the places where EPANET's would not.

EPANET does not end a step at the end of the run, at a change of pattern once the patterns have a
later start, or when a tank has less than half a second of water left. It does end one at every
reporting time, which a file can say too.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.network.model import Network
from pipeledger.network.toolkit import Node, Project, Time

# An odd length of run is not worth shorter steps than this throughout. Its last step is cut alone.
_SHORTEST_STEP_FOR_THE_END_S = 300
# No tank gives this much in a second, so one that holds more is not about to be empty.
_NEARLY_EMPTY_M3 = 20.0
_LEAST_OUTFLOW_M3S = 1e-6
_UNDER_BRIM_M = 0.01


class TimeSteps(NamedTuple):
    """The hydraulic, reporting and rule time steps of [TIMES], in seconds."""

    hydraulic: int
    report: int
    rule: int


def own_steps(network: Network) -> TimeSteps:
    """Those of the file."""
    return TimeSteps(network.hydraulic_step, network.report_step, network.rule_step)


def exact_steps(network: Network, start: int, seconds: int) -> TimeSteps:
    """Those under which a run from `start` sees each change of pattern on time, and ends on time.

    They are the file's own wherever those do that already.
    """
    report = network.report_step
    pattern_start = network.pattern_start + start
    if not seconds:
        return own_steps(network)
    if pattern_start:
        report = math.gcd(report, network.pattern_step, pattern_start)
    ends_with_a_pattern = not pattern_start and not seconds % network.pattern_step
    if not ends_with_a_pattern and math.gcd(report, seconds) >= _SHORTEST_STEP_FOR_THE_END_S:
        report = math.gcd(report, seconds)
    hydraulic = min(network.hydraulic_step, report)
    return TimeSteps(hydraulic, report, min(network.rule_step, hydraulic))


class Stepper:
    """Moves an open project from step to step of a run.

    `emptied` has each tank that EPANET would have let supply a whole step while it was empty, with
    the seconds into the run at which a step was ended for it.

    A run with a `reserve` lends each tank what it takes to keep that share of its depth. `borrowed`
    then has each step's m³, by tank. Only a search may run so.
    """

    def __init__(self, project: Project, network: Network) -> None:
        self._project = project
        self._network = network
        self._steps = own_steps(network)
        self._tanks: list[int] = (network.tanks + 1).tolist()
        self._m3 = network.units.length**3
        self._least_volumes = project.node_values(self._tanks, Node.MIN_VOLUME)
        self._nearly_empty = [least + _NEARLY_EMPTY_M3 / self._m3 for least in self._least_volumes]
        self._now = self._end = 0
        self.emptied: list[tuple[int, int]] = []
        self._reserve: float | None = None
        self.borrowed: list[Floats] = []

    def begin(self, start: int, seconds: int, reserve: float | None = None) -> TimeSteps:
        """Set the project's times for a run, before it is initialised."""
        steps = exact_steps(self._network, start, seconds)
        if steps != self._steps:
            # EPANET caps each of these by the one before.
            self._project.call("settimeparam", Time.REPORT_STEP, steps.report)
            self._project.call("settimeparam", Time.HYDRAULIC_STEP, steps.hydraulic)
            self._project.call("settimeparam", Time.RULE_STEP, steps.rule)
            self._steps = steps
        self._project.call("settimeparam", Time.DURATION, seconds)
        self._now = 0
        self._end = seconds
        self.emptied = []
        self._reserve = reserve
        self.borrowed = []
        return steps

    def advance(self) -> int:
        """Move on, and give the seconds that the step just solved lasts; 0 at the run's end."""
        longest = self._end - self._now
        if self._reserve is not None:
            to_next = self._steps.hydraulic - self._now % self._steps.hydraulic
            self.borrowed.append(self._lend(self._reserve, min(longest, to_next)))
        if longest and (empty := self._supplying_while_empty()):
            longest = 1
            self.emptied += [(self._now + longest, tank) for tank in empty]
        if 0 < longest < self._steps.hydraulic:
            self._project.call("settimeparam", Time.HYDRAULIC_STEP, longest)
            seconds = self._project.next_step()
            self._project.call("settimeparam", Time.HYDRAULIC_STEP, self._steps.hydraulic)
        else:
            seconds = self._project.next_step()
        self._now += seconds
        return seconds

    def _lend(self, reserve: float, seconds: int) -> Floats:
        network = self._network
        units = network.units
        _, lowest, highest = network.tank_levels
        head, inflow = (
            np.array(self._project.node_values(self._tanks, one))
            for one in (Node.HEAD, Node.DEMAND)
        )
        level = head * units.length - network.elevation[network.tanks]
        fall = -inflow * units.flow * seconds / network.tank_areas
        needed = np.minimum(lowest + reserve * (highest - lowest) + fall, highest - _UNDER_BRIM_M)
        rise = np.maximum(needed - level, 0.0) * (fall > 0)
        for i in np.flatnonzero(rise).tolist():
            self._project.call(
                "setnodevalue", self._tanks[i], Node.FIRST_LEVEL, needed[i] / units.length
            )
        return rise * network.tank_areas

    def _supplying_while_empty(self) -> list[int]:
        """The tanks whose time to drain EPANET would round to 0 s, and so take no notice of."""
        project = self._project
        empty = []
        for i, volume in enumerate(project.node_values(self._tanks, Node.VOLUME)):
            if volume < self._nearly_empty[i]:
                node = self._tanks[i]
                outflow = (
                    -project.call("getnodevalue", node, Node.DEMAND) * self._network.units.flow
                )
                left_m3 = (volume - self._least_volumes[i]) * self._m3
                if outflow > _LEAST_OUTFLOW_M3S and left_m3 < outflow / 2:
                    empty.append(node - 1)
        return empty
