"""What goes into a hydraulic solve, and what comes out."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.network.model import Network


class Section(NamedTuple):
    """A part of a split pipe; `share` is its fraction of the length."""

    share: float
    diameter_mm: float
    roughness: float


@dataclass
class Pipework:
    """Every link as it physically stands.

    A split pipe has its `sections` listed, and its first section in the arrays. A twin is a parallel main;
    its diameter is 0 where there is none. `length_factor` multiplies lengths, and `rating` is the pressure class.
    """

    diameter_mm: Floats
    roughness: Floats
    length_factor: Floats
    parallel_mm: Floats
    parallel_roughness: Floats
    rating: Floats
    absent: Bools
    sections: dict[int, tuple[Section, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, network: Network, roughness: Floats, loss_factor: float = 1.0) -> "Pipework":
        links = len(network.link_ids)
        return cls(
            diameter_mm=network.diameter_mm.copy(),
            roughness=roughness.copy(),
            length_factor=np.full(links, loss_factor, dtype=float),
            parallel_mm=np.zeros(links),
            parallel_roughness=np.ones(links),
            rating=np.full(links, np.inf),
            absent=np.zeros(links, dtype=bool),
        )

    def copy(self) -> "Pipework":
        return replace(self, **{name: value.copy() for name, value in vars(self).items()})

    def narrowest(self) -> tuple[Floats, Floats]:
        """The diameter and roughness of each link's narrowest section."""
        if not self.sections:
            return self.diameter_mm, self.roughness
        diameter_mm, roughness = self.diameter_mm.copy(), self.roughness.copy()
        for pipe, sections in self.sections.items():
            _, diameter_mm[pipe], roughness[pipe] = min(
                sections, key=lambda section: section.diameter_mm
            )
        return diameter_mm, roughness


@dataclass(frozen=True, eq=False)
class Loading:
    """Demands and outages. `scale` multiplies each node's patterned demand; `extra` adds m³/s by node."""

    time: int
    scale: Floats
    extra: dict[int, float] = field(default_factory=dict)
    closed: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Solution:
    """Heads in m and flows in m³/s. `flow` includes `parallel_flow`. A cut-off node's head is its elevation."""

    head: Floats
    flow: Floats
    parallel_flow: Floats
    closed: Bools
    active: Ints
    cut_off: Bools
    converged: bool
