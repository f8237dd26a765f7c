"""A pump that is cut into a pipe where its water comes in, with a bypass."""

import itertools
from collections.abc import Iterator, Sequence

from pipeledger.engine.actions.pumps import curve_of, duty_text, made_up_pump, pump_of
from pipeledger.engine.problem.corrected_model import CorrectedModel
from pipeledger.engine.problem.equipment_kinds import Offer
from pipeledger.engine.problem.works import Work, equipment_of
from pipeledger.engine.search.equipment.action import EquipmentAction
from pipeledger.engine.search.equipment.survey import Survey
from pipeledger.measures import UnitSystem
from pipeledger.network.equipment_writer import EquipmentWriter
from pipeledger.network.model import LinkKind, Network
from pipeledger.scenarios.catalog import Item
from pipeledger.scenarios.equipment import Machine
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action, Limit

_LEAST_SHARE_OF_FLOW = 0.5  # of the pipe's greatest, which its booster must be able to pass


class _Booster(EquipmentAction):
    name = Action.BOOSTER.value
    puts_in = "pump"
    wanted_site = "a pipe"
    verb = "put a booster on"
    label = "boosters"
    has_many_sites = True
    is_once_for_ever = True
    is_cut_into_pipe = True
    advised_for = Limit.MIN_PRESSURE

    def suits(self, position: int, network: Network) -> bool:
        return bool(network.is_pipe[position])

    def apply(self, work: Work, writer: EquipmentWriter) -> str | None:
        return writer.booster(equipment_of(work).site, pump_of(work))

    def describe(self, work: WorkRecord, units: UnitSystem) -> str:
        return f"gets a booster ({work.item})"

    def is_in_model(self, work: WorkRecord, model: CorrectedModel) -> bool:
        return model.takes_link_at(work.asset, LinkKind.PUMP)

    def items_to_try(self, offer: Offer, survey: Survey) -> Sequence[Machine | Item | None]:
        least_flow = _LEAST_SHARE_OF_FLOW * survey.duties.greatest_flow(offer.at)
        pumps = (item for item in offer.items if isinstance(item, Machine))
        return [pump for pump in pumps if curve_of(pump)[0][-1] >= least_flow] or offer.items

    def remedies(self, survey: Survey) -> Iterator[tuple[Work, ...]]:
        for offer, lift in itertools.product(self.remedy_sites(survey), survey.lifts_lacking):
            yield made_up_pump(offer, survey.duties.greatest_flow(offer.at), lift, survey)

    def describe_remedy(self, work: Work, units: UnitSystem) -> str:
        return f"a booster on pipe {equipment_of(work).site} that lifts {duty_text(work, units)}"


BOOSTER = _Booster()
