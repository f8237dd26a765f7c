"""Words on what a result's numbers do not show."""

from collections.abc import Iterator, Sequence
from enum import Enum, auto

import numpy as np

from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.problem.problem import Problem
from pipeledger.errors import listed


class Doubt(Enum):
    """What can be wrong in a year without failing it. Each is told once, for its first year."""

    EMITTER_FEEDS_IN = auto()
    SLOW_WATER = auto()
    NOTHING_CHECKED = auto()


def doubts_about(problem: Problem, states: Sequence[Snapshot]) -> Iterator[tuple[Doubt, str]]:
    """The warnings that a year's solved cases give rise to. They look only at the first."""
    first = states[0]
    network = first.network

    def sentence(text: str) -> str:
        if problem.years:
            return f"In {problem.start_year + first.t}, {text}"
        return text[0].upper() + text[1:]

    feeding = np.flatnonzero(network.has_emitter & (first.moment.pressure < 0))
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
            speed = problem.units.velocity.text(least, ".3g")
            yield Doubt.SLOW_WATER, sentence(f"water moves slower than {speed} in {names}.")
    if not len(first.limits.served_nodes):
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
        name = order.name(problem)
        until = "beyond the horizon"
        if order.delivered is not None:
            until = f"until {problem.start_year + order.delivered}"
        late.append(f"{name} from {problem.start_year + order.due} {until}")
    if not late:
        return []
    causes = "lead time, money or crews"
    if any(problem.digging.closed):
        causes = "closed streets, lead time, money or crews"
    return [
        f"For {causes}, these works would wait: {listed(late)}. "
        "Costs and pressures are given as if each came in its own year."
    ]
