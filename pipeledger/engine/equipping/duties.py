"""What a solved scheme asks of a site, from which follow the items and settings worth trying."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.equipping.bench import Solved
from pipeledger.engine.evaluation.run_state import RunState
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.engine.problem.equipment_table import SET_IN_METRES, setting_text
from pipeledger.engine.problem.sites import Offer
from pipeledger.network.fitting import ends_by_flow, new_tank_depth
from pipeledger.network.headloss import area
from pipeledger.scenarios.catalog import Item
from pipeledger.scenarios.equipment import Machine
from pipeledger.scenarios.schema import HeadRange
from pipeledger.store.terms import Action

# EPANET draws a curve through one point from this multiple of its head to that of its flow.
_SHUT_OFF_HEAD = 4 / 3
_RUN_OUT_FLOW = 2.0
# A pump is tried if it can give this multiple of the lift that is asked, and would not run further
# past the end of its curve than to this share of its last head.
_HEAD_TO_SPARE = 1.05
_LEAST_SHARE_OF_LAST_HEAD = 0.6
_HIGHER_LIFT = 1.15  # as more water goes through the same mains
_LEAST_SHARE_OF_FLOW = 0.5  # of a pipe's greatest, which its booster must be able to pass
_LEAST_SHARE_TO_REPLACE = 0.8  # of a pump's usual flow, which one in its place must give
_FASTEST_IN_VALVE_M_S = 4.0
_MAIN_SIZES_TRIED = 4
_TANK_SIZES_TRIED = 3  # at first; a tank that is chosen is then tried in every size
_SHARES_TRIED = (0.0, 0.5, 1.0)
_HEAD_QUANTILES = (0.1, 0.4, 0.7)
_UNDER_LIMIT_M = 0.1
_LEAST_SETTING_M = 1.0
_STEPS_SAMPLED = 50


class Duty(NamedTuple):
    """In L/s and m."""

    flow: float
    lift: float


class Duties:
    """Heads and flows are those of the ordinary cases, at some of their steps."""

    def __init__(self, solved: Solved) -> None:
        self._solved = solved
        self._network = solved.space.network
        self._bare = solved.space.problem.bare.network
        heads = []
        flows = []
        for state in (one for one in solved.states if not one.case.during):
            moments = [state]
            if isinstance(state, RunState):
                times = state.trace.times
                evenly = np.searchsorted(times, np.linspace(times[0], times[-1], _STEPS_SAMPLED))
                moments = [state.at_step(step) for step in evenly.tolist()]
            heads += [moment.solution.head for moment in moments]
            flows += [moment.solution.flow for moment in moments]
        self._head = np.nan_to_num(heads)
        self._flow = np.nan_to_num(flows)

    def of_link(self, name: str) -> Duty:
        """Its usual flow, and the usual rise of head along it, while water flows."""
        network = self._network
        link = network.link_number[name]
        flow = np.abs(self._flow[:, link])
        lift = self._head[:, network.end[link]] - self._head[:, network.start[link]]
        flowing = flow > 0 if flow.any() else slice(None)
        return Duty(
            LITRES_PER_M3 * float(np.median(flow[flowing])), float(np.median(lift[flowing]))
        )

    def greatest_flow(self, name: str) -> float:
        """A link's, in L/s."""
        return LITRES_PER_M3 * float(np.abs(self._flow[:, self._network.link_number[name]]).max())

    def outlet_pressure(self, link: str) -> float:
        """The greatest, in m, at the end where a link's water goes out."""
        _, outlet = ends_by_flow(self._bare, self._bare.link_number[link])
        return round(float(self._head[:, outlet].max() - self._bare.elevation[outlet]), 1)

    def items_for(self, offer: Offer) -> Sequence[Machine | Item | None]:
        """Those of an offer that suit its site, or else all of them."""
        assert offer.site is not None, "a site is chosen first"
        items = offer.items
        machines = [item for item in items if isinstance(item, Machine)]
        match offer.action:
            case Action.ADD_PUMP | Action.REPLACE_PUMP:
                return _pumps_for(self.of_link(offer.site), machines, offer.action) or items
            case Action.ENLARGE_TANK | Action.NEW_TANK:
                return items[:_TANK_SIZES_TRIED]
            case Action.BOOSTER:
                least = _LEAST_SHARE_OF_FLOW * self.greatest_flow(offer.site)
                return [pump for pump in machines if _curve_of(pump)[0][-1] >= least] or items
            case Action.REDUCING_VALVE:
                least_m2 = self.greatest_flow(offer.site) / LITRES_PER_M3 / _FASTEST_IN_VALVE_M_S
                wide_enough = [
                    one for one in machines if area(np.array(one.diameter_mm)) >= least_m2
                ]
                return wide_enough[:1] or [max(machines, key=lambda valve: valve.diameter_mm)]
            case Action.NEW_MAIN:
                return items[:: len(items) // _MAIN_SIZES_TRIED + 1]
        return items or [None]

    def settings_for(self, offer: Offer, item: Machine | Item | None) -> list[str | None]:
        """A few pressures or top water levels; or just None, for what has no such setting."""
        assert offer.site is not None, "a site is chosen first"
        if offer.action not in SET_IN_METRES:
            return [None]
        allowed = offer.settings
        if isinstance(allowed, tuple):
            return [setting_text(metres) for metres in allowed]
        metres = np.zeros(0)
        if offer.action == Action.NEW_TANK and isinstance(item, Machine):
            metres = self._top_levels(offer.site, item.volume_m3)
        elif offer.action == Action.REDUCING_VALVE:
            metres = self._reduced_pressures(offer.site)
        if isinstance(allowed, HeadRange):
            spread = np.interp(_SHARES_TRIED, (0, 1), (allowed.min, allowed.max))
            metres = np.clip(np.append(metres, spread), allowed.min, allowed.max)
        return list(dict.fromkeys(setting_text(one) for one in metres.tolist()))

    def _top_levels(self, junction: str, volume_m3: float) -> Floats:
        """A tank floats on the network if it is half full at a head that its junction often has."""
        head = self._head[:, self._network.node_number[junction]]
        return np.round(np.quantile(head, _HEAD_QUANTILES) + new_tank_depth(volume_m3) / 2, 1)

    def _reduced_pressures(self, pipe: str) -> Floats:
        """Those at which the nodes that have too much would be just within their limits."""
        _, outlet = ends_by_flow(self._bare, self._bare.link_number[pipe])
        greatest_heads = []
        for state in self._solved.states:
            nodes = state.limits.high_nodes
            margins = state.margins[len(state.low_margins) :][: len(nodes)]
            heads = state.limits.high + self._network.elevation[nodes]
            greatest_heads += heads[margins < 0].tolist()
        if not greatest_heads:
            return np.zeros(0)
        pressures = np.quantile(greatest_heads, _SHARES_TRIED) - self._bare.elevation[outlet]
        return np.maximum(np.round(pressures - _UNDER_LIMIT_M, 1), _LEAST_SETTING_M)


def _pumps_for(duty: Duty, pumps: Sequence[Machine], action: str) -> list[Machine]:
    """Those that can give the lift, less any that another matches in everything for less."""
    least_flow = duty.flow * (_LEAST_SHARE_TO_REPLACE if action == Action.REPLACE_PUMP else 0.0)

    def suits(pump: Machine) -> bool:
        flows, heads = _curve_of(pump)
        least_lift = _LEAST_SHARE_OF_LAST_HEAD * heads[-1]
        gives_enough = np.interp(duty.lift, heads[::-1], flows[::-1]) >= least_flow
        return bool(gives_enough and least_lift <= duty.lift <= heads[0] / _HEAD_TO_SPARE)

    def merits(pump: Machine) -> Floats:
        flows, heads = _curve_of(pump)
        lifts = duty.lift * np.array([1.0, _HIGHER_LIFT])
        return np.array([*np.interp(lifts, heads[::-1], flows[::-1]), pump.efficiency, -pump.cost])

    suited = list(filter(suits, pumps))

    def is_outdone(pump: Machine) -> bool:
        own = merits(pump)
        return any((merits(one) >= own).all() and (merits(one) > own).any() for one in suited)

    return [pump for pump in suited if not is_outdone(pump)]


def _curve_of(pump: Machine) -> tuple[Floats, Floats]:
    """Its flows and its heads."""
    points = np.array(pump.curve)
    if len(points) == 1:
        points = points * [[0.0, _SHUT_OFF_HEAD], [1.0, 1.0], [_RUN_OUT_FLOW, 0.0]]
    return points[:, 0], points[:, 1]
