"""Amounts, failures and works in a planner's words."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from pipeledger.store.events import Failure, WorkRecord
from pipeledger.text import printable

VERBS = {
    "new": "laid",
    "replace": "replaced",
    "line": "lined",
    "parallel": "doubled by a parallel main",
    "omit": "omitted",
}
_MISSES = {
    "min_pressure": "{place} falls {amount} m short",
    "max_pressure": "{place} is {amount} m over its greatest pressure",
    "max_static_pressure": "{place} is {amount} m over its greatest static pressure",
    "max_velocity": "water in {place} runs {amount} m/s too fast",
    "max_unit_headloss": "{place} loses {amount} m/km too much",
    "pressure_class": "{place} is {amount} m over its pressure class",
    "cut_off": "{place} is cut off from every source",
    "convergence": "EPANET cannot balance the network",
    "budget": "the works cost {money} more than the budget",
    "crews": "the works are {money} m more than the crews can lay",
    "lead_time": "{place} comes sooner than the lead time allows",
    "paths": "{place} has fewer than {money} separate paths to a source",
    "tank_empty": "tank {place} runs empty",
}
_UNITS = {
    "length_m": "length (m)",
    "diameter_mm": "diameter (mm)",
    "parallel_mm": "parallel (mm)",
    "loss_m": "loss (m)",
    "total_loss_m": "total loss (m)",
    "demand_lps": "demand (L/s)",
    "flow_lps": "flow (L/s)",
    "velocity": "velocity (m/s)",
    "summed_flow_lps": "summed (L/s)",
    "design_flow_lps": "design (L/s)",
    "headloss": "head loss (m)",
}
_IN_METRES = ("pressure", "head", "lift", "elevation", "margin", "worst_loss")
_MEANINGFUL_M = 500
_SHARES = ("chance", "frequency")


def heading(column: str) -> str:
    """A column's name for people, with its unit."""
    return _UNITS.get(
        column, column.replace("_", " ") + " (m)" * any(word in column for word in _IN_METRES)
    )


def cell(value: Any, column: str = "") -> str:
    if (
        value is None
        or value is pd.NA
        or value is pd.NaT
        or (isinstance(value, float) and value != value)
    ):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return printable(str(value))
    if column in _SHARES:
        return f"{value:.0%}"
    if column.endswith(("_mm", "roughness")):
        return f"{value:.4g}"
    return f"{value:,.0f}" if abs(value) >= 1000 or not value else f"{value:.2f}"


def money(amount: float, currency: str = "") -> str:
    text = f"{amount:,.0f}" if abs(amount) >= 1000 or amount == round(amount) else f"{amount:,.2f}"
    return f"{text} {currency}".strip()


def measure(value: float) -> str:
    """One decimal, and more where that would show a small miss as nothing."""
    return (
        f"{value:,.1f}"
        if abs(value) >= 0.95
        else f"{value:.2f}"
        if abs(value) >= 0.01
        else f"{value:.3f}"
    )


def size(diameter_mm: float | None) -> str:
    return (
        "?"
        if diameter_mm is None
        else f"{diameter_mm:.0f}"
        if diameter_mm >= 70
        else f"{diameter_mm:g}"
    )


def in_year(year: int) -> str:
    """A study with no start year counts its years from 0."""
    return f" in {year}" if year > 1000 else f" in year {year}"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def miss(failure: Failure, dated: bool = True) -> str:
    """Such as "J-630 falls 4.1 m short in 2041 (peak hour)"."""
    place = failure.places[0] if failure.places else ""
    # Demand-driven hydraulics forces any flow through any pipe, at pressures that mean only that it cannot be done.
    starved = failure.limit == "min_pressure" and failure.shortfall > _MEANINGFUL_M
    wording = "{place} cannot get its water" if starved else _MISSES[failure.limit]
    text = wording.format(
        place=place, amount=measure(failure.shortfall), money=money(failure.shortfall)
    )
    return (
        text
        + in_year(failure.year) * dated
        + (f" ({failure.condition})" if failure.condition else "")
    )


def failure_sentence(failure: Failure, dated: bool = True) -> str:
    others, named = failure.count - 1, failure.places[1:8]
    also = f"; also {', '.join(named)}" + f" and {others - len(named):,} more" * (
        others > len(named)
    )
    text = (
        miss(failure, dated) + also * bool(named and failure.limit not in ("budget", "crews")) + "."
    )
    return (
        text
        if failure.places and text.startswith(failure.places[0])
        else text[0].upper() + text[1:]
    )


def failure_summary(failures: Sequence[Failure], dated: bool) -> list[str]:
    """For each limit and condition: the first year that fails, and the worst if that is another."""
    groups: dict[tuple[str, str], list[Failure]] = {}
    for failure in failures:
        groups.setdefault((failure.limit, (failure.condition or "").partition(" (")[0]), []).append(
            failure
        )
    sentences = []
    for group in groups.values():
        sentences.append(failure_sentence(group[0], dated))
        if (worst := max(group, key=lambda failure: failure.shortfall)).shortfall > group[
            0
        ].shortfall:
            sentences.append(
                f"This limit is missed in {len({f.year for f in group})} of the years. At worst, {miss(worst, dated)}."
            )
    return sentences


def work_phrase(works: Sequence[WorkRecord]) -> str:
    """One pipe's works, short enough for a table's cell."""
    split = len({work.year for work in works}) < len(works)
    parts = (
        f"{w.action} {w.item or ''}".strip()
        + f" ({w.length_m:,.1f} m)" * split
        + in_year(w.year) * bool(w.year)
        for w in works
    )
    return ", ".join(parts)
