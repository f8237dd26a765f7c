"""Lays a pipe that the study marks as new."""

from pipeledger.engine.problem.assets import Role
from pipeledger.engine.problem.work_kinds import CatalogPipe, Effect, PipeProblem
from pipeledger.engine.problem.works import Work
from pipeledger.store.terms import Action


class _New(CatalogPipe):
    name = Action.NEW.value
    verb = "laid"
    effect = Effect.NEW_PIPE
    role = Role.NEW

    def is_offered(self, problem: PipeProblem) -> bool:
        return bool(problem.assets.is_new.any())

    def instead_of(self, work: Work) -> tuple[Work, ...]:
        return (work._replace(action=Action.OMIT.value, cost=0.0),)


NEW = _New()
