"""The expected cost of bursts: their repair, and the water that they cut off."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.cost_term import CostByOption, WorksCost
from pipeledger.engine.problem.limits import METRES_PER_KM
from pipeledger.engine.problem.option_prices import DatedChoice, OptionPrices
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.standing import Standing
from pipeledger.engine.problem.work_kinds import Effect
from pipeledger.engine.problem.works import Work, by_asset, equipment_by, on_pipes
from pipeledger.scenarios.ageing import burst_rate
from pipeledger.scenarios.schema import Bursts


class BurstGroup(NamedTuple):
    """The bursts that one law expects in a year, over some pipes that follow it.

    `cut_off_m3s` is the demand that one of them cuts off, on average.
    """

    law: Bursts
    expected: float
    cut_off_m3s: float = 0.0

    @property
    def cost_of_one(self) -> float:
        """The cost of one burst, as paid in its year."""
        return float(self.law.cost_of_one(self.cut_off_m3s))


def expected_bursts(problem: Problem, works: Sequence[Work], t: int) -> list[BurstGroup]:
    """Year t's bursts: length in km × a pipe's own rate or N0·exp(A·age), for t = 1..N.

    Lining does not make a pipe younger. What a work lays ages from the work's year.
    """
    if not problem.future.spec_at(t).bursts or t == 0:
        return []
    assets = problem.assets_at(t)
    bursting = problem.bursting
    cut_off = bursting.priced_cut_off(t)
    old_km = np.where(assets.is_new, 0.0, problem.network.length / METRES_PER_KM)
    groups = []
    for main in equipment_by(works, t):
        if main.length and (law := bursting.law(main.material, t)):
            rate = float(burst_rate(law, t - main.t))
            groups.append(BurstGroup(law, main.length / METRES_PER_KM * rate))
    for pipe, built in by_asset(work for work in on_pipes(works) if work.t <= t).items():
        standing = problem.fold.standing(pipe, built)
        old_km[pipe] = min(old_km[pipe], _old_length(standing) / METRES_PER_KM)
        for work, length in _laid_lengths(standing):
            if law := bursting.law(work.material, t):
                laid = work.t if work.built_year is None else work.built_year - problem.start_year
                rate = float(burst_rate(law, t - laid))
                # The old pipe carries on while a parallel main is repaired.
                lost = 0.0 if work is standing.parallel else float(cut_off[pipe])
                groups.append(BurstGroup(law, length / METRES_PER_KM * rate, lost))
    rates = bursting.rates(t)
    for index, material in enumerate(assets.materials):
        if law := bursting.law(material, t):
            pipes = assets.material == index
            expected = float(old_km[pipes] @ rates[pipes])
            lost = float((old_km * rates)[pipes] @ cut_off[pipes]) / expected if expected else 0.0
            groups.append(BurstGroup(law, expected, lost))
    return groups


def _old_length(standing: Standing) -> float:
    if standing.omitted:
        return 0.0
    return sum(segment.length for segment in standing.segments if segment.laid_by is None)


def _laid_lengths(standing: Standing) -> Iterator[tuple[Work, float]]:
    for segment in standing.segments:
        if segment.laid_by is not None:
            yield segment.laid_by, segment.length
    if standing.parallel is not None:
        yield standing.parallel, standing.parallel.length


def burst_cost(groups: Iterable[BurstGroup]) -> float:
    """The repair of the expected bursts and the water that they cut off, as paid in their year."""
    return sum(group.expected * group.cost_of_one for group in groups)


class _Bursts(WorksCost):
    name = "bursts"

    def applies(self, problem: Problem) -> bool:
        return any(era.study.spec.bursts for era in problem.future.eras)

    def yearly(self, problem: Problem, works: Sequence[Work], t: int) -> float:
        return burst_cost(expected_bursts(problem, works, t))

    def by_option(self, prices: OptionPrices) -> CostByOption:
        return _BurstsByOption(self, prices)


class _BurstsByOption(CostByOption):
    def __init__(self, term: WorksCost, prices: OptionPrices) -> None:
        super().__init__(term, prices)
        self._standing_repairs = cache(self._repairs_of_standing)
        self._laid_by_year = cache(self._bursts_of_laid)

    def of_superseding(self, decision: int, first: DatedChoice, then: DatedChoice) -> float:
        """The first pipe has no bursts once the second is laid. The old one's are saved once."""
        first_year, option = first
        then_year, _ = then
        if self.options.kinds[option].effect is not Effect.NEW_PIPE:
            return 0.0
        pipes = self.options.members[decision]
        material = self.options.material_of(option)
        per_metre = self._repairs_of_laid(material, first_year, then_year, pipes)
        of_first = per_metre @ self.problem.network.length[pipes]
        return float(self._standing_repairs(then_year)[decision] - of_first)

    def in_year(self, t: int) -> Floats:
        """The present value of the repairs that each option of year t adds, or saves."""
        options = self.options
        added = np.zeros((len(options.members), len(options.list)))
        by_material: dict[tuple[str | None, bool], Floats] = {}
        for option, kind in options.kinds.items():
            if kind.lays_pipe:
                material = options.material_of(option)
                is_parallel = kind.effect is Effect.PARALLEL_MAIN
                key = (material, is_parallel)
                if key not in by_material:
                    per_metre = self._repairs_of_laid(material, t, t, slice(None), is_parallel)
                    by_material[key] = options.by_decision(per_metre * self.problem.network.length)
                added[:, option] = by_material[key]
        saved = np.outer(self._standing_repairs(t), options.having(Effect.NEW_PIPE))
        return added - saved

    def _repairs_of_standing(self, since: int) -> Floats:
        """The present value of repairing each decision's line as it stands, from a year on."""
        problem = self.problem
        old_per_metre = self._repairs_of_old[since:].sum(axis=0) * problem.assets.is_existing
        repairs = old_per_metre * problem.network.length
        for pipe, built in by_asset(self.prices.committed).items():
            repairs[pipe] = 0.0
            for segment in problem.fold.standing(pipe, built).segments:
                per_metre = old_per_metre[pipe]
                if work := segment.laid_by:
                    [per_metre] = self._repairs_of_laid(work.material, work.t, since, [pipe])
                repairs[pipe] += per_metre * segment.length
        return self.options.by_decision(repairs)

    @cached_property
    def _repairs_of_old(self) -> Floats:
        """The present value of each year's (rows) bursts of a metre of each pipe of the file."""
        problem = self.problem
        bursting = problem.bursting
        repairs = np.zeros((problem.years + 1, len(problem.network.link_ids)))
        for t in range(1, problem.years + 1):
            assets = problem.assets_at(t)
            bursts = bursting.rates(t) / METRES_PER_KM * problem.future.discount[t]
            for index, material in enumerate(assets.materials):
                if law := bursting.law(material, t):
                    pipes = assets.material == index
                    repairs[t, pipes] = bursts[pipes] * law.cost_of_one(self._cut_off[t, pipes])
        return repairs

    @cached_property
    def _cut_off(self) -> Floats:
        """By year (rows) and link."""
        years = range(self.problem.years + 1)
        return np.array([self.problem.bursting.priced_cut_off(t) for t in years])

    def _repairs_of_laid(
        self,
        material: str | None,
        laid: int,
        since: int,
        links: list[int] | slice,
        is_parallel: bool = False,
    ) -> Floats:
        """The present value of the bursts of a metre that a work lays, from a year on, by link."""
        years = slice(max(since, 1), None)
        repairs, outages = (by_year[years] for by_year in self._laid_by_year(material, laid))
        return repairs.sum() + (outages * (not is_parallel)) @ self._cut_off[years, links]

    def _bursts_of_laid(self, material: str | None, laid: int) -> tuple[Floats, Floats]:
        """By year, the present value for a metre: of its repairs, and of each m³/s cut off."""
        problem = self.problem
        repairs, outages = np.zeros((2, problem.years + 1))
        for t in range(problem.years + 1):
            if law := problem.bursting.law(material, t):
                bursts = burst_rate(law, t - laid) / METRES_PER_KM * problem.future.discount[t]
                repairs[t] = bursts * law.repair_cost
                outages[t] = bursts * (law.cost_of_one(1.0) - law.repair_cost)
        return repairs, outages


BURSTS = _Bursts()
