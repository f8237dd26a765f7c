"""The attribute tables of GIS files: GeoPackage, shapefile and .dbf by GDAL, and GeoJSON.

GeoJSON is read as plain JSON, since GDAL would fetch any address that such a file gives for its
coordinate system. GDAL is imported only when it is needed.
"""

import io
import json
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import Any

from pipeledger.errors import InputError
from pipeledger.scenarios.cells import MOST_ROWS, Cell, Sheet, SheetRow, filled_rows, text_cell
from pipeledger.scenarios.code_pages import code_page_named
from pipeledger.scenarios.zips import MOST_UNPACKED_BYTES, members_of, unpacked_size
from pipeledger.scratch import scratch_folder
from pipeledger.text import as_unicode, decode

_SQLITE_SIGNATURE = b"SQLite format 3\x00"
# A .dbf begins with its version, and then the year, month and day on which it was saved.
_DBF_START = re.compile(rb"[\x03\x04\x30-\x32\x83\x8b\xf5].[\x00-\x0c][\x00-\x1f]...\x00", re.S)
_DBF_HEADER_BYTES = 32
_DBF_HEADER_LENGTH = slice(8, 10)  # with the descriptors of its fields, which are as long as it
_DBF_FIELD_NAME_BYTES = 11
_DBF_LANGUAGE_BYTE = 29
_UNSTATED_LANGUAGES = (0x00, 0x57)  # none, and "whatever this Windows uses"
_BYTE_FOR_BYTE = "ISO-8859-1"


class Shape(StrEnum):
    """What the name of a kind of geometry has in it."""

    LINE = "Line"
    POINT = "Point"


def is_geopackage(data: bytes) -> bool:
    """By its first bytes."""
    return data.startswith(_SQLITE_SIGNATURE)


def is_dbf(data: bytes) -> bool:
    """By its first bytes."""
    return len(data) > _DBF_HEADER_BYTES and bool(_DBF_START.match(data))


def geopackage_sheets(
    name: str, data: bytes, layer: str | None, shape: Shape | None
) -> Iterator[Sheet]:
    """With no `layer` named, only those of the `shape` are given, if there are any."""
    import pyogrio

    with on_disk(name, data, "layers.gpkg") as path:
        kinds = {str(title): str(kind) for title, kind in pyogrio.list_layers(path)}
        of_shape = [title for title, kind in kinds.items() if shape and shape in kind]
        for title in of_shape if of_shape and layer is None else kinds:
            is_wanted = layer is None or title.casefold() == layer.casefold()
            fields = _geopackage_fields(path, title) if is_wanted else {}
            rows = enumerate(zip(*fields.values(), strict=True), 1)
            yield _layer(name, title, list(fields), rows)


def dbf_sheet(name: str, data: bytes, code_page: str | None, title: str = "") -> Sheet:
    """The encoding is the `code_page`, or the one that the file states, or else the likeliest.

    Records that are marked as deleted are left out, but keep their numbers, as in the .shp.
    """
    encoding = code_page_named(code_page or "")
    is_stated = encoding is None and _states_language(data)
    with on_disk(name, data, "table.dbf") as path:
        fields, positions = _fields(path, encoding=None if is_stated else _BYTE_FOR_BYTE)
    if not is_stated:
        fields = _decoded(fields, encoding)
    numbers = (position + 1 for position in positions)
    rows = zip(numbers, zip(*fields.values(), strict=True), strict=False)
    return _layer(name, title, list(fields), rows)


def zipped_shapefiles(data: bytes) -> dict[str, dict[str, bytes]]:
    """By the name of each shapefile in a zip file, its parts by their suffixes in lower case.

    Shapefiles of one name in several folders are named with their folders.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = members_of(archive)
        stems = [path.with_suffix("") for path in members.values() if path.suffix.lower() == ".dbf"]
        are_distinct = len({stem.name.casefold() for stem in stems}) == len(stems)
        shapefiles = {}
        for stem in stems:
            shapefiles[stem.name if are_distinct else str(stem)] = {
                path.suffix.lower(): archive.read(member)
                for member, path in members.items()
                if str(path.with_suffix("")).casefold() == str(stem).casefold()
            }
    return {title: parts for title, parts in shapefiles.items() if is_dbf(parts[".dbf"])}


def zipped_sheets(name: str, data: bytes, code_page: str | None) -> list[Sheet]:
    """The table of each shapefile in a zip file. The `code_page` is for those that state none."""
    sheets = []
    for title, parts in zipped_shapefiles(data).items():
        table = parts[".dbf"]
        stated = _code_page_among(parts)
        is_undecided = as_unicode(unlabelled_text(table, stated)) is None
        sheets.append(dbf_sheet(name, table, code_page if is_undecided else stated, title))
    return sheets


def unlabelled_text(data: bytes, stated: str | None = None) -> bytes:
    """The text of a .dbf, or of those in a zip file, whose code page is not `stated` or within."""
    if is_dbf(data):
        if code_page_named(stated or "") or _states_language(data):
            return b""
        header_bytes = int.from_bytes(data[_DBF_HEADER_LENGTH], "little")
        starts = range(_DBF_HEADER_BYTES, header_bytes - 1, _DBF_HEADER_BYTES)
        titles = (data[start : start + _DBF_FIELD_NAME_BYTES] for start in starts)
        return b"\n".join([*titles, data[header_bytes:]]).replace(b"\0", b" ")
    # A damaged zip file raises any of a dozen types, and is reported when its table is read.
    with suppress(Exception), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if unpacked_size(archive) <= MOST_UNPACKED_BYTES:
            shapefiles = zipped_shapefiles(data).values()
            texts = (unlabelled_text(one[".dbf"], _code_page_among(one)) for one in shapefiles)
            return b"".join(text for text in texts if as_unicode(text) is None)
    return b""


def _states_language(dbf: bytes) -> bool:
    return dbf[_DBF_LANGUAGE_BYTE] not in _UNSTATED_LANGUAGES


def _code_page_among(parts: Mapping[str, bytes]) -> str | None:
    return decode(parts[".cpg"]).text if ".cpg" in parts else None


def geojson_sheet(name: str, text: str, shape: Shape | None) -> Sheet:
    """The features of the `shape`, if there are any. A feature's own ID is a field called id."""
    try:
        features = json.loads(text).get("features")
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}: this is not valid JSON ({error.msg}). Export it again."
        ) from None
    if not isinstance(features, list):
        raise InputError(f"{name}, line 1: there are no features. Export a layer as GeoJSON.")
    numbered = list(enumerate(features, 1))
    of_shape = [(i, one) for i, one in numbered if shape and shape in _geometry_type(one)]
    properties = {number: _properties(feature) for number, feature in of_shape or numbered}
    titles = list(dict.fromkeys(title for one in properties.values() for title in one))
    rows = ((number, [one.get(title) for title in titles]) for number, one in properties.items())
    return _layer(name, "", titles, rows)


def _geometry_type(feature: dict[str, Any]) -> str:
    return str((feature.get("geometry") or {}).get("type"))


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    properties = dict(feature.get("properties") or feature.get("attributes") or {})
    if "id" in feature and "id" not in map(str.casefold, properties):
        properties["id"] = feature["id"]
    return properties


@contextmanager
def on_disk(name: str, data: bytes, file_name: str) -> Iterator[Path]:
    """A copy for GDAL, whose errors are then told under the user's `name` for the file."""
    from pyogrio.errors import DataLayerError, DataSourceError

    with scratch_folder() as scratch, warnings.catch_warnings(action="ignore"):
        path = scratch / file_name
        path.write_bytes(data)
        try:
            yield path
        except (DataSourceError, DataLayerError) as error:
            reason = str(error).replace(str(path), name).partition(";")[0].rstrip(".")
            raise InputError(
                f"{name}: this file cannot be read ({reason}). Export it again from your GIS."
            ) from None


def _fields(path: Path, **options: Any) -> tuple[dict[str, list[Any]], list[int]]:
    """Each field's values, and the features' IDs, with one feature more than the limit at most."""
    from pyogrio.raw import read

    about, fids, _, columns = read(
        path,
        read_geometry=False,
        return_fids=True,
        datetime_as_string=True,
        max_features=MOST_ROWS + 1,
        **options,
    )
    fields = {
        str(title): column.tolist() for title, column in zip(about["fields"], columns, strict=True)
    }
    return fields, fids.tolist()


def _geopackage_fields(path: Path, layer: str) -> dict[str, list[Any]]:
    """With the layer's key among them, which may be the user's own ID."""
    from pyogrio import read_info

    fields, fids = _fields(path, layer=layer)
    fields.setdefault(read_info(path, layer=layer)["fid_column"] or "fid", fids)
    return fields


def _decoded(fields: dict[str, list[Any]], encoding: str | None) -> dict[str, list[Any]]:
    """Text that was read byte for byte, in its real encoding."""
    if encoding is None:
        values = (value for column in fields.values() for value in column)
        texts = [*fields, *(value for value in values if isinstance(value, str))]
        encoding = decode(" ".join(texts).encode(_BYTE_FOR_BYTE)).encoding

    def decoded(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return value.encode(_BYTE_FOR_BYTE).decode(encoding, "replace")

    return {decoded(title): list(map(decoded, column)) for title, column in fields.items()}


def _layer(
    name: str, title: str, titles: list[str], features: Iterable[tuple[int, Sequence[Any]]]
) -> Sheet:
    header = SheetRow(0, [text_cell(title) for title in titles])
    rows = (SheetRow(number, [_cell(value) for value in values]) for number, values in features)
    return Sheet([header, *filled_rows(name, rows)], title=title, is_layer=True)


def _cell(value: Any) -> Cell:
    """A whole number stays text, so that a long ID loses no digit."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return None if value is None else text_cell(str(value))
