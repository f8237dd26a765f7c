"""What a sweep's futures add up to."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipeledger.network.timetables import HOURS
from pipeledger.reports.tables.calibrations import doubt_fields
from pipeledger.reports.tables.drivers import drivers_frame
from pipeledger.store.events import FutureTried, WorkRecord
from pipeledger.store.history import History

PERCENTILES = (5, 10, 25, 50, 75, 90, 95)
_BAND_PERCENTILES = (5, 25, 50, 75, 95)  # the median, and the edges of the charts' two bands
_COST_COLUMNS = ("capital", "energy", "burst_cost", "total", "replanned_total")
# The fields of a future that are no column of its row: its lists, and those of every event.
_NOT_COLUMNS = ("margins", "spending", "works", "wander", "ordered", "failure", "year", "series")


class _PlannedWork(NamedTuple):
    """A work in the plan that was made for one future."""

    future: int
    work: WorkRecord


class _Frequency(NamedTuple):
    """In what share of the futures a pipe gets an action, with the usual item and the years."""

    pipe: str
    action: str
    item: str
    frequency: float
    first_year: int
    median_year: int
    last_year: int


def sweep_fields(history: History) -> dict[str, Any]:
    """The fields that a `SweepResult` adds to a `Result`."""
    futures = sorted(history.futures, key=lambda future: future.future)
    futures_frame = _futures_frame(futures)
    return {
        "plan": history.started.parent,
        "samples": len(futures),
        "percentiles": _cost_percentiles(futures_frame),
        "failing": _spread_by_year(history),
        "frequencies": _work_frequencies(futures),
        "futures": futures_frame,
        "drivers": drivers_frame(history),
        **doubt_fields(history),
        "water": _water_percentiles(futures_frame.dropna(subset="lost_m3")),
    }


def _futures_frame(futures: list[FutureTried]) -> pd.DataFrame:
    columns = [name for name in FutureTried.model_fields if name not in _NOT_COLUMNS]
    frame = pd.DataFrame([future.model_dump() for future in futures], columns=columns)
    return frame.astype({"first_failure": "Int64"})


def _cost_percentiles(futures_frame: pd.DataFrame) -> pd.DataFrame:
    table: dict[str, Any] = {"percentile": PERCENTILES}
    for name in _COST_COLUMNS:
        costs = futures_frame[name]
        if costs.notna().any():
            table[name] = np.percentile(costs.astype(float), PERCENTILES)
    return pd.DataFrame(table)


def _water_percentiles(futures: pd.DataFrame) -> pd.DataFrame:
    if futures.empty:
        return pd.DataFrame()
    figures = {
        "lost_m3": futures["lost_m3"],
        "demand_met": futures["delivered"],
        "hours_a_day": HOURS * futures["hours_served"],
    }
    spreads = {name: np.percentile(one.astype(float), PERCENTILES) for name, one in figures.items()}
    return pd.DataFrame({"percentile": PERCENTILES, **spreads})


def _spread_by_year(history: History) -> pd.DataFrame:
    """The fixed plan's chance of having failed by each year, with bands of its margin and cost."""
    futures = history.futures
    if not futures:
        return pd.DataFrame(columns=["year", "chance"])

    years = history.started.start_year + np.arange(history.started.years + 1)
    first_failures = np.array(
        [np.inf if future.first_failure is None else future.first_failure for future in futures]
    )
    # These three have a row for each future and a column for each year.
    has_failed = first_failures[:, None] <= years
    margins = np.array([future.margins for future in futures], dtype=float)
    costs_so_far = np.cumsum([future.spending for future in futures], axis=1)

    table: dict[str, Any] = {"year": years, "chance": has_failed.mean(axis=0)}
    for name, values in (("margin", margins), ("cost", costs_so_far)):
        for percentile in _BAND_PERCENTILES:
            table[f"{name}_p{percentile}"] = np.percentile(values, percentile, axis=0)
    return pd.DataFrame(table)


def _work_frequencies(futures: list[FutureTried]) -> pd.DataFrame:
    """A row for each pipe and action in the futures' own plans, the most frequent first."""
    groups: dict[tuple[str, str], list[_PlannedWork]] = {}
    for future in futures:
        for work in future.works:
            group = groups.setdefault((work.asset, work.action), [])
            group.append(_PlannedWork(future.future, work))
    rows = [_frequency_of(group, len(futures)) for group in groups.values()]
    rows.sort(key=lambda row: (-row.frequency, row.median_year, row.pipe))
    return pd.DataFrame(rows, columns=list(_Frequency._fields))


def _frequency_of(group: list[_PlannedWork], future_count: int) -> _Frequency:
    years = [planned.work.year for planned in group]
    items = [planned.work.item or "" for planned in group]
    futures_with_work = {planned.future for planned in group}
    return _Frequency(
        pipe=group[0].work.asset,
        action=group[0].work.action,
        item=max(sorted(set(items)), key=items.count),  # sorted, so that a tie has one winner
        frequency=len(futures_with_work) / future_count,
        first_year=min(years),
        median_year=round(float(np.median(years))),
        last_year=max(years),
    )
