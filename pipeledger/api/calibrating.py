"""The function that fits a model to its readings."""

from datetime import UTC, datetime
from typing import Any

from pipeledger.api.common import PathLike, Settings, StudyLike
from pipeledger.api.deciding import problem_of
from pipeledger.api.recording import Recorder, Watcher, started_on
from pipeledger.engine.calibration.observations import observations_of
from pipeledger.engine.runs.calibrating import calibration_events
from pipeledger.reports.tables.calibrations import calibration_fields
from pipeledger.reports.tables.results import CalibrationResult
from pipeledger.scenarios.years import LAST_COUNTED_YEAR
from pipeledger.store.terms import RunKind


def calibrate(
    study: StudyLike,
    *,
    scenario: str | None = None,
    time_limit: float | None = None,
    set: Settings = (),
    network: Any = None,
    name: str | None = None,
    ledger: PathLike | None = None,
    progress: Watcher = True,
) -> CalibrationResult:
    """Fit roughness and demand to `[measurements]`, and find shut valves and wrong sensors.

    The run exports as an .inp file, and `plan` and `rebase` take it as their `calibration`.
    """
    recorder = Recorder(ledger, name, time_limit, progress)
    problem = problem_of(study, network, scenario, set)
    observations = observations_of(problem)
    # Pipes' ages are as of the readings, and otherwise of the study or of today.
    is_dated = problem.start_year > LAST_COUNTED_YEAR
    year = observations.year or (problem.start_year if is_dated else datetime.now(UTC).year)
    started = started_on(problem, RunKind.CALIBRATE, {"year": year, "time_limit": time_limit})
    events = calibration_events(problem, observations, year, recorder.time_limit.clock())
    history = recorder.record(started, problem.recipe.inputs, events)
    return CalibrationResult(**calibration_fields(history))
