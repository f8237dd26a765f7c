"""A judged year's water balance as an event, and what it gives cause to warn of."""

from collections.abc import Iterator
from enum import Enum
from typing import Any

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.evaluator import YearEvaluation
from pipeledger.engine.evaluation.outcomes import Balance
from pipeledger.engine.evaluation.water_balance import WaterBalance
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.engine.problem.equipped_network import positions_in
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.runs.advice import Doubt
from pipeledger.errors import listed
from pipeledger.store.events import WaterBalanced, ZoneBalance

_DECIMALS_OF_M3 = 1
_DECIMALS_RECORDED = 5
_CLOSES_WITHIN_SHARE = 0.005
_WHOLE_DEMAND_SHARE = 0.995


def balance_event(year: YearEvaluation) -> WaterBalanced:
    """For the whole network, and each zone."""
    problem = year.network.problem
    balance = year.water_balance
    zones: dict[str | None, Balance] = {None: balance.whole()}
    zones.update(balance.by_zone().items())
    return WaterBalanced(
        year=problem.start_year + year.t,
        zones=[ZoneBalance(zone=name, **_rounded(one)) for name, one in zones.items()],
        series=_series(problem, balance) if problem.follows_water(year.t) else {},
    )


def _rounded(balance: Balance) -> dict[str, Any]:
    return {
        name: value
        and round(value, _DECIMALS_OF_M3 if name.endswith("_m3") else _DECIMALS_RECORDED)
        for name, value in balance._asdict().items()
    }


def _series(problem: Problem, balance: WaterBalance) -> dict[str, Floats]:
    flows = balance.flows
    assert flows is not None, "flows that depend on pressure are solved"
    nodes, links = positions_in(problem.network, problem.bare.network)
    wanted = np.where(balance.wanted > 0, balance.wanted, np.nan)
    lost = flows.leaking.lost_by_link(flows.pressure, flows.weights[:, None])
    series = {
        "lost": np.where(problem.network.is_pipe, LITRES_PER_M3 * lost, np.nan)[links],
        "hours_served": np.where(balance.wanted > 0, balance.hours_served, np.nan)[nodes],
        "delivered": (flows.mean(flows.taken) / wanted)[nodes],
    }
    return {name: values.round(_DECIMALS_RECORDED) for name, values in series.items()}


def concerns_of_supply(year: YearEvaluation, holds: bool) -> Iterator[tuple[Enum, str]]:
    """Each follows "In 2030, "."""
    problem = year.network.problem
    if not problem.follows_water(year.t):
        return
    wanted, supplied, delivered, lost, *_ = year.water_balance.whole()
    if abs(supplied - delivered - lost) > _CLOSES_WITHIN_SHARE * supplied:
        share = abs(1 - (delivered + lost) / supplied) if supplied else 1.0
        text = (
            f"the water balance is out by {share:.1%}, since EPANET does not settle in some steps."
        )
        yield Doubt.OPEN_BALANCE, f"{text} Try a lower Accuracy, or more Trials, in [OPTIONS]."
    if holds and delivered < _WHOLE_DEMAND_SHARE * wanted and (law := problem.demand_law(year.t)):
        full_at = problem.units.pressure.text(law.full_at, ".3g")
        text = f"the limits hold, but customers get only {delivered / wanted:.0%} of their demand."
        yield Doubt.SHORT_WITHIN_LIMITS, f"{text} For all of it they need {full_at}."
    run = year.network.ordinary_run
    if problem.demand_law(year.t) and run.tanks.ran_dry.any():
        names = listed(
            [run.network.node_ids[tank] for tank in run.network.tanks[run.tanks.ran_dry]]
        )
        text = (
            f"the water runs out in {names}. EPANET then lets a tank fill and drain in bursts, so "
            "the volumes are sound, but the pressures beyond it are rough."
        )
        yield Doubt.EMPTYING_TANK, text
