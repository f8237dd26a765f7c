"""The keys of a study. Each description gives the unit, and feeds the reference in the docs."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from pipeledger.measures import UNIT_SYSTEMS, UnitSystem
from pipeledger.scenarios.carbon_keys import Carbon
from pipeledger.scenarios.coordinate_systems import is_known_system
from pipeledger.scenarios.keys import (
    ABOUT_COLUMNS,
    ABOUT_ENCODING,
    ABOUT_LAYER,
    HINT_OF_COLUMNS,
    HOURS_IN_LEAP_YEAR,
    CodePage,
    Part,
    key,
    table,
)
from pipeledger.scenarios.leakage_keys import Leakage
from pipeledger.scenarios.marks import Plausible, is_newly_written, out_of_range
from pipeledger.scenarios.measurement_keys import Measurements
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
    Money,
    Name,
    Number,
    Rate,
    Setting,
    SignedMoney,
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


def _as_known_system(name: str, info: ValidationInfo) -> str:
    if is_newly_written(info) and not is_known_system(name):
        raise out_of_range("is not a known coordinate system; give a code such as EPSG:31985")
    return name


CoordinateSystem = Annotated[str, AfterValidator(_as_known_system)]
# A study may also count its years from 0 or 1.
FirstYear = Annotated[int, Plausible(1800, 9000, also=(0, 1))]
Role = Literal["new", "existing", "fixed"]


class Pipes(Part):
    """What may be done to the pipes. The table of pipes can say otherwise for each one."""

    role: Role = key(
        "existing",
        "`new`: to be sized. `existing`: may be kept or renewed. `fixed`: untouched",
        hint="The table of pipes can say otherwise for each",
    )
    actions: tuple[str, ...] = key(
        ("replace",),
        "what may be done to existing pipes: `replace`, `line`, `parallel`",
        names="pipe action",
        hint="To existing pipes. Lining needs its columns in the price list",
    )
    allow_narrower: bool = key(
        False, "offer replacements more than 10 % narrower than the old pipe"
    )
    table: str | None = key(
        None,
        "table of pipes",
        blank="every pipe is alike",
        hint="Each one's material, year and street",
    )
    layer: str | None = key(None, ABOUT_LAYER, blank="the one that fits best")
    columns: dict[str, str] = key({}, ABOUT_COLUMNS, hint=HINT_OF_COLUMNS)
    valves: str | None = key(
        None,
        "table of isolation valves; without it, each pipe has two",
        blank="each pipe has two",
        hint="",
    )
    cost_per_work: Money = key(
        0.0, "to set up a site: for each pipe and year with a work, or once for a `street`"
    )
    loss_factor: Number = key(
        1.0, "multiplies friction losses, as an allowance for fittings", gt=0, le=10
    )
    material: str | None = key(
        None, "material of pipes that have none in the table", blank="not known", hint=""
    )
    install_year: int | None = key(
        None,
        "year in which pipes that have none in the table were laid",
        blank="not known",
        hint="",
    )


class Street(Part):
    """When a street may not be dug, and when it is being dug anyway."""

    closed: Years = key(
        (), 'years with no works, as in `[2027, "2031-2035"]`', hint="Such as 2027, 2031-2035"
    )
    discount: dict[int, Annotated[Fraction, Field(lt=1)]] = key(
        {}, "by year, the share that comes off the price of its pipes' works"
    )


class Source(Part):
    """A pumped source, whose head is weighed against the cost of the pipes."""

    reservoir: Name = key(..., "the reservoir whose head is a decision", names="node")
    suction_head: Head = key(..., "m; the head before the pump")
    efficiency: Fraction = key(0.75, "of pump and motor", gt=0, le=1)
    hours_per_year: Amount = key(
        _HOURS_IN_YEAR, "hours of pumping at the first condition's flow", le=HOURS_IN_LEAP_YEAR
    )
    max_head: Head | None = key(None, "m", blank="no limit")
    head_cost: Money | None = key(
        None,
        "present value of a metre of lift; replaces the tariff",
        blank="from the tariff",
        hint="Replaces the tariff",
    )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.max_head is not None and self.max_head < self.suction_head:
            raise ValueError(
                "has a max_head below its suction_head; both are heads above the datum, not lifts"
            )
        return self


class Horizon(Part):
    """The years that are planned, and the money and crews that each of them has."""

    start_year: FirstYear = key(
        0,
        "the year that the network file describes",
        blank="years are counted from 0",
        ge=0,
        le=9000,
    )
    base_year: int | None = key(
        None,
        "if before the first: the year from which `factors`, `costs.escalation` and pipes of no "
        "known age count",
        blank="the first year",
        hint="If that is before the first year. Prices rise from it too",
        ge=0,
        le=9000,
    )
    years: int = key(
        0,
        "years after the start",
        blank="only the first year is checked",
        hint="",
        ge=0,
        le=MOST_YEARS,
    )
    interest_rate: Rate = key(0.0, "a year")
    budget: Money | dict[int, Money] | None = key(
        None, "most spent in a year; by year, each holds until the next", blank="no limit"
    )
    carry_over: bool = key(False, "unspent budget stays available")
    savings: SignedMoney = key(
        0.0, "added to the first year's budget; negative if some of that is spent"
    )
    crew_km_per_year: Distance | None = key(None, "km of works a year", blank="no limit", hint="")
    lead_time: int = key(
        0, "years from order to service; no renewal comes sooner", ge=0, le=MOST_YEARS
    )
    service_life: Amount | None = key(
        None,
        "years; credits works with straight-line residual value",
        blank="no residual value",
        gt=0,
    )


class Growth(Part):
    """How demand moves away from that of the network file: at a rate, or by listed factors."""

    growth: Rate = key(0.0, "compound, a year")
    factors: dict[int, Amount] = key(
        {},
        "multiple of the file's demand by year, interpolated; replaces `growth`",
        blank="the rate of growth applies",
    )


class Development(Part):
    """A new demand at one node, from some year on."""

    node: Name = key(..., "where the new demand connects", names="node")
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
    pressure_driven: bool = key(
        False, "customers take what the pressure allows, by the network file's own law"
    )


class Ageing(Part):
    """How the pipes of one material roughen. `ageing.aged` has the formulas."""

    model: Literal["sharp-walski", "linear", "table", "none"] = key(
        "sharp-walski", "how roughness changes"
    )
    growth_mm_per_year: Diameter | None = key(
        None,
        "mm of roughness height a year (`sharp-walski`)",
        blank="needed by Sharp and Walski's law",
        hint="In unlined iron, {0.025} is slight attack, {0.076} moderate and {0.25} strong",
    )
    loss_per_year: Amount | None = key(
        None, "C lost a year (`linear`)", blank="needed by the linear law", hint=""
    )
    table: dict[int, Annotated[Number, Field(gt=0)]] = key(
        {},
        "roughness by age, interpolated (`table`)",
        blank="needed by a law that is a table",
        hint="Interpolated",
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
        None,
        "bursts per km and year of a new pipe; needed unless the study has `[records]`",
        blank="fitted from the records of breaks",
        hint="",
    )
    growth: Fraction = key(0.0, "exponent per year of age", le=0.5)
    repair_cost: Money = key(0.0, "per burst")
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
    mains_layer: str | None = key(None, ABOUT_LAYER, blank="the one that fits best")
    breaks_layer: str | None = key(None, ABOUT_LAYER, blank="the one that fits best")
    columns: dict[str, str] = key(
        {}, "your header for any column of either table", hint=HINT_OF_COLUMNS
    )
    since: int | None = key(
        None,
        "first year in which every break was logged; by default, as the records suggest",
        blank="as the records suggest",
    )
    only: dict[str, Name | tuple[Name, ...]] = key(
        {},
        "by your own header, the value or values that a row must have to be used",
        blank="every row is used",
    )
    within: Length = key(
        30.0, "m; the farthest that a break with no ID may lie from its main", gt=0
    )


class Period(Part):
    """Hours of the week in which energy has a price of its own."""

    start: Time = key(..., "clock time", hint="Such as 22:00")
    end: Time = key(..., "clock time; may be past midnight")
    price: Amount = key(..., "per kWh at the start; it moves in step with `energy_price`")
    days: tuple[Weekday, ...] = key(
        (), "on which it starts, such as `sat`; by default, all", blank="every day", hint=""
    )


class Tariff(Part):
    """What pumping pays for energy and for peak power, year by year."""

    energy_price: Amount | None = key(
        None, "per kWh", blank="the pumps' energy is left out", hint=""
    )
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
        0.3,
        "`lp` omits a smallest pipe under this share of its node's inflow",
        le=1,
        hint="Only for the method lp",
    )


class HeadRange(Part):
    """The pressures, levels or flows between which a setting may be chosen."""

    min: Setting = key(..., "m")
    max: Setting = key(..., "m")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min > self.max:
            raise ValueError("needs min <= max")
        return self


class Site(Part):
    """Places at which equipment may be put, and what may be done there."""

    actions: tuple[str, ...] = key(
        ..., "any of the actions on equipment", names="equipment action", hint="", min_length=1
    )
    at: tuple[Name | tuple[Name, Name], ...] | Literal["all"] = key(
        ...,
        "IDs; pairs of nodes for `new_main`; or `all`, to have the sites screened",
        names="asset",
        hint="IDs, or all to have the best sites found. A new main's is such as J1 to J7",
    )
    items: tuple[Name, ...] = key(
        (), "the only items of the table of equipment to choose from", blank="any that suits"
    )
    settings: Annotated[tuple[Setting, ...], Field(min_length=1)] | HeadRange | None = key(
        None,
        "m: a valve's pressures or a new tank's top water levels; L/s: a flow control valve's "
        "flows; a list, or `{min, max}`",
        blank="as the action chooses",
        hint="A valve's pressures, or a new tank's top water levels",
    )
    length: Length | None = key(
        None,
        "m, of a new main; by default, as the map has it",
        blank="as the map has it",
        hint="Of a new main",
        gt=0,
    )


class Map(Part):
    """Where the network lies on the earth, and an image to draw it on."""

    crs: CoordinateSystem | None = key(
        None,
        "coordinate system of the network file, such as `EPSG:31985`",
        blank="no basemap, and GIS exports have no system",
    )
    background: str | None = key(None, "PNG or JPEG under the map")
    extent: tuple[Number, Number, Number, Number] | None = key(
        None, "the image's left, bottom, right and top", blank="it is stretched over the network"
    )


class Results(Part):
    """How results are shown. The ledger, SQL and the study's own plain numbers stay metric."""

    units: Literal["metric", "us"] = key("metric", "`us` shows psi, feet, inches and gpm", hint="")
    water_age: bool = key(False, "find the water's age, even with no limit on it", hint="")

    @property
    def unit_system(self) -> UnitSystem:
        """The units that `units` names."""
        return UNIT_SYSTEMS[self.units]


class Spec(Part):
    """All the keys of a network's study under one scenario. Ageing and bursts are by material."""

    network: str = key(
        ...,
        "EPANET .inp file, or `wntr:NAME` for one that ships with WNTR",
        hint="An EPANET .inp file",
    )
    encoding: CodePage | None = key(None, ABOUT_ENCODING, blank="it is guessed")
    catalog: str = key(..., "table of pipes for sale")
    catalog_columns: dict[str, str] = key({}, ABOUT_COLUMNS, hint=HINT_OF_COLUMNS)
    equipment: str | None = key(
        None, "table of pumps, drives, tanks, valves, gates and generators for sale"
    )
    currency: str = key("", "shown beside amounts")
    objective: str = key(
        "cost",
        "`cost`: the least present value. `service`: the most that the budget buys",
        names="objective",
        hint="",
    )
    pipes: Pipes = Pipes()
    streets: dict[str, Street] = key(
        {}, "by a `street` of the table of pipes, or by a pipe's ID", names="street"
    )
    practice: Practice = Practice()
    costs: Costs = Costs()
    limits: Limits
    conditions: tuple[Condition, ...] = table((), "the file's own run, or else its peak hour")
    fire: Fire | None = table(None, "no hydrant is checked")
    storage: Storage | None = table(None, "no zone needs any")
    service: Service = Service()
    sites: tuple[Site, ...] = table((), "only pipes are built")
    stations: dict[str, dict[str, Amount]] = key(
        {}, "each pumping station's pumps with their rated kW, for sizing its generator"
    )
    source: Source | None = table(None, "the sources' heads are as in the file")
    horizon: Horizon = Horizon()
    demand: Demand = Demand()
    ageing: dict[str, Ageing] = key(
        {},
        "by material",
        blank="no pipe roughens",
        hint="The material default is for any that is not listed",
        names="material",
    )
    bursts: dict[str, Bursts] = key(
        {}, "by material", blank="bursts cost nothing", names="material"
    )
    leakage: Leakage = Leakage()
    measurements: Measurements = Measurements()
    records: Records | None = table(None, "bursts follow their laws by material")
    tariff: Tariff = Tariff()
    carbon: Carbon = Carbon()
    layout: Layout | None = table(None, "every new pipe is laid")
    sweep: Sweep = Sweep()
    map: Map = Map()
    results: Results = Results()

    @property
    def has_zone_limits(self) -> bool:
        """Whether pressure zones must have storage, or firm pumping."""
        return self.storage is not None or self.limits.firm_capacity

    @property
    def counts_energy(self) -> bool:
        """Whether the pumps' energy has a price, or emits carbon."""
        return self.tariff.priced or self.carbon.kg_per_kwh is not None

    @property
    def asks_water_age(self) -> bool:
        """Whether it has a limit on that, or only wants it told."""
        return self.limits.max_water_age is not None or self.results.water_age

    @property
    def is_master_plan(self) -> bool:
        """Whether it has any of the keys of one."""
        has_own_costs = bool(self.costs.markups or self.costs.escalation)
        has_limits = self.practice.has_rules or self.fire is not None or self.has_zone_limits
        return has_limits or has_own_costs or self.objective == "service"


class RecordedPipes(Part):
    """What a study with no network can say of its pipes."""

    cost_per_work: Money = key(0.0, "to set up a site")


class RecordsSpec(Part):
    """The keys of a study that has records and no network, and so serves only to forecast."""

    records: Records
    encoding: CodePage | None = key(None, ABOUT_ENCODING, blank="it is guessed")
    catalog: str | None = key(None, "table of pipes for sale")
    catalog_columns: dict[str, str] = key({}, ABOUT_COLUMNS, hint=HINT_OF_COLUMNS)
    currency: str = key("", "shown beside amounts")
    pipes: RecordedPipes = RecordedPipes()
    horizon: Horizon = Horizon()
    bursts: dict[str, Bursts] = key({}, "by material")
    results: Results = Results()
