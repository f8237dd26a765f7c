"""The report's first page, on which a board decides."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from pipeledger.reports.record.standing import gist_as_tried, latest_sweep
from pipeledger.reports.tables import frames
from pipeledger.reports.tables.programme_findings import service_findings
from pipeledger.reports.tables.results import Comparison
from pipeledger.reports.wording.gist import (
    Gist,
    answers_of,
    builds_at_once,
    works_ahead,
    works_in_words,
)
from pipeledger.reports.wording.older_rules import rules_warnings
from pipeledger.reports.wording.words import in_year, money, plural
from pipeledger.store.events import WorkRecord
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.terms import Action

# What fits on one sheet of paper.
_MOST_PROJECTS = 4
_MOST_DIFFERENCES = 4
_MOST_FUTURES_TOLD = 3
_MOST_CHECKS_TOLD = 3


class Board(NamedTuple):
    """`answers` are by their question. `projects` has the dearest of the next five years."""

    answers: dict[str, str]
    projects: pd.DataFrame
    differences: list[str]
    cautions: int
    checked: list[str]


def board_of(ledger: Ledger, history: History, comparison: Comparison | None) -> Board:
    """A run is also as sure as its latest sweep and the other runs' futures show it to be."""
    sweep = latest_sweep(ledger, history)
    gist = gist_as_tried(history, sweep, _in_compared_futures(history, comparison))
    findings = comparison.findings if comparison else []
    if len(findings) > _MOST_DIFFERENCES:
        findings = [*findings[: _MOST_DIFFERENCES - 1], "The appendix has the other runs."]
    answers = list(answers_of(_with_note_if_unrecorded(gist, history)).items())
    if left_undone := service_findings(history):
        answers.insert(-1, ("What is left", " ".join(left_undone)))
    if comparison:
        findings = [*findings, comparison.advice]
    return Board(
        answers=dict(answers),
        projects=_dearest_projects(history),
        differences=findings,
        checked=_checked(history),
        cautions=len([*rules_warnings(history), *history.endings[-1].warnings]),
    )


def _checked(history: History) -> list[str]:
    checked = history.endings[-1].checked
    if len(checked) <= _MOST_CHECKS_TOLD:
        return checked
    return [*checked[: _MOST_CHECKS_TOLD - 1], "more, which the appendix lists."]


def _with_note_if_unrecorded(gist: Gist, history: History) -> Gist:
    has_renewals = any(work.action not in (Action.NEW, Action.OMIT) for work in history.works)
    if gist.no_works or not has_renewals or history.started.decided_in:
        return gist
    return gist._replace(no_works="This run has no record of that. `pipeledger check` finds it.")


def _in_compared_futures(history: History, comparison: Comparison | None) -> list[str]:
    if comparison is None:
        return []
    regret = comparison.regret
    is_other = (regret["plan"] == history.name) & (regret["future"] != history.name)
    sentences = []
    for row in regret[is_other & regret["note"].isna()].head(_MOST_FUTURES_TOLD).itertuples():
        outcome = "holds" if row.feasible else f"fails{in_year(int(row.first_failure))}"
        if row.put_right > 0:
            outcome += f", and costs {money(row.put_right)} to put right"
        sentences.append(f"In the future of {row.future} it {outcome}.")
    return sentences


def _dearest_projects(history: History) -> pd.DataFrame:
    """Empty if there is only one, which the sentence on what to build has told."""
    projects = sorted(frames.by_project(works_ahead(history)).values(), key=_cost_of, reverse=True)
    if len(projects) < 2:
        return pd.DataFrame()
    rows = [
        (str(works[0].year), _described(history, works), float(_cost_of(works)))
        for works in sorted(projects[:_MOST_PROJECTS], key=lambda works: works[0].year)
    ]
    if rest := projects[_MOST_PROJECTS:]:
        rows.append(("", plural(len(rest), "smaller project"), float(sum(map(_cost_of, rest)))))
    table = pd.DataFrame(rows, columns=["year", "project", "cost"])
    return table if not builds_at_once(history) else table.drop(columns="year")


def _described(history: History, works: Sequence[WorkRecord]) -> str:
    """With its name, unless that is only one of its assets'."""
    what = works_in_words(history, works)
    first = works[0]
    name = " ".join(dict.fromkeys(filter(None, (first.project_code, first.project_name))))
    return f"{name}: {what}" if first.project_code or any(work.street for work in works) else what


def _cost_of(works: Sequence[WorkRecord]) -> float:
    return sum(work.cost for work in works)
