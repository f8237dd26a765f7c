"""Choosing which futures to give up, by annealing a plan against the whole sample.

A plan that is made for a few harsh futures gives up those that a ranking calls the harshest. The
cheapest to give up may be others. This is for networks on which many solves can be afforded.
"""

from collections.abc import Generator, Sequence
from functools import partial

import numpy as np

from pipeledger.engine.evaluation.costs.capital import CAPITAL
from pipeledger.engine.problem.plan import Plan
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.runtime.schedule import annealing
from pipeledger.engine.search.futures.sample_judge import Aim, Judged, SampleJudge

# As shares of a plan's capital: the first temperature, and the charge for lacking all of the aim.
_HOTTEST = 0.015
CHARGE_FOR_LACKING = 2.0
_MOST_STARTS = 4
_MOVES_PER_WORK = 400
_YEARS_MOVED = (-2, -1, -1, 1, 1, 2)
_CHANCE_OF_MOVE = {
    "shift": 0.4,
    "exchange": 0.2,
    "swap years": 0.2,
    "resize": 0.1,
    "add": 0.05,
    "drop": 0.05,
}


class Annealer:
    """Works are moved, resized or dropped; or added from those of the `starts`, or exchanged."""

    def __init__(
        self, judge: SampleJudge, starts: Sequence[Plan[Work]], rng: np.random.Generator
    ) -> None:
        self._judge = judge
        self._starts = list(dict.fromkeys(starts))
        self._rng = rng
        self._spare_works = [work for plan in starts for work in plan if judge.may_move(work)]

    def annealed(
        self, share: float, most_solves: float, clock: Clock
    ) -> Generator[Progress, None, Plan[Work] | None]:
        """The cheapest plan that was seen to hold in that share of the futures, if any was."""
        judge = self._judge
        capital = max(CAPITAL.present_value(judge.problem, plan) for plan in self._starts)
        aim = Aim(share, CHARGE_FOR_LACKING * capital)

        def score(one: Judged) -> float:
            return aim.score(one.total, one.share)

        seen = [one for plan in self._starts if (one := judge.judged(plan, aim))]
        starts = sorted(seen, key=score)[:_MOST_STARTS] if self._spare_works else []
        for done, start in enumerate(starts):
            yield Progress("Choosing which futures to give up", done, len(starts))
            current = start
            share_done = partial(
                self._share_done, start.plan, judge.futures.solves, most_solves / len(starts)
            )
            for allowance in annealing(_HOTTEST * capital, share_done, self._rng, clock):
                most = score(current) + allowance
                plan = self._moved(current.plan)
                if plan is not None and (after := judge.judged(plan, aim, most)):
                    current = after
                    seen.append(after)
        best = min((one for one in seen if one.share >= share), key=score, default=None)
        return best.plan if best else None

    def _share_done(
        self, start: Plan[Work], solves_before: int, most_solves: float, moves: int
    ) -> float:
        """Of the moves or of the solves, whichever run out first."""
        solves = self._judge.futures.solves - solves_before
        return max(moves / (_MOVES_PER_WORK * max(len(start), 1)), solves / most_solves)

    def _moved(self, plan: Plan[Work]) -> Plan[Work] | None:
        rng = self._rng
        movable = [work for work in plan if self._judge.may_move(work)]
        spare = self._one_of(self._spare_works)
        if not movable:
            return self._edited(plan, None, spare)
        work = self._one_of(movable)
        shifted = work.t + int(rng.choice(_YEARS_MOVED))
        match rng.choice(list(_CHANCE_OF_MOVE), p=list(_CHANCE_OF_MOVE.values())):
            case "shift":
                return self._edited(plan, work, work._replace(t=shifted))
            case "exchange":
                return self._edited(plan, work, spare._replace(t=work.t))
            case "swap years" if (other := self._one_of(movable)).t != work.t:
                half = self._edited(plan, work, work._replace(t=other.t))
                return half and self._edited(half, other, other._replace(t=shifted))
            case "resize" if resized := self._judge.resized(work):
                return self._edited(plan, work, self._one_of(resized))
            case "add":
                return self._edited(plan, None, spare)
        return self._edited(plan, work, None)

    def _one_of(self, works: Sequence[Work]) -> Work:
        return works[int(self._rng.integers(len(works)))]

    def _edited(self, plan: Plan[Work], remove: Work | None, add: Work | None) -> Plan[Work] | None:
        """None if the work to add comes too soon, or to a pipe that has another of the plan's."""
        kept = [work for work in plan if work != remove]
        if add is not None and add.t <= self._judge.problem.years:
            if add.t < self._judge.earliest or any(work.asset == add.asset for work in kept):
                return None
            kept.append(add)
        return Plan(kept)
