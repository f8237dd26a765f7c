"""A run's water balance, its losses and its hours of supply, as tables and in words."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from pipeledger.network.timetables import HOURS
from pipeledger.reports.tables.programme import by_year
from pipeledger.reports.wording.words import in_year, percent
from pipeledger.store.events import WaterBalanced, ZoneBalance
from pipeledger.store.history import History

_SHARES = ("delivered", "lost")
_BALANCE_COLUMNS = ["year", *ZoneBalance.model_fields, *_SHARES]
_WHOLE_SHARE = 0.999  # of the demand, or of the day
_NO_ZONE = "in no zone"
_ALL_ZONES = "all"


def water_balance_frame(history: History) -> pd.DataFrame:
    """For each year, a row for the whole network, whose `zone` is empty, and one for each zone.

    `delivered` is a share of the demand, and `lost` a share of the supply.
    """
    rows = [
        {"year": year, **zone.model_dump(), "delivered": _delivered(zone), "lost": _lost(zone)}
        for year, balance in by_year(history.balances).items()
        for zone in balance.zones
    ]
    frame = pd.DataFrame(rows, columns=_BALANCE_COLUMNS)
    return frame.astype(dict.fromkeys(_BALANCE_COLUMNS[2:], float))


def _delivered(zone: ZoneBalance) -> float | None:
    return zone.delivered_m3 / zone.wanted_m3 if zone.wanted_m3 else None


def _lost(zone: ZoneBalance) -> float | None:
    return zone.lost_m3 / zone.supplied_m3 if zone.supplied_m3 > 0 else None


def water_for_reading(balance: pd.DataFrame) -> pd.DataFrame:
    """Empty unless water is lost or short. Zones are given for the first year and the last."""
    if balance.empty:
        return balance
    is_short = (balance[["delivered", "hours_served"]] < _WHOLE_SHARE).any(axis=None)
    if not (is_short or balance["lost_m3"].any()):
        return pd.DataFrame()
    year = balance["year"]
    table = balance[balance["zone"].isna() | year.isin([year.min(), year.max()])]
    table = table.assign(
        zone=table["zone"].replace("", _NO_ZONE).fillna(_ALL_ZONES),
        share_lost=table["lost"],
        demand_met=table["delivered"],
        hours_a_day=HOURS * table["hours_served"],
    )
    columns = ["year"] * (year.nunique() > 1) + ["zone"] * bool(balance["zone"].notna().any())
    columns += ["supplied_m3", "delivered_m3", "lost_m3", "share_lost", "leakage_index"]
    columns += ["demand_met", "hours_a_day"] * bool(is_short)
    return table[columns].dropna(axis=1, how="all")


def followed_years(history: History) -> dict[int, WaterBalanced]:
    """The balances that have each pipe's losses and each customer's supply, by year."""
    return {year: one for year, one in by_year(history.balances).items() if one.series}


def losses_frame(history: History, year: int | None = None) -> pd.DataFrame:
    """Each pipe's mean losses in a year, by default the last. It is empty if none can leak."""
    return _of_year(history, year, {"pipe": history.network.links}, {"lost_lps": "lost"})


def supply_frame(history: History, year: int | None = None) -> pd.DataFrame:
    """The same for each customer's shares of the time with water, and of its demand."""
    series = {name: name for name in ("hours_served", "delivered")}
    return _of_year(history, year, {"node": history.network.nodes}, series)


def _of_year(
    history: History, year: int | None, ids: dict[str, list[str]], series: dict[str, str]
) -> pd.DataFrame:
    years = followed_years(history)
    found = years.get(max(years, default=0) if year is None else year)
    if found is None:
        return pd.DataFrame(columns=["year", *ids, *series])
    values = {column: found.series[name] for column, name in series.items()}
    return pd.DataFrame({"year": found.year, **ids, **values}).dropna()


def water_summary(history: History) -> dict[str, Any]:
    """Over all the years: what is lost, the share of the demand that is met, and the hours."""
    wholes = [balance.zones[0] for balance in followed_years(history).values()]
    wanted = sum(whole.wanted_m3 for whole in wholes)
    if not wanted:
        return dict.fromkeys(("lost_m3", "demand_met", "hours_a_day"))
    return {
        "lost_m3": sum(whole.lost_m3 for whole in wholes),
        "demand_met": sum(whole.delivered_m3 for whole in wholes) / wanted,
        "hours_a_day": HOURS * sum(whole.hours_served or 0.0 for whole in wholes) / len(wholes),
    }


def water_findings(history: History) -> Iterator[str]:
    """What is lost and what customers get, in the first year and in the last."""
    years = followed_years(history)
    wholes = {year: years[year].zones[0] for year in sorted(years)[:: max(len(years) - 1, 1)]}

    def in_each(texts: list[str]) -> str:
        if not history.started.years:
            return texts[0]
        return ", and ".join(text + in_year(year) for text, year in zip(texts, wholes, strict=True))

    if any(whole.lost_m3 for whole in wholes.values()):
        volume = history.units.volume
        losses = [
            f"{percent(_lost(whole) or 0.0)} of the supply ({volume.text(whole.lost_m3, ',.0f')})"
            for whole in wholes.values()
        ]
        yield f"In a year, leaks lose {in_each(losses)}."
    if any(
        (_delivered(whole) or 0.0) < _WHOLE_SHARE for whole in wholes.values() if whole.wanted_m3
    ):
        supplies = [
            f"{percent(min(_delivered(whole) or 0.0, 1.0))} of their demand "
            f"over {HOURS * (whole.hours_served or 0.0):.1f} h a day"
            for whole in wholes.values()
        ]
        yield f"On average, customers get {in_each(supplies)}."
