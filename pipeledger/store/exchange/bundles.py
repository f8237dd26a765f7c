"""A bundle: a run with all that an audit of it takes, as a small ledger in a .zip."""

import hashlib
import io
import json
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

import pyarrow as pa
import pyarrow.parquet as pq

from pipeledger.errors import LedgerError
from pipeledger.scratch import scratch_folder
from pipeledger.store.events.journal import WorksReported
from pipeledger.store.exchange.merging import Selection, all_of, merge_into
from pipeledger.store.ledger import Ledger
from pipeledger.store.record.journal import Journal

SUFFIX = ".ledger.zip"
MOST_UNPACKED_MB = 2048  # of its files, and again of the events in any one of them
MOST_FILES = 100_000

_MANIFEST = "bundle.json"
_HASH = "[0-9a-f]{64}"
_FOLDER = r"[a-z0-9-]+(\.[0-9a-f]+)?"
# The only names that are unpacked, none of which can lead out of a folder.
_MEMBER = re.compile(
    rf"(ledger|bundle)\.json|(runs|namesakes)/{_FOLDER}/[0-9]{{10}}\.parquet|seals/{_FOLDER}\.json"
    rf"|(inputs|parents|seals/journal)/{_HASH}|journal/{_HASH}\.parquet|heads/{_HASH}\.json"
    rf"|signatures/{_HASH}\.txt(\.sig)?"
)
_DATE_OF_EVERY_MEMBER = (1980, 1, 1, 0, 0, 0)  # so that the same run gives the same bytes
_CHUNK_BYTES = 2**20
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError)


def selection_for(ledger: Ledger, run: str) -> Selection:
    """A run, its ancestors, and the entries about them.

    What was built comes whole or not at all, since a later report may correct an earlier one.
    """
    streams = ledger.ancestry(ledger.stream(run))
    ids = {stream.id for stream in streams}
    journal = Journal(ledger)
    is_of_record = journal.adoption is not None and journal.adoption.event.run_id in ids
    has_built = is_of_record or any(event.run_id in ids for _, event in journal.of(WorksReported))
    entries = [
        entry
        for entry in journal.entries
        if entry.event.run_id in ids or (has_built and isinstance(entry.event, WorksReported))
    ]
    return Selection(ledger, streams, entries)


def bundle_of(selection: Selection) -> bytes:
    """The content of the .zip. It is audited first, so that none is sent that would be refused."""
    buffer = io.BytesIO()
    with scratch_folder() as folder, zipfile.ZipFile(buffer, "w") as archive:
        small = Ledger(folder, create=True)
        merge_into(small, selection)
        all_of(small, called="the bundle")
        digests = {}
        for path in sorted(folder.rglob("*")):
            name = path.relative_to(folder).as_posix()
            if _MEMBER.fullmatch(name):
                data = path.read_bytes()
                digests[name] = hashlib.sha256(data).hexdigest()
                _add(archive, name, data)
        _add(archive, _MANIFEST, json.dumps({"files": digests}, indent=1).encode())
    return buffer.getvalue()


def _add(archive: zipfile.ZipFile, name: str, data: bytes) -> None:
    archive.writestr(zipfile.ZipInfo(name, _DATE_OF_EVERY_MEMBER), data, zipfile.ZIP_DEFLATED)


@contextmanager
def unpacked(bundle: Path | io.BytesIO, called: str) -> Iterator[Ledger]:
    """A bundle as a ledger in a temporary folder. Raises `LedgerError` with any cause to refuse."""
    with scratch_folder() as folder:
        with _reading(called):
            archive = zipfile.ZipFile(bundle)
        with archive:
            members = _checked_members(archive, called)
            digests = {one.filename: _unpack(archive, one, folder, called) for one in members}
        _check_manifest(folder, digests, called)
        for path in folder.rglob("*.parquet"):
            _check_size_of_events(path, called)
        try:
            ledger = Ledger(folder)
        except LedgerError as error:
            _refuse(called, str(error).replace(f"{folder}/", "").removesuffix("."))
        yield ledger


def _refuse(called: str, cause: str) -> NoReturn:
    raise LedgerError(f"{called}: {cause}. Nothing was merged.")


@contextmanager
def _reading(called: str) -> Iterator[None]:
    try:
        yield
    except _ZIP_ERRORS as error:
        _refuse(called, f"it is damaged, or is no .zip ({error}). Ask for the bundle again")


def _checked_members(archive: zipfile.ZipFile, called: str) -> list[zipfile.ZipInfo]:
    for member in archive.infolist():
        name = member.orig_filename
        if ".." in re.split(r"[/\\]", name) or re.match(r"[/\\]|\w:", name):
            _refuse(called, f"it names a path outside itself, {name!r}. Ask for a new bundle")
    members = [member for member in archive.infolist() if not member.is_dir()]
    megabytes = sum(member.file_size for member in members) / 2**20
    if megabytes > MOST_UNPACKED_MB or len(members) > MOST_FILES:
        _refuse(
            called,
            f"it unpacks to {megabytes:,.0f} MB in {len(members):,} files, and the limit is "
            f"{MOST_UNPACKED_MB:,} MB and {MOST_FILES:,} files. Merge the ledger's folder instead",
        )
    names = [member.orig_filename for member in members]
    if _MANIFEST not in names:
        _refuse(called, f"it is no bundle, since it has no {_MANIFEST}. `export` makes one")
    for name in names:
        if not _MEMBER.fullmatch(name):
            _refuse(called, f"it holds {name!r}, which is no part of a bundle. Ask for a new one")
    if len(set(names)) < len(names):
        _refuse(called, "it holds two files of one name. Ask for a new bundle")
    return members


def _unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo, folder: Path, called: str) -> str:
    """Give the file's SHA-256. zipfile reads no more of a member than the size that it states."""
    path = folder / member.filename
    path.parent.mkdir(parents=True, exist_ok=True)
    digest = hashlib.sha256()
    with path.open("wb") as file:
        for chunk in _chunks(archive, member, called):
            file.write(chunk)
            digest.update(chunk)
    return digest.hexdigest()


def _chunks(archive: zipfile.ZipFile, member: zipfile.ZipInfo, called: str) -> Iterator[bytes]:
    with _reading(called), archive.open(member) as source:
        while chunk := source.read(_CHUNK_BYTES):
            yield chunk


def _check_manifest(folder: Path, digests: dict[str, str], called: str) -> None:
    """An audit alone would not miss an entry that had gone together with its seal."""
    try:
        stated = dict(json.loads((folder / _MANIFEST).read_bytes())["files"])
    except (ValueError, KeyError, TypeError):
        _refuse(called, f"its {_MANIFEST} is damaged. Ask for the bundle again")
    for name in sorted({*stated, *digests} - {_MANIFEST}):
        if stated.get(name) != digests.get(name):
            problem = "is missing" if name not in digests else "is edited, or was added"
            _refuse(called, f"it is damaged: {name} {problem}. Ask for the bundle again")


def _check_size_of_events(path: Path, called: str) -> None:
    """Parquet is compressed too. A file that cannot be read is left for the audit to name."""
    try:
        metadata = pq.read_metadata(path)
    except (OSError, pa.ArrowException):
        return
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    if sum(group.total_byte_size for group in groups) > MOST_UNPACKED_MB * 2**20:
        _refuse(called, f"the events in {path.name} are over the limit of {MOST_UNPACKED_MB:,} MB")
