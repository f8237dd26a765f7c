"""The only judge: every cost, margin and verdict of a plan comes from here.

A search asks about the requirements that steer, in the cases that bind, from warm starts. The
final check, `replay`, `compare`, `sweep`, `why` and `verify` ask about all of them.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Ints
from pipeledger.engine.evaluation.cost_term import LEDGER_FIELDS, operating_costs, works_costs
from pipeledger.engine.evaluation.costs.bursts import burst_cost, expected_bursts
from pipeledger.engine.evaluation.costs.capital import CAPITAL
from pipeledger.engine.evaluation.costs.carbon import (
    CARBON_OF_PUMPING,
    carbon_cost_per_kwh,
    carbon_in_works,
)
from pipeledger.engine.evaluation.costs.energy import (
    Energy,
    own_pump_energy,
    prices_own_pumps,
    source_energy,
)
from pipeledger.engine.evaluation.costs.residual import RESIDUAL
from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.joint_hydraulics import JointHydraulics
from pipeledger.engine.evaluation.margins import Blame, KnownMisses, worst_failures
from pipeledger.engine.evaluation.outcomes import Evaluation, YearOutcome
from pipeledger.engine.evaluation.requirement import REQUIREMENTS, Requirement, YearNetwork
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.evaluation.water_balance import WaterBalance
from pipeledger.engine.problem.cases import Case
from pipeledger.engine.problem.options import Options
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work, equipment_by
from pipeledger.network.solver import Solver
from pipeledger.network.state import Pipework
from pipeledger.store.events import Failure

_EQUIPPED_KEPT = 6  # each holds open EPANET projects


class Guidance(NamedTuple):
    """A year's summed `shortfall`, and the `snapshots` whose sensitivities show how to mend it.

    `shortfall_unseen` is the part that is owed to requirements that offer no snapshots.
    """

    snapshots: list[Snapshot]
    shortfall: float
    shortfall_unseen: float


class YearEvaluation:
    """A year's network held to some requirements. Nothing is solved until it is asked for."""

    def __init__(self, network: YearNetwork, requirements: Sequence[Requirement]) -> None:
        self.network = network
        self.requirements = requirements
        self.t = network.t
        self._calendar_year = network.problem.start_year + network.t

    def guidance(self) -> Guidance:
        """What a search needs to know of the year."""
        snapshots: list[Snapshot] = []
        shortfall = unseen = 0.0
        for requirement in self.requirements:
            offered = requirement.snapshots(self.network)
            missed = requirement.shortfall(self.network)
            snapshots += offered
            shortfall += missed
            if not offered:
                unseen += missed
        return Guidance(snapshots, shortfall, unseen)

    def suspects(self) -> Ints | None:
        """The links whose works may mend the unseen shortfall. None if any may."""
        blind = (one for one in self.requirements if not one.snapshots(self.network))
        named = [one.suspects(self.network) for one in blind if one.shortfall(self.network)]
        known = [links for links in named if links is not None]
        return (
            np.concatenate([np.zeros(0, dtype=int), *known]) if len(known) == len(named) else None
        )

    def failures(self) -> list[Failure]:
        """The year's verdict: for each limit and condition, the worst miss."""
        return [
            failure
            for requirement in self.requirements
            for failure in worst_failures(requirement.margins(self.network), self._calendar_year)
        ]

    def known_misses(self) -> KnownMisses:
        """All that the year misses, in a form that is small enough to keep."""
        by_requirement = (requirement.margins(self.network) for requirement in self.requirements)
        uses_tolerance = not all(state.is_inside_limits for state in self.network.snapshots)
        return KnownMisses(itertools.chain.from_iterable(by_requirement), uses_tolerance)

    def failure_beyond(self, known: KnownMisses, blame: Blame) -> Failure | None:
        """The first failure that this year has, and the same year of another plan has not."""
        for requirement in self.requirements:
            margins = requirement.margins(self.network)
            if failures := known.added_failures(margins, self._calendar_year, blame):
                return failures[0]
        return None

    @property
    def source_energy(self) -> Energy:
        """The pumped source's bill, which needs no solve beyond the snapshots."""
        return source_energy(self.network.problem, self.network.snapshots[0])

    @property
    def source_cost(self) -> float:
        """That bill, and the price of its carbon."""
        return self.source_energy.cost + self.source_carbon_cost

    @property
    def source_carbon_cost(self) -> float:
        """The latter alone."""
        return self.source_energy.kwh * carbon_cost_per_kwh(self.network.problem, self.t)

    @property
    def emitted_kg(self) -> float:
        """By all the year's pumping."""
        per_kwh = self.network.problem.future.carbon_per_kwh(self.t)
        return per_kwh and per_kwh * self.energy.kwh

    @cached_property
    def energy(self) -> Energy:
        """The year's whole bill. That of the network's own pumps takes a run over time."""
        problem = self.network.problem
        source = self.source_energy
        if not prices_own_pumps(problem, self.t):
            return source
        own = own_pump_energy(problem, self.network.ordinary_run)
        return Energy(source.cost + own.cost, source.kwh + own.kwh)

    @cached_property
    def water_balance(self) -> WaterBalance:
        """Where flows depend on pressure, it takes a run over time."""
        return WaterBalance(self.network)

    @cached_property
    def operating_costs(self) -> dict[str, float]:
        """The year's operating costs by name, as paid. They take a run over time."""
        problem = self.network.problem
        terms = operating_costs(problem, self.t)
        return {term.name: term.yearly(problem, self.network.ordinary_run) for term in terms}

    @property
    def running_cost(self) -> float:
        """The pumped source's bill, and the operating costs."""
        return self.source_cost + sum(self.operating_costs.values())


class Evaluator:
    """Judges plans in one problem. `solver`, `bare` and `parallel_pipes` are as for `Hydraulics`.

    If it `defers_slow`, a `probe` leaves the slow requirements to `slow_shortfall`.

    `evaluate`, `each_year` and `year` take any works. The rest take the pipes of this problem's
    network, so a year with equipment is put to the evaluator that is `equipped` with it.
    """

    def __init__(
        self,
        problem: Problem,
        solver: Solver | None = None,
        bare: Hydraulics | None = None,
        parallel_pipes: Ints | None = None,
        defers_slow: bool = False,
    ) -> None:
        self.problem = problem
        kind = JointHydraulics if problem.others else Hydraulics
        self.hydraulics: Hydraulics = kind(
            problem, solver, bare=bare, parallel_pipes=parallel_pipes
        )
        self._equipped: dict[tuple[tuple[Work, ...], int], Evaluator] = {}
        self.requirements = [
            [requirement for requirement in REQUIREMENTS if requirement.applies(problem, t)]
            for t in range(problem.years + 1)
        ]
        self._steering = [
            [one for one in of_year if one.steers and not (defers_slow and one.is_slow)]
            for of_year in self.requirements
        ]

    def __reduce__(self) -> tuple[object, ...]:
        return Evaluator, (self.problem,)

    @cached_property
    def options(self) -> Options:
        """The works that a method may choose from."""
        return Options(self.problem)

    @cached_property
    def stationary(self) -> bool:
        """Whether, without works, every year is the same and has the same requirements."""
        same = all(of_year == self.requirements[0] for of_year in self.requirements)
        return same and self.problem.stationary

    def equipped(self, works: Sequence[Work], t: int) -> "Evaluator":
        """The evaluator of the network with the works' equipment that is in service in year t."""
        equipment = equipment_by(works, t)
        if not equipment:
            return self
        key = (equipment, self.problem.future.era_at(t))
        if key not in self._equipped:
            if len(self._equipped) >= _EQUIPPED_KEPT:
                del self._equipped[next(iter(self._equipped))]
            problem = self.problem.equipped(equipment, t)
            self._equipped[key] = Evaluator(problem, bare=self.hydraulics)
        # The one that was asked for last is the last to be dropped.
        self._equipped[key] = self._equipped.pop(key)
        return self._equipped[key]

    def forget(self) -> None:
        """Have the next solves start afresh, with or without equipment."""
        for evaluator in (self, *self._equipped.values()):
            evaluator.hydraulics.forget()

    def evaluate(self, works: Sequence[Work], timeline: Timeline | None = None) -> Evaluation:
        """A whole plan, in every year and case. Give a `timeline` to have bursts drawn on it."""
        return self.summed(works, [outcome for _, outcome in self.each_year(works, timeline)])

    def each_year(
        self, works: Sequence[Work], timeline: Timeline | None = None
    ) -> Iterator[tuple[YearEvaluation, YearOutcome]]:
        """Judge a plan a year at a time, since a year's snapshots can be too large to keep.

        Works that are ordered on the timeline between two years count once they are delivered.
        """
        timeline = timeline or Timeline(self.problem, works)
        earlier: list[YearOutcome] = []
        for t in range(self.problem.years + 1):
            year, outcome = self.judged_year(timeline, t)
            earlier.append(self.after_years(earlier, outcome))
            yield year, earlier[-1]

    def after_years(self, earlier: Sequence[YearOutcome], outcome: YearOutcome) -> YearOutcome:
        """A year's outcome, with what it fails together with all the years before it."""
        so_far = [*earlier, outcome]
        requirements = self.requirements[outcome.t]
        margins = (
            one for rule in requirements for one in rule.margins_so_far(self.problem, so_far)
        )
        failures = worst_failures(margins, self.problem.start_year + outcome.t)
        new = [failure for failure in failures if failure not in outcome.failures]
        return outcome._replace(failures=[*outcome.failures, *new])

    def judged_year(self, timeline: Timeline, t: int) -> tuple[YearEvaluation, YearOutcome]:
        """One year of the plan that is on a timeline, by itself; see `after_years`."""
        works = timeline.works_by(t)
        year = self.year(works, t, timeline)
        burst_count, repairs = self._bursts(timeline, t)
        embodied_kg = carbon_in_works(self.problem, (work for work in works if work.t == t))
        outcome = YearOutcome(
            t=t,
            spending=sum(order.cost for order in timeline.orders if order.due == t),
            failures=year.failures(),
            least_margin=min(snapshot.least_margin for snapshot in year.network.snapshots),
            energy=year.energy,
            expected_bursts=burst_count,
            burst_cost=repairs,
            other_costs=self._other_costs(works, year),
            carbon_kg=embodied_kg + year.emitted_kg,
            embodied_kg=embodied_kg,
            water=year.water_balance.whole() if self.problem.follows_water(t) else None,
        )
        return year, outcome

    def summed(self, works: Sequence[Work], years: Sequence[YearOutcome]) -> Evaluation:
        """A plan's totals, which are the sum of its years less the value left at the end."""
        discount = self.problem.future.discount
        others = dict.fromkeys(name for year in years for name in year.other_costs)
        return Evaluation(
            years=years,
            capital=CAPITAL.present_value(self.problem, works),
            energy=float(discount @ [year.energy.cost for year in years]),
            bursts=float(discount @ [year.burst_cost for year in years]),
            residual=abs(RESIDUAL.present_value(self.problem, works)),
            other_costs={
                name: float(discount @ [year.other_costs.get(name, 0.0) for year in years])
                for name in others
            },
        )

    def year(
        self, works: Sequence[Work], t: int, timeline: Timeline | None = None
    ) -> YearEvaluation:
        """Year t under any works, held to every requirement in every case."""
        equipped = self.equipped(works, t)
        return equipped.check(equipped.problem.pipework(works, t), t, timeline)

    def check(
        self, pipework: Pipework, t: int, timeline: Timeline | None = None, cold: bool = True
    ) -> YearEvaluation:
        """One year, held to every requirement in every case. Means need the plan's `timeline`."""
        network = YearNetwork(self.hydraulics, t, pipework, self.problem.cases(t), cold, timeline)
        return YearEvaluation(network, self.requirements[t])

    def probe(
        self, pipework: Pipework, t: int, cases: Sequence[Case], cold: bool = False
    ) -> YearEvaluation:
        """One year as a search sees it: the requirements that steer, in the cases that bind."""
        network = YearNetwork(self.hydraulics, t, pipework, cases, cold)
        return YearEvaluation(network, self._steering[t])

    def slow_shortfall(self, year: YearEvaluation) -> float:
        """That of the requirements which a `probe` has left out for being slow."""
        steering = (one for one in self.requirements[year.t] if one.steers)
        return sum(one.shortfall(year.network) for one in steering if one not in year.requirements)

    def _other_costs(self, works: Sequence[Work], year: YearEvaluation) -> dict[str, float]:
        problem = year.network.problem
        of_works = (term for term in works_costs(self.problem) if term.name not in LEDGER_FIELDS)
        of_run = (one for one in operating_costs(problem, year.t) if one.name not in LEDGER_FIELDS)
        costs = {
            **{term.name: term.yearly(self.problem, works, year.t) for term in of_works},
            **{term.name: year.operating_costs[term.name] for term in of_run},
        }
        if at_source := year.source_carbon_cost:
            costs[CARBON_OF_PUMPING.name] = costs.get(CARBON_OF_PUMPING.name, 0.0) + at_source
        return costs

    def _bursts(self, timeline: Timeline, t: int) -> tuple[float, float]:
        """Year t's expected bursts, and their cost; or, if bursts are drawn, the cost of those."""
        if timeline.rng is not None:
            drawn = timeline.year(t)
            return drawn.expected_bursts, drawn.burst_cost
        groups = expected_bursts(self.problem, timeline.works, t)
        return sum(group.expected for group in groups), burst_cost(groups)
