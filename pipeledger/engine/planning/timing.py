"""Taking from a plan and moving its jobs in time."""

from collections.abc import Iterable, Iterator

import numpy as np

from pipeledger.engine.planning.model import Appraisal, DatedOption, Edit, Plan, PlanModel, edited
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.runtime.clock import Clock


def defer_backwards(model: PlanModel, plan: Plan, clock: Clock) -> Iterator[tuple[int, Plan]]:
    """Walk the years backwards, putting off each job, dearest first, while the year does without it.

    Yields each year with the plan so far. A job stays where it saves more energy or bursts than interest.
    """
    for t in model.years[::-1]:
        movable = [job for job in plan if job.t <= t and not model.dated[job.decision]]
        for job in sorted(movable, key=lambda job: -model.space.price[job.decision, job.option]):
            if clock.expired:
                return
            if t == model.last and model.required[job.decision]:
                continue
            later = [job._replace(t=t + 1)] if t < model.last else []
            saved = model.works_cost([job._replace(t=t)]) - model.works_cost(later)
            if saved > 0:
                now, without = model.score(plan, t), model.score(edited(plan, [job]), t)
                if (
                    without.shortfall <= now.shortfall * 1.00001
                    and without.energy - now.energy < saved
                ):
                    plan = edited(plan, [job], later)
        yield t, plan


def with_paying_renewals(model: PlanModel, plan: Plan) -> Plan:
    """Add the replacements that saved bursts pay for, each in its best year."""
    space = model.space
    if not model.problem.spec.bursts:
        return plan
    no_worse = space.allowed & (space.resistance <= space.resistance[:, KEPT, None] * 1.5)
    best, jobs = np.zeros(len(no_worse)), dict[int, DatedOption]()
    best[[job.decision for job in plan]] = -np.inf
    for t in model.years:
        cost = np.where(no_worse & (space.built_in <= t)[:, None], model.job_costs(t), np.inf)
        for decision in np.flatnonzero(cost.min(axis=1) < best - 1e-9).tolist():
            best[decision], jobs[decision] = (
                cost[decision].min(),
                DatedOption(t, decision, int(cost[decision].argmin())),
            )
    return edited(plan, add=jobs.values())


def within_means(model: PlanModel, plan: Plan) -> Plan:
    """Give each job the last year with room before it is due, or else the first after; with none, it goes."""
    if not model.overrun(plan):
        return plan
    price, placed = model.space.price, [job for job in plan if model.dated[job.decision]]
    movable = [job for job in plan if not model.dated[job.decision]]
    # Jobs that pay for themselves in bursts give way to those that the limits need.
    for job in sorted(
        movable,
        key=lambda job: (model.works_cost([job]) < 0, job.t, -price[job.decision, job.option]),
    ):
        money, metres = model.room(placed)
        years = [
            *range(job.t, model.space.built_in[job.decision] - 1, -1),
            *range(job.t + 1, model.last + 1),
        ]
        own = [other for other in placed if other.decision == job.decision]
        fitting = (
            job._replace(t=t)
            for t in years
            if price[job.decision, job.option] <= money[t]
            and model.options.length[job.decision] <= metres[t]
        )
        found = next((moved for moved in fitting if model.admissible(sorted([*own, moved]))), None)
        if found or model.required[job.decision]:
            placed.append(found or job)
    return edited((), add=placed)


def pruned(
    model: PlanModel, current: Appraisal, decisions: Iterable[int], clock: Clock
) -> Appraisal:
    """Drop, shrink and move the jobs on each decision in turn, for as long as that helps."""
    for decision in decisions:
        better: Appraisal | None = current
        while better and not clock.expired:
            current = better
            edits = (
                edit
                for job in current.plan
                if job.decision == decision
                for edit in _edits(model, current, job)
            )
            better = next(
                (found for edit in edits if (found := model.improved(current, *edit))), None
            )
    return current


def _edits(model: PlanModel, current: Appraisal, job: DatedOption) -> Iterator[Edit]:
    if not model.required[job.decision]:
        yield [job], []
    up, down = model.space.beside_option(job.decision, job.option)
    if not model.space.allowed[job.decision, job.option]:
        return
    if down > KEPT:
        yield [job], [job._replace(option=down)]
    yield from (
        ([job], [job._replace(t=t)]) for t in _years_with_room(model, current.plan, job, +1)
    )
    if model.pays_energy or model.problem.spec.bursts or current.shortfall or current.overrun:
        yield from (
            ([job], [job._replace(t=t)]) for t in _years_with_room(model, current.plan, job, -1)
        )
        if up > KEPT and (model.problem.source is not None or current.shortfall):
            yield [job], [job._replace(option=up)]


def _years_with_room(model: PlanModel, plan: Plan, job: DatedOption, direction: int) -> list[int]:
    """The nearest year in a direction that can take the job, if any."""
    years = range(
        job.t + direction, model.last + 1 if direction > 0 else model.years[0] - 1, direction
    )
    if not model.constrained:
        return list(years[:1])
    money, metres = model.room(other for other in plan if other != job)
    price, length = model.space.price[job.decision, job.option], model.options.length[job.decision]
    return [t for t in years if price <= money[t] and length <= metres[t]][:1]
