"""The rule of practice that keeps a work longer, wider or sooner than hydraulics needs."""

from pipeledger.reports.wording.labels import value_in_words
from pipeledger.store.events import Failure
from pipeledger.store.history import History
from pipeledger.store.terms import Limit

_BROKEN: dict[str, str] = {
    Limit.MIN_LENGTH: "the reach of {place} would be too short",
    Limit.MIN_DIAMETER: "that is under the least size",
    Limit.MAX_STEP: "the reach of {place} would be too much wider than the pipes that it joins",
    Limit.DIG_AGAIN: "the street of {place} would be dug again too soon",
}
_UNITS: dict[str, str] = {Limit.DIG_AGAIN: " years"}


def rule_broken(history: History, failure: Failure) -> str:
    """Such as "the reach of P7 would be too short (practice.min_length is 400 ft)"."""
    key = f"practice.{failure.limit}"
    value = value_in_words(key, history.started.assumptions.get(key), history.units)
    # A branch may have other rules than those of the years that it inherits.
    is_known = failure.year >= history.started.start_year + history.started.eras[-1].first
    rule = f"{key} is {value}{_UNITS.get(failure.limit, '')}" if is_known and value else key
    return f"{_BROKEN[failure.limit].format(place=failure.places[0])} ({rule})"
