"""A master plan's tables: projects, money, fire flows, zones, the backlog and other budgets."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from pipeledger.arrays import Bools
from pipeledger.engine.problem.limits import TOLERANCE
from pipeledger.errors import listed
from pipeledger.reports.tables.frames import by_project, has_values, works_frame
from pipeledger.store import events as ev
from pipeledger.store.events.programmes import NO_NODE
from pipeledger.store.history import History

PROJECT_COLUMNS = [
    *("project", "year", "assets", "streets", "length_m", "cost"),
    *("name", "present_value", "growth_share"),
]
FIRE_FLOW_COLUMNS = ["year", "node", "required_lps", "available_lps", "limited_by"]
_MONEY_COLUMNS = [
    *("year", "at_list_prices", "markups", "escalation", "spending", "present_value"),
    *("for_growth", "for_today"),
]
_MOST_STREETS_NAMED = 3

_Yearly = TypeVar("_Yearly", bound=ev.Event)


def by_year(events: Iterable[_Yearly]) -> dict[int, _Yearly]:
    """The last of each year, since a branch may judge again a year that it inherits."""
    return dict(sorted({event.year or 0: event for event in events}.items()))


def projects_frame(history: History, works: Sequence[ev.WorkRecord] | None = None) -> pd.DataFrame:
    """A row for each project of some `works`, or of all. `assets` and `streets` are lists.

    It has the utility's own `code` and `estimate` if any project does.
    """
    discounts = {year.year: year.discount for year in history.years}
    growth_shares = {one.project: one.growth_share for one in history.project_evidence}
    projects = by_project(history.works if works is None else works)
    rows = [
        (
            project,
            own[0].built_year or own[0].year,
            list(dict.fromkeys(work.asset for work in own)),
            list(dict.fromkeys(work.street for work in own if work.street)),
            sum(work.length_m for work in own),
            cost := sum(work.cost for work in own),
            own[0].project_name,
            cost * discounts.get(own[0].year, np.nan),
            growth_shares.get(project),
        )
        for project, own in projects.items()
    ]
    frame = pd.DataFrame(rows, columns=PROJECT_COLUMNS).astype({"growth_share": float})
    if any(own[0].project_code for own in projects.values()):
        frame["code"] = [own[0].project_code for own in projects.values()]
    estimates = [[work.estimate for work in own] for own in projects.values()]
    if any(one is not None for own in estimates for one in own):
        frame["estimate"] = [pd.Series(own, dtype=float).sum(min_count=1) for own in estimates]
    return frame


def projects_for_reading(projects: pd.DataFrame) -> pd.DataFrame:
    """With its lists as text. It is empty if its projects are not the utility's and say nothing."""
    is_plain = len(projects) < 2 or (projects["assets"].map(len) == 1).all()
    if is_plain and "code" not in projects:
        return projects.iloc[:0]
    shown = projects.assign(
        assets=projects["assets"].map(listed),
        streets=[listed(streets, _MOST_STREETS_NAMED) for streets in projects["streets"]],
    )
    columns = ["project", "code", "name", "year", "assets", "streets", "length_m", "cost"]
    shown = shown.reindex(columns=[*columns, "estimate", "growth_share"])
    optional = ("code", "streets", "estimate", "growth_share")
    return shown.drop(columns=[name for name in optional if not has_values(shown[name])])


def money_frame(history: History) -> pd.DataFrame:
    """Each year's works as a programme states them. It is empty unless the run is a master plan."""
    if not history.project_evidence:
        return pd.DataFrame(columns=_MONEY_COLUMNS)
    growth_shares = {one.project: one.growth_share or 0.0 for one in history.project_evidence}
    rows = []
    for built in history.built:
        work = built.work
        for_growth = work.cost * growth_shares.get(work.project or 0, 0.0)
        charges = (work.bare_cost, work.markups or 0.0, work.escalation or 0.0, work.cost)
        rows.append((work.year, *charges, built.present_value, for_growth, work.cost - for_growth))
    money = pd.DataFrame(rows, columns=_MONEY_COLUMNS).groupby("year", as_index=False).sum()
    return money[money["spending"] > 0]


def lacking(checked: ev.HydrantsChecked) -> Bools:
    """Which hydrants lack their flow. One that gets no water has no spare pressure at all."""
    return ~(checked.series["spare"] >= -TOLERANCE)


def fire_flows_frame(history: History) -> pd.DataFrame:
    """Each hydrant's available flow in the first and last years, as the view `fire_flows` has."""
    rows = []
    for year, checked in by_year(history.hydrants).items():
        if "available" in checked.series:
            nodes = history.network.nodes
            columns = (
                checked.series[key] for key in ("node", "required", "available", "limited_by")
            )
            rows += [
                (
                    year,
                    nodes[int(node)],
                    needs,
                    has,
                    None if limit == NO_NODE else nodes[int(limit)],
                )
                for node, needs, has, limit in zip(*columns, strict=True)
            ]
    return pd.DataFrame(rows, columns=FIRE_FLOW_COLUMNS)


def hydrants_for_reading(fire_flows: pd.DataFrame) -> pd.DataFrame:
    """A row for each hydrant of the last year, those with the least of their need first."""
    if fire_flows.empty:
        return fire_flows
    first, last = (
        fire_flows[fire_flows["year"] == fire_flows["year"].agg(end)] for end in ("min", "max")
    )
    hydrants = last.iloc[np.argsort(last["available_lps"] / last["required_lps"], kind="stable")]
    hydrants = hydrants.drop(columns="year").rename(columns={"node": "hydrant"})
    if fire_flows["year"].nunique() == 1:
        return hydrants
    at_first = hydrants["hydrant"].map(first.set_index("node")["available_lps"])
    hydrants.insert(2, "available_at_first_lps", at_first)
    return hydrants.rename(columns={"available_lps": "available_at_last_lps"})


def zones_frame(history: History) -> pd.DataFrame:
    """Each pressure zone in each year, as the view `zones` has."""
    rows = [
        {"year": year} | dict(zone)
        for year, assessed in by_year(history.zones).items()
        for zone in assessed.zones
    ]
    zones = pd.DataFrame(rows, columns=["year", *ev.ZoneRecord.model_fields])
    return zones.astype(dict.fromkeys(zones.columns.drop(["year", "zone"]), float))


def zones_for_reading(zones: pd.DataFrame) -> pd.DataFrame:
    """The first and last years, and those in which a zone gets other tanks or pumps."""
    if zones.empty:
        return zones
    changes = zones.groupby("zone")[["storage_m3", "firm_lps"]].diff().abs().sum(axis=1) > 0
    is_at_end = zones["year"].isin([zones["year"].min(), zones["year"].max()])
    return zones[changes | is_at_end].dropna(axis=1, how="all")


def backlog_frame(history: History) -> pd.DataFrame:
    """The works that the last year still lacks, the dearest first."""
    works = history.backlogs[-1].works if history.backlogs else []
    backlog = works_frame(sorted(works, key=lambda work: -work.cost))
    return backlog[["asset", "action", "item", "diameter_mm", "length_m", "cost", "street"]]


def budgets_frame(history: History) -> pd.DataFrame:
    """Service against budget, as the view `budgets` has."""
    points = history.budgets[-1].points if history.budgets else []
    budgets = pd.DataFrame(map(dict, points), columns=list(ev.BudgetPoint.model_fields))
    return budgets.astype({"hydrant_years": "Int64", "holds_from": "Int64"})


def budgets_for_reading(budgets: pd.DataFrame) -> pd.DataFrame:
    """Without the columns that say nothing."""
    shown = budgets.drop(columns="factor").rename(columns={"total": "present_value"})
    return shown.astype({"hydrant_years": float}).dropna(axis=1, how="all")
