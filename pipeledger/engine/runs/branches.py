"""The problem of a branch, and what it inherits from its parent."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from pipeledger.engine.problem.pricing import is_barred_parallel, recorded_works
from pipeledger.engine.problem.problem import Problem, build_problem
from pipeledger.engine.problem.recipe import Pin, Recipe
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runs.pins import check_pins, notices_of_pins, read_pins
from pipeledger.engine.runs.recorded import changed_from, cut_at
from pipeledger.engine.runs.run import Fork
from pipeledger.engine.runs.stocktaking import is_new_pipe
from pipeledger.engine.search.core.method import METHODS, Method, methods_of
from pipeledger.errors import Code, Faults, InputError, option_place, suggestion
from pipeledger.scenarios.resolve import setting_place
from pipeledger.store.events import WorkRecord
from pipeledger.store.history import History
from pipeledger.store.terms import RunKind

SETTLED_KEYS = {
    "network": "Make a new plan for another network.",
    "encoding": "Make a new plan, since the IDs would change.",
    "horizon.start_year": "Make a new plan to move the start.",
    "horizon.base_year": "Make a new plan to count from another year.",
}


@dataclass(frozen=True)
class Changes:
    """What a planner changes at a fork. A pin is written ASSET=[ACTION:]ITEM[@YEAR]."""

    overrides: Mapping[str, Any] = field(default_factory=dict)
    forbid: Sequence[str] = ()
    pins: Sequence[str] = ()

    def __bool__(self) -> bool:
        return bool(self.overrides or self.forbid or self.pins)


class Branch(NamedTuple):
    """A branch's problem and inheritance. It shares the parent's events up to `fork_seq`."""

    problem: Problem
    fork: Fork
    fork_seq: int
    method: Method
    notices: list[str]


def branch_of(
    recipe: Recipe, parent: History, step: int | None, year: int | None, changes: Changes
) -> Branch:
    """Fork a run at a step or a year.

    `recipe` is the parent's, with any new files. By default the fork is at the last step.
    """
    _check_can_branch(parent, changes)
    if year is not None:
        fork_seq = parent.seq_before_year(year)
    else:
        fork_seq = parent.seq_after_step(parent.last_step if step is None else step)
    shared = History.of(parent.name, (row for row in parent.rows if row.seq <= fork_seq))
    first = len(shared.years)
    # A rebase has decided nothing before some year, and nor does a branch of it.
    root = parent.starts[0]
    first = max(first, (root.decided_in or root.start_year) - root.start_year)
    eras = changed_from(recipe.eras, first, changes.overrides)
    if first and parent.started.settings.get("reliability"):
        eras = cut_at(eras, first, {})
    future = build_problem(Recipe(recipe.inputs, eras))
    if future.years < first:
        raise InputError.at(
            setting_place("horizon.years"),
            f"the horizon would end before the fork in {future.start_year + first}. Lengthen it.",
        )

    new_pins = read_pins(future, changes.pins)
    _check_pipes_exist(future, changes.forbid, new_pins)
    built = [event.work for event in shared.built]
    ordered = _ordered_before(future, shared, first, changes.forbid, new_pins)
    ordered += [
        work for work in parent.works if work.status and not _is_among(work, [*built, *ordered])
    ]
    # A pin that a committed work meets needs no second work.
    new_pins = _unmet(new_pins, ordered, future.start_year)
    done = [*built, *ordered]
    old_pins = {
        pipe: pin
        for pipe, pin in recipe.pins.items()
        if pipe not in changes.forbid
        and not any(work.asset == pipe and pin.is_of(work) for work in done)
    }
    forbidden = (recipe.forbidden - new_pins.keys()) | set(changes.forbid)
    recipe = replace(future.recipe, forbidden=forbidden, pins=old_pins | new_pins, decided_in=first)
    problem = future.with_recipe(recipe)
    check_pins(problem, new_pins, done)

    committed = tuple(recorded_works(problem, done))
    final = _still_possible(problem, parent.works) if parent.finished else ()
    earliest = problem.first_open_year(first)
    keeps_past = {work for work in final if work.t < earliest} == set(committed)
    at_a_step = year is None and bool(shared.trail)
    fork = Fork(
        past=tuple(shared.years),
        committed=committed,
        steps=shared.last_step,
        start=_still_possible(problem, shared.works_at(None)) if at_a_step else None,
        final=final,
        unchanged=keeps_past and not changes,
        has_network=bool(shared.networks),
        earlier=tuple(parent.works),
    )
    notices = list(dict.fromkeys(notices_of_pins(problem, new_pins, parent.works)))
    return Branch(problem, fork, fork_seq, _method_of(parent, first), notices)


def _method_of(parent: History, first: int) -> Method:
    """The parent's. Given works, and a design that is forked in a later year, are planned on."""
    name = parent.started.method
    if name is None or (first and METHODS[name].command == RunKind.DESIGN):
        return methods_of(RunKind.PLAN)[0]
    return METHODS[name]


def _ordered_before(
    problem: Problem, shared: History, first: int, forbid: Sequence[str], pins: Mapping[str, Pin]
) -> list[WorkRecord]:
    """The works that are on order at the fork, and so come as planned.

    Forbidding a pipe cancels its order, and so does pinning a renewal to something else.
    """
    if not first:
        return []
    ordered = []
    for work in shared.works_at(None):
        t = work.year - problem.start_year
        if not first <= t <= problem.years or problem.order_year(t) >= first:
            continue
        pin = pins.get(work.asset)
        is_overruled = pin is not None and not _meets(work, pin, problem.start_year)
        is_cancelled = work.asset in forbid or (is_overruled and not is_new_pipe(work))
        if not is_cancelled:
            ordered.append(work)
    return ordered


def _is_among(work: WorkRecord, others: Sequence[WorkRecord]) -> bool:
    return any((work.asset, work.year) == (other.asset, other.year) for other in others)


def _meets(work: WorkRecord, pin: Pin, start_year: int) -> bool:
    return pin.is_of(work) and pin.t in (None, work.year - start_year)


def _unmet(pins: Mapping[str, Pin], works: Sequence[WorkRecord], start_year: int) -> dict[str, Pin]:
    return {
        pipe: pin
        for pipe, pin in pins.items()
        if not any(work.asset == pipe and _meets(work, pin, start_year) for work in works)
    }


def _still_possible(problem: Problem, records: Sequence[WorkRecord]) -> tuple[Work, ...]:
    """Less the parallel mains that the branch's study no longer allows."""
    possible = (one for one in records if not is_barred_parallel(problem, one))
    return tuple(recorded_works(problem, possible))


def _check_can_branch(parent: History, changes: Changes) -> None:
    if parent.started.kind == RunKind.SWEEP:
        raise InputError(
            f"Run '{parent.name}' is a sweep. Branch its plan, '{parent.started.parent}'."
        )
    for key, remedy in SETTLED_KEYS.items():
        if key in changes.overrides:
            raise InputError.at(
                setting_place(key),
                f"a branch keeps its parent's past, so it cannot change this. {remedy}",
            )


def _check_pipes_exist(problem: Problem, forbid: Sequence[str], pins: Mapping[str, Pin]) -> None:
    faults = Faults()
    for option, pipes in (("forbid", forbid), ("pin", pins)):
        for pipe in pipes:
            if not problem.has_asset(pipe):
                advice = suggestion(pipe, problem.network.link_ids) or " Check the ID."
                faults.add(
                    option_place(option, pipe), f"there is no such pipe.{advice}", Code.UNKNOWN_NAME
                )
    faults.raise_if_any()
