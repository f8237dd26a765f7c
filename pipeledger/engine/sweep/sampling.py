"""The futures of a sweep: which they are, and what each assumes."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from pipeledger.engine.problem.problem import Problem
from pipeledger.errors import InputError
from pipeledger.scenarios.future import Era, Future
from pipeledger.scenarios.schema import Ageing, Growth, Spec, Tariff
from pipeledger.scenarios.sweep_keys import Range

Spread: TypeAlias = Range | Sequence[float]

MOST_FUTURES = 100_000
_USUAL_SAMPLES = 100
_DECIMALS_DRAWN = 6
# Outside these, a rate was surely given in per cent, or is a slip.
_LEAST_RATE = -0.5
_RATE_BELOW = 1
_AGEING_MULTIPLE_BELOW = 100
# How far each rate varies either way when the study gives no spreads, and ageing's multiples.
_USUAL_GROWTH_REACH = 0.01
_USUAL_TARIFF_REACH = 0.03
_USUAL_INTEREST_REACH = 0.02
_USUAL_AGEING = Range(min=0.5, mode=1.0, max=2.0)
_SLOWEST_AGEING = 1e-6  # a table's ages are divided by the multiple


class Draw(NamedTuple):
    """One future: its number, three yearly rates, and the multiple of every ageing rate."""

    future: int
    growth: float
    ageing: float
    tariff: float
    interest: float


def draws(problem: Problem, samples: int | None, seed: int) -> list[Draw]:
    """A grid if every spread is a list and no number is asked for; otherwise random samples.

    Each sample depends only on the seed and its own number.
    """
    spreads = _spreads(problem)
    lists = [spread for spread in spreads if not isinstance(spread, Range)]
    is_grid = samples is None and len(lists) == len(spreads)
    if is_grid:
        count = math.prod(map(len, lists))
    else:
        count = _USUAL_SAMPLES if samples is None else samples
    if not 1 <= count <= MOST_FUTURES:
        raise InputError(
            f"A sweep has from 1 to the limit of {MOST_FUTURES:,} futures, not {count:,}. "
            "Change --samples."
        )
    if is_grid:
        return [Draw(number, *values) for number, values in enumerate(itertools.product(*lists))]
    sampled = []
    for number in range(count):
        rng = np.random.default_rng((seed, number))
        sampled.append(Draw(number, *(_sample(spread, rng) for spread in spreads)))
    return sampled


def problem_in(problem: Problem, draw: Draw) -> Problem:
    """The problem in a drawn future."""
    eras = tuple(
        Era(first, replace(study, spec=_shifted(study.spec, problem.spec, draw)))
        for first, study in problem.future.eras
    )
    return problem.under(Future(eras))


def _spreads(problem: Problem) -> list[Spread]:
    """In the order of `Draw`. What the study leaves out stays at its own value."""
    spec = problem.spec
    own = {
        "growth": spec.demand.growth,
        "ageing": 1.0,
        "tariff": spec.tariff.escalation,
        "interest": spec.horizon.interest_rate,
    }
    asked = {name: getattr(spec.sweep, name) for name in own}
    if all(spread is None for spread in asked.values()):
        return [
            _around(own["growth"], _USUAL_GROWTH_REACH, _LEAST_RATE),
            _USUAL_AGEING,
            _around(own["tariff"], _USUAL_TARIFF_REACH, _LEAST_RATE),
            _around(own["interest"], _USUAL_INTEREST_REACH, least=0.0),
        ]
    for name, spread in asked.items():
        if spread is not None:
            _check_spread(problem, name, spread)
    return [asked[name] or (value,) for name, value in own.items()]


def _check_spread(problem: Problem, name: str, spread: Spread) -> None:
    values = (spread.min, spread.max) if isinstance(spread, Range) else spread
    least = 0 if name == "ageing" else _LEAST_RATE
    below = _AGEING_MULTIPLE_BELOW if name == "ageing" else _RATE_BELOW
    if min(values) < least or max(values) >= below:
        raise InputError(
            f"{problem.study.place('sweep', name)}: sweep.{name} is out of range. "
            "Give rates as fractions, such as 0.03."
        )


def _around(value: float, reach: float, least: float) -> Range:
    lowest = min(max(value - reach, least), value)
    return Range(min=lowest, mode=value, max=value + reach)


def _sample(spread: Spread, rng: np.random.Generator) -> float:
    if not isinstance(spread, Range):
        return spread[int(rng.integers(len(spread)))]
    if spread.mode is None or spread.min == spread.max:
        return round(rng.uniform(spread.min, spread.max), _DECIMALS_DRAWN)
    return round(rng.triangular(spread.min, spread.mode, spread.max), _DECIMALS_DRAWN)


def _shifted(spec: Spec, last: Spec, draw: Draw) -> Spec:
    """One era's assumptions in a future.

    Rates shift by as much as the draw differs from the `last` era's, so that zones and eras keep
    their differences.
    """
    start_year = spec.horizon.start_year
    faster = draw.growth - last.demand.growth
    zones = {name: _grown(zone, faster, start_year) for name, zone in spec.demand.zones.items()}
    # A category that does not grow, such as leakage, does not in any future.
    categories = {
        name: _grown(law, faster, start_year) if law.growth or law.factors else law
        for name, law in spec.demand.categories.items()
    }
    own_growth = {"zones": zones, "categories": categories}
    demand = _grown(spec.demand, faster, start_year).model_copy(update=own_growth)
    interest = spec.horizon.interest_rate + (draw.interest - last.horizon.interest_rate)
    return spec.model_copy(
        update={
            "demand": demand,
            "ageing": {name: _hastened(law, draw.ageing) for name, law in spec.ageing.items()},
            "tariff": _escalated(spec.tariff, draw.tariff - last.tariff.escalation, start_year),
            "horizon": spec.horizon.model_copy(update={"interest_rate": interest}),
        }
    )


def _grown(growth: Growth, faster: float, start_year: int) -> Growth:
    factors = {
        year: factor * (1 + faster) ** (year - start_year)
        for year, factor in growth.factors.items()
    }
    return growth.model_copy(update={"growth": growth.growth + faster, "factors": factors})


def _hastened(law: Ageing, multiple: float) -> Ageing:
    table = {age / max(multiple, _SLOWEST_AGEING): value for age, value in law.table.items()}
    return law.model_copy(
        update={
            "growth_mm_per_year": law.growth_mm_per_year and law.growth_mm_per_year * multiple,
            "loss_per_year": law.loss_per_year and law.loss_per_year * multiple,
            "table": table,
        }
    )


def _escalated(tariff: Tariff, dearer: float, start_year: int) -> Tariff:
    """The first year that is paid for has the tariff's own price."""
    prices = {
        year: price * (1 + dearer) ** max(year - start_year - 1, 0)
        for year, price in tariff.prices.items()
    }
    return tariff.model_copy(update={"escalation": tariff.escalation + dearer, "prices": prices})
