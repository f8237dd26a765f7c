"""How much work the methods spend, and on what. All of it follows from one model of cost.

Cost is counted in link-solves, and not in seconds, so that a result is the same on any machine.
On a network of L links:

    one solve                                                      L
    a pass over every pipe, by solves or by a linear program       L²
    solving every pair of m moves, or a greedy pass of m solves    m² × L
    a dense program in n unknowns                                  n³

One attempt of `search`, or one round of `plan`, is allowed `ALLOWANCE`. What fits in that is done
in full. What costs more is done less and less, and not at all from ten times the allowance, so that
one more pipe never changes the effort by much. `--effort` multiplies the number of attempts.

The other numbers here are tuned choices. None of them changes what counts as feasible.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from pipeledger.engine.runtime.attempt_pool import LAG
from pipeledger.engine.runtime.schedule import Tries

ALLOWANCE = 2_300_000  # link-solves: with the work around them, a few seconds of one core
# With a time limit, a search uses the time, unless it has gone so many times as long as usual.
ITERATION_MULTIPLIER_UNDER_TIME_LIMIT = 25
_OUT_OF_REACH = 10  # allowances
_ATTEMPTS_IN_A_SEARCH = 100  # roughly; for what is done once, in place of a whole search


def affordable(cost: float) -> float:
    """1 within the allowance, and 0 out of reach. In between it falls with the cost's logarithm."""
    if cost <= ALLOWANCE:
        return 1.0
    return max(1 - math.log(cost / ALLOWANCE, _OUT_OF_REACH), 0.0)


def worth_doing(cost: float) -> bool:
    """Whether work that cannot be done in part is more affordable than not."""
    return affordable(cost) >= 1 / 2


def _cost_of_pass(link_count: int) -> int:
    return link_count**2


def _cost_of_pairs(move_count: int, link_count: int) -> int:
    return move_count**2 * link_count


def _between(low: float, high: float, share: float) -> float:
    return low * (1 - share) + high * share


def clipped(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


@dataclass(frozen=True)
class Scope:
    """How far one allowance goes on a problem, as two values of `affordable`."""

    every_pipe: float
    every_pair: float

    @classmethod
    def of(cls, link_count: int, move_count: int, solve_weight: float = 1.0) -> "Scope":
        """A move is an allowed option of a decision. A solve counts `solve_weight` times."""
        every_pipe = affordable(solve_weight * _cost_of_pass(link_count))
        every_pair = affordable(solve_weight * _cost_of_pairs(move_count, link_count))
        return cls(every_pipe, min(every_pair, every_pipe))

    def choose(self, *, tight: float, usual: float, ample: float) -> float:
        """A setting for this problem, blended from its values for three kinds of problem.

        It is `tight` where a pass over every pipe is out of reach, `usual` where that fits in the
        allowance, and `ample` where even every pair of moves would.
        """
        return _between(_between(tight, usual, self.every_pipe), ample, self.every_pair)

    @property
    def is_ample(self) -> bool:
        """Whether every pair of moves is worth solving, so that no shortcut is needed."""
        return self.every_pair >= 1 / 2

    @property
    def is_tight(self) -> bool:
        """Whether even a pass over every pipe is not worth its cost."""
        return self.every_pipe < 1 / 2


# Ranking single changes


class Breadth(NamedTuple):
    """How many decisions get a full estimate, and how many of the best moves EPANET confirms."""

    shortlist: int
    confirmed: int


# The second breadth of each pair is tried only if the first finds nothing.
THOROUGH = (Breadth(shortlist=40, confirmed=3), Breadth(shortlist=250, confirmed=20))
HASTY = (Breadth(shortlist=24, confirmed=1), Breadth(shortlist=60, confirmed=6))

MOST_SPLITS_TRIED = 150  # by `gradient`, when its last step did not enlarge a pipe
_MOST_MARGINS_ESTIMATED = 600
# The fixed cost of a solve, which tells only where a tiny network is solved very many times.
_LINK_SOLVES_PER_CALL = 100


def screens_moves(move_count: int, link_count: int) -> bool:
    """Whether solving every move at every step costs too much, so that they are ranked first."""
    return _cost_of_pairs(move_count, link_count + _LINK_SOLVES_PER_CALL) > ALLOWANCE


def moves_confirmed(breadth: Breadth, solve_cost: float) -> int:
    """Fewer than the breadth has, where the widest breadth's would not fit in the allowance."""
    affordable_share = ALLOWANCE / (THOROUGH[-1].confirmed * solve_cost)
    return math.ceil(breadth.confirmed * min(affordable_share, 1.0))


def reuses_rankings(link_count: int) -> bool:
    """Whether a pass with a new ranking for each move costs too much, so one serves several."""
    return not worth_doing(_cost_of_pass(link_count))


def margin_stride(margin_count: int) -> int:
    """The n for which only every nth of so many margins is estimated when moves are ranked."""
    return max(math.ceil(margin_count / _MOST_MARGINS_ESTIMATED), 1)


# Tabu walks and exchanges

# How many existing pipes a walk, and an exchange, may change.
RENEWALS_IN_PLAY = 110
RENEWALS_IN_EXCHANGE = 50
# The sizes, in new pipes, from which that of a region is drawn.
WALK_REGION_SIZES = (40, 70, 120, 200)
EXCHANGE_REGION_SIZES = (40, 60, 80, 110)
STEPS_AFTER_EXCHANGE = 150  # of the walk that mends an exchange which broke a limit
STEPS_PER_ESTIMATE = 150  # after that, a walk's estimates are stale
_STEPS_PER_DECISION = 25
_WALK_STEPS_RANGE = (300, 3_000)
_LINK_SOLVES_PER_STEP = 25
_STEPS_PER_SOLVE_RANGE = (5, 75)


class Reach(NamedTuple):
    """By how many sizes one step of a walk may change a new pipe, and an existing one."""

    new: int
    existing: int


def walk_steps(free_count: int) -> int:
    """The length of a walk that may change so many decisions."""
    return round(clipped(_STEPS_PER_DECISION * free_count, *_WALK_STEPS_RANGE))


def steps_per_solve(link_count: int) -> int:
    """How far a walk goes on estimates: until its steps have cost as much as a solve."""
    return round(clipped(link_count // _LINK_SOLVES_PER_STEP, *_STEPS_PER_SOLVE_RANGE))


def walks_all_new_pipes(new_count: int, link_count: int) -> bool:
    """Whether one walk can take them all in. Each of its estimates costs a solve for each pipe."""
    estimates = walk_steps(new_count) / STEPS_PER_ESTIMATE
    return worth_doing(estimates * new_count * link_count)


def walks_all_renewals(work_count: int) -> bool:
    """Whether a renewal's works leave half of the pipes in play free, and so need no region."""
    return work_count <= RENEWALS_IN_PLAY / 2


def walk_reach(move_count: int, link_count: int) -> Reach:
    """How far a step may go, when the free decisions have so many moves between them."""
    if worth_doing(_cost_of_pairs(move_count, link_count)):
        return Reach(new=3, existing=3)
    return Reach(new=1, existing=4)


# The attempts of `search`

# A search gives up after an attempt without gain for each decision, within this range, and not
# before its attempts could have walked so many steps.
_PATIENCE_RANGE = (45, 140)
_LEAST_STEPS_WITHOUT_GAIN = 24_000
# A layout multiplies that: by the least where its neighbours are out of reach, and by the most
# where they fit in the allowance.
_LAYOUT_PATIENCE_FACTORS = (3, 48)
_MOST_ATTEMPTS_PER_PATIENCE = 2.2
_NEW_PIPES_PER_ATTEMPT = 10  # enough attempts for regions to reach every one of them
_FEWEST_UNDER_WAY = 2


def search_budget(
    scope: Scope, *, decision_count: int, new_count: int, has_layout: bool, effort: float
) -> Tries:
    """How many attempts `search` makes. `effort` is the user's multiple of the usual number."""
    usual_patience = max(
        clipped(decision_count, *_PATIENCE_RANGE),
        _LEAST_STEPS_WITHOUT_GAIN / walk_steps(decision_count),
    )
    layout_factor = 1.0
    if has_layout:
        layout_factor = _between(*_LAYOUT_PATIENCE_FACTORS, neighbours_share(decision_count))
    patience = round(effort * usual_patience * layout_factor)
    most_attempts = max(
        _MOST_ATTEMPTS_PER_PATIENCE * patience, effort * new_count / _NEW_PIPES_PER_ATTEMPT
    )
    a_few = min(patience // 8, 4)
    while_failing = scope.choose(tight=a_few, usual=a_few, ample=patience // 3)
    # A city's renewals hang on a few trunk mains, so walks from a stale design seldom fit the
    # newest.
    lag = scope.choose(tight=_FEWEST_UNDER_WAY, usual=LAG, ample=LAG)
    return Tries(
        without_gain=patience,
        most=round(most_attempts),
        while_failing=round(while_failing),
        lag=LAG if new_count == decision_count else round(lag),
    )


# The split-pipe relaxation, and the integer program of a tree

MOST_DESCENT_ROUNDS = 60
MOST_LAYOUT_DESCENT_ROUNDS = 40
RENEWALS_IN_RELAXATION = 300  # how many existing pipes a restart may change
_MOST_RELAXATION_COLUMNS = 120_000  # a bound on memory
_GROWTH_STEPS_RANGE = (300, 1_000)
_DECISIONS_PER_OMISSION = 15
_TREE_NODES_RANGE = (200, 20_000)


def relaxes_every_option(move_count: int, decision_count: int, all_new: bool) -> bool:
    """Whether the linear program can have a column for each move."""
    has_every_decision = all_new or decision_count <= RENEWALS_IN_RELAXATION
    return has_every_decision and move_count <= _MOST_RELAXATION_COLUMNS


def relaxation_share(link_count: int, loop_count: int) -> float:
    """How far restarts can be afforded. Each round of a descent pivots about once for each loop."""
    return affordable(MOST_DESCENT_ROUNDS * loop_count * link_count)


def neighbours_share(pipe_count: int) -> float:
    """How far a layout's neighbours can be afforded. There is about one descent for each pipe."""
    return affordable(pipe_count * MOST_LAYOUT_DESCENT_ROUNDS * _cost_of_pass(pipe_count))


def growth_steps(link_count: int, state_count: int, hasty: bool) -> int:
    """How many steps a growth takes. It stands in for a restart that cannot be afforded."""
    least, most = _GROWTH_STEPS_RANGE
    affordable_steps = ALLOWANCE / (link_count * state_count)
    return least if hasty else round(clipped(affordable_steps, least, most))


def omissions_at_once(decision_count: int) -> int:
    """How many pipes a restart omits before it solves the relaxation again."""
    return max(decision_count // _DECISIONS_PER_OMISSION, 1)


def solves_tree_as_integers(decision_count: int, state_count: int) -> bool:
    """Whether a tree's integer program, with its pipes in each state, is worth starting."""
    return worth_doing(_cost_of_pass(decision_count * state_count))


def tree_node_limit(decision_count: int) -> int:
    """The branch-and-bound nodes, each a linear program, that cost as much as a whole search."""
    nodes = _ATTEMPTS_IN_A_SEARCH * ALLOWANCE / _cost_of_pass(decision_count)
    return round(clipped(nodes, *_TREE_NODES_RANGE))


# The classical methods

MOST_GRANADOS_PASSES = 12
MOST_LP_STEPS = 150
LP_STEPS_BETWEEN_OMISSIONS = 25
LP_MARGINS_PER_STATE = 400
_NLP_SPLIT_ROUNDS_RANGE = (2, 8)
_NLP_DIGITS_RANGE = (4, 9)
_NLP_ITERATIONS_TO_POLISH = 20  # that the last digits take, roughly


def nlp_split_rounds(pipe_count: int) -> int:
    """How many times `nlp` may offer each pipe another pair of sizes."""
    return round(_between(*_NLP_SPLIT_ROUNDS_RANGE, affordable(pipe_count**3)))


def nlp_tolerance(pipe_count: int) -> float:
    """The change of the scaled cost at which SLSQP stops."""
    polishing = affordable(_NLP_ITERATIONS_TO_POLISH * pipe_count**3)
    return 10.0 ** -_between(*_NLP_DIGITS_RANGE, polishing)
