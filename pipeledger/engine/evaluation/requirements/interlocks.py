"""Links that switch together in the file, such as a pump and its bypass, stay together."""

from collections.abc import Iterator

import numpy as np

from pipeledger.engine.evaluation.margins import MISSED, Margins
from pipeledger.engine.evaluation.requirement import Requirement, YearNetwork
from pipeledger.engine.problem.problem import Problem
from pipeledger.store.terms import Limit


class _Interlocks(Requirement):
    """New levels for one such link go to the others too, so only contrary works can part them."""

    name = "interlocks"

    def applies(self, problem: Problem, t: int) -> bool:
        return bool(problem.fitted.parted)

    def margins(self, year: YearNetwork) -> Iterator[Margins]:
        links = year.problem.fitted.parted
        yield Margins(Limit.INTERLOCK, np.full(len(links), MISSED), links, measured=False)


INTERLOCKS = _Interlocks()
