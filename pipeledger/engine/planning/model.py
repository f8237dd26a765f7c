"""A plan as a set of jobs, and what it costs and leaves unmet over the years."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation import costs
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.optimisation.design_space import DesignSpace, is_better
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.problem.works import Work
from pipeledger.scenarios.ageing import LINED
from pipeledger.store.terms import Action

_MARGINS_KEPT = 4_000_000


class DatedOption(NamedTuple):
    t: int
    decision: int
    option: int


Plan: TypeAlias = tuple[DatedOption, ...]
Edit: TypeAlias = tuple[list[DatedOption], list[DatedOption]]  # jobs to remove, and jobs to add


def edited(plan: Plan, remove: Iterable[DatedOption] = (), add: Iterable[DatedOption] = ()) -> Plan:
    gone = set(remove)
    return tuple(sorted([*(job for job in plan if job not in gone), *add]))


class YearScore(NamedTuple):
    """`energy` is the pumped source's, as a present value."""

    shortfall: float
    slack: float
    energy: float
    margins: Floats


@dataclass(frozen=True)
class Appraisal:
    """Arrays run over every year from 0; the years before the first that can be planned stay at zero."""

    plan: Plan
    works_cost: float
    overrun: float
    shortfalls: Floats
    slacks: Floats
    energies: Floats

    @cached_property
    def shortfall(self) -> float:
        return float(self.shortfalls.sum())

    @cached_property
    def total(self) -> float:
        return self.works_cost + float(self.energies.sum())

    def beats(self, other: "Appraisal", allowance: float = 0.0) -> bool:
        """Money and crews are hard limits; within them the least shortfall wins, and then the least cost."""
        if abs(self.overrun - other.overrun) > 0.005:
            return self.overrun < other.overrun
        return is_better(self.shortfall, self.total - allowance, other.shortfall, other.total)


class PlanModel:
    """Built on the space of the same years, whose base works are the past. `effort` counts the work done."""

    def __init__(self, space: DesignSpace) -> None:
        self.space, self.problem, self.options = space, space.problem, space.options
        self.hydraulics, self.years, self.last = space.hydraulics, space.years, space.years[-1]
        self.cases = [0]
        self.cold = False
        self.required = ~np.isfinite(space.price[:, KEPT])
        self.dated = self.options.is_new.copy()
        for pipe, pin in self.problem.recipe.pins.items():
            self.dated[self.options.decision_of[self.problem.network.link_number[pipe]]] |= (
                pin.t is not None
            )
        self.runs_pumps = costs.prices_own_pumps(self.problem, self.last)
        self.pays_energy = self.runs_pumps or self.problem.source is not None
        materials = [
            LINED if action == Action.LINE else item.material if item else None
            for action, item in self.options.list
        ]
        self._ages = [self.problem.material_ages(material) for material in materials]
        self._parallel = (self.options.actions == Action.PARALLEL).tolist()
        self.works_of = lru_cache(20_000)(
            lambda job: tuple(self.options.works(job.decision, job.option, job.t))
        )
        self.job_costs = lru_cache(128)(space.cost_in)
        self.offers: dict[object, tuple[Floats, dict[int, Edit]]] = {}
        self._appraisals = 0
        self._scores: dict[object, YearScore] = {}
        self._pumping: dict[object, float] = {}
        self._refused: dict[object, tuple[int, int, float]] = {}

    @property
    def effort(self) -> float:
        return self.hydraulics.solver.solves + self._appraisals / 4

    def forget(self, cases: Sequence[int]) -> None:
        """Start afresh, so that what follows does not depend on what came before."""
        self.cases, self._scores, self._pumping, self._refused = list(cases), {}, {}, {}
        self.offers.clear()
        self.hydraulics.solver.forget()

    def works(self, plan: Plan) -> list[Work]:
        return [*self.space.base, *(work for job in plan for work in self.works_of(job))]

    def plan_of(self, works: Iterable[Work]) -> Plan:
        """The admissible plan nearest to some works, with the jobs that every plan must have."""
        options, space, jobs = self.options, self.space, dict[tuple[int, int], DatedOption]()
        for work in works:
            decision, option = int(options.decision_of[work.pipe]), options.find(work)
            if (
                work not in space.base
                and decision >= 0
                and option
                and np.isfinite(space.price[decision, option])
            ):
                earliest = int(space.built_in[decision])
                t = earliest if self.dated[decision] else max(work.t, earliest)
                jobs.setdefault((decision, t), DatedOption(t, decision, option))
        missing = np.setdiff1d(
            np.flatnonzero(self.required), [job.decision for job in jobs.values()]
        )
        cheapest = space.cheapest()
        return edited(
            (),
            add=[
                *jobs.values(),
                *(DatedOption(int(space.built_in[d]), int(d), int(cheapest[d])) for d in missing),
            ],
        )

    def states(self, plan: Plan, t: int, cases: Sequence[int] | None = None) -> list[Snapshot]:
        every = self.problem.cases(t)
        chosen = [every[i] for i in (self.cases if cases is None else cases) if i < len(every)]
        return self.hydraulics.solve(
            self.problem.pipework(self.works(plan), t), t, chosen, self.cold
        )

    def score(self, plan: Plan, t: int) -> YearScore:
        key = self._key(plan, t)
        if key not in self._scores:
            states, problem, energy = self.states(plan, t), self.problem, 0.0
            if problem.source is not None:
                price = costs.lift_price(problem, t, costs.source_flow(problem, states[0])).cost
                energy = (
                    price * costs.lift_of(problem, states[0]) * float(problem.future.discount[t])
                )
            margins = np.concatenate([state.margins for state in states], dtype=np.float32)
            if len(self._scores) * len(margins) > _MARGINS_KEPT:
                self._scores.clear()
            shortfall, slack = (
                sum(state.shortfall for state in states),
                float(margins.min(initial=np.inf)),
            )
            self._scores[key] = YearScore(shortfall, slack, energy, margins)
        return self._scores[key]

    def appraise(self, plan: Plan) -> Appraisal:
        values = np.zeros((3, self.last + 1))
        for t in self.years:
            values[:, t] = self.score(plan, t)[:3]
            values[2, t] += self._own_pumps(plan, t)
        return Appraisal(plan, self.works_cost(plan), self.overrun(plan), *values)

    def improved(
        self, current: Appraisal, remove: Sequence[DatedOption], add: Sequence[DatedOption]
    ) -> Appraisal | None:
        """The edited plan if it is better. The tightest years are solved first, since most edits fail there."""
        edit = (*remove, None, *add)
        if refusal := self._refused.get(edit):
            t, row, needed = refusal
            if self.score(current.plan, t).margins[row] < needed:
                return None
        self._appraisals += 1
        plan = edited(current.plan, remove, add)
        decisions = {job.decision for job in (*remove, *add)}
        old, new = (
            [job for job in jobs if job.decision in decisions] for jobs in (current.plan, plan)
        )
        cost = current.works_cost + self.works_cost(new) - self.works_cost(old)
        flawless = not (current.shortfall or current.overrun)
        if (
            flawless and cost >= current.works_cost and not self.pays_energy
        ) or not self.admissible(new):
            return None
        if (overrun := self.overrun(plan)) > current.overrun + 0.005:
            return None
        years = [t for t in self.years if self._key(old, t) != self._key(new, t)]
        values, allowed = (
            np.array([current.shortfalls, current.slacks, current.energies]),
            current.shortfall * 1.00001,
        )
        values[0, years] = 0.0
        for t in sorted(years, key=lambda t: (current.slacks[t], -t)):
            values[:, t] = self.score(plan, t)[:3]
            if values[0].sum() > allowed and overrun >= current.overrun - 0.005:
                if (
                    flawless
                    and self.problem.source is None
                    and len(margins := self.score(plan, t).margins)
                ):
                    # There is no use in trying this again until the margin that broke has grown by much of the miss.
                    row = int(margins.argmin())
                    self._refused[edit] = (
                        t,
                        row,
                        self.score(current.plan, t).margins[row] - 0.4 * margins[row],
                    )
                return None
        values[2, years] += [self._own_pumps(plan, t) for t in years]
        after = Appraisal(plan, cost, overrun, *values)
        return after if after.beats(current) else None

    def admissible(self, jobs: Sequence[DatedOption]) -> bool:
        """At most one job a year on a pipe, one lining and one parallel main, and no lining of a replaced pipe."""
        seen: set[tuple[int, object]] = set()
        for t, decision, option in jobs:
            action, earliest = self.options.list[option].action, self.space.built_in[decision]
            if (
                not earliest <= t <= (earliest if self.dated[decision] else self.last)
                or (decision, t) in seen
            ):
                return False
            if (action != Action.REPLACE and (decision, action) in seen) or (
                action == Action.LINE and (decision, Action.REPLACE) in seen
            ):
                return False
            seen |= {(decision, t), (decision, action)}
        return True

    def works_cost(self, jobs: Sequence[DatedOption]) -> float:
        """`jobs` must be in order of year. A job that a later one supersedes leaves no value and saves no more."""
        total, standing = 0.0, dict[int, DatedOption]()
        for job in jobs:
            total += self.job_costs(job.t)[job.decision, job.option]
            if not self._parallel[job.option]:
                if earlier := standing.get(job.decision):
                    price = self.space.price[earlier.decision, earlier.option]
                    total += price * costs.residual_share(self.problem, earlier.t)
                    if self.problem.spec.bursts:
                        total -= self.options.burst_change(job.t)[earlier.decision, earlier.option]
                standing[job.decision] = job
        return float(total)

    @cached_property
    def constrained(self) -> bool:
        future = self.problem.future
        return bool(
            np.isfinite(future.budgets[self.years]).any()
            or np.isfinite(future.crew_metres[self.years]).any()
        )

    def room(self, plan: Iterable[DatedOption]) -> tuple[Floats, Floats]:
        """The money and the metres that each year could still take. Negative where it is already over."""
        future, first = self.problem.future, self.years[0]
        money, metres = self._room_in_past[0].copy(), self._room_in_past[1].copy()
        for t, decision, option in plan:
            money[t] -= self.space.price[decision, option]
            metres[t] -= self.options.length[decision] * bool(self.space.price[decision, option])
        if future.spec_at(self.last).horizon.carry_over:
            money[first:] = np.minimum.accumulate(np.cumsum(money[first:])[::-1])[::-1]
        return money, metres

    def overrun(self, plan: Plan) -> float:
        if not self.constrained:
            return 0.0
        return float(sum(np.maximum(-room[self.years], 0.0).sum() for room in self.room(plan)))

    def latest_with_room(self, plan: Plan, t: int, earliest: Ints) -> Ints:
        """For each option of each decision, the last year up to t that can take it, or -1."""
        year = np.where(earliest[:, None] <= t, t, -1) * np.ones(self.space.price.shape, dtype=int)
        if self.constrained:
            money, metres = self.room(plan)
            year[:] = -1
            for s in range(int(earliest.min()), t + 1):
                year[
                    (self.space.price <= money[s])
                    & ((self.options.length <= metres[s]) & (earliest <= s))[:, None]
                ] = s
        return year

    def watch_failing_cases(self, plan: Plan) -> bool:
        """Solve every case in every year, and add those that fail or set the source's head."""
        count = max(len(self.problem.cases(t)) for t in self.years)
        for t in self.years[::-1] if count > len(self.cases) else ():
            states = self.states(plan, t, range(count))
            binding = sorted(
                (i for i, s in enumerate(states) if s.shortfall), key=lambda i: -states[i].shortfall
            )
            if self.problem.source is not None:
                binding.append(
                    min(range(len(states)), key=lambda i: states[i].low_margins.min(initial=np.inf))
                )
            if fresh := [i for i in dict.fromkeys(binding) if i not in self.cases][:3]:
                self.forget([*self.cases, *fresh])
                return True
        return False

    @cached_property
    def _room_in_past(self) -> tuple[Floats, Floats]:
        future, first = self.problem.future, self.years[0]
        money, metres, carried = future.budgets.copy(), future.crew_metres.copy(), 0.0
        for work in self.space.base:
            money[work.t], metres[work.t] = money[work.t] - work.cost, metres[work.t] - work.length
        for t in range(first):
            carries = future.spec_at(t + 1).horizon.carry_over and np.isfinite(money[t])
            carried = max(carried + money[t], 0.0) if carries else 0.0
        money[first] += carried
        return money, metres

    def _key(self, jobs: Iterable[DatedOption], t: int) -> object:
        """What stands in year t. The year of a work only matters if it ages."""
        standing = {
            (d, self._parallel[o]): (d, o, built if self._ages[o] else 0)
            for built, d, o in jobs
            if built <= t
        }
        return t, frozenset(standing.values())

    def _own_pumps(self, plan: Plan, t: int) -> float:
        if not costs.prices_own_pumps(self.problem, t):
            return 0.0
        key = self._key(plan, t)
        if key not in self._pumping:
            bill = costs.own_pumps(self.hydraulics, self.states(plan, t)[0]).cost
            self._pumping[key] = bill * float(self.problem.future.discount[t])
        return self._pumping[key]
