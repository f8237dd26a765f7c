"""Errors that a user can act on."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from enum import StrEnum
from typing import NamedTuple, Self

MOST_LISTED = 100  # problems in one message; the rest are only counted

# Fuzzy matching is quadratic in practice: a whole table of wrong IDs against a city would take
# minutes. Among more names than this, only a difference of letter case is looked for.
_MOST_NAMES_FOR_FUZZY_MATCH = 3000


class Code(StrEnum):
    """The kind of a fault, for programs."""

    INVALID = "invalid"
    MISSING = "missing"
    OUT_OF_RANGE = "out_of_range"
    UNKNOWN_KEY = "unknown_key"
    UNKNOWN_NAME = "unknown_name"
    NAME_TAKEN = "name_taken"
    BUSY = "busy"
    LEDGER = "ledger"


class Field(NamedTuple):
    """What is to be corrected: a study's `key`, a command's `option`, or a cell of a `file`."""

    key: tuple[str | int, ...] = ()
    scenario: str | None = None
    option: str | None = None
    file: str | None = None
    line: int | None = None
    column: str | None = None


class Place(str):
    """A field as the terminal names it, such as "study.toml, line 4" or "--seed -1"."""

    field = Field()

    @classmethod
    def of(cls, text: str, field: Field) -> Self:
        """With no text, a message at this place has no prefix."""
        place = cls(text)
        place.field = field
        return place


class Fault(str):
    """A problem as the terminal words it. `message` is the same without its place."""

    code = Code.INVALID
    field = Field()
    message = ""

    @classmethod
    def at(cls, place: str, message: str, code: Code = Code.INVALID) -> Self:
        """A place that is mere text has no field, and so stays in the message."""
        fault = cls(f"{place}: {message}" if place else message)
        fault.code = code
        fault.message = str(fault)
        if isinstance(place, Place):
            fault.field = place.field
            fault.message = message
        return fault


def option_place(option: str, value: object = None) -> Place:
    """A command's option, by its name in Python. With no value, it adds nothing to a message."""
    text = "" if value is None else f"--{option.replace('_', '-')} {value}"
    return Place.of(text, Field(option=option))


class InputError(Exception):
    """Bad input. Each of `problems` names a place, what is wrong there, and the remedy."""

    code = Code.INVALID

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    @classmethod
    def at(cls, place: str, message: str) -> Self:
        """An error with one problem."""
        return cls(Fault.at(place, message, cls.code))

    @property
    def faults(self) -> list[Fault]:
        """The problems, each with its `code` and its `field`."""
        return [
            problem if isinstance(problem, Fault) else Fault.at("", problem, self.code)
            for problem in self.problems
        ]

    def __str__(self) -> str:
        lines = list(self.problems[:MOST_LISTED])
        left_out = len(self.problems) - MOST_LISTED
        if left_out > 0:
            lines.append(f"... and {left_out:,} more")
        return "\n".join(lines)


class LedgerError(InputError):
    """The ledger cannot be read or written as asked."""

    code = Code.LEDGER


class UnknownName(InputError):
    """A run, pipe or node that the ledger does not hold."""

    code = Code.UNKNOWN_NAME


class Faults:
    """Collects what is wrong with some input, so that all of it is reported at once."""

    def __init__(self) -> None:
        self.problems: list[str] = []

    def add(self, place: str, message: str, code: Code = Code.INVALID) -> None:
        """Note a problem at a place, such as a file and line. The message ends with the remedy."""
        self.problems.append(Fault.at(place, message, code))

    def absorb(self, error: InputError) -> None:
        """Take over the problems of an error that was caught, so that reading can go on."""
        self.problems.extend(error.problems)

    def include(self, other: "Faults") -> None:
        """Take over the problems that another has collected."""
        self.problems.extend(other.problems)

    def raise_if_any(self) -> None:
        """Raise one `InputError` that has each problem once, in the order they were found."""
        if self.problems:
            raise InputError(*dict.fromkeys(self.problems))


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, with a space before it; or else ""."""
    too_long_to_match = 2 * len(word) + 4
    by_folded_name = {name.casefold(): name for name in known if len(name) < too_long_to_match}
    nearest = word.casefold()
    if len(by_folded_name) <= _MOST_NAMES_FOR_FUZZY_MATCH:
        close_matches = get_close_matches(nearest, by_folded_name, n=1)
        if close_matches:
            nearest = close_matches[0]
    if nearest not in by_folded_name:
        return ""
    return f" Did you mean '{by_folded_name[nearest]}'?"


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first few names, and how many more there are."""
    first_few = ", ".join(names[:most])
    if len(names) <= most:
        return first_few
    return f"{first_few} and {len(names) - most:,} more"
