"""What a solved scheme shows of the network, from which each action proposes its works."""

from functools import cached_property

import numpy as np

from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.problem.equipment_kinds import Offer
from pipeledger.engine.problem.sites import equipment_work
from pipeledger.engine.problem.works import Work
from pipeledger.engine.search.equipment.duties import Duties
from pipeledger.engine.search.equipment.equipment_evaluator import Solved
from pipeledger.engine.search.equipment.equipment_options import EquipmentOptions
from pipeledger.engine.search.equipment.siting import Siting
from pipeledger.scenarios.catalog import Item
from pipeledger.scenarios.equipment import Machine

# A remedy's lift is tried in these multiples of the worst lack of pressure, kept within a range.
_LIFT_MULTIPLES = (1.2, 3.0)
LACK_RANGE_M = (4.0, 100.0)
_USUAL_LACK_M = 10.0  # where a tank runs dry, and pressures mean little
_DIGITS = 2


class Survey:
    """An action that has many sites is tried at the best `site_count` of them."""

    def __init__(self, options: EquipmentOptions, solved: Solved, site_count: int = 0) -> None:
        self.options = options
        self.solved = solved
        self.site_count = site_count
        self.problem = options.problem
        self.network = options.network

    @cached_property
    def duties(self) -> Duties:
        """The flows and heads at each site."""
        return Duties(self.solved)

    @cached_property
    def siting(self) -> Siting:
        """The sites in order of what they could mend."""
        return Siting(self.solved, self.site_count)

    @cached_property
    def lifts_lacking(self) -> list[float]:
        """A lift in m that should just mend the worst lack of pressure, and an ample one."""
        states = self.solved.states
        least_margin = min(state.least_low_margin for state in states)
        has_dry_tank = any(
            run.tanks.ran_dry.any() for run in states if isinstance(run, ExtendedPeriodResult)
        )
        lack = _USUAL_LACK_M if has_dry_tank or least_margin >= 0 else -least_margin
        return [round_size(one * float(np.clip(lack, *LACK_RANGE_M))) for one in _LIFT_MULTIPLES]

    def made_up(
        self, offer: Offer, item: Machine | Item | None, setting: str | None = None
    ) -> Work:
        """A work that is only tried as a remedy, and so costs nothing."""
        work = equipment_work(offer, item, setting, self.options.evaluator.t, self.network)
        return work._replace(cost=0.0)


def round_size(size: float) -> float:
    """Round a size to two significant digits, as a planner would name it."""
    return float(f"{size:.{_DIGITS}g}")
