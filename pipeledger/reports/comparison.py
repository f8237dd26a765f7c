"""Runs side by side: assumptions, works, costs and service, and where they part."""

import itertools
import json
from collections.abc import Sequence
from typing import Any

import pandas as pd

from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.problem.given import recorded_works
from pipeledger.engine.problem.problem import build_problem
from pipeledger.engine.runs.recorded import recorded_recipe
from pipeledger.errors import InputError
from pipeledger.reports.frames import assumptions_of
from pipeledger.reports.results import Comparison, result_fields
from pipeledger.reports.words import work_phrase
from pipeledger.store.events import WorkRecord
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger


def compare_runs(ledger: Ledger, histories: Sequence[History]) -> Comparison:
    names = [history.name for history in histories]
    if len(set(names)) < 2 or len(set(names)) < len(names):
        raise InputError(
            "A comparison needs two or more different runs. `pipeledger runs` lists them."
        )
    summary = pd.DataFrame([_summary(history) for history in histories]).astype(
        {"first_failure": "Int64"}
    )
    assumed = [assumptions_of(history) for history in histories]
    keys = [
        key
        for key in dict.fromkeys(itertools.chain(*assumed))
        if any(one.get(key) != assumed[0].get(key) for one in assumed)
    ]
    differing, common = _works(histories)
    actions = sorted({event.work.action for history in histories for event in history.built})
    by_action = [
        [a, *(sum(e.present_value for e in h.built if e.work.action == a) for h in histories)]
        for a in actions
    ]
    by_year = [
        (
            year.year,
            history.name,
            year.spending,
            year.energy,
            year.burst_cost,
            year.worst_pressure,
            year.nodes_below,
            year.resilience,
        )
        for history in histories
        for year in history.years
    ]
    return Comparison(
        runs=names,
        forks=_forks(histories),
        summary=summary,
        assumptions=_beside(
            ["key"], names, [[key, *(_shown(one.get(key)) for one in assumed)] for key in keys]
        ),
        works=_beside(["pipe", "differs"], names, differing),
        common=pd.DataFrame(common, columns=["pipe", "action", "items", "first_year", "last_year"]),
        by_action=_beside(["action"], names, by_action),
        by_year=pd.DataFrame(
            by_year,
            columns=[
                "year",
                "run",
                "spending",
                "energy",
                "burst_cost",
                "worst_pressure",
                "nodes_below",
                "resilience",
            ],
        ),
        regret=_regret(ledger, histories),
    )


def _beside(own: list[str], names: list[str], rows: list[list[Any]]) -> pd.DataFrame:
    return pd.DataFrame(
        rows, columns=[*own, *(f"run {name}" if name in own else name for name in names)]
    )


def _shown(value: Any) -> str | None:
    return (
        value if value is None or isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    )


def _summary(history: History) -> dict[str, Any]:
    result, years = result_fields(history), history.years
    shown = (
        "run",
        "scenario",
        "method",
        "feasible",
        "capital",
        "energy",
        "bursts",
        "residual",
        "total",
        "currency",
        "first_failure",
    )
    return {key: result[key] for key in shown} | {
        "works": len({(work.pipe, work.year) for work in history.works}),
        "length_m": sum(year.length_m for year in years),
        "peak_spending": max((year.spending for year in years), default=0.0),
        "worst_pressure": min(
            (year.worst_pressure for year in years if year.worst_pressure is not None), default=None
        ),
        "most_nodes_below": max((year.nodes_below for year in years), default=0),
        "least_resilience": min(
            (year.resilience for year in years if year.resilience is not None), default=None
        ),
    }


def _forks(histories: Sequence[History]) -> list[str]:
    sentences = []
    for a, b in itertools.combinations(histories, 2):
        shared = sum(
            1
            for _ in itertools.takewhile(
                lambda rows: rows[0].hash == rows[1].hash, zip(a.rows, b.rows, strict=False)
            )
        )
        if shared:
            parting = next(
                h.rows[shared].event
                for h in (a, b)
                if len(h.rows) > shared and h.rows[shared].type == "RunStarted"
            )
            year, step = getattr(parting, "fork_year", None), getattr(parting, "fork_step", None)
            where = f"in {year}" if year is not None else f"after step {step}"
            sentences.append(
                f"{a.name} and {b.name} share their first {shared:,} events, and fork {where}."
            )
        elif a.name == b.started.parent or b.name == a.started.parent:
            child = b if a.name == b.started.parent else a
            sentences.append(
                f"{child.name} is a {child.started.kind} of the works of {child.started.parent}."
            )
    return sentences


def _works(histories: Sequence[History]) -> tuple[list[list[Any]], list[list[Any]]]:
    on_pipe: dict[str, list[list[WorkRecord]]] = {}
    for i, history in enumerate(histories):
        for work in history.works:
            on_pipe.setdefault(work.pipe, [[] for _ in histories])[i].append(work)
    differing, common = [], []
    for pipe, each in sorted(
        on_pipe.items(), key=lambda entry: min(w.year for works in entry[1] for w in works)
    ):
        aspects: dict[str, set[object]] = {
            "action": {frozenset(w.action for w in works) for works in each},
            "size": {tuple((w.item, round(w.length_m, 1)) for w in works) for works in each},
            "year": {frozenset(w.year for w in works) for works in each},
        }
        differs = (
            "pipe"
            if not all(each)
            else ", ".join(name for name, forms in aspects.items() if len(forms) > 1)
        )
        if differs:
            differing.append([pipe, differs, *(work_phrase(works) or None for works in each)])
        if all(each):
            every = list(itertools.chain(*each))
            actions, items = (
                ", ".join(dict.fromkeys(filter(None, values)))
                for values in ([w.action for w in every], [w.item for w in every])
            )
            common.append(
                [pipe, actions, items, min(w.year for w in every), max(w.year for w in every)]
            )
    return differing, common


def _regret(ledger: Ledger, histories: Sequence[History]) -> pd.DataFrame:
    """Each plan in each distinct future. Regret is its cost over the cheapest of these plans that holds there."""
    futures: dict[str, History] = {}
    for history in histories:
        started = history.started
        if started.kind != "plumbing" and history.network.links == histories[0].network.links:
            files = {
                name: digest
                for name, digest in started.inputs.items()
                if not name.startswith("works:")
            }
            futures.setdefault(
                json.dumps([files, [era.model_dump() for era in started.eras]], sort_keys=True),
                history,
            )
    rows: list[dict[str, Any]] = []
    for owner in futures.values() if len(futures) > 1 else ():
        problem = build_problem(recorded_recipe(ledger, owner))
        hydraulics, outcomes = Hydraulics(problem), list[dict[str, Any]]()
        for history in histories:
            try:
                totals = Timeline(
                    hydraulics, recorded_works(problem, history.works, reprice=history is not owner)
                ).totals()
            except InputError:
                continue
            fails = totals.failures[0].year if totals.failures else None
            outcomes.append(
                {
                    "plan": history.name,
                    "future": owner.name,
                    "total": totals.total,
                    "feasible": fails is None,
                    "first_failure": fails,
                }
            )
        least = min((outcome["total"] for outcome in outcomes if outcome["feasible"]), default=0.0)
        rows += [
            outcome | {"regret": outcome["total"] - least if outcome["feasible"] else None}
            for outcome in outcomes
        ]
    frame = pd.DataFrame(
        rows, columns=["plan", "future", "total", "feasible", "first_failure", "regret"]
    )
    return frame.astype({"first_failure": "Int64"})
