"""How much work the searches spend, and which strategy they use, by the size of the problem.

Everything here is a function of plain numbers. The values are tuned choices: each says what it
controls, and none changes what counts as a feasible design.
"""

from dataclasses import dataclass
from typing import NamedTuple

from pipeledger.engine.runtime.attempt_pool import LAG

# Above this many links a network is large: rankings are reused, and `search` does not restart.
LARGE_LINKS = 3_000


def _clipped(value: int, least: int, most: int) -> int:
    return min(max(value, least), most)


# Ranking single changes


class Breadth(NamedTuple):
    """How many decisions get a full estimate, and how many of the best moves EPANET confirms."""

    shortlist: int
    confirmed: int


# The second breadth of each pair is tried only if the first finds nothing.
THOROUGH = (Breadth(shortlist=40, confirmed=3), Breadth(shortlist=250, confirmed=20))
HASTY = (Breadth(shortlist=24, confirmed=1), Breadth(shortlist=60, confirmed=6))

# How many pipes `gradient` tries to split, when its last step did not enlarge one.
MOST_SPLITS_TRIED = 150
_SOLVE_EVERY_MOVE_UP_TO = 150
_MOST_MARGINS_ESTIMATED = 600


def screens_moves(move_count: int) -> bool:
    """Whether there are too many moves to solve each, so that they are ranked by estimate."""
    return move_count > _SOLVE_EVERY_MOVE_UP_TO


def reuses_rankings(link_count: int) -> bool:
    """Whether a ranking costs as much as several solves, and so should serve several moves."""
    return link_count > LARGE_LINKS


def margin_stride(margin_count: int) -> int:
    """The n for which only every nth of so many margins is estimated when moves are ranked."""
    rounded_up = (margin_count + _MOST_MARGINS_ESTIMATED - 1) // _MOST_MARGINS_ESTIMATED
    return max(rounded_up, 1)


# The attempts of `search`

_SMALL_DECISIONS = 40
_TINY_DECISIONS = 15
_TINY_PATIENCE = 90
_PATIENCE_RANGE = (45, 140)
_MOST_RENEWALS_COUNTED = 150
_LAYOUT_PATIENCE_FACTOR = 3
_MOST_ATTEMPTS_PER_PATIENCE = 2.2
_DECISIONS_PER_ATTEMPT = 10
_LARGE_RENEWAL_LAG = 2


@dataclass(frozen=True)
class SearchBudget:
    """How many attempts `search` makes, and of what kinds.

    It ends after `patience` attempts without a gain, or after `most_attempts` in all. While no
    design meets the limits there is likely none, and it ends after `attempts_while_failing`.
    `lag` attempts are under way at once. A `small` problem is cheap enough for nearly every
    attempt to be a restart.
    """

    small: bool
    restarts: bool
    patience: int
    most_attempts: int
    attempts_while_failing: int
    lag: int

    @classmethod
    def for_problem(
        cls, *, link_count: int, decision_count: int, all_new: bool, has_layout: bool, effort: float
    ) -> "SearchBudget":
        """`effort` is the user's multiple of the usual number of attempts."""
        small = decision_count <= _SMALL_DECISIONS
        large = link_count > LARGE_LINKS
        counted = decision_count if all_new else min(decision_count, _MOST_RENEWALS_COUNTED)
        tiny = counted <= _TINY_DECISIONS
        usual_patience = _TINY_PATIENCE if tiny else _clipped(counted, *_PATIENCE_RANGE)
        layout_factor = _LAYOUT_PATIENCE_FACTOR if has_layout else 1
        patience = round(effort * usual_patience * layout_factor)
        most_attempts = max(
            _MOST_ATTEMPTS_PER_PATIENCE * patience, effort * counted / _DECISIONS_PER_ATTEMPT
        )
        return cls(
            small=small,
            restarts=not large,
            patience=patience,
            most_attempts=round(most_attempts),
            attempts_while_failing=patience // 3 if small else min(patience // 8, 4),
            # A city's renewals hang on a few trunk mains, so walks from a stale design seldom
            # fit the newest.
            lag=_LARGE_RENEWAL_LAG if large and not all_new else LAG,
        )


# The split-pipe relaxation

MOST_DESCENT_ROUNDS = 60
MOST_LAYOUT_DESCENT_ROUNDS = 40
# How many existing pipes a relaxation may change, when it cannot be offered them all.
RENEWALS_IN_RELAXATION = 300
_MOST_RELAXATION_COLUMNS = 120_000
_SCALE_EVERY_PIPE_UP_TO = 300
_DECISIONS_PER_OMISSION = 15


def relaxes_every_option(option_count: int, decision_count: int, all_new: bool) -> bool:
    """Whether the linear program can have a column for each of the allowed options."""
    if option_count > _MOST_RELAXATION_COLUMNS:
        return False
    return all_new or decision_count <= RENEWALS_IN_RELAXATION


def scales_every_pipe(pipe_count: int) -> bool:
    """Whether a restart scales the resistance of every pipe, or only of those with works."""
    return pipe_count <= _SCALE_EVERY_PIPE_UP_TO


def omissions_at_once(decision_count: int) -> int:
    """How many pipes a restart omits before it solves the relaxation again."""
    return max(decision_count // _DECISIONS_PER_OMISSION, 1)


# The integer program of a tree

_MOST_TREE_DECISIONS_TIMES_STATES = 2_000
_BRANCH_FULLY_UP_TO = 150
_NODES_OF_SMALL_TREE = 20_000
_NODES_OF_LARGE_TREE = 200


def solves_tree_as_integers(decision_count: int, state_count: int) -> bool:
    """Whether a tree's integer program, over so many years and cases, is worth starting."""
    return state_count * decision_count <= _MOST_TREE_DECISIONS_TIMES_STATES


def tree_node_limit(decision_count: int) -> int:
    """The most branch-and-bound nodes that a tree's integer program may use."""
    if decision_count <= _BRANCH_FULLY_UP_TO:
        return _NODES_OF_SMALL_TREE
    return _NODES_OF_LARGE_TREE


# Tabu walks and exchanges

# How many existing pipes a walk, and an exchange, may change.
RENEWALS_IN_PLAY = 110
RENEWALS_IN_EXCHANGE = 50
# The sizes, in new pipes, from which that of a region is drawn.
WALK_REGION_SIZES = (40, 70, 120, 200)
EXCHANGE_REGION_SIZES = (40, 60, 80, 110)
# The length of the walk that mends an exchange which broke a limit.
STEPS_AFTER_EXCHANGE = 150
_WALK_ALL_UP_TO = 500
_STEPS_PER_DECISION = 25
_WALK_STEPS_RANGE = (300, 3_000)
_LINKS_PER_STEP = 25
_STEPS_PER_SOLVE_RANGE = (5, 75)
_EVEN_REACH_UP_TO = 350


class Reach(NamedTuple):
    """By how many sizes one step of a walk may change a new pipe, and an existing one."""

    new: int
    existing: int


def walks_all_new_pipes(new_count: int) -> bool:
    """Whether one walk can take in so many new pipes. If not, a relaxed design is rounded up."""
    return new_count <= _WALK_ALL_UP_TO


def walks_all_renewals(work_count: int) -> bool:
    """Whether a renewal has so few works that a walk need not keep to one region."""
    return work_count <= RENEWALS_IN_PLAY / 2


def walk_steps(free_count: int) -> int:
    """The length of a walk that may change so many decisions."""
    return _clipped(_STEPS_PER_DECISION * free_count, *_WALK_STEPS_RANGE)


def steps_per_solve(link_count: int) -> int:
    """How far a walk goes on estimates. On a large network a solve costs dozens of steps."""
    return _clipped(link_count // _LINKS_PER_STEP, *_STEPS_PER_SOLVE_RANGE)


def walk_reach(option_count: int) -> Reach:
    """How far a step may go, when the free decisions have so many options between them."""
    if option_count <= _EVEN_REACH_UP_TO:
        return Reach(new=3, existing=3)
    return Reach(new=1, existing=4)


# The classical methods

MOST_GRANADOS_PASSES = 12
MOST_LP_STEPS = 150
LP_STEPS_BETWEEN_OMISSIONS = 25
LP_MARGINS_PER_STATE = 400
_RECORD_EVERY_WEIGHT_UP_TO = 100
_SPLIT_FULLY_UP_TO = 100
_CONVERGE_FULLY_BELOW = 60


def records_every_weight(pipe_count: int) -> bool:
    """Whether a step of `lp` also lists the pipes that bring the critical node no water."""
    return pipe_count <= _RECORD_EVERY_WEIGHT_UP_TO


def nlp_split_rounds(pipe_count: int) -> int:
    """How many times `nlp` may offer each pipe another pair of sizes."""
    return 8 if pipe_count <= _SPLIT_FULLY_UP_TO else 2


def nlp_tolerance(pipe_count: int) -> float:
    """The change of the scaled cost at which SLSQP stops."""
    return 1e-9 if pipe_count < _CONVERGE_FULLY_BELOW else 1e-4


# Planning

# How many of a plan's works, nearest first, a round prunes or retimes together.
WORKS_IN_NEIGHBOURHOOD = 24
# By how many solves a round may run over, so that even the largest network finishes one try.
SOLVES_OF_OVERRUN = 300
_SEQUENCES_PER_PAIR = 15
_FEWEST_WORKS_RESEQUENCED = 3
_WORKS_FOR_USUAL_LEEWAY = 8
_WORKS_FOR_USUAL_TEMPERATURE = 20
_GREATEST_TEMPERATURE_FACTOR = 3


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
