"""Studies that were uploaded. Their files are kept by content, so no name that a user gives becomes a path."""

import hashlib
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pipeledger.building.site import load_site
from pipeledger.engine.problem.problem import Recipe, build_problem
from pipeledger.errors import InputError, UnknownName
from pipeledger.scenarios.inputs import Inputs, gather
from pipeledger.scenarios.resolve import scenario_names
from pipeledger.store.events import EraRecord
from pipeledger.store.files import publish, writing_to
from pipeledger.store.ledger import Ledger
from pipeledger.store.writer import digests_of, store_inputs

MOST_FILES = 32


def keep_upload(ledger: Ledger, files: Mapping[str, bytes]) -> dict[str, Any]:
    """Read the study through, and keep it only if all is well."""
    studies = [name for name in files if name.lower().endswith(".toml")]
    if len(studies) != 1 or len(files) > MOST_FILES:
        raise InputError(
            "Upload one study (.toml) with the files that it names, "
            f"up to {MOST_FILES} in all. `pipeledger init` makes a study."
        )
    inputs = gather(studies[0], files[studies[0]], None, files)
    building = "drawing" in inputs.document
    notices = (
        load_site(inputs, EraRecord())
        if building
        else build_problem(Recipe(inputs, (EraRecord(),)))
    ).notices
    upload = {
        "study": inputs.study,
        "files": digests_of(inputs.files),
        "building": building,
        "scenarios": scenario_names(inputs),
        "notices": notices,
    }
    upload["id"] = hashlib.sha256(json.dumps(upload, sort_keys=True).encode()).hexdigest()[:16]
    store_inputs(ledger, inputs.files)
    with writing_to(ledger.path), suppress(FileExistsError):
        (ledger.path / "uploads").mkdir(exist_ok=True)
        publish(ledger.path / "uploads" / f"{upload['id']}.json", json.dumps(upload).encode())
    return upload


def list_uploads(ledger: Ledger) -> list[dict[str, Any]]:
    paths = sorted(
        (ledger.path / "uploads").glob("[0-9a-f]*.json"), key=lambda path: -path.stat().st_mtime
    )
    return [json.loads(path.read_bytes()) for path in paths]


def uploaded_inputs(ledger: Ledger, upload: str) -> Inputs:
    path = ledger.path / "uploads" / f"{upload}.json"
    if not re.fullmatch("[0-9a-f]{16}", upload) or not path.is_file():
        raise UnknownName(
            f"There is no uploaded study '{upload}'. POST its files to /api/studies first."
        )
    kept = json.loads(path.read_bytes())
    return Inputs(
        kept["study"], {name: ledger.input(digest) for name, digest in kept["files"].items()}
    )
