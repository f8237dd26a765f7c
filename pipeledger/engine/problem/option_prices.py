"""What every option of every decision is charged, as matrices, by which searches are fast."""

from collections.abc import Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from pipeledger.arrays import Bools, Floats
from pipeledger.engine.problem.options import KEPT, NO_DECISION, Options
from pipeledger.engine.problem.work_kinds import Effect
from pipeledger.engine.problem.works import Work

DatedChoice: TypeAlias = tuple[int, int]  # a year, and an option


class OptionPrices:
    """What each option (columns) of each decision (rows) is charged, and where it digs.

    The options are decided on in the year `first`, and come after all the `committed` works.
    """

    def __init__(self, options: Options, committed: Sequence[Work], first: int) -> None:
        self.options = options
        self.problem = options.problem
        self.committed = committed
        self.first = first
        self._in_year: dict[int, Floats] = {}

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
        """The price in year t, with its mark-ups and less its discounts."""
        discounts = self.problem.digging.discounts[t]
        factor = self.problem.digging.price_factors[t]
        if not discounts and factor == 1:
            return self.price
        if t not in self._in_year:
            share_paid = np.full(len(self.problem.network.link_ids), factor)
            share_paid[list(discounts)] *= 1 - np.array(list(discounts.values()))
            price = self.options.by_decision(self.options.price * share_paid[:, None])
            self._in_year[t] = np.where(self.price > 0, price, 0.0)
            self._in_year[t][np.isinf(self.price)] = np.inf
        return self._in_year[t]

    def paid_in(self, t: int) -> Floats:
        """All that each option is charged in year t, if it shares its digs with no other work."""
        setup_cost = self.problem.digging.setup_costs[t]
        if not setup_cost:
            return self.price_in(t)
        return self.price_in(t) + setup_cost * np.outer(self._place_counts, self.digs)

    @cached_property
    def _place_counts(self) -> Floats:
        return np.array([len(places) for places in self.places], dtype=float)
