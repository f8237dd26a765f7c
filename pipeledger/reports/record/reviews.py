"""Who has said and decided what about a run."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any, NamedTuple

import pandas as pd

from pipeledger.errors import listed
from pipeledger.store.events.journal import DecisionMade, ProgrammeAdopted
from pipeledger.store.record import views
from pipeledger.store.record.entries import Entry
from pipeledger.store.record.journal import Journal
from pipeledger.store.view_sql import INT, View

NOT_APPROVED = "Nobody has approved it."
REJECTED = "It was rejected by"
_MOST_PEOPLE_NAMED = 20


class Review(NamedTuple):
    """A run's `notes` and `approvals` as their views have them, and its `standing` in sentences."""

    of_record: bool
    archived: bool
    rejected: bool
    standing: list[str]
    notes: pd.DataFrame
    approvals: pd.DataFrame

    @property
    def is_empty(self) -> bool:
        """Whether the journal has nothing on the run."""
        return self.standing == [NOT_APPROVED] and self.notes.empty

    def tables(self) -> dict[str, pd.DataFrame]:
        """For reading, by title."""
        approvals = self.approvals[["time", "author", "decision", "text", "signed"]]
        notes = self.notes[["id", "time", "author", "asset", "text", "answers"]]
        return {"Approvals": with_dates(approvals), "Notes": with_dates(notes)}


def review_of(journal: Journal, run_id: str) -> Review:
    """Of the run with an ID."""
    decisions = journal.standing_decisions(run_id)
    adoptions = journal.of(ProgrammeAdopted, run_id)
    current = journal.adoption
    is_of_record = current is not None and current.event.run_id == run_id
    is_archived = run_id in journal.archived()
    standing = []
    if adoptions and current:
        standing.append(f"It was adopted as the programme of record by {by_whom(adoptions[-1])}.")
        if not is_of_record:
            standing.append(f"The programme is now {journal.name_of(current)}.")
    standing += decisions_in_words(decisions)
    standing += ["It is archived."] * is_archived
    return Review(
        of_record=is_of_record,
        archived=is_archived,
        rejected=any(not one.event.approved for one in decisions),
        standing=standing,
        notes=frame_of_view(views.NOTES, views.note_rows(journal, run_id)),
        approvals=frame_of_view(views.APPROVALS, views.approval_rows(journal, run_id)),
    )


def decisions_in_words(decisions: list[Entry[DecisionMade]]) -> list[str]:
    """A sentence for any who have rejected a run, and one for those who have approved it."""

    def people(approved: bool) -> str:
        own = [by_whom(one) for one in decisions if one.event.approved == approved]
        return listed(own, _MOST_PEOPLE_NAMED)

    rejections = [f"{REJECTED} {people(False)}."] if people(False) else []
    return [*rejections, f"It was approved by {people(True)}." if people(True) else NOT_APPROVED]


def by_whom(entry: Entry[Any]) -> str:
    """Such as "ana on 2027-03-01"."""
    return f"{entry.row.author} on {day_of(entry.row.time)}"


def day_of(time: datetime) -> str:
    """In UTC."""
    return f"{time:%Y-%m-%d}"


def frame_of_view(view: View, rows: Iterable[dict[str, Any]]) -> pd.DataFrame:
    """Some rows of a view of the journal. Years stay whole where some are null."""
    frame = views.table_of(view, rows).to_pandas()
    return frame.astype({column.name: "Int64" for column in view.columns if column.type == INT})


def with_dates(frame: pd.DataFrame) -> pd.DataFrame:
    """With its `time` as text, to the minute."""
    return frame.assign(time=frame["time"].dt.strftime("%Y-%m-%d %H:%M UTC"))
