"""What the web page and the report draw, as plain data.

Its numbers are metric. The scripts convert them by the `shown_in` of a run or a comparison.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from pipeledger.arrays import Floats
from pipeledger.errors import UnknownName, suggestion
from pipeledger.measures import METRES_PER_KM, Unit, UnitSystem
from pipeledger.reports.exports.forecast_files import forecast_section
from pipeledger.reports.pages.days import timetabled_days
from pipeledger.reports.pages.tabulating import page_tables
from pipeledger.reports.pages.timelines import timeline_view
from pipeledger.reports.tables import frames, programme, water
from pipeledger.reports.tables.calibrations import doubt_tables
from pipeledger.reports.tables.forecasts import SHORTEST_JOB_M
from pipeledger.reports.tables.fronts import against, front_frame, shown_measure
from pipeledger.reports.tables.results import Comparison, result_fields
from pipeledger.reports.tables.spread import sweep_fields
from pipeledger.reports.why.projects import project_sheets
from pipeledger.reports.wording.gist import answers_of, gist_of
from pipeledger.reports.wording.labels import labelled
from pipeledger.reports.wording.shown_units import assumptions_in, setting_in
from pipeledger.scenarios.quantities import SECONDS_PER_HOUR
from pipeledger.store.events import (
    CasesFailed,
    NetworkRecorded,
    PumpsTraced,
    StateSolved,
    TanksTraced,
    YearAssessed,
)
from pipeledger.store.history import History

# What even a run that has not finished can tell of itself.
_STARTED_FIELDS = (
    "kind",
    "method",
    "scenario",
    "currency",
    "study",
    "parent",
    "fork_year",
    "fork_step",
    "start_year",
)
# The series of a state that a map gets, each with the decimals that it keeps.
_MAPPED_DECIMALS = {
    "pressure": 2,
    "min_pressure": 2,
    "velocity": 2,
    "diameter": 2,
    "twin": 2,
    "roughness": 4,
}

_FORECAST_FIELDS = (
    *("run", "study", "currency", "head", "findings", "warnings", "notices"),
    *("worst", "mains", "materials", "drawn"),
)
_RATE_DECIMALS = 4
_FLOW_DECIMALS = 2
_HOUR_DECIMALS = 1
_DAY_HOURS = 24

_SOURCE_KINDS = ("reservoir", "tank", "supply")
_LEAST_LINK_LENGTH_M = 1e-3  # pumps and valves have no length, but a route must count them


def run_view(history: History) -> dict[str, Any]:
    """A run's result, works, years, steps and assumptions, as far as it has come."""
    started = history.started
    assumptions = frames.assumptions_of(history)
    view = {name: getattr(started, name) for name in _STARTED_FIELDS}
    if history.finished:
        view |= result_fields(history) | {"answers": answers_of(gist_of(history))}
    else:
        view |= {"notices": started.notices, "years": frames.years_frame(history)}
    view |= {
        "run": history.name,
        "finished": history.finished is not None,
        "last_year": started.start_year + started.years,
        "formula": history.formula,
        "shown_in": units_view(history.units),
        "failures": [],  # the page shows `problems`, which puts them in words
        "overrides": started.eras[-1].overrides,
        "works": _works_as_shown(history),
        "projects": programme.projects_for_reading(programme.projects_frame(history)),
        "project_sheets": [
            {name: getattr(sheet, name) for name in ("project", "title", "facts")}
            | {"assets": list(sheet.works["asset"])}
            for sheet in project_sheets(history)
        ],
        "fire": _fire_view(history),
        "hydrants": programme.hydrants_for_reading(programme.fire_flows_frame(history)),
        "zones": programme.zones_frame(history),
        "money": programme.money_frame(history),
        "backlog": programme.backlog_frame(history),
        "budgets": programme.budgets_frame(history),
        "assumptions": assumptions,
        "shown_assumptions": assumptions_in(assumptions, history.units),
        "labelled_assumptions": labelled(frames.assumptions_for_reading(history), history.units),
        "timeline": timeline_view([history]),
        "time_limit": started.settings.get("time_limit"),
        "hours": _hours_of_runs(history),
        "break_rates": _break_rates(history),
        "quantities": frames.quantities_frame(history.works),
        "steps": frames.steps_frame(history),
        "curve": frames.curve_frame(history),
        "front": front_frame(history),
        "front_measure": shown_measure(against(history))._asdict(),
        "days": timetabled_days(history),
        "max_water_age": assumptions.get("limits.max_water_age"),
        "water_ages": _water_ages(history),
        "water_balance": water.water_for_reading(water.water_balance_frame(history)),
        "losses": _losses(history),
        "hours_of_supply": _hours_of_supply(history),
        "segments": history.segments[-1].rows if history.segments else [],
        "conditions": list(dict.fromkeys(family(state) for state in history.states)),
        "failing_cases": failing_cases(history),
        "sweep": _sweep_summary(history),
    }
    return dict(frames.plain(view))


def forecast_view(history: History) -> dict[str, Any]:
    """A forecast's findings, its mains, and what its charts draw."""
    section = forecast_section(history)
    shown = {name: section[name] for name in _FORECAST_FIELDS}
    assumptions = labelled(frames.assumptions_of(history), history.units)
    view: dict[str, Any] = {"kind": history.started.kind, "shown_in": units_view(history.units)}
    view["shortest_job_m"] = SHORTEST_JOB_M
    return dict(frames.plain(shown | view | {"labelled_assumptions": assumptions}))


def _hours_of_runs(history: History) -> dict[str, int]:
    """For how many whole hours each condition that is a run over time lasts."""
    assumptions = history.started.assumptions
    hours = {
        assumptions.get(key.removesuffix("hours") + "name"): value
        for key, value in assumptions.items()
        if key.startswith("conditions.") and key.endswith(".hours")
    }
    traces: list[TanksTraced | PumpsTraced] = [*history.tanks, *history.pumps]
    hours |= {one.condition: np.ptp(one.series["time"]) / SECONDS_PER_HOUR for one in traces}
    runs = (state for state in history.states if is_over_time(state))
    return {
        name: math.ceil(hours.get(state.condition) or hours.get(family(state)) or _DAY_HOURS)
        for state in runs
        for name in (state.condition, family(state))
    }


def failing_cases(history: History) -> list[str]:
    """Those of conditions that stand for many, in the order in which they first fail."""
    events: list[YearAssessed | CasesFailed] = [*history.years, *history.failed_cases]
    events.sort(key=lambda event: event.year or 0)
    names = dict.fromkeys(failure.condition for event in events for failure in event.failures)
    families = {family(state) for state in history.states}
    return [name for name in names if name and name not in families]


def _fire_view(history: History) -> dict[str, Any] | None:
    """By year, each hydrant's node and flows, and whether it `lacks` its own."""
    years = {
        year: {
            "node": checked.series["node"].astype(int).tolist(),
            "lacks": programme.lacking(checked).astype(int).tolist(),
            **{
                key: _rounded(checked.series[key], _FLOW_DECIMALS)
                for key in ("required", "available")
                if key in checked.series
            },
        }
        for year, checked in programme.by_year(history.hydrants).items()
    }
    return {str(year): hydrants for year, hydrants in years.items()} or None


def _water_ages(history: History) -> dict[str, list[float | None]] | None:
    """By year, the greatest at each customer and tank."""
    years = programme.by_year(history.water_ages).items()
    return {str(year): _rounded(one.series["age"], _HOUR_DECIMALS) for year, one in years} or None


def _losses(history: History) -> dict[str, list[float | None]] | None:
    """By year, each pipe's in L/s a km, if any pipe leaks."""
    followed = water.followed_years(history)
    years = {year: _per_km(history, one.series["lost"]) for year, one in followed.items()}
    if not any((lost > 0).any() for lost in years.values()):
        return None
    return {str(year): _rounded(lost, _RATE_DECIMALS) for year, lost in years.items()}


def _hours_of_supply(history: History) -> dict[str, list[float | None]] | None:
    """By year, each customer's in a day, if any is ever without water."""
    followed = water.followed_years(history)
    years = {year: one.series["hours_served"] for year, one in followed.items()}
    if not any((shares < 1).any() for shares in years.values()):
        return None
    return {str(year): _rounded(_DAY_HOURS * one, _HOUR_DECIMALS) for year, one in years.items()}


def _break_rates(history: History) -> list[float | None] | None:
    """Each link's expected breaks a km and year, with no works."""
    if not history.criticalities:
        return None
    return _rounded(_per_km(history, history.criticalities[-1].series["breaks"]), _RATE_DECIMALS)


def _per_km(history: History, by_link: Floats) -> Floats:
    lengths_km = history.network.series["length"] / METRES_PER_KM
    return by_link / np.where(lengths_km > 0, lengths_km, np.nan)


def comparison_view(comparison: Comparison, histories: Sequence[History]) -> dict[str, Any]:
    """A comparison's fields, with its timeline and the units in which to show it."""
    return comparison.to_dict() | {
        "shown_in": units_view(comparison.shown_in),
        "shown_assumptions": frames.records(comparison.shown_assumptions),
        "labelled_assumptions": frames.records(comparison.labelled_assumptions),
        "timeline": timeline_view(histories),
    }


def units_view(units: UnitSystem) -> dict[str, Any]:
    """A system's `name`, and each quantity's unit as its `symbol` and its metric `size`."""
    quantities = {
        quantity: unit._asdict() for quantity, unit in vars(units).items() if isinstance(unit, Unit)
    }
    return {"name": units.name} | quantities


def _works_as_shown(history: History) -> list[dict[str, Any]]:
    old_diameters_mm = {
        (built.work.asset, built.work.year): built.old_diameter_mm for built in history.built
    }
    return [
        {
            **dict(work.in_true_year()),
            "old_diameter_mm": old_diameters_mm.get((work.asset, work.year)),
            "shown_setting": setting_in(work.action, work.setting, history.units),
        }
        for work in history.works
    ]


def _sweep_summary(history: History) -> dict[str, Any] | None:
    """A sweep's tables, without the long one that has a row for each future."""
    if not history.futures:
        return None
    summary = sweep_fields(history)
    del summary["futures"]
    doubts = page_tables(doubt_tables(summary["in_doubt"], summary["next_tests"]), history.units)
    return summary | {"asked": history.started.settings.get("samples"), "doubts": doubts}


def is_over_time(state: StateSolved) -> bool:
    """Whether it is the tightest step of a run, and no snapshot."""
    return "lowest_pressure" in state.series


def family(state: StateSolved) -> str:
    """The study's name for a state's condition, which all the cases of that condition share."""
    return state.family or state.condition


def _rounded(values: Floats, decimals: int) -> list[float | None]:
    """Numbers for JSON, which has no NaN."""
    return [None if math.isnan(value) else value for value in np.round(values, decimals).tolist()]


def state_view(state: StateSolved) -> dict[str, Any]:
    """A state's values by node and by link, in the order of the run's network."""
    view: dict[str, Any] = {
        "year": state.year,
        "condition": state.condition,
        "source_head": state.source_head,
    }
    for key, decimals in _MAPPED_DECIMALS.items():
        view[key] = _rounded(state.series[key], decimals)
    return view


def chosen_state(states: list[StateSolved], condition: str | None) -> StateSolved | None:
    """The first state of a condition, or else the first of all, or None if there are none."""
    for state in states:
        if condition in (family(state), state.condition):
            return state
    return states[0] if states else None


def node_view(
    history: History, node: str, year: int | None, condition: str | None
) -> dict[str, Any]:
    """A node's pressure over the years, and the profile of its route to each source."""
    network = history.network
    if node not in network.nodes:
        raise UnknownName(
            f"Run '{history.name}' has no node '{node}'.{suggestion(node, network.nodes)}"
        )
    position = network.nodes.index(node)
    worst_states: dict[tuple[int | None, str], StateSolved] = {}
    for state in history.states:
        worst_states.setdefault((state.year, family(state)), state)
    pressures = [
        {
            "year": state.year,
            "condition": family(state),
            "pressure": state.series["pressure"][position],
            "min_pressure": state.series["min_pressure"][position],
        }
        for state in worst_states.values()
    ]
    shown_state = chosen_state(frames.states_in(history, year), condition)
    view = {
        "node": node,
        "kind": network.node_kinds[position],
        "elevation": network.series["elevation"][position],
        "pressures": pressures,
        "routes": _routes_to(position, network, shown_state) if shown_state else [],
    }
    return dict(frames.plain(view))


def _routes_to(node: int, network: NetworkRecorded, state: StateSolved) -> list[dict[str, Any]]:
    """The shortest open route to a node from each source that reaches it, the nearest first."""
    starts = network.series["start"].astype(int)
    ends = network.series["end"].astype(int)
    lengths = np.maximum(network.series["length"], _LEAST_LINK_LENGTH_M)

    # The longest come first, so that of the links between two nodes the shortest is kept.
    open_links = np.flatnonzero(~np.isnan(state.series["headloss"]))
    longest_first = open_links[np.argsort(-lengths[open_links])]
    link_between = {
        frozenset((int(starts[link]), int(ends[link]))): int(link) for link in longest_first
    }
    links = np.array(list(link_between.values()), dtype=int)
    node_count = len(network.nodes)
    graph = coo_array((lengths[links], (starts[links], ends[links])), (node_count, node_count))
    distances, next_nodes = dijkstra(graph, directed=False, indices=node, return_predecessors=True)

    sources = [
        source
        for source, kind in enumerate(network.node_kinds)
        if kind in _SOURCE_KINDS and 0 < distances[source] < np.inf
    ]
    routes = []
    for source in sorted(sources, key=lambda source: distances[source]):
        path = [source]
        while path[-1] != node:
            path.append(int(next_nodes[path[-1]]))
        route = {
            "source": network.nodes[source],
            "nodes": [network.nodes[i] for i in path],
            "links": [link_between[frozenset(pair)] for pair in pairwise(path)],
            "distance": distances[source] - distances[path],
        }
        routes.append(route | _levels_along(path, network, state))
    return routes


def _levels_along(path: list[int], network: NetworkRecorded, state: StateSolved) -> dict[str, Any]:
    """The ground, the hydraulic grade and the least head allowed at each node, in metres."""
    elevations = network.series["elevation"][path]
    # A reservoir's elevation is its water level, which is no ground.
    is_reservoir = [network.node_kinds[i] == "reservoir" for i in path]
    return {
        "ground": np.where(is_reservoir, np.nan, elevations),
        "head": elevations + state.series["pressure"][path],
        "required": elevations + state.series["min_pressure"][path],
    }
