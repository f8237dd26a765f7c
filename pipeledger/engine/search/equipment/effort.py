"""How much work is spent on choosing equipment. The model of cost is that of `effort`."""

import math
from dataclasses import dataclass

from pipeledger.engine.runtime.attempt_pool import LAG
from pipeledger.engine.runtime.effort import ALLOWANCE, affordable, clipped

# Each trial writes its equipment into the network's text and reads that again, which costs about
# as much as so many solves of a snapshot.
_SOLVES_TO_FIT = 100
_LEAST_LINKS = 100  # a smaller network is fitted no faster

_TRIALS_PER_GREEDY_STEP = 6
_GREEDY_STEPS_RANGE = (8, 60)
_ALLOWANCES_TO_SCREEN = 8  # in each round
_CHANGES_SCREENED_RANGE = (20, 200)
_SIZED_IN_VAIN_RANGE = (3, 14)
_TRIALS_PER_SIZING = 150
_ALLOWANCES_TO_SIZE = 10  # for those of a round that gain nothing
_TRIALS_PER_SETTING = 80
_ALLOWANCES_TO_TUNE = 400
_FINALISTS_RANGE = (2, 6)
_SITES_RANGE = (3, 8)
_ALLOWANCES_FOR_A_REMEDY = 2
_REMEDIES_TRIED_RANGE = (6, 50)


def _trials_per_allowance(solve_cost: float, link_count: int) -> float:
    return ALLOWANCE / (solve_cost + _SOLVES_TO_FIT * max(link_count, _LEAST_LINKS))


def trials_for_remedies(solve_cost: float, link_count: int) -> int:
    """How many made-up works are tried for each that a failing plan is told of."""
    trials = _ALLOWANCES_FOR_A_REMEDY * _trials_per_allowance(solve_cost, link_count)
    return round(clipped(trials, *_REMEDIES_TRIED_RANGE))


@dataclass(frozen=True)
class EquipmentBudget:
    """A round tries `changes_screened` changes as they are, and sizes the pipes for the best.

    It ends after `sized_in_vain` of those gain nothing. Sizing starts with at most `greedy_steps`
    single changes. An offer for anywhere is tried at `sites` sites, and `finalists` are timed.
    """

    changes_screened: int
    sized_in_vain: int
    greedy_steps: int
    sites: int
    finalists: int
    lag: int
    _tuning_share: float
    _most_tuning_trials: float

    @classmethod
    def for_problem(cls, solve_cost: float, link_count: int, effort: float) -> "EquipmentBudget":
        """The budget at a user's `effort`. With none, each part is at its least."""
        trials = _trials_per_allowance(solve_cost, link_count)
        least_steps, most_steps = _GREEDY_STEPS_RANGE
        greedy_share = affordable(most_steps * _TRIALS_PER_GREEDY_STEP * solve_cost)
        sized = effort * _ALLOWANCES_TO_SIZE * trials / _TRIALS_PER_SIZING
        return cls(
            changes_screened=round(
                clipped(effort * _ALLOWANCES_TO_SCREEN * trials, *_CHANGES_SCREENED_RANGE)
            ),
            sized_in_vain=round(clipped(sized, *_SIZED_IN_VAIN_RANGE)),
            greedy_steps=max(round(most_steps * greedy_share), least_steps),
            sites=round(clipped(sized, *_SITES_RANGE)),
            finalists=round(clipped(sized, *_FINALISTS_RANGE)),
            # A quick plan is made inside a sweep's own worker, which starts no others.
            lag=LAG if effort else 1,
            _tuning_share=effort,
            _most_tuning_trials=_ALLOWANCES_TO_TUNE * trials,
        )

    def tuning_trials(self, setting_count: int) -> int:
        """How many trials go to tuning so many levels and pressures."""
        usual = min(_TRIALS_PER_SETTING * setting_count, self._most_tuning_trials)
        return math.ceil(self._tuning_share * usual)
