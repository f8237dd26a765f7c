"""What the search for a programme hands to other cores. Each is drawn from its own seed alone."""

from collections.abc import Mapping
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools
from pipeledger.engine.problem.objective import best_of
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.programme.mending import Mender
from pipeledger.engine.search.programme.model import Checked, Job, Programme, ProgrammeModel
from pipeledger.engine.search.programme.offers import jobs_near
from pipeledger.engine.search.programme.reaches import wholly_conformed
from pipeledger.engine.search.programme.regions import Experience, Region
from pipeledger.engine.search.programme.relaxation import Relaxation
from pipeledger.engine.search.programme.sequencing import Sequencer
from pipeledger.engine.search.programme.trimming import trimmed, with_paying_jobs

_JOBS_SET_FREE = (4, 16)  # the range from which their number is drawn
_SHARE_ROUNDED_UP = 0.5
_SHARE_THAT_PROMISES = 0.02
_TIME_TO_RELAX = 0.6
_TIME_TO_SEQUENCE = 0.8
_COST_NOISE = 0.5
_BIAS_AGAINST_REMOVED = 5.0
_CHANCE_OF_FEWER_CASES = 0.5


class RoundKind(Enum):
    """Its value is how a step tells of it."""

    MEND = "reaches added for each case that fails, the most for the money first"
    CARRY_ON = "the earlier works, with reaches added for each case that fails"
    RELAX = "reaches chosen for all cases at once, by a linear program"
    REPLAN = "the reaches of a region chosen and timed again"
    REBUILD = "the reaches of a region taken out, and others found"
    SEQUENCE = "reaches put in the order that buys the most service"
    TRIM = "reaches left out, narrowed and put off where no service is lost"


class Aim(Enum):
    """What a round keeps to."""

    EVERY_LIMIT = auto()  # whatever the means
    SAME_SERVICE = auto()  # whatever the means, and no more is mended
    WITHIN_MEANS = auto()


class Round(NamedTuple):
    """It sets out from `start`. An order of building is solved so many `passes`."""

    kind: RoundKind
    seed: tuple[int, int]
    start: Checked
    experience: Experience
    aim: Aim = Aim.EVERY_LIMIT
    passes: int = 1
    deadline: float = np.inf


class RoundResult(NamedTuple):
    """What a round `found`, and the jobs that it `started_from`."""

    kind: RoundKind
    number: int
    started_from: Mapping[int, Job]
    found: Checked
    experience: Experience


class RoundRunner:
    """Carries rounds out, in this process or in another."""

    def __init__(self, model: ProgrammeModel) -> None:
        self._model = model

    def __call__(self, one: Round, clock: Clock) -> RoundResult:
        model = self._model
        aim_before = model.keeps_means
        model.keeps_means = one.aim is Aim.WITHIN_MEANS
        model.space.evaluator.forget()
        work = _Work(model, one, replace(clock, deadline=min(clock.deadline, one.deadline)))
        try:
            found = work.result()
        finally:
            model.keeps_means = aim_before
            model.space.evaluator.forget()
        return RoundResult(one.kind, one.seed[1], one.start.jobs, found, work.experience)


class _Work:
    def __init__(self, model: ProgrammeModel, one: Round, clock: Clock) -> None:
        self.model = model
        self.round = one
        self.start = model.scored(one.start.programme, one.start.table)
        self.clock = clock
        self.rng = np.random.default_rng(one.seed)
        self.experience = Experience(*(part.copy() for part in one.experience))

    def result(self) -> Checked:
        match self.round.kind:
            case RoundKind.MEND:
                return self._completed(self.start.programme)
            case RoundKind.CARRY_ON:
                return self._carried_on(defers=True)
            case RoundKind.RELAX:
                return self._relaxed()
            case RoundKind.REPLAN:
                return self._replanned(self.start, self._region_of(self.start))
            case RoundKind.REBUILD:
                return self._rebuilt()
            case RoundKind.SEQUENCE:
                return self._sequenced()
            case RoundKind.TRIM:
                return trimmed(self.model, self.start, self.start.jobs, self.clock)

    def _completed(self, programme: Programme) -> Checked:
        """Conformed, mended and trimmed."""
        model = self.model
        checked = model.checked(wholly_conformed(model, programme), self.start)
        checked = Mender(model, self.clock).mended(checked, model.screen.applies)
        checked = with_paying_jobs(model, checked, self.clock)
        return trimmed(model, checked, checked.jobs, self.clock)

    def _carried_on(self, defers: bool) -> Checked:
        """Mended whatever the means, and trimmed only where that has changed it."""
        model = self.model
        model.keeps_means = False
        start = model.scored(self.start.programme, self.start.table)
        mended = Mender(model, self.clock).mended(start, model.screen.applies)
        return trimmed(model, mended, start.programme.edit_to(mended.programme), self.clock, defers)

    def _relaxed(self) -> Checked:
        relaxation = Relaxation(self.model, self.start)
        relaxation.solve(self.clock.share(_TIME_TO_RELAX))
        self.experience.is_promising[:] |= (relaxation.shares > _SHARE_THAT_PROMISES).any(axis=0)
        return self._completed(relaxation.rounded(_SHARE_ROUNDED_UP))

    def _region_of(self, checked: Checked) -> list[Job]:
        """A job is its centre as often as it is dear."""
        jobs = sorted(checked.jobs.values())
        if not jobs:
            return []
        chance = np.sqrt([abs(self.model.value_of(job)) + 1 for job in jobs])
        centre = jobs[self.rng.choice(len(jobs), p=chance / chance.sum())].decision
        count = int(self.rng.integers(*_JOBS_SET_FREE))
        if self.round.kind is RoundKind.REBUILD:
            count = int(self.rng.integers(1, min(count, len(jobs)) + 1))
        return jobs_near(self.model, checked.programme, centre, count, self.rng)

    def _replanned(self, checked: Checked, free: list[Job]) -> Checked:
        if not free:
            return checked
        model = self.model
        found = Region(model, checked, free, self.experience, self.rng).replanned(self.clock)
        return best_of([checked, found])

    def _rebuilt(self) -> Checked:
        """Where the means are short, what is mended may be other than what was."""
        model = self.model
        start = self.start
        free = [job for job in self._region_of(start) if not job.stages]
        cheapest = model.space.cheapest()
        edit = {
            job.decision: job._replace(option=int(cheapest[job.decision]))
            if model.plans.required[job.decision]
            else None
            for job in free
        }
        ruined = model.checked(wholly_conformed(model, model.edited(start.programme, edit)), start)
        bias = self.rng.lognormal(0, _COST_NOISE, len(cheapest))
        bias[[job.decision for job in free[:1]]] *= _BIAS_AGAINST_REMOVED
        found = Mender(model, self.clock, bias).mended(ruined, self._cases_wanted())
        if model.overrun(found.programme) > start.score.overrun:
            found = Sequencer(model, found, self.clock).best(self.round.passes, self.rng)
        changed = list(start.programme.edit_to(found.programme))
        found = trimmed(model, found, [*changed, *model.near(changed)], self.clock)
        jobs = [found.jobs[decision] for decision in changed if decision in found.jobs]
        return self._replanned(found, jobs)

    def _cases_wanted(self) -> Bools:
        """With short means, a size that serves some cases for some years may be all that fits."""
        applies = self.model.screen.applies
        holds = applies & ~self.start.table.fails
        if self.round.aim is Aim.SAME_SERVICE:
            return holds
        if self.round.aim is Aim.EVERY_LIMIT or self.rng.random() > _CHANCE_OF_FEWER_CASES:
            return applies
        last = self.rng.choice(self.model.years)
        is_drawn = self.rng.random(applies.shape[1]) < self.rng.random()
        return holds | (applies & is_drawn & (np.arange(len(applies)) <= last)[:, None])

    def _sequenced(self) -> Checked:
        """What fails is first given reaches too, so that they can compete for the means."""
        model = self.model
        wanted = self._carried_on(defers=False)
        model.keeps_means = True
        sequencer = Sequencer(model, wanted, self.clock.share(_TIME_TO_SEQUENCE))
        return sequencer.best(self.round.passes, self.rng)
