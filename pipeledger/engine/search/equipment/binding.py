"""The joint shortfall of several solved cases, and the critical load cases among them."""

from collections.abc import Sequence

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.evaluation.snapshot import AIM, Snapshot
from pipeledger.engine.problem.cases import Case
from pipeledger.scenarios.quantities import SECONDS_PER_HOUR

# A metre that a tank lacks weighs as much as a metre at so many nodes, since it serves many.
_NODES_PER_TANK = 20.0
TIGHT_WITHIN_M = 0.5


def row_weights(state: Snapshot) -> Floats:
    """What a metre of each of a state's margins weighs."""
    weights = np.ones(len(state.margins))
    weights[state.service_row_count :] = _NODES_PER_TANK
    return weights


def family_of(state: Snapshot) -> tuple[int, str, int]:
    """States that share this are cases of one condition, and their margins line up."""
    return state.t, state.case.family, len(state.margins)


def _misses(state: Snapshot, spare: float = -AIM) -> Floats:
    """How far each margin is from having so much to spare, and last all that has no margin."""
    if not state.is_solved:
        return np.append(np.zeros(len(state.margins)), state.shortfall)
    unmeasured = state.shortfall - np.maximum(-AIM - state.margins, 0.0).sum()
    measured = np.maximum(spare - state.margins, 0.0) * row_weights(state)
    return np.append(measured, max(round(unmeasured, 9), 0.0))


def joint_shortfall(states: Sequence[Snapshot]) -> float:
    """Each place counts once for each condition, in its worst case.

    So the sum is the same for any of the cases that include the worst.
    """
    worst: dict[tuple[int, str, int], Floats] = {}
    for state in states:
        worst[family_of(state)] = np.maximum(worst.get(family_of(state), 0.0), _misses(state))
    return float(sum(misses.sum() for misses in worst.values()))


def most_binding(states: Sequence[Snapshot], count: int) -> list[Snapshot]:
    """At most so many, each of which is the tightest in what those before it are not."""
    misses = [_misses(state, spare=TIGHT_WITHIN_M) for state in states]
    # What fails comes before all that is only tight.
    misses = [
        tight + len(tight) * _misses(state) for tight, state in zip(misses, states, strict=True)
    ]
    covered: dict[tuple[int, str, int], Floats] = {}
    chosen: list[Snapshot] = []
    while states and len(chosen) < count:
        uncovered = [
            np.maximum(own - covered.get(family_of(state), 0.0), 0.0).sum()
            for own, state in zip(misses, states, strict=True)
        ]
        best = int(np.argmax(uncovered))
        if not uncovered[best]:
            break
        chosen.append(states[best])
        family = family_of(states[best])
        covered[family] = np.maximum(covered.get(family, 0.0), misses[best])
    return chosen


def at_low_water(incident: Case, cases: Sequence[Case], run: ExtendedPeriodResult) -> list[Case]:
    """The same incident, begun shortly before each tank is at its lowest.

    The worst hour moves with every change of levels, so it cannot be known from an earlier run.
    """
    alike = [
        case
        for case in cases
        if (case.family, case.extra, case.closed)
        == (incident.family, incident.extra, incident.closed)
    ]
    lowest_at = run.trace.times[run.trace.levels.argmin(axis=0)]
    starts = np.array([case.time for case in alike])
    nearest = (np.abs(starts - (time - SECONDS_PER_HOUR / 2)).argmin() for time in lowest_at)
    return [alike[i] for i in nearest]
