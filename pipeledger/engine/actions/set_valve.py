"""Another pressure or flow for a valve that is there, at no cost."""

from collections.abc import Iterator, Sequence

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.engine.problem.corrected_model import CorrectedModel, numbers_in
from pipeledger.engine.problem.equipment_kinds import (
    FLOW_SUFFIX,
    HeadSetting,
    Offer,
    metres_in,
    setting_text,
)
from pipeledger.engine.problem.works import Work, equipment_of
from pipeledger.engine.search.equipment.action import EquipmentAction
from pipeledger.engine.search.equipment.supply_survey import Move, SupplySurvey
from pipeledger.engine.search.equipment.survey import Survey
from pipeledger.measures import UnitSystem
from pipeledger.network.equipment_writer import EquipmentWriter
from pipeledger.network.model import LinkKind, Network
from pipeledger.scenarios.schema import HeadRange, Site, Spec
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action

_PRESSURE = HeadSetting("pressure")
_FLOW = HeadSetting("flow", is_flow=True)
_SETTING_COLUMN = 5  # of [VALVES]
_STEPS_AS_SHARES_OF_RANGE = (0.02, 0.07, 0.2, 1.0)
_DECIMALS = 1


class _SetValve(EquipmentAction):
    name = Action.SET_VALVE.value
    puts_in = "valve"
    wanted_site = "a pressure valve or a flow control valve that no control sets"
    verb = "reset valve"
    head_setting = _PRESSURE
    needs_item = False

    def suits(self, position: int, network: Network) -> bool:
        regulates = network.link_kind[position] in (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV)
        return regulates and not network.controlled[position]

    def check_site_entry(self, entry: Site, spec: Spec) -> None:
        if entry.settings is None:
            raise ValueError(
                f"{self.name} needs `settings`, such as {{ min = 20, max = 60 }}. Add them."
            )

    def checked_setting(
        self, text: str | None, offer: Offer, network: Network, units: UnitSystem
    ) -> str | None:
        return (_FLOW if _holds_flow(network, offer.at) else _PRESSURE).checked(text, offer, units)

    def setting_held(self, setting: str | None, offer: Offer, network: Network) -> str | None:
        if setting is None or not _holds_flow(network, offer.at):
            return setting
        return setting_text(metres_in(setting)) + FLOW_SUFFIX

    def shown_in_file(self, own: Sequence[Work], network: Network) -> Sequence[Work]:
        return list({work.asset: work for work in own}.values())

    def moves_for_supply(self, offer: Offer, survey: SupplySurvey) -> Iterator[Move]:
        """Steps up and down from what it holds, or from what it passes if it holds nothing."""
        network = survey.network
        link = network.link_number[offer.at]
        kind = network.link_kind[link]
        flows = survey.run.flows
        node = network.start[link] if kind == LinkKind.PSV else network.end[link]
        held = (
            LITRES_PER_M3 * survey.flow(link) if kind == LinkKind.FCV else flows.pressure[:, node]
        )
        now = float(flows.mean(held))
        allowed = offer.settings
        if isinstance(allowed, HeadRange):
            if (setting := survey.setting_at(offer)) is not None:
                now = float(np.clip(metres_in(setting), held.min(), held.max()))
            steps = (allowed.max - allowed.min) * np.array(_STEPS_AS_SHARES_OF_RANGE)
            tried = np.round(now + np.append(steps, -steps), _DECIMALS).clip(
                allowed.min, allowed.max
            )
            allowed = tuple(tried.tolist())
        # A sustaining valve throttles more as its setting rises, and the others as theirs falls.
        # While a valve regulates, it shows the worth of a flow and not that of a loss.
        of_flow = float(survey.worth_of_flow(link).sum()) / LITRES_PER_M3
        of_opening = of_flow - float(survey.worth_of_throttling[link])
        per_unit = -of_opening if kind == LinkKind.PSV else of_opening
        for value in dict.fromkeys(allowed or ()):
            promise = per_unit * np.sign(value - now) * np.sqrt(abs(value - now))
            yield Move((survey.work(offer, None, setting_text(value)),), float(promise))

    def apply(self, work: Work, writer: EquipmentWriter) -> str | None:
        spec = equipment_of(work)
        writer.set_valve(spec.site, metres_in(spec.setting))
        return None

    def describe(self, work: WorkRecord, units: UnitSystem) -> str:
        kind = _FLOW if (work.setting or "").endswith(FLOW_SUFFIX) else _PRESSURE
        return f"is set to {kind.shown(work.setting, units)}"

    def is_in_model(self, work: WorkRecord, model: CorrectedModel) -> bool:
        return model.has_figures_of(work, _setting_in)

    def remedies(self, survey: Survey) -> Iterator[tuple[Work, ...]]:
        offers = self.remedy_sites(survey)
        for offer in (offer for offer in offers if not _holds_flow(survey.network, offer.at)):
            higher = survey.duties.outlet_pressure(offer.at) + survey.lifts_lacking[0]
            yield (survey.made_up(offer, None, setting_text(round(higher))),)

    def describe_remedy(self, work: Work, units: UnitSystem) -> str:
        spec = equipment_of(work)
        return f"valve {spec.site} set to {_PRESSURE.shown(spec.setting, units)}"


def _holds_flow(network: Network, valve: str) -> bool:
    return bool(network.link_kind[network.link_number[valve]] == LinkKind.FCV)


def _setting_in(network: Network, valve: str) -> Floats:
    rows = (row.tokens for row in network.inp.rows("VALVES") if row.tokens[0] == valve)
    settings = [numbers_in(tokens[_SETTING_COLUMN:][:1]) for tokens in rows]
    return np.array(settings) * network.pressure_unit


SET_VALVE = _SetValve()
