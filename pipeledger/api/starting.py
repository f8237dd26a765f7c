"""Making a first study from a network, or from an example."""

import os
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

from pipeledger.api.common import PathLike, inp_of
from pipeledger.errors import InputError, suggestion
from pipeledger.reports.tables.results import FirstStudy, Written
from pipeledger.scenarios.code_pages import code_page_named
from pipeledger.scenarios.inputs import packaged_network, read_file
from pipeledger.starter.draft import Draft, draft_study
from pipeledger.starter.study_text import FileNames

_EXAMPLE_PREFIX = "example:"
_WNTR_PREFIX = "wntr:"
_STUDY_NAME = "study.toml"
_TABLE_NAMES = ("catalog.csv", "equipment.csv", "pipes.csv", "nodes.csv")
_MODEL_NAME = "network.inp"  # under which a WNTR model is saved


def init(
    network: PathLike | Any, output: PathLike | None = None, *, encoding: str | None = None
) -> Written:
    """Write a commented study, its tables and sample price lists, and say what they assume.

    `network` is an .inp file, a WNTR model, `wntr:NAME`, or `example:NAME` for a whole example.
    `output` is a folder, or the study's own name; by default, study.toml beside the network.
    `encoding` is the file's code page, where the guess is wrong. Nothing is overwritten.
    """
    name = os.fspath(network) if isinstance(network, str | os.PathLike) else ""
    if not name:
        study = _study_path(output, Path())
        data = inp_of(network)
        return _write_study(study, data, _MODEL_NAME, _MODEL_NAME, other_files={_MODEL_NAME: data})

    if name.startswith(_EXAMPLE_PREFIX):
        study = _study_path(output, Path())
        _write_files(study, example_files(name.removeprefix(_EXAMPLE_PREFIX), study.name))
        return Written(study, [])

    if name.startswith(_WNTR_PREFIX):
        study = _study_path(output, Path())
        return _write_study(study, packaged_network(name, "init"), name, name, other_files={})

    path = Path(name)
    study = _study_path(output, path.parent)
    reference = _relative_path(path, study.parent)
    return _write_study(study, read_file(path), path.name, reference, {}, _code_page(encoding))


def _code_page(encoding: str | None) -> str | None:
    code_page = code_page_named(encoding or "")
    if encoding and not code_page:
        raise InputError(
            f"--encoding {encoding}: there is no such code page. Give one like cp1250."
        )
    return code_page


def _study_path(output: PathLike | None, default_folder: Path) -> Path:
    path = Path(output) if output else default_folder
    return path if path.suffix.lower() == ".toml" else path / _STUDY_NAME


def _relative_path(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # another drive
        return path.resolve().as_posix()


def example_names() -> list[str]:
    """Those of the packaged examples."""
    return sorted(_example_folders())


def _example_folders() -> dict[str, Traversable]:
    entries = files("pipeledger").joinpath("examples").iterdir()
    return {entry.name: entry for entry in entries if entry.is_dir()}


def first_study(name: str, network: bytes) -> Draft:
    """That of a network file which is not on disk. Its `files` have the network too."""
    draft = draft_study(network, name, FileNames(_STUDY_NAME, name, *_TABLE_NAMES))
    return draft._replace(files=draft.files | {name: network})


def example_files(name: str, study_name: str = _STUDY_NAME) -> dict[str, bytes]:
    """The contents of a packaged example, by the names that its files are to have."""
    folders = _example_folders()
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
    study: Path,
    network: bytes,
    shown_name: str,
    reference: str,
    other_files: dict[str, bytes],
    encoding: str | None = None,
) -> Written:
    """Write a study that names its network as `reference`, and its tables beside it."""
    tables = (_free_name(study, name) for name in _TABLE_NAMES)
    draft = draft_study(
        network, shown_name, FileNames(study.name, reference, *tables)._replace(encoding=encoding)
    )
    _write_files(study, draft.files | other_files)
    tables_written = [name for name in draft.files if name != study.name]
    return FirstStudy(study, draft.notices, tables_written, draft.assumed, draft.edit_first)


def _free_name(study: Path, name: str) -> str:
    """Where a table of that name is there already, the new one is called after its study."""
    return f"{study.stem}-{name}" if (study.parent / name).exists() else name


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
