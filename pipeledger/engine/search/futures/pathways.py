"""Choosing the works of an adaptive plan, and their order.

The best plan with years is made for the harsh futures, since it pays the same in all. With
triggers, most futures never reach the last works, so it pays to put the cheap ones first. A pathway
is scored by its mean cost if each work came shortly before its future needs it.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Ints
from pipeledger.engine.evaluation.costs.capital import CAPITAL
from pipeledger.engine.evaluation.costs.residual import net_share
from pipeledger.engine.problem.plan import Plan
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.search.futures.annealing import CHARGE_FOR_LACKING
from pipeledger.engine.search.futures.holding import HoldingFutures
from pipeledger.engine.search.futures.sample_judge import Aim, SampleJudge

_FUTURES_PRICED = 48
_YEARS_EARLY = 1  # about what a trigger costs, against foresight


class _Pathway(NamedTuple):
    """The works that keep their years, and the others in their order."""

    dated: Plan[Work]
    order: tuple[Work, ...]


class PathwaySearch:
    """Local search on the order of works, which are swapped, resized, exchanged or dropped."""

    def __init__(self, judge: SampleJudge, starts: Sequence[Plan[Work]]) -> None:
        problem = judge.problem
        draws = judge.futures.draws
        self._judge = judge
        self._never = problem.years + 1
        # The draws are mildest first, so these are spread evenly over their severity.
        places = np.unique(np.linspace(0, len(draws) - 1, _FUTURES_PRICED).round().astype(int))
        self._priced = HoldingFutures(problem.own, [draws[place] for place in places])
        pathways = dict.fromkeys(map(self._pathway_of, starts))
        self._starts = [one for one in pathways if _has_one_work_each(one.order)]
        self._spare_works = list(
            {work._replace(t=0): work for one in self._starts for work in one.order}.values()
        )
        years = np.maximum(np.arange(self._never) - _YEARS_EARLY, judge.earliest)
        years = np.minimum(years, problem.years).tolist()
        values = [net_share(problem, t) for t in years]
        self._value_if_needed_in = np.array([*values, 0.0])
        self._capital = max(CAPITAL.present_value(problem, plan) for plan in starts)
        self._needed_after = cache(self._years_of_need)

    def best(
        self, share: float, most_solves: float, clock: Clock
    ) -> Generator[Progress, None, Plan[Work] | None]:
        """The best plan that serves that share of the futures, dated for the harshest of them."""
        aim = Aim(share, CHARGE_FOR_LACKING * self._capital)
        solves_before = self._solves
        scores = {start: self._score(start, aim, math.inf) for start in self._starts}
        for start in sorted(scores, key=scores.__getitem__):
            current = start
            neighbours = self._neighbours(current)
            while (other := next(neighbours, None)) is not None:
                done = (self._solves - solves_before) / most_solves
                if done >= 1 or clock.expired:
                    break
                if other not in scores:
                    scores[other] = self._score(other, aim, scores[current])
                if scores[other] < scores[current]:
                    yield Progress("Ordering the works", done, 1.0)
                    current = other
                    neighbours = self._neighbours(current)
        for pathway in sorted(scores, key=scores.__getitem__):
            if scores[pathway] < math.inf and self._served(pathway).mean() >= share:
                plan = self._with_years(pathway, share)
                judged = self._judge.judged(plan, aim)
                return plan if judged and judged.share >= share else None
        return None

    @property
    def _solves(self) -> int:
        return self._priced.solves + self._judge.futures.solves

    def _pathway_of(self, plan: Plan[Work]) -> _Pathway:
        order = tuple(filter(self._judge.may_move, plan))
        return _Pathway(Plan(work for work in plan if work not in order), order)

    def _neighbours(self, pathway: _Pathway) -> Iterator[_Pathway]:
        """The last works first, since those share most solves with the pathway itself."""
        order = pathway.order
        orders = [(*order, spare) for spare in self._spare_works]
        for i in reversed(range(len(order))):
            before, work, after = order[:i], order[i], order[i + 1 :]
            orders.append((*before, *after))
            orders.append((*before, *after[:1], work, *after[1:]))
            orders.append((*before, *after, work))
            for other in (*self._judge.resized(work), *self._spare_works):
                orders.append((*before, other, *after))
                orders.append((*before, other, work, *after))
        dated_assets = {work.asset for work in pathway.dated}
        for changed in orders:
            added = {work.asset for work in changed} - {work.asset for work in order}
            if _has_one_work_each(changed) and not added & dated_assets:
                yield pathway._replace(order=changed)

    def _score(self, pathway: _Pathway, aim: Aim, most: float) -> float:
        """Infinite once it is sure to reach the `most`."""
        total = aim.score(0.0, float(self._served(pathway).mean()))
        for i, work in enumerate(pathway.order):
            if total >= most:
                return math.inf
            needed_in = self._needed_after(pathway._replace(order=pathway.order[:i]))
            price = work.cost + self._judge.problem.digging.setup_costs[-1]
            total += price * float(self._value_if_needed_in[needed_in].mean())
        return total if total < most else math.inf

    def _standing(self, pathway: _Pathway, t: int) -> Plan[Work]:
        """With all of the order in service."""
        order = [work._replace(t=min(work.t, t)) for work in pathway.order]
        return self._judge.standing([*pathway.dated, *order], t)

    def _years_of_need(self, pathway: _Pathway) -> Ints:
        """By priced future, the first year in which more than these works is needed."""
        since = np.full(len(self._priced.draws), self._judge.earliest)
        if pathway.order:
            since = self._needed_after(pathway._replace(order=pathway.order[:-1]))
        needed_in = np.full(len(since), self._never)
        for t in range(int(since.min()), self._never):
            is_open = (since <= t) & (needed_in == self._never)
            if is_open.any():
                needed_in[is_open & ~self._priced.in_year(self._standing(pathway, t), t)] = t
        return needed_in

    def _served(self, pathway: _Pathway) -> Bools:
        """The futures that hold until a work can come, and in the last year with all of them."""
        judge = self._judge
        last = judge.problem.years
        served = judge.futures.in_year(self._standing(pathway, last), last)
        for t in range(min(judge.earliest, self._never)):
            served = served & judge.futures.in_year(judge.standing(pathway.dated, t), t)
        return served

    def _with_years(self, pathway: _Pathway, share: float) -> Plan[Work]:
        """Each work in the first year that one of the mildest futures, or a scenario, needs it."""
        judge = self._judge
        served = self._served(pathway)
        kept = served & (served.cumsum() <= math.ceil(share * len(served)))
        works = list(pathway.dated)
        waiting = list(pathway.order)

        def fails_in(t: int) -> bool:
            standing = judge.standing(works, t)
            return (
                bool(judge.scorer.year(standing, t).shortfall)
                or not judge.futures.in_year(standing, t)[kept].all()
            )

        for t in range(judge.earliest, self._never):
            while waiting and fails_in(t):
                works.append(waiting.pop(0)._replace(t=t))
        return Plan(works)


def _has_one_work_each(order: Sequence[Work]) -> bool:
    return len({work.asset for work in order}) == len(order)
