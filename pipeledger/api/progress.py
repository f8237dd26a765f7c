"""The functions that record what was really built, and set the programme against it."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import pandas as pd

from pipeledger.api.common import NamedFile, PathLike, history_of, name_of, open_ledger, table_file
from pipeledger.api.reviewing import Desk
from pipeledger.engine.problem.problem import Problem, build_problem
from pipeledger.engine.runs.built_reports import read_built
from pipeledger.engine.runs.recorded import recorded_recipe
from pipeledger.errors import InputError, UnknownName, option_place
from pipeledger.reports.record.results import Recorded, Status
from pipeledger.reports.record.status import status_of
from pipeledger.reports.record.story import built_in_words
from pipeledger.reports.wording.words import money, plural
from pipeledger.store.events.journal import BuiltWork, Withdrawal, WorksReported
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.record.journal import Journal, corrects, withdraws
from pipeledger.store.terms import RunKind
from pipeledger.store.writer import digests_of, store_inputs

_WITH_YEAR = re.compile(r"(?P<asset>.+)@(?P<year>\d+)")
_WITHOUT_MAINS_TO_BUILD = (RunKind.FORECAST, RunKind.PLUMBING, RunKind.CALIBRATE)


def built(
    table: PathLike | pd.DataFrame | NamedFile | None = None,
    *,
    withdraw: Sequence[str] = (),
    author: str | None = None,
    ledger: PathLike | None = None,
) -> Recorded:
    """Record what was really built: when, what, and for how much.

    A row corrects any earlier record of the same work. `withdraw` strikes the records of some
    assets, each written ASSET or ASSET@YEAR. Either way the earlier record stays in the history.
    """
    if table is None and not withdraw:
        raise InputError.at(option_place("table"), "Give a table of what was built, or --withdraw.")
    store = open_ledger(ledger)
    desk = Desk(store, _run_to_read_on(store), author)
    history = history_of(store, desk.stream.name)
    standing = desk.journal.built()
    names = [withdraw] if isinstance(withdraw, str) else withdraw
    withdrawn = [_withdrawal(str(name), standing) for name in names]
    standing = [work for work in standing if not any(withdraws(one, work) for one in withdrawn)]
    notices: list[str] = []
    report = WorksReported(run_id=desk.stream.id, withdrawn=withdrawn)
    if table is not None:
        file = table_file(table, "built")
        listed = _read(store, history, file, notices)
        source = {"table": file.name, "digest": digests_of({"": file.data})[""]}
        report = report.model_copy(update=source | {"works": _news_in(listed, standing)})
        if report.works or withdrawn:
            store_inputs(store, {file.name: file.data})
    if not (report.works or withdrawn):
        return desk.answer(None, "The table has nothing that is not on record already.", notices)
    entry = desk.add(report)
    for work, _, ended_by, is_withdrawn in desk.journal.built_records:
        if ended_by and ended_by.id == entry.id:
            was = built_in_words(work, history.units, history.started.currency)
            what = "withdrawn" if is_withdrawn else "corrected"
            notices.append(f"The record of {work.asset} is {what}. It was: {was}.")
    return desk.answer(entry, _report_in_words(report, history.started.currency), notices)


def status(*, year: int | None = None, since: Any = None, ledger: PathLike | None = None) -> Status:
    """The programme of record against what was built: late, over its estimate, or not in the plan.

    It is as of a `year`, by default this one. Its changes are those `since` a run, by default the
    programme of record before it.
    """
    return status_of(Journal(open_ledger(ledger)), year, since and name_of(since))


def _run_to_read_on(store: Ledger) -> str:
    """The programme of record, or else the newest run on a network."""
    journal = Journal(store)
    names = [journal.name_of(journal.adoption)] if journal.adoption else []
    streams = map(store.stream, names) if names else reversed(store.streams())
    for stream in streams:
        if stream.started.kind not in _WITHOUT_MAINS_TO_BUILD:
            return stream.name
    raise InputError(
        "What was built is read on the network of the programme of record, and there is none. "
        "Choose a run with `pipeledger adopt`."
    )


def _read(store: Ledger, history: History, file: NamedFile, notices: list[str]) -> list[BuiltWork]:
    @cache
    def problem_of(run: str) -> Problem:
        return build_problem(recorded_recipe(store, history_of(store, run)))

    def before_each_rebase() -> Iterator[Problem]:
        for stream in store.ancestry(store.stream(history.name)):
            if stream.started.kind == RunKind.REBASE and stream.started.parent:
                yield problem_of(stream.started.parent)

    return read_built(problem_of(history.name), before_each_rebase, file, notices)


def _news_in(listed: list[BuiltWork], standing: list[BuiltWork]) -> list[BuiltWork]:
    """A table may repeat what is on record. An asset's rows are news together or not at all."""

    def as_reported(works: list[BuiltWork]) -> list[str]:
        return sorted(work.model_dump_json(exclude={"catalog_cost"}) for work in works)

    by_asset: dict[str, list[BuiltWork]] = {}
    for work in listed:
        by_asset.setdefault(work.asset, []).append(work)
    news = []
    for asset, own in by_asset.items():
        on_record = (old for old in standing if old.asset == asset)
        same_works = [old for old in on_record if any(corrects(work, old) for work in own)]
        if as_reported(own) != as_reported(same_works):
            news += own
    return news


def _withdrawal(text: str, standing: list[BuiltWork]) -> Withdrawal:
    readings = [Withdrawal(asset=text)]
    if dated := _WITH_YEAR.fullmatch(text):
        readings.append(Withdrawal(asset=dated["asset"], year=int(dated["year"])))
    for withdrawal in readings:
        if any(withdraws(withdrawal, work) for work in standing):
            return withdrawal
    raise UnknownName.at(
        option_place("withdraw", text),
        "nothing is on record as built there. Write ASSET or ASSET@YEAR, as the status has it.",
    )


def _report_in_words(report: WorksReported, currency: str) -> str:
    sentences = []
    if report.works:
        amounts = [work.paid for work in report.works if work.paid is not None]
        paid = f", for {money(sum(amounts), currency)}" if amounts else ""
        lacking = len(report.works) - len(amounts)
        no_cost = f" ({lacking:,} with no cost)" if lacking else ""
        sentences.append(f"Recorded as built: {plural(len(report.works), 'work')}{paid}{no_cost}.")
    if report.withdrawn:
        sentences.append(f"Withdrawn: {', '.join(one.asset for one in report.withdrawn)}.")
    return " ".join(sentences)
