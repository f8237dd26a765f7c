"""Every work keeps to the study's rules of practice."""

from collections.abc import Iterator, Sequence

import numpy as np

from pipeledger.engine.evaluation.margins import Margins
from pipeledger.engine.evaluation.requirement import Requirement, YearNetwork
from pipeledger.engine.problem.practice import Breach
from pipeledger.engine.problem.problem import Problem
from pipeledger.store.terms import Limit

_UNITS = {
    Limit.MIN_LENGTH: "m",
    Limit.MIN_DIAMETER: "mm",
    Limit.MAX_STEP: "sizes",
    Limit.DIG_AGAIN: "years",
}


class _Practice(Requirement):
    """A breach fails the year of its works. It takes the whole plan to tell, so it cannot steer."""

    name = "practice"
    steers = False

    def applies(self, problem: Problem, t: int) -> bool:
        return problem.future.spec_at(t).practice.has_rules

    def margins(self, year: YearNetwork) -> Iterator[Margins]:
        practice = year.problem.practice
        breaches = practice.breaches_of(year.timeline.works) if year.timeline else []
        return margins_of([breach for breach in breaches if breach.t == year.t], year.problem)


def margins_of(breaches: Sequence[Breach], problem: Problem) -> Iterator[Margins]:
    """For each rule that is broken, the pipes of its breaches."""
    for limit, unit in _UNITS.items():
        excess = {pipe: one.excess for one in breaches if one.limit == limit for pipe in one.pipes}
        if excess:
            values = -np.array(list(excess.values()), dtype=float)
            yield Margins(limit, values, problem.network.link_ids, np.array(list(excess)), unit)


PRACTICE = _Practice()
