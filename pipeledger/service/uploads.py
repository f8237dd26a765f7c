"""Studies that were uploaded.

Their files are kept by content, so no name that a user gives becomes a path. Each upload has a
small JSON record in the ledger's `uploads` folder, which maps its files' names to their hashes.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from pipeledger.api.common import NamedFile
from pipeledger.api.starting import first_study
from pipeledger.building.site import load_site
from pipeledger.engine.problem.problem import build_problem
from pipeledger.engine.problem.recipe import Recipe
from pipeledger.errors import InputError, LedgerError, UnknownName
from pipeledger.records.forecast import load_forecast
from pipeledger.scenarios.inputs import Inputs, gather
from pipeledger.scenarios.resolve import scenario_names
from pipeledger.service.archives import unzipped
from pipeledger.store.events import EraRecord
from pipeledger.store.files import publish, writing_to
from pipeledger.store.ledger import Ledger
from pipeledger.store.writer import digests_of, store_inputs

MOST_FILES = 32
_LONGEST_FILE_NAME = 255
_ID_DIGITS = 16
_ID_PATTERN = re.compile(f"[0-9a-f]{{{_ID_DIGITS}}}")


class FileReference(BaseModel):
    """A file as `POST /api/files` has described it."""

    name: str = Field(min_length=1, max_length=_LONGEST_FILE_NAME)
    id: str = Field(pattern="^[0-9a-f]{64}$")

    def read(self, ledger: Ledger) -> NamedFile:
        """Raises `UnknownName` if no such file was uploaded."""
        try:
            return NamedFile(base_name(self.name), ledger.input(self.id))
        except LedgerError:
            raise UnknownName(f"'{self.name}' is not there. POST it to /api/files first.") from None


def base_name(path: str) -> str:
    """A file's name without its folders, whichever system it comes from."""
    return re.split(r"[/\\]", path)[-1]


def keep_files(ledger: Ledger, files: Mapping[str, bytes]) -> list[FileReference]:
    """Keep files that a later request will name."""
    if len(files) > MOST_FILES:
        raise InputError(f"That is over the limit of {MOST_FILES} files. Send fewer at once.")
    store_inputs(ledger, files)
    digests = digests_of(files)
    return [
        FileReference(name=name[-_LONGEST_FILE_NAME:] or "file", id=digests[name]) for name in files
    ]


def keep_upload(ledger: Ledger, files: Mapping[str, bytes]) -> dict[str, Any]:
    """Keep a study with its files, or a .zip of them. A network alone gets a first study."""
    if len(files) == 1 and next(iter(files)).lower().endswith(".zip"):
        files = unzipped(*next(iter(files.items())), MOST_FILES)
    name = next(iter(files), "")
    if len(files) == 1 and name.lower().endswith(".inp"):
        draft = first_study(name, files[name])
        return keep_study(ledger, _gathered(draft.files), {"assumed": draft.assumed})
    return keep_study(ledger, _gathered(files))


def keep_study(
    ledger: Ledger, inputs: Inputs, extras: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Read the study through, keep it only if all is well, and return its record.

    The record's `id` is a hash of the rest, so the same upload always gets the same one.
    """
    record = record_of(inputs, extras or {})
    dated = record | {"saved": datetime.now(UTC).isoformat()}
    store_inputs(ledger, inputs.files)
    with writing_to(ledger.path), suppress(FileExistsError):
        _folder(ledger).mkdir(exist_ok=True)
        publish(_folder(ledger) / f"{record['id']}.json", json.dumps(dated).encode())
    return upload_record(ledger, record["id"])


def list_uploads(ledger: Ledger) -> list[dict[str, Any]]:
    """The record of every upload, newest first."""
    records = [_read_record(path) for path in _folder(ledger).glob("[0-9a-f]*.json")]
    return sorted(records, key=lambda record: record["saved"], reverse=True)


def _read_record(path: Path) -> dict[str, Any]:
    """With the time at which it was `saved`. One that does not state that has its file's."""
    saved = datetime.fromtimestamp(path.stat().st_mtime, UTC).isoformat()
    return {"saved": saved} | dict(json.loads(path.read_bytes()))


def upload_record(ledger: Ledger, upload_id: str) -> dict[str, Any]:
    """Raises `UnknownName` if no upload has the ID."""
    path = _folder(ledger) / f"{upload_id}.json"
    if not _ID_PATTERN.fullmatch(upload_id) or not path.is_file():
        raise UnknownName(
            f"There is no uploaded study '{upload_id}'. POST its files to /api/studies first."
        )
    return _read_record(path)


def uploaded_inputs(ledger: Ledger, upload_id: str) -> Inputs:
    """An uploaded study with its files."""
    record = upload_record(ledger, upload_id)
    files = {name: ledger.input(digest) for name, digest in record["files"].items()}
    return Inputs(record["study"], files)


def _folder(ledger: Ledger) -> Path:
    return ledger.path / "uploads"


def _gathered(files: Mapping[str, bytes]) -> Inputs:
    studies = [name for name in files if name.lower().endswith(".toml")]
    if len(studies) != 1 or len(files) > MOST_FILES:
        raise InputError(
            "Upload a network (.inp) alone, or one study (.toml) with the files that it names, "
            f"up to {MOST_FILES} in all."
        )
    return gather(studies[0], files[studies[0]], None, files)


def record_of(inputs: Inputs, extras: Mapping[str, Any]) -> dict[str, Any]:
    """Describe a study. It is loaded in full for its notices, which also refuses a faulty one."""
    document = inputs.document
    is_building = "drawing" in document
    if is_building:
        notices = load_site(inputs, EraRecord()).notices
    elif "records" in document and "network" not in document:
        notices = list(load_forecast(inputs, EraRecord(), None).notices)
    else:
        notices = list(build_problem(Recipe(inputs, (EraRecord(),))).notices)
    record = {
        "study": inputs.study,
        "files": digests_of(inputs.files),
        "building": is_building,
        "scenarios": scenario_names(inputs),
        "notices": notices,
        **extras,
    }
    digest = hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()
    return record | {"id": digest[:_ID_DIGITS]}
