"""Building a run's problem again from the ledger alone."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pipeledger.engine.evaluation.triggers import Strategy, Trigger
from pipeledger.engine.problem.pricing import recorded_works, work_in
from pipeledger.engine.problem.problem import Problem, build_problem
from pipeledger.engine.problem.recipe import Pin, Recipe
from pipeledger.engine.problem.works import Work
from pipeledger.errors import InputError
from pipeledger.scenarios.inputs import Inputs, fetch, named_files
from pipeledger.scenarios.resolve import check_plausible, nested, setting_place
from pipeledger.store.events import EraRecord, RunStarted, TriggerSet, WorkRecord
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.terms import RunKind
from pipeledger.text import WESTERN


def recorded_inputs(ledger: Ledger, started: RunStarted) -> Inputs:
    """The files that a run was made from."""
    files = {name: ledger.input(digest) for name, digest in started.inputs.items()}
    # A run that recorded no code pages read its files in a Western one.
    pages = dict.fromkeys(files, WESTERN) | started.settings.get("code_pages", {})
    return Inputs(started.study, files, recorded_pages=pages)


def _check_is_of_a_network(history: History) -> None:
    history.check_has_works()
    if history.started.kind == RunKind.PLUMBING:
        raise InputError(
            f"Run '{history.name}' is a building's. "
            "Change its study and run `pipeledger plumbing` again."
        )


def recorded_recipe(ledger: Ledger, history: History) -> Recipe:
    """A run's files, its assumptions era by era, and what the planner pinned or forbade."""
    _check_is_of_a_network(history)
    started = history.started
    forks = [year for start in history.starts if (year := start.decided_in) is not None]
    return Recipe(
        inputs=recorded_inputs(ledger, started),
        eras=tuple(started.eras),
        forbidden=frozenset(started.settings.get("forbid", ())),
        pins={pipe: Pin(*pin) for pipe, pin in started.settings.get("pins", {}).items()},
        decided_in=max(forks) - started.start_year if forks else 0,
    )


def recorded_strategy(problem: Problem, history: History, reprice: bool = False) -> Strategy:
    """A run's works in a problem, with its triggers if it has any. See `recorded_works`."""
    _check_is_of_a_network(history)
    triggers = []
    for event in history.triggers:
        works = tuple(work_in(problem, record) for record in event.works)
        trigger = recorded_trigger(problem, event, works)
        # In a shorter horizon, works that no future needs in time are beyond it.
        if trigger.works[0].t <= problem.years:
            triggers.append(trigger)
    strategy = Strategy(tuple(recorded_works(problem, dated_works(history))), tuple(triggers))
    return strategy.priced_in(problem) if reprice else strategy


def dated_works(history: History) -> list[WorkRecord]:
    """A run's works, less those that its triggers ordered."""
    fired = {(work.asset, one.in_service) for one in history.triggers for work in one.works}
    return [work for work in history.works if (work.asset, work.year) not in fired]


def recorded_trigger(problem: Problem, event: TriggerSet, works: tuple[Work, ...]) -> Trigger:
    """A trigger for those works, in the problem's years."""
    return Trigger(
        works=works,
        measure=event.measure,
        node=event.node,
        thresholds=tuple(event.thresholds),
        first=event.first_year - problem.start_year,
        by=None if event.by_year is None else event.by_year - problem.start_year,
    )


def with_files(inputs: Inputs, overrides: Mapping[str, Any], folder: Path | None) -> Inputs:
    """Add the files that some overrides name, from the folder or else from beside the study.

    Without a folder, only the files already there can be named. Implausible values are refused.
    """
    check_plausible(inputs, overrides)
    files = dict(inputs.files)
    paths = list(inputs.paths)
    for key, name in named_files(nested(overrides)):
        place = folder
        if folder and inputs.paths and not (folder / name).exists():
            place = inputs.paths[0].parent
        files |= fetch(name, place, inputs.files, setting_place(key))
        if place:
            paths.append(place / name)
    return replace(inputs, files=files, paths=tuple(paths))


def with_keys(problem: Problem, overrides: Mapping[str, Any]) -> Problem:
    """The problem with some of its study's keys changed in every year."""
    eras = changed_from(problem.recipe.eras, 0, overrides)
    return build_problem(replace(problem.recipe, eras=eras))


def changed_from(
    eras: Sequence[EraRecord], first: int, overrides: Mapping[str, Any]
) -> tuple[EraRecord, ...]:
    """The eras with some keys changed from the year `first` on. That year's era is cut in two."""
    return cut_at(eras, first, overrides) if overrides else tuple(eras)


def cut_at(
    eras: Sequence[EraRecord], first: int, overrides: Mapping[str, Any]
) -> tuple[EraRecord, ...]:
    """The eras cut in two at the year `first`, so that sampled futures can part there."""
    past = [era for era in eras if era.first < first]
    current = [era for era in eras if era.first <= first][-1]
    later = [era for era in eras if era.first > first]
    changed = [
        era.model_copy(update={"overrides": {**era.overrides, **overrides}})
        for era in (current.model_copy(update={"first": first}), *later)
    ]
    return (*past, *changed)
