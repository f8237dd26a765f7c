"""When to stop, and how far along the work is."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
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

    @classmethod
    def of(cls, seconds: float | None, cancelled: Callable[[], bool] = _never) -> "Clock":
        """A clock that runs out so many seconds from now, or never."""
        return TimeLimit.of(seconds, cancelled).clock()

    @property
    def remaining(self) -> float:
        """Seconds until the deadline, and 0 after it."""
        return max(self.deadline - time.monotonic(), 0.0)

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
        return Clock(self.deadline - seconds, self.cancelled, self.reasons, self.allowed)

    def share(self, fraction: float) -> "Clock":
        """A clock that runs out after a fraction of the time that is left."""
        if math.isinf(self.deadline):
            return self
        return self.sooner((1 - fraction) * self.remaining)


@dataclass(frozen=True)
class TimeLimit:
    """The time that a run is given. Whoever works against it takes a `clock` of their own."""

    deadline: float = math.inf
    seconds: float | None = None
    cancelled: Callable[[], bool] = _never

    @classmethod
    def of(cls, seconds: float | None, cancelled: Callable[[], bool] = _never) -> "TimeLimit":
        """So many seconds from now, or no limit."""
        deadline = math.inf if seconds is None else time.monotonic() + seconds
        return cls(deadline, seconds, cancelled)

    def clock(self) -> Clock:
        """A new clock, which has stopped nothing yet."""
        return Clock(self.deadline, self.cancelled, allowed=self.seconds or 0.0)
