"""Another pressure for a valve that is there, at no cost."""

from collections.abc import Iterator

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.problem.corrected_model import CorrectedModel, numbers_in
from pipeledger.engine.problem.equipment_kinds import HeadSetting, metres_in, setting_text
from pipeledger.engine.problem.works import Work, equipment_of
from pipeledger.engine.search.equipment.action import EquipmentAction
from pipeledger.engine.search.equipment.survey import Survey
from pipeledger.measures import UnitSystem
from pipeledger.network.equipment_writer import EquipmentWriter
from pipeledger.network.model import LinkKind, Network
from pipeledger.scenarios.schema import Site, Spec
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action

_PRESSURE = HeadSetting("pressure")
_SETTING_COLUMN = 5  # of [VALVES]


class _SetValve(EquipmentAction):
    name = Action.SET_VALVE.value
    puts_in = "valve"
    wanted_site = "a pressure valve that no control sets"
    verb = "reset valve"
    head_setting = _PRESSURE
    needs_item = False

    def suits(self, position: int, network: Network) -> bool:
        holds_pressure = network.link_kind[position] in (LinkKind.PRV, LinkKind.PSV)
        return holds_pressure and not network.controlled[position]

    def check_site_entry(self, entry: Site, spec: Spec) -> None:
        if entry.settings is None:
            raise ValueError(
                f"{self.name} needs `settings`, such as {{ min = 20, max = 60 }}. Add them."
            )

    def apply(self, work: Work, writer: EquipmentWriter) -> str | None:
        spec = equipment_of(work)
        writer.set_valve(spec.site, metres_in(spec.setting))
        return None

    def describe(self, work: WorkRecord, units: UnitSystem) -> str:
        return f"is set to {_PRESSURE.shown(work.setting, units)}"

    def is_in_model(self, work: WorkRecord, model: CorrectedModel) -> bool:
        return model.has_figures_of(work, _setting_in)

    def remedies(self, survey: Survey) -> Iterator[tuple[Work, ...]]:
        for offer in self.remedy_sites(survey):
            higher = survey.duties.outlet_pressure(offer.at) + survey.lifts_lacking[0]
            yield (survey.made_up(offer, None, setting_text(round(higher))),)

    def describe_remedy(self, work: Work, units: UnitSystem) -> str:
        spec = equipment_of(work)
        return f"valve {spec.site} set to {_PRESSURE.shown(spec.setting, units)}"


def _setting_in(network: Network, valve: str) -> Floats:
    rows = (row.tokens for row in network.inp.rows("VALVES") if row.tokens[0] == valve)
    settings = [numbers_in(tokens[_SETTING_COLUMN:][:1]) for tokens in rows]
    return np.array(settings) * network.pressure_unit


SET_VALVE = _SetValve()
