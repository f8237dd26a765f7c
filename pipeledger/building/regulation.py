"""Fixture flows, simultaneity and friction, after Decreto Regulamentar 23/95 (Portugal) and Brito (2008)."""

import re

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.building.schema import Plumbing
from pipeledger.scenarios.catalog import Item
from pipeledger.scenarios.tables import words_of

MOST_SUMMED_FLOW = 500.0
_CURVE_ENDS = (3.5, 25.0)
_CURVES = {
    "low": ((0.5099, 0.5092), (0.4944, 0.5278), (0.2230, 0.7561)),
    "medium": ((0.5469, 0.5137), (0.5226, 0.5364), (0.2525, 0.7587)),
    "high": ((0.6015, 0.5825), (0.5834, 0.5872), (0.3100, 0.7750)),
}
FIXTURE_FLOWS = {
    0.0: "supply, alimentacao, abastecimento, acometida",
    0.05: "urinal cistern, autoclismo mictorio",
    0.10: "basin, washbasin, lavatorio, lavabo, bidet, bide, wc cistern, wc, toilet, autoclismo, sanita, inodoro, "
    "drinking fountain, bebedouro",
    0.15: "shower, chuveiro, duche, ducha, dishwasher, maquina lavar louca, lavavajillas",
    0.20: "sink, lava louca, pia, fregadero, washing machine, maquina lavar roupa, lavadora, laundry tub, tanque",
    0.25: "bath, bathtub, banheira, banera, water heater, esquentador, termoacumulador",
    0.30: "hose tap, hose tap 15, boca rega, boca rega 15",
    0.45: "hose tap 20, boca rega 20",
    0.50: "urinal flush valve, fluxometro mictorio",
    1.50: "wc flush valve, fluxometro",
}


def fixture_flow(name: str | None, own: dict[str, float]) -> float | None:
    """The flow in L/s of the fixture that a block or layer is named after; 0 for the supply.

    The longest known name among its words wins, so "A-WC FLUSH VALVE-01" is a flush valve and no cistern.
    """
    known = [
        (text, flow) for flow, texts in FIXTURE_FLOWS.items() for text in texts.split(", ")
    ] + list(own.items())
    words = _spelled(name or "")
    found = [
        (len(_spelled(text)), i, flow)
        for i, (text, flow) in enumerate(known)
        if _spelled(text) in words
    ]
    return max(found)[2] if found else None


def _spelled(name: str) -> str:
    words = (
        part
        for word in words_of(name)
        for part in re.findall(r"[a-z]+|\d+", word)
        if part not in ("de", "mm")
    )
    return f" {' '.join(words)} "


class Sizes:
    """The catalog's items, by rising diameter, and what the rules make of each under some flows."""

    def __init__(self, rules: Plumbing, catalog: tuple[Item, ...]) -> None:
        self.rules, self.items = rules, catalog
        self.diameter = np.array([item.diameter_mm for item in catalog]) / 1000
        self.price = np.array([item.cost for item in catalog])
        self._area, self._roughness = (
            np.pi / 4 * self.diameter**2,
            np.array([item.roughness for item in catalog]) / 1000,
        )
        self._capacity = 1000 * rules.max_velocity * self._area * (1 + 1e-9)
        self._cheapest_from = np.array(
            [i + int(self.price[i:].argmin()) for i in range(len(catalog))]
        )

    def design_flow(self, summed: Floats, fixtures: Ints) -> Floats:
        """a·Q^b in L/s, Q being the summed flow of the fixtures that a pipe feeds."""
        summed = np.maximum(summed, 0.0)
        a, b = np.array(_CURVES[self.rules.comfort])[np.searchsorted(_CURVE_ENDS, summed - 1e-9)].T
        return np.where(
            (fixtures == 1) & (self.rules.single_fixture == "own-flow"), summed, a * summed**b
        )

    def cheapest(self, flow: Floats) -> Ints:
        """The cheapest item within the velocity limit, or the largest if none is."""
        return self._cheapest_from[
            np.minimum(np.searchsorted(self._capacity, flow), len(self.items) - 1)
        ]

    def too_fast(self, flow: Floats) -> Floats:
        """By how many m/s even the largest item is over the limit."""
        return np.maximum(flow - self._capacity[-1], 0.0) / 1000 / self._area[-1]

    def velocity(self, flow: Floats) -> Floats:
        """Of each flow (rows) in each item (columns)."""
        return flow[:, None] / 1000 / self._area

    def friction(self, flow: Floats, rounds: int = 6) -> Floats:
        """Metres lost per metre, with fittings: Colebrook-White from a Swamee-Jain start, or 64/Re if laminar."""
        velocity = np.maximum(self.velocity(flow), 1e-12)
        reynolds, rough = (
            velocity * self.diameter / self.rules.viscosity,
            self._roughness / self.diameter / 3.7,
        )
        turbulent = np.maximum(reynolds, 2000.0)
        root = -2 * np.log10(rough + 5.74 / turbulent**0.9)
        for _ in range(rounds):
            root = -2 * np.log10(rough + 2.51 * root / turbulent)
        factor = np.where(reynolds < 2000, 64 / reynolds, root**-2)
        return self.rules.loss_factor * factor / self.diameter * velocity**2 / (2 * 9.81)
