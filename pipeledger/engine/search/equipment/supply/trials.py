"""Putting one year of a plan to the evaluator, in any process."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.cost_term import operating_costs
from pipeledger.engine.evaluation.day import Day
from pipeledger.engine.evaluation.evaluator import Evaluator, YearEvaluation
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.evaluation.requirements.source_limits import SOURCE_LIMITS
from pipeledger.engine.evaluation.requirements.timetables import TIMETABLES
from pipeledger.engine.evaluation.service_measures import WHOLE_SERVICE, shares_taken, unserved
from pipeledger.engine.problem.plan import Plan
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.clock import Clock
from pipeledger.errors import InputError

# A tank that empties takes the pressure from all its zone, as well as the water that it lacks. So
# lacking a share of the demand counts as this multiple of that share of the service.
_SERVICE_PER_SHARE_LACKING = 10.0
_DEMAND_TO_SPARE = 0.02  # since a small loan costs little, and yet empties a tank in a week
RESERVE = 0.2  # of its depth, below which a tank borrows


class Stage(NamedTuple):
    """Works of the year `built` are chosen by how they do in the year `judged`.

    If `for_service`, that is by the service that lacks. Otherwise it is by cost, and the last year
    must do no worse either. A `day` may stand for the year's run, and `repeats` if that is longer.
    In a plan, a work `may_wait` for a later year. Only a stage that `mends_timetables` puts
    their own limits before service.
    """

    built: int
    judged: int
    for_service: bool = False
    day: Day | None = None
    repeats: bool = False
    caution: int = 0
    may_wait: bool = False
    mends_timetables: bool = False

    def lending(self, caution: int) -> "Stage":
        """With tanks that borrow. More `caution` raises the demand, and a loan's price."""
        assert self.day is not None, "only such a run can lend"
        factor = 1 + _DEMAND_TO_SPARE * (1 + caution)
        return self._replace(
            day=self.day._replace(reserve=RESERVE, demand_factor=factor), caution=caution
        )


class Trial(NamedTuple):
    """A plan to try. It is known by its `number`."""

    number: int
    plan: Plan[Work]
    stage: Stage


class Tried(NamedTuple):
    """`running_cost` is a present value, for all the years from the stage's on.

    Neither a source or a pump that is `overtaxed`, nor a customer who is `cut_off` for good, is
    ever traded for service. `shares` are of each customer's demand, and `dry` tanks ran empty.
    Timetables miss their own limits by `ill_timed` hours.
    """

    overtaxed: float
    cut_off: int
    shortfall: float
    running_cost: float
    shares: Floats
    dry: frozenset[str]
    ill_timed: float

    @property
    def barred(self) -> float:
        """Those two together."""
        return self.overtaxed + self.cut_off


class Trier:
    """Solves the cases of a year but its fires, which only the final check has."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.evaluator = Evaluator(problem)

    def __reduce__(self) -> tuple[object, ...]:
        return Trier, (self.problem,)

    def __call__(self, trial: Trial, clock: Clock) -> tuple[int, Tried | None]:
        """None if EPANET refuses the equipment, or cannot run it."""
        try:
            year = self.year(trial.plan, trial.stage)
            is_solved = all(state.is_solved for state in year.network.snapshots)
            return trial.number, self.tried(trial.plan, trial.stage, year) if is_solved else None
        except InputError:
            return trial.number, None

    def year(self, plan: Sequence[Work], stage: Stage) -> YearEvaluation:
        """The one that is judged."""
        t = stage.judged
        if stage.day is not None:
            return stage.day.of_year(self.evaluator, plan, t)
        evaluator = self.evaluator.equipped(plan, t)
        problem = evaluator.problem
        cases = [case for case in problem.cases(t) if case.hydrant is None]
        return evaluator.probe(problem.pipework(plan, t), t, cases, cold=True)

    def tried(self, plan: Sequence[Work], stage: Stage, year: YearEvaluation) -> Tried:
        """What comes of a plan, whose `year` that is."""
        problem = year.network.problem
        states, shortfall, unseen = year.guidance()
        run = year.network.ordinary_run
        cut_off = int((run.trace.unserved & run.flows.wanted.any(axis=0)).sum())
        overtaxed = 0.0
        if stage.for_service:
            first = (SOURCE_LIMITS, TIMETABLES) if stage.mends_timetables else (SOURCE_LIMITS,)
            overtaxed = sum(
                one.shortfall(year.network) for one in year.requirements if one in first
            )
            shortfall = unseen - overtaxed + sum(unserved(problem, state) for state in states)
            shortfall += float(Loans.of(run, stage).cost.sum())
        elif stage.judged < problem.years:
            shortfall += self.year(plan, stage._replace(judged=problem.years)).guidance().shortfall
        worth = present_worth(problem, stage)
        running_cost = sum(worth[name] * paid for name, paid in year.operating_costs.items())
        dry = frozenset(run.network.node_ids[tank] for tank in run.network.tanks[run.tanks.ran_dry])
        _, shares = shares_taken(run.flows)
        ill_timed = TIMETABLES.shortfall(year.network) if TIMETABLES in year.requirements else 0.0
        return Tried(overtaxed, cut_off, shortfall, running_cost, shares, dry, ill_timed)


def present_worth(problem: Problem, stage: Stage) -> dict[str, float]:
    """By operating cost: the present value, from the stage on, of 1 in the year that is judged."""
    years = range(stage.built, problem.years + 1)
    return {
        term.name: sum(
            term.trend(problem, t) * float(problem.future.discount[t])
            for t in years
            if term.applies(problem, t)
        )
        / term.trend(problem, stage.judged)
        for term in operating_costs(problem, stage.judged)
    }


class Loans(NamedTuple):
    """By tank: the `m3` that it lacks, what that is taken to `cost` in service, and the `slope`."""

    m3: Floats
    cost: Floats
    slope: Floats

    @classmethod
    def of(cls, run: ExtendedPeriodResult, stage: Stage) -> "Loans":
        """If the day repeats, what a tank loses is borrowed from the next.

        The price rises from nothing through the tank's reserve, so that estimates hold near it.
        """
        trace = run.trace
        network = run.network
        if trace.borrowed is None:
            return cls(*np.zeros((3, len(network.tanks))))
        borrowed = trace.borrowed.sum(axis=0)
        gained = (trace.levels[-1] - trace.levels[0]) * network.tank_areas * stage.repeats
        m3 = np.maximum(borrowed - gained, borrowed / 2)
        wanted_m3 = max(float(trace.seconds @ run.flows.wanted.sum(axis=1)), 1.0)
        price = 2**stage.caution * _SERVICE_PER_SHARE_LACKING * WHOLE_SERVICE / wanted_m3
        _, lowest, highest = network.tank_levels
        reserve = np.maximum(RESERVE * (highest - lowest) * network.tank_areas, 1.0)
        rounded = np.hypot(m3, reserve)
        return cls(m3, price * (rounded - reserve), price * m3 / rounded)
