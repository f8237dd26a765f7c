"""Finding the critical load cases: the few that a search must solve, since the rest then hold."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.snapshot import AIM, Snapshot
from pipeledger.engine.problem.cases import Case
from pipeledger.engine.problem.problem import Problem

# By year, positions among that year's cases.
CriticalCases: TypeAlias = dict[int, tuple[int, ...]]
_Family: TypeAlias = tuple[int, str, int]

TIGHT_WITHIN_M = 0.5
_CASES_ADDED_AT_ONCE = 3  # mending the worst few usually mends the rest
# A metre that a tank lacks weighs as much as a metre at so many nodes, since it serves many.
_NODES_PER_TANK = 20.0


def cases_at(problem: Problem, t: int, positions: Iterable[int]) -> list[Case]:
    """Year t's cases at some positions. Eras can differ in how many they have."""
    cases = problem.cases(t)
    return [cases[position] for position in positions if position < len(cases)]


def merged(cases: CriticalCases, more: Mapping[int, Sequence[int]]) -> CriticalCases:
    """Both sets of cases. A year that is added has its first case too."""
    added = {t: tuple(dict.fromkeys([*cases.get(t, (0,)), *more[t]])) for t in more}
    return cases | added


def binding_cases(states: Sequence[Snapshot], watched: Sequence[int]) -> list[int]:
    """The positions, among all of a year's `states`, of a few that should be watched too.

    They are that which sets a pumped source's head, and those that fail somewhere by more than any
    that is `watched`.
    """
    seen = [states[i] for i in watched if i < len(states)]
    failing = [state for state in states if state.shortfall and state not in seen]
    binding = most_binding(failing, _CASES_ADDED_AT_ONCE, covered_by=seen, spare=-AIM)
    if seen and states[0].source_head is not None:
        own = (state for state in states if state.case.future is None)
        binding.insert(0, min(own, key=lambda state: state.least_low_margin))
    return [states.index(state) for state in dict.fromkeys(binding) if state not in seen]


def most_binding(
    states: Sequence[Snapshot],
    count: int,
    covered_by: Sequence[Snapshot] = (),
    spare: float = TIGHT_WITHIN_M,
) -> list[Snapshot]:
    """A greedy cover of the margins that have less than `spare`, by at most `count` states."""

    def tightness(state: Snapshot) -> Floats:
        tight = _misses(state, spare)
        return tight + len(tight) * _misses(state)  # what fails comes before what is only tight

    covered = _worst_by_family(covered_by, tightness)
    own = {state: tightness(state) for state in states}

    def uncovered(state: Snapshot) -> float:
        return float(np.maximum(own[state] - covered.get(family_of(state), 0.0), 0.0).sum())

    chosen: list[Snapshot] = []
    while states and len(chosen) < count and uncovered(best := max(states, key=uncovered)):
        chosen.append(best)
        covered[family_of(best)] = np.maximum(covered.get(family_of(best), 0.0), own[best])
    return chosen


def weighted_shortfall(states: Sequence[Snapshot]) -> float:
    """The misses of each place in its worst case of each condition, times `row_weights`.

    It is the same for any of the cases that include the worst, so a search can put a price on it.
    """
    return float(sum(misses.sum() for misses in _worst_by_family(states, _misses).values()))


def row_weights(state: Snapshot) -> Floats:
    """What a metre of each of a state's margins weighs."""
    weights = np.ones(len(state.margins))
    weights[state.service_row_count :] = _NODES_PER_TANK
    return weights


def family_of(state: Snapshot) -> _Family:
    """A key that the cases of one condition and year share. Their margins line up."""
    return state.t, state.case.family, len(state.margins)


def _worst_by_family(
    states: Sequence[Snapshot], misses: Callable[[Snapshot], Floats]
) -> dict[_Family, Floats]:
    worst: dict[_Family, Floats] = {}
    for state in states:
        worst[family_of(state)] = np.maximum(worst.get(family_of(state), 0.0), misses(state))
    return worst


def _misses(state: Snapshot, spare: float = -AIM) -> Floats:
    """How far each margin is from having so much to spare, and last all that has no margin."""
    if not state.is_solved:
        return np.append(np.zeros(len(state.margins)), state.shortfall)
    unmeasured = state.shortfall - np.maximum(-AIM - state.margins, 0.0).sum()
    measured = np.maximum(spare - state.margins, 0.0) * row_weights(state)
    return np.append(measured, max(round(unmeasured, 9), 0.0))
