"""One round of improving a plan, by taking parts of it apart and building them again.

Rounds run in worker processes, so what goes in and what comes out are small plain records.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from pipeledger.engine.problem.objective import best_of
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.runtime.schedule import Patience, annealing
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.timing.dated_options import OptionAppraisal, OptionPlan
from pipeledger.engine.search.timing.effort import SOLVES_OF_OVERRUN, temperature_factor
from pipeledger.engine.search.timing.mending import Mender
from pipeledger.engine.search.timing.model import PlanModel
from pipeledger.engine.search.timing.reactive import YearEnded, reactive_plan
from pipeledger.engine.search.timing.rebuilding import built_afresh, neighbourhood, partly_rebuilt
from pipeledger.engine.search.timing.replanning import replanned
from pipeledger.engine.search.timing.retiming import retimed

# The first temperature of the annealing, as a share of the cost of the works.
_HOTTEST = 0.006
# Each try counts as so many solves more than it makes, so that tries with none still end a round.
_SOLVES_PER_TRY = 2
# The shares of a round's effort that go to annealing and to the retiming after it, and the
# multiple of it that goes to a round that only retimes.
_ANNEALING_EFFORT = 0.5
_RETIMING_EFFORT = 0.5
_RETIMING_ALONE_EFFORT = 1.5
_MOST_FRUITLESS = 5  # tries in a round that replans


class RoundKind(Enum):
    """What a round does."""

    REWORK = auto()  # anneal the plan, and retime the result
    REPLAN = auto()  # for a plan whose trials are runs: choose and time many works by a program
    RESTART = auto()  # anneal a plan that is made anew
    RETIME = auto()  # only retime the plan
    REACT = auto()  # make the reactive plan


class Round(NamedTuple):
    """What to try on a plan, solving its `cases`, for about `effort` solves.

    `seed` is the run's seed and the round's number. The reactive plan is given up once its works
    cost more than `ceiling`.
    """

    seed: tuple[int, int]
    plan: OptionPlan
    cases: tuple[int, ...]
    effort: float
    kind: RoundKind
    ceiling: float = np.inf


class RoundResult(NamedTuple):
    """A round's best plan, or None if it gave up, with the cases that proved to bind.

    A restart that does not beat the plan it was given has its own as a `rival`.
    """

    round: Round
    plan: OptionPlan | None
    cases: tuple[int, ...]
    rival: OptionPlan | None = None


class _Annealed(NamedTuple):
    """The best plan met, and the best that differs from the start in more than its years."""

    best: OptionAppraisal
    alternative: OptionAppraisal


class Reworker:
    """Runs rounds. Each gives the same result wherever it runs, and whatever ran before it."""

    def __init__(self, space: DesignSpace) -> None:
        self.space = space
        self.model = PlanModel(space)

    def __reduce__(self) -> tuple[object, ...]:
        return Reworker, (self.space,)

    def __call__(self, this_round: Round, clock: Clock) -> RoundResult:
        model = self.model
        model.forget(this_round.cases)
        if clock.expired:
            return RoundResult(this_round, None, this_round.cases)
        if this_round.kind == RoundKind.REACT:
            return self._react(this_round, clock)
        if this_round.kind == RoundKind.REPLAN:
            best = alternative = self._replanned(this_round, clock)
        else:
            best, alternative = self._improved(this_round, clock)
        plan = best.plan
        if plan != this_round.plan:
            return RoundResult(
                this_round, Mender(model, clock).held_in_every_case(plan), model.cases
            )
        is_rival = this_round.kind == RoundKind.RESTART and alternative.holds
        return RoundResult(this_round, plan, model.cases, alternative.plan if is_rival else None)

    def _react(self, this_round: Round, clock: Clock) -> RoundResult:
        model = self.model
        plan = this_round.plan
        for update in reactive_plan(model, this_round.plan, clock):
            plan = update.plan
            if isinstance(update, YearEnded) and model.works_cost(plan) > this_round.ceiling:
                return RoundResult(this_round, None, this_round.cases)
        return RoundResult(this_round, plan, model.cases)

    def _replanned(self, this_round: Round, clock: Clock) -> OptionAppraisal:
        model = self.model
        rng = np.random.default_rng(this_round.seed)
        best = model.appraise(this_round.plan)
        effort_limit = model.effort + this_round.effort
        try_clock = self._ending_after(2 * this_round.effort, clock)
        patience = Patience(_MOST_FRUITLESS)
        while model.effort < effort_limit and patience.starts_another() and not clock.expired:
            candidate = replanned(model, best, rng, try_clock)
            patience.note_result(has_gained=candidate.beats(best))
            best = best_of([best, candidate])
        return best

    def _ending_after(self, effort: float, clock: Clock) -> Clock:
        """A clock that also runs out after so many more solves."""
        limit = self.model.effort + effort
        return Clock(clock.end, lambda: clock.cancelled() or self.model.effort > limit)

    def _improved(self, this_round: Round, clock: Clock) -> _Annealed:
        model = self.model
        rng = np.random.default_rng(this_round.seed)
        best = alternative = model.appraise(this_round.plan)
        annealing_effort = this_round.effort * _ANNEALING_EFFORT
        retiming_effort = this_round.effort * _RETIMING_EFFORT
        if this_round.kind == RoundKind.REWORK:
            best, alternative = self._annealed(best, annealing_effort, rng, clock)
        elif this_round.kind == RoundKind.RESTART:
            fresh = built_afresh(model, best.plan, rng, clock)
            alternative = self._annealed(fresh, annealing_effort, rng, clock).best
            if alternative.beats(best):
                best = alternative
        else:
            retiming_effort = this_round.effort * _RETIMING_ALONE_EFFORT
        if alternative.shortfall or model.problem.source is not None:
            return _Annealed(best, alternative)

        # Other works only show their worth once they too are well timed.
        near = neighbourhood(model, alternative.plan, rng)
        plan = retimed(model, alternative.plan, near, retiming_effort, rng, clock)
        if model.works_cost(plan) >= best.works_cost:
            return _Annealed(best, alternative)
        checked = model.appraise(Mender(model, clock).mended(plan))
        return _Annealed(checked if checked.beats(best) else best, alternative)

    def _annealed(
        self, start: OptionAppraisal, effort: float, rng: np.random.Generator, clock: Clock
    ) -> _Annealed:
        """Rebuild parts of a plan again and again, and now and then accept a dearer one."""
        model = self.model
        began = model.effort
        try_clock = self._ending_after(effort + SOLVES_OF_OVERRUN, clock)
        hottest = _HOTTEST * abs(start.works_cost) * temperature_factor(len(start.plan))

        def share_done(tries: int) -> float:
            return (model.effort - began + _SOLVES_PER_TRY * tries) / effort

        first_options = undated(start.plan)
        best = current = start
        alternative: OptionAppraisal | None = None
        for allowance in annealing(hottest, share_done, rng, clock):
            candidate = partly_rebuilt(model, current, rng, try_clock)
            has_other_works = undated(candidate.plan) != first_options
            if has_other_works and (alternative is None or candidate.beats(alternative)):
                alternative = candidate
            if candidate.beats(current, allowance):
                current = candidate
                if current.beats(best):
                    best = current
        return _Annealed(best, alternative or best)


def undated(plan: OptionPlan) -> set[tuple[int, int]]:
    """Each work's decision and option."""
    return {(planned.decision, planned.option) for planned in plan}
