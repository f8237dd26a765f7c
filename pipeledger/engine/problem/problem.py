"""The problem that every method solves: a network, its future, and what may be done to it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.snapshot import CaseLimits
from pipeledger.engine.problem.assets import Assets, check_references, read_assets
from pipeledger.engine.problem.cases import Case, cases_of
from pipeledger.engine.problem.works import WHOLE_WITHIN_M, Work, by_pipe
from pipeledger.errors import Faults, InputError
from pipeledger.network.model import LinkKind, Network
from pipeledger.network.read import read_network
from pipeledger.network.solver import Solver
from pipeledger.network.state import Loading, Pipework, Section
from pipeledger.scenarios.ageing import LINED, aged, law_for, tabulated
from pipeledger.scenarios.future import Era, Future
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.schema import Condition, Spec
from pipeledger.scenarios.study import Study, load_study
from pipeledger.store.events import EraRecord
from pipeledger.store.terms import Action


class Pin(NamedTuple):
    item: str
    t: int | None = None


@dataclass(frozen=True)
class Recipe:
    """All that it takes to build a `Problem` again, in another process or from the ledger."""

    inputs: Inputs
    eras: tuple[EraRecord, ...]
    forbidden: frozenset[str] = frozenset()
    pins: dict[str, Pin] = field(default_factory=dict)


def build_problem(recipe: Recipe) -> "Problem":
    """Read and cross-check everything, and report all that is wrong at once."""
    faults = Faults()
    eras = tuple(
        Era(e.first, load_study(recipe.inputs, e.scenario, e.overrides, faults))
        for e in recipe.eras
    )
    study = eras[-1].study
    try:
        network = read_network(study.spec.network, recipe.inputs.files[study.spec.network])
    except InputError as error:
        raise InputError(*dict.fromkeys([*faults.problems, *error.problems])) from None
    assets = [read_assets(era.study, network, faults) for era in eras]
    cases = [cases_of(era.study, network, faults) for era in eras]
    notices = [
        *network.translation.notices,
        *study.notices,
        *check_references(study, network, assets[-1], faults),
    ]
    faults.raise_if_any()
    return Problem(recipe, network, Future(eras), assets, cases, notices)


class Problem:
    def __init__(
        self,
        recipe: Recipe,
        network: Network,
        future: Future,
        assets: Sequence[Assets],
        cases: Sequence[list[Case]],
        notices: list[str],
    ) -> None:
        self.recipe, self.network, self.future, self.notices = recipe, network, future, notices
        self.study: Study = future.study
        self.spec: Spec = future.study.spec
        self.assets = assets[-1]
        self.years, self.start_year = future.years, future.start_year
        self._assets, self._cases = assets, cases
        self.source = network.node_number[self.spec.source.reservoir] if self.spec.source else None
        self.ordinary_case = Case(
            "ordinary", "ordinary", Condition(), network.peak_time, {}, (), {}
        )
        self.loading = lru_cache(256)(self._loading)
        self.limits = lru_cache(256)(self._limits)
        self._untouched = lru_cache(128)(self._untouched_pipework)
        self.laid_roughness = lru_cache(50_000)(self._roughness_of_laid)

    def __reduce__(self) -> tuple[object, ...]:
        return build_problem, (self.recipe,)

    def under(self, future: Future) -> "Problem":
        """The same network and tables in a future whose rates differ."""
        return Problem(self.recipe, self.network, future, self._assets, self._cases, self.notices)

    def cases(self, t: int) -> list[Case]:
        return self._cases[self.future.era_at(t)]

    @cached_property
    def ages(self) -> bool:
        return any(
            law.model != "none"
            for era in self.future.eras
            for law in era.study.spec.ageing.values()
        )

    @cached_property
    def stationary(self) -> bool:
        """Without works, every year is hydraulically the same."""
        demand = self.spec.demand
        grows = (
            any(g.growth or g.factors for g in (demand, *demand.zones.values()))
            or demand.developments
        )
        return not (grows or self.ages or len(self.future.eras) > 1 or self.laid_in.any())

    @cached_property
    def laid_in(self) -> Ints:
        """The year in which each new pipe is laid: the first, unless its install_year lies within the horizon."""
        t = np.nan_to_num(self.assets.install_year - self.start_year)
        return np.where(self.assets.is_new & (t > 0) & (t <= self.years), t, 0).astype(int)

    @cached_property
    def allows_parallel(self) -> Bools:
        """A parallel main beside a check valve, or a pipe that is shut or controlled, would bypass it."""
        network = self.network
        allowed = any(Action.PARALLEL in era.study.spec.pipes.actions for era in self.future.eras)
        existing = np.any([assets.is_existing for assets in self._assets], axis=0)
        return (
            existing
            & allowed
            & (network.link_kind == LinkKind.PIPE)
            & ~network.closed
            & ~network.controlled
        )

    @cached_property
    def age_at_start(self) -> Floats:
        return np.maximum(np.nan_to_num(self.start_year - self.assets.install_year), 0)

    def pipework(self, works: Iterable[Work], t: int) -> Pipework:
        """The network in year t. Of the works on a pipe's own line, those of the latest year stand."""
        pipework = self._untouched(t).copy()
        for pipe, built in by_pipe(work for work in works if work.t <= t).items():
            self._lay(pipework, pipe, built, t)
        return pipework

    def relaid(self, pipework: Pipework, pipe: int, works: Iterable[Work], t: int) -> Pipework:
        """A copy of year t's network, with other works on one pipe."""
        pipework, untouched = pipework.copy(), self._untouched(t)
        pipework.sections.pop(pipe, None)
        for name, values in vars(untouched).items():
            if isinstance(values, np.ndarray):
                getattr(pipework, name)[pipe] = values[pipe]
        self._lay(pipework, pipe, by_pipe(work for work in works if work.t <= t).get(pipe, ()), t)
        return pipework

    def aged(
        self, roughness: Floats, diameter_mm: Floats, material: str | None, start: int, end: int
    ) -> Floats:
        for spec, a, b in self.future.spans(start, end):
            roughness = aged(
                law_for(spec.ageing, material), self.network.formula, roughness, diameter_mm, b - a
            )
        return roughness

    def material_ages(self, material: str | None) -> bool:
        laws = (law_for(era.study.spec.ageing, material) for era in self.future.eras)
        return any(law is not None and law.model != "none" for law in laws)

    def _lay(self, pipework: Pipework, pipe: int, built: tuple[Work, ...], t: int) -> None:
        inline = [work for work in built if work.action != Action.PARALLEL]
        inline = [work for work in inline if work.t == inline[-1].t]
        if inline and inline[0].action == Action.OMIT:
            pipework.absent[pipe] = True
            pipework.diameter_mm[pipe] = max(pipework.diameter_mm[pipe], 100.0)
        elif inline:
            length = self.network.length[pipe]
            sections = [
                Section(w.length / length, w.diameter_mm, self._roughness(w, t)) for w in inline
            ]
            if (rest := length - sum(work.length for work in inline)) > WHOLE_WITHIN_M:
                sections.append(
                    Section(rest / length, pipework.diameter_mm[pipe], pipework.roughness[pipe])
                )
            _, pipework.diameter_mm[pipe], pipework.roughness[pipe] = sections[0]
            pipework.rating[pipe], pipework.absent[pipe] = (
                min(work.rating for work in inline),
                False,
            )
            if len(sections) > 1:
                pipework.sections[pipe] = tuple(sections)
        for work in built:
            if work.action == Action.PARALLEL:
                pipework.parallel_mm[pipe], pipework.parallel_roughness[pipe] = (
                    work.diameter_mm,
                    self._roughness(work, t),
                )
                pipework.rating[pipe] = min(pipework.rating[pipe], work.rating)

    def _roughness(self, work: Work, t: int) -> float:
        material = LINED if work.action == Action.LINE else work.material
        return (
            self.laid_roughness(work.roughness, work.diameter_mm, material, work.t, t)
            if self.ages
            else work.roughness
        )

    def _roughness_of_laid(
        self, roughness: float, diameter_mm: float, material: str | None, built: int, t: int
    ) -> float:
        return float(self.aged(np.array(roughness), np.array(diameter_mm), material, built, t))

    def _untouched_pipework(self, t: int) -> Pipework:
        network, assets = self.network, self.assets
        roughness = self._first_roughness.copy()
        for index, material in enumerate(assets.materials if self.ages else ()):
            pipes = (assets.material == index) & network.is_pipe
            roughness[pipes] = self.aged(
                roughness[pipes], network.diameter_mm[pipes], material, 0, t
            )
        pipework = Pipework.of(network, roughness, self.future.spec_at(t).pipes.loss_factor)
        pipework.absent = self.laid_in > t
        pipework.diameter_mm[pipework.absent] = 100.0
        return pipework

    @cached_property
    def _first_roughness(self) -> Floats:
        network, assets = self.network, self._assets[0]
        roughness, age = network.roughness.copy(), self.start_year - assets.install_year
        for index, material in enumerate(assets.materials):
            law = law_for(self.future.spec_at(0).ageing, material)
            if law and law.from_install_year:
                pipes = (assets.material == index) & network.is_pipe & ~assets.is_new & (age >= 0)
                if law.model == "table":
                    roughness[pipes] = tabulated(law.table, age[pipes])
                else:
                    roughness[pipes] = aged(
                        law,
                        network.formula,
                        roughness[pipes],
                        network.diameter_mm[pipes],
                        age[pipes],
                    )
        return roughness

    def ordinary_loading(self, t: int) -> Loading:
        """The year's demands with no condition applied."""
        return self.loading(t, self.ordinary_case)

    def _loading(self, t: int, case: Case) -> Loading:
        assets, factor = self._assets[self.future.era_at(t)], case.condition.demand_factor
        growth = np.array([self.future.demand_factor(zone, t) for zone in assets.zones])
        extra = dict(case.extra)
        for development in self.future.spec_at(t).demand.developments:
            node = self.network.node_number.get(development.node)
            if development.year <= self.start_year + t and node is not None:
                extra[node] = extra.get(node, 0.0) + development.flow / 1000 * factor
        return Loading(case.time, growth[assets.zone] * factor, extra, case.closed)

    def _limits(self, t: int, case: Case) -> CaseLimits:
        network, era = self.network, self.future.era_at(t)
        assets, spec, condition = self._assets[era], self.future.spec_at(t), case.condition
        checked = network.is_junction & ~assets.exempt
        if spec.limits.pressure_at == "demand":
            drawing = (network.demand_at(case.time) > 0) | self._discharging
            drawing[[node for node, flow in self.loading(t, case).extra.items() if flow > 0]] = True
            checked &= drawing
        low = np.where(np.isnan(assets.min_pressure), spec.limits.min_pressure, assets.min_pressure)
        if condition.min_pressure is not None:
            low[:] = condition.min_pressure
        low[list(case.node_min_pressure)] = list(case.node_min_pressure.values())
        usual_high = math.inf if spec.limits.max_pressure is None else spec.limits.max_pressure
        high = np.where(np.isnan(assets.max_pressure), usual_high, assets.max_pressure)
        rated = any(math.isfinite(item.pressure_class) for item in self.study.catalog)
        if case.static:
            nodes, none = np.flatnonzero(checked), np.zeros(0, dtype=int)
            return CaseLimits(
                none,
                low[none],
                nodes,
                np.full(len(nodes), spec.limits.max_static_pressure),
                rated=rated,
            )
        low_nodes, high_nodes = np.flatnonzero(checked), np.flatnonzero(checked & np.isfinite(high))
        return CaseLimits(
            low_nodes,
            low[low_nodes],
            high_nodes,
            high[high_nodes],
            condition.max_velocity or spec.limits.max_velocity or math.inf,
            condition.max_unit_headloss or spec.limits.max_unit_headloss or math.inf,
            rated,
            spec.pipes.loss_factor,
        )

    @cached_property
    def _discharging(self) -> Bools:
        """Emitters count as demand, unless they lie so high that they take water in even with no other demand."""
        network = self.network
        if not network.has_emitter.any():
            return network.has_emitter
        wide = Pipework.of(network, network.roughness)
        wide.diameter_mm[self.assets.is_new] = self.study.catalog[-1].diameter_mm
        solution = Solver(network).solve(
            wide, Loading(network.peak_time, np.full(len(network.node_ids), 1e-4)), True
        )
        return network.has_emitter & (solution.head > network.elevation)
