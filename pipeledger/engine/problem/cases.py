"""The study's conditions, spelled out: one that stands for many becomes a case for each."""

from dataclasses import dataclass, field, replace

import numpy as np

from pipeledger.engine.problem.assets import find_link, find_node
from pipeledger.errors import Faults
from pipeledger.network.model import Network
from pipeledger.scenarios.quantities import seconds_of
from pipeledger.scenarios.schema import Condition
from pipeledger.scenarios.study import Study

MOST_CASES = 5_000  # of one condition
LITRES_PER_M3 = 1000
# The share of demand that stands for none, since EPANET converges poorly with no flow at all.
TRICKLE = 1e-4
_SAME_DIAMETER_WITHIN_MM = 1e-6  # sizes converted from inches are not exact


@dataclass(frozen=True, eq=False)
class Case:
    """One steady state to solve. `family` is the name of the condition that it comes from.

    `time` is in seconds into the patterns, `extra` is demand in m³/s by node, and `closed` lists
    the links that are out of service. A `static` case checks the pressure with no demand.
    """

    name: str
    family: str
    condition: Condition
    time: int
    extra: dict[int, float] = field(default_factory=dict)
    closed: tuple[int, ...] = ()
    node_min_pressure: dict[int, float] = field(default_factory=dict)
    static: bool = False


def cases_of(study: Study, network: Network, faults: Faults) -> list[Case]:
    """Every case of every condition, in order. With no conditions there is the peak hour."""
    cases: list[Case] = []
    families: set[str] = set()
    for i, condition in enumerate(study.spec.conditions or (Condition(name="peak hour"),)):
        family = condition.name or f"condition {i + 1}"
        if family in families:
            place = study.place("conditions", i, "name")
            faults.add(place, f"two conditions are called '{family}'. Rename one.")
        families.add(family)
        cases += _ConditionReader(study, network, i, condition, faults).cases(family)
    if study.spec.limits.max_static_pressure is not None:
        name = "no demand" if "static" in families else "static"
        time = cases[0].time if cases else 0
        cases.append(Case(name, name, Condition(demand_factor=TRICKLE), time, static=True))
    return cases


@dataclass(frozen=True)
class _ConditionReader:
    """Turns the IDs of one condition into positions in the network."""

    study: Study
    network: Network
    position: int
    condition: Condition
    faults: Faults

    def cases(self, family: str) -> list[Case]:
        """A case for each pair of a fire and an outage."""
        common = self._common_case(family)
        fires = self._fires(common.time)
        outages = self._outages()
        count = max(len(fires), 1) * max(len(outages), 1)
        if count > MOST_CASES:
            message = f"{count:,} cases is over the limit of {MOST_CASES:,}. List fewer."
            self.faults.add(self._place(), message)
            return []
        cases = []
        hydrants: list[int | None] = list(fires) if fires else [None]
        out_of_service: list[str | None] = list(outages) if outages else [None]
        for hydrant in hydrants:
            for outage in out_of_service:
                extra = dict(common.extra)
                closed = common.closed
                details = []
                if hydrant is not None:
                    extra[hydrant] = extra.get(hydrant, 0.0) + fires[hydrant]
                    details.append(f"at {self.network.node_ids[hydrant]}")
                if outage is not None:
                    closed += outages[outage]
                    details.append(f"{outage} closed")
                name = f"{family} ({', '.join(details)})" if details else family
                cases.append(replace(common, name=name, extra=extra, closed=closed))
        return cases

    def _common_case(self, family: str) -> Case:
        condition = self.condition
        flows = {name: flow / LITRES_PER_M3 for name, flow in condition.extra_demand.items()}
        return Case(
            name=family,
            family=family,
            condition=condition,
            time=self.network.peak_time if condition.time is None else seconds_of(condition.time),
            extra=self._by_junction("extra_demand", flows),
            closed=tuple(link for name in condition.closed for link in self._links("closed", name)),
            node_min_pressure=self._by_junction("node_min_pressure", condition.node_min_pressure),
        )

    def _fires(self, time: int) -> dict[int, float]:
        """The flow at each hydrant, in m³/s."""
        hydrants = self.condition.each_hydrant
        if hydrants == "all":
            drawing = np.flatnonzero(self.network.demand_at(time) > 0)
            hydrants = tuple(self.network.node_ids[node] for node in drawing)
        flow = (self.condition.hydrant_flow or 0) / LITRES_PER_M3
        return self._by_junction("each_hydrant", dict.fromkeys(hydrants, flow))

    def _outages(self) -> dict[str, tuple[int, ...]]:
        """The links that each outage closes, by the ID of what is out of service."""
        network = self.network
        outages = {name: self._links("each_closed", name) for name in self.condition.each_closed}
        least_mm = self.condition.each_closed_from
        if least_mm is not None:
            is_wide = network.diameter_mm >= least_mm - _SAME_DIAMETER_WITHIN_MM
            wide = np.flatnonzero(network.is_pipe & is_wide).tolist()
            outages |= {network.link_ids[pipe]: (pipe,) for pipe in wide}
            if not wide:
                self.faults.add(self._place("each_closed_from"), "no pipe is that wide. Lower it.")
        return outages

    def _by_junction(self, key: str, values: dict[str, float]) -> dict[int, float]:
        place = self._place(key)
        found = {}
        for name, value in values.items():
            node = find_node(self.network, name, place, self.faults)
            if node is None:
                continue
            if not self.network.is_junction[node]:
                self.faults.add(place, f"'{name}' is a source. Name a junction.")
            found[node] = value
        return found

    def _links(self, key: str, name: str) -> tuple[int, ...]:
        """The link of that name or, for a reservoir or tank, all the links that touch it."""
        network = self.network
        node = network.node_number.get(name)
        if name not in network.link_number and node is not None and not network.is_junction[node]:
            return tuple(np.flatnonzero((network.start == node) | (network.end == node)).tolist())
        link = find_link(network, name, self._place(key), self.faults)
        return () if link is None else (link,)

    def _place(self, *key: str) -> str:
        return self.study.place("conditions", self.position, *key)
