"""Turn a user's .inp into text that EPANET is sure to read as the user meant it.

Every ID becomes a short ASCII alias, sections come in the order that EPANET needs, and whatever has
no bearing on hydraulics (or names a file) is left out. What had to be mended is kept in `repairs`,
so that an export can mend the same lines, and is told to the user in `notices`.
"""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field

from pipeledger.errors import Faults, InputError, listed, suggestion
from pipeledger.network.grammar import (
    CURVE,
    DEFINED_IN,
    FEWEST_TOKENS,
    ID_NAMES,
    LINK,
    NODE,
    NUMBER,
    OTHER,
    PATTERN,
    POSITIVE,
    Field,
    Fields,
    fields_of,
)
from pipeledger.network.inp import SECTIONS, InpFile, InpRow
from pipeledger.network.options import check_option
from pipeledger.network.unfed import find_unfed

MOST_LINKS = 200_000

# In this order, every ID is defined before it is used.
_DEFINITIONS = (*DEFINED_IN[PATTERN], *DEFINED_IN[CURVE], *DEFINED_IN[NODE], *DEFINED_IN[LINK])
_ATTRIBUTES = ("DEMANDS", "EMITTERS", "LEAKAGE", "STATUS", "CONTROLS", "ENERGY", "TIMES")
# EPANET never gets these. They are only checked, so that maps and exports can rely on them.
_NOT_HYDRAULIC = ("COORDINATES", "VERTICES", "TAGS", "QUALITY", "SOURCES", "MIXING", "REACTIONS")

# Such as 12,5 or 1.234,5
_DECIMAL_COMMA = re.compile(r"[+-]?(\d*|\d{1,3}(\.\d{3})+),\d+([eE][+-]?\d+)?")
_COLUMN_NAMES = {
    ("PIPES", 3): "pipe's length",
    ("PIPES", 4): "pipe's diameter",
    ("PIPES", 5): "pipe's roughness",
    ("VALVES", 3): "valve's diameter",
}
_LONGEST_KEYWORD = 64  # characters; a token that is passed on unchecked is cut to this
_IMPLICIT_DEFAULT_PATTERN = "1"  # the ID that EPANET looks for if no option names one
_FLAT_PATTERN = "no_pattern"  # the ID of one that stands in for a missing default


@dataclass
class Translation:
    """The text for EPANET, and how it relates to the user's file."""

    text: str = ""
    # The user's IDs of each kind, in EPANET's order.
    ids: dict[Field, list[str]] = field(default_factory=dict)
    # By line, its new tokens, or None to drop it.
    repairs: dict[int, list[str] | None] = field(default_factory=dict)
    # By section, the tokens of lines to add.
    additions: dict[str, list[list[str]]] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    # The nodes that nothing joins to a source.
    left_out: set[str] = field(default_factory=set)


def translate(inp: InpFile) -> Translation:
    """Translate a file, or raise `InputError` with every fault that is found in it."""
    link_count = len(inp.rows(*DEFINED_IN[LINK]))
    if link_count > MOST_LINKS:
        raise InputError(
            f"{inp.name}: {link_count:,} links is over the limit of {MOST_LINKS:,}. "
            "Split the model."
        )
    return _Translator(inp).run()


class _Translator:
    def __init__(self, inp: InpFile) -> None:
        self.inp = inp
        self.faults = Faults()
        self.result = Translation()
        self.aliases: dict[Field, dict[str, str]] = {}
        self.unfed: dict[Field, set[str]] = {kind: set() for kind in DEFINED_IN}
        # By message, the lines that it applies to, so that a notice is given once for them all.
        self.noticed_lines: dict[str, list[int]] = defaultdict(list)
        self.output: list[str] = []

    def run(self) -> Translation:
        self._leave_out_unfed()
        self._assign_aliases()
        self._write_options()
        for section in (*_DEFINITIONS, *_ATTRIBUTES):
            self._write_section(section)
        self._write_rules()
        for section in _NOT_HYDRAULIC:
            for row in self.inp.rows(section):
                self._translated(section, row)
        self.faults.raise_if_any()

        self._notice_unknown_sections()
        self._gather_notices()
        self.result.text = "\n".join([*self.output, "[END]", ""])
        return self.result

    # IDs

    def _leave_out_unfed(self) -> None:
        unfed = find_unfed(self.inp, self.faults)
        self.result.left_out = set(unfed.nodes)
        self.unfed[NODE] = self.result.left_out
        self.unfed[LINK] = unfed.links
        if unfed.nodes:
            self.result.notices.append(
                f"{self.inp.name}: left out, as nothing joins them to a source: "
                f"{listed(unfed.nodes)}."
            )

    def _assign_aliases(self) -> None:
        """Call the nodes n1, n2 and so on, and likewise the links, patterns and curves."""
        for kind, sections in DEFINED_IN.items():
            first_rows: dict[str, InpRow] = {}
            for row in self.inp.rows(*sections):
                name = row.tokens[0]
                first = first_rows.setdefault(name, row)
                # Patterns and curves run over several lines.
                if first is not row and kind in (NODE, LINK):
                    self.faults.add(
                        self.inp.place(row),
                        f"{ID_NAMES[kind]} '{name}' is already on line "
                        f"{self.inp.numbers[first.line]}. "
                        "Rename one.",
                    )
            names = [name for name in first_rows if name not in self.unfed[kind]]
            prefix = kind.value
            self.result.ids[kind] = names
            self.aliases[kind] = {name: f"{prefix}{i}" for i, name in enumerate(names, 1)}

    # Sections

    def _write(self, tokens: list[str], row: InpRow) -> None:
        """Each line ends in the number of the user's line, which EPANET's errors then echo."""
        self.output.append(f"{' '.join(tokens)} ;{self.inp.numbers[row.line]}")

    def _write_options(self) -> None:
        self.output.append("[OPTIONS]")
        default_pattern = self.aliases[PATTERN].get(_IMPLICIT_DEFAULT_PATTERN)
        for row in self.inp.rows("OPTIONS"):
            tokens = self._with_decimal_points(row, (OTHER,) * len(row.tokens))
            if tokens[0].upper().startswith("PATT"):
                default_pattern = self._default_pattern_alias(row)
            else:
                self._write_option(tokens, row)
        if default_pattern:
            self.output.append(f"PATTERN {default_pattern}")
        for row in self.inp.rows("DEMANDS"):
            if self._is_multiplier(row):
                self._move_multiplier_to_options(row)

    def _write_option(self, tokens: list[str], row: InpRow) -> None:
        option = check_option(tokens)
        if option.fault:
            self.faults.add(self.inp.place(row), option.fault)
        elif option.notice:
            self._drop(row, option.notice)
        elif option.hydraulic:
            self._write(tokens, row)

    def _default_pattern_alias(self, row: InpRow) -> str | None:
        name = row.tokens[1] if len(row.tokens) > 1 else _IMPLICIT_DEFAULT_PATTERN
        alias = self.aliases[PATTERN].get(name)
        if not alias and name != _IMPLICIT_DEFAULT_PATTERN:
            self._notice(
                row.line,
                f"the default pattern '{name}' does not exist; demands without one are constant.",
            )
            self._name_flat_pattern(row)
        return alias

    def _name_flat_pattern(self, option: InpRow) -> None:
        """Without the option, EPANET would take the pattern '1' for the default."""
        name = _FLAT_PATTERN
        while name in self.aliases[PATTERN]:
            name += "_"
        self.result.repairs[option.line] = [option.tokens[0], name]
        self.result.additions["PATTERNS"] = [[name, "1"]]

    def _is_multiplier(self, row: InpRow) -> bool:
        """Whether a line of [DEMANDS] is MULTIPLY and a factor, and not a node and its demand."""
        word = row.tokens[0]
        return (
            word.upper().startswith("MULT")
            and word not in self.aliases[NODE]
            and len(row.tokens) == 2
        )

    def _move_multiplier_to_options(self, row: InpRow) -> None:
        _, factor = self._with_decimal_points(row, (OTHER, NUMBER))
        option = ["Demand", "Multiplier", factor]
        self._drop(row, f"MULTIPLY is read as the option Demand Multiplier {factor}.")
        self.result.additions.setdefault("OPTIONS", []).append(option)
        self._write(option, row)

    def _write_section(self, section: str) -> None:
        self.output.append(f"[{section}]")
        for row in self.inp.rows(section):
            if section == "DEMANDS" and self._is_multiplier(row):
                continue
            tokens = self._translated(section, row)
            if tokens is not None:
                self._write(tokens, row)

    def _write_rules(self) -> None:
        """A rule that names a deleted item goes whole: part of a rule would mean something else."""
        self.output.append("[RULES]")
        for number, rows in enumerate(_grouped_by_rule(self.inp.rows("RULES")), 1):
            clauses = [self._translated("RULES", row) for row in rows]
            broken = None in clauses
            for row, tokens in zip(rows, clauses, strict=True):
                if broken or tokens is None:
                    self._drop(row)
                elif tokens[0].upper() == "RULE":
                    self._write(["RULE", f"r{number}"], row)
                else:
                    self._write(tokens, row)

    # Lines

    def _translated(self, section: str, row: InpRow) -> list[str] | None:
        """The row's tokens as EPANET gets them, or None if the row is dropped or at fault."""
        fields = fields_of(section, row.tokens)
        tokens = self._with_decimal_points(row, fields)[: len(fields)]
        fewest = FEWEST_TOKENS.get(section, 1)
        if len(tokens) < fewest:
            self._reject(section, row, f"a line of [{section}] needs at least {fewest} values.")
            return None

        sound = True
        for i, (kind, token) in enumerate(zip(fields, tokens, strict=True)):
            fault = ""
            if kind in (NUMBER, POSITIVE):
                fault = _number_fault(token, kind is POSITIVE, _COLUMN_NAMES.get((section, i)))
            elif kind is OTHER or (not token and kind in (PATTERN, CURVE)):
                tokens[i] = token.encode("ascii", "replace").decode()[:_LONGEST_KEYWORD]
            elif token in self.aliases[kind]:
                tokens[i] = self.aliases[kind][token]
            elif self._drop_if_leftover(section, row, kind, token):
                return None
            else:
                advice = suggestion(token, self.aliases[kind]) or " Define it, or correct the ID."
                fault = f"there is no {ID_NAMES[kind]} '{token}'.{advice}"
            if fault:
                self._reject(section, row, fault)
                sound = False
        return tokens if sound else None

    def _drop_if_leftover(self, section: str, row: InpRow, kind: Field, unknown_id: str) -> bool:
        """Drop a line about something that was left out or deleted, and say whether it was one.

        An unknown ID in a definition, or as a demand's pattern, is a fault and not a leftover.
        """
        if unknown_id in self.unfed[kind]:
            self._drop(row)
            return True
        if section in _DEFINITIONS or (section == "DEMANDS" and kind is PATTERN):
            return False
        self._drop(
            row, f"ignored, as [{section}] names a {ID_NAMES[kind]} that is not in the network."
        )
        return True

    def _with_decimal_points(self, row: InpRow, fields: Fields) -> list[str]:
        """A copy of the row's tokens, with any decimal commas outside IDs made points."""
        tokens = list(row.tokens)
        if "," not in self.inp.lines[row.line]:
            return tokens
        for i, (kind, token) in enumerate(zip(fields, tokens, strict=False)):
            if kind not in ID_NAMES and _DECIMAL_COMMA.fullmatch(token):
                tokens[i] = token.replace(".", "").replace(",", ".")
        if tokens != row.tokens:
            self._notice(row.line, "commas in numbers are read as decimal commas.")
            self.result.repairs[row.line] = list(tokens)
        return tokens

    # Faults and notices

    def _reject(self, section: str, row: InpRow, fault: str) -> None:
        """Refuse the file for a bad line, unless hydraulics can do without it."""
        if section in _NOT_HYDRAULIC:
            self._drop(row, f"ignored, as [{section}] cannot be read there.")
        else:
            self.faults.add(self.inp.place(row), fault)

    def _drop(self, row: InpRow, notice: str = "") -> None:
        self.result.repairs[row.line] = None
        if notice:
            self._notice(row.line, notice)

    def _notice(self, line: int, message: str) -> None:
        self.noticed_lines[message].append(self.inp.numbers[line])

    def _notice_unknown_sections(self) -> None:
        for section, line in self.inp.headers.items():
            if section not in SECTIONS:
                advice = suggestion(section, SECTIONS)
                self._notice(line, f"EPANET has no section [{section}], so it is ignored.{advice}")

    def _gather_notices(self) -> None:
        for message, lines in self.noticed_lines.items():
            numbers = sorted(set(lines))
            noun = "lines" if len(numbers) > 1 else "line"
            self.result.notices.append(
                f"{self.inp.name}, {noun} {listed([str(n) for n in numbers])}: {message}"
            )


def _grouped_by_rule(rows: list[InpRow]) -> list[list[InpRow]]:
    rules: list[list[InpRow]] = []
    for row in rows:
        if row.tokens[0].upper() == "RULE" or not rules:
            rules.append([])
        rules[-1].append(row)
    return rules


def _number_fault(token: str, must_be_positive: bool, column: str | None) -> str:
    """What is wrong with a number, or nothing. `column` is what it gives, if that has a name."""
    # Python reads underscores and the digits of other scripts, which EPANET does not.
    is_plain = token.isascii() and "_" not in token
    try:
        value = float(token) if is_plain else math.nan
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        return f"'{token}' is not a finite number. Write one such as 12.5."
    if must_be_positive and value <= 0:
        return f"{token} must be above zero. Correct the {column or 'value'}."
    return ""
