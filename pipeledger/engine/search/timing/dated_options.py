"""A plan as the planner searches it: entries of the option matrices, each with its year."""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias


class DatedOption(NamedTuple):
    """An option of a decision, built in year t. It stands for a `Work` on each of its pipes."""

    t: int
    decision: int
    option: int


Plan: TypeAlias = tuple[DatedOption, ...]  # in order of year
Edit: TypeAlias = tuple[list[DatedOption], list[DatedOption]]  # what to remove, and what to add


def edited(plan: Plan, remove: Iterable[DatedOption] = (), add: Iterable[DatedOption] = ()) -> Plan:
    """A new plan, in order."""
    removed = set(remove)
    kept = [planned for planned in plan if planned not in removed]
    return tuple(sorted([*kept, *add]))
