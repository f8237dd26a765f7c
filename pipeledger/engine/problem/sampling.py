"""The futures of a sweep: which they are, and what each assumes."""

import itertools
import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from pipeledger.engine.problem.problem import Problem
from pipeledger.errors import InputError, option_place
from pipeledger.scenarios.drawn import Draw
from pipeledger.scenarios.sweep_keys import Range

Spread: TypeAlias = Range | Sequence[float]

ASSUMPTIONS = ("growth", "ageing", "tariff", "interest")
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
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
# These keep a plan's random numbers apart from a sweep's, whatever the seeds.
_SEARCHING_STREAM = 2
_TESTING_STREAM = 3


def draws(problem: Problem, samples: int | None, seed: int, since: int = 0) -> list[Draw]:
    """A grid if every spread is a list and no number is asked for; otherwise random samples.

    Each depends only on the seed and its own number.
    """
    spreads = list(spreads_of(problem).values())
    lists = [spread for spread in spreads if not isinstance(spread, Range)]
    is_grid = samples is None and len(lists) == len(spreads)
    if is_grid:
        count = math.prod(map(len, lists))
    else:
        count = _USUAL_SAMPLES if samples is None else samples
    if not 1 <= count <= MOST_FUTURES:
        raise InputError.at(
            option_place("samples"),
            f"A sweep has from 1 to the limit of {MOST_FUTURES:,} futures, not {count:,}. "
            "Change --samples.",
        )
    grid = list(itertools.product(*lists)) if is_grid else []
    drawn = []
    for number in range(count):
        rng = np.random.default_rng((seed, number))
        rates = grid[number] if grid else [_sample(spread, rng) for spread in spreads]
        drawn.append(_draw(problem, number, rates, rng, since))
    return drawn


def unseen_draws(problem: Problem, count: int, seed: int, batch: int) -> list[Draw]:
    """Random futures to test a plan in, which no search, no sweep and no other batch has."""
    spreads = spreads_of(problem).values()
    rng = np.random.default_rng((seed, batch, _TESTING_STREAM))
    since = problem.recipe.decided_in
    return [
        _draw(problem, number, [_sample(spread, rng) for spread in spreads], rng, since)
        for number in range(count)
    ]


def even_draws(problem: Problem, count: int, seed: int) -> list[Draw]:
    """Futures to search in. Growth and ageing lie on a lattice, which shows a share far more
    closely than as many random futures do. Tariff and interest fail no plan, and are the study's.
    """
    spreads = spreads_of(problem)
    own = Draw.own(problem.spec)
    rng = np.random.default_rng((seed, 0, _SEARCHING_STREAM))
    offset = rng.random()
    drawn = []
    for number in range(count):
        growth = value_at(spreads["growth"], (number + 0.5) / count)
        ageing = value_at(spreads["ageing"], (offset + number * _GOLDEN_RATIO) % 1)
        rates = (growth, ageing, own.tariff, own.interest)
        drawn.append(_draw(problem, number, rates, rng, problem.recipe.decided_in))
    return drawn


def value_at(spread: Spread, quantile: float) -> float:
    """The value below which that share of the draws lie."""
    if not isinstance(spread, Range):
        return sorted(spread)[min(int(quantile * len(spread)), len(spread) - 1)]
    width = spread.max - spread.min
    if spread.mode is None:
        value = spread.min + quantile * width
    elif quantile * width < spread.mode - spread.min:
        value = spread.min + math.sqrt(quantile * width * (spread.mode - spread.min))
    else:
        value = spread.max - math.sqrt((1 - quantile) * width * (spread.max - spread.mode))
    return round(value, _DECIMALS_DRAWN)


def _draw(
    problem: Problem, number: int, rates: Sequence[float], rng: np.random.Generator, since: int
) -> Draw:
    """Each year's growth strays by itself, and what it has added stays in the years after."""
    growth, ageing, tariff, interest = rates
    wander: tuple[float, ...] = ()
    if deviation := problem.spec.sweep.wander:
        strays = rng.normal(0.0, deviation, problem.years + 1)
        strays[: since + 1] = 0.0
        wander = tuple(np.exp(strays.cumsum()).round(_DECIMALS_DRAWN).tolist())
    return Draw(number, growth, ageing, tariff, interest, wander, since)


def spreads_of(problem: Problem) -> dict[str, Spread]:
    """The ranges that futures are drawn from, in the order of `Draw`. Any left out is fixed."""
    own = Draw.own(problem.spec)
    asked = {name: getattr(problem.spec.sweep, name) for name in ASSUMPTIONS}
    if all(spread is None for spread in asked.values()):
        return {
            "growth": _around(own.growth, _USUAL_GROWTH_REACH, _LEAST_RATE),
            "ageing": _USUAL_AGEING,
            "tariff": _around(own.tariff, _USUAL_TARIFF_REACH, _LEAST_RATE),
            "interest": _around(own.interest, _USUAL_INTEREST_REACH, least=0.0),
        }
    for name, spread in asked.items():
        if spread is not None:
            _check_spread(problem, name, spread)
    return {name: asked[name] or (getattr(own, name),) for name in ASSUMPTIONS}


def _check_spread(problem: Problem, name: str, spread: Spread) -> None:
    values = (spread.min, spread.max) if isinstance(spread, Range) else spread
    least = 0 if name == "ageing" else _LEAST_RATE
    below = _AGEING_MULTIPLE_BELOW if name == "ageing" else _RATE_BELOW
    if min(values) < least or max(values) >= below:
        raise InputError.at(
            problem.study.place("sweep", name),
            f"sweep.{name} is out of range. Give rates as fractions, such as 0.03.",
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
