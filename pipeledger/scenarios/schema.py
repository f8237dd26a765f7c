"""The keys of a study. Each description gives the unit, and feeds the reference in the docs."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pipeledger.measures import UNIT_SYSTEMS, UnitSystem
from pipeledger.scenarios.keys import (
    ABOUT_COLUMNS,
    ABOUT_ENCODING,
    ABOUT_LAYER,
    HOURS_IN_LEAP_YEAR,
    CodePage,
    Part,
    key,
)
from pipeledger.scenarios.programme_keys import Costs, Fire, Practice, Service, Storage
from pipeledger.scenarios.quantities import (
    SECONDS_PER_HOUR,
    Amount,
    Diameter,
    Distance,
    Flow,
    Fraction,
    Head,
    Length,
    Name,
    Number,
    Rate,
    Time,
    Weekday,
    Years,
)
from pipeledger.scenarios.service_keys import Condition, Limits
from pipeledger.scenarios.sweep_keys import Sweep

MOST_YEARS = 100
_HOURS_IN_YEAR = 8760.0
# The key of `Ageing` that each model cannot do without.
_KEY_NEEDED_BY_MODEL = {
    "sharp-walski": "growth_mm_per_year",
    "linear": "loss_per_year",
    "table": "table",
}


Role = Literal["new", "existing", "fixed"]


class Pipes(Part):
    """What may be done to the pipes. The table of pipes can say otherwise for each one."""

    role: Role = key(
        "existing", "`new`: to be sized. `existing`: may be kept or renewed. `fixed`: untouched"
    )
    actions: tuple[str, ...] = key(
        ("replace",), "what may be done to existing pipes: `replace`, `line`, `parallel`"
    )
    allow_narrower: bool = key(
        False, "offer replacements more than 10 % narrower than the old pipe"
    )
    table: str | None = key(None, "table of pipes")
    layer: str | None = key(None, ABOUT_LAYER)
    columns: dict[str, str] = key({}, ABOUT_COLUMNS)
    valves: str | None = key(None, "table of isolation valves; without it, each pipe has two")
    cost_per_work: Amount = key(
        0.0, "to set up a site: for each pipe and year with a work, or once for a `street`"
    )
    loss_factor: Number = key(
        1.0, "multiplies friction losses, as an allowance for fittings", gt=0, le=10
    )
    material: str | None = key(None, "material of pipes that have none in the table")
    install_year: int | None = key(
        None, "year in which pipes that have none in the table were laid"
    )


class Street(Part):
    """When a street may not be dug, and when it is being dug anyway."""

    closed: Years = key((), 'years with no works, as in `[2027, "2031-2035"]`')
    discount: dict[int, Annotated[Fraction, Field(lt=1)]] = key(
        {}, "by year, the share that comes off the price of its pipes' works"
    )


class Source(Part):
    """A pumped source, whose head is weighed against the cost of the pipes."""

    reservoir: Name = key(..., "the reservoir whose head is a decision")
    suction_head: Head = key(..., "m; the head before the pump")
    efficiency: Fraction = key(0.75, "of pump and motor", gt=0, le=1)
    hours_per_year: Amount = key(
        _HOURS_IN_YEAR, "hours of pumping at the first condition's flow", le=HOURS_IN_LEAP_YEAR
    )
    max_head: Head | None = key(None, "m")
    head_cost: Amount | None = key(None, "present value of a metre of lift; replaces the tariff")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.max_head is not None and self.max_head < self.suction_head:
            raise ValueError(
                "has a max_head below its suction_head; both are heads above the datum, not lifts"
            )
        return self


class Horizon(Part):
    """The years that are planned, and the money and crews that each of them has."""

    start_year: int = key(0, "the year that the network file describes", ge=0, le=9000)
    base_year: int | None = key(
        None,
        "if before the first: the year from which `factors`, `costs.escalation` and pipes of no "
        "known age count",
        ge=0,
        le=9000,
    )
    years: int = key(0, "years after the start", ge=0, le=MOST_YEARS)
    interest_rate: Rate = key(0.0, "a year")
    budget: Amount | dict[int, Amount] | None = key(
        None, "most spent in a year; by year, each holds until the next"
    )
    carry_over: bool = key(False, "unspent budget stays available")
    savings: Number = key(
        0.0, "added to the first year's budget; negative if some of that is spent"
    )
    crew_km_per_year: Distance | None = key(None, "km of works a year")
    lead_time: int = key(
        0, "years from order to service; no renewal comes sooner", ge=0, le=MOST_YEARS
    )
    service_life: Amount | None = key(
        None, "years; credits works with straight-line residual value", gt=0
    )


class Growth(Part):
    """How demand moves away from that of the network file: at a rate, or by listed factors."""

    growth: Rate = key(0.0, "compound, a year")
    factors: dict[int, Amount] = key(
        {}, "multiple of the file's demand by year, interpolated; replaces `growth`"
    )


class Development(Part):
    """A new demand at one node, from some year on."""

    node: Name = key(..., "where the new demand connects")
    flow: Flow = key(..., "L/s; not grown, not patterned", ge=0)
    year: int = key(..., "first year")


def _as_growth_table(value: Any) -> Any:
    """A zone may be given as a bare rate, in place of a table."""
    return value if isinstance(value, dict) else {"growth": value}


Zone = Annotated[Growth, BeforeValidator(_as_growth_table)]


class Demand(Growth):
    """Growth wherever a zone or a category has none of its own, and new developments."""

    zones: dict[str, Zone] = key({}, "growth by the `zone` of the table of nodes")
    categories: dict[str, Zone] = key(
        {}, "growth by demand category or pattern of the network file; it wins over a zone's"
    )
    developments: tuple[Development, ...] = key((), "new demand")
    grow_inflows: bool = key(False, "negative demands, such as wells, grow and peak with the rest")


class Ageing(Part):
    """How the pipes of one material roughen. `ageing.aged` has the formulas."""

    model: Literal["sharp-walski", "linear", "table", "none"] = key(
        "sharp-walski", "how roughness changes"
    )
    growth_mm_per_year: Diameter | None = key(
        None, "mm of roughness height a year (`sharp-walski`)"
    )
    loss_per_year: Amount | None = key(None, "C lost a year (`linear`)")
    table: dict[int, Annotated[Number, Field(gt=0)]] = key(
        {}, "roughness by age, interpolated (`table`)"
    )
    from_install_year: bool = key(
        False, "the file's roughness is as new: age it from `install_year`"
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed_key = _KEY_NEEDED_BY_MODEL.get(self.model)
        if needed_key and getattr(self, needed_key) in (None, {}):
            raise ValueError(f"uses the {self.model} model, which needs {needed_key}")
        return self


class Bursts(Part):
    """How often the pipes of one material burst, and what a repair takes."""

    rate_per_km: Amount | None = key(
        None, "bursts per km and year of a new pipe; needed unless the study has `[records]`"
    )
    growth: Fraction = key(0.0, "exponent per year of age", le=0.5)
    repair_cost: Amount = key(0.0, "per burst")
    repair_hours: Amount = key(8.0, "mean time that a repair takes a crew")
    outage_cost_per_m3: Amount = key(0.0, "of the demand that a repair cuts off")

    def cost_of_one(self, cut_off_m3s: Any) -> Any:
        """A burst's cost, where its repair cuts off some flow; or that for each of an array."""
        seconds = self.repair_hours * SECONDS_PER_HOUR
        return self.repair_cost + self.outage_cost_per_m3 * seconds * cut_off_m3s


class Records(Part):
    """The utility's own register of mains and its records of breaks."""

    mains: str = key(..., "table of mains, as a GIS exports it")
    breaks: str = key(..., "table of breaks")
    mains_layer: str | None = key(None, ABOUT_LAYER)
    breaks_layer: str | None = key(None, ABOUT_LAYER)
    columns: dict[str, str] = key({}, "your header for any column of either table")
    since: int | None = key(
        None, "first year in which every break was logged; by default, as the records suggest"
    )
    only: dict[str, Name | tuple[Name, ...]] = key(
        {}, "by your own header, the value or values that a row must have to be used"
    )
    within: Length = key(
        30.0, "m; the farthest that a break with no ID may lie from its main", gt=0
    )


class Period(Part):
    """Hours of the week in which energy has a price of its own."""

    start: Time = key(..., "clock time")
    end: Time = key(..., "clock time; may be past midnight")
    price: Amount = key(..., "per kWh at the start; it moves in step with `energy_price`")
    days: tuple[Weekday, ...] = key((), "on which it starts, such as `sat`; by default, all")


class Tariff(Part):
    """What pumping pays for energy and for peak power, year by year."""

    energy_price: Amount | None = key(None, "per kWh")
    demand_charge: Amount = key(0.0, "per kW and month")
    escalation: Rate = key(0.0, "a year")
    prices: dict[int, Amount] = key(
        {}, "per kWh by year, interpolated; escalation applies after the last"
    )
    time_of_day: tuple[Period, ...] = key((), "hours at another price")
    load_factor: Fraction = key(
        1.0, "an average day's energy, as a share of the modelled day's", gt=0, le=10
    )
    from_network: bool = key(False, "take the prices of the network file's [ENERGY]")

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.from_network and (self.energy_price is not None or self.prices or self.time_of_day):
            raise ValueError("has from_network beside prices of its own; drop one or the other")
        return self

    @property
    def priced(self) -> bool:
        """Whether the study gives any price. An `energy_price` of 0 counts as one."""
        if self.energy_price is not None:
            return True
        return bool(self.prices or self.demand_charge or self.time_of_day or self.from_network)


class Layout(Part):
    """Lets a design leave out new pipes, as long as each demand node keeps enough paths."""

    paths: int = key(
        1, "link-disjoint paths to the sources that every demand node keeps", ge=1, le=10
    )
    drop_below: Fraction = key(
        0.3, "`lp` omits a smallest pipe under this share of its node's inflow", le=1
    )


class HeadRange(Part):
    """The pressures or levels between which a setting may be chosen."""

    min: Head = key(..., "m")
    max: Head = key(..., "m")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min > self.max:
            raise ValueError("needs min <= max")
        return self


class Site(Part):
    """Places at which equipment may be put, and what may be done there."""

    actions: tuple[str, ...] = key(..., "any of the actions on equipment", min_length=1)
    at: tuple[Name | tuple[Name, Name], ...] | Literal["all"] = key(
        ..., "IDs; pairs of nodes for `new_main`; or `all`, to have the sites screened"
    )
    items: tuple[Name, ...] = key((), "the only items of the table of equipment to choose from")
    settings: Annotated[tuple[Head, ...], Field(min_length=1)] | HeadRange | None = key(
        None, "m: a valve's pressures or a new tank's top water levels; a list, or `{min, max}`"
    )
    length: Length | None = key(None, "m, of a new main; by default, as the map has it", gt=0)


class Map(Part):
    """Where the network lies on the earth, and an image to draw it on."""

    crs: str | None = key(None, "coordinate system of the network file, such as `EPSG:31985`")
    background: str | None = key(None, "PNG or JPEG under the map")
    extent: tuple[Number, Number, Number, Number] | None = key(
        None, "the image's left, bottom, right and top"
    )


class Results(Part):
    """How results are shown. The ledger, SQL and the study's own plain numbers stay metric."""

    units: Literal["metric", "us"] = key("metric", "`us` shows psi, feet, inches and gpm")

    @property
    def unit_system(self) -> UnitSystem:
        """The units that `units` names."""
        return UNIT_SYSTEMS[self.units]


class Spec(Part):
    """All the keys of a network's study under one scenario. Ageing and bursts are by material."""

    network: str = key(..., "EPANET .inp file, or `wntr:NAME` for one that ships with WNTR")
    encoding: CodePage | None = key(None, ABOUT_ENCODING)
    catalog: str = key(..., "table of pipes for sale")
    catalog_columns: dict[str, str] = key({}, ABOUT_COLUMNS)
    equipment: str | None = key(None, "table of pumps, tanks, valves and generators for sale")
    currency: str = key("", "shown beside amounts")
    objective: str = key(
        "cost", "`cost`: the least present value. `service`: the most that the budget buys"
    )
    pipes: Pipes = Pipes()
    streets: dict[str, Street] = key({}, "by a `street` of the table of pipes, or by a pipe's ID")
    practice: Practice = Practice()
    costs: Costs = Costs()
    limits: Limits
    conditions: tuple[Condition, ...] = ()
    fire: Fire | None = None
    storage: Storage | None = None
    service: Service = Service()
    sites: tuple[Site, ...] = ()
    stations: dict[str, dict[str, Amount]] = key(
        {}, "each pumping station's pumps with their rated kW, for sizing its generator"
    )
    source: Source | None = None
    horizon: Horizon = Horizon()
    demand: Demand = Demand()
    ageing: dict[str, Ageing] = key({}, "by material")
    bursts: dict[str, Bursts] = key({}, "by material")
    records: Records | None = None
    tariff: Tariff = Tariff()
    layout: Layout | None = None
    sweep: Sweep = Sweep()
    map: Map = Map()
    results: Results = Results()

    @property
    def has_zone_limits(self) -> bool:
        """Whether pressure zones must have storage, or firm pumping."""
        return self.storage is not None or self.limits.firm_capacity

    @property
    def is_master_plan(self) -> bool:
        """Whether it has any of the keys of one."""
        has_own_costs = bool(self.costs.markups or self.costs.escalation)
        has_limits = self.practice.has_rules or self.fire is not None or self.has_zone_limits
        return has_limits or has_own_costs or self.objective == "service"


class RecordedPipes(Part):
    """What a study with no network can say of its pipes."""

    cost_per_work: Amount = key(0.0, "to set up a site")


class RecordsSpec(Part):
    """The keys of a study that has records and no network, and so serves only to forecast."""

    records: Records
    encoding: CodePage | None = key(None, ABOUT_ENCODING)
    catalog: str | None = key(None, "table of pipes for sale")
    catalog_columns: dict[str, str] = key({}, ABOUT_COLUMNS)
    currency: str = key("", "shown beside amounts")
    pipes: RecordedPipes = RecordedPipes()
    horizon: Horizon = Horizon()
    bursts: dict[str, Bursts] = key({}, "by material")
    results: Results = Results()
