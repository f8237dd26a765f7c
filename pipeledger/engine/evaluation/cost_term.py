"""What a plan pays: the two kinds of cost term, and the registry of them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.problem.option_prices import DatedChoice, OptionPrices
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.registry import Registry

# These have fields of their own in the ledger's events. Any other term is recorded by its name.
LEDGER_FIELDS = ("capital", "energy", "bursts", "residual")


class WorksCost(ABC):
    """A cost that follows from the works alone, and adds up street by street."""

    name: str
    may_save = True  # so much that a work pays for itself

    def applies(self, problem: Problem) -> bool:
        """Whether the study has this cost."""
        return True

    @abstractmethod
    def yearly(self, problem: Problem, works: Sequence[Work], t: int) -> float:
        """What is paid in year t under a plan, which may have later works too."""

    def present_value(self, problem: Problem, works: Sequence[Work]) -> float:
        """The discounted sum of all years."""
        years = range(problem.years + 1)
        return float(problem.future.discount @ [self.yearly(problem, works, t) for t in years])

    def by_option(self, prices: OptionPrices) -> "CostByOption":
        """The same cost for every option at once. Override it to be fast on a large network."""
        return CostByOption(self, prices)


class CostByOption:
    """What options add to one term's present value, found by pricing each as a plan."""

    def __init__(self, term: WorksCost, prices: OptionPrices) -> None:
        self.term = term
        self.prices = prices
        self.options = prices.options
        self.problem = prices.problem

    def in_year(self, t: int) -> Floats:
        """What each option (columns) of each decision (rows) adds, if it is built in year t."""
        added = np.zeros(self.prices.price.shape)
        for decision, option in np.argwhere(np.isfinite(self.prices.price)).tolist():
            added[decision, option] = self._added(decision, (t, option))
        return added

    def of_superseding(self, decision: int, first: DatedChoice, then: DatedChoice) -> float:
        """What an option, and then a new pipe over it, add beyond their entries of `in_year`."""
        apart = self._added(decision, first) + self._added(decision, then)
        return self._added(decision, first, then) - apart

    def _added(self, decision: int, *choices: DatedChoice) -> float:
        pipes = self.options.members[decision]
        before = [work for work in self.prices.committed if work.asset in pipes]
        added = [work for t, one in choices for work in self.options.works(decision, one, t)]
        value_of = partial(self.term.present_value, self.problem)
        return value_of([*before, *added]) - value_of(before)


class OperatingCost(ABC):
    """A cost that follows from a year's ordinary run, such as the energy of the pumps."""

    name: str

    @abstractmethod
    def applies(self, problem: Problem, t: int) -> bool:
        """Whether year t has this cost."""

    @abstractmethod
    def yearly(self, problem: Problem, run: ExtendedPeriodResult) -> float:
        """What is paid in the run's year."""

    @abstractmethod
    def per_metre_of_head(self, problem: Problem, run: ExtendedPeriodResult) -> Floats:
        """About what a metre more at each node (columns) in each step (rows) adds to `yearly`.

        Searches rank works by it, and confirm them by `yearly`.
        """

    def per_kwh(self, problem: Problem, t: int, times: Ints) -> Floats | float:
        """What a kWh of each pump (columns) adds, between each of some times (rows) and the next.

        Timetables are proposed by this and by `per_peak_kw`, and confirmed by `yearly`.
        """
        return 0.0

    def per_peak_kw(self, problem: Problem, t: int) -> float:
        """What each kW of the pumps' greatest power adds to the year."""
        return 0.0

    def trend(self, problem: Problem, t: int) -> float:
        """What the cost goes with from year to year, so that one year can stand for all."""
        return 1.0


_BUILT_IN = "pipeledger.engine.evaluation.costs"
COST_TERMS: Registry[WorksCost | OperatingCost] = Registry(
    "cost",
    home=f"{__name__}:COST_TERMS",
    built_in=[
        f"{_BUILT_IN}.capital:CAPITAL",
        f"{_BUILT_IN}.energy:PUMP_ENERGY",
        f"{_BUILT_IN}.bursts:BURSTS",
        f"{_BUILT_IN}.residual:RESIDUAL",
        f"{_BUILT_IN}.carbon:CARBON_IN_WORKS",
        f"{_BUILT_IN}.carbon:CARBON_OF_PUMPING",
        f"{_BUILT_IN}.lost_water:LOST_WATER",
        f"{_BUILT_IN}.handicap:TIMETABLE_HANDICAP",
    ],
)


class OptionCosts(OptionPrices):
    """What options add to `works_value`, as the sum of every term."""

    @cached_property
    def _terms(self) -> list[CostByOption]:
        return [term.by_option(self) for term in works_costs(self.problem)]

    @cached_property
    def may_be_negative(self) -> bool:
        """Whether a work could pay for itself, as one that saves bursts can."""
        may_save = any(term.may_save for term in works_costs(self.problem))
        return may_save or self.problem.objective.weight < 0

    def in_year(self, t: int) -> Floats:
        """Each option's present value if it is built in year t; infinite if it is not allowed."""
        return np.sum([term.in_year(t) for term in self._terms], axis=0)

    def of_superseding(self, decision: int, first: DatedChoice, then: DatedChoice) -> float:
        """What an option, and then a new pipe over it, add beyond their entries of `in_year`."""
        return sum(term.of_superseding(decision, first, then) for term in self._terms)


def works_costs(problem: Problem) -> list[WorksCost]:
    """The study's terms that follow from the works alone."""
    return [term for term in COST_TERMS if isinstance(term, WorksCost) and term.applies(problem)]


def operating_costs(problem: Problem, t: int) -> list[OperatingCost]:
    """Year t's terms that take a run."""
    terms = (term for term in COST_TERMS if isinstance(term, OperatingCost))
    return [term for term in terms if term.applies(problem, t)]


def works_value(problem: Problem, works: Sequence[Work]) -> float:
    """A plan's present value, less its running costs."""
    return sum(term.present_value(problem, works) for term in works_costs(problem))


def has_running_costs(problem: Problem) -> bool:
    """Whether works can change a pumped source's bill, or an operating cost."""
    return problem.source is not None or bool(operating_costs(problem, problem.years))
