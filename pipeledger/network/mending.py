"""Rewriting the lines that EPANET's versions read differently, into ones that all read alike.

The mended file is what is solved and what is exported, so the two cannot differ.
"""

import re
from collections.abc import Iterator
from typing import TypeAlias

from pipeledger.errors import listed
from pipeledger.network.editor import line_of, reserve_id
from pipeledger.network.grammar import DEFINED_IN, LINK, starts_like_a_number
from pipeledger.network.inp import InpFile, InpRow

# EPANET drops the tokens of a line after the fortieth, and takes the rest of a line that is too
# long for another line.
_MOST_TOKENS = 40
_LONGEST_LINE_BYTES = 1000
_PATTERN_VALUES_PER_LINE = 12
_COMMENT_CHARACTERS_PER_LINE = 200
_PUMP_NUMBERS_FROM = 3  # after its ID and its ends
_LEADING_INTEGER = re.compile(r"[+-]?[0-9]+")

_Replacements: TypeAlias = dict[int, list[str]]


def mended(inp: InpFile) -> tuple[InpFile, list[str]]:
    """The file, and notices of the changes that its user should know about."""
    pumps = _old_pumps(inp)
    patterns = _long_patterns(inp)
    cut_short = [row for row in inp.rows("PATTERNS") if len(row.tokens) > _MOST_TOKENS]
    notices = [
        *_notice(
            inp,
            [row for row in inp.rows("PUMPS") if row.line in pumps],
            "a pump with bare numbers is read as EPANET 2.0 reads it: one is a power, two are "
            "a head and a flow, and five or more are a three-point curve.",
        ),
        *_notice(
            inp,
            cut_short,
            f"EPANET alone reads only {_MOST_TOKENS - 1} values of a pattern's line. "
            "All of them are used here, and an export has them on several lines.",
        ),
    ]
    inp = inp.rewritten(patterns | _status_ranges(inp) | _with_curves(inp, pumps))
    return inp.rewritten(_long_comments(inp)), notices


def _notice(inp: InpFile, rows: list[InpRow], message: str) -> Iterator[str]:
    if rows:
        noun = "lines" if len(rows) > 1 else "line"
        numbers = listed([str(inp.numbers[row.line]) for row in rows])
        yield f"{inp.name}, {noun} {numbers}: {message}"


def _with_comment(inp: InpFile, row: InpRow, rows: list[list[str]]) -> list[str]:
    """The lines that take a row's place. The first keeps its comment."""
    _, semicolon, comment = inp.lines[row.line].rstrip("\r\n").partition(";")
    lines = [line_of(tokens) for tokens in rows] or [""]
    if semicolon:
        lines[0] += f"  ;{comment}"
    return lines


# Pumps


def _old_pumps(inp: InpFile) -> dict[int, InpRow]:
    """By line, the pumps that have a count of bare numbers which EPANET 2.0 accepts."""
    pumps = {}
    for row in inp.rows("PUMPS"):
        numbers = row.tokens[_PUMP_NUMBERS_FROM:]
        if len(numbers) not in (0, 3, 4) and all(map(starts_like_a_number, numbers)):
            pumps[row.line] = row
    return pumps


def _with_curves(inp: InpFile, pumps: dict[int, InpRow]) -> _Replacements:
    """Each old pump with a keyword, and after the last pump a section for their new curves."""
    taken = {row.tokens[0] for row in inp.rows("CURVES")}
    replacements = {}
    points = []
    for line, row in pumps.items():
        start = row.tokens[:_PUMP_NUMBERS_FROM]
        numbers = row.tokens[_PUMP_NUMBERS_FROM:]
        if len(numbers) == 1:
            tokens = [*start, "POWER", numbers[0]]
        else:
            curve = reserve_id(taken, row.tokens[0], "curve")
            points += [[curve, flow, head] for flow, head in _curve_points(numbers)]
            tokens = [*start, "HEAD", curve]
        replacements[line] = _with_comment(inp, row, [tokens])
    if points:
        last = inp.rows("PUMPS")[-1].line
        own_lines = replacements.get(last, [inp.lines[last].rstrip("\r\n")])
        replacements[last] = [*own_lines, "", "[CURVES]", *map(line_of, points)]
    return replacements


def _curve_points(numbers: list[str]) -> list[tuple[str, str]]:
    """As flows and heads. A sixth number, the greatest flow, has no effect in EPANET 2.0."""
    if len(numbers) == 2:
        head, flow = numbers
        return [(flow, head)]
    shutoff_head, design_head, design_flow, last_head, last_flow = numbers[:5]
    return [("0", shutoff_head), (design_flow, design_head), (last_flow, last_head)]


# Statuses


def _status_ranges(inp: InpFile) -> _Replacements:
    """A line for each link from the first named to the last. A range passes over check valves."""
    ranges = [row for row in inp.rows("STATUS") if len(row.tokens) > 2]
    if not ranges:
        return {}
    with_check_valve = {
        row.tokens[0] for row in inp.rows("PIPES") if row.tokens[-1].upper().startswith("CV")
    }
    links = [row.tokens[0] for row in inp.rows(*DEFINED_IN[LINK])]
    replacements = {}
    for row in ranges:
        first, last, *_, status = row.tokens
        in_range = [link for link in links if _is_between(link, first, last)]
        rows = [[link, status] for link in in_range if link not in with_check_valve]
        replacements[row.line] = _with_comment(inp, row, rows)
    return replacements


def _is_between(link: str, first: str, last: str) -> bool:
    """By number if both ends begin with one above zero, and otherwise as text."""
    if _leading_integer(first) > 0 and _leading_integer(last) > 0:
        return _leading_integer(first) <= _leading_integer(link) <= _leading_integer(last)
    return first <= link <= last


def _leading_integer(name: str) -> int:
    match = _LEADING_INTEGER.match(name)
    return int(match[0]) if match else 0


# Long lines


def _long_patterns(inp: InpFile) -> _Replacements:
    replacements = {}
    for row in inp.rows("PATTERNS"):
        if len(row.tokens) <= _MOST_TOKENS and not _is_too_long(inp.lines[row.line]):
            continue
        name, *values = row.tokens
        firsts = range(0, max(len(values), 1), _PATTERN_VALUES_PER_LINE)
        rows = [[name, *values[first : first + _PATTERN_VALUES_PER_LINE]] for first in firsts]
        replacements[row.line] = _with_comment(inp, row, rows)
    return replacements


def _long_comments(inp: InpFile) -> _Replacements:
    """A comment that makes its line too long goes on over the lines below."""
    replacements = {}
    for line, text in enumerate(inp.lines):
        if ";" in text and _is_too_long(text):
            data, _, comment = text.rstrip("\r\n").partition(";")
            firsts = range(0, max(len(comment), 1), _COMMENT_CHARACTERS_PER_LINE)
            first, *rest = (f";{comment[i : i + _COMMENT_CHARACTERS_PER_LINE]}" for i in firsts)
            replacements[line] = [data + first, *rest]
    return replacements


def _is_too_long(line: str) -> bool:
    return len(line.encode(errors="replace")) > _LONGEST_LINE_BYTES
