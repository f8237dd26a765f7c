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
from pipeledger.network.read import NARROWEST_REAL_MM, read_network
from pipeledger.network.solver import Solver
from pipeledger.network.state import Loading, Pipework
from pipeledger.network.units import Formula
from pipeledger.reports.results import Written
from pipeledger.scenarios.inputs import packaged_network, read_file

_EXAMPLE_PREFIX = "example:"
_WNTR_PREFIX = "wntr:"
_STUDY_NAME = "study.toml"
_MODEL_NAME = "network.inp"  # under which a WNTR model is saved

# The study's minimum pressure. A network that has less today gets a share of its lowest instead.
_USUAL_PRESSURE_M = 15
_SHARE_OF_LOWEST_PRESSURE = 0.8

# The sample catalog runs from the first of these up to one that is well over the widest pipe.
_SIZES_MM = (
    50, 75, 100, 150, 200, 250, 300, 400, 500, 600,
    750, 900, 1200, 1500, 2000, 2500, 3000, 4000, 5000, 6000,
)  # fmt: skip
_FEWEST_SIZES = 9
_LARGEST_OVER_WIDEST = 1.3
_WIDEST_IF_UNSIZED_MM = 1000.0
_PVC_ROUGHNESS: dict[str, float] = {
    Formula.HAZEN_WILLIAMS: 140,
    Formula.DARCY_WEISBACH: 0.01,
    Formula.CHEZY_MANNING: 0.009,
}


def init(network: PathLike | Any, output: PathLike | None = None) -> Written:
    """Write a commented study and a sample catalog that run as they are.

    `network` is an .inp file, a WNTR model, `wntr:NAME`, or `example:NAME` for a whole example.
    `output` is a folder, or the study's own name; by default, study.toml beside the network.
    Nothing is overwritten.
    """
    name = os.fspath(network) if isinstance(network, str | os.PathLike) else ""
    if not name:
        study = _study_path(output, Path())
        data = inp_of(network)
        model = read_network(_MODEL_NAME, data)
        return _write_study(study, model, _MODEL_NAME, other_files={_MODEL_NAME: data})

    if name.startswith(_EXAMPLE_PREFIX):
        study = _study_path(output, Path())
        _write_files(study, _example_files(name.removeprefix(_EXAMPLE_PREFIX), study.name))
        return Written(study, [])

    if name.startswith(_WNTR_PREFIX):
        study = _study_path(output, Path())
        model = read_network(name, packaged_network(name, "init"))
        return _write_study(study, model, name, other_files={})

    path = Path(name)
    study = _study_path(output, path.parent)
    model = read_network(path.name, read_file(path))
    return _write_study(study, model, _relative_path(path, study.parent), other_files={})


def _study_path(output: PathLike | None, default_folder: Path) -> Path:
    path = Path(output) if output else default_folder
    return path if path.suffix.lower() == ".toml" else path / _STUDY_NAME


def _relative_path(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # another drive
        return path.resolve().as_posix()


def _example_files(name: str, study_name: str) -> dict[str, bytes]:
    """The contents of a packaged example, by the names that its files are to have."""
    entries = files("pipeledger").joinpath("examples").iterdir()
    folders = {entry.name: entry for entry in entries if entry.is_dir()}
    if name not in folders:
        raise InputError(
            f"There is no example '{name}'.{suggestion(name, folders)} "
            f"There are: {', '.join(sorted(folders))}."
        )
    contents = {}
    for file in folders[name].iterdir():
        if file.is_file():
            new_name = study_name if file.name == _STUDY_NAME else file.name
            contents[new_name] = file.read_bytes()
    return contents


def _write_study(
    study: Path, network: Network, reference: str, other_files: dict[str, bytes]
) -> Written:
    """Write a study that names its network as `reference`, and a catalog beside it."""
    catalog = "catalog.csv"
    if (study.parent / catalog).exists():
        catalog = f"{study.stem}-catalog.csv"
    contents = {
        study.name: _study_text(network, reference, catalog).encode(),
        catalog: _catalog_text(network).encode(),
    }
    _write_files(study, contents | other_files)
    reminder = f"The prices in {catalog} are only samples. Put in your own."
    return Written(study, [*network.translation.notices, reminder])


def _write_files(study: Path, contents: dict[str, bytes]) -> None:
    """Write files into the study's folder, unless any one of them is there already."""
    folder = study.parent
    taken = [str(folder / name) for name in contents if (folder / name).exists()]
    if taken:
        raise InputError(
            f"{', '.join(taken)}: already there, and not overwritten. Choose another place with -o."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, data in contents.items():
            (folder / name).write_bytes(data)
    except OSError as error:
        raise InputError(
            f"{study} cannot be written ({error.strerror}). Choose another place with -o."
        ) from None


def _is_unsized(network: Network) -> bool:
    """Whether the diameters are only placeholders, as in a network that is yet to be designed."""
    return bool(np.median(network.diameter_mm) < NARROWEST_REAL_MM)


def _lowest_pressure(network: Network) -> float:
    """In m, at the peak hour, among the nodes that draw water; infinite if there are none."""
    loading = Loading(network.peak_time, np.ones(len(network.node_ids)))
    solution = Solver(network).solve(Pipework.of(network, network.roughness), loading, cold=True)
    served = (network.demand_at(network.peak_time) > 0) & ~solution.cut_off
    pressure = solution.head - network.elevation
    return float(pressure[served].min(initial=np.inf))


def _study_text(network: Network, reference: str, catalog: str) -> str:
    """Fill in the template.

    The pressure limit is one that the network meets today, so that the first run shows growth at
    work, and not old faults.
    """
    lowest = _lowest_pressure(network)
    min_pressure = _USUAL_PRESSURE_M
    if 0 < lowest < _USUAL_PRESSURE_M:
        min_pressure = math.floor(_SHARE_OF_LOWEST_PRESSURE * lowest)
    template = files("pipeledger").joinpath("examples/study.template").read_text(encoding="utf-8")
    return Template(template).substitute(
        network=json.dumps(reference, ensure_ascii=False),
        catalog=json.dumps(catalog, ensure_ascii=False),
        role="new" if _is_unsized(network) else "existing",
        min_pressure=min_pressure,
        today=f"; the lowest today is {lowest:.1f}" if 0 < lowest < np.inf else "",
        start_year=date.today().year + 1,
        ageing="none" if network.formula == Formula.CHEZY_MANNING else "sharp-walski",
    )


def _catalog_text(network: Network) -> str:
    if _is_unsized(network):
        widest_mm = _WIDEST_IF_UNSIZED_MM
    else:
        widest_mm = float(network.diameter_mm[network.is_pipe].max(initial=0))
    largest = int(np.searchsorted(_SIZES_MM, _LARGEST_OVER_WIDEST * widest_mm))
    sizes = _SIZES_MM[: max(largest + 1, _FEWEST_SIZES)]
    roughness = _PVC_ROUGHNESS[network.formula]
    rows = [f"DN{size},PVC,{size},{roughness},{_sample_price(size)}\n" for size in sizes]
    return "name,material,diameter_mm,roughness,cost_per_m\n" + "".join(rows)


def _sample_price(diameter_mm: int) -> int:
    """A made-up price for a metre: a fixed part, and a part that grows with the diameter."""
    return round(60 + 0.05 * diameter_mm**1.5)
