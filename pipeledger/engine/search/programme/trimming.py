"""Changes of one job or one reach that cost less, and lose no service."""

from collections.abc import Iterable, Iterator

import numpy as np

from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.programme.model import Checked, Edit, Job, Programme, ProgrammeModel
from pipeledger.engine.search.programme.packages import Packer, package_of
from pipeledger.engine.search.programme.reaches import bound_to, conformed, reach_of


def trimmed(
    model: ProgrammeModel,
    checked: Checked,
    decisions: Iterable[int],
    clock: Clock,
    defers: bool = True,
) -> Checked:
    """With the jobs of some decisions cut back, the dearest first, and then put off."""
    jobs = [checked.jobs[decision] for decision in decisions if decision in checked.jobs]
    dearest_first = [job.decision for job in sorted(jobs, key=lambda job: -model.value_of(job))]
    refused: set[frozenset[tuple[int, Job | None]]] = set()
    for lesser in (_smaller, _later) if defers else (_smaller,):
        for decision in dearest_first:
            while decision in checked.jobs and not clock.expired:
                for edit in lesser(model, checked.programme, checked.jobs[decision]):
                    key = frozenset(edit.items())
                    if key not in refused and (after := model.if_better(checked, edit)):
                        checked = after
                        break
                    refused.add(key)
                else:
                    break
    return checked


def with_paying_jobs(model: ProgrammeModel, checked: Checked, clock: Clock) -> Checked:
    """With each job that saves more than it costs, such as in bursts, in its best year."""
    if not model.space.costs.may_be_negative:
        return checked
    values = np.array(
        [np.where(model.space.allowed, model.values_in(t), np.inf) for t in model.years]
    )
    values[:, :, KEPT] = np.inf
    least = values.min(axis=(0, 2))
    for decision in np.argsort(least, kind="stable")[: (least < 0).sum()].tolist():
        years = model.open_years(decision)
        if decision in checked.jobs or not years or clock.expired:
            continue
        t = min(years, key=lambda t: values[t - model.years[0], decision].min())
        job = Job(t, decision, int(values[t - model.years[0], decision].argmin()))
        if edit := conformed(model, checked.programme, {decision: job}):
            checked = model.if_better(checked, edit) or checked
    return checked


def _smaller(model: ProgrammeModel, programme: Programme, job: Job) -> Iterator[Edit]:
    """Without the job or its reach, or with either a size smaller."""
    for jobs in (reach_of(model, programme, job), [job]):
        if not any(model.plans.required[one.decision] for one in jobs):
            yield {one.decision: None for one in jobs}
        smaller = [
            one._replace(option=model.space.beside_option(one.decision, one.option)[1])
            for one in jobs
        ]
        if all(one.option > KEPT for one in smaller):
            yield {one.decision: one for one in smaller}


def _later(model: ProgrammeModel, programme: Programme, job: Job) -> Iterator[Edit]:
    """The job, alone or with those that it is bound to, by the next year that they may have.

    A street that is dug again too soon may also wait until it is not.
    """
    wait = model.practice.rules[job.t].dig_again_after
    for jobs in (bound_to(model, programme, job), reach_of(model, programme, job), [job]):
        if any(one.stages for one in jobs):
            yield from _in_later_stages(model, programme, jobs)
            continue
        years = set.intersection(*(set(model.open_years(one.decision)) for one in jobs))
        for soonest in dict.fromkeys([job.t + 1, job.t + max(wait, 1)]):
            if later := [t for t in years if t >= soonest]:
                yield {one.decision: one._replace(t=min(later)) for one in jobs}


def _in_later_stages(
    model: ProgrammeModel, programme: Programme, jobs: list[Job]
) -> Iterator[Edit]:
    """With the most left to the last stage, which is in the same year or the next."""
    own = {job.decision for job in jobs}
    room = model.room(job for job in programme.jobs.values() if job.decision not in own)
    package = package_of(model, jobs, room)
    for t in (jobs[0].t + 1, jobs[0].t):
        if parts := Packer(model, room).finished_in(package, t):
            yield package.built(parts)
