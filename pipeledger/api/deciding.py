"""The functions that make runs."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

from pipeledger.api.common import PathLike, Settings, StudyLike, history_of, inputs_of, open_ledger
from pipeledger.api.recording import Recorder, Watcher, check_seed, started_on
from pipeledger.engine.problem.given import read_works
from pipeledger.engine.problem.options import Options
from pipeledger.engine.problem.problem import Problem, Recipe, build_problem
from pipeledger.engine.runs.recorded import branch_of, recorded_recipe, with_files
from pipeledger.engine.runs.run import METHODS, POLICIES, Request, assess, choose, decide
from pipeledger.engine.runtime.clock import Progress
from pipeledger.errors import InputError
from pipeledger.reports.frames import works_frame
from pipeledger.reports.results import Result, result_fields
from pipeledger.reports.spreadsheets import csv_bytes
from pipeledger.scenarios.inputs import Inputs, read_file
from pipeledger.scenarios.resolve import parse_overrides, scenario_names
from pipeledger.store.events import EraRecord
from pipeledger.store.history import History
from pipeledger.store.rows import row_of


def problem_of(
    study: StudyLike,
    network: Any,
    scenario: str | None,
    settings: Settings,
    extended_period: Sequence[int] = (),
) -> Problem:
    overrides = parse_overrides(settings) | (
        {"limits.extended_period": list(extended_period)} if extended_period else {}
    )
    inputs = with_files(
        inputs_of(study, network), overrides, None if isinstance(study, Inputs) else Path()
    )
    return build_problem(Recipe(inputs, (EraRecord(scenario=scenario, overrides=overrides),)))


def check(
    study: StudyLike, *, scenario: str | None = None, set: Settings = (), network: Any = None
) -> Result:
    """Read everything, and find which limits fail, where and from which year, if nothing is done. Records nothing."""
    problem = problem_of(study, network, scenario, set)
    options = Options(problem)
    if problem.assets.is_new.any():
        problem.notices.append("New pipes are checked at the largest size in the catalog.")
    widest = max((i for i, option in enumerate(options.list) if option.action == "new"), default=0)
    laid = [
        options.work(pipe, widest, int(problem.laid_in[pipe]))._replace(cost=0.0)
        for pipe in problem.assets.is_new.nonzero()[0].tolist()
    ]
    story = assess(problem, laid, explain=False)
    events = (
        started_on(problem, "check", {}),
        *(item for item in story if not isinstance(item, Progress)),
    )
    history = History.of("", (row_of(event, "", 0, "", "") for event in events))
    return Result(**result_fields(history) | {"works": works_frame([])})


def design(
    study: StudyLike,
    *,
    method: str = "search",
    split: bool = False,
    scenario: str | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    effort: float = 1.0,
    screening: bool | None = None,
    set: Settings = (),
    extended_period: Sequence[int] = (),
    network: Any = None,
    name: str | None = None,
    ledger: PathLike | None = None,
    progress: Watcher = True,
) -> Result:
    """The least-cost works, all built in the first year, that hold through the horizon."""
    recorder = Recorder(ledger, name, time_limit, progress)
    request = _request(choose(method, METHODS, "method"), split, seed, effort, screening)
    return _decided(
        "design", problem_of(study, network, scenario, set, extended_period), request, recorder
    )


def plan(
    study: StudyLike,
    *,
    scenario: str | None = None,
    all: bool = False,
    policy: str = "optimal",
    seed: int = 0,
    time_limit: float | None = None,
    effort: float = 1.0,
    set: Settings = (),
    extended_period: Sequence[int] = (),
    network: Any = None,
    name: str | None = None,
    ledger: PathLike | None = None,
    progress: Watcher = True,
) -> Result | list[Result]:
    """The least-cost works, each in its year. With `all`, a list: the study itself, then each of its scenarios."""
    request = _request(choose(policy, POLICIES, "policy"), False, seed, effort, None)
    if not all:
        recorder = Recorder(ledger, name, time_limit, progress)
        return _decided(
            "plan", problem_of(study, network, scenario, set, extended_period), request, recorder
        )
    if scenario is not None:
        raise InputError("--all plans every scenario, so it cannot go with --scenario. Drop one.")
    scenarios = scenario_names(inputs_of(study, network))
    names = {one: name and (f"{name}-{one}" if one else name) for one in (None, *scenarios)}
    problems = {one: problem_of(study, network, one, set, extended_period) for one in names}
    for one in names.values():
        Recorder(ledger, one, time_limit, progress).refuse_taken_name()
    results: list[Result] = []
    for one, problem in problems.items():
        if not results or results[-1].stopped != "cancelled":
            results.append(
                _decided(
                    "plan", problem, request, Recorder(ledger, names[one], time_limit, progress)
                )
            )
    return results


def evaluate(
    study: StudyLike,
    works: PathLike | pd.DataFrame,
    *,
    scenario: str | None = None,
    set: Settings = (),
    extended_period: Sequence[int] = (),
    network: Any = None,
    name: str | None = None,
    ledger: PathLike | None = None,
    progress: Watcher = True,
) -> Result:
    """Price and check the planner's own works, given as a table or a DataFrame."""
    recorder, problem = (
        Recorder(ledger, name, None, progress),
        problem_of(study, network, scenario, set, extended_period),
    )
    inputs = problem.recipe.inputs
    if isinstance(works, pd.DataFrame):
        file, data, paths = "works", csv_bytes(works), inputs.paths
    else:
        file, data, paths = Path(works).name, read_file(Path(works)), (*inputs.paths, Path(works))
    given = read_works(problem, file, data)
    inputs = Inputs(inputs.study, {**inputs.files, f"works:{file}": data}, paths)
    problem.recipe = replace(problem.recipe, inputs=inputs)
    return Result(
        **result_fields(
            recorder.record(started_on(problem, "evaluate", {}), inputs, assess(problem, given))
        )
    )


def branch(
    run: Any,
    *,
    step: int | None = None,
    year: int | None = None,
    set: Settings = (),
    forbid: Sequence[str] = (),
    pin: Sequence[str] | Mapping[str, str] = (),
    seed: int | None = None,
    time_limit: float | None = None,
    effort: float | None = None,
    name: str | None = None,
    ledger: PathLike | None = None,
    progress: Watcher = True,
) -> Result:
    """Keep a run's past up to a step or a year, and decide the rest again; by default, from its last step."""
    if step is not None and year is not None:
        raise InputError("A branch forks at a step or at a year. Give --step or --year, not both.")
    recorder, store = Recorder(ledger, name, time_limit, progress), open_ledger(ledger)
    parent, overrides = history_of(store, run), parse_overrides(set)
    recipe, settings = recorded_recipe(store, parent), parent.started.settings
    recipe = replace(recipe, inputs=with_files(recipe.inputs, overrides, Path()))
    pins = (
        [f"{pipe}={item}" for pipe, item in pin.items()]
        if isinstance(pin, Mapping)
        else _listed(pin)
    )
    problem, fork, fork_seq, method = branch_of(
        recipe, parent, step, year, overrides, _listed(forbid), pins
    )
    seed, effort = (
        settings.get("seed", 0) if seed is None else seed,
        settings.get("effort", 1.0) if effort is None else effort,
    )
    request = _request(
        method,
        method in METHODS and settings.get("split", False),
        seed,
        effort,
        settings.get("screening"),
    )
    place = {"fork_year": year} if year is not None else {"fork_step": fork.steps}
    started = started_on(
        problem,
        "branch",
        asdict(request) | {"time_limit": time_limit},
        method=method,
        parent=parent.name,
        fork_seq=fork_seq,
        **place,
    )
    return Result(
        **result_fields(
            recorder.record(started, recipe.inputs, decide(problem, request, recorder.clock, fork))
        )
    )


def _listed(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else [str(name) for name in names]


def _request(method: str, split: bool, seed: int, effort: float, screening: bool | None) -> Request:
    check_seed(seed)
    if not 0 <= effort <= 1000:
        raise InputError(
            f"--effort {effort:g}: give a number from 0 to 1000; 1 is the usual effort."
        )
    return Request(method, split, seed, effort, screening)


def _decided(kind: str, problem: Problem, request: Request, recorder: Recorder) -> Result:
    started = started_on(
        problem,
        kind,
        asdict(request) | {"time_limit": recorder.clock.allowed or None},
        method=request.method,
    )
    return Result(
        **result_fields(
            recorder.record(
                started, problem.recipe.inputs, decide(problem, request, recorder.clock)
            )
        )
    )
