"""Works that pay for themselves in the energy of the network's own pumps.

The pumps must deliver the same volume whatever the pipes, so a work saves, to first order,

    9.81 / efficiency × Σ over pumps and steps of price × flow × hours × the lift that it spares.

That only ranks the works. Each is then run, and kept if the evaluator's bill agrees.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation import energy
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.greedy import DesignChange, extra_costs
from pipeledger.engine.search.core.run_estimates import RunEstimator
from pipeledger.engine.search.core.trial import Trial
from pipeledger.store.terms import StepKind

_LEAST_SAVING = 1.0  # in a year; a pipe that cannot save this much is not estimated
# An estimate can be this far too low, so works that nearly pay by it are run too.
_ESTIMATE_MAY_LACK = 1.25
_MOST_CONFIRMED = 6  # of one ranking
_LEAST_PRICE = 1e-9


class PumpYears(NamedTuple):
    """One year `t` stands for all. Each `worth` is the present value of 1 on that year's bill."""

    t: int
    worth: Floats

    @classmethod
    def of(cls, problem: Problem, first: int) -> "PumpYears | None":
        """For the years from `first` on; None if none of them pays for pumps.

        A year's bill is taken to go with its prices and its demand.
        """
        years = [t for t in range(first, problem.years + 1) if energy.prices_own_pumps(problem, t)]
        if not years:
            return None
        bills = np.zeros(problem.years + 1)
        bills[years] = [_size_of_bill(problem, t) for t in years]
        present = bills * problem.future.discount
        mean_year = np.average(np.arange(len(bills)), weights=present)
        t = min(years, key=lambda t: abs(t - mean_year))
        return cls(t, present / bills[t])


def _size_of_bill(problem: Problem, t: int) -> float:
    rates = problem.future.tariffs[t]
    price = rates.price + sum(period.price for period in rates.periods)
    if problem.future.spec_at(t).tariff.from_network:
        price = rates.escalation
    return max(price * float(problem.bare.ordinary_loading(t).scale.mean()), _LEAST_PRICE)


def yearly_savings(space: DesignSpace, run: ExtendedPeriodResult, bill: float) -> Floats:
    """What each option (columns) of each decision would take off the `bill` of this run."""
    network = space.network
    options = space.options
    trace = run.trace
    pumps = network.pumps
    paid = energy.pump_prices(space.problem, run.t, trace) * trace.seconds[:-1, None]
    per_metre = paid * np.maximum(trace.flow[:-1, pumps], 0.0)
    lift = np.abs(trace.head[:-1, network.end[pumps]] - trace.head[:-1, network.start[pumps]])
    # Scaled so that sparing all the lift would save all the bill.
    per_metre = per_metre * bill / max(float((per_metre * lift).sum()), _LEAST_PRICE)

    estimator = RunEstimator(space, run)
    savings = np.zeros((len(network.link_ids), len(options.list)))
    for i, moment in enumerate(estimator.moments):
        of_pump = per_metre[estimator.moment_of_step[:-1] == i].sum(axis=0)
        at_inlets = np.bincount(network.start[pumps], of_pump, len(network.node_ids))
        at_outlets = np.bincount(network.end[pumps], of_pump, len(network.node_ids))
        gain_per_metre = -moment.direction * moment.sensitivity.influence(at_inlets - at_outlets)
        pipes, gains = moment.gains_of_options(gain_per_metre, _LEAST_SAVING)
        savings[pipes] += gains
    return options.by_decision(savings)


def most_promising(saving: Floats, cost: Floats) -> list[tuple[int, int]]:
    """A few pairs of decision and option whose saving nearly covers their cost, best first."""
    profit = np.where(saving > 0, saving - cost, -np.inf)
    order = np.argsort(-profit, axis=None, kind="stable")[:_MOST_CONFIRMED]
    moves = zip(*np.unravel_index(order, profit.shape), strict=True)
    worth_running = (saving > 0) & (_ESTIMATE_MAY_LACK * saving > cost)
    return [(int(d), int(option)) for d, option in moves if worth_running[d, option]]


def save_pump_energy(space: DesignSpace, trial: Trial, clock: Clock) -> Iterator[DesignChange]:
    """Change a design, a pipe at a time, for as long as its total falls with the pumps' bill."""
    years = PumpYears.of(space.problem, int(space.built_in.min(initial=space.problem.years)))
    if years is None:
        return
    worth = float(years.worth.sum())

    def billed(unbilled: Trial) -> tuple[Trial, ExtendedPeriodResult, float]:
        pipework = space.pipework(unbilled.choice, years.t, unbilled.splits)
        year = space.evaluator.probe(pipework, years.t, space.problem.cases(years.t)[:1], True)
        bill = year.own_pump_energy.cost
        return (
            replace(unbilled, energy=unbilled.energy + worth * bill),
            year.network.ordinary_run,
            bill,
        )

    trial, run, bill = billed(trial)
    while not clock.expired:
        saving = worth * yearly_savings(space, run, bill)
        for decision, option in most_promising(saving, extra_costs(space, trial)):
            choice: Ints = trial.choice.copy()
            choice[decision] = option
            splits = {other: parts for other, parts in trial.splits.items() if other != decision}
            after, run_after, bill_after = billed(space.assess(choice, splits, cold=True))
            if after.beats(trial) and not space.activate(after):
                yield DesignChange(StepKind.UPSIZE, trial, after, [])
                trial, run, bill = after, run_after, bill_after
                break
        else:
            return
