"""In which year to build equipment, together with the pipes that could stand in for it."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from pipeledger.engine.evaluation import costs
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.problem.work_kinds import is_renewal
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.greedy import SAME_SHORTFALL
from pipeledger.engine.search.equipment.binding import joint_shortfall
from pipeledger.engine.search.equipment.equipment_options import EquipmentOptions
from pipeledger.engine.search.equipment.scheme import without

_YEARS_KEPT = 4096
_SAME_BILL_WITHIN = 1e-9  # as a share


class _Year(NamedTuple):
    """`energy` is a present value."""

    shortfall: float
    energy: float


class Timed(NamedTuple):
    """A plan, its present value, and its worst year's shortfall."""

    works: tuple[Work, ...]
    total: float
    shortfall: float


class Timer:
    """Puts works off for as long as the limits, the pumps' energy and the means allow."""

    def __init__(self, options: EquipmentOptions) -> None:
        self._evaluator = evaluator = options.evaluator
        self._problem = evaluator.problem
        self._options = options
        self._ordinary = lru_cache(_YEARS_KEPT)(self._in_ordinary_cases)
        self._incidents = lru_cache(_YEARS_KEPT)(self._in_incidents)

    def timed(self, works: Sequence[Work], clock: Clock, moves_pipes: bool = True) -> Timed:
        """Each work that may move starts in the first year, and is put off a year at a time.

        Those that are still not needed in the last year are dropped, unless they are pinned.
        """
        movable = [work for work in works if self._may_move(work, moves_pipes)]
        plan = list(without(works, movable))
        waiting = movable
        for t in self._evaluator.years:
            waiting = [work._replace(t=t) for work in waiting]
            needed = waiting if clock.expired else self._needed_in(t, plan, waiting)
            plan += needed
            waiting = list(without(waiting, needed))
        plan += [work for work in waiting if work.equipment and self._options.meets_pin(work)]
        plan = self._within_means(plan, moves_pipes)
        return self.appraised(plan)

    def appraised(self, works: Sequence[Work]) -> Timed:
        """A plan as it is."""
        years = [self._year(works, t) for t in self._evaluator.years]
        total = costs.works_value(self._problem, works) + sum(year.energy for year in years)
        return Timed(tuple(works), total, max(year.shortfall for year in years))

    def _may_move(self, work: Work, moves_pipes: bool) -> bool:
        if work in self._evaluator.committed:
            return False
        if work.equipment:
            return self._options.pinned_year(work) is None
        return moves_pipes and is_renewal(work) and not self._problem.pinned[work.asset]

    def _needed_in(self, t: int, plan: list[Work], waiting: list[Work]) -> list[Work]:
        """Dearest first; and, where there are both, with the pipes before any equipment."""
        if not waiting:
            return []
        dearest_first = sorted(waiting, key=lambda work: -work.cost)
        pipes_first = sorted(dearest_first, key=lambda work: work.equipment is not None)
        allowed = self._year([*plan, *waiting], t).shortfall * SAME_SHORTFALL
        choices = []
        for order in dict.fromkeys([tuple(dearest_first), tuple(pipes_first)]):
            choices.append(self._less_what_can_wait(t, plan, list(order), order, allowed))

        def cost_of(needed: list[Work]) -> float:
            interest = sum(self._saved_by_waiting(work) for work in needed)
            return interest + self._year([*plan, *needed], t).energy

        return min(choices, key=cost_of)

    def _less_what_can_wait(
        self, t: int, plan: list[Work], kept: list[Work], group: Sequence[Work], allowed: float
    ) -> list[Work]:
        """The works that are `kept`, less a whole group, or else what each half can spare."""
        fewer = list(without(kept, group))
        before = self._ordinary(_in_service([*plan, *kept], t), t)
        after = self._ordinary(_in_service([*plan, *fewer], t), t)
        # In a group, the interest on one work must not hide what another saves in energy.
        saved = min(self._saved_by_waiting(work) for work in group)
        pays = after.energy - before.energy <= saved + _SAME_BILL_WITHIN * before.energy
        if (
            pays
            and after.shortfall <= allowed
            and self._year([*plan, *fewer], t).shortfall <= allowed
        ):
            return fewer
        if len(group) == 1:
            return kept
        for half in (group[: len(group) // 2], group[len(group) // 2 :]):
            kept = self._less_what_can_wait(t, plan, kept, half, allowed)
        return kept

    def _saved_by_waiting(self, work: Work) -> float:
        """A year more; or, from the last year, by not building it at all."""

        def value_in(t: int) -> float:
            if t > self._problem.years:
                return 0.0
            discount = float(self._problem.future.discount[t])
            return work.cost * (discount - costs.residual_share(self._problem, t))

        return value_in(work.t) - value_in(work.t + 1)

    def _within_means(self, works: list[Work], moves_pipes: bool) -> list[Work]:
        """Each work goes to the latest year with room up to its own, or else the next after it."""
        if not self._is_overdue(works):
            return works
        movable = [work for work in works if self._may_move(work, moves_pipes)]
        plan = list(without(works, movable))
        years = self._evaluator.years
        for work in sorted(movable, key=lambda work: (work.t, -work.cost)):
            nearest_first = [*range(work.t, years[0] - 1, -1), *range(work.t + 1, years[-1] + 1)]
            moved = (work._replace(t=t) for t in nearest_first)
            if placed := next((one for one in moved if not self._is_overdue([*plan, one])), None):
                plan.append(placed)
        return plan

    def _is_overdue(self, works: Sequence[Work]) -> bool:
        years = Timeline(self._problem, works).every_year()
        return any(year.overdue for year in years[self._evaluator.t :])

    def _year(self, works: Iterable[Work], t: int) -> _Year:
        standing = _in_service(works, t)
        ordinary = self._ordinary(standing, t)
        return ordinary._replace(shortfall=ordinary.shortfall + self._incidents(standing, t))

    def _in_ordinary_cases(self, works: tuple[Work, ...], t: int) -> _Year:
        evaluator = self._evaluator.plan_evaluator.equipped(works, t)
        problem = evaluator.problem
        cases = [case for case in problem.cases(t) if not case.during]
        year = evaluator.probe(problem.pipework(works, t), t, cases, cold=True)
        guidance = year.guidance()
        shortfall = joint_shortfall(guidance.snapshots) + guidance.shortfall_unseen
        return _Year(shortfall, year.energy.cost * float(problem.future.discount[t]))

    def _in_incidents(self, works: tuple[Work, ...], t: int) -> float:
        evaluator = self._evaluator.plan_evaluator.equipped(works, t)
        problem = evaluator.problem
        cases = [case for case in problem.cases(t) if case.during]
        if not cases:
            return 0.0
        year = evaluator.probe(problem.pipework(works, t), t, cases, cold=True)
        return joint_shortfall(year.network.snapshots)


def _in_service(works: Iterable[Work], t: int) -> tuple[Work, ...]:
    built = (work for work in works if work.t <= t)
    return tuple(sorted(built, key=lambda work: (work.t, work.asset)))
