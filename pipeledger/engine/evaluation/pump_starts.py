"""How often each pump starts in a day of a run, against `limits.max_starts`."""

from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.network.controls import DAY
from pipeledger.network.trace import Trace


class StartMargins(NamedTuple):
    """Each pump's starts to `spare` in its busiest 24 hours, and when those hours begin.

    `shortfall` also counts how closely the excess starts follow each other, so that a search sees
    a gain before a whole start is saved.
    """

    spare: Floats
    times: Ints
    shortfall: float

    @classmethod
    def of(cls, trace: Trace, allowed: Floats) -> "StartMargins":
        """Count a run's starts. `allowed` is the most for each pump in any 24 hours."""
        spare = allowed.copy()
        times = np.zeros(len(allowed), dtype=int)
        shortfall = 0.0
        for pump, starts in enumerate(trace.pump_starts):
            if not len(starts):
                continue
            within_a_day = np.searchsorted(starts, starts + DAY) - np.arange(len(starts))
            spare[pump] -= within_a_day.max()
            times[pump] = starts[within_a_day.argmax()]
            if spare[pump] < 0:
                most = int(allowed[pump])
                shortest_span = (starts[most:] - starts[: len(starts) - most]).min()
                shortfall += 1 - spare[pump] - shortest_span / DAY
        return cls(spare, times, float(shortfall))
