"""The views of a sweep's futures, and of plans that were made for other futures or models."""

from pipeledger.store.terms import ChangeReason
from pipeledger.store.view_sql import (
    BOOL,
    INT,
    REAL,
    RUN,
    TEXT,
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
        json_column("failing_limit", TEXT, "the first that the fixed plan misses", "failure.limit"),
        json_column("failing_at", TEXT, "the worst place in that miss", "failure.places[0]"),
        json_column("lost_m3", REAL, "by leaks, in all the years"),
        json_column("delivered", REAL, "share of all the years' demand"),
        json_column("hours_served", REAL, "mean share of the time for which a customer has water"),
    ),
)

FUTURE_WORKS = View(
    "future_works",
    "the works of the plan made for each future",
    list_entries("FutureTried", "works"),
    (RUN, json_column("future", INT, "from 0"), *work_columns("entry"), *asset_columns("entry")),
)

SAFETY = View(
    "safety",
    "a plan made with `--across` or `--reliability`, beside the ordinary plan",
    events_of("SafetyAssessed"),
    (
        RUN,
        json_column("reliability", REAL, "as asked"),
        json_column("tested", INT, "futures that the search never saw", "sample.tested"),
        json_column("held", INT, "in how many of them the plan holds", "sample.held"),
        json_column("least", REAL, "the true share, at 95 % confidence", "sample.least"),
        json_column("most", REAL, "the same", "sample.most"),
        json_column("mean_total", REAL, "present value in those futures", "sample.mean_total"),
        json_column("ordinary_total", REAL, "of the ordinary plan, in the study's own future"),
    ),
)

TRIGGERS = View(
    "triggers",
    "each work of an adaptive plan that waits for a trigger",
    list_entries("TriggerSet", "works"),
    (
        RUN,
        json_column("trigger", INT, "from 1, in the order in which they can fire"),
        *work_columns("entry")[1:],
        *asset_columns("entry"),
        json_column("measure", TEXT, "peak demand, pressure or year"),
        json_column("node", TEXT, "where the pressure is read"),
        json_column("threshold", REAL, "L/s or m, with nothing else on order", "thresholds[0]"),
        json_column("by_year", INT, "in which it fires at the latest"),
        json_column("share", REAL, "of the tested futures in which it fires", "ordering.share"),
        json_column("earliest", INT, "year of ordering: 5th percentile", "ordering.earliest"),
        json_column("likeliest", INT, "median", "ordering.likeliest"),
        json_column("latest", INT, "95th percentile", "ordering.latest"),
        json_column("ordered", INT, "in the run's own future; null if never"),
    ),
)

CHANGES = View(
    "changes",
    "each asset whose works a rebase has changed",
    events_of("WorksChanged"),
    (
        RUN,
        json_column("asset", TEXT, "ID"),
        json_column("was_year", INT, "of its first work before", "was[0].year"),
        json_column("was_item", TEXT, "of that work", "was[0].item"),
        json_column("year", INT, "of its first work now", "now[0].year"),
        json_column("item", TEXT, "of that work", "now[0].item"),
        json_column("reason", TEXT, ", ".join(ChangeReason)),
        json_column("saving", REAL, "over the works as they were, if those still hold"),
    ),
)
