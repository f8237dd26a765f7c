"""A building's run as a stream of events: connect, re-route, trace the curve, size."""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.building.exhaustive import ExhaustiveSearch
from pipeledger.building.outcome import CONDITION, Outcome
from pipeledger.building.records import final_events, network_event, work_record
from pipeledger.building.routing import Router, shortest_paths
from pipeledger.building.site import Site
from pipeledger.building.tree import Tree
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.runtime.stream import EventStream
from pipeledger.store.events import DesignStarted, StepTaken
from pipeledger.store.terms import StepKind

METHOD = "plumbing"

# Of a time limit, the share for finding the layout. The rest is for the curve and the records.
_LAYOUT_TIME_SHARE = 0.8

# Where pressure binds, how often the whole layout is re-routed with head loss in the price.
_PRESSURE_ROUNDS = 5
# The spread of the logarithm of a random factor on that price, so that the rounds differ.
_HEAD_PRICE_SPREAD = 0.5
# These two keep divisors above zero: the spread of the fixtures' margins, and the head gained.
_LEAST_MARGIN_SPREAD_M = 0.1
_LEAST_HEAD_GAINED_M = 0.01

# Each point of the curve takes a pass over every pipe, and may record a work for each. So the
# points times the pipes are held to a budget, though never so far that the curve loses its shape.
_CURVE_POINTS_TIMES_PIPES = 30_000
_FEWEST_CURVE_POINTS = 25
_LEAST_CURVE_GAIN_M = 1e-12

_NO_PIPE = -1


class _CurvePoint(NamedTuple):
    worst_loss: float
    cost: float


def plumbing_events(site: Site, seed: int, clock: Clock) -> EventStream:
    """Find a building's layout and sizes, and yield each step and then the result."""
    return _Run(site, np.random.default_rng(seed), clock).events()


class _StepLog:
    """Makes the event for each step, which holds only what changed since the one before."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.count = 0
        self._item_by_route: Ints = np.full(site.route_count, _NO_PIPE)
        self._cost = 0.0

    def step(
        self,
        kind: str,
        tree: Tree,
        items: Ints,
        note: str,
        *,
        node: int | None = None,
        worst_loss: float | None = None,
        gain: float | None = None,
        gradient: float | None = None,
    ) -> StepTaken:
        site = self.site
        item_by_route = np.full(site.route_count, _NO_PIPE)
        item_by_route[tree.routes] = items
        changed = np.flatnonzero(item_by_route != self._item_by_route).tolist()
        laid = [route for route in changed if item_by_route[route] != _NO_PIPE]
        cost = tree.cost(items)
        added_cost = cost - self._cost

        self.count += 1
        self._item_by_route = item_by_route
        self._cost = cost
        return StepTaken(
            step=self.count,
            method=METHOD,
            kind=kind,
            changed=[site.route_ids[route] for route in changed],
            works=[work_record(site, route, int(item_by_route[route])) for route in laid],
            capital=cost,
            cost=added_cost,
            gain=gain,
            gradient=gradient,
            node=None if node is None else site.node_ids[node],
            condition=CONDITION,
            head=worst_loss,
            note=note,
        )


class _Run:
    """The stages of one run, and the best layout that they have found so far."""

    best: Tree

    def __init__(self, site: Site, rng: np.random.Generator, clock: Clock) -> None:
        self.site = site
        self.rng = rng
        self.clock = clock.share(_LAYOUT_TIME_SHARE)
        self.log = _StepLog(site)

    def events(self) -> EventStream:
        site = self.site
        yield network_event(site)
        yield DesignStarted(works=[])
        yield from self._connect()

        has_loops = site.route_count != site.node_count - 1
        layout_is_proven = not has_loops
        if has_loops:
            yield from self._reroute()
            layout_is_proven = yield from self._try_every_layout()

        yield from self._trace_curve()
        yield self._sizing_step()
        proven = layout_is_proven and self._sizing_is_exact()
        stopped = self.clock.stop_reason
        yield from final_events(Outcome(self.best, self.best.sizing.items), proven, stopped)

    # The layout

    def _connect(self) -> EventStream:
        site = self.site
        router = Router(site)
        fixture_count = int(np.count_nonzero(site.fixtures))
        for node in router.grow():
            tree = router.tree()
            note = "the fixture that is cheapest to connect"
            yield self.log.step(StepKind.CONNECT, tree, tree.cheapest_items, note, node=node)
            yield Progress("Connecting fixtures", int(tree.ends_at_fixture.sum()), fixture_count)
            if self.clock.expired:
                self.best = Tree(site, shortest_paths(site))
                note = "out of time: every fixture by its shortest path"
                yield self.log.step(StepKind.CONNECT, self.best, self.best.cheapest_items, note)
                return
        self.best = router.tree()

    def _reroute(self) -> EventStream:
        site = self.site
        first = self.best
        shortest = Tree(site, shortest_paths(site))

        router = Router(site, first.parent)
        for node in self._moves_in_time(router):
            if node is not None:
                tree = self.best = router.tree()
                note = "a branch joined where it costs less"
                yield self.log.step(StepKind.REROUTE, tree, tree.cheapest_items, note, node=node)
            yield Progress("Re-routing", self.log.count)

        # Those moves took no account of pressure, under which other layouts may cost less.
        yield from self._keep_if_better(
            first, "the first layout, which is cheaper to bring to pressure"
        )
        yield from self._keep_if_better(shortest, "every fixture by its shortest path")
        yield from self._try_router(Router(site, shortest.parent), "the shortest paths, re-routed")
        yield from self._reroute_for_pressure()

    def _reroute_for_pressure(self) -> EventStream:
        """Put a price on head loss, and shift it each round towards the worst served fixtures."""
        weights = (self.site.fixtures > 0).astype(float)
        for _ in range(_PRESSURE_ROUNDS):
            tree = self.best
            pressure_binds = tree.sizing.shortfall or tree.is_upsized
            if self.clock.expired or not pressure_binds:
                break
            weights = weights * _nearness_to_worst_margin(tree)
            head_price = _price_of_head(tree) * self.rng.lognormal(0, _HEAD_PRICE_SPREAD)
            router = Router(self.site, tree.parent, urgency=weights / weights.sum() * head_price)
            yield from self._try_router(router, "re-routed with head loss in the price")

    def _try_every_layout(self) -> Generator[StepTaken, None, bool]:
        """Returns whether the search finished, which proves that no layout is better."""
        search = ExhaustiveSearch(self.site, self.best, self.clock)
        for tree in search.improvements():
            yield from self._keep_if_better(tree, "found by trying every layout")
        return search.complete

    def _moves_in_time(self, router: Router) -> Iterator[int | None]:
        for node in router.reroute(self.rng):
            if self.clock.expired:
                return
            yield node

    def _try_router(self, router: Router, note: str) -> EventStream:
        """Let a router finish, and record only its result, if that is the best so far."""
        for _ in self._moves_in_time(router):
            yield Progress("Re-routing", self.log.count)
        yield from self._keep_if_better(router.tree(), note)

    def _keep_if_better(self, tree: Tree, note: str) -> Iterator[StepTaken]:
        if tree.sizing.beats(self.best.sizing):
            self.best = tree
            yield self.log.step(StepKind.REROUTE, tree, tree.sizing.items, note)

    # The sizes

    def _trace_curve(self) -> EventStream:
        """From the cheapest sizes down to the least loss that the least velocity allows."""
        tree = self.best
        if not len(tree.nodes):
            return
        front = tree.loss_front()
        note = "the cheapest sizes for this worst loss"
        previous: _CurvePoint | None = None
        for position in _curve_positions(len(front.need), pipe_count=len(tree.nodes)):
            items = front.items(position)
            loss = float(tree.total_losses(items).max())
            cost = tree.cost(items)
            if previous is None:
                yield self.log.step(StepKind.CURVE_START, tree, items, note, worst_loss=loss)
            else:
                gain = previous.worst_loss - loss
                gradient = (cost - previous.cost) / max(gain, _LEAST_CURVE_GAIN_M)
                yield self.log.step(
                    StepKind.CURVE, tree, items, note, worst_loss=loss, gain=gain, gradient=gradient
                )
            previous = _CurvePoint(loss, cost)

    def _sizing_step(self) -> StepTaken:
        tree = self.best
        if tree.is_upsized:
            note = "the cheapest sizes that meet the pressure"
            return self.log.step(StepKind.UPSIZE, tree, tree.sizing.items, note)
        note = "the cheapest sizes that meet the limits"
        return self.log.step(StepKind.SIZE, tree, tree.sizing.items, note)

    def _sizing_is_exact(self) -> bool:
        """Sizes that come from a front which had to be thinned may not be the cheapest."""
        supply_pressure = self.site.spec.plumbing.supply_pressure
        if supply_pressure is None or not self.best.is_upsized:
            return True
        return self.best.pressure_front(supply_pressure, slow_allowed=False).exact


def _nearness_to_worst_margin(tree: Tree) -> Floats:
    """By node: 1 at the worst served fixture, less as the margin grows, and 0 with no fixture."""
    margin = Outcome(tree, tree.sizing.items).margin
    above_worst = margin - np.nanmin(margin)
    spread = np.nanstd(margin) + _LEAST_MARGIN_SPREAD_M
    return np.nan_to_num(np.exp(-above_worst / spread / 2))


def _price_of_head(tree: Tree) -> float:
    """What one more metre of head is worth to a layout.

    It is twice the mean cost of the metres gained by larger pipes, as the last are dearer than the
    first. While a limit is missed, the cost of the whole layout is added.
    """
    sizing = tree.sizing
    gained = tree.needed_pressure(tree.cheapest_items) - tree.needed_pressure(sizing.items)
    upsizing_cost = sizing.cost - tree.cost(tree.cheapest_items)
    price = 2 * upsizing_cost / max(gained, _LEAST_HEAD_GAINED_M)
    if sizing.shortfall:
        price += sizing.cost
    return price


def _curve_positions(front_length: int, pipe_count: int) -> list[int]:
    """Evenly spaced positions on a front, from its cheapest end."""
    affordable = max(_CURVE_POINTS_TIMES_PIPES // pipe_count, _FEWEST_CURVE_POINTS)
    spaced = np.linspace(0, front_length - 1, min(front_length, affordable))
    return np.unique(spaced.round().astype(int))[::-1].tolist()
