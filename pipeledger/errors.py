"""Errors that a user can act on."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

MOST_LISTED = 100


class InputError(Exception):
    """Bad input. Each of `problems` names a place, what is wrong there, and the remedy."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        more = len(self.problems) - MOST_LISTED
        return "\n".join(self.problems[:MOST_LISTED]) + (
            f"\n... and {more:,} more" if more > 0 else ""
        )


class LedgerError(InputError):
    """The ledger cannot be read or written as asked."""


class UnknownName(InputError):
    """A run, pipe or node that the ledger does not hold."""


class Faults:
    """Collects what is wrong with some input, so that all of it is reported at once."""

    def __init__(self) -> None:
        self.problems: list[str] = []

    def add(self, place: str, message: str) -> None:
        self.problems.append(f"{place}: {message}")

    def absorb(self, error: InputError) -> None:
        self.problems.extend(error.problems)

    def raise_if_any(self) -> None:
        if self.problems:
            raise InputError(*dict.fromkeys(self.problems))


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or nothing."""
    by_fold = {name.casefold(): name for name in known if len(name) < 2 * len(word) + 4}
    # Fuzzy matching is quadratic in practice: a whole table of wrong IDs against a city would take minutes.
    pool = (
        by_fold
        if len(by_fold) <= 3000
        else [name for name in (word.casefold(),) if name in by_fold]
    )
    near = get_close_matches(word.casefold(), pool, n=1)
    return f" Did you mean '{by_fold[near[0]]}'?" if near else ""


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:most]) + (
        f" and {len(names) - most:,} more" if len(names) > most else ""
    )
