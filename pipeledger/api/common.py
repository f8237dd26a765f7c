"""How the API's arguments name a ledger, a study and an output file."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from pipeledger.errors import InputError
from pipeledger.reports.exports.spreadsheets import csv_bytes
from pipeledger.scenarios.inputs import Inputs, read_file, read_inputs
from pipeledger.scratch import scratch_folder
from pipeledger.store.files import rename, temporary_name
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger

PathLike: TypeAlias = str | os.PathLike[str]
StudyLike: TypeAlias = PathLike | Inputs
Settings: TypeAlias = Mapping[str, Any] | Iterable[str]

# What a ledger keeps for itself. Users may put their own files anywhere else in its folder.
_LEDGER_ENTRIES = (
    *("runs", "inputs", "seals", "locks", "ledger.json"),
    *("journal", "signatures", "heads", "namesakes", "parents"),
)
# Its list of the exports that have the very bytes of an input, and yet are no copy of one.
_EXPORTS = "exports"
# WNTR heads a file with its name and the time, which would make each copy of one model a
# different input.
_WNTR_HEADER_LINES = (b"; Created", b"; Filename")
_FINGERPRINT_DIGITS = 16


class NamedFile(NamedTuple):
    """A file that is not on disk, such as an upload."""

    name: str
    data: bytes


def ledger_path(ledger: PathLike | None) -> Path:
    """The folder that was asked for, or else the one in PIPELEDGER_LEDGER, or else ./ledger."""
    return Path(ledger or os.environ.get("PIPELEDGER_LEDGER") or "ledger")


def open_ledger(ledger: PathLike | None, create: bool = False) -> Ledger:
    """The ledger at `ledger_path`, which must exist unless `create` is set."""
    return Ledger(ledger_path(ledger), create)


def name_of(run: Any) -> str:
    """A run is named by its name, or by a result of it."""
    return str(getattr(run, "run", run))


def names_of(runs: Iterable[Any]) -> list[str]:
    """The names of some runs, each of which may itself be a list or a tuple of runs."""
    names = []
    for argument in runs:
        group = argument if isinstance(argument, list | tuple) else [argument]
        names += [name_of(run) for run in group]
    return names


def history_of(ledger: Ledger, run: Any) -> History:
    """Read the events of a run, which is named as for `name_of`."""
    return History.read(ledger, name_of(run))


def inputs_of(study: StudyLike, network: Any = None) -> Inputs:
    """Read a study and its files. A WNTR model as `network` stands in for the one that it names."""
    if isinstance(study, Inputs):
        return study
    if network is None:
        return read_inputs(Path(study))
    return read_inputs(Path(study), network=inp_of(network))


def table_file(table: PathLike | pd.DataFrame | NamedFile, name: str) -> NamedFile:
    """A table that is given as a path, an upload, or a DataFrame, which gets the `name`."""
    if isinstance(table, NamedFile):
        return table
    if isinstance(table, pd.DataFrame):
        return NamedFile(name, csv_bytes(table))
    return NamedFile(Path(table).name, read_file(Path(table)))


def with_table(
    inputs: Inputs, table: PathLike | pd.DataFrame | NamedFile, name: str
) -> tuple[Inputs, NamedFile]:
    """A table of works is an input like any other, and is kept with the run."""
    file = table_file(table, name)
    paths = (*inputs.paths, Path(table)) if isinstance(table, str | os.PathLike) else inputs.paths
    files = {**inputs.files, f"works:{file.name}": file.data}
    return replace(inputs, files=files, paths=paths), file


def inp_of(network: Any) -> bytes:
    """A WNTR model as an .inp file in its own units. One model always gives the same bytes."""
    import wntr

    if not isinstance(network, wntr.network.WaterNetworkModel):
        raise InputError(
            f"`network` must be a wntr WaterNetworkModel, not {type(network).__name__}."
        )
    with scratch_folder() as scratch:
        path = scratch / "model.inp"
        units = network.options.hydraulic.inpfile_units
        wntr.network.write_inpfile(network, str(path), units=units)
        lines = path.read_bytes().splitlines(keepends=True)
    return b"".join(line for line in lines if not line.startswith(_WNTR_HEADER_LINES))


def fingerprint(path: Path) -> str:
    """Lets an export know an input's place, without the ledger telling where that is."""
    canonical = os.path.normcase(path.resolve())
    return hashlib.sha256(os.fsencode(canonical)).hexdigest()[:_FINGERPRINT_DIGITS]


def write_output(ledger: Ledger, path: Path, data: bytes) -> Path:
    """Write a whole file or none, and never over an input of any run or the ledger's own files."""
    with _writing(path):
        if _belongs_to_ledger(ledger, path):
            raise InputError(f"{path} is inside the ledger. Choose a place outside it.")
        if path.is_file() and _is_input(ledger, path, data):
            raise InputError(
                f"{path} is an input of a run, and is never overwritten. Choose another name."
            )
        _write_atomically(path, data)
    if _holds_input(ledger, data):
        # A ledger that can only be read still exports.
        with suppress(OSError):
            _write_atomically(_note_of_export(ledger, path, data), b"")
    return path


def write_beside_inputs(inputs: Inputs, path: Path, data: bytes) -> None:
    """Write a whole file or none, and never over one that a study has read."""
    with _writing(path):
        if fingerprint(path) in map(fingerprint, inputs.paths):
            raise InputError(
                f"{path} is an input of the study, and is never overwritten. Choose another name."
            )
        _write_atomically(path, data)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror or error}). "
            "Close it elsewhere, or choose another place."
        ) from None


def _belongs_to_ledger(ledger: Ledger, path: Path) -> bool:
    target = path.resolve()
    root = ledger.path.resolve()
    if target == root or not target.is_relative_to(root):
        return False
    return target.relative_to(root).parts[0] in _LEDGER_ENTRIES


def _is_input(ledger: Ledger, path: Path, new_data: bytes) -> bool:
    """A file that a run has read is known by its place, and a copy of one by its content."""
    place = fingerprint(path)
    if any(place in stream.started.settings.get("places", ()) for stream in ledger.streams()):
        return True
    data = path.read_bytes()
    if data == new_data or _note_of_export(ledger, path, data).exists():
        return False
    return _holds_input(ledger, data)


def _holds_input(ledger: Ledger, data: bytes) -> bool:
    return (ledger.path / "inputs" / hashlib.sha256(data).hexdigest()).exists()


def _note_of_export(ledger: Ledger, path: Path, data: bytes) -> Path:
    """An empty file, whose name says that an export put these bytes in that place."""
    digest = hashlib.sha256(data).hexdigest()[:_FINGERPRINT_DIGITS]
    return ledger.path / _EXPORTS / f"{fingerprint(path)}-{digest}"


def _write_atomically(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = temporary_name(path.parent)
    try:
        temporary.write_bytes(data)
        rename(temporary, path, overwrite=True)
    finally:
        temporary.unlink(missing_ok=True)
