"""A new tank at a junction, with its riser."""

from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.problem.corrected_model import CorrectedModel
from pipeledger.engine.problem.equipment_kinds import HeadSetting, SiteKind, metres_in
from pipeledger.engine.problem.works import Work, equipment_of
from pipeledger.engine.search.equipment.action import EquipmentAction
from pipeledger.engine.search.equipment.survey import Survey, round_size
from pipeledger.measures import UnitSystem
from pipeledger.network.equipment_writer import EquipmentWriter, new_tank_depth
from pipeledger.network.model import Network
from pipeledger.scenarios.catalog import Item
from pipeledger.scenarios.equipment import Machine
from pipeledger.scenarios.quantities import SECONDS_PER_HOUR
from pipeledger.scenarios.schema import Site, Spec
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action

_TOP_LEVEL = HeadSetting("top water level", is_pressure=False)
_HEAD_QUANTILES = (0.1, 0.4, 0.7)
# A remedy holds so many hours of the demand that lacks pressure.
_HOURS_STORED = 8
_LEAST_VOLUME_M3 = 50.0


class _NewTank(EquipmentAction):
    name = Action.NEW_TANK.value
    puts_in = "tank"
    wanted_site = "a junction"
    verb = "build a tank at"
    label = "new tanks"
    site_kind = SiteKind.NODE
    head_setting = _TOP_LEVEL
    has_many_sites = True
    is_once_for_ever = True
    sizes_tried_at_first = 3
    is_revised_in_every_size = True

    def suits(self, position: int, network: Network) -> bool:
        return bool(network.is_junction[position])

    def check_site_entry(self, entry: Site, spec: Spec) -> None:
        if not _judges_storage(spec):
            raise ValueError(
                "in snapshots alone a new tank would never run dry. Add a condition with `hours`."
            )

    def apply(self, work: Work, writer: EquipmentWriter) -> str | None:
        spec = equipment_of(work)
        return writer.new_tank(spec.site, spec.volume_m3, metres_in(spec.setting))

    def describe(self, work: WorkRecord, units: UnitSystem) -> str:
        top = _TOP_LEVEL.shown(work.setting, units)
        return f"gets a new tank ({work.item}) whose water can rise to {top}"

    def is_in_model(self, work: WorkRecord, model: CorrectedModel) -> bool:
        new = model.new
        tanks = [tank for tank in new.tanks if new.node_ids[tank] not in model.old.node_number]
        reaches_tank = np.isin(new.start, tanks) | np.isin(new.end, tanks)
        return model.added.take(model.added.at({work.asset}, reaches_tank)) is not None

    def ranked_sites(self, survey: Survey) -> Iterator[str]:
        """In turn, a junction in a zone that lacks storage, and one that lacks pressure."""
        pairs = zip_longest(
            survey.siting.junctions_that_lack_storage(), super().ranked_sites(survey)
        )
        return (site for pair in pairs for site in pair if site is not None)

    def heads_to_try(self, site: str, item: Machine | Item | None, survey: Survey) -> Floats:
        """A tank floats on the network if it is half full at a head that its junction often has."""
        assert isinstance(item, Machine), "its items are tanks"
        usual_heads = np.quantile(survey.duties.heads_at(site), _HEAD_QUANTILES)
        return np.round(usual_heads + new_tank_depth(item.volume_m3) / 2, 1)

    def remedies(self, survey: Survey) -> Iterator[tuple[Work, ...]]:
        worst = max(survey.solved.states, key=lambda state: state.shortfall)
        lacking = np.union1d(worst.limits.low_nodes[worst.low_margins < 0], worst.cut_off)
        if not len(lacking) or not _judges_storage(survey.problem.spec):
            return
        drawn_m3 = float(worst.demand[lacking].sum()) * _HOURS_STORED * SECONDS_PER_HOUR
        volume_m3 = round_size(max(drawn_m3, _LEAST_VOLUME_M3))
        tank = Machine("", self.puts_in, cost=0.0, volume_m3=volume_m3)
        for offer in self.remedy_sites(survey):
            for setting in self.settings_to_try(offer, tank, survey):
                yield (survey.made_up(offer, tank, setting),)

    def describe_remedy(self, work: Work, units: UnitSystem) -> str:
        spec = equipment_of(work)
        volume = units.volume.text(spec.volume_m3, ",.0f")
        top = _TOP_LEVEL.shown(spec.setting, units)
        return f"a tank of {volume} at {spec.site} whose water can rise to {top}"


def _judges_storage(spec: Spec) -> bool:
    """Whether a new tank would be run over time. In a snapshot it is a source that never runs dry.

    A study with no conditions gets a run as soon as its network has a tank.
    """
    runs = (one for one in spec.conditions if one.hours is not None and one.during is None)
    return not spec.conditions or any(runs)


NEW_TANK = _NewTank()
