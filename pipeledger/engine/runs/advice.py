"""Words on what a result's numbers do not show."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.problem.cases import TRICKLE, Case
from pipeledger.engine.problem.limits import TOLERANCE
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.errors import listed
from pipeledger.store.events import Failure
from pipeledger.store.terms import Limit


class Doubt(Enum):
    """What can be wrong in a year without failing it. Each is told once, for its first year."""

    EMITTER_FEEDS_IN = auto()
    SLOW_WATER = auto()
    NOTHING_CHECKED = auto()


def doubts_about(problem: Problem, first: Snapshot) -> Iterator[tuple[Doubt, str]]:
    """The warnings that a year's first case gives rise to."""
    network = problem.network

    def sentence(text: str) -> str:
        if problem.years:
            return f"In {problem.start_year + first.t}, {text}"
        return text[0].upper() + text[1:]

    feeding = np.flatnonzero(network.has_emitter & (first.pressure < 0))
    if len(feeding):
        names = listed([network.node_ids[node] for node in feeding])
        text = (
            f"the emitter at {names} has negative pressure, and so feeds water in. "
            "Add BACKFLOW ALLOWED NO to [OPTIONS] to stop that."
        )
        yield Doubt.EMITTER_FEEDS_IN, sentence(text)
    if least := problem.future.spec_at(first.t).limits.min_velocity:
        slow = np.flatnonzero(network.is_pipe & ~first.solution.closed & (first.velocity < least))
        if len(slow):
            names = listed([network.link_ids[pipe] for pipe in slow])
            yield Doubt.SLOW_WATER, sentence(f"water moves slower than {least:g} m/s in {names}.")
    if not len(first.limits.low_nodes):
        text = 'no junction has demand, so no pressure is checked. Set limits.pressure_at = "all".'
        yield Doubt.NOTHING_CHECKED, sentence(text)


def delays(timeline: Timeline) -> list[str]:
    """Which works cannot be had in their year, and when they could."""
    problem = timeline.problem
    timeline.every_year()
    late = []
    for order in timeline.orders:
        if order.delivered == order.due:
            continue
        name = problem.network.link_ids[order.asset]
        until = "beyond the horizon"
        if order.delivered is not None:
            until = f"until {problem.start_year + order.delivered}"
        late.append(f"{name} from {problem.start_year + order.due} {until}")
    if not late:
        return []
    return [
        f"For lead time, money or crews, these works would wait: {listed(late)}. "
        "Costs and pressures are given as if each came in its own year."
    ]


def causes(
    evaluator: Evaluator, works: Sequence[Work], failures: Sequence[Failure], stopped: bool
) -> list[str]:
    """Why a method may have left the first failure unmended."""
    problem = evaluator.problem
    first = failures[0]
    t = first.year - problem.start_year
    case = next((case for case in problem.cases(t) if case.name == first.condition), None)
    if case is None:
        if first.condition is None:
            return []
        return [
            "Works are chosen on snapshots, and the extended-period run only checks them. "
            "Add a condition for that hour, or pin larger pipes in a branch."
        ]
    if first.limit == Limit.CUT_OFF:
        return [
            "Closed links cut those nodes off, which no choice of sizes can mend. "
            "Open a link, or exempt the nodes."
        ]
    if first.limit in (Limit.MAX_PRESSURE, Limit.MAX_STATIC_PRESSURE):
        return [
            "Pipe sizes do little against high pressure. "
            "Consider a reducing valve, or pipes.allow_narrower."
        ]
    if first.limit == Limit.MIN_PRESSURE:
        return [_out_of_reach(evaluator, works, t, case) or _unmended(problem, t, stopped)]
    return []


def _unmended(problem: Problem, t: int, stopped: bool) -> str:
    horizon = problem.spec.horizon
    decided = problem.recipe.decided_in if t >= problem.recipe.decided_in else 0
    earliest = problem.earliest_delivery(decided)
    if t < earliest:
        work = f"no work that is decided on in {problem.start_year + decided}"
        return (
            f"With a lead time of {earliest - decided} years, {work if decided else 'no work'} "
            f"can be in service before {problem.start_year + earliest}."
        )
    if t < problem.recipe.decided_in:
        return "That is before the fork, and a branch keeps its past. Branch at an earlier year."
    if stopped:
        return (
            "The run was stopped before the limits were met. "
            "Allow more time, or branch it to carry on."
        )
    if horizon.budget is not None or horizon.crew_km_per_year is not None:
        return (
            "The works that would mend it do not fit the budget or the crews. "
            "Raise them, or allow carry_over."
        )
    return (
        "No allowed work was found that mends it. "
        "Allow more actions, larger sizes or more pipes, or relax the limit."
    )


def _out_of_reach(evaluator: Evaluator, works: Sequence[Work], t: int, case: Case) -> str | None:
    """Names the nodes that lack pressure even with no demand, and so with no loss in any pipe."""
    problem = evaluator.problem
    source = problem.future.spec_at(t).source
    if source and source.max_head is None:
        return None
    no_demand = case.condition.model_copy(update={"demand_factor": TRICKLE})
    still = replace(case, extra={}, condition=no_demand)
    head = source.max_head if source else None
    pipework = problem.pipework(works, t)
    [state] = evaluator.hydraulics.at_head(pipework, t, [still], head, cold=True)
    limits = problem.limits(t, case)
    pressure = state.pressure[limits.low_nodes]
    margins = np.where(state.solution.cut_off[limits.low_nodes], np.inf, pressure - limits.low)
    rows = [row for row in np.argsort(margins).tolist() if margins[row] < -TOLERANCE]
    if not rows:
        return None
    names = [problem.network.node_ids[limits.low_nodes[row]] for row in rows]
    return (
        f"No pipe can serve {listed(names)}: even with no demand at all, {names[0]} has only "
        f"{pressure[rows[0]]:.1f} m of the {limits.low[rows[0]]:g} m asked for. "
        "Raise the source, add a booster, or exempt such nodes."
    )
