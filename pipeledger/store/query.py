"""Read-only SQL over a ledger.

DuckDB never opens a file here. It scans Arrow datasets with all external access off, because its
`read_only` and `allowed_directories` settings both still let COPY overwrite events.
"""

import json
import re
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.dataset

from pipeledger.errors import InputError, LedgerError
from pipeledger.store.ledger import Ledger
from pipeledger.store.rows import SCHEMA
from pipeledger.store.upgrading import SqlUpgrader
from pipeledger.store.views import VIEWS

SECONDS = 30.0
MEMORY_MB = 1024
_TABLE_FUNCTIONS = frozenset(
    (
        "range",
        "generate_series",
        "unnest",
        "json_each",
        "json_tree",
        "duckdb_columns",
        "duckdb_views",
        "duckdb_tables",
    )
)
_REFUSAL = "SQL can only read the ledger: give one SELECT over its views"


def run_query(
    ledger: Ledger,
    sql: str,
    parameters: Sequence[Any] = (),
    seconds: float = SECONDS,
    most_rows: int | None = None,
) -> pa.Table:
    """Run one SELECT. With `most_rows`, the result is cut off after that many."""
    settings = {
        "memory_limit": f"{MEMORY_MB}MB",
        "temp_directory": "",
        "python_enable_replacements": "false",
    }
    settings |= {"autoinstall_known_extensions": "false", "autoload_known_extensions": "false"}
    with duckdb.connect(config=dict(settings)) as connection:
        upgrader = SqlUpgrader(connection)
        _create_views(connection, ledger, sql)
        connection.execute("SET enable_external_access = false; SET lock_configuration = true")
        timer = threading.Timer(seconds, connection.interrupt)
        timer.daemon = True
        timer.start()
        try:
            _check(connection, sql)
            return _collect(
                connection.sql(sql, params=list(parameters) or None).to_arrow_reader(20_000),
                most_rows,
            )
        except (duckdb.Error, pa.ArrowException, OSError, MemoryError) as error:
            if upgrader.error is not None:
                raise upgrader.error from None
            raise _explained(
                error, seconds, timed_out=timer.finished.is_set() or not timer.is_alive()
            ) from None
        finally:
            timer.cancel()


def _create_views(connection: duckdb.DuckDBPyConnection, ledger: Ledger, sql: str) -> None:
    streams = ledger.streams()
    files = [str(file) for stream in streams for file in stream.files]
    connection.register("_stored", pyarrow.dataset.dataset(files, schema=SCHEMA, format="parquet"))
    states = [
        "running" if ledger.is_running(stream.folder) else "interrupted" for stream in streams
    ]
    names = [stream.name for stream in streams]
    connection.register(
        "_status",
        pa.table({"run": pa.array(names, pa.string()), "idle": pa.array(states, pa.string())}),
    )
    inherited = [
        {"heir": stream.name, "run": ancestor.name, "last": last}
        for stream in streams
        if stream.started.fork_seq is not None
        for ancestor, last in ledger.lineage(stream.name)[:-1]
    ]
    history = "SELECT *, run AS origin FROM _stored"
    if inherited:
        connection.register("_inherited", pa.Table.from_pylist(inherited))
        history += """ UNION ALL SELECT s.* REPLACE (i.heir AS run), s.run
            FROM _stored s JOIN _inherited i ON s.run = i.run AND s.seq <= i.last"""
    connection.execute(f"CREATE VIEW _history AS {history}")
    # Binding every view takes longer than most queries.
    words = set(re.findall(r"\w+", sql.lower()))
    about_schema = words & {"show", "information_schema", "duckdb_columns", "duckdb_views"}
    named = [view for view in VIEWS if view.name in words]
    for view in VIEWS if about_schema else named:
        connection.execute(view.definition)


def _check(connection: duckdb.DuckDBPyConnection, sql: str) -> None:
    statements = connection.extract_statements(sql)
    if len(statements) != 1 or statements[0].type != duckdb.StatementType.SELECT:
        raise InputError(f"Refused. {_REFUSAL}.")
    tree = json.loads(connection.execute("SELECT json_serialize_sql(?)", [sql]).fetchall()[0][0])
    if tree.get("error"):
        raise InputError(f"Refused. {_REFUSAL}.")
    if refused := {name for name in _table_functions(tree) if name not in _TABLE_FUNCTIONS}:
        raise InputError(f"Refused: {', '.join(sorted(refused))}(). {_REFUSAL}.")


def _table_functions(node: Any) -> Iterator[str]:
    waiting = [node]
    while waiting:
        node = waiting.pop()
        if isinstance(node, dict) and node.get("type") == "TABLE_FUNCTION":
            yield str(node["function"].get("function_name", "a table function")).lower()
        if isinstance(node, dict | list):
            waiting.extend(node.values() if isinstance(node, dict) else node)


def _collect(reader: pa.RecordBatchReader, most_rows: int | None) -> pa.Table:
    """DuckDB's memory limit does not cover a result as it streams out."""
    batches, size, rows = [], 0, 0
    for batch in reader:
        batches.append(batch)
        size, rows = size + batch.nbytes, rows + len(batch)
        if most_rows is not None and rows >= most_rows:
            break
        if size > MEMORY_MB * 2**19:
            raise MemoryError
    return pa.Table.from_batches(batches, reader.schema).slice(0, most_rows)


def _explained(error: BaseException, seconds: float, timed_out: bool) -> InputError:
    message = str(error)
    if timed_out or "interrupt" in message.lower()[:40]:
        return InputError(
            f"The query was stopped at the time limit of {seconds:g} s. Narrow it with WHERE or LIMIT."
        )
    if isinstance(error, MemoryError) or "out of memory" in message.lower():
        return InputError(
            f"The query was stopped at the memory limit of {MEMORY_MB} MB. Narrow it with WHERE or LIMIT."
        )
    if "Permission Error" in message:
        return InputError(f"Refused. {_REFUSAL}.")
    if ".parquet" in message and "LINE 1" not in message:
        return LedgerError(f"The ledger cannot be read: {message}. Run `pipeledger verify`.")
    if "Table with name" in message:
        message = (
            f"{message.splitlines()[0]} The views are: {', '.join(view.name for view in VIEWS)}."
        )
    return InputError(f"SQL: {message}")
