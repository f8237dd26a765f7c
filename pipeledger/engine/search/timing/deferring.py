"""Giving works their years: each as late as the limits allow, and then within the means.

This serves pipes and equipment alike, through a `Scorer`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic

from pipeledger.engine.problem.plan import Dated, Plan, without
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.scorer import SAME_SHORTFALL, Scorer

_LEAST_SAVING = 1e-9  # of money; smaller ones are rounding
_SAME_BILL_WITHIN = 1e-9  # as a share


@dataclass(frozen=True)
class Deferrer(Generic[Dated]):
    """Puts works off a year at a time. The dearest go first, among those of the same `rank`.

    A work stays where it saves more than a year's interest: in its own cost terms unless
    `limits_only`, in lift, and in operating costs if it `weighs_operation`.
    """

    scorer: Scorer[Dated]
    clock: Clock
    rank: Callable[[Dated], int] = lambda _: 0
    limits_only: bool = False
    weighs_operation: bool = False

    def backwards(self, plan: Plan[Dated]) -> Iterator[tuple[int, Plan[Dated]]]:
        """From the last year, put each work off beyond the first year that does without it.

        That keeps to the works that will be needed soonest anyway. It takes the years before to
        hold too, so the caller must check them. Yields each year with the plan so far.
        """
        for t in reversed(self.scorer.years):
            for work in self._in_order([work for work in plan if work.t <= t], t):
                plan = self._put_off(plan, self._that_can_wait(t, plan, plan, [work]), t)
            yield t, plan

    def forwards(self, plan: Plan[Dated]) -> Iterator[tuple[int, Plan[Dated]]]:
        """From the first year, build only what each needs. Yields each with the plan so far.

        No year fares worse than under the given plan, and few trials are made, as suits runs.
        """
        for t in self.scorer.years:
            if due := self._in_order([work for work in plan if work.t == t], t):
                plan = self._put_off(plan, self._that_can_wait(t, plan, plan, due), t)
            yield t, plan

    def _in_order(self, works: list[Dated], t: int) -> list[Dated]:
        """The works that it could pay to put off from year t."""
        movable = (
            one for one in works if not self.clock.expired and self._saved_by_waiting(one, t) > 0
        )
        return sorted(movable, key=lambda work: (self.rank(work), -self.scorer.price(work)))

    def _put_off(self, plan: Plan[Dated], works: list[Dated], t: int) -> Plan[Dated]:
        """To the year after t. From the last year, they are dropped."""
        later = [work._replace(t=t + 1) for work in works if t < self.scorer.last]
        return plan.edited(works, later) if works else plan

    def _that_can_wait(
        self, t: int, whole: Plan[Dated], kept: Plan[Dated], group: list[Dated]
    ) -> list[Dated]:
        """All of a group if year t does without it, or else what each half can spare."""
        if self.clock.expired:
            return []
        fewer = kept.edited(group)
        shortfall = self.scorer.year(fewer, t).shortfall
        if not shortfall or shortfall <= self.scorer.year(whole, t).shortfall * SAME_SHORTFALL:
            # The interest on one work must not hide what another saves in running costs.
            saved = min(self._saved_by_waiting(work, t) for work in group)
            if (
                self._running_cost(fewer, t)
                <= self._running_cost(kept, t) * (1 + _SAME_BILL_WITHIN) + saved
            ):
                return group
        if len(group) == 1:
            return []
        first = self._that_can_wait(t, whole, kept, group[: len(group) // 2])
        return first + self._that_can_wait(t, whole, kept.edited(first), group[len(group) // 2 :])

    def _running_cost(self, plan: Plan[Dated], t: int) -> float:
        scorer = self.scorer
        cost = scorer.year(plan, t).lift_cost if scorer.problem.source is not None else 0.0
        return cost + (scorer.operating_cost(plan, t) if self.weighs_operation else 0.0)

    def _saved_by_waiting(self, work: Dated, t: int) -> float:
        """For a year more or, from the last year, by not building it. Negative if it must stay."""
        scorer = self.scorer
        later = [work._replace(t=t + 1)] if t + 1 in scorer.open_years(work) else []
        if not later and (t < scorer.last or scorer.is_required(work)):
            return -math.inf
        saved = scorer.works_cost([work._replace(t=t)]) - scorer.works_cost(later)
        return max(saved, _LEAST_SAVING) if self.limits_only or not saved else saved


def within_means(scorer: Scorer[Dated], plan: Plan[Dated]) -> Plan[Dated]:
    """Fit a plan to the money and the crews.

    Each work gets the last year with room up to that in which it is due, or else the first after.
    With none it goes, unless every plan must have it.
    """
    if not scorer.overrun(plan):
        return plan

    def priority(work: Dated) -> tuple[bool, int, float]:
        pays_for_itself = scorer.works_cost([work]) < 0  # such give way to those that are needed
        return pays_for_itself, work.t, -scorer.price(work)

    movable = [
        work for work in plan if len(scorer.open_years(work)) > 1 or not scorer.is_required(work)
    ]
    placed = list(without(plan, movable))
    room = scorer.room(placed)
    on_asset: dict[object, list[Dated]] = {}
    for work in sorted(movable, key=priority):
        earlier = on_asset.setdefault(work[1], [])
        years = scorer.open_years(work)
        nearest_first = [*range(work.t, years.start - 1, -1), *range(work.t + 1, years.stop)]
        moves = (work._replace(t=t) for t in room.years_with_room(work, nearest_first))
        moved = next((one for one in moves if scorer.admissible(Plan([*earlier, one]))), None)
        if moved or scorer.is_required(work):
            placed.append(moved or work)
            earlier.append(placed[-1])
            room.add(placed[-1])
    return Plan(placed)
