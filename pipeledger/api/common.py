"""How the API's arguments name a ledger, a study and an output file."""

import hashlib
import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from pipeledger.errors import InputError
from pipeledger.scenarios.inputs import Inputs, read_inputs
from pipeledger.store.files import temporary_name
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger

PathLike: TypeAlias = str | os.PathLike[str]
StudyLike: TypeAlias = PathLike | Inputs
Settings: TypeAlias = Mapping[str, Any] | Iterable[str]


def ledger_path(ledger: PathLike | None) -> Path:
    return Path(ledger or os.environ.get("PIPELEDGER_LEDGER") or "ledger")


def open_ledger(ledger: PathLike | None, create: bool = False) -> Ledger:
    return Ledger(ledger_path(ledger), create)


def name_of(run: Any) -> str:
    """A run is named by its name, or by a result of it."""
    return str(getattr(run, "run", run))


def names_of(runs: Iterable[Any]) -> list[str]:
    return [
        name_of(run)
        for part in runs
        for run in (part if isinstance(part, list | tuple) else [part])
    ]


def history_of(ledger: Ledger, run: Any) -> History:
    return History.read(ledger, name_of(run))


def inputs_of(study: StudyLike, network: Any = None) -> Inputs:
    """A WNTR model given as `network` stands in for the network that the study names."""
    if isinstance(study, Inputs):
        return study
    if network is None:
        return read_inputs(Path(study))
    return read_inputs(Path(study), network=inp_of(network))


def inp_of(network: Any) -> bytes:
    import wntr

    if not isinstance(network, wntr.network.WaterNetworkModel):
        raise InputError(
            f"`network` must be a wntr WaterNetworkModel, not {type(network).__name__}."
        )
    with tempfile.TemporaryDirectory(prefix="pipeledger-") as scratch:
        path = Path(scratch) / "model.inp"
        wntr.network.write_inpfile(
            network, str(path), units=network.options.hydraulic.inpfile_units
        )
        # WNTR heads the file with the time, which would make each copy of one model a different input.
        return b"".join(
            line
            for line in path.read_bytes().splitlines(True)
            if not line.startswith((b"; Created", b"; Filename"))
        )


def fingerprint(path: Path) -> str:
    """Lets an export know an input's place, without the ledger telling where that is."""
    return hashlib.sha256(os.fsencode(os.path.normcase(path.resolve()))).hexdigest()[:16]


def write_output(ledger: Ledger, path: Path, data: bytes) -> Path:
    """Write a whole file or none, and never over an input of any run or inside the ledger's own folders."""
    try:
        inside = (
            path.resolve().is_relative_to(ledger.path.resolve())
            and path.resolve().relative_to(ledger.path.resolve()).parts[:1]
        )
        if inside and inside[0] in ("runs", "inputs", "seals", "locks", "ledger.json"):
            raise InputError(f"{path} is inside the ledger. Choose a place outside it.")
        if path.is_file():
            stored = (
                ledger.path / "inputs" / hashlib.sha256(path.read_bytes()).hexdigest()
            ).exists()
            if stored or any(
                fingerprint(path) in stream.started.settings.get("places", ())
                for stream in ledger.streams()
            ):
                raise InputError(
                    f"{path} is an input of a run, and is never overwritten. Choose another name."
                )
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary = temporary_name(path.parent)
        try:
            temporary.write_bytes(data)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror or error}). Close it elsewhere, or choose another place."
        ) from None
    return path
