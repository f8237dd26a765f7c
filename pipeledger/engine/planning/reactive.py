"""The reactive policy: each year, mend that year's shortfall, with no thought for the next."""

from collections.abc import Iterator
from typing import Any

from pipeledger.engine.optimisation.journal import step_facts
from pipeledger.engine.planning.mending import Mender
from pipeledger.engine.planning.model import Plan, PlanModel, edited
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.runtime.clock import Clock


def reactive_plan(
    model: PlanModel, plan: Plan, clock: Clock
) -> Iterator[tuple[Plan, dict[str, Any] | None]]:
    """From the jobs that every plan must have. Yields the plan after each step with its facts, and after each year."""
    mender, every_case = (
        Mender(model, clock, look_back=False),
        range(len(model.problem.cases(model.last))),
    )
    for t in model.years:
        while True:
            for plan, space, step in mender.mend_year(plan, t):  # noqa: B020
                yield plan, step_facts(space, step) | {"kind": "mend", "energy": 0.0}
            for plan in _trimmed(model, plan, t):  # noqa: B020
                yield plan, {"kind": "trim", "year": model.problem.start_year + t}
            states = model.states(plan, t, every_case) if len(every_case) > len(model.cases) else []
            failing = sorted(
                (i for i, s in enumerate(states) if s.shortfall and i not in model.cases),
                key=lambda i: -states[i].shortfall,
            )
            if not failing or clock.expired:
                break
            model.forget([*model.cases, *failing[:3]])
        yield plan, None


def _trimmed(model: PlanModel, plan: Plan, t: int) -> Iterator[Plan]:
    """Undo or shrink the year's own jobs that its later ones made needless, dearest first."""
    own = [job for job in plan if job.t == t and not model.required[job.decision]]
    for job in sorted(own, key=lambda job: -model.space.price[job.decision, job.option]):
        while True:
            smaller = job._replace(option=model.space.beside_option(job.decision, job.option)[1])
            edits = [edited(plan, [job])] + [edited(plan, [job], [smaller])] * (
                smaller.option > KEPT
            )
            allowed = model.score(plan, t).shortfall * 1.00001
            found = next(
                (
                    p
                    for p in edits
                    if model.admissible(p) and model.score(p, t).shortfall <= allowed
                ),
                None,
            )
            if found is None:
                break
            plan, job = found, smaller
            yield plan
            if job not in plan:
                break
