"""A work: one action on one asset in one year."""

import math
from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple

from pipeledger.network.model import Network
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action

# Tables give lengths to the centimetre, so works that leave no more than this cover a whole pipe.
WHOLE_WITHIN_M = 0.02


class Work(NamedTuple):
    """What is built, priced and sized, so that it needs no catalog to be understood.

    `t` counts years from the start, and `cost` is as paid then. `asset` is the position of a link
    in the network, `action` names a `WorkKind`, and `rating` is the pressure class in metres.
    """

    t: int
    asset: int
    action: str
    item: str | None
    length: float
    cost: float
    diameter_mm: float
    roughness: float
    material: str | None = None
    rating: float = math.inf

    def record(self, network: Network, start_year: int) -> WorkRecord:
        """The work as events hold it, with the user's ID and a calendar year."""
        laid = self.action != Action.OMIT
        return WorkRecord(
            year=start_year + self.t,
            pipe=network.link_ids[self.asset],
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
        """The inverse of `record`."""
        return cls(
            t=record.year - start_year,
            asset=network.link_number[record.pipe],
            action=record.action,
            item=record.item,
            length=record.length_m,
            cost=record.cost,
            diameter_mm=record.diameter_mm or 0.0,
            roughness=record.roughness or 0.0,
            material=record.material,
            rating=record.pressure_class or math.inf,
        )


def by_asset(works: Iterable[Work]) -> dict[int, tuple[Work, ...]]:
    """Each asset's works by year; within a year they keep their order."""
    grouped: dict[int, tuple[Work, ...]] = {}
    for work in sorted(works, key=attrgetter("t")):
        grouped[work.asset] = (*grouped.get(work.asset, ()), work)
    return grouped


def length_laid(works: Iterable[Work]) -> float:
    """The metres that crews must work on. An omitted pipe has a length, but takes none of them."""
    return sum(work.length for work in works if work.action != Action.OMIT)
