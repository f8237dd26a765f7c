"""Events as rows of Parquet, each hashed together with the one before."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Sequence, Sized
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pipeledger.arrays import Floats
from pipeledger.errors import LedgerError
from pipeledger.store.events import Event, revive

SCHEMA = pa.schema(
    [
        ("run", pa.string()),
        ("seq", pa.int64()),
        ("type", pa.string()),
        ("version", pa.int32()),
        ("time", pa.timestamp("us")),
        ("author", pa.string()),
        ("year", pa.int32()),
        ("payload", pa.string()),
        ("series", pa.map_(pa.string(), pa.list_(pa.float64()))),
        ("previous", pa.string()),
        ("hash", pa.string()),
    ]
)
_COLUMNS_WITHOUT_SERIES = [name for name in SCHEMA.names if name != "series"]
# These repeat a few values, so Parquet stores each value once.
_REPETITIVE_COLUMNS = ["run", "type", "author"]
# Queries filter on these, so their least and greatest values let a scan skip whole files.
_FILTERED_COLUMNS = ["run", "seq", "type", "year"]


class Row(NamedTuple):
    """One event as it is stored, before any upgrade.

    `time` is UTC, and `previous` is the hash of the event before.
    """

    run: str
    seq: int
    type: str
    version: int
    time: datetime
    author: str
    year: int | None
    payload: str
    series: dict[str, Floats]
    previous: str
    hash: str

    @property
    def event(self) -> Event:
        """The event as the current version of its type. It is parsed again on each use."""
        try:
            return revive(self.type, self.version, self.year, json.loads(self.payload), self.series)
        except (ValueError, TypeError):
            raise LedgerError(
                f"Event {self.seq} of run '{self.run}' is damaged. Run `pipeledger verify`."
            ) from None

    def digest(self) -> str:
        """The SHA-256 of all the other fields, which `hash` must equal.

        What is hashed, and in which order, is part of the format: see docs/reference/ledger.md.
        """
        time = self.time.isoformat(timespec="microseconds")
        series_sizes = [[name, len(values)] for name, values in self.series.items()]
        header = [
            self.previous,
            self.run,
            self.seq,
            self.type,
            self.version,
            time,
            self.author,
            self.year,
            series_sizes,
        ]
        digest = hashlib.sha256(json.dumps(header).encode())
        digest.update(self.payload.encode())
        for values in self.series.values():
            digest.update(values.astype("<f8").tobytes())
        return digest.hexdigest()


def now() -> datetime:
    """The time as rows hold it."""
    return datetime.now(UTC).replace(tzinfo=None)


def row_of(
    event: Event, run: str, seq: int, author: str, previous: str, time: datetime | None = None
) -> Row:
    """Stamp an event with a time, by default now, and hash it together with the hash before it."""
    unhashed = Row(
        run=run,
        seq=seq,
        type=type(event).__name__,
        version=event.version,
        time=time or now(),
        author=author,
        year=event.year,
        payload=event.model_dump_json(),
        series={name: np.asarray(values, dtype=float) for name, values in event.series.items()},
        previous=previous,
        hash="",
    )
    return unhashed._replace(hash=unhashed.digest())


def encode(rows: Sequence[Row]) -> bytes:
    """The content of a Parquet file that holds one or more rows."""
    transposed = zip(*rows, strict=True)
    columns = dict(zip(Row._fields, transposed, strict=True))
    columns["series"] = _series_column([row.series for row in rows])
    arrays = [pa.array(columns[field.name], field.type) for field in SCHEMA]
    buffer = pa.BufferOutputStream()
    pq.write_table(
        pa.table(arrays, schema=SCHEMA),
        buffer,
        compression="zstd",
        use_dictionary=_REPETITIVE_COLUMNS,
        write_statistics=_FILTERED_COLUMNS,
    )
    return bytes(buffer.getvalue())


def _series_column(series_by_row: list[dict[str, Floats]]) -> pa.Array:
    """Build the column from flat arrays and offsets, so that no number passes through Python."""
    names = [name for series in series_by_row for name in series]
    arrays = [values for series in series_by_row for values in series.values()]
    # The empty array is for commits with no series, since NumPy cannot concatenate nothing.
    numbers = np.concatenate([np.zeros(0), *arrays])
    lists = pa.ListArray.from_arrays(_offsets(arrays), pa.array(numbers))
    return pa.MapArray.from_arrays(_offsets(series_by_row), pa.array(names, pa.string()), lists)


def _offsets(parts: Iterable[Sized]) -> pa.Array:
    """Where each part begins when they are laid end to end, and where the last one ends."""
    return pa.array(np.cumsum([0, *map(len, parts)]), pa.int32())


def decode(path: Path, with_series: bool = True) -> Iterator[Row]:
    """The rows of a commit. Without series it is faster, but the rows no longer fit their hashes.

    Raises `LedgerError` if the file cannot be read.
    """
    with _reading(path):
        table = _table_in(path, None if with_series else _COLUMNS_WITHOUT_SERIES)
        records = table.select(_COLUMNS_WITHOUT_SERIES).to_pylist()
        series_by_row: list[dict[str, Floats]] = [{} for _ in records]
        if with_series:
            series_by_row = [_series_of(cell) for cell in table["series"]]
    for record, series in zip(records, series_by_row, strict=True):
        yield Row(series=series, **record)


def last_stamp(path: Path) -> tuple[str, datetime, str]:
    """The type, time and hash of a commit's last event, with nothing else read."""
    with _reading(path):
        table = _table_in(path, ["type", "time", "hash"])
        return table["type"][-1].as_py(), table["time"][-1].as_py(), table["hash"][-1].as_py()


def _table_in(path: Path, columns: list[str] | None) -> pa.Table:
    with path.open("rb") as file:
        return pq.ParquetFile(file).read(columns=columns, use_threads=False)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowException, LookupError, ValueError, TypeError, OverflowError) as error:
        raise LedgerError(
            f"{path} cannot be read ({error}). Run `pipeledger verify`, and restore it."
        ) from None


def _series_of(cell: pa.MapScalar) -> dict[str, Floats]:
    names, lists = cell.values.flatten()
    return {
        name: numbers.values.to_numpy()
        for name, numbers in zip(names.to_pylist(), lists, strict=True)
    }
