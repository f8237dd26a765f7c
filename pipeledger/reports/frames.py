"""A run's tables, as DataFrames."""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from pipeledger.reports.words import money, plural, work_phrase
from pipeledger.store import events as ev
from pipeledger.store.history import History

WORK_COLUMNS = ["year", "pipe", "action", "item", "length_m", "cost", "diameter_mm"]
YEAR_COLUMNS = [name for name in ev.YearAssessed.model_fields if name not in ("series", "failures")]
STEP_COLUMNS = [
    *(
        "step",
        "kind",
        "pipes",
        "item",
        "node",
        "condition",
        "pressure_before",
        "pressure_after",
        "cost",
        "gradient",
    ),
    *("head", "lift", "capital", "energy", "total", "note"),
]


def works_frame(works: Iterable[ev.WorkRecord]) -> pd.DataFrame:
    return pd.DataFrame([work.model_dump() for work in works], columns=WORK_COLUMNS)


def years_frame(history: History) -> pd.DataFrame:
    rows = [
        year.model_dump() | {"year": year.year, "feasible": not year.failures}
        for year in history.years
    ]
    return pd.DataFrame(rows, columns=[*YEAR_COLUMNS, "feasible"])


def steps_frame(history: History) -> pd.DataFrame:
    rows = [
        step.model_dump(exclude={"works", "candidates"})
        | {
            "pipes": ", ".join(step.changed)
            if len(step.changed) <= 3
            else plural(len(step.changed), "pipe"),
            "item": step.works[0].item if len(step.changed) == 1 and step.works else None,
            "total": step.capital + step.energy,
        }
        for step in history.steps
    ]
    return pd.DataFrame(rows, columns=STEP_COLUMNS)


def curve_frame(history: History) -> pd.DataFrame:
    """Cost against head, as the `curve` view has it."""
    points: list[ev.StepTaken] = []
    for step in history.steps:
        points = (
            [step]
            if step.kind == "curve start"
            else [*points, step]
            if step.kind == "curve"
            else points
        )
    rows = [(p.step, p.head, p.lift, p.capital, p.energy, p.capital + p.energy) for p in points]
    return pd.DataFrame(rows, columns=["step", "head", "lift", "investment", "energy", "total"])


def quantities_frame(works: Iterable[ev.WorkRecord]) -> pd.DataFrame:
    """The bill of quantities, by year, action and item."""
    frame = works_frame(work for work in works if work.action != "omit")
    grouped = frame.groupby(["year", "action", "diameter_mm", "item"], as_index=False, dropna=False)
    bill = grouped.agg(
        pipes=("pipe", "nunique"), length_m=("length_m", "sum"), cost=("cost", "sum")
    )
    return bill[["year", "action", "item", "diameter_mm", "pipes", "length_m", "cost"]]


def states_in(history: History, year: int | None) -> list[ev.StateSolved]:
    """The states of a year; by default, of the last."""
    year = year if year is not None or not history.states else history.states[-1].year
    return [state for state in history.states if state.year == year]


def nodes_frame(network: ev.NetworkRecorded, states: Sequence[ev.StateSolved]) -> pd.DataFrame:
    fixed = {
        "node": network.nodes,
        "kind": network.node_kinds,
        "elevation": network.series["elevation"],
    }
    return _by_state(
        states,
        fixed,
        {"demand_lps": "demand", "pressure": "pressure", "min_pressure": "min_pressure"},
    )


def pipes_frame(network: ev.NetworkRecorded, states: Sequence[ev.StateSolved]) -> pd.DataFrame:
    start, end = (
        [network.nodes[int(node)] for node in network.series[side]] for side in ("start", "end")
    )
    fixed = {
        "pipe": network.links,
        "from_node": start,
        "to_node": end,
        "length_m": network.series["length"],
    }
    series = {
        "diameter_mm": "diameter",
        "parallel_mm": "twin",
        "roughness": "roughness",
        "flow_lps": "flow",
    }
    return _by_state(states, fixed, series | {"velocity": "velocity", "headloss": "headloss"})


def _by_state(
    states: Sequence[ev.StateSolved], fixed: dict[str, Any], series: dict[str, str]
) -> pd.DataFrame:
    frames = [
        pd.DataFrame(
            {"year": s.year, "condition": s.condition}
            | fixed
            | {c: s.series[name] for c, name in series.items()}
        )
        for s in states
    ]
    return (
        pd.concat(frames, ignore_index=True)
        if frames
        else pd.DataFrame(columns=["year", "condition", *fixed, *series])
    )


def assumptions_of(history: History) -> dict[str, Any]:
    started = history.started
    rules = {key: started.settings[key] for key in ("forbid", "pins") if started.settings.get(key)}
    files = {
        f"file {name}": digest[:12]
        for name, digest in started.inputs.items()
        if name in started.assumptions.values()
    }
    return started.assumptions | rules | files


def log_frame(history: History) -> pd.DataFrame:
    rows = [
        (row.seq, row.time, row.type, row.year, _summary(row.event), row.author, row.hash)
        for row in history.rows
    ]
    frame = pd.DataFrame(rows, columns=["seq", "time", "type", "year", "summary", "author", "hash"])
    return frame.astype({"year": "Int64"})


def _summary(event: ev.Event) -> str:
    match event:
        case ev.RunStarted():
            origin = f", from {event.parent}" if event.parent else ""
            return (
                f"{event.kind} of {event.study}"
                + f" by {event.method}" * bool(event.method)
                + origin
            )
        case ev.NetworkRecorded():
            return f"{plural(len(event.nodes), 'node')}, {plural(len(event.links), 'link')}"
        case ev.DesignStarted():
            return f"step {event.step}: start with {plural(len(event.works), 'work')}, {money(event.capital)}"
        case ev.StepTaken():
            what = (
                f"{event.changed[0]}: {work_phrase(event.works) or 'no work'}"
                if len(event.changed) == 1
                else plural(len(event.changed), "pipe")
            )
            return f"step {event.step}, {event.kind}: {what}; total {money(event.capital + event.energy)}"
        case ev.WorkBuilt():
            return f"{event.work.pipe}: {event.work.action} {event.work.item or ''}, {money(event.work.cost)}"
        case ev.StateSolved():
            return event.condition
        case ev.YearAssessed() | ev.ExtendedPeriodChecked():
            worst = (
                f"worst pressure {event.worst_pressure:.2f} m at {event.worst_node}"
                if event.worst_pressure is not None
                else "solved"
            )
            return worst + "; fails" * bool(event.failures)
        case ev.WorkExplained():
            return event.pipe
        case ev.FutureTried():
            return f"future {event.future}: {money(event.total)}" + (
                f", fails in {event.first_failure}" if event.first_failure is not None else ""
            )
        case ev.SegmentsSized():
            return plural(len(event.rows), "pipe")
        case ev.RunFinished():
            return f"{'feasible' if event.feasible else 'not feasible'}, total {money(event.total)}"
    return ""


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows as plain objects, ready for JSON."""
    return [
        dict(zip(map(str, frame.columns), map(plain, row), strict=True))
        for row in frame.itertuples(index=False, name=None)
    ]


def plain(value: Any) -> Any:
    """A value as JSON can hold it; what is missing or not finite is None."""
    if isinstance(value, pd.DataFrame):
        return records(value)
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if isinstance(value, ev.Fact):
        return value.model_dump(mode="json")
    if isinstance(value, dict):
        return {str(key): plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(part) for part in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    return (
        value
        if isinstance(value, str | int)
        else value.isoformat()
        if hasattr(value, "isoformat")
        else str(value)
    )
