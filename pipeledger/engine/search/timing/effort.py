"""How much work `plan` spends on its rounds. The model of cost is that of `effort`."""

import math
from dataclasses import dataclass, replace

from pipeledger.engine.runtime.attempt_pool import LAG
from pipeledger.engine.runtime.effort import ALLOWANCE, Scope, clipped
from pipeledger.engine.runtime.run_effort import TRIES_UNDER_WAY
from pipeledger.engine.runtime.schedule import Tries

WORKS_IN_NEIGHBOURHOOD = 24  # how many of a plan's works a round prunes or retimes together
SOLVES_OF_OVERRUN = 300  # so that a round finishes one try on even the largest network
_FEWEST_ROUNDS = 3  # at any effort above zero: two to retime, and the reactive plan
# A round has nothing left to try after so many solves, and so many more for each link.
_USEFUL_SOLVES = 600
_USEFUL_SOLVES_PER_LINK = 2
_FEWEST_SOLVES_PER_ROUND = 120
_SEQUENCES_PER_PAIR = 15
_FEWEST_WORKS_RESEQUENCED = 3
_WORKS_FOR_USUAL_LEEWAY = 8
_WORKS_FOR_USUAL_TEMPERATURE = 20
_GREATEST_TEMPERATURE_FACTOR = 3

# Where each trial is a run
# A round of `plan` costs so many allowances, within this range of runs. It needs so many runs for
# each year to get anywhere.
_ALLOWANCES_PER_ROUND = 2
_MOST_RUNS_PER_ROUND = 250
_LEAST_RUNS_PER_YEAR = 2
_ROUNDS_WITHOUT_GAIN = 8
# A small network has few things to try, however cheap its runs are.
_DECISIONS_PER_ROUND = 5


@dataclass(frozen=True)
class PlanBudget:
    """How much work `plan` spends: first on a design, and then on rounds of improvement.

    The design gets a share of `design`'s effort, and of the time. Of the rounds, one in
    `retime_every` only retimes, one in `restart_every` starts afresh unless that is 0, and the one
    numbered `reactive_round` makes the reactive plan.
    """

    design_effort: float
    design_share_of_time: float
    rounds: Tries
    solves_per_round: float
    retime_every: int
    restart_every: int
    reactive_round: int

    @classmethod
    def for_problem(cls, scope: Scope, *, link_count: int, effort: float) -> "PlanBudget":
        """The budget at a user's `effort`.

        Where a round can look at only a few works, the design gains more from the time.
        """
        fewest = _FEWEST_ROUNDS if effort else 0
        rounds_without_gain = round(effort * scope.choose(tight=10, usual=12, ample=26))
        most_rounds = round(effort * scope.choose(tight=4, usual=32, ample=60))
        useful_solves = _USEFUL_SOLVES + _USEFUL_SOLVES_PER_LINK * link_count
        restart_share = scope.choose(tight=0, usual=1 / 6, ample=1 / 2)
        return cls(
            design_effort=scope.choose(tight=0.1, usual=0.08, ample=0.25),
            design_share_of_time=scope.choose(tight=0.4, usual=0.2, ample=0.2),
            rounds=Tries(
                without_gain=max(rounds_without_gain, fewest),
                most=max(most_rounds, fewest),
                while_failing=round(rounds_without_gain // 4 * scope.every_pipe),
                lag=LAG,
            ),
            solves_per_round=clipped(
                ALLOWANCE / link_count, _FEWEST_SOLVES_PER_ROUND, useful_solves
            ),
            retime_every=round(scope.choose(tight=2, usual=7, ample=7)),
            restart_every=round(1 / restart_share) if restart_share else 0,
            reactive_round=round(scope.choose(tight=1, usual=3, ample=3)),
        )

    def with_some_rounds(self) -> "PlanBudget":
        """This budget with at least one round, since a time limit is there to be used."""
        rounds = self.rounds._replace(
            most=max(self.rounds.most, 1), while_failing=max(self.rounds.while_failing, 1)
        )
        return replace(self, rounds=rounds)

    def for_runs(
        self, *, solve_cost: float, decision_count: int, years: int, effort: float
    ) -> "PlanBudget":
        """This budget, cut to what can be afforded where one trial costs so many link-solves."""
        runs = min(_ALLOWANCES_PER_ROUND * ALLOWANCE / solve_cost, _MOST_RUNS_PER_ROUND)
        has_rounds = runs * max(effort, 1.0) >= _LEAST_RUNS_PER_YEAR * years
        patience = min(_ROUNDS_WITHOUT_GAIN, 1 + decision_count / _DECISIONS_PER_ROUND)
        rounds = self.rounds._replace(
            without_gain=min(self.rounds.without_gain, math.ceil(effort * patience)),
            most=self.rounds.most if has_rounds else 0,
            lag=TRIES_UNDER_WAY,
        )
        return replace(
            self, rounds=rounds, solves_per_round=max(runs, _LEAST_RUNS_PER_YEAR * years)
        )


def most_sequences_tried(work_count: int) -> int:
    """How many orders of building so many works are tried, however much effort is left."""
    return _SEQUENCES_PER_PAIR * work_count**2


def worth_resequencing(work_count: int) -> bool:
    """Whether there are enough works for a search over the order of building them."""
    return work_count >= _FEWEST_WORKS_RESEQUENCED


def leeway_factor(work_count: int) -> float:
    """How much more than usual mending may overshoot, in a neighbourhood of very few works."""
    return max(1.0, _WORKS_FOR_USUAL_LEEWAY / max(work_count, 1))


def temperature_factor(work_count: int) -> float:
    """Scales a temperature that is a share of a plan's cost to the cost of a few of its works."""
    return min(_WORKS_FOR_USUAL_TEMPERATURE / max(work_count, 1), _GREATEST_TEMPERATURE_FACTOR)
