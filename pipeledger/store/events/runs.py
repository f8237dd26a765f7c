"""The events of a run that designs, plans or judges works."""

from typing import Any, ClassVar

from pipeledger.store.events.parts import Candidate, EraRecord, Event, Fact, Failure, WorkRecord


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

    @property
    def decided_in(self) -> int | None:
        """The year before which a branch or a rebase decides nothing, if there is one."""
        return self.settings.get("decided_in", self.fork_year)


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
    """One of the final works. `order_year` is its year less the lead time.

    `carbon_kg` is that in its materials, if the study counts carbon.
    """

    version: ClassVar[int] = 6

    work: WorkRecord
    present_value: float
    order_year: int
    old_diameter_mm: float | None = None
    carbon_kg: float | None = None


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
    describe the node with the least margin. The measures of service are shares from 0 to 1.

    Of the year's `carbon_kg`, some is `embodied_kg` in its works. `water_age_h` is that of the
    oldest water that a customer draws, at the `oldest_node`. The m³ are those of `WaterBalanced`.
    """

    version: ClassVar[int] = 5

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
    fire_cover: float | None = None
    at_pressure: float | None = None
    delivered: float | None = None
    hours_served: float | None = None
    equity: float | None = None
    lost: float | None = None
    carbon_kg: float | None = None
    embodied_kg: float | None = None
    water_age_h: float | None = None
    oldest_node: str | None = None
    supplied_m3: float | None = None
    delivered_m3: float | None = None
    lost_m3: float | None = None
    failures: list[Failure] = []


class Alternative(Fact):
    """What re-solving found for a change to one work: the first failure, or else its cost.

    One that breaks only a rule of practice, or the cap on carbon, has both. If the study counts
    carbon, it adds `carbon_change` kg, whose price is `carbon_cost_change` of its `cost_change`.
    """

    item: str | None = None
    diameter_mm: float | None = None
    failure: Failure | None = None
    at_end: Failure | None = None
    cost_change: float | None = None
    head_change: float | None = None
    action: str | None = None
    carbon_change: float | None = None
    carbon_cost_change: float | None = None


class WaterSaved(Fact):
    """What a work does for the water of its first year, in m³.

    The leaks that it ends would lose `ended_m3`. The whole network loses `saved_m3` less, and its
    customers get `delivered_m3` more. If `estimated`, that is to first order, from the plan's run.
    """

    ended_m3: float
    saved_m3: float
    delivered_m3: float
    estimated: bool = False


class WorkExplained(Event):
    """The evidence for a work: what happens without it, one size smaller, and a year later.

    `pipe` is the work's asset. An asset may have equipment of several kinds, so that has `action`.
    A `cheaper` work on the same pipe is recorded if only carbon or water age has ruled it out.
    """

    version: ClassVar[int] = 6

    pipe: str
    action: str | None = None
    without: Alternative | None = None
    smaller: Alternative | None = None
    later: Alternative | None = None
    gain: float | None = None
    gradient: float | None = None
    next_best: Candidate | None = None
    note: str | None = None
    cheaper: Alternative | None = None
    water: WaterSaved | None = None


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


class CostAssessed(Event):
    """One year of a cost that has no field of its own in `YearAssessed` and `RunFinished`."""

    name: str
    amount: float
    present_value: float


class SegmentsSized(Event):
    """A building's calculation table, one row for each pipe."""

    rows: list[dict[str, Any]]


class NoWorks(Fact):
    """The study's own future with none of the works that the run was free to leave out.

    It has the failures of the `first` year that fails and those `at_end`, in the last year, when so
    many nodes are `below` their limit. If nothing fails, it has its present value as `total`.
    So many `hydrants` lack their flow in those two years.
    """

    first: list[Failure] = []
    at_end: list[Failure] = []
    below: int = 0
    hydrants: tuple[int, int] = (0, 0)
    total: float | None = None


class RunFinished(Event):
    """A run's last event: its present values, and its failures in order of year.

    total = capital + energy + bursts − residual + any `CostAssessed`. `stopped` says why a search
    was cut short. `checked` says in words what the limits were held to. A run with any work that it
    could have left out has `no_works`.
    """

    version: ClassVar[int] = 5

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
    no_works: NoWorks | None = None
