"""What each work of a plan is charged: its price less any discount, and its share of its dig."""

from collections import Counter
from collections.abc import Iterable, Sequence

from pipeledger.engine.problem.digging import Dig
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.store.events import WorkRecord


class Bill:
    """What each work of one plan is charged. The works of a dig share its cost equally."""

    def __init__(self, problem: Problem, works: Iterable[Work] = ()) -> None:
        self._problem = problem
        self._digging = problem.digging
        self._works_in: Counter[Dig] = Counter()
        if any(self._digging.setup_costs):
            self._works_in.update(filter(None, map(self._digging.dig_of, works)))

    def setup_share(self, work: Work) -> float:
        """A work's part of the cost of setting up."""
        setup_cost = self._digging.setup_costs[work.t]
        dig = self._digging.dig_of(work) if setup_cost else None
        return setup_cost / self._works_in[dig] if dig else 0.0

    def paid(self, work: Work) -> float:
        """All that a work costs in its year."""
        return self._digging.price_of(work) + self.setup_share(work)

    def amend(self, removed: Sequence[Work], added: Sequence[Work]) -> float:
        """Follow a change to the plan, and give the present value that it adds."""
        digging = self._digging
        change = 0.0
        for sign, works in ((-1, removed), (1, added)):
            for work in works:
                paid = digging.price_of(work)
                if dig := digging.dig_of(work):
                    was_dug = self._works_in[dig] > 0
                    self._works_in[dig] += sign
                    if was_dug != (self._works_in[dig] > 0):
                        paid += digging.setup_costs[work.t]
                change += sign * paid * float(self._problem.future.discount[work.t])
        return change

    def record(self, work: Work) -> WorkRecord:
        """A work as events hold it, with what is paid for it."""
        record = work.record(self._problem.network, self._problem.start_year)
        street = self._digging.streets[work.t].get(work.asset)
        paid = self.paid(work)
        if paid == work.cost and street is None:
            return record
        markup_factor = self._problem.future.spec_at(work.t).costs.markup_factor
        price_factor = self._digging.price_factors[work.t]
        bare = paid / price_factor
        charges = {
            "cost": paid,
            "list_price": work.cost,
            "setup_cost": self.setup_share(work) or None,
            "street": street,
            "markups": bare * (markup_factor - 1) or None,
            "escalation": bare * (price_factor - markup_factor) or None,
        }
        return record.model_copy(update=charges)
