"""Solving and pricing a set of equipment, in the last year and the other critical load cases."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from pipeledger.engine.evaluation import costs
from pipeledger.engine.evaluation.energy import lift_of
from pipeledger.engine.evaluation.evaluator import Evaluator, YearEvaluation
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.problem.cases import Case
from pipeledger.engine.problem.objective import SAME_OVERRUN_WITHIN, Objective
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.work_kinds import Effect
from pipeledger.engine.problem.works import Work, equipment_by, on_pipes
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.operating_savings import PumpYears
from pipeledger.engine.search.equipment.binding import at_low_water, joint_shortfall, most_binding
from pipeledger.engine.search.equipment.scheme import Judged, Scheme, Watch
from pipeledger.errors import InputError

_CASES_WATCHED = 4  # besides each year's first
_NETWORKS_KEPT = 3
# Overspending by the whole of the budget weighs as much as so many metres of shortfall.
_METRES_PER_BUDGET = 1000.0
_LEAST_BUDGET = 1.0


@dataclass(frozen=True, eq=False)
class Solved:
    """A scheme with its solved cases, in the design space of the network that has its equipment.

    If its pumps are paid for, `pump_run` stands for every year. Its bill is `pump_bill`, and the
    present value of them all is `pump_worth` times that.
    """

    judged: Judged
    space: DesignSpace
    states: list[Snapshot]
    pump_run: ExtendedPeriodResult | None = None
    pump_bill: float = 0.0
    pump_worth: float = 0.0

    @property
    def scheme(self) -> Scheme:
        """What was solved."""
        return self.judged.scheme

    def is_first(self, state: Snapshot) -> bool:
        """Whether a state is that of its year's first case, which is always watched."""
        return state.case is self.space.problem.cases(state.t)[0]


class EquipmentEvaluator:
    """Judges what is decided in the year `first`, and so is in service from the year `t`.

    If it is all `built_at_once`, it has that year's money. Otherwise it has the whole horizon's.
    """

    def __init__(
        self,
        problem: Problem,
        objective: Objective,
        committed: Sequence[Work],
        first: int,
        built_at_once: bool,
    ) -> None:
        self.problem = problem
        self.committed = tuple(committed)
        self.first = first
        self.built_at_once = built_at_once
        self.t = min(problem.earliest_delivery(first), problem.years)
        self.years = range(self.t, problem.years + 1)
        self.plan_evaluator = Evaluator(problem, objective)
        self.space = self._space_of(self.plan_evaluator)
        self.equipped = lru_cache(_NETWORKS_KEPT)(self._equipped)

    def __reduce__(self) -> tuple[object, ...]:
        objective = self.plan_evaluator.objective
        return EquipmentEvaluator, (
            self.problem,
            objective,
            self.committed,
            self.first,
            self.built_at_once,
        )

    @property
    def first_watch(self) -> Watch:
        """The first case of the last year, and of the years that price a pumped source."""
        return {t: tuple(cases) for t, cases in self.space.active.items()}

    def works(self, scheme: Scheme) -> list[Work]:
        """The committed works, and the scheme's."""
        pipes = self.space.works(np.array(scheme.choice, dtype=int))
        return [*pipes, *equipment_by(self.committed), *scheme.equipment]

    @cached_property
    def money(self) -> float:
        """All that a scheme may spend."""
        if self.built_at_once or self.problem.spec.horizon.carry_over:
            return self.dearest_work
        return float(sum(self._money_left))

    @cached_property
    def dearest_work(self) -> float:
        """The most that any one year has to spend."""
        return self._money_left[0] if self.built_at_once else max(self._money_left)

    @property
    def metres_per_overspending(self) -> float:
        """The shortfall that each unit of money beyond the budget counts as."""
        return _METRES_PER_BUDGET / max(self.money, _LEAST_BUDGET)

    def spending(self, scheme: Scheme) -> float:
        """What a scheme costs, as paid."""
        pipes = self.space.price[np.arange(len(scheme.choice)), list(scheme.choice)].sum()
        return float(pipes) + sum(work.cost for work in scheme.equipment)

    def solve(
        self, scheme: Scheme, watch: Watch, price: float = 0.0, to_beat: float = math.inf
    ) -> Solved | None:
        """In the watched cases. It is None if EPANET refuses the equipment.

        It is also None if its merit at that `price` of a metre turns out to be over `to_beat`.
        """
        space = self._space_for(scheme)
        if space is None:
            return None
        cases = {t: self._cases_among(space.problem, t, watch[t]) for t in watch}
        runs = {t: list(dict.fromkeys(case.during or case for case in cases[t])) for t in watch}
        ordinary = self._solved_in(space, scheme, runs, watch)
        if ordinary.judged.merit(price) >= to_beat:
            return None
        incidents = [state for t in watch for state in _incidents(ordinary, t, cases[t])]
        states = [*ordinary.states, *incidents]
        shortfall = ordinary.judged.shortfall + joint_shortfall(incidents)
        judged = ordinary.judged._replace(shortfall=shortfall)
        if judged.merit(price) >= to_beat:
            return None
        return replace(ordinary, judged=judged, states=states)

    def checked(self, scheme: Scheme, years: Iterable[int]) -> Solved | None:
        """In every case of some years. What it keeps of them, and watches, is what binds."""
        space = self._space_for(scheme)
        if space is None:
            return None
        problem = space.problem
        always = self.first_watch
        years = [t for t in {*always, *years} if t in always or not space.same_every_year]
        whole = self._solved_in(space, scheme, {t: problem.cases(t) for t in sorted(years)}, {})
        states = [one for one in whole.states if one.t in always and whole.is_first(one)]
        others = [one for one in whole.states if one not in states]
        states += most_binding(others, _CASES_WATCHED)
        watch: dict[int, tuple[int, ...]] = {}
        for state in states:
            position = problem.cases(state.t).index(state.case)
            watch[state.t] = tuple(dict.fromkeys([*watch.get(state.t, (0,)), position]))
        judged = whole.judged._replace(watch=watch)
        return replace(whole, judged=judged, states=states)

    def open_space(self, solved: Solved) -> DesignSpace:
        """For trying any pipes with a scheme's equipment, in the cases that it watches."""
        problem = solved.space.problem
        evaluator = Evaluator(
            problem, self.plan_evaluator.objective, bare=self.plan_evaluator.hydraulics
        )
        space = self._space_of(evaluator)
        watch = solved.judged.watch
        space.active = {t: [i for i in watch[t] if i < len(problem.cases(t))] for t in watch}
        return space

    def _solved_in(
        self, space: DesignSpace, scheme: Scheme, cases: dict[int, list[Case]], watch: Watch
    ) -> Solved:
        choice = np.array(scheme.choice, dtype=int)

        def year_of(t: int, of_year: Sequence[Case]) -> YearEvaluation:
            return space.evaluator.probe(space.pipework(choice, t), t, of_year, cold=True)

        years = {t: year_of(t, cases[t]) for t in cases}
        states: list[Snapshot] = []
        overspent = max(self.spending(scheme) - self.money - SAME_OVERRUN_WITHIN, 0.0)
        shortfall = overspent * self.metres_per_overspending
        energy = 0.0
        for year in years.values():
            guidance = year.guidance()
            states += guidance.snapshots
            shortfall += joint_shortfall(guidance.snapshots) + guidance.shortfall_unseen
            first = year.network.snapshots[0]
            energy += space.lift_price(first) * lift_of(space.problem, first)

        run = None
        bill = worth = 0.0
        if pump_years := PumpYears.of(space.problem, self.t):
            t = pump_years.t
            year = years.get(t) or year_of(t, space.problem.cases(t)[:1])
            run = year.network.ordinary_run
            bill = year.own_pump_energy.cost
            worth = float(pump_years.worth.sum())
            energy += worth * bill
        pipe_cost = float(self.space.cost[np.arange(len(choice)), choice].sum())
        total = pipe_cost + self._value_of(scheme.equipment) + energy
        judged = Judged(scheme, total, pipe_cost, energy, shortfall, watch)
        return Solved(judged, space, states, run, bill, worth)

    def _value_of(self, equipment: Sequence[Work]) -> float:
        problem = self.problem
        return costs.capital_value(problem, equipment) - costs.residual_value(problem, equipment)

    def _space_for(self, scheme: Scheme) -> DesignSpace | None:
        """Its EPANET project has only the scheme's own parallel mains, as an export does."""
        problem = self.equipped(scheme.equipment)
        if problem is None:
            return None
        options = self.space.options
        is_parallel = options.having(Effect.PARALLEL_MAIN)[list(scheme.choice)]
        doubled = {pipe for i in np.flatnonzero(is_parallel) for pipe in options.members[i]}
        doubled |= {
            work.asset for work in on_pipes(self.committed) if problem.allows_parallel[work.asset]
        }
        evaluator = Evaluator(
            problem,
            self.plan_evaluator.objective,
            bare=self.plan_evaluator.hydraulics,
            parallel_pipes=np.array(sorted(doubled), dtype=int),
        )
        return self._space_of(evaluator)

    def _space_of(self, evaluator: Evaluator) -> DesignSpace:
        pipes = on_pipes(self.committed)
        return DesignSpace(evaluator, pipes, self.first, self.years, keeps_budget=False)

    def _equipped(self, equipment: tuple[Work, ...]) -> Problem | None:
        """None if EPANET refuses it, as it does two pressure valves in a row."""
        try:
            fitted = equipment_by([*self.committed, *equipment])
            return self.problem.equipped(fitted, self.problem.years)
        except InputError:
            return None

    @staticmethod
    def _cases_among(problem: Problem, t: int, positions: Iterable[int]) -> list[Case]:
        cases = problem.cases(t)
        return [cases[position] for position in positions if position < len(cases)]

    @cached_property
    def _money_left(self) -> list[float]:
        years = Timeline(self.problem, self.committed).every_year()
        return [year.money_left for year in years[self.t :]]


def _incidents(ordinary: Solved, t: int, cases: Sequence[Case]) -> list[Snapshot]:
    """Those among some cases of a year, each from its run, and at the tanks' low water too."""
    space = ordinary.space
    runs = {state.case: state for state in ordinary.states if state.t == t}
    states: dict[Case, Snapshot] = {}
    for incident in (case for case in cases if case.during):
        assert incident.during is not None
        run = runs[incident.during]
        assert isinstance(run, ExtendedPeriodResult), "an incident interrupts a run"
        for case in (incident, *at_low_water(incident, space.problem.cases(t), run)):
            if case not in states:
                states[case] = space.hydraulics.run(run.pipework, t, case, run.source_head, run)
    return list(states.values())
