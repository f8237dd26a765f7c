"""Fitting a programme to the money and the crews, one package of jobs after another.

A *package* is the fewest jobs that can be built by themselves: those of one street, and any more
that their reaches need to be long enough.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from pipeledger.engine.evaluation.timeline import MEANS_WITHIN
from pipeledger.engine.problem.work_kinds import Effect
from pipeledger.engine.search.programme.model import Job, Programme, ProgrammeModel
from pipeledger.engine.search.timing.budget_and_crews import MeansLeft
from pipeledger.store.terms import Limit

Parts: TypeAlias = tuple[tuple[int, float], ...]  # years, each with the share that is built in it

_LEAST_STAGE = 0.05  # of a package
_SHARE_OF_ROOM_USED = 1 - 1e-4  # by a stage, since its length is rounded


class Package(NamedTuple):
    """Its `price` and `setup` are by year, and the price is infinite where it may not be built.

    It is built whole unless its `least_stage` is a share below 1.
    """

    jobs: Sequence[Job]
    price: list[float]
    setup: list[float]
    metres: float
    least_stage: float

    def built(self, parts: Parts) -> dict[int, Job]:
        """Its jobs in some years."""
        *stages, (t, _) = parts
        return {job.decision: job._replace(t=t, stages=tuple(stages)) for job in self.jobs}


def packages_of(model: ProgrammeModel, jobs: Iterable[Job], room: MeansLeft) -> list[Package]:
    """Jobs that only share a street go apart if no year has the `room` for them together."""
    packages = []
    may_dig_again = model.practice.rules[model.last].dig_again_after <= 1
    for together in _bound_together(model, list(jobs), by_street=True):
        package = package_of(model, together, room)
        if package.least_stage < 1 and may_dig_again:
            apart = _bound_together(model, together, by_street=False)
            packages += [package_of(model, some, room) for some in apart]
        else:
            packages.append(package)
    return packages


def package_of(model: ProgrammeModel, jobs: Sequence[Job], room: MeansLeft) -> Package:
    """Some jobs as one. They may be staged only if no year has the `room` for them."""
    price, setup = np.full((2, model.problem.years + 1), np.inf)
    years = sorted(set.intersection(*(set(model.open_years(job.decision)) for job in jobs)))
    dig_count = len({place for _, place in model.digs_of(jobs)})
    for t in years:
        prices = model.prices_in(t)
        price[t] = sum(prices[job.decision, job.option] for job in jobs)
        setup[t] = dig_count * model.problem.digging.setup_costs[t]
    metres = sum(model.metres[job.decision, job.option] for job in jobs)
    fits = ((price + setup <= room.money) & (metres <= room.metres))[years].any()
    least_stage = 1.0 if fits else _least_stage(model, jobs)
    return Package(jobs, price.tolist(), setup.tolist(), float(metres), least_stage)


def _least_stage(model: ProgrammeModel, jobs: Sequence[Job]) -> float:
    """That which leaves each reach long enough. A parallel main is no use until it is whole."""
    if model.options.having(Effect.PARALLEL_MAIN)[[job.option for job in jobs]].any():
        return 1.0
    on_pipe = _in_one_year(model, jobs).on_pipe
    works = (on_pipe[pipe][-1] for pipe in model.pipes_of(job.decision for job in jobs))
    reaches = (model.practice.reach_of(work, on_pipe) for work in works)
    shortest = min(sum(work.length for work in reach) for reach in reaches)
    least = model.practice.rules[model.last].min_length / _SHARE_OF_ROOM_USED
    return min(max(least / shortest, _LEAST_STAGE), 1.0)


def _bound_together(model: ProgrammeModel, jobs: Sequence[Job], by_street: bool) -> list[list[Job]]:
    by_decision = {job.decision: job for job in jobs}
    joined = DisjointSet(by_decision)
    first_in: dict[str | int, int] = {}
    for decision in by_decision if by_street else ():
        for place in model.space.costs.places[decision]:
            joined.merge(decision, first_in.setdefault(place, decision))

    def jobs_with(decision: int) -> list[Job]:
        return [by_decision[one] for one in sorted(joined.subset(decision))]

    for decision in by_decision:
        while helpers := [
            other
            for short in _too_short(model, jobs_with(decision))
            for other in model.touching(short)
            if other in by_decision
            and by_decision[other].option == by_decision[short].option
            and not joined.connected(decision, other)
        ]:
            joined.merge(
                decision, min(helpers, key=lambda one: sum(map(model.value_of, jobs_with(one))))
            )
    in_order = sorted(by_decision, key=lambda decision: min(joined.subset(decision)))
    return [jobs_with(next(own)) for _, own in groupby(in_order, key=joined.__getitem__)]


def _too_short(model: ProgrammeModel, jobs: Sequence[Job]) -> Iterator[int]:
    """The decisions whose reaches would be, if these jobs were built alone."""
    for breach in model.breaches(_in_one_year(model, jobs), [job.decision for job in jobs]):
        if breach.limit == Limit.MIN_LENGTH:
            own = {job.decision for job in jobs}
            yield from own.intersection(model.options.decision_of[list(breach.pipes)].tolist())


def _in_one_year(model: ProgrammeModel, jobs: Iterable[Job]) -> Programme:
    edit = {job.decision: Job(model.last, job.decision, job.option) for job in jobs}
    return model.edited(model.empty, edit)


class Packer:
    """Gives each package the first year that has the room. It runs for each try of a search."""

    def __init__(self, model: ProgrammeModel, room: MeansLeft) -> None:
        self._money: list[float] = (room.money + MEANS_WITHIN / 2).tolist()
        self._metres: list[float] = (room.metres + MEANS_WITHIN / 2).tolist()
        self._years = model.years
        self._carries_over = model.means.carries_over
        self._wait = max(model.practice.rules[model.last].dig_again_after, 1)

    def packed(self, packages: Iterable[Package]) -> list[Parts]:
        """When each is built. One that is never finished has no parts, and takes nothing."""
        money = self._money.copy()
        metres = self._metres.copy()
        years = self._years
        timings = []
        for package in packages:
            _, price, setup, length, least_stage = package
            parts: Parts = ()
            if least_stage < 1:
                parts = self._staged(package, money, metres, years)
            else:
                for t in years:
                    if (
                        price[t] + setup[t] <= money[t]
                        and length <= metres[t]
                        and price[t] < np.inf
                    ):
                        parts = ((t, 1.0),)
                        break
            for t, share in parts:
                self._take(money, t, share * price[t] + setup[t])
                metres[t] -= share * length
            timings.append(parts)
        return timings

    def finished_in(self, package: Package, t: int) -> Parts:
        """The stages of one package, each as late as it can be for the last to be in year t."""
        years = [one for one in reversed(self._years) if one <= t]
        if self._carries_over:
            # The room is then that of all the years so far, so the stages are taken in order.
            attempts = (years[i::-1] for i in range(len(years)))
            staged = (self._staged(package, self._money, self._metres, some) for some in attempts)
            return next(filter(None, staged), ())
        return self._staged(package, self._money, self._metres, years)[::-1]

    def _staged(
        self, package: Package, money: list[float], metres: list[float], years: Sequence[int]
    ) -> Parts:
        """Each stage takes what its year has, as soon as the street may be dug again."""
        money = money.copy()
        parts: list[tuple[int, float]] = []
        left = 1.0
        for t in years:
            if package.price[t] == np.inf or (parts and abs(t - parts[-1][0]) < self._wait):
                continue
            affordable = (money[t] - package.setup[t]) / max(package.price[t], MEANS_WITHIN)
            share = _SHARE_OF_ROOM_USED * min(affordable, metres[t] / package.metres)
            if share >= left:
                return (*parts, (t, left))
            share = min(share, left - package.least_stage)
            if share >= package.least_stage:
                parts.append((t, share))
                left -= share
                self._take(money, t, share * package.price[t] + package.setup[t])
        return ()

    def _take(self, money: list[float], t: int, amount: float) -> None:
        """With a carry-over, later years have that much less, and no earlier one can have more."""
        money[t] -= amount
        if self._carries_over:
            money[t + 1 :] = [left - amount for left in money[t + 1 :]]
            money[:t] = [min(left, money[t]) for left in money[:t]]
