"""The problem that every method solves: a network, its future, and what may be done to it."""

from collections.abc import Sequence, Set
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import compress
from typing import Any

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.problem.assets import Assets, read_assets
from pipeledger.engine.problem.bursting import Bursting
from pipeledger.engine.problem.carbon import counts_carbon
from pipeledger.engine.problem.cases import (
    OWN_RUN,
    Case,
    drawing_nodes,
    own_run,
    peak_hour,
)
from pipeledger.engine.problem.conditions import cases_of
from pipeledger.engine.problem.cross_checks import cross_check
from pipeledger.engine.problem.digging import Digging
from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS, Offer
from pipeledger.engine.problem.equipped_network import (
    EquippedNetwork,
    assets_in,
    fitted_with,
    tariff_hours,
)
from pipeledger.engine.problem.fires import case_during, fire_cases
from pipeledger.engine.problem.fold import Fold
from pipeledger.engine.problem.leak_reading import (
    answers_to_pressure,
    demand_law_of,
    leaks_of,
    notices_of_leaks,
)
from pipeledger.engine.problem.leaks import Leaks
from pipeledger.engine.problem.limits import CaseLimits, TankLimits
from pipeledger.engine.problem.loadings import discharging, loading_of, with_fire
from pipeledger.engine.problem.objective import OBJECTIVES, Objective
from pipeledger.engine.problem.practice import Practice
from pipeledger.engine.problem.recipe import Pin, Recipe
from pipeledger.engine.problem.sites import offers_at, offers_of
from pipeledger.engine.problem.spread_leaks import with_spread
from pipeledger.engine.problem.work_kinds import WORK_KINDS, Effect
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.registry import Addition, additions, adopt_additions
from pipeledger.engine.runtime.run_effort import solves_in_run
from pipeledger.errors import Faults, InputError
from pipeledger.network.flows import Flows
from pipeledger.network.model import DemandLaw, LinkKind, Network
from pipeledger.network.operation import source_tanks
from pipeledger.network.read import as_pressure_dependent, read_network
from pipeledger.network.solver import Solver
from pipeledger.network.state import Loading
from pipeledger.network.timetables import tanks_filled_by
from pipeledger.scenarios.drawn import Draw, drawn_future
from pipeledger.scenarios.future import Era, Future
from pipeledger.scenarios.schema import Spec
from pipeledger.scenarios.study import Study, load_study
from pipeledger.scenarios.years import LAST_COUNTED_YEAR

_CASES_KEPT = 256
_INCIDENT_OVERHEAD = 0.015
_SLOWING_IF_PRESSURE_DRIVEN = 5  # more iterations, and more steps as tanks empty


def build_problem(recipe: Recipe) -> "Problem":
    """Read and cross-check everything, and report all that is wrong at once."""
    faults = Faults()
    eras = tuple(
        Era(era.first, load_study(recipe.inputs, era.scenario, era.overrides, faults))
        for era in recipe.eras
    )
    study = eras[-1].study
    try:
        name = study.spec.network
        network = read_network(name, study.inputs.files[name], study.inputs.code_page(name))
    except InputError as error:
        raise InputError(*dict.fromkeys([*faults.problems, *error.problems])) from None
    if any(answers_to_pressure(era.study.spec) for era in eras):
        network = as_pressure_dependent(network)
    assets = [read_assets(era.study, network, faults) for era in eras]
    leaks = [
        leaks_of(era.study, network, of_era, faults)
        for era, of_era in zip(eras, assets, strict=True)
    ]
    cases = [
        _all_cases(era.study, network, of_era, faults)
        for era, of_era in zip(eras, assets, strict=True)
    ]
    offers_of(study, network, faults)
    doubts = cross_check(study, network, assets[-1], faults)
    faults.raise_if_any()
    notices = (*network.translation.notices, *study.notices, *assets[-1].notices, *doubts)
    notices += tuple(notices_of_leaks(study, network, leaks[-1]))
    assets = [
        replace(of_era, leaks=own and _spread(own, recipe, era, network, of_era, own_cases))
        for era, of_era, own, own_cases in zip(eras, assets, leaks, cases, strict=True)
    ]
    future = drawn_future(Future(eras), recipe.draw) if recipe.draw else Future(eras)
    bare = Problem(
        replace(recipe, fitted=()), EquippedNetwork(network), future, assets, cases, notices
    )
    return bare.equipped(recipe.fitted, recipe.fitted_in)


def _spread(
    leaks: Leaks, recipe: Recipe, era: Era, network: Network, assets: Assets, cases: list[Case]
) -> Leaks:
    """With the losses that an era gives, in the first year's ordinary run with no works."""
    keys = era.study.spec.leakage
    if not (keys.share or keys.zones or keys.per_km):
        return leaks
    future = Future((era._replace(first=0),))
    problem = Problem(recipe, EquippedNetwork(network), future, [assets], [cases], ())
    case = problem.ordinary_run(0)
    solver = Solver(network, held_tanks=source_tanks(network) if case.holds_sources else None)
    pipework = problem.pipework((), 0)
    pipework.diameter_mm[assets.is_new] = era.study.catalog[-1].diameter_mm

    def run(trial: Leaks) -> Flows:
        grown = trial.by_link(len(network.link_ids)) * problem.fold.leak_growth(0)
        leaky = replace(pipework, leaks=grown, leak_law=trial.law)
        return Flows.of_run(solver.run(leaky, problem.loading(0, case), case.seconds or 0), leaky)

    return with_spread(leaks, era.study, network, assets, run)


def _all_cases(
    study: Study, network: Network, assets: Assets, faults: Faults, standby: Set[str] = frozenset()
) -> list[Case]:
    """Those of the conditions, and then those of the hydrants."""
    cases = cases_of(study, network, faults, standby)
    if study.spec.storage is not None and cases:
        case_during(study.spec.storage.during, cases, study.place("storage", "during"), faults)
    return [*cases, *fire_cases(study, network, assets.hydrants, cases, faults)]


def _rebuild_problem(
    recipe: Recipe, added: Sequence[Addition], findings: dict[tuple[int, int], Any]
) -> "Problem":
    """The `findings` of the network with no works are by year and a case's position among all."""
    adopt_additions(added)
    problem = build_problem(recipe)
    cases = problem.bare.every_case
    problem.bare.no_works_findings.update({(t, cases[i]): one for (t, i), one in findings.items()})
    return problem


class Problem:
    """Nothing changes a problem once it is built. Years are counted from 0, as `t`.

    `study`, `spec`, `assets`, `source` and `laid_in` are those of the last era, and say what may
    be decided. Whatever judges a year asks for that year's, through the methods that take a `t`.

    With equipment it is another problem, on another `network`, in which the pipes keep their
    positions. `bare` is the one without.
    """

    def __init__(
        self,
        recipe: Recipe,
        fitted: EquippedNetwork,
        future: Future,
        assets: Sequence[Assets],
        cases: Sequence[list[Case]],
        notices: Sequence[str],
        bare: "Problem | None" = None,
        no_works_findings: dict[tuple[int, Case], Any] | None = None,
    ) -> None:
        self.recipe = recipe
        self.fitted = fitted
        self.network = network = fitted.network
        self._bare = bare
        # The evaluator's memo, which problems with the same network and future share.
        self.no_works_findings = {} if no_works_findings is None else no_works_findings
        self.future = future
        self.notices = tuple(notices)
        self.years = future.years
        self.start_year = future.start_year
        self.study: Study = future.study
        self.spec: Spec = future.study.spec
        self.units = self.spec.results.unit_system  # in which its results are told
        self.assets = assets[-1]
        self._assets_by_era = assets
        self._cases_by_era = cases
        self._era_of_year = [future.era_at(t) for t in range(self.years + 1)]
        self._source_by_era = [_pumped_source(era.study.spec, network) for era in future.eras]
        self.source = self._source_by_era[-1]
        self._laid_in_by_era = self._years_of_laying()
        self.laid_in = self._laid_in_by_era[-1]
        self.fold = Fold(
            network,
            future,
            assets,
            self._laid_in_by_era,
            fitted.new_mains(),
            fitted.repaired_leaks(),
            recipe.draw.roughness if recipe.draw else (),
        )
        self.pipework = self.fold.pipework
        self.with_other_works = self.fold.with_other_works
        self.others: dict[str, Problem] = {}  # the other futures of a `JointProblem`
        self.peak_hour = peak_hour(network)
        self.own_run = _own_run_among(cases[-1], network)
        self._cases_by_year = [self._cases_in(t) for t in range(self.years + 1)]
        self.loading = lru_cache(_CASES_KEPT)(self._loading)
        self.limits = lru_cache(_CASES_KEPT)(self._limits)
        self._limits_in_fires: dict[tuple[int, Case | None], CaseLimits] = {}

    def __reduce__(self) -> tuple[object, ...]:
        position = {case: i for i, case in enumerate(self.bare.every_case)}
        known = self.bare.no_works_findings.items()
        findings = {(t, position[case]): one for (t, case), one in known if case in position}
        return _rebuild_problem, (self.recipe, additions(), findings)

    def drawn(self, draw: Draw) -> "Problem":
        """The same network and tables in a sampled future. This problem must be in none."""
        return Problem(
            replace(self.recipe, draw=draw),
            self.fitted,
            drawn_future(self.future, draw),
            self._assets_by_era,
            self._cases_by_era,
            self.notices,
        )

    @property
    def objective(self) -> Objective:
        """What makes one plan better than another."""
        return OBJECTIVES[self.spec.objective]

    @property
    def own(self) -> "Problem":
        """The problem without any `others`."""
        return self

    def in_future(self, future: str | None) -> "Problem":
        """The problem of one of the other futures; with None, this one."""
        return self if future is None else self.others[future]

    def as_of(self, t: int) -> "Problem":
        """The problem without the eras that begin after year t."""
        known = self._era_of_year[t] + 1
        if known == len(self.future.eras):
            return self
        return Problem(
            replace(self.recipe, eras=self.recipe.eras[:known]),
            self.fitted,
            Future(self.future.eras[:known]),
            self._assets_by_era[:known],
            self._cases_by_era[:known],
            self.notices,
        )

    def with_recipe(self, recipe: Recipe) -> "Problem":
        """This problem, under a recipe that names the same study and eras."""
        return Problem(
            recipe,
            self.fitted,
            self.future,
            self._assets_by_era,
            self._cases_by_era,
            self.notices,
            self._bare,
            self.no_works_findings,
        )

    @property
    def bare(self) -> "Problem":
        """This problem with no equipment."""
        return self._bare or self

    def equipped(self, works: tuple[Work, ...], t: int) -> "Problem":
        """The bare problem with this equipment in service throughout, as it is set in year t."""
        bare = self.bare
        recipe = replace(self.recipe, fitted=works, fitted_in=t)
        if not works:
            return self if self is bare else bare.with_recipe(recipe)
        longest = max(case.latest_end for case in (bare.own_run, *bare.cases(t)))
        hours = tariff_hours(self.future.tariffs[t].windows, longest)
        fitted = fitted_with(bare.network, works, hours, self.study.catalog[-1].roughness)
        assets = [assets_in(fitted, bare.network, one) for one in bare._assets_by_era]
        cases = []
        for era, of_era in zip(self.future.eras, assets, strict=True):
            standby = fitted.standby_pumps(era.study.spec.stations)
            cases.append(_all_cases(era.study, fitted.network, of_era, Faults(), standby))
        return Problem(recipe, fitted, self.future, assets, cases, self.notices, bare)

    @cached_property
    def offers(self) -> list[Offer]:
        """The equipment that the last era's study allows."""
        offers = offers_of(self.study, self.bare.network, Faults())
        return [offer for offer in offers if offer.action not in self.recipe.withheld]

    def offers_at(self, site: str, action: str | None = None) -> list[Offer]:
        """The offers that a site can take up: all, or those of one action."""
        offers = offers_at(self.offers, site, self.study, self.network)
        return [offer for offer in offers if action in (None, offer.action)]

    def has_asset(self, name: str) -> bool:
        """Whether that is a link, or a site at which equipment is on offer."""
        return name in self.network.link_number or bool(self.offers_at(name))

    def for_pipes(self) -> "Problem":
        """The problem without the limits that no pipe bears on."""
        if not self.spec.has_zone_limits:
            return self
        return self.with_recipe(replace(self.recipe, pipes_only=True))

    def for_search(self) -> "Problem":
        """This problem with `cap_timesteps`. It is the same object if it has no runs."""
        return self.with_recipe(replace(self.recipe, cap_timesteps=True)) if self.has_runs else self

    def cases(self, t: int) -> list[Case]:
        """The snapshots and runs in which year t's limits must hold."""
        return self._cases_by_year[t]

    @property
    def every_case(self) -> list[Case]:
        """Those of all eras."""
        return [case for cases in self._cases_by_era for case in cases]

    def case_named(self, name: str) -> Case:
        """The latest of that name or, if there is none, the network's own run."""
        return self._cases_by_name.get(name, self.own_run)

    @cached_property
    def _cases_by_name(self) -> dict[str, Case]:
        return {case.name: case for case in self.every_case}

    def ordinary_run(self, t: int) -> Case:
        """The run that year t's energy comes from: the first with no incident, or else its own."""
        runs = (case for case in self.own.cases(t) if case.is_run and case.is_ordinary)
        return next(runs, self.own_run)

    @cached_property
    def has_runs(self) -> bool:
        """Whether the limits must hold over time in any year."""
        return any(case.is_run for cases in self._cases_by_year for case in cases)

    @cached_property
    def solve_cost(self) -> float:
        """The link-solves that the dearest case of any year costs; see `effort`."""
        network = self.network
        seconds = max(
            (case.seconds or 0) * max(len(case.starts), 1)
            for cases in self._cases_by_year
            for case in cases
        )
        solves = solves_in_run(seconds / network.hydraulic_step, len(network.tanks))
        slowing = _SLOWING_IF_PRESSURE_DRIVEN if self.spec.demand.pressure_driven else 1
        return slowing * solves * len(network.link_ids)

    def case_weight(self, t: int) -> float:
        """The solves that year t takes. An incident costs its share of its run, and a bit more."""
        return sum(
            (_INCIDENT_OVERHEAD + (case.seconds or 0) / (case.during.seconds or 1))
            * max(len(case.starts), 1)
            if case.during
            else 1.0
            for case in self.cases(t)
        )

    def assets_at(self, t: int) -> Assets:
        """What the tables say in year t."""
        return self._assets_by_era[self._era_of_year[t]]

    def source_at(self, t: int) -> int | None:
        """The reservoir whose head is a decision in year t, if there is one."""
        return self._source_by_era[self._era_of_year[t]]

    def awaits_new_pipes(self, t: int) -> bool:
        """Whether some new pipe is yet to be laid after year t."""
        return bool((self._laid_in_by_era[self._era_of_year[t]] > t).any())

    def age_at(self, t: int) -> Floats:
        """The age of each pipe of the network file. With no `install_year`, from the base year."""
        return self._age_at_start_by_era[self._era_of_year[t]] + t

    @cached_property
    def bursting(self) -> Bursting:
        """The rates of bursts, and what they cut off."""
        return Bursting(self)

    @cached_property
    def digging(self) -> Digging:
        """A work pays the `cost_per_work` of the year in which it is ordered."""
        years = range(self.years + 1)
        ordered_under = (self.future.spec_at(max(self.order_year(t), 0)) for t in years)
        return Digging(
            self.network,
            {self.start_year + t: self.assets_at(t).streets for t in years},
            [spec.pipes.cost_per_work for spec in ordered_under],
            self.future.price_factors.tolist(),
            [other.digging for other in self.others.values()],
        )

    @cached_property
    def has_practice(self) -> bool:
        """Whether any era has rules of practice."""
        return any(era.study.spec.practice.has_rules for era in self.future.eras)

    @cached_property
    def practice(self) -> Practice:
        """The rules of practice, on the network with no equipment."""
        bare = self.bare
        if bare is not self:
            return bare.practice
        return Practice(self.network, self.future, self.assets.is_new, self.digging)

    @property
    def carbon_cap(self) -> float | None:
        """The kg that a search must keep a plan under, if any."""
        return None if self.recipe.for_service_only else self.spec.limits.max_carbon

    def carbon_price(self, t: int) -> float:
        """What a kg costs in year t, with any shadow price of a cap."""
        shadow = self.recipe.carbon_shadow_price / float(self.future.discount[t])
        return self.future.carbon_price(t) + shadow

    @cached_property
    def counts_carbon(self) -> bool:
        """Whether any era says what anything emits."""
        return any(counts_carbon(era.study) for era in self.future.eras)

    def counts_carbon_in(self, t: int) -> bool:
        """Whether that year's does. A branch may begin to."""
        return counts_carbon(self.future.eras[self.future.era_at(t)].study)

    @cached_property
    def has_leaks(self) -> bool:
        """Whether any pipe leaks in any era."""
        return any(assets.leaks for assets in self._assets_by_era)

    def follows_water(self, t: int) -> bool:
        """Whether year t has leaks, or customers who may go short."""
        return bool(self.assets_at(t).leaks or self.demand_law(t))

    def demand_law(self, t: int) -> DemandLaw | None:
        """That by which customers take less at low pressure in year t, if they do."""
        return demand_law_of(self.future.spec_at(t), self.network)

    @cached_property
    def timetabled_tanks(self) -> Bools:
        """The tanks that are filled by the clock, so that nothing answers if they run low."""
        links = [self.network.link_number[name] for name in self.fitted.timetables]
        return tanks_filled_by(self.network, np.array(links, dtype=int))

    def ordinary_loading(self, t: int) -> Loading:
        """The year's demands with no condition applied."""
        return self.loading(t, self.peak_hour)

    def lead_time(self, t: int) -> int:
        """The years that an order placed in year t takes to come into service."""
        return self.future.spec_at(t).horizon.lead_time

    def earliest_delivery(self, decided: int) -> int:
        """The first year in which a work can be in service, if it is decided on in that year."""
        return min(t + self.lead_time(t) for t in range(decided, max(self.years, decided) + 1))

    def first_open_year(self, decided: int) -> int:
        """Before it, works are built or on order by the year `decided`. In year 0 none are."""
        return self.earliest_delivery(decided) if decided else 0

    def in_year(self, t: int) -> str:
        """Such as " in 2035", to end a phrase; or "" in a study of no years."""
        return f" in {self.year_name(t)}" if self.years else ""

    def year_name(self, t: int) -> str:
        """Such as "2035"; or "year 8", in a study that has no start year."""
        year = self.start_year + t
        return str(year) if year > LAST_COUNTED_YEAR else f"year {year}"

    def order_year(self, due: int) -> int:
        """The last year in which to order a work, which is negative if year 0 is too late."""
        in_time = (t for t in range(due, -1, -1) if t + self.lead_time(t) <= due)
        return next(in_time, due - self.lead_time(0))

    @cached_property
    def forbidden(self) -> Bools:
        """The links on which the planner allows no further work."""
        return np.isin(self.network.link_ids, list(self.recipe.forbidden))

    @cached_property
    def pipe_pins(self) -> dict[str, Pin]:
        """The pins that give a pipe of the network an item of the catalog."""
        pipes = set(compress(self.network.link_ids, self.network.is_pipe))
        machines = {machine.name for machine in self.study.equipment}
        return {
            name: pin
            for name, pin in self.recipe.pins.items()
            if name in pipes
            and (pin.action not in EQUIPMENT_KINDS if pin.action else pin.item not in machines)
        }

    @cached_property
    def equipment_pins(self) -> dict[str, Pin]:
        """The other pins. For a valve's or a pump's settings, the item is the setting."""
        return {name: pin for name, pin in self.recipe.pins.items() if name not in self.pipe_pins}

    @cached_property
    def pinned(self) -> Bools:
        """The links for which the planner has chosen an item."""
        return np.isin(self.network.link_ids, list(self.pipe_pins))

    @cached_property
    def stationary(self) -> bool:
        """Whether, without works, every year is hydraulically the same."""
        demand = self.spec.demand
        rates = (demand, *demand.zones.values(), *demand.categories.values())
        grows = any(rate.growth or rate.factors for rate in rates)
        changes = grows or demand.developments or self.fold.anything_ages or self.laid_in.any()
        leaks_grow = self.has_leaks and self.spec.leakage.growth
        same_cases = all(len(cases) == len(self.cases(0)) for cases in self._cases_by_year)
        return not (changes or leaks_grow) and same_cases and len(self.future.eras) == 1

    @cached_property
    def allows_parallel(self) -> Bools:
        """The pipes that may have a parallel main in some era.

        One beside a check valve, or beside a pipe that is shut or controlled, would bypass it.
        """
        network = self.network
        actions = {action for era in self.future.eras for action in era.study.spec.pipes.actions}
        allowed = any(WORK_KINDS[action].effect is Effect.PARALLEL_MAIN for action in actions)
        existing = np.any([assets.is_existing for assets in self._assets_by_era], axis=0)
        plain = (network.link_kind == LinkKind.PIPE) & ~network.closed & ~network.controlled
        return existing & plain & allowed

    @cached_property
    def _age_at_start_by_era(self) -> list[Floats]:
        ages = (self.start_year - assets.install_year for assets in self._assets_by_era)
        base_year = self.spec.horizon.base_year
        unknown = 0 if base_year is None else self.start_year - base_year
        return [np.maximum(np.nan_to_num(age, nan=unknown), 0) for age in ages]

    def _years_of_laying(self) -> list[Ints]:
        """By era, each new pipe's year: 0, unless its `install_year` lies within the horizon."""
        by_era: list[Ints] = []
        for era, assets in zip(self.future.eras, self._assets_by_era, strict=True):
            t = np.nan_to_num(assets.install_year - self.start_year)
            within_horizon = (t > 0) & (t <= era.study.spec.horizon.years)
            laid_in = np.where(assets.is_new & within_horizon, t, 0).astype(int)
            if by_era:
                # A fork can bring a pipe that is yet to come forward only as far as it can be had.
                soonest = np.minimum(by_era[-1], self.earliest_delivery(era.first))
                yet_to_come = assets.is_new & (by_era[-1] >= era.first)
                laid_in = np.where(yet_to_come, np.maximum(laid_in, soonest), laid_in)
            by_era.append(laid_in)
        return by_era

    def _cases_in(self, t: int) -> list[Case]:
        """Those of the year's era, and last any run that `limits.extended_period` asks for."""
        cases = self._cases_by_era[self._era_of_year[t]]
        if (seen := self.recipe.hydrants_seen) is not None:
            names = self.network.node_ids
            cases = [case for case in cases if case.hydrant is None or names[case.hydrant] in seen]
        if self.recipe.snapshots_only:
            return [self.peak_hour if case.holds_sources else case for case in cases]
        is_asked = self.start_year + t in self.future.spec_at(t).limits.extended_period
        if is_asked and not any(case.holds_sources for case in cases):
            return [*cases, self.own_run]
        return cases

    def _loading(self, t: int, case: Case) -> Loading:
        """The demands of a case in year t."""
        if case.background is not None and case.hydrant is not None:
            return with_fire(self.loading(t, case.background), case.hydrant, case.fire_flow)
        grown_to = 0 if self.recipe.has_todays_demand else t
        return loading_of(self.network, self.future, self.assets_at(t), case, t, grown_to)

    def _limits(self, t: int, case: Case) -> CaseLimits:
        """The limits of a case in year t."""
        if case.hydrant is None:
            limits = self._limits_of_condition(t, case)
        else:
            residual = case.condition.min_pressure or 0.0
            limits = self._limits_in_fire(t, case).with_hydrant(case.hydrant, residual)
        return limits.eased(self.recipe.given_up.get((t, case.name), {}), self.network)

    def _limits_in_fire(self, t: int, fire: Case) -> CaseLimits:
        """Those that all hydrants share. A node's own least pressure holds if it is the lower."""
        assert fire.background is not None, "it is a case of [fire]"
        if (t, fire.background) not in self._limits_in_fires:
            unlit = replace(fire, extra=fire.background.extra, hydrant=None)
            limits = self._limits_of_condition(t, unlit)
            own_least = self.assets_at(t).min_pressure[limits.low_nodes]
            self._limits_in_fires[t, fire.background] = limits.of_least_pressure_alone(own_least)
        return self._limits_in_fires[t, fire.background]

    def _limits_of_condition(self, t: int, case: Case) -> CaseLimits:
        network = self.network
        study = self.future.eras[self._era_of_year[t]].study
        assets = self.assets_at(t)
        checked = network.is_junction & ~assets.exempt & ~assets.is_added
        throughout = checked
        if study.spec.limits.pressure_at == "demand":
            steady = self._discharging.copy()
            steady[[node for node, flow in self.loading(t, case).extra.items() if flow > 0]] = True
            drawing = drawing_nodes(network, self.own_run if case.static else case)
            checked = checked & (drawing.ever | steady)
            throughout = drawing.always | steady
        limits = CaseLimits.of(study, network, assets, case, checked)
        if case.is_run:
            part_time = np.flatnonzero(checked & ~throughout)
            is_usual = case.demand_factor <= self.ordinary_run(t).demand_factor
            limits = replace(
                limits,
                part_time=part_time,
                tanks=TankLimits.of(network, assets, case, self.timetabled_tanks, is_usual),
            )
        least_resilience = study.spec.limits.min_resilience
        if least_resilience is not None and self._is_held_to_resilience(t, case):
            limits = limits.with_resilience(least_resilience, len(network.node_ids))
        return limits

    def _is_held_to_resilience(self, t: int, case: Case) -> bool:
        """The first case is, once works can be in service and all new pipes are laid."""
        is_too_soon = t < self.earliest_delivery(0) or self.awaits_new_pipes(t)
        return case.name == self.cases(t)[0].name and (t == self.years or not is_too_soon)

    @cached_property
    def _discharging(self) -> Bools:
        widest_item = self.future.eras[0].study.catalog[-1]
        return discharging(self.network, self._assets_by_era[0], widest_item.diameter_mm)


def _own_run_among(cases: Sequence[Case], network: Network) -> Case:
    """Under a name that none of the study's own conditions has."""
    is_taken = any(case.family == OWN_RUN and not case.holds_sources for case in cases)
    return own_run(network, f"the network's {OWN_RUN}" if is_taken else OWN_RUN)


def _pumped_source(spec: Spec, network: Network) -> int | None:
    return network.node_number[spec.source.reservoir] if spec.source else None
