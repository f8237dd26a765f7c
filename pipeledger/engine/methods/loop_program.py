"""A network's design as a smooth program over one value for each pipe, the flows round its loops, and the head.

Continuity holds by construction, since only loop flows vary. Each loop's losses must sum to zero, and a node's
head is its source's less the losses along a spanning tree. The Jacobians follow by the chain rule from each
pipe's own two derivatives, so they cost no more to compute than the constraints do.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import dijkstra

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.optimisation.design_space import DesignSpace
from pipeledger.engine.runtime.clock import Clock
from pipeledger.network.headloss import area, minor_loss

_ITERATIONS = 250
_STEP = 1e-6
_WATCHED_WITHIN_M = 3.0


class PipeLaw(NamedTuple):
    """From each pipe's value: its cost; and with its flow and the year, its loss, friction per metre and bore."""

    cost: Callable[[Floats], Floats]
    hydraulics: Callable[[Floats, Floats, int], tuple[Floats, Floats, Floats]]


class Optimum(NamedTuple):
    values: Floats
    head: float | None
    energy: float
    iterations: int
    message: str


class LoopProgram:
    """The variables are the pipes' values, then each state's loop flows, then the source's head in each year."""

    def __init__(
        self, space: DesignSpace, states: list[Snapshot], law: PipeLaw, clock: Clock
    ) -> None:
        self.space, self.states, self.law, self.clock = space, states, law, clock
        self.pipes = space.options.leader
        self.paths, self.loops, self.chords, self.root = _spanning_tree(states[0])
        self.years = list(
            dict.fromkeys(state.t for state in states if state.source_head is not None)
        )
        self._flow_unit = float(np.mean(np.abs(states[0].solution.flow))) or 1.0
        self._heads_from = len(self.pipes) + len(states) * len(self.chords)
        self._known: tuple[bytes, list[tuple[Floats, Floats, Floats, Floats]]] = (b"", [])

    def solve(self, start: Floats, lower: Floats, upper: Floats) -> Optimum:
        """Only the limits that are near, or that turn out to be broken, are given to SLSQP, whose steps are cubic."""
        space, count = self.space, len(self.pipes)
        self._unit = float(upper.max()) / 4
        firsts = [next(state for state in self.states if state.t == t) for t in self.years]
        source = space.problem.spec.source
        suction, prices = (
            source.suction_head if source else 0.0,
            np.array([space.lift_price(state) for state in firsts]),
        )
        x = np.concatenate(
            [
                start / self._unit,
                np.zeros(self._heads_from - count),
                [state.source_head or 0.0 for state in firsts],
            ]
        )
        bounds = [
            *zip(lower / self._unit, upper / self._unit, strict=True),
            *[(None, None)] * (self._heads_from - count),
        ]
        bounds += [(suction, source.max_head if source else None)] * len(self.years)
        scale = (float(self.law.cost(start).sum()) + 1e-9) / count * 3

        def objective(x: Floats) -> tuple[float, Floats]:
            values, slope = x[:count] * self._unit, np.zeros(len(x))
            step = _STEP * self._unit
            slope[:count] = (self.law.cost(values + step) - self.law.cost(values - step)) / (
                2 * _STEP
            )
            slope[self._heads_from :] = prices
            return (
                float(self.law.cost(values).sum())
                + float(prices @ (x[self._heads_from :] - suction))
            ) / scale, slope / scale

        def stop(_: Floats) -> None:
            if self.clock.expired:
                raise StopIteration

        watched, iterations = np.concatenate([self._first_rows(state) for state in self.states]), 0
        for _ in range(6):
            constraints = [
                {
                    "type": "ineq",
                    "fun": lambda x, on=watched: self._part(x, 2)[on],
                    "jac": lambda x, on=watched: self._part(x, 3)[on],
                }
            ]
            constraints += [
                {"type": "eq", "fun": lambda x: self._part(x, 0), "jac": lambda x: self._part(x, 1)}
            ] * bool(len(self.chords))
            settings = {"maxiter": _ITERATIONS, "ftol": 1e-9 if count < 60 else 1e-4}
            result = minimize(
                objective,
                x,
                jac=True,
                bounds=bounds,
                constraints=constraints,
                method="SLSQP",
                callback=stop,
                options=settings,
            )
            x, iterations = result.x, iterations + result.nit
            margins = self._part(x, 2)
            if self.clock.expired or not (margins[~watched] < -1e-4).any():
                break
            watched |= margins < _WATCHED_WITHIN_M
        heads = x[self._heads_from :]
        head = float(heads[np.argmax(self.years)]) if self.years else None
        return Optimum(
            np.clip(x[:count] * self._unit, lower, upper),
            head,
            float(prices @ (heads - suction)),
            iterations,
            result.message.lower(),
        )

    def _first_rows(self, state: Snapshot) -> Bools:
        rows = state.margins < _WATCHED_WITHIN_M
        rows[: len(state.low_margins)] = True
        return rows

    def _part(self, x: Floats, part: int) -> Floats:
        """0: loop residuals; 1: their Jacobian; 2: margins; 3: their Jacobian."""
        if self._known[0] != x.tobytes():
            self._known = (
                x.tobytes(),
                [self._evaluate(x, i, state) for i, state in enumerate(self.states)],
            )
        return np.concatenate([parts[part] for parts in self._known[1]])

    def _evaluate(
        self, x: Floats, index: int, state: Snapshot
    ) -> tuple[Floats, Floats, Floats, Floats]:
        network, limits, count = self.space.network, state.limits, len(self.pipes)
        own = slice(count + index * len(self.chords), count + (index + 1) * len(self.chords))
        values, flow = (
            x[:count] * self._unit,
            state.solution.flow + self.loops @ x[own] * self._flow_unit,
        )
        sign, size = np.where(flow < 0, -1.0, 1.0), np.maximum(np.abs(flow), 1e-9)
        here = self._links(values, size, state)
        by_value = (self._links(values + _STEP * self._unit, size, state) - here) / _STEP
        by_flow = (
            (self._links(values, size * (1 + _STEP), state) - here)
            / (_STEP * size)
            * sign
            * self._flow_unit
        )

        def jacobian(row: int, factor: Floats | float) -> Floats:
            matrix = np.zeros((len(flow), len(x)))
            matrix[self.pipes, np.arange(count)] = (by_value[row] * factor)[self.pipes]
            matrix[:, own] = (by_flow[row] * factor)[:, None] * self.loops
            return matrix

        loss, loss_slope = here[0] * sign, jacobian(0, sign)
        head, head_slope = (
            state.solution.head[self.root] - self.paths @ loss,
            -(self.paths @ loss_slope),
        )
        if state.source_head is not None:
            column, fed = (
                self._heads_from + self.years.index(state.t),
                self.root == self.space.problem.source,
            )
            head, head_slope[fed, column] = head + fed * (x[column] - state.source_head), 1.0
        start, end = network.start[self.chords], network.end[self.chords]
        pressure = np.where(state.solution.cut_off, np.nan, head - network.elevation)
        margins = [
            pressure[limits.low_nodes] - limits.low,
            limits.high - pressure[limits.high_nodes],
            *[here[1]] * limits.on_links,
        ]
        slopes = [
            head_slope[limits.low_nodes],
            -head_slope[limits.high_nodes],
            *([jacobian(1, 1.0)] if limits.on_links else []),
        ]
        residual_slope = head_slope[start] - head_slope[end] - loss_slope[self.chords]
        return (
            head[start] - head[end] - loss[self.chords],
            residual_slope,
            np.nan_to_num(np.concatenate(margins), nan=1e3),
            np.vstack(slopes),
        )

    def _links(self, values: Floats, flow: Floats, state: Snapshot) -> Floats:
        """Every link's loss, and its margin to the limits on links."""
        network, pipework = self.space.network, state.pipework
        bore = pipework.diameter_mm.copy()
        friction = self.space.headloss.per_metre(flow, bore, pipework.roughness)
        loss = friction * network.length * pipework.length_factor + minor_loss(
            network.minor_loss, flow, bore
        )
        loss[self.pipes], friction[self.pipes], bore[self.pipes] = self.law.hydraulics(
            values, flow[self.pipes], state.t
        )
        return np.array(
            [loss, state.limits.link_margin(flow / area(bore), friction, np.full(len(flow), 1e3))]
        )


def _spanning_tree(state: Snapshot) -> tuple[csr_array, Floats, Ints, Ints]:
    """Each node's signed path of links from its source; each loop's links; the links that close the loops; each
    node's source. A path between two sources counts as a loop."""
    network, nodes = state.network, len(state.network.node_ids)
    open_links = np.flatnonzero(~state.solution.closed & ~state.solution.cut_off[network.start])
    joining = {(int(network.start[link]), int(network.end[link])): int(link) for link in open_links}
    graph = coo_array(
        (np.ones(len(open_links)), (network.start[open_links], network.end[open_links])),
        shape=(nodes, nodes),
    )
    hops, before, root = dijkstra(
        graph, False, network.sources, True, unweighted=True, min_only=True
    )
    paths, in_tree = np.zeros((nodes, len(network.link_ids))), set()
    for node in np.argsort(hops, kind="stable").tolist():
        if (parent := int(before[node])) >= 0:
            link = joining.get((parent, node), joining.get((node, parent), 0))
            paths[node] = paths[parent]
            paths[node, link] = 1.0 if network.start[link] == parent else -1.0
            in_tree.add(link)
    chords = np.array([link for link in open_links.tolist() if link not in in_tree], dtype=int)
    loops = (paths[network.start[chords]] - paths[network.end[chords]]).T
    loops[chords, np.arange(len(chords))] = 1.0
    return csr_array(paths), loops, chords, np.where(root >= 0, root, np.arange(nodes))
