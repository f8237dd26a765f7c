"""Words on the safeguards that a network misses already, and on links that switch together."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from pipeledger.engine.evaluation.no_works import breaches_in
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.limits import SAFEGUARDS, TOLERANCE
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.errors import listed
from pipeledger.measures import UnitSystem
from pipeledger.store.terms import Limit


class Breach(NamedTuple):
    """A junction with negative pressure, or a pump past its curve, by so many `metres`."""

    limit: str
    place: str
    metres: float
    t: int
    condition: str


def breaches_of(states: Iterable[Snapshot]) -> list[Breach]:
    """Each place that only a safeguard holds and that is beyond it, at its worst."""
    found = []
    for state in states:
        is_guarded = state.limits.is_guarded
        for (limit, place), metres in breaches_in(state, within=-TOLERANCE).items():
            if limit == Limit.PUMP_CURVE or is_guarded[state.network.node_number[place]]:
                found.append(Breach(limit, place, metres, state.t, state.case.name))
    return worst_first(found)


def excused_breaches(states: Sequence[Snapshot]) -> list[Breach]:
    """The breaches that are no failure, since the network has them with no works too."""
    failing = {
        (limit, place)
        for state in states
        for limit, places in state.misses().items()
        for place in places
    }
    failing |= {
        (Limit.NEGATIVE_PRESSURE, at) for limit, at in failing if limit == Limit.MIN_PRESSURE
    }
    return [one for one in breaches_of(states) if (one.limit, one.place) not in failing]


def worst_first(breaches: Iterable[Breach]) -> list[Breach]:
    """The breaches, worst first, with each place once."""
    by_place: dict[tuple[str, str], Breach] = {}
    for breach in sorted(breaches, key=lambda one: -one.metres):
        by_place.setdefault((breach.limit, breach.place), breach)
    return list(by_place.values())


def by_safeguard(breaches: Sequence[Breach]) -> Iterator[list[Breach]]:
    """The breaches of each safeguard that has any, in their order."""
    for limit in SAFEGUARDS:
        if own := [breach for breach in breaches if breach.limit == limit]:
            yield own


def warnings_of(breaches: Iterable[Breach], problem: Problem) -> Iterator[str]:
    """A sentence for each safeguard, on some `excused_breaches` of any years."""
    for own in by_safeguard(worst_first(breaches)):
        yield (
            f"{in_words(own, problem.units, problem.in_year(own[0].t))} The network has that with "
            "no works, or the study allows it, so it is only held to no worse."
        )


def in_words(breaches: Sequence[Breach], units: UnitSystem, when: str = "") -> str:
    """A sentence on some breaches of one safeguard, of which the first is the worst."""
    worst = breaches[0]
    names = listed([breach.place for breach in breaches])
    at_worst = f" at {worst.place}" if len(breaches) > 1 else ""
    if worst.limit == Limit.PUMP_CURVE:
        return (
            f"The pump {names} runs past the end of its curve{when} ({worst.condition}), where "
            "EPANET only extends the line. The real pump may not deliver: extend the curve, or "
            "check it."
        )
    pressure = units.pressure.text(-worst.metres, ",.2f")
    return (
        f"Below zero pressure: {names}, down to {pressure}{at_worst}{when} ({worst.condition}). "
        "Check the elevations."
    )


def followers_of(works: Sequence[Work], problem: Problem) -> Iterator[str]:
    """Each action's own warnings, such as of the links that follow one with new levels."""
    for kind in EQUIPMENT_KINDS:
        own = [work for work in works if work.action == kind.name]
        yield from kind.warnings(own, problem.network)
