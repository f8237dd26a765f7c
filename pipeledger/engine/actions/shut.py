"""A gate valve that is put into a pipe and shut, as at the boundary of a zone."""

from collections.abc import Iterator, Sequence

import numpy as np

from pipeledger.engine.actions.set_status import status_in
from pipeledger.engine.problem.corrected_model import CorrectedModel
from pipeledger.engine.problem.equipment_kinds import Offer
from pipeledger.engine.problem.works import Work, equipment_of
from pipeledger.engine.search.equipment.action import EquipmentAction
from pipeledger.engine.search.equipment.supply_survey import Move, SupplySurvey
from pipeledger.engine.search.equipment.survey import Survey
from pipeledger.measures import UnitSystem
from pipeledger.network.equipment_writer import EquipmentWriter
from pipeledger.network.model import LinkKind, Network
from pipeledger.scenarios.catalog import Item
from pipeledger.scenarios.equipment import Machine
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action

_SAME_BORE_SHARE = 0.99
_MOST_LOSS_M = 10.0  # beyond which a first-order estimate says nothing


class _Shut(EquipmentAction):
    name = Action.SHUT.value
    puts_in = "gate"
    wanted_site = "an open pipe that no control works"
    verb = "put a shut gate valve on"
    label = "shut gate valves"
    has_many_sites = True
    is_once_for_ever = True
    is_cut_into_pipe = True

    def suits(self, position: int, network: Network) -> bool:
        is_plain = not (network.closed[position] or network.controlled[position])
        return bool(network.link_kind[position] == LinkKind.PIPE and is_plain)

    def apply(self, work: Work, writer: EquipmentWriter) -> str | None:
        writer.set_status(equipment_of(work).site, is_open=False)
        return None

    def describe(self, work: WorkRecord, units: UnitSystem) -> str:
        return f"gets a gate valve ({work.item}), and is shut"

    def is_in_model(self, work: WorkRecord, model: CorrectedModel) -> bool:
        return model.has_figures_of(work, status_in)

    def ranked_sites(self, survey: Survey) -> Iterator[str]:
        return survey.siting.pipes_to_throttle()

    def items_to_try(self, offer: Offer, survey: Survey) -> Sequence[Machine | Item | None]:
        network = survey.network
        return _that_fit(offer, network.diameter_mm[network.link_number[offer.at]])

    def moves_for_supply(self, offer: Offer, survey: SupplySurvey) -> Iterator[Move]:
        loss = np.minimum(survey.metres_to_shut, _MOST_LOSS_M) * ~survey.is_bridge
        promise = survey.worth_of_throttling * loss / 2
        for pipe, sited in survey.sites(self, offer, promise):
            for gate in _that_fit(sited, survey.run.pipework.diameter_mm[pipe]):
                yield Move((survey.work(sited, gate),), float(promise[pipe]), rations=True)


def _that_fit(offer: Offer, bore_mm: float) -> list[Machine | Item]:
    """The cheapest gate that is as wide as the pipe, if there is one."""
    return [gate for gate in offer.items if gate.diameter_mm >= _SAME_BORE_SHARE * bore_mm][:1]


SHUT = _Shut()
