"""What the tables of a study are declared with."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

HOURS_IN_LEAP_YEAR = 8784

ABOUT_LAYER = "the layer or sheet that holds that table; by default, the one that fits best"
ABOUT_COLUMNS = (
    'your header for any of its columns, as in `id = "ASSET_NO"`; `""` leaves one unread'
)


def key(default: Any, description: str, **limits: Any) -> Any:
    """Declare a key. A default of `...` makes it required; `limits` are bounds such as `gt=0`."""
    return Field(default, description=description, **limits)


class Part(BaseModel):
    """A table of a study. It is frozen, and refuses keys that it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True)
