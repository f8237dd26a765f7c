"""The rules of practice: what an engineer would not build, however well it holds.

A *reach* is the works of one year, action and item that touch one another.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from pipeledger.arrays import Bools
from pipeledger.engine.problem.digging import Digging
from pipeledger.engine.problem.work_kinds import WORK_KINDS, Effect
from pipeledger.engine.problem.works import Work, by_asset, on_pipes
from pipeledger.network.model import Network
from pipeledger.scenarios import programme_keys
from pipeledger.scenarios.future import Future
from pipeledger.store.terms import Action, Limit

PRACTICE_LIMITS = (Limit.MIN_LENGTH, Limit.MIN_DIAMETER, Limit.MAX_STEP, Limit.DIG_AGAIN)
SAME_LENGTH_WITHIN_M = 0.005
_SAME_DIAMETER_WITHIN_MM = 0.01
_SAME_SIZE = 1.02  # a pipe of 150 mm counts as one of 6 inches

WorksByPipe: TypeAlias = Mapping[int, Sequence[Work]]  # each pipe's, in order of year


class Breach(NamedTuple):
    """A rule that the works of year t on some pipes break, by an `excess` in the rule's unit."""

    limit: str
    t: int
    pipes: tuple[int, ...]
    excess: float


def is_too_narrow(diameter_mm: float, rules: programme_keys.Practice) -> bool:
    """Whether new pipe of that bore is under the least size."""
    return diameter_mm < rules.min_diameter - _SAME_DIAMETER_WITHIN_MM


class Practice:
    """A work is held to the rules of its own year. Sizes are counted along the catalog.

    `touching` has the pipes that share a node with each link. A pipe `is_at_source` if it ends at a
    tank, a reservoir, a pump or a valve.
    """

    def __init__(self, network: Network, future: Future, is_new: Bools, digging: Digging) -> None:
        self.rules = [future.spec_at(t).practice for t in range(future.years + 1)]
        self._start_year = future.start_year
        self._streets = digging.streets
        self._is_new = is_new
        self._length: list[float] = network.length.tolist()
        self._old_mm: list[float] = np.where(is_new, 0.0, network.diameter_mm).tolist()
        sizes = np.unique([item.diameter_mm for item in future.study.catalog])
        self.size_of = cache(lambda mm: int((sizes <= mm * _SAME_SIZE).sum()))
        self.touching = _touching(network)
        is_source = ~network.is_junction
        is_source[network.start[~network.is_pipe]] = True
        is_source[network.end[~network.is_pipe]] = True
        self.is_at_source: list[bool] = (is_source[network.start] | is_source[network.end]).tolist()
        self._pipes_in: dict[str | int, list[int]] = {}
        for pipe in np.flatnonzero(network.is_pipe).tolist():
            self._pipes_in.setdefault(self.place_of(pipe), []).append(pipe)

    def place_of(self, pipe: int) -> str | int:
        """A pipe's street or, if it has none, the pipe itself."""
        return self._streets[-1].get(pipe, pipe)

    def in_same_street(self, pipe: int) -> list[int]:
        """The pipe, and all the others of its street."""
        return self._pipes_in[self.place_of(pipe)]

    def breaches_of(self, works: Iterable[Work]) -> list[Breach]:
        """Every breach of a plan."""
        on_pipe = by_asset(on_pipes(works))
        return list(self.breaches(on_pipe, on_pipe))

    def breaches(self, on_pipe: WorksByPipe, around: Iterable[int]) -> Iterator[Breach]:
        """The breaches that the works on some pipes, or their absence, have a part in."""
        pipes = sorted(around)
        for place in dict.fromkeys(map(self.place_of, pipes)):
            yield from self._dug_too_soon(on_pipe, self._pipes_in[place])
        seen: set[tuple[int, int, str | None]] = set()
        near = dict.fromkeys(other for pipe in pipes for other in (pipe, *self.touching[pipe]))
        for work in (work for pipe in near for work in on_pipe.get(pipe, ())):
            if (work.asset, work.t, work.item) not in seen and work.action != Action.OMIT:
                reach = self.reach_of(work, on_pipe)
                seen.update((one.asset, one.t, one.item) for one in reach)
                if not all(one.status for one in reach):
                    yield from self._of_reach(reach, on_pipe)

    def reach_of(self, work: Work, on_pipe: WorksByPipe) -> list[Work]:
        """The reach that a work is part of."""
        kind = (work.t, work.action, work.item)
        reach: list[Work] = []
        pipes = [work.asset]
        for pipe in pipes:
            alike = [one for one in on_pipe.get(pipe, ()) if (one.t, one.action, one.item) == kind]
            if alike:
                reach += alike
                pipes += [other for other in self.touching[pipe] if other not in pipes]
        return reach

    def final_size(self, pipe: int, works: Sequence[Work]) -> int:
        """A pipe's size once it has had some works, or that of a wider main beside it."""
        own_mm = self._old_mm[pipe]
        beside_mm = 0.0
        for work in works:
            effect = WORK_KINDS[work.action].effect
            if effect is Effect.PARALLEL_MAIN:
                beside_mm = work.diameter_mm
            elif effect is Effect.NEW_PIPE:
                own_mm = work.diameter_mm
        return self.size_of(max(own_mm, beside_mm))

    def always_allowed(self, pipe: int, t: int) -> float:
        """The size up to which a reach with this pipe in it needs no wide neighbour."""
        rules = self.rules[t]
        if rules.max_step is None or self.is_at_source[pipe]:
            return np.inf
        return self.size_of(max(self._old_mm[pipe], rules.min_diameter))

    def least_length(self, pipe: int, t: int) -> float:
        """That of a reach. New pipes that are shorter all together must still be laid."""
        least = self.rules[t].min_length
        if not self._is_new[pipe]:
            return least
        joined = [pipe]
        for one in joined:
            if sum(self._length[other] for other in joined) >= least:
                return least
            joined += [i for i in self.touching[one] if self._is_new[i] and i not in joined]
        return 0.0

    def _of_reach(self, reach: Sequence[Work], on_pipe: WorksByPipe) -> Iterator[Breach]:
        first = reach[0]
        t = first.t
        rules = self.rules[t]
        pipes = tuple(sorted({work.asset for work in reach}))
        lacking = self.least_length(first.asset, t) - sum(work.length for work in reach)
        if lacking > SAME_LENGTH_WITHIN_M:
            yield Breach(Limit.MIN_LENGTH, t, pipes, lacking)
        if not WORK_KINDS[first.action].lays_pipe:
            return
        if is_too_narrow(first.diameter_mm, rules):
            yield Breach(Limit.MIN_DIAMETER, t, pipes, rules.min_diameter - first.diameter_mm)
        size = self.size_of(first.diameter_mm)
        allowed = max(self.always_allowed(pipe, t) for pipe in pipes)
        if size > allowed:
            joined = {other for pipe in pipes for other in self.touching[pipe]}.difference(pipes)
            widest = max((self.final_size(one, on_pipe.get(one, ())) for one in joined), default=0)
            allowed = max(allowed, widest + (rules.max_step or 0))
        if size > allowed:
            yield Breach(Limit.MAX_STEP, t, pipes, size - allowed)

    def _dug_too_soon(self, on_pipe: WorksByPipe, street: Sequence[int]) -> Iterator[Breach]:
        by_year: dict[int, list[Work]] = {}
        for work in (work for pipe in street for work in on_pipe.get(pipe, ())):
            if work.action != Action.OMIT:
                by_year.setdefault(self.year_dug(work), []).append(work)
        for sooner, later in pairwise(sorted(by_year)):
            planned = sorted({work.asset for work in by_year[later] if not work.status})
            too_soon_by = self.rules[max(later, 0)].dig_again_after - (later - sooner)
            if planned and too_soon_by > 0:
                yield Breach(Limit.DIG_AGAIN, later, tuple(planned), too_soon_by)

    def year_dug(self, work: Work) -> int:
        """A work's t, which is negative for one that a rebase found built."""
        return work.t if work.built_year is None else work.built_year - self._start_year


def _touching(network: Network) -> list[list[int]]:
    ends = list(zip(network.start.tolist(), network.end.tolist(), strict=True))
    at_node: list[list[int]] = [[] for _ in network.node_ids]
    for pipe in np.flatnonzero(network.is_pipe).tolist():
        for node in ends[pipe]:
            at_node[node].append(pipe)
    return [
        sorted({*at_node[start], *at_node[end]} - {link}) for link, (start, end) in enumerate(ends)
    ]
