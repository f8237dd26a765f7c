"""One plan for several futures: a problem that has the cases of the others after its own.

A method sees only more cases, and so plans across futures as it does across conditions. Prices,
energy and bursts stay those of the problem's own future. A verdict is never taken from here, but
from each future's own evaluator.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache, cached_property

from pipeledger.engine.problem.cases import Case
from pipeledger.engine.problem.limits import CaseLimits
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.recipe import Recipe
from pipeledger.engine.problem.works import Work
from pipeledger.network.state import Loading, Pipework


def joint(own: Problem, others: Mapping[str, Problem]) -> Problem:
    """One problem for several futures. `others` are by name, with the same network and years."""
    return JointProblem(own, others) if others else own


def named_in(name: str, future: str) -> str:
    """A case's or a condition's name in another future."""
    return f"{name}, in {future}"


class JointProblem(Problem):
    """A problem whose plan must hold in other futures too.

    Its money, crews, lead time and open streets are those that every future has.
    """

    def __init__(self, own: Problem, others: Mapping[str, Problem]) -> None:
        self._own = own
        # `lead_time` is asked for while a problem of several eras is being built.
        self._futures = (own, *others.values())
        future = replace(own.future, others=tuple(other.future for other in others.values()))
        super().__init__(
            own.recipe, own.fitted, future, own._assets_by_era, own._cases_by_era, own.notices
        )
        self.others = dict(others)
        self.own_run = own.own_run
        self.pipework = self._pipework
        self.with_other_works = self._with_other_works
        self._stand_ins: dict[tuple[str, Case], Case] = {}
        self._cases_by_year = [self._cases_of_all(t) for t in range(self.years + 1)]

    def __reduce__(self) -> tuple[object, ...]:
        return JointProblem, (self._own, self.others)

    @property
    def own(self) -> Problem:
        return self._own

    @property
    def bare(self) -> Problem:
        return self._bare_of_all if self.recipe.fitted else self

    @cached_property
    def _bare_of_all(self) -> Problem:
        return JointProblem(self._own.bare, {name: one.bare for name, one in self.others.items()})

    def with_recipe(self, recipe: Recipe) -> Problem:
        others = {
            name: other.with_recipe(_recipe_in(name, other, recipe))
            for name, other in self.others.items()
        }
        return JointProblem(self._own.with_recipe(recipe), others)

    def equipped(self, works: tuple[Work, ...], t: int) -> Problem:
        if not (works or self.recipe.fitted):
            return self
        others = {name: other.equipped(works, t) for name, other in self.others.items()}
        return JointProblem(self._own.equipped(works, t), others)

    def lead_time(self, t: int) -> int:
        return max(problem.lead_time(t) for problem in self._futures)

    @cached_property
    def stationary(self) -> bool:
        return all(problem.stationary for problem in self._futures)

    def _cases_of_all(self, t: int) -> list[Case]:
        others = self.others.items()
        added = [self._stand_in(name, case) for name, other in others for case in other.cases(t)]
        return [*self._own.cases(t), *added]

    def _stand_in(self, future: str, case: Case) -> Case:
        if (future, case) not in self._stand_ins:
            self._stand_ins[future, case] = replace(
                case,
                name=named_in(case.name, future),
                family=named_in(case.family, future),
                during=case.during and self._stand_in(future, case.during),
                background=case.background and self._stand_in(future, case.background),
                future=future,
                original=case,
            )
        return self._stand_ins[future, case]

    def _loading(self, t: int, case: Case) -> Loading:
        return self._problem_of(case).loading(t, case.original or case)

    def _limits(self, t: int, case: Case) -> CaseLimits:
        return self._problem_of(case).limits(t, case.original or case)

    def _problem_of(self, case: Case) -> Problem:
        return self._own if case.future is None else self.others[case.future]

    def _pipework(self, works: Iterable[Work], t: int) -> Pipework:
        kept = list(works)
        pipework = self._own.pipework(kept, t)
        pipework.in_future = cache(lambda future: self.others[future].pipework(kept, t))
        return pipework

    def _with_other_works(
        self, pipework: Pipework, pipe: int, works: Iterable[Work], t: int
    ) -> Pipework:
        kept = list(works)

        def in_future(future: str) -> Pipework:
            return self.others[future].with_other_works(pipework.aged_in(future), pipe, kept, t)

        changed = self._own.with_other_works(pipework, pipe, kept, t)
        changed.in_future = in_future
        return changed


def _recipe_in(future: str, other: Problem, recipe: Recipe) -> Recipe:
    """Another future's recipe, with all that a method is spared in this one."""
    suffix = named_in("", future)
    given_up = {
        (t, name.removesuffix(suffix)): easing
        for (t, name), easing in recipe.given_up.items()
        if name.endswith(suffix)
    }
    own = other.recipe
    return replace(recipe, inputs=own.inputs, eras=own.eras, draw=own.draw, given_up=given_up)
