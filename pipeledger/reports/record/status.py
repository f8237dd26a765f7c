"""The programme of record against what was built and spent."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from pipeledger.errors import UnknownName, listed
from pipeledger.reports.record.prices import Payment, prices_frame, prices_in_words
from pipeledger.reports.record.reasons import programme_changes
from pipeledger.reports.record.results import Status
from pipeledger.reports.record.reviews import (
    NOT_APPROVED,
    REJECTED,
    frame_of_view,
    review_of,
    with_dates,
)
from pipeledger.reports.record.standing import latest_sweep
from pipeledger.reports.tables.frames import has_values
from pipeledger.reports.wording.verdict import Tone, Verdict, verdict_of
from pipeledger.reports.wording.words import in_year, money, plural
from pipeledger.store.history import History
from pipeledger.store.record import views
from pipeledger.store.record.journal import Journal
from pipeledger.store.record.progress import Line, Programmes, Stage

_OUTRUN = (
    "The run was judged on its works as planned, and what has been built departs from those. "
    "Run `pipeledger rebase` to see whether the limits hold."
)
_PROJECT_COLUMNS = ["project", "name", "year", "works", "built", "estimate", "paid", "late"]


class RunRecord(NamedTuple):
    """What the journal has on a run: `findings`, `warnings`, and `tables` that are not empty.

    The programme of record has a `verdict` that heeds what was built.
    """

    findings: list[str]
    warnings: list[str]
    tables: dict[str, pd.DataFrame]
    verdict: Verdict | None = None


def record_of(journal: Journal, history: History) -> RunRecord:
    """Its review, and its status too if it is the programme of record."""
    folder = journal.ledger.folder(history.name)
    # A point of a front is in no ledger.
    is_stored = folder.is_dir() and history.rows[-1].seq > 0
    review = review_of(journal, journal.ledger.id_of(folder) if is_stored else "")
    if review.is_empty:
        return RunRecord([], [], {})
    rejections = [text for text in review.standing if text.startswith(REJECTED)]
    findings = [text for text in review.standing if text not in rejections]
    record = RunRecord(findings, rejections, review.tables())
    if review.of_record:
        status = status_of(journal)
        record = RunRecord(
            status.findings,
            status.warnings,
            record.tables | status_tables(status),
            _verdict_in(status),
        )
    return record._replace(
        tables={title: table for title, table in record.tables.items() if not table.empty}
    )


def _verdict_in(status: Status) -> Verdict:
    verdict = status.verdict
    return Verdict(Tone(verdict["tone"]), verdict["headline"], verdict["scope"])


def status_of(journal: Journal, year: int | None = None, since: str | None = None) -> Status:
    """As of a year, by default this one; with the changes since a run, by default the last."""
    programmes = Programmes(journal)
    if not programmes.adoptions:
        raise UnknownName(
            "There is no programme of record yet. Choose a run with `pipeledger adopt`."
        )
    *earlier, adoption = programmes.adoptions
    history = programmes.adopted(adoption)
    since = since or (journal.name_of(earlier[-1]) if earlier else None)
    before = programmes.history(since) if since else history
    year = programmes.usual_year() if year is None else year
    lines = programmes.lines(year)
    built = [work for line in lines for work in line.built]
    prices = prices_frame(
        Payment(one.action, one.item, one.paid, one.catalog_cost) for one in built
    )
    review = review_of(journal, adoption.event.run_id)
    doubts = [text for text in review.standing if text.startswith((NOT_APPROVED, REJECTED))]
    works = frame_of_view(views.PROGRAMME, map(views.programme_row, lines))
    changes = programme_changes(programmes, before, history)
    verdict = verdict_of(history, latest_sweep(journal.ledger, history))
    struck = _struck_since(history, journal)
    is_outrun = bool(struck) or any(_is_news_to(history, line) for line in lines)
    currency = history.started.currency
    return Status(
        run=history.name,
        year=year,
        currency=currency,
        estimate=float(works["estimate"].sum()),
        paid=float(works["paid"].sum()),
        late=int(works["late"].sum()),
        over_estimate=int((works["over_estimate"] > 0).sum()),
        not_in_plan=int((works["state"] == Stage.UNPLANNED).sum()),
        since=since,
        head=adoption.event.head,
        verdict=_as_planned(verdict, is_outrun)._asdict(),
        findings=[
            *(text for text in review.standing if text not in doubts),
            *_progress_in_words(lines, year, currency),
            *prices_in_words(prices, currency),
            *([f"Against {since}, it changes {plural(len(changes), 'asset')}."] if since else ()),
        ],
        warnings=[*doubts, *_departures(lines, struck, currency), *[_OUTRUN] * is_outrun],
        works=works,
        projects=_projects_frame(works),
        prices=prices,
        changes=changes,
        adoptions=frame_of_view(views.ADOPTIONS, views.adoption_rows(journal)),
        shown_in=history.units,
    )


def status_tables(status: Status) -> dict[str, pd.DataFrame]:
    """For reading, by title. Those that say nothing are empty."""
    is_grouped = (status.projects["works"] > 1).any()
    adoptions = with_dates(status.adoptions[["time", "author", "run", "text"]])
    return {
        "Planned and built": _works_for_reading(status.works),
        "Progress by project": status.projects if is_grouped else status.projects.iloc[:0],
        "Real prices": status.prices,
        "Changes of programme": status.changes,
        "Programmes of record": adoptions if len(adoptions) > 1 else adoptions.iloc[:0],
    }


def _works_for_reading(works: pd.DataFrame) -> pd.DataFrame:
    def told(*columns: str) -> list[str]:
        rows = works[list(columns)].astype(object).itertuples(index=False)
        return [" ".join(str(part) for part in row if pd.notna(part)) for row in rows]

    states = []
    for row in works.itertuples():
        flags = {
            "late": row.late and row.state != Stage.LATE,
            "over its estimate": row.over_estimate > 0,
            "not as planned": row.differs,
        }
        states.append(", ".join([row.state, *(flag for flag, is_so in flags.items() if is_so)]))
    shown = works[["project", "name", "asset", "year"]].assign(
        planned=told("action", "item"),
        estimate=works["estimate"],
        state=states,
        built_year=works["built_year"],
        built=told("built_action", "built_item"),
        paid=works["paid"],
        over_estimate=works["over_estimate"].where(works["over_estimate"] > 0),
    )
    return shown[[name for name in shown.columns if has_values(shown[name])]]


def _projects_frame(works: pd.DataFrame) -> pd.DataFrame:
    planned = works.dropna(subset="project").assign(built=works["state"] == Stage.BUILT)
    projects = planned.groupby(["project", "name"], sort=False, dropna=False, as_index=False).agg(
        year=("year", "min"),
        works=("asset", "size"),
        built=("built", "sum"),
        estimate=("estimate", "sum"),
        paid=("paid", "sum"),
        late=("late", "any"),
    )
    return projects[_PROJECT_COLUMNS]


def _progress_in_words(lines: Sequence[Line], year: int, currency: str) -> Iterator[str]:
    planned = [line for line in lines if line.planned]
    done = [line for line in planned if line.is_whole]
    yield f"Built{in_year(year, 'by')}: {len(done):,} of its {plural(len(planned), 'work')}."
    if any(line.paid is not None for line in lines):
        paid = sum(line.paid or 0.0 for line in lines)
        to_come = (line for line in planned if not line.is_whole)
        left = sum(max((line.estimate or 0.0) - (line.paid or 0.0), 0.0) for line in to_come)
        yield f"{money(paid, currency)} has been paid, and the rest is estimated at {money(left)}."
    if due := [line.asset for line in planned if line.year == year and not line.is_whole]:
        yield f"Due{in_year(year)}: {listed(due)}."


def _departures(lines: Sequence[Line], struck: list[str], currency: str) -> Iterator[str]:
    overdue = [line for line in lines if line.is_late and not line.is_whole]
    kinds = {
        "Late": [f"{line.asset} (due{in_year(line.year or 0)})" for line in overdue],
        "Built late": [line.asset for line in lines if line.is_late and line.is_whole],
        "Over its estimate": [
            f"{line.asset} (by {money(line.overrun, currency)})" for line in lines if line.overrun
        ],
        "Built otherwise than planned": [line.asset for line in lines if line.differs],
        "Taken as built, on a record that no longer stands": struck,
        "Not in the plan": [line.asset for line in lines if not line.planned],
        "Built, with no cost recorded": [
            one.asset for one in lines if one.built and one.paid is None
        ],
    }
    for kind, assets in kinds.items():
        if assets:
            yield f"{kind}: {listed(assets)}."


def _is_news_to(history: History, line: Line) -> bool:
    """Whether a work departs from the plan, and the run was made without knowing that."""
    if line.is_late and not line.is_whole:
        return True
    if not line.built or (line.planned and not line.differs and not line.is_late):
        return False
    known = {(one.asset, one.action, one.item) for one in history.works if one.status}
    return any((work.asset, work.action, work.item) not in known for work in line.built)


def _struck_since(history: History, journal: Journal) -> list[str]:
    """The assets that a rebase took as built, in a way that was then corrected or withdrawn."""
    reported = {(work.asset, work.action, work.item) for work, *_ in journal.built_records}
    standing = {(work.asset, work.action, work.item) for work in journal.built()}
    taken = {(work.asset, work.action, work.item) for work in history.works if work.status}
    return sorted({asset for asset, _, _ in taken & (reported - standing)})


def _as_planned(verdict: Verdict, is_outrun: bool) -> Verdict:
    """What holds for a plan need not hold for a network that has been built otherwise."""
    if not is_outrun or verdict.tone == Tone.BAD:
        return verdict
    scope = f"As planned: {verdict.headline}. What has been built departs from the plan."
    return Verdict(Tone.WARN, "Not checked as built", f"{scope} {verdict.scope}".strip())
