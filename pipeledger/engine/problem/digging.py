"""What is paid for works: their prices less any discount, and the setting up of each dig."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import TYPE_CHECKING, NamedTuple

from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.works import Work
from pipeledger.network.model import Network
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action, WorkStatus

if TYPE_CHECKING:
    from pipeledger.engine.problem.problem import Problem


class Dig(NamedTuple):
    """A site that is set up once. Its `place` is a street's name, or an asset with no street."""

    t: int
    place: str | int


class Digging:
    """A problem's. Lists are by year, and `is_plain` if works cost just their prices in any year.

    A work pays the `cost_per_work` of the year in which it is ordered. A street is also closed
    when it is in any of some `others`.
    """

    def __init__(self, problem: "Problem", others: Sequence["Problem"] = ()) -> None:
        self._network = problem.network
        self.streets: list[Mapping[int, str]] = []
        self.closed: list[Set[int]] = []
        self.discounts: list[Mapping[int, float]] = []
        self.setup_costs: list[float] = []
        for t in range(problem.years + 1):
            streets = problem.assets_at(t).streets
            self.streets.append(streets.name)
            closed = streets.closed.get(problem.start_year + t, set())
            self.closed.append(set(closed).union(*(other.digging.closed[t] for other in others)))
            self.discounts.append(streets.discount.get(problem.start_year + t, {}))
            ordered_under = problem.future.spec_at(max(problem.order_year(t), 0))
            self.setup_costs.append(ordered_under.pipes.cost_per_work)
        self.is_plain = not any((*self.closed, *self.discounts, *self.setup_costs))

    def dig_of(self, work: Work) -> Dig | None:
        """None for an omitted pipe, and for equipment, whose price is that of putting it in."""
        if work.status == WorkStatus.PAST:
            return None
        if work.action == Action.OMIT or (work.fitting and not work.length):
            return None
        return Dig(work.t, self.streets[work.t].get(work.asset, work.asset))

    def price_of(self, work: Work) -> float:
        """Less any discount, and without the setting up."""
        return work.cost * (1 - self.discounts[work.t].get(work.asset, 0.0))

    def forbids(self, work: Work, t: int) -> bool:
        """Whether a work's street is closed in year t."""
        if not self.closed[t] or work.action == Action.OMIT or work.status:
            return False
        return _pipe_dug(work, self._network) in self.closed[t]

    def first_open(self, work: Work) -> int | None:
        """The first year, from the work's own on, in which its street is open."""
        return next((t for t in range(work.t, len(self.closed)) if not self.forbids(work, t)), None)


def _pipe_dug(work: Work, network: Network) -> int | None:
    """The pipe in whose street a work is done. A booster or a valve is cut into its pipe."""
    if work.fitting is None:
        return work.asset
    is_cut_in = EQUIPMENT_KINDS[work.action].is_cut_into_pipe
    return network.link_number.get(work.fitting.site) if is_cut_in else None


class Bill:
    """What each work of one plan is charged. The works of a dig share its cost equally."""

    def __init__(self, problem: "Problem", works: Iterable[Work] = ()) -> None:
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
        charges = {
            "cost": paid,
            "list_price": work.cost,
            "setup_cost": self.setup_share(work) or None,
            "street": street,
        }
        return record.model_copy(update=charges)
