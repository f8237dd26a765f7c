"""The year in a register's date, however that is spelled."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

# A study with no start year counts its years from 0. A year above this is a calendar year.
LAST_COUNTED_YEAR = 1000
# For a date such as 12/04/65 in a study that has no start year.
LAST_YEAR_OF_SHORT_DATES = 2040
EARLIEST_MAIN = 1801
_LATEST_YEAR = 2200
# The zero of the dates of spreadsheets and databases, which stands where no date was entered.
_ZERO_YEARS = (1899, 1900)
# A later year than so many after the study's start is a stand-in, such as 2099 or 9999.
_MOST_YEARS_AHEAD = 50
_LAST_STAND_IN = 9999

_SPREADSHEET_DAY_ZERO = date(1899, 12, 30)
_SPREADSHEET_DAYS = range(10_000, 80_000)  # from 1927 on; smaller numbers could be years
_UNIX_DAY_ZERO = date(1970, 1, 1)
_SECONDS_PER_DAY = 86_400
_MILLISECONDS_PER_HOUR = 3_600_000
_MILLISECONDS_PER_DAY = 1000 * _SECONDS_PER_DAY
_UNIX_MILLISECONDS = (1e9, 1e13)  # ArcGIS writes dates so, and earlier ones are negative
# Among such dates, a smaller number other than 0 is a year or a stand-in, such as 9999 or -1.
_LEAST_COUNT = 100_000
_UNIX_SECONDS = (1e8, 5e9)  # from 1973 to 2128, or as milliseconds the first weeks of 1970

_NUMBER = re.compile(r"[+-]?\d+(?:[.,]0*)?|\d{5}\.\d+")
_YEAR_WITH_THOUSANDS = re.compile(r"(?P<thousands>[12])[.,' \xa0](?P<rest>\d{3})")
_TIME_OF_DAY = re.compile(r"[T ]\s*\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[+-][\d:]+)?")
_FOUR_DIGITS = re.compile(r"(?<!\d)\d{4}(?!\d)")
_COMPACT_DATE = re.compile(r"(?P<first>\d{4})(?P<last>\d{4})(?:\d{6})?")
# Such as 12/04/65, 12-Apr-65 and Apr-65.
_SHORT_DATE = re.compile(r"(?:(?:\d\d?|[^\W\d]{3,})[-/., ]+){2}(\d\d)|[^\W\d]{3,}[-/. ](\d\d)")


class Dated(NamedTuple):
    """A date's year, and the rest of it in no set form, which is "" if there is only a year."""

    year: int | None
    day: str = ""


def dates_in(texts: Sequence[str | None], this_year: int) -> list[Dated]:
    """A column's dates. Most of its numbers tell what the others count.

    So among ArcGIS's milliseconds, 0 is in 1970, and among a spreadsheet's days, 4500 is in 1912.
    """
    cells = [(text or "").strip() for text in texts]
    numbers = [float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None for cell in cells]
    per_day = _counted_per_day([number for number in numbers if number])
    dates = []
    for cell, number in zip(cells, numbers, strict=True):
        day = None if number is None else _day_counted(number, per_day)
        if day is None:
            year = year_in(cell, this_year)
            dates.append(Dated(year, _without_year(cell, year) if year else ""))
        else:
            dates.append(Dated(day.year, f"{day.month} {day.day}"))
    return dates


def _counted_per_day(numbers: Sequence[float]) -> int | None:
    """The milliseconds, seconds or days in a day, if most numbers count those."""

    def are_most_within(least: float, most: float) -> bool:
        return 2 * sum(least <= abs(number) <= most for number in numbers) > len(numbers)

    if are_most_within(*_UNIX_SECONDS) and max(map(abs, numbers)) <= _UNIX_SECONDS[1]:
        return _SECONDS_PER_DAY
    if 2 * sum(map(_counts_milliseconds, numbers)) > len(numbers):
        return _MILLISECONDS_PER_DAY
    return 1 if are_most_within(_SPREADSHEET_DAYS.start, _SPREADSHEET_DAYS.stop) else None


def _counts_milliseconds(number: float) -> bool:
    """The first midnight of 1970 is a few whole hours, such as 18000000 in New York."""
    least, most = _UNIX_MILLISECONDS
    return least <= abs(number) <= most or number % _MILLISECONDS_PER_HOUR == 0


def _day_counted(number: float, per_day: int | None) -> date | None:
    """None for a number that is no count of the column's kind."""
    if per_day is None or abs(number) > _UNIX_MILLISECONDS[1]:
        return None
    if per_day > 1:
        is_count = number == 0 or abs(number) >= _LEAST_COUNT
        return _UNIX_DAY_ZERO + timedelta(days=number // per_day) if is_count else None
    is_year = EARLIEST_MAIN <= number <= _LATEST_YEAR or number == _LAST_STAND_IN
    is_count = 0 < number < _SPREADSHEET_DAYS.stop and not is_year
    return _SPREADSHEET_DAY_ZERO + timedelta(days=int(number)) if is_count else None


def _without_year(text: str, year: int) -> str:
    """The other numbers and words of a date, without its time of day or zeros in front."""
    text = _TIME_OF_DAY.split(text)[0]
    if compact := _COMPACT_DATE.fullmatch(text):
        rest = compact["last"] if int(compact["first"]) == year else compact["first"]
        return f"{int(rest[:2])} {int(rest[2:])}"
    if _NUMBER.fullmatch(text) or _YEAR_WITH_THOUSANDS.fullmatch(text):
        return ""
    parts = re.findall(r"\d+|[^\W\d]+", text.casefold())
    parts = [part for part in parts if part != str(year)] if str(year) in parts else parts[:-1]
    return " ".join(part.lstrip("0") for part in parts)


def year_in(text: str, this_year: int) -> int | None:
    """The year of a date or a number, or None if the text has none.

    A date that ends in a year of two digits is in the last such year up to `this_year`.
    """
    text = _TIME_OF_DAY.split(text.strip())[0]
    if grouped := _YEAR_WITH_THOUSANDS.fullmatch(text):
        return int(grouped["thousands"] + grouped["rest"])
    if compact := _COMPACT_DATE.fullmatch(text):
        # 19650412 or 12041965: a day and a month never look like a year of the last two centuries.
        years = [int(compact["first"]), int(compact["last"])]
        return years[EARLIEST_MAIN <= years[1] <= _LATEST_YEAR]
    if _NUMBER.fullmatch(text):
        return _year_of_number(float(text.replace(",", ".")))
    if four_digits := _FOUR_DIGITS.search(text):
        return int(four_digits[0])
    if short := _SHORT_DATE.fullmatch(text):
        return this_year - (this_year - int(short[1] or short[2])) % 100
    return None


def _year_of_number(number: float) -> int | None:
    least_milliseconds, most_milliseconds = _UNIX_MILLISECONDS
    if abs(number) > most_milliseconds:
        return None
    if abs(number) >= least_milliseconds:
        return (_UNIX_DAY_ZERO + timedelta(days=number // _MILLISECONDS_PER_DAY)).year
    if int(number) in _SPREADSHEET_DAYS:
        return (_SPREADSHEET_DAY_ZERO + timedelta(days=int(number))).year
    return int(number)


def is_placeholder(year: int, start_year: int, last_year: int) -> bool:
    """Whether a year of laying only stands for "unknown", in a study of these years."""
    if start_year <= LAST_COUNTED_YEAR:
        return not 0 <= year <= _LATEST_YEAR
    latest = max(last_year, start_year + _MOST_YEARS_AHEAD)
    return year in _ZERO_YEARS or not EARLIEST_MAIN <= year <= latest
