"""Another pump beside one that is there, under its controls."""

from collections.abc import Iterator

from pipeledger.engine.actions.pumps import (
    PumpAtStation,
    busiest_pumps,
    duty_text,
    made_up_pump,
    pump_of,
)
from pipeledger.engine.problem.corrected_model import CorrectedModel
from pipeledger.engine.problem.works import Work, equipment_of
from pipeledger.engine.search.equipment.survey import Survey
from pipeledger.measures import UnitSystem
from pipeledger.network.equipment_writer import EquipmentWriter
from pipeledger.network.model import LinkKind
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action


class _AddPump(PumpAtStation):
    name = Action.ADD_PUMP.value
    verb = "add a pump beside"
    label = "more pumps"
    most_at_a_site = 3

    def apply(self, work: Work, writer: EquipmentWriter) -> str | None:
        return writer.add_pump(equipment_of(work).site, pump_of(work))

    def describe(self, work: WorkRecord, units: UnitSystem) -> str:
        return f"gets another pump beside it ({work.item})"

    def is_in_model(self, work: WorkRecord, model: CorrectedModel) -> bool:
        return model.takes_link_at(work.asset, LinkKind.PUMP, at_both_ends=True)

    def remedies(self, survey: Survey) -> Iterator[tuple[Work, ...]]:
        for offer in busiest_pumps(self.name, survey):
            yield made_up_pump(offer, *survey.duties.of_link(offer.at), survey)

    def describe_remedy(self, work: Work, units: UnitSystem) -> str:
        return f"another pump beside {equipment_of(work).site} that lifts {duty_text(work, units)}"


ADD_PUMP = _AddPump()
