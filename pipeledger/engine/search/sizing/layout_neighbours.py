"""Searching among layouts, best first. Good ones mostly differ by a pipe or two."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Ints
from pipeledger.engine.search.sizing.attempts import CostedChoice
from pipeledger.engine.search.sizing.layout import Layouts

# Which flows a layout ends with depends on the neighbour that it was reached from.
_MOST_TRIES_OF_A_LAYOUT = 2
# A descent is given up when it has tried all the neighbours of so many layouts without a gain.
_LAYOUTS_WITHOUT_GAIN = 2
_LEAST_GAIN = 1e-3  # as a share of the cost


class LayoutStart(NamedTuple):
    """A design to relax. Unless it `keeps_layout`, its idle pipes are to be omitted."""

    choice: Ints
    keeps_layout: bool


@dataclass
class _Known:
    cost: float
    untried: Iterator[Ints] | None


class LayoutNeighbours:
    """Descends among layouts, always by a neighbour of the cheapest that has any untried.

    A descent finds its best early or never. So when one stalls, the next forgets all about it,
    and sets out from the design that the first did.
    """

    def __init__(self, layouts: Layouts, rng: np.random.Generator) -> None:
        self._layouts = layouts
        self._rng = rng
        self._origin: Ints | None = None
        self._start_afresh()

    def next_start(self, attempt: int, best: Ints) -> LayoutStart:
        """The layout that an attempt sets out from. `best` is the search's best design so far."""
        if self._origin is None:
            self._origin = best
        choice = self._next_neighbour()
        self._attempts.add(attempt)
        if choice is None:
            return LayoutStart(self._origin, keeps_layout=False)
        return LayoutStart(choice, keeps_layout=True)

    def note(self, attempt: int, relaxed: CostedChoice) -> None:
        """Take in the cost of a layout, if this descent asked for it."""
        if attempt not in self._attempts:
            return
        if all(_gains(relaxed, known) for known in self._known.values()):
            self._exhausted_since_gain = 0
        key = self._key(relaxed.choice)
        if key not in self._known or _gains(relaxed, self._known[key]):
            self._known[key] = _Known(relaxed.cost, self._around(relaxed.choice))

    def _start_afresh(self) -> None:
        self._known: dict[bytes, _Known] = {}
        self._tries: Counter[bytes] = Counter()
        self._attempts: set[int] = set()
        self._exhausted_since_gain = 0

    def _next_neighbour(self) -> Ints | None:
        for known in sorted(self._known.values(), key=attrgetter("cost")):
            if known.untried is None:
                continue
            for choice in known.untried:
                key = self._key(choice)
                if self._tries[key] < _MOST_TRIES_OF_A_LAYOUT:
                    self._tries[key] += 1
                    return choice
            known.untried = None
            self._exhausted_since_gain += 1
            if self._exhausted_since_gain > _LAYOUTS_WITHOUT_GAIN:
                self._start_afresh()
                break
        return None

    def _key(self, choice: Ints) -> bytes:
        return self._layouts.space.laid(choice).tobytes()

    def _around(self, choice: Ints) -> Iterator[Ints]:
        """In random order: each pipe laid again, omitted, or laid in place of one that it meets."""
        layouts = self._layouts
        space = layouts.space
        leaders = space.options.leader
        ends = np.column_stack([space.network.start[leaders], space.network.end[leaders]])
        is_laid = space.laid(choice)
        changes: list[tuple[int | None, int | None]] = []
        changes += [(None, dropped) for dropped in np.flatnonzero(is_laid).tolist()]
        for restored in np.flatnonzero(~is_laid & layouts.optional).tolist():
            meets = np.isin(ends, ends[restored]).any(axis=1) & is_laid
            changes += [(restored, dropped) for dropped in (None, *np.flatnonzero(meets).tolist())]
        for i in self._rng.permutation(len(changes)):
            if (changed := self._changed(choice, *changes[i])) is not None:
                yield changed

    def _changed(self, choice: Ints, restored: int | None, dropped: int | None) -> Ints | None:
        """A pipe that takes another's place takes its size too. None if the paths forbid it."""
        space = self._layouts.space
        choice = choice.copy()
        if restored is not None:
            choice[restored] = space.cheapest()[restored]
            if dropped is not None and space.allowed[restored, choice[dropped]]:
                choice[restored] = choice[dropped]
        return choice if dropped is None else self._layouts.without(choice, dropped)


def _gains(relaxed: CostedChoice, known: _Known) -> bool:
    return relaxed.cost < known.cost * (1 - _LEAST_GAIN)
