"""A building's run as a stream of events: connect, re-route, trace the curve, size."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from pipeledger.arrays import Ints
from pipeledger.building.exhaustive import Exhaustive
from pipeledger.building.outcome import CONDITION, Outcome, network_event, work_record
from pipeledger.building.routing import Router, shortest_paths
from pipeledger.building.site import Site
from pipeledger.building.tree import Front, Tree
from pipeledger.engine.optimisation.journal import EventStream
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.store.events import DesignStarted, StepTaken

_PRESSURE_ROUNDS = 5
_CURVE_CELLS = 30_000
_NO_PIPE = -1


def plumbing_story(site: Site, seed: int, clock: Clock) -> EventStream:
    return _Run(site, np.random.default_rng(seed), clock).run()


class _Run:
    def __init__(self, site: Site, rng: np.random.Generator, clock: Clock) -> None:
        self.site, self.rng, self.clock = site, rng, clock.share(0.8)
        self.steps, self.laid, self.cost = 0, np.full(len(site.length), _NO_PIPE), 0.0
        self.best: Tree

    def run(self) -> EventStream:
        site = self.site
        yield network_event(site)
        yield DesignStarted(works=[])
        yield from self._connect()
        proven = len(site.length) == len(site.flow) - 1
        if not proven:
            yield from self._reroute()
            search = Exhaustive(site, self.best, self.clock)
            for tree in search.improvements():
                yield from self._offer(tree, "found by trying every layout")
            proven = search.complete
        tree, rules = self.best, site.spec.plumbing
        yield from self._curve(tree)
        upsized = bool((tree.sized.items != tree.smallest).any())
        yield self._step(
            "upsize" if upsized else "size",
            tree,
            tree.sized.items,
            note="the cheapest sizes that meet the " + ("pressure" if upsized else "limits"),
        )
        if upsized and proven:
            proven = Front(
                tree, site.rise + rules.min_pressure, False, (rules.supply_pressure or 0.0) + 1e-3
            ).exact
        yield from Outcome(tree, tree.sized.items).events(
            proven, next(iter(self.clock.reasons), None)
        )

    def _connect(self) -> EventStream:
        site, router = self.site, Router(self.site)
        fixtures = np.count_nonzero(site.fixtures)
        for node in router.grow():
            tree = Tree(site, router.parent.copy())
            yield self._step(
                "connect",
                tree,
                tree.smallest,
                node=site.node_ids[node],
                note="the fixture that is cheapest to connect",
            )
            yield Progress("Connecting fixtures", int(tree.serves.sum()), int(fixtures))
            if self.clock.expired:
                self.best = Tree(site, shortest_paths(site))
                yield self._step(
                    "connect",
                    self.best,
                    self.best.smallest,
                    note="out of time: every fixture by its shortest path",
                )
                return
        self.best = Tree(site, router.parent.copy())

    def _reroute(self) -> EventStream:
        site = self.site
        first, shortest, router = (
            self.best,
            Tree(site, shortest_paths(site)),
            Router(site, self.best.parent),
        )
        for node in self._moves(router):
            if node is not None:
                self.best = Tree(site, router.parent.copy())
                yield self._step(
                    "reroute",
                    self.best,
                    self.best.smallest,
                    node=site.node_ids[node],
                    note="a branch joined where it costs less",
                )
            yield Progress("Re-routing", self.steps)
        yield from self._offer(first, "the first layout, which is cheaper to bring to pressure")
        yield from self._offer(shortest, "every fixture by its shortest path")
        yield from self._try(Router(site, shortest.parent), "the shortest paths, re-routed")
        urgency = (site.fixtures > 0).astype(float)
        for _ in range(_PRESSURE_ROUNDS):
            tree = self.best
            if self.clock.expired or not (
                tree.sized.shortfall or (tree.sized.items != tree.smallest).any()
            ):
                break
            margin = Outcome(tree, tree.sized.items).margin
            urgency = urgency * np.nan_to_num(
                np.exp(-(margin - np.nanmin(margin)) / (np.nanstd(margin) + 0.1) / 2)
            )
            worth = self._worth_of_a_metre(tree) * self.rng.lognormal(0, 0.5)
            yield from self._try(
                Router(site, tree.parent, urgency / urgency.sum() * worth),
                "re-routed with head loss in the price",
            )

    def _worth_of_a_metre(self, tree: Tree) -> float:
        """Twice the mean cost of the metres gained by larger pipes, as the last are dearer than the first."""
        gained = tree.needed_pressure(tree.smallest) - tree.needed_pressure(tree.sized.items)
        return 2 * (tree.sized.cost - tree.cost(tree.smallest)) / max(
            gained, 0.01
        ) + tree.sized.cost * bool(tree.sized.shortfall)

    def _moves(self, router: Router) -> Iterator[int | None]:
        return itertools.takewhile(lambda _: not self.clock.expired, router.reroute(self.rng))

    def _try(self, router: Router, note: str) -> EventStream:
        for _ in self._moves(router):
            yield Progress("Re-routing", self.steps)
        yield from self._offer(Tree(self.site, router.parent.copy()), note)

    def _offer(self, tree: Tree, note: str) -> EventStream:
        if tree.sized.beats(self.best.sized):
            self.best = tree
            yield self._step("reroute", tree, tree.sized.items, note=note)

    def _curve(self, tree: Tree) -> EventStream:
        """From the smallest sizes down to the least loss that the least velocity allows."""
        if not len(tree.nodes):
            return
        front = Front(tree, np.zeros(len(self.site.flow)), slow_allowed=False)
        count, before = min(len(front.need), max(_CURVE_CELLS // len(tree.nodes), 25)), None
        for point in np.unique(np.linspace(0, len(front.need) - 1, count).round().astype(int))[
            ::-1
        ].tolist():
            items = front.items(point)
            loss, cost = float(tree.total_losses(items).max()), tree.cost(items)
            facts: dict[str, float] = (
                {
                    "gain": before[0] - loss,
                    "gradient": (cost - before[1]) / max(before[0] - loss, 1e-12),
                }
                if before
                else {}
            )
            yield self._step(
                "curve" if before else "curve start",
                tree,
                items,
                head=loss,
                note="the cheapest sizes for this worst loss",
                **facts,
            )
            before = (loss, cost)

    def _step(self, kind: str, tree: Tree, items: Ints, **facts: Any) -> StepTaken:
        laid = np.full(len(self.laid), _NO_PIPE)
        laid[tree.routes] = items
        changed, cost = np.flatnonzero(laid != self.laid).tolist(), tree.cost(items)
        self.steps, self.laid, added, self.cost = self.steps + 1, laid, cost - self.cost, cost
        return StepTaken(
            step=self.steps,
            method="plumbing",
            kind=kind,
            changed=[self.site.route_ids[route] for route in changed],
            works=[
                work_record(self.site, route, int(laid[route]))
                for route in changed
                if laid[route] != _NO_PIPE
            ],
            capital=cost,
            cost=added,
            condition=CONDITION,
            **facts,
        )
