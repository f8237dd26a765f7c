"""A pipe from the catalog, on a route that the model lacks."""

from collections.abc import Iterator, Sequence

import numpy as np

from pipeledger.engine.problem.equipment_kinds import Offer, SiteKind
from pipeledger.engine.problem.sites import ends_of_route, route_length
from pipeledger.engine.problem.works import Work, equipment_of
from pipeledger.engine.search.equipment.action import EquipmentAction
from pipeledger.engine.search.equipment.survey import Survey
from pipeledger.measures import UnitSystem, size
from pipeledger.network.equipment_writer import EquipmentWriter
from pipeledger.network.model import Network
from pipeledger.scenarios.catalog import Item
from pipeledger.scenarios.equipment import Machine
from pipeledger.scenarios.study import Study
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action

_SIZES_TRIED_AT_FIRST = 4


class _NewMain(EquipmentAction):
    name = Action.NEW_MAIN.value
    puts_in = "main"
    wanted_site = "two nodes"
    verb = "lay a new main from"
    label = "new mains"
    site_kind = SiteKind.ROUTE
    has_many_sites = True
    is_once_for_ever = True
    is_revised_in_every_size = True

    def items(self, study: Study) -> tuple[Machine | Item, ...]:
        return study.catalog

    def objection_to(
        self, site: str, study: Study, network: Network, length: float | None = None
    ) -> str | None:
        if ends_of_route(site, network) is None:
            example = '[["J1", "J9"]]'
            return f"'{site}' is not two nodes of the network. Write a pair, as in {example}."
        if length is None and not route_length(site, network):
            return f"the map does not show how long '{site}' is. Give the site a `length`."
        return None

    def apply(self, work: Work, writer: EquipmentWriter) -> str | None:
        ends = ends_of_route(equipment_of(work).site, writer.network)
        assert ends is not None, "the site was checked"
        return writer.new_main(ends, work.length, work.diameter_mm, work.roughness)

    def describe(self, work: WorkRecord, units: UnitSystem) -> str:
        diameter = f"{size(work.diameter_mm, units)} {units.diameter.symbol}"
        length = units.length.text(work.length_m, ",.0f")
        return f"gets a new main of {diameter} ({work.item}), {length} long"

    def items_to_try(self, offer: Offer, survey: Survey) -> Sequence[Machine | Item | None]:
        return offer.items[:: len(offer.items) // _SIZES_TRIED_AT_FIRST + 1]

    def remedies(self, survey: Survey) -> Iterator[tuple[Work, ...]]:
        catalog = survey.problem.study.catalog
        typical_mm = np.median(survey.network.diameter_mm[survey.network.is_pipe])
        item = next((one for one in catalog if one.diameter_mm >= typical_mm), catalog[-1])
        for offer in self.remedy_sites(survey):
            yield (survey.made_up(offer, item),)

    def describe_remedy(self, work: Work, units: UnitSystem) -> str:
        length = units.length.text(work.length, ",.0f")
        return f"a new main of {work.item} from {equipment_of(work).site}, {length} long"


NEW_MAIN = _NewMain()
