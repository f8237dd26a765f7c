"""Words on what a result's numbers do not show."""

from collections.abc import Iterator, Sequence
from enum import Enum, auto

import numpy as np

from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.evaluation.timeline import MEANS_WITHIN, Order, Timeline
from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.runs.causes import Blamed
from pipeledger.errors import listed
from pipeledger.store.terms import Action, Limit


class Doubt(Enum):
    """What can be wrong in a year without failing it. Each is told once, for its first year."""

    EMITTER_FEEDS_IN = auto()
    SLOW_WATER = auto()
    NOTHING_CHECKED = auto()
    DRAINING_TANK = auto()
    DEAD_HEADED_PUMP = auto()
    FREQUENT_STARTS = auto()
    RAISED_PRESSURE = auto()
    UNSETTLED_AGE = auto()
    FULL_UNDER_TIMETABLE = auto()
    OPEN_BALANCE = auto()
    SHORT_WITHIN_LIMITS = auto()
    EMPTYING_TANK = auto()


def doubts_about(problem: Problem, states: Sequence[Snapshot]) -> Iterator[tuple[Doubt, str]]:
    """The warnings that a year's solved cases give rise to. They look only at the first."""
    first = states[0]
    network = first.network

    def sentence(text: str) -> str:
        if problem.years:
            return f"In {problem.year_name(first.t)}, {text}"
        return text[0].upper() + text[1:]

    feeding = np.flatnonzero(network.has_emitter & (first.moment.pressure < 0))
    if len(feeding) and first.flows.leaking.takes_water_in:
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
            speed = problem.units.velocity.text(least, ".3g")
            yield Doubt.SLOW_WATER, sentence(f"water moves slower than {speed} in {names}.")
    if not len(first.limits.served_nodes):
        text = 'no junction has demand, so no pressure is checked. Set limits.pressure_at = "all".'
        yield Doubt.NOTHING_CHECKED, sentence(text)


def delays(timeline: Timeline) -> list[str]:
    """Which works cannot be had in their year, for what lack, and when they could."""
    problem = timeline.problem
    timeline.every_year()
    late = []
    causes: list[str] = []
    for order in timeline.orders:
        if order.delivered == order.due:
            continue
        name = order.name(problem)
        until = "beyond the horizon"
        if order.delivered is not None:
            until = f"until {problem.start_year + order.delivered}"
        late.append(f"{name} from {problem.start_year + order.due} {until}")
        causes += _causes_of_delay(timeline, order)
    if not late:
        return []
    return [
        f"Because of {' and '.join(dict.fromkeys(causes))}, these works would wait: "
        f"{listed(late)}. Costs and pressures are given as if each came in its own year."
    ]


def _causes_of_delay(timeline: Timeline, order: Order) -> Iterator[str]:
    """In each year that it waits."""
    problem = timeline.problem
    until = problem.years + 1 if order.delivered is None else order.delivered
    for t in range(order.due, until):
        if t < order.ready:
            yield "the lead time"
        elif order.is_barred(problem, t):
            yield "closed streets"
        else:
            if order.cost > timeline.year(t).money_left + MEANS_WITHIN:
                yield "the budget"
            if order.metres > timeline.year(t).metres_left + MEANS_WITHIN:
                yield "the crews"


def remedy_for(kind: Blamed, problem: Problem) -> str:
    """The remedy for a kind of cause, less what the study allows already."""
    pipes = problem.spec.pipes
    offered = {offer.action for offer in problem.offers}
    if kind is Blamed.FRICTION and {Action.REPLACE, Action.PARALLEL} <= set(pipes.actions):
        return "Allow larger sizes or more pipes, or relax the limit."
    if kind is Blamed.HEIGHT:
        raising = (one for one in EQUIPMENT_KINDS if one.advised_for is Limit.MIN_PRESSURE)
        if tried := " or ".join(one.noun for one in raising if one.name in offered):
            return (
                f"Raise the source, or exempt such nodes, if no {tried} that is on offer will do."
            )
    if kind is Blamed.HIGH_PRESSURE:
        lowering = (one for one in EQUIPMENT_KINDS if one.advised_for is Limit.MAX_PRESSURE)
        untried = [f"a {one.noun}" for one in lowering if one.name not in offered]
        if not pipes.allow_narrower:
            untried.append("pipes.allow_narrower")
        return f"Consider {', or '.join(untried)}." if untried else "Relax the limit there."
    return kind.value
