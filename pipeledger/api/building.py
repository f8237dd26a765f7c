"""The function for buildings."""

from pathlib import Path

import pandas as pd

from pipeledger.api.common import PathLike, Settings, StudyLike, inputs_of
from pipeledger.api.recording import Recorder, Watcher, check_seed, start_event
from pipeledger.building.run import METHOD, plumbing_events
from pipeledger.building.schema import BuildingSpec
from pipeledger.building.site import load_site
from pipeledger.engine.runs.recorded import with_files
from pipeledger.reports.tables import frames
from pipeledger.reports.tables.results import BuildingResult, result_fields
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.resolve import parse_overrides
from pipeledger.store.events import EraRecord
from pipeledger.store.history import History
from pipeledger.store.terms import RunKind

# The columns that a building takes from a run's curve, and what they mean for it.
_CURVE_COLUMNS = {"step": "step", "head": "worst_loss", "investment": "cost"}


def plumbing(
    study: StudyLike,
    *,
    scenario: str | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    set: Settings = (),
    name: str | None = None,
    ledger: PathLike | None = None,
    progress: Watcher = True,
) -> BuildingResult:
    """The cheapest layout and sizes of a building's water supply that meet the regulation."""
    recorder = Recorder(ledger, name, time_limit, progress)
    era = EraRecord(scenario=scenario, overrides=parse_overrides(set, BuildingSpec))
    # Overrides may name files in the working folder, unless the study itself is not from disk.
    folder = None if isinstance(study, Inputs) else Path()
    inputs = with_files(inputs_of(study), era.overrides, folder)
    site = load_site(inputs, era)
    started = start_event(
        RunKind.PLUMBING,
        inputs,
        site.spec,
        {"seed": check_seed(seed)},
        method=METHOD,
        eras=[era],
        notices=site.notices,
    )
    history = recorder.record(
        started, inputs, plumbing_events(site, seed, recorder.time_limit.clock())
    )
    return _building_result(history)


def _building_result(history: History) -> BuildingResult:
    rows = history.segments[-1].rows
    curve = frames.curve_frame(history)[list(_CURVE_COLUMNS)]
    return BuildingResult(
        **result_fields(history),
        worst_loss=max((row["total_loss_m"] for row in rows), default=0.0),
        segments=pd.DataFrame(rows),
        quantities=frames.quantities_frame(history.works),
        curve=curve.rename(columns=_CURVE_COLUMNS),
    )
