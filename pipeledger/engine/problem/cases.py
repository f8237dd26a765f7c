"""A case: one steady state, or one run over time, in which the limits must hold."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools
from pipeledger.network.model import Network
from pipeledger.network.operation import own_duration
from pipeledger.scenarios.service_keys import Condition

PEAK_HOUR = "peak hour"
QUIETEST_HOUR = "quietest hour"
OWN_RUN = "ordinary run"
LITRES_PER_M3 = 1000
# The share of demand that stands for none, since EPANET converges poorly with no flow at all.
TRICKLE = 1e-4
_RUN_LENGTHS_KEPT = 8


@dataclass(frozen=True, eq=False)
class Case:
    """One steady state, or one run of so many `seconds`. `family` names its condition.

    `time` is in seconds into the file's run. An incident starts from the levels and statuses that
    the run `during` has then. If it has several `starts`, it comes at the worst of them. If it
    `is_screened`, only the likeliest are tried.

    `extra` is demand in m³/s by node. `closed` lists the links that are out of service, and
    `isolated` those of them that a parallel main does not bypass. A `static` case checks the
    pressure with no demand. If it `holds_sources`, tanks that nothing fills keep their levels.

    A case of `[fire]` is its `background` case with a fire at the node `hydrant`.

    A case that another `future` adds to a problem stands for the `original` of that future.
    """

    name: str
    family: str
    condition: Condition
    time: int
    extra: dict[int, float] = field(default_factory=dict)
    closed: tuple[int, ...] = ()
    node_min_pressure: dict[int, float] = field(default_factory=dict)
    static: bool = False
    isolated: tuple[int, ...] = ()
    seconds: int | None = None
    during: "Case | None" = None
    starts: tuple[int, ...] = ()
    is_screened: bool = False
    holds_sources: bool = False
    running: tuple[int, ...] = ()  # the pumps that their generators keep going
    hydrant: int | None = None
    background: "Case | None" = None
    future: str | None = None
    original: "Case | None" = None

    @property
    def is_run(self) -> bool:
        """An incident is a run even if it lasts for no time, since it depends on one."""
        return self.seconds is not None

    @property
    def is_ordinary(self) -> bool:
        """Whether nothing is on fire or out of service."""
        return not (self.during or self.extra or self.closed or self.static)

    @property
    def fire_flow(self) -> float:
        """What is drawn for the fire at its `hydrant`, in m³/s."""
        assert self.hydrant is not None and self.background, "it is a case of [fire]"
        return self.extra[self.hydrant] - self.background.extra.get(self.hydrant, 0.0)

    @property
    def counts_starts(self) -> bool:
        """Whether `limits.max_starts` holds in it. An incident is no day's operation."""
        return self.is_run and self.during is None

    @property
    def sets_levels(self) -> bool:
        """Whether its tanks start at other levels than the file's."""
        return bool(self.static or self.during or self.condition.tanks_start_at is not None)

    @property
    def demand_factor(self) -> float:
        """The case's factor on demand, times that of any run which it interrupts."""
        return self.condition.demand_factor * (self.during.demand_factor if self.during else 1.0)

    @property
    def latest_end(self) -> int:
        """The time, in seconds, by which it is over, whenever it starts."""
        latest_start = self.during.latest_end if self.during else self.time
        return latest_start + (self.seconds or 0)


def peak_hour(network: Network) -> Case:
    """The snapshot of highest total demand, under the usual limits."""
    return Case(PEAK_HOUR, PEAK_HOUR, Condition(), network.peak_time)


def quietest_hour(network: Network) -> Case | None:
    """The snapshot of least total demand in which any is drawn, unless demand is constant."""
    times = network.pattern_times(network.whole_cycle)
    totals = network.total_demands_at(times)
    drawn = np.where(totals > 0, totals, np.inf)
    if np.isclose(drawn.min(), totals.max()) or totals.max() <= 0:
        return None
    return Case(QUIETEST_HOUR, QUIETEST_HOUR, Condition(), int(times[drawn.argmin()]))


def own_run(network: Network, name: str = OWN_RUN) -> Case:
    """The network run as its file has it, under the usual limits."""
    return Case(name, name, Condition(), time=0, seconds=own_duration(network), holds_sources=True)


class Drawing(NamedTuple):
    """The nodes that have a demand at some time of a case, and those that have one throughout."""

    ever: Bools
    always: Bools


def drawing_nodes(network: Network, case: Case) -> Drawing:
    """The nodes that draw water, by the file's own demands."""
    if case.is_run:
        return _drawing_until(network, case.latest_end)
    drawing = network.demand_at(case.time) > 0
    return Drawing(drawing, drawing)


@lru_cache(_RUN_LENGTHS_KEPT)
def _drawing_until(network: Network, end: int) -> Drawing:
    times = np.append(network.pattern_times(end), end)
    draws = network.draws_at(times, np.arange(len(network.node_ids)))
    return Drawing(np.logical_or.reduce(draws), np.logical_and.reduce(draws))
