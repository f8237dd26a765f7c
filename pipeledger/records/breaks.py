"""The records of breaks: which main each was on, and in which years the log can be trusted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.errors import InputError, listed
from pipeledger.records.mains import NO_MAIN, Mains
from pipeledger.records.places import Ground
from pipeledger.records.sources import RowNotes, Source
from pipeledger.scenarios.years import dates_in, is_placeholder

# A log is taken to be full in a year that has this share of the breaks of a typical year.
_SHARE_OF_FULL_YEAR = 0.4
_YEARS_COMPARED = 5
_IDS_SHOWN = 3
_NO_YEAR = 0
_NEW_YEARS_DAY = "1 1"  # which is also written where only the year is known
_MONTHS = 12
# With more rows than this share on the main and the date of another, a coarse log may have repeats.
_MANY_ALIKE = 1 / 3
# A log keeps one break for each main if chance alone would have made this many mains break again,
# and under this share of that number did.
_ENOUGH_BREAKING_AGAIN = 5
_SHARE_BREAKING_AGAIN = 0.2


class Log(NamedTuple):
    """The breaks of each main (rows) in each year (columns), from `since` to `until`.

    If it `has_last_only`, it says nothing of a main in the years before its latest break.
    """

    since: int
    counts: Ints
    has_last_only: bool = False

    @property
    def until(self) -> int:
        """The last year."""
        return self.since + self.counts.shape[1] - 1

    def up_to(self, year: int) -> "Log":
        """As it stood at that year's end."""
        return self._replace(counts=self.counts[:, : max(year - self.since + 1, 0)])

    def is_logged(self, year: int) -> Bools:
        """By main, whether a break in that year would be in the log."""
        later = self.counts[:, year - self.since + 1 :]
        return np.asarray(~(later.any(axis=1) & self.has_last_only))


class BreaksReader:
    """`ground` gives the mains' places, which are needed only for breaks that name no main."""

    def __init__(
        self,
        source: Source,
        mains: Mains,
        ground: Callable[[], Ground | None],
        this_year: int,
        notes: RowNotes,
    ) -> None:
        self._source = source
        self._records = source.table.records
        self._mains = mains
        self._ground = ground
        self._notes = notes
        self.notices: list[str] = []
        self._dates = dates_in([record["date"] for record in self._records], this_year)
        years = (date.year or _NO_YEAR for date in self._dates)
        real = (year * (not is_placeholder(year, this_year, this_year)) for year in years)
        self._years = np.fromiter(real, dtype=int)
        self._is_dated = np.array(source.wanted, dtype=bool) & (self._years != _NO_YEAR)
        if not self._is_dated.any():
            raise InputError(
                f"{source.table.place}: no break has a date that can be read. "
                'Name that column with records.columns = { date = "..." }.'
            )

    @property
    def first_year(self) -> int:
        """That of the earliest break."""
        return int(self._years[self._is_dated].min())

    @property
    def breaks_a_year(self) -> float:
        """The mean, from the earliest break to the latest."""
        return int(self._is_dated.sum()) / (self.last_year - self.first_year + 1)

    @property
    def last_year(self) -> int:
        """That of the latest break."""
        return int(self._years[self._is_dated].max())

    def last_full_year(self, latest: int) -> int:
        """Up to the `latest`. A log is exported in mid-year, and may have stray dates after it."""
        years = self._years[self._is_dated]
        counts = np.bincount(years[years <= latest], minlength=1)
        for year in np.flatnonzero(counts)[::-1].tolist():
            before = counts[max(year - _YEARS_COMPARED, 0) : year]
            if before.any() and counts[year] >= _SHARE_OF_FULL_YEAR * before.mean():
                return year
        return min(self.last_year, latest)

    def first_full_year(self, until: int) -> int:
        """Early years often have only the few breaks that someone remembered."""
        years = self._years[self._is_dated]
        counts = np.bincount(years[years <= until], minlength=1)
        if not counts.any():
            return until
        typical = np.median(counts[years[years <= until]])
        return int(np.argmax(counts >= _SHARE_OF_FULL_YEAR * typical))

    def read(self, since: int, until: int, within: float) -> Log:
        """A break that names no main goes to the nearest one of its time, `within` some metres."""
        mains = self._mains
        main_of = self._by_id()
        is_named = np.array([bool(record["broken_pipe"]) for record in self._records])
        # If no ID is a main's, the IDs are another system's and say nothing.
        is_named &= (main_of != NO_MAIN).any()
        has_places = self._match_by_place(main_of, self._is_dated & ~is_named, within)
        if (main_of == NO_MAIN).all():
            raise InputError(self._nothing_matches(has_places))

        counts = np.zeros((len(mains.ids), until - since + 1), dtype=int)
        tells_days = self._tells_days()
        seen = set()
        for row, record in enumerate(self._records):
            main = main_of[row]
            year = self._years[row]
            day = self._dates[row].day
            if not self._source.wanted[row]:
                reason = "records.only does not list it"
            elif year == _NO_YEAR:
                reason = "it has no date that can be read"
            elif not since <= year <= until:
                reason = f"it is before {since}" if year < since else f"it is after {until}"
            elif main == NO_MAIN and is_named[row]:
                reason = "its main is not in the register, and may have been replaced"
            elif main == NO_MAIN and has_places:
                reason = "it names no main, and has none within records.within"
            elif main == NO_MAIN:
                reason = "it names no main"
            elif mains.is_dated[main] and year <= mains.laid[main]:
                reason = "it is no later than its main's year, and so was on an earlier pipe"
            elif tells_days and day not in ("", _NEW_YEARS_DAY) and (main, year, day) in seen:
                reason = "it repeats the main and the day of an earlier row"
            else:
                seen.add((main, year, day))
                counts[main, year - since] += 1
                continue
            self._notes.left_out(self._source, record, reason)
        if (alike := int(counts.sum()) - len(seen)) > _MANY_ALIKE * counts.sum():
            self.notices.append(
                f"{self._source.table.place}: {alike:,} rows have the main and the date of an "
                "earlier row. The dates give no day, so each counts as a break. If they are "
                "repeats, remove them."
            )
        return Log(since, counts, _has_one_break_each(counts, mains.length))

    def _tells_days(self) -> bool:
        """Some logs put every break on one day of its year, or on the first of its month."""
        dates = {self._dates[row] for row in np.flatnonzero(self._is_dated)}
        days = {date.day for date in dates}
        return len(days) > min(_MONTHS, max(len(dates) / 2, 1))

    def _by_id(self) -> Ints:
        number = self._mains.number
        return np.array(
            [number.get(one["broken_pipe"], NO_MAIN) for one in self._records], dtype=int
        )

    def _match_by_place(self, main_of: Ints, unnamed: Bools, within: float) -> bool:
        """Fills in `main_of`. False unless both tables have places."""
        places = self._source.geometries() if unnamed.any() else None
        ground = self._ground() if places else None
        if places is None or ground is None:
            return False
        mains = self._mains
        for row, line in zip(*ground.near(ground.laid_out(places), within), strict=True):
            main = mains.of_row[line]
            if unnamed[row] and main_of[row] == NO_MAIN and main != NO_MAIN:
                was_there = not mains.is_dated[main] or mains.laid[main] < self._years[row]
                main_of[row] = main if was_there else NO_MAIN
        return True

    def _nothing_matches(self, has_places: bool) -> str:
        table = self._source.table
        number = self._mains.number
        matching = {title: len(number.keys() & cells) for title, cells in table.unused_columns()}
        best = max(matching, key=matching.__getitem__, default=None)
        fault = f"{table.place}: no break names a main of the register"
        if has_places:
            return (
                f"{fault}, or lies near one. "
                "Export both in one coordinate system, or raise records.within."
            )
        if best and matching[best]:
            return (
                f"{fault}. '{best}' has {matching[best]:,} of their IDs: "
                f'set records.columns = {{ broken_pipe = "{best}" }}.'
            )
        return (
            f"{fault}, whose IDs are like {listed(self._mains.ids[:_IDS_SHOWN])}. "
            "Add a column of them, or export both tables with their geometry."
        )


def _has_one_break_each(counts: Ints, length: Floats) -> bool:
    """Whether far fewer mains break twice than would if every metre were as likely to break.

    Real mains differ, which makes second breaks commoner still.
    """
    by_main = counts.sum(axis=1)
    mean = by_main.sum() * length / length.sum()
    by_chance = float((1 - np.exp(-mean) * (1 + mean)).sum())
    breaking_again = int((by_main > 1).sum())
    return (
        by_chance >= _ENOUGH_BREAKING_AGAIN and breaking_again < _SHARE_BREAKING_AGAIN * by_chance
    )
