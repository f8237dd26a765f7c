"""Improving a plan by taking a part of it apart and building it again, many times over."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from pipeledger.engine.optimisation.design_space import DesignSpace
from pipeledger.engine.planning.mending import Mender
from pipeledger.engine.planning.model import Appraisal, DatedOption, Plan, PlanModel, edited
from pipeledger.engine.planning.reactive import reactive_plan
from pipeledger.engine.planning.retiming import retimed
from pipeledger.engine.planning.timing import pruned, within_means
from pipeledger.engine.runtime.clock import Clock

_JOBS_PRUNED = 24
_TEMPERATURE = 0.002
_LEEWAY = 0.25


class Order(NamedTuple):
    """`kind` is "rework", "restart", "retime", or "react": the reactive plan, given up above `ceiling`."""

    seed: tuple[int, int]
    plan: Plan
    cases: list[int]
    effort: float
    kind: str
    ceiling: float = np.inf


class Found(NamedTuple):
    order: Order
    plan: Plan | None
    cases: list[int]


class Reworker:
    def __init__(self, space: DesignSpace) -> None:
        self.space, self.model = space, PlanModel(space)

    def __reduce__(self) -> tuple[object, ...]:
        return Reworker, (self.space,)

    def __call__(self, order: Order, clock: Clock) -> Found:
        model = self.model
        model.forget(order.cases)
        if clock.expired:
            return Found(order, None, order.cases)
        if order.kind == "react":
            plan = order.plan
            for plan, facts in reactive_plan(model, order.plan, clock):
                if facts is None and model.works_cost(plan) > order.ceiling:
                    return Found(order, None, order.cases)
            return Found(order, plan, model.cases)
        rng = np.random.default_rng(order.seed)
        best = rival = model.appraise(order.plan)
        if order.kind == "rework":
            best, rival = self._annealed(best, order.effort / 2, rng, clock)
        elif order.kind == "restart":
            rival = self._annealed(
                self._afresh(best.plan, rng, clock), order.effort / 2, rng, clock
            )[0]
            best = rival if rival.beats(best) else best
        if not rival.shortfall and model.problem.source is None:
            # Other works only show their worth once they too are well timed.
            effort = order.effort * (1.5 if order.kind == "retime" else 0.5)
            plan = retimed(
                model, rival.plan, self._near_one_job(rival.plan, rng), effort, rng, clock
            )
            if model.works_cost(plan) < best.works_cost and (
                found := model.appraise(Mender(model, clock).mended(plan))
            ).beats(best):
                best = found
        return Found(
            order,
            held_in_every_case(model, best.plan, clock) if best.plan != order.plan else best.plan,
            model.cases,
        )

    def _afresh(self, plan: Plan, rng: np.random.Generator, clock: Clock) -> Appraisal:
        """A plan made from nothing, in which some of this one's pipes seem dear, so that it takes other routes."""
        model = self.model
        bias = rng.lognormal(0, 0.4, len(model.dated))
        bias[[job.decision for job in plan if rng.random() < 0.6]] *= 4
        kept = tuple(
            job for job in plan if model.required[job.decision] or model.works_cost([job]) < 0
        )
        fresh = Mender(model, clock, bias=bias).mended(kept, from_the_end=rng.random() < 0.6)
        dearest = sorted(fresh, key=lambda job: -model.works_cost([job]))
        return pruned(
            model, model.appraise(fresh), dict.fromkeys(job.decision for job in dearest), clock
        )

    def _annealed(
        self, start: Appraisal, effort: float, rng: np.random.Generator, clock: Clock
    ) -> tuple[Appraisal, Appraisal]:
        """The best plan met, and the best whose works differ from the start's in more than their years."""
        model, limit = self.model, self.model.effort + effort
        # A round may run well over its effort, so that even the largest network gets to finish one try.
        overdue = Clock(clock.deadline, lambda: clock.cancelled() or model.effort > limit + 300)
        best, current, rival, works = start, start, None, {job[1:] for job in start.plan}
        while model.effort < limit and not clock.expired:
            candidate, limit = self._reworked(current, rng, overdue), limit - 2
            if {job[1:] for job in candidate.plan} != works and (
                rival is None or candidate.beats(rival)
            ):
                rival = candidate
            heat = _TEMPERATURE * abs(best.works_cost) * min(20 / max(len(best.plan), 1), 3)
            if candidate.beats(current, heat * rng.exponential()):
                current = candidate
                best = current if current.beats(best) else best
        return best, rival or best

    def _reworked(self, current: Appraisal, rng: np.random.Generator, clock: Clock) -> Appraisal:
        model, plan = self.model, current.plan
        near = self._near_one_job(plan, rng)
        banned = np.zeros(model.space.price.shape, dtype=bool)
        # Mending overshoots, and pruning wins some of that back, but not without limit.
        leeway = (
            np.inf
            if current.shortfall
            else _LEEWAY * sum(abs(model.works_cost([job])) for job in near)
            + current.energies.sum()
        )
        ceiling = current.works_cost + leeway * max(1.0, 8 / max(len(near), 1))
        mender = Mender(
            model,
            clock,
            True,
            rng.lognormal(0, rng.choice([0.05, 0.25, 0.5]), len(banned)),
            banned,
            ceiling,
        )
        kind, spare = rng.random(), [job for job in near if not model.required[job.decision]]
        if kind < 0.5 and spare:
            removed = [
                spare[i]
                for i in np.unique(
                    np.minimum(rng.geometric(0.3, rng.integers(1, 5)) - 1, len(spare) - 1)
                )
            ]
            plan = edited(plan, removed)
            for job in removed:
                if (draw := rng.random()) < 0.75:
                    banned[job.decision, slice(None) if draw < 0.5 else job.option] = True
        elif kind < 0.72 and near:
            plan = self._shifted(plan, near, rng)
        else:
            years: list[int] = (
                [job.t for job in near] if rng.random() < 0.6 and near else list(model.years)
            )
            by = int(rng.choice(years))
            t = int(rng.choice([by, int(rng.integers(by, model.last + 1))]))
            plan = mender.promising(plan, t, by, int(rng.geometric(0.15)) - 1)
        forced = {job.decision for job in set(plan) - set(current.plan)}
        plan = mender.mended(within_means(model, plan), from_the_end=rng.random() < 0.4)
        if plan == current.plan or model.works_cost(plan) > ceiling:
            return current
        changed = {job.decision for job in set(plan) - set(current.plan)}
        jobs = [job for job in plan if job.decision in changed | {job.decision for job in near}]
        weight = {job.decision: model.works_cost([job]) * rng.lognormal(0, 0.7) for job in jobs}
        order = sorted(weight, key=lambda decision: (decision in forced, -weight[decision]))
        return pruned(model, model.appraise(plan), order, clock)

    def _shifted(self, plan: Plan, near: list[DatedOption], rng: np.random.Generator) -> Plan:
        """One job brought forward to the year of another, or changed by a size, so that others may wait."""
        model, job = self.model, near[0]
        earlier = [other.t for other in near if other.t < job.t]
        moved = job._replace(t=int(rng.choice(earlier))) if earlier and rng.random() < 0.6 else job
        if moved == job or rng.random() < 0.3:
            option = model.space.beside_option(job.decision, job.option)[int(rng.random() < 0.35)]
            moved = (
                moved._replace(option=option)
                if option > 0 and model.space.allowed[job.decision, job.option]
                else moved
            )
        passed = [
            other
            for other in plan
            if other.decision == job.decision and moved.t <= other.t <= job.t
        ]
        shifted = edited(plan, passed, [moved])
        return shifted if model.admissible(shifted) else plan

    def _near_one_job(self, plan: Plan, rng: np.random.Generator) -> list[DatedOption]:
        """A job drawn at random, dear ones more often, and then those nearest to it along the pipes."""
        if not plan:
            return []
        network, leader = self.space.network, self.space.options.leader
        weights = np.sqrt([abs(self.model.works_cost([job])) + 1e-9 for job in plan])
        centre = plan[rng.choice(len(plan), p=weights / weights.sum())]
        nodes = len(network.node_ids)
        graph = coo_array(
            (np.ones(len(network.start)), (network.start, network.end)), shape=(nodes, nodes)
        )
        hops = dijkstra(graph, directed=False, indices=network.start[leader[centre.decision]])
        distance = {
            job: (hops[network.start[leader[job.decision]]] + 2) * rng.lognormal(0, 0.6)
            for job in plan
        }
        return sorted(plan, key=lambda job: (job != centre, distance[job]))[:_JOBS_PRUNED]


def held_in_every_case(model: PlanModel, plan: Plan, clock: Clock) -> Plan:
    while not clock.expired and model.watch_failing_cases(plan):
        plan = Mender(model, clock).mended(plan)
    return plan
