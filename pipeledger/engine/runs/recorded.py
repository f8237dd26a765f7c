"""Building a run's problem again from the ledger alone."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pipeledger.engine.problem.recipe import Pin, Recipe
from pipeledger.errors import InputError
from pipeledger.scenarios.inputs import Inputs, fetch, named_files
from pipeledger.scenarios.resolve import nested
from pipeledger.store.events import EraRecord, RunStarted
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.terms import RunKind


def recorded_inputs(ledger: Ledger, started: RunStarted) -> Inputs:
    """The files that a run was made from."""
    files = {name: ledger.input(digest) for name, digest in started.inputs.items()}
    return Inputs(started.study, files)


def recorded_recipe(ledger: Ledger, history: History) -> Recipe:
    """A run's files, its assumptions era by era, and what the planner pinned or forbade."""
    history.check_is_no_forecast()
    started = history.started
    if started.kind == RunKind.PLUMBING:
        raise InputError(
            f"Run '{history.name}' is a building's. "
            "Change its study and run `pipeledger plumbing` again."
        )
    forks = [start.fork_year for start in history.starts if start.fork_year is not None]
    return Recipe(
        inputs=recorded_inputs(ledger, started),
        eras=tuple(started.eras),
        forbidden=frozenset(started.settings.get("forbid", ())),
        pins={pipe: Pin(*pin) for pipe, pin in started.settings.get("pins", {}).items()},
        decided_in=forks[-1] - started.start_year if forks else 0,
    )


def with_files(inputs: Inputs, overrides: Mapping[str, Any], folder: Path | None) -> Inputs:
    """Add the files that some overrides name, from the folder or else from beside the study.

    Without a folder, only the files already there can be named.
    """
    files = dict(inputs.files)
    paths = list(inputs.paths)
    for key, name in named_files(nested(overrides)):
        place = folder
        if folder and inputs.paths and not (folder / name).exists():
            place = inputs.paths[0].parent
        files |= fetch(name, place, inputs.files, f"--set {key}")
        if place:
            paths.append(place / name)
    return Inputs(inputs.study, files, tuple(paths))


def changed_from(
    eras: Sequence[EraRecord], first: int, overrides: Mapping[str, Any]
) -> tuple[EraRecord, ...]:
    """The eras with some keys changed from the year `first` on. That year's era is cut in two."""
    if not overrides:
        return tuple(eras)
    past = [era for era in eras if era.first < first]
    current = [era for era in eras if era.first <= first][-1]
    later = [era for era in eras if era.first > first]
    changed = [
        era.model_copy(update={"overrides": {**era.overrides, **overrides}})
        for era in (current.model_copy(update={"first": first}), *later)
    ]
    return (*past, *changed)
