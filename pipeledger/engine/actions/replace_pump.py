"""A new pump in place of one that is there, with its ID and its controls."""

import itertools
from collections.abc import Iterator

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.actions.pumps import (
    PumpAtStation,
    busiest_pumps,
    duty_text,
    made_up_pump,
    pump_of,
)
from pipeledger.engine.actions.set_timetable.spells import best_spells
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.engine.problem.corrected_model import CorrectedModel
from pipeledger.engine.problem.equipment_kinds import Offer
from pipeledger.engine.problem.works import Work, equipment_of
from pipeledger.engine.search.equipment.supply_survey import Move, SupplySurvey
from pipeledger.engine.search.equipment.survey import Survey
from pipeledger.measures import UnitSystem
from pipeledger.network.equipment_writer import EquipmentWriter
from pipeledger.network.model import Network
from pipeledger.network.timetables import timetable_text
from pipeledger.scenarios.equipment import Machine
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action

_MORE_FLOW = 1.5  # of a remedy, as a multiple of what the old pump gives
_PUMPS_TRIED = 3


class _ReplacePump(PumpAtStation):
    name = Action.REPLACE_PUMP.value
    verb = "replace pump"
    label = "other pumps"
    replaces_site = True
    stays_a_work = True  # its station needs to know its rating
    least_share_of_flow = 0.8

    def apply(self, work: Work, writer: EquipmentWriter) -> str | None:
        writer.replace_pump(equipment_of(work).site, pump_of(work))
        return None

    def describe(self, work: WorkRecord, units: UnitSystem) -> str:
        return f"is replaced by a new pump ({work.item})"

    def is_in_model(self, work: WorkRecord, model: CorrectedModel) -> bool:
        return model.has_figures_of(work, _curve_in)

    def moves_for_supply(self, offer: Offer, survey: SupplySurvey) -> Iterator[Move]:
        """Each pump with the hours that suit it, if the study offers a timetable there.

        One that an earlier year has bought is kept, though another might serve a little better.
        """
        if (bought := survey.in_force(self.name, offer.at)) and bought.t < survey.t:
            return iter(())
        pump = survey.network.link_number[offer.at]
        timetables = survey.problem.offers_at(offer.at, Action.SET_TIMETABLE)
        moves = []
        for item in (item for item in offer.items if isinstance(item, Machine)):
            work = survey.work(offer, item)
            curve = np.array(item.curve) / (LITRES_PER_M3, 1)
            for spell, gain in best_spells(survey, pump, curve):
                hours = [survey.work(one, None, timetable_text(spell)) for one in timetables[:1]]
                if any(spell) and (hours or all(spell)):
                    moves.append(Move((work, *hours), gain))
        moves.sort(key=lambda move: survey.price_of_money * move.works[0].cost - move.promise)
        return iter(moves[:_PUMPS_TRIED])

    def remedies(self, survey: Survey) -> Iterator[tuple[Work, ...]]:
        offers = busiest_pumps(self.name, survey)
        for more_lift, offer in itertools.product(survey.lifts_lacking, offers):
            flow, lift = survey.duties.of_link(offer.at)
            yield made_up_pump(offer, _MORE_FLOW * flow, lift + more_lift, survey)

    def describe_remedy(self, work: Work, units: UnitSystem) -> str:
        return f"a pump in place of {equipment_of(work).site} that lifts {duty_text(work, units)}"


def _curve_in(network: Network, pump: str) -> Floats:
    return network.pump_curves.get(network.link_number[pump], np.empty(0))


REPLACE_PUMP = _ReplacePump()
