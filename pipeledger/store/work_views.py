"""The views of the final works, and of the evidence for each."""

from pipeledger.store.view_sql import (
    INT,
    REAL,
    RUN,
    TEXT,
    YEAR,
    Column,
    View,
    events_of,
    json_column,
    plain_column,
)


def work_columns(of: str, prefix: str = "") -> tuple[Column, ...]:
    """The columns of a `WorkRecord` that lies at `prefix` in the JSON column `of`."""

    def column(name: str, sql_type: str, meaning: str) -> Column:
        return json_column(name, sql_type, meaning, prefix + name, of)

    return (
        column("year", INT, "paid and in service"),
        column("pipe", TEXT, "ID; null for equipment"),
        column("action", TEXT, "new, replace, line, parallel, omit, or one on equipment"),
        column("item", TEXT, "catalog name"),
        column("length_m", REAL, "a split pipe has a row for each renewed length"),
        column("cost", REAL, "as paid in that year"),
        column("diameter_mm", REAL, "inside"),
    )


def asset_columns(of: str, prefix: str = "") -> tuple[Column, ...]:
    """The columns that tell equipment apart. A pipe's work does not store them."""

    def stored(name: str) -> str:
        return json_column(name, TEXT, "", prefix + name, of).source

    return (
        plain_column("asset", TEXT, "ID", f"coalesce({stored('asset')}, {stored('pipe')})"),
        plain_column(
            "kind",
            TEXT,
            "pipe, main, pump, tank, valve, gate, controls, generator, drive or leak",
            f"coalesce({stored('kind')}, 'pipe')",
        ),
        plain_column(
            "setting",
            TEXT,
            "metres, a flow, a status or a timetable; or a leak's pipe",
            stored("setting"),
        ),
    )


def _failure_columns(alternative: str, in_words: str) -> tuple[Column, ...]:
    """The columns for the failure of one of the alternatives of a `WorkExplained`."""

    def column(suffix: str, sql_type: str, meaning: str, path: str) -> Column:
        name = f"{alternative}_{suffix}"
        return json_column(name, sql_type, meaning, f"{alternative}.failure.{path}")

    return (
        column("limit", TEXT, f"the limit that fails {in_words}", "limit"),
        column("year", INT, "from when", "year"),
        column("at", TEXT, "where", "places[0]"),
        column("shortfall", REAL, "by how much", "shortfall"),
    )


WORKS = View(
    "works",
    "the final works",
    events_of("WorkBuilt"),
    (
        RUN,
        *work_columns("payload", "work."),
        json_column("old_diameter_mm", REAL, "before the work"),
        json_column("material", TEXT, "of the item", "work.material"),
        json_column("present_value", REAL, "of the cost"),
        json_column("order_year", INT, "the year less the lead time"),
        *asset_columns("payload", "work."),
        json_column(
            "project",
            INT,
            "shared by the works of one year that touch, or lie in one street",
            "work.project",
        ),
        json_column("street", TEXT, "from the table of pipes", "work.street"),
        json_column(
            "setup_cost", REAL, "the part of `cost` that sets up the site", "work.setup_cost"
        ),
        json_column(
            "built_year",
            INT,
            "of a work that a rebase found built; `year` is then its first",
            "work.built_year",
        ),
        json_column("project_name", TEXT, "which a branch keeps", "work.project_name"),
        json_column("markups", REAL, "the part of the cost that they are", "work.markups"),
        json_column("escalation", REAL, "the part of the cost that it is", "work.escalation"),
        json_column("project_code", TEXT, "the utility's own number", "work.project_code"),
        json_column("estimate", REAL, "the utility's own", "work.estimate"),
        json_column("paid", REAL, "of a work that a rebase was told is built", "work.paid"),
        json_column("carbon_kg", REAL, "CO₂e in its materials, if the study counts carbon"),
    ),
)

_PROJECTS_EXPLAINED = f"""(
    SELECT run, (payload->>'project')::INTEGER AS project, payload
    FROM {events_of("ProjectExplained")}
)"""
_BY_PROJECT = f"""(
    SELECT run, project, min(year) AS year, min(project_name) AS name,
        min(project_code) AS code, sum(estimate) AS estimate, any_value(payload) AS payload,
        list_sort(list(DISTINCT asset)) AS assets,
        list_sort(list_distinct(list(street))) AS streets,
        sum(length_m) AS length_m, sum(cost) AS cost, sum(present_value) AS present_value
    FROM ({WORKS.query}) LEFT JOIN {_PROJECTS_EXPLAINED} USING (run, project)
    WHERE project IS NOT NULL GROUP BY run, project ORDER BY run, project
)"""
PROJECTS = View(
    "projects",
    "the final works, by project; the first release recorded none",
    _BY_PROJECT,
    (
        RUN,
        plain_column("project", INT, "from 1, in order of year"),
        YEAR,
        plain_column("assets", "VARCHAR[]", "IDs"),
        plain_column("streets", "VARCHAR[]", "that its pipes lie in"),
        plain_column("length_m", REAL, "of its works"),
        plain_column("cost", REAL, "as paid in that year"),
        plain_column("present_value", REAL, "of the cost"),
        plain_column("name", TEXT, "which a branch keeps"),
        json_column("growth_share", REAL, "of the cost; the rest is for today's customers"),
        *_failure_columns("without", "without it"),
        plain_column(
            "hydrants",
            "VARCHAR[]",
            "that lack their flow in the last year without it",
            "json_extract_string(payload, '$.hydrants[*]')",
        ),
        plain_column("code", TEXT, "the utility's own number"),
        plain_column("estimate", REAL, "the utility's own"),
    ),
)

EVIDENCE = View(
    "evidence",
    "what re-solving found for each work; a null limit means that none fails",
    events_of("WorkExplained"),
    (
        RUN,
        YEAR,
        json_column("pipe", TEXT, "the work's asset"),
        *_failure_columns("without", "without it"),
        *_failure_columns("smaller", "one size smaller"),
        *_failure_columns("later", "a year later"),
        json_column("gradient", REAL, "its cost per metre gained"),
        json_column("next_best", TEXT, "the best other pipe", "next_best.pipe"),
        json_column(
            "next_best_gradient", REAL, "that pipe's cost per metre gained", "next_best.gradient"
        ),
        json_column(
            "without_time",
            INT,
            "in a run, the second at which it fails without it",
            "without.failure.time",
        ),
        json_column(
            "without_future",
            TEXT,
            "the future that fails first without it; null for the run's own",
            "without.failure.future",
        ),
        json_column("without_carbon_kg", REAL, "added without it", "without.carbon_change"),
        json_column(
            "cheaper_item", TEXT, "a cheaper one that only carbon or age rules out", "cheaper.item"
        ),
        json_column("ended_m3", REAL, "a year, of the leaks that it ends", "water.ended_m3"),
        json_column("saved_m3", REAL, "the same, net of what leaks elsewhere", "water.saved_m3"),
        json_column("delivered_m3", REAL, "a year more, to customers", "water.delivered_m3"),
    ),
)
