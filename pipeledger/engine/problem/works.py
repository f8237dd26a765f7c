"""A work: one action on one pipe in one year."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from pipeledger.network.model import Network
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action

WHOLE_WITHIN_M = 0.02


class Work(NamedTuple):
    """`t` counts years from the start, and `cost` is as paid then. It needs no catalog to be understood."""

    t: int
    pipe: int
    action: str
    item: str | None
    length: float
    cost: float
    diameter_mm: float
    roughness: float
    material: str | None = None
    rating: float = math.inf

    def record(self, network: Network, start_year: int) -> WorkRecord:
        laid = self.action != Action.OMIT
        return WorkRecord(
            year=start_year + self.t,
            pipe=network.link_ids[self.pipe],
            action=self.action,
            item=self.item,
            length_m=self.length,
            cost=self.cost,
            diameter_mm=self.diameter_mm if laid else None,
            roughness=self.roughness if laid else None,
            material=self.material,
            pressure_class=self.rating if math.isfinite(self.rating) else None,
        )

    @classmethod
    def of(cls, record: WorkRecord, network: Network, start_year: int) -> "Work":
        return cls(
            record.year - start_year,
            network.link_number[record.pipe],
            record.action,
            record.item,
            record.length_m,
            record.cost,
            record.diameter_mm or 0.0,
            record.roughness or 0.0,
            record.material,
            record.pressure_class or math.inf,
        )


def by_pipe(works: Iterable[Work]) -> dict[int, tuple[Work, ...]]:
    """Each pipe's works by year; within a year they keep their order."""
    grouped: dict[int, tuple[Work, ...]] = {}
    for work in sorted(works, key=lambda work: work.t):
        grouped[work.pipe] = (*grouped.get(work.pipe, ()), work)
    return grouped
