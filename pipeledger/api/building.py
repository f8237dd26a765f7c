"""The function for buildings."""

from pathlib import Path

import pandas as pd

from pipeledger.api.common import PathLike, Settings, StudyLike, inputs_of
from pipeledger.api.recording import Recorder, Watcher, check_seed, start_event
from pipeledger.building.site import load_site
from pipeledger.building.story import plumbing_story
from pipeledger.engine.runs.recorded import with_files
from pipeledger.reports import frames
from pipeledger.reports.results import BuildingResult, result_fields
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.resolve import parse_overrides
from pipeledger.store.events import EraRecord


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
    recorder, era = (
        Recorder(ledger, name, time_limit, progress),
        EraRecord(scenario=scenario, overrides=parse_overrides(set)),
    )
    inputs = with_files(
        inputs_of(study), era.overrides, None if isinstance(study, Inputs) else Path()
    )
    site = load_site(inputs, era)
    started = start_event(
        "plumbing",
        inputs,
        site.spec,
        {"seed": check_seed(seed)},
        method="plumbing",
        eras=[era],
        scenario=scenario,
        notices=site.notices,
    )
    history = recorder.record(started, inputs, plumbing_story(site, seed, recorder.clock))
    segments = pd.DataFrame(history.segments[-1].rows)
    return BuildingResult(
        **result_fields(history),
        worst_loss=max((row["total_loss_m"] for row in history.segments[-1].rows), default=0.0),
        segments=segments,
        quantities=frames.quantities_frame(history.works),
        curve=frames.curve_frame(history)[["step", "head", "investment"]].set_axis(
            ["step", "worst_loss", "cost"], axis=1
        ),
    )
