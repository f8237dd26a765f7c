"""No source gives more than `limits.max_supply`, at any time of any case."""

from collections.abc import Iterator

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.evaluation.margins import Margins
from pipeledger.engine.evaluation.requirement import Requirement, YearNetwork
from pipeledger.engine.evaluation.service_measures import WHOLE_SERVICE
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.engine.problem.problem import Problem
from pipeledger.store.terms import Limit

# A flow control valve that is set to the limit passes this much more, in L/s.
_WITHIN_LPS = 0.02


def source_limits(problem: Problem, t: int) -> tuple[Ints, Floats]:
    """The reservoirs that have a limit in year t, and those limits in L/s."""
    limits = problem.future.spec_at(t).limits.max_supply
    nodes = [problem.network.node_number[name] for name in limits]
    return np.array(nodes, dtype=int), np.array(list(limits.values()))


def _margins_in(problem: Problem, state: Snapshot) -> Margins:
    network = state.network
    case = state.case
    sources, limits = source_limits(problem.in_future(case.future), state.t)
    times = None
    if isinstance(state, ExtendedPeriodResult):
        drawn = -state.trace.inflow(sources)
        drawn[state.trace.unbalanced] = 0.0
        most, times = drawn.max(axis=0), state.trace.times[drawn.argmax(axis=0)]
    else:
        most = -network.incidence(sources, np.arange(len(network.link_ids))) @ state.solution.flow
    return Margins(
        Limit.MAX_SUPPLY,
        limits - LITRES_PER_M3 * most,
        network.node_ids,
        sources,
        unit="L/s",
        condition=case.name,
        family=case.family,
        future=case.future,
        tolerance=_WITHIN_LPS,
        times=times,
    )


class _SourceLimits(Requirement):
    name = "source limits"

    def applies(self, problem: Problem, t: int) -> bool:
        futures = (problem, *problem.others.values())
        return any(one.future.spec_at(t).limits.max_supply for one in futures)

    def margins(self, year: YearNetwork) -> Iterator[Margins]:
        return (_margins_in(year.problem, state) for state in year.snapshots if state.is_solved)

    def shortfall(self, year: YearNetwork) -> float:
        """Service that rests on water which a source does not have is worth nothing."""
        excess = super().shortfall(year)
        return (
            WHOLE_SERVICE * (1 + excess)
            if excess and year.problem.objective.counts_service
            else excess
        )

    def suspects(self, year: YearNetwork) -> Ints:
        """No pipe: it takes a pump, a valve, a timetable, or fewer leaks."""
        return np.zeros(0, dtype=int)


SOURCE_LIMITS = _SourceLimits()
