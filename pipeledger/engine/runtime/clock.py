"""When to stop, and how far along the work is."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pipeledger.store.terms import StopReason


class Progress(NamedTuple):
    """Yielded between events, for progress bars and timed commits. It is never recorded."""

    stage: str
    done: float = 0.0
    total: float | None = None


def _never() -> bool:
    return False


@dataclass
class Cutoff:
    """The `moment` at which a run must stop searching, if it is to conclude in time.

    All the run's clocks share it, and it moves as the run learns how long concluding will take.
    """

    moment: float = math.inf


@dataclass(frozen=True)
class _StageCutoff:
    """A stage's own cutoff, which moves with the run's: `scale` times that, plus `offset`."""

    whole: "Cutoff | _StageCutoff"
    scale: float
    offset: float

    @property
    def moment(self) -> float:
        return self.scale * self.whole.moment + self.offset


@dataclass
class Clock:
    """A deadline and a way to cancel. A search looks at it between steps, and keeps its best.

    `deadline` is a reading of `time.monotonic`, and `allowed` the whole time limit in seconds, or
    0 if there is none. The clock remembers why it has stopped anything, and shares that memory
    with the clocks that are made from it.
    """

    deadline: float = math.inf
    cancelled: Callable[[], bool] = _never
    reasons: set[StopReason] = field(default_factory=set)
    allowed: float = 0.0
    cutoff: Cutoff | _StageCutoff = field(default_factory=Cutoff)

    @classmethod
    def of(cls, seconds: float | None, cancelled: Callable[[], bool] = _never) -> "Clock":
        """A clock that runs out so many seconds from now, or never."""
        return TimeLimit.of(seconds, cancelled).clock()

    @property
    def end(self) -> float:
        """The deadline or the cutoff, whichever is sooner."""
        return min(self.deadline, self.cutoff.moment)

    @property
    def remaining(self) -> float:
        """Seconds until the end, and 0 after it."""
        return max(self.end - time.monotonic(), 0.0)

    @property
    def expired(self) -> bool:
        """Whether the work should stop now."""
        if self.cancelled():
            self.reasons.add(StopReason.CANCELLED)
            return True
        if not self.remaining:
            self.reasons.add(StopReason.TIME_LIMIT)
            return True
        return False

    @property
    def stop_reason(self) -> StopReason | None:
        """Why some work was cut short, if any was. A cancel outranks the time limit."""
        if StopReason.CANCELLED in self.reasons:
            return StopReason.CANCELLED
        return StopReason.TIME_LIMIT if self.reasons else None

    def sooner(self, seconds: float) -> "Clock":
        """A clock that leaves some time for what must follow."""
        return self._scaled(1.0, -seconds)

    def sparing(self, share: float) -> "Clock":
        """A clock that leaves so much of the whole time limit."""
        return self.sooner(share * self.allowed) if self.allowed else self

    def with_overtime(self, share: float, least_seconds: float = 0.0) -> "Clock":
        """A clock for what must be done anyway, which ends a share of the time limit later."""
        overtime = max(share * self.allowed, least_seconds) if self.allowed else 0.0
        return replace(self, deadline=self.end + overtime, cutoff=Cutoff())

    def share(self, fraction: float) -> "Clock":
        """A clock that runs out after a fraction of the time that is left, as the cutoff moves."""
        if math.isinf(self.end) or fraction == 1:
            return self
        now = min(time.monotonic(), self.end)
        if not fraction:
            return replace(self, deadline=now)
        return self._scaled(fraction, (1 - fraction) * now)

    def _scaled(self, scale: float, offset: float) -> "Clock":
        cutoff = _StageCutoff(self.cutoff, scale, offset)
        return replace(self, deadline=scale * self.deadline + offset, cutoff=cutoff)


@dataclass(frozen=True)
class TimeLimit:
    """The time that a run is given. Whoever works against it takes a `clock` of their own.

    Work that has a fallback need not be done at all costs, and so `may_overrun` by nothing.
    """

    deadline: float = math.inf
    seconds: float | None = None
    cancelled: Callable[[], bool] = _never
    cutoff: Cutoff | _StageCutoff = field(default_factory=Cutoff)
    may_overrun: bool = True

    @classmethod
    def of(
        cls, seconds: float | None, cancelled: Callable[[], bool] = _never, spent: float = 0.0
    ) -> "TimeLimit":
        """A limit of so many seconds, of which some may be `spent` by now; or no limit."""
        deadline = math.inf if seconds is None else time.monotonic() + seconds - spent
        return cls(deadline, seconds, cancelled)

    def clock(self) -> Clock:
        """A new clock, which has stopped nothing yet."""
        allowed = (self.seconds or 0.0) if self.may_overrun else 0.0
        return Clock(self.deadline, self.cancelled, allowed=allowed, cutoff=self.cutoff)
