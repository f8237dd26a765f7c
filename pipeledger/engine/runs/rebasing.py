"""A run's assumptions, choices and works, carried onto a corrected model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from pipeledger.engine.evaluation.triggers import Strategy
from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.own_tables import read_paid_works
from pipeledger.engine.problem.pricing import repriced, work_in
from pipeledger.engine.problem.problem import Problem, build_problem
from pipeledger.engine.problem.recipe import Recipe
from pipeledger.engine.problem.work_kinds import WORK_KINDS, is_renewal
from pipeledger.engine.problem.works import WHOLE_WITHIN_M, Work, by_asset
from pipeledger.engine.runs import model_year
from pipeledger.engine.runs.as_built import ModelChanges
from pipeledger.engine.runs.changes import Carried, gives_recorded_pressures
from pipeledger.engine.runs.recorded import changed_from, cut_at, recorded_trigger
from pipeledger.engine.runs.run import Fork
from pipeledger.engine.runs.stocktaking import Stock, planned_works, take_stock, with_payments
from pipeledger.errors import InputError, listed
from pipeledger.scenarios.later_start import keys_from
from pipeledger.store.events import EraRecord, WorkRecord
from pipeledger.store.history import History
from pipeledger.store.terms import Action, ChangeReason, RunKind, WorkStatus

_MOST_NAMED = 30


class Correction(NamedTuple):
    """What a planner gives to `rebase`.

    `overrides` name the new model, which describes the `year`, if that is not the run's first.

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
    built: list[WorkRecord]  # those of the table


def check_can_rebase(parent: History) -> None:
    """Refuse a run that has no finished plan of its own."""
    if parent.started.kind == RunKind.SWEEP:
        raise InputError(
            f"Run '{parent.name}' is a sweep. Rebase its plan, '{parent.started.parent}'."
        )
    if not parent.finished:
        raise InputError(
            f"Run '{parent.name}' has not finished. Finish it with `pipeledger branch`."
        )


def rebased(recipe: Recipe, parent: History, correction: Correction) -> Rebased:
    """Carry a run onto a corrected model. `recipe` is the parent's, with the new files."""
    return _Rebase(recipe, parent, correction).result()


class _Rebase:
    """Works are records with calendar years, until the new problem is there to count them in."""

    def __init__(self, recipe: Recipe, parent: History, correction: Correction) -> None:
        self.recipe = recipe
        self.parent = parent
        self.correction = correction
        self.notices: list[str] = []
        self.before = build_problem(Recipe(recipe.inputs, recipe.eras))
        self.year = self.before.start_year
        if correction.year is not None:
            self.year = parent.check_year(correction.year)
        self.shift = self.year - self.before.start_year
        self.dated, self.waiting = planned_works(parent, self.year)
        self.planned = [*self.dated, *self.waiting]
        self.waiting_assets = frozenset(work.asset for work in self.waiting)

        # Equipment that the model has may leave a site of the study unfit for it.
        has_sites = bool(self.before.spec.sites) and "sites" not in correction.overrides
        whole = self._in_old_years({"sites": []} if has_sites else {})
        self.model = ModelChanges(self.before, whole.network, self.shift)
        self.sites_key = {}
        if has_sites:
            fitted = [found.work for found in self.model.find(self.planned)]
            self.sites_key = model_year.sites_key(self.before, whole, fitted)
            whole = self._in_old_years(self.sites_key)
        self.whole = whole

    def _in_old_years(self, keys: Mapping[str, Any]) -> Problem:
        """The new model, in which all that was built can be read and priced."""
        eras = [
            era.model_copy(update={"overrides": model_year.without_developments_key(era.overrides)})
            for era in self.recipe.eras
        ]
        overrides = {**self.correction.overrides, **keys}
        if self.shift:
            overrides |= model_year.leakage_key(self.before, self.shift, overrides)
        return build_problem(Recipe(self.recipe.inputs, changed_from(eras, 0, overrides)))

    def result(self) -> Rebased:
        table = self._table()
        first = self._first_decided(table)
        in_hand = self.whole.first_open_year(first)

        def is_on_order(work: WorkRecord) -> bool:
            return work in self.dated and 0 <= work.year - self.year < in_hand - self.shift

        stock = take_stock(self.model, self.year, self.planned, table, is_on_order)
        problem = self._problem(first - self.shift, stock)
        committed = self._fitting(problem, [*stock.standing, *stock.committed], stock)
        to_come = self._put_off(
            problem, self._fitting(problem, stock.open, stock), committed, stock
        )
        old = (*committed, *to_come)
        strategy = self._with_triggers(problem, committed, to_come)
        as_foreseen = strategy if self._is_as_foreseen(problem, strategy.dated, stock) else None
        was = list(map(stock.as_named_in_model, self.planned))
        carried = Carried(was, old, stock.reasons, stock.past, self.waiting_assets, as_foreseen)
        earlier = with_payments(was, table or ())
        fork = Fork(committed=tuple(committed), final=old, carried=carried, earlier=earlier)
        notices = [*self._notices_of_model(problem, stock), *self.notices]
        return Rebased(problem, fork, notices, table or [])

    def _table(self) -> list[WorkRecord] | None:
        """The works that were really built or ordered, as paid, if they are given."""
        if self.correction.built is None:
            return None
        try:
            return self._read_table(self.whole, *self.correction.built)
        except InputError:
            # Only the old model has the sites that the new one has filled.
            if not self.sites_key:
                raise
            return self._read_table(self.before, *self.correction.built)

    def _read_table(self, problem: Problem, name: str, data: bytes) -> list[WorkRecord]:
        notices: list[str] = []
        records = read_paid_works(problem, name, data, notices)
        self.notices += notices
        return records

    def _first_decided(self, table: Sequence[WorkRecord] | None) -> int:
        """In the old years. With no model's year, it is the last in which something was built."""
        if self.correction.year is not None:
            return self.shift
        return max([self.recipe.decided_in, *(work.year - self.year for work in table or ())])

    def _fitting(self, problem: Problem, records: Sequence[WorkRecord], stock: Stock) -> list[Work]:
        """Those that still fit, at their pipes' corrected lengths. Overdue ones are in year 0."""
        works = []
        for record in records:
            in_horizon = record.model_copy(update={"year": max(record.year, self.year)})
            try:
                work = work_in(problem, in_horizon)
            except InputError:
                is_gone = record.pipe is None or record.pipe not in problem.network.link_number
                stock.reasons[record.asset] = (
                    ChangeReason.GONE if is_gone else ChangeReason.NOT_ALLOWED
                )
                continue
            if not work.equipment:
                is_allowed = problem.assets.role(work.asset) is WORK_KINDS[work.action].role
                if not (is_allowed or work.status == WorkStatus.PAST):
                    stock.reasons[record.asset] = ChangeReason.NOT_ALLOWED
                    continue
                work = work._replace(length=self._corrected_length(record))
            if record.year < self.year and record not in self.waiting:
                stock.reasons.setdefault(record.asset, ChangeReason.NOT_BUILT)
            # Its own year keeps the order of an asset's works, until they are put off.
            works.append(work._replace(t=record.year - self.year))
        return [work for work in works if work.t <= problem.years]

    def _corrected_length(self, record: WorkRecord) -> float:
        """Only the parent's own records are of the old model's lengths."""
        new = self.whole.network
        length = float(new.length[new.link_number[record.asset]])
        was = self.before.network.link_number.get(record.asset)
        planned_lengths = {own.length_m for own in self.planned if own.asset == record.asset}
        if was is None or record.length_m not in planned_lengths:
            return record.length_m
        old_length = float(self.before.network.length[was])
        is_whole = record.length_m >= old_length - WHOLE_WITHIN_M
        is_section = abs(record.length_m - length) <= WHOLE_WITHIN_M
        return length if is_whole or is_section else record.length_m * length / old_length

    def _put_off(
        self, problem: Problem, works: Sequence[Work], committed: Sequence[Work], stock: Stock
    ) -> list[Work]:
        """Each in the first year from its own in which it can still be had, at today's price."""
        first = problem.recipe.decided_in
        earliest = problem.earliest_delivery(first)
        done = by_asset(work for work in committed if work.status != WorkStatus.PAST)
        to_come = []
        for asset, own in by_asset(works).items():
            name = own[0].name(problem.network)
            after = max((work.t + 1 for work in done.get(asset, ())), default=0)
            for t in sorted({work.t for work in own}):
                due = max(t, after, earliest if is_renewal(own[0]) else first)
                if due > t and (first or self.shift) and name not in self.waiting_assets:
                    stock.reasons.setdefault(name, ChangeReason.NOT_BUILT)
                if due <= problem.years:
                    to_come += [work._replace(t=due) for work in own if work.t == t]
                after = due + 1
        return [work for work in repriced(problem, [*committed, *to_come]) if not work.status]

    def _is_as_foreseen(self, problem: Problem, works: Sequence[Work], stock: Stock) -> bool:
        """Whether a plan that holds, or is for service, has learnt nothing from model or works."""
        only_model = self.correction.overrides.keys() == {"network"}
        as_planned = set(stock.reasons.values()) <= {ChangeReason.BUILT, ChangeReason.IN_MODEL}
        was_an_answer = self.parent.endings[-1].feasible or problem.objective.counts_service
        if not (was_an_answer and only_model and as_planned):
            return False
        return gives_recorded_pressures(problem, works, self.parent)

    def _with_triggers(
        self, problem: Problem, committed: Sequence[Work], to_come: Sequence[Work]
    ) -> Strategy:
        """The works to come wait for those of the parent's triggers that have not yet fired."""
        dated = list(to_come)
        triggers = []
        # From the last, since an asset's later works are those of the later triggers.
        for event in reversed(self.parent.triggers):
            wanted = {
                (one.asset, one.action, one.item) for one in event.works if one in self.waiting
            }
            latest = {
                key: work
                for work in dated
                if (key := (work.name(problem.network), work.action, work.item)) in wanted
            }
            if works := tuple(latest.values()):
                dated = [work for work in dated if work not in works]
                trigger = recorded_trigger(problem, event, works)
                triggers.append(
                    trigger._replace(first=max(trigger.first, problem.recipe.decided_in))
                )
        return Strategy((*committed, *dated), tuple(reversed(triggers)))

    def _problem(self, first: int, stock: Stock) -> Problem:
        eras = self._eras(stock)
        if first:
            eras = cut_at(eras, first, {})
        problem = build_problem(Recipe(self.recipe.inputs, eras))
        named = (*self.recipe.pins, *self.recipe.forbidden)
        if gone := [name for name in named if not problem.has_asset(name)]:
            self.notices.append(f"The pins and forbids on {listed(sorted(gone))} are dropped.")
        # An earlier rebase's works came before any pin that is still there.
        done = {
            work.asset
            for work in (*stock.past, *stock.committed)
            if not (work.status and work in self.planned)
        }
        earliest = problem.earliest_delivery(first) if first or self.shift else 0
        pins = {
            name: pin._replace(t=None if pin.t is None else max(pin.t - self.shift, earliest))
            for name, pin in self.recipe.pins.items()
            if name not in gone and not (name in done and self._is_spent(name, stock))
        }
        forbidden = self.recipe.forbidden.difference(gone)
        recipe = replace(problem.recipe, pins=pins, forbidden=forbidden, decided_in=first)
        return problem.with_recipe(recipe)

    def _is_spent(self, asset: str, stock: Stock) -> bool:
        """Whether no work that is still open is the one that an asset's pin names."""
        pin = self.recipe.pins[asset]
        return not any(work.asset == asset and pin.is_of(work) for work in stock.open)

    def _eras(self, stock: Stock) -> tuple[EraRecord, ...]:
        """The horizon keeps its end. Demand is counted from the new model's."""
        whole = self.whole
        paid = [work for work in stock.past if work.year <= self.year]
        keys = model_year.developments_key(whole, self.year)
        if model_year.SAVINGS not in self.correction.overrides:
            keys |= model_year.savings_key(self.before, whole, self.shift, paid)
        if self.model.is_aged:
            keys |= model_year.ageing_keys(whole)
        if self.shift:
            keys |= {"horizon.start_year": self.year, "horizon.years": whole.years - self.shift}
        current = whole.future.era_at(self.shift)
        eras = []
        for record, era in list(zip(whole.recipe.eras, whole.future.eras, strict=True))[current:]:
            later_start = keys_from(era.study.spec, self.year) if self.shift else {}
            overrides = record.overrides | keys | later_start
            update = {"first": max(record.first - self.shift, 0), "overrides": overrides}
            eras.append(record.model_copy(update=update))
        return tuple(eras)

    def _notices_of_model(self, problem: Problem, stock: Stock) -> Iterator[str]:
        name = problem.spec.network
        if gone := self.model.gone():
            yield f"{name} no longer has {listed(gone, _MOST_NAMED)}."
        if self.correction.year is None and problem.years:
            yield (
                f"The demands and roughness of {name} are taken as those of {self.year}. "
                "If they are of a later year, give --year."
            )
        shown = (work for work in stock.past if not work.status and work.action != Action.OMIT)
        if built := [f"{work.asset} ({work.action}, {work.year})" for work in shown]:
            names = listed(list(dict.fromkeys(built)), _MOST_NAMED)
            yield (
                f"These are taken as built, and as paid for: {names}. "
                "If that is wrong, list what was built with --built."
            )
        if savings := problem.future.spec_at(0).horizon.savings:
            amount = f"{abs(savings):,.0f} {'more' if savings > 0 else 'less'}"
            yield (
                f"The budget of {self.year} is {amount}, for what has been saved and spent so far. "
                f"If that is wrong, set {model_year.SAVINGS}."
            )
        overdue = (work for work in stock.open if work.pipe is None and work.year < self.year)
        if due := [work.asset for work in overdue if EQUIPMENT_KINDS[work.action].is_standby]:
            yield (
                f"A model cannot show the generator at {listed(due)}. "
                "If it is there, list it with --built."
            )
        has_ageing = self.model.is_aged or model_year.ageing_keys(problem)
        if self.shift and self.model.share_of_ageing is not None and not has_ageing:
            yield (
                f"The roughness of {name} has little or none of the ageing that the study foresaw "
                f"by {self.year}. It is taken as it is."
            )
        if self.shift and not model_year.developments_key(self.whole, self.year):
            yield from model_year.notice_of_developments(problem)
        yield from model_year.doubts_of_model(self.before, problem, self.shift)
