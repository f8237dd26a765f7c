"""How pipes roughen and burst with age."""

from collections.abc import Mapping

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.scenarios.schema import Ageing, Bursts

LEAST_C = 30.0  # the Hazen-Williams C below which no pipe ages
LINED = "lined"  # the material under which a study gives the laws of lined pipes

# Sharp and Walski (1988): C = 18 − 37.2 log10(e / D).
_SHARP_WALSKI_INTERCEPT = 18
_SHARP_WALSKI_SLOPE = 37.2
# Roughness added from one row of a table to the next, so that a flat part can be inverted. It then
# gives its youngest age.
_TIE_BREAKING_RISE = 1e-9


def aged(
    law: Ageing | None, formula: str, roughness: Floats, diameter_mm: Floats, years: Floats | float
) -> Floats:
    """Roughness after some more years. Ageing for a and then b years equals ageing for a + b.

    Roughness is C if `formula` is "H-W", and a height in mm if it is "D-W". Under Darcy-Weisbach
    the height grows by a·t. Under Hazen-Williams, C falls as Sharp and Walski have it or by a fixed
    amount a year, and never below 30. A table is entered at the age that has today's roughness.
    """
    if law is None or law.model == "none":
        return roughness
    growth_mm_per_year = law.growth_mm_per_year or 0.0
    if law.model == "table":
        result = _along_table(law.table, roughness, years)
    elif formula == "D-W":
        result = roughness + growth_mm_per_year * years
    elif law.model == "linear":
        result = roughness - (law.loss_per_year or 0.0) * years
    else:
        result = _sharp_walski(roughness, diameter_mm, growth_mm_per_year, years)
    if formula != "H-W":
        return result
    # A pipe that is already rougher than the floor stays as it is.
    floor = np.minimum(roughness, LEAST_C)
    return np.maximum(result, floor)


def tabulated(table: Mapping[int, float], age: Floats | float) -> Floats:
    """Roughness at an age, interpolated in a table by age, and constant beyond its ends."""
    ages = sorted(table)
    values = [table[listed_age] for listed_age in ages]
    return np.interp(np.asarray(age, dtype=float), ages, values)


def burst_rate(law: Bursts | None, age: Floats | float) -> Floats:
    """Bursts per km and year, N = N0·exp(A·age) (Shamir and Howard 1979). With no law it is 0."""
    age = np.asarray(age, dtype=float)
    if law is None or law.rate_per_km is None:
        return np.zeros(age.shape)
    return law.rate_per_km * np.exp(law.growth * age)


def roughness_height(c: Floats, diameter_mm: Floats) -> Floats:
    """The height, in mm, that gives a pipe a Hazen-Williams C."""
    return diameter_mm * 10 ** ((_SHARP_WALSKI_INTERCEPT - c) / _SHARP_WALSKI_SLOPE)


def _sharp_walski(
    c_today: Floats, diameter_mm: Floats, growth_mm_per_year: float, years: Floats | float
) -> Floats:
    """C = 18 − 37.2 log10((e0 + a·t) / D), with lengths in mm and e0 found from today's C."""
    height = roughness_height(c_today, diameter_mm) + growth_mm_per_year * years
    c_later = _SHARP_WALSKI_INTERCEPT - _SHARP_WALSKI_SLOPE * np.log10(height / diameter_mm)
    # After no years, C must be today's exactly, without the rounding of the way there and back.
    return np.where(years, c_later, c_today)


def _along_table(table: Mapping[int, float], roughness: Floats, years: Floats | float) -> Floats:
    """Add the change that the table shows over `years`, from the age that has this roughness."""
    ages = np.array(sorted(table), dtype=float)
    values = tabulated(table, ages)
    # Interpolating backwards needs rising values. A height rises with age, but C falls.
    sign = 1.0 if values[-1] >= values[0] else -1.0
    rising = np.maximum.accumulate(sign * values) + _TIE_BREAKING_RISE * np.arange(len(ages))
    age = np.interp(sign * roughness, rising, ages)
    return roughness + tabulated(table, age + years) - tabulated(table, age)
