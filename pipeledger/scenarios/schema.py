"""The keys of a study. Each description gives the unit, and feeds the reference in the docs."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from pipeledger.measures import UNIT_SYSTEMS, UnitSystem
from pipeledger.scenarios.quantities import (
    ANY_TIME,
    SECONDS_PER_HOUR,
    Amount,
    Diameter,
    Distance,
    Flow,
    Fraction,
    Gradient,
    Head,
    Length,
    Name,
    Number,
    Rate,
    Time,
    TimeOrAny,
    Velocity,
    Weekday,
)

MOST_YEARS = 100
_HOURS_IN_YEAR = 8760.0
_HOURS_IN_LEAP_YEAR = 8784
# The key of `Ageing` that each model cannot do without.
_KEY_NEEDED_BY_MODEL = {
    "sharp-walski": "growth_mm_per_year",
    "linear": "loss_per_year",
    "table": "table",
}

_LAYER = "the layer or sheet that holds that table; by default, the one that fits best"
_COLUMNS = 'your header for any of its columns, as in `id = "ASSET_NO"`; `""` leaves one unread'

Role = Literal["new", "existing", "fixed"]

# The limits that each standard sets, written as a study would give them.
STANDARDS: dict[str, dict[str, Any]] = {
    "NBR 12218:2017": {
        "min_pressure": "100 kPa",
        "max_static_pressure": "400 kPa",
        "max_unit_headloss": 10,
        "min_velocity": 0.4,
    },
    "NBR 12218:1994": {
        "min_pressure": "100 kPa",
        "max_static_pressure": "500 kPa",
        "min_velocity": 0.6,
        "max_velocity": 3.5,
    },
}


def key(default: Any, description: str, **limits: Any) -> Any:
    """Declare a key. A default of `...` makes it required; `limits` are bounds such as `gt=0`."""
    return Field(default, description=description, **limits)


class Part(BaseModel):
    """A table of a study. It is frozen, and refuses keys that it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True)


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
    layer: str | None = key(None, _LAYER)
    columns: dict[str, str] = key({}, _COLUMNS)
    valves: str | None = key(None, "table of isolation valves; without it, each pipe has two")
    loss_factor: Number = key(
        1.0, "multiplies friction losses, as an allowance for fittings", gt=0, le=10
    )
    material: str | None = key(None, "material of pipes that have none in the table")
    install_year: int | None = key(
        None, "year in which pipes that have none in the table were laid"
    )


class Limits(Part):
    """The pressures, velocities and losses that the network must keep to in every year."""

    standard: Literal["NBR 12218:2017", "NBR 12218:1994"] | None = key(
        None, "a named set of limits; own keys win"
    )
    min_pressure: Head = key(..., "m")
    max_pressure: Head | None = key(None, "m, in every condition")
    max_static_pressure: Head | None = key(None, "m, with tanks full and no outflow")
    max_velocity: Velocity | None = key(None, "m/s")
    min_velocity: Velocity | None = key(None, "m/s; only warns")
    max_unit_headloss: Gradient | None = key(None, "m/km")
    pressure_at: Literal["demand", "all"] = key("demand", "check junctions with demand, or all")
    table: str | None = key(None, "table of nodes")
    layer: str | None = key(None, _LAYER)
    columns: dict[str, str] = key({}, _COLUMNS)
    exempt: tuple[Name, ...] = key(
        (), "nodes with no limit on pressure, and tanks that may run dry"
    )
    extended_period: tuple[int, ...] = key(
        (), "years in which the limits must also hold through the network's own run"
    )
    failing_today: Literal["mend", "no-worse"] = key(
        "mend", "`no-worse` holds a node or tank that fails in the first year to that year's value"
    )

    @model_validator(mode="before")
    @classmethod
    def _from_standard(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or not isinstance(keys.get("standard"), str):
            return keys
        # A misspelt standard is one error, and not a missing min_pressure as well.
        standard = STANDARDS.get(keys["standard"], {"min_pressure": 0})
        return standard | keys

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.max_pressure is not None and self.max_pressure < self.min_pressure:
            raise ValueError("has a max_pressure below its min_pressure")
        return self


class Condition(Part):
    """A loading under which the limits must hold, such as the peak hour or a fire.

    It is a snapshot, or with `hours` a run over time. With the `each_` keys or a time of "any", one
    condition stands for many cases.
    """

    name: str | None = key(None, "shown in results")
    hours: Amount | None = key(
        None,
        "run for this long under the file's controls and rules; without it, a snapshot",
        gt=0,
        le=_HOURS_IN_LEAP_YEAR,
    )
    tank_reserve: Fraction = key(
        0.0, "share of each tank's working depth that must stay; none may run dry", lt=1
    )
    tanks_recover: bool = key(False, "each tank ends the run at least as full as it began")
    tanks_start_at: Fraction | None = key(
        None,
        "share of each tank's working depth that is full at first; by default, the file's",
        le=1,
    )
    during: Name | None = key(None, "a run, from whose tank levels and link statuses this starts")
    time: TimeOrAny | None = key(
        None,
        "into the file's run; with `during` also `any`, for each whole hour. By default a snapshot "
        "is at the highest demand, a run starts at 0, and `during` takes the hour of least margin",
    )
    demand_factor: Fraction = key(1.0, "multiplies every demand")
    extra_demand: dict[str, Flow] = key({}, "L/s by node; not grown, not patterned")
    min_pressure: Head | None = key(None, "m; replaces the usual least pressure at every node")
    node_min_pressure: dict[str, Head] = key({}, "m by node")
    max_velocity: Velocity | None = key(None, "m/s; replaces the usual limit")
    max_unit_headloss: Gradient | None = key(None, "m/km; replaces the usual limit")
    closed: tuple[Name, ...] = key((), "links, reservoirs or tanks out of service")
    each_hydrant: tuple[Name, ...] | Literal["all"] = key(
        (), "nodes that draw `hydrant_flow`, each in turn"
    )
    hydrant_flow: Flow | None = key(None, "L/s")
    each_closed: tuple[Name, ...] = key(
        (), "links, reservoirs or tanks out of service, each in turn"
    )
    each_closed_from: Diameter | None = key(
        None, "mm; also close in turn each pipe at least this wide"
    )
    power_cut: bool = key(False, "every pump stops, but those with a generator run throughout")
    allow_cut_off: bool = key(False, "nodes that this condition cuts off are no failure")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if bool(self.each_hydrant) != (self.hydrant_flow is not None):
            raise ValueError("needs each_hydrant and hydrant_flow together")
        if self.hours is None and (self.tank_reserve or self.tanks_recover):
            raise ValueError("asks something of tanks, which needs hours to run for")
        if self.tanks_start_at is not None and self.during is not None:
            raise ValueError("has tanks_start_at, but takes its levels from the run it is during")
        if self.time == ANY_TIME and self.during is None:
            raise ValueError('has the time "any", which needs `during` to name a run')
        return self


class Source(Part):
    """A pumped source, whose head is weighed against the cost of the pipes."""

    reservoir: Name = key(..., "the reservoir whose head is a decision")
    suction_head: Head = key(..., "m; the head before the pump")
    efficiency: Fraction = key(0.75, "of pump and motor", gt=0, le=1)
    hours_per_year: Amount = key(
        _HOURS_IN_YEAR, "hours of pumping at the first condition's flow", le=_HOURS_IN_LEAP_YEAR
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
    years: int = key(0, "years after the start", ge=0, le=MOST_YEARS)
    interest_rate: Rate = key(0.0, "a year")
    budget: Amount | dict[int, Amount] | None = key(
        None, "most spent in a year; by year, each holds until the next"
    )
    carry_over: bool = key(False, "unspent budget stays available")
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
    mains_layer: str | None = key(None, _LAYER)
    breaks_layer: str | None = key(None, _LAYER)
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


class Range(Part):
    """The values between which a sweep draws."""

    min: Number = key(..., "least value")
    max: Number = key(..., "greatest value")
    mode: Number | None = key(None, "likeliest value, for a triangular draw; uniform without it")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        mode = self.min if self.mode is None else self.mode
        if not self.min <= mode <= self.max:
            raise ValueError("needs min <= mode <= max")
        return self


class HeadRange(Part):
    """The pressures or levels between which a setting may be chosen."""

    min: Head = key(..., "m")
    max: Head = key(..., "m")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min > self.max:
            raise ValueError("needs min <= max")
        return self


# A list of values to try, or a range to draw from.
Spread = Annotated[tuple[Number, ...], Field(min_length=1)] | Range | None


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


class Sweep(Part):
    """What varies between the futures of a sweep. Whatever is left out stays as in the study."""

    growth: Spread = key(
        None, "`demand.growth`: a list of values, or `{min, max, mode}`; zones shift with it"
    )
    ageing: Spread = key(None, "multiple of every ageing rate")
    tariff: Spread = key(None, "`tariff.escalation`")
    interest: Spread = key(None, "`horizon.interest_rate`")
    repair_crews: int = key(2, "bursts that can be under repair at once", ge=1)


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
    catalog: str = key(..., "table of pipes for sale")
    catalog_columns: dict[str, str] = key({}, _COLUMNS)
    equipment: str | None = key(None, "table of pumps, tanks, valves and generators for sale")
    currency: str = key("", "shown beside amounts")
    pipes: Pipes = Pipes()
    limits: Limits
    conditions: tuple[Condition, ...] = ()
    sites: tuple[Site, ...] = ()
    stations: dict[str, dict[str, Amount]] = key(
        {}, "each pumping station's pumps with their rated kW, for sizing its generator"
    )
    source: Source | None = None
    horizon: Horizon = Horizon()
    demand: Demand = Demand()
    ageing: dict[str, Ageing] = {}
    bursts: dict[str, Bursts] = {}
    records: Records | None = None
    tariff: Tariff = Tariff()
    layout: Layout | None = None
    sweep: Sweep = Sweep()
    map: Map = Map()
    results: Results = Results()


class RecordsSpec(Part):
    """The keys of a study that has records and no network, and so serves only to forecast."""

    records: Records
    catalog: str | None = key(None, "table of pipes for sale")
    catalog_columns: dict[str, str] = key({}, _COLUMNS)
    currency: str = key("", "shown beside amounts")
    horizon: Horizon = Horizon()
    bursts: dict[str, Bursts] = {}
    results: Results = Results()
