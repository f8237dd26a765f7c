"""EPANET's head loss formulas on arrays, for choosing among pipes without solving the network."""

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.network.units import CUBIC_FOOT, FOOT

_GRAVITY = 32.2 * FOOT
_EXACT_FLOW = (
    FOOT**3 / CUBIC_FOOT
)  # EPANET rounds the cubic foot; without this, losses differ by 1e-5
LEAST_FLOW = 1e-9


def area(diameter_mm: Floats) -> Floats:
    """The bore in m², as EPANET sees it."""
    return np.pi / 4e6 / _EXACT_FLOW * diameter_mm**2


def minor_loss(coefficient: Floats, flow: Floats, diameter_mm: Floats) -> Floats:
    """K·v²/2g in metres."""
    return (
        0.02517 * FOOT * coefficient * (flow / CUBIC_FOOT) ** 2 / (diameter_mm / 1000 / FOOT) ** 4
    )


class HeadLoss:
    """Friction in metres per metre, for flow in m³/s and diameter in mm (EPANET 2.2 manual, table 3.1).

    Darcy-Weisbach uses Hagen-Poiseuille below Re 2,000, Swamee-Jain above 4,000, and Dunlop's cubic between.
    """

    def __init__(self, formula: str, viscosity: float) -> None:
        self.formula = formula
        self.viscosity = viscosity
        self.exponent = {"H-W": 1.852, "D-W": 1.85, "C-M": 2.0}[formula]

    def per_metre(self, flow: Floats, diameter_mm: Floats, roughness: Floats) -> Floats:
        flow = np.maximum(np.abs(flow), LEAST_FLOW)
        feet = diameter_mm / 1000 / FOOT
        if self.formula == "H-W":
            return 4.727 * (flow / CUBIC_FOOT / roughness) ** 1.852 / feet**4.871
        if self.formula == "C-M":
            return (4 * roughness * flow / CUBIC_FOOT / (1.49 * np.pi * feet**2)) ** 2 * (
                feet / 4
            ) ** -1.333
        velocity = flow / area(diameter_mm)
        reynolds = velocity * diameter_mm / 1000 / self.viscosity
        return (
            _friction_factor(reynolds, roughness / diameter_mm)
            * velocity**2
            / (2 * _GRAVITY * diameter_mm / 1000)
        )

    def shared(
        self,
        flow: Floats,
        diameter_mm: Floats,
        roughness: Floats,
        parallel_mm: Floats,
        parallel_roughness: Floats,
    ) -> tuple[Floats, Floats]:
        """Friction per metre, and the main's share of the flow, where a twin of non-zero size runs beside it."""
        paired = parallel_mm > 0
        if not paired.any():
            loss = self.per_metre(flow, diameter_mm, roughness)
            return loss, np.ones(loss.shape)
        parallel_mm, parallel_roughness = (
            np.where(paired, parallel_mm, diameter_mm),
            np.where(paired, parallel_roughness, roughness),
        )
        flow = np.maximum(np.abs(flow), 1e3 * LEAST_FLOW)
        share = np.full(paired.shape, 0.5)
        for _ in range(4 if self.formula == "D-W" else 1):
            main = self.per_metre(flow * share, diameter_mm, roughness)
            twin = self.per_metre(flow * (1 - share), parallel_mm, parallel_roughness)
            odds = share / (1 - share) * (twin / main) ** (1 / self.exponent)
            share = np.clip(odds / (1 + odds), 1e-9, 1 - 1e-9)
        share = np.where(paired, share, 1.0)
        return self.per_metre(flow * share, diameter_mm, roughness), share


def _friction_factor(reynolds: Floats, relative_roughness: Floats) -> Floats:
    turbulent = (
        0.25 / np.log10(relative_roughness / 3.7 + 5.74 / np.maximum(reynolds, 4000) ** 0.9) ** 2
    )
    if reynolds.min(initial=np.inf) >= 4000:
        return turbulent
    at_4000 = relative_roughness / 3.7 + 5.74 / 4000**0.9
    end = 0.25 / np.log10(at_4000) ** 2
    slope = (2 - 5.14214965799e-3 / (at_4000 * -2 * np.log10(at_4000))) * end
    r = np.minimum(reynolds, 4000) / 2000
    cubic = 0.032 - 3 * end + 0.5 * slope
    between = (
        7 * end
        - slope
        + r * (0.128 - 17 * end + 2.5 * slope + r * (-0.128 + 13 * end - 2 * slope + r * cubic))
    )
    return np.where(reynolds <= 2000, 64 / reynolds, np.where(reynolds < 4000, between, turbulent))
