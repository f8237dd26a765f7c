"""The functions that put a run at another point, or in other futures."""

import hashlib
import itertools
import json
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from pipeledger.api.common import PathLike, Settings, StudyLike, history_of, name_of, open_ledger
from pipeledger.api.deciding import plan, problem_of
from pipeledger.api.recording import Recorder, Watcher, check_seed, started_on
from pipeledger.engine.optimisation.journal import EventStream
from pipeledger.engine.problem.given import recorded_works
from pipeledger.engine.problem.problem import build_problem
from pipeledger.engine.runs.recorded import recorded_recipe, with_files
from pipeledger.engine.runs.run import assess
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.sweep.execution import check_cluster, sweep_futures
from pipeledger.engine.sweep.futures import Draw, Explorer, draws
from pipeledger.errors import InputError
from pipeledger.reports.replaying import state_at_step, state_in_year
from pipeledger.reports.results import Result, State, SweepResult, result_fields
from pipeledger.reports.spread import sweep_fields
from pipeledger.scenarios.resolve import parse_overrides
from pipeledger.store.events import EraRecord
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.writer import digests_of

_REFERENCE_EFFORT = 0.25


def replay(
    run: Any,
    *,
    step: int | None = None,
    year: int | None = None,
    scenario: str | None = None,
    set: Settings = (),
    name: str | None = None,
    ledger: PathLike | None = None,
    progress: Watcher = True,
) -> State | Result:
    """The state after a step or in a year, by default the last.

    With a scenario or `set`, the works as they stood at that point are put in that future, as a new run.
    """
    if step is not None and year is not None:
        raise InputError("A replay stops at a step or at a year. Give --step or --year, not both.")
    store = open_ledger(ledger)
    history, overrides = history_of(store, run), parse_overrides(set)
    if scenario is None and not overrides:
        if year is None and step is None and history.finished:
            year = history.started.start_year + history.started.years
        if year is not None:
            return state_in_year(history, year)
        return state_at_step(
            store,
            history,
            step if step is not None else history.trail[-1].step if history.trail else 0,
        )
    recipe = recorded_recipe(store, history)
    if scenario is None:
        eras = tuple(
            era.model_copy(update={"overrides": era.overrides | overrides}) for era in recipe.eras
        )
    else:
        eras = (EraRecord(scenario=scenario, overrides=recipe.eras[0].overrides | overrides),)
    problem = build_problem(
        replace(recipe, inputs=with_files(recipe.inputs, overrides, Path()), eras=eras)
    )
    records = history.works if step is None else history.works_at(history.check_step(step))
    works = recorded_works(
        problem,
        (w for w in records if year is None or w.year <= history.check_year(year)),
        reprice=True,
    )
    started = started_on(problem, "replay", {}, parent=history.name)
    return Result(
        **result_fields(
            Recorder(ledger, name, None, progress).record(
                started, problem.recipe.inputs, assess(problem, works)
            )
        )
    )


def sweep(
    study: StudyLike,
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

    The plan is that of `run`, or else one made first. A sweep that was stopped resumes when asked for again.
    """
    check_seed(seed)
    recorder, problem = (
        Recorder(ledger, name, None, progress),
        problem_of(study, network, scenario, set),
    )
    wanted, inputs, store = (
        draws(problem, samples, seed),
        problem.recipe.inputs,
        open_ledger(ledger, create=True),
    )
    asked = [
        digests_of(inputs.files),
        problem.recipe.eras[0].model_dump(mode="json"),
        len(wanted),
        seed,
        fixed,
        run and name_of(run),
    ]
    question = hashlib.sha256(json.dumps(asked, sort_keys=True).encode()).hexdigest()
    if earlier := _unfinished(store, question, name):
        recorder.name, run = earlier.name, earlier.started.parent
    else:
        recorder.refuse_taken_name()
    if scheduler:
        check_cluster(scheduler)
    if run is None:
        run = plan(
            study,
            scenario=scenario,
            set=set,
            network=network,
            seed=seed,
            effort=_REFERENCE_EFFORT,
            ledger=ledger,
            progress=progress,
        )
        if cast(Result, run).stopped:
            raise KeyboardInterrupt
    reference = history_of(store, run)
    explorer = Explorer(
        problem, recorded_works(problem, reference.works, reprice=True), seed, not fixed
    )
    settings = {"seed": seed, "samples": len(wanted), "fixed": fixed, "question": question}
    story = _sweep_story(explorer, wanted, earlier, scheduler, recorder.clock)
    history = recorder.record(
        started_on(problem, "sweep", settings, parent=reference.name),
        inputs,
        story,
        resume=bool(earlier),
    )
    if not history.finished:
        raise KeyboardInterrupt(
            f"'{history.name}' has {len(history.futures):,} of {len(wanted):,} futures. "
            "Run the same sweep again to resume it."
        )
    return SweepResult(**result_fields(history), **sweep_fields(history))


def _unfinished(store: Ledger, question: str, name: str | None) -> History | None:
    for stream in reversed(store.streams()):
        same = stream.started.settings.get("question") == question and name in (None, stream.name)
        if (
            same
            and not store.is_running(stream.folder)
            and not (history := History.read(store, stream.name)).finished
        ):
            return history
    return None


def _sweep_story(
    explorer: Explorer,
    wanted: list[Draw],
    earlier: History | None,
    scheduler: str | None,
    clock: Clock,
) -> EventStream:
    *own_future, ending = (
        item for item in assess(explorer.problem, explorer.works) if not isinstance(item, Progress)
    )
    done = {future.future for future in earlier.futures} if earlier else frozenset[int]()
    yield from itertools.islice(own_future, len(earlier.rows) - 1 if earlier else 0, None)
    yield from sweep_futures(
        explorer, [draw for draw in wanted if draw.future not in done], len(done), scheduler, clock
    )
    if not clock.expired:
        yield ending
