"""When to stop, and how far along the work is."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple


class Progress(NamedTuple):
    """Yielded between events, for progress bars and timed commits. It is never recorded."""

    stage: str
    done: float = 0.0
    total: float | None = None


@dataclass
class Clock:
    """A deadline and a way to cancel. Methods look at it between steps, and keep their best so far."""

    deadline: float = math.inf
    cancelled: Callable[[], bool] = lambda: False
    reasons: list[str] = field(default_factory=list)
    allowed: float = 0.0

    @classmethod
    def of(cls, seconds: float | None, cancelled: Callable[[], bool] = lambda: False) -> "Clock":
        return cls(
            math.inf if seconds is None else time.monotonic() + seconds,
            cancelled,
            [],
            seconds or 0.0,
        )

    @property
    def remaining(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    @property
    def expired(self) -> bool:
        reason = "cancelled" if self.cancelled() else "time limit" if not self.remaining else None
        if reason and reason not in self.reasons:
            self.reasons.append(reason)
        return reason is not None

    def sooner(self, seconds: float) -> "Clock":
        """A clock that leaves some time for what must follow."""
        return Clock(self.deadline - seconds, self.cancelled, self.reasons, self.allowed)

    def share(self, fraction: float) -> "Clock":
        return self if math.isinf(self.deadline) else self.sooner((1 - fraction) * self.remaining)
