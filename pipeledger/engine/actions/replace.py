"""Takes a pipe up, and lays a new one in its place."""

from pipeledger.arrays import Bools
from pipeledger.engine.problem.work_kinds import CatalogPipe, Effect, PipeProblem
from pipeledger.scenarios.catalog import Item
from pipeledger.store.terms import Action

# In a snapshot, strangling a main that fills a tank raises pressure cheaply; over a day it does
# harm. So a replacement keeps this share of the old bore, unless the study allows less.
LEAST_SHARE_OF_OLD_BORE = 0.9


class _Replace(CatalogPipe):
    name = Action.REPLACE.value
    verb = "replaced"
    effect = Effect.NEW_PIPE

    def sites(self, problem: PipeProblem, item: Item | None) -> Bools:
        sites = super().sites(problem, item)
        if item is None or problem.spec.pipes.allow_narrower:
            return sites
        wide_enough = item.diameter_mm >= LEAST_SHARE_OF_OLD_BORE * problem.network.diameter_mm
        return sites & (wide_enough | problem.pinned)

    def price_per_m(self, item: Item) -> float:
        return item.replace_cost


REPLACE = _Replace()
