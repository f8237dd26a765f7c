"""More volume in a tank, between the same levels."""

import itertools
from collections.abc import Iterator

from pipeledger.engine.problem.corrected_model import CorrectedModel
from pipeledger.engine.problem.equipment_kinds import SiteKind
from pipeledger.engine.problem.works import Work, equipment_of
from pipeledger.engine.search.equipment.action import EquipmentAction
from pipeledger.engine.search.equipment.survey import Survey, round_size
from pipeledger.measures import UnitSystem
from pipeledger.network.equipment_writer import EquipmentWriter
from pipeledger.network.model import Network
from pipeledger.scenarios.equipment import Machine
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action

_LEAST_SHARE_OF_VOLUME = 0.5  # a tank that has gained less is corrected, and not enlarged
_MULTIPLES_AS_REMEDY = (1.0, 3.0)  # of the tank's own volume


class _EnlargeTank(EquipmentAction):
    name = Action.ENLARGE_TANK.value
    puts_in = "tank"
    wanted_site = "a tank"
    verb = "enlarge tank"
    label = "larger tanks"
    site_kind = SiteKind.NODE
    most_at_a_site = 2
    sizes_tried_at_first = 3
    is_revised_in_every_size = True

    def suits(self, position: int, network: Network) -> bool:
        _, lowest, highest = network.tank_levels
        return bool((highest > lowest)[network.tanks == position].any())

    def apply(self, work: Work, writer: EquipmentWriter) -> str | None:
        spec = equipment_of(work)
        writer.enlarge_tank(spec.site, spec.volume_m3)
        return None

    def describe(self, work: WorkRecord, units: UnitSystem) -> str:
        return f"is enlarged by {units.volume.text(work.volume_m3 or 0.0, ',.0f')} ({work.item})"

    def is_in_model(self, work: WorkRecord, model: CorrectedModel) -> bool:
        was, now = _volume_of(model.old, work.asset), _volume_of(model.new, work.asset)
        gained = 0.0 if was is None or now is None else now - was
        unexplained = gained - model.accounted[work.asset]
        model.accounted[work.asset] += round(work.volume_m3 or 0.0)
        return unexplained >= _LEAST_SHARE_OF_VOLUME * (work.volume_m3 or 0.0)

    def remedies(self, survey: Survey) -> Iterator[tuple[Work, ...]]:
        states = survey.solved.states
        failing = {place for one in states for at in one.misses().values() for place in at}
        offers = [offer for offer in self.remedy_sites(survey) if offer.site in failing]
        for multiple, offer in itertools.product(_MULTIPLES_AS_REMEDY, offers):
            volume = round_size(multiple * (_volume_of(survey.network, offer.at) or 0.0))
            yield (survey.made_up(offer, Machine("", self.puts_in, cost=0.0, volume_m3=volume)),)

    def describe_remedy(self, work: Work, units: UnitSystem) -> str:
        spec = equipment_of(work)
        return f"{units.volume.text(spec.volume_m3, ',.0f')} more in tank {spec.site}"


def _volume_of(network: Network, tank: str) -> float | None:
    """In m³ between its least and greatest levels, if the network has the tank."""
    _, lowest, highest = network.tank_levels
    volumes = network.tank_areas * (highest - lowest)
    return next(iter(volumes[network.tanks == network.node_number.get(tank)].tolist()), None)


ENLARGE_TANK = _EnlargeTank()
