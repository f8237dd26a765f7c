"""Extended-period runs, in which tanks fill and drain and the file's controls act."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats
from pipeledger.network.solver import Solver
from pipeledger.network.state import Loading, Pipework, Solution
from pipeledger.network.toolkit import FRESH_FLOWS, Link, Node, Option, Time

# A tank counts as empty when its water is this close to its lowest level.
_EMPTY_WITHIN_M = 1e-3
# With extra trials allowed, EPANET carries on past a step that does not balance.
_LEAST_EXTRA_TRIALS = 10


class TimeStep(NamedTuple):
    """One hydraulic step, which begins `time` seconds into the run and lasts for `seconds`.

    `pump_kw` follows `network.pumps`. `tank_inflow`, in m³/s, and `tank_empty` follow
    `network.tanks`.
    """

    time: int
    seconds: int
    solution: Solution
    pump_kw: Floats
    tank_inflow: Floats
    tank_empty: Bools


def extended_period(
    solver: Solver, pipework: Pipework, loading: Loading, duration: int
) -> Iterator[TimeStep]:
    """Run the network for `duration` seconds from the file's time zero, and yield each step.

    The last step is the state at the end, and lasts for no time. The solver is ready for
    snapshots again once the iterator is exhausted or closed.
    """
    project = solver.project
    network = solver.network
    length_factor = _fixed_length_factor(solver, pipework, loading)
    shut = solver.prepare(pipework, replace(loading, time=0), length_factor)

    min_level = project.nodes(Node.MIN_LEVEL) * network.units.length
    empty_head = (network.elevation + min_level)[network.tanks]

    extra_trials = project.call("getoption", Option.EXTRA_TRIALS)
    project.call("setoption", Option.EXTRA_TRIALS, max(extra_trials, _LEAST_EXTRA_TRIALS))
    project.call("settimeparam", Time.DURATION, duration)
    project.call("initH", FRESH_FLOWS)
    try:
        with solver.closing(shut):
            time = 0
            while True:
                period = _solve_period(solver, shut, time, empty_head)
                yield period
                if not period.seconds:
                    break
                time += period.seconds
    finally:
        project.call("settimeparam", Time.DURATION, 0)
        project.call("setoption", Option.EXTRA_TRIALS, extra_trials)
        solver.forget()


def _fixed_length_factor(solver: Solver, pipework: Pipework, loading: Loading) -> Floats:
    """Split pipes keep, for the whole run, the equivalent lengths that suit one snapshot."""
    if not pipework.sections:
        return pipework.length_factor
    snapshot = solver.solve(pipework, loading, cold=True)
    return solver.equivalent_length_factor(pipework, snapshot.flow)


def _solve_period(solver: Solver, shut: list[int], time: int, empty_head: Floats) -> TimeStep:
    """Solve the step that EPANET has reached, and move it on to the next."""
    project = solver.project
    network = solver.network
    solver.solves += 1
    solution = solver.read(shut, project.run())
    pump_kw = [
        project.call("getlinkvalue", pump + 1, Link.POWER_USED) for pump in network.pumps.tolist()
    ]
    tank_inflow = project.nodes(Node.DEMAND)[network.tanks] * network.units.flow
    tank_empty = solution.head[network.tanks] <= empty_head + _EMPTY_WITHIN_M
    seconds = project.call("nextH")
    return TimeStep(time, seconds, solution, np.array(pump_kw), tank_inflow, tank_empty)
