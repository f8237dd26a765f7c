"""The best years for a given set of jobs, found as the best order in which to build them.

In a given order, each job is due in the first year that the jobs before it cannot carry. Moving one job in
the order therefore retimes all the others at once, which single moves in time cannot do for jobs that only
help together, such as the pipes of one new route.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from pipeledger.engine.planning.model import DatedOption, Plan, PlanModel, edited
from pipeledger.engine.planning.timing import within_means
from pipeledger.engine.runtime.clock import Clock

_TEMPERATURE = 0.003


def retimed(
    model: PlanModel,
    plan: Plan,
    jobs: Sequence[DatedOption],
    effort: float,
    rng: np.random.Generator,
    clock: Clock,
) -> Plan:
    """Anneal the order of some of a plan's jobs. The result assumes that years only get harder, so check it."""
    counts = Counter(job.decision for job in plan)
    order = [
        job
        for job in jobs
        if counts[job.decision] == 1
        and not model.dated[job.decision]
        and model.works_cost([job]) > 0
    ]
    if len(order) < 3:
        return plan
    order = sorted((order[i] for i in rng.permutation(len(order))), key=lambda job: job.t)
    schedule, limit = _Schedule(model, edited(plan, order)), model.effort + effort
    best = schedule.plan_for(order)
    cost = least = schedule.cost(best)
    scale, tries = _TEMPERATURE * model.works_cost(sorted(order)), 0
    while model.effort + tries / 8 < limit and tries < 15 * len(order) ** 2 and not clock.expired:
        tries += 1
        at, length = int(rng.integers(len(order))), int(rng.choice([1, 1, 1, 2, 3]))
        rest, moved = order[:at] + order[at + length :], order[at : at + length]
        to = int(np.clip(at + rng.choice([-1, 1]) * rng.geometric(0.3), 0, len(rest)))
        trying = [*rest[:to], *moved, *rest[to:]]
        tried = schedule.plan_for(trying)
        heat = scale * max(limit - model.effort - tries / 8, 0.0) / effort
        if (value := schedule.cost(tried)) <= cost + heat * rng.exponential():
            order, cost = trying, value
            best, least = (tried, value) if value < least else (best, least)
    return best[0]


class _Schedule:
    def __init__(self, model: PlanModel, others: Plan) -> None:
        self.model, self.others = model, others
        self._due: dict[frozenset[DatedOption], int] = {}

    def plan_for(self, order: list[DatedOption]) -> tuple[Plan, bool]:
        """The plan, and whether every job fits the means by the year that it is due."""
        model, placed, t = self.model, [], self.model.years[0]
        for i, job in enumerate(order):
            t = max(
                t,
                self._first_failing(frozenset(order[:i]), t),
                int(model.space.built_in[job.decision]),
            )
            if t <= model.last or model.required[job.decision]:
                placed.append(job._replace(t=min(t, model.last)))
        due = edited(self.others, add=placed)
        fitted = within_means(model, due)
        latest = {job.decision: job.t for job in due}
        return fitted, len(fitted) == len(due) and all(
            job.t <= latest[job.decision] for job in fitted
        )

    def cost(self, planned: tuple[Plan, bool]) -> float:
        return self.model.works_cost(planned[0]) if planned[1] else np.inf

    def _first_failing(self, built: frozenset[DatedOption], guess: int) -> int:
        if built not in self._due:
            model, t = self.model, min(guess, self.model.last)

            def fails(t: int) -> bool:
                return bool(
                    model.score(
                        edited(self.others, add=(job._replace(t=min(job.t, t)) for job in built)), t
                    ).shortfall
                )

            if fails(t):
                while t > model.years[0] and fails(t - 1):
                    t -= 1
            else:
                t = next(
                    (later for later in range(t + 1, model.last + 1) if fails(later)),
                    model.last + 1,
                )
            self._due[built] = t
        return self._due[built]
