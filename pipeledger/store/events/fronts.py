"""The event of a front of cost against resilience."""

from pipeledger.store.events.parts import Event, Fact, WorkRecord


class FrontPoint(Fact):
    """A design that holds in every year. `cost` is its whole present value.

    Its works are those of the point before, less the `dropped` and with the `added`. Both are
    positions in the front's `works`.
    """

    point: int
    cost: float
    capital: float
    resilience: float
    work_count: int
    knee: bool
    dropped: list[int]
    added: list[int]


class FrontTraced(Event):
    """The `points` in order of cost, from 1, and every work that any of them has."""

    points: list[FrontPoint]
    works: list[WorkRecord]

    def works_at(self, point: int) -> list[WorkRecord]:
        """Each is priced as if it were alone in its street."""
        positions: set[int] = set()
        for earlier in self.points[:point]:
            positions = positions.difference(earlier.dropped).union(earlier.added)
        return [self.works[position] for position in sorted(positions)]
