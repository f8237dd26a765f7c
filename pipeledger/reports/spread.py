"""What a sweep's futures add up to."""

from typing import Any

import numpy as np
import pandas as pd

from pipeledger.store.events import FutureTried
from pipeledger.store.history import History

PERCENTILES = (5, 10, 25, 50, 75, 90, 95)
_LISTS = {"margins", "spending", "works"}


def sweep_fields(history: History) -> dict[str, Any]:
    futures = sorted(history.futures, key=lambda future: future.future)
    columns = [name for name in FutureTried.model_fields if name not in (*_LISTS, "year", "series")]
    frame = pd.DataFrame([future.model_dump() for future in futures], columns=columns).astype(
        {"first_failure": "Int64"}
    )
    costs = [
        name
        for name in ("capital", "energy", "burst_cost", "total", "replanned_total")
        if frame[name].notna().any()
    ]
    percentiles = {"percentile": PERCENTILES} | {
        name: np.percentile(frame[name].astype(float), PERCENTILES) for name in costs
    }
    return {
        "plan": history.started.parent,
        "samples": len(futures),
        "percentiles": pd.DataFrame(percentiles),
        "failing": by_year(history),
        "frequencies": _frequencies(futures),
        "futures": frame,
    }


def by_year(history: History) -> pd.DataFrame:
    """The fixed plan's chance of having failed by each year, with bands of its margin and its cost so far."""
    futures, started = history.futures, history.started
    years = np.arange(started.years + 1) + started.start_year
    if not futures:
        return pd.DataFrame(columns=["year", "chance"])
    first = np.array(
        [np.inf if future.first_failure is None else future.first_failure for future in futures]
    )
    table: dict[str, Any] = {"year": years, "chance": (first[:, None] <= years).mean(axis=0)}
    margins = np.array([future.margins for future in futures], dtype=float)
    for name, values in (
        ("margin", margins),
        ("cost", np.cumsum([future.spending for future in futures], axis=1)),
    ):
        table |= {f"{name}_p{p}": np.percentile(values, p, axis=0) for p in (5, 25, 50, 75, 95)}
    return pd.DataFrame(table)


def _frequencies(futures: list[FutureTried]) -> pd.DataFrame:
    found: dict[tuple[str, str], list[tuple[int, int, str]]] = {}
    for future in futures:
        for work in future.works:
            found.setdefault((work.pipe, work.action), []).append(
                (future.future, work.year, work.item or "")
            )
    rows = []
    for (pipe, action), entries in found.items():
        numbers, years, items = zip(*entries, strict=True)
        usual = max(sorted(set(items)), key=items.count)
        rows.append(
            (
                pipe,
                action,
                usual,
                len(set(numbers)) / len(futures),
                min(years),
                round(float(np.median(years))),
                max(years),
            )
        )
    rows.sort(key=lambda row: (-row[3], row[5], row[0]))
    return pd.DataFrame(
        rows,
        columns=["pipe", "action", "item", "frequency", "first_year", "median_year", "last_year"],
    )
