"""Making sure of an exported .inp file: that EPANET opens it, and what it then computes.

EPANET gets the file's own text here, and not a translation, just as it will from the user.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from pipeledger.arrays import Floats
from pipeledger.errors import listed
from pipeledger.network.grammar import DEFINED_IN, LINK, NODE
from pipeledger.network.inp import SECTIONS, section_opened_by, tokens_of
from pipeledger.network.toolkit import FRESH_FLOWS, Balance, Node, Project, Refused, ReportedError
from pipeledger.text import decode, lines_of

_TITLE_PREFIX = "Pipeledger: "
# EPANET reads a file from top to bottom, so a section must come after those whose IDs it uses.
_ABOUT_NOTHING = ("TITLE", "PATTERNS", "CURVES", "TIMES", "OPTIONS", "LABELS", "BACKDROP")
_NODES_RANK, _LINKS_RANK, _ATTRIBUTES_RANK, _END_RANK = range(4)
# A line of these that EPANET refuses can be taken out with no change to any pressure.
_DISPENSABLE = (
    *("COORDINATES", "VERTICES", "LABELS", "BACKDROP", "TAGS", "REPORT"),
    *("QUALITY", "SOURCES", "MIXING", "REACTIONS"),
)
_DISPENSABLE_OPTIONS = ("QUAL", "DIFF", "TOLE", "MAP", "VERI", "SEGM")
# By section, the first letters of the settings that name a file for EPANET to read or write.
_NAMING_A_FILE = {"OPTIONS": ("HYDR", "MAP"), "REPORT": ("FILE",)}
_MOST_ROUNDS = 20  # EPANET reports only the first ten errors at a time


class _Line(NamedTuple):
    section: str
    text: str

    @property
    def keyword(self) -> str:
        """The first token in capitals, or "" for a blank line."""
        return "".join(tokens_of(self.text)[:1]).upper()

    def commented_out(self) -> "_Line":
        return self._replace(text=f";{self.text}") if self.keyword else self


class Handover(NamedTuple):
    """A file's bytes, and the `refusal` if EPANET will not open it even so.

    `runnable` is the same text without the lines that name files, and in an encoding EPANET reads.
    """

    data: bytes
    runnable: bytes
    notices: list[str]
    refusal: ReportedError | None


def made_acceptable(data: bytes, code_page: str) -> Handover:
    """Put the sections in order, and comment out what EPANET refuses and hydraulics can spare."""
    text, encoding, mark = decode(data, code_page)
    lines = _in_order(_without_harmful_lines(_sectioned(text)))
    readable = "utf-8" if encoding.startswith(("utf-16", "utf-32")) else encoding
    dropped: list[int] = []
    errors = _errors_in(lines, readable)
    for _ in range(_MOST_ROUNDS):
        refused = {error.line - 1 for error in errors if error.line}
        spared = [number for number in refused if _is_dispensable(lines[number])]
        if not spared:
            break
        for number in spared:
            lines[number] = lines[number].commented_out()
        dropped += spared
        errors = _errors_in(lines, readable)

    notices = []
    if dropped:
        numbers = listed([str(number + 1) for number in sorted(dropped)])
        notices.append(f"EPANET refuses these lines, so they are now comments: {numbers}.")
    return Handover(
        data=mark + "".join(line.text for line in lines).encode(encoding, "replace"),
        runnable="".join(_runnable(lines)).encode(readable, "replace"),
        notices=notices,
        refusal=errors[0] if errors else None,
    )


def with_comments(data: bytes, code_page: str, comments: list[str]) -> bytes:
    """A file with some lines of comment at its top."""
    if not comments:
        return data
    text, encoding, mark = decode(data, code_page)
    newline = "\r\n" if "\r\n" in text else "\n"
    lines = "".join(f"; {comment}{newline}" for comment in comments)
    return mark + (lines + text).encode(encoding, "replace")


def with_title(data: bytes, code_page: str, title: str) -> bytes:
    """A file with a first line under [TITLE], in place of any that an earlier export put there."""
    text, encoding, mark = decode(data, code_page)
    newline = "\r\n" if "\r\n" in text else "\n"
    text = re.sub(rf"(?m)^{_TITLE_PREFIX}.*\n", "", text)
    line = f"{_TITLE_PREFIX}{' '.join(title.replace(';', ',').split())}{newline}"
    section = re.search(r"(?im)^[ \t]*\[TITLE\].*\n", text)
    if section is None:
        return mark + f"[TITLE]{newline}{line}{text}".encode(encoding, "replace")
    return mark + (text[: section.end()] + line + text[section.end() :]).encode(encoding, "replace")


def heads_at(text: str | bytes, time: int) -> Floats | None:
    """Each node's head so many seconds into the file's own run, in the file's unit of length.

    It is None if EPANET cannot balance that step, or gives the run up before it.
    """
    project = Project(text)
    project.call("openH")
    project.call("initH", FRESH_FLOWS)
    now = 0
    while True:
        heads = project.nodes(Node.HEAD) if project.run() is Balance.BALANCED else None
        if now == time:
            return heads
        step = project.next_step()
        if not step:
            return None
        now += step
        if now > time:
            return heads


def _sectioned(text: str) -> list[_Line]:
    section = "TITLE"
    lines = []
    for line in lines_of(text):
        if section != "END" and (opened := section_opened_by(tokens_of(line))) is not None:
            section = opened
            line = _with_whole_name(line, section)
        lines.append(_Line(section, line))
    return lines


def _with_whole_name(header: str, section: str) -> str:
    """EPANET 2.2 no longer knows a section by its first letters."""
    written = tokens_of(header)[0]
    if section not in SECTIONS or written.upper() == f"[{section}]":
        return header
    return header.replace(written, f"[{section}]", 1)


def _without_harmful_lines(lines: list[_Line]) -> list[_Line]:
    """Without unknown sections, and without the option that reuses another run's results."""

    def is_harmful(line: _Line) -> bool:
        if line.section == "OPTIONS" and line.keyword.startswith("HYDR"):
            return "USE" in (token.upper() for token in tokens_of(line.text))
        return line.section not in SECTIONS

    return [line.commented_out() if is_harmful(line) else line for line in lines]


def _rank(section: str) -> int | None:
    if section in _ABOUT_NOTHING or section not in SECTIONS:
        return None
    if section in DEFINED_IN[NODE]:
        return _NODES_RANK
    if section in DEFINED_IN[LINK]:
        return _LINKS_RANK
    return _END_RANK if section == "END" else _ATTRIBUTES_RANK


def _in_order(lines: list[_Line]) -> list[_Line]:
    """A section that comes too soon is moved to just after the last one that it needs."""
    blocks: list[list[_Line]] = []
    for line in lines:
        if not blocks or blocks[-1][0].section != line.section:
            blocks.append([])
        blocks[-1].append(line)
    ranks = [_rank(block[0].section) if _has_data(block) else None for block in blocks]

    def position(i: int) -> tuple[int, int]:
        rank = ranks[i]
        if rank is None:
            return i, 0
        needed = [j for j, other in enumerate(ranks) if other is not None and other < rank]
        return max([i, *needed]), rank

    order = sorted(range(len(blocks)), key=position)
    if order != sorted(order) and not lines[-1].text.endswith(("\r", "\n")):
        blocks[-1][-1] = lines[-1]._replace(text=lines[-1].text + "\n")
    return [line for i in order for line in blocks[i]]


def _has_data(block: list[_Line]) -> bool:
    return any(line.keyword for line in block[1:])


def _is_dispensable(line: _Line) -> bool:
    if line.section == "OPTIONS":
        return line.keyword.startswith(_DISPENSABLE_OPTIONS)
    return line.section in _DISPENSABLE and bool(line.keyword)


def _runnable(lines: list[_Line]) -> Iterator[str]:
    for line in lines:
        keywords = _NAMING_A_FILE.get(line.section)
        names_a_file = keywords and line.keyword.lstrip('"').startswith(keywords)
        yield "\n" if names_a_file else line.text.rstrip("\r\n") + "\n"


def _errors_in(lines: list[_Line], encoding: str) -> list[ReportedError]:
    """Each line is given its number as its comment, which EPANET echoes with an error."""
    numbered = (
        f"{text.partition(';')[0].rstrip()} ;{number}\n"
        for number, text in enumerate(_runnable(lines), 1)
    )
    try:
        Project("".join(numbered).encode(encoding, "replace"))
    except Refused as refused:
        return refused.errors
    return []
