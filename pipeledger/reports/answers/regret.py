"""Each run's plan in each run's future."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.triggers import Course
from pipeledger.engine.problem.pricing import check_works_fit
from pipeledger.engine.problem.problem import build_problem
from pipeledger.engine.runs.putting_right import PutRight, is_quick_to_put_right, put_right
from pipeledger.engine.runs.recorded import recorded_recipe, recorded_strategy
from pipeledger.errors import InputError, LedgerError
from pipeledger.store.events import EraRecord
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.terms import RunKind

# By the head hashes of a plan's run and of a future's. Each takes a search to find, and a report
# often follows a comparison of the same runs.
_PUT_RIGHT: dict[tuple[str, str], PutRight] = {}


class _Row(NamedTuple):
    """A plan that cannot be put in a future has no total, and a `note` that says why.

    One that fails would cost `put_right` more if it were decided again from that year, and would
    hold again from `holds_from`. It has neither if no works were found that mend it, or if the
    network is too large for a quick plan.
    """

    plan: str
    future: str
    total: float | None = None
    feasible: bool = False
    first_failure: int | None = None
    regret: float | None = None
    note: str | None = None
    put_right: float | None = None
    holds_from: int | None = None


def regret_table(ledger: Ledger, histories: Sequence[History]) -> pd.DataFrame:
    """A row for each plan in each distinct future, judged again; none if there is one future.

    Regret is a plan's cost over that of the cheapest of these plans that holds there.
    """
    owners: dict[str, History] = {}
    for history in histories:
        if history.started.kind != RunKind.PLUMBING:
            owners.setdefault(_future_of(history), history)
    rows = []
    if len(owners) > 1:
        for owner in owners.values():
            rows += _with_regret(_plans_in_future(ledger, owner, histories))
    types = {"total": float, "first_failure": "Int64", "regret": float}
    types |= {"put_right": float, "holds_from": "Int64"}
    return pd.DataFrame(rows, columns=list(_Row._fields)).astype(types)


def _future_of(history: History) -> str:
    """The same for runs that have the same files and assumptions, whatever their works."""
    started = history.started
    files = {name: hash for name, hash in started.inputs.items() if not name.startswith("works:")}
    return json.dumps([files, [_assumed_in(era) for era in started.eras]], sort_keys=True)


def _assumed_in(era: EraRecord) -> dict[str, Any]:
    """An era without its changes to how results are shown, which make no other future."""
    overrides = {
        key: value for key, value in era.overrides.items() if not key.startswith("results")
    }
    return era.model_dump() | {"overrides": overrides}


def _plans_in_future(ledger: Ledger, owner: History, histories: Sequence[History]) -> list[_Row]:
    try:
        evaluator = Evaluator(build_problem(recorded_recipe(ledger, owner)))
    except LedgerError:
        raise
    except InputError as error:
        return [_Row(history.name, owner.name, note=error.problems[0]) for history in histories]
    return [_plan_in_future(evaluator, owner, history) for history in histories]


def _plan_in_future(evaluator: Evaluator, owner: History, history: History) -> _Row:
    problem = evaluator.problem
    if history.started.kind == RunKind.PLUMBING:
        return _Row(history.name, owner.name, note="It is a building's design.")
    try:
        is_own_future = _future_of(history) == _future_of(owner)
        strategy = recorded_strategy(problem, history, reprice=not is_own_future)
        if not is_own_future:
            check_works_fit(problem, strategy.works)
    except InputError as error:
        return _Row(history.name, owner.name, note=error.problems[0])
    course = Course(evaluator, strategy)
    evaluation = course.evaluation()
    failing_year = evaluation.first_failure
    row = _Row(history.name, owner.name, evaluation.total, evaluation.feasible, failing_year)
    # What a method left failing in its own future, it would leave again.
    if failing_year is None or (is_own_future and history.started.method):
        return row
    if not is_quick_to_put_right(problem, failing_year):
        return row
    heads = (history.rows[-1].hash, owner.rows[-1].hash)
    if heads not in _PUT_RIGHT:
        _PUT_RIGHT[heads] = put_right(problem, course.works, failing_year)
    total, holds_from = _PUT_RIGHT[heads]
    if holds_from is None:
        return row
    return row._replace(put_right=total - evaluation.total, holds_from=holds_from)


def _with_regret(rows: Sequence[_Row]) -> list[_Row]:
    totals = {row.plan: row.total for row in rows if row.feasible and row.total is not None}
    least = min(totals.values(), default=0.0)
    return [
        row._replace(regret=totals[row.plan] - least) if row.plan in totals else row for row in rows
    ]
