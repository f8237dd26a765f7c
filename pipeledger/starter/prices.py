"""A sample catalog, in the sizes and units of the network's own country."""

import numpy as np
import pandas as pd

from pipeledger.measures import METRES_PER_FOOT, MM_PER_INCH
from pipeledger.network.model import Network
from pipeledger.network.read import NARROWEST_REAL_MM
from pipeledger.network.units import Formula

MATERIAL = "PVC"
COST_PER_WORK = 5000  # about 30 m of a small main
# The catalog runs from the first of these up to one that is well over the widest pipe.
_SIZES_MM = (
    50, 75, 100, 150, 200, 250, 300, 400, 500, 600,
    750, 900, 1200, 1500, 2000, 2500, 3000, 4000, 5000, 6000,
)  # fmt: skip
_SIZES_IN = (2, 3, 4, 6, 8, 10, 12, 16, 20, 24, 30, 36, 48, 60, 78, 96, 120, 156, 192, 240)
_FEWEST_SIZES = 9
_LARGEST_OVER_WIDEST = 1.3
_WIDEST_IF_UNSIZED_MM = 1000.0
_ROUGHNESS: dict[str, float] = {
    Formula.HAZEN_WILLIAMS: 140,
    Formula.DARCY_WEISBACH: 0.01,
    Formula.CHEZY_MANNING: 0.009,
}


def is_unsized(network: Network) -> bool:
    """Whether the diameters are only placeholders, as in a network that is yet to be designed."""
    diameters = network.diameter_mm[network.is_pipe]
    return bool(len(diameters) and np.median(diameters) < NARROWEST_REAL_MM)


def sample_catalog(network: Network) -> pd.DataFrame:
    """Plastic pipes at made-up prices."""
    roughness = _ROUGHNESS[network.formula]
    if network.units.metric:
        rows = [
            (f"DN{size}", MATERIAL, size, roughness, round(_price_per_m(size)))
            for size in _sizes(network, _SIZES_MM, 1.0)
        ]
        return pd.DataFrame(
            rows, columns=["name", "material", "diameter_mm", "roughness", "cost_per_m"]
        )
    rows = []
    for size in _sizes(network, _SIZES_IN, MM_PER_INCH):
        price_per_foot = _price_per_m(size * MM_PER_INCH) * METRES_PER_FOOT
        rows.append((f"{size}in", MATERIAL, size, roughness, round(price_per_foot)))
    roughness_title = "roughness_mm" if network.formula == Formula.DARCY_WEISBACH else "roughness"
    return pd.DataFrame(
        rows, columns=["name", "material", "diameter_in", roughness_title, "cost_per_ft"]
    )


def _sizes(network: Network, sizes: tuple[int, ...], unit_mm: float) -> tuple[int, ...]:
    widest_mm = float(network.diameter_mm[network.is_pipe].max(initial=0))
    if is_unsized(network):
        widest_mm = _WIDEST_IF_UNSIZED_MM
    largest = int(np.searchsorted(sizes, _LARGEST_OVER_WIDEST * widest_mm / unit_mm))
    return sizes[: max(largest + 1, _FEWEST_SIZES)]


def _price_per_m(diameter_mm: float) -> float:
    """A fixed part, and a part that grows with the diameter."""
    return float(60 + 0.05 * diameter_mm**1.5)
