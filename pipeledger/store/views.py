"""The SQL views. Each column is declared once, with its type, its source and its meaning.

docs/reference/views.md is generated from these declarations. Programs read `SELECT *` by position,
so a new column goes at the end of its view.
"""

from pipeledger.store.calibration_views import CALIBRATION_VIEWS
from pipeledger.store.forecast_views import AGEING_RATES, BREAK_RATES, BREAK_TERMS, MAINS
from pipeledger.store.network_views import (
    CRITICALITY,
    NODE_STATES,
    NODES,
    PIPE_STATES,
    PIPES,
    PUMP_STATES,
    TANK_STATES,
)
from pipeledger.store.operation_views import LEEWAY, TIMETABLES, WATER_AGES
from pipeledger.store.programme_views import BACKLOG, BUDGETS, FIRE_FLOWS, HYDRANTS, ZONES
from pipeledger.store.record.views import ROWS_OF_VIEW
from pipeledger.store.supply_views import NODE_SUPPLY, PIPE_LOSSES, WATER_BALANCE
from pipeledger.store.sweep_views import CHANGES, FUTURE_WORKS, FUTURES, SAFETY, TRIGGERS
from pipeledger.store.terms import StepKind
from pipeledger.store.view_sql import (
    BIGINT,
    BOOL,
    INT,
    REAL,
    RUN,
    TEXT,
    TIMESTAMP,
    YEAR,
    Column,
    View,
    current_payload,
    entry_column,
    events_of,
    json_column,
    list_entries,
    plain_column,
)
from pipeledger.store.work_views import (
    EVIDENCE,
    PROJECTS,
    WORKS,
)


def _ending_column(name: str, sql_type: str, meaning: str) -> Column:
    """A column of `runs` that comes from `RunFinished`, and is null until the run has finished."""
    result = "if((payload->>'kind') = 'calibrate', NULL, result)"
    return json_column(name, sql_type, meaning, of=result)


_CAPITAL_PLUS_ENERGY = "(payload->>'capital')::DOUBLE + (payload->>'energy')::DOUBLE"

# A run's own start and ending are read from `_stored`, since a branch also inherits its parent's.
# They are picked out in one pass, as opening the files is most of what listing many runs takes.
_OUTLINE = """WITH _outline AS MATERIALIZED (
    SELECT run, type, version, time, author, payload, hash, NULL AS series FROM _stored
    WHERE type IN ('RunStarted', 'RunFinished', 'RulesCosted')
)"""
_STARTS = f"(SELECT run, time, author, payload FROM {events_of('RunStarted', '_outline')})"
_ENDINGS = (
    "(SELECT run, time AS ended, hash, payload AS result "
    f"FROM {events_of('RunFinished', '_outline')})"
)
_RULE_COSTS = (
    "(SELECT run, payload->>'saving' AS cost_of_practice "
    f"FROM {events_of('RulesCosted', '_outline')})"
)
_RUNS = View(
    "runs",
    "one row for each run; costs are present values",
    f"({_OUTLINE} SELECT * FROM {_STARTS} JOIN _status USING (run) "
    f"LEFT JOIN {_ENDINGS} USING (run) LEFT JOIN {_RULE_COSTS} USING (run) CROSS JOIN _standing)",
    (
        RUN,
        json_column(
            "kind", TEXT, "the command that made it, such as design, plan, branch or sweep"
        ),
        json_column("method", TEXT, "the method or policy"),
        json_column("scenario", TEXT, "null for the study itself"),
        plain_column(
            "status",
            TEXT,
            "finished, running or interrupted",
            "if(ended IS NULL, unfinished_status, 'finished')",
        ),
        _ending_column("feasible", BOOL, "every limit is met; null in a calibration, as costs are"),
        _ending_column("capital", REAL, "works"),
        _ending_column("energy", REAL, "pumping"),
        _ending_column("bursts", REAL, "repairs"),
        _ending_column("residual", REAL, "value left at the end"),
        _ending_column("total", REAL, "capital + energy + bursts − residual + any `other_costs`"),
        json_column("currency", TEXT, "as the study names it"),
        plain_column("parent", TEXT, "the run that it branches from or replays"),
        json_column("fork_seq", BIGINT, "the last event that it inherits"),
        json_column("fork_step", INT, "if it branches at a step"),
        json_column("fork_year", INT, "if it branches at a year"),
        json_column("study", TEXT, "file name"),
        json_column("seed", BIGINT, "of the random numbers", "settings.seed"),
        _ending_column("proven_optimal", BOOL, "no cheaper result exists"),
        plain_column("started", TIMESTAMP, "UTC", "time"),
        plain_column("ended", TIMESTAMP, "UTC"),
        plain_column("author", TEXT, "who ran it"),
        plain_column("head", TEXT, "hash of its last event", "hash"),
        json_column("rules", INT, "version of the solving and costing rules at its own start"),
        plain_column("cost_of_practice", REAL, "what a quick plan saves with no rules of practice"),
        plain_column("of_record", BOOL, "it is the programme of record", "run_id = id_of_record"),
        plain_column("archived", BOOL, "it is hidden from lists", "run_id IN archived_ids"),
    ),
)

_EVENTS = View(
    "events",
    "every event, inherited ones included",
    "_history",
    (
        RUN,
        plain_column("seq", BIGINT, "position in the run, from 1"),
        plain_column("type", TEXT, "such as StepTaken"),
        plain_column(
            "version",
            INT,
            "of the type's schema that `payload` follows",
            "greatest(version, _current_version(type))",
        ),
        plain_column("time", TIMESTAMP, "UTC"),
        plain_column("author", TEXT, "who ran it"),
        YEAR,
        plain_column(
            "payload",
            "JSON",
            "the event's fields, upgraded if it is of an older version",
            current_payload("type"),
        ),
        plain_column("origin", TEXT, "the run that wrote it"),
        plain_column("previous", TEXT, "hash of the event before"),
        plain_column("hash", TEXT, "SHA-256"),
        plain_column("stored_version", INT, "as written, which `hash` covers", "version"),
        plain_column("stored_payload", TEXT, "as written, which `hash` covers", "payload"),
    ),
)

_STEPS = View(
    "steps",
    "every accepted step of the optimisation",
    events_of("StepTaken"),
    (
        RUN,
        json_column("step", INT, "from 1"),
        plain_column("seq", BIGINT, "its event"),
        plain_column("year", INT, "in which the critical node was assessed"),
        json_column("method", TEXT, "that took it"),
        json_column("kind", TEXT, "such as upsize, trim, defer or improve"),
        json_column("pipe", TEXT, "the first pipe changed", "changed[0]"),
        plain_column(
            "pipes",
            "VARCHAR[]",
            "all pipes changed",
            "json_extract_string(payload, '$.changed[*]')",
        ),
        json_column("action", TEXT, "of the first new work", "works[0].action"),
        json_column("item", TEXT, "of the first new work", "works[0].item"),
        json_column("node", TEXT, "the critical node"),
        json_column("condition", TEXT, "the critical condition"),
        json_column("pressure_before", REAL, "m, at that node"),
        json_column("pressure_after", REAL, "m"),
        json_column("shortfall", REAL, "m, summed over all limits after the step"),
        json_column("cost", REAL, "what the step adds to capital"),
        json_column("gain", REAL, "m gained on the step's target"),
        json_column("gradient", REAL, "cost per metre gained"),
        json_column("head", REAL, "m, of the source"),
        json_column("lift", REAL, "m, of a pumped source"),
        json_column("capital", REAL, "present value after the step"),
        json_column("energy", REAL, "present value after the step"),
        plain_column("total", REAL, "capital + energy", _CAPITAL_PLUS_ENERGY),
        json_column("note", TEXT, "in words"),
    ),
)

# A run may trace several curves, and only the last one counts.
_LAST_CURVE = f"""(
    SELECT * FROM {events_of("StepTaken")}
    WHERE (payload->>'kind') IN ('{StepKind.CURVE_START}', '{StepKind.CURVE}')
    QUALIFY seq >= max(if((payload->>'kind') = '{StepKind.CURVE_START}', seq, 0))
        OVER (PARTITION BY run)
)"""
_CURVE = View(
    "curve",
    "cost against head: `granados` by the source's head, `plumbing` by the worst head loss",
    _LAST_CURVE,
    (
        RUN,
        json_column("step", INT, "whose design this point is"),
        json_column("head", REAL, "m"),
        json_column("lift", REAL, "m, of a pumped source"),
        json_column("investment", REAL, "present value", "capital"),
        json_column("energy", REAL, "present value"),
        plain_column("total", REAL, "investment + energy", _CAPITAL_PLUS_ENERGY),
        json_column("gradient", REAL, "cost per metre of head saved, on the way here"),
    ),
)

_CANDIDATES = View(
    "candidates",
    "the changes weighed at each step, best first",
    list_entries("StepTaken", "candidates"),
    (
        RUN,
        json_column("step", INT, "from 1"),
        plain_column("rank", INT, "from 1"),
        entry_column("pipe", TEXT, "ID"),
        entry_column("action", TEXT, "what would be done"),
        entry_column("item", TEXT, "catalog name"),
        entry_column("cost", REAL, "added"),
        entry_column("gain", REAL, "m"),
        entry_column("gradient", REAL, "cost per metre gained"),
        entry_column(
            "weight", REAL, "`lp`: share of the critical node's water that passes through it"
        ),
        entry_column("chosen", BOOL, "taken"),
    ),
)


# As in `History.failures_in`, a year also fails if the run's last ending dates a failure in it.
_FAILING_YEARS = f"""(
    SELECT run,
        json_extract(arg_max(payload, seq), '$.failures[*].year')::INTEGER[] AS failing_years
    FROM {events_of("RunFinished")} GROUP BY run
)"""
# A join loses the order of the rows, so they are sorted again.
_YEARS_WITH_ENDING = f"""(
    SELECT * FROM {events_of("YearAssessed")} LEFT JOIN {_FAILING_YEARS} USING (run)
    ORDER BY run, year
)"""
_YEAR_IS_FEASIBLE = (
    "json_array_length(payload, '$.failures') = 0 "
    "AND NOT coalesce(list_contains(failing_years, year), false)"
)
_OTHER_COSTS = View(
    "other_costs",
    "each year of any cost besides works, energy and bursts; it counts in the run's total",
    events_of("CostAssessed"),
    (
        RUN,
        YEAR,
        json_column("name", TEXT, "of the cost"),
        json_column("amount", REAL, "as paid in that year"),
        json_column("present_value", REAL, "of that amount"),
    ),
)
_YEARS = View(
    "years",
    "each year's money and service; amounts are as paid in that year",
    _YEARS_WITH_ENDING,
    (
        RUN,
        YEAR,
        json_column("spending", REAL, "on works"),
        json_column("budget", REAL, "available, with any carry-over"),
        json_column("length_m", REAL, "of works"),
        json_column("energy", REAL, "cost"),
        json_column("energy_kwh", REAL, "used"),
        json_column("expected_bursts", REAL, "in the year"),
        json_column("burst_cost", REAL, "of repairing them"),
        json_column("discount", REAL, "present value of 1"),
        json_column("demand_lps", REAL, "in the first condition"),
        json_column("source_head", REAL, "m, of a pumped source"),
        json_column("lift", REAL, "m, of a pumped source"),
        json_column("worst_pressure", REAL, "m, at the node with least margin; not in [fire]"),
        json_column("worst_margin", REAL, "m above its limit"),
        json_column("worst_node", TEXT, "that node"),
        json_column("worst_condition", TEXT, "and its condition"),
        json_column(
            "nodes_below", INT, "nodes under their least pressure, or cut off; not in [fire]"
        ),
        json_column("resilience", REAL, "Todini's index in the first condition"),
        plain_column(
            "feasible",
            BOOL,
            "every limit is met, in every snapshot and run",
            _YEAR_IS_FEASIBLE,
        ),
        json_column("fire_cover", REAL, "share of the hydrants that have their flow"),
        json_column("at_pressure", REAL, "share of the customers that never lack pressure"),
        json_column("delivered", REAL, "share of the demand that customers get"),
        json_column("hours_served", REAL, "share of the customers' time with any pressure"),
        json_column("equity", REAL, "1 if every customer gets the same share of its demand"),
        json_column("lost", REAL, "share of the supply that emitters and leaks take"),
        json_column("carbon_kg", REAL, "CO₂e, of its works and its pumping"),
        json_column("embodied_kg", REAL, "the part of that in its works' materials"),
        json_column("water_age_h", REAL, "of the oldest water that a customer draws"),
        json_column("oldest_node", TEXT, "that customer"),
        json_column("supplied_m3", REAL, "in the year, as in `water_balance`"),
        json_column("delivered_m3", REAL, "to customers"),
        json_column("lost_m3", REAL, "by leaks"),
    ),
)


_FAILURE_ENTRIES = " UNION ALL ".join(
    f"SELECT run, year, seq, rank, entry FROM {list_entries(event_type, 'failures')}"
    for event_type in ("YearAssessed", "CasesFailed")
)
_FAILURES = View(
    "failures",
    "each limit that each case misses in each year; of a run with rules 4 or older, only the worst "
    "case of a condition that stands for many",
    f"({_FAILURE_ENTRIES} ORDER BY run, year, seq DESC, rank)",
    (
        RUN,
        YEAR,
        entry_column("condition", TEXT, "the case; null for a limit of no case, such as a budget"),
        json_column("missed", TEXT, "the limit, such as min_pressure", "limit", of="entry"),
        json_column("place", TEXT, "the node or link that misses most", "places[0]", of="entry"),
        json_column("place_count", INT, "how many miss it", "count", of="entry"),
        entry_column("shortfall", REAL, "at that place; 0 for what has no amount"),
        entry_column("unit", TEXT, "of the shortfall"),
        entry_column("time", INT, "in a run, seconds into the file's run"),
        entry_column("future", TEXT, "null for the run's own"),
    ),
)


_SEGMENTS = View(
    "segments",
    "a building's calculation table",
    list_entries("SegmentsSized", "rows"),
    (
        RUN,
        entry_column("pipe", TEXT, "ID"),
        entry_column("from_node", TEXT, "upstream"),
        entry_column("to_node", TEXT, "downstream"),
        entry_column("length_m", REAL, "m"),
        entry_column("fixtures", INT, "that it feeds"),
        entry_column("summed_flow_lps", REAL, "of those fixtures"),
        entry_column("design_flow_lps", REAL, "with simultaneity"),
        entry_column("item", TEXT, "catalog name"),
        entry_column("diameter_mm", REAL, "inside"),
        entry_column("velocity", REAL, "m/s"),
        entry_column("loss_m", REAL, "along it"),
        entry_column("total_loss_m", REAL, "from the supply to its end"),
        entry_column("pressure", REAL, "m at its end"),
        entry_column("cost", REAL, "of the pipe"),
    ),
)

_FRONT = View(
    "front",
    "the designs of a front that no other beats in both cost and its measure",
    list_entries("FrontTraced", "points"),
    (
        RUN,
        entry_column("point", INT, "from 1, in order of cost"),
        entry_column("cost", REAL, "the whole present value"),
        entry_column("resilience", REAL, "network resilience, in its lowest year; else null"),
        entry_column("capital", REAL, "present value of the works"),
        entry_column("work_count", INT, "how many works it has"),
        entry_column("knee", BOOL, "whether it is the knee, whose works are the run's own"),
        entry_column("value", REAL, "of the measure: an index, kg, hours or a share"),
        json_column("against", TEXT, "the measure: resilience, carbon, water_age or service"),
    ),
)

VIEWS = (
    _RUNS,
    _EVENTS,
    _STEPS,
    _CURVE,
    _CANDIDATES,
    WORKS,
    EVIDENCE,
    _YEARS,
    _OTHER_COSTS,
    NODE_STATES,
    PIPE_STATES,
    NODES,
    PIPES,
    FUTURES,
    FUTURE_WORKS,
    _SEGMENTS,
    TANK_STATES,
    PUMP_STATES,
    MAINS,
    BREAK_RATES,
    BREAK_TERMS,
    AGEING_RATES,
    CRITICALITY,
    PROJECTS,
    SAFETY,
    TRIGGERS,
    CHANGES,
    _FRONT,
    _FAILURES,
    FIRE_FLOWS,
    HYDRANTS,
    ZONES,
    BACKLOG,
    BUDGETS,
    TIMETABLES,
    LEEWAY,
    WATER_AGES,
    WATER_BALANCE,
    PIPE_LOSSES,
    NODE_SUPPLY,
    *CALIBRATION_VIEWS,
    *ROWS_OF_VIEW,
)
