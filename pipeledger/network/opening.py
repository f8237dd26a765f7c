"""From the bytes of an .inp file to an EPANET project that is open on its translation."""

from typing import NamedTuple

from pipeledger.errors import InputError
from pipeledger.network.doubts import doubts_about
from pipeledger.network.inp import NO_BREAK_SPACE, SECTIONS, InpFile, InpRow, read_inp
from pipeledger.network.mending import mended
from pipeledger.network.refusals import in_users_terms
from pipeledger.network.toolkit import Project, Refused
from pipeledger.network.translate import Translation, translate

_FREE_TEXT_SECTIONS = ("LABELS", "BACKDROP", "TAGS")


class Opened(NamedTuple):
    """`inp` is the user's file, mended."""

    inp: InpFile
    translation: Translation
    project: Project


def open_inp(name: str, data: bytes, code_page: str) -> Opened:
    """Open a file as EPANET reads it, or raise `InputError` with all its faults.

    Text that was pasted from a page may have no-break spaces between its values. They are taken to
    separate values only if the file cannot be read with them as letters of its IDs.
    """
    inp = read_inp(name, data, code_page)
    rows = _rows_with_no_break_spaces(inp)
    if not rows:
        return _opened(inp)

    refusals = []
    try:
        as_letters = _opened(inp)
        ids = {name for names in as_letters.translation.ids.values() for name in names}
        ids |= as_letters.translation.left_out
        words = (token for row in rows for token in row.tokens if NO_BREAK_SPACE in token)
        if ids.issuperset(words):
            return as_letters
    except InputError as error:
        refusals.append(error)
    try:
        as_spaces = _opened(read_inp(name, data, code_page, split_at_no_break_spaces=True))
    except InputError as error:
        raise min([*refusals, error], key=lambda refusal: len(refusal.problems)) from None
    as_spaces.translation.notices.append(
        f"{inp.place(rows[0])}: no-break spaces, here and elsewhere, are read as plain spaces."
    )
    return as_spaces


def _rows_with_no_break_spaces(inp: InpFile) -> list[InpRow]:
    sections = [section for section in SECTIONS if section not in _FREE_TEXT_SECTIONS]
    rows = (row for row in inp.rows(*sections) if NO_BREAK_SPACE in inp.lines[row.line])
    return sorted(row for row in rows if NO_BREAK_SPACE in "".join(row.tokens))


def _opened(inp: InpFile) -> Opened:
    inp, notices = mended(inp)
    translation = translate(inp)
    translation.notices += [*notices, *doubts_about(inp)]
    try:
        return Opened(inp, translation, Project(translation.text, inp.name))
    except Refused as refused:
        raise in_users_terms(refused, inp, translation) from None
