"""An .inp file as the user wrote it: its lines, their sections and their tokens."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pipeledger.errors import InputError
from pipeledger.text import decode, lines_of

# Text in double quotes (group 1), or else a run of anything but white space (group 2).
TOKEN = re.compile(r'"([^"\r\n]*)"?|([^ \t\r\n]+)')
NO_BREAK_SPACE = "\xa0"
# What looks blank, but is part of a token to EPANET. Quoted text is matched so as to be kept.
_BLANK_BUT_NOT_SPACE = re.compile(r"[\xa0\x0c\x1a\x00]")
_PADDING = re.compile(rf'(?P<quoted>"[^"\r\n]*"?)|{_BLANK_BUT_NOT_SPACE.pattern}')
SECTIONS = (
    "TITLE",
    "JUNCTIONS",
    "RESERVOIRS",
    "TANKS",
    "PIPES",
    "PUMPS",
    "VALVES",
    "CONTROLS",
    "RULES",
    "DEMANDS",
    "SOURCES",
    "EMITTERS",
    "LEAKAGE",
    "PATTERNS",
    "CURVES",
    "QUALITY",
    "STATUS",
    "ROUGHNESS",
    "ENERGY",
    "REACTIONS",
    "MIXING",
    "REPORT",
    "TIMES",
    "OPTIONS",
    "COORDINATES",
    "VERTICES",
    "LABELS",
    "BACKDROP",
    "TAGS",
    "END",
)
# A section's name may be cut down to this many letters, as in [JUNC].
_SHORTEST_ABBREVIATION = 4


class InpRow(NamedTuple):
    """One line of data; `line` counts the file's lines from 0."""

    line: int
    tokens: list[str]


@dataclass(frozen=True)
class InpFile:
    """A file split into sections, with all that it takes to write it back byte for byte.

    `lines` keep their endings, and `mark` is the byte-order mark, if any. `headers` has the line
    on which each section first opens. Once lines are rewritten, `numbers` still has the number
    that each had in the user's file.
    """

    name: str
    lines: list[str]
    numbers: Sequence[int]
    encoding: str
    mark: bytes
    sections: dict[str, list[InpRow]]
    headers: dict[str, int]

    @property
    def newline(self) -> str:
        """The first line ending in the file."""
        endings = (line[len(line.rstrip("\r\n")) :] for line in self.lines)
        return next(filter(None, endings), "\n")

    def rows(self, *sections: str) -> list[InpRow]:
        """The data of these sections, one after another. A missing section has none."""
        return [row for section in sections for row in self.sections.get(section, ())]

    def comment(self, row: InpRow) -> str:
        """What follows the semicolon on a row's line."""
        return self.lines[row.line].partition(";")[2].strip()

    def place(self, row: InpRow) -> str:
        """The file and line of a row, as a message names them."""
        return f"{self.name}, line {self.numbers[row.line]}"

    def place_of_section(self, section: str) -> str:
        """The file and line of a section's header, or else of the file's start."""
        return f"{self.name}, line {self.numbers[self.headers.get(section, 0)]}"

    def rewritten(self, replacements: Mapping[int, Sequence[str]]) -> "InpFile":
        """With some lines replaced, each by any number of lines, given without their endings."""
        if not replacements:
            return self
        newline = self.newline
        lines = []
        numbers = []
        for line, (text, number) in enumerate(zip(self.lines, self.numbers, strict=True)):
            texts = (
                [new + newline for new in replacements[line]] if line in replacements else [text]
            )
            lines += texts
            numbers += [number] * len(texts)
        return _parsed(self.name, lines, numbers, self.encoding, self.mark)


def tokens_of(line: str) -> list[str]:
    """The tokens before a line's comment, without their quotes."""
    data, _, _comment = line.partition(";")
    return [quoted or bare for quoted, bare in TOKEN.findall(data)]


def section_opened_by(tokens: list[str]) -> str | None:
    """An ID can begin with a bracket too, so an unknown name is a header only if it is alone."""
    if not tokens or not tokens[0].startswith("["):
        return None
    name = _section_name(tokens[0])
    return name if len(tokens) == 1 or name in SECTIONS else None


def read_inp(
    name: str, data: bytes, code_page: str, split_at_no_break_spaces: bool = False
) -> InpFile:
    """Split a file into rows of tokens, as far as [END]. Nothing but [JUNCTIONS] is required.

    A no-break space inside a word is part of it, as it is to EPANET, unless asked otherwise.
    """
    text, encoding, mark = decode(data, code_page)
    lines = [_with_plain_spaces(line, split_at_no_break_spaces) for line in lines_of(text)]
    return _parsed(name, lines, range(1, len(lines) + 1), encoding, mark)


def _with_plain_spaces(line: str, split_at_no_break_spaces: bool) -> str:
    if not _BLANK_BUT_NOT_SPACE.search(line):
        return line
    data, semicolon, comment = line.partition(";")

    def plain(match: re.Match[str]) -> str:
        neighbours = data[max(match.start() - 1, 0) : match.start()] + data[match.end() :][:1]
        is_inside_word = len(neighbours.strip()) == 2
        joins = match[0] == NO_BREAK_SPACE and is_inside_word and not split_at_no_break_spaces
        return match[0] if match["quoted"] or joins else " "

    return _PADDING.sub(plain, data) + semicolon + comment


def _parsed(
    name: str, lines: list[str], numbers: Sequence[int], encoding: str, mark: bytes
) -> InpFile:
    sections: dict[str, list[InpRow]] = defaultdict(list)
    headers: dict[str, int] = {}
    section = "TITLE"
    for number, line in enumerate(lines):
        tokens = tokens_of(line)
        if not tokens:
            continue
        if (opened := section_opened_by(tokens)) is not None:
            section = opened
            headers.setdefault(section, number)
            if section == "END":
                break
        elif section != "TITLE":
            sections[section].append(InpRow(number, tokens))
    if "JUNCTIONS" not in sections and "PIPES" in sections:
        raise InputError(
            f"{name}, line {numbers[headers.get('JUNCTIONS', 0)]}: there are no junctions, and so "
            "no pressures to plan for. Add the network's junctions and their demands."
        )
    if "JUNCTIONS" not in sections:
        raise InputError(
            f"{name}, line 1: there are no [JUNCTIONS], so this is not an EPANET input file. "
            "In EPANET, use File > Export > Network to save one."
        )
    return InpFile(name, lines, numbers, encoding, mark, dict(sections), headers)


def _section_name(token: str) -> str:
    word = token.upper().strip("[]")
    if len(word) >= _SHORTEST_ABBREVIATION:
        for name in SECTIONS:
            if name.startswith(word):
                return name
    return word
