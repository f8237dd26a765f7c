"""What a key's type tells beyond its Python type: what it measures, and what is plausible."""

import math
from dataclasses import dataclass
from typing import Any

from pydantic import GetCoreSchemaHandler, ValidationInfo
from pydantic_core import CoreSchema, PydanticCustomError, core_schema

OUT_OF_RANGE = "out_of_range"  # the type of pydantic's error
# The context of a validation of what a planner has just written. A study in a ledger has none, so
# that its runs still open whatever has been refused since.
NEWLY_WRITTEN = {"newly_written": True}


def is_newly_written(info: ValidationInfo) -> bool:
    """Whether a validator is to refuse what is only implausible."""
    return info.context == NEWLY_WRITTEN


def out_of_range(message: str) -> PydanticCustomError:
    """The error for a validator to raise, with words that follow the key's name."""
    return PydanticCustomError(OUT_OF_RANGE, "{message}", {"message": message})


@dataclass(frozen=True)
class Measures:
    """A kind of quantity in `quantities.UNITS`, or "money", "rate", "weekday" or "years"."""

    kind: str


@dataclass(frozen=True)
class Plausible:
    """The range, in the plain unit, of a newly written value. `also` are allowed outside it."""

    least: float
    most: float = math.inf
    unit: str = ""
    also: tuple[int, ...] = ()

    def __get_pydantic_core_schema__(self, source: Any, inner: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.with_info_after_validator_function(self._checked, inner(source))

    def _checked(self, value: float, info: ValidationInfo) -> float:
        if self.least <= value <= self.most or value in self.also or not is_newly_written(info):
            return value
        upper = "up" if math.isinf(self.most) else f"to {self.most:g} {self.unit}".rstrip()
        others = f", or {' or '.join(map(str, self.also))}" if self.also else ""
        raise out_of_range(f"must be from {self.least:g} {upper}{others}")
