"""What a network costs besides its works: pumping and bursts, less the value left at the end."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work, by_pipe
from pipeledger.network.extended import extended_period
from pipeledger.network.model import DAY
from pipeledger.network.state import Loading
from pipeledger.scenarios.ageing import burst_rate, law_for
from pipeledger.scenarios.future import Rates
from pipeledger.scenarios.schema import Bursts
from pipeledger.store.terms import Action

KW_PER_M_AND_M3S = 9.81
_LONGEST_RUN = 7 * DAY


class Energy(NamedTuple):
    """One year's pumping, as paid in that year."""

    cost: float = 0.0
    kwh: float = 0.0


def lift_price(problem: Problem, t: int, flow: float) -> Energy:
    """Year t's bill for each metre that the source lifts `flow` m³/s.

    9.81·Q / efficiency × (price × hours + 12 × demand charge), for t = 1..N. A `head_cost` is already a
    present value, and falls on the last year's lift.
    """
    source = problem.future.spec_at(t).source
    if source is None:
        return Energy()
    if source.head_cost is not None:
        return Energy(source.head_cost / problem.future.discount[t] if t == problem.years else 0.0)
    if t == 0:
        return Energy()
    rates, kw = problem.future.tariffs[t], KW_PER_M_AND_M3S * flow / source.efficiency
    price = _demand_weighted_price(problem, rates)
    return Energy(
        kw * (price * source.hours_per_year + 12 * rates.demand_charge), kw * source.hours_per_year
    )


def source_flow(problem: Problem, state: Snapshot) -> float:
    network, flow = problem.network, state.solution.flow
    return max(
        float(
            flow[network.start == problem.source].sum() - flow[network.end == problem.source].sum()
        ),
        0.0,
    )


def lift_of(problem: Problem, state: Snapshot) -> float:
    source = problem.future.spec_at(state.t).source
    return (
        state.source_head - source.suction_head if source and state.source_head is not None else 0.0
    )


def prices_own_pumps(problem: Problem, t: int) -> bool:
    return bool(t and len(problem.network.pumps) and problem.future.spec_at(t).tariff.priced)


def year_energy(hydraulics: Hydraulics, first: Snapshot) -> Energy:
    """The pumped source, at the flow of the year's first case, and the network's own pumps."""
    problem, cost, kwh = hydraulics.problem, 0.0, 0.0
    if problem.source is not None:
        price, lift = (
            lift_price(problem, first.t, source_flow(problem, first)),
            lift_of(problem, first),
        )
        cost, kwh = price.cost * lift, price.kwh * lift
    own = own_pumps(hydraulics, first) if prices_own_pumps(problem, first.t) else Energy()
    return Energy(cost + own.cost, kwh + own.kwh)


def ordinary_day(problem: Problem, state: Snapshot) -> tuple[Loading, int]:
    """The year's demands with no fire and no outage, and for how many seconds to run them."""
    return problem.ordinary_loading(state.t), min(max(problem.network.duration, DAY), _LONGEST_RUN)


def own_pumps(hydraulics: Hydraulics, state: Snapshot) -> Energy:
    """An extended-period run, scaled to a year. Water drawn down from tanks is priced as if pumped back."""
    problem, network = hydraulics.problem, hydraulics.problem.network
    rates, (loading, duration) = problem.future.tariffs[state.t], ordinary_day(problem, state)
    if problem.source is not None and state.source_head is not None:
        hydraulics.solver.set_source_head(problem.source, state.source_head)
    cost = kwh = peak_kw = stored = pumped = seconds = 0.0
    for period in extended_period(hydraulics.solver, state.pipework, loading, duration):
        kw, flow = float(period.pump_kw.sum()), period.solution.flow
        kwh += kw * period.seconds / 3600
        cost += (
            kw
            * period.seconds
            / 3600
            * rates.mean_price(network.clock_start + period.time, period.seconds)
        )
        peak_kw, seconds = max(peak_kw, kw), seconds + period.seconds
        stored += float(period.tank_inflow.sum()) * period.seconds
        pumped += float(flow[network.pumps].sum()) * period.seconds
    refill = float(np.clip(1 - stored / pumped, 0.5, 2.0)) if pumped > 0 else 1.0
    to_year = refill * 365 * DAY / max(seconds, 1.0)
    return Energy(cost * to_year + 12 * rates.demand_charge * peak_kw, kwh * to_year)


def _demand_weighted_price(problem: Problem, rates: Rates) -> float:
    """A source with no storage pumps when water is drawn, so each hour's price counts by its demand."""
    if not rates.periods:
        return rates.price
    network, step = problem.network, 900
    times = range(0, DAY, step)
    weights = np.maximum([network.total_demand_at(time) for time in times], 1e-12)
    return float(
        np.average(
            [rates.mean_price(network.clock_start + time, step) for time in times], weights=weights
        )
    )


class BurstGroup(NamedTuple):
    """Bursts a year that one law expects, over all the pipes that follow it."""

    law: Bursts
    expected: float


def expected_bursts(problem: Problem, works: Iterable[Work], t: int) -> list[BurstGroup]:
    """Lining does not make a pipe younger; a replaced length, a new pipe and a parallel main age from their year."""
    laws, network, assets = problem.future.spec_at(t).bursts, problem.network, problem.assets
    if not laws or t == 0:
        return []
    old_km, groups = np.where(assets.is_new, 0.0, network.length / 1000), []
    for pipe, built in by_pipe(
        w
        for w in works
        if w.t <= t and w.action in (Action.NEW, Action.REPLACE, Action.PARALLEL, Action.OMIT)
    ).items():
        latest = max((work.t for work in built if work.action != Action.PARALLEL), default=-1)
        for work in built:
            if work.action == Action.PARALLEL or (work.t == latest and work.action != Action.OMIT):
                old_km[pipe] = max(
                    old_km[pipe] - (work.action != Action.PARALLEL) * work.length / 1000, 0.0
                )
                if law := law_for(laws, work.material):
                    groups.append(
                        BurstGroup(law, work.length / 1000 * float(burst_rate(law, t - work.t)))
                    )
    for index, material in enumerate(assets.materials):
        if law := law_for(laws, material):
            pipes = assets.material == index
            groups.append(
                BurstGroup(
                    law, float(old_km[pipes] @ burst_rate(law, problem.age_at_start[pipes] + t))
                )
            )
    return groups


def burst_cost(groups: list[BurstGroup]) -> float:
    return sum(group.expected * group.law.repair_cost for group in groups)


def bursts_ahead(
    problem: Problem, material: str | None, age_at_start: Floats, since: int
) -> Floats:
    """The present value of repairing a metre of pipe, from a year to the end."""
    value = np.zeros(age_at_start.shape)
    for t in range(max(since, 1), problem.years + 1):
        if law := law_for(problem.future.spec_at(t).bursts, material):
            value += (
                burst_rate(law, age_at_start + t)
                * law.repair_cost
                / 1000
                * problem.future.discount[t]
            )
    return value


def residual_share(problem: Problem, t: int) -> float:
    """The present value, per unit of cost, that a work of year t has left at the end, written off evenly."""
    life = problem.spec.horizon.service_life
    return (
        max(1 - (problem.years - t) / life, 0.0) * float(problem.future.discount[-1])
        if life
        else 0.0
    )


def residual_value(problem: Problem, works: Iterable[Work]) -> float:
    """Works that later ones on the same line have superseded are worth nothing."""
    if not problem.spec.horizon.service_life:
        return 0.0
    value = 0.0
    for built in by_pipe(works).values():
        latest = max((work.t for work in built if work.action != Action.PARALLEL), default=-1)
        value += sum(
            w.cost * residual_share(problem, w.t)
            for w in built
            if w.action == Action.PARALLEL or w.t == latest
        )
    return value


def capital_value(problem: Problem, works: Iterable[Work]) -> float:
    discount = problem.future.discount
    return float(sum(work.cost * discount[work.t] for work in works))
