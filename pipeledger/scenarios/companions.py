"""GIS data that is several files with one name.

A shapefile has its attributes in the .dbf. A GeoPackage that a GIS has open has its latest edits in
SQLite's write-ahead log, the -wal file.
"""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing
from typing import NamedTuple

from pipeledger.errors import InputError
from pipeledger.scenarios.layers import is_geopackage
from pipeledger.scratch import scratch_folder
from pipeledger.text import decode

_LOG_SUFFIX = "-wal"
# SQLite's header has this version at this offset while the database is in write-ahead mode.
_VERSION_OFFSET = 18
_WRITE_AHEAD_VERSION = b"\x02"


class Companion(NamedTuple):
    """A file that belongs with another."""

    name: str
    required: bool


def companions_of(name: str) -> list[Companion]:
    """The files that must or may lie beside a .shp, a .dbf or a .gpkg."""
    if name.lower().endswith(".gpkg"):
        return [Companion(name + _LOG_SUFFIX, required=False)]
    suffix = name[-4:].lower()
    code_page = Companion(_with_suffix(name, ".cpg"), required=False)
    if suffix == ".shp":
        optional = (Companion(_with_suffix(name, one), False) for one in (".shx", ".prj"))
        return [Companion(_with_suffix(name, ".dbf"), required=True), code_page, *optional]
    return [code_page] if suffix == ".dbf" else []


def holder_of_attributes(name: str) -> str:
    """The name of the file that has the table: for a .shp its .dbf, and otherwise its own."""
    return _with_suffix(name, ".dbf") if name.lower().endswith(".shp") else name


def stated_code_page(name: str, files: Mapping[str, bytes]) -> str | None:
    """The text of the .cpg beside a .shp or a .dbf, if there is one."""
    is_shapefile = name.lower().endswith((".shp", ".dbf"))
    stated = files.get(_with_suffix(name, ".cpg")) if is_shapefile else None
    return None if stated is None else decode(stated).text


def with_latest_edits(name: str, files: Mapping[str, bytes]) -> bytes:
    """A file's content. That of a GeoPackage has what its log adds to it."""
    log = files.get(name + _LOG_SUFFIX)
    if not log or not is_geopackage(files[name]):
        return files[name]
    with scratch_folder() as scratch:
        path = scratch / "copy.gpkg"
        path.write_bytes(files[name])
        path.with_name(path.name + _LOG_SUFFIX).write_bytes(log)
        try:
            with closing(sqlite3.connect(path)) as database:
                # Leaving write-ahead mode moves the log's committed pages into the file.
                database.execute("PRAGMA journal_mode = DELETE")
        except sqlite3.Error as error:
            raise InputError(
                f"{name}: its latest edits, in {name}{_LOG_SUFFIX}, cannot be read ({error}). "
                "Close it in your GIS, and run again."
            ) from None
        return path.read_bytes()


def notices_of_missing_log(name: str, files: Mapping[str, bytes]) -> Iterator[str]:
    """For a GeoPackage that may have been copied while it was open."""
    data = files[name]
    is_open = is_geopackage(data) and data.startswith(_WRITE_AHEAD_VERSION, _VERSION_OFFSET)
    if is_open and name + _LOG_SUFFIX not in files:
        yield (
            f"{name}: this was last saved as an open GIS keeps it, and no {name}{_LOG_SUFFIX} came "
            "with it. If it lacks your latest edits, close the GIS and copy it again."
        )


def _with_suffix(name: str, suffix: str) -> str:
    """In capitals if the name's own suffix is."""
    return name[:-4] + (suffix.upper() if name[-4:].isupper() else suffix)
