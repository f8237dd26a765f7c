"""A design as a smooth program over one value for each pipe, the loop flows, and the head.

Continuity holds by construction, since only loop flows vary. Each loop's losses must sum to zero,
and a node's head is its source's less the losses along a spanning tree. The Jacobians follow by
the chain rule from each pipe's own two derivatives, so they cost no more to compute than the
constraints do.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import dijkstra

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.runtime import effort
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.sizing.relaxation import SPLIT_SPARE_M
from pipeledger.network.headloss import area, minor_loss

# SLSQP is run at most so many times, each with more limits, for so many iterations.
_MOST_RUNS = 6
_MOST_ITERATIONS = 250
# Limits with less margin than the first are given to it. One missed by the second is broken.
_WATCHED_WITHIN_M = 3.0
_BROKEN_BY_M = 1e-4
# Stands for the margin of a limit that does not apply.
_AMPLE_MARGIN_M = 1e3
# The relative step of the finite differences.
_STEP = 1e-6
# Floors that keep divisions defined.
_LEAST_FLOW_M3S = 1e-9
_LEAST_COST = 1e-9
# Scaling for SLSQP: the greatest value of a pipe is so many units, and the unit of cost is that of
# so many average pipes.
_UNITS_IN_GREATEST_VALUE = 4
_PIPES_PER_UNIT_OF_COST = 3


class PipeHydraulics(NamedTuple):
    """Each pipe's head loss in m, its friction in m/m, and the bore that sets its velocity."""

    loss: Floats
    friction: Floats
    diameter_mm: Floats


class PipeLaw(NamedTuple):
    """What the pipes' values mean: `cost(values)`, and `hydraulics(values, flow, t)`."""

    cost: Callable[[Floats], Floats]
    hydraulics: Callable[[Floats, Floats, int], PipeHydraulics]


class Optimum(NamedTuple):
    """The pipes' values, a pumped source's last head, its energy's cost, and how SLSQP ended."""

    values: Floats
    head: float | None
    energy: float
    iterations: int
    message: str


class _Constraints(NamedTuple):
    """The loops' residuals, which must be zero, and the margins, which must not be negative."""

    residuals: Floats
    residual_jacobian: Floats
    margins: Floats
    margin_jacobian: Floats


class _Differentiated(NamedTuple):
    """A quantity of each link or node, and its derivative by each variable (columns)."""

    value: Floats
    jacobian: Floats


class _SpanningTree(NamedTuple):
    """The loops of a network. A path between two sources counts as one.

    `paths[node, link]` is ±1 for the links from the node's source, which is `source_of[node]`.
    `loops[link, loop]` is ±1 for the links of each loop, and `chords` are the links that close
    them.
    """

    paths: csr_array
    loops: Floats
    chords: Ints
    source_of: Ints


class LoopProgram:
    """Minimise the pipes' cost + Ge × lift, with each pipe's value between `lower` and `upper`.

    The variables x are the pipes' values, then each state's changes of loop flow, then a pumped
    source's head in each year. The first two are scaled to be near 1.
    """

    def __init__(
        self, space: DesignSpace, states: list[Snapshot], law: PipeLaw, lower: Floats, upper: Floats
    ) -> None:
        self._space = space
        self._states = states
        self._law = law
        self._lower = lower
        self._upper = upper
        self._pipes = space.options.leader
        self._tree = _spanning_tree(states[0])
        self._value_unit = float(upper.max()) / _UNITS_IN_GREATEST_VALUE
        self._flow_unit = float(np.mean(np.abs(states[0].solution.flow))) or 1.0

        first_of_year: dict[int, Snapshot] = {}
        for state in states:
            if state.source_head is not None:
                first_of_year.setdefault(state.t, state)
        self._pumped_years = list(first_of_year)
        self._first_heads = [state.source_head or 0.0 for state in first_of_year.values()]
        self._lift_prices = np.array([space.lift_price(state) for state in first_of_year.values()])
        source = space.problem.spec.source
        self._suction_head = source.suction_head if source else 0.0
        self._max_head = source.max_head if source else None

        self._loop_flow_count = len(states) * len(self._tree.chords)
        self._first_head_column = len(self._pipes) + self._loop_flow_count
        self._last_evaluated: tuple[bytes, _Constraints] | None = None

    def solve(self, start: Floats, clock: Clock) -> Optimum:
        """The local optimum from some values of the pipes.

        SLSQP's steps are cubic, so it is given only the limits that are near, or that turn out to
        be broken.
        """
        x = np.concatenate(
            [start / self._value_unit, np.zeros(self._loop_flow_count), self._first_heads]
        )
        start_cost = float(self._law.cost(start).sum()) + _LEAST_COST
        cost_unit = start_cost / len(self._pipes) * _PIPES_PER_UNIT_OF_COST
        watched = np.concatenate([_first_watched(state) for state in self._states])
        iterations = 0
        for _ in range(_MOST_RUNS):
            result = self._minimise(x, watched, cost_unit, clock)
            x = result.x
            iterations += result.nit
            margins = self._constraints(x).margins
            if clock.expired or not (margins[~watched] < -_BROKEN_BY_M).any():
                break
            watched |= margins < _WATCHED_WITHIN_M
        heads = x[self._first_head_column :]
        return Optimum(
            values=np.clip(self._values(x), self._lower, self._upper),
            head=float(heads[np.argmax(self._pumped_years)]) if self._pumped_years else None,
            energy=self._energy(x),
            iterations=iterations,
            message=result.message.lower(),
        )

    def _minimise(self, x: Floats, watched: Bools, cost_unit: float, clock: Clock) -> Any:
        """One run of SLSQP, under the loops and the `watched` margins."""

        def stop_if_expired(_: Floats) -> None:
            if clock.expired:
                raise StopIteration

        constraints = [
            {
                "type": "ineq",
                "fun": lambda x: self._constraints(x).margins[watched],
                "jac": lambda x: self._constraints(x).margin_jacobian[watched],
            }
        ]
        if len(self._tree.chords):
            constraints.append(
                {
                    "type": "eq",
                    "fun": lambda x: self._constraints(x).residuals,
                    "jac": lambda x: self._constraints(x).residual_jacobian,
                }
            )
        # Every run loads the registry of methods, and none but this needs the slow import.
        from scipy.optimize import minimize

        unit = self._value_unit
        bounds = list(zip(self._lower / unit, self._upper / unit, strict=True))
        bounds += [(None, None)] * self._loop_flow_count
        bounds += [(self._suction_head, self._max_head)] * len(self._pumped_years)
        # Older releases of SciPy warn whenever they bring a step back within the bounds.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            return minimize(
                lambda x: self._objective(x, cost_unit),
                x,
                jac=True,
                bounds=bounds,
                constraints=constraints,
                method="SLSQP",
                callback=stop_if_expired,
                options={
                    "maxiter": _MOST_ITERATIONS,
                    "ftol": effort.nlp_tolerance(len(self._pipes)),
                },
            )

    def _values(self, x: Floats) -> Floats:
        return x[: len(self._pipes)] * self._value_unit

    def _energy(self, x: Floats) -> float:
        return float(self._lift_prices @ (x[self._first_head_column :] - self._suction_head))

    def _objective(self, x: Floats, cost_unit: float) -> tuple[float, Floats]:
        """The scaled cost, and its gradient by central differences."""
        cost = self._law.cost
        values = self._values(x)
        step = _STEP * self._value_unit
        gradient = np.zeros(len(x))
        gradient[: len(values)] = (cost(values + step) - cost(values - step)) / (2 * _STEP)
        gradient[self._first_head_column :] = self._lift_prices
        total = float(cost(values).sum()) + self._energy(x)
        return total / cost_unit, gradient / cost_unit

    def _constraints(self, x: Floats) -> _Constraints:
        """Those of all states. SLSQP asks for each part in turn, so the last are kept."""
        key = x.tobytes()
        if self._last_evaluated and self._last_evaluated[0] == key:
            return self._last_evaluated[1]
        by_state = [self._constraints_of(x, i, state) for i, state in enumerate(self._states)]
        joined = _Constraints(*(np.concatenate(parts) for parts in zip(*by_state, strict=True)))
        self._last_evaluated = (key, joined)
        return joined

    def _constraints_of(self, x: Floats, index: int, state: Snapshot) -> _Constraints:
        network = self._space.network
        limits = state.limits
        loss, link_margin = self._links(x, index, state)
        head = self._heads(x, state, loss)

        chords = self._tree.chords
        start = network.start[chords]
        end = network.end[chords]
        residuals = head.value[start] - head.value[end] - loss.value[chords]
        residual_jacobian = head.jacobian[start] - head.jacobian[end] - loss.jacobian[chords]

        pressure = np.where(state.solution.cut_off, np.nan, head.value - network.elevation)
        margins = [
            pressure[limits.low_nodes] - limits.low - SPLIT_SPARE_M,
            limits.high - pressure[limits.high_nodes] - SPLIT_SPARE_M,
        ]
        jacobians = [head.jacobian[limits.low_nodes], -head.jacobian[limits.high_nodes]]
        if link_margin is not None:
            margins.append(link_margin.value)
            jacobians.append(link_margin.jacobian)
        all_margins = np.nan_to_num(np.concatenate(margins), nan=_AMPLE_MARGIN_M)
        return _Constraints(residuals, residual_jacobian, all_margins, np.vstack(jacobians))

    def _links(
        self, x: Floats, index: int, state: Snapshot
    ) -> tuple[_Differentiated, _Differentiated | None]:
        """Each link's loss from start to end and, if links have limits, its margin to them.

        Both depend only on the link's own value and flow, so two forward differences serve all.
        """
        pipes = self._pipes
        loops = self._tree.loops
        first_column = len(pipes) + index * loops.shape[1]
        loop_columns = slice(first_column, first_column + loops.shape[1])
        values = self._values(x)
        signed_flow = state.solution.flow + loops @ x[loop_columns] * self._flow_unit
        direction = np.where(signed_flow < 0, -1.0, 1.0)
        flow = np.maximum(np.abs(signed_flow), _LEAST_FLOW_M3S)

        here = self._loss_and_margin(values, flow, state)
        at_more_value = self._loss_and_margin(values + _STEP * self._value_unit, flow, state)
        at_more_flow = self._loss_and_margin(values, flow * (1 + _STEP), state)
        loss, margin = here
        loss_by_value, margin_by_value = (at_more_value - here) / _STEP
        by_flow = (at_more_flow - here) / (_STEP * flow) * direction * self._flow_unit
        loss_by_flow, margin_by_flow = by_flow

        def jacobian(by_value: Floats, by_flow: Floats) -> Floats:
            matrix = np.zeros((len(flow), len(x)))
            matrix[pipes, np.arange(len(pipes))] = by_value[pipes]
            matrix[:, loop_columns] = by_flow[:, None] * loops
            return matrix

        loss_jacobian = jacobian(loss_by_value * direction, loss_by_flow * direction)
        signed_loss = _Differentiated(loss * direction, loss_jacobian)
        if not state.limits.on_links:
            return signed_loss, None
        return signed_loss, _Differentiated(margin, jacobian(margin_by_value, margin_by_flow))

    def _heads(self, x: Floats, state: Snapshot, loss: _Differentiated) -> _Differentiated:
        """Each node's head: its source's, less the losses on the way."""
        tree = self._tree
        head = state.solution.head[tree.source_of] - tree.paths @ loss.value
        jacobian = -(tree.paths @ loss.jacobian)
        if state.source_head is not None:
            column = self._first_head_column + self._pumped_years.index(state.t)
            pumped = tree.source_of == self._space.problem.source
            head[pumped] += x[column] - state.source_head
            jacobian[pumped, column] = 1.0
        return _Differentiated(head, jacobian)

    def _loss_and_margin(self, values: Floats, flow: Floats, state: Snapshot) -> Floats:
        """Two rows: every link's loss, and its margin to the limits on links other than class."""
        network = self._space.network
        pipework = state.pipework
        diameter_mm = pipework.diameter_mm.copy()
        friction = self._space.headloss.per_metre(flow, diameter_mm, pipework.roughness)
        fittings_loss = minor_loss(network.minor_loss, flow, diameter_mm)
        loss = friction * network.length * pipework.length_factor + fittings_loss

        sized = self._law.hydraulics(values, flow[self._pipes], state.t)
        loss[self._pipes] = sized.loss
        friction[self._pipes] = sized.friction
        diameter_mm[self._pipes] = sized.diameter_mm
        spare_rating = np.full(len(flow), _AMPLE_MARGIN_M)
        margin = state.limits.link_margin(flow / area(diameter_mm), friction, spare_rating)
        margin[state.limits.stubs] = _AMPLE_MARGIN_M
        return np.array([loss, margin])


def _first_watched(state: Snapshot) -> Bools:
    """Every least pressure, and the other limits that are near."""
    watched = state.margins < _WATCHED_WITHIN_M
    watched[: len(state.low_margins)] = True
    return watched


def _spanning_tree(state: Snapshot) -> _SpanningTree:
    """The tree in which each node is the fewest open links from a source."""
    network = state.network
    node_count = len(network.node_ids)
    open_links = np.flatnonzero(~state.solution.closed & ~state.solution.cut_off[network.start])
    ends = (network.start[open_links], network.end[open_links])
    graph = coo_array((np.ones(len(open_links)), ends), shape=(node_count, node_count))
    hops, parents, source_of = dijkstra(
        graph,
        directed=False,
        indices=network.sources,
        return_predecessors=True,
        unweighted=True,
        min_only=True,
    )
    link_between = {
        (int(network.start[link]), int(network.end[link])): link for link in open_links.tolist()
    }
    paths = np.zeros((node_count, len(network.link_ids)))
    in_tree = set()
    for node in np.argsort(hops, kind="stable").tolist():
        parent = int(parents[node])
        if parent < 0:
            continue
        forwards = (parent, node) in link_between
        link = link_between[parent, node] if forwards else link_between[node, parent]
        paths[node] = paths[parent]
        paths[node, link] = 1.0 if forwards else -1.0
        in_tree.add(link)
    chords = np.array([link for link in open_links.tolist() if link not in in_tree], dtype=int)
    loops = (paths[network.start[chords]] - paths[network.end[chords]]).T
    loops[chords, np.arange(len(chords))] = 1.0
    # A node that no source reaches stands for itself.
    source_of = np.where(source_of >= 0, source_of, np.arange(node_count))
    return _SpanningTree(csr_array(paths), loops, chords, source_of)
