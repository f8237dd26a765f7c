"""What a mean over a run gains from water that is put in at any node, or head lost in any link.

One pass backwards through the run gives both for every step. It carries the worth of a cubic metre
in each tank. A tank that fills, empties or trips a control does so a little sooner or later for
that water, which is then worth the difference between the steps on either side.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.network.flows import Flows
from pipeledger.network.headloss import HeadLoss
from pipeledger.network.outflows import chord_of
from pipeledger.network.sensitivity import Sensitivity, link_slopes
from pipeledger.network.trace import Trace

_SHORTEST_STEP_S = 30  # that is worth a factorisation
_ON_TIME_WITHIN_S = 2
_LEAST_INFLOW_M3S = 1e-6
_SAME_INFLOW_SHARE = 0.05
# Bounds the worth of stored water, as a multiple of that of all the water of the run.
_MOST_WORTH = 5.0


class Rate(NamedTuple):
    """What is averaged over the run: its value in each step, and its slopes.

    `per_metre` is by step and node. `per_loss` is what each m³/s that leaks adds to it directly.
    """

    values: Floats
    per_metre: Floats
    per_loss: float = 0.0


class Worth(NamedTuple):
    """The gain in the mean from 1 m³/s, or 1 m, that lasts for one step (rows).

    `of_inflow` is by node, and `of_leak` is the same for a leak that is ended there. `of_loss` is
    by link, from its start to its end. `of_storage` is for 1 m³ more in each tank at the start.
    """

    of_inflow: Floats
    of_leak: Floats
    of_loss: Floats
    of_storage: Floats


class LinearisedRun:
    """A run's equations at each step that lasts, with its leaks and its customers' wants."""

    def __init__(self, trace: Trace, flows: Flows) -> None:
        self.trace = trace
        self.flows = flows
        self.network = network = flows.network
        self.exponent = HeadLoss(network.formula, network.viscosity).exponent
        self.steps: dict[int, Sensitivity] = {}
        leaking = flows.leaking
        self.taken_per_metre = chord_of(flows.taken_at, flows.pressure)
        self.lost_per_metre = chord_of(leaking.lost, flows.pressure)
        outflow_slope = self.taken_per_metre + self.lost_per_metre
        outflow_slope += chord_of(leaking.emitted, flows.pressure)
        for step in np.flatnonzero(trace.seconds >= _SHORTEST_STEP_S).tolist():
            solution = trace.solution(step)
            if solution.converged:
                slopes = link_slopes(network, solution, self.exponent)
                self.steps[step] = Sensitivity(network, solution, slopes, outflow_slope[step])

    def worth(
        self, rate: Rate, at_end: Floats | None = None, of_loans: Floats | None = None
    ) -> Worth:
        """By tank, a m³ is worth so much `at_end`, and one that is borrowed costs `of_loans`."""
        nothing = np.zeros(len(self.network.tanks))
        at_end, of_loans = (nothing if one is None else one for one in (at_end, of_loans))
        of_inflow, of_loss, stored = self._backwards(rate, at_end, of_loans)
        of_leak = of_inflow - rate.per_loss * self.flows.weights[:, None]
        return Worth(of_inflow, of_leak, of_loss, stored)

    def worth_if_repeated(self, rate: Rate, times: int) -> Worth:
        """What the tanks hold at the end of each run is of use in the next."""
        worth = self.worth(rate)
        for _ in range(times - 1 if len(self.network.tanks) else 0):
            worth = self.worth(rate, worth.of_storage)
        return worth

    def stiffness(self, link: int) -> Floats:
        """By step, the metres by which the rest of the network resists 1 m³/s more in a link."""
        network = self.network
        across = np.zeros(len(network.node_ids))
        across[[network.start[link], network.end[link]]] = -1.0, 1.0
        resistance = np.zeros(len(self.trace.times))
        for step, sensitivity in self.steps.items():
            with_link = across @ sensitivity.per_inflow(across)
            share_of_rest = 1 - with_link * sensitivity.conductance[link]
            resistance[step] = with_link / max(share_of_rest, _LEAST_INFLOW_M3S)
        return resistance

    def _backwards(
        self, rate: Rate, stored: Floats, of_loans: Floats
    ) -> tuple[Floats, Floats, Floats]:
        network = self.network
        trace = self.trace
        start, end, tanks = network.start, network.end, network.tanks
        count = len(network.node_ids)
        of_inflow = np.zeros(trace.head.shape)
        of_loss = np.zeros((len(trace.times), len(start)))
        duration = max(float(trace.seconds.sum()), 1.0)
        volume = duration * max(float(self.flows.supplied.sum()), _LEAST_INFLOW_M3S)
        most = _MOST_WORTH * (np.abs(rate.values).max() / volume + abs(rate.per_loss) / duration)
        most = max(most, of_loans.max(initial=0.0))
        stored = stored.copy()
        for step in range(len(trace.times) - 2, -1, -1):
            if (tank := self._tank_that_ends.get(step)) is not None:
                before, after = self._tank_inflows[step : step + 2]
                gain = (rate.values[step + 1] - rate.values[step]) / duration + stored @ (
                    after - before
                )
                stored[tank] += gain / before[tank]
            if trace.borrowed is not None:
                stored = np.where(trace.borrowed[step] > 0, of_loans, stored)
            stored = stored.clip(-most, most)
            if (sensitivity := self.steps.get(step)) is None:
                continue
            conductance = sensitivity.conductance
            worth = np.zeros(count)
            worth[tanks] = stored * trace.seconds[step]
            to_tanks = conductance * (worth[end] - worth[start])
            weights = self.flows.weights[step] * rate.per_metre[step]
            weights += np.bincount(start, to_tanks, count) - np.bincount(end, to_tanks, count)
            of_inflow[step] = worth + sensitivity.per_inflow(weights)
            of_loss[step] = conductance * (of_inflow[step, start] - of_inflow[step, end])
            # A higher level is a loss that is saved in each link that leaves the tank.
            per_level = np.bincount(end, of_loss[step], count) - np.bincount(
                start, of_loss[step], count
            )
            stored += per_level[tanks] / network.tank_areas
        return of_inflow, of_loss, stored.clip(-most, most)

    @cached_property
    def _tank_inflows(self) -> Floats:
        return self.trace.inflow(self.network.tanks)

    @cached_property
    def _tank_that_ends(self) -> dict[int, int]:
        """By step, the tank that ends it by reaching its floor, its brim or a control's level."""
        network = self.network
        trace = self.trace
        _, lowest, highest = network.tank_levels
        within = network.rule_step if network.controls.actions else _ON_TIME_WITHIN_S
        inflows = self._tank_inflows
        seconds_off = np.full(inflows[:-1].shape, np.inf)
        for i, tank in enumerate(network.tanks.tolist()):
            switched = network.controls.levels_by_link.items()
            marks = [
                lowest[i],
                highest[i],
                *(one for (_, at), own in switched if at == tank for one in own),
            ]
            metres_off = np.abs(trace.levels[1:, i, None] - marks).min(axis=1)
            flow = np.abs(inflows[:-1, i])
            turns = (np.abs(np.diff(inflows[:, i])) > _SAME_INFLOW_SHARE * flow) & (
                flow > _LEAST_INFLOW_M3S
            )
            seconds_off[turns, i] = metres_off[turns] * network.tank_areas[i] / flow[turns]
        steps = np.flatnonzero(seconds_off.min(axis=1, initial=np.inf) <= within)
        return {int(step): int(seconds_off[step].argmin()) for step in steps}
