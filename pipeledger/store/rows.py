"""Events as rows of Parquet, each hashed together with the one before."""

import hashlib
import json
from collections.abc import Iterator, Sequence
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


class Row(NamedTuple):
    """One stored event. `time` is UTC."""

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
        try:
            return revive(self.type, self.version, self.year, json.loads(self.payload), self.series)
        except (ValueError, TypeError):
            raise LedgerError(
                f"Event {self.seq} of run '{self.run}' is damaged. Run `pipeledger verify`."
            ) from None

    def digest(self) -> str:
        time = self.time.isoformat(timespec="microseconds")
        sizes = [[name, len(values)] for name, values in self.series.items()]
        head = [
            self.previous,
            self.run,
            self.seq,
            self.type,
            self.version,
            time,
            self.author,
            self.year,
            sizes,
        ]
        digest = hashlib.sha256(json.dumps(head).encode())
        digest.update(self.payload.encode())
        for values in self.series.values():
            digest.update(values.astype("<f8").tobytes())
        return digest.hexdigest()


def row_of(event: Event, run: str, seq: int, author: str, previous: str) -> Row:
    now = datetime.now(UTC).replace(tzinfo=None)
    series = {name: np.asarray(values, dtype=float) for name, values in event.series.items()}
    payload = event.model_dump_json()
    row = Row(
        run,
        seq,
        type(event).__name__,
        event.version,
        now,
        author,
        event.year,
        payload,
        series,
        previous,
        "",
    )
    return row._replace(hash=row.digest())


def encode(rows: Sequence[Row]) -> bytes:
    columns = dict(zip(Row._fields, zip(*rows, strict=True), strict=True))
    columns["series"] = _series_column([row.series for row in rows])
    buffer = pa.BufferOutputStream()
    table = pa.table([pa.array(columns[field.name], field.type) for field in SCHEMA], schema=SCHEMA)
    plain = ["run", "seq", "type", "year"]
    pq.write_table(
        table,
        buffer,
        compression="zstd",
        use_dictionary=["run", "type", "author"],
        write_statistics=plain,
    )
    return bytes(buffer.getvalue())


def _series_column(series: list[dict[str, Floats]]) -> pa.Array:
    arrays = [values for one in series for values in one.values()]
    ends = pa.array(np.cumsum([0, *map(len, arrays)]), pa.int32())
    values = pa.ListArray.from_arrays(ends, pa.array(np.concatenate([np.zeros(0), *arrays])))
    names = pa.array([name for one in series for name in one], pa.string())
    return pa.MapArray.from_arrays(
        pa.array(np.cumsum([0, *map(len, series)]), pa.int32()), names, values
    )


def decode(path: Path, with_series: bool = True) -> Iterator[Row]:
    names = [name for name in Row._fields if name != "series"]
    try:
        with path.open("rb") as file:
            table = pq.ParquetFile(file).read(
                columns=None if with_series else names, use_threads=False
            )
        records = table.select(names).to_pylist()
        series = (
            [_series_of(cell) for cell in table["series"]] if with_series else [{} for _ in records]
        )
    except (OSError, pa.ArrowException, KeyError, ValueError, TypeError, OverflowError) as error:
        raise LedgerError(
            f"{path} cannot be read ({error}). Run `pipeledger verify`, and restore it."
        ) from None
    for record, own in zip(records, series, strict=True):
        yield Row(series=own, **record)


def _series_of(cell: pa.MapScalar) -> dict[str, Floats]:
    names, values = cell.values.flatten()
    return {
        name: one.values.to_numpy() for name, one in zip(names.to_pylist(), values, strict=True)
    }
