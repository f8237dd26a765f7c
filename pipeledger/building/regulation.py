"""Fixture flows, simultaneity and friction.

After Decreto Regulamentar 23/95 (Portugal) and Brito (2008). Flows are in L/s throughout.
"""

import re

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.building.schema import Plumbing
from pipeledger.scenarios.catalog import Item
from pipeledger.scenarios.headers import words_of

# Each level of comfort has three simultaneity curves a·Q^b, here as (a, b). They hold for a summed
# flow Q up to the first end, up to the second, and up to the most.
_CURVES = {
    "low": ((0.5099, 0.5092), (0.4944, 0.5278), (0.2230, 0.7561)),
    "medium": ((0.5469, 0.5137), (0.5226, 0.5364), (0.2525, 0.7587)),
    "high": ((0.6015, 0.5825), (0.5834, 0.5872), (0.3100, 0.7750)),
}
_CURVE_ENDS = (3.5, 25.0)
MOST_SUMMED_FLOW = 500.0

# The names of the fixtures that draw each flow, in English, Portuguese and Spanish.
FIXTURE_FLOWS = {
    0.0: "supply, alimentacao, abastecimento, acometida",
    0.05: "urinal cistern, autoclismo mictorio",
    0.10: (
        "basin, washbasin, lavatorio, lavabo, bidet, bide, "
        "wc cistern, wc, toilet, autoclismo, sanita, inodoro, drinking fountain, bebedouro"
    ),
    0.15: "shower, chuveiro, duche, ducha, dishwasher, maquina lavar louca, lavavajillas",
    0.20: (
        "sink, lava louca, pia, fregadero, "
        "washing machine, maquina lavar roupa, lavadora, laundry tub, tanque"
    ),
    0.25: "bath, bathtub, banheira, banera, water heater, esquentador, termoacumulador",
    0.30: "hose tap, hose tap 15, boca rega, boca rega 15",
    0.45: "hose tap 20, boca rega 20",
    0.50: "urinal flush valve, fluxometro mictorio",
    1.50: "wc flush valve, fluxometro",
}
# As in "boca de rega 20 mm".
_FILLER_WORDS = ("de", "mm")

# Keeps a value that is exactly on a limit from being put over it by rounding.
ROUNDING = 1e-9
_GRAVITY = 9.81  # m/s²
_LAMINAR_BELOW = 2000.0  # Reynolds number
_LEAST_VELOCITY = 1e-12  # m/s; keeps 64/Re finite in a pipe with no flow
_COLEBROOK_ROUNDS = 6  # of fixed-point iteration


def fixture_flow(name: str | None, own_flows: dict[str, float]) -> float | None:
    """The flow of the fixture that a block or layer is named after; 0 for the supply.

    The longest known name among its words wins, so "A-WC FLUSH VALVE-01" is a flush valve and no
    cistern. Of names that are equally long the last wins, and the study's `own_flows` come last.
    """
    known = [(text, flow) for flow, texts in FIXTURE_FLOWS.items() for text in texts.split(", ")]
    known += own_flows.items()
    words = _normalised(name or "")
    best_flow = None
    best_length = 0
    for text, flow in known:
        known_words = _normalised(text)
        if known_words in words and len(known_words) >= best_length:
            best_flow = flow
            best_length = len(known_words)
    return best_flow


def _normalised(name: str) -> str:
    """The name's words and numbers, each between spaces, so that only whole words can match."""
    parts = re.findall(r"[a-z]+|\d+", " ".join(words_of(name)))
    words = [part for part in parts if part not in _FILLER_WORDS]
    return f" {' '.join(words)} "


class Sizes:
    """The catalog's items, by rising diameter, and what the rules make of each under some flows.

    An item is known by its position. `diameter` is in metres, and `price` is for a metre of pipe.
    """

    def __init__(self, rules: Plumbing, catalog: tuple[Item, ...]) -> None:
        self.rules = rules
        self.items = catalog
        self.diameter = np.array([item.diameter_mm for item in catalog]) / 1000
        self.price = np.array([item.cost for item in catalog])
        self._area = np.pi / 4 * self.diameter**2
        self._roughness = np.array([item.roughness for item in catalog]) / 1000
        self._capacity = 1000 * rules.max_velocity * self._area * (1 + ROUNDING)
        # For each item, the cheapest that is at least as large.
        self._cheapest_from = np.array(
            [i + int(self.price[i:].argmin()) for i in range(len(catalog))]
        )

    def design_flow(self, summed_flow: Floats, fixtures: Ints) -> Floats:
        """a·Q^b, Q being the summed flow of the fixtures that a pipe feeds.

        A pipe that feeds one fixture carries its whole flow, unless the rules say otherwise.
        """
        summed_flow = np.maximum(summed_flow, 0.0)
        curve = np.searchsorted(_CURVE_ENDS, summed_flow - ROUNDING)
        a, b = np.array(_CURVES[self.rules.comfort])[curve].T
        simultaneous = a * summed_flow**b
        if self.rules.single_fixture == "own-flow":
            return np.where(fixtures == 1, summed_flow, simultaneous)
        return simultaneous

    def cheapest(self, flow: Floats) -> Ints:
        """The cheapest item within the velocity limit, or the largest if none is."""
        narrowest = np.minimum(np.searchsorted(self._capacity, flow), len(self.items) - 1)
        return self._cheapest_from[narrowest]

    def excess_velocity(self, flow: Floats) -> Floats:
        """By how many m/s even the largest item is over the limit."""
        return np.maximum(flow - self._capacity[-1], 0.0) / 1000 / self._area[-1]

    def velocity(self, flow: Floats) -> Floats:
        """In m/s, of each flow (rows) in each item (columns)."""
        return flow[:, None] / 1000 / self._area

    def friction(self, flow: Floats, rounds: int = _COLEBROOK_ROUNDS) -> Floats:
        """Metres lost per metre, by each flow (rows) in each item (columns), with fittings.

        The loss is f·v²/2gd times the rules' `loss_factor`. In laminar flow f is 64/Re. Otherwise
        it starts as Swamee-Jain's, and each round brings it nearer to Colebrook-White's.
        """
        velocity = np.maximum(self.velocity(flow), _LEAST_VELOCITY)
        reynolds = velocity * self.diameter / self.rules.viscosity
        turbulent_reynolds = np.maximum(reynolds, _LAMINAR_BELOW)
        roughness_term = self._roughness / self.diameter / 3.7
        inverse_root = -2 * np.log10(roughness_term + 5.74 / turbulent_reynolds**0.9)  # 1/√f
        for _ in range(rounds):
            inverse_root = -2 * np.log10(roughness_term + 2.51 * inverse_root / turbulent_reynolds)
        factor = np.where(reynolds < _LAMINAR_BELOW, 64 / reynolds, inverse_root**-2)
        return self.rules.loss_factor * factor / self.diameter * velocity**2 / (2 * _GRAVITY)
