"""A three-way merge of .inp files, by rows and by the tokens within them."""

from collections import Counter
from typing import NamedTuple

from pipeledger.network.editor import InpEditor
from pipeledger.network.inp import InpFile, InpRow

_SECTIONS_OF_SETTINGS = ("OPTIONS", "TIMES")
# Their rows have no IDs, so each of these sections is merged whole or not at all.
_SECTIONS_WITHOUT_IDS = ("CONTROLS", "RULES")

# What a row is about, and how many rows before it are about the same.
_RowKey = tuple[str, int]


class Merged(NamedTuple):
    """`conflicts` names the rows that both sides changed. The edited file has its way in those."""

    data: bytes
    conflicts: list[str]


def merged(edited: InpFile, base: InpFile, other: InpFile) -> Merged:
    """The file `edited`, which was made from `base`, with the changes from that to `other` too."""
    editor = InpEditor(edited)
    conflicts = []
    for section in dict.fromkeys([*base.sections, *other.sections]):
        ours, was, theirs = (_tokens_in(file, section) for file in (edited, base, other))
        if theirs in (was, ours):
            continue
        if section in _SECTIONS_WITHOUT_IDS and ours != was:
            conflicts.append(f"[{section}]")
            continue
        names = _merge_section(editor, section, edited, base, other)
        conflicts += [f"[{section}] {name}" for name in dict.fromkeys(names)]
    return Merged(editor.encoded(), conflicts)


def _merge_section(
    editor: InpEditor, section: str, edited: InpFile, base: InpFile, other: InpFile
) -> list[str]:
    """Gives the names of the rows in conflict."""
    files = [_rows_by_key(file, section) for file in (edited, base, other)]
    own_rows, base_rows, other_rows = files
    conflicts = []
    for key in other_rows | base_rows:
        ours, was, theirs = (rows[key].tokens if key in rows else [] for rows in files)
        if theirs in (was, ours):
            continue
        tokens, has_conflict = _merged_row(ours, was, theirs)
        if has_conflict:
            conflicts.append(key[0])
        if key not in own_rows:
            if tokens:
                editor.add(section, tokens)
        elif not tokens:
            editor.comment_out(own_rows[key].line)
        else:
            editor.replace(own_rows[key].line, tokens)
    return conflicts


def _merged_row(ours: list[str], was: list[str], theirs: list[str]) -> tuple[list[str], bool]:
    """The tokens, and whether any is in conflict. A row that a file lacks has none."""
    if ours == was:
        return theirs, False
    if not len(ours) == len(was) == len(theirs):
        return ours, True
    columns = list(zip(ours, was, theirs, strict=True))
    tokens = [their if our == old else our for our, old, their in columns]
    return tokens, any(len(set(column)) == len(column) for column in columns)


def _tokens_in(file: InpFile, section: str) -> list[list[str]]:
    return [row.tokens for row in file.rows(section)]


def _rows_by_key(file: InpFile, section: str) -> dict[_RowKey, InpRow]:
    seen: Counter[str] = Counter()
    rows = {}
    for row in file.rows(section):
        name = _name_of(row.tokens, section)
        rows[name, seen[name]] = row
        seen[name] += 1
    return rows


def _name_of(tokens: list[str], section: str) -> str:
    if section in _SECTIONS_WITHOUT_IDS:
        return ""
    if section in _SECTIONS_OF_SETTINGS:
        return " ".join(word.title() for word in tokens[:2] if word.isalpha())
    return tokens[0]
