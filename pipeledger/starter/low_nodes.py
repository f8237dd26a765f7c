"""The nodes that miss the service limit today, and what a first study asks of each."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.evaluation.upstream import lossless_pressures
from pipeledger.engine.problem.limits import TOLERANCE
from pipeledger.measures import Unit
from pipeledger.network.operation import downstream_of

# Pipes of a sensible size lose about this much on the way to a node.
_USUAL_LOSS_M = 5.0
# A node that cannot have the limit is held to this share of what it can have, which leaves room
# for growth without works whose only use is to save centimetres.
SHARE_KEPT = 0.8
_LEAST_PRESSURE_HELD_M = 0.5


class LowNode(NamedTuple):
    """`today` is its least pressure in m, or NaN if it gets no water.

    With no `own_limit`, in the study's unit, it keeps the service limit unless it is `exempt`.
    """

    id: str
    today: float
    note: str
    own_limit: int | None = None
    exempt: bool = False

    @property
    def is_eased(self) -> bool:
        """Whether the study asks less of it than the service limit."""
        return self.exempt or self.own_limit is not None


def low_nodes(today: Snapshot, unit: Unit) -> list[LowNode]:
    """Lowest first. Only a node that no pipes could lift to the limit is asked for less."""
    if not today.is_solved:
        return []
    network = today.network
    reachable = downstream_of(network, network.sources)
    found = {}
    rows = np.flatnonzero(today.served_margins < -TOLERANCE)
    for row, lossless in zip(rows, lossless_pressures(today, rows).tolist(), strict=True):
        name = network.node_ids[today.limits.low_nodes[row]]
        limit = float(today.limits.low[row])
        pressure = limit + float(today.served_margins[row])
        found[name] = _low_node(name, pressure, lossless, limit, unit)
    for node in today.cut_off.tolist():
        name = network.node_ids[node]
        if reachable[node]:
            found[name] = LowNode(name, math.nan, "gets no water at times; it keeps the limit")
        else:
            found[name] = LowNode(name, math.nan, "closed links cut it off", exempt=True)
    return sorted(found.values(), key=lambda node: np.nan_to_num(node.today, nan=-np.inf))


def _low_node(name: str, pressure: float, lossless: float, limit: float, unit: Unit) -> LowNode:
    attainable = max(pressure, lossless - _USUAL_LOSS_M)
    if attainable >= limit:
        return LowNode(name, pressure, "its pipes lose too much; the plan is to mend that")
    note = f"even if its pipes lost nothing it would have only {unit.text(lossless)}"
    if attainable < _LEAST_PRESSURE_HELD_M:
        return LowNode(name, pressure, note, exempt=True)
    return LowNode(name, pressure, note, own_limit=math.floor(unit.of(SHARE_KEPT * attainable)))


def table_of(nodes: list[LowNode], unit: Unit) -> pd.DataFrame:
    """As a study's table of nodes, with two more columns for its reader."""
    limit_title = "min_pressure" if unit.size == 1 else f"min_pressure_{unit.symbol}"
    rows = [
        (node.id, node.own_limit, "yes" if node.exempt else None, unit.of(node.today), node.note)
        for node in nodes
    ]
    today_title = f"today_{unit.symbol}"
    frame = pd.DataFrame(rows, columns=["id", limit_title, "exempt", today_title, "why"])
    return frame.astype({limit_title: "Int64"}).round({today_title: 1})
