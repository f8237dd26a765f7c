"""The keys that say what service the network must give, and under which conditions."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from pipeledger.scenarios.keys import (
    ABOUT_COLUMNS,
    ABOUT_LAYER,
    HINT_OF_COLUMNS,
    HOURS_IN_LEAP_YEAR,
    Part,
    key,
)
from pipeledger.scenarios.marks import Plausible
from pipeledger.scenarios.quantities import (
    ANY_TIME,
    Amount,
    Diameter,
    Flow,
    Fraction,
    Gradient,
    GreatestPressure,
    Head,
    LeastPressure,
    Name,
    TimeOrAny,
    Velocity,
)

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


class Limits(Part):
    """The pressures, velocities and losses that the network must keep to in every year."""

    standard: Literal["NBR 12218:2017", "NBR 12218:1994"] | None = key(
        None, "a named set of limits; own keys win"
    )
    min_pressure: LeastPressure = key(..., "m", blank="needed, unless a standard sets it")
    max_pressure: GreatestPressure | None = key(None, "m, in every condition", blank="no limit")
    max_static_pressure: GreatestPressure | None = key(
        None, "m, with tanks full and no outflow", blank="no limit"
    )
    max_velocity: Velocity | None = key(None, "m/s", blank="no limit")
    min_velocity: Velocity | None = key(None, "m/s; only warns", blank="no limit")
    max_unit_headloss: Gradient | None = key(None, "m/km", blank="no limit")
    min_resilience: Fraction | None = key(
        None,
        "least network resilience, from 0 to 1, in the first condition",
        blank="no limit",
        lt=1,
    )
    max_starts: int | None = key(
        None, "of any pump, in any 24 hours of a run", blank="no limit", ge=1
    )
    max_water_age: Amount | None = key(
        None,
        "hours, at every customer, through the first run, from an age of 0",
        blank="no limit",
        hint="In hours, at every customer",
        gt=0,
    )
    max_carbon: Amount | None = key(
        None, "kg of CO2e over the whole horizon", blank="no limit", gt=0
    )
    max_supply: dict[str, Annotated[Flow, Field(ge=0)]] = key(
        {}, "L/s, by reservoir: the most that it gives at any time", names="node"
    )
    firm_capacity: bool = key(
        False, "each zone's pumps meet its maximum day's demand with the largest out"
    )
    pressure_at: Literal["demand", "all"] = key(
        "demand", "check junctions with demand, or all", hint=""
    )
    table: str | None = key(
        None,
        "table of nodes",
        blank="every node is alike",
        hint="Limits by node, and zones of growth",
    )
    layer: str | None = key(None, ABOUT_LAYER, blank="the one that fits best")
    columns: dict[str, str] = key({}, ABOUT_COLUMNS, hint=HINT_OF_COLUMNS)
    exempt: tuple[Name, ...] = key(
        (),
        "nodes that need only stay above zero pressure, and tanks that may run dry",
        names="node",
    )
    extended_period: tuple[int, ...] = key(
        (), "years in which the limits must also hold through the network's own run"
    )
    failing_today: Literal["mend", "no-worse"] = key(
        "mend",
        "`no-worse` holds a node or tank that fails in the first year to that year's value",
        hint="",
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

    name: str | None = key(None, "shown in results", blank="it gets a number")
    hours: Amount | None = key(
        None,
        "run for this long under the file's controls and rules; without it, a snapshot",
        blank="a snapshot",
        hint="Under the file's controls and rules",
        gt=0,
        le=HOURS_IN_LEAP_YEAR,
    )
    tank_reserve: Fraction = key(
        0.0, "share of each tank's working depth that must stay; none may run dry", lt=1
    )
    tanks_recover: bool = key(False, "each tank ends the run at least as full as it began")
    tanks_start_at: Fraction | None = key(
        None,
        "share of each tank's working depth that is full at first; by default, the file's",
        blank="as in the file",
        le=1,
    )
    during: Name | None = key(
        None,
        "a run, from whose tank levels and link statuses this starts",
        blank="it stands alone",
        names="condition",
    )
    time: TimeOrAny | None = key(
        None,
        "into the file's run; with `during` also `any`, for each whole hour. By default a snapshot "
        "is at the highest demand, a run starts at 0, and an incident comes at its own worst hour",
        blank="the highest demand, the start of a run, or an incident's worst hour",
        hint="Such as 18:00; or any, for each hour of the run that it happens during",
    )
    demand_factor: Fraction = key(1.0, "multiplies every demand")
    extra_demand: dict[str, Flow] = key({}, "L/s by node; not grown, not patterned", names="node")
    min_pressure: LeastPressure | None = key(
        None, "m; replaces the usual least pressure at every node", blank="the usual limit"
    )
    node_min_pressure: dict[str, Head] = key({}, "m by node", names="node")
    max_velocity: Velocity | None = key(
        None, "m/s; replaces the usual limit", blank="the usual limit"
    )
    max_unit_headloss: Gradient | None = key(
        None, "m/km; replaces the usual limit", blank="the usual limit"
    )
    closed: tuple[Name, ...] = key((), "links, reservoirs or tanks out of service", names="asset")
    each_hydrant: tuple[Name, ...] | Literal["all"] = key(
        (), "nodes that draw `hydrant_flow`, each in turn", names="node", hint="Nodes, or all"
    )
    hydrant_flow: Annotated[Flow, Plausible(0)] | None = key(None, "L/s", blank="no fire")
    each_closed: tuple[Name, ...] = key(
        (), "links, reservoirs or tanks out of service, each in turn", names="asset"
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
