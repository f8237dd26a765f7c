"""Editing an .inp file line by line, with its encoding, spacing and comments kept."""

from collections import defaultdict
from itertools import count

from pipeledger.network.inp import TOKEN, InpFile, InpRow
from pipeledger.network.translate import Translation

_LONGEST_ID = 31  # bytes, in EPANET
_LONGEST_SUFFIX = 18  # bytes, which leaves room for a base that can still be recognised
_KEYWORD_LETTERS = 4  # a setting is known by this many letters of each of its words
_LINE_ENDS = ("\r", "\n")


def format_number(value: float) -> str:
    """A number with enough digits to give the same hydraulics when it is read back."""
    return f"{value:.11g}"


class InpEditor:
    """Collects changes to a file, on top of the repairs that reading it called for."""

    def __init__(self, inp: InpFile, translation: Translation | None = None) -> None:
        self._inp = inp
        # By line, its new tokens, or None to comment it out.
        self._changed = dict(translation.repairs) if translation else {}
        self._added: dict[str, list[list[str]]] = defaultdict(list)
        for section, rows in translation.additions.items() if translation else ():
            self._added[section] = list(rows)
        self._inserted: dict[int, list[list[str]]] = defaultdict(list)
        self._taken_ids = {row.tokens[0] for rows in inp.sections.values() for row in rows}

    def rows(self, section: str) -> list[InpRow]:
        """The file's own rows of a section as they now stand, with copies of their tokens."""
        rows = []
        for row in self._inp.rows(section):
            tokens = self._changed.get(row.line, row.tokens)
            if tokens:
                rows.append(InpRow(row.line, list(tokens)))
        return rows

    def replace(self, line: int, tokens: list[str]) -> None:
        """Give a line new tokens. It keeps its spacing and its comment."""
        self._changed[line] = tokens

    def comment_out(self, line: int) -> None:
        """Take a line out of use, but leave it for the user to see."""
        self._changed[line] = None

    def add(self, section: str, tokens: list[str]) -> None:
        """Add a line at the end of a section, which is opened if the file lacks it."""
        self._added[section].append(tokens)

    def insert_after(self, line: int, tokens: list[str]) -> None:
        """Add a line right below another, after any that were put there before."""
        self._inserted[line].append(tokens)

    def set_option(self, section: str, words: tuple[str, ...], *value: str) -> None:
        """Set something with a name such as Pattern Start, wherever it is set."""
        self._added[section] = [
            tokens for tokens in self._added[section] if not _sets_option(tokens, words)
        ]
        rows = [row for row in self.rows(section) if _sets_option(row.tokens, words)]
        for line, tokens in rows:
            self.replace(line, [*tokens[: len(words)], *value])
        if not rows:
            self.add(section, [*words, *value])

    def new_id(self, base: str, suffix: str = "") -> str:
        """Reserve an unused ID, which is numbered and shortened if it has to be."""
        return reserve_id(self._taken_ids, base, suffix)

    def encoded(self) -> bytes:
        """The edited file, in its own encoding and with its own line endings."""
        inp = self._inp
        lines = list(inp.lines)
        for line, tokens in self._changed.items():
            if tokens is None:
                lines[line] = ";" + lines[line]
            else:
                lines[line] = _rewritten(lines[line], tokens)

        for line, rows in self._inserted.items():
            ending = "" if lines[line].endswith(_LINE_ENDS) else inp.newline
            lines[line] += ending + "".join(line_of(tokens) + inp.newline for tokens in rows)

        # Sections that the file lacks go last, since they must not take in lines that are meant
        # for the one before.
        sections = [section for section, rows in self._added.items() if rows]
        sections.sort(key=lambda section: section not in inp.headers)
        newline = inp.newline
        for section in sections:
            line = self._line_to_add_after(section)
            if not lines[line].endswith(_LINE_ENDS):
                lines[line] += newline
            lines[line] += self._added_text(section, newline)
        return inp.mark + "".join(lines).encode(inp.encoding, "replace")

    def _line_to_add_after(self, section: str) -> int:
        """The section's last row, or else its header, or else the line before [END]."""
        inp = self._inp
        rows = inp.rows(section)
        if rows:
            return rows[-1].line
        if section in inp.headers:
            return inp.headers[section]
        return inp.headers.get("END", len(inp.lines)) - 1

    def _added_text(self, section: str, newline: str) -> str:
        text = "".join(line_of(tokens) + newline for tokens in self._added[section])
        if section in self._inp.headers:
            return text
        return f"[{section}]{newline}{text}{newline}"


def _sets_option(tokens: list[str], words: tuple[str, ...]) -> bool:
    if len(tokens) <= len(words):
        return False
    return all(
        token.upper().startswith(word[:_KEYWORD_LETTERS].upper())
        for token, word in zip(tokens, words, strict=False)
    )


def reserve_id(taken: set[str], base: str, suffix: str = "") -> str:
    """An ID such as base_suffix that is not among those `taken`, to which it is added."""
    candidates = (_joined_id(base, suffix, str(attempt or "")) for attempt in count())
    name = next(name for name in candidates if name not in taken)
    taken.add(name)
    return name


def _joined_id(base: str, suffix: str, number: str) -> str:
    """The base is shortened first, and the number never, since it makes the ID unique."""
    ending = _cut_to_bytes(suffix, _LONGEST_SUFFIX) + number
    if ending:
        ending = f"_{ending}"
    return _cut_to_bytes(base, _LONGEST_ID - len(ending.encode())) + ending


def _cut_to_bytes(text: str, most: int) -> str:
    """Whole characters, counted in UTF-8, so that the ID also fits once its file is saved so."""
    return text.encode()[:most].decode(errors="ignore")


def line_of(tokens: list[str]) -> str:
    """Tokens as a new line of a file, without its ending."""
    return " " + "  ".join(map(_quoted, tokens))


def _quoted(token: str) -> str:
    needs_quotes = not token or " " in token or "\t" in token
    return f'"{token}"' if needs_quotes else token


def _rewritten(line: str, tokens: list[str]) -> str:
    """Put new tokens into a line, and keep its spacing, its comment and its ending."""
    data, _, _comment = line.partition(";")
    matches = list(TOKEN.finditer(data))
    parts = []
    position = 0
    for match, token in zip(matches, tokens, strict=False):
        quoted, bare = match.groups()
        old_token = quoted if bare is None else bare
        parts.append(line[position : match.start()])
        parts.append(match.group() if token == old_token else _quoted(token))
        position = match.end()
    parts += [f"  {_quoted(token)}" for token in tokens[len(matches) :]]
    parts.append(line[matches[-1].end() :])
    return "".join(parts)
