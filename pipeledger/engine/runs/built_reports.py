"""Reading what was really built. What a study would not have allowed may be built all the same."""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Any

from pipeledger.engine.problem.assets import find_link
from pipeledger.engine.problem.bill import Bill
from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS, SiteKind
from pipeledger.engine.problem.equipment_table import action_of
from pipeledger.engine.problem.own_tables import open_built
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.work_kinds import WORK_KINDS
from pipeledger.engine.problem.works import WHOLE_WITHIN_M
from pipeledger.engine.problem.works_table import Listed, works_listed
from pipeledger.errors import Faults, listed, suggestion
from pipeledger.scenarios.columns import keyword
from pipeledger.scenarios.tables import Record
from pipeledger.store.events.journal import BuiltWork
from pipeledger.store.terms import Action

_MOST_ACTIONS_NAMED = 20
_YEARS_BEFORE_THE_HORIZON = 200  # beyond which a year is taken for a slip


def read_built(
    problem: Problem,
    older: Callable[[], Iterable[Problem]],
    table: tuple[str, bytes],
    notices: list[str],
) -> list[BuiltWork]:
    """Each row, with its price in the `problem`, or else in the first `older` one that has it."""
    faults = Faults()
    records = open_built(problem, *table, notices).records
    for record in records:
        faults.include(record.faults)
        record.values["asset"] = record["pipe"] or record["asset"]
        if not record.faults.problems:
            _check_row(problem, older, record, faults)
    faults.raise_if_any()

    reasons: dict[int, str] = {}
    read = _as_the_study_has_them(problem, records, reasons)
    if len(read) < len(records):
        for other in older():
            read |= _as_the_study_has_them(
                other, [one for one in records if id(one) not in read], {}
            )
    notices += [
        f"{reasons[id(record)]} It is recorded all the same, with no catalog price."
        for record in records
        if id(record) not in read
    ]
    works = [_built_work(problem, record, read.get(id(record), {})) for record in records]
    _check_repeats(records, works)
    return works


def _action_in(record: Record) -> str:
    action = action_of(record)
    return action if action in EQUIPMENT_KINDS else keyword(record["action"])


def _check_row(
    problem: Problem, older: Callable[[], Iterable[Problem]], record: Record, faults: Faults
) -> None:
    """For slips of the pen. A new pipe need not be in the model yet."""
    year, asset, action = record["year"], record["asset"], _action_in(record)
    last = problem.start_year + problem.years
    if year is None:
        lack = (
            f"the date '{record['date']}' shows no year" if record["date"] else "there is no year"
        )
        faults.add(record.place, f"{lack}. Give a year, or a date such as 2027-10-14.")
    elif year % 1 or not problem.start_year - _YEARS_BEFORE_THE_HORIZON <= year <= last:
        faults.add(
            record.place, f"{year:g} is not a year up to the plan's last, {last}. Correct it."
        )
    actions = [kind.name for kinds in (WORK_KINDS, EQUIPMENT_KINDS) for kind in kinds]
    if action not in actions:
        advice = suggestion(action, actions) or f" Use {listed(actions, _MOST_ACTIONS_NAMED)}."
        faults.add(record.place, f"'{record['action']}' is no action.{advice}")
    elif asset is None:
        faults.add(record.place, "there is no pipe or asset. Fill one in, or delete the row.")
    elif _must_be_in_model(action) and not _is_in_any(chain([problem], older()), asset):
        find_link(problem.network, asset, record.place, faults)


def _must_be_in_model(action: str) -> bool:
    if action in EQUIPMENT_KINDS:
        return EQUIPMENT_KINDS[action].site_kind is not SiteKind.ROUTE
    return action != Action.NEW


def _is_in_any(problems: Iterable[Problem], asset: str) -> bool:
    return any(one.has_asset(asset) or asset in one.network.node_number for one in problems)


def _as_the_study_has_them(
    problem: Problem, records: Sequence[Record], reasons: dict[int, str]
) -> dict[int, dict[str, Any]]:
    """By `id` of the row, its asset, item and price in the study; or in `reasons`, why not."""
    rows: list[Listed] = []
    for record in records:
        faults = Faults()
        rows += works_listed(problem, [record], faults)
        if faults.problems:
            reasons[id(record)] = faults.problems[0]
    bill = Bill(problem, [row.work for row in rows])
    read: dict[int, dict[str, Any]] = {}
    for row in rows:
        work = bill.record(row.work)
        own = read.setdefault(id(row.record), {"catalog_cost": 0.0})
        own["catalog_cost"] += work.cost
        own |= {"asset": work.asset, "item": work.item, "setting": work.setting}
    return read


def _built_work(problem: Problem, record: Record, read: dict[str, Any]) -> BuiltWork:
    action = _action_in(record)
    is_equipment = action in EQUIPMENT_KINDS
    length = record["length_m"]
    link = None if is_equipment else problem.network.link_number.get(record["asset"])
    if length and link is not None and abs(length - problem.network.length[link]) <= WHOLE_WITHIN_M:
        length = None
    told = {name: record[name] for name in ("asset", "item", "setting", "paid", "date")}
    return BuiltWork(
        **told | read,
        year=int(record["year"]),
        action=action,
        is_equipment=is_equipment,
        length_m=length or None,
    )


def _check_repeats(records: Sequence[Record], works: Sequence[BuiltWork]) -> None:
    """A whole pipe cannot be renewed twice in a year, and would be counted twice."""
    faults = Faults()
    seen: dict[tuple[str, str, int], Record] = {}
    for record, work in zip(records, works, strict=True):
        if not (work.is_equipment or work.length_m):
            first = seen.setdefault((work.asset, work.action, work.year), record)
            if first is not record:
                faults.add(
                    record.place,
                    f"the whole of '{work.asset}' is already on {first.line}. "
                    "Put what was paid on one row, or give each part its length.",
                )
    faults.raise_if_any()
