"""What equipment may still be chosen, and which sets of it make sense together."""

from collections import Counter
from collections.abc import Iterable, Sequence

from pipeledger.engine.equipping.bench import Bench
from pipeledger.engine.equipping.scheme import Change, Scheme, without
from pipeledger.engine.problem.equipment_table import pinned_choices
from pipeledger.engine.problem.fitted import fitting_of, switched_with
from pipeledger.engine.problem.sites import Offer, equipment_work, offers_at
from pipeledger.engine.problem.works import Work, equipment_asset, equipment_by
from pipeledger.network.levels import cannot_follow
from pipeledger.scenarios.catalog import Item
from pipeledger.scenarios.equipment import Machine
from pipeledger.store.terms import Action

# These add to what a site has, and so can be done twice. Any other replaces the one before.
_MOST_AT_A_SITE = {Action.ADD_PUMP: 3, Action.ENLARGE_TANK: 2}
# A site can have these only once, whenever they were built.
_ONCE_FOR_EVER = (Action.BOOSTER, Action.REDUCING_VALVE, Action.NEW_TANK, Action.NEW_MAIN)


class Market:
    """The `offers`, by default the study's, less what is forbidden, too dear or there already."""

    def __init__(self, bench: Bench, offers: Iterable[Offer] | None = None) -> None:
        problem = bench.problem
        self.bench = bench
        self.problem = problem
        self.network = problem.network
        self.committed = equipment_by(bench.committed)
        is_in_time = problem.earliest_delivery(bench.first) <= problem.years
        offers = problem.offers if offers is None else offers
        self.offers = [offer for offer in offers if is_in_time and self.is_open(offer)]

    def is_open(self, offer: Offer) -> bool:
        """Whether the site can still be given such a work, and could have a use for it."""
        if offer.site in self.problem.recipe.forbidden:
            return False
        if offer.action == Action.SET_LEVELS and offer.site is not None:
            return self._can_set_levels(offer.site)
        if offer.action == Action.GENERATOR and offer.site not in self.problem.equipment_pins:
            return any(condition.power_cut for condition in self.problem.spec.conditions)
        same = (work for work in self.committed if work.action == offer.action)
        is_there = any(fitting_of(work).site == offer.site for work in same)
        return not (is_there and offer.action in _ONCE_FOR_EVER)

    def _can_set_levels(self, site: str) -> bool:
        """All the links that switch together with it would get new levels too."""
        is_free = self.problem.recipe.forbidden.isdisjoint(switched_with(self.network, site))
        return is_free and not cannot_follow(self.network, self.network.link_number[site])

    def work(self, offer: Offer, item: Machine | Item | None, setting: str | None = None) -> Work:
        """In the first year in which it can be in service, or in the year that is pinned.

        If its street never opens, it is `changed` that refuses it.
        """
        work = equipment_work(offer, item, setting, self.bench.t, self.network)
        pinned_year = self.pinned_year(work)
        t = self.problem.digging.first_open(work) if pinned_year is None else pinned_year
        return work if t is None else work._replace(t=t)

    def offer_of(self, work: Work) -> Offer | None:
        """The one that a work takes up."""
        at_site = offers_at(self.offers, fitting_of(work).site, self.problem.study, self.network)
        same = (one for one in at_site if one.action == work.action)
        return next((one for one in same if one.item_named(work.item) or not one.items), None)

    def meets_pin(self, work: Work) -> bool:
        """Whether it is what the planner has pinned at its site."""
        fitting = fitting_of(work)
        pin = self.problem.equipment_pins.get(fitting.site)
        if pin is None:
            return False
        choices = pinned_choices(self.problem, fitting.site, pin)
        return any(
            offer.action == work.action
            and (work.item == pin.item if setting is None else fitting.setting == setting)
            for offer, setting in choices
        )

    def pinned_year(self, work: Work) -> int | None:
        """The year that the planner has given it, if any."""
        if not self.meets_pin(work):
            return None
        return self.problem.equipment_pins[fitting_of(work).site].t

    def changed(self, scheme: Scheme, change: Change) -> Scheme | None:
        """None if that changes nothing, drops a pinned work, or cannot be paid for or dug."""
        equipment = list(without(scheme.equipment, change.remove))
        for work in change.add:
            if work.action not in _MOST_AT_A_SITE:
                equipment = [other for other in equipment if other.asset != work.asset]
            if work.action == Action.SET_LEVELS:
                partners = switched_with(self.network, fitting_of(work).site)
                assets = {equipment_asset(work.action, partner) for partner in partners}
                equipment = [other for other in equipment if other.asset not in assets]
            equipment.append(work)
        fitted = self._with_generators_sized(equipment)
        choice = list(scheme.choice)
        for decision, option in change.pipes:
            choice[decision] = option
        after = Scheme(fitted, tuple(choice))
        if after == scheme or self._pins_met(scheme.equipment) - self._pins_met(fitted):
            return None
        counts = Counter((work.action, work.asset) for work in fitted)
        if any(count > _MOST_AT_A_SITE.get(Action(kind), 1) for (kind, _), count in counts.items()):
            return None
        out_of_reach = (
            work
            for work in change.add
            if work.cost > self.bench.dearest_work or self.problem.digging.forbids(work, work.t)
        )
        return after if all(self.meets_pin(work) for work in out_of_reach) else None

    def pumps_at(self, station: str, equipment: Sequence[Work]) -> dict[str, float]:
        """A station's pumps with their rated kW, once some equipment is there."""
        others = (work for work in equipment if work.action != Action.GENERATOR)
        problem = self.bench.equipped(equipment_by(others))
        return problem.fitted.pumps_of(problem.spec.stations[station]) if problem else {}

    def generator(self, offer: Offer, pumps: dict[str, float]) -> Work | None:
        """The cheapest that can feed some pumps, each with its kW."""
        needed_kw = sum(pumps.values())
        enough = (
            one for one in offer.items if isinstance(one, Machine) and one.power_kw >= needed_kw
        )
        item = min(enough, key=lambda item: item.cost, default=None)
        return self.work(offer, item, " ".join(pumps)) if item and pumps else None

    def _with_generators_sized(self, equipment: Sequence[Work]) -> tuple[Work, ...]:
        """A generator follows its pumps, which may have been replaced or taken out."""
        sized = [work for work in equipment if work.action != Action.GENERATOR]
        for work in without(equipment, sized):
            fitting = fitting_of(work)
            offer = self.offer_of(work)
            if offer is None:
                continue
            if self.meets_pin(work):
                offer = offer._replace(
                    items=tuple(one for one in offer.items if one.name == work.item)
                )
            ratings = self.pumps_at(fitting.site, equipment)
            fed = (fitting.setting or "").split()
            if generator := self.generator(offer, {p: kw for p, kw in ratings.items() if p in fed}):
                sized.append(generator)
        return equipment_by(sized)

    def _pins_met(self, equipment: Sequence[Work]) -> set[str]:
        return {fitting_of(work).site for work in equipment if self.meets_pin(work)}
