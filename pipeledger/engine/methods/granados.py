"""The Granados method (Granados 1986; for renewal, Bezerra 2005), on fixed flows.

It starts at the head that serves every node with the pipes as they are. Each step takes the cheapest set of
pipes that lies on every path to a node with no spare pressure, and lowers the head until one of them is used
up or another node runs out. Every step is a valid design, so the steps are also the curve of investment
against head. A looped network is checked in EPANET, and the whole repeated with its new flows.
"""

import heapq
from collections.abc import Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.methods.classical import (
    rebalanced,
    refuse_above,
    refuse_groups,
    refuse_layout,
    unsuited,
)
from pipeledger.engine.methods.task import Task
from pipeledger.engine.optimisation.design_space import DesignSpace, Trial
from pipeledger.engine.optimisation.greedy import Step
from pipeledger.engine.optimisation.journal import EventStream
from pipeledger.engine.optimisation.shares import design_of, hull, shares_at
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.store.events import Candidate

_MOST_PASSES = 12
_POINTS_ROUNDED = 12
_NO_SPARE_M = 1e-7


def granados(task: Task) -> EventStream:
    space, problem = task.space, task.space.problem
    refuse_layout(space, "granados")
    refuse_groups(space, "granados")
    refuse_above(space, "granados", 3_000)
    if not space.hydraulics.rigid:
        raise unsuited(
            space,
            "granados",
            "it needs one source, and no valve, control or emitter that answers to pressure",
            "lp or search",
        )
    if sum(not case.static for case in problem.cases(problem.years)) > 1:
        raise unsuited(
            space,
            "granados",
            "it works on the flows of one condition",
            "lp or search",
            "conditions",
        )
    return _story(task)


class _Point(NamedTuple):
    positions: Floats
    head: float
    facts: dict[str, Any]


def _story(task: Task) -> EventStream:
    space, journal = task.space, task.journal
    trial, started = task.begin(space.cheapest())
    state, best, target_shift = _last_year(trial), None, 0.0
    for number in range(1, _MOST_PASSES + 1):
        tree = _Tree(space, state, first_pass=number == 1)
        points = list(tree.descend(target_shift, task.clock))
        if number == 1:
            yield started.model_copy(update={"head": points[0].head})
        shares = shares_at(space, tree.ladders, points[-1].positions)
        trial = space.assess(*design_of(space, shares), cold=True)
        if best is None or trial.beats(best[0]):
            best = (trial, shares, tree, points, number)
        yield Progress("Lowering the head", number, _MOST_PASSES)
        settled = np.allclose(
            _last_year(trial).solution.flow, state.solution.flow, rtol=1e-3, atol=1e-6
        )
        state = _last_year(trial)
        # Flows are only known for certain on a tree; elsewhere a failed check is passed on as a stricter aim.
        if space.problem.source is None and number > 2:
            target_shift += min(float(state.low_margins.min(initial=0.0)), 0.0) * 1.2
        if (
            task.clock.expired
            or (settled and not trial.shortfall and not state.limits.rated)
            or (number > 2 and best[4] < number - 1 and not best[0].shortfall)
        ):
            break
    trial, shares, tree, points, number = best or (trial, shares, tree, points, 1)
    for point in points:
        yield journal.design_step(
            space,
            tree.step_to(point, "curve" if point is not points[0] else "curve start"),
            **point.facts,
        )
    checked = trial if task.split else _made_whole(space, tree, points)
    note = (
        "checked in EPANET"
        + f", on the flows of pass {number}" * (number > 1)
        + ", with whole pipes" * (not task.split)
    )
    yield journal.design_step(space, Step("check", checked, checked, []), note=note)
    yield from rebalanced(task, checked)


def _made_whole(space: DesignSpace, tree: "_Tree", points: list[_Point]) -> Trial:
    """The best of the last points rounded up and down. Under a budget, an earlier point rounded up may be it."""
    roundings = (
        rounding(point.positions)
        for point in points[::-1][:_POINTS_ROUNDED]
        for rounding in (np.ceil, np.floor)
    )
    trials = (
        space.assess(shares_at(space, tree.ladders, positions).argmax(axis=1))
        for positions in roundings
    )
    return reduce(lambda best, trial: trial if trial.beats(best) else best, trials)


def _last_year(trial: Trial) -> Snapshot:
    return max(trial.states, key=lambda state: state.t)


class _Tree:
    """The network opened out along its flows. Entries are links, upstream first; a node fed by several links
    stands once at the end of each, and what lies beyond it hangs from the one that brings most."""

    def __init__(self, space: DesignSpace, state: Snapshot, first_pass: bool) -> None:
        self.space, network, solution = space, space.network, state.solution
        self.worth = sum(space.lift_prices.values())
        self.source = space.problem.future.spec_at(state.t).source
        self.links, self.parent, self.node = _opened_out(state)
        self.decision = space.options.decision_of[self.links]
        flow = np.maximum(np.abs(solution.flow), 1e-9)
        self.fixed_head = float(solution.head[network.sources[0]])
        required = np.full(len(network.node_ids), -np.inf)
        required[state.limits.low_nodes] = (
            network.elevation[state.limits.low_nodes] + state.limits.low
        )
        self.required = required[self.node]
        upstream = network.start[self.links] + network.end[self.links] - self.node
        self.fixed_loss = solution.head[upstream] - solution.head[self.node]
        pipes = space.options.leader
        self.loss, friction, velocity = space.losses(state.t, flow[pipes], pipes)
        pressure = state.link_pressure if not first_pass else self._first_pressures(state)
        fits = space.allowed & (
            state.limits.link_margin(
                velocity, friction, space.table(state.t).rating[pipes] - pressure[pipes, None]
            )
            >= 0
        )
        largest = np.where(space.allowed, space.resistance, np.inf).argmin(axis=1)
        fits[np.arange(len(pipes)), largest] |= ~fits.any(axis=1)
        self.ladders = [
            hull(cost, loss, offered)
            for cost, loss, offered in zip(space.cost, self.loss, fits, strict=True)
        ]

    def descend(self, target_shift: float, clock: Clock) -> Iterator[_Point]:
        space, positions = self.space, np.zeros(len(self.ladders))
        loss = np.array(
            [
                self.loss[d, self.ladders[d][0]] if d >= 0 else fixed
                for d, fixed in zip(self.decision, self.fixed_loss, strict=True)
            ]
        )
        needs = self.required + self._summed_from_source(loss)
        floor = self.source.suction_head if self.source else self.fixed_head + target_shift
        ceiling = (
            floor
            if not self.source
            else np.inf
            if self.source.max_head is None
            else self.source.max_head
        )
        head = max(float(needs.max(initial=-np.inf)), floor)
        spare, money = (
            head - needs,
            space.budget
            - 0.5
            - sum(space.price[d, ladder[0]] for d, ladder in enumerate(self.ladders)),
        )
        yield _Point(
            positions.copy(),
            head,
            {"note": "the head that serves every node with the pipes as they are"},
        )
        gradient, left = np.array([self._exchange(d, 0.0) for d in self.decision.tolist()]).T.copy()
        while head > floor + _NO_SPARE_M and not clock.expired:
            chosen, relieved, total = self._cheapest_cut(gradient, spare <= _NO_SPARE_M)
            pays = self.source is not None and total < self.worth and money > 1e-6
            if not np.isfinite(total) or not (pays or head > ceiling + _NO_SPARE_M):
                return
            per_metre = sum(
                self._price_per_metre(self.decision[i], positions[self.decision[i]]) for i in chosen
            )
            drop = min(
                head - (floor if pays else ceiling),
                left[chosen].min(initial=np.inf),
                spare[~relieved].min(initial=np.inf),
            )
            drop = min(drop, money / per_metre) if pays and per_metre > 0 else drop
            facts = self._facts(chosen, gradient, spare, positions, drop) | {
                "gain": drop,
                "gradient": total,
            }
            head, money = head - drop, money - drop * per_metre
            spare[~relieved] -= drop
            for i in chosen:
                d = self.decision[i]
                used_up = drop >= left[i] - 1e-10
                positions[d] = (
                    int(positions[d]) + 1
                    if used_up
                    else positions[d] + (int(positions[d]) + 1 - positions[d]) * drop / left[i]
                )
                gradient[i], left[i] = self._exchange(d, positions[d])
            yield _Point(positions.copy(), head, facts)

    def step_to(self, point: _Point, kind: str) -> Step:
        choice, splits = design_of(self.space, shares_at(self.space, self.ladders, point.positions))
        lift = point.head - self.source.suction_head if self.source else None
        point.facts.update(head=point.head, lift=lift, shortfall=None)
        design = Trial(choice, [], 0.0, 0.0, self.worth * (lift or 0.0), 0.0, splits)
        return Step(kind, design, design, [])

    def _exchange(self, decision: int, position: float) -> tuple[float, float]:
        """The extra cost per metre of loss saved by a pipe's next option, and how many metres of that are left."""
        if decision < 0 or int(position) + 1 >= len(self.ladders[decision]):
            return np.inf, 0.0
        now, then = self.ladders[decision][int(position) : int(position) + 2]
        saved = self.loss[decision, now] - self.loss[decision, then]
        return (self.space.cost[decision, then] - self.space.cost[decision, now]) / saved, saved * (
            int(position) + 1 - position
        )

    def _price_per_metre(self, decision: int, position: float) -> float:
        now, then = self.ladders[decision][int(position) : int(position) + 2]
        return float(
            (self.space.price[decision, then] - self.space.price[decision, now])
            / (self.loss[decision, now] - self.loss[decision, then])
        )

    def _cheapest_cut(self, gradient: Floats, tight: Bools) -> tuple[list[int], Bools, float]:
        """Up the tree, each pipe is weighed against the best set beyond it; then down, to collect the winners."""
        parents, own = self.parent.tolist(), gradient.tolist()
        beyond = [*np.where(tight, np.inf, 0.0).tolist(), 0.0]
        for i in range(len(parents) - 1, -1, -1):
            if beyond[i]:
                beyond[parents[i]] += max(min(own[i], beyond[i]), 1e-300)
        chosen, relieved = [], [False] * (len(parents) + 1)
        for i, parent in enumerate(parents):
            if not relieved[parent] and beyond[i] and own[i] <= beyond[i]:
                chosen.append(i)
                relieved[i] = True
            relieved[i] |= relieved[parent]
        return chosen, np.array(relieved[:-1]), beyond[-1]

    def _facts(
        self, chosen: list[int], gradient: Floats, spare: Floats, positions: Floats, drop: float
    ) -> dict[str, Any]:
        """The potential pipes are those on a path to a node with no spare pressure."""
        space, potential = self.space, np.append(spare <= _NO_SPARE_M, False)
        for i in range(len(self.parent) - 1, -1, -1):
            potential[self.parent[i]] |= potential[i]
        ranked = sorted(
            np.flatnonzero(potential[:-1] & np.isfinite(gradient)).tolist(),
            key=lambda i: (i not in chosen, gradient[i]),
        )
        candidates = []
        for i in ranked[: max(len(chosen), 30)]:
            pipe, option = (
                int(self.links[i]),
                self.ladders[self.decision[i]][int(positions[self.decision[i]]) + 1],
            )
            action, item = space.options.list[option].action, space.options.name_of(pipe, option)
            candidates.append(
                Candidate(
                    pipe=space.network.link_ids[pipe],
                    action=action,
                    item=item,
                    cost=gradient[i] * drop,
                    gain=drop,
                    gradient=gradient[i],
                    chosen=i in chosen,
                )
            )
        return {"node": space.network.node_ids[self.node[spare.argmin()]], "candidates": candidates}

    def _summed_from_source(self, loss: Floats) -> Floats:
        total = np.append(loss, 0.0)
        for i, parent in enumerate(self.parent.tolist()):
            total[i] += total[parent]
        return total[:-1]

    def _first_pressures(self, state: Snapshot) -> Floats:
        """Before there is a design, classes are chosen for the pressure with no loss at the least useful head."""
        network = self.space.network
        head = (
            max(float(self.required.max(initial=0.0)), self.source.suction_head)
            if self.source
            else self.fixed_head
        )
        return head - np.minimum(network.elevation[network.start], network.elevation[network.end])


def _opened_out(state: Snapshot) -> tuple[Ints, Ints, Ints]:
    """Each entry's link, the entry upstream of it (-1 at the source), and the node at its end."""
    network, solution = state.network, state.solution
    forwards = solution.flow >= 0
    upstream, downstream = (
        np.where(forwards, network.start, network.end),
        np.where(forwards, network.end, network.start),
    )
    touching: dict[int, list[int]] = {}
    for link in np.flatnonzero(~solution.closed).tolist():
        touching.setdefault(int(network.start[link]), []).append(link)
        touching.setdefault(int(network.end[link]), []).append(link)
    entries: list[tuple[int, int, int]] = []
    main, seen = {int(network.sources[0]): -1}, set[int]()
    source = int(network.sources[0])
    waiting = sorted(
        (-solution.head[downstream[link]], -abs(solution.flow[link]), link, source)
        for link in touching.get(source, ())
    )
    while waiting:
        *_, link, start = heapq.heappop(waiting)
        if link in seen:
            continue
        seen.add(link)
        end = int(upstream[link] + downstream[link]) - start
        entries.append((link, main[start], end))
        if end not in main:
            main[end] = len(entries) - 1
            for onward in touching[end]:
                # With the flow before against it, higher ends before lower, and the greater inflow first.
                against = float(upstream[onward] != end)
                heapq.heappush(
                    waiting,
                    (
                        1e12 * against - solution.head[downstream[onward]],
                        -abs(solution.flow[onward]),
                        onward,
                        end,
                    ),
                )
    links, parents, nodes = np.array(entries, dtype=int).reshape(-1, 3).T
    return links, parents, nodes
