"""Digs: what it costs to set one up, and when streets are closed or are being dug anyway."""

from collections.abc import Mapping, Sequence, Set
from typing import NamedTuple

from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.streets import Streets
from pipeledger.engine.problem.works import Work
from pipeledger.network.model import Network
from pipeledger.store.terms import LEAK, Action, WorkStatus


class Dig(NamedTuple):
    """A site that is set up once. Its `place` is a street's name, or an asset with no street."""

    t: int
    place: str | int


class Digging:
    """Lists are by year. It `is_plain` if no street or neighbour changes what a work costs.

    `price_factors` are the mark-ups and escalation, which `setup_costs` have in them too.

    A street is also closed when it is in any of some `others`.
    """

    def __init__(
        self,
        network: Network,
        streets_by_year: Mapping[int, Streets],
        setup_costs: Sequence[float],
        price_factors: Sequence[float],
        others: Sequence["Digging"] = (),
    ) -> None:
        self._network = network
        self.price_factors = price_factors
        self.setup_costs = [a * b for a, b in zip(setup_costs, price_factors, strict=True)]
        self.streets: list[Mapping[int, str]] = []
        self.closed: list[Set[int]] = []
        self.discounts: list[Mapping[int, float]] = []
        for t, (year, streets) in enumerate(streets_by_year.items()):
            self.streets.append(streets.name)
            closed = set(streets.closed.get(year, ()))
            self.closed.append(closed.union(*(other.closed[t] for other in others)))
            self.discounts.append(streets.discount.get(year, {}))
        self.is_plain = not any((*self.closed, *self.discounts, *self.setup_costs))

    def dig_of(self, work: Work) -> Dig | None:
        """The dig that a work takes. An omitted pipe has none, and equipment's is in its price."""
        if work.status == WorkStatus.PAST:
            return None
        if work.action == Action.OMIT or (work.equipment and not work.length):
            return None
        return Dig(work.t, self.streets[work.t].get(work.asset, work.asset))

    def price_of(self, work: Work) -> float:
        """A work's price in its year, less any discount, and without the setting up."""
        share_paid = 1 - self.discounts[work.t].get(work.asset, 0.0)
        return work.cost * share_paid * self.price_factors[work.t]

    def forbids(self, work: Work, t: int) -> bool:
        """Whether a work's street is closed in year t."""
        if not self.closed[t] or work.action == Action.OMIT or work.status:
            return False
        return _pipe_dug(work, self._network) in self.closed[t]

    def first_open(self, work: Work) -> int | None:
        """The first year, from the work's own on, in which its street is open."""
        return next((t for t in range(work.t, len(self.closed)) if not self.forbids(work, t)), None)


def _pipe_dug(work: Work, network: Network) -> int | None:
    """The pipe in whose street a work is done. A booster, a valve or a repair is on its pipe."""
    if work.equipment is None:
        return work.asset
    pipe = work.equipment.setting if work.equipment.kind == LEAK else work.equipment.site
    is_cut_in = EQUIPMENT_KINDS[work.action].is_cut_into_pipe
    return network.link_number.get(pipe or "") if is_cut_in else None
