"""A work: one action on one asset in one year."""

import hashlib
import math
from collections.abc import Iterable
from operator import attrgetter
from typing import Any, NamedTuple

from pipeledger.network.model import Network
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action, WorkStatus

# Tables give lengths to the centimetre, so works that leave no more than this cover a whole pipe.
WHOLE_WITHIN_M = 0.02


# Equipment is numbered from here on, so that it is never taken for a link.
_FIRST_EQUIPMENT = 2**40


class EquipmentSpec(NamedTuple):
    """The `kind` of thing that a work puts in, and its `site`. A `curve` is of L/s and m."""

    site: str
    kind: str
    setting: str | None = None
    volume_m3: float = 0.0
    curve: tuple[tuple[float, float], ...] = ()
    efficiency: float = 0.0
    power_kw: float = 0.0


def equipment_asset(action: str, site: str) -> int:
    """A number of its own for each action at each site, the same in every process."""
    digest = hashlib.blake2b(f"{action} {site}".encode(), digest_size=7).digest()
    return _FIRST_EQUIPMENT + int.from_bytes(digest)


class Work(NamedTuple):
    """What is built, priced and sized, so that it needs no catalog to be understood.

    `t` counts years from the start, and `cost` is its list price; a `Bill` says what is paid.
    `asset` is the position of a link in the network, `action` names a `WorkKind`, and `rating` is
    the pressure class in metres.

    One with `equipment` has an action of `EQUIPMENT_KINDS`, and its `equipment_asset`. A work
    that is more than planned has a `WorkStatus`, and a past one the calendar year `built_year`.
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
    equipment: EquipmentSpec | None = None
    status: str | None = None
    built_year: int | None = None

    def name(self, network: Network) -> str:
        """The user's ID of its asset."""
        return self.equipment.site if self.equipment else network.link_ids[self.asset]

    def record(self, network: Network, start_year: int) -> WorkRecord:
        """The work as events hold it, with the user's ID and a calendar year."""
        laid = self.action != Action.OMIT
        of_equipment: dict[str, Any] = {}
        if self.equipment:
            _, *sizes = self.equipment._asdict().items()
            of_equipment = {name: size or None for name, size in sizes}
        return WorkRecord(
            year=start_year + self.t,
            asset=self.name(network),
            pipe=None if self.equipment else self.name(network),
            action=self.action,
            item=self.item,
            length_m=self.length,
            cost=self.cost,
            diameter_mm=(self.diameter_mm or None) if laid else None,
            roughness=(self.roughness or None) if laid else None,
            material=self.material,
            pressure_class=self.rating if math.isfinite(self.rating) else None,
            status=self.status,
            built_year=self.built_year,
            **of_equipment,
        )

    @classmethod
    def of(cls, record: WorkRecord, network: Network, start_year: int) -> "Work":
        """The inverse of `record`."""
        equipment = None
        if record.pipe is None:
            asset = equipment_asset(record.action, record.asset)
            sizes = {name: getattr(record, name) for name in EquipmentSpec._fields[1:]}
            equipment = EquipmentSpec(
                record.asset, **{name: size for name, size in sizes.items() if size}
            )
        else:
            asset = network.link_number[record.pipe]
        return cls(
            t=record.year - start_year,
            asset=asset,
            equipment=equipment,
            action=record.action,
            item=record.item,
            length=record.length_m,
            cost=record.cost if record.list_price is None else record.list_price,
            diameter_mm=record.diameter_mm or 0.0,
            roughness=record.roughness or 0.0,
            material=record.material,
            rating=record.pressure_class or math.inf,
            status=record.status,
            built_year=record.built_year,
        )


def equipment_of(work: Work) -> EquipmentSpec:
    """The equipment of a work that is known to have some."""
    assert work.equipment is not None, "it is no pipe's work"
    return work.equipment


def by_asset(works: Iterable[Work]) -> dict[int, tuple[Work, ...]]:
    """Each asset's works by year; within a year they keep their order."""
    grouped: dict[int, tuple[Work, ...]] = {}
    for work in sorted(works, key=attrgetter("t")):
        grouped[work.asset] = (*grouped.get(work.asset, ()), work)
    return grouped


def on_pipes(works: Iterable[Work]) -> list[Work]:
    """The works that are not equipment."""
    return [work for work in works if work.equipment is None]


def equipment_by(works: Iterable[Work], t: float = math.inf) -> tuple[Work, ...]:
    """The equipment that is in service in year t, in the order in which it is fitted."""
    built = (work for work in works if work.equipment and work.t <= t)
    return tuple(sorted(built, key=attrgetter("t", "asset")))


def length_laid(works: Iterable[Work]) -> float:
    """The metres that crews must work on. An omitted pipe has a length, but takes none of them."""
    dug = (work for work in works if work.action != Action.OMIT and work.status != WorkStatus.PAST)
    return sum(work.length for work in dug)
