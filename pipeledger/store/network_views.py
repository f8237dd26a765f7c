"""The SQL views of the network and its hydraulics, which are read from events' series."""

from pipeledger.store.view_sql import (
    BOOL,
    INT,
    REAL,
    RUN,
    TEXT,
    YEAR,
    View,
    plain_column,
    series_column,
    series_positions,
)

_CONDITION = plain_column("condition", TEXT, "name")
_TIME = plain_column("time", INT, "seconds into the file's run")
_HOUR = plain_column("hour", REAL, "the same, in hours", "time / 3600")

# Series hold no IDs. A position in one is a position in the lists of the run's `NetworkRecorded`.
_RECORDED_NODES = series_positions(
    "NetworkRecorded", ("elevation", "x", "y"), lists=("nodes", "node_kinds")
)
_RECORDED_LINKS = series_positions(
    "NetworkRecorded",
    ("length", "start", "end", "diameter", "roughness"),
    lists=("links", "link_kinds", "roles"),
)
NODE_IDS = f"(SELECT run, position, nodes AS node, elevation FROM {_RECORDED_NODES})"
LINK_IDS = f"(SELECT run, position, links AS link FROM {_RECORDED_LINKS})"
_SOLVED_NODES = series_positions(
    "StateSolved",
    ("pressure", "min_pressure", "demand", "lowest_pressure"),
    fields=("condition", "time"),
)
_SOLVED_LINKS = series_positions(
    "StateSolved",
    ("flow", "velocity", "headloss", "diameter", "twin", "roughness"),
    fields=("condition", "time"),
)

NODE_STATES = View(
    "node_states",
    "each node in each year and condition; of a run, the step with the least margin, and of a "
    "condition that stands for many, the worst case and those that fail",
    f"{_SOLVED_NODES} JOIN {NODE_IDS} USING (run, position)",
    (
        RUN,
        YEAR,
        _CONDITION,
        plain_column("node", TEXT, "ID"),
        series_column("pressure", "m; null if cut off"),
        plain_column("head", REAL, "m", "round(nullif(pressure, 'NaN'::DOUBLE) + elevation, 5)"),
        series_column("min_pressure", "m; null if not checked"),
        plain_column(
            "margin",
            REAL,
            "m above min_pressure",
            "round(nullif(pressure - min_pressure, 'NaN'::DOUBLE), 5)",
        ),
        series_column("demand_lps", "asked for", "demand"),
        _TIME,
        series_column("lowest_pressure", "m, at any step of a run; null for a snapshot"),
    ),
)

PIPE_STATES = View(
    "pipe_states",
    "each link in each year and condition",
    f"{_SOLVED_LINKS} JOIN {LINK_IDS} USING (run, position)",
    (
        RUN,
        YEAR,
        _CONDITION,
        plain_column("pipe", TEXT, "ID", "link"),
        series_column("flow_lps", "from start to end, with any parallel main", "flow"),
        series_column("velocity", "m/s, the highest along it"),
        series_column("headloss", "m"),
        series_column("diameter_mm", "the narrowest section", "diameter"),
        series_column("parallel_mm", "of a parallel main", "twin"),
        series_column("roughness", "C, or mm under Darcy-Weisbach"),
        _TIME,
    ),
)

NODES = View(
    "nodes",
    "the network's nodes",
    _RECORDED_NODES,
    (
        RUN,
        plain_column("node", TEXT, "ID", "nodes"),
        plain_column("kind", TEXT, "junction, reservoir or tank", "node_kinds"),
        series_column("elevation", "m"),
        series_column("x", "as in the file"),
        series_column("y", "as in the file"),
    ),
)

_FROM_NODES = f"(SELECT run, position AS start, node AS from_node FROM {NODE_IDS})"
_TO_NODES = f'(SELECT run, position AS "end", node AS to_node FROM {NODE_IDS})'
PIPES = View(
    "pipes",
    "the network's links before any work",
    f'{_RECORDED_LINKS} JOIN {_FROM_NODES} USING (run, start) JOIN {_TO_NODES} USING (run, "end")',
    (
        RUN,
        plain_column("pipe", TEXT, "ID", "links"),
        plain_column("kind", TEXT, "pipe, pump or valve", "link_kinds"),
        plain_column("role", TEXT, "new, existing or fixed", "roles"),
        plain_column("from_node", TEXT, "ID"),
        plain_column("to_node", TEXT, "ID"),
        series_column("length_m", "m", "length"),
        series_column("diameter_mm", "inside", "diameter"),
        series_column("roughness", "as in the file"),
    ),
)


def _or_added(column: str, of_added: str, position: str, cast: str = TEXT) -> str:
    """SQL for a value of the network's own, or else of equipment, which has a negative position."""
    path = f"'$[' || CAST(greatest(-1 - {position}, 0) AS INTEGER) || ']'"
    return f"coalesce({column}, CAST(json_extract_string({of_added}, {path}) AS {cast}))"


_FLOOR = _or_added("elevation", "floors", "node", REAL)
_TRACED_TANKS = series_positions(
    "TanksTraced",
    ("time", "node", "level", "share", "inflow"),
    fields=("condition", "added", "floors"),
)
_TANK_IDS = f"(SELECT run, position AS node, node AS tank, elevation FROM {NODE_IDS})"
TANK_STATES = View(
    "tank_states",
    "each tank at each step of each year's runs; of a condition that stands for many, the worst",
    f"{_TRACED_TANKS} LEFT JOIN {_TANK_IDS} USING (run, node)",
    (
        RUN,
        YEAR,
        _CONDITION,
        _TIME,
        _HOUR,
        plain_column("tank", TEXT, "ID", _or_added("tank", "added", "node")),
        series_column("level", "m above its floor"),
        plain_column("head", REAL, "m", f"round(level + {_FLOOR}, 4)"),
        series_column("share", "of its working depth: 0 is dry, and 1 full"),
        series_column("inflow_lps", "negative while it drains", "inflow"),
    ),
)

_TRACED_PUMPS = series_positions(
    "PumpsTraced",
    ("time", "seconds", "link", "flow", "lift", "power"),
    fields=("condition", "added"),
)
_PUMP_IDS = f"(SELECT run, position AS link, link AS pump FROM {LINK_IDS})"
PUMP_STATES = View(
    "pump_states",
    "each pump at each step of the same runs",
    f"{_TRACED_PUMPS} LEFT JOIN {_PUMP_IDS} USING (run, link)",
    (
        RUN,
        YEAR,
        _CONDITION,
        _TIME,
        _HOUR,
        plain_column("pump", TEXT, "ID", _or_added("pump", "added", "link")),
        plain_column("hours", REAL, "for which the step lasts", "seconds / 3600"),
        plain_column("running", BOOL, "it delivers water", "flow > 0"),
        series_column("flow_lps", "delivered", "flow"),
        series_column("lift", "m; null while it stands"),
        series_column("power_kw", "drawn", "power"),
    ),
)

_CRITICAL = series_positions("CriticalityFound", ("segment", "cut_off", "breaks"))
CRITICALITY = View(
    "criticality",
    "what a break of each pipe cuts off, in the first year that has breaks and with no works; for "
    "a study with records, isolation valves or a cost of outages",
    f"{_CRITICAL} JOIN {LINK_IDS} USING (run, position) WHERE NOT isnan(segment)",
    (
        RUN,
        YEAR,
        plain_column("pipe", TEXT, "ID", "link"),
        plain_column("segment", INT, "pipes that are shut together have the same"),
        series_column("cut_off_lps", "mean demand that gets no water during its repair", "cut_off"),
        series_column("expected", "breaks in that year", "breaks"),
    ),
)
