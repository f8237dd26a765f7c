"""The attribute tables of GIS files: GeoPackage, shapefile and .dbf by GDAL, and GeoJSON.

GeoJSON is read as plain JSON, since GDAL would fetch any address that such a file gives for its
coordinate system. GDAL is imported only when it is needed.
"""

import codecs
import io
import json
import math
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from enum import StrEnum
from pathlib import Path, PurePosixPath
from typing import Any

from pipeledger.errors import InputError
from pipeledger.scenarios.cells import MOST_ROWS, Cell, Sheet, SheetRow, filled_rows, text_cell
from pipeledger.text import decode

_SQLITE_SIGNATURE = b"SQLite format 3\x00"
# A .dbf begins with its version, and then the year, month and day on which it was saved.
_DBF_START = re.compile(rb"[\x03\x04\x30-\x32\x83\x8b\xf5].[\x00-\x0c][\x00-\x1f]...\x00", re.S)
_DBF_HEADER_BYTES = 32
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
            fields = _fields(path, layer=title, return_fids=True) if is_wanted else {}
            yield _sheet(name, title, fields)


def dbf_sheet(name: str, data: bytes, code_page: str | None, title: str = "") -> Sheet:
    """The encoding is that of the .cpg, or the one that the file states, or else the likeliest."""
    encoding = _encoding_named(code_page or "")
    is_stated = encoding is None and data[_DBF_LANGUAGE_BYTE] not in _UNSTATED_LANGUAGES
    with on_disk(name, data, "table.dbf") as path:
        fields = _fields(path, encoding=None if is_stated else _BYTE_FOR_BYTE)
    return _sheet(name, title, fields if is_stated else _decoded(fields, encoding))


def zipped_sheets(name: str, data: bytes) -> list[Sheet]:
    """The table of each shapefile in a zip file."""
    sheets = []
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {member.lower(): member for member in archive.namelist()}
        for lower, member in members.items():
            table = archive.read(member) if lower.endswith(".dbf") else b""
            if is_dbf(table):
                cpg = members.get(lower.removesuffix(".dbf") + ".cpg")
                code_page = decode(archive.read(cpg)).text if cpg else None
                sheets.append(dbf_sheet(name, table, code_page, PurePosixPath(member).stem))
    return sheets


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

    with (
        tempfile.TemporaryDirectory(prefix="pipeledger-", ignore_cleanup_errors=True) as scratch,
        warnings.catch_warnings(action="ignore"),
    ):
        path = Path(scratch) / file_name
        path.write_bytes(data)
        try:
            yield path
        except (DataSourceError, DataLayerError) as error:
            reason = str(error).replace(str(path), name).partition(";")[0].rstrip(".")
            raise InputError(
                f"{name}: this file cannot be read ({reason}). Export it again from your GIS."
            ) from None


def _fields(path: Path, **options: Any) -> dict[str, list[Any]]:
    """Each field's values, with one feature more than the limit at most."""
    from pyogrio.raw import read

    about, fids, _, columns = read(
        path, read_geometry=False, datetime_as_string=True, max_features=MOST_ROWS + 1, **options
    )
    fields = {
        str(title): column.tolist() for title, column in zip(about["fields"], columns, strict=True)
    }
    if fids is not None:
        from pyogrio import read_info

        key = read_info(path, layer=options["layer"])["fid_column"]
        fields.setdefault(key or "fid", fids.tolist())
    return fields


def _encoding_named(code_page: str) -> str | None:
    """A .cpg holds a name such as UTF-8, 1252, ANSI 1252 or 88591."""
    label = code_page.strip().upper().removeprefix("ANSI").strip()
    label = re.sub(r"^8859-?", "iso8859-", label)
    with suppress(LookupError, ValueError):
        return codecs.lookup(f"cp{label}" if label.isdigit() else label).name
    return None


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


def _sheet(name: str, title: str, fields: Mapping[str, list[Any]]) -> Sheet:
    return _layer(name, title, list(fields), enumerate(zip(*fields.values(), strict=True), 1))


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
