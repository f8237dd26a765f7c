"""The SQL views of where the water goes."""

from pipeledger.store.network_views import LINK_IDS, NODE_IDS
from pipeledger.store.view_sql import (
    REAL,
    RUN,
    TEXT,
    YEAR,
    View,
    entry_column,
    list_entries,
    plain_column,
    series_column,
    series_positions,
)

WATER_BALANCE = View(
    "water_balance",
    "the whole network and each zone in each year, as if its ordinary run repeated all year",
    list_entries("WaterBalanced", "zones"),
    (
        RUN,
        YEAR,
        entry_column("zone", TEXT, "null for the whole network; empty for the nodes in no zone"),
        entry_column("wanted_m3", REAL, "the demand"),
        entry_column("supplied_m3", REAL, "what comes in, less what tanks gain"),
        entry_column("delivered_m3", REAL, "to customers"),
        entry_column("lost_m3", REAL, "by leaks"),
        entry_column("hours_served", REAL, "share of the customers' time with any pressure"),
        entry_column("leakage_index", REAL, "losses over the unavoidable ones; needs connections"),
    ),
)

PIPE_LOSSES = View(
    "pipe_losses",
    "each pipe in each year, where pipes leak or demand is pressure-driven",
    f"{series_positions('WaterBalanced', ('lost',))} JOIN {LINK_IDS} USING (run, position) "
    "WHERE NOT isnan(lost)",
    (
        RUN,
        YEAR,
        plain_column("pipe", TEXT, "ID", "link"),
        series_column("lost_lps", "the mean through the ordinary run", "lost"),
    ),
)

NODE_SUPPLY = View(
    "node_supply",
    "each customer in each year, where pipes leak or demand is pressure-driven",
    f"{series_positions('WaterBalanced', ('hours_served', 'delivered'))} "
    f"JOIN {NODE_IDS} USING (run, position) WHERE NOT isnan(hours_served)",
    (
        RUN,
        YEAR,
        plain_column("node", TEXT, "ID"),
        series_column("hours_served", "share of the time with any pressure"),
        series_column("delivered", "share of its demand"),
    ),
)
