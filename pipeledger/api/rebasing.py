"""The function that carries a run onto a corrected model."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pipeledger.api.calibrated import calibrated
from pipeledger.api.common import (
    NamedFile,
    PathLike,
    Settings,
    history_of,
    inp_of,
    open_ledger,
    with_table,
)
from pipeledger.api.deciding import checked_settings, decided_run
from pipeledger.api.recording import Origin, Recorder, Watcher
from pipeledger.engine.problem.problem import build_problem
from pipeledger.engine.runs.rebasing import Correction, check_can_rebase, rebased
from pipeledger.engine.runs.recorded import recorded_recipe, with_files
from pipeledger.engine.runs.run import Brief
from pipeledger.engine.search.core.method import METHODS, SearchSettings, methods_of
from pipeledger.engine.search.futures.aim import Safety
from pipeledger.errors import InputError
from pipeledger.reports.exports.reimporting import reimported
from pipeledger.reports.exports.spreadsheets import csv_bytes
from pipeledger.reports.record.prices import Payment, overall_ratio, prices_frame, prices_in_words
from pipeledger.reports.record.story import related_streams
from pipeledger.reports.tables.results import Result
from pipeledger.scenarios.inputs import Inputs, read_file
from pipeledger.scenarios.resolve import parse_overrides, setting_place
from pipeledger.shell import set_option
from pipeledger.store.events import WorkRecord
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.record.journal import Journal
from pipeledger.store.terms import RunKind

_SET_BY_OPTIONS = {"network": "--network", "horizon.start_year": "--year"}


def rebase(
    run: Any,
    network: Any = None,
    *,
    calibration: Any = None,
    built: PathLike | pd.DataFrame | NamedFile | None = None,
    year: int | None = None,
    set: Settings = (),
    time_limit: float | None = None,
    effort: float | None = None,
    scheduler: str | None = None,
    name: str | None = None,
    ledger: PathLike | None = None,
    progress: Watcher = True,
) -> Result:
    """Carry a run onto a corrected model, and change as few of its works as is worth it.

    `network` is an .inp file or a WNTR model, and `built` a table of the works that were really
    built or ordered. With a `year`, the model describes that year, and the plan starts from it.
    An export of the run says its own year. With no table, what `built` has recorded is taken.
    A `calibration` gives its model in place of a `network`.
    """
    recorder = Recorder(ledger, name, time_limit, progress)
    store = open_ledger(ledger)
    parent = history_of(store, run)
    recipe = recorded_recipe(store, parent)
    overrides = dict(parse_overrides(set))
    for key, option in _SET_BY_OPTIONS.items():
        if key in overrides:
            raise InputError.at(
                setting_place(key), f"a rebase takes this from {option}. Use that instead."
            )

    check_can_rebase(parent)
    check_one_model(network, calibration)
    inputs = with_files(recipe.inputs, overrides, Path())
    notices: list[str] = []
    if calibration is not None:
        network, keys, files, notices = calibrated(calibration, ledger)
        inputs = replace(inputs, files={**inputs.files, **files})
        overrides = keys | overrides
    inputs, file = _read_model(inputs, network)
    model = reimported(build_problem(recipe), parent, file.name, file.data)
    inputs, overrides["network"] = _with_model(inputs, file.name, model.data)
    if model.data != file.data:
        given = Path(file.name)
        inputs, _ = _with_model(inputs, f"{given.stem} (as given){given.suffix}", file.data)
    notices += model.notices
    if year is None and model.year not in (None, parent.started.start_year):
        year = model.year
        notices.append(f"{file.name} is an export of {year}, so the plan starts there.")
    if built is None and (built := _recorded_as_built(store, parent)):
        notices.append("Only what the ledger has on record as built is taken to be built.")
    table = None
    if built is not None:
        inputs, table = with_table(inputs, built, "built")
    carried = rebased(replace(recipe, inputs=inputs), parent, Correction(overrides, year, table))
    problem, fork = carried.problem, carried.fork
    notices += carried.notices
    notices += _real_prices(carried.built, parent.started.currency)

    inherited = parent.started.settings
    method = METHODS.get(parent.started.method or "")
    if method is None or (problem.recipe.decided_in and method.command == RunKind.DESIGN):
        method = methods_of(RunKind.PLAN)[0]
    settings = SearchSettings(
        split=method.command == RunKind.DESIGN and inherited.get("split", False),
        seed=inherited.get("seed", 0),
        effort=inherited.get("effort", 1.0) if effort is None else effort,
        screening=inherited.get("screening"),
    )
    brief = Brief(method, checked_settings(settings), Safety.recorded(inherited), scheduler)
    return decided_run(RunKind.REBASE, problem, brief, recorder, fork, Origin(parent.name), notices)


def check_one_model(network: object, calibration: object) -> None:
    """Raise `InputError` unless just one of them is given."""
    if (network is None) == (calibration is None):
        raise InputError("A rebase takes one corrected model. Give --network or --calibration.")


def _read_model(inputs: Inputs, network: Any) -> tuple[Inputs, NamedFile]:
    if isinstance(network, NamedFile):
        return inputs, NamedFile(Path(network.name).name, network.data)
    if isinstance(network, str | os.PathLike):
        path = Path(network)
        return replace(inputs, paths=(*inputs.paths, path)), NamedFile(path.name, read_file(path))
    return inputs, NamedFile("model.inp", inp_of(network))


def _with_model(inputs: Inputs, name: str, data: bytes) -> tuple[Inputs, str]:
    """The old model stays among the files, so one of the same name gets another."""
    path = Path(name)
    copies = 1
    while inputs.files.get(name, data) != data:
        copies += 1
        name = f"{path.stem} ({copies}){path.suffix}"
    return replace(inputs, files={**inputs.files, name: data}), name


def _recorded_as_built(store: Ledger, parent: History) -> NamedFile | None:
    """As a table, from the run's first year on. A ledger may also hold runs of other networks."""
    journal = Journal(store)
    if not journal.built() or not related_streams(journal, parent.name).has_record:
        return None
    links = set(parent.network.links)
    works = [
        work
        for work in journal.built()
        if work.year >= parent.started.start_year and (work.is_equipment or work.asset in links)
    ]
    columns = ["year", "asset", "action", "item", "setting", "length_m", "paid"]
    table = pd.DataFrame([work.model_dump() for work in works], columns=columns)
    return NamedFile("the record of what was built", csv_bytes(table))


def _real_prices(built: list[WorkRecord], currency: str) -> list[str]:
    prices = prices_frame(Payment(work.action, work.item, work.paid, work.cost) for work in built)
    if prices.empty:
        return []
    [text] = prices_in_words(prices, currency)
    text += " The works to come are still at the study's prices."
    if 0 < (excess := round(overall_ratio(prices) - 1, 2)) < 1:
        # With a name of its own, it compounds with any such mark-up of an earlier year.
        key = f"costs.markups.prices_of_{max(work.year for work in built)}"
        text += f" To raise them likewise, add {set_option(key, excess)}."
    return [text]
