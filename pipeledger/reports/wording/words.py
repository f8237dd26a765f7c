"""Amounts, failures and works in a planner's words."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pipeledger.measures import METRIC, NO_UNIT, Unit, UnitSystem
from pipeledger.reports.wording.shown_units import (
    setting_in,
    unit_of_column,
    unit_of_shortfall,
    without_unit,
)
from pipeledger.scenarios.quantities import moment
from pipeledger.store.events import Failure, WorkRecord
from pipeledger.store.terms import FIRE_FLOW, Limit
from pipeledger.text import printable

# How each limit is missed. `place` is the worst place. `amount` and `money` are both the
# shortfall, as `measure` and as `money` write it, in `unit`. `index` has two significant digits.
_MISSES: dict[str, str] = {
    Limit.MIN_PRESSURE: "{place} falls {amount} {unit} short",
    Limit.MAX_PRESSURE: "{place} is {amount} {unit} over its greatest pressure",
    Limit.MAX_STATIC_PRESSURE: "{place} is {amount} {unit} over its greatest static pressure",
    Limit.MAX_VELOCITY: "water in {place} runs {amount} {unit} too fast",
    Limit.MAX_UNIT_HEADLOSS: "{place} loses {amount} {unit} too much",
    Limit.PRESSURE_CLASS: "{place} is {amount} {unit} over its pressure class",
    Limit.CUT_OFF: "{place} is cut off from every source",
    Limit.CONVERGENCE: "EPANET cannot balance the network",
    Limit.UNSTABLE: "controls or valves keep switching, so that the network is unstable",
    Limit.VALVE_CAPACITY: "valve {place} is asked for {amount} {unit} more than it lets through",
    Limit.BUDGET: "the works cost {money} more than the budget",
    Limit.CREWS: "the works are {money} {unit} more than the crews can lay",
    Limit.LEAD_TIME: "{place} comes sooner than the lead time allows",
    Limit.CLOSED_STREET: "{place} is dug while its street is closed",
    Limit.RELIABILITY: "the plan holds in {amount} points fewer futures than were asked for",
    Limit.PATHS: "{place} has fewer than {money} separate paths to a source",
    Limit.MIN_RESILIENCE: "network resilience falls {index} short",
    Limit.TANK_EMPTY: "tank {place} runs dry",
    Limit.TANK_RESERVE: "tank {place} falls {amount} {unit} into its reserve",
    Limit.TANK_RECOVERY: "tank {place} ends {amount} {unit} lower than it began",
    Limit.NEGATIVE_PRESSURE: "{place} has negative pressure, {amount} {unit} lower than is allowed",
    Limit.PUMP_CURVE: "pump {place} runs past the end of its curve, by {amount} {unit} of lift",
    Limit.MAX_STARTS: "pump {place} has {money} more than its allowed starts in the 24 hours",
    Limit.MAX_WATER_AGE: "the water at {place} is {amount} h older than is allowed",
    Limit.MAX_CARBON: "the plan has emitted {money} kg more than limits.max_carbon",
    Limit.MAX_SUPPLY: "{place} gives {amount} {unit} more than limits.max_supply",
    Limit.DEAD_HEAD: "pump {place} is on for {amount} h with nowhere for its water to go",
    Limit.OVERFLOW: "tank {place} overflows for {amount} h",
    Limit.DRIVE_RATING: "pump {place} draws {amount} kW more than its drive is rated for",
    Limit.INTERLOCK: "new controls part {place} from the links that switch together with it",
    Limit.STORAGE: "the zone of {place} lacks {money} {unit} of storage",
    Limit.FIRM_CAPACITY: "the zone of {place} lacks {amount} {unit} with its largest pump out",
    Limit.MIN_LENGTH: "the reach of {place} is {amount} {unit} shorter than practice.min_length",
    Limit.MIN_DIAMETER: "{place} is {amount} {unit} narrower than practice.min_diameter",
    Limit.MAX_STEP: "the reach of {place} outgrows its neighbours by more than practice.max_step",
    Limit.DIG_AGAIN: "the street of {place} is dug again sooner than practice.dig_again_after",
}
# Of these, a failure's time is when it begins. Of the others, it is when it is worst.
_LIMITS_THAT_LAST = (
    Limit.UNSTABLE,
    Limit.CUT_OFF,
    Limit.MAX_STARTS,
    Limit.DEAD_HEAD,
    Limit.OVERFLOW,
)
# A year's works miss these together, so no single place is to blame.
_LIMITS_ON_ALL_WORKS = (Limit.BUDGET, Limit.CREWS)
# Demand-driven hydraulics forces any flow through any pipe. Beyond this shortfall, the pressure
# that it gives means only that the flow cannot be delivered.
_MOST_MEANINGFUL_SHORTFALL_M = 500
_MOST_MEANINGFUL_SHORTFALL_IN_FIRE_M = 15  # which takes the usual residual below zero
_FIRE_AT_HYDRANT = re.compile(rf"{FIRE_FLOW} \(at (?P<hydrant>.*)\)(?:, (?P<future>in .*))?")
_MOST_PLACES_NAMED = 8

# The columns whose heading is not their own name.
_LABELS = {
    "share_asked": "usually asked",
    "share_before": "as given",
    "share_after": "as fitted",
    "share_unseen": "if left out",
    "error_before": "as given",
    "error_after": "as fitted",
    "error_unseen": "if left out",
    "rate_per_km": "breaks a year",
    "growth_mm_per_year": "growth a year",
    "worst_5_percent": "on the worst 5 %",
    "worst_10_percent": "on the worst 10 %",
    "summed_flow_lps": "summed",
    "design_flow_lps": "design",
    "headloss": "head loss",
    "resilience": "Todini index",
    "least_resilience": "least Todini index",
    "firm_lps": "firm pumping",
    "firm_needed_lps": "pumping needed",
    "markups": "mark-ups",
    "growth_share": "for growth",
    "for_today": "for today's customers",
    "final_service": "service at the end",
    "hydrant_years": "failing hydrant-years",
    "project_code": "project",
    "code": "number",
    "built_year": "built in",
    "catalog_cost": "in the catalog",
    "cost_change": "change in cost",
    "carbon_kg": "carbon (kg)",
    "water_age_h": "oldest water (h)",
}
_HEADED_WITHOUT_METRIC_UNIT = ("roughness", "roughness_before", "gradient")
_SHARE_COLUMNS = (
    *("share_asked", "share_before", "share_after", "share_unseen"),
    *("settles", "could_wait", "needless"),
    "share",
    "share_of_failure",
    "share_of_cost",
    "chance",
    "frequency",
    "worst_5_percent",
    "worst_10_percent",
    "growth_share",
)
_SERVICE_COLUMNS = (
    "fire_cover",
    "least_fire_cover",
    "at_pressure",
    "delivered",
    "demand_met",
    "share_lost",
    "service",
    "final_service",
)
_WHOLE_COLUMNS = ("hydrant_years", "carbon_kg", "supplied_m3", "delivered_m3", "lost_m3")
_TO_ONE_DECIMAL = ("hours_a_day", "leakage_index")
_NEARLY_ALL = 0.999
_RATES_OF_AGEING = ("growth_mm_per_year", "lower_quartile", "upper_quartile")

# From these sizes on, a number is written without decimals.
_WHOLE_AMOUNTS_FROM = 1000
# The least values that `measure` writes with one decimal, with two and with three.
_ONE_DECIMAL_FROM = 0.95
_TWO_DECIMALS_FROM = 0.01
_THREE_DECIMALS_FROM = 0.001
# A study with no start year counts its years from 0. A year above this is a calendar year.
_LAST_COUNTED_YEAR = 1000
_LEAST_WHOLE_SHARE = 0.01


def heading(column: str, units: UnitSystem = METRIC) -> str:
    """A column's name for people, with its unit."""
    label = _LABELS.get(column) or without_unit(column).replace("_", " ")
    unit = unit_of_column(column, units)
    if unit == NO_UNIT or (units.is_metric and column in _HEADED_WITHOUT_METRIC_UNIT):
        return label
    return f"{label} ({unit.symbol})"


def cell(value: Any, column: str = "", units: UnitSystem = METRIC) -> str:
    """A value as a table shows it: blank if missing, and converted and rounded for its column."""
    if _is_missing(value):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return printable(str(value))
    value = unit_of_column(column, units).of(value)
    if column in _SHARE_COLUMNS:
        return f"{value:.0%}"
    if column in _SERVICE_COLUMNS:
        # A service that is nearly whole is never rounded up to it.
        return f"{value if value >= 1 else min(value, _NEARLY_ALL):.1%}"
    if column in _TO_ONE_DECIMAL:
        return f"{value:.1f}"
    if column == "network_resilience":
        return f"{value:.3f}"
    if column.endswith(("_mm", "roughness", "roughness_before")) or column in _RATES_OF_AGEING:
        return f"{value:.4g}"
    if value == 0 or abs(value) >= _WHOLE_AMOUNTS_FROM or column in _WHOLE_COLUMNS:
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
    if abs(value) >= _THREE_DECIMALS_FROM or not value:
        return f"{value:.3f}"
    return np.format_float_positional(value, precision=1, fractional=False)


def measure_in(stored: float, unit: Unit) -> str:
    """A stored value as `measure` writes it in a unit, such as "4.1 psi"."""
    return f"{measure(unit.of(stored))} {unit.symbol}"


def per_pressure_gained(units: UnitSystem) -> str:
    """The words that follow a change's cost: "per metre gained", or "per psi gained"."""
    unit_name = "metre" if units.is_metric else units.pressure.symbol
    return f"per {unit_name} gained"


def in_year(year: int, preposition: str = "in") -> str:
    """A phrase to append: " in 2041", or " in year 14" for a study with no start year."""
    if year > _LAST_COUNTED_YEAR:
        return f" {preposition} {year}"
    return f" {preposition} year {year}"


def percent(share: float) -> str:
    """Such as "12 %". A share that is nearly all or none is not rounded to it."""
    is_extreme = 0 < min(share, 1 - share) < _LEAST_WHOLE_SHARE
    return f"{100 * share:.{int(is_extreme)}f} %"


def plural(count: int, noun: str) -> str:
    """Such as "1 pipe" or "1,200 pipes"."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def miss(failure: Failure, units: UnitSystem, dated: bool = True, onwards: bool = False) -> str:
    """How the worst place fails, such as "J-630 falls 4.1 m short in 2041 (peak hour)".

    With `onwards`, a failure in a run is told as the first of many: "at 20:00, from 2041".
    """
    fire = _FIRE_AT_HYDRANT.fullmatch(failure.condition or "")
    if fire and failure.limit == Limit.MIN_PRESSURE:
        return _miss_in_fire(failure, units, dated, fire["hydrant"], fire["future"])
    unit = unit_of_shortfall(failure, units)
    shortfall = unit.of(failure.shortfall)
    text = (
        _wording_of(failure)
        .format(
            place=failure.places[0] if failure.places else "",
            amount=measure(shortfall),
            money=money(shortfall),
            index=np.format_float_positional(shortfall, precision=2, fractional=False, trim="-"),
            limit=failure.limit.replace("_", " "),
            unit=unit.symbol,
        )
        .strip()
    )
    if failure.time is not None:
        since = "from" if failure.limit in _LIMITS_THAT_LAST else "at"
        text += f" {since} {moment(failure.time)}"
        text += "," if dated else ""
    if dated and failure.limit != Limit.RELIABILITY:
        text += in_year(failure.year, "from" if onwards and failure.time is not None else "in")
    if failure.condition:
        text += f" ({failure.condition})"
    return text


def is_fire_flow(failure: Failure) -> bool:
    """Whether it is in the fire at one of the hydrants of `[fire]`."""
    return bool(_FIRE_AT_HYDRANT.fullmatch(failure.condition or ""))


def _miss_in_fire(
    failure: Failure, units: UnitSystem, dated: bool, hydrant: str, future: str | None
) -> str:
    text = f"the hydrant at {hydrant} lacks its fire flow"
    text += "" if failure.time is None else f" at {moment(failure.time)}{',' * dated}"
    text += in_year(failure.year) if dated else ""
    notes = [future] if future else []
    if failure.shortfall < _MOST_MEANINGFUL_SHORTFALL_IN_FIRE_M:
        lack = measure_in(failure.shortfall, units.pressure)
        notes.append(f"{failure.places[0]} falls {lack} short")
    return f"{text} ({', '.join(notes)})" if notes else text


def _wording_of(failure: Failure) -> str:
    if failure.limit == Limit.MIN_PRESSURE and failure.shortfall > _MOST_MEANINGFUL_SHORTFALL_M:
        return "{place} cannot get its water"
    if failure.limit in _MISSES:
        return _MISSES[failure.limit]
    # A ledger may hold a limit that this release has no words for.
    subject = "{place}" if failure.places else "the plan"
    amount = " by {amount} {unit}" if failure.shortfall else ""
    return f"{subject} misses the limit '{{limit}}'{amount}"


def failure_sentence(failure: Failure, units: UnitSystem, dated: bool = True) -> str:
    """The worst place's miss as a sentence, which goes on to name other places that fail."""
    sentence = f"{miss(failure, units, dated)}{_other_places(failure)}."
    if failure.places and sentence.startswith(failure.places[0]):
        # An ID keeps its case, even at the start of a sentence.
        return sentence
    return sentence[0].upper() + sentence[1:]


def _other_places(failure: Failure) -> str:
    named = failure.places[1:_MOST_PLACES_NAMED]
    if not named or failure.limit in _LIMITS_ON_ALL_WORKS or is_fire_flow(failure):
        return ""
    text = f"; also {', '.join(named)}"
    unnamed_count = failure.count - 1 - len(named)
    if unnamed_count > 0:
        text += f" and {unnamed_count:,} more"
    return text


def failure_summary(
    failures: Sequence[Failure], dated: bool, units: UnitSystem = METRIC
) -> list[str]:
    """For each limit and condition: the first year that fails, and the worst if that is another."""
    groups: dict[tuple[str, str, str | None], list[Failure]] = {}
    for failure in failures:
        # The cases of one condition differ only by what follows its name in brackets.
        condition, _, _ = (failure.condition or "").partition(" (")
        groups.setdefault((failure.limit, condition, failure.future), []).append(failure)

    sentences = []
    for group in groups.values():
        first = group[0]
        worst = max(group, key=lambda failure: failure.shortfall)
        sentences.append(failure_sentence(first, units, dated))
        if worst.shortfall > first.shortfall:
            year_count = len({failure.year for failure in group})
            sentences.append(
                f"This limit is missed in {year_count} of the years. "
                f"At worst, {miss(worst, units, dated)}."
            )
    return sentences


def choice_phrase(work: WorkRecord, units: UnitSystem) -> str:
    """A work's action, item and setting, such as "replace DN200" or "set_valve 45 m"."""
    setting = setting_in(work.action, work.setting, units)
    return " ".join(filter(None, (work.action, work.item, setting)))


def work_phrase(works: Sequence[WorkRecord], units: UnitSystem) -> str:
    """One pipe's works, short enough for a table's cell.

    Two works in one year are the parts of a split pipe, and then each gives its length.
    """
    of_pipe = [work for work in works if work.pipe]
    is_split = len({work.year for work in of_pipe}) < len(of_pipe)
    phrases = []
    for work in works:
        phrase = choice_phrase(work, units)
        if is_split and work.pipe:
            phrase += f" ({units.length.text(work.length_m)})"
        if work.year:
            phrase += in_year(work.year)
        phrases.append(phrase)
    return ", ".join(phrases)
