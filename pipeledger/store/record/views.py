"""The views of the journal, whose rows are folded in Python for a query that names them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import pyarrow as pa

from pipeledger.store.events import WorkRecord
from pipeledger.store.events.journal import AboutRun, BuiltWork, DecisionMade, NoteAdded
from pipeledger.store.record.entries import SHORT_ID_DIGITS, Entry, statement_of
from pipeledger.store.record.journal import BuiltRecord, Journal
from pipeledger.store.record.progress import Line, Programmes, differences, estimate_of
from pipeledger.store.view_sql import BOOL, INT, REAL, RUN, TEXT, TIMESTAMP, View, plain_column

Rows: TypeAlias = Iterable[dict[str, Any]]

_ARROW_TYPES = {
    TEXT: pa.string(),
    INT: pa.int64(),
    REAL: pa.float64(),
    BOOL: pa.bool_(),
    TIMESTAMP: pa.timestamp("us"),
}
_WHO_AND_WHEN = (
    plain_column("author", TEXT, "who recorded it"),
    plain_column("time", TIMESTAMP, "UTC"),
)
_ID = plain_column("id", TEXT, "the first digits of its event's hash")
_ASSET = plain_column("asset", TEXT, "ID")
_PROJECT = (
    plain_column("project", TEXT, "the utility's own number, or else the run's"),
    plain_column("name", TEXT, "the project's"),
)

NOTES = View(
    "notes",
    "remarks on runs and assets, and the answers to them, oldest first",
    "_notes",
    (
        RUN,
        _ID,
        *_WHO_AND_WHEN,
        plain_column("asset", TEXT, "null for a note on the whole run"),
        plain_column("text", TEXT, "as it was typed"),
        plain_column("answers", TEXT, "the `id` of the note that it answers"),
    ),
)
APPROVALS = View(
    "approvals",
    "approvals and rejections, oldest first",
    "_approvals",
    (
        RUN,
        _ID,
        *_WHO_AND_WHEN,
        plain_column("decision", TEXT, "approved or rejected"),
        plain_column("text", TEXT, "the reason, or any conditions"),
        plain_column("head", TEXT, "hash of the last event of the run that was decided on"),
        plain_column("standing", BOOL, "it is its author's last decision on that run"),
        plain_column("signed", BOOL, "it has a signature, which only `verify --signers` checks"),
        plain_column("statement", TEXT, "what is signed"),
        plain_column("signature", TEXT, "as ssh-keygen writes it"),
    ),
)
ADOPTIONS = View(
    "adoptions",
    "each programme of record, oldest first",
    "_adoptions",
    (
        RUN,
        _ID,
        *_WHO_AND_WHEN,
        plain_column("text", TEXT, "the reason"),
        plain_column("head", TEXT, "hash of the run's last event"),
        plain_column("current", BOOL, "it is the last"),
    ),
)
_OF_BUILT_WORK = (
    plain_column("year", INT, "in which it was built"),
    plain_column("pipe", TEXT, "ID; null for equipment"),
    _ASSET,
    plain_column("action", TEXT, "as in `works`"),
    plain_column("item", TEXT, "catalog name"),
    plain_column("setting", TEXT, "of equipment"),
    plain_column("length_m", REAL, "null for a whole pipe"),
    plain_column("cost", REAL, "what was paid"),
    plain_column("catalog_cost", REAL, "what the study would have charged in that year"),
    plain_column("date", TEXT, "as the table gives it"),
    plain_column("source", TEXT, "the table's file name"),
    _ID,
    *_WHO_AND_WHEN,
)
BUILT = View("built", "what was really built, after any corrections", "_built", _OF_BUILT_WORK)
BUILT_CORRECTIONS = View(
    "built_corrections",
    "what was recorded as built, and was later corrected or withdrawn",
    "_built_corrections",
    (
        *_OF_BUILT_WORK,
        plain_column("withdrawn", BOOL, "nothing has taken its place"),
        plain_column("corrected_by", TEXT, "who did that"),
        plain_column("corrected", TIMESTAMP, "when, in UTC"),
    ),
)
PROGRAMME = View(
    "programme",
    "the programme of record against what was built, as `status` has it",
    "_programme",
    (
        plain_column("run", TEXT, "the programme of record, or for a past work the one before"),
        *_PROJECT,
        plain_column("year", INT, "as planned; null if it is not in the plan"),
        _ASSET,
        plain_column("action", TEXT, "as planned"),
        plain_column("item", TEXT, "as planned"),
        plain_column("length_m", REAL, "as planned"),
        plain_column("estimate", REAL, "the utility's own, or else the run's cost"),
        plain_column(
            "state", TEXT, "planned, waits for a trigger, late, part built, built, not in the plan"
        ),
        plain_column("built_year", INT, "of its last part"),
        plain_column("built_action", TEXT, "as built"),
        plain_column("built_item", TEXT, "as built"),
        plain_column("paid", REAL, "so far"),
        plain_column("late", BOOL, "it was built after its year, or that year has gone by"),
        plain_column("over_estimate", REAL, "what was paid beyond the estimate, or 0"),
        plain_column("differs", BOOL, "another action or item was built than was planned"),
    ),
)
PROGRAMME_CHANGES = View(
    "programme_changes",
    "what each adopted programme changed of the one before it",
    "_programme_changes",
    (
        RUN,
        plain_column("before", TEXT, "the programme before it"),
        *_PROJECT,
        _ASSET,
        plain_column("change", TEXT, "added, dropped, moved, changed, repriced or built"),
        plain_column("year_before", INT, "of the asset's first work"),
        plain_column("year", INT, "of the asset's first work"),
        plain_column("item_before", TEXT, "catalog names"),
        plain_column("item", TEXT, "catalog names"),
        plain_column("estimate_before", REAL, "as in `programme`"),
        plain_column("estimate", REAL, "as in `programme`"),
    ),
)


def table_of(view: View, rows: Rows) -> pa.Table:
    """Some rows of a view, with the types of its columns even if there are none."""
    schema = pa.schema([(column.name, _ARROW_TYPES[column.type]) for column in view.columns])
    return pa.Table.from_pylist(list(rows), schema)


def note_rows(journal: Journal, run_id: str | None = None) -> Iterator[dict[str, Any]]:
    """Those of one run, or of all."""
    for entry in journal.of(NoteAdded, run_id):
        answers = entry.event.answers and entry.event.answers[:SHORT_ID_DIGITS]
        yield _about_run(journal, entry) | {"answers": answers}


def approval_rows(journal: Journal, run_id: str | None = None) -> Iterator[dict[str, Any]]:
    """Those of one run, or of all."""
    standing = {entry.row.hash for entry in journal.standing_decisions(run_id)}
    for entry in journal.of(DecisionMade, run_id):
        row, decision = entry
        yield _about_run(journal, entry) | {
            "decision": "approved" if decision.approved else "rejected",
            "standing": row.hash in standing,
            "signed": bool(decision.signature),
            "statement": statement_of(decision, row.run, row.author, row.time),
        }


def adoption_rows(journal: Journal) -> Rows:
    """Oldest first."""
    adoptions = Programmes(journal).adoptions
    return [_about_run(journal, one) | {"current": one is adoptions[-1]} for one in adoptions]


def built_row(record: BuiltRecord) -> dict[str, Any]:
    """Of `built`, or of `built_corrections`."""
    work, report, ended_by, is_withdrawn = record
    return work.model_dump() | {
        "pipe": None if work.is_equipment else work.asset,
        "cost": work.paid,
        "source": report.event.table,
        "id": report.id,
        "author": report.row.author,
        "time": report.row.time,
        "withdrawn": is_withdrawn,
        "corrected_by": ended_by and ended_by.row.author,
        "corrected": ended_by and ended_by.row.time,
    }


def programme_row(line: Line) -> dict[str, Any]:
    """Of `programme`."""
    return project_of(line.planned) | {
        "run": line.run,
        "year": line.year,
        "asset": line.asset,
        "action": _joined(line.planned, "action"),
        "item": _joined(line.planned, "item"),
        "length_m": sum(work.length_m for work in line.planned) or None,
        "estimate": line.estimate,
        "state": line.stage.value,
        "built_year": line.built_year,
        "built_action": _joined(line.built, "action"),
        "built_item": _joined(line.built, "item"),
        "paid": line.paid,
        "late": line.is_late,
        "over_estimate": line.overrun,
        "differs": line.differs,
    }


def project_of(works: Sequence[WorkRecord]) -> dict[str, str | None]:
    """The `project` and the `name` of the first of some works."""
    if not works:
        return {"project": None, "name": None}
    number = works[0].project_code or works[0].project
    return {"project": str(number) if number else None, "name": works[0].project_name}


def _programme_rows(journal: Journal) -> Rows:
    programmes = Programmes(journal)
    return map(programme_row, programmes.lines(programmes.usual_year()))


def _change_rows(journal: Journal) -> Iterator[dict[str, Any]]:
    programmes = Programmes(journal)
    for before, after in pairwise(map(programmes.adopted, programmes.adoptions)):
        for asset, change, was, now in differences(before, after):
            row = {"run": after.name, "before": before.name, "asset": asset, "change": change.value}
            yield row | project_of(now or was) | _side(was, "_before") | _side(now, "")


def _side(works: Sequence[WorkRecord], suffix: str) -> dict[str, Any]:
    return {
        f"year{suffix}": works[0].year if works else None,
        f"item{suffix}": _joined(works, "item"),
        f"estimate{suffix}": sum(map(estimate_of, works)) if works else None,
    }


def _about_run(journal: Journal, entry: Entry[AboutRun]) -> dict[str, Any]:
    stamp = {"id": entry.id, "author": entry.row.author, "time": entry.row.time}
    return entry.event.model_dump() | stamp | {"run": journal.name_of(entry)}


def _joined(works: Sequence[WorkRecord | BuiltWork], field: str) -> str | None:
    values = dict.fromkeys(getattr(work, field) for work in works)
    return " and ".join(filter(None, values)) or None


def _built_rows(journal: Journal, are_corrected: bool) -> Rows:
    records = journal.built_records
    return [built_row(record) for record in records if bool(record.ended_by) == are_corrected]


ROWS_OF_VIEW: dict[View, Callable[[Journal], Rows]] = {
    NOTES: note_rows,
    APPROVALS: approval_rows,
    ADOPTIONS: adoption_rows,
    BUILT: lambda journal: _built_rows(journal, are_corrected=False),
    BUILT_CORRECTIONS: lambda journal: _built_rows(journal, are_corrected=True),
    PROGRAMME: _programme_rows,
    PROGRAMME_CHANGES: _change_rows,
}
