"""Building a run's problem again from the ledger alone, and the problem of a branch from it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pipeledger.engine.problem.given import recorded_works
from pipeledger.engine.problem.options import Options
from pipeledger.engine.problem.problem import Pin, Problem, Recipe, build_problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runs.run import METHODS, Fork
from pipeledger.errors import Faults, InputError, listed, suggestion
from pipeledger.scenarios.inputs import Inputs, fetch, named_files
from pipeledger.scenarios.resolve import nested
from pipeledger.store.events import EraRecord, RunStarted, WorkRecord
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.terms import Action

_SETTLED_KEYS = {
    "network": "Make a new plan for another network.",
    "horizon.start_year": "Make a new plan to move the start.",
}


def recorded_inputs(ledger: Ledger, started: RunStarted) -> Inputs:
    return Inputs(
        started.study, {name: ledger.input(digest) for name, digest in started.inputs.items()}
    )


def recorded_recipe(ledger: Ledger, history: History) -> Recipe:
    started = history.started
    if started.kind == "plumbing":
        raise InputError(
            f"Run '{history.name}' is a building's. Change its study and run `pipeledger plumbing` again."
        )
    pins = {pipe: Pin(*pin) for pipe, pin in started.settings.get("pins", {}).items()}
    return Recipe(
        recorded_inputs(ledger, started),
        tuple(started.eras),
        frozenset(started.settings.get("forbid", ())),
        pins,
    )


def with_files(inputs: Inputs, overrides: Mapping[str, Any], folder: Path | None) -> Inputs:
    """Add the files that some overrides name, from the folder or else from beside the study.

    Without a folder, only the files already there can be named.
    """
    files, paths = dict(inputs.files), list(inputs.paths)
    for key, name in named_files(nested(overrides)):
        place = (
            inputs.paths[0].parent
            if folder and inputs.paths and not (folder / name).exists()
            else folder
        )
        files[name] = fetch(name, place, inputs.files, f"--set {key}")
        paths += [place / name] if place else []
    return Inputs(inputs.study, files, tuple(paths))


class Branch(NamedTuple):
    problem: Problem
    fork: Fork
    fork_seq: int
    method: str


def branch_of(
    recipe: Recipe,
    parent: History,
    step: int | None,
    year: int | None,
    overrides: Mapping[str, Any],
    forbid: Sequence[str],
    pins: Sequence[str],
) -> Branch:
    """`recipe` is the parent's, with any new files. With no step and no year, the fork is at the last step."""
    if parent.started.kind == "sweep":
        raise InputError(
            f"Run '{parent.name}' is a sweep. Branch its plan, '{parent.started.parent}'."
        )
    for key, remedy in _SETTLED_KEYS.items():
        if key in overrides:
            raise InputError(
                f"--set {key}: a branch keeps its parent's past, so it cannot change this. {remedy}"
            )
    if year is None and step is None:
        step = parent.trail[-1].step if parent.trail else 0
    fork_seq = (
        parent.seq_before_year(year) if year is not None else parent.seq_after_step(step or 0)
    )
    kept = History.of(parent.name, (row for row in parent.rows if row.seq <= fork_seq))
    first, start_year = len(kept.years), parent.started.start_year
    new_pins = _parsed_pins(pins, start_year)
    done = {(event.work.pipe, event.work.item) for event in kept.built}
    old_pins = {
        p: pin for p, pin in recipe.pins.items() if (p, pin.item) not in done and p not in forbid
    }
    forbidden = (recipe.forbidden - new_pins.keys()) | set(forbid)
    problem = build_problem(
        Recipe(recipe.inputs, _eras(recipe.eras, first, overrides), forbidden, old_pins | new_pins)
    )
    if problem.years < first:
        raise InputError(
            f"--set horizon.years: the horizon would end before the fork in {start_year + first}. Lengthen it."
        )
    _check_rules(
        problem,
        forbid,
        new_pins,
        first,
        {event.work.pipe for event in kept.built if event.work.action == Action.NEW},
    )
    fork = Fork(
        first=first,
        past=recorded_works(problem, [event.work for event in kept.built]),
        steps=kept.trail[-1].step if kept.trail else 0,
        start=None
        if year is not None or not kept.trail
        else _still_possible(problem, kept.works_at(None)),
        final=_still_possible(problem, parent.works) if parent.finished else [],
        unchanged=not (overrides or forbid or pins)
        and all(
            work.year >= start_year + first or work in [e.work for e in kept.built]
            for work in parent.works
        ),
        has_network=bool(kept.networks),
    )
    method = parent.started.method
    return Branch(
        problem,
        fork,
        fork_seq,
        "optimal" if method is None or (first and method in METHODS) else method,
    )


def _still_possible(problem: Problem, records: Sequence[WorkRecord]) -> list[Work]:
    allows_parallel = problem.allows_parallel
    return recorded_works(
        problem,
        [
            r
            for r in records
            if r.action != Action.PARALLEL or allows_parallel[problem.network.link_number[r.pipe]]
        ],
    )


def _eras(
    eras: tuple[EraRecord, ...], first: int, overrides: Mapping[str, Any]
) -> tuple[EraRecord, ...]:
    """The overrides apply to every era from the fork on; the one that the fork falls in is cut in two."""
    if not overrides:
        return eras
    current = [era for era in eras if era.first <= first][-1]
    later = [
        current.model_copy(update={"first": first}),
        *(era for era in eras if era.first > first),
    ]
    changed = (
        era.model_copy(update={"overrides": {**era.overrides, **overrides}}) for era in later
    )
    return (*(era for era in eras if era.first < first), *changed)


def _parsed_pins(pins: Sequence[str], start_year: int) -> dict[str, Pin]:
    parsed = {}
    for pin in pins:
        pipe, _, choice = pin.rpartition("=")
        item, at, year = choice.rpartition("@")
        if not pipe or not choice:
            raise InputError(
                f"--pin {pin}: write PIPE=ITEM or PIPE=ITEM@YEAR, for example P-12=DN250."
            )
        parsed[pipe] = (
            Pin(item, int(year) - start_year) if at and item and year.isdecimal() else Pin(choice)
        )
    return parsed


def _check_rules(
    problem: Problem, forbid: Sequence[str], pins: Mapping[str, Pin], first: int, laid: set[str]
) -> None:
    faults, network = Faults(), problem.network
    for flag, pipes in (("--forbid", forbid), ("--pin", pins)):
        for pipe in pipes:
            if pipe not in network.link_number:
                faults.add(
                    f"{flag} {pipe}",
                    f"there is no such pipe.{suggestion(pipe, network.link_ids) or ' Check the ID.'}",
                )
    faults.raise_if_any()
    options, names = Options(problem), [item.name for item in problem.study.catalog]
    for pipe, pin in pins.items():
        place, decision = f"--pin {pipe}={pin.item}", options.decision_of[network.link_number[pipe]]
        if pin.item not in names:
            faults.add(
                place,
                f"the catalog has no such item.{suggestion(pin.item, names) or f' It has {listed(names)}.'}",
            )
        elif (
            decision < 0
            or pipe in laid
            or not (options.decision_price[decision] < float("inf")).any()
        ):
            faults.add(
                place,
                "that pipe is fixed, forbidden or already laid, or no allowed action uses the item. Drop the pin.",
            )
        elif pin.t is not None and not first <= pin.t <= problem.years:
            faults.add(
                place,
                f"choose a year from {problem.start_year + first} to {problem.start_year + problem.years}.",
            )
    faults.raise_if_any()
