"""The keys of a building's study."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from pipeledger.scenarios.keys import CodePage, Part, key
from pipeledger.scenarios.marks import Measures
from pipeledger.scenarios.quantities import (
    Flow,
    GreatestPressure,
    Head,
    LeastPressure,
    Length,
    Number,
    Velocity,
    in_plain_units,
)

# A length in metres that, unlike `Length`, may be negative, as a basement's level is.
Level = Annotated[
    float, BeforeValidator(lambda value: in_plain_units("length", value)), Measures("length")
]


class Plumbing(Part):
    """The [plumbing] table: the limits that pipes must meet, and how to read the drawing."""

    comfort: Literal["low", "medium", "high"] = key("medium", "which simultaneity curve applies")
    single_fixture: Literal["own-flow", "curve"] = key(
        "own-flow", "the design flow of a pipe that feeds one fixture"
    )
    max_velocity: Velocity = key(2.0, "m/s")
    min_velocity: Velocity = key(
        0.5, "m/s; pipes are made larger than this allows only if the pressure needs it"
    )
    loss_factor: Number = key(
        1.2, "multiplies friction losses, as an allowance for fittings", gt=0, le=10
    )
    viscosity: Number = key(1.01e-6, "m²/s", gt=0, lt=1e-3)
    supply_pressure: Head | None = key(
        None,
        "m; without it, the least that serves is reported",
        blank="the least that serves is reported",
        hint="",
    )
    min_pressure: LeastPressure = key(5.0, "m, at fixtures")
    max_pressure: GreatestPressure = key(60.0, "m, static, at fixtures")
    units: Literal["mm", "cm", "m", "in", "ft"] | None = key(
        None, "of the drawing; by default the DXF's own, or m", blank="the drawing's own"
    )
    snap: Length = key(0.02, "m; ends this close are joined", gt=0)
    route_layers: tuple[str, ...] = key((), "layers with routes; by default all", blank="all")
    fixture_layers: tuple[str, ...] = key(
        (), "layers with fixtures and the supply; by default all", blank="all"
    )
    storeys: dict[str, Level] = key({}, "m added to the height of everything on a layer")
    fixtures: dict[str, Flow] = key({}, "L/s by block or layer name, besides the built-in names")


class BuildingSpec(Part):
    """A whole study of a building, after its scenario and overrides are applied."""

    drawing: str = key(..., "DXF, or a data extraction as CSV, .xls or .xlsx")
    catalog: str = key(..., "table of pipes for sale, with roughness in mm")
    encoding: CodePage | None = key(
        None,
        "code page of any table that is not Unicode, such as `cp1250`; by default it is guessed",
        blank="it is guessed",
    )
    currency: str = key("", "shown beside amounts")
    plumbing: Plumbing = Plumbing()
