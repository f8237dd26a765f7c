"""The functions that make runs."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from pipeledger.api.calibrated import calibrated
from pipeledger.api.common import (
    NamedFile,
    PathLike,
    Settings,
    StudyLike,
    history_of,
    inputs_of,
    open_ledger,
    with_table,
    write_beside_inputs,
)
from pipeledger.api.recording import Origin, Recorder, Watcher, check_seed, started_on, unrecorded
from pipeledger.engine.calibration.observations import observations_of
from pipeledger.engine.calibration.replaying import Replay
from pipeledger.engine.problem.options import new_pipes_at_their_widest
from pipeledger.engine.problem.own_tables import read_programme
from pipeledger.engine.problem.problem import Problem, build_problem
from pipeledger.engine.problem.recipe import Recipe
from pipeledger.engine.runs.branches import Changes, branch_of
from pipeledger.engine.runs.calibrating import readings_event
from pipeledger.engine.runs.health import health_of
from pipeledger.engine.runs.recorded import recorded_recipe, with_files
from pipeledger.engine.runs.run import Brief, Fork, decide, judge
from pipeledger.engine.runtime.future_pool import check_cluster
from pipeledger.engine.search.core.method import SearchSettings, method_for
from pipeledger.engine.search.futures.aim import Safety
from pipeledger.errors import InputError, listed, option_place, suggestion
from pipeledger.reports.tables.frames import works_frame
from pipeledger.reports.tables.programme import projects_frame
from pipeledger.reports.tables.readings import reading_health, residuals_frame
from pipeledger.reports.tables.results import CheckResult, Result, result_fields
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.resolve import parse_overrides, scenario_names
from pipeledger.store.events import EraRecord
from pipeledger.store.history import History
from pipeledger.store.terms import RunKind, StopReason

_MOST_EFFORT = 1000

_WITHOUT_DOUBT = (
    "Its reliability takes the fitted roughness as exact. A sweep adds the doubt that is left in "
    "that, and may hold in fewer futures."
)
_NOT_CALIBRATED = (
    "The study has measurements, and this run is on the model as it was given. `pipeledger check` "
    "shows whether that matches them. If not, plan with --calibration."
)


def problem_of(
    study: StudyLike,
    network: Any,
    scenario: str | None,
    settings: Settings,
    extended_period: Sequence[int] = (),
) -> Problem:
    """The problem that a function's arguments describe."""
    overrides = dict(parse_overrides(settings))
    if extended_period:
        overrides["limits.extended_period"] = list(extended_period)
    folder = None if isinstance(study, Inputs) else Path()
    inputs = with_files(inputs_of(study, network), overrides, folder)
    return build_problem(Recipe(inputs, (EraRecord(scenario=scenario, overrides=overrides),)))


def check(
    study: StudyLike,
    *,
    scenario: str | None = None,
    set: Settings = (),
    network: Any = None,
    output: PathLike | None = None,
) -> CheckResult:
    """Report on the model's health, and find which limits fail, and from when, with no works.

    Nothing is recorded. An `output` gets the tables (.xlsx) or the first year's map (.gpkg or
    .geojson), with each hydrant's available flow.
    """
    from pipeledger.reports.exports.by_extension import CHECK_FORMATS, check_exported

    path = None if output is None else Path(output)
    if path and path.suffix.lower() not in CHECK_FORMATS:
        raise InputError(f"{path}: end the file's name in one of {', '.join(CHECK_FORMATS)}.")
    problem = problem_of(study, network, scenario, set)
    result, history = checked(problem)
    if path is None:
        return result
    export = check_exported(history, path.suffix.lower())
    write_beside_inputs(problem.recipe.inputs, path, export.data)
    return replace(result, notices=[*result.notices, *export.notices, f"Wrote {path}."])


def checked(problem: Problem) -> tuple[CheckResult, History]:
    """The answer of `check`, and the run that it comes from."""
    laid = new_pipes_at_their_widest(problem)
    notices = ["New pipes are checked at the largest size in the catalog."] if laid else []
    compared = []
    if problem.spec.measurements.has_any:
        replay = Replay(problem, observations_of(problem))
        replay.settle_statuses(replay.unchanged)
        compared.append(readings_event(replay))
        notices += [*compared[0].notices, *compared[0].warnings]
    started = started_on(problem, RunKind.CHECK, notices=notices)
    history = unrecorded("", started, chain(compared, judge(problem, laid, explain=False)))
    findings = [(one.topic.value, one.text, one.ids) for one in health_of(problem)]
    residuals = residuals_frame(history)
    findings += reading_health(residuals, history.units)
    health = pd.DataFrame(findings, columns=["topic", "finding", "ids"])
    fields = result_fields(history) | {
        "works": works_frame([]),
        "projects": projects_frame(history, []),
    }
    return CheckResult(**fields, health=health, residuals=residuals), history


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
    chosen = method_for(RunKind.DESIGN, method)
    settings = checked_settings(SearchSettings(split, seed, effort, screening))
    problem = problem_of(study, network, scenario, set, extended_period)
    return decided_run(RunKind.DESIGN, problem, Brief(chosen, settings), recorder)


def plan(
    study: StudyLike,
    *,
    scenario: str | None = None,
    all: bool = False,
    policy: str = "optimal",
    across: str | Sequence[str] = (),
    reliability: float | None = None,
    adaptive: bool = False,
    calibration: Any = None,
    scheduler: str | None = None,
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
    """The least-cost works, each in its year.

    With `all`, a list: the plan of the study itself, and then that of each of its scenarios.
    The plan also holds in the scenarios named in `across`, and in the share `reliability` of
    sampled futures. If it is `adaptive`, its later works have triggers in place of years.
    With a `calibration`, it is made on that run's model.
    """
    settings = checked_settings(SearchSettings(seed=seed, effort=effort))
    notices: list[str] = []
    if calibration is not None:
        study, set, notices = _on_calibrated_model(study, network, set, calibration, ledger)
    safety = Safety(_scenarios_across(across, study, network), reliability, adaptive)
    brief = Brief(method_for(RunKind.PLAN, policy), settings, safety, scheduler)
    if not all:
        recorder = Recorder(ledger, name, time_limit, progress)
        problem = problem_of(study, network, scenario, set, extended_period)
        return decided_run(RunKind.PLAN, problem, brief, recorder, notices=notices)
    if across:
        raise InputError(
            "--all makes a plan for each scenario, and --across one for all. Drop one."
        )
    if scenario is not None:
        raise InputError("--all plans every scenario, so it cannot go with --scenario. Drop one.")

    # Whatever can be wrong with any of them is found before the first is planned.
    scenarios = [None, *scenario_names(inputs_of(study, network))]
    problems = [problem_of(study, network, one, set, extended_period) for one in scenarios]
    names = [f"{name}-{one}" if name and one else name for one in scenarios]
    for run_name in names:
        Recorder(ledger, run_name, time_limit, progress).refuse_taken_name()
    results = []
    for problem, run_name in zip(problems, names, strict=True):
        recorder = Recorder(ledger, run_name, time_limit, progress)
        results.append(decided_run(RunKind.PLAN, problem, brief, recorder, notices=notices))
        if results[-1].stopped == StopReason.CANCELLED:
            break
    return results


def evaluate(
    study: StudyLike,
    works: PathLike | pd.DataFrame | NamedFile,
    *,
    scenario: str | None = None,
    set: Settings = (),
    extended_period: Sequence[int] = (),
    network: Any = None,
    name: str | None = None,
    ledger: PathLike | None = None,
    progress: Watcher = True,
) -> Result:
    """Price and check the planner's own works, given as a table or a DataFrame.

    Its columns `project`, `name` and `estimate` are kept with the works.
    """
    recorder = Recorder(ledger, name, None, progress)
    problem = problem_of(study, network, scenario, set, extended_period)
    inputs, file = with_table(problem.recipe.inputs, works, "works")
    notices: list[str] = []
    own = read_programme(problem, *file, notices)
    problem = problem.with_recipe(replace(problem.recipe, inputs=inputs))
    started = started_on(problem, RunKind.EVALUATE, notices=notices)
    events = judge(problem, own.works, earlier=own.records)
    return Result(**result_fields(recorder.record(started, inputs, events)))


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
    """Keep a run's past up to a step or a year, and decide the rest again.

    By default it carries on from the last step, with the parent's seed and effort. A `pin` is
    written ASSET=[ACTION:]ITEM[@YEAR], as in "P2=line:DN200@2043".
    """
    if step is not None and year is not None:
        raise InputError("A branch forks at a step or at a year. Give --step or --year, not both.")
    recorder = Recorder(ledger, name, time_limit, progress)
    store = open_ledger(ledger)
    parent = history_of(store, run)
    if isinstance(pin, Mapping):
        pin = [f"{pipe}={item}" for pipe, item in pin.items()]
    changes = Changes(parse_overrides(set), _as_list(forbid), _as_list(pin))
    recipe = recorded_recipe(store, parent)
    recipe = replace(recipe, inputs=with_files(recipe.inputs, changes.overrides, Path()))
    problem, fork, fork_seq, method, notices = branch_of(recipe, parent, step, year, changes)

    inherited = parent.started.settings
    settings = SearchSettings(
        split=method.command == RunKind.DESIGN and inherited.get("split", False),
        seed=inherited.get("seed", 0) if seed is None else seed,
        effort=inherited.get("effort", 1.0) if effort is None else effort,
        screening=inherited.get("screening"),
    )
    fork_step = fork.steps if year is None else None
    origin = Origin(parent.name, fork_seq, fork_step, fork_year=year)
    brief = Brief(method, checked_settings(settings), Safety.recorded(inherited))
    return decided_run(RunKind.BRANCH, problem, brief, recorder, fork, origin, notices)


def _on_calibrated_model(
    study: StudyLike, network: Any, settings: Settings, calibration: Any, ledger: PathLike | None
) -> tuple[Inputs, Settings, list[str]]:
    """The study's files and keys with that model, and notices about it."""
    if network is not None:
        raise InputError("A calibration has its own model. Give it or `network`, not both.")
    model, keys, files, notices = calibrated(calibration, ledger)
    overrides = parse_overrides(settings)
    inputs = with_files(inputs_of(study), overrides, None if isinstance(study, Inputs) else Path())
    inputs = replace(inputs, files={**inputs.files, **files, model.name: model.data})
    return inputs, {**keys, **overrides, "network": model.name}, notices


def _scenarios_across(
    across: str | Sequence[str], study: StudyLike, network: Any
) -> tuple[str, ...]:
    """Names may be joined by commas, unless a scenario has such a name."""
    if not across:
        return ()
    known = scenario_names(inputs_of(study, network))
    names: list[str] = []
    for text in _as_list(across):
        names += [text] if text in known else filter(None, map(str.strip, text.split(",")))
    for name in names:
        if name not in known:
            there_are = f" It has {listed(known)}." if known else " Add [scenarios.NAME] to it."
            advice = suggestion(name, known) or there_are
            raise InputError.at(
                option_place("across", name), f"the study has no such scenario.{advice}"
            )
    return tuple(dict.fromkeys(names))


def _as_list(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else [str(name) for name in names]


def checked_settings(settings: SearchSettings) -> SearchSettings:
    """The settings, if they can be used."""
    check_seed(settings.seed)
    if not 0 <= settings.effort <= _MOST_EFFORT:
        raise InputError.at(
            option_place("effort", f"{settings.effort:g}"),
            f"give a number from 0 to {_MOST_EFFORT}; 1 is the usual effort.",
        )
    return settings


def decided_run(
    kind: RunKind,
    problem: Problem,
    brief: Brief,
    recorder: Recorder,
    fork: Fork | None = None,
    origin: Origin | None = None,
    notices: Sequence[str] = (),
) -> Result:
    """Decide a problem's works, and record the run."""
    if brief.scheduler and brief.safety.reliability is None:
        raise InputError(
            "--scheduler tries sampled futures on a cluster. Add --reliability, or drop it."
        )
    if brief.scheduler:
        check_cluster(brief.scheduler)
    events = decide(problem, brief, recorder.time_limit, fork)
    method = brief.method.name
    asked = {"method": method, **asdict(brief.settings), "time_limit": recorder.time_limit.seconds}
    asked |= brief.safety.settings
    if kind == RunKind.REBASE:
        asked["decided_in"] = problem.start_year + problem.recipe.decided_in
    measured = problem.spec.measurements
    if measured.has_any and not measured.calibrated:
        notices = [*notices, _NOT_CALIBRATED]
    elif measured.has_any and brief.safety.reliability is not None:
        notices = [*notices, _WITHOUT_DOUBT]
    started = started_on(problem, kind, asked, method=method, origin=origin, notices=notices)
    return Result(**result_fields(recorder.record(started, problem.recipe.inputs, events)))
