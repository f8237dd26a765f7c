"""How fast each material roughens, from calibrated roughness and the years of laying.

Sharp and Walski's law gives each pipe's rate: a = (e − e0) / age, where e = D·10^((18 − C) / 37.2).
"""

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.network.units import Formula
from pipeledger.scenarios.ageing import roughness_height
from pipeledger.store.events import AgeingRate

_HEIGHT_WHEN_NEW_MM = 0.18
_LEAST_AGE = 10  # a younger pipe's rate is mostly the error of its calibration
_LEAST_PIPES = 5
_QUARTILES = (0.25, 0.5, 0.75)
_DECIMALS = 4


def ageing_rates(
    materials: np.ndarray, age: Floats, roughness: Floats, diameter_mm: Floats, formula: str
) -> list[AgeingRate]:
    """For each material that has enough pipes. One whose `age` is NaN is left out."""
    if formula == Formula.CHEZY_MANNING:
        return []
    is_known = (age >= _LEAST_AGE) & (roughness > 0)
    height_mm = roughness
    if formula == Formula.HAZEN_WILLIAMS:
        height_mm = roughness_height(roughness, diameter_mm)
    growth = np.maximum(height_mm - _HEIGHT_WHEN_NEW_MM, 0.0) / np.maximum(age, 1)
    rates = []
    for material in sorted(set(materials[is_known].tolist())):
        own = is_known & (materials == material)
        if own.sum() >= _LEAST_PIPES:
            low, median, high = np.quantile(growth[own], _QUARTILES).round(_DECIMALS).tolist()
            rates.append(
                AgeingRate(
                    material=material,
                    pipes=int(own.sum()),
                    roughnesses=len(np.unique(roughness[own])),
                    growth_mm_per_year=median,
                    lower_quartile=low,
                    upper_quartile=high,
                )
            )
    return rates
