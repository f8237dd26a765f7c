"""The views of a sweep's futures."""

from pipeledger.store.view_sql import (
    BOOL,
    INT,
    REAL,
    RUN,
    View,
    events_of,
    json_column,
    list_entries,
)
from pipeledger.store.work_views import asset_columns, work_columns

FUTURES = View(
    "futures",
    "each future of a sweep, and the fixed plan's present values in it",
    events_of("FutureTried"),
    (
        RUN,
        json_column("future", INT, "from 0"),
        json_column("growth", REAL, "of demand"),
        json_column("ageing", REAL, "multiple of the ageing rates"),
        json_column("tariff", REAL, "escalation"),
        json_column("interest", REAL, "rate"),
        json_column("capital", REAL, "works"),
        json_column("energy", REAL, "pumping"),
        json_column("burst_cost", REAL, "repairs"),
        json_column("total", REAL, "all costs"),
        json_column("bursts", INT, "drawn over the horizon"),
        json_column("outage_hours", REAL, "that bursts waited for and spent in repair"),
        json_column("first_failure", INT, "year; null if the plan holds"),
        json_column("replanned_total", REAL, "of a plan made for this future"),
        json_column("replanned_feasible", BOOL, "whether that plan holds"),
    ),
)

FUTURE_WORKS = View(
    "future_works",
    "the works of the plan made for each future",
    list_entries("FutureTried", "works"),
    (RUN, json_column("future", INT, "from 0"), *work_columns("entry"), *asset_columns("entry")),
)
