"""Which field of a study's form each problem belongs beside, and how it reads there."""

import re
from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum, auto
from typing import Any, NamedTuple

from pipeledger.errors import InputError
from pipeledger.reports.wording.labels import has_label, label_of
from pipeledger.scenarios.inputs import Inputs, key_path, named_files
from pipeledger.starter import form
from pipeledger.starter.form_words import in_form_words
from pipeledger.starter.price_lists import FIRST_ROW_LINE, PRICE_LISTS

_KEY_WITH_UNDERSCORE = re.compile(r"\b[a-z]+(?:_[a-z]+)+\b")
_OF_RATES = "a percentage from −50 to under 100"


class Fault(NamedTuple):
    """It is of a field, which may be a `scenario`'s; of a `row` of a price list; or of neither."""

    message: str
    key: str | None = None
    scenario: str | None = None
    row: int | None = None


class _Clue(IntEnum):
    """Strongest first."""

    NAMED_ON_ITS_LINE = auto()
    NAMED_IN_ITS_TABLE = auto()
    WRITTEN_ON_THE_LINE = auto()
    NONE = auto()


class FormRefused(InputError):
    """An edit that does not give a study that can be used."""

    def __init__(self, problems: Sequence[str], faults: Sequence[Fault]) -> None:
        super().__init__(*problems)
        self.faults = faults


def refusal_of(
    error: InputError, before: Inputs, after: Inputs, lists_edited: Sequence[str]
) -> FormRefused:
    """For an error in the study `after` an edit, whose form is that of the study `before`."""
    faults = []
    for problem in error.problems:
        found = (*_of_files(problem, after, lists_edited), *_of_fields(problem, before, after))
        fault = found[0] if found else Fault(problem)
        faults.append(fault._replace(message=in_form_words(fault.message)))
    return FormRefused(error.problems, list(dict.fromkeys(faults)))


def _of_files(problem: str, inputs: Inputs, lists_edited: Sequence[str]) -> Iterator[Fault]:
    for key, name in named_files(inputs.document):
        if not re.match(f"{re.escape(name)}[,:]", problem):
            continue
        in_row = re.match(rf"{re.escape(name)}, line (\d+)[,:] (.*)", problem, re.DOTALL)
        if in_row and key in PRICE_LISTS and key in lists_edited:
            yield Fault(
                re.sub(r"^cell \w+ \((.*?)\)", _title_in_words, in_row[2]),
                key,
                row=int(in_row[1]) - FIRST_ROW_LINE,
            )
        yield Fault(problem, key)


def _title_in_words(cell: re.Match[str]) -> str:
    """The grid has no letters for its columns."""
    return cell[1].replace("_", " ").capitalize()


def _of_fields(problem: str, before: Inputs, after: Inputs) -> Iterator[Fault]:
    """The likeliest first."""
    place, _, message = problem.partition(": ")
    sections = form.sections_of(before.document)
    fields = [(one.key, "") for section in sections for one in section.fields]
    for name, keys in after.document.get("scenarios", {}).items():
        of_scenario = form.scenario_fields(before.document)
        fields += [(one.key, name) for one in of_scenario if _is_written(keys, one.key)]

    clues = [
        (_clue(after, key, scenario, place, message), key, scenario) for key, scenario in fields
    ]
    for clue, key, scenario in sorted(clues):
        if clue is not _Clue.NONE:
            yield Fault(_in_words(message, key), key, scenario or None)


def _clue(inputs: Inputs, key: str, scenario: str, place: str, message: str) -> _Clue:
    """What points to a field, in a problem that is told of a `place` in the study's text."""
    path = key_path(key)
    scenarios = (scenario,) if scenario else ()
    is_on_line = inputs.place(*path, scenarios=scenarios) == place
    is_of_table = inputs.place(*path[:-1], scenarios=scenarios) == place
    if is_on_line and key in message:
        return _Clue.NAMED_ON_ITS_LINE
    if is_of_table and re.search(rf"\b{re.escape(path[-1])}\b", message):
        return _Clue.NAMED_IN_ITS_TABLE
    if is_on_line and (scenario or _is_written(inputs.document, key)):
        return _Clue.WRITTEN_ON_THE_LINE
    return _Clue.NONE


def _is_written(keys: Mapping[str, Any], key: str) -> bool:
    return form.value_at(keys, key) is not None


def _in_words(message: str, key: str) -> str:
    """Without the key, the value and the advice to correct it, which the field makes plain."""
    if message.startswith(f"'{key}' is missing"):
        return "This is needed."
    message = message.removesuffix(" Correct it.")
    table = key.rpartition(".")[0]
    if own := re.fullmatch(rf"{re.escape(key)}(?: = .*?)? ((?:must|has|is) .*)", message):
        return "This " + own[1].replace('a fraction a year, such as 0.06 or "6 %"', _OF_RATES)

    def label(match: re.Match[str]) -> str:
        named = f"{table}.{match[0]}"
        return label_of(named).lower() if has_label(named) else match[0]

    # What is left is of the key's whole table, and may name the other keys in it.
    message = re.sub(rf"^{re.escape(table)} ", "This ", message)
    return _KEY_WITH_UNDERSCORE.sub(label, message)
