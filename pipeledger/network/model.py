"""The network as arrays in SI units, with diameters and roughness heights in millimetres."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.network.inp import InpFile
from pipeledger.network.translate import Translation
from pipeledger.network.units import Units

DAY = 86_400


class NodeKind(IntEnum):
    JUNCTION = 0
    RESERVOIR = 1
    TANK = 2


class LinkKind(IntEnum):
    CHECK_VALVE_PIPE = 0
    PIPE = 1
    PUMP = 2
    PRV = 3
    PSV = 4
    PBV = 5
    FCV = 6
    TCV = 7
    GPV = 8
    PCV = 9


@dataclass(frozen=True)
class Demands:
    """Every demand category of every junction. `slot` counts a node's categories from 1, as EPANET does."""

    node: Ints
    slot: Ints
    base: Floats
    pattern: Ints
    patterns: list[Floats]
    multiplier: float


@dataclass(frozen=True, eq=False)
class Network:
    inp: InpFile
    translation: Translation
    units: Units
    formula: str
    viscosity: float
    node_ids: list[str]
    node_kind: Ints
    elevation: Floats
    has_emitter: Bools
    link_ids: list[str]
    link_kind: Ints
    start: Ints
    end: Ints
    length: Floats
    diameter_mm: Floats
    roughness: Floats
    minor_loss: Floats
    closed: Bools
    controlled: Bools
    pump_curves: dict[int, Floats]
    demands: Demands
    pressure_dependent: bool
    duration: int
    pattern_step: int
    pattern_start: int
    clock_start: int

    @cached_property
    def node_number(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.node_ids)}

    @cached_property
    def link_number(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.link_ids)}

    @cached_property
    def is_pipe(self) -> Bools:
        return self.link_kind <= LinkKind.PIPE

    @cached_property
    def is_junction(self) -> Bools:
        return self.node_kind == NodeKind.JUNCTION

    @cached_property
    def sources(self) -> Ints:
        return np.flatnonzero(~self.is_junction)

    @cached_property
    def pumps(self) -> Ints:
        return np.flatnonzero(self.link_kind == LinkKind.PUMP)

    @cached_property
    def tanks(self) -> Ints:
        return np.flatnonzero(self.node_kind == NodeKind.TANK)

    @cached_property
    def is_passive(self) -> bool:
        """Only plain pipes and reservoirs: no link can change its status by itself."""
        return bool(
            (self.link_kind == LinkKind.PIPE).all()
            and not self.controlled.any()
            and not len(self.tanks)
        )

    @cached_property
    def is_tree(self) -> bool:
        """One source and no loop, so that flows do not depend on pipe sizes."""
        branched = len(self.sources) == 1 and len(self.link_ids) == len(self.node_ids) - 1
        return branched and not self.pressure_dependent

    def demand_at(self, time: int) -> Floats:
        """Each node's demand in m³/s, `time` seconds into the file's patterns."""
        demands = self.demands
        factors = self._pattern_factors(time)
        flows = demands.base * factors[demands.pattern] * demands.multiplier
        return np.bincount(demands.node, flows, minlength=len(self.node_ids)).astype(float)

    def total_demand_at(self, time: int) -> float:
        return float(self._base_by_pattern @ self._pattern_factors(time))

    @cached_property
    def peak_time(self) -> int:
        """The first time of highest total demand in the file's run, or in its first day if the run is shorter."""
        times = range(0, max(self.duration, DAY), self.pattern_step)[:10_000]
        return times[int(np.argmax(np.round([self.total_demand_at(time) for time in times], 12)))]

    @cached_property
    def _base_by_pattern(self) -> Floats:
        demands = self.demands
        return (
            np.bincount(demands.pattern, demands.base, minlength=len(demands.patterns))
            * demands.multiplier
        )

    def _pattern_factors(self, time: int) -> Floats:
        period = (time + self.pattern_start) // self.pattern_step
        return np.array([pattern[period % len(pattern)] for pattern in self.demands.patterns])
