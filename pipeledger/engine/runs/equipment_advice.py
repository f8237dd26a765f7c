"""Words on which equipment would mend what a plan's pipes do not."""

import math
import time
from collections.abc import Iterator, Sequence

from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.standby import is_standby
from pipeledger.engine.problem.works import Work, equipment_of
from pipeledger.engine.runs.next_step import AT_NODES_OR_TANKS
from pipeledger.engine.runtime.clock import Clock, TimeLimit
from pipeledger.engine.search.core.method import Decision
from pipeledger.engine.search.equipment.action import action_named
from pipeledger.engine.search.equipment.remedies import remedies_for
from pipeledger.engine.search.equipment.sizing import TIME_FOR_ADVICE
from pipeledger.errors import listed
from pipeledger.store.events import Failure
from pipeledger.store.terms import Action, Limit, StopReason

_MENDABLE = (*AT_NODES_OR_TANKS, Limit.NEGATIVE_PRESSURE)
_MENDS_ZONES = {
    Limit.STORAGE: ("storage", (Action.ENLARGE_TANK, Action.NEW_TANK)),
    Limit.FIRM_CAPACITY: ("firm pumping", (Action.ADD_PUMP, Action.REPLACE_PUMP)),
}
_LEAST_SECONDS = 1.0
_LEAST_SHARE_TOLD = 0.5


def equipment_that_would_mend(
    problem: Problem, decision: Decision, failures: Sequence[Failure], limit: TimeLimit
) -> list[str]:
    """Sentences on the equipment that would mend the failures; none if nothing mends much."""
    return [*_for_zones(problem, failures), *_for_hydraulics(problem, decision, failures, limit)]


def _for_zones(problem: Problem, failures: Sequence[Failure]) -> Iterator[str]:
    offered = {offer.action for offer in problem.offers}
    for limit, (need, actions) in _MENDS_ZONES.items():
        if any(one.limit == limit for one in failures) and offered.isdisjoint(actions):
            yield (
                f"No pipe gives a zone {need}. "
                f"To have that planned, offer {' or '.join(actions)} under [[sites]]."
            )


def _for_hydraulics(
    problem: Problem, decision: Decision, failures: Sequence[Failure], limit: TimeLimit
) -> list[str]:
    years = [one.year - problem.start_year for one in failures if one.limit in _MENDABLE]
    task = decision.task
    if not years or max(years) < problem.earliest_delivery(task.first):
        return []
    if not _is_beyond_pipes(decision):
        return []
    remedies = remedies_for(problem, decision.proposal.works, max(years), clock_for_advice(limit))
    if remedies.share < _LEAST_SHARE_TOLD:
        return []
    verb = "mend this"
    if remedies.share < 1:
        verb = f"remove {math.floor(100 * remedies.share)} % of this shortfall"
    when = problem.in_year(max(years))
    phrases = "; ".join(
        action_named(work.action).describe_remedy(work, problem.units) for work in remedies.works
    )
    how = _how_to_get(problem, remedies.works, bool(decision.proposal.stopped))
    return [f"Equipment would {verb}{when}: {phrases}. {how}"]


def _how_to_get(problem: Problem, works: Sequence[Work], was_stopped: bool) -> str:
    """What the study must offer, or why what it does offer was not chosen."""
    sites = (equipment_of(work).site for work in works)
    if forbidden := [site for site in sites if site in problem.recipe.forbidden]:
        return f"The planner forbade works at {listed(forbidden)}."
    lacking = [work.action for work in works if not _is_on_offer(problem, work)]
    if lacking:
        actions = ", ".join(dict.fromkeys(lacking))
        return f"To have it sized and priced, offer {actions} there under [[sites]]."
    if was_stopped:
        return "That is on offer, but the search was stopped. Allow more time."
    return (
        "That is on offer, but no item or setting that the site allows was found to do it. "
        "Add one of about that size."
    )


def _is_on_offer(problem: Problem, work: Work) -> bool:
    """A generator that is only tried stands at its pump, and one on offer at the pump's station."""
    site = equipment_of(work).site
    sites = [site]
    if is_standby(work):
        sites += [name for name, pumps in problem.spec.stations.items() if site in pumps]
    return any(problem.offers_at(name, work.action) for name in sites)


def clock_for_advice(limit: TimeLimit) -> Clock:
    """A clock with the advice's share of the time limit, or what is left if that is less."""
    if limit.seconds is None:
        return limit.clock()
    seconds = min(TIME_FOR_ADVICE * limit.seconds, limit.deadline - time.monotonic())
    return Clock.of(max(seconds, _LEAST_SECONDS), limit.cancelled)


def _is_beyond_pipes(decision: Decision) -> bool:
    """Not if the method only lacked the time, or could not see the failure."""
    recipe = decision.task.problem.recipe
    if decision.proposal.stopped is StopReason.CANCELLED or recipe.snapshots_only:
        return False
    return bool(recipe.given_up) or not decision.proposal.stopped
