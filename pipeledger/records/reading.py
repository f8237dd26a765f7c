"""From a study's `[records]` to the mains and the log of their breaks."""

from collections.abc import Callable
from typing import NamedTuple

from pipeledger.errors import InputError, option_place
from pipeledger.network.model import Network
from pipeledger.records.breaks import BreaksReader, Log
from pipeledger.records.mains import Mains, MainsReader
from pipeledger.records.sources import RowNotes, open_sources
from pipeledger.scenarios.coordinate_systems import Geometries
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.schema import MOST_YEARS, Records
from pipeledger.scenarios.years import EARLIEST_MAIN, LAST_COUNTED_YEAR, LAST_YEAR_OF_SHORT_DATES
from pipeledger.store.events import RowsNoted

# A log was not kept in full through years in which this many breaks were due and none came.
_MOST_BREAKS_MISSED = 20
_MOST_YEARS_TOO_EARLY = 10  # `records.since` may be, before it is taken for a slip


class Request(NamedTuple):
    """`place` gives the study's file and line for a key. `crs` is that of the network's map."""

    keys: Records
    inputs: Inputs
    place: Callable[..., str]
    start_year: int
    network: Network | None = None
    crs: str | None = None


class Recorded(NamedTuple):
    """What the records hold, the rows that were not used as they stand, and how they were read."""

    mains: Mains
    log: Log
    noted: list[RowsNoted]
    notices: list[str]
    geometries: Callable[
        [], Geometries | None
    ]  # by row of the register, and read only if asked for


def read_records(request: Request, until: int | None = None) -> Recorded:
    """Up to the end of a year: by default the last that is logged in full before the horizon."""
    keys = request.keys
    is_dated = request.start_year > LAST_COUNTED_YEAR
    this_year = request.start_year if is_dated else LAST_YEAR_OF_SHORT_DATES
    notes = RowNotes()
    of_mains, of_breaks = open_sources(keys, request.inputs, request.place)
    register = MainsReader(of_mains, request.network, request.crs, this_year, notes)
    mains = register.read()
    breaks = BreaksReader(of_breaks, mains, lambda: register.ground, this_year, notes)
    notices = [f"{one.table.place}: {one.table.how_read()}." for one in (of_mains, of_breaks)]
    notices += register.notices

    if is_dated and this_year - breaks.last_year > MOST_YEARS:
        raise InputError.at(
            request.place("horizon", "start_year"),
            f"horizon.start_year is {this_year}, but the "
            f"last break is of {breaks.last_year}. Give the year in which the plan starts.",
        )
    if until is None:
        until = breaks.last_full_year(this_year - 1)
    elif until < breaks.first_year:
        raise InputError.at(
            option_place("until", until),
            f"the records begin in {breaks.first_year}. Choose no earlier.",
        )
    elif until > breaks.last_year:
        raise InputError.at(
            option_place("until", until), f"the records end in {breaks.last_year}. Choose no later."
        )
    since = _first_year_used(request, breaks, until, notices)
    if since > until:
        place = request.place("records", "since")
        raise InputError.at(
            place, f"{since} is after {until}, the last year that is used. Lower it."
        )

    log = breaks.read(since, until, keys.within)
    if not log.counts.any():
        raise InputError(
            f"{of_breaks.table.place}: no break from {since} to {until} is on a main that was "
            "there then. Check records.since, --until, and the years of laying."
        )
    notices += breaks.notices
    return Recorded(mains, log, notes.facts(), notices, lambda: register.geometries)


def _first_year_used(request: Request, breaks: BreaksReader, until: int, notices: list[str]) -> int:
    """Years before the log began would count as years with no breaks."""
    since = request.keys.since
    if since is None:
        since = breaks.first_full_year(until)
        notices.append(
            f"Breaks are taken to be logged in full from {since}. If not, set records.since."
        )
        return since
    first = breaks.first_year
    if (
        since >= EARLIEST_MAIN
        and max(first - since, 0) * breaks.breaks_a_year <= _MOST_BREAKS_MISSED
    ):
        return since
    place = request.place("records", "since")
    fault = f"{place}: records.since is {since}, but the first break is of {first}"
    # A recorded run must still open.
    if first - since > _MOST_YEARS_TOO_EARLY and not request.inputs.is_recorded:
        raise InputError(f"{fault}. Give the first year in which every break was logged.")
    notices.append(f"{fault}, so the records are used from then.")
    return first
