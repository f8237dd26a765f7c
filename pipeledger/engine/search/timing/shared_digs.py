"""What a plan saves where works of one year lie in one street, and so set up only one site."""

from collections.abc import Iterable, Iterator, Set

from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.timing.dated_options import DatedOption


class SharedDigs:
    """Corrects a plan's cost for works that share a dig.

    `decisions_in` has the streets in which several decisions lie, if setting up costs anything.

    The option matrices charge each work for the whole of its digs. These are the corrections.
    """

    def __init__(self, space: DesignSpace) -> None:
        problem = space.problem
        self._digs = space.costs.digs.tolist()
        setup_values = problem.future.discount * problem.digging.setup_costs
        self.setup_values: list[float] = setup_values.tolist()
        by_place: dict[str | int, list[int]] = {}
        for decision, places in enumerate(space.costs.places if any(self.setup_values) else ()):
            for place in places:
                by_place.setdefault(place, []).append(decision)
        self.decisions_in = {place: those for place, those in by_place.items() if len(those) > 1}
        self.streets_of: dict[int, list[str | int]] = {}
        for place, decisions in self.decisions_in.items():
            for decision in decisions:
                self.streets_of.setdefault(decision, []).append(place)

    def saving(self, plan: Iterable[DatedOption]) -> float:
        """The present value of the setting up that a plan does not pay twice."""
        saving = 0.0
        dug = set()
        for t, street in self.digs_of(plan):
            if (t, street) in dug:
                saving += self.setup_values[t]
            dug.add((t, street))
        return saving

    def digs_of(self, plan: Iterable[DatedOption]) -> Iterator[tuple[int, str | int]]:
        """The year and the street of each work that could share its dig."""
        for t, decision, option in plan if self.streets_of else ():
            if self._digs[option]:
                yield from ((t, street) for street in self.streets_of.get(decision, ()))

    def with_neighbours(self, decisions: Set[int]) -> Set[int]:
        """Some decisions, and all the others in their streets."""
        streets = [street for one in decisions for street in self.streets_of.get(one, ())]
        return {*decisions, *(other for street in streets for other in self.decisions_in[street])}
