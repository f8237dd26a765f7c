"""The built-in kinds of work: laying or omitting a new pipe, and renewing an existing one."""

from typing import TYPE_CHECKING

from pipeledger.arrays import Bools
from pipeledger.engine.problem.assets import Role
from pipeledger.engine.problem.work_kinds import Effect, Quote, WorkKind
from pipeledger.engine.problem.works import Work
from pipeledger.scenarios.ageing import LINED
from pipeledger.scenarios.catalog import Item
from pipeledger.store.terms import Action

if TYPE_CHECKING:
    from pipeledger.engine.problem.problem import Problem

# In a snapshot, strangling a main that fills a tank raises pressure cheaply; over a day it does
# harm. So a replacement keeps this share of the old bore, unless the study allows less.
LEAST_SHARE_OF_OLD_BORE = 0.9


class _CatalogPipe(WorkKind):
    """A kind that lays one of the catalog's items."""

    def quote(self, problem: "Problem", item: Item | None, bore_mm: float) -> Quote:
        assert item is not None, "`items` gives only catalog items"
        return Quote(
            item=item.name,
            price_per_m=self._price_per_m(item),
            diameter_mm=item.diameter_mm,
            roughness=item.roughness,
            material=item.material,
            rating=item.pressure_class,
        )

    def _price_per_m(self, item: Item) -> float:
        return item.cost


class _New(_CatalogPipe):
    """Lays a pipe that the study marks as new."""

    name = Action.NEW.value
    verb = "laid"
    effect = Effect.NEW_PIPE
    role = Role.NEW

    def is_offered(self, problem: "Problem") -> bool:
        return bool(problem.assets.is_new.any())

    def instead_of(self, work: Work) -> tuple[Work, ...]:
        return (work._replace(action=OMIT.name, cost=0.0),)


class _Omit(WorkKind):
    """Leaves a new pipe out: one that the planner forbids, or any if the study has a layout."""

    name = Action.OMIT.value
    verb = "omitted"
    effect = Effect.NO_PIPE
    role = Role.NEW

    def quote(self, problem: "Problem", item: Item | None, bore_mm: float) -> Quote:
        return Quote(item=None, price_per_m=0.0, diameter_mm=0.0, roughness=0.0)

    def is_offered(self, problem: "Problem") -> bool:
        return problem.spec.layout is not None or bool(self.sites(problem, None).any())

    def sites(self, problem: "Problem", item: Item | None) -> Bools:
        if problem.spec.layout is not None:
            return problem.assets.is_new
        return problem.assets.is_new & problem.forbidden


class _Line(WorkKind):
    """Lines a pipe, at the price and roughness of the nearest catalog size that has them."""

    name = Action.LINE.value
    verb = "lined"
    effect = Effect.NEW_SURFACE

    def quote(self, problem: "Problem", item: Item | None, bore_mm: float) -> Quote:
        linings = (size for size in problem.study.catalog if size.line_cost is not None)
        nearest = min(linings, key=lambda size: abs(size.diameter_mm - bore_mm))
        return Quote(
            item=nearest.name,
            price_per_m=nearest.line_cost or 0.0,
            diameter_mm=bore_mm,
            roughness=nearest.line_roughness or nearest.roughness,
            material=LINED,
        )


class _Replace(_CatalogPipe):
    """Takes a pipe up, and lays a new one in its place."""

    name = Action.REPLACE.value
    verb = "replaced"
    effect = Effect.NEW_PIPE

    def sites(self, problem: "Problem", item: Item | None) -> Bools:
        sites = super().sites(problem, item)
        if item is None or problem.spec.pipes.allow_narrower:
            return sites
        wide_enough = item.diameter_mm >= LEAST_SHARE_OF_OLD_BORE * problem.network.diameter_mm
        return sites & (wide_enough | problem.pinned)

    def _price_per_m(self, item: Item) -> float:
        return item.replace_cost


class _Parallel(_CatalogPipe):
    """Lays a second main beside a pipe."""

    name = Action.PARALLEL.value
    verb = "doubled by a parallel main"
    effect = Effect.PARALLEL_MAIN

    def sites(self, problem: "Problem", item: Item | None) -> Bools:
        return super().sites(problem, item) & problem.allows_parallel

    def _price_per_m(self, item: Item) -> float:
        return item.cost if item.parallel_cost is None else item.parallel_cost


NEW = _New()
OMIT = _Omit()
LINE = _Line()
REPLACE = _Replace()
PARALLEL = _Parallel()
