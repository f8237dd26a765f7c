"""The keys that name what was measured in the field."""

from contextlib import suppress
from datetime import datetime
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import BeforeValidator

from pipeledger.scenarios.keys import ABOUT_COLUMNS, HINT_OF_COLUMNS, Part, key
from pipeledger.scenarios.quantities import Name


def _as_time_zone(value: object) -> str:
    with suppress(ZoneInfoNotFoundError, ValueError, OSError):
        return ZoneInfo(str(value)).key
    raise ValueError('must be a time zone such as "Europe/Lisbon" or "UTC"')


def _as_day(value: object) -> str:
    try:
        return datetime.fromisoformat(str(value)).date().isoformat()
    except ValueError:
        raise ValueError('must be a date such as "2027-03-15"') from None


_TimeZone = Annotated[str, BeforeValidator(_as_time_zone)]
_Day = Annotated[str, BeforeValidator(_as_day)]


class Measurements(Part):
    """What `check` sets the model against, and `calibrate` fits it to."""

    readings: str | None = key(
        None,
        "table of logged pressures, tank levels and flows, long or wide",
        blank="nothing was logged",
    )
    hydrant_tests: str | None = key(None, "table of hydrant tests", blank="none was made")
    columns: dict[str, str] = key({}, ABOUT_COLUMNS, hint=HINT_OF_COLUMNS)
    sensors: dict[str, Name] = key(
        {}, "the node or link of each logger, meter or hydrant that has a name of its own"
    )
    start: _Day | None = key(
        None,
        "the date on which the model's run begins; by default that of the first reading",
        blank="that of the first reading",
        hint="The date on which the model's run begins, such as 2027-03-15",
    )
    time_zone: _TimeZone | None = key(
        None,
        "the town's, such as `Europe/Lisbon`, to which times are converted",
        blank="times are taken as they are written",
        hint="The town's, such as Europe/Lisbon",
    )
    logged_in: _TimeZone | None = key(
        None,
        "the time zone of readings that state none, such as `UTC`; by default the town's",
        blank="the town's",
        hint="The time zone of readings that state none, such as UTC",
    )
    known_open: tuple[Name, ...] = key(
        (), "pipes and valves that a crew has found open", blank="any may be shut", names="link"
    )
    calibrated: bool = key(
        False,
        "the network is already fitted to these, so a sweep draws the doubt that they leave; "
        "`--calibration` sets it",
        hint="A sweep then draws the doubt that the readings leave",
    )

    @property
    def has_any(self) -> bool:
        """Whether it names either table."""
        return bool(self.readings or self.hydrant_tests)
