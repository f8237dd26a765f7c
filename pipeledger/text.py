"""Decoding users' files, and keeping their text inert in spreadsheets and terminals."""

import codecs
import re
from typing import NamedTuple

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Excel's "CSV", "CSV (MS-DOS)" and "CSV (Macintosh)"; Latin-1 accepts any byte.
_CODE_PAGES = ("cp1252", "cp850", "mac_roman", "latin-1")
_LIKELY = frozenset("áàâãäçéèêíñóôõöúüßÁÀÂÃÄÇÉÊÍÑÓÔÕÖÚÜºª°€£²³µØø\xa0–—“”’")
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


class Decoded(NamedTuple):
    """Text, with what it takes to write it back byte for byte."""

    text: str
    encoding: str
    mark: bytes = b""


def decode(data: bytes) -> Decoded:
    """Read a byte-order mark, else UTF-16 or UTF-8 if the bytes fit, else the likeliest Western code page."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return Decoded(data[len(mark) :].decode(encoding, "replace"), encoding, mark)
    head = data[:2000]
    if head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        return Decoded(data.decode(encoding, "replace"), encoding)
    readings = []
    for encoding in ("utf-8", *_CODE_PAGES):
        try:
            readings.append(Decoded(data.decode(encoding), encoding))
        except UnicodeDecodeError:
            continue
        if encoding == "utf-8":
            return readings[0]
    return max(readings, key=lambda reading: _plausibility(reading.text))


def _plausibility(text: str) -> int:
    likely = sum(text.count(letter) for letter in _LIKELY)
    return likely - 2 * len(re.findall("[a-z][À-Ý]", text))


def lines_of(text: str) -> list[str]:
    """Lines with their endings. Unlike `str.splitlines`, only CR and LF end a line."""
    return _LINE.findall(text)


def guard_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def unguard_cell(text: str) -> str:
    """The inverse of `guard_cell`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def printable(text: str) -> str:
    """Text without the control codes that a terminal would obey or a workbook refuse."""
    return _CONTROL.sub("\ufffd", text)
