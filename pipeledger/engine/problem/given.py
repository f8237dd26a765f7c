"""Works that a planner supplies, or that another run recorded, checked and priced against a problem."""

from collections.abc import Iterable

import numpy as np

from pipeledger.engine.problem.assets import find_link
from pipeledger.engine.problem.options import Options
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import WHOLE_WITHIN_M, Work, by_pipe
from pipeledger.errors import Faults, InputError, listed, suggestion
from pipeledger.scenarios.columns import WORKS, keyword
from pipeledger.scenarios.tables import Record, read_table
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action


def read_works(problem: Problem, name: str, data: bytes) -> list[Work]:
    """A works table. Its costs are ignored, since the catalog prices the works."""
    faults, options = Faults(), Options(problem)
    placed = [
        (work, row.place)
        for row in read_table(name, data, WORKS, faults, problem.notices)
        if (work := _work(options, row, faults))
    ]
    works, places = (
        [work for work, _ in placed],
        {(work.pipe, work.t): place for work, place in placed},
    )
    for pipe, own in by_pipe(works).items():
        for t in {work.t for work in own}:
            if complaint := _coverage(problem, [work for work in own if work.t == t], own):
                faults.add(places[pipe, t], f"pipe '{problem.network.link_ids[pipe]}' {complaint}")
    unsized = np.setdiff1d(np.flatnonzero(problem.assets.is_new), [work.pipe for work in works])
    if len(unsized) and not faults.problems:
        names = listed([problem.network.link_ids[pipe] for pipe in unsized])
        faults.add(
            name,
            f"these pipes are new but have no row: {names}. Add a `new` or an `omit` row for each.",
        )
    faults.raise_if_any()
    return works


def _work(options: Options, row: Record, faults: Faults) -> Work | None:
    problem = options.problem
    if (
        row["pipe"] is None
        or row["action"] is None
        or (pipe := find_link(problem.network, row["pipe"], row.place, faults)) is None
    ):
        return None
    role, action, before = problem.assets.role(pipe), keyword(row["action"]), len(faults.problems)
    allowed = {
        "new": (Action.NEW, Action.OMIT),
        "existing": problem.spec.pipes.actions,
        "fixed": (),
    }[role]
    if action not in allowed:
        remedy = (
            f"Use {' or '.join(allowed)}, or change the study."
            if allowed
            else "Remove the row, or change its role."
        )
        faults.add(
            row.place,
            f"pipe '{row['pipe']}' is {role}, so '{row['action']}' is not allowed. {remedy}",
        )
    elif action == Action.PARALLEL and not problem.allows_parallel[pipe]:
        faults.add(
            row.place,
            "a parallel main would bypass this pipe's check valve, closure or control. Replace it instead.",
        )
    t = problem.laid_in[pipe] if row["year"] is None else row["year"] - problem.start_year
    if t % 1 or not 0 <= t <= problem.years:
        faults.add(
            row.place,
            f"{row['year']:g} is not a year from {problem.start_year} "
            f"to {problem.start_year + problem.years}. Correct it.",
        )
    elif role == "new" and t != problem.laid_in[pipe]:
        faults.add(
            row.place,
            f"this new pipe is laid in {problem.start_year + problem.laid_in[pipe]}. "
            "Use that year, or give it an install_year.",
        )
    names = [item.name for item in problem.study.catalog]
    if action not in (Action.LINE, Action.OMIT) and row["item"] not in names:
        advice = suggestion(row["item"] or "", names) or f" It has {listed(names)}."
        faults.add(
            row.place, f"there is no item '{row['item'] or ''}' in {problem.spec.catalog}.{advice}"
        )
    if row["length_m"] == 0:
        faults.add(row.place, "the length is 0. Leave it empty for the whole pipe.")
    if len(faults.problems) > before:
        return None
    if action == Action.OMIT:
        return Work(
            int(t), pipe, Action.OMIT, None, float(problem.network.length[pipe]), 0.0, 0.0, 0.0
        )
    option = options.find(Work(0, pipe, action, row["item"], 0, 0, 0, 0))
    return options.work(pipe, option or 0, int(t), row["length_m"])


def _coverage(problem: Problem, same_year: list[Work], every: tuple[Work, ...]) -> str:
    length = float(problem.network.length[same_year[0].pipe])
    covered = sum(work.length for work in same_year if work.action != Action.PARALLEL)
    if covered > length + WHOLE_WITHIN_M or (
        same_year[0].action == Action.NEW and covered < length - WHOLE_WITHIN_M
    ):
        return f"is {length:.2f} m long, but its works cover {covered:.2f} m. Correct the lengths, or drop a duplicate."
    twins = [work for work in every if work.action == Action.PARALLEL]
    if len(twins) > 1 or any(abs(work.length - length) > WHOLE_WITHIN_M for work in twins):
        return (
            f"can have one parallel main, of its whole length ({length:.2f} m). Correct the rows."
        )
    return ""


def recorded_works(
    problem: Problem, records: Iterable[WorkRecord], reprice: bool = False
) -> list[Work]:
    """With `reprice`, each work that the problem offers takes that problem's price and item."""
    network, works, options = problem.network, [], Options(problem)
    for record in records:
        if record.pipe not in network.link_number:
            raise InputError(
                f"{network.inp.name} has no pipe '{record.pipe}', so these works do not fit it."
            )
        work = Work.of(record, network, problem.start_year)
        if work.action == Action.PARALLEL and not problem.allows_parallel[work.pipe]:
            raise InputError(
                f"This future allows no parallel main beside '{record.pipe}'. Add it to pipes.actions."
            )
        if work.t < 0:
            raise InputError(
                f"The work on '{record.pipe}' is from {record.year}, before this horizon starts."
            )
        if reprice and (option := options.find(work)):
            work = options.work(work.pipe, option, work.t, work.length)
        works += [work] * (work.t <= problem.years)
    return works
