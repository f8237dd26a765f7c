"""Which leaks to repair and which pipes to renew, by what each would gain to first order.

Money has a price, at which the works that are worth it just use what there is to spend. At that
price each pipe takes the best of its options, of repairing some of its leaks, and of nothing.
"""

from collections.abc import Set
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.cost_term import OptionCosts
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS, Offer
from pipeledger.engine.problem.options import KEPT, NO_DECISION, Options
from pipeledger.engine.problem.work_kinds import WORK_KINDS, Effect
from pipeledger.engine.problem.works import (
    WHOLE_WITHIN_M,
    by_asset,
    equipment_asset,
    equipment_by,
    equipment_of,
    length_laid,
    on_pipes,
)
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.equipment.supply.edits import room_in, spent_on
from pipeledger.engine.search.equipment.supply.trials import Stage
from pipeledger.engine.search.equipment.supply_survey import Move, SupplySurvey
from pipeledger.store.terms import Action

_REPAIR = Offer(Action.REPAIR_LEAK, None, ())
_FASTEST_IF_NARROWED_M_S = 0.5
_BISECTIONS = 40
_LEAST_FLOW_M3S = 1e-6
_SAME_LOSS_RATIO = 1.001
# More friction is charged so many times over, since flows grow as supply improves.
_CAUTION_WITH_FRICTION = 4.0
# With money to spare, a work must still gain this share of what the best does for its cost.
_LEAST_SHARE_OF_BEST = 1e-4


class _Choices(NamedTuple):
    """The `gain` of each, less any cost that counts; and what is `paid`, or infinity."""

    gain: Floats
    paid: Floats

    def profit(self, price_of_money: float) -> Floats:
        is_open = np.isfinite(self.paid)
        return np.where(
            is_open, self.gain - price_of_money * np.where(is_open, self.paid, 0), -np.inf
        )


class Renewals:
    """The choices that are open in a survey's year. An asset that is `shunned` gets no work.

    Where gains are money, `share_of_year` is the part of each that the first year brings. Unless
    it `widens`, no pipe is credited for losing less head.
    """

    def __init__(
        self,
        survey: SupplySurvey,
        stage: Stage,
        evaluator: Evaluator,
        shunned: Set[int],
        share_of_year: float,
        widens: bool,
    ) -> None:
        self._widens = widens
        self._survey = survey
        self._stage = stage
        self._problem = survey.problem
        self._options: Options = evaluator.options
        self._share_of_year = share_of_year
        self._equipped = evaluator.equipped(survey.plan, stage.judged)
        self._costs = OptionCosts(self._options, (), self._problem.recipe.decided_in)
        # The year in which the plan renews each pipe, if it does.
        self._renewed_in = np.full(len(self._problem.network.link_ids), self._problem.years + 1)
        for work in on_pipes(survey.plan):
            is_whole = work.length > self._problem.network.length[work.asset] - WHOLE_WITHIN_M
            if is_whole and WORK_KINDS[work.action].effect is not Effect.PARALLEL_MAIN:
                self._renewed_in[work.asset] = min(work.t, self._renewed_in[work.asset])
        self._works_on = by_asset(on_pipes(survey.plan))
        self._pipes = self._of_pipes(shunned)
        self._leaks = self._of_leaks(shunned)

    def price_of_money(self, purse: float) -> float:
        """What a unit of it gains at the margin, if there is so much to spend."""
        choices = (self._pipes, self._leaks)
        best = max(
            float((one.gain / np.maximum(one.paid, 1.0)).max(initial=0.0)) for one in choices
        )
        low = _LEAST_SHARE_OF_BEST * best if self._stage.for_service else 0.0
        high = max(best, low)
        if self._spending_at(low) <= purse:
            return low
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (low, middle) if self._spending_at(middle) <= purse else (middle, high)
        return low

    def moves(self, price_of_money: float) -> list[Move]:
        """Those that are worth that price, with the best for its cost first."""
        survey = self._survey
        option, is_repaired = self._chosen_at(price_of_money)
        ranked = []
        for decision in np.flatnonzero(option).tolist():
            at = decision, option[decision]
            move = self._move_on_pipes(decision, int(option[decision]))
            ranked.append((move.promise / max(self._pipes.paid[at], 1.0), move))
        for leak in np.flatnonzero(is_repaired).tolist():
            offer = EQUIPMENT_KINDS[Action.REPAIR_LEAK].at_site(
                _REPAIR, self._ids[leak], self._problem.study
            )
            gain = self._leaks.gain[leak]
            ranked.append(
                (gain / max(self._leaks.paid[leak], 1.0), Move((survey.work(offer, None),), gain))
            )
        return [move for _, move in sorted(ranked, key=lambda pair: -pair[0])]

    def _chosen_at(self, price_of_money: float) -> tuple[Ints, Bools]:
        of_leaks = np.maximum(self._leaks.profit(price_of_money), 0.0)
        by_decision = np.bincount(self._decision_of_leak + 1, of_leaks, len(self._pipes.gain) + 1)[
            1:
        ]
        profit = self._pipes.profit(price_of_money)
        profit[:, KEPT] = 0.0
        profit[:, ~self._ends_leaks] += by_decision[:, None]
        option = profit.argmax(axis=1)
        is_ended = np.append(self._ends_leaks[option], False)[self._decision_of_leak]
        return option, (of_leaks > 0) & ~is_ended

    def _spending_at(self, price_of_money: float) -> float:
        option, is_repaired = self._chosen_at(price_of_money)
        chosen = np.flatnonzero(option)
        return float(
            self._pipes.paid[chosen, option[chosen]].sum() + self._leaks.paid[is_repaired].sum()
        )

    @cached_property
    def _ends_leaks(self) -> Bools:
        return self._options.having(Effect.NEW_PIPE) | self._options.having(Effect.NEW_SURFACE)

    def _of_pipes(self, shunned: Set[int]) -> _Choices:
        """By decision and option. A pipe has one work, which may come sooner than it is planned."""
        survey = self._survey
        options = self._options
        t = survey.t
        flows = survey.run.flows
        of_leaks = flows.leaking.lost_by_link(flows.pressure, survey.worth.of_leak)
        of_friction, is_fit = self._by_friction()
        own = slice(len(options.decision_of))  # the links of the file's network
        gain = options.by_decision((of_leaks[:, None] * self._ends_leaks + of_friction)[own])
        is_open = (options.by_decision(1.0 * ~is_fit[own]) == 0) & ~options.is_new[:, None]
        is_open &= ~self._costs.closed[t, :, None] & ~options.having(Effect.NO_PIPE)
        paid = self._costs.paid_in(t)
        if self._stage.for_service:
            is_open[np.isin(options.leader, list(shunned))] = False
            return _Choices(gain, self._left_to_pay(np.where(is_open, paid, np.inf)))
        busy = [*shunned, *(work.asset for work in on_pipes(survey.plan))]
        is_open[np.isin(options.leader, busy)] = False
        paid = np.where(is_open, paid, np.inf)

        @cache
        def cost_in(year: int) -> Floats:
            cost = (
                self._costs.in_year(year) if year <= self._problem.years else np.zeros(gain.shape)
            )
            return np.nan_to_num(cost, posinf=0.0)

        net = self._unless_better_later(gain, cost_in(t), cost_in(t + 1))
        for work in on_pipes(survey.plan):
            at = options.decision_of[work.asset], options.find(work)
            is_movable = (
                work.t > t
                and work not in survey.committed
                and work.asset not in shunned
                and not self._problem.pinned[work.asset]
            )
            if is_movable and at[0] != NO_DECISION and at[1] and not self._costs.closed[t, at[0]]:
                sooner = cost_in(t)[at] - cost_in(t + 1)[at]
                net[at] = self._share_of_year * gain[at] - sooner
                paid[at] = self._costs.paid_in(t)[at]
        return _Choices(net, paid)

    def _left_to_pay(self, whole: Floats) -> Floats:
        """A pipe that has a work may only go on with it. What is beyond the year must be staged."""
        survey = self._survey
        options = self._options
        paid = np.where(self._may_be_staged(whole) | (whole <= self._years_money), whole, np.inf)
        for pipe, works in self._works_on.items():
            decision, option = options.decision_of[pipe], options.find(works[0])
            if decision == NO_DECISION:
                continue
            paid[decision] = np.inf
            metres = float(self._problem.network.length[pipe])
            left = metres - length_laid(works)
            is_alike = option and all(options.find(work) == option for work in works)
            is_last = all(
                w.t < survey.t or (w.t == survey.t and w not in survey.committed) for w in works
            )
            if (
                is_alike
                and is_last
                and left > WHOLE_WITHIN_M
                and self._is_stageable[decision, option]
            ):
                paid[decision, option] = whole[decision, option] * left / metres
        return paid

    @cached_property
    def _years_money(self) -> float:
        problem, plan, t = self._problem, self._survey.plan, self._survey.t
        return room_in(problem, plan, t).money + spent_on(problem, plan, t)

    @cached_property
    def _is_stageable(self) -> Bools:
        """By decision and option: a new pipe for one link."""
        is_single = np.array([len(members) == 1 for members in self._options.members], dtype=bool)
        return np.outer(is_single, self._options.having(Effect.NEW_PIPE))

    def _may_be_staged(self, whole: Floats) -> Bools:
        """Whether the years that are left could pay for it."""
        later = self._problem.future.budgets[self._survey.t + 1 :].sum()
        return self._is_stageable & self._stage.may_wait & (whole <= self._years_money + later)

    def _move_on_pipes(self, decision: int, option: int) -> Move:
        """It lays all that earlier years have not, in place of what this one has so far."""
        t = self._survey.t
        gain = float(self._pipes.gain[decision, option])
        works = tuple(self._options.works(decision, option, t))
        if not self._stage.for_service:
            return Move(works, gain)
        pipe = works[0].asset
        begun = self._works_on.get(pipe, ())
        if not begun and self._pipes.paid[decision, option] <= self._years_money:
            return Move(works, gain)
        left = works[0].length - length_laid(work for work in begun if work.t < t)
        return Move((self._options.work(pipe, option, t, left),), gain, may_be_cut=True)

    def _unless_better_later(self, gain: Floats, now: Floats, later: Floats) -> Floats:
        """The gain less the cost; but none if a year's wait saves more than that year gains."""
        can_wait = self._stage.may_wait and self._next_year_could_pay(np.where(gain > now, now, 0))
        is_early = can_wait & (self._share_of_year * gain < now - later) | (gain <= 0)
        return np.where(is_early, 0.0, gain - now)

    def _next_year_could_pay(self, values: Floats) -> bool:
        """For all that is worth doing, given the present values by asset and any option."""
        future = self._problem.future
        t = min(self._survey.t + 1, self._problem.years)
        dearest = (
            values.reshape(len(values), -1).max(axis=1, initial=0.0) if len(values) else values
        )
        is_in_budget = dearest.sum() <= future.budgets[t] * future.discount[t]
        return bool(is_in_budget and np.isinf(future.crew_metres[t]))

    def _by_friction(self) -> tuple[Floats, Bools]:
        """By link and option: what its other loss of head gains, and whether it is fit at all.

        A narrower pipe is never credited as a throttle, and is fit only to gain service.
        """
        survey = self._survey
        pipework = survey.run.pipework
        space = DesignSpace.around(self._equipped, pipework, self._stage.judged, [0])
        links = np.arange(len(pipework.absent))
        flow = np.maximum(np.add(*survey.run.hardest_flows), _LEAST_FLOW_M3S)
        loss, _, velocity = space.losses(self._stage.judged, flow, links)
        ratio = np.divide(loss, loss[:, [KEPT]], out=np.ones(loss.shape), where=loss[:, [KEPT]] > 0)
        is_fit = space.table(self._stage.judged).rating >= survey.run.link_pressure[:, None]
        if not self._stage.for_service:
            return np.zeros(loss.shape), is_fit & (ratio <= _SAME_LOSS_RATIO)
        added = survey.friction_added(ratio)
        worth = survey.worth_of_friction[:, None]
        gain = np.where(added > 0, -_CAUTION_WITH_FRICTION * np.abs(worth), worth) * added
        gain = gain if self._widens else np.minimum(gain, 0.0)
        is_fit &= (ratio <= _SAME_LOSS_RATIO) | (velocity <= _FASTEST_IF_NARROWED_M_S)
        return gain, is_fit

    def _of_leaks(self, shunned: Set[int]) -> _Choices:
        """By known leak. One on a pipe that is to be renewed gains only until then."""
        survey = self._survey
        problem = self._problem
        t = survey.t
        leaks = problem.assets.leaks
        self._ids: list[str] = []
        self._decision_of_leak = np.zeros(0, dtype=int)
        offers = [offer for offer in problem.offers if offer.action == Action.REPAIR_LEAK]
        if not (offers and leaks and leaks.known):
            return _Choices(np.zeros(0), np.zeros(0))
        table, pipe, at_ends = leaks.known
        self._ids = table.ids
        self._decision_of_leak = self._options.decision_of[pipe]
        flows = survey.run.flows
        by_node = (survey.worth.of_leak * flows.leaking.per_coefficient(flows.pressure)).sum(axis=0)
        ends = np.column_stack([survey.network.start, survey.network.end])[pipe]
        gain = (at_ends * by_node[ends]).sum(axis=1) * problem.fold.leak_growth(self._stage.judged)[
            0
        ]

        is_open = np.isfinite(table.cost) & (self._renewed_in[pipe] > t)
        is_open &= ~np.isin(pipe, list(problem.digging.closed[t]))
        if all(offer.site for offer in offers):
            is_open &= np.isin(table.ids, [offer.at for offer in offers])
        repaired = (work for work in equipment_by(survey.plan) if work.action == Action.REPAIR_LEAK)
        names = {*problem.recipe.forbidden, *(equipment_of(work).site for work in repaired)}
        is_open[[table.number[name] for name in names if name in table.number]] = False
        for leak in np.flatnonzero(is_open).tolist() if shunned else ():
            is_open[leak] = equipment_asset(Action.REPAIR_LEAK, table.ids[leak]) not in shunned
        price = np.nan_to_num(table.cost)
        paid = np.where(is_open, price * problem.digging.price_factors[t], np.inf)
        if self._stage.for_service:
            return _Choices(gain, paid)
        years_left = problem.years + 1 - t
        gain *= np.clip((self._renewed_in[pipe] - t) / years_left, 0.0, 1.0)
        factors = np.append(problem.future.discount * problem.future.price_factors, 0.0)
        return _Choices(
            self._unless_better_later(gain, price * factors[t], price * factors[t + 1]), paid
        )
