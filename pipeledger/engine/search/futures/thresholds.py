"""Choosing what one trigger watches, and at what value it fires.

In every future of the fit it must fire by that future's deadline. Of the measures and thresholds
that do so, the one that puts the spending off longest is taken.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.triggers import Trigger
from pipeledger.store.terms import Measure

NEVER = 10_000  # a year beyond any horizon
# A trigger that is harder to follow must save this share of the cost more.
_WORTH_MORE_WORDS = 0.01
# Thresholds are rounded to their safe side: demand to so many figures, and pressure to this step.
_DEMAND_FIGURES = 4
_PRESSURE_STEP_M = 0.01


class Gauge(NamedTuple):
    """A measure's readings by future (rows) and year (columns). They are NaN where unknown."""

    measure: Measure
    node: str | None
    readings: Floats


class Deadlines(NamedTuple):
    """The first year in which each future `may` order, and the last in which it `must`.

    Its margins ran out at this `share` of the way through the year that the deadline answers to.
    `on_order` has, by future and year, how many earlier triggers' works are yet to come.
    """

    may: Ints
    must: Ints
    share: Floats
    on_order: Ints


class FittedTrigger(NamedTuple):
    """A trigger, and the year in which it fires in each future."""

    trigger: Trigger
    ordered: Ints


def best_trigger(
    blank: Trigger, gauges: Sequence[Gauge], deadlines: Deadlines, cost_of_ordering: Floats
) -> FittedTrigger:
    """The trigger that is in time in every future, and puts the spending off longest.

    `cost_of_ordering` is the present value of a unit of price that is ordered in each year.
    """
    costs = np.append(cost_of_ordering, 0.0)

    def cost_of(fitted: FittedTrigger) -> float:
        return float(costs[np.minimum(fitted.ordered, len(costs) - 1)].mean())

    soonest = int(deadlines.must.min())
    best = FittedTrigger(blank._replace(by=soonest), np.maximum(deadlines.may, soonest))
    # A year at the latest serves the futures that some known event catches up with.
    latest_years = np.unique(deadlines.must[(soonest < deadlines.must) & (deadlines.must < NEVER)])
    for backstops in ([None], latest_years.tolist()):
        for measure in (Measure.DEMAND, Measure.PRESSURE):
            of_measure = [gauge for gauge in gauges if gauge.measure == measure]
            fits = (fit for by in backstops for fit in _fits(blank, of_measure, deadlines, by))
            cheapest = min(fits, key=cost_of, default=best)
            if cost_of(cheapest) < (1 - _WORTH_MORE_WORDS) * cost_of(best):
                best = cheapest
    return best


def _fits(
    blank: Trigger, gauges: Sequence[Gauge], deadlines: Deadlines, by: int | None
) -> Iterator[FittedTrigger]:
    served = np.flatnonzero(deadlines.must < (NEVER if by is None else by))
    years = np.arange(deadlines.on_order.shape[1])
    for gauge in gauges:
        is_demand = gauge.measure == Measure.DEMAND
        # A work changes the pressures around it, and not the demand.
        states = np.zeros_like(deadlines.on_order) if is_demand else deadlines.on_order
        needed = _readings_at_deadlines(gauge.readings, states, deadlines, served)
        if np.isnan(needed).any():
            continue
        state_then = states[served, deadlines.must[served]]
        thresholds: list[float | None] = [None] * (int(state_then.max()) + 1)
        for state in np.unique(state_then).tolist():
            own = needed[state_then == state]
            thresholds[state] = _below(own.min()) if is_demand else _above(own.max())

        by_state = np.full(int(states.max()) + 1, np.nan)
        by_state[: len(thresholds)] = np.array(thresholds, dtype=float)
        limit = by_state[states]
        fires = gauge.readings >= limit if is_demand else gauge.readings <= limit
        fires |= years >= (NEVER if by is None else by)
        fires &= years >= deadlines.may[:, None]
        trigger = blank._replace(
            measure=gauge.measure, node=gauge.node, thresholds=tuple(thresholds), by=by
        )
        yield FittedTrigger(trigger, np.where(fires.any(axis=1), fires.argmax(axis=1), NEVER))


def _readings_at_deadlines(
    readings: Floats, states: Ints, deadlines: Deadlines, futures: Ints
) -> Floats:
    """By future: that of its deadline's year, and that of a lead time before its margins ran out.

    The second makes a threshold also serve a future that is like this one, and fails a year sooner.
    """
    year = deadlines.must[futures]
    year_before = np.maximum(year - 1, 0)
    then = readings[futures, year]
    before = readings[futures, year_before]
    is_alike = (states[futures, year] == states[futures, year_before]) & ~np.isnan(before)
    between = before + deadlines.share[futures] * (then - before)
    return np.column_stack([then, np.where(is_alike, between, then)])


def _below(demand: float) -> float:
    decimals = _DEMAND_FIGURES - 1 - math.floor(math.log10(max(abs(demand), 1.0)))
    return round(math.floor(demand * 10.0**decimals) / 10.0**decimals, max(decimals, 0))


def _above(pressure: float) -> float:
    return round((math.floor(pressure / _PRESSURE_STEP_M) + 1) * _PRESSURE_STEP_M, 2)
