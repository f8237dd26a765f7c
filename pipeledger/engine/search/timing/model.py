"""Scoring plans that are made of entries of the option matrices, which is fast for pipes."""

from collections.abc import Hashable, Iterable, Sequence
from functools import lru_cache

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.problem.options import KEPT, NO_DECISION
from pipeledger.engine.problem.plan import Plan
from pipeledger.engine.problem.work_kinds import Effect
from pipeledger.engine.problem.works import Work
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.scorer import Scorer
from pipeledger.engine.search.timing.budget_and_crews import BudgetAndCrews, Tally
from pipeledger.engine.search.timing.dated_options import (
    DatedOption,
    Edit,
    OptionPlan,
)
from pipeledger.engine.search.timing.shared_digs import SharedDigs

# Bounds on memory: works, and matrices of costs.
_WORKS_KEPT = 20_000
_YEARS_OF_COSTS_KEPT = 128
_APPRAISALS_PER_SOLVE = 4  # what looking an edit over costs, even when nothing is solved


class PlanModel(Scorer[DatedOption]):
    """Plans over the years of a design space. They add to its committed works.

    A `required` decision has a work in every plan, and a `dated` one cannot move in time.
    """

    def __init__(self, space: DesignSpace) -> None:
        super().__init__(space.evaluator, space.years)
        problem = space.problem
        options = space.options
        self.space = space
        self.options = options
        self.budget_and_crews = BudgetAndCrews(space)
        self.shared = SharedDigs(space)
        self.required = ~np.isfinite(space.price[:, KEPT])
        self.dated = options.is_new.copy()
        for pipe, pin in problem.pipe_pins.items():
            decision = options.decision_of[problem.network.link_number[pipe]]
            if pin.t is not None and decision != NO_DECISION:
                self.dated[decision] = True
        self.only_runs = all(case.is_run for t in self.years for case in problem.cases(t))
        self.is_parallel = options.having(Effect.PARALLEL_MAIN).tolist()
        self._values_in = lru_cache(_YEARS_OF_COSTS_KEPT)(space.costs.in_year)
        self.offers: dict[object, tuple[Floats, dict[int, Edit]]] = {}  # the mender's own cache

        materials = map(options.material_of, range(len(options.list)))
        folds = [one.fold for one in (problem, *problem.others.values())]
        self._ages = [any(fold.material_ages(one) for fold in folds) for one in materials]
        self._conflicts: list[list[bool]] = [
            options.conflicts[action].tolist() if option != KEPT else []
            for option, (action, _) in enumerate(options.list)
        ]
        self._works_of = lru_cache(_WORKS_KEPT)(self._as_works)

    @property
    def effort(self) -> float:
        """The work done so far, counted in solves so that it is the same on any machine."""
        return self.space.hydraulics.solves + self.edits_tried / _APPRAISALS_PER_SOLVE

    def forget(self, cases: Iterable[int]) -> None:
        super().forget(cases)
        self.offers.clear()

    def costs_in(self, t: int) -> Floats:
        """Each option's present value if it is built in year t, as the objective weighs it."""
        return self.objective.prices(self._values_in(t))

    def overrun(self, plan: OptionPlan) -> float:
        return self.budget_and_crews.overrun(plan)

    def room(self, plan: Sequence[DatedOption]) -> Tally:
        return Tally(self.budget_and_crews, plan)

    def price(self, work: DatedOption) -> float:
        return float(self.space.price[work.decision, work.option])

    def open_years(self, work: DatedOption) -> range:
        earliest = int(self.space.built_in[work.decision])
        return range(earliest, (earliest if self.dated[work.decision] else self.last) + 1)

    def is_required(self, work: DatedOption) -> bool:
        return bool(self.required[work.decision])

    def works(self, plan: OptionPlan) -> list[Work]:
        """The committed works, and the plan's."""
        works = list(self.space.committed)
        for planned in plan:
            works += self._works_of(planned)
        return works

    def plan_of(self, works: Iterable[Work]) -> OptionPlan:
        """The plan that is nearest to some works, with what every plan must have."""
        space = self.space
        committed = set(space.committed)
        by_year: dict[tuple[int, int], DatedOption] = {}
        for work in works:
            decision = int(self.options.decision_of[work.asset])
            option = self.options.find(work)
            if work in committed or decision == NO_DECISION or option is None:
                continue
            if np.isfinite(space.price[decision, option]):
                earliest = int(space.built_in[decision])
                t = earliest if self.dated[decision] else max(work.t, earliest)
                by_year.setdefault((decision, t), DatedOption(t, decision, option))
        plan = self._without_conflicts(sorted(by_year.values()))
        decided = [planned.decision for planned in plan]
        cheapest = space.cheapest()
        for decision in np.setdiff1d(np.flatnonzero(self.required), decided).tolist():
            t = int(space.built_in[decision])
            plan.append(DatedOption(t, decision, int(cheapest[decision])))
        return Plan(plan)

    def admissible(self, plan: Sequence[DatedOption]) -> bool:
        """Whether each work is in a year that it may have, alone, and conflicts with no earlier."""
        earlier_on: dict[int, list[DatedOption]] = {}
        for planned in plan:
            if planned.t not in self.open_years(planned):
                return False
            earlier = earlier_on.setdefault(planned.decision, [])
            if earlier and self._clashes(earlier, planned):
                return False
            earlier.append(planned)
        return True

    def works_value(self, plan: Sequence[DatedOption]) -> float:
        total = 0.0
        on_line: dict[int, tuple[int, int]] = {}
        for t, decision, option in plan:
            total += self._values_in(t)[decision, option]
            if self.is_parallel[option]:
                continue
            if decision in on_line:
                total += self.space.costs.of_superseding(decision, on_line[decision], (t, option))
            on_line[decision] = (t, option)
        return float(total) - self.shared.saving(plan)

    def standing(self, plan: Sequence[DatedOption], t: int) -> Hashable:
        """A key for what stands in year t. The year of a work only matters if it ages."""
        standing = {
            (decision, self.is_parallel[option]): (decision, option, self._ages[option] and built)
            for built, decision, option in plan
            if built <= t
        }
        return t, frozenset(standing.values())

    def _touched_by(
        self, edited: Sequence[DatedOption], *plans: OptionPlan
    ) -> list[Sequence[DatedOption]]:
        decisions = self.shared.with_neighbours({planned.decision for planned in edited})
        return [[planned for planned in plan if planned.decision in decisions] for plan in plans]

    def _clashes(self, earlier: Iterable[DatedOption], planned: DatedOption) -> bool:
        return any(
            other.t == planned.t or self._conflicts[other.option][planned.option]
            for other in earlier
        )

    def _without_conflicts(self, plan: Sequence[DatedOption]) -> list[DatedOption]:
        """A planner's own works may do what no method would, such as line a pipe just replaced."""
        earlier_on: dict[int, list[DatedOption]] = {}
        for planned in plan:
            earlier = earlier_on.setdefault(planned.decision, [])
            if not self._clashes(earlier, planned):
                earlier.append(planned)
        return [planned for on_pipe in earlier_on.values() for planned in on_pipe]

    def _as_works(self, planned: DatedOption) -> tuple[Work, ...]:
        return tuple(self.options.works(planned.decision, planned.option, planned.t))
