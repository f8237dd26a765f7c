"""The parts from which the SQL views are put together.

The SQL here reads what `query.py` sets up for each connection: the table `_stored`, which has each
run's own events; the view `_history`, which adds those that it inherits; and the functions of
`upgrading.py`.
"""

from typing import NamedTuple

TEXT = "VARCHAR"
REAL = "DOUBLE"
INT = "INTEGER"
BIGINT = "BIGINT"
BOOL = "BOOLEAN"
TIMESTAMP = "TIMESTAMP"


class Column(NamedTuple):
    """A column of a view. `meaning` goes into the docs, and `source` is the SQL for its value."""

    name: str
    type: str
    meaning: str
    source: str


class View(NamedTuple):
    """A view. `rows` is the FROM clause that the sources of its columns read."""

    name: str
    meaning: str
    rows: str
    columns: tuple[Column, ...]

    @property
    def definition(self) -> str:
        """The CREATE VIEW statement."""
        return f"CREATE VIEW {self.name} AS {self.query}"

    @property
    def query(self) -> str:
        """The SELECT statement. Its casts keep the types the same in an empty ledger."""
        columns = ", ".join(
            f'CAST({column.source} AS {column.type}) AS "{column.name}"' for column in self.columns
        )
        return f"SELECT {columns} FROM {self.rows}"


def plain_column(name: str, sql_type: str, meaning: str, source: str | None = None) -> Column:
    """A column that is the SQL expression `source`, or else the rows' column of the same name."""
    return Column(name, sql_type, meaning, source or f'"{name}"')


RUN = plain_column("run", TEXT, "the run's name")
YEAR = plain_column("year", INT, "calendar year")


def json_column(
    name: str, sql_type: str, meaning: str, path: str | None = None, of: str = "payload"
) -> Column:
    """A column read from the JSON in the rows' column `of`, at `path` or else at its own name."""
    return Column(name, sql_type, meaning, f"json_extract_string({of}, '$.{path or name}')")


def entry_column(name: str, sql_type: str, meaning: str) -> Column:
    """A column read from a list's entry, in rows made by `list_entries`."""
    return json_column(name, sql_type, meaning, of="entry")


def series_column(name: str, meaning: str, series: str | None = None) -> Column:
    """A column read from a series, in rows made by `series_positions`. NaN becomes null."""
    return Column(name, REAL, meaning, f"nullif(\"{series or name}\", 'NaN'::DOUBLE)")


def current_payload(type_sql: str) -> str:
    """SQL for an event's payload as the current version of its type has it."""
    return (
        f"CASE WHEN version = _current_version({type_sql}) THEN payload "
        f"ELSE _upgrade({type_sql}, version, payload) END"
    )


def events_of(event_type: str, table: str = "_history") -> str:
    """SQL for the events of one type, upgraded. Reading a newer one is an error."""
    type_sql = f"'{event_type}'"
    # No upgrade changes a series. `_upgrade` is called here only to refuse a newer event.
    series = (
        f"CASE WHEN version > _current_version({type_sql}) "
        f"THEN error(_upgrade({type_sql}, version, payload)) ELSE series END"
    )
    return (
        f"(SELECT * REPLACE ({current_payload(type_sql)} AS payload, {series} AS series) "
        f"FROM {table} WHERE type = {type_sql})"
    )


def list_entries(event_type: str, path: str) -> str:
    """SQL for one row for each `entry` of a list in a payload, with its `rank` from 1."""
    entries = f"json_extract(payload, '$.{path}[*]')"
    return (
        f"(SELECT *, unnest({entries}) AS entry, generate_subscripts({entries}, 1) AS rank "
        f"FROM {events_of(event_type)})"
    )


def series_positions(
    event_type: str,
    series: tuple[str, ...],
    lists: tuple[str, ...] = (),
    fields: tuple[str, ...] = (),
) -> str:
    """SQL for one row for each `position`, from 0, of an event's series and its payload's lists.

    The payload's `fields` are repeated in every row.
    """
    columns = ["run", "year"]
    for name in fields:
        columns.append(f"json_extract_string(payload, '$.{name}') AS \"{name}\"")
    columns.append(f"generate_subscripts(series['{series[0]}'], 1) - 1 AS position")
    for name in series:
        columns.append(f"unnest(series['{name}']) AS \"{name}\"")
    for name in lists:
        columns.append(f"unnest(json_extract_string(payload, '$.{name}[*]')) AS \"{name}\"")
    return f"(SELECT {', '.join(columns)} FROM {events_of(event_type)})"
