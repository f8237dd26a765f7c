"""What to change so that a plan which fails will hold, for now.

The real remedy is told with each cause. These are options under which some works are known to
meet every limit, so that a planner has a result to go on with.
"""

from collections.abc import Mapping, Sequence

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.limits import HIGH_PRESSURE_LIMITS, TANK_LIMITS, UNSETTLED
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runs.recorded import with_keys
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.reach import utmost_works
from pipeledger.errors import listed
from pipeledger.scenarios.resolve import parse_overrides
from pipeledger.shell import quoted, set_option
from pipeledger.store.events import Failure
from pipeledger.store.terms import NEXT_STEP, Limit

_MOST_EXEMPTED = 12
_SHARE_THAT_IS_FEW = 0.1  # of the nodes that are checked; one node is always few
AT_NODES_OR_TANKS = (Limit.MIN_PRESSURE, *HIGH_PRESSURE_LIMITS, Limit.CUT_OFF, *TANK_LIMITS)


# Settings that ask for the peak hour alone, each with how it has the tanks.
_SNAPSHOTS = {
    "conditions=[{}]": "as they start",
    "conditions=[{tanks_start_at=0.5}]": "half full",
}


def next_steps(
    problem: Problem,
    works: Sequence[Work],
    failures: Sequence[Failure],
    enough_means: Mapping[str, float],
) -> list[str]:
    """A sentence on what to change so that the plan holds; none if no simple change helps.

    `enough_means` has the keys of a budget or of crews with which some plan is known to hold.
    """
    # A branch keeps its past, which no option changes.
    if not failures or len(problem.future.eras) > 1 or problem.recipe.decided_in:
        return []
    first = min(failure.year for failure in failures) - problem.start_year
    exempt, exempt_years = _worth_exempting(problem, failures)
    if exempt and exempt_years:
        # An exempt node still may not fall below zero, nor an exempt tank supply once it is dry.
        exempt_years = min(exempt_years, _years_held_if_exempt(problem, works, exempt))
    choices = []
    if enough_means:
        raised = " ".join(f"--set {key}={amount:.12g}" for key, amount in enough_means.items())
        choices.append(f"`{raised}` gives enough for a plan that holds, though less may do")
    checked = problem.limits(problem.years, problem.cases(problem.years)[0]).served_nodes
    served = {problem.network.node_ids[node] for node in checked}
    is_few = set(exempt) <= served and len(exempt) <= _SHARE_THAT_IS_FEW * len(served) + 1
    if exempt_years > problem.years and is_few:
        choices.append(_exempting(problem, exempt, last=problem.years))
    if first > 1:
        choices.append(
            f"`{_years_option(problem, first - 1)}` plans up to {problem.start_year + first - 1}, "
            "until when this plan holds"
        )
    if not choices and (snapshot := _snapshot_that_holds(problem, works)):
        choices.append(
            f"`--set {quoted(snapshot)}` plans for the peak hour alone, with the tanks "
            f"{_SNAPSHOTS[snapshot]}. That holds, but says nothing of the rest of the day"
        )
    if not choices and exempt_years > 0 and served.difference(exempt):
        choices.append(_exempting(problem, exempt, last=exempt_years - 1))
    return [f"{NEXT_STEP} until that is mended, {'; or '.join(choices)}."] if choices else []


def _worth_exempting(problem: Problem, failures: Sequence[Failure]) -> tuple[list[str], int]:
    """A few nodes and tanks, and for how many years nothing else fails."""
    places: list[str] = []
    for t in range(problem.years + 1):
        own = [failure for failure in failures if failure.year == problem.start_year + t]
        wider = list(dict.fromkeys([*places, *(name for one in own for name in one.places)]))
        # Of a condition that stands for many cases, only the worst is among the failures.
        cases = problem.cases(t)
        is_whole = len({case.family for case in cases}) == len(cases)
        is_local = all(one.limit in AT_NODES_OR_TANKS and is_whole for one in own)
        if not is_local or len(wider) > _MOST_EXEMPTED:
            return places, t
        places = wider
    return places, problem.years + 1


def _years_held_if_exempt(problem: Problem, works: Sequence[Work], places: list[str]) -> int:
    exempt = {"limits.exempt": [*problem.spec.limits.exempt, *places]}
    failures = Evaluator(with_keys(problem, exempt)).evaluate(works).failures
    failing = (failure.year - problem.start_year for failure in failures)
    return min(failing, default=problem.years + 1)


def _exempting(problem: Problem, places: list[str], last: int) -> str:
    options = set_option("limits.exempt", [*problem.spec.limits.exempt, *places])
    until = ""
    if last < problem.years:
        options += f" {_years_option(problem, last)}"
        until = f" up to {problem.start_year + last}"
    return f"`{options}` leaves {listed(places)} out of the limits, and all else holds{until}"


def _years_option(problem: Problem, last: int) -> str:
    """Years that the study names for its own run must stay within the horizon."""
    options = f"--set horizon.years={last}"
    asked = problem.spec.limits.extended_period
    kept = [year for year in asked if year <= problem.start_year + last]
    if len(kept) < len(asked):
        options += f" {set_option('limits.extended_period', kept)}"
    return options


def _snapshot_that_holds(problem: Problem, works: Sequence[Work]) -> str | None:
    """With these works, none or the most, if the study has the network's own run by default."""
    if problem.spec.conditions or problem.spec.limits.extended_period or not problem.has_runs:
        return None
    for snapshot in _SNAPSHOTS:
        evaluator = Evaluator(with_keys(problem, parse_overrides(snapshot)))
        # What pipes do to a network that EPANET cannot settle is a matter of chance.
        untouched = evaluator.evaluate([])
        if any(failure.limit in UNSETTLED for failure in untouched.failures):
            continue
        plans = (works, utmost_works(DesignSpace(evaluator)))
        if untouched.feasible or any(evaluator.evaluate(plan).feasible for plan in plans):
            return snapshot
    return None
