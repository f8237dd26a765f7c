"""A plan: works in time, frozen, so that it can be compared and be a key."""

from collections.abc import Iterable
from operator import itemgetter
from typing import Protocol, Self, TypeVar


class InTime(Protocol):
    """A named tuple that starts with a year and an asset: a `Work`, or a search's code for one."""

    @property
    def t(self) -> int:
        """The year in which it is built."""

    def __getitem__(self, field: int, /) -> object: ...

    def _replace(self, *, t: int) -> Self: ...


Dated = TypeVar("Dated", bound=InTime)
_YEAR_AND_ASSET = itemgetter(0, 1)


class Plan(tuple[Dated, ...]):
    """Works by year, and then by asset. The sections of a split pipe keep their order."""

    __slots__ = ()

    def __new__(cls, works: Iterable[Dated] = ()) -> Self:
        return super().__new__(cls, sorted(works, key=_YEAR_AND_ASSET))

    def in_service(self, t: int) -> "Plan[Dated]":
        """The works that are built by year t."""
        return Plan(work for work in self if work.t <= t)

    def edited(self, remove: Iterable[Dated] = (), add: Iterable[Dated] = ()) -> "Plan[Dated]":
        """A new plan with some works taken out, and others put in."""
        return Plan([*without(self, remove), *add])


def without(works: Iterable[Dated], unwanted: Iterable[Dated]) -> tuple[Dated, ...]:
    """Some works less others. Of two that are the same, such as twin pumps, one goes for each."""
    left = list(works)
    for work in unwanted:
        if work in left:
            left.remove(work)
    return tuple(left)
