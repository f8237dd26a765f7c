"""Runs side by side: assumptions, works, costs and service, and where they part."""

import itertools
import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from pipeledger.errors import InputError, LedgerError
from pipeledger.measures import METRIC, UnitSystem
from pipeledger.reports.answers.regret import regret_table
from pipeledger.reports.record.reviews import NOT_APPROVED, review_of
from pipeledger.reports.tables.frames import assumptions_for_reading, assumptions_of
from pipeledger.reports.tables.results import Comparison, result_fields
from pipeledger.reports.tables.water import water_summary
from pipeledger.reports.wording.choosing import advice_on
from pipeledger.reports.wording.differences import differences
from pipeledger.reports.wording.labels import label_of, value_in_words
from pipeledger.reports.wording.shown_units import assumptions_in
from pipeledger.reports.wording.words import work_phrase
from pipeledger.scenarios.resolve import default_of
from pipeledger.scenarios.schema import Spec
from pipeledger.store.events import RunStarted, WorkRecord
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.record.journal import Journal

# One pipe's works in each of the runs.
_WorksByRun = list[list[WorkRecord]]

_SUMMARY_FIELDS = (
    *("run", "scenario", "method", "feasible", "capital", "energy", "bursts", "residual"),
    *("total", "currency", "first_failure"),
)
_YEAR_FIELDS = (
    "spending",
    "energy",
    "burst_cost",
    "worst_pressure",
    "nodes_below",
    "resilience",
    "fire_cover",
    "carbon_kg",
    "water_age_h",
    "delivered_m3",
    "lost_m3",
)


def compare_runs(ledger: Ledger, histories: Sequence[History]) -> Comparison:
    """All of it is read from the runs' events, except the regret, which is solved."""
    names = [history.name for history in histories]
    if len(names) < 2 or len(set(names)) < len(names):
        raise InputError(
            "A comparison needs two or more different runs. `pipeledger runs` lists them."
        )
    summary = pd.DataFrame([_summary(history) for history in histories])
    works = _works_by_pipe(histories)
    units = histories[0].units
    regret = regret_table(ledger, histories)
    in_words = _assumptions_in_words(histories)
    return Comparison(
        runs=names,
        forks=_forks(histories),
        summary=summary.astype({"first_failure": "Int64"}),
        assumptions=_by_run(["key"], names, _differing_assumptions(histories, METRIC)),
        works=_by_run(["pipe", "differs"], names, _differing_works(works, units)),
        common=_common_works(works),
        by_action=_by_run(["action"], names, _value_by_action(histories)),
        by_year=_by_year(histories),
        regret=regret,
        findings=[*differences(histories, in_words, regret), *_standing_of_each(ledger, histories)],
        advice=advice_on(histories, regret),
        labelled_assumptions=_by_run(["assumption"], names, in_words),
        shown_in=units,
        shown_assumptions=_by_run(["key"], names, _differing_assumptions(histories, units)),
    )


def _standing_of_each(ledger: Ledger, histories: Sequence[History]) -> list[str]:
    """Of those that anyone has decided on. Damage to the journal is for an audit to tell."""
    sentences = []
    with suppress(LedgerError):
        journal = Journal(ledger)
        for history in histories:
            standing = review_of(journal, ledger.stream(history.name).id).standing
            if standing != [NOT_APPROVED]:
                sentences.append(f"{history.name}: {' '.join(standing)}")
    return sentences


def _by_run(labels: list[str], names: list[str], rows: list[list[Any]]) -> pd.DataFrame:
    """A table with a column for each run. A run may have the name of one of the labels."""
    run_columns = [f"run {name}" if name in labels else name for name in names]
    return pd.DataFrame(rows, columns=[*labels, *run_columns])


def _summary(history: History) -> dict[str, Any]:
    result = result_fields(history)
    years = history.years
    return {name: result[name] for name in _SUMMARY_FIELDS} | {
        **result["other_costs"],
        "works": len({(work.asset, work.year, work.pipe or work.action) for work in history.works}),
        "length_m": sum(year.length_m for year in years),
        "peak_spending": max((year.spending for year in years), default=0.0),
        "worst_pressure": _least(year.worst_pressure for year in years),
        "most_nodes_below": max((year.nodes_below for year in years), default=0),
        "least_resilience": _least(year.resilience for year in years),
        "least_fire_cover": _least(year.fire_cover for year in years),
        "projects": len(result["projects"]),
        "carbon_kg": result["carbon_kg"],
        "water_age_h": result["water_age_h"],
        **water_summary(history),
    }


def _least(values: Iterable[float | None]) -> float | None:
    return min((value for value in values if value is not None), default=None)


def _differing_assumptions(histories: Sequence[History], units: UnitSystem) -> list[list[Any]]:
    assumed = [assumptions_of(history) for history in histories]
    shown = [
        assumptions_in(assumptions, units.under_formula(history.formula))
        for history, assumptions in zip(histories, assumed, strict=True)
    ]
    rows = []
    for key in dict.fromkeys(itertools.chain(*assumed)):
        values = [assumptions.get(key) for assumptions in assumed]
        # A run that is older than a key has no value for it, which is no difference of its making.
        only_defaults = all(value in (None, default_of(Spec, key)) for value in values)
        if not only_defaults and any(value != values[0] for value in values):
            rows.append([key, *(_as_text(assumptions.get(key)) for assumptions in shown)])
    return rows


def _assumptions_in_words(histories: Sequence[History]) -> list[list[Any]]:
    """Each that differs: its label, and then each run's value in the first run's units."""
    assumed = [assumptions_for_reading(history) for history in histories]
    systems = [histories[0].units.under_formula(history.formula) for history in histories]
    rows = []
    for key, *_ in _differing_assumptions(histories, METRIC):
        pairs = zip(assumed, systems, strict=True)
        values = [value_in_words(key, one.get(key), units) for one, units in pairs]
        rows.append([label_of(key), *values])
    return rows


def _as_text(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False)


def _value_by_action(histories: Sequence[History]) -> list[list[Any]]:
    actions = sorted({event.work.action for history in histories for event in history.built})
    rows = []
    for action in actions:
        values = [
            sum(event.present_value for event in history.built if event.work.action == action)
            for history in histories
        ]
        rows.append([action, *values])
    return rows


def _by_year(histories: Sequence[History]) -> pd.DataFrame:
    rows = [
        (year.year, history.name, *(getattr(year, name) for name in _YEAR_FIELDS))
        for history in histories
        for year in history.years
    ]
    return pd.DataFrame(rows, columns=["year", "run", *_YEAR_FIELDS])


def _forks(histories: Sequence[History]) -> list[str]:
    sentences = (_relation(one, other) for one, other in itertools.combinations(histories, 2))
    return [sentence for sentence in sentences if sentence]


def _relation(one: History, other: History) -> str | None:
    """Where two runs fork, or that one was made from the other's works."""
    shared = 0
    for own, theirs in zip(one.rows, other.rows, strict=False):
        if own.hash != theirs.hash:
            break
        shared += 1
    next_events = [row.event for run in (one, other) for row in run.rows[shared : shared + 1]]
    fork = next((event for event in next_events if isinstance(event, RunStarted)), None)
    if shared and fork is not None:
        where = f"after step {fork.fork_step}" if fork.fork_year is None else f"in {fork.fork_year}"
        return f"{one.name} and {other.name} share their first {shared:,} events, and fork {where}."
    for child, parent in ((other, one), (one, other)):
        if child.started.parent == parent.name:
            return f"{child.name} is a {child.started.kind} of the works of {parent.name}."
    return None


def _works_by_pipe(histories: Sequence[History]) -> dict[str, _WorksByRun]:
    """Pipes come in the order of their first work in any run."""
    on_pipe: dict[str, _WorksByRun] = {}
    for i, history in enumerate(histories):
        for work in map(WorkRecord.in_true_year, history.works):
            on_pipe.setdefault(work.asset, [[] for _ in histories])[i].append(work)

    def first_year(pipe: str) -> int:
        return min(work.year for work in itertools.chain(*on_pipe[pipe]))

    return {pipe: on_pipe[pipe] for pipe in sorted(on_pipe, key=first_year)}


def _differing_works(on_pipe: dict[str, _WorksByRun], units: UnitSystem) -> list[list[Any]]:
    rows = []
    for pipe, by_run in on_pipe.items():
        if differs := _what_differs(by_run):
            rows.append([pipe, differs, *(work_phrase(works, units) or None for works in by_run)])
    return rows


def _what_differs(by_run: _WorksByRun) -> str:
    """The pipe itself if some run leaves it alone; otherwise any of action, size and year."""
    if not all(by_run):
        return "pipe"
    forms: dict[str, set[object]] = {"action": set(), "size": set(), "year": set()}
    for works in by_run:
        forms["action"].add(frozenset(work.action for work in works))
        forms["size"].add(
            tuple((work.item, work.setting, round(work.length_m, 1)) for work in works)
        )
        forms["year"].add(frozenset(work.year for work in works))
    return ", ".join(aspect for aspect, seen in forms.items() if len(seen) > 1)


def _common_works(on_pipe: dict[str, _WorksByRun]) -> pd.DataFrame:
    """The pipes that have a work in every run."""
    rows = []
    for pipe, by_run in on_pipe.items():
        if all(by_run):
            works = list(itertools.chain(*by_run))
            actions = ", ".join(dict.fromkeys(work.action for work in works))
            items = ", ".join(dict.fromkeys(work.item for work in works if work.item))
            years = [work.year for work in works]
            rows.append([pipe, actions, items, min(years), max(years)])
    return pd.DataFrame(rows, columns=["pipe", "action", "items", "first_year", "last_year"])
