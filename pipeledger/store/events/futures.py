"""The events that put a plan in other futures than its own, or on another model."""

from typing import ClassVar

from pipeledger.store.events.parts import Event, Fact, Failure, WorkRecord


class FutureTried(Event):
    """One future of a sweep, and how the fixed plan fares in it.

    Unless the sweep is fixed, the `replanned_` fields and `works` give a plan made for this future.
    `wander` has each year's demand as a multiple of its trend, if growth wanders. `ordered` has
    the year in which each trigger fired, if it did. `failure` is the first limit that it misses.

    Where water leaks or may go short, `lost_m3` and the share `delivered` are of all the years, and
    `hours_served` is the mean share of the time for which a customer has water.
    """

    version: ClassVar[int] = 4

    future: int
    growth: float
    ageing: float
    tariff: float
    interest: float
    capital: float
    energy: float
    burst_cost: float
    total: float
    bursts: int
    outage_hours: float
    first_failure: int | None
    margins: list[float | None]
    spending: list[float]
    replanned_total: float | None = None
    replanned_feasible: bool | None = None
    works: list[WorkRecord] = []
    wander: list[float] = []
    ordered: list[int | None] = []
    failure: Failure | None = None
    lost_m3: float | None = None
    delivered: float | None = None
    hours_served: float | None = None


class TippingFound(Event):
    """The value of one of a sweep's assumptions from which the plan fails, with the rest as in the
    study. It is None if the plan holds over the whole range, or fails over it, as `holds` says.
    """

    assumption: str
    own: float
    value: float | None
    rising: bool
    holds: bool


class ScenarioOutcome(Fact):
    """A plan in one of the scenarios across which it was made."""

    scenario: str
    feasible: bool
    total: float


class Sample(Fact):
    """A plan in futures that the search never saw: it `held` in so many of those `tested`.

    The true share lies between `least` and `most`, with a confidence of 95 %. `failure` is a
    typical one, and `reliable_until` the last year up to which it held in the share asked for.
    """

    tested: int
    held: int
    least: float
    most: float
    mean_total: float
    failure: Failure | None = None
    reliable_until: int | None = None


class SafetyAssessed(Event):
    """How a plan that was made for other futures too fares in them, beside the ordinary plan.

    Totals are present values in the study's own future. `planned_for` names the other futures to
    which the search was held. With `triggers_cut_short`, the search was stopped before it had
    tried all the later works for a trigger.
    """

    version: ClassVar[int] = 2

    scenarios: list[ScenarioOutcome]
    reliability: float | None
    sample: Sample | None
    planned_for: list[str]
    ordinary_total: float
    ordinary_feasible: bool
    ordinary_sample: Sample | None
    triggers_cut_short: bool = False


class Ordering(Fact):
    """In what `share` of the tested futures a trigger fired, and when: the median, and the years
    between which nine in ten did."""

    share: float
    earliest: int | None = None
    likeliest: int | None = None
    latest: int | None = None


class TriggerSet(Event):
    """Works that are ordered once those of the trigger before are, and a measure says so.

    It fires in a year, from `first_year` on, in which the peak demand is at least its threshold in
    L/s, or the lowest pressure at `node` at most its threshold in metres; or else in `by_year`.
    A pressure has a threshold for each number of earlier triggers whose works are still on order.

    The `works` have the soonest year in which a future needs them, which is that of their
    evidence. In the run's own future they are `ordered` and then `in_service`, or never.
    """

    trigger: int
    works: list[WorkRecord]
    measure: str
    node: str | None
    thresholds: list[float | None]
    first_year: int
    by_year: int | None
    ordered: int | None
    in_service: int | None
    ordering: Ordering | None = None


class WorksChanged(Event):
    """An asset whose works a rebase has changed, and the `reason`, which is a `ChangeReason`.

    With the works as they were, the plan would have the `failure`, or else cost `saving` more.
    """

    asset: str
    was: list[WorkRecord]
    now: list[WorkRecord]
    reason: str
    failure: Failure | None = None
    saving: float | None = None
