"""What equipment may still be chosen, and which sets of it make sense together."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial

from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS, Offer
from pipeledger.engine.problem.equipment_table import pinned_choices
from pipeledger.engine.problem.plan import without
from pipeledger.engine.problem.sites import equipment_work, offers_at
from pipeledger.engine.problem.works import Work, equipment_asset, equipment_by, equipment_of
from pipeledger.engine.search.equipment.equipment_evaluator import EquipmentEvaluator
from pipeledger.engine.search.equipment.scheme import Change, Scheme
from pipeledger.scenarios.catalog import Item
from pipeledger.scenarios.equipment import Machine


class EquipmentOptions:
    """The `offers`, by default the study's, less what is forbidden, too dear or there already."""

    def __init__(
        self, evaluator: EquipmentEvaluator, offers: Iterable[Offer] | None = None
    ) -> None:
        problem = evaluator.problem
        self.evaluator = evaluator
        self.problem = problem
        self.network = problem.network
        self.committed = equipment_by(evaluator.committed)
        is_in_time = problem.earliest_delivery(evaluator.first) <= problem.years
        offers = problem.offers if offers is None else offers
        self.offers = [offer for offer in offers if is_in_time and self.is_open(offer)]

    def is_open(self, offer: Offer) -> bool:
        """Whether the site can still be given such a work, and could have a use for it."""
        recipe = self.problem.recipe
        kind = EQUIPMENT_KINDS[offer.action]
        if offer.site in recipe.forbidden:
            return False
        if not kind.may_be_chosen(offer.site, recipe, self.problem.spec, self.network):
            return False
        same = (work for work in self.committed if work.action == offer.action)
        is_there = any(equipment_of(work).site == offer.site for work in same)
        return not (is_there and kind.is_once_for_ever)

    def work(self, offer: Offer, item: Machine | Item | None, setting: str | None = None) -> Work:
        """An offer as a work, in the first year in which it can be in service, or its pinned one.

        If its street never opens, it is `changed` that refuses it.
        """
        work = equipment_work(offer, item, setting, self.evaluator.t, self.network)
        pinned_year = self.pinned_year(work)
        t = self.problem.digging.first_open(work) if pinned_year is None else pinned_year
        return work if t is None else work._replace(t=t)

    def offer_of(self, work: Work) -> Offer | None:
        """The one that a work takes up."""
        at_site = offers_at(self.offers, equipment_of(work).site, self.problem.study, self.network)
        same = (one for one in at_site if one.action == work.action)
        return next((one for one in same if one.item_named(work.item) or not one.items), None)

    def meets_pin(self, work: Work) -> bool:
        """Whether it is what the planner has pinned at its site."""
        spec = equipment_of(work)
        pin = self.problem.equipment_pins.get(spec.site)
        if pin is None:
            return False
        choices = pinned_choices(self.problem, spec.site, pin)
        held = partial(EQUIPMENT_KINDS[work.action].setting_held, network=self.network)
        return any(
            offer.action == work.action
            and (work.item == pin.item if setting is None else spec.setting == held(setting, offer))
            for offer, setting in choices
        )

    def pinned_year(self, work: Work) -> int | None:
        """The year that the planner has given it, if any."""
        if not self.meets_pin(work):
            return None
        return self.problem.equipment_pins[equipment_of(work).site].t

    def changed(self, scheme: Scheme, change: Change) -> Scheme | None:
        """A scheme after a change. None if that is idle, drops a pin, or cannot be built."""
        equipment = list(without(scheme.equipment, change.remove))
        for work in change.add:
            kind = EQUIPMENT_KINDS[work.action]
            if kind.most_at_a_site == 1:
                tied = kind.tied_sites(equipment_of(work).site, self.network)
                displaced = {work.asset, *(equipment_asset(work.action, site) for site in tied)}
                equipment = [other for other in equipment if other.asset not in displaced]
            equipment.append(work)
        fitted = self._sized_for_pumps(equipment)
        choice = list(scheme.choice)
        for decision, option in change.pipes:
            choice[decision] = option
        after = Scheme(fitted, tuple(choice))
        if after == scheme or self._pins_met(scheme.equipment) - self._pins_met(fitted):
            return None
        counts = Counter(work.asset for work in fitted)
        if any(counts[one.asset] > EQUIPMENT_KINDS[one.action].most_at_a_site for one in fitted):
            return None
        out_of_reach = (
            work
            for work in change.add
            if self.problem.digging.price_of(work) > self.evaluator.dearest_work
            or self.problem.digging.forbids(work, work.t)
        )
        return after if all(self.meets_pin(work) for work in out_of_reach) else None

    def pumps_at(self, station: str, equipment: Sequence[Work]) -> dict[str, float]:
        """A station's pumps with their rated kW, once some equipment is there."""
        others = (work for work in equipment if not follows_pumps(work))
        problem = self.evaluator.equipped(equipment_by(others))
        return problem.fitted.pumps_of(problem.spec.stations[station]) if problem else {}

    def _sized_for_pumps(self, equipment: Sequence[Work]) -> tuple[Work, ...]:
        """Some works follow a station's pumps, which may have been replaced or taken out."""
        sized = [work for work in equipment if not follows_pumps(work)]
        for work in without(equipment, sized):
            offer = self.offer_of(work)
            if offer is None:
                continue
            if self.meets_pin(work):
                offer = offer._replace(
                    items=tuple(one for one in offer.items if one.name == work.item)
                )
            ratings = self.pumps_at(offer.at, equipment)
            if item_and_setting := EQUIPMENT_KINDS[work.action].sized_for(ratings, work, offer):
                sized.append(self.work(offer, *item_and_setting))
        return equipment_by(sized)

    def _pins_met(self, equipment: Sequence[Work]) -> set[str]:
        return {equipment_of(work).site for work in equipment if self.meets_pin(work)}


def follows_pumps(work: Work) -> bool:
    """Whether a work is sized after its station's pumps, and for them."""
    return EQUIPMENT_KINDS[work.action].follows_pumps
