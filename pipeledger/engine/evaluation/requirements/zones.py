"""Each pressure zone has the storage, and the firm pumping, that its maximum day needs."""

from collections.abc import Iterator

import numpy as np

from pipeledger.engine.evaluation.margins import Margins
from pipeledger.engine.evaluation.requirement import Requirement, YearNetwork
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.zone_needs import zone_balances
from pipeledger.store.terms import Limit

# A zone that has none of what it needs weighs as much as so many metres of pressure.
_METRES_PER_WHOLE_NEED = 100.0
_LEAST_NEED = 1e-9

_HasAndNeeds = dict[str, tuple[float | None, float | None]]  # by zone


class _Zones(Requirement):
    """No pipe changes these margins, so only the search for equipment is held to them."""

    name = "zones"

    def applies(self, problem: Problem, t: int) -> bool:
        return problem.future.spec_at(t).has_zone_limits and not problem.recipe.pipes_only

    def margins(self, year: YearNetwork) -> Iterator[Margins]:
        return (margins for margins, _ in self._with_needs(year))

    def shortfall(self, year: YearNetwork) -> float:
        return sum(
            _METRES_PER_WHOLE_NEED * margins.shortfall / max(need, _LEAST_NEED)
            for margins, need in self._with_needs(year)
        )

    def _with_needs(self, year: YearNetwork) -> Iterator[tuple[Margins, float]]:
        """The margins to each limit, and the greatest need among its zones, in each future."""
        for future in (None, *year.problem.others):
            problem = year.problem.in_future(future)
            zones = zone_balances(problem, year.t)
            stores: _HasAndNeeds = {
                one.zone: (one.storage_m3, one.storage_needed_m3) for one in zones
            }
            limits = [(Limit.STORAGE, "m³", stores)]
            if problem.future.spec_at(year.t).limits.firm_capacity:
                pumps = {one.zone: (one.firm_lps, one.firm_needed_lps) for one in zones}
                limits.append((Limit.FIRM_CAPACITY, "L/s", pumps))
            for limit, unit, by_zone in limits:
                held = {zone: pair for zone, pair in by_zone.items() if pair[1] is not None}
                if held:
                    has, needs = np.array(list(held.values())).T
                    margins = Margins(limit, has - needs, list(held), unit=unit, future=future)
                    yield margins, float(needs.max())


ZONES = _Zones()
