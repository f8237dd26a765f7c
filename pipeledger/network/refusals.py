"""EPANET's complaints about a translated file, told with the user's own IDs and lines."""

import re

from pipeledger.errors import InputError
from pipeledger.network.grammar import DEFINED_IN, Field
from pipeledger.network.inp import InpFile, InpRow
from pipeledger.network.toolkit import Refused, ReportedError
from pipeledger.network.translate import Translation

_RULE = "r"  # starts the alias of a rule
_ALIAS = re.compile(r"\b(?P<kind>[nlpcr])(?P<number>[1-9][0-9]*)\b")
# By EPANET's error code.
_REMEDIES = {
    219: "Put a short pipe between the valve and the tank or reservoir.",
    220: "Put a short pipe between the two valves.",
    222: "Give the link two different nodes, or delete it.",
    225: "The levels must rise from the least through the first to the greatest.",
    226: "Give it HEAD and a curve, or POWER and a number.",
    227: "Its curve's heads must fall as its flows rise.",
    230: "The curve's first values must rise from line to line.",
}
_USUAL_REMEDY = "Correct it there."


def in_users_terms(refused: Refused, inp: InpFile, translation: Translation) -> InputError:
    """An error that has no line of its own gets that of the first item which it names."""
    problems = [_problem(error, inp, translation) for error in refused.errors]
    return InputError(*dict.fromkeys(problems))


def _problem(error: ReportedError, inp: InpFile, translation: Translation) -> str:
    named: list[InpRow] = []

    def users_id(alias: re.Match[str]) -> str:
        row = _definition(alias["kind"], int(alias["number"]), inp, translation)
        if row is None:
            return alias[0]
        named.append(row)
        return f"'{row.tokens[-1] if alias['kind'] == _RULE else row.tokens[0]}'"

    # EPANET goes on to echo the line, which would show the aliases.
    message = _ALIAS.sub(users_id, error.message).replace("following line of ", "")
    place = inp.name
    if error.line:
        place = f"{inp.name}, line {error.line}"
    elif named:
        place = inp.place(named[0])
    return f"{place}: EPANET reports: {message}. {_REMEDIES.get(error.code, _USUAL_REMEDY)}"


def _definition(kind: str, number: int, inp: InpFile, translation: Translation) -> InpRow | None:
    """The first line of the item that an alias stands for."""
    if kind == _RULE:
        rules = [row for row in inp.rows("RULES") if row.tokens[0].upper() == "RULE"]
        return rules[number - 1] if number <= len(rules) else None
    names = translation.ids[Field(kind)][number - 1 : number]
    rows = inp.rows(*DEFINED_IN[Field(kind)])
    return next((row for row in rows if row.tokens[0] in names), None)
