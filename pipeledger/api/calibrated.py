"""Starting a plan or a rebase from a calibration."""

from pathlib import PurePath
from typing import Any, NamedTuple

from pipeledger.api.common import NamedFile, PathLike, history_of, open_ledger
from pipeledger.engine.runs.model_year import ageing_keys
from pipeledger.reports.exports.calibration_files import (
    calibrated_model,
    calibrated_problem,
    shut_notices,
)
from pipeledger.scenarios.inputs import named_files

_MEASUREMENTS = "measurements"


class Calibrated(NamedTuple):
    """Its `model`, and the `keys` and `files` that give a study its measurements."""

    model: NamedFile
    keys: dict[str, Any]
    files: dict[str, bytes]
    notices: list[str]


def calibrated(run: Any, ledger: PathLike | None) -> Calibrated:
    """Raises `InputError` unless the run is a calibration that has finished."""
    store = open_ledger(ledger)
    history = history_of(store, run)
    notices = [f"The model is that of the calibration {history.name}.", *shut_notices(history)]
    problem = calibrated_problem(store, history)
    own = problem.spec.measurements.model_dump(mode="json", exclude_defaults=True)
    # A study may have other files of the same names.
    files = {}
    for key, name in named_files({_MEASUREMENTS: dict(own)}):
        renamed = own[key.partition(".")[2]] = f"{history.name} {PurePath(name).name}"
        files[renamed] = problem.study.inputs.content(name)
    keys = {f"{_MEASUREMENTS}.{name}": value for name, value in own.items()}
    keys |= {f"{_MEASUREMENTS}.calibrated": True, **ageing_keys(problem)}
    name = f"{PurePath(problem.spec.network.removeprefix('wntr:')).stem} ({history.name}).inp"
    return Calibrated(NamedFile(name, calibrated_model(problem, history)), keys, files, notices)
