"""Times as loggers, SCADA systems and crews write them: into a run, or as dates."""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import TypeAlias
from zoneinfo import ZoneInfo

from dateutil import parser

from pipeledger.scenarios.quantities import seconds_of

# Seconds into the model's run, or a date and a time.
When: TypeAlias = int | datetime

_SPREADSHEET_DAY_ZERO = datetime(1899, 12, 30)
_SPREADSHEET_DAYS = (20_000, 80_000)  # from 1954 on; a smaller number is hours
_UNIX_SECONDS = (1e8, 5e9)
_MILLISECONDS = 1000
# A workbook gives a length of time, such as 25:00, as a date in its own first days.
_LAST_YEAR_OF_DURATIONS = 1900
_DAY_BEFORE_DURATIONS = datetime(1899, 12, 31)
_NO_DATE = datetime(1, 1, 1)

_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")
_DAYS_AND_TIME = re.compile(r"(?P<days>\d+) days?,? (?P<time>[\d:]+)")
_SERIAL_AND_TIME = re.compile(r"(?P<day>[2-7]\d{4}) (?P<time>.+)")
_YEAR_FIRST = re.compile(r"\d{4}")
_END_OF_DAY = re.compile(r"(?<=[ T])24:00(?::00)?")
_HOURS_WITH_H = re.compile(r"\b(\d\d?)h(\d\d)\b")
_MIDNIGHT_BEFORE_TIME = re.compile(r"[ T]00:00:00(?= \d)")  # as a workbook's column of dates has it


def times_in(texts: Collection[str]) -> dict[str, When | None]:
    """What each text means, or None if it is no time.

    A date such as 03/04/2027 is read whichever way makes sense of most, and then spans least.
    """
    distinct = set(texts)
    day_first = {text: _when(text, day_first=True) for text in distinct}
    if not any(isinstance(when, datetime) for when in day_first.values()):
        return day_first
    month_first = {
        text: when if _YEAR_FIRST.match(text) else _when(text, day_first=False)
        for text, when in day_first.items()
    }
    return min(day_first, month_first, key=_implausibility)


def _implausibility(times: dict[str, When | None]) -> tuple[int, timedelta]:
    dates = [when.replace(tzinfo=None) for when in times.values() if isinstance(when, datetime)]
    return -len(dates), max(dates, default=_NO_DATE) - min(dates, default=_NO_DATE)


def _when(text: str, day_first: bool) -> When | None:
    text = _HOURS_WITH_H.sub(r"\1:\2", _MIDNIGHT_BEFORE_TIME.sub("", text))
    with suppress(ValueError, OverflowError):
        if _NUMBER.fullmatch(text):
            return _counted(float(text.replace(",", ".")))
        if serial := _SERIAL_AND_TIME.fullmatch(text):
            text = f"{_counted(int(serial['day']))}".replace("00:00:00", serial["time"])
        if lasting := _DAYS_AND_TIME.fullmatch(text):
            return seconds_of(24 * int(lasting["days"])) + seconds_of(lasting["time"])
        with suppress(ValueError):
            return seconds_of(text)
        return _dated(text, day_first)
    return None


def _counted(number: float) -> When:
    if _SPREADSHEET_DAYS[0] <= number < _SPREADSHEET_DAYS[1]:
        return _SPREADSHEET_DAY_ZERO + timedelta(seconds=round(timedelta(number).total_seconds()))
    for seconds in (number, number / _MILLISECONDS):
        if _UNIX_SECONDS[0] <= seconds < _UNIX_SECONDS[1]:
            return datetime.fromtimestamp(seconds, UTC)
    return seconds_of(number)


def _dated(text: str, day_first: bool) -> When:
    text, is_end_of_day = _END_OF_DAY.subn("00:00", text)
    try:
        when = datetime.fromisoformat(text)
    except ValueError:
        is_day_first = day_first and not _YEAR_FIRST.match(text)
        when = parser.parse(text, default=_NO_DATE, dayfirst=is_day_first, tzinfos=_zone_of)
    when += timedelta(days=is_end_of_day)
    if when.year > _LAST_YEAR_OF_DURATIONS:
        return when
    if when.date() == _NO_DATE.date():
        return round((when.replace(tzinfo=None) - _NO_DATE).total_seconds())
    if when.year < _DAY_BEFORE_DURATIONS.year:
        raise ValueError("a date needs its year")
    return max(round((when - _DAY_BEFORE_DURATIONS).total_seconds()), 0)


def _zone_of(_name: str | None, offset: int | None) -> int | None:
    """A name such as CEST or EDT is that of the town's own clock."""
    return offset


def on_town_clock(when: datetime, town: str | None, logged_in: str | None) -> datetime:
    """Demand follows the clock on the wall, so an hour is skipped or repeated when that changes."""
    if when.tzinfo is None and logged_in:
        when = when.replace(tzinfo=ZoneInfo(logged_in))
    if when.tzinfo is not None and town:
        when = when.astimezone(ZoneInfo(town))
    return when.replace(tzinfo=None)
