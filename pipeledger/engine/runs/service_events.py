"""A judged year's hydrants and pressure zones, as events."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pipeledger.engine.evaluation.evaluator import YearEvaluation
from pipeledger.engine.evaluation.fire_flow import available_flows
from pipeledger.engine.evaluation.service_measures import spare_pressure
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.engine.problem.zone_needs import zone_balances
from pipeledger.store.events import Event, HydrantsChecked, ZoneRecord, ZonesAssessed
from pipeledger.store.events.programmes import NO_NODE

_DECIMALS_RECORDED = 4


def service_events(year: YearEvaluation) -> Iterator[Event]:
    """Those that the study has keys for."""
    problem = year.network.problem
    spec = problem.future.spec_at(year.t)
    if fires := [state for state in year.network.snapshots if state.case.hydrant is not None]:
        yield _hydrants_event(year, fires)
    if spec.has_zone_limits or spec.fire is not None:
        zones = [ZoneRecord(**_rounded(one._asdict())) for one in zone_balances(problem, year.t)]
        yield ZonesAssessed(year=problem.start_year + year.t, zones=zones)


def _hydrants_event(year: YearEvaluation, fires: Sequence[Snapshot]) -> HydrantsChecked:
    problem = year.network.problem
    names = problem.network.node_ids
    position_of = problem.bare.network.node_number

    def position(node: int | None) -> int:
        return NO_NODE if node is None else position_of[names[node]]

    spare = np.array([spare_pressure(problem, fire) for fire in fires])
    series: dict[str, Any] = {
        "node": [position(fire.case.hydrant) for fire in fires],
        "required": [LITRES_PER_M3 * fire.case.fire_flow for fire in fires],
        "spare": np.where(np.isfinite(spare), spare, np.nan),
    }
    if year.t in (0, problem.years):
        found = available_flows(year.network.hydraulics, year.network.snapshots)
        series["available"] = [one.flow_lps for one in found]
        series["limited_by"] = [position(one.limited_by) for one in found]
    rounded = {name: np.round(values, _DECIMALS_RECORDED) for name, values in series.items()}
    return HydrantsChecked(year=problem.start_year + year.t, series=rounded)


def _rounded(fields: dict[str, Any]) -> dict[str, Any]:
    return {
        name: round(value, _DECIMALS_RECORDED) if isinstance(value, float) else value
        for name, value in fields.items()
    }
