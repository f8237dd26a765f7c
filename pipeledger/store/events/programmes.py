"""The events of a master plan: hydrants, zones, projects, and what money and rules are worth."""

from pipeledger.store.events.parts import Event, Fact, WorkRecord
from pipeledger.store.events.runs import Alternative

NO_NODE = -1


class HydrantsChecked(Event):
    """One year's fires. Each series has an entry for each hydrant.

    Series: node (its position), required (L/s), and spare (the least pressure above the residual,
    in m; NaN with no water). The first and last years also have available (L/s), and limited_by
    (the position of the node that is then down to the residual, or `NO_NODE` for `fire.max_flow`).
    """


class ZoneRecord(Fact):
    """A pressure zone, named after its first tank or what feeds it. A need may not apply to it."""

    zone: str
    demand_lps: float
    storage_m3: float
    storage_needed_m3: float | None = None
    firm_lps: float | None = None
    firm_needed_lps: float | None = None


class ZonesAssessed(Event):
    """One year's storage and firm pumping, against the maximum day."""

    zones: list[ZoneRecord]


class ProjectExplained(Event):
    """What happens `without` all of a project, and the `hydrants` that lose their flow in the end.

    `growth_share` is the part of its cost that would not be needed at the first year's demand.
    """

    project: int
    without: Alternative | None = None
    hydrants: list[str] = []
    growth_share: float | None = None


class RulesCosted(Event):
    """What a quick plan would save, in present value, with no rules of practice."""

    saving: float


class BacklogFound(Event):
    """The works that the last year still lacks, at its prices. They may not `mend_all` that fails.

    It `clears_in` some year if that year's budget and crews go on, and demand grows no further.
    """

    works: list[WorkRecord]
    mends_all: bool
    clears_in: int | None = None


class BudgetPoint(Fact):
    """A plan for the study's budgets times a `factor`, which makes the last year's `budget`.

    `service` is the mean over the years of the weighted measures, and `final_service` the last
    year's. `hydrant_years` counts the hydrants that lack their flow, in each year.
    """

    factor: float
    budget: float
    total: float
    service: float
    final_service: float
    hydrant_years: int | None = None
    holds_from: int | None = None


class BudgetsCompared(Event):
    """Service against budget. The point with a factor of 1 is the run's own plan."""

    points: list[BudgetPoint]
