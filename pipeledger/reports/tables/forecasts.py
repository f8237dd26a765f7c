"""A forecast as tables and sentences, all from its events."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pipeledger.arrays import Floats
from pipeledger.errors import InputError, listed
from pipeledger.measures import METRES_PER_KM
from pipeledger.records.rates import RECENT_YEARS
from pipeledger.reports.wording.words import money, plural
from pipeledger.store.events import AgeingRate, BreaksFitted, RowsNoted
from pipeledger.store.history import History

_SHARES_TOLD = (0.05, 0.1)
_ROWS_NAMED = 3
SHORTEST_JOB_M = 10.0  # under two lengths of pipe, which is a repair and no renewal
_SWEEP_DECIMALS = 2
_FEW_ROUGHNESSES = 3  # with no more different values, a material was not calibrated pipe by pipe


def fit_of(history: History) -> BreaksFitted:
    """Of a forecast that has finished."""
    if history.finished is None:
        raise InputError(f"Run '{history.name}' has not finished. Run the forecast again.")
    return history.fits[-1]


def expected_by_year(history: History) -> Floats:
    """Each main's (columns) breaks in each year (rows)."""
    return np.array([event.series["expected"] for event in history.expected_breaks])


def mains_frame(history: History) -> pd.DataFrame:
    """Each main, those that are expected to break most first."""
    fit_of(history)
    register = history.registers[-1]
    series = register.series
    soon = expected_by_year(history)[:RECENT_YEARS]
    frame = pd.DataFrame(
        {
            "pipe": register.pipes,
            "street": register.streets,
            "material": register.materials,
            "diameter_mm": series["diameter"],
            "length_m": series["length"],
            "install_year": pd.array(series["laid"], dtype="Int64"),
            "breaks": np.asarray(series["breaks"], dtype=int),
            "expected_in_5_years": soon.sum(axis=0),
            "rate_per_km": soon.mean(axis=0) / series["length"] * METRES_PER_KM,
            "pays_in": pd.array(series["pays_in"], dtype="Int64"),
            "item": register.items,
            "renewal_cost": series["renewal_cost"],
        }
    )
    return frame.sort_values(
        "expected_in_5_years", ascending=False, kind="stable", ignore_index=True
    )


def years_frame(history: History) -> pd.DataFrame:
    """The breaks if nothing is renewed, and the mains whose renewal first pays in each year."""
    series = history.registers[-1].series
    rows = []
    for event in history.expected_breaks:
        expected = np.asarray(event.series["expected"])
        is_due = np.asarray(series["pays_in"]) == event.year
        rows.append(
            {
                "year": event.year,
                "expected_breaks": expected.sum(),
                "cost_of_repairs": expected @ series["repair_cost"],
                "mains_due": int(is_due.sum()),
                "length_m": np.asarray(series["length"])[is_due].sum(),
                "renewal_cost": np.asarray(series["renewal_cost"])[is_due].sum(),
            }
        )
    return pd.DataFrame(rows)


def materials_frame(mains: pd.DataFrame) -> pd.DataFrame:
    """The `mains_frame` by material, the longest first."""
    weighted = mains.assign(mains=1, rate_per_km=mains["rate_per_km"] * mains["length_m"])
    columns = ["mains", "length_m", "breaks", "expected_in_5_years", "rate_per_km"]
    summed = weighted.groupby("material", as_index=False)[columns].sum()
    summed["rate_per_km"] /= summed["length_m"]
    return summed.sort_values("length_m", ascending=False, ignore_index=True)


def backtest_frame(fit: BreaksFitted) -> pd.DataFrame:
    """For each ranking, the share of the breaks that came on its worst 5 % and 10 % of length."""
    test = fit.backtest
    rows = []
    if test is not None:
        for ranking, caught in test.caught.items():
            rows.append([ranking, *np.interp(_SHARES_TOLD, test.shares_of_length, caught)])
    return pd.DataFrame(rows, columns=["ranked_by", "worst_5_percent", "worst_10_percent"])


def forecast_fields(history: History) -> dict[str, Any]:
    """The fields of a `ForecastResult`."""
    fit = fit_of(history)
    ending = history.endings[-1]
    mains = mains_frame(history)
    years = years_frame(history)
    return {
        "run": history.name,
        "since": fit.since,
        "until": fit.until,
        "breaks": sum(fit.breaks_by_year),
        "total": ending.total,
        "currency": history.started.currency,
        "findings": _findings(history, mains, years),
        "warnings": [*ending.warnings, *_doubts_about_ageing(fit)],
        "notices": [*history.started.notices, *map(_on_rows, fit.noted)],
        "head": history.rows[-1].hash,
        "mains": mains,
        "years": years,
        "materials": materials_frame(mains),
        "backtest": backtest_frame(fit),
        "terms": pd.DataFrame([term.model_dump() for term in fit.terms]),
        "ageing": ageing_frame(fit.ageing),
        "ageing_keys": ageing_keys(fit.ageing),
        "shown_in": history.units,
    }


def _findings(history: History, mains: pd.DataFrame, years: pd.DataFrame) -> list[str]:
    fit = fit_of(history)
    distance = history.units.distance
    currency = history.started.currency
    soon = years.head(RECENT_YEARS)
    length = distance.text(mains["length_m"].sum() / METRES_PER_KM, ",.0f")
    findings = [
        f"{plural(len(mains), 'main')}, {length} in all, had "
        f"{plural(sum(fit.breaks_by_year), 'break')} from {fit.since} to {fit.until}.",
        f"If none is renewed, {soon['expected_breaks'].sum():,.0f} breaks are expected from "
        f"{soon['year'].min()} to {soon['year'].max()}.",
    ]
    if years["cost_of_repairs"].any() and mains["item"].notna().any():
        due = years[years["mains_due"] > 0]
        last = years["year"].max()
        if due.empty:
            findings.append(f"Up to {last}, no main is worth replacing for its breaks alone.")
        else:
            km = due["length_m"].sum() / METRES_PER_KM
            findings.append(
                f"Replacing pays for {plural(int(due['mains_due'].sum()), 'main')} by {last}: "
                f"{distance.text(km)}, for {money(due['renewal_cost'].sum(), currency)}. "
                f"Of those, {due['mains_due'].iloc[0]:,} pay from {due['year'].iloc[0]}."
            )
    findings += _on_short_mains(history, mains)
    if test := fit.backtest:
        findings.append(
            f"As a test it was fitted up to {test.first - 1}. It then expected "
            f"{test.expected:,.0f} breaks from {test.first} to {test.last}, and there were "
            f"{test.breaks:,}."
        )
    return findings


def _on_short_mains(history: History, mains: pd.DataFrame) -> list[str]:
    """A piece of a few metres is cheap to replace on paper, and so pays after a single break."""
    count = int((mains["pays_in"].notna() & (mains["length_m"] < SHORTEST_JOB_M)).sum())
    if not count:
        return []
    return [
        f"Of the mains that pay, {count:,} {'is' if count == 1 else 'are'} under "
        f"{history.units.length.text(SHORTEST_JOB_M, '.0f')} long. Such a piece is no job of its "
        "own: renew it with its neighbours, and check that pipes.cost_per_work is enough."
    ]


def _on_rows(noted: RowsNoted) -> str:
    rows = listed(noted.rows[:_ROWS_NAMED])
    if noted.count > _ROWS_NAMED:
        rows += f" and {noted.count - _ROWS_NAMED:,} more"
    outcome = "used, though" if noted.used else "left out, as"
    each = ", each" if noted.count > 1 else ""
    return f"{noted.table}: {plural(noted.count, 'row')}{each} {outcome} {noted.reason} ({rows})."


def _doubts_about_ageing(fit: BreaksFitted) -> list[str]:
    uniform = [rate.material for rate in fit.ageing if rate.roughnesses <= _FEW_ROUGHNESSES]
    if not uniform:
        return []
    return [
        f"The pipes of {listed(uniform)} share a few values of roughness, which may never have "
        "been calibrated. Their rates of ageing are no better than those values."
    ]


def ageing_frame(rates: Sequence[AgeingRate]) -> pd.DataFrame:
    """A row for each material."""
    columns = ["material", "pipes", "growth_mm_per_year", "lower_quartile", "upper_quartile"]
    return pd.DataFrame([rate.model_dump() for rate in rates], columns=columns)


def ageing_keys(rates: Sequence[AgeingRate]) -> str:
    """Lines for a study. A sweep has one multiple for all materials, so that is their mean."""
    lines = [
        f"[ageing.{_toml_key(rate.material)}]\ngrowth_mm_per_year = {rate.growth_mm_per_year:g}"
        for rate in rates
    ]
    ageing = [rate for rate in rates if rate.growth_mm_per_year]
    if ageing:
        summed = sum(rate.pipes * rate.growth_mm_per_year for rate in ageing)
        least = sum(rate.pipes * rate.lower_quartile for rate in ageing) / summed
        most = sum(rate.pipes * rate.upper_quartile for rate in ageing) / summed
        spread = (
            f"min = {round(least, _SWEEP_DECIMALS)}, mode = 1, max = {round(most, _SWEEP_DECIMALS)}"
        )
        lines.append(f"[sweep]\nageing = {{ {spread} }}")
    return "\n".join(lines)


def _toml_key(name: str) -> str:
    return name if name.isascii() and name.isalnum() else json.dumps(name, ensure_ascii=False)
