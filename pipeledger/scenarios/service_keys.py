"""The keys that say what service the network must give, and under which conditions."""

from typing import Any, Literal, Self

from pydantic import model_validator

from pipeledger.scenarios.keys import ABOUT_COLUMNS, ABOUT_LAYER, HOURS_IN_LEAP_YEAR, Part, key
from pipeledger.scenarios.quantities import (
    ANY_TIME,
    Amount,
    Diameter,
    Flow,
    Fraction,
    Gradient,
    Head,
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
    min_pressure: Head = key(..., "m")
    max_pressure: Head | None = key(None, "m, in every condition")
    max_static_pressure: Head | None = key(None, "m, with tanks full and no outflow")
    max_velocity: Velocity | None = key(None, "m/s")
    min_velocity: Velocity | None = key(None, "m/s; only warns")
    max_unit_headloss: Gradient | None = key(None, "m/km")
    min_resilience: Fraction | None = key(
        None, "least network resilience, from 0 to 1, in the first condition", lt=1
    )
    max_starts: int | None = key(None, "of any pump, in any 24 hours of a run", ge=1)
    firm_capacity: bool = key(
        False, "each zone's pumps meet its maximum day's demand with the largest out"
    )
    pressure_at: Literal["demand", "all"] = key("demand", "check junctions with demand, or all")
    table: str | None = key(None, "table of nodes")
    layer: str | None = key(None, ABOUT_LAYER)
    columns: dict[str, str] = key({}, ABOUT_COLUMNS)
    exempt: tuple[Name, ...] = key(
        (), "nodes that need only stay above zero pressure, and tanks that may run dry"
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
        le=HOURS_IN_LEAP_YEAR,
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
        "is at the highest demand, a run starts at 0, and an incident comes at its own worst hour",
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
