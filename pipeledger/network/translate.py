"""Turn a user's .inp into text that EPANET is sure to read as the user meant it.

Every ID becomes a short ASCII alias, sections come in the order that EPANET needs, and whatever has no
bearing on hydraulics (or names a file) is left out. What had to be mended is kept in `repairs`, so that
an export can mend the same lines, and is told to the user in `notices`.
"""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from pipeledger.errors import Faults, InputError, listed, suggestion
from pipeledger.network.grammar import FEWEST_TOKENS, KIND_NAMES, shape_of
from pipeledger.network.graph import reached_from
from pipeledger.network.inp import SECTIONS, InpFile, Row
from pipeledger.network.options import mend_option

MOST_LINKS = 200_000
_DEFINED_IN = {
    "n": ("JUNCTIONS", "RESERVOIRS", "TANKS"),
    "l": ("PIPES", "PUMPS", "VALVES"),
    "p": ("PATTERNS",),
    "c": ("CURVES",),
}
_DEFINITIONS = (*_DEFINED_IN["p"], *_DEFINED_IN["c"], *_DEFINED_IN["n"], *_DEFINED_IN["l"])
_ATTRIBUTES = ("DEMANDS", "EMITTERS", "LEAKAGE", "STATUS", "CONTROLS", "ENERGY", "TIMES")
_NOT_HYDRAULIC = ("COORDINATES", "VERTICES", "TAGS", "QUALITY", "SOURCES", "MIXING", "REACTIONS")
_DECIMAL_COMMA = re.compile(r"[+-]?(\d*|\d{1,3}(\.\d{3})+),\d+([eE][+-]?\d+)?")
_PATTERN_VALUES_PER_LINE = 30  # EPANET drops a line's tokens after the fortieth


@dataclass
class Translation:
    """`ids` holds each kind's IDs in EPANET's order. A repair is a line's new tokens, or None to drop it."""

    text: str = ""
    ids: dict[str, list[str]] = field(default_factory=dict)
    repairs: dict[int, list[str] | None] = field(default_factory=dict)
    additions: dict[str, list[list[str]]] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    left_out: set[str] = field(default_factory=set)


def translate(inp: InpFile) -> Translation:
    return _Translator(inp).run()


class _Translator:
    def __init__(self, inp: InpFile) -> None:
        self.inp = inp
        self.faults = Faults()
        self.result = Translation()
        self.aliases: dict[str, dict[str, str]] = {}
        self.unfed: dict[str, set[str]] = {"n": set(), "l": set(), "p": set(), "c": set()}
        self.noticed: dict[str, list[str]] = defaultdict(list)
        self.out: list[str] = []

    def run(self) -> Translation:
        if (links := len(self.inp.rows(*_DEFINED_IN["l"]))) > MOST_LINKS:
            raise InputError(
                f"{self.inp.name}: {links:,} links is over the limit of {MOST_LINKS:,}. Split the model."
            )
        self._leave_out_unfed()
        self._name_everything()
        self._write_options()
        for section in (*_DEFINITIONS, *_ATTRIBUTES):
            self.out.append(f"[{section}]")
            for row in self.inp.rows(section):
                self._write(section, row)
        self._write_rules()
        for section in _NOT_HYDRAULIC:
            for row in self.inp.rows(section):
                self._aliased(section, row)
        self.faults.raise_if_any()
        self._notice_unknown_sections()
        for what, lines in self.noticed.items():
            self.result.notices.append(
                f"{self.inp.name}, line{'s' * (len(lines) > 1)} {listed(sorted(set(lines), key=int))}: {what}"
            )
        self.result.text = "\n".join([*self.out, "[END]", ""])
        return self.result

    def _leave_out_unfed(self) -> None:
        """EPANET cannot solve nodes that no link joins to a source."""
        names = list(dict.fromkeys(row.tokens[0] for row in self.inp.rows(*_DEFINED_IN["n"])))
        number = {name: i for i, name in enumerate(names)}
        sources = [number[row.tokens[0]] for row in self.inp.rows("RESERVOIRS", "TANKS")]
        if not sources:
            raise InputError(
                f"{self.inp.name}: there is no reservoir or tank. Add one to feed the network."
            )
        links = [row.tokens[:3] for row in self.inp.rows(*_DEFINED_IN["l"]) if len(row.tokens) > 2]
        links = [link for link in links if link[1] in number and link[2] in number]
        start, end = (
            np.array([number[link[side]] for link in links], dtype=int) for side in (1, 2)
        )
        fed = reached_from(len(names), start, end, np.array(sources))
        unfed = [name for name, is_fed in zip(names, fed, strict=True) if not is_fed]
        if len(unfed) == len(names) - len(set(sources)):
            self.faults.add(
                self.inp.name, "no link joins a junction to a source. Add the missing pipes."
            )
        self.unfed["n"] = self.result.left_out = set(unfed)
        self.unfed["l"] = {link[0] for link in links if link[1] in self.unfed["n"]}
        if unfed:
            self.result.notices.append(
                f"{self.inp.name}: left out, as nothing joins them to a source: {listed(unfed)}."
            )
            self._refuse_unfed_demand()

    def _refuse_unfed_demand(self) -> None:
        for section, column in (("JUNCTIONS", 2), ("DEMANDS", 1)):
            for row in self.inp.rows(section):
                if row.tokens[0] in self.unfed["n"] and re.search(
                    "[1-9]", "".join(row.tokens[column : column + 1])
                ):
                    self.faults.add(
                        self.inp.place(row),
                        f"node '{row.tokens[0]}' has demand but is cut off: no link joins it to a source. "
                        "Connect it, or set its demand to 0.",
                    )

    def _name_everything(self) -> None:
        for kind, sections in _DEFINED_IN.items():
            first: dict[str, Row] = {}
            for row in self.inp.rows(*sections):
                earlier = first.setdefault(row.tokens[0], row)
                if earlier is not row and kind in "nl":
                    self.faults.add(
                        self.inp.place(row),
                        f"{KIND_NAMES[kind]} '{row.tokens[0]}' is already on line {earlier.line + 1}. Rename one.",
                    )
            names = self.result.ids[kind] = [name for name in first if name not in self.unfed[kind]]
            self.aliases[kind] = {name: f"{kind}{i}" for i, name in enumerate(names, 1)}

    def _write_options(self) -> None:
        self.out.append("[OPTIONS]")
        default_pattern = self.aliases["p"].get("1")
        for row in self.inp.rows("OPTIONS"):
            tokens = self._with_decimal_points(row, "." * len(row.tokens))
            if tokens[0].upper().startswith("PATT"):
                name = row.tokens[1] if len(tokens) > 1 else "1"
                default_pattern = self.aliases["p"].get(name)
                if not default_pattern and name != "1":
                    self._note(
                        row,
                        f"the default pattern '{name}' does not exist; demands without one are constant.",
                    )
                    self.result.repairs[row.line] = None
                continue
            option = mend_option(tokens)
            if option.fault:
                self.faults.add(self.inp.place(row), option.fault)
            elif option.notice:
                self._note(row, option.notice)
                self.result.repairs[row.line] = None
            elif option.hydraulic:
                self.out.append(f"{' '.join(tokens)} ;{row.line + 1}")
        if default_pattern:
            self.out.append(f"PATTERN {default_pattern}")
        for row in self.inp.rows("DEMANDS"):
            if self._is_multiplier(row):
                tokens = ["Demand", "Multiplier", self._with_decimal_points(row, ".#")[1]]
                self._note(row, f"MULTIPLY is read as the option Demand Multiplier {tokens[2]}.")
                self.result.repairs[row.line] = None
                self.result.additions.setdefault("OPTIONS", []).append(tokens)
                self.out.append(f"{' '.join(tokens)} ;{row.line + 1}")

    def _is_multiplier(self, row: Row) -> bool:
        word = row.tokens[0]
        return (
            word.upper().startswith("MULT")
            and word not in self.aliases["n"]
            and len(row.tokens) == 2
        )

    def _write(self, section: str, row: Row) -> None:
        if section == "DEMANDS" and self._is_multiplier(row):
            return
        tokens = self._aliased(section, row)
        if tokens is None:
            return
        step = _PATTERN_VALUES_PER_LINE if section == "PATTERNS" else len(tokens)
        for at in range(1, max(len(tokens), 2), step):
            self.out.append(f"{' '.join([tokens[0], *tokens[at : at + step]])} ;{row.line + 1}")

    def _write_rules(self) -> None:
        """A rule that names a deleted item goes whole: part of a rule would mean something else."""
        self.out.append("[RULES]")
        rules: list[list[Row]] = []
        for row in self.inp.rows("RULES"):
            if row.tokens[0].upper() == "RULE" or not rules:
                rules.append([])
            rules[-1].append(row)
        for number, rows in enumerate(rules, 1):
            clauses = [self._aliased("RULES", row) for row in rows]
            for row, tokens in zip(rows, clauses, strict=True):
                if tokens is None or None in clauses:
                    self.result.repairs[row.line] = None
                else:
                    text = f"RULE r{number}" if tokens[0].upper() == "RULE" else " ".join(tokens)
                    self.out.append(f"{text} ;{row.line + 1}")

    def _aliased(self, section: str, row: Row) -> list[str] | None:
        """The row's tokens as EPANET gets them, or None if the row is dropped or at fault."""
        shape = shape_of(section, row.tokens)
        tokens = self._with_decimal_points(row, shape)[: len(shape)]
        if len(tokens) < FEWEST_TOKENS.get(section, 1):
            self._reject(
                section,
                row,
                f"a line of [{section}] needs at least {FEWEST_TOKENS[section]} values.",
            )
            return None
        sound = True
        for at, (kind, token) in enumerate(zip(shape, tokens, strict=True)):
            if kind in "#+":
                if complaint := _number_complaint(token, positive=kind == "+"):
                    self._reject(section, row, complaint)
                    sound = False
            elif kind == "." or (kind in "pc" and not token):
                tokens[at] = token.encode("ascii", "replace").decode()[:64]
            elif token in self.aliases[kind]:
                tokens[at] = self.aliases[kind][token]
            elif token in self.unfed[kind]:
                self.result.repairs[row.line] = None
                return None
            elif section in _DEFINITIONS or (section == "DEMANDS" and kind == "p"):
                advice = suggestion(token, self.aliases[kind]) or " Define it, or correct the ID."
                self._reject(section, row, f"there is no {KIND_NAMES[kind]} '{token}'.{advice}")
                sound = False
            else:
                self._note(
                    row,
                    f"ignored, as [{section}] names a {KIND_NAMES[kind]} that is not in the network.",
                )
                self.result.repairs[row.line] = None
                return None
        return tokens if sound else None

    def _reject(self, section: str, row: Row, message: str) -> None:
        if section in _NOT_HYDRAULIC:
            self._note(row, f"ignored, as [{section}] cannot be read there.")
            self.result.repairs[row.line] = None
        else:
            self.faults.add(self.inp.place(row), message)

    def _with_decimal_points(self, row: Row, shape: str) -> list[str]:
        tokens = list(row.tokens)
        if "," in self.inp.lines[row.line]:
            for at, (kind, token) in enumerate(zip(shape, tokens, strict=False)):
                if kind in "#+." and _DECIMAL_COMMA.fullmatch(token):
                    tokens[at] = token.replace(".", "").replace(",", ".")
            if tokens != row.tokens:
                self._note(row, "commas in numbers are read as decimal commas.")
                self.result.repairs[row.line] = list(tokens)
        return tokens

    def _note(self, row: Row, what: str) -> None:
        self.noticed[what].append(str(row.line + 1))

    def _notice_unknown_sections(self) -> None:
        for section, line in self.inp.headers.items():
            if section not in SECTIONS:
                advice = suggestion(section, SECTIONS)
                self._note(
                    Row(line, []), f"EPANET has no section [{section}], so it is ignored.{advice}"
                )


def _number_complaint(token: str, positive: bool) -> str:
    try:
        value = float(token) if token.isascii() and "_" not in token else math.nan
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        return f"'{token}' is not a finite number. Write one such as 12.5."
    return f"{token} must be above zero. Correct the value." if positive and value <= 0 else ""
