"""The function for a forecast of breaks."""

from pathlib import Path
from typing import Any

from pipeledger.api.common import PathLike, Settings, StudyLike, inputs_of
from pipeledger.api.recording import Recorder, Watcher, start_event
from pipeledger.engine.runs.recorded import with_files
from pipeledger.records.forecast import forecast_events, load_forecast
from pipeledger.reports.tables.forecasts import forecast_fields
from pipeledger.reports.tables.results import ForecastResult
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.resolve import parse_overrides
from pipeledger.store.events import EraRecord
from pipeledger.store.terms import RunKind


def forecast(
    study: StudyLike,
    *,
    until: int | None = None,
    scenario: str | None = None,
    set: Settings = (),
    network: Any = None,
    name: str | None = None,
    ledger: PathLike | None = None,
    progress: Watcher = True,
) -> ForecastResult:
    """Each main's expected breaks, and the year in which replacing it pays, from `[records]`.

    Only the records up to the end of the year `until` are used.
    """
    recorder = Recorder(ledger, name, None, progress)
    era = EraRecord(scenario=scenario, overrides=parse_overrides(set))
    folder = None if isinstance(study, Inputs) else Path()
    inputs = with_files(inputs_of(study, network), era.overrides, folder)
    loaded = load_forecast(inputs, era, until)
    settings = {"until": loaded.recorded.log.until, "formula": loaded.formula}
    started = start_event(
        RunKind.FORECAST, inputs, loaded.spec, settings, eras=[era], notices=loaded.notices
    )
    horizon = {"start_year": loaded.years[0], "years": len(loaded.years) - 1}
    history = recorder.record(started.model_copy(update=horizon), inputs, forecast_events(loaded))
    return ForecastResult(**forecast_fields(history))
