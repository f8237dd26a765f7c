"""An .inp file as the user wrote it: its lines, their sections and their tokens."""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from pipeledger.errors import InputError
from pipeledger.text import decode, lines_of

# Text in double quotes (group 1), or else a run of anything but white space and padding (group 2).
TOKEN = re.compile(r'"([^"\r\n]*)"?|([^ \t\r\n\xa0\x0c\x1a\x00]+)')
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
    on which each section first opens.
    """

    name: str
    lines: list[str]
    encoding: str
    mark: bytes
    sections: dict[str, list[InpRow]]
    headers: dict[str, int]

    def rows(self, *sections: str) -> list[InpRow]:
        """The data of these sections, one after another. A missing section has none."""
        return [row for section in sections for row in self.sections.get(section, ())]

    def place(self, row: InpRow) -> str:
        """The file and line of a row, as a message names them."""
        return f"{self.name}, line {row.line + 1}"


def tokens_of(line: str) -> list[str]:
    """The tokens before a line's comment, without their quotes."""
    data, _, _comment = line.partition(";")
    return [quoted or bare for quoted, bare in TOKEN.findall(data)]


def read_inp(name: str, data: bytes) -> InpFile:
    """Split a file into rows of tokens, as far as [END]. Nothing but [JUNCTIONS] is required."""
    text, encoding, mark = decode(data)
    lines = lines_of(text)
    sections: dict[str, list[InpRow]] = defaultdict(list)
    headers: dict[str, int] = {}
    section = "TITLE"
    for number, line in enumerate(lines):
        tokens = tokens_of(line)
        if not tokens:
            continue
        if _is_header(tokens):
            section = _section_name(tokens[0])
            headers.setdefault(section, number)
            if section == "END":
                break
        elif section != "TITLE":
            sections[section].append(InpRow(number, tokens))
    if "JUNCTIONS" not in sections:
        raise InputError(
            f"{name}, line 1: there are no [JUNCTIONS], so this is not an EPANET input file. "
            "In EPANET, use File > Export > Network to save one."
        )
    return InpFile(name, lines, encoding, mark, dict(sections), headers)


def _is_header(tokens: list[str]) -> bool:
    """An ID can begin with a bracket too, so an unknown name is a header only if it is alone."""
    if not tokens[0].startswith("["):
        return False
    return len(tokens) == 1 or _section_name(tokens[0]) in SECTIONS


def _section_name(token: str) -> str:
    word = token.upper().strip("[]")
    if len(word) >= _SHORTEST_ABBREVIATION:
        for name in SECTIONS:
            if name.startswith(word):
                return name
    return word
