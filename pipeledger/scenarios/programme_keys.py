"""The keys of a master plan: rules of practice, fire flow, storage, mark-ups and service."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pipeledger.measures import METRES_PER_PSI
from pipeledger.scenarios.keys import ABOUT_COLUMNS, ABOUT_LAYER, HINT_OF_COLUMNS, Part, key
from pipeledger.scenarios.quantities import (
    Amount,
    Diameter,
    Flow,
    Fraction,
    LeastPressure,
    Length,
    Name,
    Rate,
)

ALL_HYDRANTS = "all"
DEFAULT_LAND_USE = "default"
_USUAL_RESIDUAL_M = round(20 * METRES_PER_PSI, 2)
_GREATEST_MARKUP = 5  # catches a 30 that was meant as 30 %


class Practice(Part):
    """What an engineer would build. A reach is the touching works of one year, action and item."""

    min_length: Length = key(0.0, "m; the least length of a reach", blank="no rule")
    min_diameter: Diameter = key(0.0, "mm; the least size of new pipe", blank="no rule")
    max_step: int | None = key(
        None,
        "catalog sizes by which a reach may be wider than the widest pipe that it joins",
        blank="no rule",
        ge=0,
    )
    dig_again_after: int = key(
        0, "years between works in one street, or on a pipe that has none", blank="no rule", ge=0
    )

    @property
    def has_rules(self) -> bool:
        """Whether any of these could rule a plan out."""
        has_least = self.min_length or self.min_diameter
        return bool(has_least or self.max_step is not None or self.dig_again_after > 1)


class Fire(Part):
    """The fire flow that each hydrant must give, one fire at a time."""

    hydrants: str = key(
        ALL_HYDRANTS,
        "table or GIS layer of hydrants; or `all`, for every junction with demand",
        blank="every junction that has demand",
        hint="A table or a GIS layer",
    )
    layer: str | None = key(None, ABOUT_LAYER, blank="the one that fits best")
    columns: dict[str, str] = key({}, ABOUT_COLUMNS, hint=HINT_OF_COLUMNS)
    within: Length = key(
        150.0, "m; the farthest that a layer's hydrant may lie from its junction", gt=0
    )
    flows: dict[str, Annotated[Flow, Field(gt=0)]] = key(
        {},
        "L/s by land use; `default`, or the only one, is for hydrants that have none",
        blank="each hydrant has its own",
        hint="The land use default is for hydrants that have none",
    )
    residual: LeastPressure = key(
        _USUAL_RESIDUAL_M, "m, at the hydrant and at every customer", ge=0
    )
    during: Name | None = key(
        None,
        "a snapshot, or a run in which each fire has its worst hour; by default, the first",
        blank="the first condition",
        names="condition",
    )
    max_flow: Flow = key(500.0, "L/s; available flow is sought no further", gt=0)


class Costs(Part):
    """What a programme adds to the price list."""

    markups: dict[str, Annotated[Fraction, Field(lt=_GREATEST_MARKUP)]] = key(
        {}, "shares, compounded in order, on prices and on setting up"
    )
    escalation: Rate = key(0.0, "of construction prices, a year; budgets are in each year's money")

    @property
    def markup_factor(self) -> float:
        """What all the mark-ups together multiply a price by."""
        return math.prod(1 + share for share in self.markups.values())


class Storage(Part):
    """What the tanks of each pressure zone must hold."""

    during: Name | None = key(
        None,
        "the condition of the maximum day; by default, the first",
        blank="the first condition",
        names="condition",
    )
    shares: dict[str, Annotated[Fraction, Field(le=10)]] = key(
        {}, "of the zone's demand in that day, by purpose"
    )
    fire_hours: Amount = key(0.0, "for which the zone's largest fire flow is stored besides")


ServiceMeasure = Literal["delivered", "at_pressure", "fire_cover", "hours_served", "equity"]


class Service(Part):
    """What counts as service, where not all of it can be had."""

    weights: dict[ServiceMeasure, Amount] = key(
        {},
        "of `delivered`, `at_pressure`, `fire_cover` and, where demand is pressure-driven, "
        "`hours_served` and `equity`; by default, 1 for each",
        blank="each counts alike",
        hint="",
    )

    @model_validator(mode="after")
    def _counts_something(self) -> Self:
        if self.weights and not any(self.weights.values()):
            raise ValueError("has no weight above 0, so nothing would count as service")
        return self

    def weight_of(self, measure: ServiceMeasure) -> float:
        """A measure that is left out of the `weights` counts for nothing."""
        return self.weights.get(measure, 0.0) if self.weights else 1.0
