"""Everything that a ledger can say. Events are frozen, named in the past tense, and hold users' IDs and years.

An event's type is its class's plain name. To change a payload, raise its `version` and register a function
in `UPGRADES` that brings the older payload up by one version; stored events are never rewritten.
"""

from collections.abc import Callable
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field

from pipeledger.errors import LedgerError


class NewerEvent(LedgerError):
    """An event of a type or a version that only a later release knows."""


class Fact(BaseModel):
    model_config = ConfigDict(frozen=True)


class Event(Fact):
    """`series` holds long columns of numbers, which Parquet stores natively beside the JSON payload."""

    version: ClassVar[int] = 1
    year: int | None = Field(default=None, exclude=True)
    series: dict[str, Any] = Field(default={}, exclude=True)


class WorkRecord(Fact):
    year: int
    pipe: str
    action: str
    item: str | None
    length_m: float
    cost: float
    diameter_mm: float | None = None
    roughness: float | None = None
    material: str | None = None
    pressure_class: float | None = None


class Failure(Fact):
    """A limit that is not met. `shortfall` is in the limit's own `unit`; `places` lists the worst first."""

    year: int
    limit: str
    condition: str | None = None
    places: list[str] = []
    count: int = 0
    shortfall: float = 0.0
    unit: str = "m"


class Candidate(Fact):
    """A change that was weighed. `gradient` is its cost per metre gained."""

    pipe: str
    action: str | None = None
    item: str | None = None
    cost: float | None = None
    gain: float | None = None
    gradient: float | None = None
    weight: float | None = None
    chosen: bool = False


class EraRecord(Fact):
    """Assumptions from year `first` of the horizon on, counted from 0."""

    first: int = 0
    scenario: str | None = None
    overrides: dict[str, Any] = {}


class RunStarted(Event):
    """What a run was asked, and for a branch where it forks from its parent.

    `rules` is the version of the solving and costing rules under which the run was made.
    """

    version: ClassVar[int] = 2

    kind: str
    method: str | None = None
    study: str
    inputs: dict[str, str]
    eras: list[EraRecord]
    assumptions: dict[str, Any]
    settings: dict[str, Any] = {}
    scenario: str | None = None
    currency: str = ""
    start_year: int = 0
    years: int = 0
    parent: str | None = None
    fork_seq: int | None = None
    fork_step: int | None = None
    fork_year: int | None = None
    notices: list[str] = []
    program: str = ""
    rules: int = 1


class NetworkRecorded(Event):
    """Series by node: x, y, elevation. By link: start, end (node positions), length, diameter, roughness."""

    nodes: list[str]
    node_kinds: list[str]
    links: list[str]
    link_kinds: list[str]
    roles: list[str]
    vertices: dict[str, list[tuple[float, float]]] = {}
    schematic: bool = False


class DesignStarted(Event):
    """The works from which the steps that follow set out."""

    works: list[WorkRecord]
    step: int = 0
    capital: float = 0.0
    head: float | None = None


class StepTaken(Event):
    """The works on each pipe in `changed` become those in `works`. Costs are present values after the step."""

    step: int
    method: str
    kind: str
    changed: list[str]
    works: list[WorkRecord]
    capital: float
    energy: float = 0.0
    cost: float = 0.0
    gain: float | None = None
    gradient: float | None = None
    node: str | None = None
    condition: str | None = None
    pressure_before: float | None = None
    pressure_after: float | None = None
    shortfall: float | None = None
    head: float | None = None
    lift: float | None = None
    note: str | None = None
    candidates: list[Candidate] = []


class WorkBuilt(Event):
    work: WorkRecord
    present_value: float
    order_year: int
    old_diameter_mm: float | None = None


class StateSolved(Event):
    """Series by node: pressure, min_pressure, demand. By link: flow, velocity, headloss, diameter, twin, roughness."""

    condition: str
    family: str | None = None
    time: int = 0
    source_head: float | None = None


class YearAssessed(Event):
    """Amounts are as paid in that year; `discount` gives their present value."""

    spending: float
    length_m: float
    energy: float = 0.0
    energy_kwh: float = 0.0
    burst_cost: float = 0.0
    expected_bursts: float = 0.0
    discount: float = 1.0
    budget: float | None = None
    demand_lps: float
    source_head: float | None = None
    lift: float | None = None
    worst_pressure: float | None
    worst_margin: float | None
    worst_node: str | None
    worst_condition: str | None
    nodes_below: int
    resilience: float | None = None
    failures: list[Failure] = []


class Alternative(Fact):
    """What re-solving found for a change to one work: the first failure, or else what the change costs."""

    item: str | None = None
    diameter_mm: float | None = None
    failure: Failure | None = None
    at_end: Failure | None = None
    cost_change: float | None = None
    head_change: float | None = None


class WorkExplained(Event):
    pipe: str
    without: Alternative | None = None
    smaller: Alternative | None = None
    later: Alternative | None = None
    gain: float | None = None
    gradient: float | None = None
    next_best: Candidate | None = None
    note: str | None = None


class ExtendedPeriodChecked(Event):
    hours: float
    worst_pressure: float | None
    worst_node: str | None
    worst_time: str | None
    failures: list[Failure] = []


class SegmentsSized(Event):
    """A building's calculation table, one row for each pipe."""

    rows: list[dict[str, Any]]


class FutureTried(Event):
    """One future of a sweep: the fixed plan's fate in it and, unless the sweep is fixed, a plan made for it."""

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


class RunFinished(Event):
    feasible: bool
    capital: float
    energy: float
    bursts: float = 0.0
    residual: float = 0.0
    total: float
    failures: list[Failure] = []
    warnings: list[str] = []
    proven_optimal: bool = False
    stopped: str | None = None


def _add_first_rules(payload: dict[str, Any]) -> dict[str, Any]:
    """A run that does not name its rules was made under the first, whatever the default becomes."""
    return payload | {"rules": 1}


TYPES: dict[str, type[Event]] = {kind.__name__: kind for kind in Event.__subclasses__()}
UPGRADES: dict[tuple[str, int], Callable[[dict[str, Any]], dict[str, Any]]] = {
    ("RunStarted", 1): _add_first_rules,
}


def revive(
    type_name: str, version: int, year: int | None, payload: dict[str, Any], series: dict[str, Any]
) -> Event:
    """A stored event as today's version of its type."""
    kind = TYPES.get(type_name)
    if kind is None or version > kind.version:
        raise NewerEvent(
            f"This ledger holds a newer kind of event ({type_name} {version}). Upgrade Pipeledger."
        )
    for older in range(version, kind.version):
        payload = UPGRADES[type_name, older](payload)
    return kind.model_validate(payload | {"year": year, "series": series})
