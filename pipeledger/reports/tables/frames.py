"""A run's tables, as DataFrames, and any value as JSON can hold it."""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from pipeledger.reports.wording.words import in_year, plural
from pipeledger.store import events as ev
from pipeledger.store.history import History
from pipeledger.store.terms import Action, StepKind

WORK_COLUMNS = [
    "year",
    "pipe",
    "action",
    "item",
    "length_m",
    "cost",
    "diameter_mm",
    "asset",
    "kind",
    "setting",
    "project",
    "street",
]
YEAR_COLUMNS = [name for name in ev.YearAssessed.model_fields if name not in ("series", "failures")]
STEP_COLUMNS = [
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
    "head",
    "lift",
    "capital",
    "energy",
    "total",
    "note",
]
# The columns that change from state to state, each with the key of its stored series.
_NODE_SERIES = {"demand_lps": "demand", "pressure": "pressure", "min_pressure": "min_pressure"}
_PIPE_SERIES = {
    "diameter_mm": "diameter",
    "parallel_mm": "twin",
    "roughness": "roughness",
    "flow_lps": "flow",
    "velocity": "velocity",
    "headloss": "headloss",
}
_MOST_PIPES_NAMED = 3  # a step that changes more gives only their number
_DIGEST_DIGITS_SHOWN = 12


def works_frame(works: Iterable[ev.WorkRecord]) -> pd.DataFrame:
    """A row for each work, in the order given.

    It has `built_year` and the utility's own figures only if some work does.
    """
    optional = ["built_year", "project_code", "project_name", "estimate", "paid"]
    frame = pd.DataFrame([dict(work) for work in works], columns=[*WORK_COLUMNS, *optional])
    frame = frame.astype(
        {"project": "Int64", "built_year": "Int64", "estimate": float, "paid": float}
    )
    # Every project has a name, but only the utility's own must come back from an export.
    frame["project_name"] = frame["project_name"].where(frame["project_code"].notna())
    return frame[[*WORK_COLUMNS, *(name for name in optional if frame[name].notna().any())]]


def by_project(works: Iterable[ev.WorkRecord]) -> dict[int, list[ev.WorkRecord]]:
    """Each project's works, in order of its number."""
    grouped: dict[int, list[ev.WorkRecord]] = {}
    for work in works:
        if work.project:
            grouped.setdefault(work.project, []).append(work)
    return dict(sorted(grouped.items()))


def works_for_reading(works: pd.DataFrame) -> pd.DataFrame:
    """A table of works without the columns that say nothing: by asset if it has any equipment."""
    if "built_year" in works:
        works = works.assign(year=works["built_year"].fillna(works["year"]).astype(int))
    works = works.sort_values(["year", "project"], kind="stable")
    columns = ["year", "pipe", "action", "item", "length_m", "cost", "diameter_mm"]
    if works["pipe"].isna().any():
        columns = ["year", "asset", "action", "item", "setting", "length_m", "cost", "diameter_mm"]
        works = works.assign(length_m=works["length_m"].where(works["length_m"] > 0))
    if "project_code" in works:
        columns.insert(1, "project_code")
    elif works["project"].nunique() > 1 and works.groupby("project")["asset"].nunique().max() > 1:
        columns.insert(1, "project")
    if works["street"].notna().any():
        columns.append("street")
    columns += [name for name in ("estimate", "paid") if name in works]
    return works[columns]


def years_frame(history: History) -> pd.DataFrame:
    """A row for each year: its money as paid, its service, and whether it meets every limit."""
    rows = [
        assessed.model_dump()
        | {"year": assessed.year, "feasible": not history.failures_in(assessed.year or 0)}
        for assessed in history.years
    ]
    return pd.DataFrame(rows, columns=[*YEAR_COLUMNS, "feasible"])


def has_values(column: pd.Series) -> bool:
    """Whether a column holds anything but zeros and blanks."""
    return bool(column.dropna().astype(bool).any())


def steps_frame(history: History) -> pd.DataFrame:
    """A row for each step of the optimisation, with the present values after it."""
    return pd.DataFrame([_step_row(step) for step in history.steps], columns=STEP_COLUMNS)


def _step_row(step: ev.StepTaken) -> dict[str, Any]:
    row = step.model_dump(exclude={"works", "candidates"})
    pipe_count = len(step.changed)
    if pipe_count <= _MOST_PIPES_NAMED:
        row["pipes"] = ", ".join(step.changed)
    else:
        row["pipes"] = plural(pipe_count, "pipe")
    row["item"] = step.works[0].item if pipe_count == 1 and step.works else None
    row["total"] = step.capital + step.energy
    return row


def curve_frame(history: History) -> pd.DataFrame:
    """Cost against head, as the `curve` view has it. Of several curves, the last one counts."""
    points: list[ev.StepTaken] = []
    for step in history.steps:
        if step.kind == StepKind.CURVE_START:
            points = [step]
        elif step.kind == StepKind.CURVE:
            points.append(step)
    rows = [
        (step.step, step.head, step.lift, step.capital, step.energy, step.capital + step.energy)
        for step in points
    ]
    return pd.DataFrame(rows, columns=["step", "head", "lift", "investment", "energy", "total"])


def quantities_frame(works: Iterable[ev.WorkRecord]) -> pd.DataFrame:
    """The bill of quantities, by year, action and item. `pipes` also counts items of equipment."""
    frame = works_frame(work for work in works if work.action != Action.OMIT)
    # A split pipe counts once, and each of two like pumps at one site counts.
    frame["counted"] = frame["pipe"].where(frame["pipe"].notna(), frame.index.map(" {}".format))
    grouped = frame.groupby(["year", "action", "diameter_mm", "item"], as_index=False, dropna=False)
    bill = grouped.agg(
        pipes=("counted", "nunique"),
        length_m=("length_m", "sum"),
        cost=("cost", "sum"),
    )
    return bill[["year", "action", "item", "diameter_mm", "pipes", "length_m", "cost"]]


def works_by(history: History, year: int | None) -> list[ev.WorkRecord]:
    """The works that are built by the end of a year; by default, all of them."""
    return [work for work in history.works if year is None or work.year <= year]


def pipes_with_works(history: History) -> list[str]:
    """Each asset that has a work, once, in the order of the works."""
    return list(dict.fromkeys(work.asset for work in history.works))


def states_in(history: History, year: int | None) -> list[ev.StateSolved]:
    """The states of a year; by default, of the last."""
    if year is None and history.states:
        year = history.states[-1].year
    return [state for state in history.states if state.year == year]


def nodes_frame(network: ev.NetworkRecorded, states: Sequence[ev.StateSolved]) -> pd.DataFrame:
    """A row for each node in each state. Elevations and pressures are in metres."""
    fixed_columns = {
        "node": network.nodes,
        "kind": network.node_kinds,
        "elevation": network.series["elevation"],
    }
    return _stack_states(states, fixed_columns, _NODE_SERIES)


def pipes_frame(network: ev.NetworkRecorded, states: Sequence[ev.StateSolved]) -> pd.DataFrame:
    """A row for each link in each state. Velocities are in m/s and head losses in metres."""
    fixed_columns = {
        "pipe": network.links,
        "from_node": [network.nodes[int(node)] for node in network.series["start"]],
        "to_node": [network.nodes[int(node)] for node in network.series["end"]],
        "length_m": network.series["length"],
    }
    return _stack_states(states, fixed_columns, _PIPE_SERIES)


def _stack_states(
    states: Sequence[ev.StateSolved], fixed_columns: dict[str, Any], series_keys: dict[str, str]
) -> pd.DataFrame:
    """One block of rows for each state, in which the fixed columns repeat."""
    if not states:
        return pd.DataFrame(columns=["year", "condition", *fixed_columns, *series_keys])
    blocks = []
    for state in states:
        labels = {"year": state.year, "condition": state.condition}
        solved_columns = {column: state.series[key] for column, key in series_keys.items()}
        blocks.append(pd.DataFrame(labels | fixed_columns | solved_columns))
    return pd.concat(blocks, ignore_index=True)


def assumptions_of(history: History) -> dict[str, Any]:
    """The study's keys, then any forbidden or pinned pipes, then each named file's short hash."""
    started = history.started
    assumptions = dict(started.assumptions)
    for key in ("forbid", "pins"):
        if started.settings.get(key):
            assumptions[key] = started.settings[key]
    for name, digest in started.inputs.items():
        if name in started.assumptions.values():
            assumptions[f"file {name}"] = digest[:_DIGEST_DIGITS_SHOWN]
    return assumptions


def assumptions_for_reading(history: History) -> dict[str, Any]:
    """As `assumptions_of`, with each pin as a planner would say it."""
    assumptions = assumptions_of(history)
    if pins := assumptions.get("pins"):
        start = history.started.start_year
        assumptions["pins"] = [_pin_in_words(start, asset, *pin) for asset, pin in pins.items()]
    return assumptions


def _pin_in_words(start: int, asset: str, item: str, t: int | None, action: str = "") -> str:
    when = "" if t is None else in_year(start + t)
    how = f" ({action})" if action and item else ""
    return f"{asset} to {item or action}{when}{how}"


def new_rulings(history: History, position: int) -> dict[str, str]:
    """By asset, what one of a run's `starts` pins or forbids, and the one before it did not."""

    def rulings(started: ev.RunStarted) -> dict[str, str]:
        pins = {
            asset: f"pinned{_pin_in_words(started.start_year, '', *pin)}"
            for asset, pin in started.settings.get("pins", {}).items()
        }
        return dict.fromkeys(started.settings.get("forbid", ()), "forbidden") | pins

    *earlier, started = history.starts[: position + 1 or None]
    before = rulings(earlier[-1]) if earlier else {}
    return {asset: text for asset, text in rulings(started).items() if before.get(asset) != text}


def rows_of(frame: pd.DataFrame) -> Iterable[tuple[Any, ...]]:
    """Each row as a bare tuple, without the index. Every value keeps its column's type."""
    return frame.itertuples(index=False, name=None)


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows as plain objects, ready for JSON."""
    names = [str(column) for column in frame.columns]
    return [dict(zip(names, map(plain, row), strict=True)) for row in rows_of(frame)]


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
    return _plain_scalar(value)


def _plain_scalar(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, str | int):
        return value
    if hasattr(value, "isoformat"):
        return value.isoformat()
    return str(value)
