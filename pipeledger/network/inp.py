"""An .inp file as the user wrote it: its lines, their sections and their tokens."""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from pipeledger.errors import InputError
from pipeledger.text import decode, lines_of

TOKEN = re.compile(r'"([^"\r\n]*)"?|([^ \t\r\n\xa0\x0c\x1a\x00]+)')
SECTIONS = (
    *(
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
    ),
    *(
        "SOURCES",
        "EMITTERS",
        "LEAKAGE",
        "PATTERNS",
        "CURVES",
        "QUALITY",
        "STATUS",
        "ROUGHNESS",
        "ENERGY",
    ),
    *(
        "REACTIONS",
        "MIXING",
        "REPORT",
        "TIMES",
        "OPTIONS",
        "COORDINATES",
        "VERTICES",
        "LABELS",
        "BACKDROP",
    ),
    *("TAGS", "END"),
)


class Row(NamedTuple):
    """One line of data; `line` counts the file's lines from 0."""

    line: int
    tokens: list[str]


@dataclass(frozen=True)
class InpFile:
    name: str
    lines: list[str]
    encoding: str
    mark: bytes
    sections: dict[str, list[Row]]
    headers: dict[str, int]

    def rows(self, *sections: str) -> list[Row]:
        return [row for section in sections for row in self.sections.get(section, ())]

    def place(self, row: Row) -> str:
        return f"{self.name}, line {row.line + 1}"


def tokens_of(line: str) -> list[str]:
    return [quoted or bare for quoted, bare in TOKEN.findall(line.partition(";")[0])]


def read_inp(name: str, data: bytes) -> InpFile:
    text, encoding, mark = decode(data)
    lines = lines_of(text)
    sections: dict[str, list[Row]] = defaultdict(list)
    headers: dict[str, int] = {}
    section = "TITLE"
    for number, line in enumerate(lines):
        tokens = tokens_of(line)
        if not tokens:
            continue
        if tokens[0].startswith("[") and (len(tokens) == 1 or _section_name(tokens[0]) in SECTIONS):
            section = _section_name(tokens[0])
            headers.setdefault(section, number)
            if section == "END":
                break
        elif section != "TITLE":
            sections[section].append(Row(number, tokens))
    if "JUNCTIONS" not in sections:
        raise InputError(
            f"{name}, line 1: there are no [JUNCTIONS], so this is not an EPANET input file. "
            "In EPANET, use File > Export > Network to save one."
        )
    return InpFile(name, lines, encoding, mark, dict(sections), headers)


def _section_name(token: str) -> str:
    word = token.upper().strip("[]")
    return next((name for name in SECTIONS if len(word) >= 4 and name.startswith(word)), word)
