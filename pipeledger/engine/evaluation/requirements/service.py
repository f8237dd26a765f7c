"""The limits on pressure, velocity, head loss and tank levels, in each snapshot and run."""

from collections.abc import Iterator

from pipeledger.engine.evaluation.margins import Margins
from pipeledger.engine.evaluation.requirement import Requirement, YearNetwork
from pipeledger.engine.evaluation.snapshot import Snapshot


class _Service(Requirement):
    """The limits hold in every case of the study's conditions."""

    name = "service"

    def margins(self, year: YearNetwork) -> Iterator[Margins]:
        for snapshot in year.snapshots:
            if snapshot.shortfall:
                yield from snapshot.margins_by_limit()

    def shortfall(self, year: YearNetwork) -> float:
        return sum(snapshot.shortfall for snapshot in year.snapshots)

    def snapshots(self, year: YearNetwork) -> list[Snapshot]:
        return year.snapshots


SERVICE = _Service()
