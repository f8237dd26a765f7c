"""Making an edit keep to practice, by the cheapest works that are longer, wider or sooner.

A rule that is broken has a few remedies, and each may break another. They are searched cheapest
first, so what comes out is a whole reach, in a year that suits its street.
"""

import heapq
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import count

import numpy as np

from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.problem.practice import Breach
from pipeledger.engine.search.programme.model import Edit, Job, Programme, ProgrammeModel
from pipeledger.store.terms import Limit

_MOST_REMEDIES_FOLLOWED = 40
# What is left to mend is taken to cost more than it may, so that the search goes deep soon.
_FACTOR_ON_WHAT_IS_LEFT = 1.3
_NO_MORE_LOSS = 1 + 1e-9


def conformed(
    model: ProgrammeModel,
    programme: Programme,
    edit: Edit,
    tolerated: Collection[Breach] = (),
    credit: Callable[[Edit], float] = lambda _: 0.0,
) -> Edit | None:
    """The edit with what the rules add to it, or None if nothing is found that does.

    The programme may keep the `tolerated` breaches. An edit's `credit` is taken off its cost.
    """
    order = count()
    queue: list[tuple[float, int, Edit, Breach | None]] = []
    seen: set[frozenset[tuple[int, Job | None]]] = set()

    def offer(one: Edit) -> None:
        if (key := frozenset(one.items())) in seen:
            return
        seen.add(key)
        after = model.edited(programme, one)
        breaches = [breach for breach in model.breaches(after, one) if breach not in tolerated]
        cost = model.extra_cost(programme, one) - credit(one)
        cost += _FACTOR_ON_WHAT_IS_LEFT * sum(_likely_cost(model, after, one) for one in breaches)
        heapq.heappush(queue, (cost, next(order), one, next(iter(breaches), None)))

    offer(edit)
    for _ in range(_MOST_REMEDIES_FOLLOWED):
        if not queue:
            break
        _, _, best, breach = heapq.heappop(queue)
        if breach is None:
            return best
        for remedy in _remedies(model, model.edited(programme, best), breach):
            offer({**best, **remedy})
    return min((entry for entry in queue if entry[3] is None), default=(0, 0, None))[2]


def wholly_conformed(model: ProgrammeModel, programme: Programme) -> Programme:
    """A programme with its breaches mended one by one. A job that nothing makes right goes."""
    tried: set[Breach] = set()
    while breach := next((one for one in model.breaches(programme) if one not in tried), None):
        tried.add(breach)
        others = set(model.breaches(programme)) - {breach}
        jobs = jobs_on(model, programme, breach.pipes)
        edit = conformed(model, programme, {job.decision: job for job in jobs}, others)
        needless = {job.decision: None for job in jobs if not model.plans.required[job.decision]}
        programme = model.edited(programme, edit or needless)
    return programme


def reach_of(model: ProgrammeModel, programme: Programme, job: Job) -> list[Job]:
    """The jobs of the reach that a job is part of."""
    work = model.works_of(job)[model.options.members[job.decision][0]][-1]
    pipes = [one.asset for one in model.practice.reach_of(work, programme.on_pipe)]
    return jobs_on(model, programme, pipes)


def bound_to(model: ProgrammeModel, programme: Programme, job: Job) -> list[Job]:
    """A job and the fewest others of its year with which it can move in time, or go."""
    shares_digs = any(model.setup_values) or model.practice.rules[job.t].dig_again_after > 1
    group = {job.decision: job}
    while True:
        street = (i for pipe in model.pipes_of(group) for i in model.practice.in_same_street(pipe))
        for others in (
            jobs_on(model, programme, street) if shares_digs else [],
            _reaches_cut_short(model, programme, group),
        ):
            if added := [one for one in others if one.t == job.t and one.decision not in group]:
                group |= {one.decision: one for one in added}
                break
        else:
            return list(group.values())


def _reaches_cut_short(
    model: ProgrammeModel, programme: Programme, group: Collection[int]
) -> Iterator[Job]:
    """The jobs of each reach of which too little would be left, in a group or outside it."""
    outside = [other for other in model.near(group) if other not in group]
    for gone in (group, outside):
        for breach in model.breaches(model.edited(programme, dict.fromkeys(gone)), group):
            for job in jobs_on(model, programme, breach.pipes)[:1]:
                yield from (
                    reach_of(model, programme, job) if breach.limit == Limit.MIN_LENGTH else ()
                )


def jobs_on(model: ProgrammeModel, programme: Programme, pipes: Iterable[int]) -> list[Job]:
    """The jobs that some pipes have."""
    decisions = dict.fromkeys(model.options.decision_of[list(pipes)].tolist())
    return [programme.jobs[decision] for decision in decisions if decision in programme.jobs]


def _likely_cost(model: ProgrammeModel, programme: Programme, breach: Breach) -> float:
    """That of the length that lacks or, for another rule, of half a reach."""
    jobs = jobs_on(model, programme, breach.pipes)
    if not jobs:
        return 0.0
    per_metre = abs(model.value_of(jobs[0])) / model.options.length[jobs[0].decision]
    if breach.limit == Limit.MIN_LENGTH:
        return float(per_metre * breach.excess)
    return float(per_metre * model.practice.rules[breach.t].min_length / 2)


def _remedies(model: ProgrammeModel, programme: Programme, breach: Breach) -> Iterator[Edit]:
    jobs = jobs_on(model, programme, breach.pipes)
    if breach.limit == Limit.DIG_AGAIN:
        yield from _in_other_years(model, programme, breach, jobs)
        return
    works = (work for work in programme.on_pipe[breach.pipes[0]] if work.t == breach.t)
    option = model.options.find(next(works))
    touching = (i for pipe in breach.pipes for i in model.practice.touching[pipe])
    own = {job.decision for job in jobs}
    for other in sorted(set(model.options.decision_of[list(touching)].tolist()) - own):
        if other < 0 or option is None:
            continue
        if breach.limit in (Limit.MIN_LENGTH, Limit.MAX_STEP):
            yield from _joined(model, programme, jobs, Job(breach.t, other, option))
        if breach.limit == Limit.MAX_STEP:
            yield from _widened(model, programme, Job(breach.t, other, option))


def _in_other_years(
    model: ProgrammeModel, programme: Programme, breach: Breach, jobs: list[Job]
) -> Iterator[Edit]:
    """With the dig before if that can be; otherwise once the street may be dug again."""
    sooner = breach.t + int(breach.excess) - model.practice.rules[breach.t].dig_again_after
    if jobs and all(sooner in model.open_years(job.decision) for job in jobs):
        yield {job.decision: Job(sooner, job.decision, job.option) for job in jobs}
        return
    street = jobs_on(model, programme, model.practice.in_same_street(breach.pipes[0]))
    later = breach.t + int(breach.excess)
    for moved, t in ((jobs, later), ([job for job in street if job.t == sooner], breach.t)):
        if moved and all(t in model.open_years(job.decision) for job in moved):
            yield {job.decision: Job(t, job.decision, job.option) for job in moved}


def _joined(
    model: ProgrammeModel, programme: Programme, reach: list[Job], wanted: Job
) -> Iterator[Edit]:
    """A reach and a neighbour as one, in the sooner of their years and the wider of their sizes."""
    other = programme.jobs.get(wanted.decision)
    t = min(wanted.t, other.t) if other else wanted.t
    jobs = [*reach, other or wanted._replace(option=KEPT)]
    if not all(t in model.open_years(job.decision) for job in jobs):
        return
    space = model.space
    suits = np.isin(model.options.actions, model.options.actions[[job.option for job in jobs]])
    suits[KEPT] = False
    for job in jobs:
        suits &= space.allowed[job.decision]
        if job.option != KEPT:
            resistance = space.resistance[job.decision]
            suits &= resistance <= _NO_MORE_LOSS * resistance[job.option]
    if suits.any():
        option = int(np.where(suits, space.price[wanted.decision], np.inf).argmin())
        yield {job.decision: Job(t, job.decision, option) for job in jobs}


def _widened(model: ProgrammeModel, programme: Programme, bulge: Job) -> Iterator[Edit]:
    """A neighbour, at the least size from which a reach of that option is no jump."""
    decision = bulge.decision
    sizes = model.option_sizes
    least = sizes[bulge.option] - (model.practice.rules[bulge.t].max_step or 0)
    suits = model.space.allowed[decision] & (sizes >= least)
    job = programme.jobs.get(decision)
    years = [job.t] if job else [t for t in model.open_years(decision) if t >= bulge.t][:1]
    if suits.any() and years:
        option = int(np.where(suits, model.space.price[decision], np.inf).argmin())
        yield {decision: Job(years[0], decision, option)}
