"""Choosing and timing many works at once, on estimates that are made again until the plan holds.

Where each trial is a run, too few can be afforded for works to be exchanged one by one. An estimate
costs about two runs, and then weighs every combination of some dozens of pipes.
"""

from collections import Counter

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.move_program import (
    Estimate,
    Linearised,
    MoveProgram,
    SolveLimits,
    Spending,
    through,
    typical_cost,
)
from pipeledger.engine.search.core.operating_savings import TypicalYear
from pipeledger.engine.search.core.programs import PLAIN_BRANCHING
from pipeledger.engine.search.sizing.tabu import gain_per_cost
from pipeledger.engine.search.timing.dated_options import DatedOption, OptionAppraisal, OptionPlan
from pipeledger.engine.search.timing.mending import Mender
from pipeledger.engine.search.timing.model import PlanModel
from pipeledger.engine.search.timing.pruning import pruned
from pipeledger.engine.search.timing.rebuilding import neighbourhood

# The numbers here are tuned choices.
_MOST_ESTIMATES = 5  # of each year, before what still fails is mended a work at a time
_YEARS_SCOUTED = 3  # for pipes that might do better than those in the plan
_NEWCOMERS_RANGE = (12, 40)
_CHANGED_RANGE = (4, 14)
_MOST_WORKS_FREED = 30
_OPTIONS_PER_NEWCOMER = 4
_MERIT_NOISE = 0.4  # the σ of a log-normal factor
# Pruning wins little back, so a plan that costs this multiple of the current one is left as it is.
_WORTH_PRUNING = 1.02
# A metre of shortfall costs this multiple of the plan's own cost, so that a solution always exists.
_PRICE_OF_SHORTFALL = 20.0
_LIMITS = SolveLimits(
    relaxed=12,
    whole=3,
    rows_at_once=2,
    branching=PLAIN_BRANCHING
    | {"mip_max_nodes": 150, "mip_rel_gap": 2e-3, "mip_heuristic_run_rens": True},
)


def replanned(
    model: PlanModel, current: OptionAppraisal, rng: np.random.Generator, clock: Clock
) -> OptionAppraisal:
    """A plan with its works chosen and timed anew. It may be worse, and may even fail."""
    replanner = _Replanner(model, current, rng)
    if not replanner.has_moves:
        return current
    plan = current.plan
    tried = {plan}
    for _ in range(_MOST_ESTIMATES):
        proposed = replanner.proposal_from(plan, clock)
        if proposed is None or proposed in tried:
            break
        tried.add(plan := proposed)
        if replanner.holds(plan):
            break
    if plan == current.plan:
        return current
    plan = Mender(model, clock).mended(plan)
    changed = dict.fromkeys(planned.decision for planned in plan if planned not in current.plan)
    appraisal = model.appraise(plan)
    if appraisal.score.cost > _WORTH_PRUNING * current.score.cost and current.holds:
        return appraisal
    return pruned(model, appraisal, changed, clock)


class _Replanner:
    """The plan's `free` works and some newcomers are the program's moves; the rest stay `fixed`."""

    def __init__(
        self, model: PlanModel, current: OptionAppraisal, rng: np.random.Generator
    ) -> None:
        self._model = model
        self._rng = rng
        self._states: dict[int, tuple[object, list[Snapshot]]] = {}
        self._estimated: set[object] = set()
        free = self._free_works(current.plan)
        self._fixed = current.plan.edited(free)
        self._years = self._years_in_play(current, free)

        offered = self._newcomers(current.plan, free)
        for _, decision, option in free:
            for near in (option, *model.space.beside_option(decision, option)):
                offered[decision, max(near, KEPT)] = True
        offered[:, KEPT] = False
        self._decisions, self._options = np.nonzero(offered)
        self.has_moves = bool(len(self._decisions))
        if not self.has_moves:
            return
        means = model.budget_and_crews
        money, metres = (left[self._years] for left in means.room(self._fixed))
        paid = (model.space.costs.paid_in(t)[self._decisions, self._options] for t in self._years)
        price = np.max(list(paid), axis=0)
        start = self._stands(current.plan)
        self._known_to_hold = start if current.holds else None
        self._program = MoveProgram(
            self._decisions,
            self._costs(current.plan),
            _LIMITS,
            scale=max(abs(current.works_cost), typical_cost(price)),
            spending=[
                Spending(price, money, means.carries_over),
                Spending(model.options.length[self._decisions], metres),
            ],
            most_changed=int(rng.integers(*_CHANGED_RANGE)) if current.holds else np.inf,
            start=start,
            closed=means.closed[self._years][:, self._decisions],
        )

    def proposal_from(self, plan: OptionPlan, clock: Clock) -> OptionPlan | None:
        """Estimate each year around a plan, and give the cheapest plan by all estimates so far."""
        for position, t in enumerate(self._years):
            if clock.expired:
                return None
            standing = self._model.standing(plan, t)
            if standing not in self._estimated:
                self._estimated.add(standing)
                self._program.estimates += self._estimates(plan, position)
        stands = self._program.cheapest(clock)
        if stands is None:
            return None
        built = np.flatnonzero(stands[-1]).tolist()
        years = [self._years[position] for position in stands.argmax(axis=0)]
        works = [
            DatedOption(years[i], int(self._decisions[i]), int(self._options[i])) for i in built
        ]
        return self._fixed.edited(add=works)

    def holds(self, plan: OptionPlan) -> bool:
        """Whether a plan meets the limits in the program's years."""
        solved = [self._solved(plan, t) for t in self._years]
        return not any(state.shortfall for states in solved for state in states)

    def _free_works(self, plan: OptionPlan) -> list[DatedOption]:
        """Those that are alone on their pipe and that a plan may do without, or some of them."""
        model = self._model
        works_on = Counter(planned.decision for planned in plan)
        free = [
            planned
            for planned in plan
            if works_on[planned.decision] == 1
            and not model.dated[planned.decision]
            and not model.required[planned.decision]
            and model.works_cost([planned]) > 0
        ]
        if len(free) <= _MOST_WORKS_FREED:
            return free
        return [planned for planned in neighbourhood(model, plan, self._rng) if planned in free]

    def _years_in_play(self, current: OptionAppraisal, free: list[DatedOption]) -> list[int]:
        """From the first that needs a work. Only limited means or pumps make earlier ones pay."""
        model = self._model
        if model.budget_and_crews.limited or model.has_operating_costs:
            return model.years
        needing = [planned.t for planned in free] + np.flatnonzero(current.shortfalls).tolist()
        return [t for t in model.years if t >= min(needing, default=model.last)]

    def _newcomers(self, plan: OptionPlan, free: list[DatedOption]) -> Bools:
        """The cheapest options of the pipes that would do most for the tight margins of some years.

        Margins are tight in the last year, and in the year before each work.
        """
        model = self._model
        space = model.space
        rng = self._rng
        before_works = {max(planned.t - 1, self._years[0]) for planned in free} - {model.last}
        years = [model.last, *rng.permutation(sorted(before_works)).tolist()][:_YEARS_SCOUTED]
        untouched = ~model.dated & ~model.required
        untouched[[planned.decision for planned in plan]] = False
        helps = space.allowed & (space.resistance < space.resistance[:, [KEPT]])
        helps &= untouched[:, None]
        ranks = np.where(helps, space.price, np.inf).argsort(axis=1, kind="stable").argsort(axis=1)

        is_newcomer = np.zeros(len(untouched), dtype=bool)
        count = int(rng.integers(*_NEWCOMERS_RANGE)) // len(years)
        for t in years:
            merit = gain_per_cost(self._space_in(t), self._solved(plan, t), space.cost, helps, rng)
            merit = merit * rng.lognormal(0, _MERIT_NOISE, len(merit)) * ~is_newcomer
            best = np.argsort(-merit, kind="stable")[:count]
            is_newcomer[best[merit[best] > 0]] = True
        return helps & (ranks < _OPTIONS_PER_NEWCOMER) & is_newcomer[:, None]

    def _costs(self, plan: OptionPlan) -> Floats:
        """Each move's present value by year, less the operating costs that it would save."""
        model = self._model
        moves = (self._decisions, self._options)
        value = np.array([model.costs_in(t)[moves] for t in self._years])
        value[np.array(self._years)[:, None] < model.space.built_in[self._decisions]] = np.inf
        if typical := TypicalYear.of(model.problem, self._years[0]):
            year = model.probe(plan, typical.t, model.cases)
            savings = map(typical.savings(self._space_in(typical.t), year), self._years)
            value -= [saved[moves] - saved[self._decisions, KEPT] for saved in savings]
        return value

    def _estimates(self, plan: OptionPlan, position: int) -> list[Estimate]:
        t = self._years[position]
        space = self._space_in(t)
        stands = self._stands(plan)[position]
        distinct, of_move = np.unique(self._decisions, return_inverse=True)
        decisions: Ints = np.concatenate([self._decisions, distinct])
        options: Ints = np.concatenate([self._options, np.full(len(distinct), KEPT)])

        estimates = []
        for state in self._solved(plan, t):
            if not state.solution.converged:
                continue
            linearised = Linearised.of(space, state)
            margins, effects = linearised.margins, linearised.effects(decisions, options)
            # Effects are counted from each pipe as it would be with no work.
            effects = effects[:, : len(stands)] - effects[:, len(stands) :][:, of_move]
            if self._known_to_hold is not None:
                effects = through(margins, effects, self._known_to_hold[position] * 1.0 - stands)
            margins = margins - effects @ stands
            can_fail = margins + np.minimum(effects, 0.0).sum(axis=1) < 0
            places = np.full(can_fail.sum(), position)  # each year has one miss
            prices = np.full(len(places), _PRICE_OF_SHORTFALL * self._program.scale)
            estimates.append(
                Estimate(margins[can_fail], effects[can_fail], position, places, prices)
            )
        return estimates

    def _stands(self, plan: OptionPlan) -> Bools:
        """A plan as the program sees it."""
        year_of = {(decision, option): t for t, decision, option in plan}
        moves = zip(self._decisions.tolist(), self._options.tolist(), strict=True)
        years_built = [year_of.get(move, np.inf) for move in moves]
        return np.array(self._years)[:, None] >= years_built

    def _space_in(self, t: int) -> DesignSpace:
        model = self._model
        without_moves = model.problem.pipework(model.works(self._fixed), t)
        return DesignSpace.around(model.evaluator, without_moves, t, model.cases)

    def _solved(self, plan: OptionPlan, t: int) -> list[Snapshot]:
        """Only the last plan's states are kept for each year, since a run's can be large."""
        standing = self._model.standing(plan, t)
        if t not in self._states or self._states[t][0] != standing:
            self._states[t] = (standing, self._model.solved(plan, t))
        return self._states[t][1]
