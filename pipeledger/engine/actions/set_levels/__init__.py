"""Other tank levels at which a link goes on and off, by tariff period if that pays."""

from collections.abc import Iterator, Sequence
from string import ascii_letters

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.actions.set_levels.switching import Switching, levels_of
from pipeledger.engine.problem.corrected_model import CorrectedModel, numbers_in
from pipeledger.engine.problem.equipment_kinds import Offer
from pipeledger.engine.problem.recipe import Recipe
from pipeledger.engine.problem.works import Work, equipment_of
from pipeledger.engine.search.equipment.action import EquipmentAction
from pipeledger.engine.search.equipment.equipment_options import EquipmentOptions
from pipeledger.engine.search.equipment.survey import Survey
from pipeledger.errors import listed
from pipeledger.measures import Unit, UnitSystem
from pipeledger.network.equipment_writer import EquipmentWriter
from pipeledger.network.levels import (
    Levels,
    cannot_follow,
    levels_in,
    levels_text,
    partner_levels,
    switch_of,
    switched_with,
)
from pipeledger.network.model import Network
from pipeledger.scenarios.quantities import in_plain_units
from pipeledger.scenarios.schema import Spec
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action

_SAME_WITHIN_M = 1e-6


class _SetLevels(EquipmentAction):
    name = Action.SET_LEVELS.value
    puts_in = "controls"
    wanted_site = "a link that [CONTROLS] opens and closes by one tank's level"
    verb = "change the switching levels of"
    label = "other pump levels"
    needs_item = False

    def suits(self, position: int, network: Network) -> bool:
        return switch_of(network, position) is not None

    def may_be_chosen(self, site: str | None, recipe: Recipe, spec: Spec, network: Network) -> bool:
        """All the links that switch together with it would get new levels too."""
        assert site is not None, "its sites are few, and so are all listed"
        is_free = recipe.forbidden.isdisjoint(switched_with(network, site))
        return is_free and not cannot_follow(network, network.link_number[site])

    def tied_sites(self, site: str, network: Network) -> list[str]:
        return switched_with(network, site)

    def warnings(self, own: Sequence[Work], network: Network) -> Iterator[str]:
        """An operator must reset the tied links too, though they have no work of their own."""
        sites = dict.fromkeys(equipment_of(work).site for work in own)
        for site in sites:
            if followers := [link for link in switched_with(network, site) if link not in sites]:
                yield (
                    f"The new levels of {site} are also for {listed(followers)}, which the same "
                    "tank switches together with it."
                )

    def checked_setting(
        self, text: str | None, offer: Offer, network: Network, units: UnitSystem
    ) -> str | None:
        text = text or ""
        switch = switch_of(network, network.link_number[offer.at])
        assert switch is not None, "the site was checked"
        try:
            by_period = _levels_in_metres(text)
        except (ValueError, TypeError):
            by_period = []
        if not by_period:
            raise ValueError(
                f"'{text}' is not a setting of levels. Write on:off in m, such as 2:4.5, "
                "and after it, if they differ, such a pair for each period of the tariff. "
                "For feet, end with ft."
            )
        position = network.tanks.tolist().index(switch.tank)
        lowest = network.tank_levels.lowest[position] - _SAME_WITHIN_M
        highest = network.tank_levels.highest[position] + _SAME_WITHIN_M
        tank = network.node_ids[switch.tank]
        for on, off in by_period:
            if not (lowest <= on <= highest and lowest <= off <= highest):
                unit = units.length
                raise ValueError(
                    f"{unit.of(on):g}:{unit.of(off):g} is outside the levels of {tank}, "
                    f"{unit.of(abs(lowest)):.2f} to {unit.text(highest, '.2f')}. Correct it."
                )
            if on == off or (on < off) != switch.fills:
                order = "below" if switch.fills else "above"
                raise ValueError(
                    f"'{offer.at}' must go on {order} the level at which it goes off. Correct it."
                )
        return levels_text(by_period)

    def setting_unit(self, units: UnitSystem) -> Unit | None:
        return units.length

    def shown_in_file(self, own: Sequence[Work], network: Network) -> Sequence[Work]:
        """Not those that a later year's work overrides, on the same link or on a partner."""
        last_year = {equipment_of(work).site: work.t for work in own}

        def is_latest(work: Work) -> bool:
            site = equipment_of(work).site
            links = (site, *switched_with(network, site))
            return all(last_year.get(link, 0) <= work.t for link in links)

        return list(filter(is_latest, own))

    def parted_links(self, own: Sequence[Work], network: Network) -> Sequence[str]:
        """Those that cannot follow some new levels, or that are given contrary ones."""
        given = {network.link_number[equipment_of(work).site]: levels_of(work) for work in own}
        parted = []
        for link, by_period in given.items():
            if left_behind := cannot_follow(network, link):
                parted += [link, *left_behind]
            for partner, in_step in partner_levels(network, link, by_period).items():
                if levels_text(given.get(partner, in_step)) != levels_text(in_step):
                    parted += [link, partner]
        return [network.link_ids[link] for link in dict.fromkeys(parted)]

    def apply(self, work: Work, writer: EquipmentWriter) -> str | None:
        writer.set_levels(equipment_of(work).site, levels_of(work))
        return None

    def describe(self, work: WorkRecord, units: UnitSystem) -> str:
        usual, *in_periods = (
            f"on at {units.length.of(on):.2f} and off at {units.length.text(off, '.2f')}"
            for on, off in levels_in(work.setting or "")
        )
        numbered = enumerate(in_periods, 1)
        own = (f"in tariff period {i}, {pair}" for i, pair in numbered if pair != usual)
        return f"gets new levels ({'; '.join([usual, *own])})"

    def is_in_model(self, work: WorkRecord, model: CorrectedModel) -> bool:
        return model.has_figures_of(work, _levels_in_file)

    def candidates(self, offer: Offer, survey: Survey) -> list[Work]:
        """None: `Switching` proposes the levels of all a tank's links together."""
        return []

    def controls(self, options: EquipmentOptions) -> Switching:
        return Switching(options, [one for one in options.offers if one.action == self.name])

    def remedies(self, survey: Survey) -> Iterator[tuple[Work, ...]]:
        options = EquipmentOptions(survey.options.evaluator, self.remedy_sites(survey))
        kept_up, *_ = self.controls(options).policies_by_tank()
        yield from (change.add for change in kept_up)

    def describe_remedy(self, work: Work, units: UnitSystem) -> str:
        on, off = (units.length.text(level, ".2f") for level in levels_of(work)[0])
        return f"{equipment_of(work).site} switched on at {on} and off at {off}"


def _levels_in_metres(text: str) -> list[Levels]:
    """The pairs may be followed by their unit, as in "6.5:14 ft"."""
    pairs = text.rstrip().rstrip(ascii_letters)
    metres = in_plain_units("length", f"1 {text[len(pairs) :]}")
    return [Levels(on * metres, off * metres) for on, off in levels_in(pairs)]


def _levels_in_file(network: Network, link: str) -> Floats:
    """In m: the levels in the link's controls, and in every rule on a tank."""
    controls = [row.tokens for row in network.inp.rows("CONTROLS") if row.tokens[1:2] == [link]]
    rules = [row.tokens for row in network.inp.rows("RULES")]
    premises = [tokens for tokens in rules if "".join(tokens[3:4]).upper() == "LEVEL"]
    levels = numbers_in([tokens[-1] for tokens in (*controls, *premises)])
    return np.unique(levels) * network.units.length


SET_LEVELS = _SetLevels()
