"""What the actions that put in a pump share: choosing one for a duty, and making one up."""

from collections.abc import Sequence

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.problem.equipment_kinds import Offer
from pipeledger.engine.problem.works import Work, equipment_of
from pipeledger.engine.search.equipment.action import EquipmentAction, action_named
from pipeledger.engine.search.equipment.duties import Duty
from pipeledger.engine.search.equipment.survey import LACK_RANGE_M, Survey, round_size
from pipeledger.measures import UnitSystem
from pipeledger.network.equipment_writer import Pump
from pipeledger.network.model import LinkKind, Network
from pipeledger.scenarios.catalog import Item
from pipeledger.scenarios.equipment import USUAL_EFFICIENCY, Machine

# EPANET draws a curve through one point from this multiple of its head to that of its flow.
_SHUT_OFF_HEAD = 4 / 3
_RUN_OUT_FLOW = 2.0
# A pump is tried if it can give this multiple of the lift that is asked, and would not run further
# past the end of its curve than to this share of its last head.
_HEAD_TO_SPARE = 1.05
_LEAST_SHARE_OF_LAST_HEAD = 0.6
_HIGHER_LIFT = 1.15  # as more water goes through the same mains
_LEAST_FLOW_LPS = 1.0


class PumpAtStation(EquipmentAction):
    """A pump that goes where there is one, and must give `least_share_of_flow` of its flow."""

    puts_in = "pump"
    wanted_site = "a pump"
    joins_station = True
    least_share_of_flow = 0.0

    def suits(self, position: int, network: Network) -> bool:
        return bool(network.link_kind[position] == LinkKind.PUMP)

    def items_to_try(self, offer: Offer, survey: Survey) -> Sequence[Machine | Item | None]:
        duty = survey.duties.of_link(offer.at)
        pumps = [item for item in offer.items if isinstance(item, Machine)]
        return _pumps_for(duty, pumps, self.least_share_of_flow * duty.flow) or offer.items

    def alternatives(self, work: Work, offer: Offer, survey: Survey) -> list[Work]:
        """Other pumps; and each other way in which the study lets this one's site have more."""
        works = super().alternatives(work, offer, survey)
        for rival in survey.options.offers:
            action = action_named(rival.action)
            if rival.site == offer.site and action.joins_station and action is not self:
                works += action.candidates(rival, survey)
        return works


def pump_of(work: Work) -> Pump:
    """What a work puts in."""
    spec = equipment_of(work)
    return Pump(spec.curve, spec.efficiency)


def busiest_pumps(action: str, survey: Survey) -> list[Offer]:
    """An offer at each pump that runs at all and is not forbidden, the greatest flow first."""
    names = (survey.network.link_ids[pump] for pump in survey.network.pumps)
    free = (name for name in names if name not in survey.problem.recipe.forbidden)
    flows = {name: survey.duties.of_link(name).flow for name in free}
    running = sorted(filter(flows.get, flows), key=lambda name: -flows[name])
    return [Offer(action, name, ()) for name in running]


def made_up_pump(offer: Offer, flow: float, lift: float, survey: Survey) -> tuple[Work]:
    """A remedy with about this duty point, in L/s and m."""
    duty = round_size(max(flow, _LEAST_FLOW_LPS)), round_size(max(lift, LACK_RANGE_M[0]))
    pump = Machine("", "pump", cost=0.0, curve=(duty,), efficiency=USUAL_EFFICIENCY)
    return (survey.made_up(offer, pump),)


def duty_text(made_up: Work, units: UnitSystem) -> str:
    """Such as "8 L/s by 15 m"."""
    [(flow, lift)] = equipment_of(made_up).curve
    return f"{units.flow.text(flow, ',.0f')} by {units.length.text(lift, '.0f')}"


def curve_of(pump: Machine) -> tuple[Floats, Floats]:
    """A pump's flows in L/s, and its heads in m."""
    points = np.array(pump.curve)
    if len(points) == 1:
        points = points * [[0.0, _SHUT_OFF_HEAD], [1.0, 1.0], [_RUN_OUT_FLOW, 0.0]]
    return points[:, 0], points[:, 1]


def _pumps_for(duty: Duty, pumps: Sequence[Machine], least_flow: float) -> list[Machine]:
    """Those that can give the lift, less any that another matches in everything for less."""

    def suits(pump: Machine) -> bool:
        flows, heads = curve_of(pump)
        least_lift = _LEAST_SHARE_OF_LAST_HEAD * heads[-1]
        gives_enough = np.interp(duty.lift, heads[::-1], flows[::-1]) >= least_flow
        return bool(gives_enough and least_lift <= duty.lift <= heads[0] / _HEAD_TO_SPARE)

    def merits(pump: Machine) -> Floats:
        flows, heads = curve_of(pump)
        lifts = duty.lift * np.array([1.0, _HIGHER_LIFT])
        return np.array([*np.interp(lifts, heads[::-1], flows[::-1]), pump.efficiency, -pump.cost])

    suited = list(filter(suits, pumps))

    def is_outdone(pump: Machine) -> bool:
        own = merits(pump)
        return any((merits(one) >= own).all() and (merits(one) > own).any() for one in suited)

    return [pump for pump in suited if not is_outdone(pump)]
