"""Making a first study from a network, or from an example."""

import json
import math
import os
from datetime import date
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from pipeledger.api.common import PathLike, inp_of
from pipeledger.errors import InputError, suggestion
from pipeledger.network.model import Network
from pipeledger.network.read import read_network
from pipeledger.network.solver import Solver
from pipeledger.network.state import Loading, Pipework
from pipeledger.reports.results import Written
from pipeledger.scenarios.inputs import packaged_network, read_file

_SIZES_MM = (
    50,
    75,
    100,
    150,
    200,
    250,
    300,
    400,
    500,
    600,
    750,
    900,
    1200,
    1500,
    2000,
    2500,
    3000,
    4000,
    5000,
    6000,
)
_SMOOTH = {"H-W": 140, "D-W": 0.01, "C-M": 0.009}
_USUAL_PRESSURE = 15
_EXAMPLE = "example:"


def init(network: PathLike | Any, output: PathLike | None = None) -> Written:
    """Write a commented study and a sample catalog that run as they are.

    `network` is an .inp file, a WNTR model, `wntr:NAME`, or `example:NAME` for a whole example. `output` is a
    folder, or the study's own name; by default, study.toml beside the network. Nothing is overwritten.
    """
    named = os.fspath(network) if isinstance(network, str | os.PathLike) else None
    on_disk = Path(named) if named and not named.startswith(("wntr:", _EXAMPLE)) else None
    study = Path(output) if output else on_disk.parent if on_disk else Path()
    study = study if study.suffix.lower() == ".toml" else study / "study.toml"
    if named and named.startswith(_EXAMPLE):
        return _write(study, _example(named.removeprefix(_EXAMPLE), study.name), [])
    data = (
        read_file(on_disk)
        if on_disk
        else packaged_network(named, "init")
        if named
        else inp_of(network)
    )
    reference = _relative(on_disk, study.parent) if on_disk else named or "network.inp"
    model = read_network(on_disk.name if on_disk else reference, data)
    catalog = (
        "catalog.csv"
        if not (study.parent / "catalog.csv").exists()
        else f"{study.stem}-catalog.csv"
    )
    written = {
        study.name: _study(model, reference, catalog).encode(),
        catalog: _catalog(model).encode(),
    }
    notices = [
        *model.translation.notices,
        f"The prices in {catalog} are only samples. Put in your own.",
    ]
    return _write(study, written | ({} if named else {reference: data}), notices)


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # another drive
        return path.resolve().as_posix()


def _example(name: str, study: str) -> dict[str, bytes]:
    folders = {
        folder.name: folder
        for folder in files("pipeledger").joinpath("examples").iterdir()
        if folder.is_dir()
    }
    if name not in folders:
        raise InputError(
            f"There is no example '{name}'.{suggestion(name, folders)} There are: {', '.join(sorted(folders))}."
        )
    return {
        study if file.name == "study.toml" else file.name: file.read_bytes()
        for file in folders[name].iterdir()
        if file.is_file()
    }


def _write(study: Path, contents: dict[str, bytes], notices: list[str]) -> Written:
    if taken := [str(study.parent / name) for name in contents if (study.parent / name).exists()]:
        raise InputError(
            f"{', '.join(taken)}: already there, and not overwritten. Choose another place with -o."
        )
    try:
        study.parent.mkdir(parents=True, exist_ok=True)
        for name, data in contents.items():
            (study.parent / name).write_bytes(data)
    except OSError as error:
        raise InputError(
            f"{study} cannot be written ({error.strerror}). Choose another place with -o."
        ) from None
    return Written(study, notices)


def _is_unsized(network: Network) -> bool:
    return bool(np.median(network.diameter_mm) < 13)


def _study(network: Network, reference: str, catalog: str) -> str:
    """The limit is one that the network meets today, so that the first run shows growth at work, not old faults."""
    loading = Loading(network.peak_time, np.ones(len(network.node_ids)))
    solution = Solver(network).solve(Pipework.of(network, network.roughness), loading, cold=True)
    pressure = (solution.head - network.elevation)[
        (network.demand_at(network.peak_time) > 0) & ~solution.cut_off
    ]
    lowest = float(pressure.min(initial=np.inf))
    lower = 0 < lowest < _USUAL_PRESSURE
    ageing = "sharp-walski" if network.formula != "C-M" else "none"
    return Template(
        files("pipeledger").joinpath("examples/study.template").read_text(encoding="utf-8")
    ).substitute(
        network=json.dumps(reference, ensure_ascii=False),
        catalog=json.dumps(catalog, ensure_ascii=False),
        role="new" if _is_unsized(network) else "existing",
        min_pressure=math.floor(0.8 * lowest) if lower else _USUAL_PRESSURE,
        today=f"; the lowest today is {lowest:.1f}" if 0 < lowest < np.inf else "",
        start_year=date.today().year + 1,
        ageing=ageing,
    )


def _catalog(network: Network) -> str:
    widest = (
        1000.0
        if _is_unsized(network)
        else float(network.diameter_mm[network.is_pipe].max(initial=0))
    )
    sizes = _SIZES_MM[: max(int(np.searchsorted(_SIZES_MM, 1.3 * widest)) + 1, 9)]
    rows = (
        f"DN{size},PVC,{size},{_SMOOTH[network.formula]},{round(60 + 0.05 * size**1.5)}\n"
        for size in sizes
    )
    return "name,material,diameter_mm,roughness,cost_per_m\n" + "".join(rows)
