"""The study's conditions, spelled out: one that stands for many becomes a case for each."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from pipeledger.engine.problem.assets import find_link, find_node
from pipeledger.errors import Faults
from pipeledger.network.model import Network
from pipeledger.scenarios.quantities import seconds_of
from pipeledger.scenarios.schema import Condition
from pipeledger.scenarios.study import Study

MOST_CASES = 5_000
_NO_CHOICE: dict[Any, Any] = {None: None}
STATIC = "static"
_TRICKLE = 1e-4  # EPANET converges poorly with no flow at all


@dataclass(frozen=True, eq=False)
class Case:
    """`family` is the name of the condition that the case comes from. Flows are in m³/s."""

    name: str
    family: str
    condition: Condition
    time: int
    extra: dict[int, float]
    closed: tuple[int, ...]
    node_min_pressure: dict[int, float]
    static: bool = False


def cases_of(study: Study, network: Network, faults: Faults) -> list[Case]:
    cases: list[Case] = []
    families: set[str] = set()
    for i, condition in enumerate(study.spec.conditions or (Condition(name="peak hour"),)):
        family = condition.name or f"condition {i + 1}"
        if family in families:
            faults.add(
                study.place("conditions", i, "name"),
                f"two conditions are called '{family}'. Rename one.",
            )
        families.add(family)
        cases += _spelled_out(study, network, i, condition, family, faults)
    if study.spec.limits.max_static_pressure is not None:
        name = STATIC if STATIC not in families else "no demand"
        cases.append(
            Case(
                name,
                name,
                Condition(demand_factor=_TRICKLE),
                cases[0].time if cases else 0,
                {},
                (),
                {},
                True,
            )
        )
    return cases


def _spelled_out(
    study: Study, network: Network, i: int, condition: Condition, family: str, faults: Faults
) -> list[Case]:
    def junctions(key: str, values: dict[str, float]) -> dict[int, float]:
        place = study.place("conditions", i, key)
        found = {
            node: value
            for name, value in values.items()
            if (node := find_node(network, name, place, faults)) is not None
        }
        for node in [node for node in found if not network.is_junction[node]]:
            faults.add(place, f"'{network.node_ids[node]}' is a source. Name a junction.")
        return found

    def links(key: str, name: str) -> tuple[int, ...]:
        source = network.node_number.get(name)
        if (
            name not in network.link_number
            and source is not None
            and not network.is_junction[source]
        ):
            return tuple(
                np.flatnonzero((network.start == source) | (network.end == source)).tolist()
            )
        link = find_link(network, name, study.place("conditions", i, key), faults)
        return () if link is None else (link,)

    time = network.peak_time if condition.time is None else seconds_of(condition.time)
    extra = junctions(
        "extra_demand", {name: flow / 1000 for name, flow in condition.extra_demand.items()}
    )
    closed = tuple(link for name in condition.closed for link in links("closed", name))
    least = junctions("node_min_pressure", condition.node_min_pressure)
    hydrants = condition.each_hydrant
    if hydrants == "all":
        hydrants = tuple(
            network.node_ids[node] for node in np.flatnonzero(network.demand_at(time) > 0)
        )
    fires = junctions("each_hydrant", dict.fromkeys(hydrants, (condition.hydrant_flow or 0) / 1000))
    outages = {name: links("each_closed", name) for name in condition.each_closed}
    if condition.each_closed_from is not None:
        wide = np.flatnonzero(
            network.is_pipe & (network.diameter_mm >= condition.each_closed_from - 1e-6)
        )
        outages |= {network.link_ids[pipe]: (pipe,) for pipe in wide.tolist()}
        if not len(wide):
            faults.add(
                study.place("conditions", i, "each_closed_from"), "no pipe is that wide. Lower it."
            )
    if (count := max(len(fires), 1) * max(len(outages), 1)) > MOST_CASES:
        faults.add(
            study.place("conditions", i),
            f"{count:,} cases is over the limit of {MOST_CASES:,}. List fewer.",
        )
        return []
    cases = []
    for fire, outage in product(fires or _NO_CHOICE, outages or _NO_CHOICE):
        drawn = extra if fire is None else extra | {fire: extra.get(fire, 0.0) + fires[fire]}
        parts = [f"at {network.node_ids[fire]}"] if fire is not None else []
        parts += [f"{outage} closed"] if outage is not None else []
        name = f"{family} ({', '.join(parts)})" if parts else family
        cases.append(
            Case(
                name, family, condition, time, drawn, closed + outages.get(outage or "", ()), least
            )
        )
    return cases
