"""Opening or shutting a valve, or a pipe that the file has closed, at no cost."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.problem.corrected_model import CorrectedModel
from pipeledger.engine.problem.equipment_kinds import Offer
from pipeledger.engine.problem.works import Work, equipment_of
from pipeledger.engine.search.equipment.action import EquipmentAction
from pipeledger.engine.search.equipment.supply_survey import Move, SupplySurvey
from pipeledger.engine.search.equipment.survey import Survey
from pipeledger.measures import UnitSystem
from pipeledger.network.equipment_writer import EquipmentWriter
from pipeledger.network.headloss import area
from pipeledger.network.model import LinkKind, Network
from pipeledger.scenarios.catalog import Item
from pipeledger.scenarios.equipment import Machine
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action

_OPEN, _CLOSED = "open", "closed"
_WORDS = {"open": _OPEN, "opened": _OPEN, "closed": _CLOSED, "close": _CLOSED, "shut": _CLOSED}
# By these a move is ranked before it is tried.
_USUAL_VELOCITY_M_S = 0.5
_USUAL_LOSS_M = 3.0


class _SetStatus(EquipmentAction):
    name = Action.SET_STATUS.value
    puts_in = "valve"
    wanted_site = "a valve or a closed pipe that no control works"
    verb = "open or shut"
    label = "opening and shutting valves"
    needs_item = False

    def suits(self, position: int, network: Network) -> bool:
        kind = network.link_kind[position]
        is_shut = network.closed[position] or network.link_ids[position] in _laid_closed(network)
        can_be_worked = kind > LinkKind.PUMP or (kind == LinkKind.PIPE and is_shut)
        return bool(can_be_worked and not network.controlled[position])

    def checked_setting(
        self, text: str | None, offer: Offer, network: Network, units: UnitSystem
    ) -> str | None:
        if (status := _WORDS.get((text or "").strip().casefold())) is None:
            raise ValueError(f"{self.name} needs {_OPEN} or {_CLOSED} as the setting. Fill it in.")
        return status

    def setting_in_file(self, site: str, network: Network) -> str | None:
        return _CLOSED if network.closed[network.link_number[site]] else _OPEN

    def shown_in_file(self, own: Sequence[Work], network: Network) -> Sequence[Work]:
        """Each link's latest, unless the file has it so."""
        latest = {equipment_of(work).site: work for work in own}
        return [
            work
            for site, work in latest.items()
            if equipment_of(work).setting != self.setting_in_file(site, network)
        ]

    def apply(self, work: Work, writer: EquipmentWriter) -> str | None:
        writer.set_status(equipment_of(work).site, equipment_of(work).setting == _OPEN)
        return None

    def describe(self, work: WorkRecord, units: UnitSystem) -> str:
        return "is opened" if work.setting == _OPEN else "is shut"

    def is_in_model(self, work: WorkRecord, model: CorrectedModel) -> bool:
        return model.has_figures_of(work, status_in)

    def settings_to_try(
        self, offer: Offer, item: Machine | Item | None, survey: Survey
    ) -> list[str | None]:
        return [_OPEN if self.setting_in_file(offer.at, survey.network) == _CLOSED else _CLOSED]

    def end_of_rationing(self, offer: Offer, survey: SupplySurvey) -> Work | None:
        is_shut = survey.setting_at(offer) == _CLOSED
        is_open_in_file = self.setting_in_file(offer.at, survey.problem.network) == _OPEN
        return survey.work(offer, None, _OPEN) if is_shut and is_open_in_file else None

    def moves_for_supply(self, offer: Offer, survey: SupplySurvey) -> Iterator[Move]:
        network = survey.network
        link = network.link_number[offer.at]
        if network.closed[link]:
            flow = (
                _USUAL_VELOCITY_M_S * area(network.diameter_mm[link]) * -np.sign(survey.lift(link))
            )
            yield Move((survey.work(offer, None, _OPEN),), float(flow @ survey.worth_of_flow(link)))
        elif not survey.is_bridge[link]:
            promise = _USUAL_LOSS_M * float(survey.worth_of_throttling[link])
            yield Move((survey.work(offer, None, _CLOSED),), promise, rations=True)


@lru_cache(maxsize=2)
def _laid_closed(network: Network) -> frozenset[str]:
    """The pipes that [PIPES] closes. They have a valve, even if [STATUS] then opens it."""
    rows = (row.tokens for row in network.inp.rows("PIPES"))
    return frozenset(tokens[0] for tokens in rows if tokens[-1].casefold() == _CLOSED)


def status_in(network: Network, link: str) -> Floats:
    """1 if the link is closed, and otherwise 0."""
    return 1.0 * network.closed[[network.link_number[link]]]


SET_STATUS = _SetStatus()
