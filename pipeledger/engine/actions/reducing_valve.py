"""A pressure-reducing valve that is cut into a pipe where its water goes out."""

from collections.abc import Iterator, Sequence

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.engine.problem.corrected_model import CorrectedModel
from pipeledger.engine.problem.equipment_kinds import HeadSetting, Offer, metres_in, setting_text
from pipeledger.engine.problem.works import Work, equipment_by, equipment_of
from pipeledger.engine.search.equipment.action import SHARES_OF_RANGE_TRIED, EquipmentAction
from pipeledger.engine.search.equipment.supply_survey import Move, SupplySurvey
from pipeledger.engine.search.equipment.survey import Survey
from pipeledger.measures import UnitSystem
from pipeledger.network.equipment_writer import EquipmentWriter, ends_by_flow
from pipeledger.network.headloss import area
from pipeledger.network.model import LinkKind, Network
from pipeledger.network.operation import usual_flows
from pipeledger.scenarios.catalog import Item
from pipeledger.scenarios.equipment import Machine
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action, Limit

_PRESSURE = HeadSetting("pressure")
_FASTEST_IN_VALVE_M_S = 4.0
_UNDER_LIMIT_M = 0.1
_LEAST_SETTING_M = 1.0
_SPARE_M = (3.0, 8.0)  # beyond the pressure that is needed today
_STEPS_M = (1.0, 3.0)
_GROWTH_OF_FLOW = 1.5  # as supply improves


class _ReducingValve(EquipmentAction):
    name = Action.REDUCING_VALVE.value
    puts_in = "valve"
    wanted_site = "a pipe whose water goes to a junction that has no other valve"
    verb = "put a reducing valve on"
    label = "reducing valves"
    head_setting = _PRESSURE
    has_many_sites = True
    is_once_for_ever = True
    is_cut_into_pipe = True
    advised_for = Limit.MAX_PRESSURE

    def suits(self, position: int, network: Network) -> bool:
        """EPANET lets no other valve that regulates share the node that one holds."""
        if not network.is_pipe[position]:
            return False
        _, outlet = ends_by_flow(network, position)
        regulates = np.isin(network.link_kind, (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV))
        touches = (network.start == outlet) | (network.end == outlet)
        return bool(network.is_junction[outlet] and not (regulates & touches).any())

    def apply(self, work: Work, writer: EquipmentWriter) -> str | None:
        spec = equipment_of(work)
        return writer.reducing_valve(spec.site, work.diameter_mm, metres_in(spec.setting))

    def describe(self, work: WorkRecord, units: UnitSystem) -> str:
        return f"gets a reducing valve ({work.item}) set to {_PRESSURE.shown(work.setting, units)}"

    def is_in_model(self, work: WorkRecord, model: CorrectedModel) -> bool:
        return model.takes_link_at(work.asset, LinkKind.PRV)

    def ranked_sites(self, survey: Survey) -> Iterator[str]:
        return survey.siting.pipes_to_throttle()

    def items_to_try(self, offer: Offer, survey: Survey) -> Sequence[Machine | Item | None]:
        return [_for_flow(offer, survey.duties.greatest_flow(offer.at) / LITRES_PER_M3)]

    def heads_to_try(self, site: str, item: Machine | Item | None, survey: Survey) -> Floats:
        """The pressures at which the nodes that have too much would be just within their limits."""
        bare = survey.problem.bare.network
        _, outlet = ends_by_flow(bare, bare.link_number[site])
        greatest_heads = []
        for state in survey.solved.states:
            nodes = state.limits.high_nodes
            margins = state.margins[len(state.low_margins) :][: len(nodes)]
            heads = state.limits.high + state.network.elevation[nodes]
            greatest_heads += heads[margins < 0].tolist()
        if not greatest_heads:
            return np.zeros(0)
        pressures = np.quantile(greatest_heads, SHARES_OF_RANGE_TRIED) - bare.elevation[outlet]
        return np.maximum(np.round(pressures - _UNDER_LIMIT_M, 1), _LEAST_SETTING_M)

    def moves_for_supply(self, offer: Offer, survey: SupplySurvey) -> Iterator[Move]:
        """Set so that no customer beyond it goes short, since it is never set again."""
        network = survey.network
        flows = survey.run.flows
        spare = flows.mean(
            np.maximum(flows.pressure - survey.problem.spec.limits.min_pressure, 0.0)
        )
        outlet = np.where(flows.link_flow >= 0, network.end, network.start)
        loss = np.minimum(spare[outlet], survey.metres_to_shut)
        promise = survey.worth_of_throttling * loss / 2
        bare = survey.problem.network
        yield from self._other_settings(survey)
        for pipe, sited in survey.sites(self, offer, promise):
            if np.sign(flows.link_flow[pipe]) != (1 if usual_flows(bare)[pipe] >= 0 else -1):
                continue
            valve = _for_flow(sited, _GROWTH_OF_FLOW * float(np.abs(survey.flow(pipe)).max()))
            needed = survey.pressure_needed_after(pipe, ends_by_flow(bare, pipe)[1])
            for i, to_spare in enumerate(_SPARE_M):
                setting = setting_text(round(max(needed + to_spare, _LEAST_SETTING_M), 1))
                yield Move((survey.work(sited, valve, setting),), float(promise[pipe]) / (1 + i))

    def _other_settings(self, survey: SupplySurvey) -> Iterator[Move]:
        """For the valves of this very year. They go lower only where no one is short of water."""
        fitted = survey.problem.equipped(equipment_by(survey.plan, survey.t), survey.t).fitted
        for work, valve in zip(fitted.works, fitted.added, strict=True):
            if work.action == self.name and work.t == survey.t:
                spec = equipment_of(work)
                of_flow = survey.worth_of_flow(survey.network.link_number[valve or ""]).sum()
                sign = 1 if of_flow > 0 else -1
                for step in _STEPS_M if sign > 0 or not survey.run.shortfall else ():
                    metres = max(metres_in(spec.setting) + sign * step, _LEAST_SETTING_M)
                    other = work._replace(equipment=spec._replace(setting=setting_text(metres)))
                    yield Move((other,), step * abs(float(of_flow)) / LITRES_PER_M3)

    def candidates_if_pinned(self, offer: Offer, survey: Survey) -> list[Work]:
        """Where no pressure is too high, it starts with nothing to do."""
        as_it_is = setting_text(survey.duties.outlet_pressure(offer.at))
        return self.candidates(offer, survey) or [
            survey.options.work(offer, offer.items[0], as_it_is)
        ]

    def remedies(self, survey: Survey) -> Iterator[tuple[Work, ...]]:
        network = survey.network
        for offer in self.remedy_sites(survey):
            bore_mm = float(network.diameter_mm[network.link_number[offer.at]])
            valve = Machine("", self.puts_in, cost=0.0, diameter_mm=bore_mm)
            for setting in self.settings_to_try(offer, valve, survey):
                yield (survey.made_up(offer, valve, setting),)

    def describe_remedy(self, work: Work, units: UnitSystem) -> str:
        spec = equipment_of(work)
        pressure = _PRESSURE.shown(spec.setting, units)
        return f"a reducing valve on pipe {spec.site} set to {pressure}"


def _for_flow(offer: Offer, flow: float) -> Machine | Item:
    """The cheapest valve that passes so many m³/s, or else the widest."""
    least_m2 = flow / _FASTEST_IN_VALVE_M_S
    wide_enough = (one for one in offer.items if area(np.array(one.diameter_mm)) >= least_m2)
    return next(wide_enough, max(offer.items, key=lambda valve: valve.diameter_mm))


REDUCING_VALVE = _ReducingValve()
