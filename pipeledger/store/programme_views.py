"""The views of a master plan."""

from pipeledger.store.network_views import NODE_IDS
from pipeledger.store.view_sql import (
    INT,
    REAL,
    RUN,
    TEXT,
    YEAR,
    View,
    entry_column,
    json_column,
    list_entries,
    plain_column,
    series_column,
    series_positions,
)
from pipeledger.store.work_views import asset_columns, work_columns

_CHECKED = series_positions(
    "HydrantsChecked", ("node", "required", "spare", "available", "limited_by")
)
_HYDRANTS = f"""(
    SELECT checked.* EXCLUDE (node, limited_by), own.node, limiting.node AS limited_by
    FROM {_CHECKED} AS checked
    JOIN {NODE_IDS} AS own ON own.run = checked.run AND own.position = checked.node
    LEFT JOIN {NODE_IDS} AS limiting
        ON limiting.run = checked.run AND limiting.position = checked.limited_by
    ORDER BY checked.run, year, checked.position
)"""
_HYDRANT = plain_column("node", TEXT, "the hydrant's junction")
_REQUIRED = series_column("required_lps", "its fire flow", "required")

FIRE_FLOWS = View(
    "fire_flows",
    "each hydrant's available flow, in the first and last years",
    f"(SELECT * FROM {_HYDRANTS} WHERE available IS NOT NULL)",
    (
        RUN,
        YEAR,
        _HYDRANT,
        _REQUIRED,
        series_column("available_lps", "the most that it gives at the residual", "available"),
        plain_column(
            "limited_by", TEXT, "the node that is then down to the residual; null at fire.max_flow"
        ),
    ),
)

HYDRANTS = View(
    "hydrants",
    "each hydrant at its fire flow, in every year",
    _HYDRANTS,
    (
        RUN,
        YEAR,
        _HYDRANT,
        _REQUIRED,
        series_column("margin", "m above the residual, where least; null with no water", "spare"),
    ),
)

ZONES = View(
    "zones",
    "each pressure zone's storage and firm pumping, in each year's maximum day",
    list_entries("ZonesAssessed", "zones"),
    (
        RUN,
        YEAR,
        entry_column("zone", TEXT, "its first tank or reservoir, or else what feeds it"),
        entry_column("demand_lps", REAL, "of its own customers, as the day's mean"),
        entry_column("storage_m3", REAL, "between its tanks' least and greatest levels"),
        entry_column("storage_needed_m3", REAL, "null if others store for it, or none is asked"),
        entry_column("firm_lps", REAL, "of its pumps with the largest out; null if fed by gravity"),
        entry_column("firm_needed_lps", REAL, "its demand, and what it passes on"),
    ),
)

BACKLOG = View(
    "backlog",
    "the works that a plan short of means still lacks in its last year, at that year's prices",
    list_entries("BacklogFound", "works"),
    (
        RUN,
        *work_columns("entry")[1:],
        *asset_columns("entry"),
        entry_column("street", TEXT, "from the table of pipes"),
        json_column("clears_in", INT, "when the whole backlog is paid for; null if it never is"),
    ),
)

BUDGETS = View(
    "budgets",
    "service against budget, from a quick plan for each but the run's own",
    list_entries("BudgetsCompared", "points"),
    (
        RUN,
        entry_column("factor", REAL, "on the study's budgets"),
        entry_column("budget", REAL, "of the last year"),
        entry_column("total", REAL, "present value"),
        entry_column("service", REAL, "the weighted measures, as a mean over the years"),
        entry_column("final_service", REAL, "in the last year"),
        entry_column("hydrant_years", INT, "hydrants that lack their flow, summed over the years"),
        entry_column("holds_from", INT, "the year from which every limit is met"),
    ),
)
