"""The functions that answer from the ledger.

Solving needs SciPy and EPANET, which take longer to import than most answers take. So whatever
may solve is imported inside the function that needs it.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from pipeledger.api.common import (
    NamedFile,
    PathLike,
    history_of,
    name_of,
    names_of,
    open_ledger,
    table_file,
    write_output,
)
from pipeledger.api.exchanging import bundle
from pipeledger.errors import InputError
from pipeledger.reports.record.signatures import checked_signatures, faulty_signatures
from pipeledger.reports.record.story import Episode, Stories
from pipeledger.reports.tables import frames
from pipeledger.reports.tables.event_log import log_frame
from pipeledger.reports.tables.results import Comparison, Explanation, Verification, Written
from pipeledger.reports.why.asset import explain, touching
from pipeledger.reports.why.breaks import BreakReasons
from pipeledger.reports.why.roughness import explain_fit
from pipeledger.reports.wording.words import work_phrase
from pipeledger.scratch import scratch_folder
from pipeledger.store.audit import audit
from pipeledger.store.events import RunStarted, StepTaken
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.query import SECONDS, run_query
from pipeledger.store.record.journal import Journal
from pipeledger.text import decode


def sql(
    query: str,
    parameters: Sequence[Any] = (),
    *,
    time_limit: float = SECONDS,
    ledger: PathLike | None = None,
) -> pd.DataFrame:
    """One SELECT over the ledger's views, with `?` for each parameter."""
    table = run_query(open_ledger(ledger), query, parameters, time_limit)
    return frame_of(table)


def frame_of(table: pa.Table) -> pd.DataFrame:
    """A query's result as a DataFrame, in which whole numbers stay whole where some are null."""
    table = _without_decimals(table)
    nullable_types = {
        column.type: pd.Int64Dtype()
        for column in table.columns
        if pa.types.is_integer(column.type) and column.null_count
    }
    return table.to_pandas(types_mapper=nullable_types.get)


def _without_decimals(table: pa.Table) -> pa.Table:
    """DuckDB's wide sums as plain numbers. A column that does not fit one is left as it is."""
    for i, column_type in enumerate(table.schema.types):
        if pa.types.is_decimal(column_type):
            plain_type = pa.float64() if column_type.scale else pa.int64()
            with suppress(pa.ArrowInvalid):
                table = table.set_column(i, table.column_names[i], table.column(i).cast(plain_type))
    return table


def runs(*, archived: bool = False, ledger: PathLike | None = None) -> pd.DataFrame:
    """Every run, oldest first. Those that are archived are left out, unless `archived` is set."""
    return sql(
        "SELECT * FROM runs WHERE ? OR NOT archived ORDER BY started", [archived], ledger=ledger
    )


def log(run: Any, *, ledger: PathLike | None = None) -> pd.DataFrame:
    """A run's events in order, inherited ones included."""
    name = name_of(run)
    rows = open_ledger(ledger).history(name, with_series=False)
    return log_frame(History.of(name, rows))


def why(run: Any, pipe: str, *, ledger: PathLike | None = None) -> Explanation:
    """Why this pipe, this size and this year, or why it was left alone; and who decided what."""
    store = open_ledger(ledger)
    return explanation(store, history_of(store, run), str(pipe))


def explanation(store: Ledger, history: History, pipe: str) -> Explanation:
    """The answer of `why`, for a run that is already read."""
    if history.is_forecast:
        paragraphs = [BreakReasons(history).of(pipe)]
    else:
        paragraphs = (explain_fit if history.is_calibration else explain)(history, pipe)
    story = Stories(Journal(store), history).of(pipe)
    paragraphs += map(str, story)
    evidence = [
        {"year": event.year} | event.model_dump()
        for event in history.evidence
        if event.pipe == pipe
    ]
    return Explanation(
        run=history.name,
        pipe=pipe,
        text="\n".join(paragraphs),
        evidence=evidence,
        works=frames.works_frame(work for work in history.works if work.asset == pipe),
        steps=_steps_of_pipe(history, pipe),
        story=pd.DataFrame(story, columns=list(Episode._fields)),
        shown_in=history.units,
    )


def _steps_of_pipe(history: History, pipe: str) -> pd.DataFrame:
    """The steps that changed a pipe, each with its works after it; and its pins among them."""
    rows: list[tuple[Any, ...]] = []
    for step in touching(history, pipe):
        works = [work for work in step.works if work.asset == pipe]
        phrase = work_phrase(works, history.units) or "no work"
        rows.append((step.step, step.kind, phrase, step.node, step.note))
    step_at_fork = 0
    forks = iter(range(len(history.starts)))
    for event in (row.event for row in history.rows):
        if isinstance(event, StepTaken):
            step_at_fork = event.step
        elif isinstance(event, RunStarted) and (
            ruling := frames.new_rulings(history, next(forks)).get(pipe)
        ):
            rows.append((step_at_fork, "branch", ruling, None, "by the planner"))
    rows.sort(key=lambda row: row[0])
    return pd.DataFrame(rows, columns=["step", "kind", "work", "node", "note"])


def compare(*runs: Any, ledger: PathLike | None = None) -> Comparison:
    """Assumptions, works, costs and service side by side; across futures, each plan's regret."""
    from pipeledger.reports.answers.comparison import compare_runs

    store = open_ledger(ledger)
    histories = [history_of(store, name) for name in names_of(runs)]
    return compare_runs(store, histories)


def verify(
    *,
    head: str | None = None,
    resolve: bool = False,
    signers: PathLike | NamedFile | None = None,
    ledger: PathLike | None = None,
) -> Verification:
    """Audit every file, and with `head` that the ledger still holds that history.

    `resolve` also solves each finished run again, if the files are intact. A run that was made
    under older rules is never damaged by differing; a note says what today's rules give.
    `signers` is an OpenSSH allowed_signers file, against which each signature is checked.
    """
    store = open_ledger(ledger)
    findings = audit(store, head)
    damage = list(findings.damage)
    notes = list(findings.notes)
    allowed = None if signers is None else table_file(signers, "signers").data
    signatures = pd.DataFrame()
    if not damage:
        signatures, notes_on_signatures = checked_signatures(Journal(store), allowed)
        notes += notes_on_signatures
    resolved = []
    if resolve and not damage:
        from pipeledger.reports.answers.resolving import notes_on, resolve_runs

        resolved = resolve_runs(store)
        notes += notes_on(resolved)
    for outcome in resolved:
        if outcome.is_damage:
            folder = store.folder(outcome.run).relative_to(store.path).as_posix()
            damage.append((folder, "records results that solving again does not give"))
    return Verification(
        ok=not damage and not faulty_signatures(signatures),
        head=findings.head,
        events=findings.events,
        notes=notes,
        damage=pd.DataFrame(damage, columns=["file", "problem"]),
        runs=pd.DataFrame(findings.run_heads.items(), columns=["run", "head"]),
        resolved=pd.DataFrame(resolved),
        signatures=signatures,
    )


def export(
    run: Any,
    output: PathLike,
    *,
    year: int | None = None,
    condition: str | None = None,
    keep_times: bool = False,
    point: int | None = None,
    ledger: PathLike | None = None,
) -> Written:
    """Write a run as .csv (works), .xlsx, .inp, .gpkg, .geojson, .dxf or .ledger.zip (a bundle).

    Of a front, that is the knee, or else the `point`.
    """
    from pipeledger.api.fronts import history_of_point
    from pipeledger.reports.exports.by_extension import exported

    store = open_ledger(ledger)
    path = Path(output)
    suffix = path.suffix.lower()
    if suffix == ".zip":
        if (year, condition, point) != (None, None, None):
            raise InputError("A bundle has the whole run. Drop --year, --condition and --point.")
        data, notices = bundle(store, name_of(run))
        return Written(write_output(store, path, data), notices)
    history = history_of(store, run)
    if point is not None:
        history = history_of_point(store, history, point, explain=suffix == ".xlsx")
    file = exported(store, history, suffix, year, condition, keep_times)
    return Written(write_output(store, path, file.data), file.notices)


def report(*runs: Any, output: PathLike, ledger: PathLike | None = None) -> Written:
    """Write one self-contained HTML page about one or more runs."""
    from pipeledger.reports.pages.report import report_html

    path = Path(output)
    if path.suffix.lower() not in (".html", ".htm") or not runs:
        raise InputError(f"{output}: a report is of at least one run, and its name ends in .html.")
    store = open_ledger(ledger)
    histories = [history_of(store, name) for name in names_of(runs)]
    html = report_html(store, histories)
    return Written(write_output(store, path, html.encode()), notices=[])


def to_wntr(
    run: Any,
    *,
    year: int | None = None,
    condition: str | None = None,
    ledger: PathLike | None = None,
) -> Any:
    """A run's network in a year, by default the last, as a WNTR `WaterNetworkModel`."""
    import wntr

    from pipeledger.reports.exports.by_extension import exported

    store = open_ledger(ledger)
    network_file = exported(store, history_of(store, run), ".inp", year, condition)
    with (
        scratch_folder() as scratch,
        warnings.catch_warnings(action="ignore"),
    ):
        path = scratch / "model.inp"
        path.write_text(
            decode(network_file.data, network_file.encoding).text, encoding="utf-8", newline=""
        )
        try:
            return wntr.network.WaterNetworkModel(str(path))
        except Exception as error:  # WNTR's reader raises anything from KeyError to its own types
            raise InputError(
                f"WNTR cannot read this network ({error}). Export it as .inp instead."
            ) from error
