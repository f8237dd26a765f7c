"""The functions that put a run at another point, or in other futures."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from pipeledger.api.common import PathLike, Settings, StudyLike, history_of, name_of, open_ledger
from pipeledger.api.deciding import plan, problem_of
from pipeledger.api.recording import Origin, Recorder, Watcher, check_seed, started_on
from pipeledger.engine.calibration.doubt import PossibleTests, doubt_in
from pipeledger.engine.calibration.stakes import weighed
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.pricing import recorded_works
from pipeledger.engine.problem.problem import Problem, build_problem
from pipeledger.engine.problem.recipe import Recipe
from pipeledger.engine.problem.sampling import draws
from pipeledger.engine.runs.fronts import point_of
from pipeledger.engine.runs.recorded import (
    changed_from,
    recorded_recipe,
    recorded_strategy,
    with_files,
)
from pipeledger.engine.runs.run import follow, judge
from pipeledger.engine.runs.sweep import FutureTrier
from pipeledger.engine.runs.tipping import tipping_points
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.runtime.future_pool import FutureWorkers, check_cluster
from pipeledger.engine.runtime.stream import EventStream
from pipeledger.errors import InputError
from pipeledger.reports.answers.replaying import final_state, state_at_step, state_in_year
from pipeledger.reports.tables.results import Result, State, SweepResult, result_fields
from pipeledger.reports.tables.spread import sweep_fields
from pipeledger.scenarios.drawn import Draw
from pipeledger.scenarios.resolve import parse_overrides
from pipeledger.store.events import EraRecord
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.terms import RunKind
from pipeledger.store.writer import digests_of

# Of the plan that a sweep makes for itself. Its futures differ by far more than the last gains.
_EFFORT_OF_OWN_PLAN = 0.25


def replay(
    run: Any,
    *,
    step: int | None = None,
    year: int | None = None,
    point: int | None = None,
    scenario: str | None = None,
    set: Settings = (),
    name: str | None = None,
    ledger: PathLike | None = None,
    progress: Watcher = True,
) -> State | Result:
    """The state after a step or in a year; by default at the end, with the whole run's verdict.

    With a scenario or `set`, the works as they stood at that point are put in that future, as a
    new run. The whole of an adaptive plan follows its triggers there. A `point` of a front always
    becomes a new run, which is held to that point's value.
    """
    if point is not None and (step is not None or year is not None):
        raise InputError("A point of a front is a whole design. Drop --step and --year.")
    if step is not None and year is not None:
        raise InputError("A replay stops at a step or at a year. Give --step or --year, not both.")
    store = open_ledger(ledger)
    history = history_of(store, run)
    history.check_has_works()
    overrides = parse_overrides(set)
    if scenario is None and not overrides and point is None:
        if year is not None:
            return state_in_year(history, year)
        if step is not None:
            return state_at_step(store, history, step)
        return final_state(store, history)

    problem = _in_other_future(store, history, scenario, overrides)
    settings = {}
    if point is not None:
        # In another future, it is the study's own limits that are of interest.
        held, works = point_of(problem, history, point)
        problem = problem if scenario or overrides else held
        events = judge(problem, works)
        settings["point"] = point
    elif step is None and year is None:
        events = follow(
            problem, recorded_strategy(problem, history, reprice=True), earlier=history.works
        )
    else:
        records = history.works if step is None else history.works_at(history.check_step(step))
        if year is not None:
            history.check_year(year)
            records = [work for work in records if work.year <= year]
        events = judge(
            problem, recorded_works(problem, records, reprice=True), earlier=history.works
        )
    started = started_on(problem, RunKind.REPLAY, settings, origin=Origin(history.name))
    recorder = Recorder(ledger, name, None, progress)
    return Result(**result_fields(recorder.record(started, problem.recipe.inputs, events)))


def sweep(
    study: StudyLike | None = None,
    *,
    samples: int | None = None,
    seed: int = 0,
    run: Any = None,
    fixed: bool = False,
    scenario: str | None = None,
    set: Settings = (),
    scheduler: str | None = None,
    network: Any = None,
    name: str | None = None,
    ledger: PathLike | None = None,
    progress: Watcher = True,
) -> SweepResult:
    """Try a plan in many futures and, unless `fixed`, make a quick plan for each.

    The plan is that of `run`, or else one made first. With no `study`, the futures lie around the
    run's own, in which a branch's changes apply from its fork. A sweep that was stopped resumes
    when it is asked for again.
    """
    check_seed(seed)
    recorder = Recorder(ledger, name, None, progress)
    if study is not None:
        problem = problem_of(study, network, scenario, set)
    elif run is None or scenario is not None or network is not None:
        raise InputError("Give a study to sweep; or only --run, to sweep that run's own future.")
    else:
        problem = _in_own_future(open_ledger(ledger), run, parse_overrides(set))
    # A branch that was planned for a reliability knows its past, which then has no other futures.
    is_reliable = (
        study is None and "reliability" in history_of(open_ledger(ledger), run).started.settings
    )
    wanted = draws(problem, samples, seed, problem.recipe.decided_in if is_reliable else 0)
    store = open_ledger(ledger, create=True)
    question = _question(problem.recipe, len(wanted), seed, fixed, run)
    earlier = _unfinished(store, question, name)
    if earlier:
        recorder.name = earlier.name
        run = earlier.started.parent
    else:
        recorder.refuse_taken_name()
    if scheduler:
        check_cluster(scheduler)
    if run is None and study is not None:
        run = plan(
            study,
            scenario=scenario,
            set=set,
            network=network,
            seed=seed,
            effort=_EFFORT_OF_OWN_PLAN,
            ledger=ledger,
            progress=progress,
        )
        if cast(Result, run).stopped:
            raise KeyboardInterrupt

    reference = history_of(store, run)
    strategy = recorded_strategy(problem, reference, reprice=study is not None or bool(set))
    doubt, tests = doubt_in(problem) or (None, None)
    trier = FutureTrier(problem, strategy, seed, not fixed, doubt)
    events = _sweep_events(
        trier, tests, reference, wanted, earlier, scheduler, recorder.time_limit.clock()
    )
    settings = {"seed": seed, "samples": len(wanted), "fixed": fixed, "question": question}
    started = started_on(problem, RunKind.SWEEP, settings, origin=Origin(reference.name))
    history = recorder.record(started, problem.recipe.inputs, events, resume=bool(earlier))
    if not history.finished:
        raise KeyboardInterrupt(
            f"'{history.name}' has {len(history.futures):,} of {len(wanted):,} futures. "
            "Run the same sweep again to resume it."
        )
    return SweepResult(**result_fields(history), **sweep_fields(history))


def _in_other_future(
    store: Ledger, history: History, scenario: str | None, overrides: Mapping[str, Any]
) -> Problem:
    """A run's study with keys changed in every year. A scenario drops a branch's own changes."""
    recipe = recorded_recipe(store, history)
    eras = recipe.eras
    if scenario is not None:
        eras = (EraRecord(scenario=scenario, overrides=eras[0].overrides),)
    inputs = with_files(recipe.inputs, overrides, Path())
    return build_problem(replace(recipe, inputs=inputs, eras=changed_from(eras, 0, overrides)))


def _in_own_future(store: Ledger, run: Any, overrides: Mapping[str, Any]) -> Problem:
    """A run's study with keys changed from its fork on, or from the start if it is no branch."""
    recipe = recorded_recipe(store, history_of(store, run))
    inputs = with_files(recipe.inputs, overrides, Path())
    eras = changed_from(recipe.eras, recipe.decided_in, overrides)
    return build_problem(replace(recipe, inputs=inputs, eras=eras))


def resuming(store: Ledger, stopped: History) -> dict[str, Any] | None:
    """The arguments with which `sweep` takes up one that was stopped, from the ledger alone.

    None if it has finished, or was of another study than its plan's own.
    """
    settings, plan_name = stopped.started.settings, stopped.started.parent
    if stopped.finished or "question" not in settings:
        return None
    asked = {name: settings[name] for name in ("samples", "seed", "fixed")}
    asked["run"] = plan_name
    own = _question(recorded_recipe(store, history_of(store, plan_name)), **asked)
    return asked | {"name": stopped.name} if own == settings["question"] else None


def _question(recipe: Recipe, samples: int, seed: int, fixed: bool, run: Any) -> str:
    """A hash of all that decides a sweep's futures, by which a stopped one is found again."""
    first_era, *later_eras = (era.model_dump(mode="json") for era in recipe.eras)
    files = digests_of(recipe.inputs.files)
    asked = [files, first_era, samples, seed, fixed, run and name_of(run), *later_eras]
    return hashlib.sha256(json.dumps(asked, sort_keys=True).encode()).hexdigest()


def _unfinished(store: Ledger, question: str, name: str | None) -> History | None:
    for stream in reversed(store.streams()):
        is_same = stream.started.settings.get("question") == question
        if is_same and name in (None, stream.name) and not store.is_running(stream.folder):
            history = History.read(store, stream.name)
            if not history.finished:
                return history
    return None


def _sweep_events(
    trier: FutureTrier,
    tests: PossibleTests | None,
    reference: History,
    wanted: Sequence[Draw],
    earlier: History | None,
    scheduler: str | None,
    clock: Clock,
) -> EventStream:
    """The plan in the study's own future, whose ending is held back until every future is tried."""
    judged = follow(trier.problem, trier.strategy, earlier=reference.works)
    *own_future, ending = (item for item in judged if not isinstance(item, Progress))
    done = set()
    if earlier:
        done = {future.future for future in earlier.futures}
        recorded = len(earlier.rows) - len(earlier.starts)
        own_future = own_future[recorded:]
    yield from own_future
    remaining = [draw for draw in wanted if draw.future not in done]
    count = len(done)
    remedy = "Run the same command again to resume."
    with FutureWorkers(trier, scheduler, remedy) as workers:
        for batch in workers.each(remaining, are_slow=trier.replan):
            yield from (tried for _, tried in batch)
            count += len(batch)
            yield Progress("Trying futures", count, len(wanted))
            if clock.expired:
                return
    found = {one.assumption for one in earlier.tippings} if earlier else set()
    yield from tipping_points(trier, wanted[0].since, found, clock)
    if not clock.expired:
        if trier.doubt and tests and not (earlier and earlier.doubts):
            works = trier.strategy.works
            yield weighed(Evaluator(trier.problem), works, reference.evidence, trier.doubt, tests)
        yield ending
