"""The pressures and velocities in a sized layout, and the limits that they fail."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.building.regulation import ROUNDING
from pipeledger.building.site import SUPPLY, Site
from pipeledger.building.tree import TOLERANCE, Tree
from pipeledger.errors import listed
from pipeledger.store.events import Failure, StateSolved, WorkRecord
from pipeledger.store.terms import Limit

# The name of the one condition under which a building is judged.
CONDITION = "design flow"
_MOST_PLACES_LISTED = 20
_STATE_DECIMALS = 5


class Outcome:
    """What a tree gives when each pipe has its item of the catalog.

    `loss`, `total_loss` and `velocity` are by pipe. `pressure` is by node, and so is `margin`, the
    pressure that a fixture has to spare; both are NaN where they do not apply. Without a supply
    pressure in the study, pressures are those under the least that serves every fixture.
    """

    def __init__(self, tree: Tree, items: Ints) -> None:
        site = tree.site
        self.tree = tree
        self.items = items
        self.site = site
        self.rules = site.spec.plumbing
        if self.rules.supply_pressure is None:
            self.supply_pressure = tree.needed_pressure(items)
        else:
            self.supply_pressure = self.rules.supply_pressure

        self.loss = tree.losses(items)
        self.total_loss = tree.total_losses(items)
        self.velocity = site.sizes.velocity(tree.flow)[np.arange(len(items)), items]

        self.pressure = np.full(site.node_count, np.nan)
        self.pressure[SUPPLY] = self.supply_pressure
        self.pressure[tree.nodes] = self.supply_pressure - self.total_loss - site.rise[tree.nodes]
        self.margin = np.where(site.fixtures > 0, self.pressure - self.rules.min_pressure, np.nan)

    @classmethod
    def of_works(cls, site: Site, works: Sequence[WorkRecord]) -> "Outcome":
        """The outcome of a run's recorded works, which need not reach every fixture."""
        route_number = {name: i for i, name in enumerate(site.route_ids)}
        item_number = {item.name: i for i, item in enumerate(site.sizes.items)}
        item_by_route = {route_number[work.asset]: item_number[work.item or ""] for work in works}
        tree = Tree.of_routes(site, set(item_by_route))
        items = [item_by_route[route] for route in tree.routes.tolist()]
        return cls(tree, np.array(items, dtype=int))

    def pipe_id(self, pipe: int) -> str:
        """A pipe goes by the ID of the route that it follows."""
        return self.site.route_ids[self.tree.routes[pipe]]

    @cached_property
    def failures(self) -> list[Failure]:
        """One failure for each limit that is missed anywhere."""
        site = self.site
        has_fixture = site.fixtures > 0
        cut_off = np.isnan(self.pressure)
        static_excess = self.supply_pressure - site.rise - self.rules.max_pressure
        static_excess = np.where(has_fixture & ~cut_off, static_excess, 0.0)
        velocity_excess = self.velocity - self.rules.max_velocity
        found = (
            _failure(Limit.CUT_OFF, has_fixture & cut_off, site.describe),
            _failure(Limit.MIN_PRESSURE, np.nan_to_num(-self.margin), site.describe),
            _failure(Limit.MAX_STATIC_PRESSURE, static_excess, site.describe),
            _failure(Limit.MAX_VELOCITY, velocity_excess, self.pipe_id, unit="m/s"),
        )
        return [failure for failure in found if failure]

    def warnings(self) -> Iterator[str]:
        """What to do about each failure, and what else the designer should know."""
        rules = self.rules
        failed = {failure.limit: failure for failure in self.failures}
        if Limit.MAX_STATIC_PRESSURE in failed:
            count = failed[Limit.MAX_STATIC_PRESSURE].count
            yield (
                f"The static pressure is over {rules.max_pressure:g} m at "
                f"{count:,} of the fixtures, which need a pressure reducing valve."
            )
        if Limit.MIN_PRESSURE in failed:
            needed = self.tree.needed_pressure(self.items)
            yield (
                f"No sizes meet the pressure: the supply needs {needed:.2f} m. "
                "Add a booster, or raise it."
            )
        if Limit.MAX_VELOCITY in failed:
            yield "The catalog's largest pipe is too small. Add larger sizes."
        if rules.supply_pressure is None:
            yield (
                "The study gives no supply_pressure. Pressures are for "
                f"{self.supply_pressure:.2f} m, the least that serves every fixture."
            )
        slow_pipes = np.flatnonzero(self.velocity < rules.min_velocity).tolist()
        if slow_pipes:
            names = listed([self.pipe_id(pipe) for pipe in slow_pipes])
            yield f"Water moves slower than {rules.min_velocity:g} m/s in {names}."

    def state(self) -> StateSolved:
        """The event that records these hydraulics. Routes with no pipe have NaN."""
        site = self.site
        tree = self.tree
        runs_as_drawn = site.end[tree.routes] == tree.nodes
        roughness = np.array([site.sizes.items[item].roughness for item in self.items])
        series = {
            "pressure": np.round(self.pressure, _STATE_DECIMALS),
            "min_pressure": np.where(site.fixtures > 0, self.rules.min_pressure, np.nan),
            "demand": site.flow,
            "flow": self._by_route(np.where(runs_as_drawn, tree.flow, -tree.flow)),
            "velocity": self._by_route(self.velocity),
            "headloss": self._by_route(self.loss),
            "diameter": self._by_route(1000 * site.sizes.diameter[self.items]),
            "twin": np.full(site.route_count, np.nan),  # a building has no parallel mains
            "roughness": self._by_route(roughness),
        }
        return StateSolved(
            year=0, condition=CONDITION, source_head=self.supply_pressure, series=series
        )

    def _by_route(self, by_pipe: Floats) -> Floats:
        by_route = np.full(self.site.route_count, np.nan)
        by_route[self.tree.routes] = np.round(by_pipe, _STATE_DECIMALS)
        return by_route


def _failure(
    limit: Limit, excess: Floats | Bools, name_of: Callable[[int], str], unit: str = "m"
) -> Failure | None:
    """The places that are over a limit by more than the tolerance, worst first; or None."""
    over = np.flatnonzero(excess > TOLERANCE + ROUNDING).tolist()
    if not over:
        return None
    over.sort(key=lambda i: -float(excess[i]))
    return Failure(
        year=0,
        limit=limit,
        places=[name_of(i) for i in over[:_MOST_PLACES_LISTED]],
        count=len(over),
        shortfall=float(excess[over[0]]),
        unit=unit,
    )
