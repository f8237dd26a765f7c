"""A utility's programme, and its table of what was built, with the figures that are its own."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from pipeledger.engine.problem.bill import Bill
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.problem.works_table import Listed, works_listed
from pipeledger.errors import Fault, Faults, listed
from pipeledger.scenarios.columns import BUILT, PROGRAMME
from pipeledger.scenarios.headers import Column
from pipeledger.scenarios.sheets import TableFile
from pipeledger.scenarios.tables import Table, open_table
from pipeledger.store.events import WorkRecord

# The titles that only an export of works has. They follow from the others.
_OF_AN_EXPORT = frozenset(("diameter_mm", "kind", "street"))
_ALSO_OF_AN_EXPORT = frozenset(("project", "built_year", "cost", "paid"))
_YEAR_IN_DATE = re.compile(r"(?<!\d)(19|2\d)\d\d(?!\d)|^(19|2\d)\d\d(?=\d{4}$)")
_MOST_TITLES_NAMED = 30
_SAME_COST_WITHIN = 0.5


class OwnWorks(NamedTuple):
    """A table's `works` in order of year; and each as a record, with the utility's own figures."""

    works: list[Work]
    records: list[WorkRecord]


def read_programme(problem: Problem, name: str, data: bytes, notices: list[str]) -> OwnWorks:
    """A whole plan, with its project numbers, names and estimates. The catalog still prices it."""
    table = _opened(problem, name, data, PROGRAMME, notices)
    _excuse_amounts(table, "estimate", notices)
    positions = {column: match.position for column, match in table.header.matches.items()}
    # Where no other column names the item, "name" does.
    if positions.get("item") == positions.get("project_name"):
        _forget(table, "project_name")
    rows = _listed(problem, table, whole_plan_in=name)
    records = _billed(problem, rows)
    if _is_export(table):
        _forget_what_a_run_gave(table, rows, records)
    records = [_with_own_figures(record, row) for record, row in zip(records, rows, strict=True)]
    return OwnWorks([row.work for row in rows], _with_estimates_shared(records, notices))


def read_paid_works(
    problem: Problem, name: str, data: bytes, notices: list[str]
) -> list[WorkRecord]:
    """Works that were built or ordered, each with its cost in the study and what was `paid`."""
    table = open_built(problem, name, data, notices)
    _excuse_amounts(table, "paid", notices)
    rows = _listed(problem, table)
    return [
        record.model_copy(update={"paid": row.part_of(row.record["paid"])})
        for record, row in zip(_billed(problem, rows), rows, strict=True)
    ]


def open_built(problem: Problem, name: str, data: bytes, notices: list[str]) -> Table:
    """A table of what was built. A row that has only a date has that date's year."""
    table = _opened(problem, name, data, BUILT, notices)
    for record in table.records:
        if record["year"] is None and (year := _YEAR_IN_DATE.search(record["date"] or "")):
            record.values["year"] = float(year[0])
    return table


def _opened(
    problem: Problem, name: str, data: bytes, columns: Sequence[Column], notices: list[str]
) -> Table:
    # Among the study's files, its IDs are read as the network's are.
    inputs = problem.study.inputs
    key = f"works:{name}"
    inputs = replace(inputs, files={**inputs.files, key: data}, recorded_pages=inputs.guessed_pages)
    table = open_table(TableFile(name, inputs.content(key)), columns)
    misspelt = list(table.misspelt_titles(columns))
    known = _OF_AN_EXPORT | _ALSO_OF_AN_EXPORT if _is_export(table) else ()
    unread = [
        f"'{title}'"
        for title in table.header.unused_titles().values()
        if title not in known and not any(f"column '{title}' is" in text for text in misspelt)
    ]
    notices += misspelt
    if unread:
        notices.append(
            f"{table.place}: these columns are not read: {listed(unread, _MOST_TITLES_NAMED)}. "
            "The ledger keeps the whole file."
        )
    return table


def _is_export(table: Table) -> bool:
    return _OF_AN_EXPORT.issubset(table.header.unused_titles().values())


def _forget(table: Table, column: str) -> None:
    for record in table.records:
        record.values.pop(column, None)


def _forget_what_a_run_gave(
    table: Table, rows: Sequence[Listed], records: Sequence[WorkRecord]
) -> None:
    """An export's `project` is the run's count, and its `cost` the catalog's unless edited."""
    header = table.header
    titles = {column: header.title_of(column) for column in header.matches}
    if titles.get("project_code") == "project":
        _forget(table, "project_code")
    if titles.get("estimate") == "cost":
        stated = sum(row.part_of(row.record["estimate"]) or 0.0 for row in rows)
        if abs(stated - sum(record.cost for record in records)) < _SAME_COST_WITHIN:
            _forget(table, "estimate")


def _excuse_amounts(table: Table, column: str, notices: list[str]) -> None:
    """An amount such as "TBD" is no reason to refuse a work."""
    if column not in table.header.matches:
        return
    title = table.header.title_of(column)
    for record in table.records:
        faults = (one for one in record.faults.problems if isinstance(one, Fault))
        for fault in [one for one in faults if one.field.column == title]:
            record.faults.problems.remove(fault)
            notices.append(f"{fault} For now it is left blank.")


def _listed(problem: Problem, table: Table, whole_plan_in: str | None = None) -> list[Listed]:
    faults = Faults()
    for record in table.records:
        faults.include(record.faults)
    rows = works_listed(problem, table.records, faults, whole_plan_in)
    faults.raise_if_any()
    return rows


def _billed(problem: Problem, rows: Sequence[Listed]) -> list[WorkRecord]:
    works = [row.work for row in rows]
    return list(map(Bill(problem, works).record, works))


def _with_own_figures(work: WorkRecord, row: Listed) -> WorkRecord:
    """A project that has only a name is known by that."""
    figures = {
        "project_code": row.record["project_code"] or row.record["project_name"],
        "project_name": row.record["project_name"],
        "estimate": row.part_of(row.record["estimate"]),
    }
    return work.model_copy(update=figures)


def _with_estimates_shared(records: list[WorkRecord], notices: list[str]) -> list[WorkRecord]:
    """A project's name, or its estimate, may stand on only one of its rows."""
    projects: dict[str | None, list[int]] = {}
    for i, record in enumerate(records):
        projects.setdefault(record.project_code, []).append(i)
    projects.pop(None, None)
    shared = []
    for code, positions in projects.items():
        own = [records[i] for i in positions]
        name = next((work.project_name for work in own if work.project_name), None)
        estimates = [work.estimate for work in own if work.estimate is not None]
        cost = sum(work.cost for work in own)
        is_of_whole = len(estimates) == 1 < len(own) and cost > 0
        if is_of_whole:
            shared.append(str(code))
        for i, work in zip(positions, own, strict=True):
            estimate = estimates[0] * work.cost / cost if is_of_whole else work.estimate
            update = {"project_name": work.project_name or name, "estimate": estimate}
            records[i] = work.model_copy(update=update)
    if shared:
        notices.append(
            f"{listed(shared)}: one row has an estimate, which is taken as the whole project's and "
            "shared by the catalog's prices. If that is wrong, give each row its own."
        )
    return records
