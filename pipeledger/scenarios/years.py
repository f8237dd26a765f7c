"""The year in a register's date, however that is spelled."""

import re
from datetime import date, timedelta

# A study with no start year counts its years from 0. A year above this is a calendar year.
LAST_COUNTED_YEAR = 1000
# For a date such as 12/04/65 in a study that has no start year.
LAST_YEAR_OF_SHORT_DATES = 2040
_EARLIEST_MAIN = 1801
_LATEST_YEAR = 2200
# The zero of the dates of spreadsheets and databases, which stands where no date was entered.
_ZERO_YEARS = (1899, 1900)
# A later year than so many after the study's start is a stand-in, such as 2099 or 9999.
_MOST_YEARS_AHEAD = 50

_SPREADSHEET_DAY_ZERO = date(1899, 12, 30)
_SPREADSHEET_DAYS = range(10_000, 80_000)  # from 1927 on; smaller numbers could be years
_UNIX_DAY_ZERO = date(1970, 1, 1)
_MILLISECONDS_PER_DAY = 86_400_000
_UNIX_MILLISECONDS = (1e9, 1e13)  # ArcGIS writes dates so, and earlier ones are negative

_NUMBER = re.compile(r"[+-]?\d+(?:[.,]0*)?|\d{5}\.\d+")
_YEAR_WITH_THOUSANDS = re.compile(r"(?P<thousands>[12])[.,' \xa0](?P<rest>\d{3})")
_TIME_OF_DAY = re.compile(r"[T ]\s*\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[+-][\d:]+)?")
_FOUR_DIGITS = re.compile(r"(?<!\d)\d{4}(?!\d)")
_COMPACT_DATE = re.compile(r"(?P<first>\d{4})(?P<last>\d{4})(?:\d{6})?")
# Such as 12/04/65, 12-Apr-65 and Apr-65.
_SHORT_DATE = re.compile(r"(?:(?:\d\d?|[^\W\d]{3,})[-/., ]+){2}(\d\d)|[^\W\d]{3,}[-/. ](\d\d)")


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
        return years[_EARLIEST_MAIN <= years[1] <= _LATEST_YEAR]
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
    return year in _ZERO_YEARS or not _EARLIEST_MAIN <= year <= latest
