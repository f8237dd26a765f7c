"""The times of a run at which an incident is tried, to find its worst."""

import numpy as np

from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.problem.cases import Case
from pipeledger.network.toolkit import LinkState


def starts_to_try(incident: Case, run: ExtendedPeriodResult) -> list[int]:
    """An incident's start times: all or, with too many cases, those near the hardest steps."""
    starts = np.array(incident.starts or [incident.time])
    if not incident.is_screened:
        return starts.tolist()
    times = run.trace.times[_hardest_steps(incident, run)]
    beginning_then = np.searchsorted(starts, times, side="right") - 1
    ending_then = np.searchsorted(starts, times - (incident.seconds or 0), side="right")
    positions = np.clip([beginning_then, ending_then], 0, len(starts) - 1)
    return starts[np.unique(positions)].tolist()


def _hardest_steps(incident: Case, run: ExtendedPeriodResult) -> list[int]:
    """The least margin, each tank's low water, the least head at each fire, and the peak demands.

    Each set of running pumps has a peak of its own.
    """
    trace = run.trace
    network = run.network
    steps = [run.tightest, *trace.levels.argmin(axis=0).tolist()]
    steps += trace.head[:, list(incident.extra)].argmin(axis=0).tolist()
    is_running = trace.state[:, network.pumps] > LinkState.CLOSED
    peak_by_pumps: dict[bytes, int] = {}
    for step in np.argsort(-network.total_demands_at(trace.times), kind="stable").tolist():
        peak_by_pumps.setdefault(is_running[step].tobytes(), step)
    return [*steps, *peak_by_pumps.values()]
