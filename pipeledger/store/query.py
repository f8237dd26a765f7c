"""Read-only SQL over a ledger.

DuckDB never opens a file here. It scans Arrow datasets with all external access off, because its
`read_only` and `allowed_directories` settings both still let COPY overwrite events.
"""

import json
import re
import threading
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.dataset
import pyarrow.fs

from pipeledger.errors import InputError, LedgerError
from pipeledger.store.ledger import Ledger, Stream
from pipeledger.store.record.journal import Journal
from pipeledger.store.record.views import ROWS_OF_VIEW, table_of
from pipeledger.store.rows import SCHEMA
from pipeledger.store.upgrading import SqlUpgrader
from pipeledger.store.views import VIEWS, View

SECONDS = 30.0  # the time limit of a query, unless another is asked for
MEMORY_MB = 1024  # for DuckDB's own work; the result may take half as much again

_CALLED = "called"
_STANDING = pa.schema([("archived_ids", pa.list_(pa.string())), ("id_of_record", pa.string())])
_BATCH_ROWS = 20_000  # the size of a result is checked after each batch
# "interrupt" further into a message than this many characters may be the query's own text.
_ERROR_HEADING_CHARACTERS = 40

# These read no file and change no setting.
_ALLOWED_TABLE_FUNCTIONS = frozenset(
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
# A query with one of these words asks which views there are, without naming them.
_SCHEMA_WORDS = frozenset(("show", "information_schema", "duckdb_columns", "duckdb_views"))
_READ_ONLY = "SQL can only read the ledger: give one SELECT over its views."
_NARROW_IT = "Narrow it with WHERE or LIMIT."


def run_query(
    ledger: Ledger,
    sql: str,
    parameters: Sequence[Any] = (),
    seconds: float = SECONDS,
    most_rows: int | None = None,
) -> pa.Table:
    """Run one SELECT. With `most_rows`, the result is cut off after that many.

    Raises `InputError` for any other statement, for faulty SQL, and for a query that takes more
    than `seconds` or too much memory.
    """
    with _connect() as connection:
        upgrader = SqlUpgrader(connection)
        views = _views_needed(sql)
        _register_events(connection, ledger, views)
        _register_journal(connection, ledger, views)
        for view in views:
            connection.execute(view.definition)
        connection.execute("SET enable_external_access = false; SET lock_configuration = true")
        timer = threading.Timer(seconds, connection.interrupt)
        timer.daemon = True
        timer.start()
        try:
            _check_only_reads(connection, sql)
            result = connection.sql(sql, params=list(parameters) or None)
            return _collect(result.to_arrow_reader(_BATCH_ROWS), most_rows)
        except (duckdb.Error, pa.ArrowException, OSError, MemoryError) as error:
            if upgrader.error is not None:
                raise upgrader.error from None
            timed_out = timer.finished.is_set() or not timer.is_alive()
            raise _as_input_error(error, seconds, timed_out) from None
        finally:
            timer.cancel()


def _connect() -> duckdb.DuckDBPyConnection:
    """A database in memory that does not spill to disk, load extensions or see Python's names."""
    return duckdb.connect(
        config={
            "memory_limit": f"{MEMORY_MB}MB",
            "temp_directory": "",
            "python_enable_replacements": "false",
            "autoinstall_known_extensions": "false",
            "autoload_known_extensions": "false",
        }
    )


def _register_events(
    connection: duckdb.DuckDBPyConnection, ledger: Ledger, views: Sequence[View]
) -> None:
    """Set up what some views read: `_stored`, `_status` and `_history`."""
    streams = ledger.streams()
    connection.register("_files", _dataset(streams))
    stored = f"SELECT * EXCLUDE ({_CALLED}) REPLACE ({_CALLED} AS run) FROM _files"
    connection.execute(f"CREATE VIEW _stored AS {stored}")
    connection.register("_status", _status_table(ledger, streams))

    if not any("_history" in view.rows for view in views):
        return
    history = "SELECT *, run AS origin FROM _stored"
    inherited = _inherited_table(ledger, streams)
    if len(inherited):
        connection.register("_inherited", inherited)
        history += """
            UNION ALL
            SELECT stored.* REPLACE (inherited.branch AS run), stored.run
            FROM _stored stored JOIN _inherited inherited
            ON stored.run = inherited.ancestor AND stored.seq <= inherited.last_seq"""
    connection.execute(f"CREATE VIEW _history AS {history}")


def _dataset(streams: list[Stream]) -> pyarrow.dataset.Dataset:
    """Every commit, with what its run is called. A query for one run then opens no other's."""
    called = pyarrow.dataset.field(_CALLED)
    names = {str(file): stream.name for stream in streams for file in stream.files}
    return pyarrow.dataset.FileSystemDataset.from_paths(
        list(names),
        schema=SCHEMA.append(pa.field(_CALLED, pa.string())),
        format=pyarrow.dataset.ParquetFileFormat(),
        filesystem=pyarrow.fs.LocalFileSystem(),
        partitions=[called == name for name in names.values()],
    )


def _register_journal(
    connection: duckdb.DuckDBPyConnection, ledger: Ledger, views: Sequence[View]
) -> None:
    """Set up what some views read of the journal."""
    journal = cache(lambda: Journal(ledger))
    for view in views:
        if view in ROWS_OF_VIEW:
            connection.register(view.rows, table_of(view, ROWS_OF_VIEW[view](journal())))
        elif view.name == "runs":
            adoption = journal().adoption
            standing = {
                "archived_ids": [list(journal().archived())],
                "id_of_record": [adoption.event.run_id if adoption else ""],
            }
            connection.register("_standing", pa.table(standing, _STANDING))


def _status_table(ledger: Ledger, streams: list[Stream]) -> pa.Table:
    """Each run's ID, its parent, and the status that it has unless it has finished."""
    columns = {
        "run": [stream.name for stream in streams],
        "run_id": [stream.id for stream in streams],
        "parent": [stream.started.parent for stream in streams],
        "unfinished_status": [
            "running" if ledger.is_running(stream.folder) else "interrupted" for stream in streams
        ],
    }
    return pa.table({name: pa.array(values, pa.string()) for name, values in columns.items()})


def _inherited_table(ledger: Ledger, streams: list[Stream]) -> pa.Table:
    """A row for each ancestor of each branch, with the last event that the branch has from it."""
    rows = []
    for stream in streams:
        if stream.started.fork_seq is None:
            continue
        for ancestor, last_seq in ledger.lineage(stream.name)[:-1]:
            rows.append({"branch": stream.name, "ancestor": ancestor.name, "last_seq": last_seq})
    return pa.Table.from_pylist(rows)


def _views_needed(sql: str) -> Sequence[View]:
    """The views that a query may use. Binding every view takes longer than most queries."""
    words = set(re.findall(r"\w+", sql.lower()))
    if words & _SCHEMA_WORDS:
        return VIEWS
    return [view for view in VIEWS if view.name in words]


def _check_only_reads(connection: duckdb.DuckDBPyConnection, sql: str) -> None:
    """Refuse all but a single SELECT that calls only harmless table functions."""
    statements = connection.extract_statements(sql)
    if len(statements) != 1 or statements[0].type != duckdb.StatementType.SELECT:
        raise InputError(f"Refused. {_READ_ONLY}")
    serialised = connection.execute("SELECT json_serialize_sql(?)", [sql]).fetchall()[0][0]
    syntax_tree = json.loads(serialised)
    if syntax_tree.get("error"):
        raise InputError(f"Refused. {_READ_ONLY}")
    refused = set(_table_functions(syntax_tree)) - _ALLOWED_TABLE_FUNCTIONS
    if refused:
        raise InputError(f"Refused: {', '.join(sorted(refused))}(). {_READ_ONLY}")


def _table_functions(syntax_tree: Any) -> Iterator[str]:
    """The name of each table function that a query calls, at any depth."""
    waiting = [syntax_tree]
    while waiting:
        node = waiting.pop()
        if isinstance(node, list):
            waiting.extend(node)
        elif isinstance(node, dict):
            if node.get("type") == "TABLE_FUNCTION":
                yield str(node["function"].get("function_name", "a table function")).lower()
            waiting.extend(node.values())


def _collect(reader: pa.RecordBatchReader, most_rows: int | None) -> pa.Table:
    """Gather a result under a limit of its own: DuckDB's does not cover what streams out."""
    most_bytes = MEMORY_MB * 2**20 // 2
    batches = []
    byte_count = 0
    row_count = 0
    for batch in reader:
        batches.append(batch)
        byte_count += batch.nbytes
        row_count += len(batch)
        if most_rows is not None and row_count >= most_rows:
            break
        if byte_count > most_bytes:
            raise MemoryError
    return pa.Table.from_batches(batches, reader.schema).slice(0, most_rows)


def _as_input_error(error: BaseException, seconds: float, timed_out: bool) -> InputError:
    """Tell the cause from the message: an error in streaming arrives without DuckDB's own type."""
    message = str(error)
    if timed_out or "interrupt" in message.lower()[:_ERROR_HEADING_CHARACTERS]:
        return InputError(f"The query was stopped at the time limit of {seconds:g} s. {_NARROW_IT}")
    if isinstance(error, MemoryError) or "out of memory" in message.lower():
        return InputError(
            f"The query was stopped at the memory limit of {MEMORY_MB} MB. {_NARROW_IT}"
        )
    if "Permission Error" in message:
        return InputError(f"Refused. {_READ_ONLY}")
    quotes_the_query = "LINE 1" in message
    if ".parquet" in message and not quotes_the_query:
        return LedgerError(f"The ledger cannot be read: {message}. Run `pipeledger verify`.")
    if "Table with name" in message:
        view_names = ", ".join(view.name for view in VIEWS)
        message = f"{message.splitlines()[0]} The views are: {view_names}."
    return InputError(f"SQL: {message}")
