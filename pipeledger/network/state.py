"""What goes into a hydraulic solve, and what comes out."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.network.model import DemandLaw, Network


class Section(NamedTuple):
    """A part of a split pipe; `share` is its fraction of the length."""

    share: float
    diameter_mm: float
    roughness: float


# The columns of `Pipework.leaks`.
AT_ENDS = slice(2)
OF_FILE = 2


@dataclass(frozen=True, eq=False)
class LeakLaw:
    """A leak gives its coefficient × pressure^`exponent`, in m³/s and m.

    `in_file` has, for each pipe of the file, the coefficients of the emitters that are its leaks,
    at its start and at its end. `emitters` has those that are no leaks, by junction of the file.
    """

    exponent: float
    in_file: Floats
    emitters: Floats


@dataclass
class Pipework:
    """Every link as it physically stands, in arrays by link.

    A split pipe has all its `sections` listed, and its first section in the arrays. Where a
    plan must hold in other futures, `in_future` gives the same pipes as they age in one of them.

    If any pipe leaks, `leaks` has a row for each link: the coefficients that the study puts at its
    start and at its end, and the multiple of the leaks that the file gives it.
    """

    diameter_mm: Floats
    roughness: Floats
    length_factor: Floats  # multiplies the length, and so the friction
    parallel_mm: Floats  # the diameter of a parallel main, or 0 where there is none
    parallel_roughness: Floats
    rating: Floats  # the pressure class
    absent: Bools  # not laid
    sections: dict[int, tuple[Section, ...]] = field(default_factory=dict)
    in_future: "Callable[[str], Pipework] | None" = None
    leaks: Floats | None = None
    leak_law: LeakLaw | None = None

    @classmethod
    def of(cls, network: Network, roughness: Floats, loss_factor: float = 1.0) -> "Pipework":
        """The file's own pipes at this roughness, with their friction times `loss_factor`."""
        link_count = len(network.link_ids)
        return cls(
            diameter_mm=network.diameter_mm.copy(),
            roughness=roughness.copy(),
            length_factor=np.full(link_count, loss_factor, dtype=float),
            parallel_mm=np.zeros(link_count),
            parallel_roughness=np.ones(link_count),
            rating=np.full(link_count, np.inf),
            absent=np.zeros(link_count, dtype=bool),
        )

    def copy(self) -> "Pipework":
        """A pipework that can be changed without touching this one's arrays or sections."""
        parts = {name: copy(value) for name, value in vars(self).items() if name != "leak_law"}
        return replace(self, **parts)

    def aged_in(self, future: str | None) -> "Pipework":
        """The same pipes in a future. None is this pipework's own."""
        return self.in_future(future) if future and self.in_future else self

    def narrowest(self) -> tuple[Floats, Floats]:
        """The diameter and roughness of each link's narrowest section."""
        if not self.sections:
            return self.diameter_mm, self.roughness
        diameter_mm = self.diameter_mm.copy()
        roughness = self.roughness.copy()
        for pipe, sections in self.sections.items():
            narrowest = min(sections, key=lambda section: section.diameter_mm)
            diameter_mm[pipe] = narrowest.diameter_mm
            roughness[pipe] = narrowest.roughness
        return diameter_mm, roughness


@dataclass(frozen=True, eq=False)
class Loading:
    """The demands, outages and starting state of one snapshot or run."""

    time: int  # seconds into the file's run
    scale: Floats  # multiplies each node's patterned demand
    extra: dict[int, float] = field(default_factory=dict)  # m³/s added, by node
    closed: tuple[int, ...] = ()  # links out of service
    isolated: tuple[int, ...] = ()  # those of them whose parallel mains are out of service too
    own_scale: Floats | None = None  # by demand category, and NaN where that is its node's
    levels: Floats | None = None  # of the tanks, in m, if they are not the file's
    commands: Mapping[int, float] = field(default_factory=dict)  # by link; see `controls`
    running: tuple[int, ...] = ()  # pumps that run throughout, whatever their controls say
    idle: Bools | None = None  # the nodes at which nothing is drawn or put in
    law: DemandLaw | None = None  # by which demand falls with pressure; with none it is met in full

    def category_scale(self, network: Network) -> Floats:
        """What multiplies each of the network's demand categories."""
        nodes = network.demands.node
        scale = self.scale[nodes]
        if self.own_scale is not None:
            scale = np.where(np.isnan(self.own_scale), scale, self.own_scale)
        return scale if self.idle is None else np.where(self.idle[nodes], 0.0, scale)

    def differs_in_extra_only(self, other: "Loading") -> bool:
        """Whether the other demands are plainly the same, as in fires at two hydrants."""
        shares_scales = self.scale is other.scale and self.own_scale is other.own_scale
        is_alike = (self.time, self.law) == (other.time, other.law)
        return shares_scales and self.idle is other.idle and is_alike

    def demand(self, network: Network) -> Floats:
        """What each node asks for at this time, in m³/s."""
        demand = network.demand_at(self.time, self.category_scale(network))
        demand[list(self.extra)] += list(self.extra.values())
        return demand

    def demands_at(self, network: Network, times: Ints) -> Floats:
        """The same at each of some times (rows)."""
        demands = network.demands
        flows = demands.base * demands.multiplier * self.category_scale(network)
        by_pattern = np.zeros((len(demands.patterns), len(network.node_ids)))
        np.add.at(by_pattern, (demands.pattern, demands.node), flows)
        demand = network.pattern_factors(times).T @ by_pattern
        demand[:, list(self.extra)] += list(self.extra.values())
        return demand

    def without(self, nodes: Bools) -> "Loading":
        """With nothing drawn or put in at some nodes."""
        return replace(
            self,
            idle=nodes if self.idle is None else nodes | self.idle,
            extra={node: flow for node, flow in self.extra.items() if not nodes[node]},
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """Heads in m by node, and flows in m³/s by link, positive from start to end."""

    head: Floats  # of a node that is cut off, its elevation
    flow: Floats  # includes `parallel_flow`
    parallel_flow: Floats
    closed: Bools
    active: Ints  # the valves that are regulating
    cut_off: Bools  # the nodes that no open link joins to a source, or only an overdrawn valve
    converged: bool
    stable: bool  # its controls and valves stopped switching by themselves
    overdrawn: Ints  # the flow control valves through which more is drawn than they let pass
