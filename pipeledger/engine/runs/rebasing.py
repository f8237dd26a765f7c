"""A run's assumptions, choices and works, carried onto a corrected model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from pipeledger.engine.problem.pricing import repriced, work_in
from pipeledger.engine.problem.problem import Problem, build_problem
from pipeledger.engine.problem.recipe import Recipe
from pipeledger.engine.problem.sites import offers_at
from pipeledger.engine.problem.work_kinds import WORK_KINDS, is_renewal
from pipeledger.engine.problem.works import WHOLE_WITHIN_M, Work, by_asset
from pipeledger.engine.problem.works_table import read_works
from pipeledger.engine.runs.as_built import ModelChanges
from pipeledger.engine.runs.changes import Carried
from pipeledger.engine.runs.recorded import changed_from, cut_at
from pipeledger.engine.runs.run import Fork
from pipeledger.errors import InputError, listed
from pipeledger.scenarios.later_start import keys_from
from pipeledger.store.events import EraRecord, WorkRecord
from pipeledger.store.history import History
from pipeledger.store.terms import ChangeReason, RunKind, WorkStatus

_MOST_NAMED = 30


class Correction(NamedTuple):
    """`overrides` name the new model, which describes the `year`, if that is not the run's first.

    `built` has the name and the contents of a table of works.
    """

    overrides: Mapping[str, Any]
    year: int | None = None
    built: tuple[str, bytes] | None = None


class Rebased(NamedTuple):
    """The new run's problem and start, and what the planner should know of how they were made."""

    problem: Problem
    fork: Fork
    notices: list[str]


def rebased(recipe: Recipe, parent: History, correction: Correction) -> Rebased:
    """`recipe` is the parent's, with the new files."""
    if parent.started.kind == RunKind.SWEEP:
        raise InputError(
            f"Run '{parent.name}' is a sweep. Rebase its plan, '{parent.started.parent}'."
        )
    if not parent.finished:
        raise InputError(
            f"Run '{parent.name}' has not finished. Finish it with `pipeledger branch`."
        )
    return _Rebase(recipe, parent, correction).result()


class _Rebase:
    def __init__(self, recipe: Recipe, parent: History, correction: Correction) -> None:
        self.recipe = recipe
        self.parent = parent
        self.correction = correction
        self.notices: list[str] = []
        self.reasons: dict[str, ChangeReason] = {}
        self.before = build_problem(Recipe(recipe.inputs, recipe.eras))
        eras = changed_from(recipe.eras, 0, correction.overrides)
        # The new model with the old years, in which all that was built can be read and priced.
        self.whole = build_problem(Recipe(recipe.inputs, eras))
        self.model = ModelChanges(self.before.network, self.whole.network)
        self.shift = 0
        if correction.year is not None:
            self.shift = parent.check_year(correction.year) - self.whole.start_year

    def result(self) -> Rebased:
        planned = self._carried(self._records())
        built = self._built(planned)
        # Nothing is decided before the last year in which something was built.
        last_built = max((work.t for work in built), default=0)
        first = max(last_built if self.correction.built else 0, self.recipe.decided_in, self.shift)
        if self.correction.year is not None:
            first = self.shift
        if not self.correction.built:
            in_hand = range(self.shift, self._earliest(first))
            built += [
                one for one in planned if one.t in in_hand or (one.status and one.t >= self.shift)
            ]
        built = [work._replace(status=work.status or WorkStatus.COMMITTED) for work in built]

        problem = self._problem(first - self.shift, built)
        committed = self._in_new_years(built)
        to_come = self._in_new_years(self._to_come(planned, built, first))
        old = (*committed, *to_come)
        carried = Carried(self._records(), old, self.reasons)
        fork = Fork(committed=tuple(committed), final=old, carried=carried)
        return Rebased(problem, fork, [*self._notices_of_model(), *self.notices])

    def _earliest(self, first: int) -> int:
        """Before this, the parent's works were built or on order. A first plan has none such."""
        return self.whole.earliest_delivery(first) if first else 0

    def _records(self) -> list[WorkRecord]:
        """The parent's works. Those that wait for a trigger have their soonest year."""
        triggers = self.parent.triggers
        fired = {(work.asset, one.in_service) for one in triggers for work in one.works}
        dated = [work for work in self.parent.works if (work.asset, work.year) not in fired]
        return [*dated, *(work for one in triggers for work in one.works)]

    def _carried(self, records: Sequence[WorkRecord]) -> list[Work]:
        """Those that still fit, at their pipes' corrected lengths."""
        works = []
        for record in records:
            try:
                work = work_in(self.whole, record)
            except InputError:
                is_gone = record.pipe is None or record.pipe not in self.whole.network.link_number
                self.reasons[record.asset] = (
                    ChangeReason.GONE if is_gone else ChangeReason.NOT_ALLOWED
                )
                continue
            if not work.fitting:
                if self.whole.assets.role(work.asset) is not WORK_KINDS[work.action].role:
                    self.reasons[record.asset] = ChangeReason.NOT_ALLOWED
                    continue
                work = work._replace(length=self._corrected_length(record))
            works.append(work)
        return repriced(self.whole, [work for work in works if work.t <= self.whole.years])

    def _corrected_length(self, record: WorkRecord) -> float:
        old, new = (
            float(network.length[network.link_number[record.asset]])
            for network in (self.before.network, self.whole.network)
        )
        is_whole = record.length_m >= old - WHOLE_WITHIN_M
        return new if is_whole else record.length_m * new / old

    def _built(self, planned: Sequence[Work]) -> list[Work]:
        """As the table has it, and as any earlier rebase did.

        With no table, they are the works before the model's year that it shows.
        """
        network = self.whole.network
        if self.correction.built is None:
            past = (work for work in planned if work.t < self.shift)
            return [
                work
                for work in past
                if self.model.shows(work) or work.status or not is_renewal(work)
            ]
        built = read_works(self.whole, *self.correction.built, self.notices, is_whole_plan=False)
        for work in built:
            self.reasons[work.name(network)] = ChangeReason.BUILT
        listed_assets = {work.asset for work in built}
        return built + [work for work in planned if work.status and work.asset not in listed_assets]

    def _to_come(self, planned: Sequence[Work], built: Sequence[Work], first: int) -> list[Work]:
        """The plan less what stands, and with what was not built in time put off."""
        done = by_asset(built)
        earliest = self.whole.earliest_delivery(first)
        to_come = []
        for asset, works in by_asset(planned).items():
            # What was built takes the place of as many of the asset's works.
            years_done = len({work.t for work in done.get(asset, ())})
            years_left = sorted({work.t for work in works})[years_done:]
            after = max((work.t + 1 for work in done.get(asset, ())), default=0)
            for t in years_left:
                own = [work for work in works if work.t == t]
                due = max(t, after, earliest if is_renewal(own[0]) else first, self.shift)
                if self.model.shows(own[0]):
                    self.reasons[own[0].name(self.whole.network)] = ChangeReason.IN_MODEL
                    if is_renewal(own[0]):
                        continue
                elif due > t and first:
                    self.reasons.setdefault(own[0].name(self.whole.network), ChangeReason.NOT_BUILT)
                if due <= self.whole.years:
                    to_come += [work._replace(t=due) for work in own]
                after = due + 1
        return to_come

    def _in_new_years(self, works: Sequence[Work]) -> list[Work]:
        """What was paid for before the new first year costs nothing, and stands from that year.

        A pipe is relaid on a model that has it all the same, so that it ages as what it is. What
        adds to the network is not added twice.
        """
        moved = []
        for work in works:
            if self.model.shows(work) and self.model.would_double(work):
                self.reasons[work.name(self.whole.network)] = ChangeReason.IN_MODEL
            elif work.t < self.shift:
                moved.append(work._replace(t=0, cost=0.0, status=WorkStatus.PAST))
                self.reasons[work.name(self.whole.network)] = ChangeReason.PAST
            else:
                moved.append(work._replace(t=work.t - self.shift))
        return moved

    def _problem(self, first: int, built: Sequence[Work]) -> Problem:
        eras = self._shifted_eras() if self.shift else self.whole.recipe.eras
        if first:
            eras = cut_at(eras, first, {})
        problem = build_problem(Recipe(self.recipe.inputs, eras))
        network = problem.network

        def exists(name: str) -> bool:
            is_site = any(offers_at(problem.offers, name, problem.study, network))
            return name in network.link_number or is_site

        if gone := [
            name for name in (*self.recipe.pins, *self.recipe.forbidden) if not exists(name)
        ]:
            self.notices.append(f"The pins and forbids on {listed(sorted(gone))} are dropped.")
        done = {work.name(network) for work in built}
        earliest = problem.earliest_delivery(first) if first or self.shift else 0
        pins = {
            name: pin._replace(t=None if pin.t is None else max(pin.t - self.shift, earliest))
            for name, pin in self.recipe.pins.items()
            if exists(name) and name not in done
        }
        forbidden = frozenset(filter(exists, self.recipe.forbidden))
        recipe = replace(problem.recipe, pins=pins, forbidden=forbidden, decided_in=first)
        return problem.with_recipe(recipe)

    def _shifted_eras(self) -> tuple[EraRecord, ...]:
        """The horizon keeps its end. Demand is counted from the new model's."""
        whole = self.whole
        horizon = {
            "horizon.start_year": whole.start_year + self.shift,
            "horizon.years": whole.years - self.shift,
        }
        current = whole.future.era_at(self.shift)
        eras = []
        for record, era in list(zip(whole.recipe.eras, whole.future.eras, strict=True))[current:]:
            overrides = (
                record.overrides
                | horizon
                | keys_from(era.study.spec, whole.start_year + self.shift)
            )
            update = {"first": max(record.first - self.shift, 0), "overrides": overrides}
            eras.append(record.model_copy(update=update))
        return tuple(eras)

    def _notices_of_model(self) -> Iterator[str]:
        name = self.whole.spec.network
        start = self.whole.start_year + self.shift
        if gone := self.model.gone():
            yield f"{name} no longer has {listed(gone, _MOST_NAMED)}."
        if self.correction.year is None and self.whole.years:
            yield (
                f"The demands and roughness of {name} are taken as those of {start}. "
                "If they are of a later year, give --year."
            )
        past = [one.node for one in self.whole.spec.demand.developments if one.year <= start]
        if self.shift and past:
            yield (
                f"The developments at {listed(past)} are still added to the model's demands. "
                "If it has them, take them out with --set demand.developments=..."
            )
