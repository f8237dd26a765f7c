"""The keys that say how far the future may differ from the study's own."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from pipeledger.scenarios.keys import Part, key
from pipeledger.scenarios.quantities import (
    Number,
)


class Range(Part):
    """The values between which a sweep draws."""

    min: Number = key(..., "least value")
    max: Number = key(..., "greatest value")
    mode: Number | None = key(
        None,
        "likeliest value, for a triangular draw; uniform without it",
        blank="all are as likely",
    )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        mode = self.min if self.mode is None else self.mode
        if not self.min <= mode <= self.max:
            raise ValueError("needs min <= mode <= max")
        return self


# A list of values to try, or a range to draw from.
Spread = Annotated[tuple[Number, ...], Field(min_length=1)] | Range | None


class Sweep(Part):
    """What varies between the futures of a sweep. Whatever is left out stays as in the study."""

    growth: Spread = key(
        None,
        "`demand.growth`: a list of values, or `{min, max, mode}`; zones shift with it",
        blank="as in the study; with all four blank, usual ranges",
        hint="Zones shift with it",
    )
    ageing: Spread = key(
        None, "multiple of every ageing rate, and of `leakage.growth`", blank="as in the study"
    )
    tariff: Spread = key(None, "`tariff.escalation`", blank="as in the study", hint="")
    interest: Spread = key(None, "`horizon.interest_rate`", blank="as in the study", hint="")
    wander: Number = key(
        0.0,
        "standard deviation of one year's growth about its future's own rate, such as 0.01",
        hint="Standard deviation of one year's growth about its future's own rate",
        ge=0,
        le=0.2,
    )
    repair_crews: int = key(2, "bursts that can be under repair at once", ge=1)
