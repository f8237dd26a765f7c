"""A year's network run through an ordinary day, or through the file's whole run if longer."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.margins import MISSED, Margins
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.network.extended import extended_period
from pipeledger.network.model import DAY
from pipeledger.scenarios.quantities import clock
from pipeledger.store.terms import Limit

_SECONDS_PER_MINUTE = 60


class TightestMoment(NamedTuple):
    """Where and when, in seconds, a run comes nearest to its least pressure, or furthest under."""

    margin: float
    pressure: float
    node: int
    time: int


@dataclass(frozen=True)
class ExtendedRun:
    """`margins` has each place's least margin over the run. `duration` is in seconds."""

    duration: int
    margins: list[Margins]
    tightest: TightestMoment | None


def extended_run(hydraulics: Hydraulics, first: Snapshot) -> ExtendedRun:
    """Run the network of a snapshot under the usual limits. A tank that drains fails the run."""
    problem = hydraulics.problem
    network = problem.network
    duration = max(network.duration, DAY)
    case = problem.ordinary_case
    loading = problem.loading(first.t, case)
    ordinary = replace(first, limits=problem.limits(first.t, case))
    solver = hydraulics.solver_at(first.t, first.source_head)

    least: dict[str, Margins] = {}
    tightest: TightestMoment | None = None
    held_water = np.zeros(len(network.tanks), dtype=bool)
    drained_at: dict[str, int] = {}
    for period in extended_period(solver, first.pipework, loading, duration):
        snapshot = replace(
            ordinary,
            case=replace(case, name=_moment(period.time)),
            loading=replace(loading, time=period.time),
            solution=period.solution,
        )
        for margins in snapshot.margins_by_limit():
            least[margins.limit] = _lesser(least.get(margins.limit), margins)
        if snapshot.least_margin < (tightest.margin if tightest else np.inf):
            node = int(snapshot.limits.low_nodes[snapshot.low_margins.argmin()])
            pressure = float(snapshot.pressure[node])
            tightest = TightestMoment(snapshot.least_margin, pressure, node, period.time)
        for tank in network.tanks[held_water & period.tank_empty]:
            drained_at.setdefault(network.node_ids[tank], period.time)
        held_water |= ~period.tank_empty

    if drained_at:
        least[Limit.TANK_EMPTY] = Margins(
            Limit.TANK_EMPTY,
            np.full(len(drained_at), MISSED),
            ids=list(drained_at),
            condition=_moment(min(drained_at.values())),
            family=case.family,
            measured=False,
        )
    return ExtendedRun(duration, list(least.values()), tightest)


def _lesser(so_far: Margins | None, now: Margins) -> Margins:
    """Each place's lesser margin, named after the moment with the least of all."""
    if so_far is None:
        return now
    is_worse = now.values.min(initial=np.inf) < so_far.values.min(initial=np.inf)
    return replace(now if is_worse else so_far, values=np.minimum(so_far.values, now.values))


def _moment(time: int) -> str:
    return f"{clock(time - time % _SECONDS_PER_MINUTE)} of an extended-period run"
