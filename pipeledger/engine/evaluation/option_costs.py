"""The evaluator's costs for every option at once, which is what makes choosing among pipes fast."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pipeledger.arrays import Bools, Floats
from pipeledger.engine.evaluation import costs
from pipeledger.engine.problem.limits import METRES_PER_KM
from pipeledger.engine.problem.options import KEPT, NO_DECISION, Options
from pipeledger.engine.problem.work_kinds import WORK_KINDS, Effect
from pipeledger.engine.problem.works import Work, by_asset
from pipeledger.scenarios.ageing import burst_rate


class OptionCosts:
    """What each option (columns) of each decision (rows) adds to `costs.works_value`.

    The options are decided on in the year `first`, and come after all the `committed` works.
    """

    def __init__(self, options: Options, committed: Sequence[Work], first: int) -> None:
        self.options = options
        self.problem = options.problem
        self.committed = committed
        self.first = first
        self._discounted: dict[int, Floats] = {}
        self._standing_repairs: dict[int, Floats] = {}
        self._laid_by_year: dict[tuple[str | None, int], tuple[Floats, Floats]] = {}

    @cached_property
    def price(self) -> Floats:
        """The list price; infinite where the study, a committed work or time rules it out."""
        options = self.options
        price = options.decision_price.copy()
        for work in self.committed:
            decision = options.decision_of[work.asset]
            if decision != NO_DECISION:
                price[decision, options.conflicts[work.action]] = np.inf
        if self.problem.earliest_delivery(self.first) > self.problem.years:
            price[~options.is_new] = np.inf
        never_open = self.closed[self.problem.earliest_delivery(self.first) :].all(axis=0)
        price[never_open & np.isfinite(price[:, KEPT]), KEPT + 1 :] = np.inf
        nothing_allowed = np.isinf(price).all(axis=1)
        price[nothing_allowed, KEPT] = 0.0
        return price

    @cached_property
    def closed(self) -> Bools:
        """By year (rows) and decision, whether one of its pipes is in a closed street."""
        decision_of = self.options.decision_of
        closed = np.zeros((self.problem.years + 1, len(self.options.members)), dtype=bool)
        for t, pipes in enumerate(self.problem.digging.closed):
            decisions = decision_of[list(pipes)]
            closed[t, decisions[decisions != NO_DECISION]] = True
        return closed

    @cached_property
    def places(self) -> list[tuple[str | int, ...]]:
        """For each decision, the places of the digs that a work on it takes."""
        streets = self.problem.assets.streets.name
        return [
            tuple(dict.fromkeys(streets.get(pipe, pipe) for pipe in pipes))
            for pipes in self.options.members
        ]

    @cached_property
    def digs(self) -> Bools:
        """Which options dig at all."""
        digs = ~self.options.having(Effect.NO_PIPE)
        digs[KEPT] = False
        return digs

    def price_in(self, t: int) -> Floats:
        """`price`, less year t's discounts."""
        discounts = self.problem.digging.discounts[t]
        if discounts and t not in self._discounted:
            share_paid = np.ones(len(self.problem.network.link_ids))
            share_paid[list(discounts)] -= list(discounts.values())
            price = self.options.by_decision(self.options.price * share_paid[:, None])
            self._discounted[t] = np.where(self.price > 0, price, 0.0)
            self._discounted[t][np.isinf(self.price)] = np.inf
        return self._discounted.get(t, self.price)

    def paid_in(self, t: int) -> Floats:
        """All that each option is charged in year t, if it shares its digs with no other work."""
        if not self.problem.digging.setup_costs[t]:
            return self.price_in(t)
        return self.price_in(t) + self._setup_costs(t)

    def _setup_costs(self, t: int) -> Floats:
        return self.problem.digging.setup_costs[t] * np.outer(self._place_counts, self.digs)

    @cached_property
    def _place_counts(self) -> Floats:
        return np.array([len(places) for places in self.places], dtype=float)

    def in_year(self, t: int) -> Floats:
        """Each option's present value if it is built in year t; infinite if it is not allowed.

        That is its price and the whole of its setting up, less the value that it leaves, plus the
        bursts that it adds and the value of the committed works that it supersedes.
        """
        problem = self.problem
        allowed = np.isfinite(self.price)
        net_share = problem.future.discount[t] - costs.residual_share(problem, t)
        value = np.where(allowed, self.price_in(t), 0.0) * net_share
        if problem.digging.setup_costs[t]:
            value += self._setup_costs(t) * problem.future.discount[t]
        if self.committed:
            value += self._superseded_value
        if self.pays_for_bursts:
            value += self._burst_change(t)
        return np.where(allowed, value, np.inf)

    def of_superseding(self, decision: int, first: tuple[int, int], then: tuple[int, int]) -> float:
        """What an option, and then a new pipe over it, cost beyond their entries of `in_year`.

        Each is given as (year, option). The first leaves no value, and has no bursts once the
        second is built. What both would have superseded or saved is counted only once.
        """
        first_year, first_option = first
        then_year, then_option = then
        options = self.options
        price = self.price_in(first_year)[decision, first_option]
        extra = price * costs.residual_share(self.problem, first_year)
        if self.committed:
            extra -= self._superseded_value[decision, [first_option, then_option]].min()
        if self.pays_for_bursts and options.kinds[first_option].effect is Effect.NEW_PIPE:
            material = options.material_of(first_option)
            pipes = options.members[decision]
            per_metre = self._repairs_of_laid(material, first_year, then_year, pipes)
            extra += self._repairs_of_standing(then_year)[decision]
            extra -= per_metre @ self.problem.network.length[pipes]
        return float(extra)

    @cached_property
    def pays_for_bursts(self) -> bool:
        """Whether any era has a law of bursts."""
        return any(era.study.spec.bursts for era in self.problem.future.eras)

    @cached_property
    def _superseded_value(self) -> Floats:
        options = self.options
        lays_pipe = options.having(Effect.NEW_PIPE)
        gives_surface = lays_pipe | options.having(Effect.NEW_SURFACE)
        superseded_by = {Effect.NEW_PIPE: lays_pipe, Effect.NEW_SURFACE: gives_surface}
        lost = np.zeros(self.price.shape)
        for work, value in costs.residual_by_work(self.problem, self.committed):
            decision = options.decision_of[work.asset]
            effect = WORK_KINDS[work.action].effect
            if decision != NO_DECISION and effect in superseded_by:
                lost[decision, superseded_by[effect]] += value
        return lost

    def _burst_change(self, t: int) -> Floats:
        """The present value of the repairs that each option of year t adds, or saves."""
        options = self.options
        added = np.zeros((len(options.members), len(options.list)))
        by_material: dict[tuple[str | None, bool], Floats] = {}
        for option, kind in options.kinds.items():
            if kind.lays_pipe:
                material = options.material_of(option)
                is_parallel = kind.effect is Effect.PARALLEL_MAIN
                key = (material, is_parallel)
                if key not in by_material:
                    per_metre = self._repairs_of_laid(material, t, t, slice(None), is_parallel)
                    by_material[key] = options.by_decision(per_metre * self.problem.network.length)
                added[:, option] = by_material[key]
        saved = np.outer(self._repairs_of_standing(t), options.having(Effect.NEW_PIPE))
        return added - saved

    def _repairs_of_standing(self, since: int) -> Floats:
        """The present value of repairing each decision's line as it stands, from a year on."""
        if since in self._standing_repairs:
            return self._standing_repairs[since]
        problem = self.problem
        old_per_metre = self._repairs_of_old[since:].sum(axis=0) * problem.assets.is_existing
        repairs = old_per_metre * problem.network.length
        for pipe, built in by_asset(self.committed).items():
            repairs[pipe] = 0.0
            for segment in problem.fold.standing(pipe, built).segments:
                per_metre = old_per_metre[pipe]
                if work := segment.laid_by:
                    [per_metre] = self._repairs_of_laid(work.material, work.t, since, [pipe])
                repairs[pipe] += per_metre * segment.length
        self._standing_repairs[since] = self.options.by_decision(repairs)
        return self._standing_repairs[since]

    @cached_property
    def _repairs_of_old(self) -> Floats:
        """The present value of each year's (rows) bursts of a metre of each pipe of the file."""
        problem = self.problem
        bursting = problem.bursting
        repairs = np.zeros((problem.years + 1, len(problem.network.link_ids)))
        for t in range(1, problem.years + 1):
            assets = problem.assets_at(t)
            bursts = bursting.rates(t) / METRES_PER_KM * problem.future.discount[t]
            for index, material in enumerate(assets.materials):
                if law := bursting.law(material, t):
                    pipes = assets.material == index
                    repairs[t, pipes] = bursts[pipes] * law.cost_of_one(self._cut_off[t, pipes])
        return repairs

    @cached_property
    def _cut_off(self) -> Floats:
        """By year (rows) and link."""
        years = range(self.problem.years + 1)
        return np.array([self.problem.bursting.priced_cut_off(t) for t in years])

    def _repairs_of_laid(
        self,
        material: str | None,
        laid: int,
        since: int,
        links: list[int] | slice,
        is_parallel: bool = False,
    ) -> Floats:
        """The present value of the bursts of a metre that a work lays, from a year on, by link."""
        if (material, laid) not in self._laid_by_year:
            self._laid_by_year[material, laid] = self._bursts_of_laid(material, laid)
        years = slice(max(since, 1), None)
        repairs, outages = (by_year[years] for by_year in self._laid_by_year[material, laid])
        return repairs.sum() + (outages * (not is_parallel)) @ self._cut_off[years, links]

    def _bursts_of_laid(self, material: str | None, laid: int) -> tuple[Floats, Floats]:
        """By year, the present value for a metre: of its repairs, and of each m³/s cut off."""
        problem = self.problem
        repairs, outages = np.zeros((2, problem.years + 1))
        for t in range(problem.years + 1):
            if law := problem.bursting.law(material, t):
                bursts = burst_rate(law, t - laid) / METRES_PER_KM * problem.future.discount[t]
                repairs[t] = bursts * law.repair_cost
                outages[t] = bursts * (law.cost_of_one(1.0) - law.repair_cost)
        return repairs, outages
