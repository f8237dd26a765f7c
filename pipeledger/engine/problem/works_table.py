"""The works that the rows of a planner's own table stand for."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from pipeledger.engine.problem.assets import Role, find_link
from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.equipment_table import action_of, read_equipment_works, year_of
from pipeledger.engine.problem.pricing import Pricer
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.work_kinds import WORK_KINDS, Effect, WorkKind
from pipeledger.engine.problem.works import WHOLE_WITHIN_M, Work
from pipeledger.errors import Faults, listed, suggestion
from pipeledger.scenarios.catalog import Item
from pipeledger.scenarios.columns import keyword
from pipeledger.scenarios.tables import Record


class _Row(NamedTuple):
    """A row of the table that makes sense by itself."""

    t: int
    pipe: int
    kind: WorkKind
    item: Item | None
    length: float
    record: Record


class Listed(NamedTuple):
    """A work, and its row. A lining over several bores is several works, each with its `share`."""

    work: Work
    record: Record
    share: float = 1.0

    def part_of(self, amount: float | None) -> float | None:
        """Its part of an amount that is for the whole row."""
        return amount and amount * self.share


def works_listed(
    problem: Problem, records: Sequence[Record], faults: Faults, whole_plan_in: str | None = None
) -> list[Listed]:
    """The works in order of year, at the study's prices; or none, if there are any `faults`.

    A table that is named as a whole plan must size every new pipe.
    """
    for record in records:
        if record["pipe"] is None and record["asset"] is None:
            faults.add(record.place, "there is no pipe or asset. Fill one in, or delete the row.")
    of_equipment = [record for record in records if action_of(record) in EQUIPMENT_KINDS]
    equipment = read_equipment_works(problem, of_equipment, faults)
    records = [record for record in records if action_of(record) not in EQUIPMENT_KINDS]
    rows = [row for record in records if (row := _read_row(problem, record, faults))]
    on_pipe: dict[int, list[_Row]] = {}
    for row in rows:
        on_pipe.setdefault(row.pipe, []).append(row)
    for own_rows in on_pipe.values():
        _check_lengths(problem, own_rows, faults)
    unsized = np.setdiff1d(np.flatnonzero(problem.assets.is_new), list(on_pipe))
    if whole_plan_in and len(unsized) and not faults.problems:
        names = listed([problem.network.link_ids[pipe] for pipe in unsized])
        remedy = "Add a `new` or an `omit` row for each."
        faults.add(whole_plan_in, f"these pipes are new but have no row: {names}. {remedy}")
    if faults.problems:
        return []

    pricer = Pricer(problem)
    works = []
    for row in sorted(rows, key=attrgetter("t")):
        own = pricer.price(row.kind, row.item, row.pipe, row.t, row.length)
        length = sum(work.length for work in own)
        works += [Listed(work, row.record, work.length / length if length else 1) for work in own]
    works += map(Listed, equipment, of_equipment)
    return sorted(works, key=lambda one: one.work.t)


def _read_row(problem: Problem, record: Record, faults: Faults) -> _Row | None:
    record.values["pipe"] = record["pipe"] or record["asset"]
    if record["pipe"] is None or record["action"] is None:
        return None
    pipe = find_link(problem.network, record["pipe"], record.place, faults)
    if pipe is None:
        return None
    faults_before = len(faults.problems)
    kind = _read_kind(problem, record, pipe, faults)
    t = _read_year(problem, record, pipe, faults)
    item = _read_item(problem, record, kind, faults) if kind else None
    if record["length_m"] == 0:
        faults.add(record.place, "the length is 0. Leave it empty for the whole pipe.")
    if kind is None or len(faults.problems) > faults_before:
        return None
    is_whole = record["length_m"] is None or kind.effect is Effect.NO_PIPE
    length = float(problem.network.length[pipe]) if is_whole else record["length_m"]
    return _Row(t, pipe, kind, item, length, record)


def _read_kind(problem: Problem, record: Record, pipe: int, faults: Faults) -> WorkKind | None:
    role = problem.assets.role(pipe)
    allowed = [kind.name for kind in WORK_KINDS if kind.role is role]
    if role is Role.EXISTING:
        allowed = list(problem.spec.pipes.actions)
    action = keyword(record["action"])
    kind = WORK_KINDS.get(action)
    if kind is None or action not in allowed:
        remedy = "Remove the row, or change its role."
        if allowed:
            remedy = f"Use {' or '.join(allowed)}, or change the study."
        faults.add(
            record.place,
            f"pipe '{record['pipe']}' is {role}, so '{record['action']}' is not allowed. {remedy}",
        )
    elif kind.effect is Effect.PARALLEL_MAIN and not problem.allows_parallel[pipe]:
        faults.add(
            record.place,
            "a parallel main would bypass this pipe's check valve, closure or control. "
            "Replace it instead.",
        )
    return kind


def _read_year(problem: Problem, record: Record, pipe: int, faults: Faults) -> int:
    laid_in = int(problem.laid_in[pipe])
    try:
        t = year_of(problem, record, usual=laid_in)
    except ValueError as error:
        faults.add(record.place, str(error))
        return laid_in
    if problem.assets.is_new[pipe] and t != laid_in:
        year = problem.start_year + laid_in
        remedy = "Use that year, or give it an install_year."
        faults.add(record.place, f"this new pipe is laid in {year}. {remedy}")
    return t


def _read_item(problem: Problem, record: Record, kind: WorkKind, faults: Faults) -> Item | None:
    """A kind that can be done in only one way needs no item, and any that is given is ignored."""
    items = {item.name: item for item in kind.items(problem) if item}
    name = record["item"] or ""
    if items and name not in items:
        advice = suggestion(name, items) or f" It has {listed(list(items))}."
        faults.add(record.place, f"there is no item '{name}' in {problem.spec.catalog}.{advice}")
    return items.get(name)


def _check_lengths(problem: Problem, rows: Sequence[_Row], faults: Faults) -> None:
    """One pipe's works of a year cover no more than the pipe, and those of a new pipe all of it."""
    pipe = rows[0].pipe
    name = problem.network.link_ids[pipe]
    length = float(problem.network.length[pipe])
    whole = problem.units.length.text(length, ".2f")
    parallels = [row for row in rows if row.kind.effect is Effect.PARALLEL_MAIN]
    in_line = [row for row in rows if row.kind.effect is not Effect.PARALLEL_MAIN]
    for t in sorted({row.t for row in in_line}):
        same_year = [row for row in in_line if row.t == t]
        covered = sum(row.length for row in same_year)
        has_gap = problem.assets.is_new[pipe] and covered < length - WHOLE_WITHIN_M
        if has_gap or covered > length + WHOLE_WITHIN_M:
            faults.add(
                same_year[-1].record.place,
                f"pipe '{name}' is {whole} long, but its works cover "
                f"{problem.units.length.text(covered, '.2f')}. "
                "Correct the lengths, or remove a duplicate.",
            )
    if len(parallels) > 1 or any(abs(row.length - length) > WHOLE_WITHIN_M for row in parallels):
        faults.add(
            parallels[-1].record.place,
            f"pipe '{name}' can have one parallel main, of its whole length ({whole}). "
            "Correct the rows.",
        )
