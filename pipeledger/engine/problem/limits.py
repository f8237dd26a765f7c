"""The limits that hold in one case."""

import math
from dataclasses import dataclass

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.problem.assets import Assets
from pipeledger.engine.problem.cases import Case
from pipeledger.scenarios.study import Study

# A limit is met if it is missed by no more than this, in its own unit: a millimetre of head.
TOLERANCE = 0.001
# The margin of what has no limit. It is finite, so that margins can be subtracted.
AMPLE_MARGIN = 1e6
METRES_PER_KM = 1000
_METRES_OF_HEAD_PER_M_S = 10.0  # what a search weighs an excess of velocity as
# A pressure class can always be raised later, so exceeding it counts for little. Otherwise it
# would outweigh the very changes that raise the pressure.
_WEIGHT_OF_EXCEEDED_CLASS = 0.01


@dataclass(frozen=True)
class CaseLimits:
    """`low` and `high` are the least and greatest pressures, in m, at `low_nodes` and `high_nodes`.

    Velocity is in m/s and unit head loss in m/km. If `rated`, pipes have pressure classes.
    """

    low_nodes: Ints
    low: Floats
    high_nodes: Ints
    high: Floats
    max_velocity: float = math.inf
    max_unit_headloss: float = math.inf
    rated: bool = False
    loss_factor: float = 1.0

    @classmethod
    def of(cls, study: Study, assets: Assets, case: Case, checked: Bools) -> "CaseLimits":
        """At the `checked` nodes. The case's limits win over the table's, and those the study's."""
        usual = study.spec.limits
        condition = case.condition
        rated = any(math.isfinite(item.pressure_class) for item in study.catalog)
        nodes = np.flatnonzero(checked)
        if case.static:
            greatest = np.full(len(nodes), usual.max_static_pressure)
            return cls(nodes[:0], np.zeros(0), nodes, greatest, rated=rated)

        low = np.where(np.isnan(assets.min_pressure), usual.min_pressure, assets.min_pressure)
        if condition.min_pressure is not None:
            low[:] = condition.min_pressure
        low[list(case.node_min_pressure)] = list(case.node_min_pressure.values())
        usual_high = math.inf if usual.max_pressure is None else usual.max_pressure
        high = np.where(np.isnan(assets.max_pressure), usual_high, assets.max_pressure)
        high_nodes = np.flatnonzero(checked & np.isfinite(high))
        return cls(
            low_nodes=nodes,
            low=low[nodes],
            high_nodes=high_nodes,
            high=high[high_nodes],
            max_velocity=condition.max_velocity or usual.max_velocity or math.inf,
            max_unit_headloss=condition.max_unit_headloss or usual.max_unit_headloss or math.inf,
            rated=rated,
            loss_factor=study.spec.pipes.loss_factor,
        )

    @property
    def on_links(self) -> bool:
        """Whether any limit applies to links, and not only to nodes."""
        return self.rated or self.max_velocity < math.inf or self.max_unit_headloss < math.inf

    def unit_headloss(self, friction: Floats) -> Floats:
        """Friction in m/m, as the limit's m/km, with the allowance for fittings."""
        return METRES_PER_KM * self.loss_factor * friction

    def link_margin(self, velocity: Floats, friction: Floats, spare_rating: Floats) -> Floats:
        """The least of a link's margins, each scaled to weigh about as much as metres of head."""
        if self.rated:
            softened = _WEIGHT_OF_EXCEEDED_CLASS * spare_rating - 2 * TOLERANCE
            spare_rating = np.maximum(spare_rating, softened)
        by_velocity = _METRES_OF_HEAD_PER_M_S * (self.max_velocity - velocity)
        by_headloss = self.max_unit_headloss - self.unit_headloss(friction)
        least = np.minimum(np.minimum(by_velocity, spare_rating), by_headloss)
        return np.minimum(least, AMPLE_MARGIN)
