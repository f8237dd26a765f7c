"""Why each work is there, found by solving again: without it, one size smaller, and one year later."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pipeledger.engine.evaluation import costs
from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.paths import Paths
from pipeledger.engine.evaluation.snapshot import Snapshot, worst_failures
from pipeledger.engine.optimisation.design_space import DesignSpace
from pipeledger.engine.optimisation.greedy import critical_target
from pipeledger.engine.optimisation.journal import candidate
from pipeledger.engine.optimisation.screening import Screener, Target, try_moves
from pipeledger.engine.problem.options import KEPT, Options
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work, by_pipe
from pipeledger.engine.runtime.clock import Clock
from pipeledger.network.graph import reached_from
from pipeledger.store.events import Alternative, Candidate, Failure, WorkExplained
from pipeledger.store.terms import Action

# With more works than this, re-solves start from the last flows and no rival is sought, to finish in seconds.
_THOROUGH_UP_TO = 1_000
_SHORTLIST = 12


class WorkExplainer:
    """Explains the works of a pipe and a year together, since a split pipe has several."""

    def __init__(self, problem: Problem, works: Sequence[Work]) -> None:
        self.problem, self.works = problem, works
        self.hydraulics, self.options = Hydraulics(problem), Options(problem)
        self.on_pipe = by_pipe(works)
        self.subjects = sorted({(work.t, work.pipe) for work in works})
        self._thorough = len(self.subjects) <= _THOROUGH_UP_TO
        self._pipework = lru_cache(32)(lambda t: problem.pipework(works, t))
        self._standing = lru_cache(128)(self._as_planned)
        self._solved = lru_cache(4)(self._solve)

    def __reduce__(self) -> tuple[object, ...]:
        return WorkExplainer, (self.problem, self.works)

    def __call__(self, subjects: list[tuple[int, int]], clock: Clock) -> list[WorkExplained]:
        self.hydraulics.solver.forget()
        return [self._explain(t, pipe) for t, pipe in subjects]

    def _explain(self, t: int, pipe: int) -> WorkExplained:
        problem, link = self.problem, self.problem.network.link_ids[pipe]
        own = tuple(work for work in self.on_pipe[pipe] if work.t == t)
        others = tuple(work for work in self.on_pipe[pipe] if work.t != t)
        first, year = own[0], problem.start_year + t
        if first.action == Action.OMIT:
            return WorkExplained(year=year, pipe=link, note=self._omission(pipe))
        gone = (first._replace(action=Action.OMIT, cost=0.0),) if first.action == Action.NEW else ()
        without = (gone and self._severed(pipe, t)) or self._alternative(pipe, t, (*others, *gone))
        if gone and not without.failure and problem.spec.layout:
            without = without.model_copy(update={"failure": self._lost_paths(pipe, t)})
        smaller = later = None
        if shrunk := self._one_size_smaller(own):
            smaller = self._alternative(pipe, t, (*others, *shrunk))
            smaller = smaller.model_copy(
                update={"item": shrunk[0].item, "diameter_mm": shrunk[0].diameter_mm}
            )
        if (
            first.action != Action.NEW
            and t < problem.years
            and all(work.t != t + 1 for work in others)
        ):
            later = self._alternative(
                pipe, t, (*others, *(work._replace(t=t + 1) for work in own)), last=t
            )
        lesser, outcome = (shrunk, smaller) if gone else ((), without)
        gain, rival, cost = (
            0.0,
            None,
            sum(work.cost for work in own) - sum(work.cost for work in lesser),
        )
        if (
            outcome
            and self._thorough
            and (
                outcome.head_change or (outcome.failure and outcome.failure.limit == "min_pressure")
            )
        ):
            worst = outcome.at_end or outcome.failure
            when = worst.year - problem.start_year if worst else problem.years
            gain, rival = self._rival(pipe, when, (*others, *lesser))
        group = problem.assets.group.get(pipe)
        note = (
            "pinned by the planner"
            if link in problem.recipe.pins
            else f"decided with the group '{group}'"
            if group
            else None
        )
        return WorkExplained(
            year=year,
            pipe=link,
            without=without,
            smaller=smaller,
            later=later,
            gain=gain or None,
            gradient=cost / gain if gain > 1e-6 and cost > 0 else None,
            next_best=rival,
            note=note,
        )

    def _alternative(
        self, pipe: int, first: int, works: tuple[Work, ...], last: int | None = None
    ) -> Alternative:
        problem = self.problem
        last = problem.years if last is None else last
        if (
            problem.stationary
            and all(work.t <= first for work in self.works)
            and problem.source is None
        ):
            last = first
        years = range(first, last + 1)
        failure = self._new_failure(pipe, works, first)
        at_end = self._new_failure(pipe, works, last) if last > first else None
        if failure is None and at_end is not None:
            failure = self._first_failure(pipe, works, first, last, at_end)
        elif failure is None:
            failure = next(
                (found for t in years[1:-1] if (found := self._new_failure(pipe, works, t))), None
            )
        if failure is not None:
            return Alternative(
                failure=failure, at_end=at_end if at_end and at_end.year > failure.year else None
            )
        changed = [work for work in self.works if work.pipe != pipe] + list(works)
        change = self._works_cost(changed) - self._works_cost(self.works)
        head_change = None
        if problem.source is not None or costs.prices_own_pumps(problem, last):
            for t in years:
                first_state, (_, energy, head) = self._solved(pipe, works, t)[0], self._standing(t)
                change += (costs.year_energy(self.hydraulics, first_state).cost - energy) * float(
                    problem.future.discount[t]
                )
                head_change = (
                    None if head is None else round((first_state.source_head or 0.0) - head, 4)
                )
        return Alternative(cost_change=round(change, 2), head_change=head_change)

    def _severed(self, pipe: int, t: int) -> Alternative | None:
        """Most pipes of a large new network are the only way to some node, which needs no solve to be seen."""
        problem, network, case = self.problem, self.problem.network, self.problem.cases(t)[0]
        if self._thorough or not network.is_passive or case.closed or case.condition.allow_cut_off:
            return None
        kept = ~(network.closed | self._pipework(t).absent) & (
            np.arange(len(network.link_ids)) != pipe
        )
        served = problem.limits(t, case).low_nodes
        lost = served[
            ~reached_from(
                len(network.node_ids), network.start[kept], network.end[kept], network.sources
            )[served]
        ]
        if not len(lost := lost[network.demand_at(case.time)[lost] > 0]):
            return None
        places = [network.node_ids[node] for node in lost[:20]]
        return Alternative(
            failure=Failure(
                year=problem.start_year + t,
                limit="cut_off",
                condition=case.name,
                places=places,
                count=len(lost),
            )
        )

    def _first_failure(
        self, pipe: int, works: tuple[Work, ...], holds: int, fails: int, failure: Failure
    ) -> Failure:
        """By bisection between a year that holds and one that fails."""
        while fails - holds > 1:
            middle = (holds + fails) // 2
            if found := self._new_failure(pipe, works, middle):
                fails, failure = middle, found
            else:
                holds = middle
        return failure

    def _new_failure(self, pipe: int, works: tuple[Work, ...], t: int) -> Failure | None:
        """In a year that fails anyway, only a failure that gets worse counts."""
        states = self._solved(pipe, works, t)
        shortfall = sum(state.shortfall for state in states)
        if not shortfall or shortfall <= self._standing(t)[0] * 1.0001 + 1e-4:
            return None
        return next(iter(worst_failures(states, self.problem.start_year + t)), None)

    def _solve(self, pipe: int, works: tuple[Work, ...], t: int) -> list[Snapshot]:
        pipework = self.problem.relaid(self._pipework(t), pipe, works, t)
        return self.hydraulics.solve(pipework, t, self.problem.cases(t), cold=self._thorough)

    def _as_planned(self, t: int) -> tuple[float, float, float | None]:
        states = self.hydraulics.solve(self._pipework(t), t, self.problem.cases(t), cold=True)
        energy = costs.year_energy(self.hydraulics, states[0]).cost
        self.hydraulics.solver.forget()
        return sum(state.shortfall for state in states), energy, states[0].source_head

    def _works_cost(self, works: Sequence[Work]) -> float:
        problem = self.problem
        years = range(problem.years + 1) if problem.spec.bursts else ()
        bursts = sum(
            costs.burst_cost(costs.expected_bursts(problem, works, t)) * problem.future.discount[t]
            for t in years
        )
        return (
            costs.capital_value(problem, works)
            - costs.residual_value(problem, works)
            + float(bursts)
        )

    def _one_size_smaller(self, own: tuple[Work, ...]) -> tuple[Work, ...]:
        """The widest section in the next size down, of the same pressure class where there is one."""
        options, widest = self.options, max(own, key=lambda work: work.diameter_mm)
        smaller = [
            (item.diameter_mm, item.pressure_class >= widest.rating, -item.cost, column)
            for column, (action, item) in enumerate(options.list)
            if item and action == widest.action and item.diameter_mm < widest.diameter_mm
        ]
        if not smaller:
            return ()
        shrunk = options.work(widest.pipe, max(smaller)[-1], widest.t, widest.length)
        return (shrunk, *(work for work in own if work is not widest))

    def _rival(self, pipe: int, t: int, lesser: tuple[Work, ...]) -> tuple[float, Candidate | None]:
        """The metres of shortfall that this work mends, and the other pipe that mends them most cheaply.

        A trifling work can have a fine gradient and be no alternative, so rivals that gain as much come first.
        """
        options, states = self.options, self._solved(pipe, lesser, t)
        worst = min(range(len(states)), key=lambda i: states[i].low_margins.min(initial=np.inf))
        space = DesignSpace.around(self.hydraulics, options, states[worst].pipework, t, [worst])
        trial = space.assess(np.full(len(options.members), KEPT))
        if (target := Target() if trial.shortfall else critical_target(trial)) is None:
            return 0.0, None
        planned = self.hydraulics.solve(self._pipework(t), t, [states[worst].case])
        gain = target.gain(trial, replace(trial, states=planned, shortfall=planned[0].shortfall))
        extra = np.where(
            np.isin(options.actions, (Action.OMIT, Action.KEEP)), np.inf, options.decision_price
        )
        for other, works in self.on_pipe.items():
            decision, built = options.decision_of[other], [work for work in works if work.t <= t]
            if decision >= 0 and built:
                # A rival that has a work of its own need only be made larger.
                same = options.actions == built[-1].action
                extra[decision, same] -= sum(work.cost for work in built if work.t == built[-1].t)
                extra[
                    decision, np.isin(options.actions, (Action.LINE, Action.PARALLEL)) & ~same
                ] = np.inf
        extra[extra <= 0] = np.inf
        if options.decision_of[pipe] >= 0:
            extra[options.decision_of[pipe]] = np.inf
        screener, moves = Screener(space, trial, target), []
        for share in (0.9, 0.3, 0.0):
            screener.target = replace(target, at_least=share * gain)
            ranked = np.column_stack(screener.rank(extra, _SHORTLIST)[:2])[:2].tolist()
            if moves := try_moves(space, trial, screener.target, extra, ranked):
                break
        return gain, (candidate(space, moves[0]) if moves else None)

    def _lost_paths(self, pipe: int, t: int) -> Failure | None:
        absent = self._pipework(self.problem.years).absent.copy()
        absent[pipe] = True
        return Paths(self.problem).failure(absent, self.problem.start_year + t)

    def _omission(self, pipe: int) -> str:
        problem = self.problem
        if problem.network.link_ids[pipe] in problem.recipe.forbidden:
            return "the planner forbade it"
        cheapest = min(problem.study.catalog, key=lambda item: item.cost)
        saved = cheapest.cost * problem.network.length[pipe] * problem.assets.cost_factor[pipe]
        paths = Paths(problem)
        kept = (
            ""
            if paths.lacking(self._pipework(problem.years).absent)
            else f", and every demand node keeps {paths.needed} path{'s' * (paths.needed > 1)} to a source without it"
        )
        return f"even as {cheapest.name} it would cost {saved:,.0f}{kept}"
