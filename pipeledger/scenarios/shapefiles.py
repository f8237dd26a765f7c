"""A shapefile is several files with one name. Its attributes are in the .dbf."""

from collections.abc import Mapping
from typing import NamedTuple

from pipeledger.text import decode


class Companion(NamedTuple):
    """A file that belongs with another."""

    name: str
    required: bool


def companions_of(name: str) -> list[Companion]:
    """The files that must or may lie beside a .shp or a .dbf."""
    suffix = name[-4:].lower()
    code_page = Companion(_with_suffix(name, ".cpg"), required=False)
    if suffix == ".shp":
        optional = (Companion(_with_suffix(name, one), False) for one in (".shx", ".prj"))
        return [Companion(_with_suffix(name, ".dbf"), required=True), code_page, *optional]
    return [code_page] if suffix == ".dbf" else []


def attributes_of(name: str, files: Mapping[str, bytes]) -> tuple[bytes, str | None]:
    """The content of the file that holds a table, and the code page that goes with it, if any."""
    if not companions_of(name):
        return files[name], None
    table = files.get(_with_suffix(name, ".dbf"), files[name])
    code_page = files.get(_with_suffix(name, ".cpg"))
    return table, None if code_page is None else decode(code_page).text


def _with_suffix(name: str, suffix: str) -> str:
    """In capitals if the name's own suffix is."""
    return name[:-4] + (suffix.upper() if name[-4:].isupper() else suffix)
