"""The functions that answer from the ledger."""

import tempfile
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from pipeledger.api.common import PathLike, history_of, name_of, names_of, open_ledger, write_output
from pipeledger.errors import InputError
from pipeledger.reports import frames
from pipeledger.reports.results import Comparison, Explanation, Verification, Written
from pipeledger.reports.why import explain, touching
from pipeledger.reports.words import work_phrase
from pipeledger.store.audit import audit
from pipeledger.store.history import History
from pipeledger.store.query import SECONDS, run_query
from pipeledger.text import decode

# Solving needs SciPy and EPANET, which take longer to import than most answers take, so those imports wait.


def sql(
    query: str,
    parameters: Sequence[Any] = (),
    *,
    time_limit: float = SECONDS,
    ledger: PathLike | None = None,
) -> pd.DataFrame:
    """One SELECT over the ledger's views, with `?` for each parameter."""
    return frame_of(run_query(open_ledger(ledger), query, parameters, time_limit))


def frame_of(table: pa.Table) -> pd.DataFrame:
    """Whole numbers stay whole where some are null, and DuckDB's wide sums become plain numbers."""
    for i, kind in enumerate(table.schema.types):
        if pa.types.is_decimal(kind):
            with suppress(pa.ArrowInvalid):
                table = table.set_column(
                    i,
                    table.column_names[i],
                    table.column(i).cast(pa.float64() if kind.scale else pa.int64()),
                )
    whole = {
        kind: pd.Int64Dtype()
        for kind, column in zip(table.schema.types, table.columns, strict=True)
        if pa.types.is_integer(kind) and column.null_count
    }
    return table.to_pandas(types_mapper=whole.get)


def runs(*, ledger: PathLike | None = None) -> pd.DataFrame:
    """Every run, oldest first."""
    return sql("SELECT * FROM runs ORDER BY started", ledger=ledger)


def log(run: Any, *, ledger: PathLike | None = None) -> pd.DataFrame:
    """A run's events in order, inherited ones included."""
    return frames.log_frame(
        History.of(name_of(run), open_ledger(ledger).history(name_of(run), with_series=False))
    )


def why(run: Any, pipe: str, *, ledger: PathLike | None = None) -> Explanation:
    """Why this pipe, this size and this year; or why it was left alone."""
    return explanation(history_of(open_ledger(ledger), run), str(pipe))


def explanation(history: History, pipe: str) -> Explanation:
    text, steps = "\n".join(explain(history, pipe)), touching(history, pipe)
    changes = [
        (
            s.step,
            s.kind,
            work_phrase([w for w in s.works if w.pipe == pipe]) or "no work",
            s.node,
            s.note,
        )
        for s in steps
    ]
    return Explanation(
        run=history.name,
        pipe=pipe,
        text=text,
        evidence=[
            {"year": event.year} | event.model_dump()
            for event in history.evidence
            if event.pipe == pipe
        ],
        works=frames.works_frame(work for work in history.works if work.pipe == pipe),
        steps=pd.DataFrame(changes, columns=["step", "kind", "work", "node", "note"]),
    )


def compare(*runs: Any, ledger: PathLike | None = None) -> Comparison:
    """Assumptions, works, costs and service side by side; across futures, also each plan's regret."""
    from pipeledger.reports.comparison import compare_runs

    store = open_ledger(ledger)
    return compare_runs(store, [history_of(store, run) for run in names_of(runs)])


def verify(
    *, head: str | None = None, resolve: bool = False, ledger: PathLike | None = None
) -> Verification:
    """Audit every file, and with `head` that the ledger still holds that history. `resolve` solves each run again."""
    store = open_ledger(ledger)
    found, resolved = audit(store, head), []
    if resolve and not found.damage:
        from pipeledger.reports.resolving import resolve_run

        histories = (History.read(store, stream.name) for stream in store.streams())
        resolved = [resolve_run(store, history) for history in histories if history.finished]
        folders = (
            store.folder(one.run).relative_to(store.path).as_posix()
            for one in resolved
            if not one.agrees
        )
        found.damage += [
            (folder, "records results that solving again does not give") for folder in folders
        ]
    return Verification(
        ok=not found.damage,
        head=found.head,
        events=found.events,
        notes=found.notes,
        damage=pd.DataFrame(found.damage, columns=["file", "problem"]),
        runs=pd.DataFrame(found.run_heads.items(), columns=["run", "head"]),
        resolved=pd.DataFrame(resolved),
    )


def export(
    run: Any,
    output: PathLike,
    *,
    year: int | None = None,
    condition: str | None = None,
    keep_times: bool = False,
    ledger: PathLike | None = None,
) -> Written:
    """Write a run as .csv (works), .xlsx, .inp, .geojson or .dxf."""
    from pipeledger.reports.exports import exported

    store = open_ledger(ledger)
    data, notices = exported(
        store, history_of(store, run), Path(output).suffix.lower(), year, condition, keep_times
    )
    return Written(write_output(store, Path(output), data), notices)


def report(*runs: Any, output: PathLike, ledger: PathLike | None = None) -> Written:
    """Write one self-contained HTML page about one or more runs."""
    from pipeledger.reports.page import report_html

    if Path(output).suffix.lower() not in (".html", ".htm") or not runs:
        raise InputError(f"{output}: a report is of at least one run, and its name ends in .html.")
    store = open_ledger(ledger)
    return Written(
        write_output(
            store,
            Path(output),
            report_html(store, [history_of(store, run) for run in names_of(runs)]).encode(),
        ),
        [],
    )


def to_wntr(
    run: Any,
    *,
    year: int | None = None,
    condition: str | None = None,
    ledger: PathLike | None = None,
) -> Any:
    """A run's network in a year, by default the last, as a WNTR `WaterNetworkModel`."""
    import wntr

    from pipeledger.reports.exports import exported

    store = open_ledger(ledger)
    data, _ = exported(store, history_of(store, run), ".inp", year, condition)
    with (
        tempfile.TemporaryDirectory(prefix="pipeledger-") as scratch,
        warnings.catch_warnings(action="ignore"),
    ):
        path = Path(scratch) / "model.inp"
        path.write_text(decode(data).text, encoding="utf-8", newline="")
        try:
            return wntr.network.WaterNetworkModel(str(path))
        except Exception as error:  # WNTR's reader raises anything from KeyError to its own types
            raise InputError(
                f"WNTR cannot read this network ({error}). Export it as .inp instead."
            ) from error
