"""What no allowed work can mend, so that a method can plan the rest without chasing it.

Nothing is monotonic over time: the widest pipes can drain a tank that a few works would keep full.
So a place is given up in a year only if it fails there under each of three designs: no works, the
most that may be done, and what a short greedy search makes of it. Those three say little of a pipe
that runs too fast in a loop, where other sizes send the water another way, so it is never given up.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.evaluation.upstream import lossless_pressures
from pipeledger.engine.problem.limits import LOW_PRESSURE_LIMITS, Easing
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.work_kinds import Effect
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime import run_effort
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core import greedy
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.move_estimates import MoveEstimator
from pipeledger.engine.search.core.run_estimates import estimator_of
from pipeledger.store.terms import Limit

# A node that only new pipes feed still gets this share of the most pressure that it could have.
_SHARE_OF_UTMOST_PRESSURE = 0.8
# A control that trips at another time moves a margin by about this much, whatever the pipes.
_NO_WORSE_WITHIN_M = 0.25
_LEAST_GAIN_M = 1e-4
_MOST_PLACES_EXAMINED = 20
_LIMITS_ON_FLOW = (Limit.MAX_VELOCITY, Limit.MAX_UNIT_HEADLOSS)
_LEAST_LEVERAGE_OF_BRANCH = 0.999  # it is 1, but for the solver's noise
_TIME_TO_CHASE = 0.4  # of what is left

_ByCase: TypeAlias = dict[str, Easing]  # the places that are waived, by the case's name
_Design: TypeAlias = Sequence[Work]


class _Chase(NamedTuple):
    """A greedy design, and whether it went on until no move helped."""

    works: _Design
    finished: bool


def within_reach(space: DesignSpace, clock: Clock) -> Problem:
    """The space's problem, less what is out of reach. It is the same object if nothing is."""
    by_year = _Survey(space, clock).out_of_reach()
    given_up = {(t, name): easing for t in sorted(by_year) for name, easing in by_year[t].items()}
    if not given_up:
        return space.problem
    return space.problem.with_recipe(replace(space.problem.recipe, given_up=given_up))


def utmost_works(space: DesignSpace) -> list[Work]:
    """Each pipe at its least head loss, and the widest parallel main wherever one may go."""
    is_parallel = space.options.having(Effect.PARALLEL_MAIN)
    resistance = np.where(space.allowed, space.resistance, np.inf)
    works = space.works(np.where(is_parallel, np.inf, resistance).argmin(axis=1))
    # Where no parallel main is allowed, this is the first option, which is to keep the pipe.
    mains = np.where(is_parallel, resistance, np.inf).argmin(axis=1)
    for decision in np.flatnonzero(mains != KEPT).tolist():
        works += space.works_on(decision, mains, {})
    return works


class _Survey:
    """Looks at the first and the last year, and between them only if either gives something up."""

    def __init__(self, space: DesignSpace, clock: Clock) -> None:
        self._space = space
        self._clock = clock
        self._least = space.works(space.cheapest())
        self._utmost = utmost_works(space)

    def out_of_reach(self) -> dict[int, _ByCase]:
        space = self._space
        first = space.years[0]
        last = space.years[-1]
        designs = [self._least, self._utmost]
        by_year = {t: self._first_suspects(t) for t in {first, last}}
        by_year = {t: self._less_pipes_in_loops(t, by_year[t]) for t in by_year}
        if not any(by_year.values()):
            return {}

        t = last if by_year[last] else first
        chase = self._chase(t, by_year[t])
        by_year = {t: self._missed_by_all([chase.works], t, by_year[t]) for t in by_year}
        if not chase.finished:
            by_year = {t: self._less_hopeful(t, by_year[t], chase.works) for t in by_year}
        self._fill_between(by_year, first, last, [chase.works, *designs])
        if space.options.is_new.any():
            return {t: self._still_served(t, by_case) for t, by_case in by_year.items()}
        return by_year

    def _first_suspects(self, t: int) -> _ByCase:
        """What fails both with no works and with the most.

        Where few runs can be afforded, the widest pipes are the dearest design to run. A node that
        only loses too much on its way is then cleared without them.
        """
        space = self._space
        if not (space.problem.has_runs and space.scope.is_tight):
            return self._missed_by_all([self._least, self._utmost], t)
        states = self._solved(self._least, t, None)
        cleared = {(state.case.name, node) for state in states for node in _losing_too_much(state)}
        suspects = _waiving(
            {state.case.name: state.misses() for state in states},
            keep=lambda name, limit, place: (
                limit not in LOW_PRESSURE_LIMITS or (name, place) not in cleared
            ),
        )
        return self._missed_by_all([self._utmost], t, suspects)

    def _solved(self, works: _Design, t: int, names: _ByCase | None) -> list[Snapshot]:
        """Year t under a design, in the named cases or else in all."""
        problem = self._space.problem
        cases = [case for case in problem.cases(t) if names is None or case.name in names]
        if not cases:
            return []
        year = self._space.evaluator.probe(problem.pipework(works, t), t, cases, cold=True)
        return year.network.snapshots

    def _missed_by_all(
        self, designs: Sequence[_Design], t: int, suspects: _ByCase | None = None
    ) -> _ByCase:
        """Each design is solved only in the cases in which those before it left some suspect."""
        for works in designs:
            # A case that could not be solved clears no suspect.
            missed = {
                state.case.name: state.misses()
                if state.is_solved or suspects is None
                else suspects[state.case.name]
                for state in self._solved(works, t, suspects)
            }
            suspects = _waiving(missed, keep=_listed_in(suspects))
        return suspects or {}

    def _less_pipes_in_loops(self, t: int, suspects: _ByCase) -> _ByCase:
        """A limit on flow stays suspect only in a pipe whose water has no other way."""
        network = self._space.network
        on_flow = _waiving(suspects, keep=lambda _, limit, __: limit in _LIMITS_ON_FLOW)
        in_loops = set()
        for state in self._solved(self._utmost, t, on_flow):
            name = state.case.name
            places = sorted({place for places in on_flow[name].values() for place in places})
            links = np.array([network.link_number[place] for place in places])
            heads = MoveEstimator(self._space, state).sensitivity.heads(links)
            leverages = np.diag(heads[network.start[links]] - heads[network.end[links]])
            for place in itertools.compress(places, leverages < _LEAST_LEVERAGE_OF_BRANCH):
                in_loops |= {(name, limit, place) for limit in _LIMITS_ON_FLOW}
        return _waiving(suspects, keep=lambda *where: where not in in_loops)

    def _chase(self, t: int, suspects: _ByCase) -> _Chase:
        """The first steps of mending a year, in a few of the cases that have suspects."""
        space = self._space
        cases = [i for i, case in enumerate(space.problem.cases(t)) if case.name in suspects]
        chase = DesignSpace(space.evaluator, space.committed, space.first, keeps_budget=False)
        chase.active = {t: tuple(cases[: run_effort.CASES_CHASED])}
        trial = chase.assess(chase.cheapest(), cold=True)
        most_steps = run_effort.chase_steps(space.problem.solve_cost)
        clock = self._clock.share(_TIME_TO_CHASE)
        steps = 0
        for change in itertools.islice(greedy.mend(chase, trial, clock), most_steps):
            trial = change.after
            steps += 1
        finished = (
            steps < most_steps and bool(clock.remaining) and len(cases) == len(chase.active[t])
        )
        return _Chase(chase.works(trial.choice), finished)

    def _less_hopeful(self, t: int, suspects: _ByCase, chased: _Design) -> _ByCase:
        """Where the search was cut short, a place that the widest pipes make worse stays in play.

        So does one that narrower new pipes would lift, by letting less drain to a lower source. A
        few cases speak for the rest.
        """
        examined = dict(itertools.islice(suspects.items(), run_effort.CASES_CHASED))
        states = (self._solved(works, t, examined) for works in (self._least, self._utmost, chased))
        hopeful: set[tuple[str, str]] = set()
        for least, utmost, state in zip(*states, strict=True):
            rows = {
                (limit, place): row
                for limit, places in suspects[state.case.name].items()
                for place in places
                if (row := state.row_of(limit, place)) is not None
            }
            is_worse = utmost.margins < least.margins - _NO_WORSE_WITHIN_M
            in_doubt = {
                key: row for key, row in rows.items() if is_worse[row] or not utmost.is_solved
            }
            hopeful |= self._with_hope(state, in_doubt)
            if self._space.options.is_new.any() and utmost.is_solved:
                hopeful |= self._with_hope(utmost, _below_highest_head(utmost, rows))
        return _waiving(suspects, keep=lambda _, limit, place: (limit, place) not in hopeful)

    def _with_hope(self, state: Snapshot, rows: dict[tuple[str, str], int]) -> set[tuple[str, str]]:
        """The places that the best gains of all the pipes together would mend, by estimate.

        Tanks are looked at first. Of very many places, the rest have hope if all those do.
        """
        if not rows:
            return set()
        space = self._space
        estimator = estimator_of(space, state)
        tanks_first = sorted(rows, key=lambda key: key[0] in LOW_PRESSURE_LIMITS)
        examined = tanks_first[:_MOST_PLACES_EXAMINED]
        hopeful = set()
        for key in examined:
            weights = np.zeros(len(state.margins))
            weights[rows[key]] = 1.0
            pipes, gains = estimator.rough_gains(weights, _LEAST_GAIN_M)
            allowed = space.allowed[space.options.decision_of[pipes]]
            most_gain = np.where(allowed, gains, 0.0).max(axis=1, initial=0.0).sum()
            if state.margins[rows[key]] + most_gain >= 0:
                hopeful.add(key)
        return set(rows) if len(hopeful) == len(examined) else hopeful

    def _fill_between(
        self, by_year: dict[int, _ByCase], first: int, last: int, designs: Sequence[_Design]
    ) -> None:
        """By bisection. A place that both ends give up is given up throughout.

        Once time is up, only the first of the designs is asked.
        """
        if last - first < 2:
            return
        middle = (first + last) // 2
        in_both = _waiving(by_year[first], keep=_listed_in(by_year[last]))
        either = _merged(by_year[first], by_year[last])
        in_doubt = _waiving(either, keep=lambda *where: not _listed_in(in_both)(*where))
        asked = designs[:1] if self._clock.expired else designs
        by_year[middle] = _merged(in_both, self._missed_by_all(asked, middle, in_doubt))
        self._fill_between(by_year, first, middle, designs)
        self._fill_between(by_year, middle, last, designs)

    def _still_served(self, t: int, by_case: _ByCase) -> _ByCase:
        """With no limit at all, a node would get the smallest new pipe, and so no water."""
        served: _ByCase = {}
        with_least = self._solved(self._least, t, by_case)
        for least, most in zip(with_least, self._solved(self._utmost, t, by_case), strict=True):
            easing = by_case[most.case.name]
            amounts = dict(easing.get(Limit.MIN_PRESSURE, {}))
            for place in amounts:
                row = most.row_of(Limit.MIN_PRESSURE, place) or 0
                usual = float(most.limits.low[row])
                utmost = usual + most.low_margins[row]
                if usual + least.low_margins[row] < 0 < utmost < usual:
                    amounts[place] = float(usual - _SHARE_OF_UTMOST_PRESSURE * utmost)
            served[most.case.name] = {**easing, Limit.MIN_PRESSURE: amounts}
        return served


def _losing_too_much(state: Snapshot) -> list[str]:
    """The nodes that lack pressure, and would have it if their pipes lost nothing."""
    rows = np.flatnonzero(state.low_margins < 0)
    could_hold = lossless_pressures(state, rows) > state.limits.low[rows]
    return [state.network.node_ids[node] for node in state.limits.low_nodes[rows[could_hold]]]


def _below_highest_head(
    state: Snapshot, rows: dict[tuple[str, str], int]
) -> dict[tuple[str, str], int]:
    """Those of some least pressures that would be met if no head were lost on the way."""
    head = state.solution.head
    nodes = state.limits.low_nodes
    with_no_loss = state.low_margins + np.nanmax(head) - head[nodes]
    return {key: row for key, row in rows.items() if row < len(nodes) and with_no_loss[row] >= 0}


_Choice: TypeAlias = Callable[[str, str, str], bool]  # of a case's name, a limit and a place


def _listed_in(by_case: _ByCase | None) -> _Choice:
    """With nothing to go by, every place is."""
    return lambda name, limit, place: (
        by_case is None or place in by_case.get(name, {}).get(limit, ())
    )


def _waiving(by_case: Mapping[str, Easing], keep: _Choice) -> _ByCase:
    """Those of some places that are to be kept, each with its limit waived."""
    kept: dict[str, dict[str, dict[str, float]]] = {}
    for name, easing in by_case.items():
        for limit, places in easing.items():
            for place in places:
                if keep(name, limit, place):
                    kept.setdefault(name, {}).setdefault(limit, {})[place] = math.inf
    return dict(kept)


def _merged(one: _ByCase, other: _ByCase) -> _ByCase:
    merged = dict(one)
    for name, easing in other.items():
        known = one.get(name, {})
        limits = {**known, **easing}
        merged[name] = {
            limit: {**known.get(limit, {}), **easing.get(limit, {})} for limit in limits
        }
    return merged
