"""Decoding users' files, and keeping their text inert in spreadsheets and terminals."""

import codecs
import re
import unicodedata
from contextlib import suppress
from typing import NamedTuple

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_SAMPLE_BYTES = 2000  # how much of a file is looked at for the zero bytes of UTF-16

# In place of a code page's name: whichever of `_CODE_PAGES` is likeliest. Runs that did not record
# their files' code pages were read so, and replay only while this choice stays as it is.
WESTERN = "western"
# Excel's "CSV", "CSV (MS-DOS)" and "CSV (Macintosh)"; Latin-1 accepts any byte.
_CODE_PAGES = ("cp1252", "cp850", "mac_roman", "latin-1")
# The right code page tends to give these characters, and a wrong one capitals inside words.
_LIKELY_CHARACTERS = frozenset("áàâãäçéèêíñóôõöúüßÁÀÂÃÄÇÉÊÍÑÓÔÕÖÚÜºª°€£²³µØø\xa0–—“”’")
_CAPITAL_INSIDE_WORD = re.compile("[a-z][À-Ý]")
_CAPITAL_PENALTY = 2  # such a capital may also have scored 1 as a likely character

_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
# Every control code but tab and line feed.
_CONTROL_CODE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
# The apostrophes let text that already looks guarded come back from `unguard_cell` as it was.
_FORMULA_START = re.compile(r"'*[=+\-@\t\r]")


class Decoded(NamedTuple):
    """Text, with the encoding and byte-order `mark` that write it back byte for byte."""

    text: str
    encoding: str
    mark: bytes = b""


def decode(data: bytes, code_page: str = WESTERN) -> Decoded:
    """Read text as Unicode if it is, and otherwise in the code page. This never fails."""
    if unicode := as_unicode(data):
        return unicode
    if code_page != WESTERN:
        return Decoded(data.decode(code_page, "replace"), code_page)
    readings = []
    for western in _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            readings.append(Decoded(data.decode(western), western))
    return max(readings, key=_plausibility)


def as_unicode(data: bytes) -> Decoded | None:
    """The text, if it has a byte-order mark or its bytes fit UTF-16 or UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            text = data.removeprefix(mark).decode(encoding, "replace")
            return Decoded(text, encoding, mark)
    if utf16 := _utf16_encoding(data[:_SAMPLE_BYTES]):
        return Decoded(data.decode(utf16, "replace"), utf16)
    with suppress(UnicodeDecodeError):
        return Decoded(data.decode("utf-8"), "utf-8")
    return None


def _utf16_encoding(sample: bytes) -> str | None:
    """In UTF-16, every other byte of Western text is zero. Which ones gives the byte order."""
    if sample.count(0) <= len(sample) // 4:
        return None
    zeros_first = sample[::2].count(0)
    zeros_second = sample[1::2].count(0)
    return "utf-16-le" if zeros_second > zeros_first else "utf-16-be"


def _plausibility(reading: Decoded) -> int:
    likely = sum(reading.text.count(character) for character in _LIKELY_CHARACTERS)
    misplaced_capitals = len(_CAPITAL_INSIDE_WORD.findall(reading.text))
    return likely - _CAPITAL_PENALTY * misplaced_capitals


def lines_of(text: str) -> list[str]:
    """Lines with their endings. Unlike `str.splitlines`, only CR and LF end a line."""
    return _LINE.findall(text)


def guard_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA_START.match(text) else text


def unguard_cell(text: str) -> str:
    """The inverse of `guard_cell`."""
    is_guarded = text.startswith("'") and _FORMULA_START.match(text)
    return text[1:] if is_guarded else text


def printable(text: str) -> str:
    """Text with a stand-in for each control code, which a terminal obeys and a workbook refuses."""
    return _CONTROL_CODE.sub("\N{REPLACEMENT CHARACTER}", text)


def comparable_name(file_name: str) -> str:
    """A file's name as Windows and macOS compare it: without case, or the coding of its accents."""
    return unicodedata.normalize("NFC", file_name).casefold()


def one_spelling(label: str | None) -> str | None:
    """So that rows group together whatever their letter case, spacing or coding of accents."""
    return " ".join(unicodedata.normalize("NFC", label).upper().split()) if label else None
