"""Where a network leaks: the study's known leaks, those spread over its pipes, and the file's own.

Each leak is shared between its pipe's end nodes, so a solve takes no longer for having many.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.network.state import AT_ENDS, OF_FILE, LeakLaw
from pipeledger.scenarios.leak_table import LeakTable


class KnownLeaks(NamedTuple):
    """By leak of the `table`: its pipe, and its coefficients at that pipe's ends, in m³/s."""

    table: LeakTable
    pipe: Ints
    at_ends: Floats


@dataclass(frozen=True, eq=False)
class Leaks:
    """Those of one era in the first year. Arrays have a row for each link of the file.

    `spread` has the coefficients, at both ends, of the losses that no known leak explains.
    """

    law: LeakLaw
    known: KnownLeaks | None
    spread: Floats
    per_km: Mapping[str, float] = field(default_factory=dict)  # that gives it; see the study key

    def by_link(self, link_count: int, repaired: Iterable[str] = ()) -> Floats:
        """The `leaks` of a pipework of so many links, which equipment may have added to."""
        leaks = np.zeros((link_count, OF_FILE + 1))
        leaks[:, OF_FILE] = 1.0
        leaks[: len(self.spread), AT_ENDS] = self.spread
        if known := self.known:
            number = known.table.number
            is_left = np.ones(len(known.pipe))
            is_left[[number[name] for name in repaired if name in number]] = 0.0
            for end, coefficients in enumerate(known.at_ends.T):
                leaks[:, end] += np.bincount(known.pipe, coefficients * is_left, link_count)
        return leaks
