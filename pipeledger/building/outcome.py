"""A sized layout as the events that every run ends with."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.building.site import Site
from pipeledger.building.tree import TOLERANCE, Tree
from pipeledger.errors import listed
from pipeledger.store import events as ev

CONDITION = "design flow"


def network_event(site: Site) -> ev.NetworkRecorded:
    unsized = np.full(len(site.length), np.nan)
    return ev.NetworkRecorded(
        nodes=site.node_ids,
        node_kinds=["supply", *np.where(site.fixtures[1:] > 0, "fixture", "junction").tolist()],
        links=site.route_ids,
        link_kinds=["pipe"] * len(unsized),
        roles=["new"] * len(unsized),
        series=dict(zip(("x", "y", "elevation"), site.xyz.T, strict=True))
        | {
            "start": site.start,
            "end": site.end,
            "length": site.length,
            "diameter": unsized,
            "roughness": unsized,
        },
    )


def work_record(site: Site, route: int, item: int) -> ev.WorkRecord:
    chosen, length = site.sizes.items[item], float(site.length[route])
    return ev.WorkRecord(
        year=0, pipe=site.route_ids[route], action="new", item=chosen.name, length_m=length, cost=chosen.cost * length,
        diameter_mm=chosen.diameter_mm, roughness=chosen.roughness, material=chosen.material,
    )  # fmt: skip


class Outcome:
    """Without a supply pressure in the study, pressures are those under the least that serves every fixture."""

    def __init__(self, tree: Tree, items: Ints) -> None:
        self.tree, self.items, self.site, self.rules = (
            tree,
            items,
            tree.site,
            tree.site.spec.plumbing,
        )
        self.supply = (
            tree.needed_pressure(items)
            if self.rules.supply_pressure is None
            else self.rules.supply_pressure
        )
        pipes = np.arange(len(items))
        self.loss, self.total_loss = tree.losses[pipes, items], tree.total_losses(items)
        self.velocity = self.site.sizes.velocity(tree.flow)[pipes, items]
        self.pressure = np.full(len(self.site.flow), np.nan)
        self.pressure[0], self.pressure[tree.nodes] = (
            self.supply,
            self.supply - self.total_loss - self.site.rise[tree.nodes],
        )
        self.margin = np.where(
            self.site.fixtures > 0, self.pressure - self.rules.min_pressure, np.nan
        )

    @classmethod
    def of_works(cls, site: Site, works: Sequence[ev.WorkRecord]) -> "Outcome":
        routes, items = (
            {name: i for i, name in enumerate(names)}
            for names in (site.route_ids, [i.name for i in site.sizes.items])
        )
        chosen = {routes[work.pipe]: items[work.item or ""] for work in works}
        tree = Tree.of_routes(site, set(chosen))
        return cls(tree, np.array([chosen[route] for route in tree.routes.tolist()], dtype=int))

    @cached_property
    def failures(self) -> list[ev.Failure]:
        site, rules, has_fixture = self.site, self.rules, self.site.fixtures > 0
        static = np.where(
            has_fixture & ~np.isnan(self.pressure),
            self.supply - site.rise - rules.max_pressure,
            0.0,
        )
        found = (
            self._failure("cut_off", has_fixture & np.isnan(self.pressure), site.named),
            self._failure("min_pressure", np.nan_to_num(-self.margin), site.named),
            self._failure("max_static_pressure", static, site.named),
            self._failure(
                "max_velocity",
                self.velocity - rules.max_velocity,
                lambda pipe: site.route_ids[self.tree.routes[pipe]],
                "m/s",
            ),
        )
        return [failure for failure in found if failure]

    def state(self) -> ev.StateSolved:
        site, tree, sizes = self.site, self.tree, self.site.sizes

        def by_route(values: Floats) -> Floats:
            spread = np.full(len(site.length), np.nan)
            spread[tree.routes] = np.round(values, 5)
            return spread

        series = {
            "pressure": np.round(self.pressure, 5),
            "min_pressure": np.where(site.fixtures > 0, self.rules.min_pressure, np.nan),
            "demand": site.flow,
            "flow": by_route(np.where(site.end[tree.routes] == tree.nodes, tree.flow, -tree.flow)),
            "velocity": by_route(self.velocity),
            "headloss": by_route(self.loss),
            "diameter": by_route(1000 * sizes.diameter[self.items]),
            "twin": np.full(len(site.length), np.nan),
            "roughness": by_route(np.array([sizes.items[item].roughness for item in self.items])),
        }
        return ev.StateSolved(year=0, condition=CONDITION, source_head=self.supply, series=series)

    def events(self, proven_optimal: bool, stopped: str | None) -> Iterator[ev.Event]:
        site, tree, cost = self.site, self.tree, self.tree.cost(self.items)
        works = [
            work_record(site, route, item)
            for route, item in zip(tree.routes.tolist(), self.items.tolist(), strict=True)
        ]
        yield from (
            ev.WorkBuilt(year=0, work=work, present_value=work.cost, order_year=0) for work in works
        )
        yield self.state()
        worst = int(np.nanargmin(self.margin))
        yield ev.YearAssessed(
            year=0,
            spending=cost,
            length_m=float(tree.length.sum()),
            demand_lps=float(tree.flow[tree.above < 0].sum()),
            source_head=self.supply,
            worst_pressure=float(self.pressure[worst]),
            worst_margin=float(self.margin[worst]),
            worst_node=site.node_ids[worst],
            worst_condition=CONDITION,
            nodes_below=int((self.margin < -TOLERANCE).sum()),
            failures=self.failures,
        )
        yield ev.SegmentsSized(rows=[self._row(pipe, work) for pipe, work in enumerate(works)])
        yield from self._evidence()
        feasible = not self.failures
        yield ev.RunFinished(
            feasible=feasible,
            capital=cost,
            energy=0.0,
            total=cost,
            failures=self.failures,
            warnings=list(self._warnings()),
            proven_optimal=proven_optimal and feasible,
            stopped=stopped,
        )

    def _row(self, pipe: int, work: ev.WorkRecord) -> dict[str, object]:
        tree, node = self.tree, self.tree.nodes[pipe]
        numbers = {
            "summed_flow_lps": tree.summed[pipe],
            "design_flow_lps": tree.flow[pipe],
            "diameter_mm": work.diameter_mm,
            "velocity": self.velocity[pipe],
            "loss_m": self.loss[pipe],
            "total_loss_m": self.total_loss[pipe],
            "pressure": self.pressure[node],
            "cost": work.cost,
        }
        ends = {
            "from_node": self.site.node_ids[tree.parent[node]],
            "to_node": self.site.node_ids[node],
        }
        head = {
            "pipe": work.pipe,
            **ends,
            "length_m": work.length_m,
            "fixtures": int(tree.fixtures[pipe]),
            "item": work.item,
        }
        return head | {name: round(float(value or 0.0), 6) for name, value in numbers.items()}

    def _evidence(self) -> Iterator[ev.WorkExplained]:
        site, tree, sizes = self.site, self.tree, self.site.sizes
        tightest = [
            (float(np.nan_to_num(self.margin[node], nan=np.inf)), int(node))
            for node in (*tree.nodes, 0)
        ]
        for pipe in range(len(tree.nodes) - 1, -1, -1):
            tightest[tree.above[pipe]] = min(tightest[tree.above[pipe]], tightest[pipe])
        velocity = sizes.velocity(tree.flow)
        for pipe, item in enumerate(self.items.tolist()):
            name, (margin, node), count = (
                site.route_ids[tree.routes[pipe]],
                tightest[pipe],
                int(tree.fixtures[pipe]),
            )
            smaller = None
            if (down := int(np.searchsorted(sizes.diameter, sizes.diameter[item])) - 1) >= 0:
                excess, short = (
                    velocity[pipe, down] - self.rules.max_velocity,
                    tree.losses[pipe, down] - self.loss[pipe] - margin,
                )
                failure = None
                if excess > 0:
                    failure = ev.Failure(
                        year=0,
                        limit="max_velocity",
                        places=[name],
                        count=1,
                        shortfall=excess,
                        unit="m/s",
                    )
                elif short > TOLERANCE and self.rules.supply_pressure is not None:
                    failure = ev.Failure(
                        year=0,
                        limit="min_pressure",
                        places=[site.named(node)],
                        count=1,
                        shortfall=short,
                    )
                change = (
                    None if failure else (sizes.price[down] - sizes.price[item]) * tree.length[pipe]
                )
                smaller = ev.Alternative(
                    item=sizes.items[down].name,
                    diameter_mm=sizes.items[down].diameter_mm,
                    failure=failure,
                    cost_change=change,
                )
            without = ev.Alternative(
                failure=ev.Failure(year=0, limit="cut_off", places=[site.named(node)], count=count)
            )
            note = (
                f"sized for {tree.flow[pipe]:.2f} L/s, the design flow of {count} "
                f"fixture{'s' * (count > 1)} with {tree.summed[pipe]:g} L/s in all"
            )
            yield ev.WorkExplained(year=0, pipe=name, without=without, smaller=smaller, note=note)

    def _warnings(self) -> Iterator[str]:
        site, rules, limits = (
            self.site,
            self.rules,
            {failure.limit: failure for failure in self.failures},
        )
        if high := limits.get("max_static_pressure"):
            yield (
                f"The static pressure is over {rules.max_pressure:g} m at "
                f"{high.count:,} of the fixtures, which need a pressure reducing valve."
            )
        if "min_pressure" in limits:
            yield (
                f"No sizes meet the pressure: the supply needs {self.tree.needed_pressure(self.items):.2f} m. "
                "Add a booster, or raise it."
            )
        if "max_velocity" in limits:
            yield "The catalog's largest pipe is too small. Add larger sizes."
        if rules.supply_pressure is None:
            yield (
                "The study gives no supply_pressure. "
                f"Pressures are for {self.supply:.2f} m, the least that serves every fixture."
            )
        if len(slow := self.tree.routes[self.velocity < rules.min_velocity]):
            yield (
                f"Water moves slower than {rules.min_velocity:g} m/s in "
                f"{listed([site.route_ids[route] for route in slow])}."
            )

    @staticmethod
    def _failure(
        limit: str, excess: Floats | Bools, name: Callable[[int], str], unit: str = "m"
    ) -> ev.Failure | None:
        over = sorted(
            np.flatnonzero(excess > TOLERANCE + 1e-9).tolist(), key=lambda i: -float(excess[i])
        )
        if not over:
            return None
        return ev.Failure(
            year=0,
            limit=limit,
            places=[name(i) for i in over[:20]],
            count=len(over),
            shortfall=float(excess[over[0]]),
            unit=unit,
        )
