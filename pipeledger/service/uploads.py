"""Studies that were uploaded.

Their files are kept by content, so no name that a user gives becomes a path. Each upload has a
small JSON record in the ledger's `uploads` folder, which maps its files' names to their hashes.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pipeledger.building.site import load_site
from pipeledger.engine.problem.problem import build_problem
from pipeledger.engine.problem.recipe import Recipe
from pipeledger.errors import InputError, UnknownName
from pipeledger.scenarios.inputs import Inputs, gather
from pipeledger.scenarios.resolve import scenario_names
from pipeledger.store.events import EraRecord
from pipeledger.store.files import publish, writing_to
from pipeledger.store.ledger import Ledger
from pipeledger.store.writer import digests_of, store_inputs

MOST_FILES = 32
_ID_DIGITS = 16
_ID_PATTERN = re.compile(f"[0-9a-f]{{{_ID_DIGITS}}}")


def keep_upload(ledger: Ledger, files: Mapping[str, bytes]) -> dict[str, Any]:
    """Read the study through, keep it only if all is well, and return its record.

    The record's `id` is a hash of the rest, so the same upload always gets the same one.
    """
    study_name = _name_of_study(files)
    inputs = gather(study_name, files[study_name], None, files)
    record = _record_of(inputs)
    store_inputs(ledger, inputs.files)
    with writing_to(ledger.path), suppress(FileExistsError):
        _folder(ledger).mkdir(exist_ok=True)
        publish(_folder(ledger) / f"{record['id']}.json", json.dumps(record).encode())
    return record


def list_uploads(ledger: Ledger) -> list[dict[str, Any]]:
    """The record of every upload, newest first."""
    paths = _folder(ledger).glob("[0-9a-f]*.json")
    newest_first = sorted(paths, key=lambda path: path.stat().st_mtime, reverse=True)
    return [json.loads(path.read_bytes()) for path in newest_first]


def uploaded_inputs(ledger: Ledger, upload_id: str) -> Inputs:
    """An uploaded study with its files. Raises `UnknownName` if no upload has the ID."""
    path = _folder(ledger) / f"{upload_id}.json"
    if not _ID_PATTERN.fullmatch(upload_id) or not path.is_file():
        raise UnknownName(
            f"There is no uploaded study '{upload_id}'. POST its files to /api/studies first."
        )
    record = json.loads(path.read_bytes())
    files = {name: ledger.input(digest) for name, digest in record["files"].items()}
    return Inputs(record["study"], files)


def _folder(ledger: Ledger) -> Path:
    return ledger.path / "uploads"


def _name_of_study(files: Mapping[str, bytes]) -> str:
    studies = [name for name in files if name.lower().endswith(".toml")]
    if len(studies) != 1 or len(files) > MOST_FILES:
        raise InputError(
            "Upload one study (.toml) with the files that it names, "
            f"up to {MOST_FILES} in all. `pipeledger init` makes a study."
        )
    return studies[0]


def _record_of(inputs: Inputs) -> dict[str, Any]:
    """Describe a study. It is loaded in full for its notices, which also refuses a faulty one."""
    is_building = "drawing" in inputs.document
    if is_building:
        notices = load_site(inputs, EraRecord()).notices
    else:
        notices = list(build_problem(Recipe(inputs, (EraRecord(),))).notices)
    record = {
        "study": inputs.study,
        "files": digests_of(inputs.files),
        "building": is_building,
        "scenarios": scenario_names(inputs),
        "notices": notices,
    }
    digest = hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()
    return record | {"id": digest[:_ID_DIGITS]}
