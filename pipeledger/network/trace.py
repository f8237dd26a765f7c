"""Every step of a run over time, in which tanks fill and drain and the file's controls act."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.network.commands import command_of
from pipeledger.network.readout import Closures, Readout, States
from pipeledger.network.state import Loading, Solution
from pipeledger.network.toolkit import Balance, LinkState

_SECONDS_PER_HOUR = 3600
_FULL_WITHIN_M = 1e-3


@dataclass(frozen=True, eq=False)
class Trace:
    """Arrays have a row for each step. The last is the state at the end, and lasts for no time.

    `times` are seconds into the file's run. Heads are in m, and are as EPANET gives them even where
    no water arrives. `flow`, in m³/s, and `state` have the parallel mains after the network's own
    links. `unsettled` has the steps that did not balance, and `settings`, if they were kept, those
    of the links that controls name.

    The `loading` is the one that was asked for. Its own closures cut the `unserved` nodes off, and
    so those drew nothing.
    """

    readout: Readout
    closures: Closures
    loading: Loading
    unserved: Bools
    times: Ints
    head: Floats
    flow: Floats
    state: States
    pump_kw: Floats
    unsettled: dict[int, Balance]
    settings: Floats
    abandoned: bool  # before its end, for taking too many steps
    emptied: list[tuple[int, int]]  # see `Stepper`
    borrowed: Floats | None = None  # by step and tank; see `Stepper`
    age: Floats | None = None  # of the water at each node, in hours, if that was asked for

    @cached_property
    def seconds(self) -> Ints:
        """How long each step lasts."""
        return np.diff(self.times, append=self.times[-1])

    @property
    def unbalanced(self) -> list[int]:
        """The steps whose heads and flows mean nothing."""
        return [step for step, found in self.unsettled.items() if found is Balance.UNBALANCED]

    @cached_property
    def levels(self) -> Floats:
        """Each tank's water level above its floor, in m."""
        network = self.readout.network
        return self.head[:, network.tanks] - network.elevation[network.tanks]

    @cached_property
    def is_full(self) -> Bools:
        """Whether each tank is at its brim."""
        return self.levels >= self.readout.network.tank_levels.highest - _FULL_WITHIN_M

    def inflow(self, nodes: Ints) -> Floats:
        """The net flow into some tanks or reservoirs at each step, in m³/s."""
        network = self.readout.network
        routes = np.concatenate([np.arange(len(network.link_ids)), self.readout.parallel_pipes])
        touches_source = ~network.is_junction[network.start] | ~network.is_junction[network.end]
        columns = np.flatnonzero(touches_source[routes])
        return self.flow[:, columns] @ network.incidence(nodes, routes[columns]).T

    @cached_property
    def pump_starts(self) -> list[Ints]:
        """For each pump, the times at which it is switched on.

        The run is taken to repeat, so a pump that runs at its start and not at its end starts too.
        """
        lasting = slice(max(len(self.times) - 1, 1))
        is_on = self.state[lasting, self.readout.network.pumps] != LinkState.CLOSED
        starts = is_on & ~np.roll(is_on, 1, axis=0)
        return [self.times[lasting][of_pump] for of_pump in starts.T]

    def pump_kwh(self, start: int, end: int) -> Floats:
        """What each pump uses between two times."""
        seconds = np.diff(np.clip(self.times, start, end))
        return seconds @ self.pump_kw[:-1] / _SECONDS_PER_HOUR

    def first_steps(self, count: int) -> "Trace":
        """The run, as if it had ended at the last of so many steps."""
        by_step = ("times", "head", "flow", "state", "pump_kw", "settings")
        unsettled = {step: found for step, found in self.unsettled.items() if step < count}
        return replace(
            self, unsettled=unsettled, **{name: getattr(self, name)[:count] for name in by_step}
        )

    def solution(self, step: int) -> Solution:
        """One step as a steady state."""
        balance = self.unsettled.get(step, Balance.BALANCED)
        head = self.head[step]
        flow = self.flow[step].copy()
        return self.readout.solution(head, flow, self.state[step], self.closures, balance)

    def cut_off(self, step: int) -> Bools:
        """The nodes that no water reaches in one step."""
        return self.readout.cut_off_in(self.head[step], self.state[step], self.closures)

    def commands_at(self, time: int) -> dict[int, float]:
        """What each link that controls name has been told by a time."""
        network = self.readout.network
        step = int(np.searchsorted(self.times, time, side="right")) - 1
        settings = zip(network.controls.first_commands, self.settings[step].tolist(), strict=True)
        return {
            link: command_of(network.link_kind[link], self.state[step, link], setting)
            for link, setting in settings
        }

    def levels_at(self, time: int) -> Floats:
        """The tanks' levels at a time, which may lie within a step."""
        return np.array([np.interp(time, self.times, levels) for levels in self.levels.T])
