"""A method's whole decision: the equipment, then the method's pipes for it, and then the years."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.plan import Plan
from pipeledger.engine.problem.works import Work, equipment_by, on_pipes
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.method import Decision, Method, Proposal, Task, methods_of
from pipeledger.engine.search.core.steps import Step, Steps
from pipeledger.engine.search.core.works_scorer import VerdictScorer
from pipeledger.engine.search.equipment.action import controls_among
from pipeledger.engine.search.equipment.capped import under_carbon_cap
from pipeledger.engine.search.equipment.contenders import contenders_among
from pipeledger.engine.search.equipment.scheme import Scheme
from pipeledger.engine.search.equipment.search import Finalists
from pipeledger.engine.search.equipment.sizing import decided_for
from pipeledger.engine.search.equipment.stages import TIME_TO_SEARCH_AGAIN, Stages
from pipeledger.engine.search.equipment.starts import first_schemes
from pipeledger.engine.search.equipment.supply.deciding import with_supply
from pipeledger.store.terms import RunKind, StepKind

# Shares of the time that is left. A design with tuned controls has little left to gain by pipes.
_TIME_FOR_FIRST_PIPES = 0.15
_TIME_TO_SEARCH = 0.45
_TIME_TO_SEARCH_WITH_CONTROLS = {RunKind.DESIGN: 0.95, RunKind.PLAN: 0.6}
_TIME_TO_SEARCH_WITH_MANY_HYDRANTS = 0.15
_TIME_TO_SEARCH_WITH_YEARLY_SETTINGS = 0.5
_TIME_FOR_FINALISTS = 0.3
_TIME_FOR_PIPES_BEFORE_TIMING = 0.85
_TIME_TO_CHOOSE = 0.04  # of the whole limit, for judging the plans that the contenders give
# A search that is stopped with less shortfall than this is taken to have lacked only time.
_NEARLY_HOLDS_M = 1.0


def decided(method: Method, task: Task) -> Steps[Decision]:
    """Choose any equipment, and have the method choose the pipes that it can see and mend."""
    if task.problem.carbon_cap:
        return under_carbon_cap(partial(_decided, method), task, method.command == RunKind.PLAN)
    return _decided(method, task)


def _decided(method: Method, task: Task) -> Steps[Decision]:
    return with_supply(partial(_equipped, method), method, task)


def _equipped(method: Method, task: Task) -> Steps[Decision]:
    if task.problem.offers:
        return (yield from _Equipper(method, task).run())
    return (yield from decided_for(method, task, equipment_by(task.committed)))


class _Equipper(Stages):
    def __init__(self, method: Method, task: Task) -> None:
        super().__init__(task, chooses_years=method.command == RunKind.PLAN)
        self.method = method
        # Another method is asked for in order to see its own pipes.
        self.is_default = method is methods_of(method.command)[0]

    def run(self) -> Steps[Decision]:
        share = _TIME_TO_SEARCH
        if controls_among(self.options):
            share = _TIME_TO_SEARCH_WITH_CONTROLS[self.method.command]
        if self.retuned and not self.task.problem.stationary:
            share = _TIME_TO_SEARCH_WITH_YEARLY_SETTINGS
        if self.hydrants_seen is not None:
            share = _TIME_TO_SEARCH_WITH_MANY_HYDRANTS
        starts = first_schemes(self.options, self.task, self.clock.share(_TIME_FOR_FIRST_PIPES))
        finalists = yield from self._service_first(starts, self.clock.share(share))
        shortfall = finalists.schemes[0].lack_of_service
        lacked_only_time = self.clock.stop_reason and shortfall < _NEARLY_HOLDS_M
        if shortfall and not lacked_only_time and not self.clock.expired:
            finalists = yield from self._search_within_reach(starts[0], finalists)

        contenders = yield from self._contenders_among(finalists)
        if self.retuned and self._fails(contenders[0]):
            contenders += yield from self._contenders_with_no_timetables(starts[0])
        if self._comes_too_late(contenders[0]) and not self.clock.expired:
            contenders += yield from self._contenders_in_open_streets()
        decisions: list[Decision] = []
        for i, contender in enumerate(contenders):
            clock = self.clock.sparing(_TIME_TO_CHOOSE).share(1 / (len(contenders) - i))
            decisions += yield from self._decisions_for(contender, clock, may_overrun=not decisions)
        return (yield from self._best_of(decisions))

    # The equipment

    def _contenders_among(self, finalists: Finalists) -> Steps[list[tuple[Work, ...]]]:
        timer = self._timer() if self.chooses_years else None
        clock = self.clock.share(_TIME_FOR_FINALISTS)
        count = self.budget.finalists
        return (yield from contenders_among(finalists, self.options, timer, count, clock))

    def _fails(self, works: tuple[Work, ...]) -> bool:
        """Whether some year fails with the settings that are found for it, while time is left."""
        if self.clock.expired or self.task.problem.stationary:
            return False
        timer = self._timer()
        plan = works if self.chooses_years else timer.retuned(works, self.clock)
        return not timer.evaluator.evaluate(plan).feasible

    def _contenders_with_no_timetables(self, bare: Scheme) -> Steps[list[tuple[Work, ...]]]:
        """The search has seen only the last year's timetable. Whole hours may suit no other."""
        problem = self.evaluator.problem
        retuner = self._retuner
        self._withhold_timetables()
        finalists = yield from self._search([bare], self.clock.share(TIME_TO_SEARCH_AGAIN))
        contenders = yield from self._contenders_among(finalists)
        self._take_up(problem)
        self._retuner = retuner
        return contenders

    def _comes_too_late(self, works: tuple[Work, ...]) -> bool:
        """Whether a plan fails, and has equipment that waits for its street to open."""
        digging = self.evaluator.problem.digging
        waits = any(digging.forbids(work, self.evaluator.t) for work in equipment_by(works))
        return waits and not self.evaluator.plan_evaluator.evaluate(works).feasible

    def _contenders_in_open_streets(self) -> Steps[list[tuple[Work, ...]]]:
        """The search takes all equipment to be there at once, so it is run again without such."""
        problem = self.evaluator.problem
        closed = {
            problem.network.link_ids[pipe] for pipe in problem.digging.closed[self.evaluator.t]
        }
        forbidden = problem.recipe.forbidden | (closed - problem.recipe.pins.keys())
        self._take_up(problem.with_recipe(replace(problem.recipe, forbidden=forbidden)))
        self.shown = None
        starts = first_schemes(self.options, self.task, self.clock.share(_TIME_FOR_FIRST_PIPES))
        finalists = yield from self._search(starts, self.clock.share(TIME_TO_SEARCH_AGAIN))
        return (yield from self._contenders_among(finalists))

    # The pipes, and the years

    def _decisions_for(
        self, contender: tuple[Work, ...], clock: Clock, may_overrun: bool
    ) -> Steps[list[Decision]]:
        """The method's own for a contender's equipment, timed anew; and the contender as it is."""
        equipment = equipment_by(contender)
        is_equipped = equipment != equipment_by(self.task.committed)
        retimes = self.chooses_years and is_equipped
        task = self.task.until(clock.share(_TIME_FOR_PIPES_BEFORE_TIMING if retimes else 1.0))
        task = replace(task, time_limit=replace(task.time_limit, may_overrun=may_overrun))
        # A contender's pipes are of no use if it has not seen every hydrant.
        has_rival_pipes = self.is_default and self.hydrants_seen is None
        if has_rival_pipes and is_equipped:
            task = replace(task, earlier=contender, start=None if retimes else contender)
        own = yield from decided_for(self.method, task, equipment, has_started=True)
        plans = [own.proposal.works]
        if retimes:
            timer = self._timer()
            plans.append(timer.timed(own.proposal.works, clock, moves_pipes=False).plan)
            pipes = on_pipes(own.proposal.works)
            if has_rival_pipes and len({work.asset for work in pipes}) == len(pipes):
                plans.append(timer.timed(own.proposal.works, clock).plan)
        if has_rival_pipes or not self.evaluator.plan_evaluator.evaluate(plans[-1]).feasible:
            plans.append(contender)
        if self.retuned:
            plans += [self._timer().retuned(works, clock) for works in plans]
        return [own._replace(proposal=replace(own.proposal, works=works)) for works in plans]

    def _best_of(self, decisions: Sequence[Decision]) -> Steps[Decision]:
        """By the evaluator's verdict on each whole plan, less what was found to be out of reach."""
        problem = self.evaluator.problem
        recipe = replace(problem.recipe, cap_timesteps=False, hydrants_seen=None, retuned=False)
        evaluator = Evaluator(problem.with_recipe(recipe))
        by_plan = {Plan(one.proposal.works): one for one in decisions}
        appraisal = VerdictScorer(evaluator).best_of(by_plan)
        best = appraisal.plan
        note = "the best of the plans made for each set of equipment"
        if recipe.prefers_levels:
            unbiased = problem.with_recipe(replace(recipe, prefers_levels=False))
            appraisal = VerdictScorer(Evaluator(unbiased)).appraise(best)
        yield Step(StepKind.ADOPT, best, energy=appraisal.running_cost, note=note)
        stopped = by_plan[best].proposal.stopped or self.clock.stop_reason
        return by_plan[best]._replace(proposal=Proposal(best, stopped=stopped))
