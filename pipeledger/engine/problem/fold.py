"""The network of a year, as a fold of works and ageing in order of time."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.problem.assets import Assets
from pipeledger.engine.problem.standing import Segment, Standing
from pipeledger.engine.problem.work_kinds import WORK_KINDS
from pipeledger.engine.problem.works import Work, by_asset, on_pipes
from pipeledger.network.model import Network
from pipeledger.network.state import Pipework, Section
from pipeledger.scenarios.ageing import aged, tabulated
from pipeledger.scenarios.future import Future
from pipeledger.scenarios.materials import law_for
from pipeledger.store.terms import WorkStatus

# A pipe that is not there is closed, but EPANET still wants it to have a sensible bore.
ABSENT_DIAMETER_MM = 100.0
_YEARS_KEPT = 128
_PIPE_HISTORIES_KEPT = 50_000


class _PipeInYear(NamedTuple):
    """One link's entries in a `Pipework`."""

    sections: tuple[Section, ...]
    parallel: Section | None
    rating: float
    omitted: bool
    leaks_left: tuple[float, float, float]  # the share of each column of its leaks


class Fold:
    """Gives the pipework of any year under any works.

    `assets` and `laid_in` have an entry for each era of the future. Each year is made from the
    eras up to its own, so what a branch assumes from its fork on cannot reach back before it.
    The leaks that are `repaired` are gone in every year, as all equipment is there in every year.
    """

    def __init__(
        self,
        network: Network,
        future: Future,
        assets: Sequence[Assets],
        laid_in: Sequence[Ints],
        new_mains: Mapping[int, Work],
        repaired: Sequence[str],
        roughness_factors: Sequence[float] = (),
    ) -> None:
        self._roughness_factors = roughness_factors
        self._repaired = repaired
        self.network = network
        self.future = future
        self._assets = assets
        self._laid_in = laid_in
        self._new_mains = new_mains
        # A search asks for the same few pipes and years again and again.
        self.standing = lru_cache(_PIPE_HISTORIES_KEPT)(self._standing)
        self.roughness_of_surface = lru_cache(_PIPE_HISTORIES_KEPT)(self._roughness_of_surface)
        self._pipe_in_year = lru_cache(_PIPE_HISTORIES_KEPT)(self._aged_pipe)
        self._untouched = lru_cache(_YEARS_KEPT)(self._untouched_pipework)

    def pipework(self, works: Iterable[Work], t: int) -> Pipework:
        """The network in year t, with those of the works on its pipes that are built by then."""
        pipework = self._untouched(t).copy()
        for pipe, built in by_asset(work for work in on_pipes(works) if work.t <= t).items():
            self._put(pipework, pipe, built, t)
        return pipework

    def with_other_works(
        self, pipework: Pipework, pipe: int, works: Iterable[Work], t: int
    ) -> Pipework:
        """A copy of year t's network, in which one pipe has these works and no others."""
        pipework = pipework.copy()
        pipework.sections.pop(pipe, None)
        for name, untouched in vars(self._untouched(t)).items():
            if isinstance(untouched, np.ndarray):
                getattr(pipework, name)[pipe] = untouched[pipe]
        built = by_asset(work for work in works if work.t <= t).get(pipe)
        if built:
            self._put(pipework, pipe, built, t)
        return pipework

    @cached_property
    def anything_ages(self) -> bool:
        """Whether any material roughens in any era."""
        laws = (law for era in self.future.eras for law in era.study.spec.ageing.values())
        return any(law.model != "none" for law in laws)

    def material_ages(self, material: str | None) -> bool:
        """Whether this material roughens in any era."""
        laws = (law_for(era.study.spec.ageing, material) for era in self.future.eras)
        return any(law is not None and law.model != "none" for law in laws)

    def _standing(self, pipe: int, works: tuple[Work, ...]) -> Standing:
        """What stands after one pipe's works, which must be in order of year."""
        network = self.network
        standing = Standing.untouched(float(network.length[pipe]), float(network.diameter_mm[pipe]))
        for work in works:
            standing = WORK_KINDS[work.action].apply(standing, work)
        return standing

    def _roughness_of_surface(
        self, roughness: float, diameter_mm: float, material: str | None, built: int, t: int
    ) -> float:
        """The roughness in year t of a surface that was new in the year `built`."""
        value = np.array(roughness)
        for spec, start, end in self.future.spans(built, t):
            law = law_for(spec.ageing, material)
            value = aged(law, self.network.formula, value, np.array(diameter_mm), end - start)
        return float(value)

    def _put(self, pipework: Pipework, pipe: int, works: tuple[Work, ...], t: int) -> None:
        sections, parallel, rating, omitted, leaks_left = self._pipe_in_year(pipe, works, t)
        if pipework.leaks is not None:
            pipework.leaks[pipe] *= leaks_left
        pipework.absent[pipe] = omitted
        pipework.rating[pipe] = rating
        if omitted:
            pipework.diameter_mm[pipe] = max(pipework.diameter_mm[pipe], ABSENT_DIAMETER_MM)
        else:
            pipework.diameter_mm[pipe] = sections[0].diameter_mm
            pipework.roughness[pipe] = sections[0].roughness
            if len(sections) > 1:
                pipework.sections[pipe] = sections
        if parallel is not None:
            pipework.parallel_mm[pipe] = parallel.diameter_mm
            pipework.parallel_roughness[pipe] = parallel.roughness

    def _aged_pipe(self, pipe: int, works: tuple[Work, ...], t: int) -> _PipeInYear:
        standing = self.standing(pipe, works)
        length = float(self.network.length[pipe])
        sections = tuple(
            Section(segment.length / length, segment.diameter_mm, self._roughness(pipe, segment, t))
            for segment in standing.segments
        )
        ratings = [segment.laid_by.rating for segment in standing.segments if segment.laid_by]
        parallel = None
        if main := standing.parallel:
            segment = Segment(main.length, main.diameter_mm, laid_by=main, surfaced_by=main)
            parallel = Section(1.0, main.diameter_mm, self._roughness(pipe, segment, t))
            ratings.append(main.rating)
        rating = min(ratings, default=np.inf)
        return _PipeInYear(sections, parallel, rating, standing.omitted, _leaks_left(standing))

    def _roughness(self, pipe: int, segment: Segment, t: int) -> float:
        work = segment.surfaced_by
        if work is None:
            return float(self._untouched(t).roughness[pipe])
        return self.roughness_of_surface(
            work.roughness, segment.diameter_mm, work.material, work.t, t
        )

    def _untouched_pipework(self, t: int) -> Pipework:
        """The network in year t with no works: aged era by era, and less the pipes yet to come."""
        network = self.network
        roughness = self._first_roughness.copy()
        for spec, start, end in self.future.spans(0, t) if self.anything_ages else ():
            assets = self._assets[self.future.era_at(start)]
            for index, material in enumerate(assets.materials):
                pipes = (assets.material == index) & network.is_pipe
                law = law_for(spec.ageing, material)
                roughness[pipes] = aged(
                    law, network.formula, roughness[pipes], network.diameter_mm[pipes], end - start
                )
        pipework = Pipework.of(network, roughness, self.future.spec_at(t).pipes.loss_factor)
        pipework.absent = self._laid_in[self.future.era_at(t)] > t
        pipework.diameter_mm[pipework.absent] = ABSENT_DIAMETER_MM
        for pipe, main in self._new_mains.items():
            surface = (main.roughness, main.diameter_mm, main.material)
            pipework.roughness[pipe] = self.roughness_of_surface(*surface, main.t, t)
            pipework.rating[pipe] = main.rating
        if leaks := self._assets[self.future.era_at(t)].leaks:
            pipework.leak_law = leaks.law
            pipework.leaks = leaks.by_link(len(network.link_ids), self._repaired)
            pipework.leaks *= self.leak_growth(t)
            pipework.leaks[pipework.absent] = 0.0
        return pipework

    def leak_growth(self, t: int) -> Floats:
        """Of each column of a pipework's leaks. The study's own grow from its base year."""
        first = self.future.spec_at(0)
        base_year = first.horizon.base_year
        years_before = 0 if base_year is None else max(self.future.start_year - base_year, 0)
        so_far = (1 + first.leakage.growth) ** years_before
        return np.array([so_far, so_far, 1.0]) * float(self.future.leak_growth[t])

    @cached_property
    def _first_roughness(self) -> Floats:
        """Year 0's roughness: the file's, aged from `install_year` where a law asks for that."""
        network = self.network
        assets = self._assets[0]
        roughness = network.roughness.copy()
        age = self.future.start_year - assets.install_year
        for index, material in enumerate(assets.materials):
            law = law_for(self.future.spec_at(0).ageing, material)
            if law is None or not law.from_install_year:
                continue
            pipes = (assets.material == index) & network.is_pipe & ~assets.is_new & (age >= 0)
            if law.model == "table":
                roughness[pipes] = tabulated(law.table, age[pipes])
            else:
                roughness[pipes] = aged(
                    law, network.formula, roughness[pipes], network.diameter_mm[pipes], age[pipes]
                )
        roughness[: len(self._roughness_factors)] *= self._roughness_factors
        return roughness


def _leaks_left(standing: Standing) -> tuple[float, float, float]:
    """New pipe and lining end them by length. The file's own already show a work that is past."""
    if standing.omitted:
        return 0.0, 0.0, 0.0
    lengths = [segment.length for segment in standing.segments]
    works = [segment.surfaced_by for segment in standing.segments]
    old = sum(compress(lengths, (work is None for work in works)))
    past = sum(compress(lengths, (work and work.status == WorkStatus.PAST for work in works)))
    whole = sum(lengths) or 1.0
    return old / whole, old / whole, (old + past) / whole
