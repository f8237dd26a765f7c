"""Finding a table's header, in any of three languages, and the column that each title names."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from pipeledger.errors import InputError, listed, suggestion
from pipeledger.scenarios.cells import Cell, Sheet, cell_at
from pipeledger.scenarios.table_words import (
    FILLER_WORDS,
    ONE_WORD_FOR_FLOW,
    PER_UNIT_WORDS,
    UNIT_FOR,
)

_HEADER_WITHIN_ROWS = 50  # how far down a sheet the header is looked for
_LONGEST_TITLE = 100  # characters of a header's cell that are compared
_MOST_TITLES_LISTED = 30
_RANK_OF_CHOSEN_TITLE = -1

_TITLES_KEPT = 4096  # every title is set against every name of every column
_CAMEL_CASE_JOINT = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])")


@dataclass(frozen=True)
class Column:
    """A column that a table may have. `headers` are its other names, best first, between commas.

    With `units` it is numeric: each unit has the factor that converts it, and only a `signed` value
    may be negative. A `required` column must be there, and unless it is `sparse` must have a value
    in every row. The title of a column of text may name units only if it `states_units`.
    An amount that `is_total` is not named by a title such as "unit cost" or "cost per m".
    """

    name: str
    headers: str = ""
    units: Mapping[str, float] | None = None
    required: bool = False
    signed: bool = False
    sparse: bool = False
    states_units: bool = False
    is_total: bool = False

    @property
    def is_numeric(self) -> bool:
        """Whether its cells are read as numbers. `units` may be empty, for a number with none."""
        return self.units is not None

    def rank_of(self, title: str) -> int | None:
        """How far down this column's names a header's title is, or None if it is not among them.

        Letter case, accents, the order of words, filler words and a number's unit do not count.
        """
        if self.is_total and (units_in(title) or not PER_UNIT_WORDS.isdisjoint(words_of(title))):
            return None
        title_words = _telling_words(title, drop_units=self.is_numeric or self.states_units)
        for rank, name in enumerate((self.name, *self.headers.split(", "))):
            if name and _telling_words(name, drop_units=True) == title_words:
                return rank
        return None

    def factor_of(self, title: str) -> float:
        """The factor of the last unit in a title, or 1. A unit that is unfit is a `ValueError`."""
        stated_units = units_in(title)
        if self.units is None or not stated_units:
            return 1.0
        if stated_units[-1] not in self.units:
            raise ValueError(
                f"'{title}' is in a unit that {self.name} cannot have. Correct the header."
            )
        return self.units[stated_units[-1]]


class Match(NamedTuple):
    """A title that names a column: the name's rank, its unit's factor, and its place in the row."""

    rank: int
    factor: float
    position: int


@dataclass(frozen=True)
class Header:
    """A row of a sheet, with the columns that it names."""

    sheet: Sheet
    row_index: int
    matches: dict[str, Match]

    @property
    def line(self) -> int:
        """Its line in the file."""
        return self.sheet.rows[self.row_index].line

    @property
    def titles(self) -> list[Cell]:
        """All its cells, whether they name a column or not."""
        return self.sheet.rows[self.row_index].cells

    def title_of(self, column: str) -> str:
        """The title that was taken for a column, as the user wrote it."""
        return str(self.titles[self.matches[column].position])

    def unused_titles(self) -> dict[int, str]:
        """By position, the titles that name no column."""
        used = {match.position for match in self.matches.values()}
        return {i: str(title) for i, title in enumerate(self.titles) if title and i not in used}


class ChosenTitles(NamedTuple):
    """By column, the title that the study gives it under `key`. With "" it is not read at all."""

    titles: Mapping[str, str] = {}
    key: str = ""


def words_of(text: str) -> list[str]:
    """The words of a title or a cell, in lower-case ASCII.

    "innerDiameter" is two words, an inch mark is "in", and Ø is "diameter".
    """
    # kPa would otherwise be split as camel case.
    text = _CAMEL_CASE_JOINT.sub(" ", text.replace("kPa", "kpa"))
    text = text.casefold().replace('"', " in ").replace("ø", " diameter ").replace("m.c.a", "mca")
    decomposed = unicodedata.normalize("NFKD", text)
    for spelled, word in ONE_WORD_FOR_FLOW.items():
        decomposed = re.sub(spelled, word, decomposed)
    unaccented = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    return re.findall(r"[a-z0-9]+", unaccented)


def units_in(title: str) -> list[str]:
    """The units that a title names, in order, as `quantities.UNITS` spells them."""
    return [UNIT_FOR[word] for word in words_of(title) if word in UNIT_FOR]


@lru_cache(_TITLES_KEPT)
def _telling_words(title: str, drop_units: bool) -> tuple[str, ...]:
    """The words by which titles are told apart, sorted so that their order does not count.

    A title such as "DE (mm)" or "PN" has nothing but small words and units, and keeps its first.
    """
    all_words = words_of(title)
    words = [word for word in all_words if word not in FILLER_WORDS]
    if drop_units:
        words = [word for word in words if word not in UNIT_FOR]
    return tuple(sorted(words) or all_words[:1])


def find_header(
    name: str, sheets: Iterable[Sheet], columns: Sequence[Column], chosen: ChosenTitles
) -> Header:
    """The first row, in any of the sheets, that names most required columns, and then most."""
    required = [one.name for one in columns if one.required or chosen.titles.get(one.name)]

    def score(header: Header) -> tuple[int, int, int]:
        named = sum(column in header.matches for column in required)
        return named, len(header.matches), 0 if header.matches else len(header.unused_titles())

    best = max(_possible_headers(name, sheets, columns, chosen.titles), key=score, default=None)
    missing = [column for column in required if best is None or column not in best.matches]
    if best is None and not missing:
        raise InputError(f"{name}: it is empty. Give it a header and its rows.")
    if best is None or missing:
        place = best.sheet.place_of_header(name, best.line) if best else f"{name}, line 1"
        titles = [str(title) for title in best.titles if title] if best else []
        raise InputError(f"{place}: {_lack_of(missing, required, titles, chosen)}")
    return best


def _lack_of(
    missing: list[str], required: list[str], titles: list[str], chosen: ChosenTitles
) -> str:
    there_are = f" It has: {listed(titles, _MOST_TITLES_LISTED)}." if titles else ""
    for column in missing:
        if title := chosen.titles.get(column):
            advice = suggestion(title, titles) or there_are
            return f"there is no column '{title}', which {chosen.key} gives for {column}.{advice}"
    lack = f"no column for {', '.join(missing)}. The header needs: {', '.join(required)}."
    if not chosen.key:
        return lack
    return f'{lack}{there_are} Name yours with {chosen.key} = {{ {missing[0]} = "..." }}.'


def _possible_headers(
    name: str, sheets: Iterable[Sheet], columns: Sequence[Column], chosen: Mapping[str, str]
) -> Iterator[Header]:
    """Each sheet's first row, and every other near its top that names any column."""
    for sheet in sheets:
        rows_searched = 1 if sheet.is_layer else _HEADER_WITHIN_ROWS
        row_index = 0
        # The sheet gets shorter whenever a row of units joins the row above.
        while row_index < min(len(sheet.rows), rows_searched):
            line, titles = sheet.rows[row_index]
            place = sheet.place_of_header(name, line)
            matches = _match_columns(place, titles, columns, chosen)
            if matches and not sheet.is_layer and _join_row_of_units(sheet, row_index):
                matches = _match_columns(place, titles, columns, chosen)
            if matches or not row_index:
                yield Header(sheet, row_index, matches)
            row_index += 1


def _join_row_of_units(sheet: Sheet, row_index: int) -> bool:
    """If the next row gives each column's unit, move those into this row's titles, and say so."""
    below = row_index + 1
    if below >= len(sheet.rows) or not _is_row_of_units(sheet.rows[below].cells):
        return False
    units = sheet.rows.pop(below).cells
    titles = sheet.rows[row_index].cells
    for position, title in enumerate(titles):
        if title:
            unit = cell_at(units, position) or ""
            titles[position] = f"{title} {unit}".strip()
    return True


def _is_row_of_units(cells: list[Cell]) -> bool:
    if cells[0] is not None:
        return False
    words = [word for cell in cells if cell is not None for word in words_of(str(cell))]
    return bool(words) and all(word in UNIT_FOR or word in FILLER_WORDS for word in words)


def _match_columns(
    place: str, cells: list[Cell], columns: Sequence[Column], chosen: Mapping[str, str]
) -> dict[str, Match]:
    """The best title for each column that a row names."""
    texts = {i: cell[:_LONGEST_TITLE] for i, cell in enumerate(cells) if isinstance(cell, str)}
    taken = {title.strip().casefold() for title in chosen.values()}
    titles = {
        position: text
        for position, text in texts.items()
        if not text[0].isdigit() and text.casefold() not in taken
    }
    best_matches = {}
    for column in columns:
        try:
            if column.name in chosen:
                matches = list(_titles_equal_to(chosen[column.name], column, texts))
            else:
                matches = sorted(_titles_naming(column, titles))
        except ValueError as error:
            raise InputError(f"{place}: {error}") from None
        if column.is_numeric and not column.is_total and len(titles) > 2 and _is_tied(matches):
            raise InputError(f"{place}: two columns give {column.name}. Remove or rename one.")
        if matches:
            best_matches[column.name] = min(matches, key=_preference)
    return best_matches


def _titles_equal_to(wanted: str, column: Column, titles: dict[int, str]) -> Iterator[Match]:
    for position, title in titles.items():
        if title.casefold() == wanted.strip().casefold():
            yield Match(_RANK_OF_CHOSEN_TITLE, column.factor_of(title), position)


def _titles_naming(column: Column, titles: dict[int, str]) -> Iterator[Match]:
    for position, title in titles.items():
        rank = column.rank_of(title)
        if rank is not None:
            yield Match(rank, column.factor_of(title), position)


def _is_tied(matches: list[Match]) -> bool:
    """Whether the first two of the sorted matches have the same name and unit."""
    if len(matches) < 2:
        return False
    first, second = matches[:2]
    return first.rank == second.rank and first.factor == second.factor


def _preference(match: Match) -> tuple[int, bool, int]:
    """The best name wins, then a unit that needs no conversion, then the leftmost."""
    return match.rank, match.factor != 1, match.position
