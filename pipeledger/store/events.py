"""Everything that a ledger can say.

Events are frozen, named in the past tense, and hold users' IDs and calendar years. An event's type
is its class's plain name.

To change a payload, raise its `version` and register a function in `UPGRADES` that brings the
older payload up by one version. Stored events are never rewritten: Python and the SQL views both
apply the upgrades as they read.
"""

from collections.abc import Callable
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field, model_serializer, model_validator

from pipeledger.errors import LedgerError

Payload = dict[str, Any]
_OF_EQUIPMENT = ("asset", "kind", "setting", "volume_m3", "curve", "efficiency", "power_kw")
_OF_DIGGING = ("list_price", "setup_cost", "street", "project")


class NewerEvent(LedgerError):
    """An event of a type or a version that only a later release knows."""


class Fact(BaseModel):
    """A frozen record: an event, or a part of an event's payload."""

    model_config = ConfigDict(frozen=True)


class Event(Fact):
    """Something that happened in a run.

    `year` and `series` are stored in columns of their own, and all other fields as the JSON
    payload. `series` holds long columns of numbers, which Parquet stores natively.
    """

    version: ClassVar[int] = 1
    year: int | None = Field(default=None, exclude=True)
    series: dict[str, Any] = Field(default={}, exclude=True)


class WorkRecord(Fact):
    """One action on one asset. `cost` is as paid in `year`, and `item` is a name in a price list.

    `pipe` is the asset again, unless the work is equipment. A split pipe has a record for each
    renewed length. A pump's `curve` has points of L/s and m.

    `cost` includes `setup_cost`, its share of setting up the site, and has any discount taken off
    the `list_price`. Only a run's final works have their `project`.
    """

    year: int
    pipe: str | None
    action: str
    item: str | None
    length_m: float
    cost: float
    diameter_mm: float | None = None
    roughness: float | None = None
    material: str | None = None
    pressure_class: float | None = None
    asset: str = ""
    kind: str = "pipe"
    setting: str | None = None
    volume_m3: float | None = None
    curve: tuple[tuple[float, float], ...] | None = None
    efficiency: float | None = None
    power_kw: float | None = None
    list_price: float | None = None
    setup_cost: float | None = None
    street: str | None = None
    project: int | None = None

    @model_validator(mode="before")
    @classmethod
    def _pipe_is_its_asset(cls, fields: Any) -> Any:
        return {"asset": fields.get("pipe"), **fields} if isinstance(fields, dict) else fields

    @model_serializer(mode="wrap")
    def _briefly(self, serialize: Callable[["WorkRecord"], Payload]) -> Payload:
        """Without the fields that say nothing of this work."""
        fields = serialize(self)
        left_out = {name for name in _OF_DIGGING if fields.get(name) is None}
        if self.pipe is not None:
            left_out.update(_OF_EQUIPMENT)
        return {name: value for name, value in fields.items() if name not in left_out}


class Failure(Fact):
    """A limit that is not met.

    `shortfall` is in the limit's own `unit`. `places` lists the worst nodes or links first, and
    `count` is how many fail in all. In a run, `time` is when the worst place fails, in seconds.
    """

    year: int
    limit: str
    condition: str | None = None
    places: list[str] = []
    count: int = 0
    shortfall: float = 0.0
    unit: str = "m"
    time: int | None = None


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
    """The network before any work. Its lists give the order of every series in the run.

    Series by node: x, y, elevation. By link: start, end (node positions), length, diameter,
    roughness.
    """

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
    """One step of an optimisation: the works on each pipe in `changed` become those in `works`.

    Costs are present values after the step. `candidates` are the changes that were weighed.
    """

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
    """One of the final works. `order_year` is its year less the lead time."""

    version: ClassVar[int] = 2

    work: WorkRecord
    present_value: float
    order_year: int
    old_diameter_mm: float | None = None


class StateSolved(Event):
    """The hydraulics of one condition in one year, `time` seconds into the file's run.

    Of a run it is the step with the least margin, and `lowest_pressure` is each checked node's
    least at any step. Other series by node: pressure, min_pressure, demand. By link: flow,
    velocity, headloss, diameter, twin (the diameter of a parallel main), roughness.
    """

    condition: str
    family: str | None = None
    time: int = 0
    source_head: float | None = None


class TanksTraced(Event):
    """The tanks through one run of one year. Each series has an entry for each tank and step.

    Series: time (s), node (its position), level (m), share (of the working depth), inflow (L/s).
    A tank that a work has added has the position −1 − i, where i is its place in `added` and in
    `floors`, the elevations.
    """

    version: ClassVar[int] = 2

    condition: str
    added: list[str] = []
    floors: list[float] = []


class PumpsTraced(Event):
    """The pumps through one run of one year. Each series has an entry for each pump and step.

    Series: time and seconds (of the step), link (its position), flow (L/s), lift (m), power (kW).
    A pump that a work has added has the position −1 − i, where i is its place in `added`.
    """

    version: ClassVar[int] = 2

    condition: str
    added: list[str] = []


class YearAssessed(Event):
    """One year's money and service.

    Amounts are as paid in that year; `discount` gives their present value. The `worst_` fields
    describe the node with the least margin.
    """

    version: ClassVar[int] = 2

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
    """What re-solving found for a change to one work: the first failure, or else its cost."""

    item: str | None = None
    diameter_mm: float | None = None
    failure: Failure | None = None
    at_end: Failure | None = None
    cost_change: float | None = None
    head_change: float | None = None


class WorkExplained(Event):
    """The evidence for a work: what happens without it, one size smaller, and a year later.

    `pipe` is the work's asset. An asset may have equipment of several kinds, so that has `action`.
    """

    version: ClassVar[int] = 3

    pipe: str
    action: str | None = None
    without: Alternative | None = None
    smaller: Alternative | None = None
    later: Alternative | None = None
    gain: float | None = None
    gradient: float | None = None
    next_best: Candidate | None = None
    note: str | None = None


class ExtendedPeriodChecked(Event):
    """The outcome of running one year's network through `hours` of its patterns."""

    version: ClassVar[int] = 2

    hours: float
    worst_pressure: float | None
    worst_node: str | None
    worst_time: str | None
    failures: list[Failure] = []


class CriticalityFound(Event):
    """What a break of each link would cut off in a year, were there no works.

    Series by link: segment, cut_off (L/s), and breaks (expected in that year).
    """


class SegmentsSized(Event):
    """A building's calculation table, one row for each pipe."""

    rows: list[dict[str, Any]]


class FutureTried(Event):
    """One future of a sweep, and how the fixed plan fares in it.

    Unless the sweep is fixed, the `replanned_` fields and `works` give a plan made for this future.
    """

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


class RowsNoted(Fact):
    """Rows of a table that were left out, or were `used` with a guess. `rows` names the first."""

    table: str
    reason: str
    used: bool
    count: int
    rows: list[str]


class FittedTerm(Fact):
    """A term of the regression of breaks, with its coefficient's standard error."""

    term: str
    coefficient: float
    error: float


class Backtest(Fact):
    """A fit on the years before `first`, tried on those up to `last`.

    `caught` has, for each way to rank the mains, the share of breaks on each worst share of length.
    """

    first: int
    last: int
    breaks: int
    expected: float
    shares_of_length: list[float]
    caught: dict[str, list[float]]


class AgeingRate(Fact):
    """A material's median growth of roughness height, over pipes of so many `roughnesses`."""

    material: str
    pipes: int
    roughnesses: int
    growth_mm_per_year: float
    lower_quartile: float
    upper_quartile: float


class BreaksFitted(Event):
    """What a forecast found in the records of the years from `since` to `until`."""

    since: int
    until: int
    breaks_by_year: list[int]
    terms: list[FittedTerm]
    backtest: Backtest | None
    noted: list[RowsNoted]
    ageing: list[AgeingRate]


class MainsRecorded(Event):
    """The mains of a forecast. Its lists give the order of every series in the run.

    Series: length, diameter, laid; breaks, recent_breaks, street_breaks; the factors on its rate
    by_age, by_size, by_own_breaks and by_street; and renewal_cost, yearly_cost (of owning the new
    main), repair_cost and pays_in.
    """

    pipes: list[str]
    materials: list[str]
    streets: list[str | None]
    items: list[str | None]


class BreaksExpected(Event):
    """One year of a forecast. Its series `expected` has each main's breaks, if it is kept."""


class RunFinished(Event):
    """A run's last event: its present values, and its failures in order of year.

    total = capital + energy + bursts − residual. `stopped` says why a search was cut short.
    `checked` says in words what the limits were held to.
    """

    version: ClassVar[int] = 2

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
    checked: list[str] = []


def _add_first_rules(payload: Payload) -> Payload:
    """A run that does not name its rules was made under the first, whatever the default becomes."""
    return payload | {"rules": 1}


def _keep_defaults(payload: Payload) -> Payload:
    """For a version that only added fields, whose defaults say that they were not recorded."""
    return payload


TYPES: dict[str, type[Event]] = {kind.__name__: kind for kind in Event.__subclasses__()}

# By type and version: the function that gives the payload of the next version.
UPGRADES: dict[tuple[str, int], Callable[[Payload], Payload]] = {
    ("RunStarted", 1): _add_first_rules,
    ("WorkBuilt", 1): _keep_defaults,
    ("YearAssessed", 1): _keep_defaults,
    ("WorkExplained", 1): _keep_defaults,
    ("WorkExplained", 2): _keep_defaults,
    ("TanksTraced", 1): _keep_defaults,
    ("PumpsTraced", 1): _keep_defaults,
    ("ExtendedPeriodChecked", 1): _keep_defaults,
    ("RunFinished", 1): _keep_defaults,
}


def revive(
    type_name: str, version: int, year: int | None, payload: Payload, series: dict[str, Any]
) -> Event:
    """Build a stored event as the current version of its type, applying each upgrade in turn.

    Raises `NewerEvent` for a type or a version that this program does not know.
    """
    event_class = TYPES.get(type_name)
    if event_class is None or version > event_class.version:
        raise NewerEvent(
            f"This ledger holds a newer kind of event ({type_name} {version}). Upgrade Pipeledger."
        )
    for older_version in range(version, event_class.version):
        payload = UPGRADES[type_name, older_version](payload)
    return event_class.model_validate(payload | {"year": year, "series": series})
