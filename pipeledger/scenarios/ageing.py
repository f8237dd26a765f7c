"""How pipes roughen and burst with age."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.scenarios.schema import Ageing, Bursts

LEAST_C = 30.0
LINED = "lined"
Law = TypeVar("Law")


def law_for(laws: Mapping[str, Law], material: str | None) -> Law | None:
    """The law named after the material, in any letter case, or else the default."""
    by_fold = {name.casefold(): law for name, law in laws.items()}
    return by_fold.get((material or "").casefold(), by_fold.get("default"))


def aged(
    law: Ageing | None, formula: str, roughness: Floats, diameter_mm: Floats, years: Floats | float
) -> Floats:
    """Roughness after some more years. Ageing for a and then b years equals ageing for a + b.

    Sharp and Walski (1988): C = 18 − 37.2 log10((e0 + a·t) / D), lengths in mm, with e0 found from today's C.
    Under Darcy-Weisbach the roughness height itself grows by a·t. A table is entered at the age that has
    today's roughness. C never falls below 30.
    """
    if law is None or law.model == "none":
        return roughness
    if law.model == "table":
        result = _along_table(law.table, roughness, years)
    elif formula == "D-W":
        result = roughness + (law.growth_mm_per_year or 0.0) * years
    elif law.model == "linear":
        result = roughness - (law.loss_per_year or 0.0) * years
    else:
        height = (
            diameter_mm * 10 ** ((18 - roughness) / 37.2) + (law.growth_mm_per_year or 0.0) * years
        )
        result = np.where(years, 18 - 37.2 * np.log10(height / diameter_mm), roughness)
    return np.maximum(result, np.minimum(roughness, LEAST_C)) if formula == "H-W" else result


def tabulated(table: Mapping[int, float], age: Floats | float) -> Floats:
    ages = sorted(table)
    return np.interp(np.asarray(age, dtype=float), ages, [table[at] for at in ages])


def _along_table(table: Mapping[int, float], roughness: Floats, years: Floats | float) -> Floats:
    ages = np.array(sorted(table), dtype=float)
    values = tabulated(table, ages)
    sign = 1.0 if values[-1] >= values[0] else -1.0
    # A tiny slope makes a flat stretch invertible, to its youngest age.
    age = np.interp(
        sign * roughness, np.maximum.accumulate(sign * values) + 1e-9 * np.arange(len(ages)), ages
    )
    return roughness + tabulated(table, age + years) - tabulated(table, age)


def burst_rate(law: Bursts | None, age: Floats | float) -> Floats:
    """Bursts per km and year, N = N0·exp(A·age) (Shamir and Howard 1979)."""
    age = np.asarray(age, dtype=float)
    return np.zeros(age.shape) if law is None else law.rate_per_km * np.exp(law.growth * age)
