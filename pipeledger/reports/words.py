"""Amounts, failures and works in a planner's words."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from pipeledger.scenarios.quantities import moment
from pipeledger.store.events import Failure, WorkRecord
from pipeledger.store.terms import Limit
from pipeledger.text import printable

# How each limit is missed. `place` is the worst place. `amount` and `money` are both the
# shortfall, as `measure` and as `money` write it.
_MISSES: dict[str, str] = {
    Limit.MIN_PRESSURE: "{place} falls {amount} m short",
    Limit.MAX_PRESSURE: "{place} is {amount} m over its greatest pressure",
    Limit.MAX_STATIC_PRESSURE: "{place} is {amount} m over its greatest static pressure",
    Limit.MAX_VELOCITY: "water in {place} runs {amount} m/s too fast",
    Limit.MAX_UNIT_HEADLOSS: "{place} loses {amount} m/km too much",
    Limit.PRESSURE_CLASS: "{place} is {amount} m over its pressure class",
    Limit.CUT_OFF: "{place} is cut off from every source",
    Limit.CONVERGENCE: "EPANET cannot balance the network",
    Limit.UNSTABLE: "controls or valves keep switching, so that the network is unstable",
    Limit.VALVE_CAPACITY: "valve {place} is asked for {amount} L/s more than it lets through",
    Limit.BUDGET: "the works cost {money} more than the budget",
    Limit.CREWS: "the works are {money} m more than the crews can lay",
    Limit.LEAD_TIME: "{place} comes sooner than the lead time allows",
    Limit.PATHS: "{place} has fewer than {money} separate paths to a source",
    Limit.TANK_EMPTY: "tank {place} runs dry",
    Limit.TANK_RESERVE: "tank {place} falls {amount} m into its reserve",
    Limit.TANK_RECOVERY: "tank {place} ends {amount} m lower than it began",
}
# Of these, a failure's time is when it begins. Of the others, it is when it is worst.
_LIMITS_THAT_LAST = (Limit.UNSTABLE, Limit.CUT_OFF)
# A year's works miss these together, so no single place is to blame.
_LIMITS_ON_ALL_WORKS = (Limit.BUDGET, Limit.CREWS)
# Demand-driven hydraulics forces any flow through any pipe. Beyond this shortfall, the pressure
# that it gives means only that the flow cannot be delivered.
_MOST_MEANINGFUL_SHORTFALL_M = 500
_MOST_PLACES_NAMED = 8

_HEADINGS = {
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
# Any other column whose name holds one of these words is in metres.
_WORDS_OF_METRES = ("pressure", "head", "lift", "elevation", "margin", "worst_loss")
_SHARE_COLUMNS = ("chance", "frequency")

# From these sizes on, a number is written without decimals.
_WHOLE_AMOUNTS_FROM = 1000
_WHOLE_DIAMETERS_FROM_MM = 70
# The least values that `measure` writes with one decimal and with two.
_ONE_DECIMAL_FROM = 0.95
_TWO_DECIMALS_FROM = 0.01
# A study with no start year counts its years from 0. A year above this is a calendar year.
_LAST_COUNTED_YEAR = 1000


def heading(column: str) -> str:
    """A column's name for people, with its unit."""
    if column in _HEADINGS:
        return _HEADINGS[column]
    words = column.replace("_", " ")
    if any(word in column for word in _WORDS_OF_METRES):
        return f"{words} (m)"
    return words


def cell(value: Any, column: str = "") -> str:
    """A value as a table shows it: blank if it is missing, and rounded as suits its column."""
    if _is_missing(value):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return printable(str(value))
    if column in _SHARE_COLUMNS:
        return f"{value:.0%}"
    if column.endswith(("_mm", "roughness")):
        return f"{value:.4g}"
    if value == 0 or abs(value) >= _WHOLE_AMOUNTS_FROM:
        return f"{value:,.0f}"
    return f"{value:.2f}"


def _is_missing(value: Any) -> bool:
    if isinstance(value, float):
        return math.isnan(value)
    return value is None or value is pd.NA or value is pd.NaT


def money(amount: float, currency: str = "") -> str:
    """Such as "12,500 EUR". Only a small amount that is not whole gets two decimals."""
    is_whole = abs(amount) >= _WHOLE_AMOUNTS_FROM or amount == round(amount)
    digits = f"{amount:,.0f}" if is_whole else f"{amount:,.2f}"
    return f"{digits} {currency}".strip()


def measure(value: float) -> str:
    """One decimal, and more where that would show a small miss as nothing."""
    if abs(value) >= _ONE_DECIMAL_FROM:
        return f"{value:,.1f}"
    if abs(value) >= _TWO_DECIMALS_FROM:
        return f"{value:.2f}"
    return f"{value:.3f}"


def size(diameter_mm: float | None) -> str:
    """A diameter without its unit: whole for a main, exact for a small pipe, "?" if unknown."""
    if diameter_mm is None:
        return "?"
    if diameter_mm >= _WHOLE_DIAMETERS_FROM_MM:
        return f"{diameter_mm:.0f}"
    return f"{diameter_mm:g}"


def in_year(year: int, preposition: str = "in") -> str:
    """A phrase to append: " in 2041", or " in year 14" for a study with no start year."""
    if year > _LAST_COUNTED_YEAR:
        return f" {preposition} {year}"
    return f" {preposition} year {year}"


def plural(count: int, noun: str) -> str:
    """Such as "1 pipe" or "1,200 pipes"."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def miss(failure: Failure, dated: bool = True, onwards: bool = False) -> str:
    """How the worst place fails, such as "J-630 falls 4.1 m short in 2041 (peak hour)".

    With `onwards`, a failure in a run is told as the first of many: "at 20:00, from 2041".
    """
    text = (
        _wording_of(failure)
        .format(
            place=failure.places[0] if failure.places else "",
            amount=measure(failure.shortfall),
            money=money(failure.shortfall),
            limit=failure.limit.replace("_", " "),
            unit=failure.unit,
        )
        .strip()
    )
    if failure.time is not None:
        since = "from" if failure.limit in _LIMITS_THAT_LAST else "at"
        text += f" {since} {moment(failure.time)}"
        text += "," if dated else ""
    if dated:
        text += in_year(failure.year, "from" if onwards and failure.time is not None else "in")
    if failure.condition:
        text += f" ({failure.condition})"
    return text


def _wording_of(failure: Failure) -> str:
    if failure.limit == Limit.MIN_PRESSURE and failure.shortfall > _MOST_MEANINGFUL_SHORTFALL_M:
        return "{place} cannot get its water"
    if failure.limit in _MISSES:
        return _MISSES[failure.limit]
    # A ledger may hold a limit that this release has no words for.
    subject = "{place}" if failure.places else "the plan"
    amount = " by {amount} {unit}" if failure.shortfall else ""
    return f"{subject} misses the limit '{{limit}}'{amount}"


def failure_sentence(failure: Failure, dated: bool = True) -> str:
    """The worst place's miss as a sentence, which goes on to name other places that fail."""
    sentence = f"{miss(failure, dated)}{_other_places(failure)}."
    if failure.places and sentence.startswith(failure.places[0]):
        # An ID keeps its case, even at the start of a sentence.
        return sentence
    return sentence[0].upper() + sentence[1:]


def _other_places(failure: Failure) -> str:
    named = failure.places[1:_MOST_PLACES_NAMED]
    if not named or failure.limit in _LIMITS_ON_ALL_WORKS:
        return ""
    text = f"; also {', '.join(named)}"
    unnamed_count = failure.count - 1 - len(named)
    if unnamed_count > 0:
        text += f" and {unnamed_count:,} more"
    return text


def failure_summary(failures: Sequence[Failure], dated: bool) -> list[str]:
    """For each limit and condition: the first year that fails, and the worst if that is another."""
    groups: dict[tuple[str, str], list[Failure]] = {}
    for failure in failures:
        # The cases of one condition differ only by what follows its name in brackets.
        condition, _, _ = (failure.condition or "").partition(" (")
        groups.setdefault((failure.limit, condition), []).append(failure)

    sentences = []
    for group in groups.values():
        first = group[0]
        worst = max(group, key=lambda failure: failure.shortfall)
        sentences.append(failure_sentence(first, dated))
        if worst.shortfall > first.shortfall:
            year_count = len({failure.year for failure in group})
            sentences.append(
                f"This limit is missed in {year_count} of the years. "
                f"At worst, {miss(worst, dated)}."
            )
    return sentences


def work_phrase(works: Sequence[WorkRecord]) -> str:
    """One pipe's works, short enough for a table's cell.

    Two works in one year are the parts of a split pipe, and then each gives its length.
    """
    is_split = len({work.year for work in works}) < len(works)
    phrases = []
    for work in works:
        phrase = f"{work.action} {work.item or ''}".strip()
        if is_split:
            phrase += f" ({work.length_m:,.1f} m)"
        if work.year:
            phrase += in_year(work.year)
        phrases.append(phrase)
    return ", ".join(phrases)
