"""What the search asks of an action on equipment: where to try it, and with which items."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.evaluator import YearEvaluation
from pipeledger.engine.problem.equipment_kinds import (
    EQUIPMENT_KINDS,
    EquipmentKind,
    Offer,
    SiteKind,
    setting_text,
)
from pipeledger.engine.problem.sites import everywhere
from pipeledger.engine.problem.works import Work, equipment_of
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.equipment.equipment_evaluator import Solved
from pipeledger.engine.search.equipment.equipment_options import EquipmentOptions
from pipeledger.engine.search.equipment.scheme import Change
from pipeledger.engine.search.equipment.supply_survey import Move, SupplySurvey
from pipeledger.engine.search.equipment.survey import Survey
from pipeledger.measures import UnitSystem
from pipeledger.scenarios.catalog import Item
from pipeledger.scenarios.equipment import Machine
from pipeledger.scenarios.schema import HeadRange

SHARES_OF_RANGE_TRIED = (0.0, 0.5, 1.0)
_LOOKED_AT_PER_SITE = 20  # for one that suits


class Controls(ABC):
    """An action's settings that work together, and so are not proposed site by site."""

    @property
    @abstractmethod
    def setting_count(self) -> int:
        """How many can each be changed alone."""

    @abstractmethod
    def nudge(self, equipment: Sequence[Work], rng: np.random.Generator) -> Change:
        """A small random change."""

    def policies(self) -> list[Change]:
        """A few whole ways of running the network."""
        return []

    def changes_of_policy(self) -> list[Change]:
        """The like, each for one part of the network alone."""
        return []

    def mendings(self, solved: Solved) -> Iterator[Iterator[Change]]:
        """For each of a scheme's worst failures, ever bolder changes that may mend it."""
        return iter(())

    def retunings(
        self,
        year: Callable[[], YearEvaluation],
        rng: np.random.Generator,
        clock: Clock,
        is_thorough: bool,
    ) -> Iterator[Iterator[Change]]:
        """For each part of the network in turn, new settings for a year, the likeliest first.

        `year` gives it as it stands, with whatever has been kept so far.
        """
        return iter(())

    def undoing(self, work: Work) -> Work | None:
        """The work that gives the site of one that `is_retuned` back to the network's file."""
        return None


class EquipmentAction(EquipmentKind):
    """An action on equipment, as the search sees it.

    By default every item is tried at every site, and the action is no remedy.
    """

    sizes_tried_at_first: int | None = None  # by default, all
    is_revised_in_every_size = False  # and not only in those that are tried at first

    def ranked_sites(self, survey: Survey) -> Iterator[str]:
        """The likeliest first, for an action that `has_many_sites`."""
        siting = survey.siting
        if self.site_kind is SiteKind.ROUTE:
            return siting.steepest_routes()
        is_at_node = self.site_kind is SiteKind.NODE
        return siting.neediest_junctions() if is_at_node else siting.pipes_to_lift()

    def items_to_try(self, offer: Offer, survey: Survey) -> Sequence[Machine | Item | None]:
        """The items of an offer that suit its site."""
        return offer.items[: self.sizes_tried_at_first] or [None]

    def heads_to_try(self, site: str, item: Machine | Item | None, survey: Survey) -> Floats:
        """Likely values of its `head_setting`, in m."""
        return np.zeros(0)

    def candidates(self, offer: Offer, survey: Survey) -> list[Work]:
        """The works that are worth adding at an offer's site."""
        return [
            survey.options.work(offer, item, setting)
            for item in self.items_to_try(offer, survey)
            for setting in self.settings_to_try(offer, item, survey)
        ]

    def candidates_if_pinned(self, offer: Offer, survey: Survey) -> list[Work]:
        """The works to try at a site where the planner requires one, of use or not."""
        return self.candidates(offer, survey)

    def alternatives(self, work: Work, offer: Offer, survey: Survey) -> list[Work]:
        """What is worth trying in place of a work that takes up an offer."""
        if not offer.items:
            return []
        items = offer.items if self.is_revised_in_every_size else self.items_to_try(offer, survey)
        return [survey.options.work(offer, item, equipment_of(work).setting) for item in items]

    def precautions(
        self, offer: Offer, equipment: Sequence[Work], options: EquipmentOptions
    ) -> list[Work]:
        """Works that are of use only if all sites have them, and so are tried at all at once."""
        return []

    def controls(self, options: EquipmentOptions) -> Controls | None:
        """Its settings, if they are proposed together and not as `candidates`."""
        return None

    def moves_for_supply(self, offer: Offer, survey: SupplySurvey) -> Iterator[Move]:
        """What is worth trying where water is short or is lost. By default, the cheapest item."""
        if offer.site is not None and offer.items and self.head_setting is None:
            yield Move((survey.work(offer, offer.items[0]),), promise=0.0)

    def end_of_rationing(self, offer: Offer, survey: SupplySurvey) -> Work | None:
        """The work that lets the water flow again, where an earlier one has held it back."""
        return None

    def remedies(self, survey: Survey) -> Iterator[tuple[Work, ...]]:
        """Works with made-up items that may mend what a plan leaves failing, likeliest first."""
        return iter(())

    def describe_remedy(self, work: Work, units: UnitSystem) -> str:
        """One of its `remedies` as a noun, such as "a generator for pump PU1"."""
        return f"{self.name} at {equipment_of(work).site}"

    def sited(self, offer: Offer, survey: Survey) -> list[Offer]:
        """The offer at its best few sites; or itself, if it has its site."""
        if offer.site is not None:
            return [offer]
        problem = survey.problem
        sites: list[str] = []
        ranked = self.ranked_sites(survey) if survey.siting.has_solved_states else ()
        for site in itertools.islice(ranked, _LOOKED_AT_PER_SITE * survey.site_count):
            objection = self.objection_to(site, problem.study, problem.bare.network, offer.length)
            if not objection and site not in {*sites, *problem.recipe.forbidden}:
                sites.append(site)
            if len(sites) == survey.site_count:
                break
        return [self.at_site(offer, site, problem.study) for site in sites]

    def settings_to_try(
        self, offer: Offer, item: Machine | Item | None, survey: Survey
    ) -> list[str | None]:
        """A few values of its `head_setting` that the site allows; or just None, if it has none."""
        if self.head_setting is None:
            return [None]
        allowed = offer.settings
        if isinstance(allowed, tuple):
            return [setting_text(metres) for metres in allowed]
        metres = self.heads_to_try(offer.at, item, survey)
        if isinstance(allowed, HeadRange):
            spread = np.interp(SHARES_OF_RANGE_TRIED, (0, 1), (allowed.min, allowed.max))
            metres = np.clip(np.append(metres, spread), allowed.min, allowed.max)
        return list(dict.fromkeys(setting_text(one) for one in metres.tolist()))

    def remedy_sites(self, survey: Survey) -> list[Offer]:
        """Wherever it could be done and is not forbidden, whatever the study offers."""
        problem = survey.problem
        offers = everywhere(Offer(self.name, None, ()), problem.study, survey.network)
        sited = (one for offer in offers for one in self.sited(offer, survey))
        return [offer for offer in sited if offer.site not in problem.recipe.forbidden]


def action_named(name: str) -> EquipmentAction:
    """The registered action of that name."""
    action = EQUIPMENT_KINDS[name]
    assert isinstance(action, EquipmentAction), "the registry takes only whole actions"
    return action


def controls_among(options: EquipmentOptions) -> list[Controls]:
    """Those of the actions that are on offer."""
    names = dict.fromkeys(offer.action for offer in options.offers)
    return [controls for name in names if (controls := action_named(name).controls(options))]
