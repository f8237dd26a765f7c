"""The evaluator's costs for every option at once, which is what makes choosing among pipes fast."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation import costs
from pipeledger.engine.problem.limits import METRES_PER_KM
from pipeledger.engine.problem.options import KEPT, NO_DECISION, Options
from pipeledger.engine.problem.work_kinds import WORK_KINDS, Effect
from pipeledger.engine.problem.works import Work, by_asset
from pipeledger.scenarios.ageing import burst_rate
from pipeledger.scenarios.materials import law_for


class OptionCosts:
    """What each option (columns) of each decision (rows) adds to `costs.works_value`.

    The options are decided on in the year `first`, and come after all the `committed` works.
    """

    def __init__(self, options: Options, committed: Sequence[Work], first: int) -> None:
        self.options = options
        self.problem = options.problem
        self.committed = committed
        self.first = first
        self._standing_repairs: dict[int, Floats] = {}
        self._laid_repairs_by_year: dict[tuple[str | None, int], list[float]] = {}

    @cached_property
    def price(self) -> Floats:
        """As paid, and infinite where the study, a committed work or lead time rules it out."""
        options = self.options
        price = options.decision_price.copy()
        for work in self.committed:
            decision = options.decision_of[work.asset]
            if decision != NO_DECISION:
                price[decision, options.conflicts[work.action]] = np.inf
        if self.problem.earliest_delivery(self.first) > self.problem.years:
            price[~options.is_new] = np.inf
        nothing_allowed = np.isinf(price).all(axis=1)
        price[nothing_allowed, KEPT] = 0.0
        return price

    def in_year(self, t: int) -> Floats:
        """Each option's present value if it is built in year t; infinite if it is not allowed.

        That is its price, less the value that it leaves, plus the bursts that it adds and the
        value of the committed works that it supersedes.
        """
        problem = self.problem
        allowed = np.isfinite(self.price)
        net_share = problem.future.discount[t] - costs.residual_share(problem, t)
        value = np.where(allowed, self.price, 0.0) * net_share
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
        extra = self.price[decision, first_option] * costs.residual_share(self.problem, first_year)
        if self.committed:
            extra -= self._superseded_value[decision, [first_option, then_option]].min()
        if self.pays_for_bursts and options.kinds[first_option].effect is Effect.NEW_PIPE:
            material = options.material_of(first_option)
            per_metre = self._repairs_of_laid(material, first_year, then_year)
            extra += self._repairs_of_standing(then_year)[decision]
            extra -= per_metre * options.length[decision]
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
        added_per_metre = np.zeros(len(options.list))
        for option, kind in options.kinds.items():
            if kind.lays_pipe:
                material = options.material_of(option)
                added_per_metre[option] = self._repairs_of_laid(material, laid=t, since=t)
        added = np.outer(options.length, added_per_metre)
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
                    per_metre = self._repairs_of_laid(work.material, work.t, since)
                repairs[pipe] += per_metre * segment.length
        self._standing_repairs[since] = self.options.by_decision(repairs)
        return self._standing_repairs[since]

    @cached_property
    def _repairs_of_old(self) -> Floats:
        """The present value of each year's (rows) repairs to a metre of each pipe of the file."""
        problem = self.problem
        repairs = np.zeros((problem.years + 1, len(problem.network.link_ids)))
        for t in range(1, problem.years + 1):
            assets = problem.assets_at(t)
            rates = problem.burst_rates(t)
            for index, material in enumerate(assets.materials):
                pipes = assets.material == index
                repairs[t, pipes] = self._repairs_in_year(material, rates[pipes], t)
        return repairs

    def _repairs_of_laid(self, material: str | None, laid: int, since: int) -> float:
        """The present value of repairing a metre of a pipe that a work lays, from a year on."""

        def rate_in(t: int) -> Floats:
            return burst_rate(self.problem.burst_law(material, t), t - laid)

        key = (material, laid)
        if key not in self._laid_repairs_by_year:
            years = range(self.problem.years + 1)
            self._laid_repairs_by_year[key] = [
                float(self._repairs_in_year(material, rate_in(t), t)) for t in years
            ]
        return sum(self._laid_repairs_by_year[key][max(since, 1) :])

    def _repairs_in_year(self, material: str | None, rates_per_km: Floats, t: int) -> Floats:
        future = self.problem.future
        law = law_for(future.spec_at(t).bursts, material)
        repair_cost = law.repair_cost if law else 0.0
        return rates_per_km * repair_cost / METRES_PER_KM * future.discount[t]
