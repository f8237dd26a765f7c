"""Leaves a new pipe out: one that the planner forbids, or any if the study has a layout."""

from pipeledger.arrays import Bools
from pipeledger.engine.problem.assets import Role
from pipeledger.engine.problem.work_kinds import Effect, PipeProblem, Quote, WorkKind
from pipeledger.scenarios.catalog import Item
from pipeledger.store.terms import Action


class _Omit(WorkKind):
    name = Action.OMIT.value
    verb = "omitted"
    effect = Effect.NO_PIPE
    role = Role.NEW

    def quote(self, problem: PipeProblem, item: Item | None, bore_mm: float) -> Quote:
        return Quote(item=None, price_per_m=0.0, diameter_mm=0.0, roughness=0.0)

    def is_offered(self, problem: PipeProblem) -> bool:
        return problem.spec.layout is not None or bool(self.sites(problem, None).any())

    def sites(self, problem: PipeProblem, item: Item | None) -> Bools:
        if problem.spec.layout is not None:
            return problem.assets.is_new
        return problem.assets.is_new & problem.forbidden


OMIT = _Omit()
