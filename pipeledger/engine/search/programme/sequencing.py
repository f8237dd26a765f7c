"""The order in which to build a programme that the means cannot keep up with.

An order of packages is packed into the years, and its service is estimated. Annealing moves a
package, or all that one failing place needs, to another position. The best order is then solved,
and the estimate learns from that.
"""

from collections.abc import Sequence

import numpy as np

from pipeledger.arrays import Ints
from pipeledger.engine.problem.objective import best_of
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.runtime.schedule import annealing
from pipeledger.engine.search.programme.model import Checked, Job, Programme, ProgrammeModel
from pipeledger.engine.search.programme.packages import Packer, Parts, packages_of
from pipeledger.engine.search.programme.reaches import conformed, jobs_on
from pipeledger.engine.search.programme.service_estimate import ServiceEstimate

_TRIES_PER_PACKAGE = 60
_LONGER_IF_TIMED = 4
_HOTTEST = 3.0  # in years of one place's service
_COOLING_PER_PASS = 0.6
_CHANCE_OF_CURE = 0.35
_CHANCE_OF_NEAR_MOVE = 0.6
_NEAR = 0.06  # the spread of a near move, as a share of the packages


class Sequencer:
    """Chooses which of a `wanted` programme's jobs to build, and when. Some jobs must be built."""

    def __init__(self, model: ProgrammeModel, wanted: Checked, clock: Clock) -> None:
        self._model = model
        self._clock = clock
        jobs = sorted(wanted.jobs.values())
        free = [job for job in jobs if not model.plans.required[job.decision]]
        bare = model.edited(wanted.programme, dict.fromkeys(job.decision for job in free))
        self._bare = model.checked(bare, wanted)
        room = model.room(bare.jobs.values())
        self._packer = Packer(model, room)
        self._packages = packages_of(model, free, room)
        self._prices = np.array([max(min(one.price), 1.0) for one in self._packages])

    def in_own_order(self) -> Checked:
        """Each package as soon as there is room, in the order of the years that are wanted."""
        return self._checked(self._own_order(), self._bare)

    def best(self, passes: int, rng: np.random.Generator) -> Checked:
        """The best of so many solved orders. It may have jobs that mend nothing."""
        if not self._packages:
            return self._bare
        estimate = ServiceEstimate(self._model, self._bare, self._packages, self._clock)
        if estimate.is_empty:
            return best_of([self._bare, self.in_own_order()])
        order = self._own_order()
        found = [self._bare]
        for done in range(passes):
            hottest = _HOTTEST * _COOLING_PER_PASS**done * estimate.typical_weight
            clock = self._clock.share(1 / (passes - done + 1))
            order = self._annealed(estimate, order, hottest, rng, clock)
            found = [best_of(found), self._checked(order, found[-1])]
            if self._clock.expired or not found[-1].table.shortfall:
                break
            estimate.learn(self._years_finished(order), found[-1])
        return best_of(found)

    def _own_order(self) -> list[int]:
        wanted_in = [min(job.t for job in package.jobs) for package in self._packages]
        return list(np.lexsort(np.array([self._prices, wanted_in])).tolist())

    def _timings(self, order: Sequence[int]) -> list[Parts]:
        return self._packer.packed([self._packages[i] for i in order])

    def _years_finished(self, order: Sequence[int]) -> Ints:
        never = self._model.last + 1
        finished = np.empty(len(order), dtype=int)
        finished[order] = [parts[-1][0] if parts else never for parts in self._timings(order)]
        return finished

    def _annealed(
        self,
        estimate: ServiceEstimate,
        order: list[int],
        hottest: float,
        rng: np.random.Generator,
        clock: Clock,
    ) -> list[int]:
        finished = self._years_finished(order)
        lacking = least = estimate.unserved(finished)
        best = order
        most_tries = _TRIES_PER_PACKAGE * len(order)
        seconds = clock.remaining

        def share_done(tries: int) -> float:
            """Under a time limit it may take longer, but must have cooled by the end."""
            if not 0 < seconds < np.inf:
                return tries / most_tries
            return max(tries / (_LONGER_IF_TIMED * most_tries), 1 - clock.remaining / seconds)

        for allowance in annealing(hottest, share_done, rng, clock):
            if not least:
                break
            other = self._changed(estimate, order, finished, rng)
            years = self._years_finished(other)
            if (after := estimate.unserved(years)) <= lacking + allowance:
                order, finished, lacking = other, years, after
                if lacking < least:
                    best, least = order, lacking
        return best

    def _changed(
        self, estimate: ServiceEstimate, order: list[int], finished: Ints, rng: np.random.Generator
    ) -> list[int]:
        count = len(order)
        if rng.random() < _CHANCE_OF_CURE:
            places, years = estimate.failing(finished)
            one = rng.integers(len(places))
            t = years[one]
            cure = estimate.cure_of(places[one], t, np.where(finished <= t, 1.0, self._prices))
            moved = [package for package in cure if finished[package] > t]
            position = int((finished < t).sum() - rng.exponential(_NEAR * count))
        else:
            old = int(rng.integers(count))
            moved = [order[old]]
            position = int(rng.integers(count))
            if rng.random() < _CHANCE_OF_NEAR_MOVE:
                position = round(rng.normal(old, 1 + _NEAR * count))
        rest = [package for package in order if package not in moved]
        position = max(position, 0)
        return [*rest[:position], *moved, *rest[position:]]

    def _checked(self, order: Sequence[int], known: Checked) -> Checked:
        model = self._model
        edit: dict[int, Job | None] = {}
        for package, parts in zip(order, self._timings(order), strict=True):
            edit |= self._packages[package].built(parts) if parts else {}
        return model.checked(self._lawful(model.edited(self._bare.programme, edit)), known)

    def _lawful(self, programme: Programme) -> Programme:
        """A reach whose wide neighbour is never built gets one, if there is room, or else goes."""
        model = self._model
        tried = set(model.breaches(self._bare.programme))
        overrun = model.overrun(programme)
        while breach := next((one for one in model.breaches(programme) if one not in tried), None):
            tried.add(breach)
            jobs = jobs_on(model, programme, breach.pipes)
            others = set(model.breaches(programme)) - {breach}
            edit = conformed(model, programme, {job.decision: job for job in jobs}, others)
            if edit is None or model.overrun(model.edited(programme, edit)) > overrun:
                edit = {job.decision: None for job in jobs if job.decision not in self._bare.jobs}
            programme = model.edited(programme, edit)
        return programme
