"""What a plan costs and leaves unmet over the years: the evaluator's answers, cached."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.energy import prices_own_pumps
from pipeledger.engine.evaluation.evaluator import YearEvaluation
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.objective import SAME_OVERRUN_WITHIN, Objective
from pipeledger.engine.problem.options import KEPT, NO_DECISION
from pipeledger.engine.problem.work_kinds import Effect
from pipeledger.engine.problem.works import Work
from pipeledger.engine.search.core.design_space import CASES_ADDED_AT_ONCE, DesignSpace
from pipeledger.engine.search.core.greedy import SAME_SHORTFALL
from pipeledger.engine.search.timing.budget_and_crews import BudgetAndCrews
from pipeledger.engine.search.timing.dated_options import DatedOption, Edit, Plan, edited
from pipeledger.engine.search.timing.shared_digs import SharedDigs

# Bounds on memory: margins of all the years' scores together, works, and matrices of costs.
_MARGINS_KEPT = 4_000_000
_WORKS_KEPT = 20_000
_YEARS_OF_COSTS_KEPT = 128
_APPRAISALS_PER_SOLVE = 4  # what looking an edit over costs, even when nothing is solved
# An edit that broke a margin is not tried again until that margin has grown by this share of the
# miss.
_SHARE_OF_MISS_TO_REGAIN = 0.4


class YearScore(NamedTuple):
    """A year in the cases that bind. `slack` is the least of its snapshots' `margins`.

    `energy` is the pumped source's, as a present value.
    """

    shortfall: float
    slack: float
    energy: float
    margins: Floats


# The works that an edit removes and those that it adds, in a form that can be a key.
_EditKey = tuple[tuple[DatedOption, ...], tuple[DatedOption, ...]]


class _Refusal(NamedTuple):
    """The year and the row of margins that an edit broke, and the margin that it would need."""

    t: int
    row: int
    needed: float


@dataclass(frozen=True)
class Appraisal:
    """A whole plan. Arrays have every year from 0; those that are not planned stay at zero."""

    plan: Plan
    works_cost: float
    overrun: float
    shortfalls: Floats
    slacks: Floats
    energies: Floats
    objective: Objective

    @cached_property
    def shortfall(self) -> float:
        """Summed over the years."""
        return float(self.shortfalls.sum())

    @property
    def holds(self) -> bool:
        """Whether every year meets the limits, within the budget and the crews."""
        return not (self.shortfall or self.overrun)

    @cached_property
    def total(self) -> float:
        """What the plan adds to the present value of the committed works."""
        return self.works_cost + float(self.energies.sum())

    def beats(self, other: "Appraisal", allowance: float = 0.0) -> bool:
        """Whether the objective would prefer this plan, if it cost the `allowance` less."""
        score = self.objective.score
        return score((self,)).beats(score((other,)), allowance)


class PlanModel:
    """Plans over the years of a design space. Each year is solved in the `cases` that bind.

    A `required` decision has a work in every plan, and a `dated` one cannot move in time.
    """

    def __init__(self, space: DesignSpace) -> None:
        problem = space.problem
        options = space.options
        self.space = space
        self.problem = problem
        self.options = options
        self.evaluator = space.evaluator
        self.budget_and_crews = BudgetAndCrews(space)
        self.shared = SharedDigs(space)
        self.years = space.years
        self.last = space.years[-1]
        self.cases = [0]
        self.cold = False
        self.required = ~np.isfinite(space.price[:, KEPT])
        self.dated = options.is_new.copy()
        for pipe, pin in problem.pipe_pins.items():
            decision = options.decision_of[problem.network.link_number[pipe]]
            if pin.t is not None and decision != NO_DECISION:
                self.dated[decision] = True
        self.runs_pumps = prices_own_pumps(problem, self.last)
        self.only_runs = all(case.is_run for t in self.years for case in problem.cases(t))
        self.pays_energy = self.runs_pumps or problem.source is not None
        self.is_parallel = options.having(Effect.PARALLEL_MAIN).tolist()
        self.costs_in = lru_cache(_YEARS_OF_COSTS_KEPT)(space.costs.in_year)
        self.offers: dict[object, tuple[Floats, dict[int, Edit]]] = {}  # the mender's own cache

        materials = map(options.material_of, range(len(options.list)))
        folds = [one.fold for one in (problem, *problem.others.values())]
        self._ages = [any(fold.material_ages(one) for fold in folds) for one in materials]
        self._conflicts: list[list[bool]] = [
            options.conflicts[action].tolist() if option != KEPT else []
            for option, (action, _) in enumerate(options.list)
        ]
        self._works_of = lru_cache(_WORKS_KEPT)(self._as_works)
        self._appraisals = 0
        self._scores: dict[object, YearScore] = {}
        self._own_pump_costs: dict[object, float] = {}
        self._refusals: dict[_EditKey, _Refusal] = {}

    @property
    def effort(self) -> float:
        """The work done so far, counted in solves so that it is the same on any machine."""
        return self.space.hydraulics.solves + self._appraisals / _APPRAISALS_PER_SOLVE

    def forget(self, cases: Sequence[int]) -> None:
        """Start afresh with these cases, so that nothing before affects what follows."""
        self.cases = list(cases)
        self.offers.clear()
        self._scores.clear()
        self._own_pump_costs.clear()
        self._refusals.clear()
        self.space.hydraulics.forget()

    def works(self, plan: Plan) -> list[Work]:
        """The committed works, and the plan's."""
        works = list(self.space.committed)
        for planned in plan:
            works += self._works_of(planned)
        return works

    def plan_of(self, works: Iterable[Work]) -> Plan:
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
        return edited((), add=plan)

    def snapshots(self, plan: Plan, t: int, cases: Sequence[int]) -> list[Snapshot]:
        """Year t under a plan, solved in some cases."""
        return self.probe(plan, t, cases).network.snapshots

    def score(self, plan: Plan, t: int) -> YearScore:
        """Year t under a plan. It is solved once for all the plans that agree on what stands."""
        key = self.standing(plan, t)
        if key not in self._scores:
            self.scored_states(plan, t)
        return self._scores[key]

    def scored_states(self, plan: Plan, t: int) -> list[Snapshot]:
        """Year t under a plan, solved in the cases that bind. Its score is kept."""
        key = self.standing(plan, t)
        year = self.probe(plan, t, self.cases)
        snapshots, shortfall, _ = year.guidance()
        margins = np.concatenate([one.margins for one in snapshots], dtype=np.float32)
        if len(self._scores) * len(margins) > _MARGINS_KEPT:
            self._scores.clear()
        slack = float(margins.min(initial=np.inf))
        energy = year.source_energy.cost * float(self.problem.future.discount[t])
        self._scores[key] = YearScore(shortfall, slack, energy, margins)
        if any(state.case is self.problem.ordinary_run(t) for state in snapshots):
            self._note_own_pump_cost(key, year)
        return snapshots

    def appraise(self, plan: Plan) -> Appraisal:
        """A plan in every year."""
        shortfalls, slacks, energies = np.zeros((3, self.last + 1))
        for t in self.years:
            shortfalls[t], slacks[t], energies[t], _ = self.score(plan, t)
            energies[t] += self._own_pump_cost(plan, t)
        cost = self.works_cost(plan)
        overrun = self.budget_and_crews.overrun(plan)
        objective = self.evaluator.objective
        return Appraisal(plan, cost, overrun, shortfalls, slacks, energies, objective)

    def improved(
        self, current: Appraisal, remove: Sequence[DatedOption], add: Sequence[DatedOption]
    ) -> Appraisal | None:
        """The edited plan if it is better. What can refuse it most cheaply is looked at first."""
        edit = (tuple(remove), tuple(add))
        if self._is_still_refused(edit, current.plan):
            return None
        self._appraisals += 1
        plan = edited(current.plan, remove, add)
        decisions = self.shared.with_neighbours({planned.decision for planned in (*remove, *add)})
        old = [planned for planned in current.plan if planned.decision in decisions]
        new = [planned for planned in plan if planned.decision in decisions]
        cost = current.works_cost + self.works_cost(new) - self.works_cost(old)
        cannot_gain = current.holds and cost >= current.works_cost and not self.pays_energy
        if cannot_gain or not self.admissible(new):
            return None
        overrun = self.budget_and_crews.overrun(plan)
        if overrun > current.overrun + SAME_OVERRUN_WITHIN:
            return None
        # An edit that comes nearer to the budget and crews may fall further short of the limits.
        eases_means = overrun < current.overrun - SAME_OVERRUN_WITHIN
        most_shortfall = np.inf if eases_means else current.shortfall * SAME_SHORTFALL

        changed = [t for t in self.years if self.standing(old, t) != self.standing(new, t)]
        by_year = self._solve_changed_years(current, edit, plan, changed, most_shortfall)
        if by_year is None:
            return None
        after = Appraisal(plan, cost, overrun, *by_year, current.objective)
        return after if after.beats(current) else None

    def _is_still_refused(self, edit: _EditKey, plan: Plan) -> bool:
        """Whether the margin that the edit broke before still has too little to spare in `plan`."""
        refusal = self._refusals.get(edit)
        if refusal is None:
            return False
        return bool(self.score(plan, refusal.t).margins[refusal.row] < refusal.needed)

    def _solve_changed_years(
        self,
        current: Appraisal,
        edit: _EditKey,
        plan: Plan,
        changed: list[int],
        most_shortfall: float,
    ) -> tuple[Floats, Floats, Floats] | None:
        """The edited plan's shortfalls, slacks and energies, or None once it falls too far short.

        The years that the edit does not change keep the values that they have in `current`.
        """
        shortfalls = current.shortfalls.copy()
        slacks = current.slacks.copy()
        energies = current.energies.copy()
        shortfalls[changed] = 0.0
        # Most edits fail in the tightest year.
        for t in sorted(changed, key=lambda t: (current.slacks[t], -t)):
            shortfalls[t], slacks[t], energies[t], _ = self.score(plan, t)
            if shortfalls.sum() > most_shortfall:
                if current.holds:
                    self._note_refusal(edit, current.plan, plan, t)
                return None
        energies[changed] += [self._own_pump_cost(plan, t) for t in changed]
        return shortfalls, slacks, energies

    def admissible(self, plan: Sequence[DatedOption]) -> bool:
        """Whether each work is in a year that it may have, alone, and conflicts with no earlier."""
        earlier_on: dict[int, list[DatedOption]] = {}
        for planned in plan:
            earliest = self.space.built_in[planned.decision]
            latest = earliest if self.dated[planned.decision] else self.last
            if not earliest <= planned.t <= latest:
                return False
            earlier = earlier_on.setdefault(planned.decision, [])
            if earlier and self._clashes(earlier, planned):
                return False
            earlier.append(planned)
        return True

    def works_cost(self, plan: Sequence[DatedOption]) -> float:
        """What some works, in order of year, add to the present value, energy apart."""
        total = 0.0
        on_line: dict[int, tuple[int, int]] = {}
        for t, decision, option in plan:
            total += self.costs_in(t)[decision, option]
            if self.is_parallel[option]:
                continue
            if decision in on_line:
                total += self.space.costs.of_superseding(decision, on_line[decision], (t, option))
            on_line[decision] = (t, option)
        return float(total) - self.shared.saving(plan)

    def watch_failing_cases(self, plan: Plan) -> bool:
        """Solve every case in every year until some turn out to bind. True if any were added."""
        count = max(len(self.problem.cases(t)) for t in self.years)
        if count <= len(self.cases):
            return False
        for t in reversed(self.years):
            binding = self._binding_cases(self.snapshots(plan, t, range(count)))
            if unwatched := [case for case in binding if case not in self.cases]:
                self.forget([*self.cases, *unwatched[:CASES_ADDED_AT_ONCE]])
                return True
        return False

    def _binding_cases(self, snapshots: Sequence[Snapshot]) -> list[int]:
        """Those that fail, worst first, and then the one that sets a pumped source's head."""
        cases = range(len(snapshots))
        binding = [case for case in cases if snapshots[case].shortfall]
        binding.sort(key=lambda case: -snapshots[case].shortfall)
        if self.problem.source is not None:
            own_cases = [case for case in cases if snapshots[case].case.future is None]
            binding.append(min(own_cases, key=lambda case: snapshots[case].least_low_margin))
        return list(dict.fromkeys(binding))

    def probe(self, plan: Plan, t: int, cases: Sequence[int]) -> YearEvaluation:
        """Year t under a plan, in those of some cases that it has. Years can differ in that."""
        of_year = self.problem.cases(t)
        chosen = [of_year[case] for case in cases if case < len(of_year)]
        pipework = self.problem.pipework(self.works(plan), t)
        return self.evaluator.probe(pipework, t, chosen, self.cold)

    def standing(self, plan: Iterable[DatedOption], t: int) -> object:
        """A key for what stands in year t. The year of a work only matters if it ages."""
        standing = {
            (decision, self.is_parallel[option]): (decision, option, self._ages[option] and built)
            for built, decision, option in plan
            if built <= t
        }
        return t, frozenset(standing.values())

    def _own_pump_cost(self, plan: Plan, t: int) -> float:
        """As a present value. It takes a run over time, so only plans that hold are asked."""
        if not prices_own_pumps(self.problem, t):
            return 0.0
        key = self.standing(plan, t)
        if key not in self._own_pump_costs:
            self._note_own_pump_cost(key, self.probe(plan, t, self.cases))
        return self._own_pump_costs[key]

    def _note_own_pump_cost(self, key: object, year: YearEvaluation) -> None:
        discount = float(self.problem.future.discount[year.t])
        self._own_pump_costs[key] = year.own_pump_energy.cost * discount

    def _note_refusal(self, edit: _EditKey, before: Plan, after: Plan, t: int) -> None:
        """With a pumped source the least margin is always zero, and so tells nothing."""
        margins = self.score(after, t).margins
        if self.problem.source is None and margins.min(initial=0.0) < 0:
            row = int(margins.argmin())
            needed = self.score(before, t).margins[row] - _SHARE_OF_MISS_TO_REGAIN * margins[row]
            self._refusals[edit] = _Refusal(t, row, needed)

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
