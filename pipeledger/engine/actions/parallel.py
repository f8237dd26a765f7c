"""Lays a second main beside a pipe."""

from pipeledger.arrays import Bools
from pipeledger.engine.problem.work_kinds import CatalogPipe, Effect, PipeProblem
from pipeledger.scenarios.catalog import Item
from pipeledger.store.terms import Action


class _Parallel(CatalogPipe):
    name = Action.PARALLEL.value
    verb = "doubled by a parallel main"
    effect = Effect.PARALLEL_MAIN

    def sites(self, problem: PipeProblem, item: Item | None) -> Bools:
        return super().sites(problem, item) & problem.allows_parallel

    def price_per_m(self, item: Item) -> float:
        return item.cost if item.parallel_cost is None else item.parallel_cost


PARALLEL = _Parallel()
