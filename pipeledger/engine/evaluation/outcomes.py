"""What is kept of a plan once it is judged: each year, and their sum."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pipeledger.engine.evaluation.costs.energy import Energy
from pipeledger.store.events import Failure


class Balance(NamedTuple):
    """In m³ a year. `hours_served` is the mean share of the time for which a customer has water."""

    wanted_m3: float
    supplied_m3: float
    delivered_m3: float
    lost_m3: float
    hours_served: float | None
    leakage_index: float | None


class YearOutcome(NamedTuple):
    """What is kept of a year once it is judged. Amounts are as paid in that year.

    `least_margin` is that of pressure in the year's snapshots, in metres. `other_costs` has the
    cost terms that are not among the `LEDGER_FIELDS`. Of the year's `carbon_kg`, some is
    `embodied_kg` in its works. It has its `water` if any leaks, or may go short.
    """

    t: int
    spending: float
    energy: Energy
    expected_bursts: float
    burst_cost: float
    least_margin: float
    failures: list[Failure]
    other_costs: dict[str, float]
    carbon_kg: float = 0.0
    embodied_kg: float = 0.0
    water: Balance | None = None


@dataclass(frozen=True)
class Evaluation:
    """A plan in one future. Costs are present values."""

    years: Sequence[YearOutcome]
    capital: float
    energy: float
    bursts: float
    residual: float
    other_costs: dict[str, float]

    @property
    def total(self) -> float:
        """Capital + energy + bursts − residual value + any other costs."""
        others = sum(self.other_costs.values())
        return self.capital + self.energy + self.bursts - self.residual + others

    @property
    def carbon_kg(self) -> float:
        """Of all the years."""
        return sum(year.carbon_kg for year in self.years)

    @property
    def failures(self) -> list[Failure]:
        """Every year's failures, in order of year."""
        return [failure for year in self.years for failure in year.failures]

    @property
    def feasible(self) -> bool:
        """Whether every requirement is met in every year."""
        return not self.failures

    @property
    def first_failure(self) -> int | None:
        """The first calendar year that fails, if any does."""
        return next((failure.year for failure in self.failures), None)
