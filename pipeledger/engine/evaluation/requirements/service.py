"""The limits on pressure, velocity and head loss: in each steady state, and over time."""

from collections.abc import Iterable, Iterator

from pipeledger.engine.evaluation.margins import Margins
from pipeledger.engine.evaluation.requirement import Requirement, YearNetwork
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.problem import Problem


class _SteadyStates(Requirement):
    """The limits hold in every case of the study's conditions."""

    name = "steady states"

    def margins(self, year: YearNetwork) -> Iterator[Margins]:
        for snapshot in year.snapshots:
            if snapshot.shortfall:
                yield from snapshot.margins_by_limit()

    def shortfall(self, year: YearNetwork) -> float:
        return sum(snapshot.shortfall for snapshot in year.snapshots)

    def snapshots(self, year: YearNetwork) -> list[Snapshot]:
        return year.snapshots


class _ExtendedPeriod(Requirement):
    """In the years of `limits.extended_period`, the limits hold all day and no tank drains."""

    name = "extended period"
    steers = False

    def applies(self, problem: Problem, t: int) -> bool:
        return problem.start_year + t in problem.future.spec_at(t).limits.extended_period

    def margins(self, year: YearNetwork) -> Iterable[Margins]:
        return year.extended_run.margins


STEADY_STATES = _SteadyStates()
EXTENDED_PERIOD = _ExtendedPeriod()
