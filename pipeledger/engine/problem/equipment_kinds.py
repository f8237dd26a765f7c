"""What an action on equipment must say of itself, and the registry of such actions."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

from pipeledger.engine.problem.corrected_model import CorrectedModel
from pipeledger.engine.problem.recipe import Recipe
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.registry import Registry
from pipeledger.errors import suggestion
from pipeledger.measures import METRIC, Unit, UnitSystem
from pipeledger.network.equipment_writer import EquipmentWriter
from pipeledger.network.model import LinkKind, Network, NodeKind
from pipeledger.scenarios.catalog import Item
from pipeledger.scenarios.equipment import Machine
from pipeledger.scenarios.quantities import in_plain_units
from pipeledger.scenarios.schema import HeadRange, Site, Spec
from pipeledger.scenarios.study import Study
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Limit

_SAME_WITHIN_M = 1e-6
FLOW_SUFFIX = " L/s"  # marks a setting that is a flow


class Offer(NamedTuple):
    """An action that may be taken at a site, or at any that suits if that is `None`."""

    action: str
    site: str | None
    items: tuple[Machine | Item, ...]
    settings: tuple[float, ...] | HeadRange | None = None
    length: float | None = None
    price: float = 0.0  # of a work that needs no item
    pipe: str | None = None  # on which the site lies, if it is no link itself

    @property
    def at(self) -> str:
        """The site of an offer that is known to have one."""
        assert self.site is not None, "a site is chosen first"
        return self.site

    def item_named(self, name: str | None) -> Machine | Item | None:
        """The item of that name, if it is on offer."""
        return next((item for item in self.items if item.name == name), None)


class SiteKind(Enum):
    """What the name of a site stands for."""

    NODE = auto()
    LINK = auto()
    STATION = auto()  # some pumps, as the study's [stations] lists them
    LEAK = auto()  # a row of the table of leaks
    ROUTE = auto()  # two nodes, between which a main is laid


class HeadSetting(NamedTuple):
    """A setting that the search may tune: one pressure or elevation in m, or a flow in L/s."""

    meaning: str
    is_pressure: bool = True
    is_flow: bool = False

    def unit(self, units: UnitSystem) -> Unit:
        """The unit in which it is shown."""
        if self.is_flow:
            return units.flow
        return units.pressure if self.is_pressure else units.length

    def shown(self, setting: str | None, units: UnitSystem) -> str:
        """Such as "42.7 psi"."""
        return self.unit(units).text(metres_in(setting))

    def checked(self, text: str | None, offer: Offer, units: UnitSystem) -> str:
        """Read what a planner typed, or raise a `ValueError` that says what to correct."""
        try:
            metres = in_plain_units("flow" if self.is_flow else "head", text)
        except ValueError:
            raise ValueError(
                f"{offer.action} needs its {self.meaning} as the setting, in "
                f"{self.unit(METRIC).symbol} or with a unit. Fill it in."
            ) from None
        allowed = offer.settings
        if isinstance(allowed, HeadRange) and not (
            allowed.min - _SAME_WITHIN_M <= metres <= allowed.max + _SAME_WITHIN_M
        ):
            unit = self.unit(units)
            raise ValueError(
                f"the {self.meaning} {unit.text(metres, 'g')} is outside the site's "
                f"{unit.of(allowed.min):g} to {unit.of(allowed.max):g}. Correct one."
            )
        return setting_text(metres)


def setting_text(metres: float) -> str:
    """A pressure or a top water level, as works hold it."""
    return f"{metres:.10g}"


def metres_in(setting: str | None) -> float:
    """The inverse of `setting_text`. Of a setting that is a flow, it gives the L/s."""
    return float((setting or "0").removesuffix(FLOW_SUFFIX))


class EquipmentKind(ABC):
    """One action on equipment: where it can be done, and what it does to the network's file.

    `name` is the action in studies and tables. `puts_in` is the kind of item that it takes from the
    table of equipment. `wanted_site` completes "it needs ...", and `verb` goes before a site's ID,
    as in "put a booster on". The page's form offers the action for anywhere if it has a `label`.

    To be searched for, an action is a `search.equipment.action.EquipmentAction`.
    """

    name: str
    puts_in: str
    wanted_site: str
    verb: str
    label: str | None = None
    site_kind = SiteKind.LINK
    head_setting: HeadSetting | None = None
    needs_item = True
    has_many_sites = False  # as pipes and junctions are, so that "all" means the best few
    most_at_a_site = 1  # with more, the works add up; with one, each replaces the one before
    is_once_for_ever = False  # a site that has had it cannot have it again
    is_cut_into_pipe = False  # and so waits for that pipe's street to be open
    joins_station = False  # its pump counts among those of its site's station
    follows_pumps = False  # of its station, and so is `sized_for` them after any other change
    replaces_site = False  # the new item takes the ID of the old
    stays_a_work = False  # after a rebase, even though the model has it
    is_standby = False  # it powers its station's pumps through a power cut
    is_retuned = False  # it costs nothing, and is chosen anew for each year's network
    keeps_value = True  # at the end of the horizon, if the study has a service life
    serves: str | None = None  # the action with which it is on offer, if the study sells its item
    advised_for: Limit | None = None  # the limit of pressure that it mends where no pipe can

    @property
    def noun(self) -> str:
        """What advice calls it, such as "reducing valve"."""
        return self.name.replace("_", " ")

    @abstractmethod
    def apply(self, work: Work, writer: EquipmentWriter) -> str | None:
        """Write a work into the file. Returns the ID of the link or tank that it adds, if any."""

    @abstractmethod
    def describe(self, work: WorkRecord, units: UnitSystem) -> str:
        """What follows the site's ID in a sentence, such as "gets a booster (small pump)"."""

    def suits(self, position: int, network: Network) -> bool:
        """Whether it can be done at a link, or at a node if that is its `site_kind`."""
        return True

    def is_in_model(self, work: WorkRecord, model: CorrectedModel) -> bool:
        """Whether a corrected model shows a work as built. A main is looked for as pipes are."""
        return False

    def check_site_entry(self, entry: Site, spec: Spec) -> None:
        """Raise a `ValueError` if an entry of [[sites]] cannot offer this action."""
        return

    def is_implied_by(self, study: Study) -> bool:
        """Whether it is on offer everywhere, with no entry of [[sites]]."""
        return False

    def at_site(self, offer: Offer, site: str, study: Study) -> Offer:
        """An offer at one site that suits it."""
        return offer._replace(site=site)

    def setting_held(self, setting: str | None, offer: Offer, network: Network) -> str | None:
        """A setting with all that it takes to read it without the study."""
        return setting

    def setting_in_file(self, site: str, network: Network) -> str | None:
        """That with which a work that costs nothing would change nothing, if there is one."""
        return None

    def items(self, study: Study) -> tuple[Machine | Item, ...]:
        """The items that the study sells for this action."""
        return tuple(machine for machine in study.equipment if machine.kind == self.puts_in)

    def sites(self, study: Study, network: Network) -> list[str]:
        """The name of every place that suits it."""
        names = network.node_ids if self.site_kind is SiteKind.NODE else network.link_ids
        return [name for position, name in enumerate(names) if self.suits(position, network)]

    def objection_to(
        self, site: str, study: Study, network: Network, length: float | None = None
    ) -> str | None:
        """Why it cannot be done at a site, with the remedy; or None if it can."""
        numbers = network.node_number if self.site_kind is SiteKind.NODE else network.link_number
        if site in numbers and self.suits(numbers[site], network):
            return None
        return self.wrong_site(site, study, network)

    def wrong_site(self, site: str, study: Study, network: Network) -> str:
        """The message for a name that is not of the sort that the action needs."""
        needs = f"{self.name} needs {self.wanted_site}."
        if found := _what_is(site, network):
            return f"'{site}' is {found}, but {needs} Name one."
        known = [*network.link_ids, *network.node_ids, *study.spec.stations]
        return f"there is no '{site}', and {needs}{suggestion(site, known)}"

    def may_be_chosen(self, site: str | None, recipe: Recipe, spec: Spec, network: Network) -> bool:
        """Whether a search has any use for it at a site that is not itself forbidden."""
        return True

    def tied_sites(self, site: str, network: Network) -> list[str]:
        """The other sites that a work changes too, and whose own such works it displaces."""
        return []

    def sized_for(
        self, ratings: Mapping[str, float], work: Work, offer: Offer
    ) -> tuple[Machine, str] | None:
        """A work's item and setting for a station's pumps and their kW. None if it is to go."""
        return None

    def checked_setting(
        self, text: str | None, offer: Offer, network: Network, units: UnitSystem
    ) -> str | None:
        """A setting as works hold it. One that will not do is a `ValueError`."""
        return self.head_setting.checked(text, offer, units) if self.head_setting else None

    def setting_unit(self, units: UnitSystem) -> Unit | None:
        """The unit of the numbers in its setting, if it has any."""
        return self.head_setting.unit(units) if self.head_setting else None

    def shown_in_file(self, own: Sequence[Work], network: Network) -> Sequence[Work]:
        """Which of a plan's works of this action are written into the network's file."""
        return own

    def parted_links(self, own: Sequence[Work], network: Network) -> Sequence[str]:
        """The links that switch together in the file, and no longer would with these works."""
        return ()

    def warnings(self, own: Sequence[Work], network: Network) -> Iterable[str]:
        """What an operator must know of a plan's works of this action."""
        return ()

    def note(self, work: Work) -> str | None:
        """The rule that holds a work in a plan, if its evidence would not show that."""
        return None

    def objection_among(self, work: Work, works: Sequence[Work]) -> str | None:
        """What is wrong with one of a planner's own works, given the others."""
        return None

    def comment(self, work: WorkRecord) -> str | None:
        """The line by which an export tells of a work that EPANET has no place for."""
        return None


def _what_is(name: str, network: Network) -> str:
    nouns = []
    if name in network.link_number:
        kind = network.link_kind[network.link_number[name]]
        nouns.append(
            "pipe" if kind <= LinkKind.PIPE else "pump" if kind == LinkKind.PUMP else "valve"
        )
    if name in network.node_number:
        nouns.append(NodeKind(network.node_kind[network.node_number[name]]).name.lower())
    return " and ".join(f"a {noun}" for noun in nouns)


_BUILT_IN = (
    "set_valve",
    "set_status",
    "set_levels",
    "set_timetable",
    "add_drive",
    "repair_leak",
    "shut",
    "generator",
    "reducing_valve",
    "add_pump",
    "booster",
    "replace_pump",
    "enlarge_tank",
    "new_main",
    "new_tank",
)
# The usually cheapest come first, since that is the order in which they are tried as remedies.
EQUIPMENT_KINDS: Registry[EquipmentKind] = Registry(
    "action on equipment",
    home=f"{__name__}:EQUIPMENT_KINDS",
    built_in=[f"pipeledger.engine.actions.{name}:{name.upper()}" for name in _BUILT_IN],
)
