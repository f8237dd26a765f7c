"""What pumping costs in a year: at a pumped source, and in the network's own pumps."""

from typing import NamedTuple

import numpy as np

from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.problem import Problem
from pipeledger.network.extended import extended_period
from pipeledger.network.model import DAY
from pipeledger.scenarios.future import Rates

KW_PER_M_AND_M3S = 9.81  # the specific weight of water, in kN/m³
_MONTHS_A_YEAR = 12
_DAYS_A_YEAR = 365
_SECONDS_AN_HOUR = 3600
_LONGEST_RUN = 7 * DAY  # a week has every day of a weekly pattern
_TARIFF_STEP_SECONDS = 900
_LEAST_WEIGHT = 1e-12  # keeps a day with no demand from dividing by zero
# Beyond these, the run is too far from a balanced day for scaling to mean anything.
_LEAST_REFILL_FACTOR = 0.5
_MOST_REFILL_FACTOR = 2.0


class Energy(NamedTuple):
    """One year's pumping, as paid in that year."""

    cost: float = 0.0
    kwh: float = 0.0


def lift_price(problem: Problem, t: int, flow: float) -> Energy:
    """Year t's bill for each metre that the source lifts `flow` m³/s.

    That is 9.81·Q / efficiency × (price × hours + 12 × demand charge), for t = 1..N. A `head_cost`
    is already a present value, and falls on the last year's lift.
    """
    source = problem.future.spec_at(t).source
    if source is None:
        return Energy()
    if source.head_cost is not None:
        is_last = t == problem.years
        return Energy(source.head_cost / problem.future.discount[t] if is_last else 0.0)
    if t == 0:
        return Energy()
    rates = problem.future.tariffs[t]
    kw = KW_PER_M_AND_M3S * flow / source.efficiency
    price = _demand_weighted_price(problem, rates)
    bill_per_kw = price * source.hours_per_year + _MONTHS_A_YEAR * rates.demand_charge
    return Energy(kw * bill_per_kw, kw * source.hours_per_year)


def source_flow(problem: Problem, snapshot: Snapshot) -> float:
    """What the pumped source gives, in m³/s."""
    source = problem.source_at(snapshot.t)
    flow = snapshot.solution.flow
    outflow = flow[problem.network.start == source].sum()
    inflow = flow[problem.network.end == source].sum()
    return max(float(outflow - inflow), 0.0)


def lift_of(problem: Problem, snapshot: Snapshot) -> float:
    """The metres by which the pumped source is raised; 0 if there is none."""
    source = problem.future.spec_at(snapshot.t).source
    if source is None or snapshot.source_head is None:
        return 0.0
    return snapshot.source_head - source.suction_head


def source_energy(problem: Problem, first: Snapshot) -> Energy:
    """The pumped source's year, at the flow of the year's first case."""
    if first.source_head is None:
        return Energy()
    per_metre = lift_price(problem, first.t, source_flow(problem, first))
    lift = lift_of(problem, first)
    return Energy(per_metre.cost * lift, per_metre.kwh * lift)


def prices_own_pumps(problem: Problem, t: int) -> bool:
    """Whether year t pays for pumps that the network file has."""
    return bool(t and len(problem.network.pumps) and problem.future.spec_at(t).tariff.priced)


def own_pump_energy(hydraulics: Hydraulics, first: Snapshot) -> Energy:
    """An extended-period run of one to seven ordinary days, scaled to a year.

    Water that is drawn down from tanks over the run is priced as if it were pumped back.
    """
    problem = hydraulics.problem
    network = problem.network
    if not prices_own_pumps(problem, first.t):
        return Energy()
    rates = problem.future.tariffs[first.t]
    solver = hydraulics.solver_at(first.t, first.source_head)
    loading = problem.ordinary_loading(first.t)
    duration = min(max(network.duration, DAY), _LONGEST_RUN)

    cost = kwh = peak_kw = stored_m3 = pumped_m3 = seconds = 0.0
    for period in extended_period(solver, first.pipework, loading, duration):
        kw = float(period.pump_kw.sum())
        used = kw * period.seconds / _SECONDS_AN_HOUR
        kwh += used
        cost += used * rates.mean_price(network.clock_start + period.time, period.seconds)
        peak_kw = max(peak_kw, kw)
        seconds += period.seconds
        stored_m3 += float(period.tank_inflow.sum()) * period.seconds
        pumped_m3 += float(period.solution.flow[network.pumps].sum()) * period.seconds

    refill = 1 - stored_m3 / pumped_m3 if pumped_m3 > 0 else 1.0
    refill = float(np.clip(refill, _LEAST_REFILL_FACTOR, _MOST_REFILL_FACTOR))
    runs_a_year = refill * _DAYS_A_YEAR * DAY / max(seconds, 1.0)
    demand_charges = _MONTHS_A_YEAR * rates.demand_charge * peak_kw
    return Energy(cost * runs_a_year + demand_charges, kwh * runs_a_year)


def _demand_weighted_price(problem: Problem, rates: Rates) -> float:
    """A source with no storage pumps as water is drawn, so each hour counts by its demand."""
    if not rates.periods:
        return rates.price
    network = problem.network
    times = range(0, DAY, _TARIFF_STEP_SECONDS)
    prices = [rates.mean_price(network.clock_start + time, _TARIFF_STEP_SECONDS) for time in times]
    demands = [network.total_demand_at(time) for time in times]
    return float(np.average(prices, weights=np.maximum(demands, _LEAST_WEIGHT)))
