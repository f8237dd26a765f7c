"""What follows from the works with no solve: capital, bursts, and the value left at the end."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pipeledger.engine.problem.bill import Bill
from pipeledger.engine.problem.limits import METRES_PER_KM
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.standing import Standing
from pipeledger.engine.problem.works import Work, by_asset, equipment_by, on_pipes
from pipeledger.scenarios.ageing import burst_rate
from pipeledger.scenarios.schema import Bursts

_LEAST_YEARS_OF_USE = 0.5


class BurstGroup(NamedTuple):
    """The bursts that one law expects in a year, over some pipes that follow it.

    `cut_off_m3s` is the demand that one of them cuts off, on average.
    """

    law: Bursts
    expected: float
    cut_off_m3s: float = 0.0

    @property
    def cost_of_one(self) -> float:
        """As paid in that year."""
        return float(self.law.cost_of_one(self.cut_off_m3s))


def capital_value(problem: Problem, works: Sequence[Work]) -> float:
    """The present value of what the works cost."""
    discount = problem.future.discount
    bill = Bill(problem, works)
    return float(sum(bill.paid(work) * discount[work.t] for work in works))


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


def yearly_use(problem: Problem) -> float:
    """A year's interest and wear, as a share of a work's price; 0 if works keep no value."""
    horizon = problem.spec.horizon
    if not horizon.service_life:
        return 0.0
    return min(max(horizon.interest_rate, 0.0) + 1 / horizon.service_life, 1.0)


def residual_share(problem: Problem, t: int) -> float:
    """The present value, per unit of cost, that a work of year t has left at the end.

    Works are written off evenly: (1 − (N − t) / service life) × the last year's discount.

    That is always less than was paid, or any size would be as cheap as any other. So a work of the
    last year pays for half a year's use, a negative interest rate adds nothing to a work's worth,
    and a study of no years has no residual value.
    """
    life = problem.spec.horizon.service_life
    if not life or not problem.years:
        return 0.0
    discount = problem.future.discount
    unused = max(1 - (problem.years - t) / life, 0.0)
    most_left = 1 - _LEAST_YEARS_OF_USE * yearly_use(problem)
    return min(unused * float(min(discount[-1], discount[t])), most_left * float(discount[t]))


def residual_by_work(problem: Problem, works: Iterable[Work]) -> Iterator[tuple[Work, float]]:
    """What each work is worth at the end. A length that a later work superseded has no worth.

    Nor has the setting up of its site.
    """
    if not problem.spec.horizon.service_life:
        return
    for pipe, built in by_asset(works).items():
        if built[0].equipment:
            yield from ((work, work.cost * residual_share(problem, work.t)) for work in built)
            continue
        surviving = problem.fold.standing(pipe, built).surviving_lengths()
        for work, length in surviving.items():
            price = problem.digging.price_of(work)
            yield work, price * length / work.length * residual_share(problem, work.t)


def residual_value(problem: Problem, works: Iterable[Work]) -> float:
    """The present value that the works have left at the end."""
    return float(sum(value for _, value in residual_by_work(problem, works)))


def works_value(problem: Problem, works: Sequence[Work]) -> float:
    """A plan's total less its energy: capital + expected bursts − residual value."""
    bursts = sum(
        burst_cost(expected_bursts(problem, works, t)) * problem.future.discount[t]
        for t in range(problem.years + 1)
    )
    return capital_value(problem, works) + float(bursts) - residual_value(problem, works)
