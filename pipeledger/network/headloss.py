"""EPANET's head loss formulas on arrays, for choosing among pipes without solving the network.

The constants are EPANET's own, which are for feet and cubic feet a second.
"""

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.network.units import CUBIC_FOOT, FOOT, Formula

# m³/s. Smaller flows are raised to this, so that an idle pipe's loss can still be divided by.
LEAST_FLOW = 1e-9
_LEAST_SHARED_FLOW = 1e3 * LEAST_FLOW

_GRAVITY = 32.2 * FOOT  # m/s²
# EPANET rounds the cubic foot; without this correction, losses differ from its own by 1e-5.
_EXACT_FLOW = FOOT**3 / CUBIC_FOOT
_MINOR_LOSS_CONSTANT = 0.02517  # 8/(gπ²), in s²/ft

# The power of flow to which friction is proportional. Darcy-Weisbach's is only typical.
_FLOW_EXPONENTS: dict[str, float] = {
    Formula.HAZEN_WILLIAMS: 1.852,
    Formula.DARCY_WEISBACH: 1.85,
    Formula.CHEZY_MANNING: 2.0,
}
# By formula, the least and the greatest roughness that a real pipe has.
PLAUSIBLE_ROUGHNESS: dict[str, tuple[float, float]] = {
    Formula.HAZEN_WILLIAMS: (40, 160),
    Formula.DARCY_WEISBACH: (0.0005, 20),
    Formula.CHEZY_MANNING: (0.007, 0.04),
}
# Where the exponent is exact, one round finds how two mains share a flow. Otherwise it takes more.
_DARCY_SHARING_ROUNDS = 4
_LEAST_SHARE = 1e-9

# Reynolds numbers
_LAMINAR_UP_TO = 2000
_TURBULENT_FROM = 4000


def area(diameter_mm: Floats) -> Floats:
    """The bore in m², as EPANET sees it."""
    return np.pi / 4e6 / _EXACT_FLOW * diameter_mm**2


def minor_loss(coefficient: Floats, flow: Floats, diameter_mm: Floats) -> Floats:
    """The loss in fittings, K·v²/2g, in metres, for a flow in m³/s."""
    flow_cfs = flow / CUBIC_FOOT
    diameter_ft = diameter_mm / 1000 / FOOT
    return _MINOR_LOSS_CONSTANT * FOOT * coefficient * flow_cfs**2 / diameter_ft**4


class HeadLoss:
    """Friction under one of EPANET's formulas (EPANET 2.2 manual, table 3.1).

    Flows are in m³/s and the kinematic viscosity in m²/s. Friction grows as the flow to the power
    of `exponent`: exactly so, except under Darcy-Weisbach.
    """

    def __init__(self, formula: str, viscosity: float) -> None:
        self.formula = formula
        self.viscosity = viscosity
        self.exponent = _FLOW_EXPONENTS[formula]

    def per_metre(self, flow: Floats, diameter_mm: Floats, roughness: Floats) -> Floats:
        """Metres of head lost in a metre of pipe, whichever way the water runs."""
        flow = np.maximum(np.abs(flow), LEAST_FLOW)
        if self.formula == Formula.HAZEN_WILLIAMS:
            return _hazen_williams(flow, diameter_mm, roughness)
        if self.formula == Formula.CHEZY_MANNING:
            return _chezy_manning(flow, diameter_mm, roughness)
        return _darcy_weisbach(flow, diameter_mm, roughness, self.viscosity)

    def shared(
        self,
        flow: Floats,
        diameter_mm: Floats,
        roughness: Floats,
        parallel_mm: Floats,
        parallel_roughness: Floats,
    ) -> tuple[Floats, Floats]:
        """Friction per metre, and the main's share of the flow, with a parallel main beside it.

        The two divide the flow so that they lose the same head. Where `parallel_mm` is 0 there is
        no parallel main, and the share is 1.
        """
        paired = parallel_mm > 0
        if not paired.any():
            loss = self.per_metre(flow, diameter_mm, roughness)
            return loss, np.ones(loss.shape)

        # A lone main is paired with a copy of itself, to keep the arithmetic finite.
        parallel_mm = np.where(paired, parallel_mm, diameter_mm)
        parallel_roughness = np.where(paired, parallel_roughness, roughness)
        flow = np.maximum(np.abs(flow), _LEAST_SHARED_FLOW)
        share = np.full(paired.shape, 0.5)
        rounds = _DARCY_SHARING_ROUNDS if self.formula == Formula.DARCY_WEISBACH else 1
        for _ in range(rounds):
            main_loss = self.per_metre(flow * share, diameter_mm, roughness)
            parallel_loss = self.per_metre(flow * (1 - share), parallel_mm, parallel_roughness)
            flow_ratio = share / (1 - share) * (parallel_loss / main_loss) ** (1 / self.exponent)
            share = np.clip(flow_ratio / (1 + flow_ratio), _LEAST_SHARE, 1 - _LEAST_SHARE)
        share = np.where(paired, share, 1.0)
        return self.per_metre(flow * share, diameter_mm, roughness), share


def _hazen_williams(flow: Floats, diameter_mm: Floats, c: Floats) -> Floats:
    """4.727·(q/C)^1.852 / d^4.871"""
    diameter_ft = diameter_mm / 1000 / FOOT
    return 4.727 * (flow / CUBIC_FOOT / c) ** 1.852 / diameter_ft**4.871


def _chezy_manning(flow: Floats, diameter_mm: Floats, n: Floats) -> Floats:
    """(n·v/1.49)² / R^1.333, where the hydraulic radius R is a quarter of the diameter."""
    diameter_ft = diameter_mm / 1000 / FOOT
    velocity_term = 4 * n * flow / CUBIC_FOOT / (1.49 * np.pi * diameter_ft**2)
    return velocity_term**2 * (diameter_ft / 4) ** -1.333


def _darcy_weisbach(
    flow: Floats, diameter_mm: Floats, roughness_mm: Floats, viscosity: float
) -> Floats:
    """f·v² / 2gd"""
    velocity = flow / area(diameter_mm)
    reynolds = velocity * diameter_mm / 1000 / viscosity
    factor = _friction_factor(reynolds, roughness_mm / diameter_mm)
    return factor * velocity**2 / (2 * _GRAVITY * diameter_mm / 1000)


def _friction_factor(reynolds: Floats, relative_roughness: Floats) -> Floats:
    """Hagen-Poiseuille if laminar, Swamee-Jain if turbulent, and Dunlop's cubic between."""
    turbulent_reynolds = np.maximum(reynolds, _TURBULENT_FROM)
    turbulent = 0.25 / np.log10(relative_roughness / 3.7 + 5.74 / turbulent_reynolds**0.9) ** 2
    if reynolds.min(initial=np.inf) >= _TURBULENT_FROM:
        return turbulent
    transitional = _transitional_factor(reynolds, relative_roughness)
    not_laminar = np.where(reynolds < _TURBULENT_FROM, transitional, turbulent)
    return np.where(reynolds <= _LAMINAR_UP_TO, 64 / reynolds, not_laminar)


def _transitional_factor(reynolds: Floats, relative_roughness: Floats) -> Floats:
    """Dunlop's cubic in r = Re/2000, which joins the laminar curve to the turbulent one.

    `fa` is the factor where turbulence begins, and `fb` carries its slope there.
    """
    y = relative_roughness / 3.7 + 5.74 / _TURBULENT_FROM**0.9
    fa = 0.25 / np.log10(y) ** 2
    fb = (2 - 5.14214965799e-3 / (y * -2 * np.log10(y))) * fa
    x1 = 7 * fa - fb
    x2 = 0.128 - 17 * fa + 2.5 * fb
    x3 = -0.128 + 13 * fa - 2 * fb
    x4 = 0.032 - 3 * fa + 0.5 * fb
    r = np.minimum(reynolds, _TURBULENT_FROM) / _LAMINAR_UP_TO
    return x1 + r * (x2 + r * (x3 + r * x4))
