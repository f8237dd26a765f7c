"""A pump's or a valve's state by the hour of the clock, in place of its controls."""

from collections.abc import Iterator, Sequence

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.actions.set_timetable.spells import best_spells
from pipeledger.engine.actions.set_timetable.timetabling import Timetabling, timetable_of
from pipeledger.engine.evaluation.costs.handicap import NEARLY_THE_SAME
from pipeledger.engine.problem.corrected_model import CorrectedModel
from pipeledger.engine.problem.equipment_kinds import Offer
from pipeledger.engine.problem.recipe import Recipe
from pipeledger.engine.problem.works import Work, equipment_asset, equipment_of
from pipeledger.engine.search.equipment.action import EquipmentAction
from pipeledger.engine.search.equipment.equipment_options import EquipmentOptions
from pipeledger.engine.search.equipment.supply_survey import Move, SupplySurvey
from pipeledger.engine.search.equipment.survey import Survey
from pipeledger.errors import listed
from pipeledger.measures import UnitSystem
from pipeledger.network.equipment_writer import EquipmentWriter
from pipeledger.network.levels import cannot_follow, partners_of
from pipeledger.network.model import LinkKind, Network
from pipeledger.network.timetables import (
    HOURS,
    OWN_CONTROLS,
    Timetable,
    can_be_timetabled,
    clock_timetable,
    followers_of,
    following,
    timetable_in,
    timetable_text,
)
from pipeledger.scenarios.schema import Site, Spec
from pipeledger.scenarios.study import Study
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action


class _SetTimetable(EquipmentAction):
    name = Action.SET_TIMETABLE.value
    puts_in = "controls"
    wanted_site = "a pump, a valve or a switched pipe, which no rule has alone under THEN"
    verb = "give a timetable to"
    label = "timetables"
    needs_item = False
    is_retuned = True

    def suits(self, position: int, network: Network) -> bool:
        return can_be_timetabled(network, position)

    def sites(self, study: Study, network: Network) -> list[str]:
        """The pumps, and whatever else the file switches. Any other valve must be named."""
        is_worked = network.controlled | (network.link_kind == LinkKind.PUMP)
        return [
            network.link_ids[i]
            for i in np.flatnonzero(is_worked).tolist()
            if self.suits(i, network)
        ]

    def check_site_entry(self, entry: Site, spec: Spec) -> None:
        days = (
            one
            for one in spec.conditions
            if (one.hours or 0) >= HOURS and not (one.during or one.closed or one.power_cut)
        )
        if spec.conditions and not any(not (one.extra_demand or one.hydrant_flow) for one in days):
            raise ValueError(
                f"{self.name} needs an ordinary day to run. Add a condition with hours = 24."
            )

    def may_be_chosen(self, site: str | None, recipe: Recipe, spec: Spec, network: Network) -> bool:
        """All the links that switch together with it would follow it."""
        assert site is not None, "its sites are few, and so are all listed"
        is_free = recipe.forbidden.isdisjoint(self.tied_sites(site, network))
        return is_free and not _left_behind(network, network.link_number[site])

    def tied_sites(self, site: str, network: Network) -> list[str]:
        return [network.link_ids[link] for link in followers_of(network, network.link_number[site])]

    def warnings(self, own: Sequence[Work], network: Network) -> Iterator[str]:
        """An operator must reset the tied links too, though they have no work of their own."""
        sites = dict.fromkeys(equipment_of(work).site for work in own)
        for site in sites:
            if followers := [one for one in self.tied_sites(site, network) if one not in sites]:
                yield f"The timetable of {site} also switches {listed(followers)}."

    def checked_setting(
        self, text: str | None, offer: Offer, network: Network, units: UnitSystem
    ) -> str | None:
        if (text or "").strip().casefold() == OWN_CONTROLS:
            return OWN_CONTROLS
        timetable = timetable_in(text or "")
        is_pump = network.link_kind[network.link_number[offer.at]] == LinkKind.PUMP
        if _has_speeds(timetable) and not is_pump:
            raise ValueError(f"'{offer.at}' is no pump, and has no speed. Give only its hours.")
        return timetable_text(timetable)

    def objection_among(self, work: Work, works: Sequence[Work]) -> str | None:
        site = equipment_of(work).site
        drive = equipment_asset(Action.ADD_DRIVE, site)
        has_drive = any(other.asset == drive and other.t <= work.t for other in works)
        if _has_speeds(timetable_of(work) or ()) and not has_drive:
            return (
                f"speeds need a drive. Add a row of {Action.ADD_DRIVE} at '{site}', by that year."
            )
        return None

    def shown_in_file(self, own: Sequence[Work], network: Network) -> Sequence[Work]:
        """Each link's latest, unless that undoes the others or a follower has a later."""
        latest = {equipment_of(work).site: work for work in own}

        def is_in_force(site: str, work: Work) -> bool:
            tied = (latest[one] for one in self.tied_sites(site, network) if one in latest)
            return timetable_of(work) is not None and all(one.t <= work.t for one in tied)

        return [work for site, work in latest.items() if is_in_force(site, work)]

    def parted_links(self, own: Sequence[Work], network: Network) -> Sequence[str]:
        """Those that cannot follow a timetable, or that are given a contrary one."""
        given = {
            network.link_number[equipment_of(work).site]: timetable_of(work) or () for work in own
        }
        parted = []
        for link, timetable in given.items():
            if left_behind := _left_behind(network, link):
                parted += [link, *left_behind]
            for other, is_in_step in followers_of(network, link).items():
                if other in given and following(given[other], True) != following(
                    timetable, is_in_step
                ):
                    parted += [link, other]
        return [network.link_ids[link] for link in dict.fromkeys(parted)]

    def apply(self, work: Work, writer: EquipmentWriter) -> str | None:
        writer.set_timetable(equipment_of(work).site, timetable_of(work) or ())
        return None

    def describe(self, work: WorkRecord, units: UnitSystem) -> str:
        if work.setting == OWN_CONTROLS:
            return "goes back to its own controls"
        is_ever_on = any(timetable_in(work.setting or ""))
        return f"gets a timetable (on {work.setting})" if is_ever_on else "is left off"

    def note(self, work: Work) -> str | None:
        if timetable_of(work) is not None:
            return None
        return f"its own controls are preferred while a timetable saves under {NEARLY_THE_SAME:.0%}"

    def is_in_model(self, work: WorkRecord, model: CorrectedModel) -> bool:
        return model.has_figures_of(work, _hours_in_file)

    def candidates(self, offer: Offer, survey: Survey) -> list[Work]:
        """None: `Timetabling` proposes those of several links together."""
        return []

    def moves_for_supply(self, offer: Offer, survey: SupplySurvey) -> Iterator[Move]:
        link = survey.network.link_number[offer.at]
        if link in survey.network.pump_curves:
            for spell, gain in best_spells(survey, link, survey.network.pump_curves[link]):
                yield Move((survey.work(offer, None, timetable_text(spell)),), gain)

    def setting_in_file(self, site: str, network: Network) -> str | None:
        link = network.link_number[site]
        if network.controlled[link] or network.speed_pattern[link]:
            return OWN_CONTROLS
        return timetable_text((float(not network.closed[link]),) * HOURS)

    def controls(self, options: EquipmentOptions) -> Timetabling:
        return Timetabling(options, [one for one in options.offers if one.action == self.name])


def _has_speeds(timetable: Timetable) -> bool:
    return any(0 < share < 1 for share in timetable)


def _left_behind(network: Network, link: int) -> list[int]:
    """The links that act at the link's own levels, but that would not follow its timetable."""
    acting = {*cannot_follow(network, link), *partners_of(network, link)}
    return sorted(acting - followers_of(network, link).keys())


def _hours_in_file(network: Network, link: str) -> Floats:
    return np.array(clock_timetable(network, network.link_number[link]) or ())


SET_TIMETABLE = _SetTimetable()
