"""The stages of the search for equipment, each in a problem that spares it something."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work, equipment_by, equipment_of
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.search.core.method import Task
from pipeledger.engine.search.core.steps import Start, Step, Steps, relayed
from pipeledger.engine.search.equipment.action import action_named, controls_among
from pipeledger.engine.search.equipment.capped import first_shadow_price
from pipeledger.engine.search.equipment.effort import EquipmentBudget
from pipeledger.engine.search.equipment.equipment_evaluator import EquipmentEvaluator
from pipeledger.engine.search.equipment.equipment_options import EquipmentOptions
from pipeledger.engine.search.equipment.hydrants import hydrants_for_equipment
from pipeledger.engine.search.equipment.retuning import Retuner
from pipeledger.engine.search.equipment.scheme import Change, Judged, Scheme
from pipeledger.engine.search.equipment.search import Finalists, search_schemes
from pipeledger.engine.search.equipment.sizing import within_reach_of
from pipeledger.engine.search.equipment.timing import Timer
from pipeledger.store.terms import StepKind

# Shares of the time that is left.
_TIME_FOR_LEVELS = 0.5
_TIME_FOR_SERVICE = 0.5
TIME_TO_SEARCH_AGAIN = 0.4


class Stages:
    """`evaluator` and `options` are those of the problem that was last taken up."""

    def __init__(self, task: Task, chooses_years: bool) -> None:
        problem = task.problem
        self.task = task
        self.clock = task.time_limit.clock()
        self.chooses_years = chooses_years
        self.hydrants_seen = hydrants_for_equipment(task)
        self.retuned = {one.action for one in problem.offers if action_named(one.action).is_retuned}
        if self.retuned:
            problem = problem.with_recipe(
                replace(problem.recipe, retuned=True, prefers_levels=True)
            )
            self.task = replace(task, problem=problem)
        self._take_up(problem)
        link_count = len(problem.network.link_ids)
        self.budget = EquipmentBudget.for_problem(
            problem.solve_cost, link_count, task.settings.effort
        )
        self.shown: Scheme | None = None

    def _take_up(self, problem: Problem) -> None:
        """Search in this problem from now on."""
        if self.hydrants_seen is not None:
            problem = problem.with_recipe(replace(problem.recipe, hydrants_seen=self.hydrants_seen))
        self.evaluator = EquipmentEvaluator(
            problem.for_search(), self.task.committed, self.task.first, not self.chooses_years
        )
        self.options = EquipmentOptions(self.evaluator)
        self._retuner: Retuner | None = None

    def _timer(self) -> Timer:
        """One that retunes is kept, with all the settings that it has found."""
        if not self.retuned:
            return Timer(self.options, self.evaluator.plan_evaluator)
        if self._retuner is None:
            problem = self.evaluator.problem
            evaluator = Evaluator(problem.with_recipe(replace(problem.recipe, retuned=False)))
            self._retuner = Retuner(self.options, evaluator, self.task.settings.seed)
        return self._retuner

    def _service_first(self, starts: Sequence[Scheme], clock: Clock) -> Steps[Finalists]:
        """Where controls are tuned, a scheme is first found that holds but for carbon and age.

        Tuning needs misses to be cheap at first, and those two would then be ignored. So that
        search has no limit on age, and a price in place of a cap.
        """
        problem = self.evaluator.problem
        has_limits = problem.carbon_cap or problem.spec.limits.max_water_age
        if not (has_limits and controls_among(self.options)):
            return (yield from self._levels_first(starts, clock, is_tuned=False))
        carried_on = starts[1:2] if self.task.start else []
        first = self.evaluator.checked([*carried_on, *starts][0], ())
        assert first is not None, "its equipment has been solved before"
        price = first_shadow_price(problem, first.judged.total, first.carbon_kg)
        price = max(price, problem.recipe.carbon_shadow_price)
        recipe = replace(problem.recipe, for_service_only=True, carbon_shadow_price=price)
        self._take_up(problem.with_recipe(recipe))
        found = yield from self._levels_first(
            carried_on or starts, clock.share(_TIME_FOR_SERVICE), is_tuned=bool(carried_on)
        )
        self._take_up(problem)
        return (yield from self._search([found.schemes[0].scheme, *carried_on], clock, True))

    def _levels_first(
        self, starts: Sequence[Scheme], clock: Clock, is_tuned: bool
    ) -> Steps[Finalists]:
        """Any levels that are on offer are tuned first, so that a timetable must beat them."""
        problem = self.evaluator.problem
        if is_tuned or not 0 < len(self.retuned) < len(controls_among(self.options)):
            return (yield from self._search(starts, clock, is_tuned))
        withheld = self._withhold_timetables()
        plain = [
            one for one in starts if withheld.isdisjoint(work.action for work in one.equipment)
        ]
        with_levels = (yield from self._search(plain, clock.share(_TIME_FOR_LEVELS))).schemes[0]
        self._take_up(problem)
        found = yield from self._search([with_levels.scheme, *starts[1:]], clock)
        best, *others = found.schemes
        return found._replace(
            schemes=list({one.scheme: one for one in (best, with_levels, *others)}.values())
        )

    def _withhold_timetables(self) -> frozenset[str]:
        """Search without them, and what serves them, unless pinned. Gives those actions."""
        problem = self.evaluator.problem
        serving = {kind.name for kind in EQUIPMENT_KINDS if kind.serves in self.retuned}
        pinned = {pin.action for pin in problem.equipment_pins.values()}
        withheld = frozenset((self.retuned | serving) - pinned)
        self._take_up(problem.with_recipe(replace(problem.recipe, withheld=withheld)))
        return withheld

    def _search(
        self, starts: Sequence[Scheme], clock: Clock, is_tuned: bool = False
    ) -> Steps[Finalists]:
        findings = search_schemes(
            self.evaluator, starts, self.budget, self.task.settings.seed, clock, is_tuned
        )
        return relayed(
            findings, lambda found: [found if isinstance(found, Progress) else self._step_to(found)]
        )

    def _search_within_reach(self, bare: Scheme, finalists: Finalists) -> Steps[Finalists]:
        """Again, without the places that the best equipment leaves out of the reach of any pipe.

        Otherwise works would be bought that only bring a failure a little nearer to its limit.
        """
        best = finalists.schemes[0].scheme
        equipment = equipment_by(self.evaluator.works(best))
        problem = within_reach_of(self.task, equipment, self.clock.share(TIME_TO_SEARCH_AGAIN))
        if not problem.recipe.given_up:
            return finalists
        self._take_up(problem)
        starts = [bare, best, best._replace(choice=bare.choice)]
        return (yield from self._search(starts, self.clock.share(TIME_TO_SEARCH_AGAIN)))

    def _step_to(self, judged: Judged) -> Start | Step:
        works = self.evaluator.works(judged.scheme)
        before = self.shown
        self.shown = judged.scheme
        if before is None:
            return Start(works)
        change = Change.between(before, judged.scheme)
        kind = StepKind.TUNE if change.add else StepKind.IMPROVE
        if any(work.item for work in (*change.add, *change.remove)):
            kind = StepKind.EQUIP
        return Step(
            kind=kind,
            works=works,
            note=_in_words(change),
            energy=judged.running_cost,
            shortfall=judged.shortfall,
        )


def _in_words(change: Change) -> str:
    def sites(works: Iterable[Work]) -> str:
        return ", ".join(dict.fromkeys(equipment_of(work).site for work in works))

    changed = {work.asset for work in change.add}
    parts = {
        "equipment chosen for": sites(work for work in change.add if work.item),
        "settings tuned at": sites(work for work in change.add if not work.item),
        "no longer needed at": sites(work for work in change.remove if work.asset not in changed),
    }
    said = [f"{words} {names}" for words, names in parts.items() if names]
    return "; ".join([*said, *(["pipes sized to suit"] if change.pipes else [])])
