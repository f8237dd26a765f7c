"""Margins to a limit, and the failures that they amount to."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.problem.limits import SAFEGUARDS, TOLERANCE
from pipeledger.store.events import Failure
from pipeledger.store.terms import Limit

PLACES_LISTED = 20
MISSED = -1.0  # the margin to a limit that is met or missed, with no amount
_DECIMALS_RECORDED = 5
# A miss has grown only if it has grown by more than the solver's noise.
_NOISE_SHARE = 1e-4
_NOISE = 1e-4

# Failures that bring others about, in the order in which they are told.
_ROOT_CAUSES: tuple[str, ...] = (
    Limit.INTERLOCK,
    Limit.VALVE_CAPACITY,
    Limit.TANK_EMPTY,
    Limit.CUT_OFF,
)

_AIMED_AT_EXACTLY = (
    Limit.MIN_PRESSURE,
    Limit.MAX_PRESSURE,
    Limit.MAX_VELOCITY,
    Limit.MAX_UNIT_HEADLOSS,
    *SAFEGUARDS,
)

_LimitInFamily = tuple[str | None, str]


@dataclass(frozen=True, eq=False)
class Margins:
    """How far some places are inside one limit, in its `unit`. A negative value is a miss.

    `values[i]` belongs to the place `ids[rows[i]]`, or with no `rows` to `ids[i]`. A limit on the
    network as a whole has one value and no `ids`. Of several margins to one limit in one `family`
    of conditions, only the worst is reported. If not `measured`, a miss has no amount. In a run,
    `times` has the second at which each place comes off worst.
    """

    limit: str
    values: Floats
    ids: Sequence[str] = ()
    rows: Ints | None = None
    unit: str = "m"
    condition: str | None = None
    family: str | None = None
    future: str | None = None
    measured: bool = True
    tolerance: float = TOLERANCE
    times: Ints | None = None

    @property
    def shortfall(self) -> float:
        """The misses beyond the tolerance, summed; exactly zero if the limit is met."""
        return float(np.maximum(-self.tolerance - self.values, 0.0).sum())

    def failure(self, year: int) -> Failure | None:
        """The miss, with its worst places first, or None if the limit is met."""
        failing = np.flatnonzero(self.values < -self.tolerance)
        if not len(failing):
            return None
        worst_first = failing[np.argsort(self.values[failing], kind="stable")]
        amount = float(-self.values[worst_first[0]]) if self.measured else 0.0
        return Failure(
            year=year,
            limit=self.limit,
            condition=self.condition,
            places=self._places(worst_first[:PLACES_LISTED]),
            count=len(failing) if self.ids else 0,
            shortfall=round(amount, _DECIMALS_RECORDED),
            unit=self.unit,
            time=None if self.times is None else int(self.times[worst_first[0]]),
            future=self.future,
        )

    def misses_by_place(self) -> dict[str, float]:
        """The amount by which each failing place misses the limit."""
        failing = np.flatnonzero(self.values < -self.tolerance)
        places = self._places(failing) or [""] * len(failing)
        return dict(zip(places, (-self.values[failing]).tolist(), strict=True))

    def _places(self, positions: Ints) -> list[str]:
        if not self.ids:
            return []
        rows = positions if self.rows is None else self.rows[positions]
        return [self.ids[row] for row in rows.tolist()]


def worst_failures(margins: Iterable[Margins], year: int) -> list[Failure]:
    """For each limit and family, the failure that misses most. Root causes come first."""
    worst: dict[_LimitInFamily, Failure] = {}
    for one in margins:
        failure = one.failure(year)
        if failure is None:
            continue
        known = worst.setdefault((one.family, one.limit), failure)
        if (failure.shortfall, failure.count) > (known.shortfall, known.count):
            worst[one.family, one.limit] = failure
    return sorted(worst.values(), key=_order_of_telling)


def _order_of_telling(failure: Failure) -> tuple[int, bool, float]:
    """A safeguard is mostly missed along with the study's own limits, which say more."""
    is_root = failure.limit in _ROOT_CAUSES
    rank = _ROOT_CAUSES.index(failure.limit) if is_root else len(_ROOT_CAUSES)
    return rank, failure.limit in SAFEGUARDS, -failure.shortfall


class Blame(Enum):
    """What counts against a change, in a year that fails without it too."""

    NEW_PLACES = auto()  # only the places that held, and now fail
    ANY_WORSENING = auto()  # also those that failed, and now fail by more


class KnownMisses:
    """What a year misses under one plan, so that another is blamed only for what it adds.

    If the plan uses none of the tolerance, another is allowed none, since methods aim at the limit
    itself and a work may be there for its last millimetre.
    """

    def __init__(self, margins: Iterable[Margins], uses_tolerance: bool = True) -> None:
        self._uses_tolerance = uses_tolerance
        self._by_place: dict[_LimitInFamily, dict[str, float]] = {}
        self._in_order_of_ids: dict[_LimitInFamily, tuple[Sequence[str], Floats]] = {}
        for one in margins:
            known = self._by_place.setdefault((one.family, one.limit), {})
            for place, miss in one.misses_by_place().items():
                known[place] = max(miss, known.get(place, 0.0))

    def __bool__(self) -> bool:
        return any(self._by_place.values())

    def added_failures(self, margins: Iterable[Margins], year: int, blame: Blame) -> list[Failure]:
        """The failures that another plan adds to the same year."""
        added = []
        for one in margins:
            before = self._misses_at(one)
            counts = before == 0
            if blame is Blame.ANY_WORSENING:
                counts |= -one.values > before * (1 + _NOISE_SHARE) + _NOISE
            is_exact = not self._uses_tolerance and one.limit in _AIMED_AT_EXACTLY
            tolerance = 10.0**-_DECIMALS_RECORDED if is_exact else one.tolerance
            added.append(
                replace(one, values=np.where(counts, one.values, 0.0), tolerance=tolerance)
            )
        return worst_failures(added, year)

    def _misses_at(self, margins: Margins) -> Floats:
        key = (margins.family, margins.limit)
        known = self._by_place.get(key)
        if not known:
            return np.zeros(len(margins.values))
        # Thousands of cases can share one list of IDs, which is then looked up only once.
        if key not in self._in_order_of_ids or self._in_order_of_ids[key][0] is not margins.ids:
            misses = np.array([known.get(place, 0.0) for place in margins.ids or [""]])
            self._in_order_of_ids[key] = (margins.ids, misses)
        _, misses = self._in_order_of_ids[key]
        return misses if margins.rows is None else misses[margins.rows]
