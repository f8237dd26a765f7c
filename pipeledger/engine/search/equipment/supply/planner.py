"""Choosing each year's repairs, renewals, equipment and settings, from the first year to the last.

One pass backwards through the year's run says what water is worth at every node. Repairs and
renewals are chosen by that, a batch at a time. Each action proposes its own moves by it too.
Nothing is kept until the evaluator has run it and the objective prefers it.
"""

import math
from collections import deque
from collections.abc import Sequence
from itertools import accumulate

from pipeledger.engine.evaluation.cost_term import operating_costs
from pipeledger.engine.evaluation.day import Day, runs_are_slow
from pipeledger.engine.evaluation.evaluator import YearEvaluation
from pipeledger.engine.evaluation.margins import worst_failures
from pipeledger.engine.evaluation.requirement import Requirement
from pipeledger.engine.evaluation.requirements.source_limits import SOURCE_LIMITS
from pipeledger.engine.evaluation.requirements.timetables import TIMETABLES
from pipeledger.engine.problem.plan import Plan
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work, equipment_of
from pipeledger.engine.runtime.attempt_pool import AttemptPool
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.search.core.method import Task
from pipeledger.engine.search.core.steps import Step, Steps
from pipeledger.engine.search.equipment.supply.edits import (
    edited_by,
    ends_of_rationing,
    moves_of_actions,
    room_in,
    with_settings_of,
    within_means,
)
from pipeledger.engine.search.equipment.supply.effort import SupplyBudget
from pipeledger.engine.search.equipment.supply.surveyed_plan import SurveyedPlan
from pipeledger.engine.search.equipment.supply.trials import (
    Stage,
    Trial,
    Tried,
)
from pipeledger.engine.search.equipment.supply_survey import Move
from pipeledger.store.events import Failure
from pipeledger.store.terms import StepKind

_UNDER_WAY = 3
_MOST_SHARE_OF_LACK = 0.5  # that one batch may promise to mend
_GAINS_PER_SURVEY = 4
_MOST_MENDINGS = 8
_TRIALS_TO_MEND = 16
_MOST_CAUTION = 3
_TIME_AT_FIRST_CAUTION = 0.5
_TRIALS_AT_A_CAUTION = 24
_DAYS_TO_EMPTY = 2
_SPENT_AT_A_CAUTION = 0.35  # of the money that is left
_TIME_FOR_EQUIPMENT = 0.75  # of a pass
_TIME_TO_SEARCH = 0.9  # of a year's own


class SupplyPlanner(SurveyedPlan):
    """Improves a `plan`. Unless it `chooses_years`, all that it adds comes in the first year.

    With `pipes_first`, each year renews and repairs before it tries any equipment.
    """

    def __init__(
        self, task: Task, plan: Sequence[Work], chooses_years: bool, pipes_first: bool = False
    ) -> None:
        super().__init__(task, plan, chooses_years)
        self._pipes_first = pipes_first
        self.clock = task.time_limit.clock()
        self._budget = SupplyBudget.of(task)
        self._pool = AttemptPool(self._trier, self.clock, lag=_UNDER_WAY)

    def improved(self) -> Steps[Plan[Work]]:
        """The plan, with each year improved in turn."""
        stages = self._stages()
        # A year's time goes by the years that its choices serve. With no money, that is itself.
        budgets = self._problem.future.budgets
        shares = [len(stages) - i if budgets[one.built] else 1 for i, one in enumerate(stages)]
        with self._pool.kept_open():
            for i, stage in enumerate(stages):
                if not self.clock.cancelled():
                    yield Progress("Planning the supply", i, len(stages))
                    yield from self._year(stage, self.clock.share(shares[i] / sum(shares[i:])))
        return self.plan

    def _stages(self) -> list[Stage]:
        """The first year pays no running cost, so by cost its works are judged in the next."""
        problem = self._problem
        last = problem.years
        years = range(problem.earliest_delivery(self._task.first), last + 1)
        if not self._chooses_years:
            return [Stage(t, last) for t in years[:1]]
        first_judged = 0 if seeks_service(problem) else min(1, last)
        if not problem.future.limits_means:
            years = range(max(years.start, first_judged), last + 1)
        return [Stage(t, max(t, first_judged), may_wait=True) for t in years]

    def _year(self, stage: Stage, clock: Clock) -> Steps[None]:
        problem = self._problem
        self._shunned = set()
        if self._whole is None or not runs_are_slow(problem):
            self._whole = self._trier.year(self.plan, stage)
        lacks_service = seeks_service(problem) and bool(self._whole.guidance().shortfall)
        if not (lacks_service or operating_costs(problem, stage.judged)):
            return
        stage = stage._replace(for_service=lacks_service)
        run = self._whole.network.ordinary_run
        is_one_run = problem.source is None and not problem.others
        is_shortened = is_one_run and runs_are_slow(problem)
        day = Day.busiest(run) if is_shortened else Day.whole(run)
        by_day = stage._replace(day=day, repeats=day.seconds < (run.case.seconds or 0))
        # A run whose tanks empty takes hundreds of steps, and hides what a move would gain once
        # they no longer do. So they may borrow at first, if there is money to end that.
        has_money = bool(problem.future.budgets[stage.built])
        lends = (
            is_one_run and lacks_service and (has_money if _empties(self._whole) else is_shortened)
        )
        self._take_up(by_day.lending(0) if lends else by_day if is_shortened else stage)

        searching = clock.share(_TIME_TO_SEARCH)
        passes = self._budget.passes
        last_year = None if _empties(self._whole) else self.plan
        # While a valve rations the water, what would end the need for that seems to gain nothing.
        rations_last = lends and has_money
        if rations_last and (moves := ends_of_rationing(self._surveyed())):
            self.plan = edited_by(problem, self.plan, moves)
            note = "valves are opened again, until the year's money is spent"
            yield Step(StepKind.TUNE, self.plan, note=note, t=stage.built)
        for done in range(passes):
            own = searching.share(1 / (passes - done + 2 * lends))
            if self._pipes_first and not done:
                yield from self._renew(1 / (passes + 1), own.share(0.5))
            yield from self._equip(own.share(_TIME_FOR_EQUIPMENT), may_ration=not rations_last)
            yield from self._renew(1 / (passes - done + lends / 2), own)
        if lends:
            yield from self._keep_tanks_wet(searching, is_shortened)
        if is_shortened:
            yield from self._mend_whole_run()
            if last_year is not None:
                yield from self._unless_worse_than(with_settings_of(last_year, self.plan))
        else:
            self._take_up(stage)
            yield from self._equip(searching)
            yield from self._renew(1.0, searching)

    def _keep_tanks_wet(self, clock: Clock, is_shortened: bool) -> Steps[None]:
        """Spend what is left on leaks, and grow more cautious while a tank still empties.

        It may empty on another day than the one that was run. Those days are then run, in the later
        years' time if need be, since a well draws too much once its tank is empty.
        """
        yield from self._equip(clock.share(_TIME_AT_FIRST_CAUTION))
        for caution in range(1, _MOST_CAUTION + 1):
            yield from self._renew(_SPENT_AT_A_CAUTION if is_shortened else 1.0, clock, False)
            run = self._whole_run().network.ordinary_run
            if self.clock.expired or not run.tanks.ran_dry.any():
                break
            stage = self._stage
            if is_shortened:
                time = run.trace.times[run.tanks.failing_step[run.tanks.ran_dry].min()]
                stage = stage._replace(day=Day.around(run, time, _DAYS_TO_EMPTY), repeats=False)
            self._take_up(stage.lending(caution))
            yield from self._equip(self.clock, most=_TRIALS_AT_A_CAUTION if is_shortened else None)
        yield from self._renew(1.0, Clock(cancelled=clock.cancelled), may_widen=False)

    def _renew(self, share_of_money: float, clock: Clock, may_widen: bool = True) -> Steps[None]:
        """Spend a share of what is left, in batches. One that does not gain is halved."""
        problem = self._problem
        t = self._stage.built
        kept_back = (
            (1 - share_of_money) * self._money_left() if problem.future.limits_means else 0.0
        )
        kept_back = kept_back if math.isfinite(kept_back) else 0.0
        batches_left = self._budget.batches
        most = math.inf
        widens = may_widen
        for _ in range(self._budget.most_batches):
            if self.clock.cancelled():
                return
            self._surveyed()
            room = room_in(problem, self.plan, t)
            renewals = self._renewals(widens)
            moves = renewals.moves(renewals.price_of_money(self._purse()))
            batches_left = 1 if clock.expired else batches_left
            room = room._replace(money=room.money - kept_back)
            batch = within_means(
                problem, self.plan, self._not_too_many(moves, most), room, 1 / batches_left
            )
            if not batch:
                return
            plan = edited_by(problem, self.plan, batch)
            _, tried = self._trier(Trial(0, plan, self._stage), clock)
            if tried and self._prefers(plan, tried):
                yield self._adopted(plan, tried, batch)
                batches_left = max(batches_left - 1, 1)
                most *= 2
                widens = may_widen
            elif widens and self._stage.for_service and len(batch) > 1:
                widens = False  # what a wider main gains is the least sure
            elif len(batch) == 1:
                self._shunned.update(work.asset for work in batch[0].works)
            else:
                most = len(batch) // 2
            if self.clock.expired:
                return

    def _not_too_many(self, moves: Sequence[Move], most: float) -> list[Move]:
        """First-order gains add up, and the service that lacks does not."""
        left = _MOST_SHARE_OF_LACK * self._best.shortfall if self._stage.for_service else math.inf
        promised = accumulate((move.promise for move in moves), initial=0.0)
        return [
            move
            for i, (move, so_far) in enumerate(zip(moves, promised, strict=False))
            if i < most and so_far <= left
        ]

    def _equip(self, clock: Clock, may_ration: bool = True, most: int | None = None) -> Steps[None]:
        """Try the actions' moves, the likeliest first, and look again after every few that gain."""
        failed: set[tuple[Work, ...]] = set()
        trials_left = most or self._budget.trials
        while trials_left > 0 and not clock.expired:
            survey = self._surveyed()
            moves = moves_of_actions(survey, self._stage, self._best.barred > 0)
            allowed = (move for move in moves if may_ration or not move.rations)
            waiting = deque(move for move in allowed if move.works not in failed)
            before = self.plan
            trials_left -= yield from self._try_each(waiting, failed, trials_left, clock)
            if self.plan == before:
                return

    def _try_each(
        self,
        waiting: deque[Move],
        failed: set[tuple[Work, ...]],
        most: int,
        clock: Clock,
        until_mended: bool = False,
    ) -> Steps[int]:
        """Gives how many were tried. One that gains on an outdated plan is tried again."""
        assert self._survey is not None, "the moves are its own"
        price = self._survey.price_of_money
        under_way: list[tuple[Move, Plan[Work], Plan[Work], Tried]] = []
        changed: set[str] = set()

        def next_trial() -> Trial | None:
            while (
                waiting
                and len(under_way) < most
                and len(changed) < _GAINS_PER_SURVEY
                and not clock.expired
            ):
                if until_mended and not self._best.barred:
                    break
                move = waiting.popleft()
                room = room_in(self._problem, self.plan, self._stage.built)
                plan = edited_by(self._problem, self.plan, [move])
                is_new = plan != self.plan and equipment_of(move.works[0]).site not in changed
                if is_new and within_means(self._problem, self.plan, [move], room):
                    under_way.append((move, plan, self.plan, self._best))
                    return Trial(len(under_way) - 1, plan, self._stage)
            return None

        for result in self._pool.run(next_trial):
            if result:
                number, tried = result
                move, plan, base, base_tried = under_way[number]
                is_fair = tried is not None and not self._harms(move, base_tried, tried)
                if not (tried and is_fair and self._gains(plan, tried, base, base_tried, price)):
                    failed.add(move.works)
                elif base is self.plan:
                    changed.add(equipment_of(move.works[0]).site)
                    yield self._adopted(plan, tried, [move])
                else:
                    waiting.appendleft(move)
            yield Progress("Trying equipment and settings", len(under_way))
        return len(under_way)

    def _mend_whole_run(self) -> Steps[None]:
        """A source may be overdrawn, or a pump dead-headed, on another day, which is then run.

        That goes on after the time is up, since nobody could operate such a plan.
        """
        self._pool.clock = overtime = Clock(cancelled=self.clock.cancelled)
        for _ in range(_MOST_MENDINGS):
            if overtime.expired:
                break
            whole = self._whole_run()
            overdrawn, ill_timed = (_misses(whole, one) for one in (SOURCE_LIMITS, TIMETABLES))
            if not (overdrawn or ill_timed):
                break
            day = Day.around(whole.network.ordinary_run, (overdrawn or ill_timed)[0].time or 0)
            self._take_up(
                self._stage._replace(day=day, repeats=False, mends_timetables=not overdrawn)
            )
            survey = self._surveyed()
            survey.is_mending = True
            before = self.plan
            moves = moves_of_actions(survey, self._stage, is_mending=True)
            yield from self._try_each(
                deque(moves), set(), _TRIALS_TO_MEND, overtime, until_mended=True
            )
            if self.plan == before:
                break
            after = self._whole_run()
            if not overdrawn and (
                _misses(after, SOURCE_LIMITS) or _empties(after) > _empties(whole)
            ):
                self.plan, self._whole, self._whole_of = before, whole, (before, self._stage.judged)
                note = "the hours as they were, since fewer would leave a tank empty"
                yield Step(StepKind.TUNE, before, note=note, t=self._stage.built)
                break
        self._pool.clock = self.clock

    def _unless_worse_than(self, other: Plan[Work]) -> Steps[None]:
        """Settings that suit one day may spoil the whole run. Last year's are known to work."""
        if other == self.plan or not self._stage.built or self.clock.cancelled():
            return
        stage = self._stage._replace(day=None, mends_timetables=False)
        self._best = self._trier.tried(self.plan, stage, self._whole_run())
        year = self._trier.year(other, stage)
        tried = self._trier.tried(other, stage, year)
        score = self._problem.objective.score
        own = self._outcome(self.plan, self._best)
        if score([self._outcome(other, tried)]).beats(score([own])):
            self.plan, self._whole, self._whole_of = other, year, (other, stage.judged)
            note = "the settings of the year before, which do better over the whole run"
            yield Step(StepKind.TUNE, other, note=note, t=stage.built, shortfall=tried.shortfall)


def _misses(year: YearEvaluation, requirement: Requirement) -> list[Failure]:
    is_asked = requirement in year.requirements
    return worst_failures(requirement.margins(year.network), 0) if is_asked else []


def _empties(year: YearEvaluation) -> bool:
    return bool(year.network.ordinary_run.tanks.ran_dry.any())


def seeks_service(problem: Problem) -> bool:
    """Whether the aim is the most service for customers who take what they can get."""
    return problem.objective.counts_service and problem.spec.demand.pressure_driven
