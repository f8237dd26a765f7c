"""The network as arrays in SI units, with diameters and roughness heights in millimetres."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.network.controls import DAY as DAY
from pipeledger.network.controls import Controls
from pipeledger.network.inp import InpFile
from pipeledger.network.translate import Translation
from pipeledger.network.units import Units

# Total demands that agree to this many decimals of m³/s are a tie, which the earlier time wins.
_PEAK_DECIMALS = 12


class NodeKind(IntEnum):
    """EPANET's codes for the types of node."""

    JUNCTION = 0
    RESERVOIR = 1
    TANK = 2


class LinkKind(IntEnum):
    """EPANET's codes for the types of link. The two kinds of pipe come first."""

    CHECK_VALVE_PIPE = 0
    PIPE = 1
    PUMP = 2
    PRV = 3  # pressure reducing valve
    PSV = 4  # pressure sustaining valve
    PBV = 5  # pressure breaker valve
    FCV = 6  # flow control valve
    TCV = 7  # throttle control valve
    GPV = 8  # general purpose valve
    PCV = 9  # positional control valve


@dataclass(frozen=True)
class Demands:
    """Every demand category of every junction, one to an entry of the four arrays.

    `slot` counts a node's categories from 1, as EPANET does, and `base` is in m³/s. `pattern` is
    a position in `patterns`, whose first is constant. `multiplier` applies to every demand.
    `name` is the category's name in the file, or "".
    """

    node: Ints
    slot: Ints
    base: Floats
    pattern: Ints
    patterns: list[Floats]
    multiplier: float
    name: list[str]

    @cached_property
    def is_inflow(self) -> Bools:
        """Which categories put water in, as a well or a bulk supply does."""
        mean_factors = np.array([pattern.mean() for pattern in self.patterns])
        return self.base * mean_factors[self.pattern] < 0


class TankLevels(NamedTuple):
    """In m above each tank's floor, in the order of `Network.tanks`."""

    first: Floats
    lowest: Floats
    highest: Floats


class DemandLaw(NamedTuple):
    """A customer takes ((p − none_at) / (full_at − none_at))^exponent of its demand, p in m."""

    none_at: float
    full_at: float
    exponent: float


class Emitters(NamedTuple):
    """A node gives `coefficient` × pressure^exponent, in m³/s and m.

    So much of each coefficient is `exported`: an export has written it for a study's leaks.
    """

    coefficient: Floats
    exported: Floats
    exponent: float
    pressure_unit: float  # in m; that which the file's coefficients go with
    take_water_in: bool


class EnergyTerms(NamedTuple):
    """The file's [ENERGY]. By pump: its price per kWh, and that price's position in `patterns`."""

    price: Floats
    pattern: Ints
    demand_charge: float
    efficiency: float  # of a pump that has no curve of it
    global_price: float  # of a pump that has none of its own


@dataclass(frozen=True, eq=False)
class Network:
    """A network as its file describes it, before any works or ageing.

    Nodes and links are numbered from 0 in EPANET's order, in which junctions come first.
    """

    inp: InpFile
    translation: Translation
    units: Units
    formula: str  # the value of a `Formula`
    viscosity: float  # m²/s
    pressure_unit: float  # that of a valve's setting, in m

    # By node
    node_ids: list[str]
    node_kind: Ints
    elevation: Floats
    emitters: Emitters
    head_pattern: Ints  # of a reservoir, as a position in `demands.patterns`

    # By link
    link_ids: list[str]
    link_kind: Ints
    start: Ints
    end: Ints
    length: Floats
    diameter_mm: Floats
    roughness: Floats
    minor_loss: Floats
    closed: Bools  # at the start of a run
    controlled: Bools  # named by a control or a rule
    speed_pattern: Ints  # of a pump, as a position in `demands.patterns`
    first_speed: Floats  # of a pump, at the start of a run
    flow_setting: Floats  # of a flow control valve, in m³/s
    leak_area: Floats  # of a whole pipe under [LEAKAGE], in m²
    leak_expansion: Floats  # what a metre of pressure adds to that

    pump_curves: dict[int, Floats]  # rows of flow and head, by link
    demands: Demands
    tank_levels: TankLevels
    tank_areas: Floats  # m², as a mean over the working depth
    controls: Controls
    energy: EnergyTerms
    pressure_dependent: bool  # through emitters or leakage, or because a study says so
    pressure_driven: bool  # the file lets demand fall with pressure; only a `Loading` has it do so
    demand_law: DemandLaw

    # In seconds
    duration: int
    hydraulic_step: int
    report_step: int
    rule_step: int
    pattern_step: int
    pattern_start: int
    clock_start: int

    @cached_property
    def node_number(self) -> dict[str, int]:
        """Each node's position in the arrays, by its ID."""
        return {name: i for i, name in enumerate(self.node_ids)}

    @cached_property
    def link_number(self) -> dict[str, int]:
        """Each link's position in the arrays, by its ID."""
        return {name: i for i, name in enumerate(self.link_ids)}

    @cached_property
    def is_pipe(self) -> Bools:
        """Which links are pipes, with or without a check valve."""
        return self.link_kind <= LinkKind.PIPE

    @cached_property
    def has_emitter(self) -> Bools:
        """By node."""
        return self.emitters.coefficient > 0

    @cached_property
    def has_leakage(self) -> Bools:
        """Which pipes leak by the file's [LEAKAGE]."""
        return (self.leak_area > 0) | (self.leak_expansion > 0)

    @cached_property
    def is_junction(self) -> Bools:
        """Which nodes have a head that must be solved for."""
        return self.node_kind == NodeKind.JUNCTION

    @cached_property
    def sources(self) -> Ints:
        """The node numbers of reservoirs and tanks, whose heads are fixed in a snapshot."""
        return np.flatnonzero(~self.is_junction)

    @cached_property
    def pumps(self) -> Ints:
        """The link numbers of the pumps."""
        return np.flatnonzero(self.link_kind == LinkKind.PUMP)

    @cached_property
    def has_si_power_pump(self) -> bool:
        """Whether a pump is given by its power in kW, which EPANET 2.3 converts wrongly."""
        return self.units.metric and len(self.pump_curves) < len(self.pumps)

    @cached_property
    def tanks(self) -> Ints:
        """The node numbers of the tanks."""
        return np.flatnonzero(self.node_kind == NodeKind.TANK)

    @cached_property
    def reservoirs(self) -> Ints:
        """The node numbers of the reservoirs."""
        return np.flatnonzero(self.node_kind == NodeKind.RESERVOIR)

    @cached_property
    def head_or_speed_varies(self) -> bool:
        """Whether a pattern moves some reservoir's head or some pump's speed."""
        used = np.unique(np.concatenate([self.head_pattern, self.speed_pattern])).tolist()
        return any(np.ptp(self.demands.patterns[pattern]) for pattern in used)

    def incidence(self, nodes: Ints, links: Ints) -> Floats:
        """For some nodes (rows) and links: 1 where the link ends there, and -1 where it starts."""
        ends_there = self.end[links] == nodes[:, None]
        starts_there = self.start[links] == nodes[:, None]
        return ends_there.astype(float) - starts_there

    @cached_property
    def is_passive(self) -> bool:
        """Only plain pipes and reservoirs: no link can change its status by itself."""
        only_plain_pipes = (self.link_kind == LinkKind.PIPE).all()
        return bool(only_plain_pipes and not self.controlled.any() and not len(self.tanks))

    @cached_property
    def is_tree(self) -> bool:
        """One source and no loop, so that flows do not depend on pipe sizes."""
        branched = len(self.sources) == 1 and len(self.link_ids) == len(self.node_ids) - 1
        return branched and not self.pressure_dependent

    def demand_at(self, time: int, scale: Floats | float = 1.0) -> Floats:
        """Each node's demand in m³/s, `time` seconds into the patterns. `scale` is by category."""
        demands = self.demands
        factors = self._pattern_factors(time)
        flows = demands.base * factors[demands.pattern] * demands.multiplier * scale
        return np.bincount(demands.node, flows, minlength=len(self.node_ids)).astype(float)

    def mean_demand(self, scale: Floats | float = 1.0) -> Floats:
        """Each node's, in m³/s, over the whole of its patterns. `scale` is by category."""
        demands = self.demands
        factors = np.array([np.mean(pattern) for pattern in demands.patterns])
        flows = demands.base * factors[demands.pattern] * demands.multiplier * scale
        return np.bincount(demands.node, flows, minlength=len(self.node_ids)).astype(float)

    def draws_at(self, times: Ints, nodes: Ints) -> Bools:
        """Whether each of some nodes (columns) has a demand at each of some times (rows)."""
        return (self._base_by_node_and_pattern[nodes] @ self.pattern_factors(times)).T > 0

    def pattern_times(self, end: int) -> Ints:
        """The first time in each period of the patterns, from time zero up to `end`."""
        changes = np.arange(-(self.pattern_start % self.pattern_step), end, self.pattern_step)
        return np.maximum(changes, 0)

    def pattern_factors(self, times: Ints) -> Floats:
        """The factor of each pattern (rows) at each of some times (columns)."""
        periods = (times + self.pattern_start) // self.pattern_step
        return np.array([pattern[periods % len(pattern)] for pattern in self.demands.patterns])

    def total_demands_at(self, times: Ints) -> Floats:
        """The whole network's demand in m³/s, at each of some times."""
        return self._base_by_pattern @ self.pattern_factors(times)

    def total_demand_at(self, time: int) -> float:
        """The whole network's demand in m³/s, `time` seconds into the file's patterns."""
        return float(self._base_by_pattern @ self._pattern_factors(time))

    @cached_property
    def longest_pattern(self) -> int:
        """The seconds after which the slowest pattern of a demand, head or speed repeats."""
        used = np.unique(
            np.concatenate([self.demands.pattern, self.head_pattern, self.speed_pattern])
        )
        return self.pattern_step * max(_period_of(self.demands.patterns[i]) for i in used.tolist())

    @cached_property
    def whole_cycle(self) -> int:
        """The seconds that cover the file's run, its longest pattern, and at least a day."""
        return max(self.duration, self.longest_pattern, DAY)

    @cached_property
    def peak_time(self) -> int:
        """The first time of highest total demand in the `whole_cycle`."""
        times = self.pattern_times(self.whole_cycle)
        totals = np.round(self.total_demands_at(times), _PEAK_DECIMALS)
        return int(times[np.argmax(totals)])

    @cached_property
    def _base_by_pattern(self) -> Floats:
        demands = self.demands
        base = np.bincount(demands.pattern, demands.base, minlength=len(demands.patterns))
        return base * demands.multiplier

    @cached_property
    def _base_by_node_and_pattern(self) -> csr_array:
        demands = self.demands
        shape = (len(self.node_ids), len(demands.patterns))
        return csr_array((demands.base, (demands.node, demands.pattern)), shape=shape)

    def _pattern_factors(self, time: int) -> Floats:
        period = (time + self.pattern_start) // self.pattern_step
        return np.array([pattern[period % len(pattern)] for pattern in self.demands.patterns])


def _period_of(factors: Floats) -> int:
    """The fewest factors that repeat to make a pattern: 24, for a week of seven like days."""
    count = len(factors)
    divisors = (length for length in range(1, count + 1) if not count % length)
    return next(n for n in divisors if (factors.reshape(-1, n) == factors[:n]).all())
