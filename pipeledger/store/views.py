"""The SQL views. Each column is declared once, with its type, its source and its meaning."""

from typing import NamedTuple


class Column(NamedTuple):
    name: str
    type: str
    meaning: str
    source: str


class View(NamedTuple):
    name: str
    meaning: str
    rows: str
    columns: tuple[Column, ...]

    @property
    def definition(self) -> str:
        columns = ", ".join(f'CAST({c.source} AS {c.type}) AS "{c.name}"' for c in self.columns)
        return f"CREATE VIEW {self.name} AS SELECT {columns} FROM {self.rows}"


TEXT, REAL, INT, BOOL = "VARCHAR", "DOUBLE", "INTEGER", "BOOLEAN"


def _own(name: str, kind: str, meaning: str, source: str | None = None) -> Column:
    return Column(name, kind, meaning, source or f'"{name}"')


def _json(
    name: str, kind: str, meaning: str, path: str | None = None, of: str = "payload"
) -> Column:
    return Column(name, kind, meaning, f"json_extract_string({of}, '$.{path or name}')")


def _number(name: str, meaning: str, series: str | None = None) -> Column:
    return Column(name, REAL, meaning, f"nullif(\"{series or name}\", 'NaN'::DOUBLE)")


def _current_payload(type_sql: str) -> str:
    """SQL for an event's payload as the current version of its type has it."""
    return (
        f"CASE WHEN version = _current_version({type_sql}) THEN payload "
        f"ELSE _upgrade({type_sql}, version, payload) END"
    )


def _of(event: str, table: str = "_history") -> str:
    """SQL for the events of one type, upgraded. Reading a newer one is an error."""
    type_sql = f"'{event}'"
    # No upgrade changes a series. `_upgrade` is called here only to refuse a newer event.
    series = (
        f"CASE WHEN version > _current_version({type_sql}) "
        f"THEN error(_upgrade({type_sql}, version, payload)) ELSE series END"
    )
    return (
        f"(SELECT * REPLACE ({_current_payload(type_sql)} AS payload, {series} AS series) "
        f"FROM {table} WHERE type = {type_sql})"
    )


def _each(event: str, path: str) -> str:
    entries = f"json_extract(payload, '$.{path}[*]')"
    return f"(SELECT *, unnest({entries}) AS entry, generate_subscripts({entries}, 1) AS rank FROM {_of(event)})"


def _spread(
    event: str, series: tuple[str, ...], lists: tuple[str, ...] = (), extra: str = ""
) -> str:
    """One row for each position of an event's series and JSON lists."""
    columns = [f"unnest(series['{name}']) AS \"{name}\"" for name in series]
    columns += [
        f"unnest(json_extract_string(payload, '$.{name}[*]')) AS \"{name}\"" for name in lists
    ]
    position = f"generate_subscripts(series['{series[0]}'], 1) - 1 AS position"
    return f"(SELECT run, year, {extra} {position}, {', '.join(columns)} FROM {_of(event)})"


def _work(of: str, prefix: str = "") -> tuple[Column, ...]:
    return (
        _json("year", INT, "paid and in service", f"{prefix}year", of),
        _json("pipe", TEXT, "ID", f"{prefix}pipe", of),
        _json("action", TEXT, "new, replace, line, parallel or omit", f"{prefix}action", of),
        _json("item", TEXT, "catalog name", f"{prefix}item", of),
        _json(
            "length_m",
            REAL,
            "a split pipe has a row for each renewed length",
            f"{prefix}length_m",
            of,
        ),
        _json("cost", REAL, "as paid in that year", f"{prefix}cost", of),
        _json("diameter_mm", REAL, "inside", f"{prefix}diameter_mm", of),
    )


_RUN = _own("run", TEXT, "the run's name")
_YEAR = _own("year", INT, "calendar year")
_TOTAL = "(payload->>'capital')::DOUBLE + (payload->>'energy')::DOUBLE"
_CONDITION = "json_extract_string(payload, '$.condition') AS condition,"
_LINK_SERIES = ("flow", "velocity", "headloss", "diameter", "twin", "roughness")
_NODES = _spread("NetworkRecorded", ("elevation", "x", "y"), ("nodes", "node_kinds"))
_LINKS = _spread(
    "NetworkRecorded",
    ("length", "start", "end", "diameter", "roughness"),
    ("links", "link_kinds", "roles"),
)
_NODE_IDS = f"(SELECT run, position, nodes AS node, elevation FROM {_NODES})"
_LINK_IDS = f"(SELECT run, position, links AS link FROM {_LINKS})"

# As in `History.failures_in`, a year also fails if the run's last ending dates a failure in it.
# A join loses the order of the rows, so they are sorted again.
_YEARS = f"""(SELECT * FROM {_of("YearAssessed")} LEFT JOIN (
    SELECT run, json_extract(arg_max(payload, seq), '$.failures[*].year')::INTEGER[] AS failing_years
    FROM {_of("RunFinished")} GROUP BY run
) USING (run) ORDER BY run, year)"""
_YEAR_IS_FEASIBLE = (
    "json_array_length(payload, '$.failures') = 0 "
    "AND NOT coalesce(list_contains(failing_years, year), false)"
)

VIEWS = (
    View(
        "runs",
        "one row for each run; costs are present values",
        f"""(SELECT run, time, author, payload FROM {_of("RunStarted", "_stored")})
        JOIN _status USING (run)
        LEFT JOIN (
            SELECT run, time AS ended, hash, payload AS result FROM {_of("RunFinished", "_stored")}
        ) USING (run)""",
        (
            _RUN,
            _json("kind", TEXT, "design, plan, evaluate, replay, branch, sweep or plumbing"),
            _json("method", TEXT, "the method or policy"),
            _json("scenario", TEXT, "null for the study itself"),
            _own(
                "status",
                TEXT,
                "finished, running or interrupted",
                "if(ended IS NULL, idle, 'finished')",
            ),
            _json("feasible", BOOL, "every limit is met", of="result"),
            _json("capital", REAL, "works", of="result"),
            _json("energy", REAL, "pumping", of="result"),
            _json("bursts", REAL, "repairs", of="result"),
            _json("residual", REAL, "value left at the end", of="result"),
            _json("total", REAL, "capital + energy + bursts − residual", of="result"),
            _json("currency", TEXT, "as the study names it"),
            _json("parent", TEXT, "the run that it branches from or replays"),
            _json("fork_seq", "BIGINT", "the last event that it inherits"),
            _json("fork_step", INT, "if it branches at a step"),
            _json("fork_year", INT, "if it branches at a year"),
            _json("study", TEXT, "file name"),
            _json("seed", "BIGINT", "of the random numbers", "settings.seed"),
            _json("proven_optimal", BOOL, "no cheaper result exists", of="result"),
            _own("started", "TIMESTAMP", "UTC", "time"),
            _own("ended", "TIMESTAMP", "UTC"),
            _own("author", TEXT, "who ran it"),
            _own("head", TEXT, "hash of its last event", "hash"),
            _json("rules", INT, "version of the solving and costing rules at its own start"),
        ),
    ),
    View(
        "events",
        "every event, inherited ones included",
        "_history",
        (
            _RUN,
            _own("seq", "BIGINT", "position in the run, from 1"),
            _own("type", TEXT, "such as StepTaken"),
            _own(
                "version",
                INT,
                "of the type's schema that `payload` follows",
                "greatest(version, _current_version(type))",
            ),
            _own("time", "TIMESTAMP", "UTC"),
            _own("author", TEXT, "who ran it"),
            _YEAR,
            _own(
                "payload",
                "JSON",
                "the event's fields, upgraded if it is of an older version",
                _current_payload("type"),
            ),
            _own("origin", TEXT, "the run that wrote it"),
            _own("previous", TEXT, "hash of the event before"),
            _own("hash", TEXT, "SHA-256"),
            _own("stored_version", INT, "as written, which `hash` covers", "version"),
            _own("stored_payload", TEXT, "as written, which `hash` covers", "payload"),
        ),
    ),
    View(
        "steps",
        "every accepted step of the optimisation",
        _of("StepTaken"),
        (
            _RUN,
            _json("step", INT, "from 1"),
            _own("seq", "BIGINT", "its event"),
            _own("year", INT, "in which the critical node was assessed"),
            _json("method", TEXT, "that took it"),
            _json("kind", TEXT, "such as upsize, trim, defer or improve"),
            _json("pipe", TEXT, "the first pipe changed", "changed[0]"),
            _own(
                "pipes",
                "VARCHAR[]",
                "all pipes changed",
                "json_extract_string(payload, '$.changed[*]')",
            ),
            _json("action", TEXT, "of the first new work", "works[0].action"),
            _json("item", TEXT, "of the first new work", "works[0].item"),
            _json("node", TEXT, "the critical node"),
            _json("condition", TEXT, "the critical condition"),
            _json("pressure_before", REAL, "m, at that node"),
            _json("pressure_after", REAL, "m"),
            _json("shortfall", REAL, "m, summed over all limits after the step"),
            _json("cost", REAL, "what the step adds to capital"),
            _json("gain", REAL, "m gained on the step's target"),
            _json("gradient", REAL, "cost per metre gained"),
            _json("head", REAL, "m, of the source"),
            _json("lift", REAL, "m, of a pumped source"),
            _json("capital", REAL, "present value after the step"),
            _json("energy", REAL, "present value after the step"),
            _own("total", REAL, "capital + energy", _TOTAL),
            _json("note", TEXT, "in words"),
        ),
    ),
    View(
        "curve",
        "cost against head: `granados` by the source's head, `plumbing` by the worst head loss",
        f"""(SELECT * FROM {_of("StepTaken")} WHERE (payload->>'kind') IN ('curve start', 'curve')
        QUALIFY seq >= max(if((payload->>'kind') = 'curve start', seq, 0)) OVER (PARTITION BY run))""",
        (
            _RUN,
            _json("step", INT, "whose design this point is"),
            _json("head", REAL, "m"),
            _json("lift", REAL, "m, of a pumped source"),
            _json("investment", REAL, "present value", "capital"),
            _json("energy", REAL, "present value"),
            _own("total", REAL, "investment + energy", _TOTAL),
            _json("gradient", REAL, "cost per metre of head saved, on the way here"),
        ),
    ),
    View(
        "candidates",
        "the changes weighed at each step, best first",
        _each("StepTaken", "candidates"),
        (
            _RUN,
            _json("step", INT, "from 1"),
            _own("rank", INT, "from 1"),
            _json("pipe", TEXT, "ID", of="entry"),
            _json("action", TEXT, "what would be done", of="entry"),
            _json("item", TEXT, "catalog name", of="entry"),
            _json("cost", REAL, "added", of="entry"),
            _json("gain", REAL, "m", of="entry"),
            _json("gradient", REAL, "cost per metre gained", of="entry"),
            _json(
                "weight",
                REAL,
                "`lp`: share of the critical node's water that passes through it",
                of="entry",
            ),
            _json("chosen", BOOL, "taken", of="entry"),
        ),
    ),
    View(
        "works",
        "the final works",
        _of("WorkBuilt"),
        (
            _RUN,
            *_work("payload", "work."),
            _json("old_diameter_mm", REAL, "before the work"),
            _json("material", TEXT, "of the item", "work.material"),
            _json("present_value", REAL, "of the cost"),
            _json("order_year", INT, "the year less the lead time"),
        ),
    ),
    View(
        "evidence",
        "what re-solving found for each work; a null limit means that none fails",
        _of("WorkExplained"),
        (
            _RUN,
            _YEAR,
            _json("pipe", TEXT, "ID"),
            *(
                column
                for case, words in (
                    ("without", "without it"),
                    ("smaller", "one size smaller"),
                    ("later", "a year later"),
                )
                for column in (
                    _json(
                        f"{case}_limit",
                        TEXT,
                        f"the limit that fails {words}",
                        f"{case}.failure.limit",
                    ),
                    _json(f"{case}_year", INT, "from when", f"{case}.failure.year"),
                    _json(f"{case}_at", TEXT, "where", f"{case}.failure.places[0]"),
                    _json(f"{case}_shortfall", REAL, "by how much", f"{case}.failure.shortfall"),
                )
            ),
            _json("gradient", REAL, "its cost per metre gained"),
            _json("next_best", TEXT, "the best other pipe", "next_best.pipe"),
            _json(
                "next_best_gradient",
                REAL,
                "that pipe's cost per metre gained",
                "next_best.gradient",
            ),
        ),
    ),
    View(
        "years",
        "each year's money and service; amounts are as paid in that year",
        _YEARS,
        (
            _RUN,
            _YEAR,
            _json("spending", REAL, "on works"),
            _json("budget", REAL, "available, with any carry-over"),
            _json("length_m", REAL, "of works"),
            _json("energy", REAL, "cost"),
            _json("energy_kwh", REAL, "used"),
            _json("expected_bursts", REAL, "in the year"),
            _json("burst_cost", REAL, "of repairing them"),
            _json("discount", REAL, "present value of 1"),
            _json("demand_lps", REAL, "in the first condition"),
            _json("source_head", REAL, "m, of a pumped source"),
            _json("lift", REAL, "m, of a pumped source"),
            _json("worst_pressure", REAL, "m, at the node with least margin"),
            _json("worst_margin", REAL, "m above its limit"),
            _json("worst_node", TEXT, "that node"),
            _json("worst_condition", TEXT, "and its condition"),
            _json("nodes_below", INT, "nodes under their least pressure, or cut off"),
            _json("resilience", REAL, "Todini's index in the first condition"),
            _own(
                "feasible",
                BOOL,
                "every limit is met, any extended-period check and layout paths included",
                _YEAR_IS_FEASIBLE,
            ),
        ),
    ),
    View(
        "node_states",
        "each node in each year and condition; of a condition that stands for many, the worst case",
        f"{_spread('StateSolved', ('pressure', 'min_pressure', 'demand'), extra=_CONDITION)} "
        f"JOIN {_NODE_IDS} USING (run, position)",
        (
            _RUN,
            _YEAR,
            _own("condition", TEXT, "name"),
            _own("node", TEXT, "ID"),
            _number("pressure", "m; null if cut off"),
            _own("head", REAL, "m", "round(nullif(pressure, 'NaN'::DOUBLE) + elevation, 5)"),
            _number("min_pressure", "m; null if not checked"),
            _own(
                "margin",
                REAL,
                "m above min_pressure",
                "round(nullif(pressure - min_pressure, 'NaN'::DOUBLE), 5)",
            ),
            _number("demand_lps", "asked for", "demand"),
        ),
    ),
    View(
        "pipe_states",
        "each link in each year and condition",
        f"{_spread('StateSolved', _LINK_SERIES, extra=_CONDITION)} JOIN {_LINK_IDS} USING (run, position)",
        (
            _RUN,
            _YEAR,
            _own("condition", TEXT, "name"),
            _own("pipe", TEXT, "ID", "link"),
            _number("flow_lps", "from start to end, with any parallel main", "flow"),
            _number("velocity", "m/s, the highest along it"),
            _number("headloss", "m"),
            _number("diameter_mm", "the narrowest section", "diameter"),
            _number("parallel_mm", "of a parallel main", "twin"),
            _number("roughness", "C, or mm under Darcy-Weisbach"),
        ),
    ),
    View(
        "nodes",
        "the network's nodes",
        _NODES,
        (
            _RUN,
            _own("node", TEXT, "ID", "nodes"),
            _own("kind", TEXT, "junction, reservoir or tank", "node_kinds"),
            _number("elevation", "m"),
            _number("x", "as in the file"),
            _number("y", "as in the file"),
        ),
    ),
    View(
        "pipes",
        "the network's links before any work",
        f"""{_LINKS} JOIN (SELECT run, position AS start, node AS from_node FROM {_NODE_IDS}) USING (run, start)
        JOIN (SELECT run, position AS "end", node AS to_node FROM {_NODE_IDS}) USING (run, "end")""",
        (
            _RUN,
            _own("pipe", TEXT, "ID", "links"),
            _own("kind", TEXT, "pipe, pump or valve", "link_kinds"),
            _own("role", TEXT, "new, existing or fixed", "roles"),
            _own("from_node", TEXT, "ID"),
            _own("to_node", TEXT, "ID"),
            _number("length_m", "m", "length"),
            _number("diameter_mm", "inside", "diameter"),
            _number("roughness", "as in the file"),
        ),
    ),
    View(
        "futures",
        "each future of a sweep, and the fixed plan's present values in it",
        _of("FutureTried"),
        (
            _RUN,
            _json("future", INT, "from 0"),
            _json("growth", REAL, "of demand"),
            _json("ageing", REAL, "multiple of the ageing rates"),
            _json("tariff", REAL, "escalation"),
            _json("interest", REAL, "rate"),
            _json("capital", REAL, "works"),
            _json("energy", REAL, "pumping"),
            _json("burst_cost", REAL, "repairs"),
            _json("total", REAL, "all costs"),
            _json("bursts", INT, "drawn over the horizon"),
            _json("outage_hours", REAL, "that bursts waited for and spent in repair"),
            _json("first_failure", INT, "year; null if the plan holds"),
            _json("replanned_total", REAL, "of a plan made for this future"),
            _json("replanned_feasible", BOOL, "whether that plan holds"),
        ),
    ),
    View(
        "future_works",
        "the works of the plan made for each future",
        _each("FutureTried", "works"),
        (_RUN, _json("future", INT, "from 0"), *_work("entry")),
    ),
    View(
        "segments",
        "a building's calculation table",
        _each("SegmentsSized", "rows"),
        (
            _RUN,
            _json("pipe", TEXT, "ID", of="entry"),
            _json("from_node", TEXT, "upstream", of="entry"),
            _json("to_node", TEXT, "downstream", of="entry"),
            _json("length_m", REAL, "m", of="entry"),
            _json("fixtures", INT, "that it feeds", of="entry"),
            _json("summed_flow_lps", REAL, "of those fixtures", of="entry"),
            _json("design_flow_lps", REAL, "with simultaneity", of="entry"),
            _json("item", TEXT, "catalog name", of="entry"),
            _json("diameter_mm", REAL, "inside", of="entry"),
            _json("velocity", REAL, "m/s", of="entry"),
            _json("loss_m", REAL, "along it", of="entry"),
            _json("total_loss_m", REAL, "from the supply to its end", of="entry"),
            _json("pressure", REAL, "m at its end", of="entry"),
            _json("cost", REAL, "of the pipe", of="entry"),
        ),
    ),
)
